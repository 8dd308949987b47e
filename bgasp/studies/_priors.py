"""How much the results depend on the prior."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bgasp import designs
from bgasp._acquisition.allowed import on_ties
from bgasp._api.automatic import Automatic
from bgasp._api.emulator import Emulator, record_of
from bgasp._api.fit import fit_silently
from bgasp._api.gasp import GaSP
from bgasp._base import display
from bgasp._base.arguments import EmulatorWarning, is_collection, listing
from bgasp._base.names import PriorName
from bgasp._base.types import Method, Table
from bgasp._base.workers import blas_threads, track
from bgasp._data.box import box_of
from bgasp._fitted.log_densities import log_likelihood, log_prior, require_chains
from bgasp._fitted.summary import warnings_of
from bgasp._numerics.posterior import IDENTITY
from bgasp._process.model import BuiltInPrior, PriorFunction, needs_pymc, short_name
from bgasp._pymc.layout import free_name
from bgasp._pymc.versions import compare, power_scaling_sensitivity
from bgasp.diagnostics._one_fit import one_fit

Prior: TypeAlias = PriorName | BuiltInPrior | PriorFunction

_SENSITIVE = 0.05
_MOVED, _SHIFTED = 0.1, 0.25
"""The change in a range or in the intervals' width, and the shift in sds, that count as a move."""


def _prior_variables(emulator: Emulator) -> list[str]:
    """Return the names of the variables in which the prior is a density."""
    fit = record_of(emulator).heaviest.fit
    if needs_pymc(fit.gp.model):
        return [each.name for each in emulator.pymc_model.free_RVs]
    parameters, prior = fit.gp.parameters, fit.gp.prior
    ranges = "inverse ranges" if prior.inverse else "ranges"
    return [
        "log " * prior.in_logs + (ranges if block.name == "ranges" else block.name)
        if block.covered
        else free_name(block)
        for block in parameters.estimated_blocks
    ]


def power_scaling(emulator: Emulator) -> pd.DataFrame:
    """Return how far each parameter's posterior moves when the prior or the likelihood is tempered.

    This is ArviZ's power-scaling sensitivity, from one fit by a Markov chain. It is
    worked out on the log parameters and with the likelihood of all the runs together. The prior is
    tempered in its own variable, which ``tempered`` names. So a uniform one has no sensitivity, and
    one prior that is written in two variables has two answers. Above 0.05 counts as sensitive. A
    small change of one prior says little about a different one, for which there is
    `prior_sensitivity`.
    """
    one_fit(emulator, "power_scaling")
    (fit,) = record_of(emulator).described
    require_chains(fit)
    parameters = fit.gp.parameters
    values = parameters.listed(fit.all_draws)
    logs = np.moveaxis(np.log(values, out=values, where=parameters.links != IDENTITY), -1, 0)
    with blas_threads(len(fit.gp.runs.X)):
        parts = {"prior": log_prior(fit), "likelihood": log_likelihood(fit)}
    table = pd.DataFrame(
        {name: power_scaling_sensitivity(logs, part) for name, part in parts.items()},
        pd.Index(parameters.labels, name="parameter"),
    )
    prior, likelihood = (table[name] > _SENSITIVE for name in parts)
    words = ["the prior and the runs both pull", "the prior decides"]
    diagnosis = np.select([prior & likelihood, prior], words, "the runs decide")
    return table.assign(diagnosis=diagnosis, tempered=listing(_prior_variables(emulator)))


def prior_grid(prior: Callable[..., Prior], **settings: Iterable[object]) -> dict[str, Prior]:
    """Return a prior at every combination of some settings, by name, for `prior_sensitivity`.

    Examples
    --------
    >>> list(bgasp.studies.prior_grid(bgasp.priors.JointlyRobust, a=[0.2, 2], b=[1]))
    ['a=0.2, b=1', 'a=2, b=1']
    """
    if not settings or not all(is_collection(values) for values in settings.values()):
        raise ValueError("give a list of values for one or more of the prior's settings")
    grid = (dict(zip(settings, row, strict=True)) for row in itertools.product(*settings.values()))
    return {", ".join(f"{k}={v}" for k, v in each.items()): prior(**each) for each in grid}


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity:
    """What `prior_sensitivity` returns. Printing it shows the tables and the conclusion.

    Attributes
    ----------
    emulators
        The emulator under each prior.
    ranges
        Each prior's ``estimate`` of each range and, with draws, its 95% ``low`` and ``high``.
    predictions
        Against the first prior: the means' RMS ``shift`` in its sds, and the ``width_ratio``.
    inert
        Each prior's table of inert inputs; None for an isotropic model.
    comparison
        ``arviz.compare``; None for point estimates.
    power_scaling
        `bgasp.studies.power_scaling` of the first prior; None without Markov chains.
    pointwise
        The ``shift``, ``width`` and ``width_ratio`` at each point, which `predictions` averages;
        None in a result that was put together without it.
    """

    __module__ = "bgasp.studies"

    emulators: dict[str, Emulator]
    ranges: pd.DataFrame
    predictions: pd.DataFrame
    inert: pd.DataFrame | None
    comparison: pd.DataFrame | None
    power_scaling: pd.DataFrame | None
    pointwise: pd.DataFrame | None = None

    @property
    def conclusion(self) -> str:
        """Whether the prior matters, from the change between priors and from power scaling.

        It matters to the predictions if their means move by over 0.25 sds or their widths by over
        10%, and to the parameters if a range moves by over 10% or power scaling finds it sensitive.
        """
        ranges = self.ranges["estimate"].unstack(sort=False)
        moves = ranges.max() / ranges.min() - 1
        shift, widths = self.predictions["shift"].max(), self.predictions["width"]
        widening, facts = widths.max() / widths.min() - 1, []
        if len(ranges) > 1:
            facts.append(
                f"Between the priors the range of {moves.idxmax()} moves most, by "
                f"{moves.max():.0%}; the means move by {shift:.2f} sds, and the intervals' width "
                f"by {widening:.0%}."
            )
        pulled = []
        if (table := self.power_scaling) is not None:
            pulled = list(table.index[table["prior"] > _SENSITIVE])
            variables = "".join(
                f", as a density of {each}," for each in table.get("tempered", [])[:1]
            )
            moved = listing(pulled) or "no parameter"
            facts.append(f"Tempering the first prior{variables} moves {moved}.")
        if not facts:
            return "One prior and no power scaling leave nothing to compare."
        verdict = "The runs decide."
        if shift > _SHIFTED or widening > _MOVED:
            verdict = "The prior matters to the predictions."
        elif moves.max() > _MOVED or pulled:
            hardly = ", and hardly to the predictions" * (len(ranges) > 1)
            verdict = f"The prior matters to the parameters{hardly}."
        return " ".join([verdict, *facts])

    def _pieces(self) -> list[str]:
        tempered = self.power_scaling
        tables = {
            "Predictions": self.predictions,
            "Ranges": self.ranges["estimate"].unstack(sort=False),
            "Inert inputs": None if self.inert is None else self.inert["inert"].unstack(sort=False),
            "Leave-one-out comparison": self.comparison,
            "Power scaling of the first prior": tempered
            if tempered is None
            else tempered[["prior", "likelihood"]],
        }
        pieces: list[str] = []
        for title, table in tables.items():
            if table is not None:
                pieces += [display.heading(title), display.table(table, 3), ""]
        return [*pieces, display.paragraph(self.conclusion)]

    def __repr__(self) -> str:
        return "\n".join(self._pieces())

    def _repr_html_(self) -> str:
        return display.as_html(self._pieces())


def _heaviest(emulator: Emulator) -> Emulator:
    return emulator if record_of(emulator).request.models else emulator.member(0)


def _ranges(emulator: Emulator) -> pd.DataFrame:
    fit = record_of(emulator).heaviest.fit
    table = pd.DataFrame({"estimate": fit.estimate["ranges"]}, fit.gp.input_scale.range_names)
    if fit.draws is not None:
        table["low"], table["high"] = np.quantile(fit.draws["ranges"], [0.025, 0.975], (0, 1))
    return table.rename_axis("input")


def _pointwise(emulators: dict[str, Emulator], points: Table) -> pd.DataFrame:
    predictions = {name: emulator.predict(points) for name, emulator in emulators.items()}
    first, tables = next(iter(predictions.values())), {}
    usual = np.ptp(first.interval(), 0)
    for name, each in predictions.items():
        table = pd.DataFrame({"shift": each.mean - first.mean, "width": np.ptp(each.interval(), 0)})
        tables[name] = table.assign(
            shift=table["shift"].abs() / first.sd, width_ratio=table["width"] / usual
        )
    return pd.concat(tables, names=["prior", "point"])


def _averaged(pointwise: pd.DataFrame) -> pd.DataFrame:
    means = pointwise.assign(shift=pointwise["shift"] ** 2).groupby("prior", sort=False).mean()
    widths = means["width"]
    return means.assign(shift=np.sqrt(means["shift"]), width_ratio=widths / widths.iloc[0])


def prior_sensitivity(
    X: Table,
    y: Table,
    priors: Sequence[Prior] | Mapping[str, Prior] = ("jointly_robust", "reference", "log_uniform"),
    model: Automatic | GaSP | None = None,
    *,
    method: Method = "nuts",
    points: Table | None = None,
    progress: bool | None = None,
    **options: Any,
) -> PriorSensitivity:
    """Fit one output under several priors, and table what moves.

    Parameters
    ----------
    X, y, method, progress, **options
        As for `bgasp.fit`.
    priors
        A list of priors, or a dict of them by name such as `prior_grid` makes. The first is the one
        that the others are compared with.
    model
        The other settings; by default those of ``GaSP()``. For `bgasp.Automatic`, the predictions
        are the whole average's, and the other tables describe its heaviest member.
    points
        Where predictions are compared; by default at 256 points spread over the runs' box, evenly
        in the logarithm of any input in ``log``.

    Examples
    --------
    >>> x = np.linspace(0, 1, 10)
    >>> result = bgasp.studies.prior_sensitivity(x, np.sin(9 * x), method="map")
    >>> list(result.predictions.index)
    ['jointly_robust', 'reference', 'log_uniform']
    """
    if not is_collection(priors) or not len(priors):
        raise ValueError(f"priors must be a list or dict of one or more priors; got {priors!r}")
    if callable(getattr(model, "kernel", None)):
        raise ValueError(
            "a kernel function holds its own priors, which priors= cannot change; use "
            "power_scaling on one fit, or fit a function for each prior"
        )
    if not isinstance(priors, Mapping):
        listed: list[Any] = list(priors)
        words = [
            str(getattr(each, "__name__", None) or short_name("prior", each)) for each in listed
        ]
        names = [
            f"{word} {i + 1}" if words.count(word) > 1 else word for i, word in enumerate(words)
        ]
        priors = dict(zip(names, listed, strict=True))
    models = {str(name): replace(model or GaSP(), prior=each) for name, each in priors.items()}
    emulators = {}
    for name, each in track(models.items(), len(models), "Priors", progress):
        emulator = fit_silently(X, y, each, method=method, progress=False, **options)
        fit = one_fit(_heaviest(emulator), "prior_sensitivity")
        for message in warnings_of(record_of(emulator)):
            warnings.warn(f"under {name}, {message}", EmulatorWarning, stacklevel=2)
        emulators[name] = emulator[0]

    first = next(iter(emulators.values()))
    if points is None:
        box = box_of(record_of(first).runs, None)
        points = box.values(on_ties(record_of(first), box, designs.sobol(256, len(box), 0)))
        for j in record_of(first).runs.shape.two_level_inputs:
            points[:, j] = np.where(points[:, j] < points[:, j].mean(), box.low[j], box.high[j])
        points = record_of(first).runs.written(points)

    def by_prior(table: Callable[[Emulator], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            {name: table(_heaviest(each)) for name, each in emulators.items()}, names=["prior"]
        )

    sampled, pointwise = fit.draws is not None, _pointwise(emulators, points)
    return PriorSensitivity(
        emulators,
        by_prior(_ranges),
        _averaged(pointwise),
        None if fit.gp.input_scale.isotropic else by_prior(Emulator.inert_inputs),
        compare({k: v.idata for k, v in emulators.items()})
        if sampled and len(models) > 1
        else None,
        power_scaling(_heaviest(first)) if sampled and method != "laplace" else None,
        pointwise,
    )
