import pandas as pd
import pytest

import bgasp
from bgasp import GaSP
from bgasp._cli.messages import for_terminal
from tests.cli.test_cli import run, table
from tests.support import power_law, quiet_fit

X, y = power_law(20)
Y = pd.DataFrame({"Yield": y / 8, "loss 1": -y, "loss 2": 1 - y})
FIT = "fit runs.csv -i k,idle,T --method map --save e.nc -o"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.join(Y).to_csv("runs.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "model", "known"),
    [
        ("--log k,t --output-bounds 0:", None, {"log": ["k", "T"], "output_bounds": (0, None)}),
        ("--warp estimate --transform estimate", GaSP(warp="estimate", transform="estimate"), {}),
        ("--direction estimate", GaSP(direction="estimate"), {}),
        ("--active k --active T --log K", GaSP(active=["k", "T"]), {"log": "k"}),
        (
            "--transform logit --output-bounds -1:1",
            GaSP(transform="logit"),
            {"output_bounds": (-1, 1)},
        ),
    ],
)
def test_flags_give_the_scales(flags, model, known):
    result = run(*f"{FIT} yield {flags}".split())
    assert result.exit_code == 0, result.stderr
    expected, found = quiet_fit(X, Y["Yield"], model, method="map", **known), bgasp.load("e.nc")
    assert found.members == expected.members
    assert found.summary().split("Prior")[0] == expected.summary().split("Prior")[0]


def test_bounds_by_name_overrule_those_for_all_outputs():
    run(*f"{FIT} yield,loss* --output-bounds loss*=:1 --output-bounds 0:1 --nugget 0".split())
    emulator = bgasp.load("e.nc")
    assert "kept within 0 to 1" in emulator["Yield"].summary()
    assert "kept at or below 1" in emulator["loss 2"].summary()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output-bounds 0,1", "--output-bounds must look like 0:1"),
        ("--output-bounds 1:0", "--output-bounds of Yield must have low < high"),
        ("--output-bounds 0:0.1", "outside its --output-bounds (0, 0.1)"),
        ("--output-bounds 0: --output-bounds :1", "bounds of Yield are given twice"),
        ("--output-bounds k=0:1", "outputs has no column 'k'"),
        ("--log yield", "inputs has no column 'yield'"),
        ("--transform logit", "--transform logit needs both ends of --output-bounds"),
        ("--automatic --warp estimate", "takes only a prior, and not warp"),
    ],
)
def test_a_wrong_scale_is_refused_in_the_commands_own_terms(flags, message):
    result = run(*f"{FIT} yield {flags}".split())
    assert result.exit_code == 1
    assert message in result.stderr


def test_only_keywords_become_flags():
    assert for_terminal('use warp="estimate" on log(k)') == "use --warp estimate on log(k)"


def test_suggest_keeps_the_fits_log_scales_beside_those_of_its_bounds():
    run(*f"{FIT} yield --log k --nugget 0".split())
    emulator = bgasp.load("e.nc")
    pd.testing.assert_frame_equal(table(run("suggest", "e.nc", "-n", "2")), emulator.suggest(2))
    pd.testing.assert_frame_equal(
        table(run("suggest", "e.nc", "--bounds", "T=290:350:log")),
        emulator.suggest(bounds={"T": (290, 350)}, log=["k", "T"]),
    )


def test_a_candidate_takes_the_flags_for_scales():
    told = "method=map,log=k,active=k,active=T,output-bounds=yield=0:1"
    command = "coverage runs.csv -i k,idle,T -o yield --replicates 3 --workers 1 --candidate"
    errors = table(run(*command.split(), told, "--candidate", "method=map,nugget=0"))["rmse"]
    assert errors[0] < errors[1]


@pytest.mark.slow
def test_the_report_shows_the_scales(tmp_path):
    run(*f"{FIT} yield --log k --output-bounds 0:1 --warp estimate --transform estimate".split())
    assert run("report", "e.nc", "--save", "report.html").exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "k acts on a log scale" in page
    assert page.count("<img") == 5
