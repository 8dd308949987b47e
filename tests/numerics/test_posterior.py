import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp import GaSP, nuggets, priors
from bgasp._data.run_checks import check_runs
from bgasp._inference.cross_validation import CrossValidation
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from tests import support
from tests.support import KERNELS, cube, differences

X = cube(18, 3)
X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
Y = np.column_stack([np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2], np.exp(X.sum(axis=1))])
PRIORS = ["jointly_robust", "reference", priors.Reference("range"), "log_uniform", "flat"]
NUGGETS = [0.0, 0.01, "estimate", nuggets.LowerBound(4), nuggets.LowerBound(4, estimate=True)]
pytestmark = pytest.mark.floors


def gp_of(y=Y[:, 0], noise=None, **settings):
    return GaussianProcess(GaSP(**settings), check_runs(X, y, noise))


def assert_gradient_is_right(density, seed=0):
    free = density.start + 0.3 * np.random.default_rng(seed).standard_normal(len(density.start))
    expected = differences(density.value, free)
    assert density(free)[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("nugget", NUGGETS, ids=str)
@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("sampling", [False, True])
def test_every_prior_and_nugget_has_the_right_gradient(prior, nugget, sampling):
    assert_gradient_is_right(CompiledDensity(gp_of(prior=prior, nugget=nugget), sampling))


@pytest.mark.parametrize("structure", ["product", "isotropic", "anova"])
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_every_kernel_and_structure_has_the_right_gradient(kernel, structure):
    gp = gp_of(kernel=kernel, structure=structure, prior="reference", nugget="estimate")
    assert_gradient_is_right(CompiledDensity(gp, True))


@given(
    st.sampled_from(list(KERNELS)),
    st.sampled_from(["zero", "constant", "linear"]),
    st.sampled_from(PRIORS),
    st.sampled_from(["shared", "noise", "profile", "cv", "log"]),
    st.integers(0, 1000),
)
def test_gradients_hold_in_any_combination(kernel, trend, prior, case, seed):
    settings = {"kernel": kernel, "trend": trend, "prior": prior, "nugget": "estimate"}
    extra = {
        "shared": {"y": Y, "shared": True},
        "noise": {"noise": np.linspace(0, 0.01, len(X))},
        "log": {"y": 2 + Y[:, 0], "transform": "log"},
    }
    gp = gp_of(**settings, **extra.get(case, {}))
    if case == "cv":
        assert_gradient_is_right(CrossValidation(gp), seed)
    else:
        assert_gradient_is_right(CompiledDensity(gp, True, profile=case == "profile"), seed)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_the_reference_posterior_equals_dense_algebra(kernel):
    H = np.column_stack([np.ones(len(X)), X])

    def make_R(free):
        R = support.correlation(X, X, np.exp(-free[:3]), kernel)
        return R + np.exp(free[3]) * np.eye(len(X))

    def expected(free):
        likelihood = support.log_integrated(make_R(free), H, Y[:, 0])
        return likelihood + support.log_reference(make_R, free, H)

    gp = gp_of(kernel=kernel, trend="linear", prior="reference", nugget="estimate")
    a, b = np.array([0.5, 0.1, -0.4, -5.0]), np.array([1.0, -0.7, 0.3, -2.0])
    value = CompiledDensity(gp, True).value
    assert value(a) - value(b) == pytest.approx(expected(a) - expected(b), abs=1e-6)


def test_shared_outputs_add_their_log_likelihoods():
    free = np.array([0.4, -0.2, 0.1])
    each = [CompiledDensity(gp_of(y, prior="log_uniform"), True).value(free) for y in Y.T]
    shared = CompiledDensity(gp_of(Y, prior="log_uniform", shared=True), True)
    assert shared.value(free) == pytest.approx(sum(each))


def test_a_failed_factorisation_is_rejected_and_counted():
    density = CompiledDensity(gp_of(kernel="gaussian"), True)
    value, gradient = density(np.full(3, -15.0))
    assert (value, density.failures) == (-np.inf, 1)
    assert not gradient.any()


@pytest.mark.parametrize("n", [7, 8, 9, 16, 33, 64, 101])
def test_the_gradient_is_right_however_the_inverses_blocks_fall(n):
    points = cube(n, 4)
    runs = check_runs(points, np.sin(5 * points).sum(axis=1))
    assert_gradient_is_right(CompiledDensity(GaussianProcess(GaSP(kernel="matern32"), runs), True))


@pytest.mark.parametrize("noise", [None, 0.01])
@pytest.mark.parametrize("structure", ["product", "isotropic", "anova"])
def test_the_average_information_is_its_textbook_formula(structure, noise):
    model = {"structure": structure, "nugget": "estimate", "trend": "linear"}
    gp = gp_of(noise=noise, prior="log_uniform", **model)
    density, (y,), H = (
        CompiledDensity(gp, True),
        gp.Y,
        np.column_stack([np.ones(len(X)), X]),
    )

    def covariance(free):
        *beta, _, nugget, rho, variance = density.scaled(free)
        R = support.correlation(X, X, 1 / np.array(beta), "matern52", structure, rho)
        return variance * R + np.eye(len(X)) * (variance * nugget + (noise or 0) / gp.unit**2)

    free = density.start + 0.2
    Q = support.projected_precision(covariance(free), H)
    V = differences(covariance, free) @ Q @ y
    expected = V @ Q @ V.T / 2
    if noise is None:
        squares, along = y @ Q @ y, V @ Q @ y
        expected = (len(X) - 4) / squares * (expected - np.outer(along, along) / (2 * squares))
    expected += np.diag([(name == "interaction") / 16 for name in density.names])
    assert density.information(free) == pytest.approx(expected, rel=1e-5, abs=1e-8)


LEARNED = {"warp": "estimate", "transform": "estimate"}
TIED = np.clip(Y[:, 0], *np.quantile(Y[:, 0], [0.2, 0.85]))


@pytest.mark.parametrize("structure", ["product", "isotropic", "anova"])
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_every_kernel_and_structure_has_the_right_gradient_in_its_scales(kernel, structure):
    scales = {"transform": "estimate"} if structure == "isotropic" else LEARNED
    gp = gp_of(kernel=kernel, structure=structure, nugget="estimate", **scales)
    assert_gradient_is_right(CompiledDensity(gp, True))


@pytest.mark.parametrize(
    "settings",
    [
        *({"nugget": nugget, **LEARNED} for nugget in NUGGETS),
        *({"trend": trend, **LEARNED} for trend in ("zero", "linear")),
        {"noise": np.linspace(0, 0.01, len(X)), "warp": "estimate"},
        {"y": Y, "shared": True, **LEARNED},
        {"y": TIED, **LEARNED},
        {"y": np.c_[TIED, Y], "shared": True, "transform": "estimate"},
        {"prior": "reference", "transform": "estimate"},
        {"prior": "log_uniform", "active": ["x3", "x1"], "nugget": 0.01, **LEARNED},
        {"ranges": 0.7, **LEARNED},
        {"direction": "estimate"},
        {"direction": "estimate", "structure": "anova", "nugget": "estimate", **LEARNED},
        {"kernel": ["gaussian", "matern32", "rational"], **LEARNED},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_learned_scales_have_the_right_gradient_beside_any_other_setting(settings):
    density = CompiledDensity(gp_of(**settings), True)
    for seed in range(3):
        assert_gradient_is_right(density, seed)
    # Every search starts at no bend, where the formulas are 0 / 0.
    expected = differences(density.value, density.start, 1e-4)
    assert density(density.start)[1] == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
def test_the_posterior_of_the_scales_equals_dense_algebra(trend):
    y, n = Y[:, 1], len(X)
    H = np.c_[np.ones(n), X][:, : {"zero": 0, "constant": 1, "linear": 4}[trend]]

    def expected(free):
        W = np.transpose([support.warp(u, a)[0] for u, a in zip(X.T, free[3:6], strict=True)])
        w, slopes = support.warp((y - y.min()) / np.ptp(y), free[6])
        R = support.correlation(W, W, np.exp(-free[:3]))
        jacobian = (1 - H.shape[1] / n) * np.log(slopes).sum()
        prior = -0.5 * (free[3:6] @ free[3:6] + (free[6] / 2) ** 2)
        return support.log_integrated(R, H, y.min() + np.ptp(y) * w) + jacobian + prior

    a, b = np.array([[0.5, 0.1, -0.4, 1.0, -2.0, 0.3, 2.5], [1.0, 0.7, 0.3, -0.5, 0.1, 3.0, -1.0]])
    value = CompiledDensity(gp_of(y, trend=trend, prior="log_uniform", **LEARNED), True).value
    assert value(a) - value(b) == pytest.approx(expected(a) - expected(b), abs=1e-6)
