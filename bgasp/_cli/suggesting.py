"""``bgasp suggest``."""

from typing import Annotated, Any, cast

import typer

import bgasp
from bgasp._base.arguments import listing
from bgasp._cli.options import EmulatorFile, parse_bounds


def suggest(
    emulator: EmulatorFile,
    runs: Annotated[int, typer.Option("--runs", "-n", help="How many runs to propose.", min=1)] = 1,
    criterion: Annotated[
        str, typer.Option(help="variance, to learn the whole box; improvement, to find a minimum.")
    ] = "variance",
    maximise: Annotated[bool, typer.Option("--maximise", help="Improve upwards.")] = False,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="Serve this output alone.")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option(help="NAME=LOW:HIGH[:log], in place of the runs' own. Repeat it."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same runs.")] = 0,
) -> None:
    """Print the inputs at which to run the simulator next, as CSV.

    Inputs that were fitted with --log are searched on a log scale.

    Example: bgasp suggest emulator.nc --runs 5 > next.csv
    """
    import pandas as pd

    from bgasp._api.emulator import record_of
    from bgasp._cli.tables.writing import print_frame
    from bgasp._data.columns import match_names

    (box, log), fitted = parse_bounds(bounds or []), bgasp.load(emulator)
    if output is not None:
        fitted = fitted[match_names(str(emulator), [output], fitted.outputs)[0]]
    elif criterion == "improvement" and len(fitted.outputs) > 1:
        raise ValueError(f"say with --output which of {listing(fitted.outputs)} to improve")
    log += record_of(fitted).runs.logged
    X = fitted.suggest(
        runs, cast(Any, criterion), bounds=box, log=log, maximise=maximise, seed=seed
    )
    print_frame(pd.DataFrame(X, columns=fitted.inputs))
