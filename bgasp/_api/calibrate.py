"""`bgasp.calibrate` and its result."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from bgasp._api.emulator import Emulator, record_of
from bgasp._api.fit import request_of
from bgasp._base.arguments import EmulatorWarning, flag, whole
from bgasp._base.display import as_html, summary_of
from bgasp._base.types import Interval, Table
from bgasp._base.workers import blas_threads
from bgasp._fitted.prediction import Prediction
from bgasp._pymc.versions import inference_data
from bgasp._uses.calibrating import labelled, reality
from bgasp._uses.calibrating.concerns import warnings_of
from bgasp._uses.calibrating.problem import problem_of
from bgasp._uses.calibrating.sampling import Posterior, sample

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
        return as_html(labelled.summarise(self._posterior, self._warnings))

    def summary(self) -> str:
        """Return text that shows the estimates, the diagnostics and any warnings."""
        return summary_of(labelled.summarise(self._posterior, self._warnings))

    @cached_property
    def idata(self) -> "arviz.InferenceData | xarray.DataTree":
        """The posterior, with a variable for each unknown input and each estimated size.

        ``emulator_error`` is the factor on the emulator's errors, and ``discrepancy_length`` is in
        spans of the inputs or outputs. Several modes follow one another within each chain.
        """
        groups = labelled.groups(self._posterior)
        return inference_data({name: group.copy(deep=True) for name, group in groups.items()})

    @cached_property
    def pymc_model(self) -> "pymc.Model":
        """The model whose posterior `idata` holds."""
        return labelled.pymc_model(self._posterior)

    def predict(self, at: Table | None = None, *, discrepancy: bool = True) -> Prediction:
        """Predict every output of the real system, without noise, given the observations.

        Parameters
        ----------
        at
            Values of the known inputs; by default those of the observations.
        discrepancy
            False leaves it out, and predicts the calibrated simulator.
        """
        return reality.predict(self._posterior, at, flag("discrepancy", discrepancy))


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
    noise_sd: Size,
    at: Table | None = None,
    discrepancy: Literal["inputs", "outputs"] | bool | None = None,
    discrepancy_sd: "Size | None" = None,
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
        input that was fitted with ``log``.
    noise_sd
        The observations' error: a number, ``"estimate"`` or a SciPy distribution as its prior; a
        dict of those by output; or numbers for each output or observation. An estimate is one for
        all the outputs, unless there are at most 12 and each has three observations.
    at
        The other inputs' values, with a row for each row of observations.
    discrepancy
        A smooth difference between the simulator and reality: over the known ``"inputs"``, apart
        for each output, or along the ``"outputs"`` too, for a curve. True takes the inputs if they
        vary.
    discrepancy_sd
        Its size, given as ``noise_sd`` is; by default estimated.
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
    sampler = {"draws": whole("draws", draws, 20), "chains": chains, "target_accept": 0.85}
    options = request_of(None, "nuts", seed, progress, workers, tune=200, **sampler).options
    problem = problem_of(record, observed, unknown, at, noise_sd, discrepancy, discrepancy_sd)
    with blas_threads():
        result = Calibration(sample(problem, options))
    for message in result._warnings:  # noqa: SLF001
        warnings.warn(message, EmulatorWarning, stacklevel=2)
    return result
