"""How much the results depend on the prior."""

import itertools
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
from bgasp._base.arguments import is_collection, listing, warn
from bgasp._base.names import PriorName
from bgasp._base.types import Method, Table
from bgasp._base.workers import track
from bgasp._data.box import box_of
from bgasp._fitted.concerns import warnings_of
from bgasp._process.model import BuiltInPrior, PriorFunction, short_name
from bgasp._pymc.versions import compare
from bgasp.diagnostics._one_fit import one_fit
from bgasp.studies._power_scaling import CANNOT_TELL, SENSITIVE, power_scaling
from bgasp.studies._quantities import compared, figures_of

Prior: TypeAlias = PriorName | BuiltInPrior | PriorFunction | Mapping[str, Any]

_MOVED, _SHIFTED = 0.1, 0.25
"""The change in a range or in the intervals' width, and the shift in sds, that count as a move."""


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
    quantities
        For each figure of ``quantity`` and each prior: its ``value``, any 95% interval's ``low``
        and ``high``, its ``shift`` from the first prior's, and that ``shift_in_sds`` of the first's
        own uncertainty. None without a ``quantity``.
    """

    __module__ = "bgasp.studies"

    emulators: dict[str, Emulator]
    ranges: pd.DataFrame
    predictions: pd.DataFrame
    inert: pd.DataFrame | None
    comparison: pd.DataFrame | None
    power_scaling: pd.DataFrame | None
    pointwise: pd.DataFrame | None = None
    quantities: pd.DataFrame | None = None

    @property
    def conclusion(self) -> str:
        """Whether the prior matters, from the change between priors and from power scaling.

        It matters to the predictions if their means move by over 0.25 sds or their widths by over
        10%, and to the parameters if a range moves by over 10% or power scaling finds it sensitive.
        It matters to a ``quantity`` that moves by over 0.25 of its own sds.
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
        pulled, leaning = [], False
        if (table := self.power_scaling) is not None:
            pulled = list(table.index[table["prior"] > SENSITIVE])
            leaning = CANNOT_TELL in [*table.get("diagnosis", ())]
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
        elif leaning:
            verdict = "The posterior leans on a bound of the first prior; compare wider bounds."
        return " ".join([*self._of_the_quantities(), verdict, *facts])

    def _of_the_quantities(self) -> list[str]:
        if self.quantities is None or len(self.emulators) < 2:
            return []
        if (in_sds := self.quantities["shift_in_sds"].abs().dropna()).empty:
            name, prior = (shifts := self.quantities["shift"].abs()).idxmax()
            return [
                f"Under {prior}, {name} moves by {shifts.max():.3g}; it has no interval to judge "
                "by."
            ]
        (name, prior), most = in_sds.idxmax(), in_sds.max()
        matters = "matters" if most > _SHIFTED else "hardly matters"
        return [
            f"The prior {matters} to {name}, which moves by {most:.2f} of its own sds under "
            f"{prior}."
        ]

    def _pieces(self) -> list[str]:
        tempered = self.power_scaling
        tables = {
            "Quantities": self.quantities,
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


def _name_of(prior: Prior) -> str:
    if isinstance(prior, Mapping):
        return ", ".join(f"{name}: {_name_of(each)}" for name, each in prior.items())
    return str(getattr(prior, "__name__", None) or short_name("prior", prior))


def _under(prior: Prior, model: Automatic | GaSP) -> Automatic | GaSP:
    others: dict[str, Any] = dict(prior) if isinstance(prior, Mapping) else {"ranges": prior}
    own = others.pop("ranges", model.prior)
    return replace(model, prior=own, other_priors=dict(model.other_priors or {}) | others)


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
    quantity: Callable[[Emulator], Any] | None = None,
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
        that the others are compared with. A prior may itself be a dict, of ``"ranges"`` and any
        names of ``other_priors``, such as ``{"warp": bgasp.priors.Normal(sd=3)}``.
    model
        The other settings; by default those of ``GaSP()``. For `bgasp.Automatic`, the predictions
        are the whole average's, and the other tables describe its heaviest member.
    points
        Where predictions are compared; by default at 256 points spread over the runs' box, evenly
        in the logarithm of any input in ``log``.
    quantity
        A function from an emulator to the figure that you will report. It returns a number; a
        ``(value, low, high)`` with a 95% interval, as `bgasp.sensitivity.propagate` gives; 20 or
        more posterior draws; a `bgasp.Calibration`; the table of `bgasp.sensitivity.sobol`; or a
        dict or Series of those. Give it fixed seeds. With one, y may have several outputs, of which
        the other tables describe the first.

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
        words = [*map(_name_of, listed)]
        names = [
            f"{word} {i + 1}" if words.count(word) > 1 else word for i, word in enumerate(words)
        ]
        priors = dict(zip(names, listed, strict=True))
    models = {str(name): _under(each, model or GaSP()) for name, each in priors.items()}
    if not (quantity is None or callable(quantity)):
        raise TypeError(f"quantity must be a function of an emulator; got {quantity!r}")
    emulators, figures = {}, {}
    for name, each in track(models.items(), len(models), "Priors", progress):
        emulator = fit_silently(X, y, each, method=method, progress=False, **options)
        fit = one_fit(_heaviest(emulator[0] if quantity else emulator), "prior_sensitivity")
        warn(
            *(f"under {name}, {words}" for words in warnings_of(record_of(emulator))), stacklevel=2
        )
        emulators[name] = emulator[0]
        if quantity:
            figures[name] = figures_of(quantity, emulator, name)

    first = next(iter(emulators.values()))
    if points is None:
        box = box_of(record_of(first).runs, None)
        points = box.values(on_ties(record_of(first), box, designs.sobol(256, len(box), 0)))
        for j in record_of(first).runs.explored.shape.two_level_inputs:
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
        compared(figures) if figures else None,
    )
