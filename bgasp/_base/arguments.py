"""Checks of single arguments, and the wording that error messages share."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard, TypeVar

T = TypeVar("T")


class EmulatorWarning(UserWarning):
    """A fit or a prediction worked, but should not be trusted without a look."""

    __module__ = "bgasp"


def warn(*messages: str, stacklevel: int) -> None:
    """Give an `EmulatorWarning` for each message. ``stacklevel`` counts from the caller."""
    for message in messages:
        warnings.warn(message, EmulatorWarning, stacklevel=stacklevel + 1)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items as in prose, counting those past the first few."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 run" or "3 runs"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def choice(name: str, value: Any, allowed: Collection[Any], also: str = "") -> Any:
    """Return ``value`` if it is one of the allowed words."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        options = ", ".join(repr(option) for option in allowed)
        raise ValueError(f"{name} must be one of {options}{also}; got {value!r}")
    return value


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number in ``[low, high]``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}")
    if not low <= float(value) <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {wanted}; got {value!r}")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Return a finite number in ``(0, high]``."""
    if not 0 < number(name, value) <= high:
        limit = "" if high == math.inf else f" and at most {high:g}"
        raise ValueError(f"{name} must be positive{limit}; got {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, such as 0.95; got {value!r}")
    return float(value)


def whole(name: str, value: Any, low: int) -> int:
    """Return an integer of at least ``low``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}; got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def output_position(output: Any, names: Sequence[str]) -> int:
    """Return where an output is, given its name or its position."""
    if output in names:
        return names.index(output)
    if isinstance(output, Integral) and -len(names) <= int(output) < len(names):
        return int(output) % len(names)
    raise KeyError(f"there is no output {output!r}; the outputs are {listing(names)}")


def is_collection(value: Any) -> TypeGuard[Collection[Any]]:
    """Say whether an argument holds several values."""
    has_axes = getattr(value, "ndim", 1) > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and has_axes


def input_names(name: str, value: Any) -> tuple[str, ...]:
    """Return one or more names, each once."""
    names = value if is_collection(value) else [value]
    if not len(names) or not all(isinstance(each, str) for each in names):
        raise ValueError(f"{name} must name one or more inputs; got {value!r}")
    return tuple(dict.fromkeys(map(str, names)))


def positive_interval(name: str, value: Any) -> tuple[float, float]:
    """Return a pair with ``0 < low < high``."""
    pair = tuple(value) if is_collection(value) else ()
    if len(pair) != 2 or positive(name, pair[0]) >= positive(name, pair[1]):
        raise ValueError(f"{name} must be a pair (low, high) with 0 < low < high; got {value!r}")
    return float(pair[0]), float(pair[1])


class ByName(tuple[tuple[str, Any], ...]):
    """An immutable mapping from input names to settings."""

    def __repr__(self) -> str:
        return repr(dict(self))


def one_or_each(value: Any, check: Any) -> Any:
    """Check a setting that is given once, for each input in order, or by input name."""
    if isinstance(value, ByName):
        value = dict(value)
    if isinstance(value, Mapping) or hasattr(value, "to_dict"):
        return ByName((str(name), check(item)) for name, item in value.items())
    if is_collection(value):
        return tuple(check(item) for item in value)
    return check(value)


def for_each_input(name: str, value: Any, inputs: Sequence[str]) -> list[Any]:
    """Spread a setting that `one_or_each` has checked over the inputs."""
    if isinstance(value, ByName):
        given = dict(value)
        if set(given) != set(inputs):
            raise ValueError(
                f"{name} must name the inputs {listing(inputs)}; got {listing(given) or 'none'}"
            )
        return [given[each] for each in inputs]
    if not isinstance(value, tuple):
        return [value] * len(inputs)
    if len(value) != len(inputs):
        raise ValueError(
            f"{name} has {counted(len(value), 'value')} for {counted(len(inputs), 'input')}; "
            "give one for all, or one for each"
        )
    return list(value)


def store(description: object, **fields: Any) -> None:
    """Set checked fields while a frozen dataclass is being made."""
    for name, value in fields.items():
        object.__setattr__(description, name, value)
