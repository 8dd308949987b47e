"""A file to which each finished replicate is added as a line of JSON."""

import dataclasses
import functools
import hashlib
import json
import os
import types
from typing import Any

import numpy as np
import pandas as pd

from bgasp._files import PathLike, replacing, writable_file
from bgasp.studies._replicate import Study

_KEY = "bgasp_study"


def _describe(value: Any, depth: int = 0) -> Any:
    """Return what identifies a value in any process: never an address, and a function's code."""
    inner = functools.partial(_describe, depth=depth + 1)
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy()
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
    is_ours = dataclasses.is_dataclass(value) or type(value).__module__.startswith("bgasp")
    # Another kind of object may keep caches and counters, so only its plain settings count.
    fields = getattr(value, "__dict__", {}).items()
    kept = {k: v for k, v in fields if is_ours or (k[0] != "_" and isinstance(v, float | str))}
    return type(value).__name__, inner(kept)


class Checkpoint:
    """The finished replicates of one study. The first line identifies the study."""

    def __init__(self, path: PathLike, study: Study) -> None:
        self.path = writable_file(path)
        identity = hashlib.sha256(repr(_describe(study)).encode()).hexdigest()
        header = json.dumps({_KEY: identity}).encode() + b"\n"
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content:
            with replacing(self.path) as scratch:
                scratch.write_bytes(header)
        elif not content.startswith(b'{"' + _KEY.encode()):
            raise ValueError(f"{path} exists and is not a study's checkpoint; choose another name")
        elif not content.startswith(header):
            raise ValueError(
                f"{path} belongs to a different study: the candidates, the truth or the seed "
                "differ. Choose another name, or delete it to start afresh"
            )
        self.done: dict[int, list[dict[str, Any]]] = {}
        for line in content.split(b"\n")[1:]:
            # A line that a kill cut short is not JSON, and its replicate is simply run again.
            try:
                number, results = json.loads(line)
            except (ValueError, TypeError):
                continue
            self.done[number] = results

    def add(self, number: int, results: list[dict[str, Any]]) -> None:
        """Record a replicate, on a line of its own whatever came before."""
        with self.path.open("ab") as file:
            file.write(b"\n" + json.dumps([number, results]).encode())
            file.flush()
            os.fsync(file.fileno())
