"""Joint sample paths."""

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._fitted.record import FitRecord


def simulate(record: FitRecord, X: Array, draws: int, latent: bool, seed: int | None) -> Array:
    """Do the work of `Emulator.simulate`."""
    m, k = len(X), len(record.runs.outputs)
    what = f"{counted(draws, 'joint path')} at {counted(m, 'point')}"
    limits.check_memory(what, 4.0 * m * (m + draws * k), "use fewer points at a time")
    rng, paths = np.random.default_rng(seed), np.empty((draws, m, k))
    with blas_threads(max(m, len(record.runs.X))):
        for mixture in record.mixtures if m else ():
            paths[..., mixture.outputs] = mixture.simulate(X, draws, latent, rng)
    return paths[..., 0] if record.runs.flat else paths
