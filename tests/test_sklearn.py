import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import bgasp
from bgasp import GaSP, simulators
from bgasp.sklearn import GaSPRegressor
from tests.support import ignore_concerns, runs_of

pytestmark = [ignore_concerns, pytest.mark.floors]


@pytest.mark.slow
@pytest.mark.study
def test_the_regressor_passes_scikit_learns_checks():
    results = check_estimator(GaSPRegressor(), on_fail=None, on_skip=None)
    assert {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    } == {}


def test_the_regressor_is_the_emulator():
    inputs, outputs = runs_of(simulators.currin, 30)
    regressor, expected = (
        GaSPRegressor().fit(inputs, outputs),
        bgasp.fit(inputs, outputs).predict(inputs + 0.01),
    )
    assert np.array_equal(
        regressor.predict(inputs + 0.01, return_std=True), (expected.mean, expected.sd)
    )
    assert cross_val_score(GaSPRegressor(GaSP(), method="map"), inputs, outputs, cv=3).min() > 0.8
