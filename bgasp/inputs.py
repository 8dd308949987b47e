"""Inputs that are not a continuous range.

A dict by name describes inputs to `bgasp.designs`, `Emulator.suggest` and `bgasp.sensitivity`. Each
value is ``(low, high)``, a SciPy distribution, an `Integer` or a `Category`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

from bgasp._base.arguments import counted, is_collection, listing, number, store

__all__ = ["Category", "Integer"]


@dataclass(frozen=True)
class Integer:
    """The whole numbers from ``low`` to ``high``, both included and all equally likely.

    Examples
    --------
    >>> design = bgasp.designs.maximin(3, {"blades": bgasp.inputs.Integer(2, 4)})
    >>> sorted(design["blades"])
    [2, 3, 4]
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for name, end in (("low", self.low), ("high", self.high)):
            if not isinstance(end, Integral) and number(name, end) % 1:
                raise ValueError(f"an Integer's {name} must be a whole number; got {end!r}")
            store(self, **{name: int(number(name, int(end), -(2**52), 2**52))})
        if self.low > self.high:
            raise ValueError(f"an Integer needs low <= high; got {self.low} and {self.high}")


@dataclass(frozen=True)
class Category:
    """Levels that have no order, such as materials.

    Parameters
    ----------
    levels
        Text, numbers, or False and True.
    probabilities
        How likely each is, up to a common factor; by default equally.

    Examples
    --------
    >>> design = bgasp.designs.maximin(4, {"wood": bgasp.inputs.Category(["oak", "ash"], [3, 1])})
    >>> sorted(design["wood"])
    ['ash', 'oak', 'oak', 'oak']
    """

    levels: Sequence[Hashable]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        given = self.levels
        if not is_collection(given) or isinstance(given, Mapping | set) or not len(given):
            raise ValueError(f"a Category needs a list of one or more levels; got {given!r}")
        levels = tuple(each.item() if hasattr(each, "item") else each for each in given)
        if odd := [v for v in levels if not isinstance(v, str | int | float) or v != v]:
            raise ValueError(f"a level must be text or a number; got {odd[0]!r}")
        if len(set(levels)) < len(levels):
            raise ValueError(f"a Category's levels must differ; got {listing(map(repr, levels))}")
        store(self, levels=levels)
        if self.probabilities is None:
            return
        shares = self.probabilities if is_collection(self.probabilities) else ()
        shares = [number("a probability", each, 0) for each in shares]
        if len(shares) != len(levels) or not sum(shares):
            raise ValueError(
                f"probabilities must be a list for {counted(len(levels), 'level')}, not all zero; "
                f"got {self.probabilities!r}"
            )
        store(self, probabilities=tuple(each / sum(shares) for each in shares))
