"""What an emulator is made of, as plain values in the user's units, and the way back."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bgasp import _limits
from bgasp._emulator import Emulator
from bgasp._estimates import Recipe
from bgasp._inference.methods import METHODS
from bgasp._inference.result import Fit, Options
from bgasp._kriging import Calibration
from bgasp._mixture import Mixture
from bgasp._problem import Problem
from bgasp._runs import Runs
from bgasp._storage.plain import MissingFunctionError
from bgasp._workers import cores

_OF_RUNS = (
    "X",
    "Y",
    "noise",
    "inputs",
    "outputs",
    "named_inputs",
    "named_outputs",
    "flat",
    "notes",
)
_OF_FIT = (
    "method",
    "estimate",
    "draws",
    "report",
    "concerns",
    "sample_stats",
    "variables",
    "leading",
)


def _fit_record(fit: Fit) -> dict[str, Any]:
    problem, space = fit.problem, fit.problem.space
    return {name: getattr(fit, name) for name in _OF_FIT} | {
        "model": problem.model,
        "jitter": problem.jitter,
        "headroom": problem.headroom,
        "powers": space.powers,
        "basis": space.raw_basis(space.X, space.U) if space.powers is None else None,
    }


def to_record(emulator: Emulator) -> dict[str, Any]:
    """Return everything that the emulator needs."""
    runs, recipe = emulator._runs, emulator._recipe
    options = {
        k: v
        for k, v in asdict(recipe.options).items()
        if k not in ("progress", "workers", "start", "earlier")
    }
    return {
        "runs": {name: getattr(runs, name) for name in _OF_RUNS} | {"labels": runs.labels.tolist()},
        "recipe": {"models": recipe.models, "method": recipe.method, "options": options},
        "groups": [
            {
                "outputs": mixture.outputs,
                "weights": mixture.weights,
                "calibration": mixture.calibration,
                "members": [_fit_record(fit) for fit in mixture.fits],
            }
            for mixture in emulator._mixtures
        ],
    }


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit the rest")


def _fit(record: dict[str, Any], runs: Runs) -> Fit:
    model, saved = record["model"], record["basis"]
    if saved is not None:
        basis = np.atleast_2d(np.asarray(model.trend(runs.X.copy()), np.float64).T)
        slack = 1e-9 * np.abs(saved).max(axis=1, keepdims=True)
        if basis.shape != saved.shape or not (np.abs(basis - saved) <= slack).all():
            raise MissingFunctionError(
                "the trend function does not give the values at the runs that it gave in the fit; "
                "pass the same function"
            )
    problem = Problem(model, runs, record["powers"]).with_jitter(record["jitter"])
    problem = problem.with_headroom(record.get("headroom", np.inf))
    # Compiled code trusts the lengths of its arrays.
    size, draws = len(problem.space.range_unit) + 3, record["draws"]
    _require(record["estimate"].shape == (size,) and record["method"] in METHODS, "the estimates")
    _require(draws is None or (draws.size and draws.shape[2:] == (size,)), "the draws")
    return Fit(problem, **{name: record[name] for name in _OF_FIT})


def from_record(record: dict[str, Any]) -> Emulator:
    """Make the emulator again, without fitting anything."""
    fields, recipe = record["runs"], record["recipe"]
    labels = fields["labels"]
    runs = Runs(
        **fields | {"labels": np.array(labels, object if isinstance(labels[0], str) else int)}
    )
    n, d, k = len(labels), len(runs.inputs), len(runs.outputs)
    _limits.check_size(n, d, k)
    _require((runs.X.shape, runs.Y.shape) == ((n, d), (n, k)), "the runs")
    _require(runs.noise is None or runs.noise.shape == (n, k), "the noise variances")
    mixtures = []
    for group in record["groups"]:
        own = runs.select(group["outputs"])
        fits = tuple(_fit(member, own) for member in group["members"])
        _require(group["weights"].shape == (len(fits),), "the weights")
        calibration = group["calibration"] and Calibration(*group["calibration"])
        mixtures.append(Mixture(group["outputs"], fits, group["weights"], calibration))
    _require(sorted(j for each in mixtures for j in each.outputs) == list(range(k)), "the outputs")
    options = Options(**recipe["options"], workers=cores())
    return Emulator(runs, mixtures, Recipe(recipe["models"], recipe["method"], options))
