"""Which inputs matter, and how, for independent inputs that are uniform over a box."""

from bgasp.sensitivity._effects import main_effects, sobol

__all__ = ["main_effects", "sobol"]
