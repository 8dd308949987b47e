"""Bayesian Gaussian-process emulation of expensive simulators.

Names are imported when they are first used, because Numba and PyMC take seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bgasp._base.arguments import EmulatorWarning
from bgasp._base.version import __version__ as __version__

if TYPE_CHECKING:
    from bgasp import (
        designs,
        diagnostics,
        distributions,
        goals,
        inputs,
        kernels,
        nuggets,
        plots,
        priors,
        sensitivity,
        simulators,
        studies,
        trends,
    )
    from bgasp._api.automatic import Automatic
    from bgasp._api.calibrate import Calibration, calibrate
    from bgasp._api.campaigns import Campaign, campaign
    from bgasp._api.emulator import Emulator
    from bgasp._api.fit import fit
    from bgasp._api.from_pymc import from_pymc
    from bgasp._api.gasp import GaSP
    from bgasp._api.load import load
    from bgasp._fitted.prediction import Prediction
    from bgasp._report.report import report
    from bgasp._validation.result import Validation

__all__ = [
    "Automatic",
    "Calibration",
    "Campaign",
    "Emulator",
    "EmulatorWarning",
    "GaSP",
    "Prediction",
    "Validation",
    "calibrate",
    "campaign",
    "designs",
    "diagnostics",
    "distributions",
    "fit",
    "from_pymc",
    "goals",
    "inputs",
    "kernels",
    "load",
    "nuggets",
    "plots",
    "priors",
    "report",
    "sensitivity",
    "simulators",
    "studies",
    "trends",
]

_HOMES = {
    "Automatic": "_api.automatic",
    "Calibration": "_api.calibrate",
    "Campaign": "_api.campaigns",
    "Emulator": "_api.emulator",
    "GaSP": "_api.gasp",
    "Prediction": "_fitted.prediction",
    "Validation": "_validation.result",
    "calibrate": "_api.calibrate",
    "campaign": "_api.campaigns",
    "fit": "_api.fit",
    "from_pymc": "_api.from_pymc",
    "load": "_api.load",
    "report": "_report.report",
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
