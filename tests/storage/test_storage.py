import json
import os
import shutil

import arviz
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bgasp
from bgasp import GaSP, kernels, nuggets, priors
from bgasp._storage import netcdf
from bgasp._storage.migration import FORMAT_VERSION
from tests.storage import recorded
from tests.support import DATA, cube, mode, quiet_fit

NAMES = ["<script>", "=1+1", "a/b"]
X = pd.DataFrame(cube(16, 3) * [1, 50, 0], [f"run {i}" for i in range(16)], NAMES)
NEW = cube(9, 3, seed=1) * [1, 50, 0]
y = 2 + np.sin(4 * X.iloc[:, 0]) + X.iloc[:, 1] / 30
Y = pd.DataFrame({"$x^$": y, "flat": 1.0, "größe/2": y**2})
SHORT = {"draws": 20, "tune": 50, "chains": 2}
CASES = {
    "automatic": (Y, None, {}),
    "laplace": (Y, GaSP(trend="stepwise", transform="log", structure="anova"), {"draws": 20}),
    "shared": (Y, GaSP(shared=True, nugget="estimate"), {"method": "nuts", **SHORT}),
    "noise": (y, GaSP(prior="reference"), {"method": "metropolis", "noise": 0.01, **SHORT}),
    "iterated": (
        y,
        GaSP(kernel="gaussian", nugget=nuggets.LowerBound(9, accuracy=0)),
        {"method": "mle"},
    ),
    "variogram": (y, GaSP(structure="isotropic"), {"method": "variogram"}),
    "by_name": (
        y,
        GaSP(
            kernel=dict(zip(NAMES, [kernels.Matern(2), "rational", "gaussian"], strict=True)),
            prior=priors.LogUniform([(0.1, 5), (1, 900), (1, 2)]),
        ),
        {"method": "cv"},
    ),
}
pytestmark = pytest.mark.floors


@pytest.fixture
def saved(tmp_path):
    mode(X, y).save(tmp_path / "emulator.nc")
    return tmp_path / "emulator.nc"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_loaded_emulator_is_the_one_that_was_saved(case, tmp_path):
    outputs, model, options = CASES[case]
    emulator = quiet_fit(X, outputs, model, **options)
    emulator.save(tmp_path / "a.nc")
    loaded = bgasp.load(str(tmp_path / "a.nc"))
    assert (loaded.summary(), loaded.members) == (emulator.summary(), emulator.members)
    pd.testing.assert_frame_equal(loaded.predict(NEW).to_frame(), emulator.predict(NEW).to_frame())
    assert np.array_equal(loaded.simulate(NEW, 3), emulator.simulate(NEW, 3))
    from_arviz = arviz.from_netcdf(tmp_path / "a.nc")
    for idata in (loaded.idata, from_arviz):
        xr.testing.assert_equal(idata.posterior["ranges"], emulator.idata.posterior["ranges"])
    assert list(from_arviz.observed_data["run"].values) == list(X.index)


@pytest.mark.parametrize("path", sorted((DATA / "saved").glob("*.nc")), ids=lambda path: path.stem)
def test_files_from_each_format_version_and_each_pymc_still_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    prediction = bgasp.load(path).predict(expected["points"])
    assert prediction.mean == pytest.approx(np.array(expected["mean"]), rel=1e-6)
    assert np.array(prediction.interval()) == pytest.approx(
        np.array(expected["interval"]), rel=1e-5
    )
    assert len(arviz.summary(arviz.from_netcdf(path), kind="stats"))


@pytest.mark.parametrize("path", sorted((DATA / "saved").glob("*.jsonl")), ids=lambda p: p.stem)
def test_a_released_campaign_resumes_and_makes_no_run_again(path, tmp_path):
    made = []
    copy = shutil.copy(path, tmp_path)
    result = recorded.campaign(copy, lambda X: made.append(X) or recorded.cost(X), 8)
    assert (len(made), len(result.runs)) == (1, 8)
    assert result.runs.iloc[:, 1].tolist() == recorded.cost(result.runs).tolist()


def wave(X):
    return np.column_stack([np.ones(len(X)), np.sin(X[:, 0])])


def gamma(X):
    return pm.Gamma("length", 2, 1, shape=3) * [1, 50, 1]


def test_functions_are_asked_for_and_a_wrong_trend_is_noticed(tmp_path):
    emulator, path = mode(X, y, trend=wave, prior=gamma), tmp_path / "a.nc"
    emulator.save(path)
    with pytest.raises(ValueError, match=r"bgasp.load\(path, trend=wave\)"):
        bgasp.load(path)
    with pytest.raises(ValueError, match="pass the same function"):
        bgasp.load(path, trend=lambda X: wave(2 * X))
    loaded = bgasp.load(path, trend=wave)
    assert loaded.predict(NEW).sd == pytest.approx(emulator.predict(NEW).sd, rel=1e-9)
    with pytest.raises(ValueError, match=r"bgasp.load\(path, prior=gamma\)"):
        _ = loaded.pymc_model
    loaded.save(path)
    assert "length" in bgasp.load(path, trend=wave, prior=gamma).pymc_model.named_vars


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        bgasp.load(saved)


def test_a_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["bgasp/numbers"][3] += 1e-9
    with pytest.raises(ValueError, match="checksum is wrong"):
        bgasp.load(saved)


def with_entries(key, **entries):
    return lambda member: member[key].update(entries)


DAMAGE = {
    "too few ranges": (with_entries("estimate", ranges=np.ones(1)), "the estimates"),
    "two nuggets": (with_entries("estimate", nugget=np.ones(2)), "the estimates"),
    "an unknown block": (with_entries("estimate", other=np.ones(1)), "the estimates"),
    "a missing block": (lambda member: member["estimate"].pop("nugget"), "the estimates"),
    "an unknown method": (lambda member: member.update(method="guess"), "the estimates"),
    "version 1's vector": (lambda member: member.update(estimate=np.ones(5)), "the estimates"),
    "draws of too few ranges": (with_entries("draws", ranges=np.ones((1, 8, 1))), "the draws"),
    "draws without chains": (with_entries("draws", ranges=np.ones((8, 2))), "the draws"),
    "unequal numbers of draws": (with_entries("draws", nugget=np.ones((1, 7))), "the draws"),
    "a block without draws": (lambda member: member["draws"].pop("nugget"), "nugget"),
    "no headroom": (lambda member: member.pop("headroom"), "headroom"),
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_document_with_a_right_checksum_is_refused(case, tmp_path, monkeypatch):
    (damage, named), to_document = DAMAGE[case], netcdf.to_document

    def damaged(record):
        document = to_document(record)
        (member,) = document["groups"][0]["members"]
        member |= {key: dict(member[key]) for key in ("estimate", "draws")}
        damage(member)
        return document

    monkeypatch.setattr(netcdf, "to_document", damaged)
    quiet_fit(X, y, GaSP(nugget="estimate"), draws=8).save(tmp_path / "a.nc")
    with pytest.raises(ValueError, match=rf"truncated or damaged \('?{named}"):
        bgasp.load(tmp_path / "a.nc")


def test_foreign_and_newer_files_are_refused(saved, tmp_path):
    with h5py.File(saved, "r+") as file:
        file.attrs["bgasp_format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match=rf"format version {FORMAT_VERSION + 1}.*upgrade bgasp"):
        bgasp.load(saved)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="HDF5 file, but not a bgasp emulator"):
        bgasp.load(tmp_path / "other.nc")
    X.to_pickle(tmp_path / "pickled.nc")
    with pytest.raises(ValueError, match="not a netCDF-4 file"):
        bgasp.load(tmp_path / "pickled.nc")


def test_a_file_cannot_name_anything_but_a_description(saved, monkeypatch):
    emulator, dumps = bgasp.load(saved), json.dumps
    monkeypatch.setattr(
        netcdf.json, "dumps", lambda *a, **k: dumps(*a, **k).replace("Matern", "eval")
    )
    emulator.save(saved)
    with pytest.raises(ValueError, match=r"damaged \('eval'\)"):
        bgasp.load(saved)


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_earlier_file(saved, monkeypatch, error):
    def fail(descriptor):
        raise error

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(error):
        mode(X, -y).save(saved)
    assert (saved.read_bytes(), os.listdir(saved.parent)) == (before, [saved.name])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.nc").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(ValueError, match=r"3\.0 GB, past the limit of 2\.0 GB"):
        bgasp.load(tmp_path / "huge.nc")
