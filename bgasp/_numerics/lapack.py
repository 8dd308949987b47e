"""SciPy's BLAS and LAPACK, callable from compiled code that is cached and free of the GIL.

A *triangle* is a square C-order array of which only the entries ``[i, j >= i]`` count. LAPACK sees
it as a lower triangle, so ``factor.T`` is the usual Cholesky factor ``L``.

SciPy may be built with LAPACK integers of 32 bits or of 64. Every integer passed here has 64, and
on a little-endian machine its first four bytes serve as the narrow one, and its first as a letter.

A big-endian machine is refused at import.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import compiled, inner, inner_allocating, inner_sum

_LOWER, _LEFT, _RIGHT, _NO, _TRANSPOSE, _VECTORS = (ord(flag) for flag in "LLRNTV")
_LEAF = 8

if sys.byteorder != "little":
    raise ImportError(
        "bgasp passes integers to LAPACK in little-endian order, and this machine is big-endian; "
        "run it on another, such as x86-64, ARM64 or ppc64le"
    )


def _external(module: str, name: str, signature: Any) -> Any:
    # A named symbol can be cached, where a raw address cannot.
    binding.add_symbol(f"bgasp_{name}", get_cython_function_address(module, name))
    return types.ExternalFunction(f"bgasp_{name}", signature)


def _fortran(library: str, name: str, arguments: int) -> Any:
    signature = types.void(*[types.voidptr] * arguments)
    return _external(f"scipy.linalg.cython_{library}", name, signature)


def _real_bessel_name() -> str:
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    return next(
        str(name)
        for name, capsule in cython_special.__pyx_capi__.items()
        if name.endswith("kve") and name_of(capsule).startswith(b"double (double, double")
    )


_dpotrf = _fortran("lapack", "dpotrf", 5)
_dtrtri = _fortran("lapack", "dtrtri", 6)
_dlauum = _fortran("lapack", "dlauum", 5)
_dsyevd = _fortran("lapack", "dsyevd", 11)
_dtrsm = _fortran("blas", "dtrsm", 11)
_dtrmm = _fortran("blas", "dtrmm", 11)
_dsyrk = _fortran("blas", "dsyrk", 10)
_dgemm = _fortran("blas", "dgemm", 13)
scaled_bessel_k = _external(
    "scipy.special.cython_special",
    _real_bessel_name(),
    types.float64(types.float64, types.float64, types.intc),
)


@intrinsic
def _by_reference(typing_context: Any, value: Any) -> Any:
    """Give Fortran a pointer to an array's data, or to a stack copy of a number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(value, types.Array):
            pointer = context.make_array(value)(context, builder, arguments[0]).data
        elif isinstance(value, types.Integer):
            wide = context.cast(builder, arguments[0], value, types.int64)
            pointer = cgutils.alloca_once_value(builder, wide)
        else:
            pointer = cgutils.alloca_once_value(builder, arguments[0])
        return builder.bitcast(pointer, cgutils.voidptr_t)

    return types.voidptr(value), build


_at: Any = _by_reference


@inner_allocating
def _status() -> Indices:
    """Return room for ``info``, cleared because a 32-bit LAPACK fills only half of it."""
    info = np.empty(1, np.int64)
    info[0] = 0
    return info


@inner_sum
def dot(a: Array, b: Array) -> float:
    """Return the inner product over the length of ``a``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inner
def add_multiple(a: Array, factor: float, b: Array) -> None:
    """Add ``factor * b`` to ``a``."""
    for i in range(a.size):
        a[i] += factor * b[i]


@inner
def rescale(a: Array, factor: float) -> None:
    """Multiply ``a`` by a number."""
    for i in range(a.size):
        a[i] *= factor


@inner_allocating
def cholesky(A: Array) -> bool:
    """Overwrite a triangle with its Cholesky factor, and say whether that worked."""
    n = A.shape[0]
    info = _status()
    _dpotrf(_at(_LOWER), _at(n), _at(A), _at(n), _at(info))
    # OpenBLAS lets a NaN through, and one anywhere reaches the last pivot.
    return bool(info[0] == 0 and np.isfinite(A[n - 1, n - 1]))


@inner_allocating
def invert(factor: Array) -> None:
    """Overwrite a Cholesky factor with the triangle of the matrix's inverse.

    This is ``potri``. OpenBLAS inverts a small triangle at a third of the speed of its products, so
    it gets only tiny blocks of the diagonal, which products then join in pairs.
    """
    n, size = factor.shape[0], _LEAF
    info = _status()
    for i in range(0, n, size):
        _dtrtri(_at(_LOWER), _at(_NO), _at(min(size, n - i)), _at(factor[i, i:]), _at(n), _at(info))
    while size < n:
        for i in range(0, n - size, 2 * size):
            j = i + size
            for side, corner, sign in ((_RIGHT, i, 1.0), (_LEFT, j, -1.0)):
                _dtrmm(
                    _at(side), _at(_LOWER), _at(_NO), _at(_NO), _at(min(size, n - j)), _at(size),
                    _at(sign), _at(factor[corner, corner:]), _at(n), _at(factor[i, j:]), _at(n),
                )  # fmt: skip
        size *= 2
    _dlauum(_at(_LOWER), _at(n), _at(factor), _at(n), _at(info))


@compiled
def solve(factor: Array, rows: Array, transposed: bool) -> None:
    """Overwrite each row ``b`` with ``L⁻¹b``, or with ``L⁻ᵀb``."""
    count, n = rows.shape
    how = _TRANSPOSE if transposed else _NO
    _dtrsm(
        _at(_LEFT), _at(_LOWER), _at(how), _at(_NO), _at(n), _at(count),
        _at(1.0), _at(factor), _at(n), _at(rows), _at(n),
    )  # fmt: skip


@inner
def add_outer_products(A: Array, keep: float, weight: float, rows: Array) -> None:
    """Set the triangle ``A`` to ``keep * A + weight * rows.T @ rows``."""
    count, n = rows.shape
    _dsyrk(
        _at(_LOWER), _at(_NO), _at(n), _at(count),
        _at(weight), _at(rows), _at(n), _at(keep), _at(A), _at(n),
    )  # fmt: skip


@inner
def multiply(A: Array, flip_a: bool, B: Array, flip_b: bool, keep: float, out: Array) -> None:
    """Set ``out`` to ``keep * out + A @ B``, with either factor transposed on request."""
    rows, columns = out.shape
    depth = A.shape[0] if flip_a else A.shape[1]
    how_a = _TRANSPOSE if flip_a else _NO
    how_b = _TRANSPOSE if flip_b else _NO
    _dgemm(
        _at(how_b), _at(how_a), _at(columns), _at(rows), _at(depth), _at(1.0),
        _at(B), _at(B.shape[1]), _at(A), _at(A.shape[1]), _at(keep), _at(out), _at(columns),
    )  # fmt: skip


@inner_allocating
def eigendecompose(A: Array) -> Array:
    """Return ascending eigenvalues, and overwrite the triangle with eigenvectors in rows."""
    n = A.shape[0]
    values, work = np.empty(n), np.empty(1 + 6 * n + 2 * n * n)
    integers, info = np.empty(3 + 5 * n, np.int64), _status()
    _dsyevd(
        _at(_VECTORS), _at(_LOWER), _at(n), _at(A), _at(n), _at(values),
        _at(work), _at(work.size), _at(integers), _at(integers.size), _at(info),
    )  # fmt: skip
    if info[0] != 0:
        rescale(values, np.nan)
    return values
