import numpy as np
import pytest

import bgasp
from tests.fidelity.test_levels import MESH, both

X, y = both()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"fidelity": "mesh"}, "one column's two or more levels"),
        ({"fidelity": {"mesh": ["fine"]}}, "two or more levels"),
        ({"fidelity": {"mesh": {"coarse", "fine"}}}, "from the coarsest up"),
        ({"fidelity": {"mesh": ["fine", "fine"]}}, "two or more levels"),
        ({"fidelity": MESH | {"a": [0, 1]}}, "one column's"),
        ({"fidelity": {"grid": ["coarse", "fine"]}}, "no column 'grid'"),
        ({"fidelity": {"mesh": ["rough", "fine"]}}, "'coarse' for mesh"),
        ({"fidelity": {"mesh": ["coarse", "medium", "fine"]}}, "no run has 'medium'"),
        ({"model": bgasp.GaSP()}, "only the automatic emulator"),
        ({"gradients": np.zeros((len(X), 3))}, "takes no gradients"),
        ({"periodic": {"mesh": 2}}, "no period"),
        ({"X": X[:32], "y": y[:32]}, "2 distinct runs at mesh = fine"),
        ({"X": X.assign(mesh=X["mesh"].where(X.index != 4))}, "lacks the mesh of row 4"),
        ({"X": X["mesh"]}, "a column for mesh beside the inputs"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        bgasp.fit(**{"X": X, "y": y, "fidelity": MESH} | arguments)


def test_too_many_fine_runs_are_refused_before_any_fit():
    many = np.c_[np.linspace(0, 1, 2200), np.arange(2200) % 2]
    with pytest.raises(ValueError, match="1,100 runs at x2 = 1 are past the limit of 1,000"):
        bgasp.fit(many, many[:, 0], fidelity={1: [0, 1]})
