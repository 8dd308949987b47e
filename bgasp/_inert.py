"""Inputs that have almost no effect (Gu, Palomo and Berger 2019, section 2.4)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bgasp._arguments import positive
from bgasp._inference.result import Fit
from bgasp._mixture import Mixture
from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import NUGGET
from bgasp._runs import Runs


def _normalised(fit: Fit, parameters: Array) -> Array:
    """Return a row of normalised inverse ranges for each row of parameters."""
    problem, space = fit.problem, fit.problem.space
    values = np.zeros((len(parameters), len(space.inputs)))
    if not problem.exact.all():
        weighted = problem.to_points(parameters)[:, :NUGGET] * problem.layout.lengths()
        values[:, space.varying] = weighted / weighted.mean(axis=1, keepdims=True)
    return values


def _table(mixture: Mixture, threshold: float) -> pd.DataFrame:
    members = [
        (fit, weight)
        for fit, weight in zip(mixture.fits, mixture.weights, strict=True)
        if not fit.problem.space.isotropic
    ]
    if not members:
        raise ValueError(
            "an isotropic model has one range, so it cannot tell which inputs are inert"
        )
    estimates, shares = [], []
    for fit, _ in members:
        estimates.append(_normalised(fit, fit.estimate[None])[0])
        draws = fit.estimate if fit.draws is None else fit.draws
        shares.append(
            (_normalised(fit, draws.reshape(-1, len(fit.estimate))) < threshold).mean(axis=0)
        )
    weights = [weight for _, weight in members]
    estimate = np.average(estimates, axis=0, weights=weights)
    columns = {
        "normalised_inverse_range": estimate,
        "inert": estimate < threshold,
        "probability_inert": np.average(shares, axis=0, weights=weights),
    }
    return pd.DataFrame(columns, pd.Index(members[0][0].problem.space.inputs, name="input"))


def inert_table(runs: Runs, mixtures: Sequence[Mixture], threshold: float) -> pd.DataFrame:
    """Return the table that `Emulator.inert_inputs` describes."""
    threshold = positive("threshold", threshold)
    tables: dict[int, pd.DataFrame] = {}
    for mixture in mixtures:
        tables |= dict.fromkeys(mixture.outputs, _table(mixture, threshold))
    ordered = {name: tables[j] for j, name in enumerate(runs.outputs)}
    table = tables[0] if runs.flat else pd.concat(ordered, names=["output"])
    uncertain = any(len(each.fits) > 1 or each.fits[0].draws is not None for each in mixtures)
    return table if uncertain else table.drop(columns="probability_inert")
