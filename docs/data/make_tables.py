"""Write the demo's tables: the borehole function on two random Latin hypercubes."""

from pathlib import Path

from scipy.stats import qmc

from bgasp.simulators import borehole

for name, runs, seed in (("runs", 40, 1), ("held_out", 200, 2)):
    X = borehole.from_unit(qmc.LatinHypercube(8, rng=seed).random(runs))
    X = X.map(lambda value: float(f"{value:.5g}"))
    path = Path(__file__).with_name(f"borehole_{name}.csv")
    X.assign(flow=borehole(X)).to_csv(path, index=False, float_format="%.9g")
