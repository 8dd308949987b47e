"""Fits' draws as xarray Datasets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bgasp._base.types import Array
from bgasp._inference.result import FROM_PYMC, LOG_PRIOR, Fit
from bgasp._process.model import needs_pymc
from bgasp._pymc.layout import Layout, sub_model_name

SAMPLE = ("chain", "draw")


def _unlabelled(name: str, values: Array) -> tuple[tuple[str, ...], Array]:
    return (*SAMPLE, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))), values


def labelled(fit: Fit, **more: Any) -> xr.Dataset:
    """Return one fit's parameters, with more variables that each come with their dimensions."""
    gp = fit.gp
    variables: dict[str, Any] = {
        block.name: ((*SAMPLE, *[block.dim] * bool(block.inputs)), fit.all_draws[block.name])
        for block in gp.parameters.estimated_blocks
        if not block.own
    }
    variables |= more
    for name, values in fit.variables.items():
        variables.setdefault(name, _unlabelled(name, values))
    labels = {block.dim: list(block.inputs or ()) for block in gp.parameters.estimated_blocks}
    labels |= {
        "input": gp.input_scale.range_names,
        "output": list(gp.runs.outputs),
        "term": gp.trend.terms,
    }
    dataset = xr.Dataset(variables).drop_vars(LOG_PRIOR, errors="ignore")
    numbers = {
        dim: np.arange(size) for dim, size in zip(SAMPLE, fit.scaled_draws.shape, strict=False)
    }
    return dataset.assign_coords(
        {dim: labels[dim] for dim in labels if dim in dataset.dims} | numbers
    )


def joined(datasets: Sequence[xr.Dataset], fits: Sequence[Fit]) -> xr.Dataset:
    """Join fits' datasets along ``output``. What one output's model lacks is NaN there."""
    if len(fits) == 1:
        return datasets[0]
    # A dimension that some lack must be in all, for their variables to be filled in.
    dims = {
        dim: dataset[dim][:0] for dataset in datasets for dim in dataset.indexes if dim != "output"
    }
    named = [
        dataset.assign_coords(dims | dict(dataset.coords) | {"output": list(fit.gp.runs.outputs)})
        for dataset, fit in zip(datasets, fits, strict=True)
    ]
    whole = xr.concat(named, "output", data_vars="all", join="outer").transpose(
        *SAMPLE, "output", ...
    )
    if "input" not in whole.dims:
        return whole
    # Joining outputs with different active inputs sorts the names.
    places = {name: j for j, name in enumerate(fits[0].gp.runs.inputs)}
    return whole.sel(
        input=sorted(whole["input"].values, key=lambda name: places.get(name, len(places)))
    )


def with_free_variables(dataset: xr.Dataset, fits: Mapping[Fit, int]) -> xr.Dataset:
    """Add the free variables of the fits' PyMC model, given each fit's first output."""
    variables, coordinates = {}, dict[str, list[str]]()
    for fit, first in fits.items():
        if fit.method == FROM_PYMC or fit.gp.exact.all():
            continue
        layout = Layout(fit.gp, sub_model_name(first) if len(fits) > 1 else "")
        for name, values, labels in layout.free_variables(fit.all_draws):
            variables[name] = (*SAMPLE, *labels), values
            coordinates |= labels
        if layout.model_name and needs_pymc(fit.gp.model):
            # A function may have given one of its variables the name of a parameter.
            blocks = (block.name for block in fit.gp.parameters.estimated_blocks if block.covered)
            made = {name: fit.all_draws[name] for name in blocks} | fit.variables
            for name in made.keys() - {LOG_PRIOR}:
                variables[layout.variable(name)] = _unlabelled(layout.variable(name), made[name])
    new = {name: variables[name] for name in sorted(variables) if name not in dataset}
    return dataset.assign_coords(
        {k: v for k, v in coordinates.items() if k not in dataset.coords}
    ).assign(new)
