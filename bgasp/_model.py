"""The description of one model."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from bgasp._arguments import ByName, choice, flag, one_or_each, positive, store
from bgasp.kernels import Matern, PowerExponential, Rational
from bgasp.nuggets import Estimate, Fixed, LowerBound
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference
from bgasp.trends import Polynomial, Stepwise, Zero

if TYPE_CHECKING:
    import pymc

SHORT_NAMES: dict[str, dict[str, Any]] = {
    "kernel": {
        "matern52": Matern(2.5),
        "matern32": Matern(1.5),
        "matern72": Matern(3.5),
        "exponential": Matern(0.5),
        "gaussian": PowerExponential(2.0),
        "rational": Rational(),
        "power_exponential": PowerExponential(1.9),
    },
    "trend": {
        "constant": Polynomial(0),
        "zero": Zero(),
        "linear": Polynomial(1),
        "pure_quadratic": Polynomial(2, products=False),
        "quadratic": Polynomial(2),
        "stepwise": Stepwise(),
    },
    "prior": {
        "jointly_robust": JointlyRobust(),
        "reference": Reference(),
        "log_uniform": LogUniform(),
        "flat": Flat(),
    },
    "nugget": {"estimate": Estimate(), "lower_bound": LowerBound()},
}
STRUCTURES = ("product", "isotropic", "anova")


def _described(argument: str, value: Any, also: str = "") -> Any:
    """Return the object that a name is short for, or an object of the right module."""
    names = SHORT_NAMES[argument]
    kinds = tuple(type(each) for each in names.values())
    if isinstance(value, kinds):
        return value
    if any(value is kind for kind in kinds):
        raise ValueError(f"{argument} must be an instance: write {value.__name__}(...)")
    if callable(value) and argument in ("trend", "prior"):
        return value
    return names[choice(argument, value, names, f", an object of bgasp.{argument}s{also}")]


def short_name(argument: str, value: Any) -> Any:
    """Return the briefest way to write a setting."""
    if argument == "kernel" and isinstance(value, ByName):
        return {name: short_name(argument, each) for name, each in value}
    if argument == "kernel" and isinstance(value, tuple):
        return tuple(short_name(argument, each) for each in value)
    if isinstance(value, Fixed) and not value.interpolate:
        return value.ratio
    names = SHORT_NAMES.get(argument, {})
    return next((name for name, each in names.items() if each == value), value)


@dataclass(frozen=True, kw_only=True, repr=False)
class GaSP:
    """An immutable description of one Gaussian-process model.

    The outputs are ``y(x) = h(x) b + z(x)``, where z has variance σ² and correlation ``R + η I``
    between runs. ``GaSP()`` is the default of Gu, Palomo and Berger (2019), without their bound on
    the ranges. A setting "for each input" is a sequence in column order or a dict by name.

    Parameters
    ----------
    kernel
        ``"matern52"``, ``"matern32"``, ``"matern72"``, ``"exponential"``, ``"gaussian"``,
        ``"rational"``, ``"power_exponential"``, an object of `bgasp.kernels`, or one for each
        input.
    structure
        ``"product"`` multiplies the inputs' correlations cₗ. ``"isotropic"`` applies one kernel and
        one range to Euclidean distance in the inputs' own units. ``"anova"`` is
        ``∏ (1 - ρ + ρ cₗ)``, whose interaction ρ is estimated: 1 is the product, 0 is additive.
    trend
        ``"constant"``, ``"zero"``, ``"linear"``, ``"pure_quadratic"``, ``"quadratic"``,
        ``"stepwise"``, an object of `bgasp.trends`, or a function from an ``(m, d)`` array of
        inputs to an ``(m, q)`` basis.
    prior
        ``"jointly_robust"``, ``"reference"``, ``"log_uniform"``, ``"flat"``, an object of
        `bgasp.priors`, or a function. The function is called inside a PyMC model with the
        ``(n, d)`` array of inputs. It makes any variables and returns the ranges, or
        ``(ranges, nugget)`` if the nugget is estimated.
    nugget
        The ratio η, ``"estimate"``, ``"lower_bound"``, or an object of `bgasp.nuggets`.
    transform
        ``"log"`` models the logarithm of positive outputs.
    ranges
        Fixed ranges in the inputs' units: one for all, or one for each input.
    max_range
        An upper bound on the ranges: lengths as for ``ranges``, or ``"conditioning"`` for the bound
        in the appendix of Gu, Palomo and Berger (2019).
    shared
        Give all outputs the same ranges and nugget, at the cost of one factorisation.

    Examples
    --------
    >>> bgasp.GaSP(kernel="gaussian", trend="linear", nugget="estimate")
    GaSP(kernel='gaussian', trend='linear', nugget='estimate')
    """

    __module__ = "bgasp"

    kernel: Any = "matern52"
    structure: str = "product"
    trend: Any = "constant"
    prior: Any = "jointly_robust"
    nugget: Any = 0.0
    transform: str | None = None
    ranges: Any = None
    max_range: Any = None
    shared: bool = False

    def __post_init__(self) -> None:
        nugget = self.nugget
        if isinstance(nugget, str | type | Estimate | LowerBound):
            nugget = _described("nugget", nugget, " or a variance ratio")
        elif not isinstance(nugget, Fixed):
            nugget = Fixed(nugget)
        store(
            self,
            kernel=one_or_each(self.kernel, lambda kernel: _described("kernel", kernel)),
            structure=choice("structure", self.structure, STRUCTURES),
            trend=_described("trend", self.trend, " or a function"),
            prior=_described("prior", self.prior, " or a function"),
            nugget=nugget,
            transform=choice("transform", self.transform, (None, "log")),
            shared=flag("shared", self.shared),
        )
        if self.ranges is not None:
            store(self, ranges=one_or_each(self.ranges, lambda each: positive("ranges", each)))
        if isinstance(self.max_range, str):
            choice("max_range", self.max_range, ("conditioning",), " or positive lengths")
        elif self.max_range is not None:
            store(self, max_range=one_or_each(self.max_range, lambda v: positive("max_range", v)))
        self._refuse_contradictions()

    def _refuse_contradictions(self) -> None:
        if self.ranges is not None and self.max_range is not None:
            raise ValueError("max_range bounds estimated ranges, so it cannot go with fixed ranges")
        if callable(self.prior) and (self.ranges is not None or self.max_range is not None):
            raise ValueError(
                "a prior function decides the ranges, so it cannot go with ranges or max_range; "
                "fix or bound them inside the function"
            )
        if callable(self.prior) and getattr(self.nugget, "bounds", None):
            raise ValueError("a prior function decides the nugget; bound it inside the function")

    def __repr__(self) -> str:
        settings = {f: short_name(f.name, getattr(self, f.name)) for f in fields(self)}
        changed = (f"{f.name}={value!r}" for f, value in settings.items() if value != f.default)
        return f"GaSP({', '.join(changed)})"

    def pymc_model(self, X: Any, y: Any, *, noise: Any = None) -> "pymc.Model":
        """Return this model of some runs as a PyMC model, with trend and variance integrated out.

        Its free variable is named after the prior and holds the ranges and any estimated nugget on
        that prior's scale. ``ranges`` and ``nugget`` are deterministics in the user's units, and
        the observed variable is ``y``. Outputs with separate ranges are sub-models ``output0``,
        ``output1`` and so on.

        Parameters
        ----------
        X, y, noise
            As for `bgasp.fit`.

        Examples
        --------
        >>> x = np.linspace(0, 1, 8)
        >>> sorted(bgasp.GaSP().pymc_model(x, np.sin(6 * x)).named_vars)
        ['jointly_robust', 'ranges', 'y']
        """
        from bgasp._fit import pymc_model_of

        return pymc_model_of(self, X, y, noise)


def estimates_nugget(model: GaSP) -> bool:
    """Say whether the nugget is a free parameter."""
    return isinstance(model.nugget, Estimate) or getattr(model.nugget, "estimate", False)


def iterates(model: GaSP) -> bool:
    """Say whether the nugget only serves the numerics, and the regularised predictor is used."""
    nugget = model.nugget
    return isinstance(nugget, LowerBound) and (
        not nugget.estimate or nugget.iterations > 1 or nugget.accuracy is not None
    )


def smooths(model: GaSP) -> bool:
    """Say whether the nugget stands for noise, so that the mean may miss the runs."""
    if isinstance(model.nugget, Fixed):
        return model.nugget.ratio > 0 and not model.nugget.interpolate
    return not iterates(model)
