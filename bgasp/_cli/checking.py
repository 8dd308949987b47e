"""``bgasp validate`` and ``bgasp report``."""

from pathlib import Path
from typing import Annotated

import typer

import bgasp
from bgasp._cli.destinations import check_destination, is_report, save_report
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.messages import advice_as_flags, for_terminal, say
from bgasp._cli.options import EmulatorFile, Level, Noise, OutputsFrom, file_argument

HeldOut = Annotated[
    Path | None,
    file_argument(
        "[RUNS]", "Runs that were not fitted. Without them, each fitted run is left out."
    ),
]
Folds = Annotated[
    int | None, typer.Option(help="Fit again without each of so many folds, and predict it.")
]
Groups = Annotated[
    list[str] | None,
    typer.Option(
        help="An input whose runs with one value stay in one fold. Repeat it, or use commas."
    ),
]


def _validation(
    emulator: "bgasp.Emulator",
    runs: Path | None,
    outputs_from: Path | None,
    noise: list[str] | None,
    level: float,
    folds: int | None,
    groups: list[str] | None,
    dialect: Dialect,
) -> "bgasp.Validation":
    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.choosing import choose_columns
    from bgasp._cli.tables.roles import known_runs

    if runs is None:
        if outputs_from is not None:
            raise ValueError("--outputs-from needs a table of the same runs' inputs; give RUNS too")
        if noise:
            raise ValueError(
                "--noise names the variances of held-out runs, and the fitted runs keep those of "
                "the fit; give RUNS too"
            )
        if folds is None and not groups:
            return emulator.loo(level)
        names = [
            emulator.inputs[j]
            for j in choose_columns("the emulator", emulator.inputs, groups or [])
        ]
        return emulator.cross_validate(10 if folds is None else folds, level, groups=names or None)
    if folds is not None or groups:
        flag = "--folds" if folds is not None else "--groups"
        raise ValueError(f"{flag} divides the fitted runs, so it cannot go with other RUNS")
    X, Y, variances, notes = known_runs(
        runs, dialect, record_of(emulator).runs, outputs_from, noise or []
    )
    say("note", notes)
    return emulator.validate(X, Y, level, noise=variances)


@reads_tables
def validate(
    dialect: Dialect,
    emulator: EmulatorFile,
    runs: HeldOut = None,
    outputs_from: OutputsFrom = None,
    noise: Noise = None,
    level: Level = 0.95,
    folds: Folds = None,
    groups: Groups = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each output as CSV.")] = False,
) -> None:
    """Say whether an emulator is accurate and its error bars hold.

    Example: bgasp validate emulator.nc held_out.csv
    """
    from bgasp._cli.tables.writing import print_frame

    result = _validation(
        bgasp.load(emulator), runs, outputs_from, noise, level, folds, groups, dialect
    )
    if csv:
        scores = result.scores().reset_index()
        print_frame(scores.assign(verdict=scores["verdict"].map(advice_as_flags)))
    else:
        print(for_terminal(repr(result)))


@reads_tables
def report(
    dialect: Dialect,
    emulator: EmulatorFile,
    save: Annotated[Path, typer.Option(help="Write the page to this file.")],
    runs: HeldOut = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            "--output", "-o", help="The outputs to plot, or a pattern; by default the six weakest."
        ),
    ] = None,
    outputs_from: OutputsFrom = None,
    noise: Noise = None,
    level: Level = 0.95,
    folds: Folds = None,
    groups: Groups = None,
) -> None:
    """Write one self-contained web page about an emulator, with its accuracy first.

    Example: bgasp report emulator.nc --save report.html
    """
    from bgasp._cli.tables.choosing import choose_columns

    check_destination(save, is_report, "a bgasp report")
    fitted = bgasp.load(emulator)
    shown = choose_columns("the emulator", fitted.outputs, output or [])
    validation = _validation(fitted, runs, outputs_from, noise, level, folds, groups, dialect)
    save_report(save, fitted, validation, shown)
