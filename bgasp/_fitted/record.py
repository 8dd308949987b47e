"""The record of a fit, which is all that code outside `bgasp.Emulator` knows of an emulator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bgasp._base.arguments import EmulatorWarning, listing
from bgasp._base.types import Table
from bgasp._data.columns import Columns, select_columns
from bgasp._data.known_scales import require_positive
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture
from bgasp._inference.result import Options
from bgasp._process.model import Model

_KEPT_DOUBLES = 2**24


@dataclass(frozen=True)
class FitRequest:
    """What `bgasp.fit` was asked for. Without models it is the automatic emulator."""

    models: tuple[Model, ...] | None
    method: str
    options: Options


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The runs, a mixture for each group of outputs, and the request that made them."""

    runs: Runs
    mixtures: tuple[Mixture, ...]
    request: FitRequest

    @classmethod
    def of(cls, runs: Runs, mixtures: Sequence[Mixture], request: FitRequest) -> "FitRecord":
        """Make a record whose predictors keep their factorisations if there is room for all."""
        factors = sum(len(rows) for each in mixtures for rows in each.prediction_draws)
        keep = factors == 1 or factors * len(runs.X) ** 2 <= _KEPT_DOUBLES
        workers = request.options.workers
        return cls(runs, tuple(replace(m, keep=keep, workers=workers) for m in mixtures), request)

    def output(self, j: int) -> "FitRecord":
        """Return the record of one output, whose results have no axis for outputs."""
        if self.runs.flat:
            return self
        mixture = next(each for each in self.mixtures if j in each.outputs)
        within = np.flatnonzero(mixture.outputs == j)
        fits = tuple(replace(fit, gp=fit.gp.select(within)) for fit in mixture.fits)
        runs = replace(self.runs.select(np.array([j])), flat=True)
        mixture = replace(mixture, outputs=np.array([0]), fits=fits)
        return FitRecord.of(runs, [mixture], self.request)

    def points(self, X: Table, stacklevel: int = 3) -> Columns:
        """Return checked points, and warn if they move an input that never changed."""
        runs = self.runs
        points = select_columns("X", X, runs.inputs, runs.named_inputs)
        require_positive("X", points.values, runs)
        if len(constant := runs.constant_inputs):
            same = np.isclose(points.values[:, constant], runs.X[0, constant], rtol=1e-12, atol=0)
            if moved := [runs.inputs[j] for j in constant[~same.all(axis=0)]]:
                message = (
                    f"{listing(moved)} never changed in the runs, so the emulator ignores the new "
                    "values; add runs in which it varies"
                )
                warnings.warn(message, EmulatorWarning, stacklevel=stacklevel)
        return points
