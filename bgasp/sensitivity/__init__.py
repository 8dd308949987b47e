"""Which inputs matter and how, and what their uncertainty does to the outputs."""

from bgasp.sensitivity._effects import main_effects, sobol
from bgasp.sensitivity._propagation import Estimate, Propagation, propagate

__all__ = ["Estimate", "Propagation", "main_effects", "propagate", "sobol"]
