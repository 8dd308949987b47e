import re
import runpy
import sys

import pandas as pd
import pytest

from tests.support import ROOT

FOLDER = ROOT / "case_studies"
NAMES = sorted(path.parent.name for path in FOLDER.glob("*/run.py"))
LONG = ("drug_kinetics", "full_bayes")
pytestmark = pytest.mark.filterwarnings("ignore::bgasp.EmulatorWarning")


@pytest.fixture
def run(monkeypatch, tmp_path):
    def call(name, *flags):
        monkeypatch.setattr(sys, "path", list(sys.path))
        monkeypatch.setattr(sys, "argv", ["run.py", "--quick", "--out", str(tmp_path), *flags])
        runpy.run_path(str(FOLDER / name / "run.py"), run_name="__main__")
        return {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.study] * (n in LONG)) for n in NAMES]
)
def test_a_quick_run_writes_what_the_readme_shows(name, run, tmp_path):
    tables, readme = run(name), (FOLDER / name / "README.md").read_text("utf-8")
    shown = re.findall(r"<!-- (\w+) -->\n\| (.*) \|", readme)
    assert shown
    for table, header in shown:
        assert " | ".join(tables[table].columns) == header
    assert not any(re.search(r"\bnan\b", table.to_csv()) for table in tables.values())
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"\w+\.png", readme))
    assert f"({name}/README.md)" in (FOLDER / "README.md").read_text("utf-8")


@pytest.mark.parametrize("path", sorted(FOLDER.rglob("*.py")), ids=lambda path: path.parent.name)
def test_a_study_uses_no_private_name(path):
    assert re.findall(r"\._[a-z]\w*|import _\w+", path.read_text("utf-8")) == []


@pytest.mark.slow
def test_the_papers_protocols_take_any_table_of_runs(run):
    flags = ["--runs", str(ROOT / "docs/data/borehole_runs.csv"), "--output", "flow", "--fit", "30"]
    subset = run("stable_interpolation", *flags)["subset"].set_index(["nugget", "M"])
    assert subset.loc[("δ_lb", 1), "interpolation"] < subset.loc[("δ ≥ 1e-5", 1), "interpolation"]
    plug_in, fbi = run("prediction_coverage", *flags)["splits"]["length"]
    assert plug_in < fbi
