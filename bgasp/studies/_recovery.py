"""How well a fit recovers the parameters of a known process."""

import contextlib
from typing import Any

import numpy as np
from scipy import special

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.types import Array
from bgasp._data.columns import numbered_inputs
from bgasp._predictive.member import Member
from bgasp._process.model import fixed_nugget, varies_noise
from bgasp.diagnostics import Likelihood
from bgasp.studies._levels import COARSE_LEVELS, normal_scores
from bgasp.studies._truths import FromProcess

REGIONS = ("likelihood_ratio_profile", "likelihood_ratio_joint", "wald_profile", "wald_joint")
_SCORES = np.outer([-1, 1], normal_scores(COARSE_LEVELS))
_GRID = 31


def parameter_names(truth: FromProcess) -> list[str]:
    """Return the names of the parameters that are checked."""
    isotropic = truth.model.structure == "isotropic"
    ranges = ["distance"] if isotropic else numbered_inputs(truth.inputs)
    nugget = ["nugget"] * (fixed_nugget(truth.model) > 0)
    return [*(f"range of {name}" for name in ranges), "variance", *nugget]


def _has_its_form(member: Member, truth: FromProcess) -> bool:
    """Say whether a member's parameters mean what the truth's do, in the same units."""
    model, known, runs = member.model, truth.model, member.runs
    rescaled = model.transform or model.warp or model.direction or runs.logged
    return (
        (model.kernel, model.structure) == (known.kernel, known.structure)
        and not (rescaled or member.correction or member.fit.gp.input_scale.forms.any())
        and not (model.active and known.structure == "isotropic")
    )


def _log_ratios(member: Member, truth: FromProcess, values: dict[str, Array]) -> dict[str, Array]:
    """Return each estimated range, and any nugget, over the true one, on the log scale."""
    gp, found = member.fit.gp, {}
    if gp.parameters.count_of("ranges"):
        labels, names = gp.parameters.blocks["ranges"].labels(), parameter_names(truth)
        true = gp.input_scale.for_each_range("ranges", truth.model.ranges)
        ratios = np.moveaxis(values["ranges"] / true, -1, 0)
        found = {
            label: np.log(r) for label, r in zip(labels, ratios, strict=True) if label in names
        }
    has_one_nugget = gp.parameters.estimates("nugget") and not varies_noise(gp.model)
    if has_one_nugget and (nugget := fixed_nugget(truth.model)):
        found["nugget"] = np.log(values["nugget"] / nugget)
    return found


def _of_draws(logs: Array) -> tuple[float, float, Array]:
    """Return the mean, the least level that holds zero, and the ends of central intervals."""
    return logs.mean(), abs(2 * (logs < 0).mean() - 1), np.quantile(logs, special.ndtr(_SCORES))


def _of_the_variance(member: Member, truth: FromProcess) -> tuple[float, float, Array]:
    """Do the same for a variance that is integrated out: each draw has a scaled inverse χ²."""
    predictors = [draw.predictor for draw in member.draws]
    logs, df = np.log([p.sigma[0] ** 2 / truth.variance for p in predictors]), predictors[0].df
    if np.isinf(df):
        return _of_draws(logs)
    reach = np.log(df / special.chdtri(df, [1e-5, 1 - 1e-5]))
    grid = np.r_[0.0, np.linspace(logs.min() + reach[0], logs.max() + reach[1], _GRID)]
    below = special.chdtrc(df, df * np.exp(logs - grid[:, None])).mean(axis=1)
    ends = np.interp(_SCORES, special.ndtri(below[1:].clip(1e-15, 1 - 1e-15)), grid[1:])
    return logs.mean(), abs(2 * below[0] - 1), ends


def recovery(emulator: Emulator, truth: FromProcess) -> dict[str, Any]:
    """Return the log parameters' errors and intervals, and the least levels that hold the truth.

    Draws give central credible intervals, and a maximum of the likelihood gives Wald intervals and
    regions. A parameter that the model lacks or fixes has NaN, and another form has no figures.
    """
    (member, *others), names = record_of(emulator).mixture.members, parameter_names(truth)
    fit, known = member.fit, truth.model
    if others or not _has_its_form(member, truth):
        return {}
    if not (estimates := _log_ratios(member, truth, fit.estimate)):
        return {}
    estimates["variance"] = np.log(emulator.variance / truth.variance)
    rows: dict[str, Any] = {k: (v, np.nan, np.nan * _SCORES) for k, v in estimates.items()}
    found: dict[str, Any] = {}
    # Only a maximum of the likelihood has these, and only if the true nugget is one it can take.
    with contextlib.suppress(ValueError):
        likelihood = Likelihood(emulator)
        for name, error in estimates.items():
            se = np.sqrt(likelihood.covariance.loc[name, name])
            rows[name] = error, special.erf(abs(error) / se / np.sqrt(2)), error + se * _SCORES
        nugget = fixed_nugget(known) if fit.gp.parameters.estimates("nugget") else None
        if {name for name in names if name != "nugget"} <= set(estimates):
            found["region_level"] = [
                likelihood.region_level(known.ranges, variance, nugget=nugget, kind=kind)
                for kind in ("likelihood_ratio", "wald")
                for variance in (None, truth.variance)
            ]
    if fit.draws is not None:
        rows = {k: _of_draws(v) for k, v in _log_ratios(member, truth, fit.draws).items()}
        rows["variance"] = _of_the_variance(member, truth)
    blank = np.nan, np.nan, np.nan * _SCORES
    errors, levels, ends = zip(*(rows.get(name, blank) for name in names), strict=True)
    low, high = np.swapaxes(ends, 0, 1)
    return found | {
        "parameter_error": errors,
        "parameter_level": levels,
        "parameter_low": low,
        "parameter_high": high,
    }
