"""The test functions of the source papers, vectorised and with named bounds.

Where a paper's printed formula is wrong, the docstring says how this one differs.

Examples
--------
>>> from bgasp.simulators import borehole
>>> borehole.bounds["rw"]
(0.05, 0.15)
>>> borehole(borehole.from_unit([[0.5] * 8])).round(3)
array([70.873])
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from bgasp._base.types import Array, Table
from bgasp._data.columns import select_columns

if TYPE_CHECKING:
    import pandas

__all__ = [
    "Simulator",
    "asymptotes",
    "bar_and_spring",
    "borehole",
    "branin",
    "bumps",
    "centred_bumps",
    "currin",
    "curved",
    "curved8",
    "decay",
    "friedman",
    "full_sine",
    "goldstein_price",
    "higdon",
    "ishigami",
    "line",
    "log_cosine",
    "neddermeyer",
    "perm",
    "root_log_cosine",
    "sine_arc",
    "sine_wave",
    "sloped_sine",
    "square_root",
]


class Simulator:
    """A function of named inputs on a box.

    Parameters
    ----------
    function
        Takes one array for each input, in the order of ``bounds``, and returns the outputs.
    bounds
        ``(low, high)`` by input name.

    Examples
    --------
    >>> area = bgasp.simulators.Simulator(lambda w, h: w * h, {"w": (1, 2), "h": (0, 5)})
    >>> area({"h": [3, 4], "w": [2, 1]})
    array([6., 4.])
    """

    def __init__(
        self, function: Callable[..., ArrayLike], bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self._function, self._bounds = function, dict(bounds)
        self.__doc__ = function.__doc__

    @property
    def function(self) -> Callable[..., ArrayLike]:
        """The function that the simulator was made from."""
        return self._function

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        # The simulators below have taken over their functions' names, so they pickle by name.
        name = getattr(self._function, "__name__", "")
        return name if globals().get(name) is self else super().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return f"<Simulator {getattr(self._function, '__name__', '')}({', '.join(self._bounds)})>"

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """``(low, high)`` by input name."""
        return MappingProxyType(self._bounds)

    def __call__(self, X: Table, **settings: float) -> Array:
        """Return the outputs at ``(m, d)`` points in the inputs' own units."""
        points = select_columns("X", X, tuple(self._bounds), by_name=True).values
        return np.asarray(self._function(*points.T, **settings), np.float64)

    def from_unit(self, U: Table) -> "pandas.DataFrame":
        """Map ``(m, d)`` points of the unit cube linearly onto the box."""
        import pandas as pd

        low, high = np.array(list(self._bounds.values()), np.float64).T
        points = select_columns("U", U, tuple(self._bounds), by_name=False).values
        return pd.DataFrame(low + points * (high - low), columns=list(self._bounds))


def _on(**bounds: tuple[float, float]) -> Callable[[Callable[..., ArrayLike]], Simulator]:
    return lambda function: Simulator(function, bounds)


def _on_cube(
    d: int, low: float = 0.0, high: float = 1.0
) -> Callable[[Callable[..., ArrayLike]], Simulator]:
    return _on(**{f"x{j + 1}" if d > 1 else "x": (low, high) for j in range(d)})


@_on_cube(1, 0.0, 10.0)
def higdon(x: Array) -> Array:
    """Higdon's two sines (Gu, Palomo and Berger 2019, section 2.3)."""
    return np.sin(2 * np.pi * x / 10) + 0.2 * np.sin(2 * np.pi * x / 2.5)


@_on_cube(1)
def sine_wave(x: Array) -> Array:
    """``3x sin 5πx + cos 7πx``, as Gu, Palomo and Berger code it; their formula lacks the x."""
    return 3 * x * np.sin(5 * np.pi * x) + np.cos(7 * np.pi * x)


@_on_cube(5)
def friedman(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> Array:
    """Friedman's function (Gu, Palomo and Berger 2019, section 4.2)."""
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


@_on(
    rw=(0.05, 0.15),
    r=(100.0, 50_000.0),
    Tu=(63_070.0, 115_600.0),
    Hu=(990.0, 1110.0),
    Tl=(63.1, 116.0),
    Hl=(700.0, 820.0),
    L=(1120.0, 1680.0),
    Kw=(9855.0, 12_045.0),
)
def borehole(
    rw: Array, r: Array, Tu: Array, Hu: Array, Tl: Array, Hl: Array, L: Array, Kw: Array
) -> Array:
    """Water flow through a borehole in m³ a year. The MUCM report's numerator lacks ``Tu``."""
    log_ratio = np.log(r / rw)
    resistance = log_ratio * (1 + 2 * L * Tu / (log_ratio * rw**2 * Kw) + Tu / Tl)
    return 2 * np.pi * Tu * (Hu - Hl) / resistance


@_on_cube(2)
def goldstein_price(x1: Array, x2: Array) -> Array:
    """Goldstein and Price's function at ``4x - 2``: the "GoldPrice" of Ranjan et al. (2011).

    Their results belong to this form, and not to their printed formula.
    """
    a, b = 4 * x1 - 2, 4 * x2 - 2
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


@_on_cube(3, -3.0, 3.0)
def perm(*x: Array, beta: float = 0.5) -> Any:
    """Perm, from Ranjan et al. (2011). They do not give ``beta``; 0.5 fits their Table 3 best."""
    return sum(
        sum((i**k + beta) * ((xi / i) ** k - 1) for i, xi in enumerate(x, 1)) ** 2
        for k in (1, 2, 3)
    )


@_on_cube(1)
def sloped_sine(x: Array, a: float = 1.0) -> Array:
    """``5x + 2 sin 5ax`` (MUCM report, Table 1.1, with ``a`` of 1, 1.6 and 1.8)."""
    return 5 * x + 2 * np.sin(5 * a * x)


@_on_cube(2)
def currin(x1: Array, x2: Array) -> Array:
    """Currin's function (MUCM report, model 1.3)."""
    with np.errstate(divide="ignore"):
        rise = -np.expm1(-0.5 / x2)
    return rise * np.polyval([2300, 1900, 2092, 60], x1) / np.polyval([100, 500, 4, 20], x1)


def _bumps(x1: Array, x2: Array, slope: float, centre: float) -> Array:
    return slope * (x1 + x2) + np.exp(-25 * (x1 - centre) ** 2) + 1 / (1 + 25 * (x2 - centre) ** 2)


@_on_cube(2)
def bumps(x1: Array, x2: Array) -> Array:
    """Two ridges on a plane (MUCM report, model 1.4)."""
    return _bumps(x1, x2, 3.0, 0.7)


@_on_cube(2)
def centred_bumps(x1: Array, x2: Array) -> Array:
    """Two ridges through the centre (MUCM report, Figure 6.8)."""
    return _bumps(x1, x2, 0.5, 0.5)


@_on_cube(2)
def log_cosine(x1: Array, x2: Array) -> Array:
    """``cos(1 / log(x1 - x2 + 2.1))`` (MUCM report, Figure 6.6)."""
    return np.cos(1 / np.log(x1 - x2 + 2.1))


@_on_cube(2)
def root_log_cosine(x1: Array, x2: Array) -> Array:
    """`log_cosine` of the inputs' square roots (MUCM report, Figure 6.7)."""
    return log_cosine(np.sqrt([x1, x2]).T)


@_on_cube(1)
def line(x: Array) -> Array:
    """``x - 1/2`` (MUCM report, chapter 2)."""
    return x - 0.5


@_on_cube(1)
def square_root(x: Array) -> Array:
    """``sqrt(1 + x)`` (MUCM report, Table 2.1)."""
    return np.sqrt(1 + x)


@_on_cube(1)
def decay(x: Array) -> Array:
    """``exp(-3x)`` (MUCM report, Table 2.2)."""
    return np.exp(-3 * x)


@_on_cube(1)
def sine_arc(x: Array) -> Array:
    """``sin 2x`` (MUCM report, Table 2.3)."""
    return np.sin(2 * x)


@_on_cube(1)
def full_sine(x: Array) -> Array:
    """``sin 2πx`` (MUCM report, chapter 3)."""
    return np.sin(2 * np.pi * x)


@_on_cube(3)
def asymptotes(x1: Array, x2: Array, x3: Array) -> Array:
    """Three curves that flatten towards zero (MUCM report, model 4.4)."""
    with np.errstate(divide="ignore"):
        return 100 * (np.exp(-2 / x1**1.75) + np.exp(-2 / x2**1.5) + np.exp(-2 / x3**1.25))


@_on_cube(3)
def curved(x1: Array, x2: Array, x3: Array) -> Array:
    """Highly curved in every input (MUCM report, model 4.5)."""
    first = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    return first + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2


@_on_cube(8)
def curved8(*x: Array) -> Array:
    """`curved` with five more inputs (MUCM report, model 4.6)."""
    return curved(np.transpose(x[:3])) + np.arange(4, 9) @ np.log1p(np.cumsum(x[2:], axis=0)[1:])


@_on(
    E=(4.8e5, 5.2e5),
    A=(95.0, 105.0),
    l=(2650.0, 2750.0),
    z=(24.5, 25.5),
    Ks=(0.88, 0.92),
    S=(-23.0, -22.0),
)
def bar_and_spring(E: Array, A: Array, length: Array, z: Array, Ks: Array, S: Array) -> Array:
    """Displacement of a bar on a spring (MUCM report, section 4.3.3).

    It is the smallest *real* root w of ``S = (EA / l³)(z²w + 1.5zw² + 0.5w³) + Ks w``, and it jumps
    inside the box.
    """
    half_stiffness = E * A / length**3 / 2
    companion = np.zeros((len(E), 3, 3))
    companion[:, 0] = np.transpose([-3 * z, -2 * z**2 - Ks / half_stiffness, S / half_stiffness])
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    roots = np.linalg.eigvals(companion)
    smallest = np.argmin(np.where(roots.imag == 0, np.abs(roots), np.inf), axis=1)
    return roots[np.arange(len(E)), smallest].real


@_on(s=(1.85e10, 2.25e10), m=(0.29, 0.35), u0=(1.4e10, 1.7e10))
def neddermeyer(s: Array, m: Array, u0: Array) -> Array:
    """Inner radius of a cylinder at rest after an implosion, over its first outer radius.

    The equation printed in the MUCM report has no real solution. This is the energy balance that it
    stands for: the radius at which plastic work has used up the kinetic energy, or 0 if none does.
    """
    from scipy.optimize.elementwise import find_root
    from scipy.special import xlogy

    ratio, density = 2 / 3, 7.5

    def unspent(y: Array, energy: Array) -> Array:
        inner, outer = y**2, y**2 + 1 - ratio**2
        work = xlogy(inner, inner) - xlogy(outer, outer) - xlogy(ratio**2, ratio**2)
        return energy - work / (1 - ratio**2)

    energy = 2 * density * m**2 * u0 / (s * (1 + m))
    radius = find_root(unspent, (0.0, ratio), args=(energy,)).x
    return np.where(unspent(np.zeros_like(energy), energy) >= 0, 0.0, radius)


@_on(x1=(-5.0, 10.0), x2=(0.0, 15.0))
def branin(x1: Array, x2: Array) -> Array:
    """Branin's test of optimisers, with three minima of ``5 / (4π)``."""
    valley = x2 - 5.1 * x1**2 / (4 * np.pi**2) + 5 * x1 / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


@_on_cube(3, -np.pi, np.pi)
def ishigami(x1: Array, x2: Array, x3: Array) -> Array:
    """Ishigami's test of sensitivity analysis, with a = 7 and b = 0.1."""
    return np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2
