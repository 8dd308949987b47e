"""Runs to come within 1% of a constrained optimum, for bgasp and for BoTorch."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from benchmarks.answers.problems import OPTIMA, Problem

CASES, BUDGET = OPTIMA, 60


class _Arrived(BaseException):
    """Ends a search, as a campaign would take any `Exception` for a failed run."""


def _first_runs(problem: Problem, seed: int) -> pd.DataFrame:
    d = len(problem.bounds)
    U = qmc.LatinHypercube(d, rng=seed).random(min(2 * d + 4, 12))
    return pd.DataFrame(
        qmc.scale(U, *np.transpose(problem.bounds)), columns=[f"x{j + 1}" for j in range(d)]
    )


def ours(problem: Problem, simulator: Any, X: pd.DataFrame, seed: int) -> None:
    limits = {f"y{j + 1}": (None, limit) for j, limit in enumerate(problem.limits)}
    goal = bgasp.goals.Minimise("y0", limits)
    bgasp.campaign(simulator, problem.bounds, goal, BUDGET, start=X, seed=seed, workers=1)


def botorch(problem: Problem, simulator: Any, X: pd.DataFrame, seed: int) -> None:
    """Use ``SingleTaskGP`` with a small fixed noise, and log constrained expected improvement."""
    import torch
    from botorch.acquisition.analytic import (
        LogConstrainedExpectedImprovement,
        LogProbabilityOfFeasibility,
    )
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    bounds = torch.tensor(np.transpose(problem.bounds), dtype=torch.float64)
    limits = {j + 1: (None, float(limit)) for j, limit in enumerate(problem.limits)}
    Y = pd.concat([simulator(X[i : i + 1]) for i in range(len(X))])
    while len(X) < BUDGET:
        x, y = torch.tensor(X.to_numpy()), torch.tensor(Y.to_numpy())
        noise = 1e-6 * y.var(0).expand_as(y)
        model = SingleTaskGP(x, y, noise, input_transform=Normalize(x.shape[1], bounds=bounds))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if (met := (Y.iloc[:, 1:] <= problem.limits).all(axis=1)).any():
            worth = LogConstrainedExpectedImprovement(
                model, Y["y0"][met].min(), 0, limits, maximize=False
            )
        else:
            worth = LogProbabilityOfFeasibility(model, limits)
        new = optimize_acqf(worth, bounds, q=1, num_restarts=10, raw_samples=512)[0].numpy()
        new = pd.DataFrame(new, [len(X)], X.columns)
        X, Y = pd.concat([X, new]), pd.concat([Y, simulator(new)])


SIDES = {"bgasp": ours, "BoTorch": botorch}


def measure(side: str, name: str, seed: int) -> dict[str, Any]:
    """Return the runs that a side took, and how far away it ended."""
    problem, gaps = OPTIMA[name], []

    def simulator(X: pd.DataFrame) -> pd.DataFrame:
        y = (Y := problem(X)).to_numpy()[0]
        gaps.append(
            (y[0] - problem.least) / abs(problem.least)
            if (y[1:] <= problem.limits).all()
            else np.inf
        )
        if gaps[-1] <= 0.01:
            raise _Arrived
        return Y

    with contextlib.suppress(_Arrived):
        SIDES[side](problem, simulator, _first_runs(problem, seed), seed)
    return {"runs": len(gaps) if min(gaps) <= 0.01 else BUDGET, "gap": min(gaps)}


def report(found: Any) -> None:
    runs = found["runs"].agg(lambda each: np.exp(np.log(each).mean())).unstack(sort=False)
    print(runs.round(1), np.exp(np.log(runs).mean()).round(1).to_string(), sep="\n")
