"""Arguments and flags that subcommands share."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    """Describe a flag that the help shows under a heading."""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


def file_argument(name: str, text: str) -> Any:
    """Describe a file that is given by position."""
    return typer.Argument(metavar=name, help=text, show_default=False)


EmulatorFile = Annotated[Path, file_argument("EMULATOR", "A file written by bgasp fit --save.")]

RunsFile = Annotated[
    Path,
    file_argument(
        "RUNS",
        "A CSV, text, xlsx or Parquet table with a row for each run, or - to read standard input.",
    ),
]
OutputsFrom = Annotated[
    Path | None,
    typer.Option(help="A second table that holds the outputs, if RUNS has only the inputs."),
]
Workers = Annotated[int | None, typer.Option(help="How many cores to use; default all.")]
Level = Annotated[float, typer.Option(help="The probability of the intervals.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Report = Annotated[Path | None, typer.Option(help="Write a web page with the answer to this file.")]
Plot = Annotated[Path | None, typer.Option(help="Write a PNG picture to this file.")]

COLUMNS = "Columns (repeat the flag, use commas, or give a pattern like 'y*')"
Outputs = Annotated[list[str], option(COLUMNS, "An output's column.", "--output", "-o")]
Inputs = Annotated[
    list[str] | None,
    option(COLUMNS, "The inputs; by default the other columns of numbers.", "--inputs", "-i"),
]
Categorical = Annotated[
    list[str] | None, option(COLUMNS, "Inputs whose text or numbers name levels with no order.")
]
Noise = Annotated[list[str] | None, option(COLUMNS, "Known noise variances.")]


def parse_output_bounds(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """Read ``[NAME=]LOW:HIGH``, in which an end that is left out is open."""
    name, _, rest = text.rpartition("=")
    try:
        low, high = (float(part) if part.strip() else None for part in rest.split(":"))
    except ValueError:
        raise ValueError(
            "--output-bounds must look like 0:1, or 0: or :1 for an open end, or yield=0:1; "
            f"got {text!r}"
        ) from None
    return name, (low, high)


def parse_period(text: str) -> tuple[str, float]:
    """Read ``NAME=PERIOD``."""
    name, _, period = text.rpartition("=")
    with contextlib.suppress(ValueError):
        if name:
            return name, float(period)
    raise ValueError(f"--periodic must look like hour=24; got {text!r}")


def parse_fidelity(text: str | None) -> dict[str, list[str]]:
    """Read ``NAME=COARSEST,...,FINEST``."""
    name, _, levels = (text or "").partition("=")
    if text is not None and not (name and "," in levels):
        raise ValueError(f"--fidelity must look like mesh=coarse,fine; got {text!r}")
    return {name: [level.strip() for level in levels.split(",")]} if name else {}


def parse_gradient(text: str) -> tuple[str, str, str]:
    """Read ``[OUTPUT:]INPUT=COLUMN``."""
    of, _, column = text.partition("=")
    output, _, name = of.rpartition(":")
    if not (name and column):
        raise ValueError(f"--gradient must look like angle=dlift_dangle; got {text!r}")
    return output, name, column
