"""The checks that join a user's gradients to their runs, and the choice of those that are used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.nearness import farthest_first
from bgasp._base.types import Array, Indices
from bgasp._data.columns import aligned, as_columns, by_position, folded, match_names
from bgasp._data.observations import Observations, WithGradients
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas
from bgasp._data.trapezoids import faults_of


def _of_one_output(table: Any, inputs: Sequence[str], index: Any, n: int) -> Array:
    """Return ``(n, d)`` derivatives. Columns that are named after inputs may be only some."""
    columns, G = as_columns("gradients", table), np.full((n, len(inputs)), np.nan)
    if columns.flat and n == 1:
        columns = columns._replace(values=columns.values.T, names=None, labels=None)
    values, names = aligned("gradients", columns, index, n), columns.names or ()
    if {*map(folded, names)} & {*map(folded, inputs)} and not columns.flat:
        G[:, match_names("X", names, inputs)] = values
    elif values.shape[1] == len(inputs):
        G[:] = values
    else:
        raise ValueError(
            f"gradients must have a column for each of {counted(len(inputs), 'input')}, or columns "
            f"that are named after some of them; got shape {table.shape}"
        )
    return G


def read_gradients(
    given: Any, inputs: Sequence[str], outputs: Sequence[str], index: Any, n: int
) -> Array:
    """Return ``(n, k, d)`` derivatives, for rows that have these labels or none."""
    shape = (n, len(outputs), len(inputs))
    if isinstance(given, Mapping) and (len(outputs) > 1 or [*given] == [*outputs]):
        G = np.full(shape, np.nan)
        for j, own in by_position(given, outputs).items():
            G[:, j] = _of_one_output(as_table("gradients", own), inputs, index, n)
        return G
    table = as_table("gradients", given)
    if table.ndim in (1, 2) and len(outputs) == 1:
        return _of_one_output(table, inputs, index, n)[:, None]
    if table.shape != shape or is_pandas(table):
        raise ValueError(
            f"gradients must have shape {shape}, for the runs, outputs and inputs, or be a dict of "
            f"tables by output; got shape {table.shape}"
        )
    return as_columns("gradients", table.reshape(n, -1)).values.reshape(shape).copy()


def with_gradients(runs: Runs, G: Array, faults: Any = None) -> Runs:
    """Return runs with ``(n, k, d)`` derivatives, whose ``faults`` are sought if not given."""
    n, k, d = G.shape
    if runs.observed.are_noisy:
        raise ValueError(
            "gradients cannot go with known noise or with replicates that differ; for noise in the "
            "values, leave noise out and average the replicates, and a nugget is estimated"
        )
    if n > limits.GRADIENT_RUNS or n * d > limits.DERIVATIVES:
        raise ValueError(
            f"{counted(n, 'run')} of {counted(d, 'input')} are past the limit for gradients, which "
            f"is {limits.GRADIENT_RUNS:,} runs and {limits.DERIVATIVES:,} runs times inputs; fit "
            "fewer runs, or leave gradients out"
        )
    G = np.where(np.isnan(runs.Y)[..., None], np.nan, G)
    G[..., [*runs.categories, *runs.constant_inputs]] = np.nan
    for i, _, j in np.argwhere(np.isinf(G))[:1]:
        raise ValueError(
            f"the derivative in {runs.inputs[j]} is infinite in run {runs.labels[i]}; put NaN for "
            "one that is missing"
        )
    if np.isnan(G).all():
        return runs
    if faults is None:
        faults = [faults_of(runs, runs.Y[:, j], G[:, j]) for j in range(k)]
    observed = WithGradients(runs.Y, runs.labels, given=G, faults=np.array(faults, object))
    return replace(runs, observed=observed)


def as_given(observed: Observations) -> tuple[Array, Any] | tuple[None, None]:
    """Return the other arguments of `with_gradients`, if it made these observations."""
    if isinstance(observed, WithGradients):
        return observed.given, observed.faults.tolist()
    return None, None


def used_derivatives(runs: Runs) -> tuple[Indices, Indices]:
    """Return the inputs and sites of those derivatives of one output that a process takes.

    If there is no room for all, each input has a number in proportion to the root of its typical
    derivative, at runs that lie far apart.
    """
    known = np.isfinite(G := runs.observed.gradients[:, 0])
    if (count := runs.observed.derivative_count) < known.sum():
        order = farthest_first(runs.shape.gaps.placed(runs.X), 0.0, len(G), np.zeros(1, int))
        order = np.r_[order, np.setdiff1d(range(len(G)), order)]
        sizes = np.nansum(np.abs(G), axis=0) / known.sum(axis=0).clip(1) * runs.X.std(axis=0)
        ranks = known[order].cumsum(axis=0)[np.argsort(order)]
        priority = np.where(known, np.sqrt(sizes) / ranks.clip(1), -1.0)
        known.flat[np.argsort(-priority, axis=None, kind="stable")[count:]] = False
    inputs, sites = np.nonzero(known.T)
    return inputs, sites


def warnings_of_gradients(runs: Runs) -> list[str]:
    """Return words about the derivatives that disagree with their outputs."""
    found = []
    for name, faults in zip(runs.outputs, as_given(runs.observed)[1] or (), strict=False):
        by_fault: dict[str, list[str]] = {}
        for which, fault in zip(runs.inputs, faults, strict=True):
            by_fault.setdefault(fault, []).append(which)
        if words := [f"those in {listing(v, 20)} {k}" for k, v in by_fault.items() if k]:
            found.append(
                f"some derivatives of {name} disagree with its values: {'; '.join(words)}. They "
                "are not used; check the order, signs and units of the columns of gradients"
            )
    return found[:3]
