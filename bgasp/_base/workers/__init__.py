"""Cores, threads and progress bars for long work."""

from bgasp._base.workers.blas import blas_threads
from bgasp._base.workers.forks import ForkSafeLock
from bgasp._base.workers.lifetime import end_with
from bgasp._base.workers.memory import release_freed_memory
from bgasp._base.workers.processes import Pool, gathered, require_client
from bgasp._base.workers.progress import is_watched, track
from bgasp._base.workers.quota import cores
from bgasp._base.workers.threads import (
    finish_lazy_imports,
    keeping_thread_state,
    map_in_threads,
    share_tiles,
)
from bgasp._base.workers.unordered import map_unordered

__all__ = [
    "ForkSafeLock",
    "Pool",
    "blas_threads",
    "cores",
    "end_with",
    "finish_lazy_imports",
    "gathered",
    "is_watched",
    "keeping_thread_state",
    "map_in_threads",
    "map_unordered",
    "release_freed_memory",
    "require_client",
    "share_tiles",
    "track",
]
