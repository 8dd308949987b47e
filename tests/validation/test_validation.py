import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bgasp
from bgasp import GaSP
from tests import support
from tests.support import cube, mode, quiet_fit

X, NEW = cube(20, 2), cube(30, 2, seed=1)


def simulator(X):
    return 3 + np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1])


y = simulator(X)


@pytest.mark.parametrize(
    "settings", [{}, {"transform": "log"}, {"trend": "linear", "nugget": 0.01}], ids=str
)
def test_loo_equals_deleting_each_run(settings):
    result = mode(X, y, ranges=0.6, **settings).loo(0.9)
    rows, logs = [], []
    for i in range(20):
        rest = mode(np.delete(X, i, 0), np.delete(y, i), ranges=0.6, **settings).predict(X[i])
        rows.append(rest.to_frame(0.9).iloc[0, :4].to_numpy(float))
        logs.append(rest.logpdf(y[i])[0])
    assert result.to_frame()[["mean", "sd", "low", "high"]].to_numpy() == pytest.approx(
        np.array(rows)
    )
    assert result.log_score == pytest.approx(np.mean(logs))
    assert result.mahalanobis is None


@pytest.mark.slow
def test_arviz_loo_and_our_loo_equal_refitting_the_posterior_without_each_run():
    x = np.sort(cube(14, 1)[:, 0])
    outputs, grid = np.sin(7 * x) + 0.2 * np.cos(19 * x), np.linspace(-3, 2, 300)
    model = GaSP(kernel="matern32", prior=bgasp.priors.LogUniform(np.exp(grid[[0, -1]])))

    def log_evidence(rows):
        m, A = len(rows) - 1, x[rows, None]
        logs = [
            support.log_integrated(
                support.correlation(A, A, np.exp(g), "matern32"), A**0, outputs[rows]
            )
            for g in grid
        ]
        return special.logsumexp(logs) + special.gammaln(m / 2) - m / 2 * np.log(np.pi)

    everything = np.arange(14)
    expected = log_evidence(everything) - np.array(
        [log_evidence(np.delete(everything, i)) for i in everything]
    )
    emulator = quiet_fit(x, outputs, model, method="nuts")
    result = arviz.loo(emulator.idata, pointwise=True)
    pointwise = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
    assert result.n_data_points == 14
    assert pointwise.to_numpy() == pytest.approx(expected, abs=0.06)
    assert emulator.loo().log_score == pytest.approx(expected.mean(), abs=0.03)


def test_the_log_prior_is_that_of_the_priors_own_variable():
    idata = quiet_fit(X, y, GaSP(), draws=10).idata
    t = (np.ptp(X, axis=0) / 20**0.5 / idata.posterior["ranges"].to_numpy()).sum(axis=-1)
    assert idata.log_prior["parameters"].to_numpy() == pytest.approx(
        0.2 * np.log(t) - 2.2 / 20**0.5 * t
    )


def test_held_out_figures_equal_the_textbook_ones():
    emulator, truth = mode(X, y, ranges=0.6), simulator(NEW)
    result, prediction = emulator.validate(NEW, truth, 0.8), emulator.predict(NEW)
    errors, (low, high) = truth - prediction.mean, prediction.interval(0.8)
    assert result.q2 == pytest.approx(1 - np.mean(errors**2) / truth.var())
    assert result.coverage == np.mean((low < truth) & (truth < high))
    assert result.rbci == support.coverage(emulator, NEW, truth)
    assert (result.interval_length, result.alci) == pytest.approx(
        ((high - low).mean(), prediction.sd.mean())
    )
    assert result.jrse == bgasp.diagnostics.jrse(emulator)

    def crps(error, scale):
        below = integrate.quad(lambda z: stats.t.cdf(z, 19) ** 2, -np.inf, error / scale)[0]
        return scale * (
            below + integrate.quad(lambda z: stats.t.sf(z, 19) ** 2, error / scale, np.inf)[0]
        )

    expected = np.mean(
        [crps(*each) for each in zip(errors, prediction.sd * (17 / 19) ** 0.5, strict=True)]
    )
    assert result.crps == pytest.approx(expected, rel=2e-3)

    both = np.vstack([X, NEW])
    Q = support.projected_precision(support.correlation(both, both, 0.6), np.ones((50, 1)))
    distance = errors @ Q[20:, 20:] @ errors / (emulator.variance * 19 / 17)
    assert result.mahalanobis.distance == pytest.approx(distance, rel=1e-6)
    assert (result.pivoted_errors**2).sum() == pytest.approx(distance, rel=1e-6)
    assert result.pivoted_errors.index[0] == np.argmax(prediction.sd)


@pytest.mark.parametrize(
    ("model", "method"),
    [(GaSP(), "map"), (GaSP(transform="log"), "mle"), (None, "laplace")],
    ids=str,
)
def test_the_mahalanobis_distance_of_the_emulators_own_paths_follows_its_reference(model, method):
    emulator = quiet_fit(X, y, model, method=method)
    paths = emulator.simulate(NEW[:8], 25 if model is None else 200, seed=5)
    results = [emulator.validate(NEW[:8], path).mahalanobis for path in paths]
    assert stats.kstest([each.distance for each in results], results[0].reference.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("noise", "words"),
    [(0, "Accurate: .*can be trusted"), (0.3, "rough guide.*too narrow"), (3, "Not accurate")],
)
def test_the_verdict_follows_the_errors(noise, words):
    emulator = mode(X, y, ranges=0.25)
    truth = emulator.simulate(NEW)[0] * 0.7 + 0.3 * emulator.predict(NEW).mean
    result = emulator.validate(NEW, truth + noise * np.random.default_rng(0).standard_normal(30))
    assert pd.Series([result.verdict]).str.contains(words)[0], result.verdict


@pytest.mark.slow
def test_several_outputs_are_validated_by_name():
    outputs = pd.DataFrame({"a": y, "flat": 2.0, "b": np.sin(60 * X[:, 0] * X[:, 1])})
    emulator = quiet_fit(X, outputs)
    result = emulator.loo()
    assert result.verdict.startswith("The weakest output is b. Not accurate")
    assert result.standardised_errors.shape == (20, 3)
    assert result.rmse[0] == result["a"].rmse == emulator["a"].loo().rmse
    assert result.scores().loc["flat", "verdict"] == "Predicted exactly."
    held_out = emulator.validate(NEW, pd.DataFrame({"b": 0.0, "flat": 3.0, "a": simulator(NEW)}))
    assert held_out["flat"].verdict.startswith("Wrong")
    assert "Mahalanobis" in repr(held_out)
    assert emulator.idata.log_likelihood["y"].dims == ("chain", "draw", "run")


def test_runs_that_were_fitted_or_failed_are_noticed():
    emulator = mode(X, y)
    with pytest.warns(bgasp.EmulatorWarning, match="fitted to 20 runs of these"):
        assert "Mahalanobis" not in repr(emulator.validate(X, y))
    with pytest.raises(ValueError, match="NaN or infinity in run 1"):
        emulator.validate(NEW[:2], [1, np.nan])
