"""Related outputs, whose log ranges are drawn from one distribution for each input."""

import sys

import arviz as az
import numpy as np
import pymc as pm
from scipy.stats import qmc

from bgasp import distributions, from_pymc, simulators

X = simulators.currin.from_unit(qmc.LatinHypercube(2, rng=1).random(20))
outputs = {f"at_{time}": simulators.currin(X * [1, time]) for time in (0.5, 1.0, 2.0)}
coords = {"input": X.columns, "output": list(outputs)}

with pm.Model(coords=coords) as model:
    centre = pm.Normal("centre", np.log(0.5), 1.5, dims="input")
    spread = pm.HalfNormal("spread", 0.5)
    offsets = pm.Normal("offsets", dims=("output", "input"))
    log_ranges = centre + spread * offsets
    ranges = pm.Deterministic("ranges", pm.math.exp(log_ranges), dims=("output", "input"))
    for k, (name, y) in enumerate(outputs.items()):
        distributions.Marginal(name, X, ranges=ranges[k], observed=y)

if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    idata = pm.sample(draws, tune=draws, chains=2, cores=1, model=model, random_seed=1)
    print(az.summary(idata, var_names=["ranges", "spread"]))
    new = simulators.currin.from_unit([[0.3, 0.4], [0.7, 0.8]])
    prediction = from_pymc(model, idata)["at_1.0"].predict(new).to_frame()
    print(prediction := prediction.assign(truth=simulators.currin(new)))
