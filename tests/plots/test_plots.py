import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from bgasp import GaSP, plots, studies
from tests.cli.test_cli import run, table
from tests.support import cube, ignore_concerns, mode, power_law, quiet_fit

NAMES = ["$x^$", "<script>", "_a/b"]
X, NEW = (pd.DataFrame(cube(n, 3, n), columns=NAMES) for n in (20, 30))
y, TRUTH = (np.sin(3 * each["$x^$"] + each["<script>"]).rename("$<b>y^$") for each in (X, NEW))
pytestmark = ignore_concerns


def texts(figure):
    """Draw the figure, which fails on bad mathematics, and return what it says."""
    figure.savefig(io.BytesIO(), dpi=30)
    plt.close(figure)
    return " ".join(each.get_text().replace(r"\$", "$") for each in figure.findobj(Text))


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 3])
def test_fits_and_designs_are_drawn_with_the_users_names(d):
    emulator = mode(X.iloc[:, :d], y, nugget="estimate")
    for figure in (plots.fit(emulator), plots.inert_inputs(emulator), plots.design(X.iloc[:, :d])):
        assert all(name in texts(figure) for name in NAMES[:d])


def test_a_slice_is_the_prediction_through_its_point():
    emulator = mode(X, y)
    figure = plots.fit(emulator, "<script>", at=X.iloc[0])
    grid, mean = figure.axes[0].lines[0].get_data()
    assert mean == pytest.approx(
        emulator.predict(X.iloc[[0] * len(grid)].assign(**{"<script>": grid})).mean
    )
    assert "95% interval" in texts(figure)


def test_validations_are_drawn():
    emulator = mode(X, y)
    for result, panels in ((emulator.loo(), 3), (emulator.validate(NEW, TRUTH), 4)):
        inside = round(result.coverage * len(result.standardised_errors))
        assert f"{inside} inside the 95% interval" in texts(plots.predicted(result))
        assert len((figure := plots.errors(result)).axes) == panels
        assert "Predicted $<b>y^$" in texts(figure)
    with pytest.raises(ValueError, match=r"pass emulator\['y1'\]"):
        plots.fit(mode(X, np.c_[y, -y]))


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["jointly_robust", "reference"])
def test_posteriors_are_drawn_beside_their_prior(prior):
    ways = {"$Laplace^$": "laplace", "NUTS": "nuts"}
    fits = {k: quiet_fit(X, y, GaSP(prior=prior), method=v, draws=60) for k, v in ways.items()}
    words = texts(plots.posteriors(fits))
    assert all(each in words for each in [*ways, "prior", *NAMES])


def test_studies_are_drawn():
    truth = studies.FromProcess(GaSP(ranges=0.5), 12, 2)
    result = studies.coverage({"$a^$": (GaSP(), "mle")}, truth, 5, workers=1)
    figure = plots.coverage(result)
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(result["exact_coverage"][0].values)
    assert "$a^$" in texts(figure)
    assert "wald_joint" in texts(plots.coverage(result, "region_coverage"))
    moved = studies.prior_sensitivity(X, y, method="laplace", draws=100)
    assert all(each in texts(plots.prior_sensitivity(moved)) for each in [*NAMES, "reference"])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.words = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += [data] * bool(data.strip() and "body" in self.tags)


def test_the_commands_validate_report_and_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    emulator = mode(X, pd.concat([y, (0 * y).rename("=flat")], axis=1))
    emulator.save("e.nc")
    NEW.assign(**{y.name: TRUTH, "=flat": 0}).to_csv("new.csv", index=False)
    expected = emulator.validate(NEW, np.c_[TRUTH, 0 * TRUTH])
    assert run("validate", "e.nc").stdout == repr(emulator.loo()) + "\n"
    scores = table(run("validate", "e.nc", "new.csv", "--csv"))
    assert scores["output"].tolist() == [y.name, "'=flat"]
    assert scores["rmse"].to_numpy() == pytest.approx(expected.rmse)

    assert run("report", "e.nc", "new.csv", "--save", "r.html").exit_code == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert page.words[:2] == [f"Emulator of {y.name} and =flat", expected.verdict]
    assert "script" not in page.tags
    assert page.sources
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert "is not a bgasp report" in run("report", "e.nc", "--save", "new.csv").stderr

    flags = [
        "--candidate",
        "method=map,kernel=gaussian",
        "--replicates",
        "4",
        "--workers",
        "1",
        "--save",
        "s.nc",
    ]
    found = table(run("coverage", "new.csv", "-o", y.name, *flags))
    ways, truth = {"a": (GaSP(kernel="gaussian"), "map")}, studies.FromTable(NEW, TRUTH)
    assert found["rmse"][0] == pytest.approx(
        float(studies.coverage(ways, truth, 4, workers=1)["rmse"][0])
    )
    assert (
        "no setting colour"
        in run("coverage", "new.csv", "-o", "y", "--candidate", "colour=red").stderr
    )


def test_a_logged_input_has_a_log_axis_and_is_held_at_its_geometric_centre():
    inputs, outputs = power_law(20)
    emulator = quiet_fit(inputs, outputs, GaSP(warp="estimate"), draws=20, log="k")
    slices, maps = plots.fit(emulator), plots.fit(emulator, ["T", "k"])
    assert [ax.get_xscale() for ax in slices.axes] == ["log", "linear", "linear"]
    assert (maps.axes[0].get_xscale(), maps.axes[0].get_yscale()) == ("linear", "log")
    low, high = inputs.min(), inputs.max()
    assert slices.axes[0].lines[0].get_xdata() == pytest.approx(np.geomspace(low.k, high.k, 80))
    grid, mean = slices.axes[2].lines[0].get_data()
    held = {"k": np.sqrt(low.k * high.k), "idle": (low.idle + high.idle) / 2, "T": grid}
    assert mean == pytest.approx(emulator.predict(pd.DataFrame(held)).mean)
    assert "idle" in texts(slices) + texts(maps)
    assert "range of k" in texts(plots.posteriors(emulator))
