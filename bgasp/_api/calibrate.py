"""`bgasp.calibrate` and its result."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from bgasp._api.emulator import Emulator, record_of
from bgasp._api.fit import request_of
from bgasp._base.arguments import flag, warn, whole
from bgasp._base.display import as_html, summary_of
from bgasp._base.types import InputNames, Interval, Table
from bgasp._base.workers import blas_threads
from bgasp._calibration import labelled, reality
from bgasp._calibration.arguments import problem_of
from bgasp._calibration.concerns import warnings_of
from bgasp._calibration.model import pymc_model
from bgasp._calibration.sampling import Posterior, sample
from bgasp._calibration.summary import summarise
from bgasp._fitted.prediction import Prediction
from bgasp._pymc.versions import inference_data

if TYPE_CHECKING:
    import arviz
    import pymc
    import xarray
    from scipy.stats.distributions import rv_frozen

OneSize: TypeAlias = "float | Literal['estimate'] | rv_frozen"
Size: TypeAlias = "OneSize | Mapping[str, OneSize] | Table"


class Calibration:
    """What `bgasp.calibrate` returns. `bgasp.plots.calibration` draws it."""

    __module__ = "bgasp"

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._warnings = posterior, warnings_of(posterior)

    def __reduce__(self) -> tuple[Any, ...]:
        return Calibration, (self._posterior,)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_html(summarise(self._posterior, self._warnings))

    def summary(self) -> str:
        """Return text that shows the estimates, the diagnostics and any warnings."""
        return summary_of(summarise(self._posterior, self._warnings))

    @cached_property
    def _groups(self) -> dict[str, Any]:
        with blas_threads():
            return labelled.groups(self._posterior)

    def _inference_data(self, likelihood: str) -> Any:
        groups = self._groups | {"log_likelihood": self._groups[likelihood]}
        return inference_data({k: v.copy(deep=True) for k, v in groups.items() if k != "joint"})

    @cached_property
    def idata(self) -> "arviz.InferenceData | xarray.DataTree":
        """The posterior and the prior, with a variable for each unknown input and estimated size.

        ``emulator_error`` is the factor on the emulator's errors, and ``discrepancy_length`` is in
        spans of the inputs or outputs. An input ``k`` that groups differ in has the dimension
        ``group``, and its population has ``k_mean`` and ``k_sd``.

        The measurements are correlated, so ``log_likelihood`` and ``posterior_predictive`` describe
        each given all the others, as ``arviz.loo`` and ``arviz.loo_pit`` need. With groups too, it
        is one measurement that they leave out. Several modes follow one another within each chain,
        and ``sample_stats["mode"]`` says whose each draw is.
        """
        return self._inference_data("log_likelihood")

    @cached_property
    def joint_idata(self) -> "arviz.InferenceData | xarray.DataTree":
        """`idata` with one log likelihood for all the measurements, for ArviZ's power scaling."""
        return self._inference_data("joint")

    @cached_property
    def pymc_model(self) -> "pymc.Model":
        """The model that was sampled. Its observed variable is a `distributions.Emulated`."""
        return pymc_model(self._posterior.problem)

    def predict(
        self, at: Table | None = None, *, discrepancy: bool = True, group: Hashable = None
    ) -> Prediction:
        """Predict every output of the real system, without noise, given the observations.

        Parameters
        ----------
        at
            Values of the known inputs; by default those of the observations.
        discrepancy
            False leaves it out, and predicts the calibrated simulator.
        group
            A group's label, or ``"new"`` for another from the population. By default it is each
            observation's own, or with ``at`` a new one.
        """
        return reality.predict(self._posterior, at, flag("discrepancy", discrepancy), group)


def posterior_of(calibration: Calibration) -> Posterior:
    """Return what a calibration is made of, for its picture."""
    if not isinstance(calibration, Calibration):
        raise TypeError(
            f"this takes the result of bgasp.calibrate; got {type(calibration).__name__}"
        )
    return calibration._posterior  # noqa: SLF001


def calibrate(
    emulator: Emulator,
    observed: Table,
    unknown: "Mapping[str, Interval | rv_frozen | None] | Sequence[str]",
    *,
    noise_sd: "Size | None" = None,
    noise_covariance: Table | None = None,
    at: Table | None = None,
    discrepancy: Literal["inputs", "outputs"] | bool | None = None,
    discrepancy_sd: "Size | None" = None,
    groups: ArrayLike | None = None,
    common: InputNames = (),
    latent: bool = False,
    draws: int = 500,
    chains: int = 4,
    seed: int | None = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Estimate a simulator's unknown inputs from observations (Kennedy and O'Hagan 2001).

    An observation is the simulator's output, plus any discrepancy, plus noise. The emulator stands
    in for the simulator, and its errors count together, across outputs and across observations.
    NUTS starts from the best points of a history match.

    Parameters
    ----------
    observed
        A value for each output; with ``at``, a row of them for each of its rows. Without ``at``,
        several rows are repeated measurements. Outputs may be named, and NaN is a missing value.
    unknown
        A prior for each unknown input by name: ``(low, high)``, a SciPy distribution, or None for
        the runs' span. A list of names takes the spans. Bounds are uniform, and log-uniform for an
        input that was fitted with ``log``. A periodic input whose bounds are its whole circle
        wraps, and is reported within half a period of its best match.
    noise_sd
        The observations' error: a number, ``"estimate"`` or a SciPy distribution as its prior; a
        dict of those by output; or numbers for each output or observation. An estimate is one for
        all the outputs, unless there are at most 12 and each has three observations.
    noise_covariance
        The covariance of errors that are correlated, in place of ``noise_sd`` or beside it: for the
        values of ``observed`` row by row, or for its columns if the rows are independent.
    at
        The other inputs' values, with a row for each row of observations.
    discrepancy
        A smooth difference between the simulator and reality: over the known ``"inputs"``, apart
        for each output, or along the ``"outputs"`` too, for a curve. True takes the inputs if they
        vary.
    discrepancy_sd
        Its size, given as ``noise_sd`` is; by default estimated.
    groups
        A label for each row of observations, such as its patient. Each group has its own unknown
        inputs, from a normal population whose mean has the input's prior and whose sd is estimated.
        It is cut off at the prior's bounds, and a tenth of a span outside the runs. For an input
        with ``log`` it is log-normal: ``k_mean`` is its median, and ``k_sd`` that of the logarithm.
    common
        The unknown inputs that are the same in every group.
    latent
        What was measured is the mean of a noisy simulator, and not one more run of it.
    draws, chains
        How many draws each of how many chains has.
    seed, workers, progress
        As for `bgasp.fit`.

    Warns
    -----
    EmulatorWarning
        Of several modes, a posterior against an edge of the runs or the prior, observations that no
        input explains, and chains that have not mixed.

    Examples
    --------
    >>> X = bgasp.designs.maximin(12, {"t": (0, 2), "rate": (0.5, 2)}, seed=0)
    >>> emulator = bgasp.fit(X, np.exp(-X["rate"] * X["t"]))
    >>> t = np.array([0.5, 1.0, 1.5])
    >>> result = bgasp.calibrate(emulator, np.exp(-1.2 * t), ["rate"], at={"t": t}, noise_sd=0.01)
    >>> round(float(result.idata.posterior["rate"].mean()), 1)
    1.2
    """
    record = record_of(emulator, "calibrate")
    sampler = {"draws": whole("draws", draws, 20), "chains": chains, "target_accept": 0.8}
    options = request_of(None, "nuts", seed, progress, workers, tune=100, **sampler).options
    problem = problem_of(
        record, observed, unknown, at=at, noise_sd=noise_sd, noise_covariance=noise_covariance,
        discrepancy=discrepancy, discrepancy_sd=discrepancy_sd, groups=groups, common=common,
        latent=flag("latent", latent),
    )  # fmt: skip
    with blas_threads():
        result = Calibration(sample(problem, options))
    warn(*result._warnings, stacklevel=2)  # noqa: SLF001
    return result
