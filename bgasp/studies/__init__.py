"""Repeated fits: how often intervals cover, how much the prior matters, and if draws are right."""

from bgasp.studies._candidates import Candidate
from bgasp.studies._coverage import coverage
from bgasp.studies._power_scaling import power_scaling
from bgasp.studies._priors import PriorSensitivity, prior_grid, prior_sensitivity
from bgasp.studies._sbc import sbc
from bgasp.studies._tables import summary, table
from bgasp.studies._truths import FromProcess, FromSimulator, FromTable

__all__ = [
    "Candidate",
    "FromProcess",
    "FromSimulator",
    "FromTable",
    "PriorSensitivity",
    "coverage",
    "power_scaling",
    "prior_grid",
    "prior_sensitivity",
    "sbc",
    "summary",
    "table",
]
