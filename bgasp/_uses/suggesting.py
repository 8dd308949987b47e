"""Where to run the simulator next."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bgasp import designs
from bgasp._base.arguments import choice, counted, flag, listing, whole
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.box import Box, box_of
from bgasp._fitted.mixture import Components
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._numerics.mixture import student_cdf, student_logpdf
from bgasp._uses.allowed import LEAST_GAIN, on_ties, promise
from bgasp._uses.updating import update
from bgasp.designs._hypercubes import generator

_NODES, _COMPONENTS, _MOST_OUTPUTS = 512, 12, 12
_NEAREST = 1e-4
"""In shares of the box. A run that is closer than this to another would say next to nothing."""


def _by_variance(record: FitRecord, box: Box, n: int, rng: np.random.Generator) -> Array:
    """Choose runs in turn to lower the variance over the box, relative to each output's."""
    d = len(box)
    nodes = designs.sobol(_NODES, d, int(rng.integers(2**63)))
    others = designs.sobol(max(_NODES, 2 * n), d, int(rng.integers(2**63)))
    U = on_ties(record, box, np.vstack([nodes, designs.beta_transform(others, 0.0)]))
    promises = promise(record, box.values(U))
    uncertain = sorted(
        j for m in record.mixtures if not m.fits[0].gp.exact.all() for j in m.outputs
    )
    if not len(uncertain):
        raise ValueError("every output is predicted exactly, so no run would lower the variance")
    covariances, noises = [], []
    for j in uncertain[:: -(-len(uncertain) // _MOST_OUTPUTS)]:
        own, X = record.output(j), box.values(U)
        runs, scale = own.runs, own.runs.Y.var()
        V = own.mixtures[0].covariance(X, True, most=_COMPONENTS)[1] / scale
        smooths = any(each.noise for each in own.mixtures[0].flat)
        noisy = at_points(own, X).sd ** 2 - at_points(own, X, True).sd ** 2 if smooths else 0.0
        known = 0.0 if runs.noise is None else runs.noise.mean()
        covariances.append(V)
        noises.append((np.maximum(noisy, 0) + known) / scale + 1e-9 * V.diagonal().max())
    chosen: list[int] = []
    for _ in range(n):
        totals = [V.diagonal() + noise for V, noise in zip(covariances, noises, strict=True)]
        pairs = zip(covariances, totals, strict=True)
        gains = np.sum([promises[:_NODES] @ V[:_NODES] ** 2 / total for V, total in pairs], axis=0)
        gains *= promises
        gains[chosen] = -np.inf
        chosen.append(best := int(np.argmax(gains)))
        for V, total in zip(covariances, totals, strict=True):
            V -= np.outer(V[best], V[best] / total[best])
    return U[chosen]


def expected_improvement(parts: Components, best: float, sign: float) -> Array:
    """Return the expected amount by which ``sign * y`` falls below ``sign * best``.

    On a bent scale there may be no such expectation, so a component counts as its chance of
    improving times the improvement at its mean on that scale, given that it does.
    """
    location, scale, weights, df, output_scale = parts
    z = np.clip(sign * parts.standardised(np.full(len(location), best)), -1e100, 1e100)
    chance, heavy = student_cdf(z, df), 1 + (1 + z * z) / (df - 1)
    steps = np.maximum(z * chance + heavy * np.exp(student_logpdf(z, df)), 0.0)
    if output_scale.is_plain:
        return (scale * steps) @ weights
    given = location + sign * scale * (z - steps / np.maximum(chance, 1e-300))
    return (chance * np.maximum(sign * (best - output_scale.back(given)), 0.0)) @ weights


def _by_improvement(record: FitRecord, box: Box, sign: float, rng: np.random.Generator) -> Array:
    """Search the box and the best runs' surroundings, and then close in on the best points."""
    runs, d, (mixture,) = record.runs, len(box), record.mixtures
    values = at_points(record, runs.X, latent=True).mean
    known = box.scaled(np.where(box.logged, np.maximum(runs.X, 1e-300), runs.X))
    best = sign * np.min(sign * values)

    def worth(U: Array) -> Array:
        chunks = mixture.components(box.values(U), True)
        gains = np.concatenate([expected_improvement(parts, best, sign) for _, parts in chunks])
        gains = (gains + LEAST_GAIN) * promise(record, box.values(U))
        return np.where(cdist(U, known, "chebyshev").min(axis=1) < _NEAREST, -1.0, gains)

    def around(centres: Array, count: int, widest: float) -> Array:
        steps = widest * 10 ** rng.uniform(-1.5, 0, (count, 1)) * rng.standard_normal((count, d))
        return on_ties(record, box, np.clip(centres[np.arange(count) % len(centres)] + steps, 0, 1))

    spread_out = on_ties(record, box, designs.sobol(1024, d, int(rng.integers(2**63))))
    U = np.vstack([spread_out, around(known[np.argsort(sign * values)[:5]], 200, 0.1)])
    gains = worth(U)
    for widest in (0.2, 0.06, 0.02, 0.005):
        closer = around(U[np.argsort(-gains)[:8]], 32 * min(d, 8), widest)
        U, gains = np.vstack([U, closer]), np.r_[gains, worth(closer)]
    return U[np.argmax(gains)]


def suggest(
    record: FitRecord, n: int, criterion: str, bounds: Any, log: Any, maximise: bool, seed: Any
) -> Any:
    """Do the work of `Emulator.suggest`."""
    runs, n, rng = record.runs, whole("n", n, 1), generator(seed)
    box, sign = box_of(runs, bounds, log), -1.0 if flag("maximise", maximise) else 1.0
    with blas_threads(len(runs.X)):
        if choice("criterion", criterion, ("variance", "improvement")) == "variance":
            if maximise:
                raise ValueError('maximise belongs to criterion="improvement"')
            if n > 1000:
                raise ValueError(
                    f"{counted(n, 'run')} are past the limit of 1,000; use designs.extend"
                )
            X = box.values(_by_variance(record, box, n, rng))
        else:
            if len(runs.outputs) > 1:
                raise ValueError(
                    f"improvement is of one output; choose among {listing(runs.outputs)}"
                )
            believer, rows = record.output(0), []
            if believer.mixtures[0].fits[0].gp.exact.all():
                raise ValueError("the output is predicted exactly, so no improvement is expected")
            for _ in range(n):
                rows.append(box.values(_by_improvement(believer, box, sign, rng)[None]))
                if len(rows) < n:
                    guess, noise = (
                        at_points(believer, rows[-1]).mean,
                        None if runs.noise is None else 0.0,
                    )
                    believer = update(believer, rows[-1], guess, noise, refit=False)
            X = np.vstack(rows)
    return pd.DataFrame(X, columns=runs.inputs) if runs.named_inputs else X
