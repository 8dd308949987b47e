"""``bgasp coverage``."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bgasp._base.arguments import choice
from bgasp._base.files import write_netcdf
from bgasp._cli.destinations import check_destination, is_study
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.fitting import model_of, on_table
from bgasp._cli.messages import say
from bgasp._cli.options import Categorical, Inputs, Outputs, OutputsFrom, RunsFile, Workers

_DEFAULTS = ["automatic", "method=map,kernel=matern52", "method=laplace,kernel=matern52"]
_LEVELS = [0.95]
_REPEATED = ("active", "log", "output_bounds", "periodic")


def _candidate(text: str) -> Callable[[Any, Any], Any]:
    """Check a candidate's flags, and return what makes it once the table has been read."""
    from bgasp.studies import Candidate

    parts = [part.strip() for part in text.split(",")]
    pairs = [part.split("=", 1) for part in parts if part != "automatic"]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(
            f"a candidate is automatic, or like method=map,kernel=gaussian; got {text!r}"
        )
    pairs = [[name.strip().replace("-", "_"), value] for name, value in pairs]
    settings = {name: value for name, value in pairs if name not in _REPEATED}
    active, *scales = ([v for name, v in pairs if name == each] for each in _REPEATED)
    method = settings.pop("method", "laplace")
    counts: dict[str, Any] = {
        name: int(settings.pop(name)) for name in ("draws", "tune", "chains") if name in settings
    }
    counts |= {"refine": settings.pop("refine")} if "refine" in settings else {}
    model, options = model_of(settings, active, "automatic" in parts), {"method": method, **counts}
    return lambda X, y: Candidate(**options, **on_table(model, X, y, *scales))


def _model_words(candidate: Any) -> str:
    """Say what is fitted, since flags that name no model give a different one for some methods."""
    from bgasp import Automatic
    from bgasp._api.fit import request_of

    (model,) = request_of(candidate.model, candidate.method).models or [candidate.model]
    return f"{model or Automatic()!r} by {candidate.method}"


@reads_tables
def coverage(
    dialect: Dialect,
    runs: RunsFile,
    output: Outputs,
    inputs: Inputs = None,
    categorical: Categorical = None,
    outputs_from: OutputsFrom = None,
    candidate: Annotated[
        list[str] | None,
        typer.Option(
            help="Flags of bgasp fit, such as method=map,kernel=gaussian or "
            "automatic,prior=reference. Repeat it. "
            "By default: automatic, and Matérn 5/2 by its mode and by Laplace."
        ),
    ] = None,
    train: Annotated[int | None, typer.Option(help="Runs to fit; default three quarters.")] = None,
    replicates: Annotated[int, typer.Option(help="How many random splits.")] = 100,
    level: Annotated[list[float], typer.Option(help="The level to print. Repeat it.")] = _LEVELS,
    versus: Annotated[
        str | None,
        typer.Option(help="The candidate that others are paired with; default the first."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same splits.")] = 0,
    checkpoint: Annotated[Path | None, typer.Option(help="A file from which to resume.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write every figure to a netCDF file.")] = None,
    workers: Workers = None,
) -> None:
    """Split a table of runs many times, and print how often each candidate's intervals cover.

    Example: bgasp coverage runs.csv --output y --replicates 100
    """
    import pandas as pd

    from bgasp import studies
    from bgasp._cli.tables.roles import MEND_ROWS, read_runs
    from bgasp._cli.tables.writing import print_frame
    from bgasp.studies._levels import check_level
    from bgasp.studies._tables import summary_of

    levels = [check_level(each) for each in level]
    makers = {text: _candidate(text) for text in candidate or _DEFAULTS}
    versus = next(iter(makers)) if versus is None else choice("--versus", versus, makers)
    if save is not None:
        check_destination(save, is_study, "a saved coverage study")
    X, y, _, notes, _ = read_runs(
        runs, dialect, output, inputs or [], [], MEND_ROWS, outputs_from, categorical or []
    )
    say("note", notes)
    candidates = {text: make(X, y) for text, make in makers.items()}
    result = studies.coverage(
        candidates, studies.FromTable(X, y, train), replicates, seed=seed, workers=workers,
        checkpoint=checkpoint,
    )  # fmt: skip
    if save is not None:
        write_netcdf(result, save)
    models = [_model_words(each) for each in candidates.values()]
    tables = (
        summary_of(result, each, versus, None).assign(versus=versus, level=each, model=models)
        for each in levels
    )
    print_frame(pd.concat(tables).reset_index())
