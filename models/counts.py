"""Runs that are counts, over a latent process for the log of their rate.

For runs with outliers, replace the Poisson by ``pm.StudentT("y", 4, mu=latent, sigma=...)``.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm

import bgasp


def log_rate(x: np.ndarray) -> np.ndarray:
    return 3.5 + np.sin(7 * x) + x


x, new = np.linspace(0, 1, 14), np.array([0.2, 0.5, 0.8])
counts = np.random.default_rng(1).poisson(np.exp(log_rate(x)))

with pm.Model() as model:
    latent = bgasp.distributions.Latent(
        "log_rate",
        x,
        ranges=pm.LogNormal("range", np.log(0.3), 0.4),
        mean=pm.Normal("level", 3, 2),
        variance=pm.LogNormal("sd", 0, 0.5) ** 2,
    )
    pm.Poisson("counts", pm.math.exp(latent), observed=counts)

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(
        draws, tune=draws, chains=2, cores=1, init="adapt_diag", model=model, random_seed=1
    )
    print(az.summary(idata, var_names=["range", "level", "sd"]))
    emulator = bgasp.from_pymc(model, idata)
    new_counts = np.random.default_rng(2).poisson(np.exp(emulator.simulate(new, 4000)))
    print("90% intervals for new counts:", np.quantile(new_counts, [0.05, 0.95], axis=0).T)
    print(prediction := emulator.predict(new).to_frame().assign(truth=log_rate(new)))
