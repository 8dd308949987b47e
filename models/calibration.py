"""Calibration of a simulator's inputs against observations, after Kennedy and O'Hagan (2001).

An observation is the simulator at known x and unknown inputs, plus a smooth discrepancy, plus
noise. The emulator stands in for the simulator, and its own errors join the covariance.

`bgasp.calibrate` fits such a model in one call. This is the version to copy and change.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm

import bgasp

BOUNDS = {"x": (0.0, 1.0), "rate": (0.5, 3.0), "height": (1.0, 2.0)}
NOISE_SD = 0.03
x = np.linspace(0.05, 0.95, 8)

simulator = bgasp.simulators.Simulator(
    lambda x, rate, height: height * np.exp(-rate * x) + 0.3 * np.sin(2 * rate * x), BOUNDS
)
design = bgasp.designs.maximin(25, BOUNDS, seed=1)
emulator = bgasp.fit(design, simulator(design))


def best_match(observed: np.ndarray) -> dict[str, float]:
    """Find where to start. From just anywhere, a chain can settle on a poor local match."""
    tried = bgasp.designs.sobol(256, {name: BOUNDS[name] for name in ("rate", "height")}, seed=0)
    misfits = [
        emulator.implausibility(tried.assign(x=at), value, NOISE_SD**2) ** 2
        for at, value in zip(x, observed, strict=True)
    ]
    return tried.iloc[np.argmin(np.sum(misfits, axis=0))].to_dict()


def calibration(observed: np.ndarray, discrepancy_sd: float = 0.0) -> pm.Model:
    start = best_match(observed)
    with pm.Model() as model:
        rate = pm.Uniform("rate", *BOUNDS["rate"], initval=start["rate"])
        height = pm.Uniform("height", *BOUNDS["height"], initval=start["height"])
        mean, covariance = emulator.symbolic({"x": x, "rate": rate, "height": height}, joint=True)
        discrepancy = discrepancy_sd**2 * pm.gp.cov.Matern52(1, ls=0.3)(x[:, None])
        noise = NOISE_SD**2 * np.eye(len(x))
        pm.MvNormal("observed", mean, covariance + discrepancy + noise, observed=observed)
    return model


if __name__ == "__main__":
    truth = simulator({"x": x, "rate": 1.7, "height": 1.4}) + 0.03 * np.cos(5 * x)
    model = calibration(np.random.default_rng(1).normal(truth, NOISE_SD), discrepancy_sd=0.03)
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with model:
        idata = pm.sample(draws, tune=draws, chains=2, cores=1, init="adapt_diag", random_seed=1)
    print(az.summary(idata))
