"""The decorators that compile bgasp's numerics."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from bgasp._numerics.sources import Sources

F = TypeVar("F", bound=Callable[..., Any])

# Numba compiles a callee once more for each Python literal passed to it, but not for NumPy scalars.
YES: Any = np.True_
NO: Any = np.False_
ZERO: Any = np.int64(0)

_SOURCES = Sources(Path(__file__).parent)
# A frozen or zipped install has no source files to take a digest of.
_HAS_SOURCES = _SOURCES.digest is not None


def _pipeline() -> dict[str, Any]:
    try:
        from bgasp._numerics.boxing import InterruptibleCompiler
    except ImportError:
        return {}
    return {"pipeline_class": InterruptibleCompiler}


def _attach_cache(dispatcher: Any) -> bool:
    try:
        # A later Numba may lack the private names that this module imports.
        from bgasp._numerics import cache
    except ImportError:
        return False
    return _HAS_SOURCES and cache.attach(dispatcher, _SOURCES)


def is_waiting(function: Any) -> bool:
    """Say whether a compiled function's first call will have to compile it, as far as is known."""
    try:
        from bgasp._numerics import cache
    except ImportError:
        return False
    return cache.is_waiting(function)


def _has_option(name: str) -> bool:
    """Say whether Numba knows an undocumented option. Each only saves time."""
    try:
        return hasattr(numba.core.cpu.CPUTargetOptions, name)
    except AttributeError:
        return False


def _jit(function: F, flags: set[str], *, entry: bool = False, counted: bool = False) -> F:
    savings = {"_nrt": counted, "no_cfunc_wrapper": True, "no_cpython_wrapper": not entry}
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags}
    options |= {name: value for name, value in savings.items() if _has_option(name)}
    if entry:
        options |= _pipeline()
    _SOURCES.admit(function)
    dispatcher = numba.njit(**options)(function)
    if entry and not _attach_cache(dispatcher):
        # Where no folder at all is writable, every process compiles for itself.
        with contextlib.suppress(RuntimeError):
            dispatcher = numba.njit(cache=True, **options)(function)
    return cast(F, dispatcher)


def compiled(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It must not return a named tuple, which Numba crashes in making if Ctrl-C has been pressed.
    """
    return _jit(function, {"contract"}, entry=True, counted=True)


def inner(function: F) -> F:
    """Compile a function that only compiled code may call, and that makes no new array.

    It does not count references to arrays, which in a short loop costs as much as the arithmetic.
    """
    return _jit(function, {"contract"})


def inner_allocating(function: F) -> F:
    """Like `inner`, for a function that makes or returns arrays."""
    return _jit(function, {"contract"}, counted=True)


def inner_sum(function: F) -> F:
    """Like `inner`, but sums may be reordered, which lets a reduction use vector registers."""
    return _jit(function, {"contract", "reassoc"})


def inlined(function: F) -> F:
    """Return a function whose body is compiled as part of its one caller, and not also alone.

    Numba optimises every callee again in each caller, so a large one with no other use on the way
    to a first fit would be paid for twice.
    """
    return cast(F, numba.njit(inline="always")(getattr(function, "py_func", function)))
