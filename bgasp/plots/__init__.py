"""Pictures of emulators, validations, designs and studies. Each returns a Matplotlib figure.

Each makes a new figure, unless you say where to draw: ``ax=`` takes axes, one for each panel, and
``figure=`` takes an empty figure or subfigure, in which the panels are made.

With several outputs, pass one: ``emulator["name"]`` or ``validation["name"]``. `fit`, `predicted`
and `errors` also draw five or more together, as curves. For traces, pairs and the like,
give ``emulator.idata`` to ArviZ.
"""

from bgasp.plots._calibrations import calibration
from bgasp.plots._campaigns import campaign
from bgasp.plots._comparisons import coverage, coverage_against_length, differences, zip_plot
from bgasp.plots._emulators import design, fit, inert_inputs
from bgasp.plots._posteriors import posteriors
from bgasp.plots._sensitivity import main_effects, propagation, sobol
from bgasp.plots._studies import prior_sensitivity, quantities, ranks
from bgasp.plots._validations import errors, predicted

__all__ = [
    "calibration",
    "campaign",
    "coverage",
    "coverage_against_length",
    "design",
    "differences",
    "errors",
    "fit",
    "inert_inputs",
    "main_effects",
    "posteriors",
    "predicted",
    "prior_sensitivity",
    "propagation",
    "quantities",
    "ranks",
    "sobol",
    "zip_plot",
]
