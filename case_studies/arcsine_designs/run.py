"""The MUCM report (2009), chapter 4: designs that are moved towards their edges."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bgasp
from bgasp import designs

sys.path.insert(0, str(Path(__file__).parents[1]))
import mucm
from study import Study, median_and_spread, on_cube, panels

# For (function, noise sd): the runs, and the printed RMSE of the plain and the arcsine design.
PRINTED = {
    ("asymptotes", 0): ((30, 50, 90), (0.344, 0.281, 0.149), (0.321, 0.228, 0.0577)),
    ("curved", 0): ((30, 50, 90), (0.944, 0.128, 0.0595), (0.688, 0.064, 0.0237)),
    ("curved8", 0): ((80, 140), (3.08, 1.07), (1.47, 0.67)),
    ("borehole", 0): ((80, 140), (0.61, 0.51), (0.65, 0.48)),
    ("bar_and_spring", 0): ((60, 140), (0.55, 0.47), (0.60, 0.43)),
    ("asymptotes", 2): ((30, 50, 90), (2.16, 2.11, 1.94), (1.60, 1.49, 1.79)),
    ("curved", 2): ((30, 50, 90), (2.26, 1.99, 1.28), (2.09, 1.17, 0.93)),
    ("curved8", 4): ((80, 140), (5.07, 3.56), (2.88, 2.07)),
    ("borehole", 4): ((80, 140), (3.63, 2.89), (3.02, 2.07)),
    ("bar_and_spring", 2): ((60, 140), (1.91, 1.45), (1.58, 1.27)),
}


def replicate(case: tuple[str, int], seed: int) -> Iterator[dict]:
    (f, d), sd, rng = on_cube(case[0]), case[1], np.random.default_rng(seed)
    model = mucm.model(nugget=1 / 99 if sd else 0.0)
    new = designs.sobol(4096, d, seed)
    central = np.linalg.norm(new - 0.5, axis=1) < 0.4
    for n, *printed in zip(*PRINTED[case], strict=True):
        plain, noise = designs.maximin(n, d, seed, ends=True, effort=0.05), rng.normal(0, sd, n)
        before, after = (
            (bgasp.fit(X, f(X) + noise, model, method="map").predict(new).mean - f(new)) ** 2
            for X in (plain, designs.beta_transform(plain, 0.0))
        )
        centre = (after[central].sum() / before[central].sum()) ** 0.5 if d == 3 else np.nan
        yield {
            "function": case[0], "noise sd": sd, "runs": n,
            "paper's plain": printed[0], "plain": before.mean() ** 0.5,
            "paper's ratio": printed[1] / printed[0], "ratio": (after.sum() / before.sum()) ** 0.5,
            "ratio in the centre": centre,
        }  # fmt: skip


def main() -> None:
    study = Study(__file__, __doc__)
    rows = study.rows(replicate, list(PRINTED)[:: study.size(1, 5)], range(study.size(20, 2)))
    cells = rows.groupby(["function", "noise sd", "runs"], sort=False)
    medians = cells.median()
    study.table("errors", medians.assign(ratio=cells["ratio"].agg(median_and_spread)))

    figure, axes = panels(1, 3)
    plain = designs.maximin(30, 2, 0, ends=True)
    for ax, a, title in zip(axes, (1.0, 0.0), ("Maximin", "Its arcsine transform"), strict=False):
        ax.plot(*designs.beta_transform(plain, a).T, ".")
        ax.set_title(title)
    for noisy, own in medians.groupby(medians.index.get_level_values("noise sd") > 0):
        axes[2].plot(own["paper's ratio"], own["ratio"], ".", label="noisy" if noisy else "exact")
    axes[2].axline((1, 1), slope=1, color="grey", linewidth=0.6)
    axes[2].set(title="RMSE, arcsine over plain", xlabel="Paper", ylabel="bgasp")
    axes[2].legend()
    study.figure("designs", figure)


if __name__ == "__main__":
    main()
