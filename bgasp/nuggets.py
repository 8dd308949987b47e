"""Nuggets: the ratio η that is added to the diagonal of the correlation matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

from bgasp._base.arguments import flag, input_names, number, positive_interval, store, whole

__all__ = ["Estimate", "Fixed", "LowerBound", "Varying"]


@dataclass(frozen=True)
class Fixed:
    """A known ratio of noise variance to process variance. A bare number is short for this.

    Parameters
    ----------
    ratio
        The ratio η. The MUCM report's ν is ``η / (1 + η)``.
    interpolate
        Add the inverse-distance-weighted residuals of the runs to the mean, so that it passes
        through them (MUCM report, chapter 3). Between runs the spread is that of the nugget model.

    Examples
    --------
    >>> bgasp.GaSP(nugget=bgasp.nuggets.Fixed(0.01, interpolate=True))
    GaSP(nugget=Fixed(ratio=0.01, interpolate=True))
    """

    ratio: float = 0.0
    interpolate: bool = False

    def __post_init__(self) -> None:
        ratio = number("nugget", self.ratio, 0)
        store(self, ratio=ratio, interpolate=flag("interpolate", self.interpolate) and ratio > 0)


@dataclass(frozen=True)
class Estimate:
    """A nugget that is estimated with the ranges, under their prior.

    Parameters
    ----------
    bounds
        ``(low, high)``. By default there are none, except that the log-uniform and flat priors and
        maximum likelihood use ``(1e-12, 100)``.

    Examples
    --------
    >>> bgasp.GaSP(nugget=bgasp.nuggets.Estimate((1e-5, 1)))
    GaSP(nugget=Estimate(bounds=(1e-05, 1.0)))
    """

    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.bounds is not None:
            store(self, bounds=positive_interval("bounds", self.bounds))


@dataclass(frozen=True)
class Varying:
    """An estimated nugget whose logarithm is a smooth function of the inputs.

    It is ``η exp(Σ cₚ φₚ(x))``. The φ are Legendre polynomials of the scaled inputs and their
    products, and the c have normal priors that are narrower for higher degrees. η has the prior of
    `Estimate`.

    Parameters
    ----------
    inputs
        The names of those that the noise may vary with; by default all.

    Examples
    --------
    >>> bgasp.GaSP(nugget=bgasp.nuggets.Varying(["x1"]))
    GaSP(nugget=Varying(inputs=('x1',)))
    """

    inputs: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.inputs is not None:
            store(self, inputs=input_names("inputs", self.inputs))


@dataclass(frozen=True)
class LowerBound:
    """The smallest nugget that keeps the correlation matrix well conditioned.

    At every candidate for the ranges it is ``δ_lb = max((λ_max - e^a λ_min) / (e^a - 1), 0)``, from
    Ranjan, Haynes and Karsten (2011). It stands for no noise: predictions use their regularised
    predictor and its mean squared error, equations 14 and 15.

    Parameters
    ----------
    threshold
        The largest log condition number ``a``, from 1 to 32.
    estimate
        Estimate the nugget in ``[δ_lb, 1)`` as ``δ_lb + (1 - δ_lb) u``, with the nugget's prior on
        u. It then stands for noise, unless the predictor is iterated.
    iterations
        The number M of terms in the predictor. It tends to an interpolator as M grows.
    accuracy
        Instead of ``iterations``: use the smallest M, up to 10,000, whose interpolation accuracy
        ξ⁰ (a base-10 logarithm) is at most this.

    Examples
    --------
    >>> bgasp.GaSP(nugget=bgasp.nuggets.LowerBound())
    GaSP(nugget='lower_bound')
    """

    threshold: float = 25.0
    estimate: bool = False
    iterations: int = 1
    accuracy: float | None = None

    def __post_init__(self) -> None:
        store(
            self,
            threshold=number("threshold", self.threshold, 1, 32),
            estimate=flag("estimate", self.estimate),
            iterations=whole("iterations", self.iterations, 1),
            accuracy=None if self.accuracy is None else number("accuracy", self.accuracy),
        )
        if self.accuracy is not None and self.iterations > 1:
            raise ValueError("give iterations or accuracy, not both: each decides the other")
