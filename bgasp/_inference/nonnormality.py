"""How far a log density is from quadratic, and the power of the ranges that brings it closest.

Powers are those of Nagy (2008): λ stands for ``θ^λ``, where ``θ = 1 / range²``, and 0 for
``log θ``.
"""

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.curvature import covariance_root, hessian, third_derivatives
from bgasp._inference.density import Density


class KassSlate:
    """The measure ``vᵀVv / d²`` of Kass and Slate (1994), with ``V = -H⁻¹``, ``v_k = Σ Vᵢⱼ Tᵢⱼₖ``.

    ``H`` and ``T`` are the second and third derivatives at a mode. Under the power λ an entry of
    ``rates`` is the rate at which that parameter's log θ changes, or 0 if it is left as it is. T
    then changes linearly in λ, so the measure is a quadratic in λ.
    """

    def __init__(self, H: Array, T: Array, rates: Array) -> None:
        root = covariance_root(H, 1e-12)[0]
        V = root @ root
        self._at_zero = root @ np.einsum("ij,ijk->k", V, T) / len(H)
        change = H @ (rates * np.diag(V)) + 2 * rates * np.einsum("ik,ik->k", V, H)
        self._per_power = -root @ change / len(H)

    @classmethod
    def at_mode(cls, density: Density, free: Array) -> "KassSlate":
        """Measure a density whose ray is the log inverse ranges."""
        return cls(hessian(density, free), third_derivatives(density, free), 2 * density.ray)

    def measure(self, power: float) -> float:
        """Return the measure for one power."""
        return float(((self._at_zero + power * self._per_power) ** 2).sum())

    def best_power(self) -> float:
        """Return the power with the smallest measure."""
        size = self._per_power @ self._per_power
        return float(-(self._at_zero @ self._per_power) / size) if size > 0 else 0.0
