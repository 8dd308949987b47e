"""Whether the emulator's uses give right answers: ``python -m benchmarks.uses``."""

import warnings

import numpy as np

import bgasp
from bgasp import designs, simulators


def sobol_error(seed: int) -> float:
    """Return the largest error of the Ishigami function's six indices, from 200 runs."""
    a, b, bounds = 7.0, 0.1, dict(simulators.ishigami.bounds)
    first = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 0])
    joint = 8 * b**2 * np.pi**8 / 225
    exact = np.column_stack([first, first + joint * np.array([1, 0, 1])]) / (first.sum() + joint)
    X = designs.maximin(200, bounds, seed, effort=0.1)
    found = bgasp.sensitivity.sobol(bgasp.fit(X, simulators.ishigami(X)), bounds, seed)
    return float(np.abs(found[["first", "total"]].to_numpy() - exact).max())


def branin_gap(seed: int) -> float:
    """Return how far the best of 10 designed and 30 suggested runs is above the minimum."""
    bounds = dict(simulators.branin.bounds)
    X = designs.maximin(10, bounds, seed)
    y = simulators.branin(X)
    emulator, least = bgasp.fit(X, y, seed=seed), y.min()
    for step in range(30):
        X = emulator.suggest(1, "improvement", bounds=bounds, seed=100 * seed + step)
        y = simulators.branin(X)
        emulator, least = emulator.update(X, y), min(least, y.min())
    return float(least - 5 / (4 * np.pi))


def main() -> None:
    warnings.simplefilter("ignore", bgasp.EmulatorWarning)
    print(f"Ishigami: largest error over 5 designs {max(map(sobol_error, range(5))):.4f}")
    gaps = np.array([branin_gap(seed) for seed in range(10)])
    print(f"Branin: {(gaps < 0.01).sum()} of 10 seeds within 0.01; largest gap {gaps.max():.1e}")


if __name__ == "__main__":
    main()
