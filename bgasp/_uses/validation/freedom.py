"""Whether a fit had so much freedom that leave-one-out at its parameters would flatter it."""

import math

import numpy as np

from bgasp._fitted.record import FitRecord
from bgasp._inference.result import Fit
from bgasp._process.model import needs_pymc
from bgasp._uses.validation.marginals import Marginals

_FOLDS, _FOLDS_WITH_MANY_RUNS, _MANY_RUNS = 10, 5, 100
_FREE = 0.2
"""With fewer fitted numbers than this for each run, leaving one out hardly moves them."""
_TOLERANCE = 0.01
"""The share of the outputs' variance by which the check may be too kind."""
_CHAINS = ("nuts", "metropolis")


def _fitted_numbers(fit: Fit) -> float:
    """Count the parameters, and the choice of active inputs by its length in nats."""
    runs = fit.gp.runs
    subsets = math.comb(len(runs.inputs) - len(runs.constant_inputs), len(fit.gp.input_scale.names))
    return fit.gp.parameters.count + math.log(subsets)


def folds_needed(record: FitRecord, closed_form: Marginals, refit: bool | None) -> int:
    """Return how many refits one output's verdict should rest on; 0 for none."""
    (mixture,), y, request = record.mixtures, record.runs.Y[:, 0], record.request
    count = min(len(y), _FOLDS if len(y) <= _MANY_RUNS else _FOLDS_WITH_MANY_RUNS)
    if refit is not None:
        return count * refit
    # Chains have explored their parameters, and a prior function may not be at hand.
    searched = request.models is None or request.method not in _CHAINS
    if not searched or any(needs_pymc(model) for model in request.models or ()):
        return 0
    terms = max(len(fit.gp.trend.H) for fit in mixture.fits)
    freedom = float(mixture.weights @ [_fitted_numbers(fit) for fit in mixture.fits]) / len(y)
    if freedom < _FREE or len(y) - math.ceil(len(y) / count) < terms + 3:
        return 0
    # Errors that are too small by this factor are usual for so much freedom.
    means = record.runs.observed.summarised(closed_form.mean[:, None])[0][:, 0]
    unexplained = np.mean((means - y) ** 2) / y.var()
    # Parameters can hardly bend towards noise that replicates have measured.
    observed = record.runs.observed
    unexplained -= np.mean(observed.pure_error / observed.counts) / y.var()
    return count if unexplained * math.expm1(min(8 * freedom, 20)) > _TOLERANCE else 0
