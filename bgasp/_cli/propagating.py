"""``bgasp propagate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bgasp
from bgasp._base.arguments import listing
from bgasp._cli.destinations import check_destination, is_picture, save_picture
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.messages import say
from bgasp._cli.options import EmulatorFile, Level, Plot, Seed, file_argument
from bgasp._cli.spellings import SPELLINGS, parse_inputs


@reads_tables
def propagate(
    dialect: Dialect,
    emulator: EmulatorFile,
    sample: Annotated[
        Path | None, file_argument("[SAMPLE]", "A table of inputs, in place of distributions.")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            "-i",
            help=f"NAME= and then {SPELLINGS}. Repeat it. The others are uniform over the runs.",
        ),
    ] = None,
    threshold: Annotated[
        list[float] | None, typer.Option(help="Give the probability of passing this. Repeat it.")
    ] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(help="A probability; by default 0.05, 0.5 and 0.95.")
    ] = None,
    output: Annotated[str | None, typer.Option("--output", "-o", help="Only this output.")] = None,
    level: Level = 0.95,
    points: Annotated[
        int | None, typer.Option(help="How many stand for the distributions; default 8192.")
    ] = None,
    latent: Annotated[bool, typer.Option("--latent", help="Leave any noise out.")] = False,
    seed: Seed = 0,
    plot: Plot = None,
) -> None:
    """Print the outputs' mean, sd, quantiles and chances of passing thresholds, as CSV.

    Each has an interval for the emulator's own uncertainty.

    Example: bgasp propagate emulator.nc --input load=normal:10:1 --threshold 25
    """
    from scipy import stats

    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.roles import read_points
    from bgasp._cli.tables.writing import print_frame
    from bgasp._data.box import Box
    from bgasp._data.columns import match_names

    if plot:
        check_destination(plot, is_picture, "a PNG picture")
    (described, log), fitted = parse_inputs(inputs or []), bgasp.load(emulator)
    if output is not None:
        fitted = fitted[match_names(str(emulator), [output], fitted.outputs)[0]]
    elif plot and len(fitted.outputs) > 1:
        raise ValueError(f"say with --output which of {listing(fitted.outputs)} to plot")
    for name in log:
        if not isinstance(described[name], tuple):
            raise ValueError(f"{name} takes a log scale from the fit; leave :log out")
        Box({name: described[name]}, name)
        described[name] = stats.loguniform(*described[name])
    given: Any = described
    if sample is not None:
        if described:
            raise ValueError("give either a SAMPLE of the inputs or --input, and not both")
        table, _, given = read_points(sample, dialect, record_of(fitted).runs)
        say("note", table.notes)
    result = bgasp.sensitivity.propagate(
        fitted, given, seed, level=level, points=points, latent=latent
    )
    print_frame(result.to_frame(quantile or (0.05, 0.5, 0.95), threshold or ()).reset_index())
    if plot:
        save_picture(plot, lambda: bgasp.plots.propagation(result, threshold or ()))
