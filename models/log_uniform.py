"""The model of Nagy (2008): zero mean, Gaussian kernel, uniform prior on the log ranges."""

import sys

import arviz as az
import pymc as pm
from scipy.stats import qmc

from bgasp import distributions, simulators

X = simulators.currin.from_unit(qmc.LatinHypercube(2, rng=1).random(25))
y = simulators.currin(X)
coords = {"input": X.columns}

with pm.Model(coords=coords) as model:
    log_ranges = distributions.LogUniform("log_ranges", X, bounds=(0.01, 10), dims="input")
    ranges = pm.Deterministic("ranges", pm.math.exp(log_ranges), dims="input")
    distributions.Marginal("y", X, ranges=ranges, kernel="gaussian", trend="zero", observed=y)

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata, var_names=["ranges"]))
