"""Correlation functions of a distance ``h`` and a range ``γ``, both in the input's own units.

The forms are those of Table 1 of Gu, Palomo and Berger (2019).

===================== ==========================
Name                  Kernel
===================== ==========================
``exponential``       ``Matern(0.5)``
``matern32``          ``Matern(1.5)``
``matern52``          ``Matern(2.5)``
``matern72``          ``Matern(3.5)``
``power_exponential`` ``PowerExponential(1.9)``
``gaussian``          ``PowerExponential(2.0)``
``rational``          ``Rational()``
===================== ==========================
"""

from dataclasses import dataclass

from bgasp._base.arguments import one_or_each, positive, store
from bgasp._base.types import Array, ForEachInput

__all__ = ["Matern", "PowerExponential", "Rational"]


@dataclass(frozen=True)
class Matern:
    """The Matérn kernel ``2^(1-ν) t^ν K_ν(t) / Γ(ν)`` with ``t = sqrt(2ν) h / γ``.

    Parameters
    ----------
    nu
        The smoothness ν, up to 1000. The values 0.5, 1.5, 2.5 and 3.5 have closed forms; any other
        needs Bessel functions and is many times slower.

    Examples
    --------
    >>> bgasp.GaSP(kernel=bgasp.kernels.Matern(2.0))
    GaSP(kernel=Matern(nu=2.0))
    """

    nu: float = 2.5

    def __post_init__(self) -> None:
        store(self, nu=positive("nu", self.nu, 1000))


@dataclass(frozen=True)
class PowerExponential:
    """The kernel ``exp(-(h / γ)^power)``.

    Parameters
    ----------
    power
        In (0, 2]: one value, or one for each input.

    Examples
    --------
    >>> bgasp.GaSP(kernel=bgasp.kernels.PowerExponential(2))
    GaSP(kernel='gaussian')
    """

    power: ForEachInput[float] | Array = 1.9

    def __post_init__(self) -> None:
        store(self, power=one_or_each(self.power, lambda power: positive("power", power, 2)))


@dataclass(frozen=True)
class Rational:
    """The rational quadratic kernel ``1 / (1 + (h / γ)²)`` of the MUCM report.

    Examples
    --------
    >>> bgasp.GaSP(kernel=bgasp.kernels.Rational())
    GaSP(kernel='rational')
    """
