import numpy as np
import pandas as pd
import pytest
from scipy import special

import bgasp
from bgasp import GaSP
from bgasp._validation.result import checks_of
from tests.support import cube, mode, quiet_fit, saturating

X, y = saturating(24)
NEW = 1.4 * cube(60, 2, 1) - 0.2
MODELS = [None, GaSP(), GaSP(transform="logit"), GaSP(transform="estimate", warp="estimate")]


def everything(emulator):
    prediction = emulator.predict(NEW)
    return np.concatenate(
        [[prediction.mean], prediction.interval(0.999), emulator.simulate(NEW, 20)]
    )


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_everything_stays_inside_and_runs_on_a_bound_are_reproduced(model):
    assert {0.0, 1.0} <= set(y)
    emulator = quiet_fit(X, y, model, output_bounds=(0, 1))
    values, prediction = everything(emulator), emulator.predict(NEW)
    assert 0 <= values.min() < 0.01
    assert 0.99 < values.max() <= 1
    assert ((prediction.sd >= 0) & (prediction.sd <= 0.75)).all()
    if "Interpolates yes" in emulator.summary():
        assert emulator.predict(X).mean == pytest.approx(y, abs=1e-5)
    assert prediction.cdf(1.0) == pytest.approx(1)
    assert not prediction.cdf(-1e-9).any()
    assert (prediction.logpdf(1.001) == -np.inf).all()
    for check in (emulator.loo(), emulator.validate(*saturating(30, 2))):
        assert check.q2 > 0.8
        assert np.isfinite([check.crps, check.log_score]).all()
        assert "nan" not in repr(check)


def test_a_bound_moves_onto_itself_what_would_lie_beyond_it():
    bounded = quiet_fit(X, y, GaSP(), method="map", output_bounds=(0, 1)).predict(NEW)
    free, levels = mode(X, y).predict(NEW), [0.05, 0.5, 0.9]
    assert bounded.quantile(levels) == pytest.approx(np.clip(free.quantile(levels), 0, 1))
    assert bounded.mean == pytest.approx(np.clip(free.mean, 0, 1))
    assert bounded.cdf(0.0) == pytest.approx(free.cdf(0.0))
    assert bounded.logpdf(0.4) == pytest.approx(free.logpdf(0.4))
    assert bounded.logpdf(1.0) == pytest.approx(free.logpdf(1.0))


@pytest.mark.parametrize(("sign", "bounds"), [(1, (0, None)), (-1, (-np.inf, 0))])
def test_one_end_may_be_open(sign, bounds):
    values = sign * everything(quiet_fit(X, sign * y, GaSP(), output_bounds=bounds))
    assert values.min() == 0
    assert values.max() > 1


@pytest.mark.parametrize("model", [None, GaSP(shared=True), GaSP()], ids=str)
def test_a_dict_bounds_only_the_outputs_that_it_names(model):
    Y = pd.DataFrame({"free": y, "share": y**2, "mass": 5 * y})
    emulator = quiet_fit(X, Y, model, output_bounds={"mass": (0, None), "share": (0, 1)})
    values = everything(emulator)
    low, high = values.min(axis=(0, 1)), values.max(axis=(0, 1))
    assert low[0] < 0 <= min(low[1:])
    assert high[1] <= 1 < 5 < high[2]
    assert everything(emulator["share"]).max() <= 1


@pytest.mark.slow
def test_many_outputs_all_stay_inside():
    Y = np.clip(y[:, None] * np.linspace(0.9, 1.3, 110), 0, 1)
    values = everything(quiet_fit(X, Y, method="map", output_bounds=(0, 1)))
    assert 0 <= values.min() <= values.max() <= 1


@pytest.mark.parametrize("model", [None, GaSP(transform="logit")], ids=str)
def test_runs_that_reach_a_bound_by_rounding_are_fitted(model):
    outputs = special.expit(70 * X[:, 0] - 20)
    outputs[np.argsort(outputs)[-2:]] = np.nextafter(1, 0), 1.0
    emulator = quiet_fit(X, outputs, model, output_bounds=(0, 1))
    assert np.isfinite(everything(emulator)).all()
    assert emulator.predict(X).mean == pytest.approx(outputs, abs=0.05)


@pytest.mark.parametrize("value", [0.0, 0.3, 1.0])
def test_a_constant_output_may_lie_on_a_bound(value):
    emulator = quiet_fit(X, np.full(len(X), value), GaSP(transform="logit"), output_bounds=(0, 1))
    assert everything(emulator) == pytest.approx(value)


def test_a_noisy_run_may_pass_a_bound_that_predictions_keep_to():
    noisy = y + 0.03 * np.random.default_rng(0).standard_normal(len(y))
    values = everything(quiet_fit(X, noisy, noise=0.03**2, output_bounds=(0, 1)))
    assert noisy.min() < 0 == values.min()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0, 0.9), r"y is .* in run \d+, outside its output_bounds \(0, 0.9\)"),
        ((1, 0), "low < high"),
        (1, "must be a pair such as"),
        ((0, 1, 2), "must be a pair such as"),
        ((np.nan, 1), "output_bounds must be"),
        (("0", 1), "output_bounds must be"),
        ({"z": (0, 1)}, "'z'"),
        ({"y": 0}, "output_bounds of y must be a pair"),
    ],
    ids=str,
)
def test_wrong_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        bgasp.fit(X, y, output_bounds=bounds)


def test_runs_on_a_bound_are_no_outliers_in_the_plots():
    emulator, (points, truth) = quiet_fit(X, y, output_bounds=(0, 1)), saturating(200, 2)
    pit = checks_of(emulator.validate(points, truth)).only().pit
    for bound in (0, 1):
        assert np.mean(np.abs(pit[truth == bound] - 0.5) < 0.475) > 0.8
