"""One-dimensional correlation functions ``c(t)``, applied to vectors of scaled distances.

Each is written as ``p(t) exp(-s(t))``, so that a product over inputs needs one exponential. The
*slope* is ``g = d log c / d log t`` and the *bend* is ``dg / d log t``. For the Matérn family ``t``
includes the factor ``sqrt(2 nu)``.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bgasp._base.types import Array
from bgasp._numerics.compilation import inner
from bgasp._numerics.lapack import scaled_bessel_k

MATERN, POWER_EXPONENTIAL, RATIONAL = 0, 1, 2

_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
_LARGEST_EXPONENT = 700.0


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """Return ``2**k`` from ``k + _ROUNDER``, whose lowest bits are ``k``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        bits = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(bits, integer(52)), arguments[0].type)

    return types.float64(types.float64), build


_two_to_the: Any = _power_of_two


@inner
def decay(p: Array, s: Array) -> None:
    """Multiply ``p`` by ``exp(-s)``, to one unit in the last place.

    The C library's ``exp`` takes one number at a time and would cost more than all the rest of a
    correlation; this range reduction and Taylor polynomial fill vector registers.
    """
    for i in range(p.size):
        x = -s[i]
        rounded = x * 1.4426950408889634 + _ROUNDER
        k = rounded - _ROUNDER
        r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
        # Two short chains of products run side by side, where one long one would wait on itself.
        square, odd, even = r * r, _TAYLOR[0], _TAYLOR[1]
        for j in range(2, len(_TAYLOR) - 2, 2):
            odd, even = odd * square + _TAYLOR[j], even * square + _TAYLOR[j + 1]
        series = 1 + (r + square * (even + r * odd))
        value = p[i] * series * _two_to_the(rounded)
        p[i] = 0.0 if s[i] > _LARGEST_EXPONENT else value


@inner
def _general_matern(nu: float, t: float) -> tuple[float, float]:
    """Return ``-log c`` and the slope, climbing from an order in (0, 1] so nothing overflows."""
    if t < 1e-100:
        return 0.0, 0.0
    if t > 1e8:
        return t, -t
    steps = math.ceil(nu) - 1
    order = nu - steps
    bessel = scaled_bessel_k(order, t, np.intc(0))
    s = t - math.log(2 * (t / 2) ** order * bessel / math.gamma(order))
    g = -t * scaled_bessel_k(1 - order, t, np.intc(0)) / bessel
    for _ in range(steps):
        s -= math.log1p(-g / (2 * order))
        g = -t * t / (2 * order - g)
        order += 1
    return s, g


@inner
def accumulate(family: int, shape: float, t: Array, p: Array, s: Array) -> None:
    """Multiply ``p`` by ``p(t)`` and add ``s(t)`` to ``s``."""
    if family == RATIONAL:
        for i in range(t.size):
            p[i] /= 1 + t[i] * t[i]
    elif family == POWER_EXPONENTIAL and shape == 2:
        for i in range(t.size):
            s[i] += t[i] * t[i]
    elif family == POWER_EXPONENTIAL:
        for i in range(t.size):
            s[i] += t[i] ** shape
    elif is_polynomial(shape):
        coefficients = polynomial(shape)
        for i in range(t.size):
            p[i] *= horner(coefficients, t[i])
            s[i] += t[i]
    else:
        for i in range(t.size):
            s[i] += _general_matern(shape, t[i])[0]


@inner
def horner(a: tuple[float, float, float], t: float) -> float:
    """Return a half-integer Matérn's ``p(t)``."""
    return 1 + t * (a[0] + t * (a[1] + t * a[2]))


@inner
def polynomial_slope(a: tuple[float, float, float], t: float) -> float:
    """Return a half-integer Matérn's slope, ``t (p' - p) / p``."""
    difference = (a[0] - 1) + t * ((2 * a[1] - a[0]) + t * ((3 * a[2] - a[1]) - t * a[2]))
    return t * difference / horner(a, t)


@inner
def slope(family: int, shape: float, t: Array, g: Array) -> None:
    """Fill ``g`` with the slopes at ``t``."""
    if family == RATIONAL:
        for i in range(t.size):
            g[i] = -2 * t[i] * t[i] / (1 + t[i] * t[i])
    elif family == POWER_EXPONENTIAL and shape == 2:
        for i in range(t.size):
            g[i] = -2 * t[i] * t[i]
    elif family == POWER_EXPONENTIAL:
        for i in range(t.size):
            g[i] = -shape * t[i] ** shape
    elif is_polynomial(shape):
        coefficients = polynomial(shape)
        for i in range(t.size):
            g[i] = polynomial_slope(coefficients, t[i])
    else:
        for i in range(t.size):
            g[i] = _general_matern(shape, t[i])[1]


@inner
def bend(family: int, shape: float, t: float, g: float) -> float:
    """Return the bend from the slope. For the Matérn family this is Bessel's equation."""
    if family == RATIONAL:
        return g * (2 + g)
    if family == POWER_EXPONENTIAL:
        return shape * g
    return t * t + 2 * shape * g - g * g


@inner
def twist(family: int, shape: float, t: float, g: float, bent: float) -> float:
    """Return the bend's own derivative in log t."""
    if family == RATIONAL:
        return 2 * (1 + g) * bent
    if family == POWER_EXPONENTIAL:
        return shape * bent
    return 2 * t * t + 2 * (shape - g) * bent


@inner
def is_polynomial(nu: float) -> bool:
    return nu <= 3.5 and nu - math.floor(nu) == 0.5


@inner
def polynomial(nu: float) -> tuple[float, float, float]:
    """Return the coefficients of t, t² and t³ in a half-integer Matérn's ``p``."""
    if nu == 0.5:
        return 0.0, 0.0, 0.0
    if nu == 1.5:
        return 1.0, 0.0, 0.0
    if nu == 2.5:
        return 1.0, 1 / 3, 0.0
    return 1.0, 2 / 5, 1 / 15
