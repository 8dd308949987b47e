"""Nagy (2008), chapter 3: how well the parameters are estimated."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import erf

import bgasp
from bgasp import GaSP, diagnostics

sys.path.insert(0, str(Path(__file__).parents[1]))
from nagy import MODEL, SERIES, of_series
from study import (
    Study,
    mean_and_error,
    panels,
)

PRINTED = pd.read_csv(Path(__file__).with_name("printed.csv"))
KEYS = ["runs per input", "d"]


def replicate(per_input: int, d: int, seed: int) -> Iterator[dict]:
    """Yield each estimate's error, and the least level at which each set holds the truth."""
    truth = of_series(per_input, d)
    runs, length = truth.draw(np.random.default_rng([per_input, d, seed])), truth.model.ranges
    likelihood = diagnostics.Likelihood(bgasp.fit(runs.X, runs.y, MODEL, method="mle"))
    wald = likelihood.wald_intervals()[["estimate", "log_se"]].to_numpy()
    estimates = {
        "MLE of log θ₁": (-2 * np.log(wald[0, 0] / length), 2 * wald[0, 1]),
        "MLE of log σ²": (np.log(wald[-1, 0]), wald[-1, 1]),
        "Bayes log σ²": diagnostics.log_variance(
            bgasp.fit(runs.X, runs.y, MODEL, draws=100, seed=seed)
        ),
    }
    cell = {"runs per input": per_input, "d": d}
    for name, (error, se) in estimates.items():
        level = erf(abs(error) / se / 2**0.5)
        yield {**cell, "estimator": name, "error": error, "se": se, "set": name, "level": level}
    for kind in ("likelihood_ratio", "wald"):
        for form, variance in (("profile", None), ("joint", 1.0)):
            level = likelihood.region_level(length, variance, kind=kind)
            yield {**cell, "set": f"{form} {kind.replace('_', ' ')} region", "level": level}


def best_power(n: int, theta: float) -> Iterator[dict]:
    x = np.linspace(0, 1, n)
    # Past this condition number float64 cannot give the expectations.
    if diagnostics.conditioning(x, GaSP(kernel="gaussian", ranges=theta**-0.5)).log_condition < 30:
        yield {"n": n, "θ": theta, "λ": diagnostics.sprott(x, theta**-0.5).best_power}


def main() -> None:
    study = Study(__file__, __doc__)
    rows = study.rows(
        replicate, SERIES, study.size(range(1, 11), (1, 4)), range(study.size(250, 3))
    )
    ours = rows.groupby(["estimator", *KEYS]).agg(
        **{
            "bias": ("error", mean_and_error),
            "MSE": ("error", lambda error: mean_and_error(error**2)),
            "estimated MSE": ("se", lambda se: (se**2).mean()),
        }
    )
    table = PRINTED.join(ours, on=["estimator", *KEYS], how="inner")
    columns = KEYS + [prefix + name for name in ours for prefix in ("paper's ", "")]
    for i, (_, own) in enumerate(table.groupby("estimator", sort=False)):
        study.table(("log_theta", "log_variance", "bayes_log_variance")[i], own[columns])

    shown = rows[rows["d"].isin((1, 4, 7, 10))]
    held = (shown["level"] <= 0.95).groupby([shown[key] for key in [*KEYS, "set"]]).mean()
    study.table("coverage", held.unstack()[shown["set"].unique()])
    figure, axes = panels(2, shown["d"].nunique(), sharex=True, sharey=True)
    for ax, ((per_input, d), cell) in zip(axes, shown.groupby(KEYS, sort=False), strict=True):
        for name, own in cell.groupby("set", sort=False):
            ax.ecdf(own["level"], label=name, linestyle="--" if "region" in name else "-")
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.6)
        ax.set(title=f"d = {d}, n = {per_input * d}", xlabel="Nominal", ylabel="Actual")
        ax.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    study.figure("coverage", figure)

    powers = study.rows(best_power, range(3, 11), np.geomspace(0.2, 20, study.size(40, 3)))
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(6, 3.4)
    powers.pivot(index="θ", columns="n", values="λ").plot(ax=ax, logx=True, ylabel="Best λ")
    study.figure("best_power", figure)


if __name__ == "__main__":
    main()
