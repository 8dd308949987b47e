"""Work on a design that already exists."""

import numpy as np
from scipy.special import betaincinv

from bgasp._base.arguments import number
from bgasp._base.types import Array, Design, InputNames, Table
from bgasp._data.box import Box, Inputs
from bgasp._data.columns import as_columns, match_names
from bgasp._data.tables import as_table, for_the_user, is_pandas


def on_unit_cube(design: Table, inputs: Inputs | None, log: InputNames) -> tuple[Box, Array]:
    """Return a design's box, by default the unit cube, and its points scaled to that cube."""
    if inputs is None:
        columns = as_columns("design", as_table("design", design))
        inputs = dict.fromkeys(columns.names, (0, 1)) if columns.names else columns.values.shape[1]
    box = Box(inputs, log)
    return box, box.to_unit("design", design)


def beta_transform(
    design: Table, a: float, inputs: Inputs | None = None, *, log: InputNames = ()
) -> Design:
    """Move a design's points towards the edges of its box (MUCM report, chapter 4).

    Each coordinate becomes the quantile of Beta((1 + a) / 2, (1 + a) / 2). ``a = 1`` changes
    nothing, and ``a = 0`` gives the arcsine design, ``(1 - cos πx) / 2``. Categories stay.

    Parameters
    ----------
    design
        ``(n, d)`` points. A DataFrame keeps its index and any other columns.
    a
        From 0 to 1.
    inputs, log
        The design's bounds, if it is not on the unit cube.

    Examples
    --------
    >>> bgasp.designs.beta_transform([0.25, 0.5], a=0).round(4)
    array([0.1464, 0.5   ])
    """
    shape, table = (1 + number("a", a, 0, 1)) / 2, as_table("design", design)
    box, U = on_unit_cube(table, inputs, log)
    moved = box.values(
        np.where(np.isin(box.names, list(box.kinds.levels)), U, betaincinv(shape, shape, U))
    )
    if box.kinds.levels and not (is_pandas(table) and table.ndim == 2):
        return box.written(moved)
    if not is_pandas(table) or table.ndim == 1:
        return np.reshape(moved, table.shape)
    available, result = [str(name) for name in table.columns], table.copy()
    by_name = box.named or set(box.names) <= set(available)
    places = match_names("design", box.names, available) if by_name else range(len(box))
    for j, name, column in zip(places, box.names, moved.T, strict=True):
        result.isetitem(j, box.kinds.column(name, column))
    return for_the_user(result)
