"""Where a plot is drawn: on a new figure, or on the user's figure or axes."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bgasp._base.arguments import counted, listing
from bgasp.plots._text import wrap
from bgasp.plots._ticks import make_room

MOST_PANELS = 24
INSET: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.9}
"""The look of a legend inside a panel."""

Where: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None


class Canvas:
    """One plot's panels. Call `panels` or `cells` once, draw, and return `finished`."""

    figure: Any

    def __init__(self, ax: Where, figure: FigureBase | None) -> None:
        if ax is not None and figure is not None:
            raise ValueError("give ax or figure, and not both")
        if not isinstance(figure, FigureBase | None):
            raise TypeError(f"figure must be a Matplotlib figure; got {type(figure).__name__}")
        self._given = None if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if self._given is not None and not all(isinstance(each, Axes) for each in self._given):
            advice = "; pass a figure as figure=" * isinstance(ax, FigureBase)
            raise TypeError(f"ax must be Matplotlib axes; got {type(ax).__name__}{advice}")
        self.figure, self._axes = figure, list[Any]()

    def cells(
        self, places: Sequence[tuple[int, int]], size: tuple[float, float], **shared: Any
    ) -> list[Any]:
        """Return axes at some rows and columns of a grid. A new figure has that size, in inches."""
        if self._given is not None:
            if len(self._given) < len(places):
                raise ValueError(
                    f"this plot has {counted(len(places), 'panel')}, and ax has "
                    f"{len(self._given)}; pass that many axes, or figure= to have them made"
                )
            self.figure, self._axes = self._given[0].figure, self._given[: len(places)]
            return self._axes
        if self.figure is None:
            self.figure = plt.figure(figsize=size)
        elif self.figure.axes:
            raise ValueError(
                "figure already has axes; pass those as ax=, or pass an empty figure or subfigure"
            )
        if self.figure is self._root and self.figure.get_layout_engine() is None:
            self.figure.set_layout_engine("constrained")
        grid = self.figure.subplots(*(np.max(places, axis=0) + 1), squeeze=False, **shared)
        for place in set(np.ndindex(grid.shape)) - set(places):
            grid[place].remove()
        self._axes = [grid[place] for place in places]
        return self._axes

    def panels(self, count: int, columns: int = 4, size: float = 3.2, **shared: Any) -> list[Any]:
        """Return so many axes, in rows."""
        rows = -(-count // columns)
        columns = -(-count // rows)
        inches = (6.4, 4.0) if count == 1 else (size * columns + 0.4, 0.85 * size * rows + 0.4)
        return self.cells([divmod(i, columns) for i in range(count)], inches, **shared)

    def strip(self, height: float) -> Any:
        """Return one axes, whose new figure has that height."""
        return self.cells([(0, 0)], (6.4, height))[0]

    @property
    def _root(self) -> Figure:
        figure = self.figure
        while figure.figure is not figure:
            figure = figure.figure
        return figure

    def legend(self, ax: Any) -> None:
        """Show one axes' legend: under the figure, where it hides nothing, if that is ours."""
        handles, labels = ax.get_legend_handles_labels()
        is_laid_out = isinstance(self._root.get_layout_engine(), ConstrainedLayoutEngine)
        if self._given is not None or not is_laid_out:
            ax.legend(handles, labels, **INSET)
            return
        letters = 13 * self.figure.bbox.width / self._root.dpi
        columns = int(np.clip(letters // (max(map(len, labels)) + 8), 1, 4))
        side = "upper" if self.figure.get_supxlabel() else "lower"
        self.figure.legend(
            handles, labels, loc=f"outside {side} center", ncols=columns, frameon=False
        )

    def title(self, text: str) -> None:
        """Write over all the panels, unless they are the user's."""
        if self._given is None:
            self.figure.suptitle(text, fontsize="medium")

    def xlabel(self, text: str) -> None:
        """Name what every panel has on its x axis: once, if there are several of ours."""
        if self._given is None and len(self._axes) > 1:
            inches = self.figure.bbox.width / self._root.dpi
            wrap(self.figure.supxlabel(text, fontsize="medium"), inches)
            return
        for ax in self._axes:
            ax.set_xlabel(text)

    def ylabel(self, text: str) -> None:
        """Name what every panel has on its y axis."""
        for ax in self._axes:
            if self._given is not None or ax.get_subplotspec().is_first_col():
                ax.set_ylabel(text)

    def finished(self) -> Figure:
        """Give ticks and labels room, and return the whole figure."""
        for ax in self._axes:
            make_room(ax.xaxis)
            width, height = ax.bbox.size / self._root.dpi
            for label, inches in (
                (ax.xaxis.label, width),
                (ax.title, width),
                (ax.yaxis.label, height),
            ):
                wrap(label, 1.1 * inches)
        return self._root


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
