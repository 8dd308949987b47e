"""Ranjan, Haynes and Karsten (2011): the lower bound on the nugget, and iteration."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import bgasp
from bgasp import GaSP, designs, diagnostics, nuggets

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, median_and_spread, on_cube, panels

NUGGETS = {
    "δ ≥ 1e-5": nuggets.Estimate((1e-5, 1)),
    "δ ≥ 1e-10": nuggets.Estimate((1e-10, 1)),
    "δ_lb": nuggets.LowerBound(),
}
PRINTED = pd.read_csv(Path(__file__).with_name("printed.csv"))


def design(n: int, d: int, seed: int) -> np.ndarray:
    """Return the best of five random Latin hypercubes, as MATLAB's lhsdesign does."""
    rng = np.random.default_rng([n, d, seed])
    tried = (qmc.LatinHypercube(d, rng=rng).random(n) for _ in range(5))
    return max(tried, key=lambda X: pdist(X).min())


def condition(n: int, d: int, seed: int) -> Iterator[dict]:
    theta = np.random.default_rng([seed, n, d]).exponential(size=d)
    found = diagnostics.conditioning(
        design(n, d, seed), GaSP(kernel="gaussian", ranges=theta**-0.5)
    )
    yield {"n": n, "d": d, "log": min(found.log_condition, 40), "bound": found.lower_bound > 0}


def compare(X: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> Iterator[dict]:
    for name, nugget in NUGGETS.items():
        fit = bgasp.fit(X, y, GaSP(kernel="gaussian", nugget=nugget), method="mle")
        xi = diagnostics.xi_measures(fit, [1, 5, 20] if name == "δ_lb" else 1, new, truth)
        for M, row in xi.iterrows():
            error = fit.validate(new, truth).rmse if M == 1 else np.nan
            yield {"nugget": name, "M": M, **row.drop("improvement"), "RMSE": error}


def replicate(case: tuple[str, int], points: int, seed: int) -> Iterator[dict]:
    (f, d), n = on_cube(case[0]), case[1]
    X, new = design(n, d, seed), designs.latin_hypercube(points, d, seed)
    for row in compare(X, f(X), new, f(new)):
        yield {"function": case[0], "runs": n, **row}


def tidal_protocol(study: Study) -> None:
    """Fit a maximin subset of a table of runs, and predict the rest."""
    X, y = study.runs()
    chosen = X.index.isin(designs.maximin_subset(X, study.flags.fit or len(X) // 5, seed=0))
    study.table("subset", study.rows(compare, [X[chosen]], [y[chosen]], [X[~chosen]], [y[~chosen]]))


def main() -> None:
    study = Study(__file__, __doc__, takes_runs=True)
    if study.flags.runs:
        tidal_protocol(study)
        return
    sizes = study.size([5, 10, 20, 35, 50, 75, 100, 150, 200], [5, 50])
    cells = study.rows(condition, sizes, range(1, 9), range(study.size(60, 2))).groupby(["d", "n"])
    figure, axes = panels(1, 2, sharey=True)
    titles = {"bound": "Share that needs a nugget", "log": "Mean log condition number"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        grid = cells[name].mean().unstack()
        figure.colorbar(ax.contourf(grid.columns, grid.index, grid))
        ax.set(title=title, xlabel="Runs", ylabel="Inputs")
    study.figure("conditioning", figure)

    cases = PRINTED[["function", "runs"]].drop_duplicates().itertuples(index=False, name=None)
    rows = study.rows(replicate, cases, [study.size(1000, 50)], range(study.size(20, 1)))
    keys = ["function", "runs", "nugget", "M"]
    ours = rows.groupby(keys).agg(
        **{"ξ_I": ("interpolation", median_and_spread), "ξ_P": ("prediction", median_and_spread)},
        RMSE=("RMSE", "median"),
    )
    table = PRINTED.join(ours, on=keys).set_index(keys[1:])
    for name, own in table.groupby("function"):
        study.table(name, own[["paper's ξ_I", "ξ_I", "paper's ξ_P", "ξ_P", "RMSE"]])


if __name__ == "__main__":
    main()
