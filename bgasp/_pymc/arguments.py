"""Checks of what is given to `bgasp.distributions`."""

import difflib
import inspect
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bgasp._base.arguments import counted, listing
from bgasp._data.columns import aligned, as_columns, describe_gaps
from bgasp._data.observations import Observations
from bgasp._data.run_checks import CheckedInputs, check_inputs, check_noise, run_labels
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table
from bgasp._process.traced import shape_of

DESCRIBING = ("kernel", "structure", "trend", "nugget", "max_range", "transform")
_OF_PYMC = (
    "observed", "dims", "shape", "size", "initval", "default_transform", "rng", "dtype",
    "total_size",
)  # fmt: skip
_OF_OTHER_LIBRARIES = {
    "kernel": ("cov_func", "cov", "covariance"),
    "mean": ("mean_func", "mu"),
    "nugget": ("sigma", "sd", "tau"),
    "ranges": ("ls", "lengthscale", "length_scale", "lengthscales", "ls_inv"),
    "variance": ("eta", "amplitude"),
    "observed": ("y",),
}
_MEANINGS = {"nugget": ", the noise variance over the process variance"}


def refuse_unknown(kind: type, options: Mapping[str, Any], also: Collection[str] = ()) -> None:
    """Refuse a keyword that PyMC might ignore, and name the one that was probably meant."""
    parameters = inspect.signature(kind.__new__).parameters.values()
    named = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    ours = list(dict.fromkeys([*named, *DESCRIBING, *also]))
    for key in options:
        if key in (known := [*ours, *_OF_PYMC]):
            continue
        meant = [name for name in known if key in _OF_OTHER_LIBRARIES.get(name, ())]
        meant += difflib.get_close_matches(key, known, 1)
        advice = f"it takes {listing(ours, len(ours))}, and PyMC's usual ones"
        if meant:
            advice = f"use {meant[0]}={_MEANINGS.get(meant[0], '')}"
        raise TypeError(f"{kind.__name__} has no keyword {key!r}; {advice}")


def numeric_inputs(X: Any) -> CheckedInputs:
    """Do `check_inputs`, for inputs that must not be a tensor."""
    if isinstance(X, Variable):
        raise ValueError(
            "X must be numbers, and not pm.Data or another tensor, because the runs are fixed when "
            "the model is built. Pass the array itself; bgasp.from_pymc predicts at new inputs"
        )
    return check_inputs(X)


def one_value(name: str, value: Any) -> Any:
    """Return a tensor that has one entry."""
    value = pt.as_tensor_variable(value)
    if math.prod(size or 1 for size in value.type.shape) != 1:
        raise ValueError(f"{name} must be one value; got shape {value.type.shape}")
    return value.astype("float64").reshape(())


def runs_of_marginal(name: str | None, X: Any, noise: Any, options: dict[str, Any]) -> Runs:
    """Return a Marginal's runs as they came, and leave in its options what PyMC is to get.

    Outputs that are not observed are ones.
    """
    values, inputs, index, kinds, named_inputs = numeric_inputs(X)
    n, observed, names = len(values), options.get("observed"), None
    shape = tuple(np.ravel(options.pop("shape", None) or n).tolist())
    if isinstance(observed, Variable):
        Y = np.ones(shape_of(observed))
    elif observed is None:
        Y = np.ones(shape)
    else:
        columns = as_columns("observed", as_table("observed", observed))
        Y = aligned("observed", columns, index, n).copy()
        if not np.isfinite(Y).all():
            shown = columns.names or ["observed"] * Y.shape[1]
            raise ValueError(describe_gaps(Y, shown, index, "run"))
        Y, names = (Y[:, 0], None) if columns.flat else (Y, columns.names)
        options["observed"] = Y.copy()
    if Y.ndim not in (1, 2) or len(Y) != n:
        raise ValueError(f"X has {counted(n, 'row')}, but the outputs have shape {Y.shape}")
    flat, Y, name = Y.ndim == 1, Y.reshape(n, -1), name or "y"
    outputs = names or ((name,) if flat else tuple(f"{name}{j + 1}" for j in range(Y.shape[1])))
    if noise is not None:
        noise = check_noise(noise, index, ("y",), n).repeat(len(outputs), axis=1)
    seen = Observations(Y, run_labels(index, n), noise if np.any(noise) else None)
    named_outputs = flat or names is not None
    return Runs(values, seen, inputs, outputs, named_inputs, named_outputs, flat, kinds=kinds)
