import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bgasp
from bgasp import GaSP, sensitivity
from bgasp._process.classifier import Classifier
from tests.support import cube, differences, quiet_fit


def with_failures(X, y):
    return quiet_fit(X, y, GaSP(nugget=1e-6), method="map", drop_failed=True)


def test_the_evidence_is_that_of_quadrature_and_its_gradient_that_of_differences():
    X, counts = cube(12, 3), np.arange(12) % 3 + 1.0
    failed = X[:, 0] > 0.7
    classifier = Classifier(X, np.array([0, 1, 1]), failed, counts)

    def density(f):
        return stats.norm.pdf(f, 0, 2) * np.prod(special.ndtr(np.where(failed, f, -f)) ** counts)

    found = classifier._propagate(np.full((12, 12), 4.0)).log_evidence
    assert found == pytest.approx(np.log(integrate.quad(density, -3, 3)[0]), abs=0.01)
    logs = np.array([0.4, 0.3, -0.2])
    slopes = differences(lambda each: classifier._objective(each)[0], logs, 0.05)
    assert classifier._objective(logs)[1] == pytest.approx(slopes, abs=0.02)


def test_failures_in_a_region_are_found_and_random_ones_give_their_rate():
    X, new = cube(80, 4), np.random.default_rng(1).random((500, 4))
    y = X.sum(axis=1)
    region = with_failures(X, np.where(X[:, 0] > 0.7, np.nan, y)).predict(new)
    assert (region.may_fail == (new[:, 0] > 0.7)).mean() > 0.96
    assert region.may_fail.tolist() == (region.failure_probability > 0.5).tolist()
    chances = (
        with_failures(X, np.where(np.arange(80) % 10, y, np.nan)).predict(new).failure_probability
    )
    assert np.quantile(chances, [0.05, 0.95]) == pytest.approx([0.1, 0.1], abs=0.06)
    assert not with_failures(X, y).predict(new).failure_probability.any()


def test_replicates_and_reruns_count():
    x, rng = np.linspace(0, 1, 8).repeat(6), np.random.default_rng(0)
    y = np.where((np.arange(48) == 12) | (np.arange(48) > 42), np.nan, rng.normal(x, 0.1))
    emulator = quiet_fit(x, y, GaSP(nugget="estimate"), method="map", drop_failed=True)
    one_in_six, five_in_six = emulator.predict(x[[12, 47]]).failure_probability
    assert one_in_six < 0.25 < 0.5 < five_in_six
    x = np.r_[np.linspace(0, 1, 11), 0.5]
    rerun = with_failures(x, np.where(np.arange(12) == 5, np.nan, np.sin(x)))
    assert rerun.predict([0.5]).failure_probability < 0.3


@pytest.mark.slow
def test_every_use_warns_of_weight_where_runs_fail():
    X = cube(40, 2)
    emulator = with_failures(X, np.where(X.sum(axis=1, keepdims=True) >= 1, np.nan, np.sin(X)))
    uses = sensitivity.sobol, sensitivity.main_effects, sensitivity.propagate
    for use in (*uses, lambda e: bgasp.calibrate(e, np.sin([0.7, 0.7]), e.inputs, noise_sd=0.01)):
        with pytest.warns(bgasp.EmulatorWarning) as caught:
            use(emulator)
        assert any("lies where runs fail" in str(each.message) for each in caught)
    X = pd.DataFrame({"a": cube(30, 1)[:, 0], "mesh": list("pqr") * 10})
    emulator = with_failures(X, np.where(X["mesh"] == "r", np.nan, np.sin(4 * X["a"])))
    with pytest.warns(bgasp.EmulatorWarning, match="every run failed where mesh is r"):
        sensitivity.propagate(emulator)
