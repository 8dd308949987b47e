import dataclasses
import functools
import json
import shutil

import numpy as np
import pytest

import bgasp
from bgasp import GaSP, designs, kernels, simulators, studies
from bgasp.studies import Candidate, FromProcess, FromSimulator, FromTable, _settings
from bgasp.studies._checkpoint import Checkpoint
from bgasp.studies._coverage import study_of
from tests.studies import recorded
from tests.studies.recorded import FOLDER, MODE, OTHERS, PYTHON, SEED, STUDIES, through
from tests.support import mode

EARLIER, VERSIONS = (1, 2), (1, 2, 3)

of_an_earlier_version = pytest.mark.filterwarnings("ignore:.*begun by an earlier version")


def recording(version, name):
    path = FOLDER / f"v{version}-{PYTHON}-{name}"
    if not path.exists():
        pytest.skip("nothing was recorded under this version of Python")
    return path


def accepts(path, candidates, truth, seed=SEED):
    """Say whether a checkpoint is that of a study, without fitting anything."""
    try:
        Checkpoint(path, study_of(candidates, truth, seed))
    except ValueError as error:
        if "belongs to a different study" not in str(error):
            raise
        return False
    return True


@pytest.fixture(params=VERSIONS)
def header_of(request, tmp_path):
    headers = json.loads(recording(request.param, "headers.json").read_text())

    def write(name):
        lines = [headers[name]] if request.param in EARLIER else headers[name]
        (tmp_path / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
        return tmp_path / name

    return write


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_versions_automatic_replicates_are_kept_with_a_warning(version, tmp_path):
    path = shutil.copy(recording(version, "table.jsonl"), tmp_path)
    with pytest.warns(bgasp.EmulatorWarning, match="earlier replicates of .* are that version's"):
        assert accepts(path, *STUDIES["table"])


def test_the_two_ways_to_write_the_automatic_emulator_are_one_study(tmp_path):
    truth, path = STUDIES["table"][1], tmp_path / "study.jsonl"
    assert accepts(path, {"ours": None}, truth)
    assert accepts(path, {"ours": bgasp.Automatic()}, truth)
    assert not accepts(path, {"ours": bgasp.Automatic(prior="reference")}, truth)


@of_an_earlier_version
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", STUDIES)
def test_a_released_checkpoint_gains_a_replicate_and_a_candidate(name, version, tmp_path, made):
    path = tmp_path / "study.jsonl"
    shutil.copy(recording(version, f"{name}.jsonl"), path)
    (candidates, truth), before = STUDIES[name], path.read_text()
    lines = [json.loads(line) for line in before.split("\n")[1:] if line]
    if version in EARLIER:
        rows = [row for _, row in lines]
    else:
        fits = {tuple(line["fit"][1:]): line for line in lines if "fit" in line}
        rows = [[fits[each, i] for each in candidates] for i in range(2)]
    grown = recorded.run(({"added": (GaSP(), "map")} | candidates, truth), path, 3)
    expected = [*(("added", i) for i in range(3)), *((each, 2) for each in candidates)]
    assert sorted(key[1:] for key in made) == sorted(expected)
    assert path.read_text().startswith(before)
    kept = grown["replicate_rmse"][1:, :2].T.values.tolist()
    assert kept == [[each["rmse"] for each in row] for row in rows]
    alone = recorded.run(({"added": (GaSP(), "map")}, truth), path, 3)
    assert (len(made), alone["rmse"][0]) == (len(expected), grown["rmse"][0])
    with pytest.raises(ValueError, match="belongs to a different study"):
        studies.coverage(*STUDIES[name], 3, seed=SEED + 1, checkpoint=path)


@pytest.mark.parametrize("version", EARLIER)
def test_a_candidate_that_joins_earlier_replicates_meets_the_same_truth(version, tmp_path):
    path = shutil.copy(recording(version, "process.jsonl"), tmp_path)
    candidates, truth = STUDIES["process"]
    result = recorded.run((candidates | {"again": candidates["mle"]}, {"named": truth}), path, 3)
    result = result.sel(scenario="named", candidate=["mle", "again"])
    np.testing.assert_allclose(*result["replicate_rmse"], rtol=1e-4)
    assert result["replicate_simultaneous_level"].notnull().values.tolist() == [[0, 0, 1]] * 2
    assert studies.table(result, 0.975)["length"].notna().all()


@of_an_earlier_version
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", STUDIES)
def test_only_a_users_function_ties_a_checkpoint_to_a_python(version, name, tmp_path):
    for path in FOLDER.glob(f"v{version}-*-{name}.jsonl"):
        has_bytecode = name == "function" or (name, version) == ("built_in", 1)
        found = accepts(shutil.copy(path, tmp_path), *STUDIES[name])
        assert found == (PYTHON in path.name or not has_bytecode)
    assert list(tmp_path.iterdir())


@pytest.mark.slow
def test_every_recorded_study_is_known_and_none_is_taken_for_another(header_of):
    names = list(OTHERS)
    assert [name for name in names if not accepts(header_of(name), *OTHERS[name])] == []
    pairs = zip(names, names[1:] + names[:1], strict=True)
    assert [one for one, other in pairs if accepts(header_of(one), *OTHERS[other])] == []


def test_the_code_and_private_names_of_bgasp_may_change(header_of, monkeypatch):
    for function in (simulators.bumps.function, designs.maximin):
        monkeypatch.setattr(function, "__code__", (lambda *given: None).__code__)
    monkeypatch.setattr(simulators.bumps, "__doc__", "Reworded.")
    for name in ("simulators.bumps", "designs.maximin"):
        candidates, truth = OTHERS[name]
        monkeypatch.setattr(truth, "_new", 1.0, raising=False)
        assert accepts(header_of(name), candidates, truth)


def test_a_new_setting_counts_only_when_it_is_used(header_of, monkeypatch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(GaSP):
        __module__ = "bgasp"
        invented: object = "none"

        def __post_init__(self):
            super().__post_init__()
            object.__setattr__(self, "invented", (self.invented,))

    Later.__name__ = "GaSP"
    monkeypatch.setattr(_settings, "GaSP", Later)
    path, (_, truth) = header_of("simulators.line"), OTHERS["simulators.line"]
    assert accepts(path, {"mode": (Later(), "map")}, truth)
    assert not accepts(path, {"mode": (Later(invented="estimate"), "map")}, truth)


def simulated(simulator=simulators.branin, bounds=None, **settings):
    return MODE, FromSimulator(simulator, 6, bounds, **settings)


def modelled(*arguments, **options):
    return {"a": Candidate(*arguments, **options)}, FromProcess(GaSP(ranges=1), 6, 2)


def emulator(shift):
    x = np.linspace(0, 1, 6)
    return mode(x, np.sin(3 * x) + shift)


X, Y = recorded.table()


@pytest.mark.parametrize(
    ("make", "first", "same", "different"),
    [
        (lambda k: modelled(GaSP(kernel=k)), "matern52", kernels.Matern(), kernels.Matern(2)),
        (lambda r: modelled(GaSP(ranges=r)), [1, 2], np.array([1.0, 2.0]), [2, 1]),
        (lambda n: modelled(GaSP(), draws=n), 20, np.int64(20), 21),
        (lambda o: modelled(GaSP(), **o), {}, {"draws": None}, {"intervals": "normal"}),
        (lambda m: modelled(m), [GaSP()], (GaSP(),), [GaSP(), GaSP(shared=True)]),
        (lambda log: simulated(np.sin, [(1, 2), (1, 2)], log=log), 1, ["x2"], 0),
        (lambda b: simulated(np.sin, b), 1, [(0, 1)], {"x1": (0, 1)}),
        (lambda f: simulated(f, 1), np.sin, np.sin, np.cos),
        (lambda f: simulated(functools.cache(f), 1), recorded.wave, recorded.wave, recorded.plane),
        (lambda t: simulated(recorded.Solver(t).run, 1), 0.1, 0.1, 0.2),
        (lambda shift: simulated(through(emulator(shift)), 1), 0, 0, 1),
        (lambda X: (MODE, FromTable(X, Y)), X, X.copy(), X.rename(columns={"a": "b", "b": "a"})),
        (lambda Y: (MODE, FromTable(X, Y)), Y, np.asfortranarray(Y), Y + 1e-9),
    ],
)
def test_a_study_is_known_by_what_it_means(make, first, same, different, tmp_path):
    found = [accepts(tmp_path / "study", *make(each)) for each in (first, same, different)]
    assert found == [True, True, False]


def test_a_users_own_truth_is_known_by_its_settings_too(tmp_path):
    class Noisy(FromSimulator):
        def __init__(self, sd, runs):
            super().__init__(simulators.line, runs)
            self.sd = sd

    truths = Noisy(0.1, 6), Noisy(0.1, 6), Noisy(0.2, 6), Noisy(0.1, 7)
    assert [accepts(tmp_path / "a", MODE, each) for each in truths] == [True, True, False, False]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ('{"bgasp_study": "0", "version": 4}', "format version 4, .* reads up to 3; upgrade"),
        ('{"bgasp_study": "0", "version": "2"}', "not a study's checkpoint"),
        ('{"another": 1}', "not a study's checkpoint"),
        ("[1, 2]", "not a study's checkpoint"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_and_kept(header, message, tmp_path):
    (tmp_path / "a").write_text(header + "\n")
    with pytest.raises(ValueError, match=message):
        studies.coverage(*simulated(), 1, checkpoint=tmp_path / "a")
    assert (tmp_path / "a").read_text() == header + "\n"
