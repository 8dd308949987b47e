"""The MUCM report (2009), chapter 6: the Bayesian fit against regression and a variogram."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bgasp
from bgasp import GaSP, designs, simulators, trends

sys.path.insert(0, str(Path(__file__).parents[1]))
import mucm
from study import Study, band, mean_and_error, median_and_spread, panels, scores

FIVE, ELEVEN = np.linspace(0, 1, 5), np.linspace(0, 1, 11)
INNER, OUTER = [0, 0.25, 0.35, 0.5, 0.6, 0.75, 1], [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
DATA = {
    "6.10": (FIVE, [0.28, 0.37, 0.5, 0.19, 0.07]),
    "6.11": (FIVE, [0, 0.03, 0.30, 0.50, 0.59]),
    "6.12": (INNER, [0.28, 0.37, 0.43, 0.5, 0.41, 0.19, 0.07]),
    "6.13": (INNER, [0, 0.03, 0.2, 0.30, 0.4, 0.50, 0.59]),
    "6.14": (OUTER, [0.28, 0.33, 0.37, 0.5, 0.19, 0.1, 0.07]),
    "6.15": (OUTER, [0, 0.02, 0.03, 0.30, 0.50, 0.59, 0.59]),
    "6.16": (ELEVEN, [0, 0.26, 0.33, 0.43, 0.47, 0.5, 0.30, 0.20, 0.10, 0.05, 0]),
    "6.17": (ELEVEN, [0, 0.16, 0.23, 0.33, 0.37, 0.4, 0.45, 0.47, 0.50, 0.55, 0.50]),
}
FUNCTIONS = ("currin", "log_cosine", "root_log_cosine", "centred_bumps")
GRID = np.linspace(0, 1, 201)


def fits(X: np.ndarray, y: np.ndarray, degree: int) -> dict[str, bgasp.Emulator]:
    bayesian = mucm.model()
    durham = GaSP(kernel="gaussian", structure="isotropic", trend=trends.Stepwise(degree))
    return {
        "Bayesian": bgasp.fit(X, y, bayesian, method="map"),
        "Durham": bgasp.fit(X, y, durham, method="variogram"),
    }


def one_input(name: str) -> Iterator[dict]:
    for way, fit in fits(*DATA[name], degree=2).items():
        prediction = fit.predict(GRID)
        length = np.ptp(prediction.interval(0.95), axis=0).mean()
        yield {"data": name, "fit": way, "length": length, "prediction": prediction}


def two_inputs(name: str, seed: int) -> Iterator[dict]:
    f = getattr(simulators, name)
    X = designs.maximin(30, 2, seed, ends=True, effort=0.05)
    new = designs.sobol(1024, 2, seed)
    for way, fit in fits(X, f(X), degree=3).items():
        yield {"function": name, "fit": way, **scores(fit, new, f(new))}


def main() -> None:
    study = Study(__file__, __doc__)
    rows = study.rows(one_input, DATA)
    study.table("one_input", rows.pivot(index="data", columns="fit", values="length"))
    figure, axes = panels(2, 4, sharex=True)
    for ax, (name, own) in zip(axes, rows.groupby("data"), strict=True):
        for way, prediction in zip(own["fit"], own["prediction"], strict=True):
            band(ax, GRID, prediction, way)
        ax.plot(*DATA[name], "k.")
        ax.set_title(f"Data set {name}")
    axes[0].legend()
    study.figure("one_input", figure)

    rows = study.rows(two_inputs, FUNCTIONS, range(study.size(20, 2)))
    figures = {"RMSE": median_and_spread, "coverage": mean_and_error, "length": "median"}
    study.table("two_inputs", rows.groupby(["function", "fit"], sort=False).agg(figures))


if __name__ == "__main__":
    main()
