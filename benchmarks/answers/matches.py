"""What three waves of history matching rule out, and whether the true inputs are among it."""

from typing import Any

import numpy as np
import pandas as pd

import bgasp
from benchmarks import second_set
from bgasp import simulators

WAVES, NOISE = 3, 0.02


def oscillator(k: Any, w: Any, height: Any) -> list[Any]:
    return [height * np.exp(-k * t) * np.cos(w * t) for t in (0.4, 1.0, 1.8)]


def outbreak(contact: Any, recovery: Any, start: Any) -> list[Any]:
    return [second_set.epidemic(contact, recovery, start, days) for days in (8, 16, 40)]


def plume(mass: Any, diffusion: Any, speed: Any, decay: Any) -> list[Any]:
    return [
        mass
        / np.sqrt(diffusion * t)
        * np.exp(-((1 - speed * t) ** 2) / (diffusion * t) - decay * t)
        for t in (0.5, 1.0, 2.5)
    ]


def unrelated(*x: Any) -> list[Any]:
    return [second_set.park(*x[:4]), simulators.friedman.function(*x)]


CASES = {
    "oscillator": (oscillator, [(0.1, 1), (1, 4), (0.5, 1.5)]),
    "outbreak": (outbreak, [(0.2, 0.8), (0.05, 0.3), (1e-3, 0.02)]),
    "plume": (plume, [(1, 3), (0.3, 1.5), (0.3, 1.5), (0, 0.5)]),
    "unrelated": (unrelated, [(0, 1)] * 5),
}
SIDES = ("bgasp",)


def measure(side: str, name: str, seed: int) -> dict[str, Any]:
    """Observe with noise of 2% of each output's sd. A wave has five runs for each input."""
    (function, bounds), rng = CASES[name], np.random.default_rng(seed)
    X = rng.uniform(*np.transpose(bounds), (1000, len(bounds)))

    def simulator(X: Any) -> pd.DataFrame:
        return pd.DataFrame(np.transpose(function(*np.asarray(X).T))).add_prefix("y")

    sds = NOISE * (Y := simulator(X)).std()
    observed = Y.iloc[0] + sds * rng.standard_normal(len(sds))
    goal, wave = bgasp.goals.Match(dict(observed), dict(sds**2)), 5 * len(bounds)
    result = bgasp.campaign(
        simulator, bounds, goal, WAVES * wave, start=wave, batch=wave, seed=seed, workers=1
    )
    (score,) = result.emulator.implausibility(X[:1], goal.observed, goal.variance)
    return {"ruled out": 1 - result.answer.value, "truth lost": score > result.answer.cutoff}


def report(found: Any) -> None:
    print(found.agg({"ruled out": ["mean", "min"], "truth lost": "mean"}).round(3))
