"""From a user's own PyMC model and its draws to the record of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bgasp._base.arguments import listing
from bgasp._base.types import Array, Indices
from bgasp._base.workers import blas_threads, cores
from bgasp._data.runs import Runs
from bgasp._fitted.labelled import SAMPLE
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._fitting.suspects import suspects
from bgasp._inference import concerns
from bgasp._inference.chains import diagnose
from bgasp._inference.methods import finished
from bgasp._inference.result import FROM_PYMC, Fit, Options
from bgasp._predictive.joined import Group
from bgasp._predictive.member import Member
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, own_model, varies_noise
from bgasp._process.parameters import Values
from bgasp._process.traced import Traced, leaves_of, shape_of
from bgasp._pymc.latent import coloured_in
from bgasp._pymc.marginal import MarginalOutputs
from bgasp.nuggets import Estimate, Fixed, LowerBound

_LEAST_DRAWS = 4
"""Fewer in a chain have no R-hat."""


def _group(idata: Any, name: str) -> xr.Dataset:
    group = getattr(idata, name, xr.Dataset())
    return group if isinstance(group, xr.Dataset) else group.to_dataset()


def _by_chain_and_draw(values: xr.DataArray) -> Array:
    whole = values.expand_dims([dim for dim in SAMPLE if dim not in values.dims])
    return whole.transpose(*SAMPLE, ...).to_numpy()


def _changed(name: str) -> ValueError:
    return ValueError(
        f"{name} is not what it was when idata was sampled; set the model's data back, or sample "
        "again"
    )


class _Draws:
    """A model's draws, at which any of its tensors can be worked out."""

    def __init__(self, model: pm.Model, idata: Any) -> None:
        self.model, self.idata = model, idata
        self.posterior = idata if isinstance(idata, xr.Dataset) else _group(idata, "posterior")
        if not set(SAMPLE) & set(self.posterior.dims) or "sample" in self.posterior.dims:
            raise TypeError(
                "idata must be what pm.sample returned, with a posterior by chain and draw; "
                f"got {type(idata).__name__}"
            )
        self.shape = tuple(self.posterior.sizes.get(dim, 1) for dim in SAMPLE)
        if 0 in self.shape:
            raise ValueError("idata has no draws")

    def stats(self) -> dict[str, np.ndarray]:
        """Return the sampler's statistics, if they belong to these draws."""
        stats = _group(self.idata, "sample_stats").data_vars.items()
        return {
            str(name): stat.to_numpy().copy()
            for name, stat in stats
            if stat.dims == SAMPLE and stat.shape == self.shape and stat.dtype.kind in "fiub"
        }

    def fixed(self, variable: TensorVariable) -> Array:
        """Return observed values or data, which must be those that were sampled with."""
        values = np.array(
            self.model.rvs_to_values.get(variable, variable).eval(mode="FAST_COMPILE")
        )
        is_ours = self.posterior.attrs.get("inference_library") == "bgasp"
        if is_ours and (outputs := variable.owner and MarginalOutputs.of(variable)):
            # An emulator's idata has every output, and only the means of any replicates.
            means = outputs.runs.observed.summarised(values.reshape(len(values), -1))[0]
            if not np.isin(means, _group(self.idata, "observed_data").get("y", means)).all():
                raise _changed(variable.name)
            return values
        for group in ("observed_data", "constant_data"):
            then = _group(self.idata, group).get(variable.name, values)
            if np.size(then) != values.size or not np.allclose(
                np.ravel(then), values.ravel(), rtol=1e-9, atol=0, equal_nan=True
            ):
                raise _changed(variable.name)
        return values

    def _of_leaf(self, leaf: TensorVariable) -> Array:
        if leaf not in self.model.free_RVs:
            if leaf.owner and leaf not in self.model.observed_RVs:
                raise ValueError(f"the Marginal depends on {leaf}, which is not part of this model")
            return np.broadcast_to(fixed := self.fixed(leaf), self.shape + fixed.shape)
        if leaf.name not in self.posterior:
            raise ValueError(
                f"idata has no draws of {leaf.name}; pass what sampling this model returned, with "
                "all its free variables"
            )
        values = _by_chain_and_draw(self.posterior[leaf.name])
        if values.shape != self.shape + shape_of(leaf) or not np.isfinite(values).all():
            raise ValueError(
                f"each draw of {leaf.name} must be finite and have shape {shape_of(leaf)}, as in "
                f"the model; got shape {values.shape[2:]}"
            )
        return values

    def of(self, tensor: TensorVariable) -> Array:
        """Return a tensor's values, with axes for chains and draws first."""
        leaves = leaves_of([tensor])
        parts = [self._of_leaf(leaf).reshape(*self.shape, -1) for leaf in leaves]
        vectors = np.concatenate([np.empty((*self.shape, 0)), *parts], axis=2)
        traced = Traced({"value": tensor}, [], leaves)
        return np.array([[traced("value", row) for row in chain] for chain in vectors])


def _nugget(model: Model, ratios: Array) -> Any:
    """Return the description of a nugget that took these values."""
    if isinstance(model.nugget, LowerBound):
        return replace(model.nugget, estimate=bool(ratios.any()))
    if varies_noise(model):
        return model.nugget
    if np.ptp(ratios):
        return Estimate()
    return Fixed(float(ratios.flat[0]), getattr(model.nugget, "interpolate", False))


def _require_a_mean_everywhere(name: str, outputs: MarginalOutputs, values: Values) -> None:
    if mean := outputs.design.functions.mean:
        others = outputs.design.X[1:]
        try:
            works = mean("at", values["mean"][0, 0], others).shape == (len(others),)
        except (ValueError, IndexError, AssertionError):
            works = False
        if not works:
            raise ValueError(
                f"the mean of {name} is known only at the runs, so it cannot predict; give it as a "
                "function of the inputs, as in mean=lambda X: slope * X[:, 0]"
            )


def _fit(gp: GaussianProcess, values: Values, stats: dict[str, np.ndarray]) -> Fit:
    scaled = gp.parameters.to_scaled(values)
    moving = scaled[..., np.ptp(scaled, axis=(0, 1)) > 0]
    enough = moving.size and scaled.shape[1] >= _LEAST_DRAWS
    report, found = diagnose(moving, stats) if enough else ({}, {})
    median, variables = np.median(scaled, axis=(0, 1)), dict[str, Any]()
    for name, traced in gp.design.functions._asdict().items():
        variables |= traced.split(values[name]) if traced else {}
    estimate, found = gp.parameters.to_values(median), concerns.spikes(gp, median) | found
    draws = gp.parameters.to_values(scaled)
    return finished(Fit(gp, FROM_PYMC, estimate, draws, report, found, stats, variables))


def _fits(variable: TensorVariable, outputs: MarginalOutputs, draws: _Draws) -> Iterator[Fit]:
    """Yield the fit of one Marginal, or of each of its outputs if they do not share everything."""
    name, design, latent = variable.name, outputs.design, variable not in draws.model.observed_RVs
    if variable in draws.model.deterministics:
        variable = coloured_in(variable)
    values = outputs.parameters.to_values(draws.of(outputs.scaled_of(variable)))
    _require_a_mean_everywhere(name, outputs, values)
    shape = outputs.runs.observed.values.shape
    Y = (draws.of(variable) if latent else draws.fixed(variable)).reshape(-1, *shape)
    runs = outputs.runs.one_by_one()
    runs = replace(runs, observed=replace(runs.observed, values=np.median(Y, axis=0)))
    runs = runs.by_site() if outputs.runs.observed.replicates else runs
    if design.model.transform == "estimate" and not np.array_equal(runs.Y, outputs.runs.Y):
        # The scale stays where the model laid it, whatever pm.observe has put in its runs' place.
        runs = replace(runs, frame=outputs.runs.spanned)
    prior = replace(own_model(design.model), variance=outputs.has_variance, latent=latent)
    likeness: Any = "estimate" if len(design.placed) else None
    shared = shape[1] > 1 and not (prior.variance or latent)
    model = replace(
        design.model, prior=prior, ranges=None, max_range=None, shared=shared, likeness=likeness,
        nugget=_nugget(design.model, values["nugget"]),
    )  # fmt: skip
    for columns in [np.arange(shape[1])] if shared else np.arange(shape[1])[:, None]:
        gp = GaussianProcess(model, runs.select(columns), design.trend.powers, design.functions)
        if gp.exact.any():
            raise ValueError(
                f"{name} is constant, or no more than its trend, so it has no posterior"
            )
        hidden = {"latent": Y[..., columns[0]].reshape(*draws.shape, -1)} if latent else {}
        gp = gp.arranged(getattr(outputs.solver, "arrangement", None))
        yield _fit(gp.with_jitter(outputs.solver.jitter), values | hidden, draws.stats())


def _chosen(model: pm.Model, name: str | None) -> dict[TensorVariable, MarginalOutputs]:
    if not hasattr(model, "basic_RVs"):
        raise TypeError(f"model must be a pymc.Model; got {type(model).__name__}")
    found = {rv: outputs for rv in model.basic_RVs if (outputs := MarginalOutputs.of(rv))}
    inner = ((each, coloured_in(each)) for each in model.deterministics)
    found |= {each: own.owner.op.law for each, own in inner if own is not None}
    if not found:
        raise ValueError(
            "the model holds no bgasp.distributions.Marginal or Latent, so it cannot predict"
        )
    names = listing(repr(rv.name) for rv in found)
    if name is not None and not (found := {k: v for k, v in found.items() if k.name == name}):
        raise ValueError(f"name must be that of a Marginal, among {names}; got {name!r}")
    first, *others = (outputs.runs for outputs in found.values())
    if not all(_alike(first, runs) for runs in others):
        raise ValueError(f"{names} are not on the same runs; choose one with name=")
    return found


def _alike(one: Runs, other: Runs) -> bool:
    def settings(runs: Runs) -> tuple[Any, ...]:
        return runs.inputs, runs.logged, runs.observed.has_known_noise, runs.output_bounds is None

    return settings(one) == settings(other) and np.array_equal(one.X, other.X)


def _side_by_side(parts: Sequence[Runs]) -> Runs:
    gathered, parts = parts[0].observed.replicates, [part.one_by_one() for part in parts]
    first, outputs = parts[0], tuple(name for part in parts for name in part.outputs)

    def joined(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.hstack(arrays)

    values, known, bounds = (
        joined([attrgetter(name)(part) for part in parts])
        for name in ("observed.values", "observed.known", "output_bounds")
    )
    runs = replace(
        first, observed=replace(first.observed, values=values, known=known), outputs=outputs,
        flat=first.flat and len(outputs) == 1, frame=None, output_bounds=bounds,
    )  # fmt: skip
    return runs.by_site() if gathered else runs


def record_from_pymc(model: pm.Model, idata: Any, name: str | None) -> FitRecord:
    """Do the work of `bgasp.from_pymc`."""
    chosen = _chosen(model, name)
    draws, fits = _Draws(model, idata), list[Fit]()
    first = next(iter(chosen.values())).runs
    names = [output for marginal in chosen.values() for output in marginal.runs.outputs]
    names_repeat = len(set(names)) < len(names)
    with blas_threads(len(first.X)):
        for variable, marginal in chosen.items():
            # Variables of sub-models may differ only in their prefixes.
            prefix = variable.name.rpartition("::")[0] + "::" if names_repeat else ""
            observed = replace(marginal.runs.observed, labels=first.observed.labels)
            renamed = tuple(prefix + output for output in marginal.runs.outputs)
            runs = replace(marginal.runs, observed=observed, outputs=renamed)
            outputs = MarginalOutputs(marginal.design, marginal.solver, runs, marginal.flat)
            fits += _fits(variable, outputs, draws)
        ends = np.cumsum([len(fit.gp.Y) for fit in fits])
        places: list[Indices] = np.split(np.arange(ends[-1]), ends[:-1])
        groups = [Group(outputs, Member(fit)) for outputs, fit in zip(places, fits, strict=True)]
        models = tuple(dict.fromkeys(fit.gp.model for fit in fits))
        request = FitRequest(models, FROM_PYMC, Options(workers=cores()))
        record = FitRecord.of(_side_by_side([fit.gp.runs for fit in fits]), groups, request)
        return replace(record, suspects=suspects(record))
