"""The MUCM report (2009), chapters 2 and 3: likelihood on more and more runs, and the nugget."""

import sys
from collections.abc import Iterator
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import bgasp
from bgasp import GaSP, diagnostics, priors, simulators

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, mean_and_error, panels

PRINTED = pd.read_csv(Path(__file__).with_name("printed.csv"))
LARGEST_LOG_CONDITION = 12.5 * np.log(10)
RANGE_PER_PSI = {"matern32": 3**0.5, "matern52": 5**0.5}
# Only these kernels get so near to singular.
PRECISE_KERNELS = {
    "matern52": lambda t: (1 + t + t * t / 3) * mpmath.exp(-t),
    "gaussian": lambda t: mpmath.exp(-t * t),
    "rational": lambda t: 1 / (1 + t * t),
}
PRECISE_FUNCTIONS = {
    "square_root": lambda x: mpmath.sqrt(1 + x),
    "decay": lambda x: mpmath.exp(-3 * x),
    "sine_arc": lambda x: mpmath.sin(2 * x),
}
PRINTED_NUGGET = {
    (0.0, 0.0): "2.03, 0.83, 1.44",
    (0.0, 0.01): "2.01, 0.29, 0.54",
    (0.0, 0.02): "2.02, 0.27, 0.47",
    (0.01, 0.0): "2.02, 0.33, 0.14",
    (0.01, 0.01): "2.04, 0.30, 0.58",
    (0.01, 0.02): "2.04, 0.28, 0.49",
}


def precise(function: str, kernel: str, n: int) -> tuple[float, float, float]:
    """Return ψ, σ² and β at the likelihood's maximum, in mpmath's arithmetic."""
    x = mpmath.linspace(0, 1, n)
    y, one = mpmath.matrix([PRECISE_FUNCTIONS[function](each) for each in x]), mpmath.ones(n, 1)

    def profile(log_psi: float) -> tuple[float, float, float]:
        row = [PRECISE_KERNELS[kernel](h / mpmath.exp(log_psi)) for h in x]
        R = mpmath.matrix([[row[abs(i - j)] for j in range(n)] for i in range(n)])
        weights = mpmath.cholesky_solve(R, one)
        beta = mpmath.fdot(weights, y) / sum(weights)
        Q = mpmath.fdot(y - beta * one, mpmath.cholesky_solve(R, y - beta * one))
        return float(mpmath.log(mpmath.det(R) * Q**n)), float(Q / n), float(beta)

    best = minimize_scalar(lambda each: profile(each)[0], bounds=np.log([0.5, 20])).x
    return np.exp(best), *profile(best)[1:]


def table_cell(i: int) -> Iterator[dict]:
    function, kernel, n = PRINTED.loc[i, ["function", "kernel", "runs"]]
    x = np.linspace(0, 1, n)
    fit = bgasp.fit(x, getattr(simulators, function)(x), GaSP(kernel=kernel), method="mle")
    found = fit.ranges[0] / RANGE_PER_PSI.get(kernel, 1), fit.variance, fit.trend_coefficients[0]
    condition = diagnostics.conditioning(x, GaSP(kernel=kernel, ranges=fit.ranges)).log_condition
    if beyond := condition > LARGEST_LOG_CONDITION:
        with mpmath.workdps(120):
            found = precise(function, kernel, int(n))
    ours = dict(zip(("ψ", "σ²", "β"), found, strict=True))
    yield {**PRINTED.loc[i], **ours, "by": "mpmath" if beyond else "bgasp"}


def line(n: int) -> Iterator[dict]:
    x = np.linspace(0, 1, n)
    psi = bgasp.fit(x, simulators.line(x), GaSP(kernel="exponential"), method="mle").ranges[0]
    series = n / 2 - 7 / 6 - 7 / (18 * n) - 17 / (54 * n * n)
    yield {"runs": n, "paper's series": f"{series:.5f}", "ψ": f"{psi:.5f}"}


def likelihood(nu: float) -> Iterator[dict]:
    x, model = np.linspace(0, 1, 7), GaSP(kernel="gaussian", nugget=nu / (1 - nu))
    curve = diagnostics.Likelihood(bgasp.fit(x, simulators.full_sine(x), model, method="mle"))
    for psi in np.geomspace(0.01, 1e4 if nu else 3, 120):
        yield {"ν": nu, "ψ": psi, "L": curve(psi**0.5)}


def noisy_process(tau: float, seed: int) -> Iterator[dict]:
    x, rng = np.linspace(0, 1, 8), np.random.default_rng(seed)
    R = np.exp(-((x[:, None] - x) ** 2) / 1.5)
    y = rng.multivariate_normal(np.full(8, 2.0), R, method="eigh") + tau * rng.standard_normal(8)
    for nu in (0.0, 0.01, 0.02):
        prior = priors.LogUniform((0.005**0.5, 6**0.5))
        fit = bgasp.fit(
            x, y, GaSP(kernel="gaussian", nugget=nu / (1 - nu), prior=prior), method="mle"
        )
        sigma, psi = (fit.variance / (1 - nu)) ** 0.5, fit.ranges[0] ** 2
        yield {"τ": tau, "ν": nu, "β": fit.trend_coefficients[0], "σ": sigma, "ψ": psi}


def main() -> None:
    study = Study(__file__, __doc__)
    cells = study.rows(table_cell, PRINTED.index[:: study.size(1, 7)])
    study.table("all_cells", cells)
    study.table("some_cells", cells[cells["runs"].isin((6, 18)) & (cells["function"] == "decay")])
    gap = (cells["paper's ψ"] / cells["ψ"] - 1).abs().groupby(cells["by"])
    study.table("agreement", gap.agg(cells="size", median="median", largest="max"))
    study.table("line", study.rows(line, (6, 10, 20, 50, 100)))

    figure, axes = panels(1, 2)
    figure.set_size_inches(9, 3.6)
    growth = cells[cells["function"] == "decay"].pivot(index="runs", columns="kernel", values="ψ")
    growth.plot(ax=axes[0], marker=".", ylabel="ψ", title="The estimate for exp(-3x)")
    for nu, own in study.rows(likelihood, (0.0, 0.001, 0.01, 0.05)).groupby("ν"):
        axes[1].semilogx(own["ψ"], own["L"], label=f"ν = {nu}")
    axes[1].set(xlabel="ψ", title="The log likelihood for sin 2πx", ylim=(-25, 2))
    axes[1].legend()
    study.figure("likelihood", figure)

    rows = study.rows(noisy_process, (0.0, 0.01), range(study.size(1000, 5)))
    table = rows.groupby(["τ", "ν"]).agg(mean_and_error)
    study.table("nugget", table.assign(**{"paper's β, σ, ψ": list(PRINTED_NUGGET.values())}))


if __name__ == "__main__":
    main()
