"""Whether an emulator has the error that was asked for when its campaign stops."""

from typing import Any

import numpy as np

import bgasp
from benchmarks import second_set
from bgasp import simulators

BUDGET, BATCH = 150, 5
_SECOND = {name: case for group in second_set.CASES.values() for name, (case, _) in group.items()}
CASES = {
    "currin": (simulators.currin, 0.01),
    "borehole": (simulators.borehole, 0.005),
    "friedman": (simulators.friedman, 0.02),
    "ishigami": (simulators.ishigami, 0.1),
    "circuit": (_SECOND["circuit"], 0.005),
    "franke": (_SECOND["franke"], 0.05),
    "epidemic": (_SECOND["epidemic"], 0.05),
    "wrinkled": (_SECOND["wrinkled"], 0.1),
}
"""Each simulator, and its tolerance as a share of the output's sd."""
SIDES = ("bgasp",)


def measure(side: str, name: str, seed: int) -> dict[str, Any]:
    """Return the runs that were made, and the true error over the tolerance."""
    simulator, share = CASES[name]
    X = simulator.from_unit(np.random.default_rng(0).random((4000, len(simulator.bounds))))
    goal = bgasp.goals.Accuracy(tolerance := share * (y := simulator(X)).std())
    result = bgasp.campaign(
        simulator, simulator.bounds, goal, BUDGET, batch=BATCH, seed=seed, workers=1
    )
    error = np.sqrt(np.mean((result.emulator.predict(X).mean - y) ** 2))
    answer = result.answer
    return {
        "runs": len(result.runs),
        "settled": answer.settled,
        "error": error / tolerance,
        "met": error <= tolerance,
        "holds": answer.low <= error <= answer.high,
    }


def report(found: Any) -> None:
    shares = dict.fromkeys(("settled", "met", "holds"), "mean")
    print(found.agg({"runs": "median", "error": ["median", "max"], **shares}).round(2))
