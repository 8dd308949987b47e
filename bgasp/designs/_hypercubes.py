"""Latin hypercubes and Sobol points."""

from typing import Any

import numpy as np

from bgasp._base.arguments import flag, whole
from bgasp._base.types import Array, Design, InputNames, Table
from bgasp._data.box import Box, Inputs
from bgasp._data.columns import select_columns
from bgasp._data.tables import as_table, is_pandas
from bgasp._numerics.annealing import AUDZE_EGLAIS, MAX_PROJECTION, MAXIMIN
from bgasp.designs._periodic import best_periodic
from bgasp.designs._search import improve
from bgasp.designs._transform import on_unit_cube

_MOST_PERIODIC_RUNS = 3000
_APART = 0.1
"""A search sees the cells that give one value drawn together, to this share of their spread."""


def generator(seed: int | None) -> np.random.Generator:
    """Return the random numbers of a seed, or fresh ones for None."""
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0))


def _drawn_together(box: Box, U: Array) -> Array:
    """Move ``(d, n)`` cells towards the middle of those that give the same discrete value."""
    middles = box.scaled(box.values(U.T)).T
    return np.where(
        np.isin(np.arange(len(box)), box.discrete)[:, None], middles + _APART * (U - middles), U
    )


def _hypercube(
    criterion: int | None, n: int, box: Box, seed: int | None, ends: bool, effort: float = 1.0
) -> Design:
    n, ends, rng = whole("n", n, 1), flag("ends", ends), generator(seed)
    levels: Any = np.array([rng.permutation(n) for _ in box.names])
    if criterion is not None:
        if box.discrete:
            together = n * _drawn_together(box, (levels + 0.5) / n) - 0.5
            levels = levels.astype(np.float64)
            levels[box.discrete] = together[box.discrete]
        levels, quality = improve(criterion, levels, rng, effort)
        if (
            criterion == MAXIMIN
            and len(box) == 2
            and 2 < n <= _MOST_PERIODIC_RUNS
            and not box.discrete
        ):
            periodic, separation = best_periodic(n)
            if separation > quality:
                mirrored = np.where(rng.integers(2, size=(2, 1)), n - 1 - periodic, periodic)
                levels = rng.permutation(rng.permutation(mirrored), axis=1)
    U = levels / (n - 1) if ends and n > 1 else (levels + 0.5) / n
    U[box.endless] = (levels[box.endless] + 0.5) / n
    return box.from_unit(np.ascontiguousarray(U.T))


def maximin(
    n: int,
    inputs: Inputs,
    seed: int | None = None,
    *,
    log: InputNames = (),
    ends: bool = False,
    effort: float = 1.0,
) -> Design:
    """Return a Latin hypercube whose two closest runs are as far apart as a search can make them.

    Parameters
    ----------
    n
        The number of runs.
    inputs
        A count, a list of ``(low, high)``, or a dict of them by name, which gives a DataFrame. In
        place of a pair, give a SciPy distribution, or an ``Integer`` or ``Category`` of
        `bgasp.inputs`. Each input is cut into n equally likely cells.
    seed
        The same seed gives the same design. None gives a new one.
    log
        The inputs, by name or position, that are spread evenly in their logarithm.
    ends
        Put the outer levels on the bounds. By default levels are the centres of n equal cells.
    effort
        The length of the search, as a multiple of the default of a few seconds.

    Examples
    --------
    >>> design = bgasp.designs.maximin(4, {"rw": (0, 8), "r": (1, 1e4)}, seed=1, log="r")
    >>> sorted(design["rw"]), sorted(design["r"].round())
    ([1.0, 3.0, 5.0, 7.0], [3.0, 32.0, 316.0, 3162.0])
    """
    return _hypercube(MAXIMIN, n, Box(inputs, log), seed, ends, effort)


def audze_eglais(
    n: int,
    inputs: Inputs,
    seed: int | None = None,
    *,
    log: InputNames = (),
    ends: bool = False,
    effort: float = 1.0,
) -> Design:
    """Return a Latin hypercube with a small ``Σ 1 / ‖xᵢ - xⱼ‖²`` (Audze and Eglais 1977).

    The arguments are those of `maximin`.

    Examples
    --------
    >>> bgasp.designs.audze_eglais(6, 3, seed=1).shape
    (6, 3)
    """
    return _hypercube(AUDZE_EGLAIS, n, Box(inputs, log), seed, ends, effort)


def max_projection(
    n: int,
    inputs: Inputs,
    seed: int | None = None,
    *,
    log: InputNames = (),
    ends: bool = False,
    effort: float = 1.0,
) -> Design:
    """Return a Latin hypercube with a small ``Σ 1 / ∏ₗ (xᵢₗ - xⱼₗ)²`` (Joseph, Gul and Ba 2015).

    It fills every subset of the inputs, which suits a simulator with inert ones. The arguments are
    those of `maximin`.

    Examples
    --------
    >>> bgasp.designs.max_projection(6, 3, seed=1).shape
    (6, 3)
    """
    return _hypercube(MAX_PROJECTION, n, Box(inputs, log), seed, ends, effort)


def latin_hypercube(
    n: int, inputs: Inputs, seed: int | None = None, *, log: InputNames = (), ends: bool = False
) -> Design:
    """Return a random Latin hypercube. The arguments are those of `maximin`.

    Examples
    --------
    >>> np.sort(bgasp.designs.latin_hypercube(3, [(0, 4)], ends=True), axis=None)
    array([0., 2., 4.])
    """
    return _hypercube(None, n, Box(inputs, log), seed, ends)


def sobol(n: int, inputs: Inputs, seed: int | None = None, *, log: InputNames = ()) -> Design:
    """Return SciPy's scrambled Sobol points, which are best balanced when n is a power of two.

    The arguments are those of `maximin`.

    Examples
    --------
    >>> (bgasp.designs.sobol(8, 2, seed=1) < 0.5).sum(axis=0)
    array([4, 4])
    """
    from scipy.stats import qmc

    box, n = Box(inputs, log), whole("n", n, 1)
    return box.from_unit(
        qmc.Sobol(len(box), rng=generator(seed)).random_base2((n - 1).bit_length())[:n]
    )


def _free_levels(taken: Array, count: int, cells: int) -> Array:
    """Return cell centres, each in turn the farthest from every level so far."""
    centres, chosen = np.arange(cells) + 0.5, np.empty(count)
    order = np.r_[-np.inf, np.sort(taken), np.inf]
    above = np.searchsorted(order, centres)
    gaps = np.minimum(order[above] - centres, centres - order[above - 1])
    for i in range(count):
        chosen[i] = centres[np.argmax(gaps)]
        gaps = np.minimum(gaps, np.abs(centres - chosen[i]))
    return chosen


def _lacking_cells(box: Box, j: int, taken: Array, count: int) -> Array:
    """Return the centres of cells whose discrete values are short of their share of the runs."""
    cells, marginal = len(taken) + count, box.marginals[j]
    centres = (np.arange(cells) + 0.5) / cells
    values = marginal.values(centres)
    had = np.sort(taken)
    before = np.arange(cells) - values.searchsorted(values)
    (spare,) = np.nonzero(before >= had.searchsorted(values, "right") - had.searchsorted(values))
    return centres[spare[((np.arange(count) + 0.5) * len(spare) / count).astype(int)]]


def extend(
    design: Table,
    n: int,
    inputs: Inputs | None = None,
    seed: int | None = None,
    *,
    log: InputNames = (),
    effort: float = 1.0,
) -> Design:
    """Return a design followed by n new runs that keep far from it and from each other.

    The new runs take the emptiest levels of each input.

    Parameters
    ----------
    design
        The runs so far. A DataFrame gives a DataFrame of the inputs alone.
    n
        How many runs to add.
    inputs, seed, log, effort
        As for `maximin`. Without ``inputs`` the design must be on the unit cube.

    Examples
    --------
    >>> bgasp.designs.extend([[0.1], [0.9]], 1)
    array([[0.1],
           [0.9],
           [0.5]])
    """
    table = as_table("design", design)
    (box, U), rng = on_unit_cube(table, inputs, log), generator(seed)
    cells = len(U) + whole("n", n, 1)
    old, new = box.read("design", table), np.array([_free_levels(u, n, cells) for u in cells * U.T])
    for j in box.discrete:
        new[j] = cells * _lacking_cells(box, j, old[:, j], n)
    new = cells * _drawn_together(box, new / cells) if box.discrete else new
    new = np.array([rng.permutation(row) for row in new])
    levels = improve(MAXIMIN, np.hstack([cells * U.T, new]), rng, effort, len(U))[0]
    values = np.vstack([old, box.values(levels[:, len(U) :].T / cells)])
    if box.named or not is_pandas(table):
        return box.written(values)
    names = select_columns("design", table, box.names, False, box.kinds).names
    return box.kinds.frame(values, box.names).set_axis(names or [0], axis=1)
