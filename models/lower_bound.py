"""A nugget no smaller than the lower bound of Ranjan, Haynes and Karsten (2011)."""

import sys

import arviz as az
import numpy as np
import pymc as pm
from scipy.stats import qmc

from bgasp import distributions, simulators

X = simulators.goldstein_price.from_unit(qmc.LatinHypercube(2, rng=1).random(60))
y = simulators.goldstein_price(X)
coords = {"input": X.columns}

with pm.Model(coords=coords) as model:
    ranges = pm.LogNormal("ranges", np.log(0.5), 1, dims="input")
    # The nugget is δ_lb + (1 - δ_lb) * excess, with δ_lb worked out anew at each draw.
    excess = pm.LogNormal("excess", np.log(1e-9), 3)
    distributions.Marginal(
        "y", X, ranges=ranges, kernel="gaussian", nugget=excess, lower_bound=25, observed=y
    )

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata, var_names=["ranges", "excess"]))
