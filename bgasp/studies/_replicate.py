"""One scenario of a coverage study."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bgasp._api.emulator import Emulator
from bgasp._base.types import Array, Indices
from bgasp._data.columns import as_columns
from bgasp._data.run_checks import check_inputs
from bgasp._data.tables import as_table
from bgasp.studies._candidates import Tested, fitted, quietly
from bgasp.studies._forecasts import forecast_of
from bgasp.studies._probes import few_runs, probe_rng
from bgasp.studies._recovery import recovery
from bgasp.studies._scores import distance_quarters, scores
from bgasp.studies._settings import built_in_name, is_ours
from bgasp.studies._study import Figures, diagnostics_of
from bgasp.studies._truths import SEARCHED, FromProcess, Replicate, Truth, draw_process


class Drawn(NamedTuple):
    """What the fits of a replicate share."""

    data: Replicate
    seed: int
    quarters: Indices
    is_joint: bool


@dataclass(frozen=True)
class CoverageScenario:
    """A truth, against which predictions are scored."""

    truth: Truth

    def draw(self, rng: np.random.Generator, is_earlier: bool) -> Drawn:
        """Draw a replicate. Before format version 3, a process had no joint path."""
        truth: Any = self.truth
        is_joint = not (is_earlier and type(truth).draw is FromProcess.draw)
        data = truth.draw(rng) if is_joint else draw_process(truth, rng, 1)
        quarters = distance_quarters(data, getattr(truth, "log", ()))
        return Drawn(data, int(rng.integers(2**63)), quarters, is_joint)

    def measure(self, candidate: Tested, drawn: Drawn) -> Figures:
        """Fit one candidate, and score it."""
        data, start = drawn.data, time.perf_counter()
        with quietly(candidate):
            fit = fitted(candidate, data.X, data.y, drawn.seed)
            found: Figures = {"seconds": time.perf_counter() - start}
            forecast = forecast_of(candidate, fit, data.y, data.new)
            with np.errstate(all="ignore"):
                found |= scores(forecast, data, drawn.quarters, np.random.default_rng(drawn.seed))
        if not drawn.is_joint:
            found.pop("simultaneous_level", None)
        if isinstance(fit, Emulator):
            found |= diagnostics_of(fit)
            found |= recovery(fit, self.truth) if isinstance(self.truth, FromProcess) else {}
        return found | {"outputs": list(forecast.outputs)}

    def probe(self, attempt: int) -> list[Array]:
        """Draw a replicate that no study has, if any of a user's code takes part."""
        truth, design = self.truth, self.truth.design
        parts = getattr(truth, "simulator", None), design
        if is_ours(type(truth)) and all(built_in_name(each) for each in parts if callable(each)):
            return []
        data = truth.draw(probe_rng(attempt))
        y, new = (as_columns("y", as_table("y", each)).values for each in (data.y, data.truth))
        if type(truth) is FromProcess:
            return [check_inputs(data.X)[0]]
        # A search may end elsewhere on another machine.
        is_searched = (built_in_name(design) or design) in SEARCHED
        return [new] if is_searched else [new, y, check_inputs(data.X)[0]]

    def small_runs(self, attempt: int) -> tuple[Any, Any, Any]:
        """Return part of such a replicate."""
        data = self.truth.draw(probe_rng(attempt))
        return *few_runs(data.X, data.y, attempt), data.new[:8]
