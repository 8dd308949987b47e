"""Where the Laplace approximation fails simulation-based calibration."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bgasp import GaSP, designs, plots, priors, studies

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study

CASES = {
    "1 input, 20 runs": (GaSP(), 1, 20),
    "2 inputs, 10 runs": (GaSP(), 2, 10),
    "2 inputs, 40 runs": (GaSP(), 2, 40),
    "2 inputs, 20 runs, nugget": (GaSP(nugget="estimate"), 2, 20),
    "correlated, 1 input, 20 runs": (GaSP(prior=priors.JointlyRobust(a=3, b=20)), 1, 20),
    "correlated, 2 inputs, 6 runs": (GaSP(prior=priors.JointlyRobust(a=3, b=2)), 2, 6),
}
METHODS = {"Laplace": ("laplace", {}), "NUTS": ("nuts", {"chains": 1, "draws": 600, "tune": 200})}
PICTURED = "2 inputs, 20 runs, nugget"

if __name__ == "__main__":
    study, rows = Study(__file__, __doc__), []
    for case in study.size(CASES, [PICTURED]):
        model, inputs, runs = CASES[case]
        X = designs.maximin(runs, [(0, 1)] * inputs, seed=0)
        for name, (method, options) in METHODS.items():
            result = studies.sbc(
                model, X, method, study.size(400, 3), workers=study.workers, **options
            )
            worst = result.isel(quantity=np.argmin(result["p_value"].to_numpy()))
            rows.append(
                {
                    "case": case,
                    "method": name,
                    "passed": "yes" if result["passed"] else "no",
                    "worst quantity": worst["quantity"].item(),
                    "its p-value": worst["p_value"].item(),
                    "truth below 5%": float((worst["rank"] < 5).mean()),
                    "truth above 95%": float((worst["rank"] > 94).mean()),
                    "failed": int(result["failed"]),
                }
            )
            if case == PICTURED:
                study.figure(method, plots.ranks(result))
    study.table("ranks", pd.DataFrame(rows))
