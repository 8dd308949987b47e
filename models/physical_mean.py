"""A physical law as the mean, and a process with a proper prior for what the law leaves out."""

import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bgasp


def simulator(runs: pd.DataFrame) -> pd.Series:
    """Return a reaction's rate, which follows Arrhenius's law only roughly."""
    law = 4 * np.exp(-3000 * (1 / runs["kelvin"] - 1 / 350))
    return law + 0.2 * np.sin(3 * runs["stirring"]) * runs["kelvin"] / 350


def arrhenius(X: TensorVariable) -> TensorVariable:
    rate, activation = pm.LogNormal("rate", 1, 1), pm.Normal("activation", 2500, 1000)
    return rate * pm.math.exp(-activation * (1 / X[:, 0] - 1 / 350))


X = bgasp.designs.maximin(14, {"kelvin": (300, 380), "stirring": (0, 1)}, seed=1)
# The law carries the prediction past the hottest run.
new = pd.DataFrame({"kelvin": [340, 390, 400], "stirring": [0.2, 0.5, 0.8]})

with pm.Model(coords={"input": X.columns}) as model:
    ranges = pm.LogNormal("ranges", np.log([100, 1]), 0.5, dims="input")
    sd = pm.LogNormal("sd", np.log(0.2), 0.7)
    bgasp.distributions.Marginal(
        "y", X, ranges=ranges, mean=arrhenius, variance=sd**2, observed=simulator(X)
    )

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(
        draws, tune=draws, chains=2, cores=1, init="adapt_diag", model=model, random_seed=1
    )
    print(az.summary(idata))
    prediction = bgasp.from_pymc(model, idata).predict(new).to_frame()
    print(prediction := prediction.assign(truth=simulator(new)))
