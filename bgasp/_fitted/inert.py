"""Inputs that have almost no effect (Gu, Palomo and Berger 2019, section 2.4)."""

import numpy as np
import pandas as pd

from bgasp._base.arguments import positive
from bgasp._base.types import Array
from bgasp._data.tables import stacked_by_output
from bgasp._fitted.record import FitRecord
from bgasp._inference.result import Fit
from bgasp._predictive.joined import Group


def has_a_range_for_each_input(fit: Fit) -> bool:
    """Say whether a fit can tell which inputs are inert."""
    return not (fit.gp.input_scale.isotropic or callable(fit.gp.model.kernel))


def normalised(fit: Fit, scaled: Array) -> Array:
    """Return the normalised inverse ranges ``d Cₗ βₗ / Σ Cᵢ βᵢ``, for rows of scaled parameters."""
    gp = fit.gp
    values = np.zeros((len(scaled), len(gp.runs.inputs)))
    if not gp.exact.all():
        weighted = gp.sensitivities(scaled) * gp.prior.lengths()
        values[:, gp.input_scale.varying] = weighted / weighted.sum(axis=1, keepdims=True)
        values *= len(gp.runs.inputs) - len(gp.runs.constant_inputs)
    return values


def _table(group: Group, threshold: float) -> pd.DataFrame:
    members = [(m.fit, m.weight) for m in group.members if has_a_range_for_each_input(m.fit)]
    if not members:
        raise ValueError(
            "an isotropic model has one range and a kernel function none, so they cannot tell "
            "which inputs are inert; use bgasp.sensitivity.sobol"
        )
    estimates, shares = [], []
    for fit, _ in members:
        estimates.append(normalised(fit, fit.scaled_estimate[None])[0])
        shares.append((normalised(fit, np.concatenate(fit.scaled_draws)) < threshold).mean(axis=0))
    weights = [weight for _, weight in members]
    estimate = np.average(estimates, axis=0, weights=weights)
    columns = {
        "normalised_inverse_range": estimate,
        "inert": estimate < threshold,
        "probability_inert": np.average(shares, axis=0, weights=weights),
    }
    return pd.DataFrame(columns, pd.Index(members[0][0].gp.design.inputs, name="input"))


def inert_table(record: FitRecord, threshold: float) -> pd.DataFrame:
    """Return the table that `Emulator.inert_inputs` describes."""
    runs, groups, threshold = record.runs, record.groups, positive("threshold", threshold)
    if record.has_links:
        raise ValueError(
            "an input may act through the coarser runs alone, which no range shows; use "
            "bgasp.sensitivity.sobol"
        )
    tables: dict[int, pd.DataFrame] = {}
    for group in groups:
        tables |= dict.fromkeys(group.outputs, _table(group, threshold))
    table = stacked_by_output([tables[j] for j in sorted(tables)], runs.outputs, runs.flat)
    uncertain = any(len(g.members) > 1 or g.heaviest.fit.draws is not None for g in groups)
    return table if uncertain else table.drop(columns="probability_inert")
