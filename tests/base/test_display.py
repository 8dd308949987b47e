import pickle

import numpy as np
import pandas as pd
import pytest

import bgasp
from bgasp import GaSP, sensitivity, studies
from bgasp._process.conditioned import DenseConditioned
from tests.plots.test_plots import Page
from tests.support import cube, ignore_concerns, mode, quiet_fit

NAMES, OUTPUT = ["<script>a</script>", "<img src=x>&amp;"], '"><i>$y$'
X = pd.DataFrame(cube(16, 2), [f"<u>{i}" for i in range(16)], NAMES)
y = np.sin(4 * X.iloc[:, 0] + X.iloc[:, 1]).rename(OUTPUT)
pytestmark = [ignore_concerns, pytest.mark.floors]


def words(result):
    """Return the text of a result's HTML, which must have none of the user's tags."""
    page = Page("<body>" + result._repr_html_())
    assert not {"script", "img", "i", "u"} & set(page.tags)
    assert "table" in page.tags
    return " ".join(page.words)


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, GaSP(trend="linear")])
def test_a_notebook_shows_what_a_prompt_does_and_names_stay_text(model):
    emulator = quiet_fit(X, pd.concat([y, (y**2).rename("<i>")], axis=1), model)
    summary = pickle.loads(pickle.dumps(emulator.summary()))
    for result in (emulator, summary, emulator.loo(), sensitivity.propagate(emulator, seed=0)):
        assert OUTPUT in words(result)
        assert sorted(words(result).split()) == sorted(repr(result).split())
    assert "mathjax_ignore" in emulator._repr_html_()


def test_a_prediction_shows_its_first_points_and_works_out_no_others(monkeypatch):
    emulator, correlate, counts = mode(X, y), DenseConditioned.correlate, []
    monkeypatch.setattr(
        DenseConditioned, "correlate", lambda s, A: counts.append(A.shape[1]) or correlate(s, A)
    )
    shown = words(emulator.predict(pd.concat([X / 2] * 100)))
    assert max(counts) == 10
    assert "1,600 points" in shown
    assert f"<u>3 {emulator.predict(X / 2).mean[3]:.4g}" in shown
    assert "0 points" in words(emulator.predict(X[:0]))


def test_the_studies_results_keep_names_as_text():
    moved = studies.prior_sensitivity(X, y, {"<i>": "flat", "b": "log_uniform"}, method="map")
    assert all(each in words(moved) for each in [*NAMES, "<i>", moved.conclusion])
    truth = studies.FromProcess(GaSP(ranges=0.5), 8, 1)
    found = studies.coverage({"<i>": (GaSP(), "mle")}, truth, 2, workers=1)
    assert "<i>" in words(studies.summary(found))
    assert "i" not in Page(found._repr_html_()).tags


@pytest.mark.slow
def test_a_calibration_keeps_names_as_text():
    result = bgasp.calibrate(
        mode(X, y), [0.5], {NAMES[0]: (0.1, 0.3)}, at={NAMES[1]: [0.2]}, noise_sd=0.1, chains=2
    )
    assert f"Calibration of {NAMES[0]}" in words(result)
