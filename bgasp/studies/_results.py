"""Every fit's figures as one labelled dataset."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bgasp.studies._figures import COMPARED, FIGURES, averaged, counts, of_replicates
from bgasp.studies._levels import COARSE_LEVELS, LEVELS
from bgasp.studies._recovery import REGIONS, parameter_names
from bgasp.studies._scores import DISTANCES
from bgasp.studies._study import DIAGNOSTICS, Figures, Key, Study, has_converged
from bgasp.studies._truths import FromProcess

_CURVES = ("coverage", "exact_coverage", "length", "interval_score")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_CURVES, ("level",)),
    **{f"coarse_{name}": ("coarse_level",) for name in _CURVES},
    **dict.fromkeys(("rmse", "log_score", "simultaneous_level"), ()),
    "distance_coverage": ("distance", "coarse_level"),
    **{f"output_{n}": ("output", "coarse_level") for n in _CURVES if n != "exact_coverage"},
    **dict.fromkeys(("output_rmse", "output_log_score"), ("output",)),
    **dict.fromkeys(("parameter_error", "parameter_level"), ("parameter",)),
    **dict.fromkeys(("parameter_low", "parameter_high"), ("parameter", "coarse_level")),
    "region_level": ("region",),
}
_OF_A_PROCESS = ("exact_", "coarse_exact_", "parameter_", "region_")


def _union(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _record(study: Study, done: Mapping[Key, Figures], replicates: int, timed: bool) -> xr.Dataset:
    """Return each fit's figures, with NaN for what it lacks."""
    keys = [
        Key(s, c, r) for s in study.scenarios for c in study.candidates for r in range(replicates)
    ]
    parameters = {
        name: parameter_names(each.truth)
        for name, each in study.scenarios.items()
        if isinstance(each.truth, FromProcess)
    }
    coords: dict[str, Any] = {
        "scenario": [name or "" for name in study.scenarios],
        "candidate": list(study.candidates),
        "replicate": np.arange(replicates),
        "level": LEVELS,
        "coarse_level": COARSE_LEVELS,
        "distance": list(DISTANCES),
        "output": _union(done[key].get("outputs", ()) for key in keys) or ["y"],
        "parameter": sorted(_union(parameters.values()), key=lambda name: "range" not in name),
        "region": list(REGIONS),
    }
    places = {
        dim: {name: i for i, name in enumerate(coords[dim])} for dim in ("output", "parameter")
    }

    def labelled(values: Any, dims: tuple[str, ...] = ()) -> xr.DataArray:
        own = {dim: coords[dim] for dim in ("scenario", "candidate", "replicate", *dims)}
        return xr.DataArray(np.reshape(values, [len(each) for each in own.values()]), own, [*own])

    def column(name: str, dims: tuple[str, ...] = ()) -> xr.DataArray:
        values = np.full([len(keys), *(len(coords[dim]) for dim in dims)], np.nan)
        for i, key in enumerate(keys):
            if (found := done[key].get(name)) is None:
                continue
            if dims and dims[0] in places:
                names = done[key]["outputs"] if dims[0] == "output" else parameters[key.scenario]
                values[i, [places[dims[0]][each] for each in names[: len(found)]]] = found
            else:
                values[i] = found
        return labelled(values, dims)

    found = {
        "failure": labelled([done[key].get("failure", "") for key in keys]),
        "converged": labelled([has_converged(done[key]) for key in keys]),
    }
    found |= {name: column(name) for name in [*DIAGNOSTICS, *["seconds"] * timed]}
    for name, dims in _DIMENSIONS.items():
        if parameters or not name.startswith(_OF_A_PROCESS):
            found[f"replicate_{name}"] = column(name, dims)
    record = xr.Dataset(found)
    return record.isel(scenario=0, drop=True) if None in study.scenarios else record


def gather(study: Study, done: Mapping[Key, Figures], replicates: int, timed: bool) -> xr.Dataset:
    """Return the dataset that `coverage` describes."""
    record = _record(study, done, replicates, timed)
    found = {name: counts(record)[name] for name in ("failed", "unconverged")}
    for name in FIGURES:
        if (values := of_replicates(record, name)) is None:
            continue
        found |= averaged(name, values)
        if name in COMPARED:
            # One at a time, since all the pairs of all the replicates could fill the memory.
            others = (values.sel(candidate=other, drop=True) for other in study.candidates)
            pairs = [averaged(f"{name}_difference", values, other) for other in others]
            for key in pairs[0]:
                joined = xr.concat([pair[key] for pair in pairs], "versus")
                found[key] = joined.assign_coords(versus=[*study.candidates]).transpose(
                    ..., "versus"
                )
    return record.assign(found)
