"""Draw the README's picture, in the current folder."""

import numpy as np
from matplotlib import pyplot as plt

import bgasp


def simulator(x: np.ndarray) -> np.ndarray:
    """Return Forrester's function (Forrester, Sóbester and Keane 2008)."""
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


runs, grid = np.linspace(0, 1, 10), np.linspace(0, 1, 400)
figure, ax = plt.subplots(figsize=(8, 2.4), layout="constrained")
ax.plot(grid, simulator(grid), "--", color="C1", linewidth=1, label="simulator", zorder=3)
bgasp.plots.fit(bgasp.fit(runs, simulator(runs)), ax=ax)
ax.set(xlabel="input", ylabel="output")
figure.savefig("readme.png")
