"""The time from a table of runs to the next run."""

import numpy as np
from scipy.stats import qmc

import bgasp
from benchmarks.answers.problems import hartmann
from benchmarks.speed.timing import duration, race, row


def _next_run(seed: int) -> None:
    x = (X := qmc.LatinHypercube(6, rng=seed).random(50)).T
    others = np.exp(x[0] * x[1] + x[2]) / (1 + x[3]), np.sin(3 * x[4]) + x[5] * x[0] ** 2
    goal = bgasp.goals.Minimise("y1", {"y2": (None, 1.2), "y3": (None, 2), "y4": (None, 1)})
    bgasp.fit(X, np.transpose([*hartmann(*x), *others])).suggest(1, goal)


def suggestion() -> None:
    _next_run(0)
    seconds = [race(lambda seed=seed: _next_run(seed), rounds=1)[0][0] for seed in range(1, 6)]
    measure = "Fit and suggestion, 50 runs, 6 inputs, 4 outputs"
    row(measure, duration(np.median(seconds)), "", "", "≤ 5 s", f"at most {duration(max(seconds))}")
