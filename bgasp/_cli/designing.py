"""``bgasp design``."""

import secrets
from typing import Annotated, Any

import typer

import bgasp
from bgasp._base.arguments import choice
from bgasp._cli.messages import say
from bgasp._cli.spellings import SPELLINGS, parse_inputs

_SEARCHED = ("maximin", "audze_eglais", "max_projection")
_KINDS = (*_SEARCHED, "latin_hypercube", "sobol")


def design(
    bounds: Annotated[
        list[str],
        typer.Argument(metavar="BOUNDS...", help=f"For each input, NAME= and then {SPELLINGS}."),
    ],
    runs: Annotated[int, typer.Option("--runs", "-n", help="The number of runs.", min=1)],
    kind: Annotated[str, typer.Option(help=f"{', '.join(_KINDS)}.")] = "maximin",
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same design.")] = None,
    ends: Annotated[
        bool, typer.Option("--ends", help="Put the outer levels on the bounds.")
    ] = False,
    effort: Annotated[float | None, typer.Option(help="A multiple of the search's length.")] = None,
    beta: Annotated[
        float | None, typer.Option(help="Move runs towards the edges: 0 is arcsine, 1 no change.")
    ] = None,
) -> None:
    """Print a space-filling design as CSV.

    Example: bgasp design --runs 40 rw=0.05:0.15 r=100:50000:log wood=oak,ash > design.csv
    """
    from bgasp._cli.tables.writing import print_frame

    kind = choice("--kind", kind.lower().replace("-", "_"), _KINDS)
    inputs, log = parse_inputs(bounds)
    if ends and kind == "sobol":
        raise ValueError("Sobol points have no levels, so --ends does not apply")
    if effort is not None and kind not in _SEARCHED:
        raise ValueError(f"a {kind} design involves no search, so --effort does not apply")
    options: dict[str, Any] = {"ends": True} if ends else {}
    options |= {} if effort is None else {"effort": effort}
    if seed is None:
        seed = secrets.randbelow(10**6)
        say("note", [f"--seed {seed} gives this design again."])
    table = getattr(bgasp.designs, kind)(runs, inputs, seed, log=log, **options)
    if beta is not None:
        table = bgasp.designs.beta_transform(table, beta, inputs, log=log)
    # The last digits are only the rounding of the scaling.
    for name in table.select_dtypes("float"):
        table[name] = table[name].map(lambda value: float(f"{value:.15g}"))
    print_frame(table)
