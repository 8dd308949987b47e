"""A cache for Numba's dispatchers, built on its private names.

Numba's own watches only a function's own file, and would keep a callee that has changed. It also
writes its index before the code, numbers the files of all CPUs alike, and needs to write to read.

If those private names change, Numba's own takes over.
"""

import contextlib
import functools
import inspect
import pickle
import sys
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from bgasp._numerics.cache_files import CacheFiles, short_hash
from bgasp._numerics.sources import Sources

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


@functools.cache
def _suits_numba() -> bool:
    """Say whether the private members that the cache uses are there, with the same arguments."""
    try:
        counts = {
            NullCache.load_overload: 3,
            NullCache.save_overload: 3,
            CompileResult._reduce: 1,
            CompileResult._rebuild: None,
            rtsys.initialize: 1,
            numba.core.codegen.JITCPUCodegen.magic_tuple: 1,
        }
    except AttributeError:
        return False
    return all(n in (None, len(inspect.signature(each).parameters)) for each, n in counts.items())


class _Cache(NullCache):
    def __init__(self, name: str, sources: Sources) -> None:
        self._name, self._sources = name, sources

    def _files(self, context: Any) -> CacheFiles:
        machine = context.codegen().magic_tuple(), sys.implementation.cache_tag
        versions = [each.__version__ for each in (numba, llvmlite, np)]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        return CacheFiles(
            self._sources.folder,
            numba.config.CACHE_DIR,
            user_cache_dir("numba", appauthor=False),
            short_hash((machine, getattr(sys, "abiflags", ""))),
            short_hash((self._sources.digest, versions, settings)),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load its whole compiler, which takes longer than a small fit's code.
        rtsys.initialize(target_context)
        if self._sources.digest:
            for content in self._files(target_context).read(f"{self._name}-{short_hash(sig)}"):
                # Unpickling may raise anything, and compiling afresh is always right.
                with contextlib.suppress(Exception):
                    saved_for, parts = pickle.loads(content)
                    if saved_for == sig:
                        return CompileResult._rebuild(target_context, *parts)
        return None

    def holds_code(self, context: Any) -> bool:
        """Say whether there is a file for any signature."""
        return bool(self._sources.digest) and self._files(context).has(f"{self._name}-*")

    def save_overload(self, sig: Any, cres: Any) -> None:
        # The code is in hand, and a failure to keep it must not stop the fit that wants it.
        with contextlib.suppress(Exception):
            # Code that holds an address is good for this process alone.
            if self._sources.digest and not cres.library.has_dynamic_globals:
                content = dumps((sig, cres._reduce()))
                self._files(cres.target_context).write(f"{self._name}-{short_hash(sig)}", content)


def attach(dispatcher: Any, sources: Sources) -> bool:
    """Give a dispatcher this cache, and say whether this Numba allowed it."""
    if not (_suits_numba() and isinstance(getattr(dispatcher, "_cache", None), NullCache)):
        return False
    module = dispatcher.__module__.removeprefix(f"{__package__}.")
    dispatcher._cache = _Cache(f"{module}.{dispatcher.__name__}", sources)
    return True


def is_waiting(dispatcher: Any) -> bool:
    """Say whether a function has this cache, and has no code there or in this process."""
    own = getattr(dispatcher, "_cache", None)
    return isinstance(own, _Cache) and not (
        dispatcher.signatures or own.holds_code(dispatcher.targetctx)
    )
