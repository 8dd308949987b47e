"""Runs of four public simulators, which had no part in developing bgasp.

``python -m benchmarks.public_runs`` keeps them in build/public_runs, in a few minutes. It needs
``pip install camb cantera pvlib pybamm``, and not bgasp, so another environment will do.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

FOLDER = Path(__file__).parents[1] / "build" / "public_runs"
DESIGNS, RUNS, HELD_OUT = 3, 40, 128


def ignition(heat: float, pressure: float, richness: float, h2: float, n2: float) -> list[float]:
    """Return a methane mixture's ignition delay, and its temperature and NO a millisecond later."""
    import cantera

    gas = cantera.Solution("gri30.yaml")
    gas.set_equivalence_ratio(richness, {"CH4": 1 - h2, "H2": h2}, {"O2": 1, "N2": n2})
    gas.TP = heat, pressure * cantera.one_atm
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network, times, heats = cantera.ReactorNet([reactor]), [0.0], [heat]
    while heats[-1] < heat + 400:
        times.append(network.step())
        heats.append(reactor.T)
    delay = float(np.interp(heat + 400, heats[-2:], times[-2:]))
    network.advance(delay + 1e-3)
    return [delay, reactor.T, gas["NO"].X[0]]


_CELL = {
    "Current function [A]": (2.5, 7.5),
    "Ambient temperature [K]": (273.0, 313.0),
    "Total heat transfer coefficient [W.m-2.K-1]": (5.0, 50.0),
    "Negative particle diffusivity [m2.s-1]": (5e-15, 6e-14),
    "Positive particle diffusivity [m2.s-1]": (2e-15, 1e-14),
    "Cation transference number": (0.2, 0.5),
}


@functools.cache
def _cell() -> Any:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update(dict.fromkeys(_CELL, "[input]"))
    model = pybamm.lithium_ion.DFN({"thermal": "lumped", "calculate discharge energy": "true"})
    return pybamm.Simulation(model, parameter_values=values)


def battery(*inputs: float) -> list[float]:
    """Return a lithium-ion cell's charge, energy and temperature at the end of a discharge."""
    solution = _cell().solve([0, 9000], inputs=dict(zip(_CELL, inputs, strict=True)))
    names = "Discharge capacity [A.h]", "Discharge energy [W.h]", "X-averaged cell temperature [K]"
    return [solution[name].entries[-1] for name in names]


_UNIVERSE = {
    "H0": (55.0, 85.0),
    "ombh2": (0.018, 0.026),
    "omch2": (0.08, 0.16),
    "ns": (0.85, 1.05),
    "As": (1.5e-9, 3e-9),
    "tau": (0.02, 0.12),
    "w": (-1.3, -0.7),
}


def cosmology(*inputs: float) -> list[float]:
    """Return the microwave background's temperature power at three angular scales."""
    import camb

    settings = dict(zip(_UNIVERSE, inputs, strict=True))
    results = camb.get_results(camb.set_params(lmax=900, DoLensing=False, **settings))
    return list(results.get_unlensed_scalar_cls(CMB_unit="muK")[[10, 220, 700], 0])


@functools.cache
def _weather() -> tuple[Any, Any]:
    import pvlib

    hours, site = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    middles = hours.index - np.timedelta64(30, "m")
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    return hours, sun.set_axis(hours.index)


def solar(tilt: float, azimuth: float, albedo: float, gamma: float, inverter: float) -> list[float]:
    """Return a panel's yield in a year and in December, and what its inverter loses."""
    import pvlib

    hours, sun = _weather()
    light = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, hours.dni, hours.ghi, hours.dhi,
        albedo=albedo,
    )["poa_global"]  # fmt: skip
    heat = pvlib.temperature.faiman(light, hours.temp_air, hours.wind_speed)
    direct = pvlib.pvsystem.pvwatts_dc(light, heat, 1.0, gamma)
    out = pvlib.inverter.pvwatts(direct, inverter)
    return [out.sum(), out[out.index.month == 12].sum(), (direct - out).sum()]


SIMULATORS: dict[str, tuple[Callable[..., list[float]], list[tuple[float, float]]]] = {
    "Ignition (Cantera)": (ignition, [(1000, 1600), (1, 30), (0.5, 2), (0, 0.6), (3, 7)]),
    "Battery (PyBaMM)": (battery, list(_CELL.values())),
    "Microwave background (CAMB)": (cosmology, list(_UNIVERSE.values())),
    "Solar panel (pvlib)": (solar, [(0, 90), (60, 300), (0.1, 0.8), (-0.006, -0.002), (0.5, 1.1)]),
}


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, (function, bounds) in SIMULATORS.items():
        if not (path := FOLDER / f"{name}.npz").exists():
            d, (low, high) = len(bounds), np.transpose(bounds)
            designs = [qmc.LatinHypercube(d, rng=seed).random(RUNS) for seed in range(DESIGNS)]
            U = np.vstack([*designs, qmc.Sobol(d, rng=2026).random(HELD_OUT)])
            np.savez(path, U=U, Y=[function(*each) for each in qmc.scale(U, low, high)])


if __name__ == "__main__":
    main()
