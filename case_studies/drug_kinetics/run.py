"""The whole Bayesian workflow on an ODE, beside sampling with the simulator itself."""

import sys
import time
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bgasp

sys.path.insert(0, str(Path(__file__).parents[1]))
from study import Study, panels

BOX = {"vmax": (0.5, 2.5), "volume": (0.6, 1.6), "uptake": (0.5, 2.0)}
STEP, SAMPLED = 0.125, np.array([4, 8, 16, 32, 48, 64])
HOURS, PATIENTS, NOISE_SD = STEP * SAMPLED, 8, 0.15
SHOWN = ("vmax_mean", "vmax_sd", "volume_mean", "volume_sd", "uptake")


def step(t: Any, c: Any, vmax: Any, volume: Any, uptake: Any) -> Any:
    """Take one Runge-Kutta step of the concentration, for arrays or tensors."""

    def slope(t: Any, c: Any) -> Any:
        return 10 * uptake * np.exp(-uptake * t) / volume - vmax * c / (2 + c)

    a = slope(t, c)
    b = slope(t + STEP / 2, c + STEP / 2 * a)
    d = slope(t + STEP / 2, c + STEP / 2 * b)
    return c + STEP / 6 * (a + 2 * b + 2 * d + slope(t + STEP, c + STEP * d))


def simulator(X: pd.DataFrame) -> pd.DataFrame:
    path = [np.zeros(len(X))]
    for t in STEP * np.arange(SAMPLED[-1]):
        path.append(step(t, path[-1], *X[[*BOX]].to_numpy().T))
    return pd.DataFrame(np.array(path)[SAMPLED].T, X.index, [f"hour {each:g}" for each in HOURS])


def with_the_simulator(measured: pd.DataFrame) -> pm.Model:
    """Return the model that `bgasp.calibrate` makes, with the ODE in the emulator's place."""
    with pm.Model() as model:
        inputs = []
        for name, (low, high) in list(BOX.items())[:2]:
            mean = pm.Uniform(f"{name}_mean", low, high)
            sd = pm.Gamma(f"{name}_sd", 2, 4 / (0.3413 * (high - low)))
            inputs.append(pm.TruncatedNormal(name, mean, sd, lower=low, upper=high, shape=PATIENTS))
        inputs.append(pm.Uniform("uptake", *BOX["uptake"]))
        times, start = STEP * np.arange(SAMPLED[-1]), pt.zeros(PATIENTS)
        path = pytensor.scan(step, [times], [start], inputs, return_updates=False)
        pm.Normal("observed", path[SAMPLED - 1].T, NOISE_SD, observed=measured.to_numpy())
    return model


def checks(idata: Any, measured: pd.DataFrame) -> Any:
    figure, axes = panels(1, 2, sharey=True)
    for ax, group in zip(axes, ("prior_predictive", "posterior_predictive"), strict=True):
        draws = getattr(idata, group)["observed"].to_numpy().reshape(-1, *measured.shape)
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        places = HOURS + 0.04 * np.arange(PATIENTS)[:, None]
        ax.vlines(places, low, high, color="0.7")
        ax.plot(places.ravel(), measured.to_numpy().ravel(), "k.", markersize=3)
        ax.set(title=group.replace("_", " ").capitalize(), xlabel="Hours")
    axes[0].set_ylabel("Concentration")
    return figure


def described(idata: Any, solves: int, seconds: float) -> dict[str, Any]:
    draws = {name: idata.posterior[name].to_numpy() for name in SHOWN}
    found = {name: f"{each.mean():.3f} ± {each.std():.3f}" for name, each in draws.items()}
    return found | {"ODE solves": f"{solves:,}", "seconds": f"{seconds:.0f}"}


if __name__ == "__main__":
    study, rng = Study(__file__, __doc__), np.random.default_rng(0)
    truth = {"vmax": rng.normal(1.4, 0.25, PATIENTS), "volume": rng.normal(1, 0.12, PATIENTS)}
    measured = simulator(pd.DataFrame(truth | {"uptake": 1.1}))
    measured += rng.normal(0, NOISE_SD, measured.shape)
    sampler = {"draws": study.size(500, 30), "chains": study.size(2, 1), "progress": False}
    grouped = {"noise_sd": NOISE_SD, "groups": range(PATIENTS), "common": "uptake", **sampler}

    start, X = time.perf_counter(), bgasp.designs.maximin(study.size(30, 10), BOX, seed=0)
    emulator = bgasp.fit(X, Y := simulator(X), study.size(None, bgasp.GaSP()))
    result = bgasp.calibrate(emulator, measured, BOX, **grouped)
    rows = {"emulator": described(result.idata, len(X), time.perf_counter() - start)}
    study.figure("checks", checks(result.idata, measured))

    start = time.perf_counter()
    exact = pm.sample(
        sampler["draws"], tune=study.size(300, 10), chains=sampler["chains"], cores=1,
        model=with_the_simulator(measured), random_seed=0, progressbar=False,
        discard_tuned_samples=False,
    )  # fmt: skip
    steps = sum(
        int(each["n_steps"].sum()) for each in (exact.sample_stats, exact.warmup_sample_stats)
    )
    rows["simulator"] = described(exact, PATIENTS * steps, time.perf_counter() - start)
    study.table("posterior", pd.DataFrame(rows).rename_axis("quantity"))

    pooled = bgasp.calibrate(emulator, measured, BOX, noise_sd="estimate", **sampler)
    compared = az.compare({"each patient's own": result.idata, "one for all": pooled.idata})
    compared = compared.rename(columns={"elpd_loo": "elpd"})[["elpd", "se"]]
    study.table("compared", compared.astype(float).rename_axis("inputs"))

    def reported(emulator: bgasp.Emulator) -> dict[str, np.ndarray]:
        again = bgasp.calibrate(emulator, measured, BOX, **grouped)
        return {"vmax_mean": again.idata.posterior["vmax_mean"].to_numpy()}

    priors = {"jointly robust": "jointly_robust", "reference": "reference"}
    priors |= study.size({"wide warps": {"warp": bgasp.priors.Normal(sd=3)}}, {})
    model = study.size(bgasp.Automatic(), bgasp.GaSP())
    sensitivity = bgasp.studies.prior_sensitivity(
        X, Y, priors, model, method="laplace", quantity=reported
    )
    study.table("priors", sensitivity.quantities.droplevel("quantity"))
