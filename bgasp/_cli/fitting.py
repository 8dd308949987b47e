"""``bgasp fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bgasp._cli.messages import for_terminal, say
from bgasp._cli.options import Decimal, Encoding, Separator, Sheet, file_argument, option
from bgasp._files import HDF5_SIGNATURE, starts_with, writable_file
from bgasp._model import SHORT_NAMES, STRUCTURES, GaSP

_COLUMNS = "Columns (repeat the flag, use commas, or give a pattern like 'y*')"
_MODEL = "Model (any of these fits one model in place of the automatic average)"
_METHOD = "Method"


def _one_of(argument: str, also: str = "") -> Any:
    return option(_MODEL, f"{', '.join(SHORT_NAMES[argument])}{also}.")


def _value(text: Any) -> Any:
    """Read a flag's number, or its comma-separated values for each input."""
    if not isinstance(text, str):
        return text
    if "," in text:
        return [_value(part) for part in text.split(",")]
    try:
        return float(text)
    except ValueError:
        return text.strip().lower().replace("-", "_")


def _check_destination(path: Path) -> None:
    """Refuse before the fit what could not be written after it, or would destroy other data."""
    target = writable_file(path)
    if target.exists() and target.stat().st_size and not starts_with(target, HDF5_SIGNATURE):
        raise ValueError(f"{path} exists and is not a saved emulator; choose another name")


def fit(
    runs: Annotated[Path, file_argument("RUNS", "A CSV, text or xlsx table, one run to a row.")],
    output: Annotated[list[str], option(_COLUMNS, "An output's column.", "--output", "-o")],
    inputs: Annotated[
        list[str] | None,
        option(_COLUMNS, "The inputs; by default the other columns of numbers.", "--inputs", "-i"),
    ] = None,
    noise: Annotated[list[str] | None, option(_COLUMNS, "Known noise variances.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the emulator to this file.")] = None,
    drop_failed: Annotated[
        bool, typer.Option("--drop-failed", help="Leave out runs with missing values.")
    ] = False,
    kernel: Annotated[str | None, _one_of("kernel", "; or one for each input, with commas")] = None,
    structure: Annotated[str | None, option(_MODEL, f"{', '.join(STRUCTURES)}.")] = None,
    trend: Annotated[str | None, _one_of("trend")] = None,
    prior: Annotated[str | None, _one_of("prior")] = None,
    nugget: Annotated[str | None, _one_of("nugget", ", or a variance ratio")] = None,
    transform: Annotated[str | None, option(_MODEL, "log, for positive outputs.")] = None,
    ranges: Annotated[str | None, option(_MODEL, "Fixed ranges, with commas.")] = None,
    max_range: Annotated[str | None, option(_MODEL, "Upper bounds, or conditioning.")] = None,
    shared: Annotated[
        bool | None, option(_MODEL, "Whether outputs share their ranges.", "--shared/--separate")
    ] = None,
    method: Annotated[
        str, option(_METHOD, "laplace (default), map, nuts, metropolis, mle, cv or variogram.")
    ] = "laplace",
    seed: Annotated[int, option(_METHOD, "The same seed gives the same emulator; default 0.")] = 0,
    draws: Annotated[int | None, option(_METHOD, "Posterior draws for each chain.")] = None,
    tune: Annotated[int | None, option(_METHOD, "Warm-up draws for each chain.")] = None,
    chains: Annotated[int | None, option(_METHOD, "The number of chains.")] = None,
    workers: Annotated[int | None, option(_METHOD, "How many cores to use; default all.")] = None,
    separator: Separator = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit an emulator to a table of runs, and print its summary.

    Example: bgasp fit runs.csv --output y --save emulator.nc
    """
    import bgasp
    from bgasp._tables.reading import Dialect, read_table
    from bgasp._tables.roles import runs_in

    settings = {
        "kernel": kernel, "structure": structure, "trend": trend, "prior": prior, "nugget": nugget,
        "transform": transform, "ranges": ranges, "max_range": max_range, "shared": shared,
    }  # fmt: skip
    given = {name: _value(text) for name, text in settings.items() if text is not None}
    model = GaSP(**given) if given else None
    if save is not None:
        _check_destination(save)
    names = [name for each in [*output, *(inputs or [])] for name in {each, *each.split(",")}]
    table = read_table(runs, names, Dialect(separator, decimal, encoding, sheet))
    X, y, variances, notes = runs_in(table, output, inputs or [], noise or [], drop_failed)
    say("note", notes)
    emulator = bgasp.fit(
        X, y, model, method=method.lower(), seed=seed, noise=variances, workers=workers,
        drop_failed=drop_failed, draws=draws, tune=tune, chains=chains,
    )  # fmt: skip
    if save is not None:
        emulator.save(save)
    print(for_terminal(emulator.summary()))
    say("note", [f"Saved {save}." if save else "Nothing was saved; --save keeps the emulator."])
