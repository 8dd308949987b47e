"""The reference prior of Berger, De Oliveira and Sansó (2001), with a linear trend."""

import sys

import arviz as az
import pymc as pm
from scipy.stats import qmc

from bgasp import distributions, simulators

X = simulators.currin.from_unit(qmc.LatinHypercube(2, rng=1).random(25))
y = simulators.currin(X)
coords = {"input": X.columns}

with pm.Model(coords=coords) as model:
    # The prior depends on the process, so both get the same trend.
    log_beta = distributions.Reference("log_beta", X, trend="linear", dims="input")
    ranges = pm.Deterministic("ranges", pm.math.exp(-log_beta), dims="input")
    distributions.Marginal("y", X, ranges=ranges, trend="linear", observed=y)

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata, var_names=["ranges"]))
