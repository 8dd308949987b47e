"""What the plots share."""

from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from bgasp._base.arguments import listing

MOST_PANELS = 24


def plain(name: Any) -> str:
    """Keep a user's name from being read as mathematics, or hidden from a legend."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def panels(count: int, columns: int = 4, size: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and so many axes, in rows."""
    rows = -(-count // columns)
    columns = -(-count // rows)
    width, height = (6.4, 4.0) if count == 1 else (size * columns + 0.4, 0.85 * size * rows + 0.4)
    figure, grid = plt.subplots(
        rows, columns, figsize=(width, height), layout="constrained", squeeze=False, **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for ax in grid.flat[:count] if count > 1 else ():
        ax.locator_params("x", nbins=4)
    return figure, grid.ravel()[:count]


def legend_below(figure: Figure, axes: Any) -> None:
    """Put one axes' legend under the whole figure, where it hides nothing."""
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )


def only_output(result: Any, argument: str) -> Any:
    """Return an emulator or a validation that has one output, without an axis for outputs."""
    if not hasattr(result, "outputs"):
        raise TypeError(f"this plot takes a bgasp {argument}; got {type(result).__name__}")
    if len(result.outputs) > 1:
        raise ValueError(
            f"a plot shows one output, and there are {listing(result.outputs)}; "
            f"pass {argument}[{result.outputs[0]!r}]"
        )
    return result[0]
