"""A covariance of pm.gp.cov in place of our kernels: a cycle of unknown period that drifts."""

import sys

import arviz as az
import numpy as np
import pymc as pm
from scipy.stats import qmc

import bgasp


def simulator(t: np.ndarray) -> np.ndarray:
    return np.exp(np.sin(2 * np.pi * t / 1.7)) * (1 + 0.02 * t)


t = 6 * qmc.LatinHypercube(1, rng=1).random(24)[:, 0]
new = np.array([6.5, 7.0, 7.5])

with pm.Model() as model:
    # A period's posterior has many modes, so the prior must say roughly where it is.
    period = pm.LogNormal("period", np.log(1.7), 0.05)
    cycle = pm.gp.cov.Periodic(1, period=period, ls=pm.LogNormal("shape", 0, 0.5))
    drift = pm.gp.cov.Matern32(1, ls=pm.LogNormal("memory", np.log(30), 1))
    bgasp.distributions.Marginal("y", t, kernel=cycle * drift, observed=simulator(t))

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(
        draws, tune=draws, chains=2, cores=1, init="adapt_diag", model=model, random_seed=1
    )
    print(az.summary(idata))
    prediction = bgasp.from_pymc(model, idata).predict(new).to_frame()
    print(prediction := prediction.assign(truth=simulator(new)))
