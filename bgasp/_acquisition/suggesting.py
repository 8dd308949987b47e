"""Where to run the simulator next."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bgasp import designs
from bgasp._acquisition.allowed import (
    LEAST_GAIN,
    allowed_points,
    are_new,
    is_stochastic,
    success_discount,
)
from bgasp._base.arguments import choice, counted, flag, listing, whole
from bgasp._base.types import Array, Design, Indices, InputNames
from bgasp._base.workers import blas_threads
from bgasp._data.box import Bounds, Box, box_of
from bgasp._data.columns import Columns
from bgasp._data.known_scales import require_positive
from bgasp._data.more_runs import with_more_runs
from bgasp._data.repeats import first_equal_row
from bgasp._data.tables import as_table, for_the_user, is_pandas
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._numerics.mixture import student_cdf, student_logpdf
from bgasp._predictive.marginals import Components
from bgasp.designs._hypercubes import generator

_NODES, _COMPONENTS, _MOST_OUTPUTS = 512, 12, 12
_BEST_RUNS = 1000
"""The least mean at a run is sought among so many of the least outputs."""
_NEAREST = 1e-4
"""In shares of the box. A run that is closer than this to another would say next to nothing."""
_FOR_A_REPLICATE, _MOST_SITES = 1.05, 512
"""A replicate also measures the noise and adds nothing to a fit's cost, so it wins a near tie."""


def _require_enough(count: int, n: int) -> None:
    if count < n:
        raise ValueError(
            f"{counted(n, 'new run')} cannot be suggested: the allowed points that have not been "
            f"run number {count:,}. Widen the bounds or add candidates; if an integer column can "
            "take any value, fit it as floats"
        )


def _sites_within(record: FitRecord, box: Box, rng: np.random.Generator) -> Array:
    """Return some of the sites that may be run again, if that would tell more."""
    X = record.runs.X[: None if is_stochastic(record) else 0]
    X = X[((box.low <= X) & (box.high >= X)).all(axis=1)]
    X = X[(box.values(box.scaled(X)) == X)[:, box.discrete].all(axis=1)]
    return X if len(X) <= _MOST_SITES else X[rng.choice(len(X), _MOST_SITES, replace=False)]


def _spread_out(record: FitRecord, box: Box, n: int, rng: np.random.Generator) -> Array:
    """Return `_NODES` points that stand for the box, others nearer its faces, and sites."""
    nodes = designs.sobol(_NODES, len(box), int(rng.integers(2**63)))
    others = designs.sobol(max(_NODES, 2 * n), len(box), int(rng.integers(2**63)))
    new = allowed_points(record, box, np.vstack([nodes, designs.beta_transform(others, 0.0)]))
    return np.vstack([new, _sites_within(record, box, rng)])


def _shortlist(record: FitRecord, X: Array, n: int, rng: np.random.Generator) -> Indices:
    """Return some candidates at random, and then the others with the largest predictive sds."""
    order = rng.permutation(len(X))
    if len(X) <= _NODES + (more := max(_NODES, 2 * n)):
        return order
    sds = np.reshape(at_points(record, X[order[_NODES:]], True).sd, (len(X) - _NODES, -1))
    relative_sds = (sds / np.maximum(np.nanstd(record.runs.Y, axis=0), 1e-300)).sum(axis=1)
    return np.r_[order[:_NODES], order[_NODES:][np.argsort(-relative_sds)[:more]]]


def _by_variance(record: FitRecord, X: Array, n: int) -> list[int]:
    """Choose points in turn by the integrated variance reduction ``Σ cov(node, x)² / var(x)``.

    This is the ALC criterion, or greedy IMSPE. The nodes are the first points,
    and each output counts relative to its own variance.
    """
    discounts = success_discount(record, X)
    is_new = are_new(record, X)
    repeats = is_stochastic(record)
    _require_enough(n if repeats else is_new.sum(), n)
    sites = len(record.runs.X)
    is_site = first_equal_row(np.vstack([record.runs.X, X]))[sites:] < sites
    uncertain = sorted(j for g in record.groups if not g.heaviest.is_exact for j in g.outputs)
    if not len(uncertain):
        raise ValueError("every output is predicted exactly, so no run would lower the variance")
    covariances, noises = [], []
    for j in uncertain[:: -(-len(uncertain) // _MOST_OUTPUTS)]:
        single = record.output(j)
        runs, mixture = single.runs, single.mixture
        V = mixture.reduced(_COMPONENTS).covariance(X, True).matrix / runs.Y.var()
        noise = 0.0 if mixture.interpolates else at_points(single, X).noise_sd ** 2
        covariances.append(V)
        noises.append(
            (noise + runs.observed.variances.mean()) / runs.Y.var() + 1e-9 * V.diagonal().max()
        )
    chosen: list[int] = []
    for _ in range(n):
        totals = [V.diagonal() + noise for V, noise in zip(covariances, noises, strict=True)]
        pairs = zip(covariances, totals, strict=True)
        gains = np.sum([discounts[:_NODES] @ V[:_NODES] ** 2 / total for V, total in pairs], axis=0)
        gains *= discounts
        gains *= np.where(is_site, _FOR_A_REPLICATE, 1.0)
        chosen.append(best := int(np.argmax(np.where(is_new | repeats, gains, -np.inf))))
        is_new[best], is_site[best] = False, True
        for V, total in zip(covariances, totals, strict=True):
            V -= np.outer(V[best], V[best] / total[best])
    return chosen


def expected_improvement(parts: Components, best: float, sign: float) -> Array:
    """Return the expected improvement ``E max(sign (best - y), 0)`` of one output.

    On a transformed scale there may be no such expectation, so a component counts as its
    probability of improvement times the improvement at its mean on that scale, given that it
    improves.
    """
    location, scale, weights, df = parts.location[:, 0], parts.scale[:, 0], parts.weights, parts.df
    output_scale = parts.output_scale
    z = np.clip(sign * parts.standardised(np.full((len(location), 1), best))[:, 0], -1e100, 1e100)
    probability, tail_factor = student_cdf(z, df), 1 + (1 + z * z) / (df - 1)
    standard_gain = np.maximum(z * probability + tail_factor * np.exp(student_logpdf(z, df)), 0.0)
    if output_scale.is_plain:
        return (scale * standard_gain) @ weights
    conditional_z = z - standard_gain / np.maximum(probability, 1e-300)
    improved = output_scale.back(location + sign * scale * conditional_z)
    return (probability * np.maximum(sign * (best - improved), 0.0)) @ weights


class _ExpectedImprovement:
    """The acquisition function for the least value of ``sign`` times one output."""

    def __init__(self, record: FitRecord, box: Box, sign: float) -> None:
        self._record, self._box, self._sign = record, box, sign
        X = np.where(box.logged, np.maximum(record.runs.X, 1e-300), record.runs.X)
        best = np.sort(np.argsort(sign * record.runs.Y[:, 0], kind="stable")[:_BEST_RUNS])
        self._runs = X[best]
        self._values = sign * at_points(record, record.runs.X[best], latent=True).mean
        self._runs_box = box_of(record.runs, None) if box.marginals else box
        self._tree = KDTree(self._runs_box.placed(X))

    def acquisition(self, X: Array) -> Array:
        """Return the expected improvement, or -1 for a point that is all but an exact run.

        Under noise it is the augmented expected improvement, with the factor ``1 - noise sd / sd``
        (Huang, Allen, Notz and Zeng 2006).
        """
        best, placed = self._sign * self._values.min(), self._runs_box.placed
        blocks = self._record.predictive.blocks(X, True)
        gains = np.concatenate([expected_improvement(part, best, self._sign) for _, part in blocks])
        gaps = self._tree.query(placed(X), p=np.inf)[0]
        gains = (gains + LEAST_GAIN) * success_discount(self._record, X)
        if not is_stochastic(self._record):
            return np.where(gaps < _NEAREST, -1.0, gains)
        prediction = at_points(self._record, X)
        augmentation = 1 - prediction.noise_sd / np.maximum(prediction.sd, 1e-300)
        return gains * augmentation * np.where(gaps == 0, _FOR_A_REPLICATE, 1.0)

    def search(self, rng: np.random.Generator) -> Array:
        """Return points of the box and near the best runs, and more that close in on the best."""
        record, box, d = self._record, self._box, len(self._box)

        def around(centres: Array, count: int, widest: float) -> Array:
            steps = (
                widest * 10 ** rng.uniform(-1.5, 0, (count, 1)) * rng.standard_normal((count, d))
            )
            U = box.scaled(centres)[np.arange(count) % len(centres)] + steps
            return allowed_points(record, box, np.clip(U, 0, 1))

        spread_out = allowed_points(record, box, designs.sobol(1024, d, int(rng.integers(2**63))))
        X = np.vstack([spread_out, around(self._runs[np.argsort(self._values)[:5]], 200, 0.1)])
        X = np.vstack([X, _sites_within(record, box, rng)])
        gains = self.acquisition(X)
        for widest in (0.2, 0.06, 0.02, 0.005):
            closer = around(X[np.argsort(-gains)[:8]], 32 * min(d, 8), widest)
            X, gains = np.vstack([X, closer]), np.r_[gains, self.acquisition(closer)]
        return X[[np.argmax(gains)]]


def _by_improvement(
    record: FitRecord, box: Box, pool: Array | None, n: int, sign: float, rng: np.random.Generator
) -> tuple[Array, list[int]]:
    """Return the points, and their places in any pool of candidates."""
    if len(record.runs.outputs) > 1:
        raise ValueError(
            f"improvement is of one output; choose among {listing(record.runs.outputs)}"
        )
    believer, rows, places = record.output(0), list[Array](), list[int]()
    if believer.heaviest.is_exact:
        raise ValueError("the output is predicted exactly, so no improvement is expected")
    for _ in range(n):
        if rows:
            # The kriging believer of Ginsbourger, Le Riche and Carraro (2010).
            believer.require_observed("a batch")
            last, guess = Columns(rows[-1], None, None, False), at_points(believer, rows[-1]).mean
            noise = 0.0 if record.runs.observed.has_known_noise else None
            believer = believer.given(with_more_runs(believer.runs, last, guess, noise))
        improvement = _ExpectedImprovement(believer, box, sign)
        X = improvement.search(rng) if pool is None else pool
        gains = improvement.acquisition(X)
        _require_enough(len(rows) if gains.max() < 0 else n, n)
        places.append(int(np.argmax(gains)))
        rows.append(X[places[-1:]])
    return np.vstack(rows), places


def suggest(
    record: FitRecord,
    n: int,
    criterion: str,
    bounds: Bounds | None,
    log: InputNames,
    maximise: bool,
    seed: int | None,
    candidates: Any = None,
) -> Design:
    """Do the work of `Emulator.suggest`."""
    runs, n, rng, pool = record.runs, whole("n", n, 1), generator(seed), None
    if candidates is not None and bounds is not None and len(bounds):
        raise ValueError("candidates take the place of bounds; leave out those beyond them")
    box, sign = box_of(runs, bounds, log), -1.0 if flag("maximise", maximise) else 1.0
    if candidates is not None:
        candidates = as_table("candidates", candidates)
        pool = runs.read("candidates", candidates).values
        require_positive("candidates", pool, runs)
        _require_enough(n if len(pool) and is_stochastic(record) else len(pool), n)
    with blas_threads(len(runs.X)):
        if choice("criterion", criterion, ("variance", "improvement")) == "improvement":
            X, places = _by_improvement(record, box, pool, n, sign, rng)
        elif maximise:
            raise ValueError('maximise belongs to criterion="improvement"')
        elif n > 1000:
            raise ValueError(f"{counted(n, 'run')} are past the limit of 1,000; use designs.extend")
        elif pool is None:
            X = _spread_out(record, box, n, rng)
            X = X[_by_variance(record, X, n)]
        else:
            short = _shortlist(record, pool, n, rng)
            X = pool[places := short[_by_variance(record, pool[short], n)].tolist()]
    if is_pandas(candidates) and candidates.ndim == 2:
        return for_the_user(candidates.iloc[places])
    return replace(runs, kinds=box.kinds).written(X)
