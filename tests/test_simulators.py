import pickle

import numpy as np
import pytest
from scipy import integrate

from bgasp import simulators
from tests.support import PAPERS, cube

NAMES = [name for name in simulators.__all__ if name != "Simulator"]
MUCM = {
    "borehole": simulators.borehole,
    "model_4_6": simulators.curved8,
    "bar_spring": simulators.bar_and_spring,
    "neddermeyer": simulators.neddermeyer,
}


def on_cube(simulator, points):
    return simulator(simulator.from_unit(points))


@pytest.mark.parametrize("name", MUCM)
def test_the_reports_models_have_their_golden_values(name):
    golden, d = PAPERS["mucm"]["models"][name], len(MUCM[name].bounds)
    expected = [golden["at_zeros"], golden["at_centre"], golden["at_ones"]]
    assert on_cube(MUCM[name], np.outer([0, 0.5, 1], np.ones(d))) == pytest.approx(expected, 1e-9)
    values = on_cube(MUCM[name], cube(500, d))
    assert golden["min"] <= values.min() < values.max() <= golden["max"]


@pytest.mark.parametrize(
    ("simulator", "points"),
    [
        (simulators.goldstein_price, PAPERS["ranjan"]["goldprice"]["points"]),
        (simulators.perm, PAPERS["ranjan"]["perm"]["points"]),
    ],
)
def test_ranjans_functions_have_their_golden_values(simulator, points):
    values = simulator([point["x"] for point in points])
    assert values == pytest.approx([point["y"] for point in points], rel=1e-12, abs=1e-12)


def test_neddermeyers_cylinder_closes_at_one_corner():
    points = PAPERS["mucm"]["models"]["neddermeyer"]["points"]
    values = on_cube(simulators.neddermeyer, [point["x"] for point in points])
    assert values == pytest.approx([point["y"] for point in points], rel=1e-9)


def test_the_bar_jumps_between_real_roots():
    jump = dict(PAPERS["mucm"]["models"]["bar_spring"]["jump"])
    expected = [jump.pop("w_above"), jump.pop("w_below")]
    values = [
        simulators.bar_and_spring(jump | {"S": jump["S"] + step})[0] for step in (1e-9, -1e-9)
    ]
    assert values == pytest.approx(expected, rel=1e-3)


def test_the_standard_functions_have_their_known_properties():
    minima = [[-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]]
    assert simulators.branin(minima) == pytest.approx([0.397887] * 3, abs=1e-6)
    assert on_cube(simulators.ishigami, cube(20_000, 3)).var() == pytest.approx(13.845, rel=0.03)
    assert on_cube(simulators.friedman, cube(20_000, 5)).mean() == pytest.approx(14.413, rel=0.002)
    assert integrate.quad(lambda x: simulators.higdon(x)[0], 0, 10)[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_simulator_is_vectorised_named_and_picklable(name):
    simulator = pickle.loads(pickle.dumps(getattr(simulators, name)))
    X = simulator.from_unit(cube(6, len(simulator.bounds)))
    one_by_one = [simulator(row)[0] for row in X.to_dict("records")]
    assert simulator(X.iloc[:, ::-1]) == pytest.approx(one_by_one, rel=1e-12)
    assert np.isfinite(one_by_one).all()
