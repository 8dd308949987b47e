"""Curves and fields: ``python -m benchmarks.outputs [calibration] [time] [large] [--runs DIR]``.

The folder holds ``tsunami`` and ``uvic`` as ``NAME_train.csv`` and ``NAME_test.csv``, inputs first.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.integrate import odeint

import bgasp
from benchmarks.speed.timing import new_process

TIMES, TRUTHS, NOISES = np.linspace(0.1, 5, 50), 200, (0.05, 0.01)
BOX = {"first": (0.0, 1.0), "second": (0.0, 1.0)}


def oscillator(U: np.ndarray) -> np.ndarray:
    return np.exp(-(0.2 + U[:, :1]) * TIMES) * np.cos((1 + 3 * U[:, 1:]) * TIMES)


def plume(U: np.ndarray) -> np.ndarray:
    """Return a pulse's concentration downstream, given its dispersion and its velocity."""
    spread, travel = (0.05 + 0.25 * U[:, :1]) * TIMES, (0.6 + 0.8 * U[:, 1:]) * TIMES
    return np.exp(-((2 - travel) ** 2) / (4 * spread)) / np.sqrt(4 * spread)


def epidemic(U: np.ndarray) -> np.ndarray:
    """Return twice the share that is infected, given the rates of recovery and infection."""
    recovery, infection = 0.5 + U[:, 0], 2.5 + 3 * U[:, 1]

    def rates(state: np.ndarray, _: float) -> np.ndarray:
        susceptible, infected = state.reshape(-1, 2).T
        new = infection * susceptible * infected
        return np.c_[-new, new - recovery * infected].ravel()

    states = odeint(rates, np.tile([0.99, 0.01], len(U)), np.r_[0, TIMES], ml=1, mu=1, rtol=1e-7)
    return 2 * states[1:, 1::2].T


def _grid(shape: tuple[int, int]) -> np.ndarray:
    return (np.indices(shape).reshape(2, -1).T + 0.5) / shape


def _intervals(logs: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the ``(inputs, 2, truths)`` ends of 90% intervals, from log densities on a grid."""
    masses = np.exp(logs - logs.max(axis=0)).reshape(*shape, -1)
    ends = []
    for margin in (masses.sum(axis=1), masses.sum(axis=0)):
        cdf = np.vstack([0 * margin[0], margin.cumsum(axis=0) / margin.sum(axis=0)])
        ends.append([np.interp([0.05, 0.95], each, np.linspace(0, 1, len(cdf))) for each in cdf.T])
    return np.swapaxes(ends, 1, 2)


def _emulated_logs(
    emulator: bgasp.Emulator, runs: int, shape: tuple[int, int], observed: np.ndarray
) -> np.ndarray:
    """Return `bgasp.calibrate`'s log likelihood by noise, point and truth, over its factor.

    The variance that is usual near the best match is taken near each point of the grid.
    """
    U = _grid(shape)
    V = emulator.symbolic(np.array([0.5, 0.5]), joint=True)[1].eval(mode="FAST_COMPILE")
    C, prediction = V / np.sqrt(np.outer(V.diagonal(), V.diagonal())), emulator.predict(U)
    z, logs = np.arange(-2.4, 3.3, 0.8), np.empty((len(NOISES), len(U), TRUTHS))
    moves = (bgasp.designs.sobol(32, 2, seed=0) - 0.5) / runs**0.5
    for i, mean in enumerate(prediction.mean):
        near = np.ravel_multi_index(((U[i] + moves) * shape).astype(int).T, shape, mode="clip")
        sd = 1.3 * np.sqrt(prediction.sd[i] ** 2 + np.median(prediction.sd[near] ** 2, axis=0))
        sizes, axes = np.linalg.eigh(C * np.outer(sd, sd))
        variances = (
            np.outer(np.exp(1.4 * z), np.maximum(sizes, 0)) + np.square(NOISES)[:, None, None]
        )
        squares = 1 / variances @ (axes.T @ (observed - mean).swapaxes(1, 2)) ** 2
        each = -0.5 * (squares + (np.log(variances).sum(axis=2) + z**2)[..., None])
        logs[:, i] = np.logaddexp.reduce(each, axis=1)
    return logs


def _neighbours(errors: np.ndarray) -> float:
    return float(np.diag(np.corrcoef(errors.reshape(-1, len(TIMES)).T), 1).mean())


def _study(simulator: Callable[[np.ndarray], np.ndarray], runs: int, seed: int) -> list[dict]:
    warnings.simplefilter("ignore", bgasp.EmulatorWarning)
    rng, X = np.random.default_rng([runs, seed]), bgasp.designs.maximin(runs, 2, seed=seed)
    emulator, truths = bgasp.fit(X, simulator(X), workers=1), rng.random((TRUTHS, 2))
    exact, mean = simulator(truths), emulator.predict(truths).mean
    observed = exact + np.multiply.outer(NOISES, rng.standard_normal(exact.shape))
    real, simulated = _neighbours(exact - mean), _neighbours(emulator.simulate(truths, 50) - mean)
    coarse, fine, rows = (60, 150), (200, 400), []
    logs, curves = _emulated_logs(emulator, runs, coarse, observed), simulator(_grid(fine))
    for noise, own, y in zip(NOISES, logs, observed, strict=True):
        ends = _intervals(own, coarse)
        best = _intervals((curves @ y.T - (curves**2).sum(axis=1)[:, None] / 2) / noise**2, fine)
        covered = ((ends[:, 0] <= truths.T) & (ends[:, 1] >= truths.T)).mean(axis=1)
        lengths = [np.ptp(each, axis=1).mean(axis=1) for each in (ends, best)]
        case = {"simulator": simulator.__name__, "runs": runs, "noise": noise}
        figures = {"covered": covered, "length": lengths[0], "best": lengths[1]}
        rows.append(case | figures | {"real": real, "simulated": simulated})
    return rows


def calibration() -> None:
    cases = itertools.product((oscillator, plume, epidemic), (15, 25), range(3))
    results = joblib.Parallel(-1)(joblib.delayed(_study)(*case) for case in cases)
    table = pd.DataFrame(itertools.chain.from_iterable(results))
    print("| Simulator | Runs | Noise sd | Coverage | Lowest | Length | With the simulator |")
    print("|---" * 7 + "|")
    for case, rows in table.groupby(["simulator", "runs", "noise"], sort=False):
        covered, length, best = (np.array(list(rows[k])) for k in ("covered", "length", "best"))
        cells = ["{:.2f}, {:.2f}".format(*covered.mean(axis=0)), f"{covered.min():.2f}"]
        cells += ["{:.3f}, {:.3f}".format(*each.mean(axis=0)) for each in (length, best)]
        print("| " + " | ".join([*map(str, case), *cells]) + " |")
    print("\n| Simulator | Runs | Real errors | `simulate` | Largest gap |\n" + "|---" * 5 + "|")
    for (name, runs), rows in table.groupby(["simulator", "runs"], sort=False):
        real, simulated = rows["real"], rows["simulated"]
        figures = real.mean(), simulated.mean(), (real - simulated).abs().max()
        print(f"| {name} | {runs} | " + " | ".join(f"{each:.2f}" for each in figures) + " |")


def timing() -> None:
    X, truth = bgasp.designs.maximin(15, BOX, seed=0), np.array([[0.4, 0.6]])
    emulator = bgasp.fit(X, oscillator(X.to_numpy()))
    emulator.gradient(truth)
    observed = np.random.default_rng(0).normal(oscillator(truth)[0], NOISES[0])
    start = time.perf_counter()
    result = bgasp.calibrate(emulator, observed, BOX, noise_sd=NOISES[0])
    print(f"One calibration, with its imports: {time.perf_counter() - start:.1f} s")
    logs = _emulated_logs(emulator, 15, (60, 150), np.tile(observed, (len(NOISES), TRUTHS, 1)))
    for name, ends in zip(BOX, _intervals(logs[0], (60, 150))[..., 0], strict=True):
        sampled = result.idata.posterior[name].quantile([0.05, 0.95]).to_numpy()
        print(f"  {name}: sampled {sampled.round(3)}, on the grid {ends.round(3)}")


_FIELD = """
import resource, time, numpy as np, bgasp
a, b = np.indices((400, 250)).reshape(2, -1) / np.array([[400], [250]])
def field(U):
    Y = np.empty((len(U), len(a)))
    for y, u in zip(Y, U):
        squares = (a - 0.3 - 0.4 * u[0])**2 + (b - 0.3 - 0.4 * u[1])**2
        y[:] = (1 + u[2]) * np.exp(-squares / (0.05 + 0.1 * u[3]))
        y += 0.3 * np.sin(3 * a * (1 + u[4]))
    return Y
X, new = bgasp.designs.maximin(100, 5, seed=0), np.random.default_rng(0).random((20, 5))
Y, start = field(X), time.perf_counter()
emulator = bgasp.fit(X, Y)
seconds, peak = time.perf_counter() - start, resource.getrusage(0).ru_maxrss / 1e6
truth, (low, high) = field(new), (prediction := emulator.predict(new)).interval()
error = np.sqrt(((prediction.mean - truth)**2).mean() / truth.var(axis=0).mean())
print(f"100 runs of 100,000 outputs: {seconds:.0f} s and {peak:.2f} GB; error {error:.3f},",
      f"coverage {((low <= truth) & (truth <= high)).mean():.3f}")
"""

_REAL = """
import time, numpy as np, pandas as pd, bgasp
train, test = (pd.read_csv(r"{stem}_" + part + ".csv").to_numpy() for part in ("train", "test"))
(X, Y), (new, truth) = (np.hsplit(each, [{inputs}]) for each in (train, test))
bgasp.fit(X[:30], Y[:30, :2])
start = time.perf_counter()
emulator = bgasp.fit(X, Y, {model})
seconds, errors = time.perf_counter() - start, emulator.predict(new).mean - truth
error = np.exp(np.log(np.sqrt((errors**2).mean(axis=0)) / truth.std(axis=0, ddof=1)).mean())
print(f"{{seconds:.1f}} s | {{error:.4f}}")
"""


def large() -> None:
    print(new_process(_FIELD)[1].stdout, end="")


def real(folder: Path) -> None:
    def line(name: str, inputs: int, who: str, model: str = "None") -> None:
        code = _REAL.format(stem=folder / name, inputs=inputs, model=model)
        print(f"| {name} | {who} | {new_process(code)[1].stdout.strip()} |", flush=True)

    print("| Runs | Emulator | Fit | Error |\n" + "|---" * 4 + "|")
    line("tsunami", 14, "automatic")
    line("uvic", 3, "automatic")
    line("uvic", 3, '`GaSP(nugget="estimate")`', 'bgasp.GaSP(nugget="estimate")')


PARTS = {"calibration": calibration, "time": timing, "large": large}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all of {', '.join(PARTS)}")
    parser.add_argument("--runs", type=Path, help="a folder of real runs")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", bgasp.EmulatorWarning)
    for part in flags.parts or ([] if flags.runs else PARTS):
        PARTS[part]()
    if flags.runs:
        real(flags.runs)
