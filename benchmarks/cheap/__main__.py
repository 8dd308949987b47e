"""Cheap information, beside SMT: ``python -m benchmarks.cheap fidelity`` or ``gradients``."""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from benchmarks.cheap import fidelity, gradients

PARTS: dict[str, Any] = {"fidelity": fidelity, "gradients": gradients}


def _measured(part: str, name: str, seed: int, *settings: Any) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        row = {"case": name, "seed": seed} | PARTS[part].measure(name, seed, *settings)
    doubts = [str(each.message) for each in caught if "derivatives" in str(each.message)]
    print(*(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), *doubts, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--cases", nargs="+", help=f"fidelity also has {[*fidelity.OTHERS]}")
    parser.add_argument("--runs", type=Path, help="a folder of real runs at two fidelities")
    parser.add_argument("--alone", action="store_true", help="leave SMT out")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    flags = parser.parse_args()
    module, settings = PARTS[flags.part], [not flags.alone, *[flags.runs] * bool(flags.runs)]
    names = flags.cases or [*module.CASES, *(module.REAL if flags.runs else ())]
    cases = itertools.product(range(flags.first, flags.first + flags.seeds), names)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        tasks = (joblib.delayed(_measured)(flags.part, n, seed, *settings) for seed, n in cases)
        module.report(pd.DataFrame(joblib.Parallel(flags.workers)(tasks)).set_index("case"))


if __name__ == "__main__":
    main()
