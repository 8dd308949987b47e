"""The digest by which a checkpoint of format version 1 knows its study. This module is frozen.

That digest covers the attributes of bgasp 0.1.0's objects, private ones too, in order, and the
bytecode of its simulators and designs. The attributes are rebuilt here from public settings.
Bytecode differs between Python versions, so the two text files keep the source that gave it.
"""

import dataclasses
import functools
import hashlib
import types
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from bgasp.simulators import Simulator
from bgasp.studies._settings import built_in_name, changed_settings, is_ours, kind_of

_FIELDS = {
    "GaSP": "kernel structure trend prior nugget transform ranges max_range shared",
    "Matern": "nu",
    "PowerExponential": "power",
    "Polynomial": "degree products",
    "Stepwise": "degree",
    "JointlyRobust": "a b scale",
    "Reference": "mode_in",
    "LogUniform": "bounds",
    "Flat": "bounds",
    "Fixed": "ratio interpolate",
    "Estimate": "bounds",
    "LowerBound": "threshold estimate iterations accuracy",
    "Candidate": "model method options intervals",
    "FromProcess": "model runs inputs variance points design",
    "FromSimulator": "simulator bounds log design runs points",
    "FromTable": "X y runs design",
}


@dataclasses.dataclass
class _Released:
    """Stands for an object of 0.1.0."""

    name: str
    attributes: dict[str, Any]


def identity(candidates: Mapping[str, Any], truth: Any, seed: int) -> str:
    """Return the digest that bgasp 0.1.0 gave a study."""
    study = _Released("Study", {"candidates": dict(candidates), "truth": truth, "seed": seed})
    return hashlib.sha256(repr(_describe(study, 0)).encode()).hexdigest()


@functools.cache
def _released_functions() -> dict[str, Any]:
    """Return functions to describe. They are never called."""
    functions: dict[str, Any] = {}
    for name in ("designs.txt", "simulators.txt"):
        exec(resources.files(__name__).joinpath(name).read_text("utf-8"), functions)
    return functions


def _as_released(value: Any) -> Any:
    function = _released_functions().get(built_in_name(value) or "")
    if isinstance(value, Simulator) and is_ours(type(value)):
        function = function or value.function
        kept = {"_function": function, "_bounds": dict(value.bounds), "__doc__": function.__doc__}
        return _Released("Simulator", kept)
    kind = kind_of(value)
    if not (kind and is_ours(type(value))):
        return function or value
    fields = {name: getattr(value, name) for name in _FIELDS.get(kind.__name__, "").split()}
    # A setting that 0.1.0 lacked makes another study, unless it is at its default.
    known = {*fields, *fields.get("options", ())}
    fields |= {k: v for k, v in changed_settings(value, kind).items() if k not in known}
    if kind.__name__ == "FromSimulator":
        box = _box(fields.pop("bounds"), fields.pop("log"))
        fields = {"simulator": fields.pop("simulator"), "_box": box, **fields}
    return _Released(kind.__name__, fields)


def _box(bounds: Any, log: tuple[int, ...]) -> _Released:
    named = isinstance(bounds, Mapping)
    keys = list(bounds) if named else [f"x{j + 1}" for j in range(len(bounds))]
    low, high = np.array(list(bounds.values()) if named else bounds, float).T
    kept = {"named": named, "keys": keys, "names": [str(key) for key in keys]}
    logged = np.isin(np.arange(len(keys)), log)
    return _Released("Box", {**kept, "low": low, "high": high, "logged": logged})


def _describe(value: Any, depth: int) -> Any:
    inner = functools.partial(_describe, depth=depth + 1)
    value = value.to_numpy() if isinstance(value, pd.DataFrame) else _as_released(value)
    if isinstance(value, _Released):
        return value.name if depth > 12 else (value.name, inner(value.attributes))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        return repr(value)
    if depth > 12 or isinstance(value, type | types.ModuleType | types.BuiltinFunctionType):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, dict):
        return [(str(key), inner(each)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [inner(each) for each in value]
    if isinstance(value, types.CodeType):
        return inner((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, types.FunctionType):
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        used = (value.__globals__.get(name) for name in value.__code__.co_names)
        constants = [each for each in used if isinstance(each, int | float | str | np.ndarray)]
        return inner((value.__code__, value.__defaults__, value.__kwdefaults__, closed, constants))
    if isinstance(value, functools.partial):
        return inner((value.func, value.args, value.keywords))
    if isinstance(value, types.MethodType):
        return inner((value.__func__, value.__self__))
    whole = dataclasses.is_dataclass(value) or type(value).__module__.startswith("bgasp")
    fields = getattr(value, "__dict__", {}).items()
    kept = {k: v for k, v in fields if whole or (k[0] != "_" and isinstance(v, float | str))}
    return type(value).__name__, inner(kept)
