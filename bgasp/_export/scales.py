"""The graph of an `OutputScale`'s moments, as `bgasp._numerics.scales` computes them."""

import numpy as np

from bgasp._base.types import Array
from bgasp._export.graph import Tensor, in_order
from bgasp._numerics import scales
from bgasp._numerics.scales import BEND, END, FORM, GROWTH, KNEE, NARROW, ORIGIN, SPAN
from bgasp._process.output_scale import OutputScale


def _from_learned(maps: Array, z: Tensor) -> tuple[Tensor, Tensor]:
    a, growth = maps[BEND], maps[GROWTH]
    w = (z - maps[ORIGIN]) / maps[SPAN]
    inside = w.clip(0, np.log1p(growth * maps[KNEE]) / a)
    u = (a * inside).expm1() / growth
    slope = a * (1 + growth * u) / growth
    return maps[ORIGIN] + maps[SPAN] * (u + slope * (w - inside)), slope


def _from_log(maps: Array, z: Tensor) -> tuple[Tensor, Tensor]:
    sign = np.sign(maps[SPAN])
    inside = (sign * z).at_most(np.log(sign * maps[KNEE] * maps[SPAN]))
    return sign * inside.exp() * (1 + (sign * z - inside)), inside.exp()


def _from_logit(maps: Array, z: Tensor) -> tuple[Tensor, Tensor]:
    share = 1 / (1 + abs(z).exp())
    gap = share * maps[SPAN]
    return (z > 0).where(maps[END] - gap, maps[ORIGIN] + gap), gap * (1 - share)


_BACK = {scales.LEARNED: _from_learned, scales.LOG: _from_log, scales.LOGIT: _from_logit}


def _unbounded(maps: Array, z: Tensor, s: Tensor) -> tuple[Tensor, Tensor]:
    """Return the moments of cells whose maps, which are given as columns, have one form."""
    if not (back := _BACK.get(maps[FORM, 0])):
        return z, s
    (low, below), (mean, slope), (high, above) = (back(maps, each) for each in (z - s, z, z + s))
    change = below.at_least(slope).at_least(above) - below.at_most(slope).at_most(above)
    half = (high - low) / 2
    return mean, (change > NARROW * slope).where((half > 0).where(half, slope * s), slope * s)


def bent(scale: OutputScale, z: Tensor, s: Tensor) -> tuple[Tensor, Tensor]:
    """Return the ``(m, cells)`` moments in the user's units."""
    if not scale.is_straight:
        forms = scale.maps[:, FORM]
        places = [np.flatnonzero(forms == form) for form in np.unique(forms)]
        parts = (_unbounded(scale.maps[own].T, z.take(own), s.take(own)) for own in places)
        z, s = (in_order(each, places) for each in zip(*parts, strict=True))
    if scale.bounds is None:
        return z, s
    (low, high), mean = scale.limits, z.clip(*scale.limits)
    return mean, (s.at_most(mean - low) + s.at_most(high - mean)) / 2
