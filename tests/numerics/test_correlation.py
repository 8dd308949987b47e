import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgasp import GaSP, kernels
from bgasp._numerics.correlation import correlation_matrix, correlations
from bgasp._numerics.derivatives import contract
from bgasp._process.design import ModelOnDesign
from bgasp._process.input_scale import DesignInputs
from tests.support import KERNELS, correlation, cube, differences

pytestmark = pytest.mark.floors


def compiled_kernel(d, **settings):
    inputs = DesignInputs(cube(6, d), [f"x{j}" for j in range(d)])
    return ModelOnDesign(GaSP(**settings), inputs).kernel


def columns(X):
    return np.ascontiguousarray(np.transpose(X), float)


@pytest.mark.parametrize("structure", ["product", "isotropic", "anova"])
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_correlations_equal_the_textbook_formulas(kernel, structure):
    A, B = cube(70, 3), cube(45, 3, seed=1)
    ranges = np.array([0.7] if structure == "isotropic" else [0.3, 1.0, 4.0])
    rho = 0.4 if structure == "anova" else 1.0
    compiled = compiled_kernel(3, kernel=kernel, structure=structure)
    found = correlation_matrix(compiled, columns(A), columns(B), 1 / ranges, rho)
    assert found == pytest.approx(correlation(A, B, ranges, kernel, structure, rho), rel=1e-12)
    packed = correlations(compiled, columns(A), columns(A), 1 / ranges, rho, True)
    within = correlation(A, A, ranges, kernel, structure, rho)
    assert packed == pytest.approx(within[np.triu_indices(70, 1)], rel=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [
        ["exponential", "gaussian"],
        {"x1": "gaussian", "x0": "exponential"},
        kernels.PowerExponential([1, 2]),
    ],
)
def test_each_input_can_have_its_own_kernel(kernel):
    compiled = compiled_kernel(2, kernel=kernel)
    found = correlation_matrix(compiled, columns([[0, 0]]), columns([[0.3, 0.5]]), np.ones(2), 1.0)
    assert found[0, 0] == pytest.approx(np.exp(-0.3 - 0.25))


@given(st.floats(0, 690))
def test_the_vectorised_exponential_is_right_to_rounding(t):
    compiled = compiled_kernel(1, kernel="exponential")
    found = correlation_matrix(compiled, columns([[0]]), columns([[t]]), np.ones(1), 1.0)[0, 0]
    assert found == pytest.approx(float(mpmath.exp(-t)), rel=5e-16, abs=0)


@given(st.floats(0.05, 300), st.floats(1e-6, 8))
def test_any_matern_equals_high_precision_bessel_functions(nu, h):
    compiled = compiled_kernel(1, kernel=kernels.Matern(nu))
    found = correlation_matrix(compiled, columns([[0]]), columns([[h]]), np.ones(1), 1.0)[0, 0]
    with mpmath.workdps(80):
        t = mpmath.sqrt(2 * nu) * h
        exact = 2 * (t / 2) ** nu * mpmath.besselk(nu, t) / mpmath.gamma(nu)
    assert found == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_huge_distances_give_no_correlation_and_no_nan(kernel):
    A = columns(cube(4, 60))
    R = correlation_matrix(compiled_kernel(60, kernel=kernel), A, A, np.full(60, 1e9), 1.0)
    assert pytest.approx(np.eye(4)) == R


@given(
    st.lists(st.sampled_from(["matern52"] * 6 + ["matern72", "gaussian"]), min_size=4, max_size=11)
)
def test_inputs_that_are_worked_four_at_a_time_give_the_same_product(names):
    d = len(names)
    A, ranges = cube(50, d), np.linspace(0.5, 3, d)
    each = [correlation(A[:, [j]], A[:, [j]], ranges[j], name) for j, name in enumerate(names)]
    arguments = compiled_kernel(d, kernel=names), columns(A), columns(A), 1 / ranges, 1.0
    expected = np.prod(each, axis=0)
    assert correlation_matrix(*arguments) == pytest.approx(expected, rel=1e-11)
    assert correlations(*arguments, True) == pytest.approx(expected[np.triu_indices(50, 1)], 1e-11)


@given(
    st.lists(st.sampled_from(["matern52"] * 9 + ["matern72", "gaussian"]), min_size=4, max_size=11)
    | st.sampled_from([["exponential"] * 5, ["matern32"] * 4, ["matern72"] * 8])
)
def test_inputs_that_are_worked_four_at_a_time_give_the_right_derivatives(names):
    d = len(names)
    A, kernel, log_beta = (
        columns(cube(50, d)),
        compiled_kernel(d, kernel=names),
        np.linspace(-1, 1, d),
    )
    weights = np.random.default_rng(d).random(50 * 49 // 2)

    def total(at):
        return weights @ np.log(correlations(kernel, A, A, np.exp(at), 1.0, True))

    found = contract(kernel, A, np.exp(log_beta), 1.0, A[:0], weights)[0]
    assert found == pytest.approx(differences(total, log_beta), rel=1e-6)
