import re

import numpy as np
import pandas as pd
import pytest

import bgasp
from bgasp import GaSP, simulators
from bgasp._fitting import refit
from bgasp.goals import Minimise
from tests.cli.test_cli import run
from tests.plots.test_plots import Page
from tests.support import cube, ignore_concerns, mode, quiet_fit, runs_of

pytestmark = ignore_concerns
X = pd.DataFrame(cube(24, 3), columns=["strong", "weak", "idle"])
y = (3 * X["strong"] + X["weak"] + 0.1 * np.sin(5 * X["strong"])).rename("load")


def test_it_leads_with_the_error_and_names_the_inputs_that_matter():
    emulator = mode(X, y)
    lines, check = repr(emulator).splitlines(), emulator.loo(refit=False)
    assert lines[0] == "Emulator of load from 24 runs of 3 inputs"
    assert f"typically {check.rmse:.3g}" in lines[1]
    words = " ".join(repr(emulator).split())
    assert check.verdict in words
    shares = re.search(r"strong (\d+)% and weak (\d+)% of the variance; idle hardly matters", words)
    exact = bgasp.sensitivity.sobol(emulator, seed=0)["total"][:2]
    assert np.array(shares.groups(), float) == pytest.approx(100 * exact, abs=2)
    assert "range" not in words


def test_printing_fits_nothing_and_says_when_that_flatters(monkeypatch):
    few = runs_of(simulators.borehole, 12)
    emulator = mode(few[0], np.sin(few[1]) + few[1] / 20)
    assert "with a new fit" in repr(emulator.loo())
    monkeypatch.setattr(refit, "fit_runs", None)
    assert "may flatter" in repr(emulator)


@pytest.mark.parametrize("count", [2, 8, 9, pytest.param(300, marks=pytest.mark.slow)])
def test_any_number_of_outputs_and_warnings_fit_in_thirty_lines(count):
    Y = pd.DataFrame({f"output {j}": np.sin((1 + j % 9) * y) for j in range(count)})
    Y.iloc[:2, 0] = -9999
    emulator = quiet_fit(X.assign(tied=2 * X["weak"]), Y, GaSP(shared=count > 9), method="map")
    assert len((text := repr(emulator)).splitlines()) <= 30
    assert "code for a failed run" in " ".join(text.split())
    assert "cannot show how much each matters" in text
    assert ("median, output" in text) == ("worst, output" in text) == (count > 8)
    if count <= 8:
        assert f" {emulator.loo(refit=False).rmse[1]:.3g} " in text.split("output 1  ")[1]


@pytest.mark.slow
def test_the_worst_of_very_many_outputs_is_found():
    Y = np.outer(y, np.linspace(1, 2, 250))
    Y[:, 101] = np.random.default_rng(0).normal(size=len(y))
    assert "worst, y102" in repr(quiet_fit(X, Y, GaSP(shared=True, max_range=9.0), method="map"))


@pytest.mark.slow
def test_a_report_shows_a_campaigns_answer(tmp_path):
    inputs, path = {"<i>size": (0, 3)}, tmp_path / "page.html"
    options = {"model": GaSP(), "method": "map"}
    result = bgasp.campaign(lambda X: (X - 1.3).iloc[:, 0] ** 2, inputs, Minimise(), 8, **options)
    bgasp.report(result, path)
    page = Page(path.read_text(encoding="utf-8"))
    words = " ".join(page.words)
    assert words.index("typically") < words.index(f"{result.answer.value:.6g}")
    assert "i" not in page.tags
    with pytest.raises(TypeError, match="fit, calibrate or campaign"):
        bgasp.report(result.answer, path)
    with pytest.raises(ValueError, match="must be a check of"):
        bgasp.report(result, path, validation=mode(X, y).loo())


@pytest.mark.slow
@pytest.mark.study
def test_the_commands_write_their_answers_into_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mode(X, y).save("e.nc")
    pd.DataFrame({"weak": [0.5], "idle": [0.5], "load": [2.0]}).to_csv("seen.csv", index=False)
    run(
        "calibrate", "e.nc", "seen.csv", "--noise-sd", "0.1", "--draws", "100", "--report", "a.html"
    )
    run("suggest", "e.nc", "--criterion", "improvement", "--answer", "--report", "b.html")
    assert "<h2>Calibration of strong" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "settled</h2>" in (tmp_path / "b.html").read_text(encoding="utf-8")
    assert "goes with --answer" in run("suggest", "e.nc", "--report", "b.html").stderr
