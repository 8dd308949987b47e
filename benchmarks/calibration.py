"""Coverage of sampled calibrations: ``python -m benchmarks.calibration [groups] [times]``.

``groups`` makes up studies of ten patients, and ``times`` calibrates one curve whose time is an
input. Each study has its own truth, and every tenth its own design.
"""

import argparse
import functools
import time
import warnings
from typing import Any

import joblib
import numpy as np
import pandas as pd

import bgasp

TIMES = np.array([0.5, 1, 2, 4])
BOX = {"k": (0.2, 1.0), "v": (0.5, 1.5)}


def level(t: Any, k: Any, v: Any) -> Any:
    """Return a drug's concentration after a dose that spreads over a volume, and then decays."""
    return np.exp(-k * t) / v + 0.1 * np.sin(3 * k * v) * t * np.exp(-t)


@functools.cache
def _emulator(seed: int, has_time: bool) -> bgasp.Emulator:
    X = bgasp.designs.maximin(20, BOX | {"t": (0.5, 4)} if has_time else BOX, seed=seed)
    y = level(**X) if has_time else level(TIMES, *X.to_numpy().T[..., None])
    return bgasp.fit(X, y, workers=1)


def _holds(draws: Any, truth: Any) -> Any:
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.mean((low <= truth) & (truth <= high))


def patients(seed: int, **options: Any) -> tuple[bgasp.Calibration, dict[str, Any]]:
    rng, truth = np.random.default_rng([2029, seed]), {}
    for name, (low, high) in BOX.items():
        mean, sd = (
            low + (high - low) * rng.uniform(0.35, 0.65),
            (high - low) * rng.uniform(0.03, 0.12),
        )
        truth |= {f"{name}_mean": mean, name: rng.normal(mean, sd, 10)}
    y = rng.normal(level(TIMES, truth["k"][:, None], truth["v"][:, None]), 0.02)
    emulator = _emulator(seed // 10, False)
    return bgasp.calibrate(
        emulator, y, BOX, noise_sd=0.02, groups=range(10), seed=seed, **options
    ), truth


def curve(seed: int, **options: Any) -> tuple[bgasp.Calibration, dict[str, Any]]:
    rng, t = np.random.default_rng([2030, seed]), np.linspace(0.5, 4, 15)
    truth = {name: rng.uniform(*ends) for name, ends in BOX.items()}
    y, emulator = rng.normal(level(t, **truth), 0.002), _emulator(seed // 10, True)
    return bgasp.calibrate(
        emulator, y, BOX, at={"t": t}, noise_sd=0.002, seed=seed, **options
    ), truth


STUDIES = {"groups": patients, "times": curve}


def measure(kind: str, seed: int) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        result, truth = STUDIES[kind](seed, chains=1, draws=200, workers=1)
    draws = result.idata.posterior
    lengths = {
        f"length of {k}": float(np.ptp(np.quantile(draws[k], [0.05, 0.95], (0, 1)), 0).mean())
        for k in BOX
    }
    return {name: _holds(draws[name], value) for name, value in truth.items()} | lengths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*STUDIES])
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    flags = parser.parse_args()
    for kind in flags.kinds:
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            tasks = (joblib.delayed(measure)(kind, seed) for seed in range(flags.studies))
            found = pd.DataFrame(joblib.Parallel(flags.workers, batch_size=10)(tasks))
        print(f"Coverage of 90% intervals, {kind}:", found.mean().round(3).to_string(), sep="\n")
        _emulator(0, kind == "times")
        start = time.perf_counter()
        lines = STUDIES[kind](0)[0].summary().splitlines()
        print(f"One with the defaults: {time.perf_counter() - start:.0f} s", flush=True)
        print(*(line for line in lines if "R-hat" in line), sep="\n")


if __name__ == "__main__":
    main()
