"""The record of a fit, which is all that code outside `bgasp.Emulator` knows of an emulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bgasp._base.arguments import warn
from bgasp._base.types import Array, Indices, Table
from bgasp._data.columns import Columns
from bgasp._data.known_scales import require_positive
from bgasp._data.runs import Runs
from bgasp._fitted.failures import LIKELY, FailureMap
from bgasp._fitted.unseen import unseen_in
from bgasp._inference.lengthening import in_full
from bgasp._inference.result import Fit, Options
from bgasp._predictive.fidelities import Coarser
from bgasp._predictive.joined import Group, Joined
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import Mixture
from bgasp._process.model import Model, needs_pymc

JUMP = "the output may jump"
"""How the words about suspects start, if the runs on two sides of a step disagree."""


@dataclass(frozen=True)
class FitRequest:
    """What `bgasp.fit` was asked for. Without models it is the automatic emulator."""

    models: tuple[Model, ...] | None
    method: str
    options: Options
    coarser: "FitRecord | None" = None
    """The emulator of the next level of fidelity down, which a refit keeps."""

    @property
    def is_quick_to_repeat(self) -> bool:
        """Whether it is a search that needs no function of the user's, and not a Markov chain."""
        is_search = self.models is None or self.method not in ("nuts", "metropolis")
        return is_search and not self.needs_pymc

    @property
    def needs_pymc(self) -> bool:
        """Whether a function of the user's makes any variables."""
        return callable(self.options.prior) or any(map(needs_pymc, self.models or ()))

    @property
    def threads(self) -> int:
        """How many outputs may be fitted at once."""
        # nutpie has threads of its own, and PyTensor's graph compiler is not safe in threads.
        is_serial = self.method in ("nuts", "metropolis") or self.needs_pymc
        return 1 if is_serial else self.options.workers


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What predicts, and the request that made it."""

    predictive: Joined
    request: FitRequest
    suspects: Mapping[str, str] = field(default_factory=dict)
    """Words about the runs that disagree with the others, by output."""

    @classmethod
    def of(cls, runs: Runs, groups: Sequence[Group], request: FitRequest) -> "FitRecord":
        """Join the groups of outputs."""
        return cls(Joined.of(runs, groups, request.options, request.models is None), request)

    @property
    def runs(self) -> Runs:
        """The runs of all the outputs."""
        return self.predictive.runs

    @property
    def groups(self) -> tuple[Group, ...]:
        """The outputs that share their members."""
        return self.predictive.groups

    @property
    def mixture(self) -> Mixture:
        """What predicts the first output: for a record of one, the only one."""
        return self.predictive.output(0)

    @property
    def heaviest(self) -> Member:
        """That output's heaviest member."""
        return self.mixture.members[0]

    @property
    def levels(self) -> list["FitRecord"]:
        """The records of its outputs at each level of fidelity, from the coarsest up to itself."""
        return [*self._coarser_levels, self]

    @cached_property
    def _coarser_levels(self) -> list["FitRecord"]:
        if (coarser := self.request.coarser) is None:
            return []
        if (names := coarser.runs.outputs) != self.runs.outputs:
            places = np.array([names.index(name) for name in self.runs.outputs])
            coarser = coarser.output(places[0]) if self.runs.flat else coarser.select(places)
        return coarser.levels

    @property
    def has_links(self) -> bool:
        """Whether it predicts with the help of coarser runs."""
        return any(mixture.modelled is not mixture for _, mixture in self.groups)

    @property
    def modelled(self) -> "FitRecord":
        """The record whose members are described: with coarser runs, that of the heaviest link."""
        return self._heaviest_link if self.has_links else self

    @cached_property
    def _heaviest_link(self) -> "FitRecord":
        if len(self.groups) > 1:
            raise ValueError(
                "with coarser runs each output has inputs of its own, so choose an output first, "
                f"as in emulator[{self.runs.outputs[0]!r}]"
            )
        mixture, request = self.mixture.modelled, replace(self.request, coarser=None)
        runs = replace(mixture.runs, flat=self.runs.flat)
        return FitRecord.of(runs, [Group(np.array([0]), mixture)], request)

    def as_coarser(self, output: str) -> Coarser:
        """Return what it knows of an output, for the level above."""
        own = self.output(self.runs.outputs.index(output))
        return Coarser(own.mixture, tuple(level.runs for level in own.levels))

    def output(self, j: int) -> "FitRecord":
        """Return the record of one output, whose results have no axis for outputs."""
        if self.runs.flat:
            return self
        runs = replace(self.runs_of(j), flat=True, taken_from=self.runs.outputs)
        record = FitRecord.of(runs, [Group(np.array([0]), self.predictive.output(j))], self.request)
        suspects = {name: words for name, words in self.suspects.items() if name in runs.outputs}
        return replace(record, suspects=suspects)

    def select(self, outputs: Indices) -> "FitRecord":
        """Return the record of some outputs, each in a group of its own."""
        groups = [Group(np.array([i]), self.predictive.output(j)) for i, j in enumerate(outputs)]
        return FitRecord.of(replace(self.runs.select(outputs), flat=False), groups, self.request)

    def given(self, runs: Runs) -> "FitRecord":
        """Return the same parameters, draws and weights on other runs."""
        return replace(self, predictive=self.predictive.given(runs))

    def require_observed(self, what: str) -> None:
        """Refuse something that needs the runs' outputs, if those are latent."""
        if any(group.heaviest.is_latent for group in self.groups):
            raise ValueError(
                f"{what} needs observed runs, and this emulator's process is latent; work with "
                "the observed variable of your own PyMC model, as with pm.compute_log_likelihood"
            )

    def member(self, position: int) -> "FitRecord":
        """Return the record of one of `weighted_models` alone."""
        model, groups = self.weighted_models[position][0], []
        for group in self.groups:
            if not (found := [m for m in group.members if m.model == model or m.is_exact]):
                name = self.runs.outputs[group.outputs[0]]
                raise ValueError(
                    f"member {position} has no part in {name}, whose members are others; choose "
                    f"an output first, as in emulator[{name!r}].member(0)"
                )
            groups.append(Group(group.outputs, Member(found[0].fit)))
        request, options = (
            self.request,
            replace(self.request.options, prior=None, other_priors=None),
        )
        if request.models is None and request.method == "laplace":
            options = replace(options, refine=options.refine or "hmc")
        record = FitRecord.of(self.runs, groups, FitRequest((model,), request.method, options))
        return replace(record, suspects=self.suspects)

    @cached_property
    def weighted_models(self) -> list[tuple[Model, float]]:
        """The members' models and their weights averaged over the outputs, the heaviest first."""
        totals: dict[Model, float] = {}
        for group in self.groups:
            for member in group.members:
                share = member.weight * len(group.outputs) / len(self.runs.outputs)
                totals[member.model] = totals.get(member.model, 0.0) + share
        return sorted(totals.items(), key=lambda pair: -pair[1])

    @cached_property
    def described(self) -> dict[Fit, int]:
        """The heaviest members' posteriors, each with its first output. Exact ones have none."""
        groups = [group for group in self.groups if not group.heaviest.is_exact] or self.groups
        fits = in_full([group.heaviest.fit for group in groups], self.request.options)
        return {fit: group.outputs[0] for fit, group in zip(fits, groups, strict=True)}

    def runs_of(self, j: int) -> Runs:
        """Return one output's good runs."""
        return self.runs.select(np.array([j])).good()

    @cached_property
    def failures(self) -> FailureMap | None:
        """Where runs fail, if any did."""
        runs = self.runs
        return FailureMap(runs) if len(runs.failed) or np.isnan(runs.Y).any() else None

    def may_fail(self, X: Array) -> NDArray[np.bool_]:
        """Say at which points a run is likelier to fail than to work."""
        return self.failures.probability(X) > LIKELY if self.failures else np.zeros(len(X), bool)

    def points(self, X: Table, stacklevel: int = 3, any_level: bool = False) -> Columns:
        """Return checked points, and warn if they go where the design can say nothing."""
        runs = self.runs
        points = runs.read("X", X, any_level)
        require_positive("X", points.values, runs)
        warn(*unseen_in(runs, points.values), stacklevel=stacklevel)
        return points
