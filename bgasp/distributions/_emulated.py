"""Measurements of something that an emulator stands for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arguments import counted, flag, listing
from bgasp._base.types import Array, Table
from bgasp._calibration.emulated import emulated
from bgasp._calibration.errors import Entries, Errors
from bgasp._calibration.measurements import Points, by_point_and_output, check_covariance
from bgasp._data.runs import Runs
from bgasp._predictive.symbolic import inputs_of
from bgasp._process.traced import shape_of
from bgasp._pymc.normal import with_leave_one_out

_OF_PYMC = ("dims", "rng", "initval")


def _numbers(argument: str, value: Any) -> Any:
    """Return a tensor as it is, and anything else as an array."""
    if isinstance(value, Variable):
        return value
    if not np.isfinite(array := np.asarray(value, np.float64)).all():
        raise ValueError(f"{argument} must be finite")
    return array


def _noise(sd: Any, V: Any, shape: tuple[int, ...], kept: Array) -> Any:
    """Return the covariance of the noise in those cells of a table that are kept."""
    sd, size, cells = _numbers("noise_sd", sd), kept.size, np.flatnonzero(kept)
    own = shape_of(sd) if isinstance(sd, Variable) else sd.shape
    if len(own) > len(shape) or any(
        a not in (1, b) for a, b in zip(own[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"noise_sd has shape {own}, which does not suit the measurements' {shape}")
    if isinstance(sd, np.ndarray) and (sd < 0).any():
        raise ValueError("noise_sd must not be negative")
    total = np.eye(len(cells)) * (sd * np.ones(shape)).ravel()[cells] ** 2
    if V is None:
        return total
    V = _numbers("noise_covariance", V)
    if (own := shape_of(V) if isinstance(V, Variable) else V.shape) not in (
        (size,) * 2,
        (len(cells),) * 2,
    ):
        raise ValueError(
            "noise_covariance must have a row and a column for each of "
            f"{counted(size, 'measurement')}, row by row; got shape {own}"
        )
    if isinstance(V, np.ndarray):
        check_covariance(V)
    return total + (V if own[0] == len(cells) else V[cells][:, cells])


def _measured(observed: Any, runs: Runs, m: int) -> Array:
    """Return the ``(m, k)`` measurements, with NaN where there is none."""
    points = Points(np.empty((m, 0)), None, np.arange(0))
    try:
        values = by_point_and_output("observed", observed, runs, points).values
    except ValueError as error:
        raise ValueError(str(error).replace("at has", "x has", 1)) from None
    if np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("observed must have finite values, with NaN for any that is missing")
    return values


class Emulated:
    """Measurements that are an emulator at ``x``, plus its error and noise.

    They are normal, about the emulator's mean. Its errors are correlated between outputs and
    between points, as in `bgasp.calibrate`. The variable is shaped as `Emulator.symbolic`'s mean,
    unless some measurements are missing: then it lists the others, row by row.

    The log density has a term for each measurement, given those before it, so the terms add up to
    the joint one, as power scaling needs. For ``arviz.loo`` use `leave_one_out`.

    Parameters
    ----------
    x
        As for `Emulator.symbolic`. How many points there are must not change afterwards.
    noise_sd
        The measurements' own error: numbers or a tensor, which are broadcast to their shape.
    noise_covariance
        That of errors which are correlated, such as a discrepancy's, row by row. It may be a
        tensor.
    observed
        A value for each point and output. Outputs may be named, NaN is a missing value, and several
        rows at one point are repeated measurements.
    latent
        What was measured is the mean of a noisy simulator, and not one more run of it.
    error_factor
        What multiplies the emulator's errors. `bgasp.calibrate` gives it the prior
        ``LogNormal(log 1.3, 0.7)``, since those errors tend to be large together.
    confine
        Keep a chain near the runs, beyond which a wide predictive variance explains anything.
        Outside their box, in an input that is a tensor, a misfit counts more and more. From a tenth
        of a span out, the density also falls as a normal's whose sd is 0.02 spans. Draws ignore
        both.

    Examples
    --------
    >>> import pymc as pm
    >>> X = bgasp.designs.maximin(12, {"t": (0, 2), "rate": (0.5, 2)}, seed=0)
    >>> emulator = bgasp.fit(X, np.exp(-X["rate"] * X["t"]))
    >>> with pm.Model() as model:
    ...     x = {"t": [0.5, 1.0, 1.5], "rate": pm.Normal("rate", 1, 0.5)}
    ...     seen = [0.6, 0.3, 0.2]
    ...     y = bgasp.distributions.Emulated("y", emulator, x, noise_sd=0.01, observed=seen)
    >>> y.type.shape
    (3,)
    """

    def __new__(
        cls,
        name: str | None,
        emulator: Emulator,
        x: TensorLike | Mapping[str, TensorLike],
        *,
        noise_sd: TensorLike = 0.0,
        noise_covariance: TensorLike | None = None,
        observed: Table | TensorVariable | None = None,
        latent: bool = False,
        error_factor: TensorLike = 1.0,
        confine: bool = True,
        **options: Any,
    ) -> TensorVariable:
        if others := [repr(key) for key in options if key not in _OF_PYMC]:
            raise TypeError(f"Emulated has no keyword {listing(others)}; the noise is noise_sd")
        record, confine = record_of(emulator, "Emulated"), flag("confine", confine)
        (inputs, leading), runs = inputs_of(record.runs, x), record.runs
        m, k = (leading or (1,))[0], len(runs.outputs)
        values = (
            None
            if observed is None or isinstance(observed, Variable)
            else _measured(observed, runs, m)
        )
        if values is not None and len(values) > m:
            inputs, leading = [each.reshape(()) for each in inputs], (m := len(values),)
        shape, kept = (*leading, k)[: len(leading) + (not runs.flat)], np.ones((m, k), bool)
        if values is not None:
            kept = ~np.isnan(values)
            options["observed"] = values.reshape(shape).copy() if kept.all() else values[kept]
        elif observed is not None:
            options["observed"] = observed
        return emulated(
            name, Errors(record.predictive, flag("latent", latent)),
            Entries(inputs, *kept.nonzero()), _noise(noise_sd, noise_covariance, shape, kept),
            layout=shape if kept.all() else (int(kept.sum()),), confine=confine,
            factor=pt.as_tensor_variable(error_factor), **options,
        )  # fmt: skip

    @classmethod
    def dist(cls, emulator: Emulator, x: Any, **options: Any) -> TensorVariable:
        """Return the distribution without adding it to a model, as for ``pm.logp``."""
        return cls(None, emulator, x, **options)

    @staticmethod
    def leave_one_out(idata: Any, model: pm.Model | None = None) -> Any:
        """Return a copy of ``idata`` for ``arviz.loo``, ``arviz.compare`` and ``arviz.loo_pit``.

        Its ``log_likelihood`` and ``posterior_predictive`` describe each measurement of the model's
        `Emulated` variables given all the others.
        """
        return with_leave_one_out(pm.modelcontext(model), idata)
