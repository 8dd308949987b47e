"""Signs that a calibration should not be believed."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bgasp._base.arguments import listing
from bgasp._base.arrays import rms, spaced
from bgasp._calibration.sampling import Posterior
from bgasp._data.box import box_of
from bgasp._fitted.far import far_from_the_runs

_EDGE, _PILED = 0.02, 0.25
"""The share of the runs' span that is an edge, and the most of the draws that may lie there."""
_RARE = 1e-3


def _modes(posterior: Posterior) -> Iterator[str]:
    priors, u = posterior.problem.priors, len(posterior.problem.unknown)

    def words(free: np.ndarray, share: float) -> str:
        pairs = zip(priors.names[:u], priors(free)[0], strict=False)
        return f"{share:.0%} near ({', '.join(f'{name} {value:.3g}' for name, value in pairs)})"

    if len(posterior.modes) > 1:
        yield (
            f"the posterior has several modes: {listing(words(*m) for m in posterior.modes)}. Its "
            "means and intervals mix them; narrow the priors, or observe what tells them apart"
        )


def _edges(posterior: Posterior) -> Iterator[str]:
    problem, runs = posterior.problem, posterior.problem.record.runs
    box, u = box_of(runs.as_numbers(), None), len(problem.unknown)

    def scaled(inputs: np.ndarray) -> np.ndarray:
        X = np.tile(runs.X[0], (len(inputs), 1))
        X[:, problem.unknown] = inputs[:, :u]
        return box.scaled(X)[:, problem.unknown]

    U, (least, most) = scaled(posterior.values), scaled(problem.priors.table[[0, -1]])
    margin = _EDGE * np.minimum(most - least, 1.0)
    periods = [runs.kinds.periods.get(runs.inputs[j], (0, np.inf))[1] for j in problem.unknown]
    has_edges = (box.high - box.low)[problem.unknown] < np.multiply(periods, 1 - 1e-9)
    ends = (
        ("lower", 1, np.maximum(least, 0.0), least > 0),
        ("upper", -1, np.minimum(most, 1.0), most < 1),
    )
    for side, sign, end, is_of_prior in ends:
        shares = (sign * (U - end) < margin).mean(axis=0) * has_edges
        for i in np.flatnonzero(shares > _PILED):
            whose, remedy = (
                ("its prior", "widen the prior")
                if is_of_prior[i]
                else ("the runs", "add runs there")
            )
            yield (
                f"{shares[i]:.0%} of the posterior of {problem.priors.names[i]} lies at or past "
                f"the {side} edge of {whose}, so the best value may lie beyond; {remedy}"
            )
    known = np.delete(box.scaled(problem.measured.points.X), problem.unknown, axis=1)
    if (np.abs(known - 0.5) > 0.6).any() and not len(runs.constant_inputs):
        yield "some observations lie far outside the runs' known inputs; add runs there"


def _misfit(posterior: Posterior) -> Iterator[str]:
    """Test the fit by a posterior predictive χ², and by the largest standardised residual."""
    problem, chains = posterior.problem, posterior.chains
    u, measured, runs = len(problem.unknown), problem.measured, problem.record.runs
    free, mean, sd = chains.pooled()
    p_values, residuals, sizes = [], [], []
    for i in spaced(np.arange(len(free)), 100):
        parts = problem.split(problem.priors(free[i])[0])
        _, factor, white = problem.factorised(mean[i], sd[i], parts)
        # A misfit also hides in an error factor that is far above its prior.
        p_values.append(stats.chi2.sf(white @ white + max(free[i, u], 0.0) ** 2, len(white)))
        p_values[-1] *= free[i, u] < stats.norm.isf(_RARE / 2)
        residuals.append((measured.values - mean[i]) / np.linalg.norm(factor, axis=1))
        noise = parts.noise - problem.noise_sd.fixed
        sizes.append(np.hypot(noise, parts.discrepancy - problem.discrepancy_sd.fixed))
    z = np.abs(np.median(residuals, axis=0))
    if np.median(p_values) < _RARE or z.max() > stats.norm.isf(_RARE / 2 / len(z)):
        names = measured.names(runs.outputs)
        worst = (f"{names[i]} ({z[i]:.1f} sds)" for i in np.argsort(-z)[:3])
        yield (
            f"no input explains the observations, so the posterior is too narrow and may be wrong; "
            f"the worst misses are {listing(worst)}. Check them and noise_sd, widen the priors, or "
            "allow a discrepancy"
        )
    elif rms(np.median(sizes, axis=0)) > rms(np.nanstd(runs.Y[:, measured.columns], axis=0)):
        yield (
            "no input explains the observations: the estimated noise or discrepancy is larger than "
            "all that the inputs do. Check the observations and their units"
        )


def _far(posterior: Posterior) -> Iterator[str]:
    problem, rng = posterior.problem, np.random.default_rng(0)
    draws, points = (
        posterior.values[spaced(np.arange(len(posterior.values)), 500)],
        problem.measured.points.X,
    )
    X = points[rng.integers(len(points), size=len(draws))]
    X[:, problem.unknown] = draws[:, : len(problem.unknown)]
    return far_from_the_runs(problem.record, X, "posterior")


def warnings_of(posterior: Posterior) -> list[str]:
    """Return a message for each concern."""
    found = posterior.concerns
    of_chains = [found["mixing"].removesuffix(" and tune")] if "mixing" in found else []
    if "divergences" in found:
        of_chains.append(f"{found['divergences'].partition(';')[0]}, so the tails may be wrong")
    return [
        *_misfit(posterior),
        *_modes(posterior),
        *_edges(posterior),
        *_far(posterior),
        *of_chains,
    ]
