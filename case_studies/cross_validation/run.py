"""The MUCM report (2009), chapter 1: cross-validation and the choice of kernel."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bgasp
from bgasp import designs, simulators

sys.path.insert(0, str(Path(__file__).parents[1]))
import mucm
from study import Study, band, mean_and_error, median_and_spread, on_cube, panels

KERNELS, METHODS = ("gaussian", "rational", "matern72"), {"Bayesian": "map", "CV": "cv"}
# Each list runs through the kernels, and within a kernel through the methods.
PRINTED_LINE = {
    1.0: (
        [0.1651, 0.0509, 0.174, 0.098, 0.344, 0.248],
        [0.0033, 0.0013, 0.006, 0.003, 0.012, 0.01],
    ),
    1.6: ([0.672, 0.619, 1.003, 0.962, 0.982, 0.981], [0.067, 0.045, 0.092, 0.063, 0.095, 0.088]),
    1.8: ([1.31, 1.23, 1.41, 1.76, 1.36, np.nan], [0.16, 0.11, 0.39, 0.19, 0.24, np.nan]),
}
PRINTED_RISE = {
    ("currin", 30): [0.410, 0.247, 0.110, 0.138, 0.141, 0.174],
    ("bumps", 30): [0.064, 0.056, 0.043, 0.036, 0.051, 0.045],
    ("borehole", 60): [1.84, 1.41, 1.94, 1.78, 0.94, 0.82],
    ("borehole", 80): [1.27, 1.29, 1.64, 1.46, 0.42, 0.44],
}


def fits(X: np.ndarray, y: np.ndarray) -> Iterator[tuple[dict, bgasp.Emulator]]:
    for kernel in KERNELS:
        model = mucm.model(kernel)
        for name, method in METHODS.items():
            yield {"kernel": kernel, "fit": name}, bgasp.fit(X, y, model, method=method)


def one_input(a: float) -> Iterator[dict]:
    x, grid = np.linspace(0, 1, 6), (np.arange(1000) + 0.5) / 1000
    found = fits(x, simulators.sloped_sine(x, a=a))
    for (names, fit), jrse, rise in zip(found, *PRINTED_LINE[a], strict=True):
        check = fit.validate(grid, simulators.sloped_sine(grid, a=a))
        suitable = "yes" if fit.diagnostics.get("suitable", True) else "no"
        yield {
            "a": a, **names, "paper's JRSE": jrse, "JRSE": check.jrse, "paper's RISE": rise,
            "RISE": check.rmse, "suitable": suitable, "": fit,
        }  # fmt: skip


def several_inputs(case: tuple[str, int], seed: int) -> Iterator[dict]:
    (f, d), n = on_cube(case[0]), case[1]
    X, new = designs.maximin(n, d, seed, ends=True, effort=0.05), designs.sobol(1024, d, seed)
    for (names, fit), rise in zip(fits(X, f(X)), PRINTED_RISE[case], strict=True):
        check = fit.validate(new, f(new))
        yield {
            "function": case[0], "runs": n, "seed": seed, **names, "paper's RISE": rise,
            "RISE": check.rmse, "JRSE": check.jrse, "RBCI": check.rbci, "ALCI": check.alci,
        }  # fmt: skip


def main() -> None:
    study = Study(__file__, __doc__)
    rows, grid = study.rows(one_input, PRINTED_LINE), np.linspace(0, 1, 201)
    study.table("one_input", rows.drop(columns=""))
    figure, axes = panels(1, 3, sharey=True)
    for ax, (a, own) in zip(axes, rows[rows["kernel"] == "gaussian"].groupby("a"), strict=True):
        for name, fit in zip(own["fit"], own[""], strict=True):
            band(ax, grid, fit.predict(grid), name)
        ax.plot(grid, simulators.sloped_sine(grid, a=a), "k:", label="truth")
        ax.set(title=f"a = {a}", xlabel="x")
    axes[0].legend()
    study.figure("one_input", figure)

    cases = list(PRINTED_RISE)[: study.size(None, 2)]
    rows = study.rows(several_inputs, cases, range(study.size(20, 2)))
    figures = {"paper's RISE": "first", "RISE": median_and_spread}
    figures |= dict.fromkeys(("JRSE", "RBCI", "ALCI"), "median")
    cells = rows.groupby(["function", "runs", "kernel", "fit"], sort=False)
    study.table("several_inputs", cells.agg(figures))

    by_design = rows[rows["fit"] == "CV"].groupby(["function", "runs", "seed"])
    chosen, best = (by_design[name].idxmin() for name in ("JRSE", "RISE"))
    agree = (chosen == best).groupby(["function", "runs"]).agg(mean_and_error)
    study.table("choice", agree.to_frame("least JRSE is least RISE"))


if __name__ == "__main__":
    main()
