"""What makes two studies the same: their public settings, and the code of users' functions.

Checkpoints hold this digest, so any change to what an existing study gives needs a new version.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import json
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bgasp._api.emulator import Emulator
from bgasp._data.marginals import FromScipy, is_distribution
from bgasp.inputs import Category, Integer
from bgasp.simulators import Simulator
from bgasp.studies._settings import built_in_name, changed_settings, is_ours, kind_of

Parts: TypeAlias = Callable[[Any], list[Any]]

_DEEPEST, _SHARES = 20, np.linspace(0.01, 0.99, 15)
_OF_AN_EMULATOR = ("inputs", "outputs", "members", "ranges", "variance", "trend_coefficients")


def identity(candidates: Mapping[str, Any], truth: Any, seed: int) -> str:
    """Return the digest that format version 2 gave a whole study."""
    return _digest([candidates, truth, seed], _parts)


def settings_digest(value: Any) -> str:
    """Return the digest of a truth or a candidate, of which a probe checks the rest."""
    return _digest(value, _lasting_parts)


def _digest(value: Any, parts_of: Parts) -> str:
    return hashlib.sha256(json.dumps(_plain(value, 0, parts_of)).encode()).hexdigest()


def _plain(value: Any, depth: int, parts_of: Parts) -> Any:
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
        return sorted((_plain(each, depth + 1, parts_of) for each in value), key=repr)
    if isinstance(value, Mapping):
        value = list(value.items())
    parts = value if isinstance(value, list | tuple | np.ndarray) else parts_of(value)
    return [_plain(each, depth + 1, parts_of) for each in parts]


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


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _lasting(values: Iterable[Any]) -> list[Any]:
    return [None if isinstance(each, list | dict | set | deque) else each for each in values]


def _lasting_parts(value: Any) -> list[Any]:
    """Leave out the containers that a function reads and the names that it sets.

    They may be its caches and counters.
    """
    if isinstance(value, functools.partial):
        names = sorted(value.keywords)
        return [value.func, names, _lasting([*value.args, *map(value.keywords.get, names)])]
    if hasattr(value, "get_params") and not isinstance(value, type):
        return [type(value).__name__, _by_name(value.get_params(deep=False))]
    if not isinstance(value, types.FunctionType) or is_ours(value):
        return _parts(value)
    code, steps = value.__code__, list(_instructions(value.__code__))
    changing = {each.argval for each in steps if each.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    closed = zip(code.co_freevars, value.__closure__ or (), strict=True)
    read = [cell.cell_contents for name, cell in closed if name not in changing]
    read += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    loaded = {each.argval for each in steps if each.opname == "LOAD_GLOBAL"} - changing
    used = (value.__globals__.get(name) for name in sorted(loaded))
    kinds = int | float | str | np.generic | np.ndarray
    return [code, _lasting(read), [each for each in used if isinstance(each, kinds)]]
