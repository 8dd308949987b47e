"""What the plots share."""

from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bgasp._base.arguments import listing
from bgasp._data.kinds import Kinds

MOST_PANELS = 24


def plain(name: Any) -> str:
    """Keep a user's name from being read as mathematics, or hidden from a legend."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def mark_levels(axis: Any, codes: Any, levels: Any) -> None:
    """Write the levels of a category along an axis."""
    words = [plain(each) for each in levels]
    slanted = axis.axis_name == "x" and sum(map(len, words)) > 20
    axis.set_ticks(list(codes), words, **{"rotation": 45, "ha": "right"} if slanted else {})
    axis.axes.set(**{f"{axis.axis_name}lim": (min(codes) - 0.5, max(codes) + 0.5)})


def mark_kind(axis: Any, kinds: Kinds, name: str) -> None:
    """Give an input's axis the ticks that suit its kind."""
    if levels := kinds.levels.get(name, (False, True) * (name in kinds.flags)):
        mark_levels(axis, range(len(levels)), levels)
    elif name in kinds.whole and axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(4, integer=True))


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
