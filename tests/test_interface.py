import dataclasses
import json

import pytest

import bgasp
from tests import interface
from tests.interface import breaks, parameters

RELEASES = {path.stem: json.loads(path.read_text()) for path in interface.FOLDER.glob("*.json")}
pytestmark = pytest.mark.floors


@pytest.fixture(scope="module")
def current():
    return interface.library() | interface.command_line()


def test_every_released_name_argument_and_flag_still_works(current):
    assert "0.1.0" in RELEASES
    assert [each for released in RELEASES.values() for each in breaks(released, current)] == []


def test_a_change_to_the_package_itself_is_noticed(current, monkeypatch):
    monkeypatch.setitem(bgasp.fit.__kwdefaults__, "seed", 1)
    monkeypatch.setattr(bgasp.Prediction.interval, "__defaults__", (0.9,))
    monkeypatch.setattr(bgasp.trends, "__all__", ["Polynomial", "Stepwise"])
    found = breaks(current, interface.library() | interface.command_line())
    expected = {"bgasp.fit:", "bgasp.Prediction.interval:", "bgasp.trends.Zero"}
    assert {line.split()[0] for line in found} == expected


def test_every_released_class_has_a_record_of_its_constructor():
    for version in {name.partition("-")[0] for name in RELEASES}:
        names = sorted(name for name in RELEASES if name.startswith(version))
        entries = {path: entry for name in names for path, entry in RELEASES[name].items()}
        classes = {path for path, entry in entries.items() if "bases" in entry and path[-1] != ")"}
        unrecorded = {path for path in classes if "parameters" not in entries[path]}
        assert unrecorded == {"bgasp.EmulatorWarning"}


def test_only_a_constructor_that_needs_private_objects_may_change(current):
    required = {"parameters": [["invented", "keyword_only"]]}
    classes = [path for path, each in current.items() if {"bases", "parameters"} <= set(each)]
    free = {
        path
        for path in classes
        if not breaks({path: current[path]}, {path: current[path] | required})
    }
    names = {"Calibration", "Emulator", "Prediction", "Validation", "sensitivity.Propagation"}
    assert free == {f"bgasp.{name}" for name in names}


SPELLED_OUT = "starts=0, draws=0, tune=0, chains=0, target_accept=0"


@pytest.mark.parametrize(
    ("signature", "compatible"),
    [
        ("X, y=1, *, seed=0, **options", True),
        ("X=None, y=1, *, seed=0, **options", True),
        ("X, y, *, seed=0, **options", False),
        ("X, y=1, z=2, *, log=(), seed=0, **settings", True),
        (f"X, y=1, *, seed=0, {SPELLED_OUT}, power=None", True),
        (f"X, y=1, *, seed=0, {SPELLED_OUT}", False),
        ("X, *, seed=0, **options", False),
        ("X, y=1, **options", False),
        ("x, y=1, *, seed=0, **options", False),
        ("X, z=2, y=1, *, seed=0, **options", False),
        ("X, y=2, *, seed=0, **options", False),
        ("X, y=1, *, seed=None, **options", False),
        ("X, *, y=1, seed=0, **options", False),
        ("X, /, y=1, *, seed=0, **options", False),
        ("X, y=1, *, seed=0, log, **options", False),
    ],
)
def test_a_signature_may_only_grow(signature, compatible):
    old, new = (
        {"bgasp.fit": {"parameters": parameters(eval(f"lambda {each}: None"))}}
        for each in ("X, y=1, *, seed=0, **options", signature)
    )
    assert (breaks(old, new) == []) == compatible


def test_members_may_move_to_a_base_that_gains_fields():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Model(bgasp.GaSP):
        invented: int = 0

    class Thin(Model):
        __module__ = "bgasp"

    old, new = (interface.of_class("GaSP", each, None) for each in (bgasp.GaSP, Thin))
    assert breaks(old, new) == []
    assert "GaSP.invented is gone" in breaks(new, old)


@pytest.mark.parametrize(
    ("path", "change", "expected"),
    [
        ("bgasp fit --invented", {"required": False}, []),
        ("bgasp invented RUNS", {"required": True}, []),
        ("bgasp fit --invented", {"required": True}, ["bgasp fit --invented is new and required"]),
        ("bgasp fit -o", None, ["bgasp fit -o is gone"]),
        ("bgasp fit --seed", {"default": "1"}, ["bgasp fit --seed: default was 0, and is 1"]),
        ("bgasp fit RUNS", {"position": 1}, ["bgasp fit RUNS: position was 0, and is 1"]),
    ],
)
def test_the_command_line_may_only_grow(path, change, expected):
    released = RELEASES["0.1.0"]
    changed = {key: entry for key, entry in released.items() if key != path}
    if change:
        changed[path] = released.get(path, {}) | change
    assert breaks(released, changed) == expected
