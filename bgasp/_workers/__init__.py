"""Cores, threads and progress bars for long work."""

from bgasp._workers.blas import blas_threads
from bgasp._workers.progress import is_watched, track
from bgasp._workers.quota import cores
from bgasp._workers.threads import keeping_thread_state, map_in_threads, share_tiles

__all__ = [
    "blas_threads",
    "cores",
    "is_watched",
    "keeping_thread_state",
    "map_in_threads",
    "share_tiles",
    "track",
]
