import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bgasp._data.run_checks import check_runs
from bgasp._numerics.warps import warp
from bgasp._process.transforms import output_scale

BENDS = st.floats(-12, 12) | st.sampled_from([0.0, 1e-300, -1e-9, 2e-8, -1e-6, 1e-4])
pytestmark = pytest.mark.floors


def exact(u, a):
    if a < 0:
        return 1 - exact(1 - u, -a)
    if a == 0:
        return u
    inside, growth = min(max(u, 0), 1), mpmath.expm1(a)
    return (mpmath.log1p(growth * inside) + growth * (u - inside) / (1 + growth * inside)) / a


@given(st.floats(-0.5, 1.5), BENDS)
@example(0.3, 0.0)
@example(-0.4, 1e-9)
@example(1.4, -3e-8)
@example(1.2, -25.0)
@example(1e-9, 25.0)
def test_the_warp_and_its_derivatives_are_those_of_the_formula(u, a):
    with mpmath.workdps(120):
        x, b, h = mpmath.mpf(u), mpmath.mpf(a), mpmath.mpf(10) ** -30

        def slope(b):
            return (exact(x + h, b) - exact(x - h, b)) / (2 * h)

        by_a = (exact(x, b + h) - exact(x, b - h)) / (2 * h)
        of_slope = mpmath.log(slope(b + h) / slope(b - h)) / (2 * h)
        expected = [float(each) for each in (exact(x, b), slope(b), by_a, of_slope)]
    found = warp(np.array([[u]]), np.array([a]), 1.0).ravel()
    assert found[:2] == pytest.approx(expected[:2], rel=1e-8, abs=1e-8)
    assert found[2:] == pytest.approx(expected[2:], rel=1e-7, abs=1e-7)


def test_the_family_holds_the_logarithm():
    x = np.geomspace(0.002, 7, 9)
    found = warp((x[None] - x[0]) / np.ptp(x), np.log([x[-1] / x[0]]), 1.0)[0, 0]
    assert found == pytest.approx(np.linspace(0, 1, 9), abs=1e-13)


@given(BENDS, st.sampled_from([1.0, 1.5, np.inf]), st.sampled_from([1e-6, 1.0, 1e9]))
def test_a_learned_output_scale_is_increasing_and_is_undone(a, headroom, unit):
    runs = check_runs(np.arange(4.0), unit * np.array([-2.0, 0.5, 1.0, 3.0]))
    scale, y = output_scale("estimate", runs, a, headroom), unit * np.linspace(-9, 9, 37)[:, None]
    z = scale.forward(y)
    assert (np.diff(z[:, 0]) > 0).all()
    assert scale.back(z) == pytest.approx(y, abs=1e-9 * unit)
    assert scale.forward(runs.Y[[0, 3]]) == pytest.approx(runs.Y[[0, 3]])
