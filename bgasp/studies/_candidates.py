"""A way of emulating that a study puts to the test."""

import contextlib
import copy
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeGuard, cast

from bgasp._api.automatic import Automatic
from bgasp._api.fit import fit_silently, request_of
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import choice
from bgasp._base.types import Method
from bgasp._data.tables import as_table

Models: TypeAlias = Automatic | GaSP | Sequence[GaSP] | None


class Candidate:
    """A model and a method.

    Parameters
    ----------
    model, method, **options
        As for `bgasp.fit`. The study sets the seed.
    intervals
        ``"exact"`` takes the predictive distribution's quantiles. ``"normal"`` takes those of a
        normal with its mean and standard deviation, as Nagy (2008) does.

    Examples
    --------
    >>> bgasp.studies.Candidate(bgasp.GaSP(), "nuts", draws=200)
    Candidate(GaSP(), 'nuts', intervals='exact', draws=200)
    """

    __module__ = "bgasp.studies"

    def __init__(
        self,
        model: Models = None,
        method: Method = "laplace",
        *,
        intervals: Literal["exact", "normal"] = "exact",
        **options: Any,
    ) -> None:
        if fixed := {"seed", "progress", "workers"} & set(options):
            raise TypeError(f"{min(fixed)} belongs to the study, not to a candidate")
        # These can be checked only against a replicate's runs.
        known_scales = ("log", "output_bounds")
        request_of(model, method, **{k: v for k, v in options.items() if k not in known_scales})
        self.model, self.method, self.options = model, method, dict(sorted(options.items()))
        self.intervals = choice("intervals", intervals, ("exact", "normal"))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Candidate({self.model!r}, {self.method!r}, intervals={self.intervals!r}{options})"


class Regressor(Protocol):
    """A scikit-learn regressor."""

    def fit(self, X: Any, y: Any) -> Any:
        """Learn from some runs."""

    def predict(self, X: Any) -> Any:
        """Return the means, and with ``return_std`` the standard deviations."""


Fitter: TypeAlias = Callable[[Any, Any, int], Any]
"""From ``(X, y, seed)`` to an emulator, or to a function from points to a distribution."""
Tested: TypeAlias = Candidate | Regressor | Fitter


def is_regressor(value: Any) -> TypeGuard[Regressor]:
    """Say whether a value can be fitted and then predict."""
    return all(callable(getattr(value, name, None)) for name in ("fit", "predict"))


def check_fitter(name: str, function: Any) -> None:
    """Refuse what could never be called with the runs and a seed."""
    if isinstance(function, type) and hasattr(function, "fit"):
        raise TypeError(f"{name} is the class {function.__name__}; give one of its instances")
    try:
        with contextlib.suppress(ValueError):
            inspect.signature(function).bind("X", "y", "seed")
    except TypeError as error:
        raise TypeError(f"{name} must be a function of (X, y, seed): {error}") from None


def as_candidate(name: str, value: Any) -> Tested:
    """Accept a candidate, a model, a pair of a model and a method, a regressor or a function."""
    if is_regressor(value) and not isinstance(value, type):
        return value
    if callable(value):
        check_fitter(f"the candidate {name!r}", value)
        return value
    if not isinstance(value, Candidate):
        is_pair = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)
        value = Candidate(*value) if is_pair else Candidate(value)
    if value.model == Automatic():
        # A checkpoint then knows the two ways to write it as one.
        value = copy.copy(value)
        value.model = None
    return value


def is_automatic(candidate: Any) -> bool:
    """Say whether a candidate is the automatic emulator."""
    return (
        isinstance(candidate, Candidate)
        and not request_of(candidate.model, candidate.method).models
    )


def _seeded_clone(regressor: Any, seed: int) -> Any:
    if not hasattr(regressor, "get_params"):
        return copy.deepcopy(regressor)
    from sklearn.base import clone

    fresh = clone(regressor)
    unseeded = (k for k, v in fresh.get_params().items() if v is None)
    return fresh.set_params(**{k: seed for k in unseeded if k.endswith("random_state")})


def fitted(candidate: Tested, X: Any, y: Any, seed: int, **options: Any) -> Any:
    """Return an emulator, a fitted regressor, or whatever a user's function returns.

    Other people's code gets its own copy of the runs, and a seed that fits in 32 bits.
    """
    if isinstance(candidate, Candidate):
        return fit_silently(
            X, y, candidate.model, method=candidate.method, examine=False, seed=seed,
            progress=False, workers=1, **options, **candidate.options,
        )  # fmt: skip
    X, y, seed = copy.deepcopy(X), copy.deepcopy(as_table("y", y)), seed % 2**31
    if is_regressor(candidate):
        (regressor := _seeded_clone(candidate, seed)).fit(X, y)
        return regressor
    return cast(Fitter, candidate)(X, y, seed)


@contextlib.contextmanager
def quietly(candidate: Tested | None) -> Iterator[None]:
    """Hold back the warnings of other people's code, which would come again for every replicate."""
    with contextlib.ExitStack() as stack:
        if not isinstance(candidate, Candidate):
            stack.enter_context(warnings.catch_warnings(action="ignore"))
        yield
