import ctypes

import numba
import numpy as np
import pytest
from llvmlite import binding

from bgasp._numerics import lapack

pytestmark = pytest.mark.floors


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64], ids=["32", "64"])
def test_lapack_may_have_integers_of_either_width(monkeypatch, integer):
    seen, pointer = [], ctypes.POINTER(integer)

    @ctypes.CFUNCTYPE(None, ctypes.c_char_p, pointer, ctypes.c_void_p, pointer, pointer)
    def potrf(triangle, n, A, stride, info):
        seen.append((triangle[:1], n[0], stride[0]))
        info[0] = 0 if n[0] == 3 else -2

    name = f"potrf_of_{ctypes.sizeof(integer)}_bytes"
    binding.add_symbol(name, ctypes.cast(potrf, ctypes.c_void_p).value)
    monkeypatch.setattr(lapack, "_dpotrf", numba.types.ExternalFunction(name, lapack._dpotrf.sig))
    cholesky = numba.njit(lapack.cholesky.py_func)
    assert (cholesky(np.eye(3)), cholesky(np.eye(5))) == (True, False)
    assert seen == [(b"L", 3, 3), (b"L", 5, 5)]
