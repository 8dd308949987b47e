"""Cores, threads and progress bars for long work."""

from bgasp._base.workers.blas import blas_threads
from bgasp._base.workers.memory import release_freed_memory
from bgasp._base.workers.processes import Pool, gathered, require_client
from bgasp._base.workers.progress import is_watched, track
from bgasp._base.workers.quota import cores
from bgasp._base.workers.threads import keeping_thread_state, map_in_threads, share_tiles

__all__ = [
    "Pool",
    "blas_threads",
    "cores",
    "gathered",
    "is_watched",
    "keeping_thread_state",
    "map_in_threads",
    "release_freed_memory",
    "require_client",
    "share_tiles",
    "track",
]
