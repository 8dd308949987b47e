"""How well a fit recovers the parameters of a known process."""

import contextlib
from typing import Any

import numpy as np
from scipy import special

from bgasp._api.emulator import Emulator, record_of
from bgasp._process.model import fixed_nugget
from bgasp.diagnostics import Likelihood
from bgasp.studies._truths import FromProcess

REGIONS = ("likelihood_ratio_profile", "likelihood_ratio_joint", "wald_profile", "wald_joint")


def parameter_names(truth: FromProcess) -> list[str]:
    """Return the names of the parameters that are checked."""
    isotropic = truth.model.structure == "isotropic"
    ranges = ["distance"] if isotropic else [f"x{j + 1}" for j in range(truth.inputs)]
    return [*(f"range of {name}" for name in ranges), "variance"]


def recovery(emulator: Emulator, truth: FromProcess) -> dict[str, Any]:
    """Return the errors of the log parameters, and the least levels at which sets hold the truth.

    Draws give central credible intervals, and a maximum of the likelihood gives Wald intervals and
    regions. A model of another form than the truth's has other parameters, and gives nothing.
    """
    (member, *others), known = record_of(emulator).mixture.members, truth.model
    fit = member.fit
    model, parameters = fit.gp.model, fit.gp.parameters
    alike = (model.kernel, model.structure) == (known.kernel, known.structure)
    alike = alike and model.transform is None
    if others or member.correction or not alike or not parameters.count_of("ranges"):
        return {}
    ranges = np.array(fit.gp.input_scale.for_each_range("ranges", known.ranges))
    errors = np.log(np.r_[fit.estimate["ranges"] / ranges, emulator.variance / truth.variance])
    found: dict[str, Any] = {"parameter_error": errors}

    if fit.draws is not None:
        predictors = [draw.predictor for draw in member.draws]
        ratios = np.array([each.sigma[0] ** 2 for each in predictors]) / truth.variance
        of_variance = special.chdtrc(predictors[0].df, predictors[0].df * ratios).mean()
        below = np.r_[(fit.draws["ranges"] < ranges).mean(axis=(0, 1)), of_variance]
        errors[:] = np.r_[
            np.log(fit.draws["ranges"] / ranges).mean(axis=(0, 1)), np.log(ratios).mean()
        ]
        found["parameter_level"] = np.abs(2 * below - 1)
    # Only a maximum of the likelihood has these, and only if the true nugget is one it can take.
    with contextlib.suppress(ValueError):
        likelihood = Likelihood(emulator)
        se = np.sqrt(np.diag(likelihood.covariance))[[*range(len(ranges)), -1]]
        found.setdefault("parameter_level", special.erf(np.abs(errors) / se / np.sqrt(2)))
        nugget = fixed_nugget(known) if parameters.estimates("nugget") else None
        found["region_level"] = [
            likelihood.region_level(known.ranges, variance, nugget=nugget, kind=kind)
            for kind in ("likelihood_ratio", "wald")
            for variance in (None, truth.variance)
        ]
    return found
