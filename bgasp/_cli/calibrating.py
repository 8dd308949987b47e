"""``bgasp calibrate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bgasp
from bgasp._base.arguments import listing
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.messages import for_terminal, say
from bgasp._cli.options import EmulatorFile, Plot, Report, Seed, Workers, file_argument
from bgasp._cli.spellings import parse_inputs


def _sizes(flag: str, texts: list[str]) -> Any:
    """Read one ``VALUE`` for all the outputs, or ``NAME=VALUE`` for each."""
    sizes: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            sizes[name] = value if value == "estimate" else float(value)
        except ValueError:
            raise ValueError(
                f"{flag} must be a number, estimate or NAME=VALUE; got {text!r}"
            ) from None
    if len(sizes) < len(texts) or ("" in sizes and len(sizes) > 1):
        raise ValueError(f"give {flag} once, or once for each output by name")
    return sizes.get("", sizes or None)


def _observations(
    path: Path, emulator: "bgasp.Emulator", unknown: list[str], group: str | None, dialect: Dialect
) -> tuple[Any, Any, Any]:
    """Return a table's known inputs, its observed outputs and the labels of any groups."""
    import pandas as pd

    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.kinds import inputs_frame, points_frame
    from bgasp._cli.tables.reading import open_table
    from bgasp._data.columns import folded, match_names

    file = open_table(path, [*emulator.inputs, *emulator.outputs], dialect)
    table = file.points()
    labels, present = table.labels, {folded(name) for name in table.names}
    inputs = [name for name in emulator.inputs if folded(name) in present and name not in unknown]
    with file.finding_columns():
        if not (outputs := [name for name in emulator.outputs if folded(name) in present]):
            raise ValueError(
                f"{table.source} needs a column for one or more of the outputs, which are "
                f"{listing(emulator.outputs)}; its columns are {listing(labels)}"
            )
    outputs.sort(key=lambda name: match_names(table.source, [name], labels))
    columns = match_names(table.source, [*inputs, *outputs], labels)
    index = pd.RangeIndex(1, len(table.numbers) + 1)
    levels = record_of(emulator).runs.kinds.levels
    at = points_frame(
        table, columns[: len(inputs)], inputs, levels, "every known input needs a value"
    )
    observed = pd.DataFrame(table.values(columns[len(inputs) :], None), index, outputs)
    groups = None
    if group is not None:
        columns += match_names(table.source, [group], labels)
        groups = [
            *inputs_frame(table, columns[-1:], columns[-1:], "every row needs a group").iloc[:, 0]
        ]
    unused = [repr(name) for j, name in enumerate(labels) if j not in columns]
    say("note", [*table.notes, *[f"Left out {listing(unused)}."] * bool(unused)])
    return at.set_axis(index), observed, groups


def _matrix(path: Path, dialect: Dialect) -> Any:
    """Return a table's columns of numbers, under any names that they have."""
    import pandas as pd

    from bgasp._cli.tables.reading import open_table

    table = open_table(path, [], dialect).points()
    columns = list(range(len(table.labels)))[-len(table.numbers) :]
    return pd.DataFrame(table.values(columns, None), columns=[table.labels[j] for j in columns])


@reads_tables
def calibrate(
    dialect: Dialect,
    emulator: EmulatorFile,
    observations: Annotated[
        Path,
        file_argument(
            "OBSERVATIONS",
            "A table with a column for each known input and each observed output. Cells of "
            "outputs may be empty.",
        ),
    ],
    noise_sd: Annotated[
        list[str] | None,
        typer.Option(help="The observations' error: a number or estimate, or NAME=VALUE for each."),
    ] = None,
    noise_covariance: Annotated[
        Path | None,
        typer.Option(help="A square table: for the observed values row by row, or for one row."),
    ] = None,
    unknown: Annotated[
        list[str] | None,
        typer.Option(help="NAME=LOW:HIGH[:log] or NAME=normal:MEAN:SD and the like. Repeat it."),
    ] = None,
    discrepancy: Annotated[
        str | None, typer.Option(help="Allow a smooth one over the inputs or along the outputs.")
    ] = None,
    discrepancy_sd: Annotated[
        list[str] | None, typer.Option(help="Its size, like --noise-sd; by default estimated.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(help="The column that names groups with their own unknown inputs.")
    ] = None,
    common: Annotated[
        list[str] | None, typer.Option(help="An unknown input that all groups share. Repeat it.")
    ] = None,
    latent: Annotated[
        bool, typer.Option("--latent", help="A noisy simulator's mean is what was measured.")
    ] = False,
    draws: Annotated[int, typer.Option(help="How many each of four chains has.")] = 500,
    seed: Seed = 0,
    csv: Annotated[bool, typer.Option("--csv", help="Print the draws as CSV.")] = False,
    plot: Plot = None,
    report: Report = None,
    workers: Workers = None,
) -> None:
    """Estimate the inputs that a table of observations lacks.

    Example: bgasp calibrate emulator.nc measured.csv --noise-sd 0.05
    """
    from scipy import stats

    from bgasp._api.calibrate import posterior_of
    from bgasp._api.emulator import record_of
    from bgasp._calibration.summary import draws_table
    from bgasp._cli.destinations import (
        check_destination,
        is_picture,
        is_report,
        save_picture,
        save_report,
    )
    from bgasp._cli.tables.writing import print_frame
    from bgasp._data.box import Box
    from bgasp._data.columns import match_names

    if not (noise_sd or noise_covariance):
        raise typer.BadParameter("give --noise-sd or --noise-covariance")
    if plot:
        check_destination(plot, is_picture, "a PNG picture")
    if report:
        check_destination(report, is_report, "a bgasp report")
    (bounds, log), fitted = parse_inputs(unknown or []), bgasp.load(emulator)
    runs = record_of(fitted).runs
    names = [runs.inputs[j] for j in match_names(str(emulator), list(bounds), runs.inputs)]
    if bounds:
        Box(bounds, log)
    given = [
        stats.loguniform(*pair) if name in log and isinstance(pair, tuple) else pair
        for name, pair in bounds.items()
    ]
    at, observed, labels = _observations(observations, fitted, names, groups, dialect)
    lacking = [
        n for j, n in enumerate(runs.inputs) if n not in at and j not in runs.constant_inputs
    ]
    if not (priors := dict.fromkeys(lacking) | dict(zip(names, given, strict=True))):
        raise ValueError("the table gives every input; name those to estimate with --unknown")
    kind: Any = discrepancy
    result = bgasp.calibrate(
        fitted, observed, priors, at=at if at.size else None, discrepancy=kind, draws=draws,
        noise_sd=_sizes("--noise-sd", noise_sd or []), seed=seed, workers=workers,
        noise_covariance=noise_covariance and _matrix(noise_covariance, dialect),
        groups=labels, common=common or (), latent=latent,
        discrepancy_sd=_sizes("--discrepancy-sd", discrepancy_sd or []),
    )  # fmt: skip
    if csv:
        print_frame(draws_table(posterior_of(result)))
    else:
        print(for_terminal(result.summary()))
    if plot:
        save_picture(plot, lambda: bgasp.plots.calibration(result))
    if report:
        save_report(report, result)
