"""Descriptions and arrays as JSON and one vector of numbers. Nothing here can run stored code."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bgasp import kernels, nuggets, priors, trends
from bgasp._base.arguments import ByName, counted, listing
from bgasp._base.types import Array
from bgasp._process.absent import AbsentPrior, MembersPrior, MissingFunctionError, OwnModel
from bgasp._process.model import Model
from bgasp._process.trend import CoarserTrend

_DESCRIPTIONS = {"GaSP": Model, "OwnModel": OwnModel, "MembersPrior": MembersPrior}
_DESCRIPTIONS |= {"CoarserTrend": CoarserTrend} | {
    name: getattr(module, name)
    for module in (kernels, nuggets, priors, trends)
    for name in module.__all__
}
_FUNCTIONS = ("trend", "prior", "kernel", "mean")
_DTYPES = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}


class Encoder:
    """Turns values into what JSON can hold, and gathers their arrays and functions."""

    def __init__(self) -> None:
        self.arrays: list[Array] = [np.zeros(0)]
        self._size = 0
        self._functions: dict[str, list[Callable[..., Any]]] = {name: [] for name in _FUNCTIONS}

    def function_names(self) -> dict[str, list[str]]:
        """Return the names of the functions met so far, by the argument that held them."""
        return {
            argument: [getattr(each, "__name__", None) or type(each).__name__ for each in functions]
            for argument, functions in self._functions.items()
        }

    def _setting(self, name: str, value: Any) -> Any:
        if not callable(value) or isinstance(value, OwnModel | MembersPrior | CoarserTrend):
            return self(value)
        if value not in self._functions[name]:
            self._functions[name].append(value)
        return {"type": "function", "of": name, "position": self._functions[name].index(value)}

    def __call__(self, value: Any) -> Any:
        """Encode one value."""
        if isinstance(value, np.ndarray):
            self.arrays.append(value.astype(np.float64).ravel())
            self._size += value.size
            start, kind = self._size - value.size, value.dtype.kind
            return {"type": "array", "start": start, "shape": value.shape, "kind": kind}
        if isinstance(value, np.generic):
            return self(value.item())
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if isinstance(value, dict | ByName):
            return {
                "type": "mapping",
                "items": {k: self._setting(k, v) for k, v in dict(value).items()},
            }
        if isinstance(value, list | tuple):
            return [self(each) for each in value]
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value)]
            kind = next(name for name, each in _DESCRIPTIONS.items() if isinstance(value, each))
            return {"type": kind} | {
                name: self._setting(name, getattr(value, name)) for name in names
            }
        return value


class Decoder:
    """Undoes `Encoder`, given its numbers and whatever functions the user passes again."""

    def __init__(self, numbers: Array, names: dict[str, list[str]], given: dict[str, Any]) -> None:
        self._numbers = numbers
        self._functions = {
            each: _functions(each, names.get(each, []), given[each]) for each in given
        }

    def __call__(self, value: Any) -> Any:
        """Decode one value."""
        if isinstance(value, list):
            return tuple(self(each) for each in value)
        if not isinstance(value, dict):
            return value
        kind = value["type"]
        if kind == "array":
            flat = self._numbers[value["start"] : value["start"] + math.prod(value["shape"])]
            return flat.reshape(value["shape"]).astype(_DTYPES[value["kind"]])
        if kind == "float":
            return float(value["value"])
        if kind == "mapping":
            return {key: self(each) for key, each in value["items"].items()}
        if kind == "function":
            return self._functions[value["of"]][value["position"]]
        return _DESCRIPTIONS[kind](**{k: self(v) for k, v in value.items() if k != "type"})


def _functions(argument: str, names: Sequence[str], given: Any) -> list[Any]:
    if given is None and (argument == "prior" or not names):
        return [AbsentPrior(name, position) for position, name in enumerate(names)]
    if not names:
        raise MissingFunctionError(
            f"this emulator has no {argument} function; leave {argument} out"
        )
    functions = list(given) if isinstance(given, list | tuple) else [given]
    if len(functions) != len(names) or not all(callable(each) for each in functions):
        shown = [name if name.isidentifier() else "function" for name in names]
        example = shown[0] if len(names) == 1 else f"[{', '.join(shown)}]"
        raise MissingFunctionError(
            f"this emulator has {counted(len(names), argument + ' function')} ({listing(names)}), "
            f"which a file cannot hold; in Python, use bgasp.load(path, {argument}={example})"
        )
    return functions
