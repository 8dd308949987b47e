"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from inspect import signature
from typing import Any

import numpy as np

from bgasp._base.workers import ForkSafeLock, finish_lazy_imports

_IMPORTING = ForkSafeLock()


def import_arviz() -> Any:
    """Import ArviZ, without version 0.23's daily notice that version 1 is coming."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def array_stats() -> Any:
    """Import ArviZ's statistics of arrays, which the threads of a fit may all ask for at once."""
    with _IMPORTING:
        from arviz_stats import base

        finish_lazy_imports()
    return base.array_stats


def inference_data(groups: dict[str, Any]) -> Any:
    """Put xarray Datasets in the container that the installed ArviZ takes."""
    arviz, attributes = import_arviz(), dict(groups["posterior"].attrs)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=attributes, **groups)
    import xarray

    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attributes), **groups})


def groups_in(idata: Any) -> dict[str, Any]:
    """Undo `inference_data`."""
    if hasattr(idata, "children"):
        return {name: group.to_dataset() for name, group in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def with_pullback(op_type: Any) -> Any:
    """Let an Op that defines ``pullback`` be differentiated by PyTensor 2, which calls ``L_op``."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op_type.L_op = op_type.pullback
    return op_type


def compare(fits: dict[str, Any]) -> Any:
    """Return ``arviz.compare`` under ArviZ 1's names, with warnings left to its own column."""
    arviz = import_arviz()
    unrounded = {"round_to": "none"} if "round_to" in signature(arviz.compare).parameters else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter", UserWarning)
        table = arviz.compare(fits, **unrounded)
    return table.rename(columns={"elpd_loo": "elpd", "p_loo": "p"}).drop(
        columns="scale", errors="ignore"
    )


def power_scaling_sensitivity(draws: Any, log_density: Any) -> Any:
    """Return ``psense`` of ``(parameters, chains, draws)`` values, from arviz-stats' core."""
    if np.ptp(log_density) < 1e-9:
        return np.zeros(len(draws))
    powers = 0.99, 1.01
    logs = (array_stats().power_scale_lw(log_density.ravel(), power) for power in powers)
    weights = [np.exp(each).reshape(log_density.shape) / np.exp(each).sum() for each in logs]
    return np.array(
        [float(array_stats().power_scale_sense(each, *weights, *powers)) for each in draws]
    )
