"""Run the parts that are named, or all of them, on one thread."""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.noisy import measures
from benchmarks.noisy.functions import FUNCTIONS
from benchmarks.parts import parse_with_parts

PARTS = ("varying", "replicates", "constant", "real")


def _varying(seeds: range) -> pd.DataFrame:
    measures.varying("ramp", True, 0)
    cases = itertools.product(FUNCTIONS, (False, True), seeds)
    rows = pd.DataFrame(itertools.starmap(measures.varying, cases))
    means = rows.groupby(["function", "replicates"], sort=False).mean()
    fifths = means[[1, 2, 3, 4, 5]]
    table = means[["latent", "seconds"]].assign(
        lowest=fifths.min(axis=1), highest=fifths.max(axis=1)
    )
    return table.assign(
        **{f"{k} ratio": means[k] / means[f"hetgpy {k}"] for k in ("CRPS", "seconds")}
    )


def _constant(folder: Path, seeds: range) -> pd.DataFrame:
    cases = itertools.product(measures.tables(folder), seeds)
    rows = pd.DataFrame(measures.constant(*table, seed) for table, seed in cases)
    ratios = {"geometric mean": np.exp(np.log(rows["ratio"]).mean()), "worst": rows["ratio"].max()}
    return pd.DataFrame([ratios | {"coverage": rows["coverage"].mean()}])


def main() -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.noisy")
    parser.add_argument("--runs", type=Path, help="a folder with assemble_to_order")
    parser.add_argument("--functions", type=Path, help="a folder of exact functions' test runs")
    parser.add_argument("--designs", type=int, default=5, help="for each function")
    given = parse_with_parts(parser, PARTS)
    parts = given.parts
    warnings.simplefilter("ignore")
    seeds = range(100, 100 + given.designs)
    makers = {
        "varying": lambda: _varying(seeds),
        "replicates": measures.many_replicates,
        "constant": given.functions and (lambda: _constant(given.functions, seeds[:3])),
        "real": given.runs and (lambda: measures.assemble_to_order(given.runs)),
    }
    with threadpool_limits(1):
        for make in filter(None, map(makers.get, parts)):
            print(make().round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
