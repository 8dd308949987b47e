"""The jointly robust prior of Gu, Palomo and Berger (2019), on noisy runs."""

import sys

import arviz as az
import numpy as np
import pymc as pm
from scipy.stats import qmc

from bgasp import distributions, simulators

X = simulators.currin.from_unit(qmc.LatinHypercube(2, rng=1).random(25))
y = simulators.currin(X) + np.random.default_rng(1).normal(0, 0.2, len(X))
coords = {"input": X.columns}

with pm.Model(coords=coords) as model:
    # One inverse range for each input, and then the nugget.
    prior = distributions.JointlyRobust("prior", X, nugget="estimate")
    ranges = pm.Deterministic("ranges", 1 / prior[:-1], dims="input")
    nugget = pm.Deterministic("nugget", prior[-1])
    distributions.Marginal("y", X, ranges=ranges, nugget=nugget, observed=y)

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata, var_names=["ranges", "nugget"]))
