"""``bgasp predict`` and ``bgasp summary``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import bgasp
from bgasp._base.arguments import counted, probability
from bgasp._base.workers import track
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.messages import for_terminal, say
from bgasp._cli.options import EmulatorFile, file_argument

_CHUNK_CELLS = 200_000


@reads_tables
def predict(
    dialect: Dialect,
    emulator: EmulatorFile,
    points: Annotated[
        Path,
        file_argument(
            "POINTS", "A table with a column for each input, or - to read standard input."
        ),
    ],
    level: Annotated[float, typer.Option(help="The probability of the interval.")] = 0.95,
    latent: Annotated[
        bool, typer.Option("--latent", help="Predict the function, without the nugget's noise.")
    ] = False,
    noise_sd: Annotated[
        bool, typer.Option("--noise-sd", help="Add the sd of the simulator's own noise.")
    ] = False,
    median: Annotated[
        bool, typer.Option("--median", help="Add the median, which suits skewed outputs.")
    ] = False,
) -> None:
    """Print a table's columns as CSV, with the mean, sd and interval at each row.

    The last column says whether the row is outside what the runs cover: their box, a tie between
    inputs, two levels, or where they did not fail.

    Example: bgasp predict emulator.nc new.csv > predictions.csv
    """
    import pandas as pd

    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.roles import read_points
    from bgasp._cli.tables.writing import rows_of, write_csv

    level, fitted = probability("--level", level), bgasp.load(emulator)
    runs = record_of(fitted).runs
    table, columns, X = read_points(points, dialect, runs)
    # An unknown level must stop the command before it has printed anything.
    runs.read(table.source, X, any_level=True)
    numeric = [j for i, j in enumerate(columns) if i not in runs.categories]
    say("note", table.notes)
    names = table.labels
    if not table.has_header:
        for j, name in zip(columns, fitted.inputs, strict=True):
            names[j] = name

    step, outside = max(_CHUNK_CELLS // (len(names) + 4 * len(fitted.outputs)), 1), 0
    starts = range(0, len(X), step)
    for start in track(starts, len(starts), "Predicting", None):
        rows = slice(start, start + step)
        prediction = fitted.predict(X.iloc[rows], latent)
        frame = prediction.to_frame(level, median=median).reset_index(drop=True)
        if noise_sd:
            titles = ["noise_sd"] if runs.flat else [f"{name}_noise_sd" for name in runs.outputs]
            frame[titles] = prediction.noise_sd.reshape(len(frame), -1)
            frame["outside"] = frame.pop("outside")
        added = list(frame.columns)
        while set(added) & set(names):
            added = [f"predicted_{name}" for name in added]
        both = pd.concat([rows_of(table, rows, numeric), frame], axis=1)
        write_csv(both, None if start else names + added, sys.stdout)
        outside += frame["outside"].sum()
    if outside:
        say("note", [f"Outside what the runs cover: {counted(outside, 'point')}."])


def summary(emulator: EmulatorFile) -> None:
    """Print a saved emulator's model, estimates and diagnostics."""
    print(for_terminal(bgasp.load(emulator).summary()))
