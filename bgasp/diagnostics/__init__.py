"""Measures from the source papers of a fitted emulator's likelihood, conditioning and errors."""

from bgasp.diagnostics._interpolation import Conditioning, conditioning, xi_measures
from bgasp.diagnostics._kernel_choice import choose_kernel, jrse
from bgasp.diagnostics._likelihood import Likelihood, LogVariance, log_variance
from bgasp.diagnostics._nonnormality import Nonnormality, kass_slate, sprott

__all__ = [
    "Conditioning",
    "Likelihood",
    "LogVariance",
    "Nonnormality",
    "choose_kernel",
    "conditioning",
    "jrse",
    "kass_slate",
    "log_variance",
    "sprott",
    "xi_measures",
]
