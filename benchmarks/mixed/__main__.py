"""Run the parts that are named, or all of them."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.mixed import categories, uncertainty
from benchmarks.parts import parse_with_parts

PARTS = ("categories", "sobol", "propagation", "million")


def main() -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mixed")
    parser.add_argument("--runs", type=Path, help="a folder with buildings and matter_power")
    parser.add_argument("--designs", type=int, default=200, help="for the propagation")
    arguments = parse_with_parts(parser, PARTS)
    parts = arguments.parts
    warnings.simplefilter("ignore")
    pd.options.display.float_format = "{:.4g}".format
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        if "categories" in parts:
            rows = pool.map(categories.measure, categories.cases(range(100, 105), arguments.runs))
            print(categories.table(list(rows)).to_string(), end="\n\n", flush=True)
        if "sobol" in parts:
            gaps = pd.DataFrame(pool.map(uncertainty.sobol_gaps, range(100, 110)))
            print(gaps.agg(["mean", "max"]).to_string(), end="\n\n", flush=True)
        for name in uncertainty.PROPAGATED if "propagation" in parts else ():
            task = partial(uncertainty.covers, name, *uncertainty.truths(name))
            found = pd.DataFrame(pool.map(task, range(arguments.designs)))
            print(found.groupby("function").mean().to_string(), end="\n\n", flush=True)
    if "categories" in parts and arguments.runs:
        print(categories.fidelities(arguments.runs).to_string(), end="\n\n")
    if "million" in parts:
        print(uncertainty.a_million_points().to_string())


if __name__ == "__main__":
    main()
