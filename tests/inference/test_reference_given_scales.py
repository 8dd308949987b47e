"""The reference prior of the ranges and the nugget, given whatever else is learned."""

import numpy as np
import pandas as pd
import pytest

from bgasp import GaSP
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from tests.support import cube, differences

U = cube(18, 3)
X = pd.DataFrame({"a": U[:, 0], "b": U[:, 1], "c": list("pqr") * 6})
y = np.sin(4 * U[:, 0]) + U[:, 1] + U[:, 2] / 5
CASES = {
    "warp": {"warp": "estimate"},
    "direction": {"direction": "estimate", "structure": "anova"},
    "positions": {"likeness": "estimate"},
    "all": {"warp": "estimate", "direction": "estimate", "nugget": "varying"},
}


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_equals_differences(case):
    gp = GaussianProcess(GaSP(prior="reference", **CASES[case]), check_runs(X, y))
    density = CompiledDensity(gp, True)
    free = density.start + 0.4 * np.random.default_rng(0).standard_normal(len(density.start))
    assert density(free)[1] == pytest.approx(differences(density.value, free), rel=1e-4, abs=1e-5)


def test_under_a_warp_it_is_the_ordinary_prior_of_the_warped_design():
    def change(inputs, values, **settings):
        gp = GaussianProcess(GaSP(prior="reference", **settings), check_runs(inputs, y))
        density = CompiledDensity(gp.without_outputs(), True)
        ends = (
            gp.parameters.to_free(values | {"ranges": np.array(r)}) for r in ([0.3, 1], [1, 0.5])
        )
        return np.diff([density.value(free) for free in ends])

    unit, bends = (U[:, :2] - U[:, :2].min(0)) / np.ptp(U[:, :2], axis=0), np.array([2.0, 0.7])
    warped = np.log1p(np.expm1(bends) * unit) / bends
    assert change(unit, {"warp": bends}, warp="estimate") == pytest.approx(change(warped, {}))
