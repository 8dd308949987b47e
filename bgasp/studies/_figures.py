"""A study's figures, worked out from whichever replicates a dataset holds."""

from typing import Any

import numpy as np
import xarray as xr

from bgasp._base.arguments import listing, warn
from bgasp._inference.chains import DIVERGENCE_LIMIT, ESS_LIMIT, R_HAT_LIMIT
from bgasp.studies._levels import COARSE_LEVELS, LEVELS, at_level

COMPARED = ("coverage", "exact_coverage", "length", "interval_score", "rmse", "log_score")
FIGURES = (
    *COMPARED, "simultaneous_coverage", "distance_coverage", "parameter_bias", "parameter_coverage",
    "region_coverage", *(f"output_{name}" for name in COMPARED),
)  # fmt: skip


def checked(result: Any) -> xr.Dataset:
    """Return a coverage study's replicates, with the axes that a selection of one has removed."""
    if not isinstance(result, xr.Dataset) or not {"failure", "replicate_rmse"} <= {*result}:
        raise TypeError("result must be what bgasp.studies.coverage returned")
    result = result.drop_dims("versus", errors="ignore")
    for dim in ("candidate", "replicate"):
        result = result if dim in result.dims else result.expand_dims(dim)
    return result


def of_replicates(result: xr.Dataset, name: str, level: float | None = None) -> xr.DataArray | None:
    """Return each replicate's figure at one level or at all, or None if the study has no such."""
    stored = "replicate_" + name.replace("parameter_bias", "parameter_error")
    least = stored.replace("_coverage", "_level")
    if name.endswith("_coverage") and least in result:
        levels = result["level"] if level is None else level
        return (result[least] <= levels).where(result[least].notnull())
    if stored not in result:
        return None
    values, is_a_share = result[stored], name.endswith("coverage")
    has_levels = name.endswith(("coverage", "length", "interval_score", "low", "high"))
    if level is None or not has_levels:
        return values
    found, coarse = at_level(values, level, is_a_share), f"replicate_coarse_{name}"
    is_coarse = level > LEVELS[-1] or np.isclose(COARSE_LEVELS, level, rtol=1e-9).any()
    if is_coarse and coarse in result:
        return at_level(result[coarse], level, is_a_share).fillna(found)
    return found


def averaged(
    name: str, values: xr.DataArray, versus: xr.DataArray | float = 0.0
) -> dict[str, xr.DataArray]:
    """Return the mean over the replicates, less any paired values, and its Monte Carlo error."""
    with np.errstate(invalid="ignore", over="ignore"):
        # In this order a sum has the same rounding, whatever other axes there are.
        values = (values - versus).transpose(..., "replicate")
        values = values.copy(data=np.ascontiguousarray(values))
        count = values.notnull().sum("replicate")
        count = count.where(count > 0)
        mean = values.sum("replicate") / count
        squares = ((values - mean) ** 2).sum("replicate").where(np.isfinite(mean))
        return {name: mean, f"{name}_se": (squares / (count * (count - 1)).where(count > 1)) ** 0.5}


def status(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Say which fits count, which of those did not converge, and which failed.

    A replicate that ``where`` has masked is none of them.
    """
    failure = result["failure"]
    ended = failure.notnull() & (failure == "")
    if "converged" in result:
        is_bad = result["converged"] == 0
    else:
        is_bad = (result["r_hat"] > R_HAT_LIMIT) | (result["ess_bulk"] < ESS_LIMIT)
    return {
        "failed": failure.notnull() & ~ended,
        "unconverged": ended & is_bad,
        "replicates": ended,
    }


def counts(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return how many replicates have each `status`."""
    return {name: flags.sum("replicate") for name, flags in status(result).items()}


def warn_of_bad_fits(result: xr.Dataset) -> None:
    """Warn the caller of a public function, of each candidate's fits that went wrong."""
    flags, messages = status(result), []
    for name in result["candidate"].to_numpy():
        failed, unconverged, ended = (each.sel(candidate=name) for each in flags.values())
        reasons = result["failure"].sel(candidate=name).to_numpy()[failed.to_numpy()]
        total = f"of {int((failed | ended).sum()):,} replicates"
        if len(reasons):
            messages.append(
                f"{name} failed in {len(reasons):,} {total}{_where(failed)}, which its figures "
                f"leave out. The first failure was {reasons[0]}"
            )
        if count := int(unconverged.sum()):
            messages.append(
                f"{name} did not converge in {count:,} {total}{_where(unconverged)}: R-hat was "
                f"over {R_HAT_LIMIT}, the bulk ESS under {ESS_LIMIT}, or over "
                f"{DIVERGENCE_LIMIT:.0%} of the draws diverged. Its figures include them; raise "
                'draws and tune, or look at result.where(result["converged"])'
            )
    warn(*messages, stacklevel=3)


def _where(flags: xr.DataArray) -> str:
    if "scenario" not in flags.dims:
        return ""
    return f" (in {listing(flags['scenario'].to_numpy()[flags.any('replicate').to_numpy()], 4)})"
