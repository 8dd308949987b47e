"""A Numba compiler whose functions hand back their arrays without running any Python.

Numba finds the class of each array by unpickling it, in Python, which is where the handler of a
Ctrl-C during the call then runs. Inside a tuple Numba carries on after that exception, which ends
as a SystemError or is lost. Here the class is a linker symbol, so the handler runs after the call.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba.core.compiler import Compiler
from numba.core.pythonapi import PythonAPI

_NDARRAY = "bgasp_ndarray"
add_symbol(_NDARRAY, id(np.ndarray))


class _Api(PythonAPI):
    def serialize_object(self, obj: Any) -> Any:
        return _NDARRAY if obj is np.ndarray else super().serialize_object(obj)

    def unserialize(self, structptr: Any) -> Any:
        if structptr is not _NDARRAY:
            return super().unserialize(structptr)
        self.incref(found := self.get_c_object(_NDARRAY))
        return found


class InterruptibleCompiler(Compiler):
    """Numba's pipeline, with that one change to the functions that it is given."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        context = self.state.targetctx
        # A later Numba may lack these undocumented names, and then boxes in its own way.
        if hasattr(context, "get_python_api") and hasattr(_Api, "get_c_object"):
            self.state.targetctx = context.subtarget(get_python_api=lambda b: _Api(context, b))
