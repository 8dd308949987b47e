"""Whether sampling the whole posterior pays."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bgasp import GaSP, simulators, studies

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, panels, with_error

PRIORS = ("jointly_robust", "reference", "log_uniform")
TRUTHS = {
    "Matérn 5/2 process, 2 inputs, 15 runs": studies.FromProcess(GaSP(ranges=0.5), 15, 2),
    "Matérn 5/2 process, 5 inputs, 30 runs": studies.FromProcess(GaSP(ranges=1.2), 30, 5),
    "Currin, 20 runs": studies.FromSimulator(simulators.currin, 20),
    "Friedman, 30 runs": studies.FromSimulator(simulators.friedman, 30),
    "Borehole, 30 runs": studies.FromSimulator(simulators.borehole, 30),
}
BASELINE = "jointly_robust, mode"


def candidates(draws: int) -> dict[str, studies.Candidate]:
    methods = {
        "mode": {"method": "map"},
        "Laplace": {"draws": 2 * draws},
        "NUTS": {"method": "nuts", "chains": 2, "draws": draws, "tune": draws},
    }
    found = {
        f"{prior}, {name}": studies.Candidate(GaSP(prior=prior), **settings)
        for prior in PRIORS
        for name, settings in methods.items()
    }
    return found | {"automatic": studies.Candidate()}


def figures(result: xr.Dataset) -> pd.DataFrame:
    """Return the coverage, and geometric means of paired ratios to the baseline."""
    at, table = result.sel(level=0.95), studies.summary(result)
    found = table[["coverage", "coverage_se", "failed"]].copy()
    for name in ("length", "rmse", "interval_score"):
        logs = np.log(at[f"replicate_{name}"] / at[f"replicate_{name}"].sel(candidate=BASELINE))
        found[name] = logs.mean("replicate").to_series()
        found[f"{name}_se"] = logs.to_pandas().sem(axis=1)
    seconds = at["seconds"].median("replicate").to_series()
    return found.assign(
        time=np.log(seconds / seconds[BASELINE]), r_hat=at["r_hat"].to_pandas().median(axis=1)
    )


def pooled(cells: pd.DataFrame) -> pd.Series:
    mean, error = cells.mean(), (cells**2).sum() ** 0.5 / len(cells)
    found = {"coverage": with_error(mean["coverage"], error["coverage_se"])}
    for name, label in (
        ("length", "length"),
        ("rmse", "RMSE"),
        ("interval_score", "interval score"),
    ):
        found[label] = with_error(np.exp(mean[name]), np.exp(mean[name]) * error[f"{name}_se"])
    rest = {"time": np.exp(mean["time"]), "R-hat": mean["r_hat"], "failed": cells["failed"].sum()}
    return pd.Series(found | rest)


def main() -> None:
    study = Study(__file__, __doc__)
    ways, tables = candidates(study.size(150, 15)), {}
    for name in list(TRUTHS)[: study.size(None, 3) : study.size(1, 2)]:
        replicates = study.size(30, 2)
        result = studies.coverage(ways, TRUTHS[name], replicates, workers=study.workers, timed=True)
        tables[name] = figures(result)
    cells = pd.concat(tables, names=["truth"])
    is_process = cells.index.get_level_values("truth").str.contains("process")
    for name, own in (("processes", cells[is_process]), ("simulators", cells[~is_process])):
        study.table(name, own.groupby("candidate", sort=False).apply(pooled))

    figure, axes = panels(1, len(tables), sharex=True, sharey=True)
    figure.set_size_inches(2.1 * len(tables) + 2, 3.8)
    for ax, (name, own) in zip(axes, tables.items(), strict=True):
        ax.errorbar(own["coverage"], own.index, xerr=2 * own["coverage_se"], fmt="o", markersize=4)
        ax.axvline(0.95, color="grey", linewidth=0.6)
        ax.set_title(name.replace(", ", "\n", 1), fontsize=10)
    axes[0].invert_yaxis()
    figure.supxlabel("Coverage of 95% intervals, with two Monte Carlo errors")
    study.figure("coverage", figure)


if __name__ == "__main__":
    main()
