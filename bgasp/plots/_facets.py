"""Small multiples: a panel for each scenario, and for each label of one more dimension."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from bgasp.plots._canvas import MOST_PANELS, Canvas
from bgasp.plots._text import plain


class Facet(NamedTuple):
    """One panel, and the labels that select its part of a study."""

    ax: Any
    labels: dict[str, Any]

    def of(self, values: xr.DataArray) -> xr.DataArray:
        """Return its part of some figures."""
        return values.sel({dim: name for dim, name in self.labels.items() if dim in values.dims})


def facets(
    canvas: Canvas, values: xr.DataArray, dims: Sequence[str], size: tuple[float, float],
    margin: float = 0.0, **shared: Any,
) -> list[Facet]:  # fmt: skip
    """Return titled panels of a size in inches, beside a margin for the names of rows.

    Of several scenarios, one has no panel for a label that only the others have.
    """
    dims = [dim for dim in ("scenario", *dims) if dim in values.dims]
    every = itertools.product(*(values[dim].to_numpy() for dim in dims))
    chosen = [dict(zip(dims, labels, strict=True)) for labels in every]
    if {"scenario", "candidate"} & {*dims}:
        chosen = [each for each in chosen if values.sel(each).notnull().any()] or chosen
    if (count := len(chosen)) > MOST_PANELS and {*dims} != {"parameter"}:
        raise ValueError(
            f"this plot would have {count} panels, and {MOST_PANELS} fit; choose some first, as "
            f"in result.sel({dims[0]}={[str(chosen[0][dims[0]])]!r})"
        )
    inner = values.sizes[dims[-1]] if len(dims) > 1 else count
    rows = -(-count // (inner if 1 < inner <= 5 and not count % inner else 4))
    columns = -(-count // rows)
    inches = max(size[0] * columns + margin + 0.4, 6.4), max(size[1] * rows + 0.6, 2.4)
    axes = canvas.cells([divmod(i, columns) for i in range(count)], inches, **shared)
    for ax, labels in zip(axes, chosen, strict=True):
        ax.set_title("; ".join(map(plain, labels.values())), fontsize="medium")
    return [Facet(*pair) for pair in zip(axes, chosen, strict=True)]
