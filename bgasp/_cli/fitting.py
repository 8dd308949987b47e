"""``bgasp fit``."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import typer

import bgasp
from bgasp._base.arguments import listing
from bgasp._base.names import KernelName, NuggetName, PriorName, Structure, TrendName
from bgasp._cli.destinations import check_destination, is_emulator
from bgasp._cli.dialect import Dialect, reads_tables
from bgasp._cli.messages import for_terminal, say
from bgasp._cli.options import (
    Categorical,
    Inputs,
    Noise,
    Outputs,
    OutputsFrom,
    RunsFile,
    Workers,
    option,
    parse_fidelity,
    parse_gradient,
    parse_output_bounds,
    parse_period,
)

_MODEL = "Model (any of these fits one model in place of the automatic average)"
_METHOD = "Method"
_CHEAP = "Coarser runs and gradients"
_SCALES = "What is known of the scales"


def _one_of(names: Any, also: str = "") -> Any:
    return option(_MODEL, f"{', '.join(get_args(names))}{also}.")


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


def _columns(role: str, table: Any, requests: Sequence[str]) -> list[str]:
    """Return the columns of the inputs or the outputs that names and patterns ask for."""
    from bgasp._cli.tables.choosing import choose_columns

    names = list(table.columns) if table.ndim == 2 else [table.name]
    return [names[j] for j in choose_columns(f"the table of {role}", names, requests)]


def on_table(
    model: "bgasp.GaSP | bgasp.Automatic | None",
    X: Any,
    y: Any,
    log: list[str],
    output_bounds: list[str],
    periodic: list[str],
) -> dict[str, Any]:
    """Return the arguments of `bgasp.fit` that name columns. Named bounds overrule the rest."""
    for_all: dict[str, Any] = {}
    by_name: dict[str, Any] = {}
    for name, pair in map(parse_output_bounds, output_bounds):
        chosen = by_name if name else for_all
        for output in _columns("outputs", y, [name or "*"]):
            if output in chosen:
                raise ValueError(f"the bounds of {output} are given twice")
            chosen[output] = pair
    if isinstance(model, bgasp.GaSP) and model.active is not None:
        model = replace(model, active=_columns("inputs", X, model.active))
    given = {"log": _columns("inputs", X, log), "output_bounds": for_all | by_name}
    pairs = [
        (each, size)
        for name, size in map(parse_period, periodic)
        for each in _columns("inputs", X, [name])
    ]
    if len(dict(pairs)) < len(pairs):
        raise ValueError("--periodic gives an input's period twice")
    given["periodic"] = dict(pairs)
    return {"model": model} | {name: value for name, value in given.items() if value}


def _gradients(X: Any, y: Any, named: Sequence[tuple[str, str, str]], values: Any) -> Any:
    """Return that argument of `bgasp.fit`, from a column of values for each output and input."""
    import pandas as pd

    tables: dict[str, dict[str, Any]] = {}
    for (output, name, _), column in zip(named, values.T, strict=True):
        outputs, inputs = _columns("outputs", y, [output or "*"]), _columns("inputs", X, [name])
        if len(outputs) > 1 or len(inputs) > 1:
            raise ValueError("each --gradient is of one output in one input: OUTPUT:INPUT=COLUMN")
        if inputs[0] in (own := tables.setdefault(outputs[0], {})):
            raise ValueError(f"--gradient gives that of {outputs[0]} in {inputs[0]} twice")
        own[inputs[0]] = column
    return {name: pd.DataFrame(own, X.index) for name, own in tables.items()} or None


def model_of(
    flags: dict[str, Any], active: list[str] | None, automatic: bool = False
) -> "bgasp.GaSP | bgasp.Automatic | None":
    """Return the model that some flags describe, or None if there are none."""
    given = {name: _value(text) for name, text in flags.items() if text is not None}
    if active:
        given["active"] = active
    if unknown := set(given) - {field.name for field in fields(bgasp.GaSP)}:
        raise ValueError(f"a model has no setting {listing(sorted(unknown))}")
    if automatic:
        if chosen := sorted(set(given) - {"prior"}):
            raise ValueError(
                f"the automatic emulator takes only a prior, and not {listing(chosen)}"
            )
        return bgasp.Automatic(**given)
    return bgasp.GaSP(**given) if given else None


@reads_tables
def fit(
    dialect: Dialect,
    runs: RunsFile,
    output: Outputs,
    inputs: Inputs = None,
    categorical: Categorical = None,
    outputs_from: OutputsFrom = None,
    noise: Noise = None,
    save: Annotated[Path | None, typer.Option(help="Write the emulator to this file.")] = None,
    drop_failed: Annotated[
        bool, typer.Option("--drop-failed", help="Leave out runs with missing values.")
    ] = False,
    log: Annotated[
        list[str] | None, option(_SCALES, "Inputs that act through their logarithms.")
    ] = None,
    output_bounds: Annotated[
        list[str] | None,
        option(
            _SCALES,
            "LOW:HIGH that no output can pass, or NAME=LOW:HIGH for one. Leave an open end out, "
            "as in 0: for outputs that are never negative. Repeat it.",
        ),
    ] = None,
    periodic: Annotated[
        list[str] | None, option(_SCALES, "NAME=PERIOD, such as hour=24. Repeat it.")
    ] = None,
    fidelity: Annotated[
        str | None,
        option(_CHEAP, "NAME=LEVELS from the coarsest up, such as mesh=coarse,fine."),
    ] = None,
    gradient: Annotated[
        list[str] | None,
        option(
            _CHEAP,
            "INPUT=COLUMN, the column of the derivative in that input; OUTPUT:INPUT=COLUMN for one "
            "of several outputs. Repeat it. An empty cell is a missing derivative.",
        ),
    ] = None,
    kernel: Annotated[
        str | None, _one_of(KernelName, "; or one for each input, with commas")
    ] = None,
    structure: Annotated[str | None, _one_of(Structure)] = None,
    trend: Annotated[str | None, _one_of(TrendName)] = None,
    prior: Annotated[str | None, _one_of(PriorName)] = None,
    nugget: Annotated[str | None, _one_of(NuggetName, ", or a variance ratio")] = None,
    transform: Annotated[
        str | None,
        option(_MODEL, "log, for outputs of one sign; logit, between --output-bounds; estimate."),
    ] = None,
    warp: Annotated[str | None, option(_MODEL, "estimate, to learn each input's scale.")] = None,
    direction: Annotated[
        str | None, option(_MODEL, "estimate, to learn a combination of inputs.")
    ] = None,
    likeness: Annotated[
        str | None, option(_MODEL, "estimate or equal: how alike a category's levels are.")
    ] = None,
    neighbours: Annotated[
        int | None, option(_MODEL, "For many runs: how many of the nearest predict each point.")
    ] = None,
    active: Annotated[list[str] | None, option(_MODEL, "The only inputs that it uses.")] = None,
    ranges: Annotated[str | None, option(_MODEL, "Fixed ranges, with commas.")] = None,
    max_range: Annotated[str | None, option(_MODEL, "Upper bounds, or conditioning.")] = None,
    shared: Annotated[
        bool | None, option(_MODEL, "Whether outputs share their ranges.", "--shared/--separate")
    ] = None,
    automatic: Annotated[
        bool, option(_METHOD, "Give --prior to the automatic average's members.", "--automatic")
    ] = False,
    method: Annotated[
        str, option(_METHOD, "laplace (default), map, nuts, metropolis, mle, cv or variogram.")
    ] = "laplace",
    refine: Annotated[
        str | None, option(_METHOD, "hmc, importance or none: how Laplace's draws are refined.")
    ] = None,
    seed: Annotated[int, option(_METHOD, "The same seed gives the same emulator; default 0.")] = 0,
    draws: Annotated[int | None, option(_METHOD, "Posterior draws for each chain.")] = None,
    tune: Annotated[int | None, option(_METHOD, "Warm-up draws for each chain.")] = None,
    chains: Annotated[int | None, option(_METHOD, "The number of chains.")] = None,
    workers: Workers = None,
) -> None:
    """Fit an emulator to a table of runs, and print its summary.

    Example: bgasp fit runs.csv --output y --save emulator.nc
    """
    from bgasp._cli.tables.roles import read_runs, with_every_input

    settings = {
        "kernel": kernel, "structure": structure, "trend": trend, "prior": prior, "nugget": nugget,
        "transform": transform, "ranges": ranges, "max_range": max_range, "shared": shared,
        "warp": warp, "direction": direction, "likeness": likeness, "neighbours": neighbours,
    }  # fmt: skip
    model = model_of(settings, active, automatic)
    if save is not None:
        check_destination(save, is_emulator, "a saved emulator")
    gaps = None if drop_failed else "mend the file, or leave failed runs out with --drop-failed"
    levels, derivatives = parse_fidelity(fidelity), [*map(parse_gradient, gradient or [])]
    table = read_runs(
        runs, dialect, output, inputs or [], noise or [], gaps, outputs_from,
        [*(categorical or []), *levels], [column for _, _, column in derivatives],
    )  # fmt: skip
    X, y, variances, notes, slopes = with_every_input(table)
    say("note", notes)
    emulator = bgasp.fit(
        X, y, method=cast(Any, method.lower()), seed=seed, noise=variances,
        workers=workers, drop_failed=drop_failed, draws=draws, tune=tune, chains=chains,
        refine=_value(refine), fidelity=levels or None,
        gradients=_gradients(X, y, derivatives, slopes),
        **on_table(model, X, y, log or [], output_bounds or [], periodic or []),
    )  # fmt: skip
    if save is not None:
        emulator.save(save)
    print(for_terminal(emulator.summary()))
    say("note", [f"Saved {save}." if save else "Nothing was saved; --save keeps the emulator."])
