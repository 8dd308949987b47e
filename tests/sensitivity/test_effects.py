import numpy as np
import pytest

import bgasp
from bgasp import designs, plots, sensitivity, simulators
from tests.api.test_uses import X, Y
from tests.plots.test_plots import texts
from tests.support import cube, ignore_concerns, mode

pytestmark = ignore_concerns


@pytest.mark.slow
def test_sobol_indices_of_the_ishigami_function():
    bounds = dict(simulators.ishigami.bounds)
    design = designs.maximin(200, bounds, 0, effort=0.05)
    emulator = bgasp.fit(design, simulators.ishigami(design))
    found = sensitivity.sobol(emulator, bounds, seed=0)
    assert found["first"].to_numpy() == pytest.approx([0.3139, 0.4424, 0], abs=0.02)
    assert found["total"].to_numpy() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.02)
    effects = sensitivity.main_effects(emulator, bounds, seed=0)
    second = effects.loc["x2"]
    assert second["effect"].to_numpy() == pytest.approx(
        7 * np.sin(second["value"].to_numpy()) ** 2 - 3.5, abs=0.15
    )
    assert "with its interactions" in texts(plots.sobol(found))
    assert "Main effect" in texts(plots.main_effects(effects))


def test_sobol_intervals_are_those_of_exact_sample_paths():
    points, grid = cube(8, 2), (np.arange(24) + 0.5) / 24
    emulator = mode(points, np.sin(4 * points[:, 0]) + points[:, 1], ranges=0.6, nugget=0.01)
    everywhere = np.array(np.meshgrid(grid, grid, indexing="ij")).reshape(2, -1).T
    paths = emulator.simulate(everywhere, 2000, latent=True).reshape(-1, 24, 24)
    expected = np.quantile(paths.mean(axis=2).var(axis=1) / paths.var(axis=(1, 2)), [0.1, 0.5, 0.9])
    found = sensitivity.sobol(emulator, [(0, 1)] * 2, seed=0, level=0.8).loc["x1"]
    assert found[["first_low", "first", "first_high"]].to_numpy() == pytest.approx(
        expected, abs=0.04
    )
    assert np.ptp(expected) > 0.2


def test_constant_inputs_and_outputs_have_no_sensitivity():
    found = sensitivity.sobol(mode(X, Y[["a", "flat"]]), seed=0)
    assert not found.loc["flat"].to_numpy().any()
    assert found.loc["a", "total"].astype(bool).tolist() == [True, True, False]
