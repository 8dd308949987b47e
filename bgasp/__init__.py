"""Bayesian Gaussian-process emulation of expensive simulators.

Names are imported when they are first used, because Numba and PyMC take seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bgasp._arguments import EmulatorWarning

if TYPE_CHECKING:
    from bgasp import (
        designs,
        diagnostics,
        distributions,
        kernels,
        nuggets,
        plots,
        priors,
        sensitivity,
        simulators,
        studies,
        trends,
    )
    from bgasp._emulator import Emulator
    from bgasp._fit import fit
    from bgasp._model import GaSP
    from bgasp._prediction import Prediction
    from bgasp._storage.netcdf import load
    from bgasp._validation.result import Validation

__version__ = "0.1.0"

__all__ = [
    "Emulator",
    "EmulatorWarning",
    "GaSP",
    "Prediction",
    "Validation",
    "designs",
    "diagnostics",
    "distributions",
    "fit",
    "kernels",
    "load",
    "nuggets",
    "plots",
    "priors",
    "sensitivity",
    "simulators",
    "studies",
    "trends",
]

_HOMES = {
    "Emulator": "_emulator",
    "GaSP": "_model",
    "Prediction": "_prediction",
    "Validation": "_validation.result",
    "fit": "_fit",
    "load": "_storage.netcdf",
}


def __getattr__(name: str) -> Any:
    # The adapter needs an extra, so a star import must not ask for it.
    if name not in (*__all__, "sklearn"):
        raise AttributeError(f"module 'bgasp' has no attribute {name!r}")
    module = importlib.import_module(f"bgasp.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
