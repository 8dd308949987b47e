import runpy
import sys

import numpy as np
import pymc as pm
import pytest
from pymc.model.fgraph import clone_model

from tests.support import ROOT

SCRIPTS = sorted((ROOT / "models").glob("*.py"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::bgasp.EmulatorWarning")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.study
def test_a_model_script_samples_and_prints_its_summary(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script.name, "100"])
    names = runpy.run_path(str(script), run_name="__main__")
    posterior = names["idata"].posterior
    assert "r_hat" in capsys.readouterr().out
    for variable in names["model"].free_RVs:
        spread = posterior[variable.name].std("draw").to_numpy()
        assert (np.isfinite(spread) & (spread > 0)).all()
    if "from_pymc" in script.read_text():
        table = names["prediction"]
        assert (abs(table["mean"] - table["truth"]) < 3.5 * table["sd"]).all()
        assert (table["sd"] < 0.15 * table["truth"]).all()
    assert script.name in (ROOT / "models" / "README.md").read_text()


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bgasp.EmulatorWarning")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_scripts_model_can_be_cloned_fixed_and_observed(script):
    names = runpy.run_path(str(script))
    model = names.get("model") or names["calibration"](np.linspace(1.3, 0.4, 8))
    point, variable, data = model.initial_point(), model.free_RVs[0], model.observed_RVs[0]

    def likelihood(each):
        logp = each.compile_fn(each.observedlogp, inputs=each.value_vars, on_unused_input="ignore")
        return float(logp({value.name: point[value.name] for value in each.value_vars}))

    (value,) = model.replace_rvs_by_values([variable])
    start = model.compile_fn(value, inputs=model.value_vars, on_unused_input="ignore")(point)
    expected = likelihood(model)
    assert likelihood(pm.do(clone_model(model), {variable.name: start})) == pytest.approx(expected)
    other = pm.observe(model, {data.name: 2 * model.rvs_to_values[data].eval()})
    assert likelihood(other) != pytest.approx(expected)
