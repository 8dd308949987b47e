"""The description of one model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from bgasp._base.arguments import (
    ByName,
    choice,
    flag,
    input_names,
    one_or_each,
    positive,
    store,
    whole,
)
from bgasp._base.names import KernelName, NuggetName, PriorName, Structure, TrendName
from bgasp._base.types import Array, ForEachInput
from bgasp._process.absent import OwnModel
from bgasp.kernels import Matern, PowerExponential, Rational
from bgasp.nuggets import Estimate, Fixed, LowerBound, Varying
from bgasp.priors import Flat, JointlyRobust, LogUniform, Normal, Reference
from bgasp.trends import Polynomial, Stepwise, Zero

Kernel: TypeAlias = Matern | PowerExponential | Rational
Transform: TypeAlias = Literal["log", "logit", "estimate"] | None
TrendFunction: TypeAlias = Callable[[Array], ArrayLike]
BuiltInPrior: TypeAlias = JointlyRobust | Reference | LogUniform | Flat
PriorFunction: TypeAlias = Callable[[Array], Any]
KernelFunction: TypeAlias = Callable[[Array], Any]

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
    "nugget": {"estimate": Estimate(), "lower_bound": LowerBound(), "varying": Varying()},
}
STRUCTURES = get_args(Structure)
OTHER_PARAMETERS = (
    "warp", "direction", "transform", "interaction", "positions", "noise_shape", "gradient_nugget",
)  # fmt: skip


def _described(argument: str, value: Any, also: str = "") -> Any:
    """Return the object that a name is short for, or an object of the right module."""
    names = SHORT_NAMES[argument]
    kinds = tuple(type(each) for each in names.values())
    if isinstance(value, kinds):
        return value
    if any(value is kind for kind in kinds):
        raise ValueError(f"{argument} must be an instance: write {value.__name__}(...)")
    if callable(value) and argument in ("trend", "prior", "kernel"):
        return value
    return names[choice(argument, value, names, f", an object of bgasp.{argument}s{also}")]


def _kernel(value: Any) -> Any:
    def check(kernel: Any) -> Any:
        if callable(described := _described("kernel", kernel, " or a function")):
            raise ValueError("a kernel function serves all the inputs at once, so give it alone")
        return described

    return _described("kernel", value) if callable(value) else one_or_each(value, check)


def _other_priors(value: Any) -> Any:
    if not isinstance(value, Mapping | ByName | None):
        raise ValueError(
            f"other_priors must be a dict of bgasp.priors.Normal by name; got {value!r}"
        )
    for name, prior in (given := dict(value or {})).items():
        choice(
            "a name in other_priors", name, OTHER_PARAMETERS, "; the ranges and nugget have prior="
        )
        if not isinstance(prior, Normal):
            raise ValueError(
                f"the prior of {name} must be a bgasp.priors.Normal; got {prior!r}. For another "
                "family, have a prior function return a dict"
            )
        if name == "direction" and prior.mean not in (None, 0):
            raise ValueError("a direction and its negative are one model, so its mean must be 0")
    return ByName(sorted(given.items())) or None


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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """The checked settings that `bgasp.GaSP` documents. Short names become their objects."""

    kernel: ForEachInput[KernelName | Kernel] | KernelFunction = "matern52"
    structure: Structure = "product"
    trend: TrendName | Zero | Polynomial | Stepwise | TrendFunction = "constant"
    prior: PriorName | BuiltInPrior | PriorFunction = "jointly_robust"
    nugget: float | NuggetName | Fixed | Estimate | LowerBound | Varying = 0.0
    transform: Transform = None
    ranges: ForEachInput[float] | Array | None = None
    max_range: ForEachInput[float] | Array | Literal["conditioning"] | None = None
    shared: bool = False
    warp: Literal["estimate"] | None = None
    active: Sequence[str] | None = None
    direction: Literal["estimate"] | None = None
    likeness: Literal["estimate", "equal"] | None = None
    neighbours: int | None = None
    other_priors: Mapping[str, Normal] | None = None

    def __post_init__(self) -> None:
        nugget = self.nugget
        if isinstance(nugget, str | type | Estimate | LowerBound | Varying):
            nugget = _described("nugget", nugget, " or a variance ratio")
        elif not isinstance(nugget, Fixed):
            nugget = Fixed(nugget)
        store(
            self,
            kernel=_kernel(self.kernel),
            structure=choice("structure", self.structure, STRUCTURES),
            trend=_described("trend", self.trend, " or a function"),
            prior=_described("prior", self.prior, " or a function"),
            nugget=nugget,
            transform=choice("transform", self.transform, (None, "log", "logit", "estimate")),
            warp=choice("warp", self.warp, (None, "estimate")),
            direction=choice("direction", self.direction, (None, "estimate")),
            likeness=choice("likeness", self.likeness, (None, "estimate", "equal")),
            shared=flag("shared", self.shared),
            other_priors=_other_priors(self.other_priors),
        )
        if self.ranges is not None:
            store(self, ranges=one_or_each(self.ranges, lambda each: positive("ranges", each)))
        if isinstance(self.max_range, str):
            choice("max_range", self.max_range, ("conditioning",), " or positive lengths")
        elif self.max_range is not None:
            store(self, max_range=one_or_each(self.max_range, lambda v: positive("max_range", v)))
        if self.active is not None:
            store(self, active=input_names("active", self.active))
        if self.neighbours is not None:
            store(self, neighbours=whole("neighbours", self.neighbours, 1))
            self._refuse_beside_neighbours()
        self._refuse_contradictions()
        if callable(self.kernel):
            self._refuse_beside_a_kernel_function()

    def _refuse_beside_neighbours(self) -> None:
        if callable(self.kernel):
            raise ValueError(
                "neighbours are found by the ranges, and a kernel function has none; use a "
                "built-in kernel, or leave neighbours out"
            )
        on_the_whole = {
            "the reference prior": isinstance(self.prior, Reference),
            "a lower-bound nugget": isinstance(self.nugget, LowerBound),
            "a nugget that interpolates": getattr(self.nugget, "interpolate", False),
            'max_range="conditioning"': isinstance(self.max_range, str),
        }
        for what in (words for words, applies in on_the_whole.items() if applies):
            raise ValueError(
                f"{what} is defined on the correlation matrix of all the runs, so it cannot go "
                "with neighbours; leave one of them out"
            )

    def _refuse_beside_a_kernel_function(self) -> None:
        names = ("ranges", "max_range", "warp", "direction", "active", "likeness")
        given = [name for name in names if getattr(self, name) is not None]
        given += ["structure"] * (self.structure != "product")
        if given:
            raise ValueError(
                f"a kernel function decides how the inputs act, so it cannot go with {given[0]}; "
                "say that in the covariance that it returns"
            )
        if isinstance(self.nugget, LowerBound | Varying) or getattr(
            self.nugget, "interpolate", False
        ):
            raise ValueError('a kernel function takes a plain ratio as its nugget, or "estimate"')
        is_function = callable(self.prior) and not isinstance(self.prior, OwnModel)
        if is_function or isinstance(self.prior, Reference) or getattr(self.prior, "bounds", None):
            raise ValueError(
                "a kernel function gives its variables their priors, so leave this prior out; for "
                "noise with a prior of your own, add pm.gp.cov.WhiteNoise to the covariance"
            )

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
        learned = "a warp" if self.warp else "a direction" if self.direction else None
        if self.direction and self.max_range == "conditioning":
            raise ValueError("the conditioning bound does not allow for a direction; give lengths")
        if learned and self.structure == "isotropic":
            raise ValueError(
                "an isotropic kernel measures distance in the inputs' own units, so it cannot go "
                f"with {learned}; use another structure"
            )

    def __repr__(self) -> str:
        settings = {f: short_name(f.name, getattr(self, f.name)) for f in fields(self)}
        changed = (f"{f.name}={value!r}" for f, value in settings.items() if value != f.default)
        return f"GaSP({', '.join(changed)})"

    @cached_property
    def _settings(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    # A public GaSP equals the description that a lower layer makes with the same settings.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._settings == other._settings

    def __hash__(self) -> int:
        return hash(self._settings)


def own_model(model: Model) -> OwnModel:
    """Return what a user's own PyMC model drew, beside the kernel's parameters."""
    return model.prior if isinstance(model.prior, OwnModel) else OwnModel()


def needs_pymc(model: Model) -> bool:
    """Say whether a function of the user's makes the variables, so that PyMC has the density."""
    return callable(model.prior) or callable(model.kernel)


def estimates_nugget(model: Model) -> bool:
    """Say whether the nugget is a free parameter."""
    return isinstance(model.nugget, Estimate | Varying) or getattr(model.nugget, "estimate", False)


def learns_scales(model: Model) -> bool:
    """Say whether the scale of the inputs or of the outputs is estimated."""
    return "estimate" in (model.warp, model.direction, model.transform)


def learns_likeness(model: Model) -> bool:
    """Say whether a category's levels get positions. By default most priors give them some."""
    if model.likeness is None:
        return not isinstance(model.prior, Reference | OwnModel)
    return model.likeness == "estimate"


def bends_inputs(model: Model) -> bool:
    """Say whether the kernel sees anything but all the inputs as they are."""
    return bool(model.warp or model.direction or model.active or model.likeness == "estimate")


def scales_follow_runs(model: Model) -> bool:
    """Say whether a scale is laid over the runs, so that other runs would give another."""
    return learns_scales(model) or model.transform == "logit" or callable(model.kernel)


def fixed_nugget(model: Model) -> float:
    """Return the ratio that the user fixed, or 0."""
    return model.nugget.ratio if isinstance(model.nugget, Fixed) else 0.0


def varies_noise(model: Model) -> bool:
    """Say whether the nugget is a function of the inputs."""
    return isinstance(model.nugget, Varying)


def iterates(model: Model) -> bool:
    """Say whether the nugget only serves the numerics, and the regularised predictor is used."""
    nugget = model.nugget
    return isinstance(nugget, LowerBound) and (
        not nugget.estimate or nugget.iterations > 1 or nugget.accuracy is not None
    )


def smooths(model: Model) -> bool:
    """Say whether the nugget stands for noise, so that the mean may miss the runs."""
    if isinstance(model.nugget, Fixed):
        return model.nugget.ratio > 0 and not model.nugget.interpolate
    return not iterates(model)


def is_kriging(model: Model) -> bool:
    """Say whether a model's predictor is neither regularised nor corrected by its residuals."""
    return not (iterates(model) or getattr(model.nugget, "interpolate", False))


def is_smooth(model: Model) -> bool:
    """Say whether the process of a built-in kernel has a derivative, in mean square."""

    def each(setting: Any) -> Any:
        if isinstance(setting, ByName):
            return dict(setting).values()
        return setting if isinstance(setting, tuple) else [setting]

    return all(
        getattr(kernel, "nu", 2) > 1 and min(each(getattr(kernel, "power", 2))) == 2
        for kernel in each(model.kernel)
    )
