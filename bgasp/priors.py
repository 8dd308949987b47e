"""Priors on the ranges and, when it is estimated, the nugget.

The trend and the variance always have the prior ``1 / σ²`` and are integrated out. Each prior here
is a density in one particular variable, and ``method="map"`` finds the mode in that variable.
`Normal` is for the other parameters.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from bgasp._base.arguments import (
    choice,
    is_collection,
    number,
    one_or_each,
    positive,
    positive_interval,
    store,
)
from bgasp._base.types import Array, ForEachInput, Interval

__all__ = ["Flat", "JointlyRobust", "LogUniform", "Normal", "Reference"]


@dataclass(frozen=True)
class JointlyRobust:
    """The density ``t^a exp(-b t)`` in the inverse ranges β and the nugget η, ``t = Σ Cₗβₗ + η``.

    It is the default of Gu, Palomo and Berger (2019). It is proper, and its mode switches off
    inputs that have no effect.

    Parameters
    ----------
    a
        Greater than -1.
    b
        By default ``(a + d) / n^(1/d)`` for n runs of d inputs. For k outputs with shared ranges
        ``n k`` stands for n, as in RobustGaSP.
    scale
        The lengths Cₗ. ``"span"`` is the input's span over ``n^(1/d)``, as in RobustGaSP's code.
        ``"mean_distance"`` is the mean distance between runs, as in its paper. ``"spacing"`` is
        the span over ``m^(1/d)`` for m distinct points, with ``b = a + d`` by default, so that the
        prior expects no range to be much shorter than the gaps between runs. Numbers are lengths
        in the inputs' units: one for all, or one for each.

    Examples
    --------
    >>> bgasp.GaSP(prior=bgasp.priors.JointlyRobust(a=1.0))
    GaSP(prior=JointlyRobust(a=1.0, b=None, scale='span'))
    """

    a: float = 0.2
    b: float | None = None
    scale: Literal["span", "mean_distance", "spacing"] | ForEachInput[float] | Array = "span"

    def __post_init__(self) -> None:
        if number("a", self.a) <= -1:
            raise ValueError(f"a must be greater than -1; got {self.a!r}")
        store(self, a=float(self.a), b=None if self.b is None else positive("b", self.b))
        if isinstance(self.scale, str):
            choice(
                "scale", self.scale, ("span", "mean_distance", "spacing"), " or positive lengths"
            )
        else:
            store(self, scale=one_or_each(self.scale, lambda length: positive("scale", length)))


@dataclass(frozen=True)
class Reference:
    """The square root of the determinant of the integrated likelihood's Fisher information.

    Parameters
    ----------
    mode_in
        ``"log"`` takes the mode in the log inverse ranges and the log nugget, ``"range"`` in the
        ranges and the nugget. The posterior that is sampled is the same for both.

    Examples
    --------
    >>> bgasp.GaSP(prior=bgasp.priors.Reference(mode_in="range"))
    GaSP(prior=Reference(mode_in='range'))
    """

    mode_in: Literal["log", "range"] = "log"

    def __post_init__(self) -> None:
        choice("mode_in", self.mode_in, ("log", "range"))


@dataclass(frozen=True)
class _Bounded:
    bounds: ForEachInput[Interval] | Array | None = None

    def __post_init__(self) -> None:
        if self.bounds is None:
            return
        is_table = hasattr(self.bounds, "items") or (
            is_collection(self.bounds) and any(is_collection(item) for item in self.bounds)
        )
        if is_table:
            store(self, bounds=one_or_each(self.bounds, lambda b: positive_interval("bounds", b)))
        else:
            store(self, bounds=positive_interval("bounds", self.bounds))


@dataclass(frozen=True)
class LogUniform(_Bounded):
    """Uniform in the log ranges and the log nugget (Nagy 2008). Its mode is the REML estimate.

    Parameters
    ----------
    bounds
        ``(low, high)`` for the ranges in the inputs' units: one pair for all, or one for each. The
        default is 0.001 to 10,000 times each input's span. Without bounds the posterior would be
        improper.

    Examples
    --------
    >>> bgasp.GaSP(prior=bgasp.priors.LogUniform((0.01, 10)))
    GaSP(prior=LogUniform(bounds=(0.01, 10.0)))
    """


@dataclass(frozen=True)
class Flat(_Bounded):
    """Uniform in the ranges and the nugget, as in the MUCM report. Its mode is the REML estimate.

    Parameters
    ----------
    bounds
        As for `LogUniform`. Draws depend strongly on the upper bound when an input is weak.

    Examples
    --------
    >>> bgasp.GaSP(prior=bgasp.priors.Flat())
    GaSP(prior='flat')
    """


@dataclass(frozen=True)
class Normal:
    """The prior of a parameter other than the ranges and the nugget, for ``other_priors``.

    That of ``interaction`` is on its logit.

    Parameters
    ----------
    mean, sd
        One value; or for ``warp`` and ``direction`` one for each input. None keeps the default.

    Examples
    --------
    >>> bgasp.GaSP(warp="estimate", other_priors={"warp": bgasp.priors.Normal(sd=3)})
    GaSP(warp='estimate', other_priors={'warp': Normal(mean=None, sd=3.0)})
    """

    mean: ForEachInput[float] | Array | None = None
    sd: ForEachInput[float] | Array | None = None

    def __post_init__(self) -> None:
        for name, check in (("mean", number), ("sd", positive)):
            if (value := getattr(self, name)) is not None:
                store(self, **{name: one_or_each(value, partial(check, name))})
