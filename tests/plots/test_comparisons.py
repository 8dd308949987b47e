import numpy as np
import pytest
from matplotlib import pyplot as plt

from bgasp import GaSP, plots, simulators, studies
from tests.plots.test_plots import texts

pytestmark = pytest.mark.floors
NAMES = [f"$a^$ {i}" for i in range(7)]


@pytest.fixture(scope="module")
def result():
    ways = {name: (GaSP(nugget=1e-3 * i), "mle") for i, name in enumerate(NAMES)}
    truths = {
        "_known $": studies.FromProcess(GaSP(ranges=0.5), 12, 2),
        "currin": studies.FromSimulator(simulators.currin, 12, points=20),
    }
    return studies.coverage(ways, truths, 5, workers=1).sel(replicate=[0, 2, 3])


def dots(ax):
    return ax.containers[0].lines[0].get_xdata().astype(float)


@pytest.mark.slow
def test_few_candidates_get_curves_and_many_get_rows(result):
    few, many = plots.coverage(result.sel(candidate=NAMES[:2])), plots.coverage(result)
    expected = result["replicate_coverage"].sel(scenario="currin").mean("replicate")
    assert few.axes[1].lines[2].get_ydata() == pytest.approx(expected[1].values)
    assert dots(many.axes[1]) == pytest.approx(expected.sel(level=0.95).values)
    assert all(word in texts(figure) for figure in (few, many) for word in ("_known $", NAMES[1]))
    assert "farthest" in texts(plots.coverage(result, "distance_coverage", level=0.975))
    figure = plots.coverage(result, "parameter_coverage")
    assert len(figure.axes) == 3
    plt.close(figure)


def test_differences_are_those_of_the_summary(result):
    table = studies.summary(result, 0.9, versus=NAMES[2]).loc["currin"]
    figure = plots.differences(result, "length", versus=NAMES[2], level=0.9)
    assert dots(figure.axes[1]) == pytest.approx(table["length_difference"].to_numpy())
    assert f"length from {NAMES[2]}" in texts(figure)
    errors = np.log10(result["replicate_rmse"][0]).mean("replicate")
    figure = plots.differences(result, "rmse", ratio=True)
    assert dots(figure.axes[0]) == pytest.approx((errors - errors[0]).values)
    assert "Ratio of RMSE" in texts(figure)
    figure = plots.coverage_against_length(result, level=0.9)
    marker = figure.axes[1].get_legend_handles_labels()[0][3]
    assert marker.get_xydata()[0] == pytest.approx(table.iloc[3][["length", "coverage"]].tolist())
    assert NAMES[6] in texts(figure)


def test_a_zip_plot_stacks_the_intervals_that_miss_on_top(result):
    figure = plots.zip_plot(result, "variance", level=0.5)
    assert len(figure.axes) == len(NAMES)
    for ax in figure.axes:
        covers = [low < 0 < high for (low, _), (high, _) in ax.collections[0].get_segments()]
        assert (len(covers), covers) == (3, sorted(covers, reverse=True))
    assert "log of the variance" in texts(figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: plots.zip_plot(r.sel(scenario="currin")), "no candidate has intervals"),
        (lambda r: plots.zip_plot(r, "nugget"), "parameter must be one of"),
        (lambda r: plots.differences(r, versus="b"), "versus must be one of"),
        (lambda r: plots.differences(r, "log_score", ratio=True), "variable must be one of"),
        (lambda r: plots.coverage(r, level=95), "level must be between"),
        (lambda r: plots.coverage(studies.summary(r)), "what bgasp.studies.coverage returned"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(result, draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw(result)
