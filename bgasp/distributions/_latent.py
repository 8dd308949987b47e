"""A process that is not observed, in the form that samples well under a weak likelihood."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorLike, TensorVariable

from bgasp._base.arguments import positive
from bgasp._base.types import MeanFunction, Table
from bgasp._data.repeats import first_equal_row, varies
from bgasp._data.tables import as_table, is_pandas
from bgasp._pymc.arguments import numeric_inputs, refuse_unknown
from bgasp._pymc.latent import latent_values
from bgasp.distributions._priors import JointlyRobust
from bgasp.distributions._processes import process_of

_TAKEN = ("kernel", "structure", "dims")


class Latent:
    """A Gaussian process at the runs, for counts, pass-or-fail runs or any other likelihood.

    It is non-centred: ``f = mean + √variance L z``, where ``LLᵀ`` is the correlation matrix and the
    free variable ``{name}_white`` is the standard normal z. Runs with equal inputs share a value.
    After sampling, `bgasp.from_pymc` predicts the process.

    Parameters
    ----------
    ranges
        A tensor in the inputs' units: one for all inputs, or one for each. By default their
        inverses are a new variable, with the proper prior ``JointlyRobust(scale="spacing")``.
    variance
        A tensor. By default its root is a new variable ``{name}_sd``, with the prior Gamma(2, 1),
        which suits a logit or the log of a rate.
    mean, interaction, warp
        As for `Marginal`. By default the mean is zero.
    jitter
        The ratio that is added to the diagonal.
    **options
        ``kernel`` and ``structure``, as for `bgasp.GaSP` but with no function; and ``dims``.

    Examples
    --------
    >>> import pymc as pm
    >>> x = np.linspace(0, 1, 12)
    >>> with pm.Model() as model:
    ...     f = bgasp.distributions.Latent("f", x)
    ...     _ = pm.Bernoulli("passed", logit_p=f, observed=x > 0.4)
    >>> [each.name for each in model.free_RVs]
    ['f_inverse_ranges', 'f_sd', 'f_white']
    """

    def __new__(
        cls,
        name: str,
        X: Table,
        *,
        ranges: TensorLike | None = None,
        variance: TensorLike | None = None,
        mean: TensorLike | MeanFunction | None = None,
        interaction: TensorLike = 1.0,
        warp: Any = None,
        jitter: float = 1e-6,
        **options: Any,
    ) -> TensorVariable:
        refuse_unknown(cls, options)
        if others := [key for key in options if key not in _TAKEN]:
            raise TypeError(
                f"a Latent takes no {others[0]}; observe a variable that depends on it, or use "
                "Marginal"
            )
        if callable(options.get("kernel")):
            raise ValueError("a Latent needs a built-in kernel; for your own, use pm.gp.Latent")
        values, table = numeric_inputs(X).values, as_table("X", X)
        distinct, sites = np.unique(first_equal_row(values), return_inverse=True)
        table = table.iloc[distinct] if is_pandas(table) else table[distinct]
        if ranges is None:
            if not varies(values).all():
                raise ValueError("an input never changes, so it has no range; leave it out of X")
            structure = options.get("structure", "product")
            ranges = 1 / JointlyRobust(
                f"{name}_inverse_ranges", table, scale="spacing", structure=structure
            )
        if variance is None:
            variance = pm.Gamma(f"{name}_sd", 2, 1) ** 2
        options["trend"], jitter = "zero", positive("jitter", jitter)
        law, given = process_of(
            name, table, options, ranges, 0.0, None, interaction, None, variance, jitter, warp, mean
        )
        f = latent_values(law, given, pm.Normal(f"{name}_white", shape=len(distinct)))
        return pm.Deterministic(name, f if len(distinct) == len(sites) else f[sites], **options)
