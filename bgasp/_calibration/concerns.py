"""Signs that a calibration should not be believed."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bgasp._base.arguments import listing
from bgasp._base.arrays import rms, spaced
from bgasp._calibration.labelled import normals
from bgasp._calibration.problem import ERROR, ERROR_FACTOR
from bgasp._calibration.sampling import Posterior, Region
from bgasp._data.box import box_of
from bgasp._fitted.far import far_from_the_runs

_EDGE, _PILED = 0.02, 0.25
"""The share of the runs' span that is an edge, and the most of the draws that may lie there."""
_RARE = 1e-3


def _modes(posterior: Posterior) -> Iterator[str]:
    problem = posterior.problem

    def words(mode: Region) -> str:
        each = (f"{name} {np.mean(mode.values[name]):.3g}" for name in problem.names)
        return f"{mode.share:.0%} near ({', '.join(each)})"

    if len(posterior.modes) > 1:
        yield (
            f"the posterior has several modes: {listing(map(words, posterior.modes))}. Its means, "
            "its intervals and ArviZ's R-hat mix them, and sample_stats has each draw's mode; "
            "narrow the priors, or observe what tells them apart"
        )


def _edges(posterior: Posterior) -> Iterator[str]:
    problem, runs = posterior.problem, posterior.problem.record.runs
    box, u = box_of(runs.as_numbers(), None), len(problem.unknown)

    def scaled(inputs: np.ndarray) -> np.ndarray:
        X = np.tile(runs.X[0], (len(inputs), 1))
        X[:, problem.unknown] = inputs
        return box.scaled(X)[:, problem.unknown]

    inputs = posterior.inputs
    U = scaled(inputs.reshape(-1, u)).reshape(inputs.shape)
    least, most = scaled(
        np.transpose([problem.priors[k].quantiles[[0, -1]] for k in problem.names])
    )
    margin = _EDGE * np.minimum(most - least, 1.0)
    periods = [runs.kinds.periods.get(runs.inputs[j], (0, np.inf))[1] for j in problem.unknown]
    has_edges = (box.high - box.low)[problem.unknown] < np.multiply(periods, 1 - 1e-9)
    ends = (
        ("lower", 1, np.maximum(least, 0.0), least > 0),
        ("upper", -1, np.minimum(most, 1.0), most < 1),
    )
    of_one = " in one group" * bool(problem.groups)
    for side, sign, end, is_of_prior in ends:
        shares = (sign * (U - end) < margin).mean(axis=0).max(axis=0) * has_edges
        for i in np.flatnonzero(shares > _PILED):
            whose, remedy = (
                ("its prior", "widen the prior")
                if is_of_prior[i]
                else ("the runs", "add runs there")
            )
            yield (
                f"{shares[i]:.0%} of the posterior of {problem.names[i]}{of_one} lies at or past "
                f"the {side} edge of {whose}, so the best value may lie beyond; {remedy}"
            )
    known = np.delete(box.scaled(problem.measured.points.X), problem.unknown, axis=1)
    if (np.abs(known - 0.5) > 0.6).any() and not len(runs.constant_inputs):
        yield "some observations lie far outside the runs' known inputs; add runs there"


def _misfit(posterior: Posterior) -> Iterator[str]:
    """Test the fit by a posterior predictive χ², and by the largest standardised residual."""
    problem, measured, runs = (
        posterior.problem,
        posterior.problem.measured,
        posterior.problem.record.runs,
    )
    p_values, residuals, sizes = [], [], []
    some = spaced(np.arange(posterior.stats["mode"].size), 100)
    for values, mean, V in normals(problem, {k: v[some] for k, v in posterior.pooled.items()}):
        misses, score = measured.values - mean, stats.norm.isf(ERROR_FACTOR.sf(values[ERROR]))
        # A misfit also hides in an error factor that is far above its prior.
        squares = misses @ np.linalg.solve(V, misses) + max(score, 0.0) ** 2
        p_values.append(stats.chi2.sf(squares, len(V)) * (score < stats.norm.isf(_RARE / 2)))
        residuals.append(misses / np.sqrt(V.diagonal()))
        estimated = (
            own.given(values) - own.fixed for own in (problem.noise_sd, problem.discrepancy_sd)
        )
        sizes.append(np.hypot(*estimated))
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
    inputs, points = posterior.inputs, problem.measured.points.X
    some = spaced(np.arange(len(inputs)), 500)
    X = points[rows := rng.integers(len(points), size=len(some))]
    X[:, problem.unknown] = inputs[some, problem.group_of_points[rows]]
    return far_from_the_runs(problem.record, X, "posterior")


def warnings_of(posterior: Posterior) -> list[str]:
    """Return a message for each concern."""
    of_chains = []
    for number, mode in enumerate(posterior.modes):
        found, where = mode.concerns, f"in mode {number}, " * (len(posterior.modes) > 1)
        if "mixing" in found:
            of_chains.append(where + found["mixing"].removesuffix(" and tune"))
        if "divergences" in found:
            words = found["divergences"].partition(";")[0]
            of_chains.append(f"{where}{words}, so the tails may be wrong")
    return [
        *_misfit(posterior),
        *_modes(posterior),
        *_edges(posterior),
        *_far(posterior),
        *of_chains,
    ]
