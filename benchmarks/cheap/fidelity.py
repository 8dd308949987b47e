"""A few fine runs and many coarse ones, beside each link alone and beside SMT's MFK."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from bgasp._averaging import links

Function = Callable[..., np.ndarray]
MODELS = ["alone", "category", "trend", "input"]


class Pair(NamedTuple):
    """Two fidelities of a simulator, and how many runs each gets."""

    coarse: Function
    fine: Function
    inputs: int
    runs: tuple[int, int]


def forrester(x: np.ndarray) -> np.ndarray:
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def hartmann(*heights: float) -> Function:
    A = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    P = 1e-4 * np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    return lambda *x: np.exp(-(A * (np.transpose(x)[:, None] - P) ** 2).sum(axis=2)) @ heights


def ripple(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sin(5 * a) + b**2


def currin(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return -np.expm1(-0.5 / np.maximum(b, 1e-9)) * ratio


def smeared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return sum(currin(a + i, b + j) for i in (-0.05, 0.05) for j in (-0.05, 0.05)) / 4


def decay(steps: int) -> Function:
    """Return a logistic population at time 1, by Euler's method."""

    def solved(rate: np.ndarray, start: np.ndarray, harvest: np.ndarray) -> np.ndarray:
        y = 0.02 + 0.2 * start
        for _ in range(steps):
            y = y + ((1 + 5 * rate) * y * (1 - y) - harvest * y) / steps
        return y

    return solved


CASES = {
    "forrester": Pair(lambda x: forrester(x) / 2 + 10 * x - 10, forrester, 1, (14, 5)),
    "squared wave": Pair(
        lambda x: np.sin(8 * np.pi * x), lambda x: (x - 2**0.5) * np.sin(8 * np.pi * x) ** 2, 1,
        (50, 14),
    ),
    "ripple": Pair(
        ripple, lambda a, b: 1.3 * ripple(a, b) + 0.8 * np.sin(4 * a * b + 3 * b), 2, (50, 8)
    ),
    "hartmann": Pair(hartmann(1.5, 0.7, 2.2, 4.0), hartmann(1, 1.2, 3, 3.2), 3, (80, 12)),
    "unrelated": Pair(
        lambda a, b: np.cos(7 * a * b) + np.sin(9 * b), lambda a, b: np.exp(a) + np.sin(2 * b) * a,
        2, (50, 12),
    ),
}  # fmt: skip
OTHERS = {
    "currin": Pair(smeared, currin, 2, (30, 8)),
    "euler": Pair(decay(4), decay(400), 3, (30, 8)),
    "few coarse": Pair(hartmann(1, 1.2, 3, 3), hartmann(1, 1.2, 3, 3.2), 3, (25, 15)),
}
"""Further pairs, which ``--cases`` can name. Odd seeds nest any pair's designs."""
REAL = {"nbody_fidelity": (11, 150, 27), "frameworks_fidelity": (14, 140, 30)}
REAL |= {"matter_power": (6, 50, 3)}
"""The inputs, of which the last is the level, and how many coarse and fine runs are taken."""


def table(name: str, seed: int, folder: Path | None) -> tuple[np.ndarray, ...]:
    """Return the runs' inputs, levels and outputs, and new fine runs."""
    rng = np.random.default_rng(seed)
    if folder and name in REAL:
        d, *counts = REAL[name]
        train, test = (pd.read_csv(folder / f"{name}_{part}.csv") for part in ("train", "test"))
        is_fine = (train.iloc[:, d - 1] == test.iloc[0, d - 1]).to_numpy()
        # Each seed leaves out a tenth of the coarse runs or more, and takes two of the outputs.
        own = [np.flatnonzero(is_fine == level) for level in (0, 1)]
        counts[0] = min(counts[0], int(0.9 * len(own[0])))
        rows = np.hstack([rng.choice(*each, False) for each in zip(own, counts, strict=True)])
        outputs = d + rng.permutation(train.shape[1] - d)[:2]
        X, Y, new, truth = (
            each.iloc[:, columns].to_numpy(float)
            for each in (train.iloc[rows], test)
            for columns in (slice(d - 1), outputs)
        )
        return X, is_fine[rows].astype(int), Y, new, truth
    coarse, fine, d, counts = (CASES | OTHERS)[name]
    first, second = (qmc.LatinHypercube(d, rng=rng, optimization="random-cd") for _ in counts)
    U, V, new = first.random(counts[0]), second.random(counts[1]), rng.random((1000, d))
    if seed % 2:
        nearest = np.unique(((V[:, None] - U) ** 2).sum(axis=2).argmin(axis=1))
        U = np.vstack([V, np.delete(U, nearest, axis=0)])[: counts[0]]
    y = np.r_[coarse(*U.T), fine(*V.T)]
    return np.vstack([U, V]), np.repeat([0, 1], counts), y[:, None], new, fine(*new.T)[:, None]


def mfk(X: np.ndarray, level: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    from smt.applications import MFK

    model = MFK(theta0=[1.0] * X.shape[1], print_global=False)
    model.set_training_values(X[level == 0], y[level == 0], name=0)
    model.set_training_values(X[level == 1], y[level == 1])
    model.train()
    return model.predict_values(new).ravel()


def measure(name: str, seed: int, peer: bool, folder: Path | None = None) -> dict[str, Any]:
    """Return errors over the output's sd, as geometric means over the outputs."""
    X, level, Y, new, truth = table(name, seed, folder)

    def error(means: Any) -> float:
        ratios = np.sqrt(np.mean((means - truth) ** 2, axis=0)) / truth.std(axis=0)
        return float(np.exp(np.log(ratios).mean()))

    start = time.perf_counter()
    with mock.patch.object(links, "weighed", wraps=links.weighed) as spy:
        emulator = bgasp.fit(np.c_[X, level], Y, fidelity={X.shape[1]: [0, 1]}, workers=1)
    seconds, prediction = time.perf_counter() - start, emulator.predict(new)
    low, high = prediction.interval()
    row = {"ours": error(prediction.mean), "covers": np.mean((low <= truth) & (truth <= high))}
    tried = [{"alone": c.args[0]} | {v.name: v for v in c.args[1]} for c in spy.call_args_list]
    for model in MODELS:
        means = [own[model].mean_and_sd(new)[0] if model in own else np.nan * new for own in tried]
        row[model] = error(np.hstack([each[:, :1] for each in means]))
    try:
        row["MFK"] = error(np.transpose([mfk(X, level, y, new) for y in Y.T])) if peer else np.nan
    except (ValueError, np.linalg.LinAlgError):
        row["MFK"] = np.nan
    return row | {"seconds": seconds}


def report(found: pd.DataFrame) -> None:
    logs = np.log(found[["ours", *MODELS, "MFK"]]).groupby("case", sort=False).mean()
    table = np.exp(logs).join(found[["covers", "seconds"]].groupby("case").mean())
    table["over the best"] = table["ours"] / table[MODELS].min(axis=1)
    print(table.to_string(float_format="{:.3g}".format))
    print(f"Over MFK, where it fits: {np.exp((logs['ours'] - logs['MFK']).mean()):.2f}")
    print(f"Coverage {table['covers'].mean():.3f}, and in one design {found['covers'].min():.2f}")
