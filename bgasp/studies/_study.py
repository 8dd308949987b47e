"""What the runner and the checkpoint know of a study: scenarios, candidates and a seed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.interrupts import unmasked
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._inference.chains import ESS_LIMIT, R_HAT_LIMIT
from bgasp.studies._candidates import Tested

Figures: TypeAlias = dict[str, Any]
"""One fit's arrays by name and the names of its ``outputs``, or else its ``failure``."""
DIAGNOSTICS: dict[str, Any] = {
    "r_hat": np.max,
    "ess_bulk": np.min,
    "divergences": np.sum,
    "pareto_k": np.max,
}
WORDS = ("failure", "outputs")


class Key(NamedTuple):
    """One fit. A study's only truth has no name."""

    scenario: str | None
    candidate: str
    replicate: int


class Scenario(Protocol):
    """A source of replicates, and what is measured on each."""

    @property
    def truth(self) -> Any:
        """The settings by which a checkpoint knows it."""

    def draw(self, rng: np.random.Generator, is_earlier: bool) -> Any:
        """Return what a replicate's fits share, as an earlier version drew it if one began it."""

    def measure(self, candidate: Tested, drawn: Any) -> Figures:
        """Fit one candidate."""

    def probe(self, attempt: int) -> list[Array]:
        """Return some of what the user's code in the truth computes."""

    def small_runs(self, attempt: int) -> tuple[Any, Any, Any]:
        """Return a few runs and new points, the same every time, on which to probe a candidate."""


class Study(NamedTuple):
    """Every candidate in every scenario."""

    scenarios: Mapping[str | None, Scenario]
    candidates: Mapping[str, Tested]
    seed: int


class Task(NamedTuple):
    """The fits that one replicate lacks. It depends on the seed and its number alone."""

    name: str | None
    scenario: Scenario
    candidates: Mapping[str, Tested]
    seed: int
    number: int
    is_earlier: bool

    def fits(self) -> Iterator[tuple[Key, Figures]]:
        """Yield each as it ends. A user's code may raise anything, and the study must go on."""
        rng, drawn, failed = np.random.default_rng([self.seed, self.number]), None, None
        try:
            with blas_threads():
                drawn = self.scenario.draw(rng, self.is_earlier)
        except Exception as error:
            failed = {"failure": failure(error)}
        for name, candidate in self.candidates.items():
            try:
                with blas_threads():
                    figures = failed or as_arrays(self.scenario.measure(candidate, drawn))
            except Exception as error:
                figures = {"failure": failure(error)}
            yield Key(self.name, name, self.number), figures


def run(task: Task) -> list[tuple[Key, Figures]]:
    """Do all of a task, as another process does."""
    return list(task.fits())


def as_arrays(figures: Figures) -> Figures:
    """Return figures in the one form that they have, whether measured or read."""
    return {k: v if k in WORDS else np.asarray(v, np.float64) for k, v in figures.items()}


def diagnostics_of(emulator: Emulator) -> Figures:
    """Return a fit's worst diagnostics, and whether `bgasp.fit` would warn of its chains."""
    fits = (member.fit for group in record_of(emulator).groups for member in group.members)
    found: Figures = {"converged": not any({"mixing", "divergences"} & {*f.concerns} for f in fits)}
    for name, values in emulator.diagnostics.items():
        if name in DIAGNOSTICS and (known := np.ravel(values)[~np.isnan(np.ravel(values))]).size:
            found[name] = DIAGNOSTICS[name](known)
    return found


def failure(error: Exception) -> str:
    """Say why a fit failed, or raise the interrupt that made it fail."""
    # A user's simulator or sampler may be compiled too.
    if not isinstance(cause := unmasked(error), Exception):
        raise cause from None
    return f"{type(error).__name__}: {error}"


def has_converged(figures: Figures) -> bool:
    """Say whether a fit ended with no sign of bad chains. Earlier versions kept only figures."""
    if "converged" in figures:
        return bool(figures["converged"])
    has_not_mixed = (
        figures.get("r_hat", 1) > R_HAT_LIMIT or figures.get("ess_bulk", np.inf) < ESS_LIMIT
    )
    return not ("failure" in figures or has_not_mixed)
