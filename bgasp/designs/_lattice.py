"""Exact comparison of the Latin hypercubes on a small lattice (Pistone and Vicario 2009).

The lattice is ``{1, ..., levels}^factors`` and the correlation is t to the power of the Manhattan
distance. A design's name lists the levels of each later factor in the order of the first: ``2413``
is (1, 2), (2, 4), (3, 1), (4, 3), and ``132/213`` has three factors.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgasp._base.arguments import choice, number, whole

if TYPE_CHECKING:
    import pandas
    import sympy

Levels = NDArray[np.int64]
_MOST_LEVELS, _MOST_FACTORS, _MOST_DESIGNS = 7, 8, 20_000
_CRITERIA = ("tmspe", "determinant")


def _sympy() -> Any:
    try:
        import sympy
    except ImportError:
        raise ImportError("exact lattice functions need SymPy: install bgasp[lattice]") from None
    return sympy


def _check_size(levels: int, factors: int, enumerating: bool) -> None:
    too_large = whole("levels", levels, 2) > _MOST_LEVELS
    if whole("factors", factors, 2) > _MOST_FACTORS or too_large:
        raise ValueError(
            f"{levels} levels of {factors} factors would not finish; the limits are {_MOST_LEVELS} "
            f"levels and {_MOST_FACTORS} factors"
        )
    if enumerating and (count := math.factorial(levels) ** (factors - 1)) > _MOST_DESIGNS:
        raise ValueError(
            f"{levels} levels of {factors} factors have {count:,} Latin hypercubes, which would "
            f"not finish; the limit is {_MOST_DESIGNS:,}"
        )


def _name(design: Levels) -> str:
    return "/".join("".join(map(str, column)) for column in design[np.argsort(design[:, 0])].T[1:])


def lattice_hypercubes(levels: int, factors: int) -> dict[str, Levels]:
    """Return every Latin hypercube of a lattice by name, as ``(levels, factors)`` integers.

    Examples
    --------
    >>> bgasp.designs.lattice_hypercubes(3, 2)["132"].tolist()
    [[1, 1], [2, 3], [3, 2]]
    """
    _check_size(levels, factors, True)
    first = range(1, levels + 1)
    others = itertools.product(itertools.permutations(first), repeat=factors - 1)
    return {
        _name(design): design for design in (np.column_stack([first, *each]) for each in others)
    }


def _exact(design: Levels) -> dict[str, Any]:
    """Return both criteria as elements of the field of rational functions.

    With A the adjugate of R, Δ its determinant, ``u = A 1``, and s and M the sums over the N
    lattice points of r and ``r rᵀ``, the total is
    ``N - tr(A M) / Δ + (N Δ² - 2 Δ uᵀs + uᵀM u) / (Δ 1ᵀu)``.
    """
    sympy = _sympy()
    from sympy.polys.matrices import DomainMatrix

    (n, d), ring = design.shape, sympy.ZZ[sympy.Symbol("t")]
    t, runs = ring.gens[0], design.tolist()

    def over_lattice(*points: list[int]) -> Any:
        # The correlation is a product over factors, so its sum over the lattice is one too.
        return math.prod(
            sum(t ** sum(abs(level - point[k]) for point in points) for level in range(1, n + 1))
            for k in range(d)
        )

    R = [[t ** int(np.abs(a - b).sum()) for b in design] for a in design]
    adjugate, determinant = DomainMatrix(R, (n, n), ring).adj_det()
    A, M = adjugate.to_list(), [[over_lattice(a, b) for b in runs] for a in runs]
    u, cells = [sum(row) for row in A], list(itertools.product(range(n), repeat=2))
    trace = sum(A[i][j] * M[i][j] for i, j in cells)
    linear = sum(u[i] * over_lattice(runs[i]) for i in range(n))
    quadratic = sum(u[i] * sum(M[i][j] * u[j] for j in range(n)) for i in range(n))
    trend = n**d * determinant**2 - 2 * determinant * linear + quadratic
    field = ring.get_field().field
    total = field((n**d * determinant - trace) * sum(u) + trend) / field(determinant * sum(u))
    return {"tmspe": total, "determinant": field(determinant)}


def lattice_criteria(design: str | ArrayLike) -> dict[str, "sympy.Expr"]:
    """Return a design's ``tmspe`` and ``determinant`` as SymPy functions of ``Symbol("t")``.

    The first is the ordinary-kriging mean squared prediction error summed over the lattice, for
    unit variance. ``design`` is a name, or a ``(levels, factors)`` Latin hypercube with levels from
    1.

    Examples
    --------
    >>> bgasp.designs.lattice_criteria("123")["determinant"]
    t**8 - 2*t**4 + 1
    """
    if isinstance(design, str) and design.replace("/", "").isdecimal():
        columns = [[int(level) for level in part] for part in design.split("/")]
        design = list(itertools.zip_longest(range(1, len(columns[0]) + 1), *columns, fillvalue=0))
    points = np.asarray(design)
    if points.ndim != 2 or (np.arange(1, len(points) + 1) != np.sort(points, axis=0).T).any():
        raise ValueError("design must be a Latin hypercube: each column holds 1, ..., levels once")
    _check_size(points.shape[0], points.shape[1], False)
    return {name: value.as_expr() for name, value in _exact(points.astype(np.int64)).items()}


def _orbits(designs: dict[str, Levels]) -> Iterator[list[str]]:
    """Yield the sets of designs that the cube's symmetries turn into each other."""
    left = dict(designs)
    while left:
        orbit = [next(iter(left))]
        del left[orbit[0]]
        for name in orbit:
            design = designs[name]
            mirrored = np.column_stack([len(design) + 1 - design[:, 0], design[:, 1:]])
            swapped = design[:, [1, 0, *range(2, design.shape[1])]]
            images = (_name(each) for each in (mirrored, swapped, np.roll(design, 1, axis=1)))
            orbit += [image for image in images if left.pop(image, None) is not None]
        yield orbit


def lattice_classes(
    levels: int, factors: int, by: Literal["tmspe", "determinant"] = "tmspe"
) -> "pandas.DataFrame":
    """Cluster a lattice's Latin hypercubes by ``"tmspe"`` or ``"determinant"``.

    A class is the designs whose criterion is the same function of t. It has a row, named by its
    first design, with its ``size``, its ``members`` and that function. The lattice may have up to
    20,000 designs, of which the largest take minutes.

    Examples
    --------
    >>> bgasp.designs.lattice_classes(3, 2)["size"].to_dict()
    {'123': 2, '132': 4}
    """
    import pandas as pd

    choice("by", by, _CRITERIA)
    designs = lattice_hypercubes(levels, factors)
    classes: dict[Any, list[str]] = {}
    for orbit in _orbits(designs):
        classes.setdefault(_exact(designs[orbit[0]])[by], []).extend(orbit)
    rows = {min(names): (len(names), sorted(names), f.as_expr()) for f, names in classes.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["size", "members", by]).rename_axis(
        "class"
    )


def _near_one(function: Any) -> Any:
    """Return the leading coefficient of a rational function of ``s = 1 - t`` as s falls to 0."""
    if not function:
        return 0
    top, bottom = (min(each.terms())[1] for each in (function.numer, function.denom))
    return _sympy().Rational(int(top), int(bottom))


def rank_classes(classes: "pandas.DataFrame", t: float | Fraction) -> "pandas.DataFrame":
    """Sort what `lattice_classes` returned, the best first, and add each ``value`` at t.

    The best has the least total error or the greatest determinant. Both vanish at ``t = 1``, which
    stands for the limit: the order is then the one that holds just below 1, and the value is the
    coefficient of the lowest power of ``1 - t``. A `fractions.Fraction` gives exact values.

    Examples
    --------
    >>> classes = bgasp.designs.lattice_classes(3, 2)
    >>> bgasp.designs.rank_classes(classes, 1)["value"].to_dict()
    {'132': 32/5, '123': 8}
    """
    sympy, by = _sympy(), next((name for name in _CRITERIA if name in classes), None)
    if by is None:
        raise ValueError("classes must be what lattice_classes returned")
    symbol, sign = sympy.Symbol("t"), 1 if by == "tmspe" else -1
    if number("t", t, 0, 1) < 1:
        keys = [sign * each.subs(symbol, sympy.Rational(t)) for each in classes[by]]
        values = [float(sign * each) if isinstance(t, float) else sign * each for each in keys]
    else:
        field, s = sympy.field(symbol, sympy.ZZ)
        moved = [field(each) for each in classes[by]]
        x = s.numer
        moved = [field(f.numer.compose(x, 1 - x)) / field(f.denom.compose(x, 1 - x)) for f in moved]

        def compare(a: Any, b: Any) -> int:
            return int(sympy.sign(sign * _near_one(a - b)))

        key = functools.cmp_to_key(compare)
        keys, values = [key(each) for each in moved], [_near_one(each) for each in moved]
    return classes.assign(value=values).iloc[sorted(range(len(keys)), key=keys.__getitem__)]
