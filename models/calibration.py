"""Calibration of a simulator's inputs against observations, after Kennedy and O'Hagan (2001).

An observation is the simulator at known x and unknown inputs, plus a smooth discrepancy, plus
noise. `Emulated` puts the emulator in the simulator's place, with its own errors.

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


def calibration(observed: np.ndarray, discrepancy_sd: float = 0.0) -> pm.Model:
    with pm.Model() as model:
        unknown = {name: pm.Uniform(name, *BOUNDS[name]) for name in ("rate", "height")}
        discrepancy = discrepancy_sd**2 * pm.gp.cov.Matern52(1, ls=0.3)(x[:, None])
        bgasp.distributions.Emulated(
            "observed", emulator, {"x": x, **unknown}, noise_sd=NOISE_SD,
            noise_covariance=discrepancy, observed=observed,
        )  # fmt: skip
    return model


if __name__ == "__main__":
    truth = simulator({"x": x, "rate": 1.7, "height": 1.4}) + 0.03 * np.cos(5 * x)
    model = calibration(np.random.default_rng(1).normal(truth, NOISE_SD), discrepancy_sd=0.03)
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata))
    print(az.loo(bgasp.distributions.Emulated.leave_one_out(idata, model)))
