"""``bgasp suggest``."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bgasp
from bgasp._cli.destinations import check_destination, is_report, save_report
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.goals import by_name, goal_of
from bgasp._cli.messages import say
from bgasp._cli.options import EmulatorFile, Report
from bgasp._cli.spellings import parse_inputs, parse_level

if TYPE_CHECKING:
    import pandas

    from bgasp._data.runs import Runs
    from bgasp.goals import Answer


@reads_tables
def suggest(
    dialect: Dialect,
    emulator: EmulatorFile,
    runs: Annotated[int, typer.Option("--runs", "-n", help="How many runs to propose.", min=1)] = 1,
    criterion: Annotated[
        str,
        typer.Option(
            help="variance, to learn the whole box; improvement, to find a minimum; "
            "exceedance, for a chance of failure; match; or accuracy."
        ),
    ] = "variance",
    maximise: Annotated[bool, typer.Option("--maximise", help="Improve upwards.")] = False,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="Serve this output alone.")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option(help="NAME=LOW:HIGH or as for bgasp design, in place of the runs' own."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same runs.")] = 0,
    candidates: Annotated[
        Path | None, typer.Option(help="A table of the allowed points, whose rows are printed.")
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(help="NAME=LOW:HIGH for an output, with improvement. One end may be blank."),
    ] = None,
    threshold: Annotated[float | None, typer.Option(help="That of an exceedance.")] = None,
    below: Annotated[bool, typer.Option("--below", help="Take the lower tail.")] = False,
    observed: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE:SD for each output to match.")
    ] = None,
    tolerance: Annotated[
        list[str] | None, typer.Option(help="NAME=ERROR for each output, with accuracy.")
    ] = None,
    pending: Annotated[Path | None, typer.Option(help="A table of the runs under way.")] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(help="NAME=VALUE for an input to hold.")
    ] = None,
    answer: Annotated[
        bool, typer.Option("--answer", help="Print the answer so far, in place of runs.")
    ] = False,
    report: Report = None,
) -> None:
    """Print the inputs at which to run the simulator next, as CSV.

    Inputs that were fitted with --log are searched on a log scale.

    Example: bgasp suggest emulator.nc --runs 5 > next.csv
    """
    import pandas as pd

    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.roles import read_points
    from bgasp._cli.tables.writing import print_frame, rows_of, write_csv
    from bgasp._data.columns import match_names

    if report:
        if not answer:
            raise ValueError("--report goes with --answer")
        check_destination(report, is_report, "a bgasp report")
    (box, log), fitted = parse_inputs(bounds or []), bgasp.load(emulator)
    if output is not None:
        output = fitted.outputs[match_names(str(emulator), [output], fitted.outputs)[0]]
    goal = goal_of(
        criterion, fitted.outputs, output, maximise=maximise, subject_to=subject_to,
        threshold=threshold, below=below, observed=observed, tolerance=tolerance,
    )  # fmt: skip
    if output is not None and not subject_to:
        fitted = fitted[output]
    made, held = record_of(fitted).runs, by_name("--fixed", fixed, "VALUE", str)
    where: dict[str, Any] = {"bounds": box, "log": [*log, *made.logged], "seed": seed}
    where["fixed"] = {name: _held(name, text, made) for name, text in held.items()}
    if candidates is not None:
        table, _, where["candidates"] = read_points(candidates, dialect, made)
        say("note", table.notes)
    if answer:
        if criterion == "variance":
            raise ValueError("variance has no answer; choose another --criterion")
        print_frame(_as_row(found := fitted.answer(goal, **where)))
        if report:
            save_report(report, fitted, answer=found.pieces())
        return
    if pending is not None:
        waiting, _, where["pending"] = read_points(pending, dialect, made)
        say("note", waiting.notes)
    chosen: Any = fitted.suggest(runs, goal, **where)
    if candidates is None:
        print_frame(pd.DataFrame(chosen, columns=fitted.inputs))
        return
    write_csv(
        rows_of(table.take(chosen.index.to_numpy()), slice(None), ()), table.labels, sys.stdout
    )


def _held(name: str, text: str, runs: "Runs") -> Any:
    from bgasp._data.columns import match_names

    if runs.inputs[match_names("the emulator", [name], runs.inputs)[0]] in runs.kinds.levels:
        return parse_level(text)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--fixed needs a number for {name}; got {text!r}") from None


def _as_row(answer: "Answer") -> "pandas.DataFrame":
    """Return an answer, with the inputs of an optimum."""
    import pandas as pd

    cells = [(name, getattr(answer, name)) for name in ("value", "low", "high", "settled")]
    if (point := answer.details.get("point")) is not None:
        cells += point.items()
    names, values = zip(*cells, strict=True)
    return pd.DataFrame([values], columns=names)
