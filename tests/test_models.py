import runpy
import sys

import numpy as np
import pytest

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
