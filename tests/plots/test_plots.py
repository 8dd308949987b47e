import io
import itertools
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from bgasp import GaSP, designs, plots, sensitivity, studies
from tests.cli.test_cli import run, table
from tests.support import cube, ignore_concerns, mode, power_law, quiet_fit

NAMES = ["$x^$", "<script>", "_a/b"]
X, NEW = (pd.DataFrame(cube(n, 3, n), columns=NAMES) for n in (20, 30))
y, TRUTH = (np.sin(3 * each["$x^$"] + each["<script>"]).rename("$<b>y^$") for each in (X, NEW))
pytestmark = [ignore_concerns, pytest.mark.floors]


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


@pytest.mark.slow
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


@pytest.mark.slow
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
    assert page.words[0].startswith(f"Emulator of {y.name} and =flat")
    assert page.words.index(expected.verdict) < page.words.index("Accuracy")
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


def overprinted(figure):
    """Return the pairs of labels along any x axis that touch."""
    figure.canvas.draw()
    pairs = []
    for ax in figure.axes:
        low, high = sorted(ax.get_xlim())
        ticks = [*ax.xaxis.get_major_ticks(), *ax.xaxis.get_minor_ticks()]
        labels = [t.label1 for t in ticks if low <= t.get_loc() <= high and t.label1.get_text()]
        assert len(labels) >= 2 or not ax.get_xlabel()
        labels += [each for each in (ax.xaxis.label, ax.xaxis.offsetText) if each.get_text()]
        boxes = [(t.get_text(), t.get_window_extent()) for t in labels if t.get_visible()]
        pairs += [(a, b) for (a, A), (b, B) in itertools.combinations(boxes, 2) if A.overlaps(B)]
    return pairs


AWKWARD = {
    "five or six digits": (63070, 115600),
    "a tiny quantity with a long name, in metres": (1e-14, 9e-12),
    "far from zero": (1e6, 1e6 + 1),
    "negative": (-0.000913, -0.000107),
    "narrow": (130.0, 790.0),
    "wide": (1e-3, 1e7),
}


@pytest.mark.slow
@pytest.mark.parametrize("inches", [None, (5, 4)])
def test_tick_labels_do_not_touch(inches):
    inputs = designs.sobol(32, AWKWARD, 0)
    outputs = np.log(inputs["narrow"]) + inputs["far from zero"]
    emulator = quiet_fit(inputs, outputs, GaSP(), method="map", log=["narrow", "wide"])
    effects = sensitivity.main_effects(emulator, seed=0)
    for plot, subject in ((plots.fit, emulator), (plots.main_effects, effects)):
        given = inches and plt.figure(figsize=inches)
        assert overprinted(plot(subject, figure=given)) == []


def test_a_band_too_thin_to_see_is_also_drawn_wider():
    x = np.linspace(0, 1, 30)
    assert "times as wide" not in texts(plots.fit(mode(x[::6], np.sin(6 * x[::6]))))
    figure = plots.fit(mode(x, np.sin(6 * x)))
    mean, (true, wide) = figure.axes[0].lines[0], figure.axes[0].collections
    factor = float(wide.get_label().split()[3].replace(",", ""))
    heights = [v[:, 1] - np.interp(v[:, 0], *mean.get_data()) for v in
               (each.get_paths()[0].vertices for each in (true, wide))]  # fmt: skip
    assert heights[1] == pytest.approx(factor * heights[0], abs=1e-9)
    assert np.ptp(heights[1]) > 0.03


def test_plots_draw_where_they_are_told_and_nowhere_else():
    emulator = mode(X, y)
    calls = {
        plots.fit: (emulator, 3),
        plots.inert_inputs: (emulator, 1),
        plots.design: (X, 3),
        plots.predicted: (emulator.loo(), 1),
        plots.errors: (emulator.loo(), 3),
        plots.sobol: (sensitivity.sobol(emulator, seed=0), 1),
    }
    for plot, (subject, count) in calls.items():
        figure, axes = plt.subplots(1, count + 1)
        halves = plt.figure().subfigures(1, 2)
        assert plot(subject, ax=axes[0] if count == 1 else axes[:count]) is figure
        assert [ax.has_data() for ax in figure.axes] == [True] * count + [False]
        assert not figure.legends
        assert plot(subject, figure=halves[1]) is halves[1].figure
        assert [len(each.axes) for each in halves] == [0, count]
        assert len(plt.get_fignums()) == 2
        plt.close("all")
    figure, ax = plt.subplots()
    with pytest.raises(ValueError, match="has 3 panels, and ax has 1"):
        plots.fit(emulator, ax=ax)
    with pytest.raises(ValueError, match="figure already has axes"):
        plots.fit(emulator, figure=figure)
    with pytest.raises(TypeError, match="pass a figure as figure="):
        plots.fit(emulator, ax=figure)


@pytest.mark.slow
def test_each_prior_is_drawn_and_so_is_the_nugget():
    priors = ["jointly_robust", "log_uniform"]
    moved = studies.prior_sensitivity(X, y, priors, GaSP(nugget="estimate"), method="laplace")
    with warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)
        figure = plots.posteriors(moved.emulators)
    assert figure.axes[-1].get_xlabel() == "log₁₀ nugget"
    assert all(f"prior of {each}" in texts(figure) for each in priors)
    # The log-uniform nugget spans 14 decades.
    assert np.median(figure.axes[-1].lines[-1].get_ydata()) == pytest.approx(1 / 14, rel=0.15)

    figure = plots.prior_sensitivity(moved)
    assert overprinted(figure) == []
    assert all(len(ax.collections) == len(priors) for ax in figure.axes)
    (bar,) = figure.axes[-1].collections[1].get_segments()
    assert np.ptp(bar[:, 0]) == pytest.approx(4 * moved.comparison["dse"]["log_uniform"])
