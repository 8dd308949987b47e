"""Replicates' figures as one labelled dataset, with means and Monte Carlo errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bgasp.studies._recovery import REGIONS, parameter_names
from bgasp.studies._replicate import DIAGNOSTICS, LEVELS, CoverageStudy
from bgasp.studies._truths import FromProcess

_COMPARED = {
    "coverage": ("level",),
    "exact_coverage": ("level",),
    "length": ("level",),
    "interval_score": ("level",),
    "rmse": (),
    "log_score": (),
}


def _averaged(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
    count = values.notnull().sum("replicate")
    count = count.where(count > 0)
    with np.errstate(invalid="ignore"):
        mean = values.sum("replicate") / count
        squares = ((values - mean) ** 2).sum("replicate")
        return {name: mean, f"{name}_se": (squares / (count * (count - 1)).where(count > 1)) ** 0.5}


def gather(
    study: CoverageStudy, rows: Sequence[Sequence[dict[str, Any]]], timed: bool
) -> xr.Dataset:
    """Return the dataset that `coverage` describes."""
    coords: dict[str, Any] = {
        "candidate": list(study.candidates),
        "replicate": np.arange(len(rows)),
        "level": LEVELS,
    }
    known = isinstance(study.truth, FromProcess)
    if known:
        coords |= {"parameter": parameter_names(study.truth), "region": list(REGIONS)}

    def column(name: str, dims: tuple[str, ...] = (), absent: Any = np.nan) -> xr.DataArray:
        blank = np.full([len(coords[dim]) for dim in dims], absent)
        values = np.array([[each.get(name, blank) for each in row] for row in rows]).swapaxes(0, 1)
        return xr.DataArray(values, {dim: coords[dim] for dim in ("candidate", "replicate", *dims)})

    failure = column("failure", absent="")
    found = {"failure": failure, "failed": (failure != "").sum("replicate")}
    found |= {name: column(name) for name in [*DIAGNOSTICS, *["seconds"] * timed]}
    for name, dims in _COMPARED.items():
        if name == "exact_coverage" and not known:
            continue
        found[f"replicate_{name}"] = values = column(name, dims)
        found |= _averaged(name, values)
        with np.errstate(invalid="ignore"):
            found |= _averaged(f"{name}_difference", values - values.rename(candidate="versus"))
    if known:
        found["replicate_parameter_error"] = errors = column("parameter_error", ("parameter",))
        found |= _averaged("parameter_bias", errors)
        for dim in ("parameter", "region"):
            least = column(f"{dim}_level", (dim,))
            inside = (least <= found["coverage"]["level"]).where(least.notnull())
            found |= _averaged(f"{dim}_coverage", inside)
    return xr.Dataset(found)
