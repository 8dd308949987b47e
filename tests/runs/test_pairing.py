"""Labels align rows only when the user gave them on both sides. Otherwise position does."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bgasp
from bgasp._data.pairing import Rows, row_order
from bgasp._data.run_checks import check_runs
from tests.support import cube, ignore_concerns, mode, quiet_fit

pytestmark = [ignore_concerns, pytest.mark.floors]
RUNS = pd.DataFrame(cube(14, 2), columns=["a", "b"])
RUNS = RUNS.assign(y=np.sin(4 * RUNS.a) + RUNS.b, noise=1e-4 * (1 + 9 * RUNS.b))
SORTED, SHUFFLED = RUNS.sort_values("a"), RUNS.sample(frac=1, random_state=1)


def arrays(frame):
    return {name: column.to_numpy() for name, column in frame.items()}


WITHOUT_LABELS = {
    "dict": arrays,
    "dict of lists": lambda frame: frame.to_dict("list"),
    "polars": lambda frame: pytest.importorskip("polars").DataFrame(arrays(frame)),
    "arrow": lambda frame: pa.table(arrays(frame)),
    "arrow with a range index": lambda frame: pa.Table.from_pandas(
        frame[::-1].reset_index(drop=True)
    ).take(np.arange(len(frame))[::-1]),
    "dict of arrow": lambda frame: {k: pa.array(v) for k, v in arrays(frame).items()},
    "xarray": lambda frame: xr.Dataset({k: ("run", v) for k, v in arrays(frame).items()}),
    "structured": lambda frame: frame.to_records(index=False),
}
WITH_LABELS = {
    "pandas": lambda frame: frame,
    "dict of series": lambda frame: dict(frame.items()),
    "xarray with a coordinate": lambda frame: frame.to_xarray(),
    "dict of xarray": lambda frame: dict(frame.to_xarray().items()),
}
EVERY_KIND = WITHOUT_LABELS | WITH_LABELS


def assert_paired(runs):
    a, b = runs.X.T
    np.testing.assert_allclose(runs.Y[:, 0], np.sin(4 * a) + b)
    np.testing.assert_allclose(runs.observed.variances[:, 0], 1e-4 * (1 + 9 * b))


@pytest.mark.parametrize("left", EVERY_KIND)
@pytest.mark.parametrize("right", EVERY_KIND)
def test_every_two_kinds_of_table_are_paired_by_the_rule(left, right):
    other = SHUFFLED if {left, right} <= set(WITH_LABELS) else SORTED
    y, noise = (EVERY_KIND[right](other[[name]]) for name in ("y", "noise"))
    assert_paired(check_runs(EVERY_KIND[left](SORTED[["a", "b"]]), y, noise))


def test_single_columns_without_labels_go_by_position():
    X, y = SORTED[["a", "b"]], SORTED.y.to_numpy()
    for column in (xr.DataArray(y), pa.array(y), pytest.importorskip("polars").Series(y)):
        assert_paired(check_runs(X, column, SHUFFLED.noise))


def test_noise_follows_the_labels_of_y_if_x_has_none():
    assert_paired(check_runs(arrays(SORTED[["a", "b"]]), SORTED.y, SHUFFLED.noise))


def test_the_columns_of_a_dict_are_paired_with_each_other_and_keep_their_order():
    X = {"a": SORTED.a, "b": SHUFFLED.b}
    assert_paired(check_runs(X, SORTED.y.to_numpy(), SORTED.noise.to_numpy()))
    with pytest.raises(ValueError, match=r"column 'a' of X and column 'b' of X .* in only one"):
        check_runs({"a": RUNS.a[:-1], "b": RUNS.b[1:]}, RUNS.y[1:])


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_validate_update_and_cdf_follow_the_rule(kind):
    first = cube(9, 2, 3)
    frame = pd.DataFrame(first, columns=["a", "b"])
    y = (np.sin(4 * frame.a) + frame.b).rename("y")
    emulator = quiet_fit(frame, y, bgasp.GaSP(), noise=1e-4, method="map")
    X, other = SORTED[["a", "b"]], SHUFFLED if kind in WITH_LABELS else SORTED
    y, noise = (EVERY_KIND[kind](other[[name]]) for name in ("y", "noise"))
    plain = X.to_numpy(), SORTED.y.to_numpy()

    ours, right = (
        emulator.validate(X, y, noise=noise),
        emulator.validate(*plain, noise=SORTED.noise.to_numpy()),
    )
    np.testing.assert_array_equal(ours.standardised_errors, right.standardised_errors)
    np.testing.assert_array_equal(emulator.predict(X).cdf(y), emulator.predict(X).cdf(plain[1]))
    ours = emulator.update(X, y, noise=noise, refit=False)
    right = emulator.update(*plain, noise=SORTED.noise.to_numpy(), refit=False)
    np.testing.assert_array_equal(ours.predict(first + 0.01).mean, right.predict(first + 0.01).mean)


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize("labelled_at", [True, False])
def test_calibrate_follows_the_rule(kind, labelled_at, monkeypatch):
    def stop(problem, options):
        raise StopIteration(problem)

    monkeypatch.setattr("bgasp._api.calibrate.sample", stop)
    emulator, at = mode(RUNS[["a", "b"]], RUNS.y), SORTED[["a"]]
    observed = SHUFFLED if kind in WITH_LABELS and labelled_at else SORTED
    sds = (SHUFFLED if kind in WITH_LABELS else SORTED)[["a"]].set_axis(["y"], axis=1)
    with pytest.raises(StopIteration) as stopped:
        bgasp.calibrate(
            emulator, EVERY_KIND[kind](observed[["y"]]), ["b"],
            at=at if labelled_at else arrays(at), noise_sd=EVERY_KIND[kind](sds),
        )  # fmt: skip
    problem = stopped.value.value
    np.testing.assert_array_equal(problem.measured.points.X[:, 0], SORTED.a)
    np.testing.assert_array_equal(problem.measured.values, SORTED.y)
    np.testing.assert_array_equal(problem.noise_sd.fixed, SORTED.a)


def test_no_made_up_index_reaches_a_result():
    emulator, points = mode(RUNS[["a", "b"]], RUNS.y), {"a": [0.2, 0.5], "b": [0.1, 0.9]}
    frames = (
        emulator.predict(points).to_frame(),
        emulator.suggest(2, candidates=points).sort_index(),
        bgasp.designs.beta_transform(points, 0.5),
    )
    for frame in frames:
        assert (frame.index.name, list(frame.index)) == (None, [0, 1])


@given(st.permutations([f"run {i}" for i in range(7)]))
def test_the_order_that_labels_give_puts_them_side_by_side(labels):
    order = row_order(Rows("X", 7, sorted(labels)), Rows("y", 7, labels))
    assert (labels if order is None else [labels[i] for i in order]) == sorted(labels)


def test_a_column_of_another_output_is_refused_by_every_use(tmp_path):
    X, Y = RUNS[["a", "b"]], pd.DataFrame({"p": RUNS.y, "q": RUNS.y**2})
    mode(X[:10], Y[:10])["p"].save(tmp_path / "p.nc")
    one = bgasp.load(tmp_path / "p.nc").update(X[10:11], Y.p[10:11])
    uses = (
        one.update,
        one.validate,
        lambda X, y: one.predict(X).cdf(y),
        lambda X, y: bgasp.calibrate(one, y, ["b"], at=X[["a"]], noise_sd=0.1),
    )
    for use in uses:
        with pytest.raises(ValueError, match="'q', which is another output"):
            use(X[11:], Y.q[11:])
    assert one.validate(X[11:], Y.p[11:].rename("measured")).rmse < 0.2
