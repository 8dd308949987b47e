"""The one decorator that compiles bgasp's numerics, and its on-disk cache."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

# Numba compiles a callee once more for each Python literal passed to it, but not for NumPy scalars.
YES: Any = np.True_
NO: Any = np.False_
ZERO: Any = np.int64(0)


@functools.cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    jitted = (text for text in sources if b"@compiled" in text or b"@inner" in text)
    return hashlib.sha256(b"".join(jitted)).hexdigest()


@functools.cache
def _announce() -> None:
    message = "compiling numerical code at its first use since the install (up to 45 s) ..."
    print(f"bgasp: {message}", file=sys.stderr)


class _Cache(FunctionCache):
    """Numba watches only a function's own file, and would keep a callee that has changed."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), _source_digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, which takes longer than a small fit's code.
        rtsys.initialize(target_context)
        overload = None
        with self._guard_against_spurious_io_errors():
            overload = self._load_overload(sig, target_context)
        if overload is None:
            _announce()
        return overload


def _jit(function: F, flags: set[str], *, entry: bool = False, counted: bool = False) -> F:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": flags,
        "_nrt": counted,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not entry,
    }
    dispatcher = numba.njit(**options)(function)
    if entry:
        # Where no folder at all is writable, every process compiles for itself.
        with contextlib.suppress(RuntimeError):
            dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def compiled(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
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
