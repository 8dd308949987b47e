import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from bgasp import GaSP, simulators
from bgasp._data.run_checks import check_runs
from bgasp._inference.climbing import FINE, climb
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from tests.support import cube, mode, quiet_fit, runs_of


@given(
    st.sampled_from(["jointly_robust", "reference", "log_uniform", "flat"]),
    st.sampled_from(["product", "isotropic", "anova"]),
    st.sampled_from([0.0, "estimate", "lower_bound"]),
    st.integers(0, 1000),
)
def test_scipy_cannot_climb_on_from_where_scoring_ends(prior, structure, nugget, seed):
    X = cube(25, 3, seed)
    model = GaSP(kernel="matern32", prior=prior, structure=structure, nugget=nugget)
    runs = check_runs(X, np.sin(6 * X[:, 0] * X[:, 1]) + np.abs(X[:, 2] - 0.4))
    density = CompiledDensity(GaussianProcess(model, runs), False)
    summit = climb(density, density.start, FINE)
    further = minimize(
        lambda free: tuple(-each for each in density(free)),
        summit.free, jac=True, method="L-BFGS-B", bounds=density.box.T,
    )  # fmt: skip
    assert summit.value == pytest.approx(-further.fun, abs=1e-5)


def test_a_mode_takes_few_evaluations(monkeypatch):
    calls, evaluate = [], CompiledDensity.evaluate
    monkeypatch.setattr(
        CompiledDensity, "evaluate", lambda *given: calls.append(1) or evaluate(*given)
    )
    mode(*runs_of(simulators.borehole, 120))
    assert len(calls) < 70


@pytest.mark.parametrize(("prior", "n"), [("jointly_robust", 450), ("reference", 70)])
def test_a_start_from_a_cheaper_problem_finds_the_mode_of_a_full_search(prior, n):
    X = cube(n, 4)
    y = np.sin(9 * X[:, 0] * X[:, 1]) + 0.003 * np.sin(6 * X[:, 2]) + X[:, 3]
    piloted, searched = (
        quiet_fit(X, y, GaSP(kernel="matern32", prior=prior), method="map", starts=starts)
        for starts in (None, 4)
    )
    assert piloted.ranges == pytest.approx(searched.ranges, rel=0.01)
