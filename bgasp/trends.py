"""Trends: the terms of the Gaussian process's mean, whose coefficients are integrated out.

================== ===================================
Name               Trend
================== ===================================
``zero``           ``Zero()``
``constant``       ``Polynomial(0)``
``linear``         ``Polynomial(1)``
``pure_quadratic`` ``Polynomial(2, products=False)``
``quadratic``      ``Polynomial(2)``
================== ===================================
"""

from dataclasses import dataclass

from bgasp._base.arguments import flag, store, whole

__all__ = ["Polynomial", "Stepwise", "Zero"]


@dataclass(frozen=True)
class Zero:
    """A mean of exactly zero, as in Nagy (2008).

    Examples
    --------
    >>> bgasp.GaSP(trend=bgasp.trends.Zero())
    GaSP(trend='zero')
    """


@dataclass(frozen=True)
class Polynomial:
    """Every monomial of the inputs up to a total degree.

    Parameters
    ----------
    degree
        The highest total degree.
    products
        Whether terms in more than one input, such as ``x1*x2``, are included.

    Examples
    --------
    >>> bgasp.GaSP(trend=bgasp.trends.Polynomial(3))
    GaSP(trend=Polynomial(degree=3, products=True))
    """

    degree: int
    products: bool = True

    def __post_init__(self) -> None:
        degree = whole("degree", self.degree, 0)
        store(self, degree=degree, products=flag("products", self.products) or degree < 2)


@dataclass(frozen=True)
class Stepwise:
    """Monomials chosen by forward least squares with the Bayesian information criterion.

    A term enters together with every term that divides it, so the choice does not depend on where
    the inputs' zeros lie. At most half as many terms as runs are chosen. Intervals do not allow for
    the choice having been made from the same runs.

    Parameters
    ----------
    degree
        The highest total degree among the candidates.

    Examples
    --------
    >>> bgasp.GaSP(trend=bgasp.trends.Stepwise(3))
    GaSP(trend=Stepwise(degree=3))
    """

    degree: int = 2

    def __post_init__(self) -> None:
        store(self, degree=whole("degree", self.degree, 1))
