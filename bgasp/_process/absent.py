"""What stands in a model for a prior that is not at hand, or not in the form that it needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

from bgasp._base.types import Array, MeanFunction


class MissingFunctionError(ValueError):
    """A function is needed, and the file cannot hold it."""


@dataclass(frozen=True)
class AbsentPrior:
    """Stands for a prior function that was not passed again. Prediction never calls it."""

    name: str
    position: int

    def __repr__(self) -> str:
        return self.name

    def __call__(self, X: Array) -> Any:
        """Say what has to be done."""
        raise MissingFunctionError(
            f"this emulator's prior is the function {self.name}, which a file cannot hold; "
            f"pass it again with bgasp.load(path, prior={self.name})"
        )


@dataclass(frozen=True)
class OwnModel:
    """Stands for the prior in a user's own PyMC model, of which an emulator has only draws."""

    variance: bool = False
    """Whether the variance was drawn, and not integrated out."""
    mean: MeanFunction | Literal[True] | None = None
    """Any mean whose parameters were drawn; True for one that is the same everywhere."""
    latent: bool = False
    """Whether the outputs at the runs were drawn, and not observed."""

    def __call__(self, X: Array) -> Any:
        """Fail, where a prior function would make its variables."""
        self.refuse()

    def refuse(self) -> NoReturn:
        """Say why there is no prior."""
        raise ValueError(
            "this emulator has draws from your own PyMC model, and not the model itself, so it "
            "cannot be fitted again; sample your model again, or use update(refit=False), "
            "loo() or validate(), which keep the draws"
        )


@dataclass(frozen=True)
class MembersPrior:
    """A user's prior function, for a member of the automatic emulator with or without a nugget."""

    prior: Callable[[Array], Any]
    nugget: bool

    def __repr__(self) -> str:
        return getattr(self.prior, "__name__", None) or repr(self.prior)

    def __call__(self, X: Array) -> Any:
        """Drop a nugget that is not wanted. A missing one has a standard exponential prior."""
        import pymc as pm

        if isinstance(result := self.prior(X), Mapping):
            own = {name: value for name, value in result.items() if name != "nugget" or self.nugget}
            lacks_one = self.nugget and "nugget" not in own
            return own | {"nugget": pm.Exponential("nugget", 1.0)} if lacks_one else own
        if result is None or (isinstance(result, tuple) and len(result) == 2) == self.nugget:
            return result
        return (result, pm.Exponential("nugget", 1.0)) if self.nugget else result[0]


def is_absent(prior: Any) -> bool:
    """Say whether a prior is a function that was not passed again."""
    return isinstance(prior.prior if isinstance(prior, MembersPrior) else prior, AbsentPrior)
