"""Nagy (2008), chapter 2 and Appendix B: the coverage of prediction intervals."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bgasp
from bgasp import diagnostics, studies

sys.path.insert(0, str(Path(__file__).parents[1]))
from nagy import MODEL, SERIES, of_series, process
from study import (
    Study,
    median_and_spread,
    panels,
    with_error,
)

WAYS = {
    "plug-in": studies.Candidate(MODEL, "mle", intervals="normal"),
    "FBI": studies.Candidate(MODEL, "laplace", intervals="normal"),
}
MCMC = studies.Candidate(MODEL, "metropolis", intervals="normal", chains=1, draws=800, tune=100)
# For (d, n, θ): the printed plug-in, FBI and MCMC coverage at 95%, and our replicates.
GRID = {
    (2, 10, 2): ((76, 87, 92), 400, 100),
    (2, 10, 20): ((65, 82, 91), 400, 100),
    (5, 25, 2): ((73, 91, 90), 1000, 200),
    (10, 100, 0.2): ((90, 94, 94), 1000, 50),
}


def at_95(result: xr.Dataset, name: str) -> str:
    row = studies.summary(result).loc[name]
    failed = f", {row['failed']:.0f} failed" if row["failed"] else ""
    return with_error(100 * row["exact_coverage"], 100 * row["exact_coverage_se"]) + failed


def best_power(per_input: int, d: int, seed: int) -> Iterator[dict]:
    runs = of_series(per_input, d).draw(np.random.default_rng([per_input, d, seed]))
    power = diagnostics.kass_slate(bgasp.fit(runs.X, runs.y, MODEL, method="mle")).best_power
    yield {"runs per input": per_input, "d": d, "best λ": power}


def series(study: Study) -> None:
    dimensions, table = study.size((1, 4, 7, 10), (1, 4)), []
    powers = study.rows(best_power, SERIES, dimensions, range(study.size(100, 3)))
    figure, axes = panels(2, len(dimensions), sharex=True, sharey=True)
    for ax, ((per_input, d), own) in zip(
        axes, powers.groupby(["runs per input", "d"], sort=False), strict=True
    ):
        truth, replicates = of_series(per_input, d), study.size(200, 4)
        result = studies.coverage(WAYS, truth, replicates, workers=study.workers)
        for name in WAYS:
            ax.plot(result["level"], result["exact_coverage"].sel(candidate=name), label=name)
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.6)
        ax.set_title(f"d = {d}, n = {per_input * d}")
        found = {name: at_95(result, name) for name in WAYS}
        table += [{"d": d, "n": per_input * d, **found, "best λ": median_and_spread(own["best λ"])}]
    axes[0].legend()
    figure.supxlabel("Nominal coverage")
    figure.supylabel("Actual coverage")
    study.figure("series", figure)
    study.table("series", pd.DataFrame(table))


def appendix_b(study: Study) -> None:
    table = []
    for (d, n, theta), (printed, many, few) in list(GRID.items())[: study.size(None, 1)]:
        truth, counts = process(d, n, theta, points=10), study.size((many, few), (4, 2))
        fast, slow = (
            studies.coverage(ways, truth, count, workers=study.workers)
            for ways, count in zip((WAYS, {"MCMC": MCMC}), counts, strict=True)
        )
        for result, name, paper in zip((fast, fast, slow), (*WAYS, "MCMC"), printed, strict=True):
            found = {"replicates": result.sizes["replicate"], "bgasp": at_95(result, name)}
            table.append(
                {"d": d, "n": n, "θ": float(theta), "method": name, "paper": paper, **found}
            )
    study.table("appendix_b", pd.DataFrame(table))


def main() -> None:
    study = Study(__file__, __doc__, takes_runs=True)
    if study.flags.runs:
        truth = studies.FromTable(*study.runs(), study.flags.fit)
        result = studies.coverage(WAYS, truth, study.size(100, 4), workers=study.workers)
        study.table("splits", studies.summary(result))
        study.figure("splits", bgasp.plots.coverage(result))
    else:
        series(study)
        appendix_b(study)


if __name__ == "__main__":
    main()
