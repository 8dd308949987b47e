"""Gu, Palomo and Berger (2019): the posterior mode against maximum likelihood."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bgasp
from bgasp import GaSP, designs, simulators

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, band, mean_and_error, median_and_spread, panels, scores

MODE = GaSP(max_range="conditioning"), "map"
WAYS = {"mode": MODE, "MLE": (GaSP(), "mle"), "automatic": (None, "laplace")}
PRINTED_FRIEDMAN = {
    (40, "constant", "mode"): "0.28, 0.97, 1.12",
    (40, "constant", "MLE"): "0.89, 0.97, 3.18",
    (40, "linear", "mode"): "0.13, 1, 0.84",
    (40, "linear", "MLE"): "0.85, 0.985, 3.39",
    (80, "constant", "mode"): "0.05",
    (80, "constant", "MLE"): "0.32",
    (80, "linear", "mode"): "0.04",
    (80, "linear", "MLE"): "0.34",
}
PRINTED_INERT = [3.44, 5.4e-5, 3.0e-5, 0.844, 4.8e-5, 1.31, 1.90, 0.501]


def higdon(seed: int) -> Iterator[dict]:
    x = designs.maximin(15, [(0, 10)], seed)[:, 0]
    x += np.random.default_rng(seed).uniform(-1, 1, 15) / 3
    fit = bgasp.fit(x, simulators.higdon(x), MODE[0], method="map")
    yield {"range": fit.ranges[0], "variance": fit.variance, "mean": fit.trend_coefficients[0]}


def sine_wave(n: int, way: str) -> Iterator[dict]:
    x, grid, (model, method) = np.linspace(0, 1, n), np.linspace(0, 1, 100), WAYS[way]
    fit = bgasp.fit(x, simulators.sine_wave(x), model, method=method)
    found = scores(fit, grid, simulators.sine_wave(grid))
    yield {
        "runs": n,
        "fit": way,
        "range": fit.ranges[0],
        "variance": fit.variance,
        **found,
        "": fit,
    }


def friedman(n: int, seed: int) -> Iterator[dict]:
    X, new = designs.maximin(n, 5, seed, effort=0.02), np.random.default_rng(seed).random((200, 5))
    y, truth = simulators.friedman(X), simulators.friedman(new)
    for trend in ("constant", "linear"):
        for way, (model, method) in WAYS.items():
            if model or trend == "constant":
                fit = bgasp.fit(X, y, model and replace(model, trend=trend), method=method)
                yield {"runs": n, "trend": trend, "fit": way, **scores(fit, new, truth)}


def borehole(seed: int) -> Iterator[dict]:
    f = simulators.borehole
    X, new = designs.maximin(40, f.bounds, seed, effort=0.02), designs.sobol(128, f.bounds, seed)
    five = ["rw", "Hu", "Hl", "L", "Kw"]
    full = bgasp.fit(X, f(X), GaSP(), method="map")
    noisy = bgasp.fit(X[five], f(X), GaSP(nugget="estimate"), method="map")
    found = full.inert_inputs()["normalised_inverse_range"].to_dict()
    yield {"fit": "eight inputs", **scores(full, new, f(new)), **found}
    yield {"fit": "five inputs and a nugget", **scores(noisy, new, f(new))}


def main() -> None:
    study = Study(__file__, __doc__)
    seeds = range(study.size(100, 3))
    ours = study.rows(higdon, seeds).apply(median_and_spread)
    table = pd.DataFrame({"paper": [1.75, 0.570, 0.030], "bgasp": ours})
    study.table("higdon", table.rename_axis("estimate"))

    waves, grid = study.rows(sine_wave, (12, 13), ("mode", "MLE")), np.linspace(0, 1, 1321)
    study.table("sine_wave", waves.drop(columns=""))
    figure, axes = panels(1, 2, sharey=True)
    for ax, (n, own) in zip(axes, waves.groupby("runs"), strict=True):
        for way, fit in zip(own["fit"], own[""], strict=True):
            band(ax, grid, fit.predict(grid), way)
        ax.plot(grid, simulators.sine_wave(grid), "k:", label="truth")
        ax.set(title=f"{n} runs", xlabel="x")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    study.figure("sine_wave", figure)

    cells = study.rows(friedman, (40, 80), seeds).groupby(["runs", "trend", "fit"], sort=False)
    table = cells.agg({"RMSE": median_and_spread, "coverage": mean_and_error, "length": "median"})
    table["paper's RMSE, coverage, length"] = [PRINTED_FRIEDMAN.get(key) for key in table.index]
    study.table("friedman", table)

    rows = study.rows(borehole, seeds)
    inverse = rows[list(simulators.borehole.bounds)].dropna()
    table = {"paper": PRINTED_INERT, "median": inverse.median(), "inert in": (inverse < 0.1).mean()}
    study.table("inert_inputs", pd.DataFrame(table).rename_axis("input"))
    table = rows.groupby("fit").agg({"RMSE": median_and_spread, "coverage": mean_and_error})
    study.table("noisy_fit", table)


if __name__ == "__main__":
    main()
