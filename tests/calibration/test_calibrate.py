import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import bgasp
from bgasp import EmulatorWarning, plots
from bgasp._api.emulator import record_of
from bgasp._calibration.arguments import problem_of
from bgasp._calibration.density import ModelDensity
from bgasp._calibration.model import label_of, pymc_model
from bgasp._cli.app import app
from tests.curves import curve, curve_emulator
from tests.support import cube, differences, mode

X = pd.DataFrame(cube(40, 2) * [2, 1.5] + [0, 0.5], columns=["t", "rate"])
T = np.linspace(0.2, 1.8, 8)
SHORT = {"chains": 2, "draws": 400, "workers": 1}


def decay(t, rate):
    return np.exp(-rate * t)


def both(t, rate):
    return pd.DataFrame({"left": decay(t, rate), "made": 10 * rate * t})


@pytest.fixture(scope="module")
def emulator():
    return mode(X, decay(X["t"], X["rate"]), kernel="gaussian")


@pytest.fixture(scope="module")
def pair():
    return mode(X, both(X["t"], X["rate"]), kernel="matern32")


def draws_of(result, name):
    return result.idata.posterior[name].to_numpy().ravel()


def quantiles(grid, logs, levels):
    weights = np.exp(logs - logs.max())
    return np.interp(levels, weights.cumsum() / weights.sum(), grid)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [(0.6, 1.9), stats.lognorm(0.05)], ids=["bounds", "log-normal"])
def test_an_exact_emulator_gives_the_simulators_posterior(emulator, prior):
    y = decay(T, 1.2) + 0.03 * np.random.default_rng(0).standard_normal(8)
    y[2] = np.nan
    result = bgasp.calibrate(emulator, y, {"rate": prior}, at={"t": T}, noise_sd=0.03, **SHORT)
    grid = np.linspace(0.6, 1.9, 4000)
    logs = np.nansum(stats.norm.logpdf(y, decay(T, grid[:, None]), 0.03), axis=1)
    logs += 0 if isinstance(prior, tuple) else prior.logpdf(grid)
    expected = quantiles(grid, logs, [0.1, 0.5, 0.9])
    found = np.quantile(draws_of(result, "rate"), [0.1, 0.5, 0.9])
    assert found == pytest.approx(expected, abs=0.12 * np.ptp(expected))
    later = result.predict({"t": [1.0]})
    assert np.ravel(later.interval(0.8)) == pytest.approx(decay(1, expected[::-2]), abs=0.005)


@pytest.mark.slow
def test_noise_and_a_discrepancy_are_estimated_and_the_prediction_follows_reality(emulator):
    t = np.linspace(0.1, 1.9, 30)
    reality = decay(t, 1.2) + 0.05 * np.sin(5 * t)
    y = np.random.default_rng(1).normal(reality, 0.01)
    more = {"at": {"t": t}, "noise_sd": "estimate", "discrepancy": True}
    result = bgasp.calibrate(emulator, y, ["rate"], **more, **SHORT)
    assert np.median(draws_of(result, "noise_sd")) == pytest.approx(0.01, rel=0.35)
    assert stats.percentileofscore(draws_of(result, "rate"), 1.2) == pytest.approx(50, abs=47)
    prediction, alone = result.predict(), result.predict(discrepancy=False)
    assert (abs(prediction.mean - reality) < 3.5 * prediction.sd).all()
    assert prediction.sd.max() < 0.012
    assert abs(alone.mean - reality).max() > 0.03
    assert plots.calibration(result).axes[0].get_xlabel() == "t"
    assert repr(pickle.loads(pickle.dumps(result))) == result.summary()


@pytest.mark.parametrize("kind", [None, "inputs", "outputs"])
def test_the_density_has_the_right_gradient(pair, kind):
    y = both(T, 1.2) + 0.01
    y.iloc[1, 0] = np.nan
    noise = {"left": 0.01, "made": "estimate"}
    prior = {"rate": stats.beta(2, 3, 0.5, 1.5)}
    problem = problem_of(record_of(pair), y, prior, at={"t": T}, noise_sd=noise, discrepancy=kind)
    density = ModelDensity(pymc_model(problem))
    free = density.free_of({label_of(problem, k): v for k, v in problem.medians.items()}) + 0.1
    assert density(free)[1] == pytest.approx(differences(density.value, free), rel=2e-3, abs=1e-4)


@pytest.mark.slow
def test_several_modes_are_named_and_get_their_masses():
    x = np.linspace(-1, 1, 15)
    prior, square = stats.norm(0.2, 0.5), mode(x, x**2, kernel="gaussian")
    with pytest.warns(EmulatorWarning, match=r"several modes: 7.% near \(x1 0.6\) and [23].% near"):
        result = bgasp.calibrate(square, 0.36, {"x1": prior}, noise_sd=0.01, **SHORT)
    expected = prior.pdf(0.6) / prior.pdf([0.6, -0.6]).sum()
    assert (draws_of(result, "x1") > 0).mean() == pytest.approx(expected, abs=0.04)
    modes = result.idata.sample_stats["mode"].to_numpy().ravel()
    assert np.array_equal(modes, draws_of(result, "x1") < 0)
    assert "mode 1 (" in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "bounds", "message"),
    [
        (decay(T, 2.05), (0.1, 3), "upper edge of the runs"),
        (decay(T, 0.95), (1, 1.5), "lower edge of its prior"),
        (decay(T, 1.2) + 0.1 * (T > 1.7), None, "no input explains.* y in row 7"),
        (decay(T, 1.2) + 0.03 * np.cos(9 * T), None, "no input explains"),
    ],
    ids=["runs", "prior", "outlier", "shape"],
)
def test_what_should_not_be_believed_is_said(emulator, y, bounds, message):
    with pytest.warns(EmulatorWarning) as caught:
        result = bgasp.calibrate(emulator, y, {"rate": bounds}, at={"t": T}, noise_sd=0.01, **SHORT)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()
    assert "Warning" in result.summary()


@pytest.mark.slow
def test_a_curve_is_calibrated_with_the_whole_automatic_emulator():
    emulator, truth = curve_emulator(), [[0.7, 0.4]]
    y = curve(truth).iloc[0] + 0.03 * np.random.default_rng(0).standard_normal(14)
    result = bgasp.calibrate(emulator, y.iloc[::-1], ["size", "pace"], noise_sd=0.03, **SHORT)
    for name, value in zip(emulator.inputs, truth[0], strict=True):
        draws = draws_of(result, name)
        assert abs(draws.mean() - value) < 3 * draws.std() < 0.15
    assert result.predict().mean[0] == pytest.approx(curve(truth).to_numpy()[0], abs=0.05)
    assert len(plots.calibration(result).axes) == 3


@pytest.mark.parametrize(
    ("observed", "at", "noise_sd", "values", "sds"),
    [
        ([1, 2], {"t": 1}, [0.1, 0.2], [1, 2], [0.1, 0.2]),
        ({"made": 2}, {"t": 1}, {"made": 0.2}, [2], [0.2]),
        ([[1, 2], [3, np.nan]], [1.0], 0.1, [1, 2, 3], [0.1] * 3),
        ({"made": [5, 6], "left": [1, 2]}, [0.5, 1], [0.1, 0.2], [1, 5, 2, 6], [0.1, 0.2] * 2),
        (
            pd.DataFrame({"made": [5, 6]}, ["b", "a"]), pd.DataFrame({"t": [1, 2]}, ["a", "b"]),
            pd.DataFrame({"made": [0.5, 0.6]}, ["b", "a"]), [6, 5], [0.6, 0.5],
        ),
    ],
)  # fmt: skip
def test_observations_are_read_by_name_or_position(pair, observed, at, noise_sd, values, sds):
    problem = problem_of(record_of(pair), observed, "rate", at=at, noise_sd=noise_sd)
    assert (problem.measured.values.tolist(), problem.noise_sd.fixed.tolist()) == (values, sds)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": None}, "give the values of t in at"),
        ({"at": {"t": 1, "rate": 1}}, "both unknown and given"),
        ({"at": {"t": T}}, "at has 8 rows, but observed has 2"),
        ({"unknown": {"speed": (0, 1)}}, "no column 'speed'"),
        ({"unknown": {"rate": (2, 1)}}, "low < high"),
        ({"unknown": {"rate": 1.0}}, "A known value goes in at"),
        ({"unknown": {"rate": stats.norm(0, -1)}}, "valid parameters"),
        ({"unknown": {}}, "must name one or more"),
        ({"observed": [1, 2, 3]}, "each of 2 outputs"),
        ({"observed": [np.nan, np.nan]}, "from 1 to 2,000 values; got 0"),
        ({"observed": [1, np.inf]}, "infinite"),
        ({"noise_sd": -1}, "at least 0"),
        ({"noise_sd": {"left": 1}}, "no value for made"),
        ({"noise_sd": stats.norm()}, "on positive values"),
        ({"discrepancy": "inputs"}, "observations at different inputs"),
        ({"discrepancy": 0.1}, "its size is discrepancy_sd"),
        ({"discrepancy_sd": 0.1}, "needs discrepancy="),
        ({"groups": ["a", "b"]}, "2 labels, but observed has 1 row"),
        ({"groups": ["a", None], "observed": [[1, 2], [1, 2]]}, "no label in row 1"),
        ({"groups": ["a", "a"], "observed": [[1, 2], [1, 2]]}, "only one label"),
        ({"groups": [1, 2], "observed": [[1, 2], [1, 2]], "common": "rate"}, "every unknown"),
        ({"groups": [1, 2], "observed": [[1, 2], [1, 2]], "common": "t"}, "not among the unknown"),
        ({"common": ["rate"]}, "needs groups"),
        ({"noise_covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"noise_covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"noise_covariance": np.eye(3)}, "a row for each of 2 values"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(pair, changes, message):
    arguments = {"observed": [1, 2], "unknown": ["rate"], "at": {"t": 1}, "noise_sd": 0.1}
    with pytest.raises(ValueError, match=message):
        bgasp.calibrate(pair, **arguments | changes)


@pytest.mark.slow
def test_the_command_calibrates_from_two_files(pair, tmp_path):
    pair.save(saved := tmp_path / "pair.nc")
    table = both(T, 1.2).assign(T=T, site="north")
    table.iloc[1, 0] = np.nan
    table.to_csv(measured := tmp_path / "measured.csv", index=False, sep=";", decimal=",")

    def call(*flags):
        return CliRunner().invoke(app, ["calibrate", str(saved), str(measured), *map(str, flags)])

    sizes = "--noise-sd", "left=0.01", "--noise-sd", "made=0.1"
    done = call(*sizes, "--csv", "--draws", 100, "--plot", tmp_path / "fit.png")
    rates = [float(line.split(",")[0]) for line in done.stdout.splitlines()[1:]]
    assert (len(rates), np.mean(rates)) == (400, pytest.approx(1.2, abs=0.02))
    assert "Left out 'site'" in done.stderr
    assert (tmp_path / "fit.png").stat().st_size > 1000
    assert "must be a number" in call("--noise-sd", "loud").stderr
    assert "is not a PNG picture" in call(*sizes, "--plot", measured).stderr

    patients = pd.concat(
        [both(T[:3], k).assign(t=T[:3], who=w) for w, k in (("ann", 1), ("bo", 1.4))]
    )
    patients.to_csv(measured, index=False)
    (matrix := tmp_path / "V.csv").write_text("left,made\n1e-4,5e-4\n5e-4,1e-2\n")
    done = call("--noise-covariance", matrix, "--groups", "who", "--csv", "--draws", 40, "--latent")
    means = pd.read_csv(io.StringIO(done.stdout)).mean()
    assert means[["rate[ann]", "rate[bo]"]].tolist() == pytest.approx([1, 1.4], abs=0.05)
