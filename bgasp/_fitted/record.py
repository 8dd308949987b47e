"""The record of a fit, which is all that code outside `bgasp.Emulator` knows of an emulator."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from bgasp._base.arguments import EmulatorWarning, listing
from bgasp._base.types import Array, Table
from bgasp._data.columns import Columns
from bgasp._data.known_scales import require_positive
from bgasp._data.runs import Runs
from bgasp._fitted.failures import FailureMap
from bgasp._fitted.mixture import Mixture, settled
from bgasp._inference.result import Options
from bgasp._process.model import Model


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
    suspects: Mapping[str, str] = field(default_factory=dict)
    """Words about the runs that disagree with the others, by output."""

    @classmethod
    def of(cls, runs: Runs, mixtures: Sequence[Mixture], request: FitRequest) -> "FitRecord":
        """Make a record whose predictors keep their factorisations if there is room for all."""
        return cls(runs, settled(mixtures, request.options.workers), request)

    def output(self, j: int) -> "FitRecord":
        """Return the record of one output, whose results have no axis for outputs."""
        if self.runs.flat:
            return self
        mixture = next(each for each in self.mixtures if j in each.outputs)
        runs = replace(self.runs_of(j), flat=True, taken_from=self.runs.outputs)
        mixture = mixture.select(np.flatnonzero(mixture.outputs == j))
        mixture = replace(mixture, outputs=np.array([0]))
        suspects = {name: words for name, words in self.suspects.items() if name in runs.outputs}
        return replace(FitRecord.of(runs, [mixture], self.request), suspects=suspects)

    def require_observed(self, what: str) -> None:
        """Refuse something that needs the runs' outputs, if those are latent."""
        if any(fit.gp.is_latent for mixture in self.mixtures for fit in mixture.fits):
            raise ValueError(
                f"{what} needs observed runs, and this emulator's process is latent; work with "
                "the observed variable of your own PyMC model, as with pm.compute_log_likelihood"
            )

    def member(self, position: int) -> "FitRecord":
        """Return the record of one of `weighted_members` alone."""
        model, mixtures = self.weighted_members[position][0], []
        for mixture in self.mixtures:
            fits = [fit for fit in mixture.fits if fit.gp.model == model or fit.gp.exact.all()]
            if not fits:
                name = self.runs.outputs[mixture.outputs[0]]
                raise ValueError(
                    f"member {position} has no part in {name}, whose members are others; choose "
                    f"an output first, as in emulator[{name!r}].member(0)"
                )
            mixtures.append(Mixture(mixture.outputs, (fits[0],)))
        record = FitRecord.of(self.runs, mixtures, replace(self.request, models=(model,)))
        return replace(record, suspects=self.suspects)

    @cached_property
    def weighted_members(self) -> list[tuple[Model, float]]:
        """The models and their weights averaged over the outputs, the heaviest first."""
        totals: dict[Model, float] = {}
        for mixture in self.mixtures:
            for fit, weight in zip(mixture.fits, mixture.weights, strict=True):
                share = weight * len(mixture.outputs) / len(self.runs.outputs)
                totals[fit.gp.model] = totals.get(fit.gp.model, 0.0) + share
        return sorted(totals.items(), key=lambda pair: -pair[1])

    def runs_of(self, j: int) -> Runs:
        """Return one output's good runs."""
        return self.runs.select(np.array([j])).good()

    @cached_property
    def failures(self) -> FailureMap | None:
        """Where runs fail, if any did."""
        runs = self.runs
        return FailureMap(runs) if len(runs.failed) or np.isnan(runs.Y).any() else None

    def points(self, X: Table, stacklevel: int = 3) -> Columns:
        """Return checked points, and warn if they go where the design can say nothing."""
        runs = self.runs
        points = runs.read("X", X)
        require_positive("X", points.values, runs)
        for message in _unseen(runs, points.values):
            warnings.warn(message, EmulatorWarning, stacklevel=stacklevel)
        return points


def _unseen(runs: Runs, X: Array) -> Iterator[str]:
    if len(constant := runs.constant_inputs):
        same = np.isclose(X[:, constant], runs.X[0, constant], rtol=1e-12, atol=0)
        if moved := [runs.inputs[j] for j in constant[~same.all(axis=0)]]:
            yield (
                f"{listing(moved)} never changed in the runs, so the emulator ignores the new "
                "values; add runs in which it varies"
            )
    if runs.categories and (not_run := runs.at_levels_not_run(X).any(axis=0)).any():
        names = [runs.inputs[j] for j in compress(runs.categories, np.asarray(not_run))]
        yield f"some points have a level of {listing(names)} at which every run failed"
    shape = runs.shape
    if shape.two_level_inputs and (between := shape.between_levels(X).any(axis=0)).any():
        names = [runs.inputs[j] for j in compress(shape.two_level_inputs, np.asarray(between))]
        yield (
            f"{listing(names)} {'has' if len(names) == 1 else 'have'} only two levels in the runs, "
            "so nothing is known between them, whatever the error bars say; add runs in between"
        )
    if shape.ties and shape.off_ties(X).any():
        yield (
            f"some points break the tie {shape.tie_words()}, which every run obeys, so nothing is "
            "known of them, whatever the error bars say"
        )
