"""The largest problems that bgasp takes on, checked before any memory is allocated."""

from bgasp._base.arguments import counted

RUNS = 2_000_000
EXACT_RUNS = 20_000
"""How many runs one correlation matrix may have."""
REPLICATES = 5_000_000
"""How many runs there may be, if they are at no more than `RUNS` sites."""
INPUTS = 500
OUTPUTS = 200_000
GRADIENT_RUNS, DERIVATIVES = 1000, 20_000
"""How many runs may come with gradients, and that many times the inputs."""
FINER_RUNS = 1000
"""How many runs a level of fidelity may have, unless it is the coarsest."""
FEW_OUTPUTS = 12
"""Up to so many outputs are each treated on their own."""
WORKING_BYTES = 16e9
FILE_BYTES = 2e9


def readable(size: float) -> str:
    """Write a number of bytes in the unit that suits it."""
    unit, name = next(pair for pair in ((1e12, "TB"), (1e9, "GB"), (0, "MB")) if size >= pair[0])
    return f"{size / max(unit, 1e6):,.1f} {name}"


def check_memory(what: str, doubles: float, remedy: str) -> None:
    """Refuse work that would hold more than the limit."""
    if 8 * doubles > WORKING_BYTES:
        raise ValueError(
            f"{what} would need about {readable(8 * doubles)} of memory, and the limit is "
            f"{readable(WORKING_BYTES)}; {remedy}"
        )


def check_size(runs: int, inputs: int, outputs: int, exact: bool = True) -> None:
    """Refuse a table of runs that is past a limit, for work on their whole matrix if ``exact``."""
    doubles = (4.0 * runs + 4.0 * inputs if exact else 12.0 * inputs) * runs
    doubles += 8.0 * runs * outputs + 4.0 * inputs**2
    many_runs = "fit a subset of them"
    if exact and runs <= RUNS:
        many_runs = "leave the model out, give it neighbours=30, or " + many_runs
    for count, limit, noun, remedy in (
        (runs, EXACT_RUNS if exact else RUNS, "run", many_runs),
        (inputs, INPUTS, "input", "check that each row of X is one run, or screen the inputs"),
        (outputs, OUTPUTS, "output", "fit them in batches"),
    ):
        if count > limit:
            raise ValueError(
                f"{counted(count, noun)} are past the limit of {limit:,} (the fit would need about "
                f"{readable(8 * doubles)} of memory); {remedy}"
            )
    what = f"{counted(runs, 'run')} of {counted(outputs, 'output')}"
    check_memory(what, doubles, "fit the outputs in batches" if outputs > inputs else many_runs)
