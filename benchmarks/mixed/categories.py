"""Categories beside one-hot columns and SMT's mixed-integer kriging."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bgasp
from benchmarks.mixed.functions import FUNCTIONS


class Case(NamedTuple):
    """Runs to fit, and runs to predict."""

    name: str
    X: pd.DataFrame
    y: pd.Series
    new: pd.DataFrame
    truth: pd.Series


def _split(folder: Path, name: str) -> list[pd.DataFrame]:
    return [pd.read_csv(folder / f"{name}_{part}.csv") for part in ("train", "test")]


def cases(seeds: Sequence[int], folder: Path | None) -> Iterator[Case]:
    """Yield each function on some designs, and the buildings' two outputs if they are at hand."""
    for name, (function, inputs, runs) in FUNCTIONS.items():
        new = bgasp.designs.sobol(1024, inputs, 0)
        for seed in seeds:
            X = bgasp.designs.maximin(runs, inputs, seed, effort=0.1)
            yield Case(name, X, function(X), new, function(new))
    if folder:
        train, test = _split(folder, "buildings")
        for output in train.columns[-2:]:
            yield Case(
                "buildings", train.iloc[:, :-2], train[output], test.iloc[:, :-2], test[output]
            )


def _one_hot(case: Case) -> Any:
    X, new = (pd.get_dummies(each, dtype=float).astype(float) for each in (case.X, case.new))
    return bgasp.fit(X, case.y).predict(new).mean


def _smt(case: Case, kernel: str) -> Any:
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable, IntegerVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    both, variables = pd.concat([case.X, case.new]), []
    for name, column in both.items():
        if column.dtype.kind == "O":
            both[name], levels = pd.factorize(column.astype(str), sort=True)
            variables.append(CategoricalVariable(list(levels)))
        elif column.dtype.kind in "ib":
            variables.append(IntegerVariable(int(column.min()), int(column.max())))
        else:
            variables.append(FloatVariable(column.min(), column.max()))
    X, new = np.split(both.to_numpy(float), [len(case.X)])
    surrogate = KRG(
        design_space=DesignSpace(variables), categorical_kernel=MixIntKernelType[kernel],
        corr="squar_exp", hyper_opt="Cobyla", n_start=3, print_global=False,
    )  # fmt: skip
    with contextlib.redirect_stdout(io.StringIO()):
        model = MixedIntegerKrigingModel(surrogate=surrogate)
        model.set_training_values(X, case.y.to_numpy())
        model.train()
        return model.predict_values(new).ravel()


def measure(case: Case, kernels: Sequence[str] = ("GOWER", "CONT_RELAX")) -> dict[str, Any]:
    """Return each method's RMSE over the outputs' sd, and our coverage."""
    prediction, truth = bgasp.fit(case.X, case.y).predict(case.new), case.truth.to_numpy()
    means = {"bgasp": prediction.mean, "one-hot": _one_hot(case)}
    means |= {f"SMT {kernel}": _smt(case, kernel) for kernel in kernels}
    low, high = prediction.interval()
    errors = {k: np.sqrt(np.mean((v - truth) ** 2)) / truth.std() for k, v in means.items()}
    return {"case": case.name, "coverage": np.mean((low <= truth) & (truth <= high))} | errors


def table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return geometric mean errors and mean coverage, by case and over the cases."""
    frame = pd.DataFrame(rows).set_index("case")
    logs = np.log(frame.drop(columns="coverage")).assign(coverage=frame["coverage"])
    means = logs.groupby("case", sort=False).mean()
    means.loc["all"] = means.mean()
    return np.exp(means).assign(coverage=means["coverage"])


def fidelities(folder: Path) -> pd.Series:
    """Return the error in the matter power spectrum, with and without the high-fidelity runs."""
    train, test = _split(folder, "matter_power")
    truth, low = test.iloc[:, 6:].to_numpy(), train[train["fidelity"] == "low"]
    errors = {}
    for name, runs, width in (("fidelity as a category", train, 6), ("low alone", low, 5)):
        mean = bgasp.fit(runs.iloc[:, :width], runs.iloc[:, 6:]).predict(test).mean
        each = np.sqrt(((mean - truth) ** 2).mean(axis=0)) / truth.std(axis=0)
        errors[name] = np.exp(np.log(each).mean())
    return pd.Series(errors)
