"""Whether sampling the whole posterior pays."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bgasp import Automatic, GaSP, plots, simulators, studies

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parent))
from other_methods import penalised_complexity, pm_gp, scikit_learn
from study import Study, with_error

PRIORS: dict[str, Any] = {
    "jointly robust": "jointly_robust",
    "reference": "reference",
    "log-uniform": "log_uniform",
    "PC": penalised_complexity,
}
SOURCES = {
    "Process in 2 inputs": (partial(studies.FromProcess, GaSP(ranges=0.5), inputs=2), 12),
    "Process in 5 inputs": (partial(studies.FromProcess, GaSP(ranges=1.2), inputs=5), 25),
    "Currin": (partial(studies.FromSimulator, simulators.currin), 12),
    "Friedman": (partial(studies.FromSimulator, simulators.friedman), 25),
}
TRUTHS = {
    f"{name}, {runs} runs": make(runs, points=50)
    for name, (make, few) in SOURCES.items()
    for runs in (few, 2 * few)
}
BASELINE = "jointly robust, mode"
RATIOS = {"length": "length", "rmse": "RMSE", "interval_score": "interval score"}


def candidates(draws: int) -> dict[str, Any]:
    methods: dict[str, Any] = {
        "mode": {"method": "map"},
        "Laplace": {"draws": draws},
        "refined": {"draws": draws, "refine": "hmc"},
        "NUTS": {"method": "nuts", "chains": 2, "draws": 2 * draws, "tune": draws},
    }
    ours = {
        f"{name}, {method}": studies.Candidate(GaSP(prior=prior), **settings)
        for name, prior in PRIORS.items()
        for method, settings in methods.items()
    }
    return ours | {"Automatic()": Automatic(), "pm.gp": pm_gp, "scikit-learn": scikit_learn}


def pooled(fits: pd.DataFrame) -> pd.Series:
    """Average over the scenarios within each replicate, since they share its random numbers."""
    means = fits.groupby("replicate").mean(numeric_only=True)
    mean, error = means.mean(), means.sem()
    found: dict[str, Any] = {
        label: with_error(mean[name], error[name])
        for name, label in (("coverage", "coverage"), ("simultaneous_coverage", "simultaneous"))
    }
    for name, label in RATIOS.items():
        found[label] = with_error(np.exp(mean[name]), np.exp(mean[name]) * error[name])
    found["time"] = np.exp(fits.groupby("scenario")["seconds"].median().mean())
    failed = fits["failure"] != ""
    counts = {"unconverged": (~fits["converged"] & ~failed).sum(), "failed": failed.sum()}
    return pd.Series(found | counts)


def main() -> None:
    study = Study(__file__, __doc__, resumes=True)
    truths = {name: TRUTHS[name] for name in list(TRUTHS)[:: study.size(1, 4)]}
    result = studies.coverage(
        candidates(study.size(250, 10)), truths, study.size(20, 2), workers=study.workers,
        checkpoint=study.flags.checkpoint, timed=True,
    )  # fmt: skip

    fits = studies.table(result).set_index(["scenario", "replicate"])
    logs = np.log(fits[[*RATIOS, "seconds"]])
    baseline = logs[fits["candidate"] == BASELINE].reindex(logs.index)
    fits[logs.columns] = logs.to_numpy() - baseline.to_numpy()
    is_process = fits.reset_index()["scenario"].str.startswith("Process").to_numpy()
    for name, own in (("processes", fits[is_process]), ("simulators", fits[~is_process])):
        study.table(name, own.groupby("candidate", sort=False).apply(pooled, include_groups=False))

    study.figure("coverage", plots.coverage(result))
    study.figure("differences", plots.differences(result, versus=BASELINE, ratio=True))


if __name__ == "__main__":
    main()
