"""The work of one replicate, which depends on the seed and its number alone."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from bgasp._api.emulator import Emulator, record_of
from bgasp._api.fit import fit_silently
from bgasp._base.interrupts import unmasked
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.new_outputs import outputs_like
from bgasp._fitted.prediction import Prediction
from bgasp.studies._candidates import Candidate
from bgasp.studies._recovery import recovery
from bgasp.studies._truths import FromProcess, Replicate

LEVELS = np.arange(1, 100) / 100
DIAGNOSTICS: dict[str, Any] = {
    "r_hat": np.max,
    "ess_bulk": np.min,
    "divergences": np.sum,
    "pareto_k": np.max,
}
_Z = special.ndtri((1 + LEVELS) / 2)
_KNOTS = _Z[[19, 39, 59, 79, 89, 94, 98]]


def check_level(level: float) -> None:
    """Refuse a level that a study does not measure."""
    if not np.isclose(LEVELS, level).any():
        raise ValueError(f"level must be one of 0.01, 0.02, ..., 0.99; got {level!r}")


def _intervals(prediction: Prediction, kind: str) -> tuple[Array, Array]:
    """Return the ends at every level. Between eight exact levels they are interpolated."""
    if kind == "normal":
        reach = np.multiply.outer(_Z, prediction.sd)
        return prediction.mean - reach, prediction.mean + reach
    knots = np.r_[-_KNOTS[::-1], 0.0, _KNOTS]
    curve = PchipInterpolator(knots, prediction.quantile(special.ndtr(knots)))
    return curve(-_Z), curve(_Z)


def _by_level(values: Any) -> Array:
    return np.reshape(values, (len(LEVELS), -1)).mean(axis=1)


@dataclass(frozen=True)
class CoverageStudy:
    """What every replicate of a study shares."""

    candidates: dict[str, Candidate]
    truth: Any
    seed: int

    def draw(self, number: int) -> tuple[Replicate, int]:
        """Return a replicate, and the seed of its fits."""
        rng = np.random.default_rng([self.seed, number])
        return self.truth.draw(rng), int(rng.integers(2**63))

    def _measure(self, candidate: Candidate, data: Replicate, seed: int) -> dict[str, Any]:
        start = time.perf_counter()
        emulator = fit_silently(
            data.X, data.y, candidate.model, method=candidate.method, examine=False, seed=seed,
            progress=False, workers=1, **candidate.options,
        )  # fmt: skip
        seconds, runs = time.perf_counter() - start, record_of(emulator).runs
        points = runs.read("X", data.new)
        prediction = Prediction(record_of(emulator), points)
        truth = outputs_like(data.truth, runs, None, len(prediction))
        truth = truth[:, 0] if runs.flat else truth
        low, high = _intervals(prediction, candidate.intervals)
        if not all(np.isfinite(each).all() for each in (truth, low, high)):
            raise ValueError("a new point's output or its prediction is NaN or infinite")
        misses = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
        found = {
            "coverage": _by_level(misses == 0),
            "length": _by_level(high - low),
            "interval_score": _by_level(high - low) + 2 / (1 - LEVELS) * _by_level(misses),
            "rmse": np.sqrt(np.mean((prediction.mean - truth) ** 2)),
            "log_score": np.mean(prediction.logpdf(truth)),
            "seconds": seconds,
        }
        if data.conditional:
            mean, sd = data.conditional
            inside = special.ndtr((high - mean) / sd) - special.ndtr((low - mean) / sd)
            found["exact_coverage"] = _by_level(inside)
        if isinstance(self.truth, FromProcess):
            found |= recovery(emulator, self.truth)
        return as_figures(found, emulator)

    def run(self, number: int) -> tuple[int, list[dict[str, Any]]]:
        """Return the number and each candidate's figures, or its ``failure``."""
        # A simulator or a prior function may raise anything, and the study must count it and go on.
        with blas_threads():
            try:
                data, seed = self.draw(number)
            except Exception as error:
                return number, [failure(error)] * len(self.candidates)
            results = []
            for candidate in self.candidates.values():
                try:
                    results.append(self._measure(candidate, data, seed))
                except Exception as error:
                    results.append(failure(error))
        return number, results


def as_figures(found: dict[str, Any], emulator: Emulator) -> dict[str, Any]:
    """Return what was measured and the fit's diagnostics, as a checkpoint can hold them."""
    for name, values in emulator.diagnostics.items():
        if name in DIAGNOSTICS and (known := np.ravel(values)[~np.isnan(np.ravel(values))]).size:
            found = found | {name: DIAGNOSTICS[name](known)}
    return {name: np.asarray(value, float).tolist() for name, value in found.items()}


def failure(error: Exception) -> dict[str, Any]:
    """Return the figures of a fit that failed, or raise the interrupt that made it fail."""
    # A user's simulator or sampler may be compiled too.
    if not isinstance(cause := unmasked(error), Exception):
        raise cause from None
    return {"failure": f"{type(error).__name__}: {error}"}
