"""What makes two studies the same: their public settings, and the code of users' functions.

Checkpoints hold this digest, so any change to what an existing study gives needs a new version.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bgasp._api.emulator import Emulator
from bgasp._data.marginals import FromScipy, is_distribution
from bgasp.inputs import Category, Integer
from bgasp.simulators import Simulator
from bgasp.studies._settings import built_in_name, changed_settings, is_ours, kind_of

_DEEPEST, _SHARES = 20, np.linspace(0.01, 0.99, 15)
_OF_AN_EMULATOR = ("inputs", "outputs", "members", "ranges", "variance", "trend_coefficients")


def identity(candidates: Mapping[str, Any], truth: Any, seed: int) -> str:
    """Return a study's digest."""
    return hashlib.sha256(json.dumps(_plain([candidates, truth, seed], 0)).encode()).hexdigest()


def _plain(value: Any, depth: int) -> Any:
    """Return JSON that is the same in any process, and so never holds an address."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes | complex | range | np.generic):
        return [type(value).__name__, str(list(value) if isinstance(value, bytes) else value)]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    # A function may close over itself.
    if depth > _DEEPEST:
        return None
    if isinstance(value, set | frozenset):
        return sorted((_plain(each, depth + 1) for each in value), key=repr)
    if isinstance(value, Mapping):
        value = list(value.items())
    parts = value if isinstance(value, list | tuple | np.ndarray) else _parts(value)
    return [_plain(each, depth + 1) for each in parts]


def _parts(value: Any) -> list[Any]:
    if name := built_in_name(value):
        return ["bgasp", name]
    if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return [value.__name__]
    if isinstance(value, pd.DataFrame):
        return [list(value.columns), value.to_numpy()]
    if isinstance(value, pd.Series):
        return [value.to_numpy()]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return ["bgasp", value.__name__] if is_ours(value) else _function_parts(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, _by_name(value.keywords)]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, Integer | Category):
        return [type(value).__name__, dataclasses.astuple(value)]
    if is_distribution(value):
        return ["distribution", FromScipy("an input", value).values(_SHARES).astype(np.float32)]
    if isinstance(value, Simulator):
        return ["Simulator", value.function, value.bounds]
    if isinstance(value, Emulator):
        return ["Emulator", *(getattr(value, name) for name in _OF_AN_EMULATOR)]
    return _object_parts(value)


def _by_name(settings: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(name, settings[name]) for name in sorted(settings)]


def _function_parts(function: types.FunctionType) -> list[Any]:
    closed = [cell.cell_contents for cell in function.__closure__ or ()]
    used = (function.__globals__.get(name) for name in function.__code__.co_names)
    constants = [each for each in used if isinstance(each, int | float | str | np.ndarray)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closed, constants]


def _object_parts(value: Any) -> list[Any]:
    kind = kind_of(value)
    parts = [kind.__name__, _by_name(changed_settings(value, kind))] if kind else []
    if kind and is_ours(type(value)):
        return parts
    attributes = getattr(value, "__dict__", {})
    if dataclasses.is_dataclass(value) and not kind:
        own = {each.name: getattr(value, each.name, None) for each in dataclasses.fields(value)}
    else:
        # Another kind of object may keep caches and counters, so only its plain settings count.
        own = {k: v for k, v in attributes.items() if k[0] != "_" and isinstance(v, float | str)}
    if kind:
        own = {k: v for k, v in own.items() if k not in inspect.signature(kind).parameters}
    return [*parts, type(value).__name__, _by_name(own), attributes.get("__wrapped__")]
