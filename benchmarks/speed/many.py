"""The automatic emulator of very many runs, beside GPBoost. Both have every core."""

import json
import subprocess
from typing import Any

import numpy as np

from benchmarks.large_cases import KIN40K
from benchmarks.speed.timing import duration, new_process, row

TARGETS = {"kin40k": 0.085, "Robot arm": 0.03, "Borehole": 0.0012, "Piston": 8e-6}
PATIENCE = 6
"""GPBoost is stopped once it has taken so many times as long as bgasp."""


def _measured(library: str, name: str, n: int, limit: float | None = None) -> Any:
    code = f"from benchmarks.large_cases import main; main({library!r}, {name!r}, {n})"
    try:
        return json.loads(new_process(code, limit)[1].stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        return None


def _accuracy(found: dict[str, float], target: str) -> str:
    return f"RMSE {found['rmse']:.2g} ({target}), coverage {found['coverage']:.3f}"


def _beside_gpboost(name: str, n: int) -> dict[str, float]:
    ours = _measured("bgasp", name, n)
    # The extra seconds are for starting, and for making the runs.
    theirs = _measured("gpboost", name, n, (limit := PATIENCE * ours["seconds"]) + 5)
    beside, ratio = f"GPBoost stopped at {duration(limit)}", f"< {1 / PATIENCE:.2f}"
    if theirs:
        beside = f"GPBoost {duration(theirs['seconds'])}, RMSE {theirs['rmse']:.2g}"
        ratio = f"{ours['seconds'] / theirs['seconds']:.2f}"
    accuracy = _accuracy(ours, f"≤ {TARGETS[name]:g}")
    row(f"{name}, {n:,} runs", duration(ours["seconds"]), beside, ratio, "≤ 60 s, ≤ 0.2", accuracy)
    shares = f"small matrices {ours['small']:.0%}, Cholesky alone {ours['cholesky']:.0%}"
    measure = f"Its mean and sd at a point, {ours['neighbours']} neighbours"
    row(measure, duration(ours["each"]), "", "", "≤ 2 ms", shares)
    return ours


def many() -> None:
    """Measure each in a new process, after one fit has compiled what they need."""
    _measured("bgasp", "Robot arm", 5000)
    sizes = dict.fromkeys(TARGETS, 100_000) | {"kin40k": 36_000}
    if not (KIN40K / "kin40k_train.csv").exists():
        del sizes["kin40k"]
    tenth = {name: _beside_gpboost(name, n) for name, n in sizes.items()}["Borehole"]
    million, limit = _measured("bgasp", "Borehole", 10**6), 10 * np.log(1e6) / np.log(1e5)
    accuracy = _accuracy(million, f"< {tenth['rmse']:.2g}")
    for measure, key, target in (("Time", "seconds", "180 s"), ("Peak memory", "memory", "2 GB")):
        big, small = (
            duration(each[key]) if key == "seconds" else f"{each[key] / 1e9:.2f} GB"
            for each in (million, tenth)
        )
        row(
            f"{measure}, borehole, 1,000,000 runs", big, f"100,000 runs {small}",
            f"{million[key] / tenth[key]:.1f}", f"≤ {target}, ≤ {limit:.0f}",
            accuracy * (key == "seconds"),
        )  # fmt: skip


def change_over() -> None:
    """Measure on both sides of each size at which the automatic emulator changes its way."""
    for name in ("Borehole", "Robot arm"):
        for n in (2000, 4500):
            before, after = (_measured("bgasp", name, each) for each in (n, n + 1))
            row(
                f"{name}, {n + 1:,} runs", duration(after["seconds"]),
                f"{n:,} runs {duration(before['seconds'])}",
                f"{after['seconds'] / before['seconds']:.2f}", "about 1 or less",
                f"RMSE {after['rmse']:.2g} against {before['rmse']:.2g}",
            )  # fmt: skip
    found = _measured("bgasp", "Borehole", 5000)
    row(
        "Borehole, 5,000 runs",
        duration(found["seconds"]),
        "",
        "",
        "≤ 45 s",
        _accuracy(found, "≤ 0.002"),
    )
