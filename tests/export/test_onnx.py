"""The exported graph and the compiled pass each agree with the draws' own predictors."""

import functools
import json

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgasp
from bgasp import GaSP
from bgasp._api.emulator import record_of
from tests import curves
from tests.support import cube, ignore_concerns, mode, quiet_fit

pytestmark = ignore_concerns
U, RNG = cube(24, 3), np.random.default_rng(0)
METALS = np.array(["tin", "zinc", "lead"])


def smooth(U):
    return np.sin(5 * U[:, 0]) + U[:, 1] ** 2 + 0.3 * np.abs(U[:, 0] - U[:, 2])


def mixed_table(U):
    metal = METALS[(3 * U[:, 2]).astype(int)]
    return pd.DataFrame({"load": 10 ** (2 * U[:, 0]), "angle": 360 * U[:, 1], "metal": metal})


def of_mixed(*model, noise_sd=0.0, **options):
    V = cube(45, 3)
    y = np.abs(V[:, 0] - 0.4) + np.sin(2 * np.pi * V[:, 1]) * (1 + (V[:, 2] > 1 / 3))
    y += noise_sd * V[:, 0] * np.random.default_rng(0).normal(size=45)
    return quiet_fit(mixed_table(V), y, *model, log=["load"], periodic={"angle": 360}, **options)


def few_draws(y, bounds=None, **settings):
    return quiet_fit(U, y, GaSP(**settings), draws=6, output_bounds=bounds)


def with_failures():
    Y = np.c_[smooth(U), np.exp(U.sum(axis=1)), np.full(24, 7.0), U[:, 0] * U[:, 1]]
    Y[3, 0] = Y[5, 1] = np.nan
    return quiet_fit(U, Y, GaSP(), draws=4, drop_failed=True)


def thin_level():
    V = cube(36, 3)
    is_new = np.arange(36) >= 30
    table = pd.DataFrame({"a": V[:, 0], "design": np.where(is_new, "new", "old")})
    return quiet_fit(table, np.abs(V[:, 0] - 0.4) ** 1.5 + is_new * np.sin(9 * V[:, 0]))


QUICK = {
    "the mode": lambda: mode(U, smooth(U)),
    "kernels": lambda: few_draws(
        smooth(U), kernel=["exponential", "power_exponential", "rational"]
    ),
    "isotropic": lambda: few_draws(smooth(U), structure="isotropic", kernel="matern32"),
    "anova": lambda: few_draws(smooth(U), structure="anova", kernel="gaussian", trend="zero"),
    "a trend": lambda: few_draws(smooth(U), trend="quadratic", kernel="matern72"),
    "warps": lambda: few_draws(np.exp(smooth(U)), warp="estimate", direction="estimate"),
    "some inputs": lambda: few_draws(smooth(U), active=["x1", "x3"], nugget="estimate"),
    "log": lambda: few_draws(np.exp(3 * smooth(U)), transform="log"),
    "negative log": lambda: few_draws(-np.exp(3 * smooth(U)), transform="log"),
    "learned": lambda: few_draws(-np.exp(2 * smooth(U)), transform="estimate"),
    "logit": lambda: few_draws(np.tanh(smooth(U)), (-1, 1), transform="logit"),
    "bounds": lambda: few_draws(smooth(U).clip(0), (0, None)),
    "shared": lambda: few_draws(np.c_[smooth(U), 1e9 + U[:, 0] ** 3], shared=True),
    "failures": with_failures,
    "known noise": lambda: quiet_fit(U, smooth(U), GaSP(), noise=0.01, draws=4),
    "variogram": lambda: quiet_fit(U, smooth(U), method="variogram"),
    "mixed": lambda: of_mixed(GaSP(warp="estimate", direction="estimate", trend="linear"), draws=4),
    "varying noise": lambda: of_mixed(GaSP(nugget="varying"), noise_sd=0.5, draws=4),
}
SLOW = {
    "automatic": lambda: quiet_fit(U, np.exp(smooth(U))),
    "automatic, mixed": of_mixed,
    "automatic, noisy": lambda: quiet_fit(
        U.repeat(4, 0), smooth(U.repeat(4, 0)) + RNG.normal(0, 0.3 * U[:, 0].repeat(4))
    ),
    "a thin level": thin_level,
    "components": curves.curve_emulator,
    "many draws": lambda: quiet_fit(U, smooth(U), GaSP()),
}
KINDS = [*QUICK, *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW)]


@functools.cache
def emulator_of(kind):
    return (QUICK | SLOW)[kind]()


def points_for(emulator, count=60):
    """Return coded points, some of them past the runs' box."""
    runs = record_of(emulator).runs
    X = runs.probes[-count:].copy()
    if not (runs.categories or runs.logged):
        X[:10] = 3 * X[:10] - 1
    return runs, X


def exported(emulator, folder, **options):
    emulator.export(path := folder / "e.onnx", **options)
    onnx.checker.check_model(onnx.load(path), full_check=True)
    session = onnxruntime.InferenceSession(path)
    return lambda X: session.run(["mean", "sd"], {"X": X})


@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_and_the_pass_agree_with_each_draw(kind, tmp_path):
    emulator = emulator_of(kind)
    runs, X = points_for(emulator)
    for latent in (False, True):
        expected = np.empty((2, len(X), len(runs.outputs)))
        for outputs, mixture in record_of(emulator).groups:
            expected[..., outputs] = mixture.mean_and_sd(X, latent)
        prediction = emulator.predict(runs.written(X), latent)
        ours = np.array([prediction.mean, prediction.sd])
        theirs = np.array(exported(emulator, tmp_path, latent=latent)(X))
        assert theirs.shape == ours.shape
        for found in (ours, theirs):
            slack = 1e-3 * expected[1] + 1e-14 * np.abs(expected[0])
            assert (np.abs(found.reshape(expected.shape) - expected) <= slack).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_pass_gives_the_intervals_and_slopes_of_each_draw(kind):
    record = record_of(emulator_of(kind))
    runs, X = points_for(emulator_of(kind), 16)
    ends, sd = (
        record.predictive.marginals(X).quantile([0.1, 0.9]),
        np.empty((16, len(runs.outputs))),
    )
    for outputs, mixture in record.groups:
        sd[:, outputs] = mixture.mean_and_sd(X)[1]
        gaps = np.abs(mixture.marginals(X).quantile([0.1, 0.9]) - ends[..., outputs])
        assert (gaps <= 1e-3 * sd[:, outputs] + 1e-14 * np.abs(ends[..., outputs])).all()

    step = 1e-4 * np.ptp(runs.X[:, 0]) * np.eye(X.shape[1])[0] * (0.01 if runs.logged else 1)
    above, below = (record.predictive.mean_and_sd(X + sign * step) for sign in (1, -1))
    mean, variance = record.predictive.derivatives(False)(X)
    for jet, change in ((mean, above[0] - below[0]), (variance, above[1] ** 2 - below[1] ** 2)):
        slack = 0.02 * np.abs(change).max(axis=0) + 1e-15 * np.abs(mean[:, 0])
        assert (np.abs(2 * step[0] * jet[:, 1] - change) <= slack).all()


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(["gaussian", "matern72"]))
def test_a_nearly_singular_fit_agrees_to_its_rounding_error(tmp_path_factory, seed, kernel):
    X, new = cube(60, 2, seed), cube(50, 2, seed + 1)
    emulator = mode(X, y := np.sin(X @ [1, 2]), kernel=kernel)
    found, prediction = exported(emulator, tmp_path_factory.mktemp("e"))(new), emulator.predict(new)
    slack = 0.05 * prediction.sd + 1e-6 * y.std()
    assert (np.abs(np.array(found) - [prediction.mean, prediction.sd]) <= slack).all()


def test_the_metadata_names_what_the_columns_mean_and_a_bad_row_is_nan(tmp_path):
    emulator = emulator_of("mixed")
    run = exported(emulator, tmp_path)
    given = {p.key: json.loads(p.value) for p in onnx.load(tmp_path / "e.onnx").metadata_props}
    assert (given["inputs"], given["outputs"]) == (["load", "angle", "metal"], ["y"])
    assert given["box"]["load"] == mixed_table(cube(45, 3))["load"].agg(["min", "max"]).tolist()
    code = given["levels"]["metal"].index("zinc")
    expected = emulator.predict(pd.DataFrame({"load": [5], "angle": [40], "metal": ["zinc"]}))
    rows = [[5, 400, code], [5, 40, 3], [5, 40, 0.5], [5, 40, -1], [-5, 40, 0], [5, np.nan, 0]]
    mean, sd = run(np.array(rows))
    assert mean[0] == pytest.approx(expected.mean[0])
    assert np.isnan([mean[1:], sd[1:]]).all()
    assert run(np.empty((0, 3)))[0].shape == (0,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"neighbours": 5}, "neighbours"),
        ({"kernel": bgasp.kernels.Matern(1.2)}, "Matern.1.2. needs a Bessel"),
        ({"trend": lambda X: X[:, 0]}, "trend is a function"),
        ({"nugget": bgasp.nuggets.LowerBound(iterations=3)}, "regularised"),
        pytest.param(
            {"kernel": lambda X: pm.gp.cov.ExpQuad(3, pm.LogNormal("ls"))},
            "kernel is a function",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_refusal_gives_its_reason_and_leaves_the_file(settings, reason, tmp_path):
    (path := tmp_path / "e.onnx").write_bytes(b"earlier")
    with pytest.raises(ValueError, match=f"cannot be exported: .*{reason}"):
        mode(U, smooth(U), **settings).export(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]


def test_the_command_exports_a_saved_emulator_over_its_own_files_only(tmp_path):
    from typer.testing import CliRunner

    from bgasp._cli.app import app

    emulator_of("warps").save(saved := tmp_path / "e.nc")
    for target, code in (("e.onnx", 0), ("e.onnx", 0), ("e.nc", 1)):
        result = CliRunner().invoke(app, ["export", str(saved), str(tmp_path / target)])
        assert result.exit_code == code
    assert "is not an exported emulator" in result.output
    mean = onnxruntime.InferenceSession(tmp_path / "e.onnx").run(["mean"], {"X": U / 2})[0]
    assert mean == pytest.approx(bgasp.load(saved).predict(U / 2).mean)
