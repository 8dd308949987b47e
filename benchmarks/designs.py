"""Separation as a share of the best known, beside SMT and SciPy: ``python -m benchmarks.designs``.

Each design is reduced to its ranks, so all are measured on the integer levels of the records.
"""

import time

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from smt.sampling_methods import LHS

from bgasp import designs

# Squared distances on integer levels, for (runs, inputs).
RECORDS = {
    (30, 2): 29, (50, 2): 52, (30, 3): 109, (50, 5): 834, (40, 8): 1459, (80, 8): 4695,
    (100, 10): 10233,
}  # fmt: skip
MAKERS = {
    "bgasp": designs.maximin,
    "SMT": lambda n, d, seed: LHS(xlimits=np.array([[0.0, 1]] * d), criterion="ese", seed=seed)(n),
    "SciPy": lambda n, d, seed: qmc.LatinHypercube(d, optimization="random-cd", rng=seed).random(n),
}


def measure(maker: str, n: int, d: int, seeds: int) -> tuple[float, float]:
    start = time.perf_counter()
    ranks = [MAKERS[maker](n, d, seed).argsort(axis=0).argsort(axis=0) for seed in range(seeds)]
    seconds = (time.perf_counter() - start) / seeds
    return float(np.mean([pdist(each).min() for each in ranks])), seconds


def main() -> None:
    designs.maximin(5, 2)
    print(f"| Runs, inputs | {' | '.join(MAKERS)} | bgasp's time over SMT's | bgasp's seconds |")
    print("|---" * 6 + "|")
    for (n, d), record in RECORDS.items():
        found = [measure(maker, n, d, 3) for maker in MAKERS]
        shares = " | ".join(f"{separation / record**0.5:.3f}" for separation, _ in found)
        print(f"| {n}, {d} | {shares} | {found[0][1] / found[1][1]:.2f} | {found[0][1]:.1f} |")
    (ours, seconds), (theirs, _) = (measure(maker, 1000, 20, 1) for maker in ("bgasp", "SciPy"))
    print(f"1000 runs in 20 inputs: {seconds:.0f} s, {ours / theirs:.2f} times SciPy's separation")


if __name__ == "__main__":
    main()
