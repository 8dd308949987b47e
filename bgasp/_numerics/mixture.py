"""Quantiles of mixtures of Student t distributions, each on a scale of its own.

Each quantile takes a few Newton steps over every component, and SciPy's t distribution function
would be nearly all of that cost. So the log of the upper tail is tabulated once for each number of
degrees of freedom, against ``asinh(z)``, in which it is smooth and ends as a straight line. Cubic
Hermite interpolation then gives the tail to about eleven digits.
"""

import functools
import math

import numpy as np
from scipy import special

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import compiled, inner
from bgasp._numerics.scales import back, convert, forward

_NODES = 4096


def student_cdf(z: Array, df: Array | float) -> Array:
    """Return the t distribution function; infinite ``df`` gives the normal."""
    return np.where(np.isinf(df), special.ndtr(z), special.stdtr(np.minimum(df, 1e15), z))


def student_quantile(p: float, df: Array | float) -> Array:
    """Return the t quantile; infinite ``df`` gives the normal."""
    return np.where(np.isinf(df), special.ndtri(p), special.stdtrit(np.minimum(df, 1e15), p))


def student_logpdf(z: Array, df: Array | float) -> Array:
    """Return the log density of the t distribution; infinite ``df`` gives the normal."""
    finite = np.where(np.isinf(df), 1.0, df)
    constant = -special.betaln(0.5, finite / 2) - 0.5 * np.log(finite)
    student = constant - (finite + 1) / 2 * np.log1p(z * z / finite)
    return np.where(np.isinf(df), -0.5 * (z * z + math.log(2 * math.pi)), student)


@functools.lru_cache(maxsize=64)
def _tail_table(df: float) -> tuple[Array, float]:
    """Return the log tail and its derivative per step at each node, and the nodes per unit."""
    coarse = np.linspace(0, 20, 401)
    end = coarse[student_cdf(-np.sinh(coarse), df) > 1e-280][-1]
    x = np.linspace(0, end, _NODES)
    log_tail = np.log(student_cdf(-np.sinh(x), df))
    derivative = -np.exp(student_logpdf(np.sinh(x), df) - log_tail) * np.cosh(x)
    return np.column_stack([log_tail, derivative * x[1]]), 1 / x[1]


@inner
def _upper_tail(table: Array, density: float, z: float) -> tuple[float, float]:
    """Return ``P(T > z)`` and the density at z."""
    size = min(abs(z), 1e150)
    root = math.sqrt(1 + size * size)
    position = math.log(size + root) * density
    node = min(int(position), _NODES - 2)
    t = position - node
    f0, d0, f1, d1 = table[node, 0], table[node, 1], table[node + 1, 0], table[node + 1, 1]
    if t > 1:
        value, derivative = f1 + (t - 1) * d1, d1
    else:
        c2, c3 = 3 * (f1 - f0) - 2 * d0 - d1, 2 * (f0 - f1) + d0 + d1
        value = f0 + t * (d0 + t * (c2 + t * c3))
        derivative = d0 + t * (2 * c2 + 3 * t * c3)
    tail = math.exp(value)
    return tail if z > 0 else 1 - tail, -tail * derivative * density / root


@compiled
def _solve(
    location: Array,
    scale: Array,
    weight_rows: Array,
    maps: Array,
    which: Indices,
    tables: Array,
    densities: Array,
    standard: Array,
    p: float,
) -> Array:
    """Find each row's quantile by Newton's method, inside the span of its components' quantiles."""
    # Work in the smaller tail, where probabilities keep their relative accuracy.
    side, target = (1.0, 1 - p) if p > 0.5 else (-1.0, p)
    out = np.empty(location.shape[0])
    for i in range(out.size):
        weights = weight_rows[i % weight_rows.shape[0]]
        low, high, x, first = np.inf, -np.inf, 0.0, i * weights.size % maps.shape[0]
        for c in range(weights.size):
            own = back(maps[first + c], location[i, c] + scale[i, c] * standard[c])[0]
            low, high, x = min(low, own), max(high, own), x + weights[c] * own
        x, previous = min(max(x, low), high), np.inf
        for _ in range(2000):
            tail, density = 0.0, 0.0
            for c in range(weights.size):
                value, slope = forward(maps[first + c], x)
                z = (value - location[i, c]) / scale[i, c]
                mass, height = _upper_tail(tables[which[c]], densities[which[c]], side * z)
                tail += weights[c] * mass
                density += weights[c] * height * slope / scale[i, c]
            if side * (tail - target) > 0:
                low = x
            else:
                high = x
            miss = math.log(tail / target)
            step = side * miss * tail / density
            if abs(miss) < 1e-6 and low <= x + step <= high:
                x += step
                break
            newton = low < x + step < high and abs(step) < previous / 2
            following = x + step if newton else low + (high - low) / 2
            if not low < following < high:
                break
            x, previous = following, abs(following - x)
        out[i] = x
    return out


def mixture_quantile(
    p: float,
    location: Array,
    scale: Array,
    weights: Array,
    df: Array,
    maps: Array,
) -> Array:
    """Return a quantile for each row of ``location`` and ``scale``; columns are components.

    ``weights`` has one row for all, or one for each. ``maps`` has the scale of each of the entries
    in turn, and starts again when it runs out.
    """
    distinct, which = np.unique(df, return_inverse=True)
    standard = student_quantile(p, distinct)[which]
    if len(df) == 1:
        own = location[:, 0] + scale[:, 0] * standard[0]
        return convert(maps, own.reshape(-1, len(maps)), True)[0].ravel()
    tables, densities = zip(*(_tail_table(float(each)) for each in distinct), strict=True)
    return _solve(
        location, scale, np.atleast_2d(weights), maps, which, np.array(tables),
        np.array(densities), standard, float(p),
    )  # fmt: skip
