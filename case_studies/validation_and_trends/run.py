"""The MUCM report (2009), chapters 5 and 7: validation diagnostics, and richer trends."""

import sys
from collections.abc import Iterator
from pathlib import Path

import bgasp
from bgasp import designs

sys.path.insert(0, str(Path(__file__).parents[1]))
import mucm
from study import Study, mean_and_error, median_and_spread, on_cube, panels

TRENDS = ("constant", "linear", "pure_quadratic", "quadratic")
# For (function, runs): the printed Mahalanobis distance and pivoted errors' sd on 15 points, then
# the RMSE and the RBCI of each trend.
PRINTED = {
    ("currin", 30): (75, 2.30, (0.47, 0.41, 0.33, 0.30), (0.93, 0.94, 0.95, 0.95)),
    ("currin", 50): (1016, 7.63, (0.05, 0.06, 0.07, 0.07), (0.87, 0.84, 0.83, 0.83)),
    ("currin", 80): (801, 9.63, (0.05, 0.05, 0.04, 0.04), (0.66, 0.65, 0.69, 0.69)),
    ("asymptotes", 30): (267, 4.36, (0.36, 0.34, 0.61, 0.39), (0.71, 0.73, 0.90, 0.75)),
    ("asymptotes", 90): (30, 0.98, (0.17, 0.15, 0.05, 0.06), (0.98, 0.99, 1.0, 1.0)),
    ("curved", 30): (57, 1.84, (0.94, 0.94, 1.67, 0.70), (0.94, 0.93, 0.94, 1.0)),
    ("curved", 50): (19, 0.14, (0.18, 0.08, 0.04, 0.04), (0.25, 0.92, 0.0, 0.91)),
}


def replicate(case: tuple[str, int], seed: int) -> Iterator[dict]:
    (f, d), n, (distance, spread, *printed) = on_cube(case[0]), case[1], PRINTED[case]
    X, new = designs.maximin(n, d, seed, ends=True, effort=0.05), designs.sobol(1024, d, seed)
    few = designs.maximin(15, d, seed + 1000, effort=0.05)
    for trend, rmse, rbci in zip(TRENDS, *printed, strict=True):
        fit = bgasp.fit(X, f(X), mucm.model(trend=trend), method="map")
        check, joint = fit.validate(new, f(new)), fit.validate(few, f(few))
        found = {"resolved": joint.mahalanobis is not None}
        if found["resolved"]:
            errors, (md, _, p) = joint.pivoted_errors, joint.mahalanobis
            found |= {"MD": md, "SD": errors.std(), "RGPCE": (errors.abs() < 2).mean()}
            found["rejected"] = float(p < 0.05)
        yield {
            "function": case[0], "runs": n, "trend": trend,
            "paper's RMSE": rmse, "RMSE": check.rmse, "paper's RBCI": rbci, "RBCI": check.rbci,
            "paper's MD": distance, "paper's SD": spread, **found,
        }  # fmt: skip


def main() -> None:
    study = Study(__file__, __doc__)
    rows = study.rows(replicate, list(PRINTED)[:: study.size(1, 3)], range(study.size(30, 2)))
    figures = {
        "resolved": "sum",
        "paper's MD": "first",
        "MD": median_and_spread,
        "paper's SD": "first",
    }
    figures |= {"SD": median_and_spread, "RGPCE": "median", "rejected": mean_and_error}
    linear = rows[rows["trend"] == "linear"]
    study.table("diagnostics", linear.groupby(["function", "runs"], sort=False).agg(figures))
    figures = {"paper's RMSE": "first", "RMSE": median_and_spread}
    figures |= {"paper's RBCI": "first", "RBCI": mean_and_error}
    study.table("trends", rows.groupby(["function", "runs", "trend"], sort=False).agg(figures))

    figure, axes = panels(1, 2)
    figure.set_size_inches(9, 3.6)
    for (name, n), own in rows.groupby(["function", "runs"], sort=False):
        medians = own.groupby("trend", sort=False)[["RMSE", "RBCI"]].median()
        axes[0].semilogy(medians["RMSE"] / medians["RMSE"].iloc[0], ".-", label=f"{name}, {n}")
        axes[1].plot(medians["RBCI"], ".-")
    axes[0].set_title("RMSE over the constant trend's")
    axes[1].set_title("Coverage of 95% intervals")
    figure.legend(loc="outside lower center", ncols=4)
    study.figure("trends", figure)


if __name__ == "__main__":
    main()
