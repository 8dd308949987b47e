"""What every study shares: its flags, its workers and the files that it writes."""

import argparse
import itertools
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import bgasp


def _quietly(function: Callable[..., Iterable[dict]], case: tuple) -> list[dict]:
    with warnings.catch_warnings():
        # Many of these fits are meant to be poor, and the tables show how poor.
        warnings.simplefilter("ignore", bgasp.EmulatorWarning)
        return list(function(*case))


class Study:
    """One run of a study's script."""

    def __init__(
        self, script: str, description: str | None, takes_runs: bool = False, resumes: bool = False
    ) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a few replicates; needs --out")
        parser.add_argument("--out", type=Path, help="the folder to write; by default the study's")
        if takes_runs:
            parser.add_argument("--runs", help="a CSV of numbers, to put through the protocol")
            parser.add_argument("--output", help="its output column; by default the last")
            parser.add_argument("--fit", type=int, help="how many of its runs to fit")
        if resumes:
            parser.add_argument("--checkpoint", type=Path, help="a file from which to resume")
        self.flags = flags = parser.parse_args()
        if not flags.out and (flags.quick or getattr(flags, "runs", None)):
            parser.error("give --out, so that the study's own results are not replaced")
        self.out = flags.out or Path(script).parent
        self.out.mkdir(parents=True, exist_ok=True)
        self.workers = 1 if flags.quick else joblib.cpu_count()

    def size(self, full: Any, quick: Any) -> Any:
        """Choose a count or a grid."""
        return quick if self.flags.quick else full

    def runs(self) -> tuple[pd.DataFrame, pd.Series]:
        """Return the inputs and the output of the user's table."""
        table = pd.read_csv(self.flags.runs)
        output = self.flags.output or table.columns[-1]
        return table.drop(columns=output), table[output]

    def rows(self, function: Callable[..., Iterable[dict]], *axes: Iterable) -> pd.DataFrame:
        """Gather the rows that a function yields at every combination of its arguments."""
        work = (joblib.delayed(_quietly)(function, case) for case in itertools.product(*axes))
        return pd.DataFrame(itertools.chain.from_iterable(joblib.Parallel(self.workers)(work)))

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write a CSV file, and fill the README's place for the table if there is one."""
        frame = frame.reset_index(drop=not any(frame.index.names)).map(_cell)
        frame.to_csv(self.out / f"{name}.csv", index=False)
        if (readme := self.out / "README.md").exists():
            lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
            text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
            block, old = f"<!-- {name} -->\n{text}<!-- end -->", f"<!-- {name} -->.*?<!-- end -->"
            filled = re.sub(old, lambda _: block, readme.read_text("utf-8"), flags=re.DOTALL)
            readme.write_text(filled, "utf-8")

    def figure(self, name: str, figure: Any) -> None:
        """Write a picture."""
        figure.savefig(self.out / f"{name}.png", dpi=90)
        plt.close(figure)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return "" if value is None else str(value)


def with_error(mean: float, error: float) -> str:
    """Write a figure and its Monte Carlo error."""
    if np.isnan(mean + error):
        return _cell(mean)
    decimals = int(np.clip(1 - np.floor(np.log10(error * 5)), 0, 5)) if error > 0 else 3
    return f"{mean:z.{decimals}f} ± {error:.{decimals}f}"


def mean_and_error(values: pd.Series) -> str:
    return with_error(values.mean(), values.sem())


def median_and_spread(values: pd.Series) -> str:
    """Write the median, with the 5% and 95% points."""
    if values.isna().all():
        return ""
    return "{} ({}, {})".format(*map(_cell, values.quantile([0.5, 0.05, 0.95])))


def panels(rows: int, columns: int, **options: Any) -> tuple[Any, np.ndarray]:
    size = 3.1 * columns + 0.6, 2.6 * rows + 0.4
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, axes.ravel()


def on_cube(name: str) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """Return a simulator as a function on the unit cube, and its number of inputs."""
    simulator = getattr(bgasp.simulators, name)
    return lambda U: simulator(simulator.from_unit(U)), len(simulator.bounds)


def scores(emulator: bgasp.Emulator, X: Any, y: np.ndarray) -> dict[str, float]:
    """Return the error, and the coverage and length of 95% intervals, at held-out points."""
    check = emulator.validate(X, y)
    return {"RMSE": check.rmse, "coverage": check.coverage, "length": check.interval_length}


def band(ax: Any, x: np.ndarray, prediction: bgasp.Prediction, label: str) -> None:
    (line,) = ax.plot(x, prediction.mean, label=label)
    ax.fill_between(x, *prediction.interval(0.95), color=line.get_color(), alpha=0.2, linewidth=0)
