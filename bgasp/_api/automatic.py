"""The public description of the default emulator."""

from collections.abc import Mapping
from dataclasses import dataclass

from bgasp._averaging.tuning import PRIOR
from bgasp._base.arguments import store
from bgasp._base.names import PriorName
from bgasp._process.model import BuiltInPrior, Model, PriorFunction, short_name
from bgasp.priors import Normal


@dataclass(frozen=True, kw_only=True, repr=False)
class Automatic:
    """A weighted average of the models that the runs support, which is what `fit` makes by default.

    The members differ in their kernel, structure, scales, active inputs and nugget. They and their
    weights are always chosen under the jointly robust prior, which has an evidence.

    Parameters
    ----------
    prior
        Each member's prior on its ranges and nugget, as for `GaSP`. It changes their posteriors and
        nothing else. ``"jointly_robust"`` stands here for ``JointlyRobust(scale="spacing")``.
        ``"reference"`` is that of the ranges and nugget given any learned scales. A function may
        return the ranges, and a nugget is then Exponential(1); or ``(ranges, nugget)``, of which a
        member that interpolates takes the first. A dict may also give other parameters.
    other_priors
        As for `GaSP`, for those members that have the parameter.

    Examples
    --------
    >>> x = np.linspace(0, 1, 10)
    >>> model = bgasp.Automatic(prior="reference")
    >>> model
    Automatic(prior='reference')
    >>> bgasp.fit(x, np.sin(6 * x), model).predict([0.3]).mean.round(2)
    array([0.97])
    """

    __module__ = "bgasp"

    prior: PriorName | BuiltInPrior | PriorFunction = "jointly_robust"
    other_priors: Mapping[str, Normal] | None = None

    def __post_init__(self) -> None:
        is_default = isinstance(self.prior, str) and self.prior == "jointly_robust"
        store(self, prior=PRIOR if is_default else Model(prior=self.prior).prior)
        store(self, other_priors=Model(other_priors=self.other_priors).other_priors)

    def __repr__(self) -> str:
        name = short_name("prior", self.prior)
        shown = self.prior if name == "jointly_robust" else name
        changed = [f"prior={shown!r}"] * (self.prior != PRIOR)
        changed += [f"other_priors={self.other_priors!r}"] * bool(self.other_priors)
        return f"Automatic({', '.join(changed)})"
