"""Runs to an answer, beside peers: ``python -m benchmarks.answers optima``, and so on."""

import argparse
import itertools
import time
import warnings
from typing import Any

import joblib
import pandas as pd

from benchmarks.answers import matches, optima, tails, tolerances

PARTS: dict[str, Any] = {
    "optima": optima,
    "tails": tails,
    "matches": matches,
    "tolerances": tolerances,
}


def _measured(part: str, side: str, name: str, seed: int) -> dict[str, Any]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        found = PARTS[part].measure(side, name, seed)
    row = {
        "problem": name,
        "side": side,
        "seed": seed,
        **found,
        "seconds": time.perf_counter() - start,
    }
    print(*(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--sides", nargs="+")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    flags = parser.parse_args()
    module, seeds = PARTS[flags.part], range(flags.first, flags.first + flags.seeds)
    cases = itertools.product(seeds, flags.problems or module.CASES, flags.sides or module.SIDES)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        tasks = (
            joblib.delayed(_measured)(flags.part, side, name, seed) for seed, name, side in cases
        )
        found = pd.DataFrame(joblib.Parallel(flags.workers)(tasks))
    module.report(found.groupby(["problem", "side"], sort=False))


if __name__ == "__main__":
    main()
