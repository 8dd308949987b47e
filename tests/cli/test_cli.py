import io
import subprocess
import sys
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bgasp
from bgasp import GaSP, simulators
from bgasp._base import names
from bgasp._cli import predicting
from bgasp._cli.app import app
from bgasp._process.model import SHORT_NAMES
from tests.support import mode, modules_after, real_runs, runs_of

X, y = runs_of(simulators.branin, 25)
NEW = runs_of(simulators.branin, 8, seed=1)[0]
MODE = "--method", "map", "--kernel", "matern52"
pytestmark = pytest.mark.floors


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def table(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=y).to_csv("runs.csv")
    NEW.to_csv("new.csv", index=False)


def test_fit_summary_and_predict_agree_with_the_library(monkeypatch):
    monkeypatch.setattr(predicting, "_CHUNK_CELLS", 20)
    fitted, emulator = run("fit", "runs.csv", "--output", "y", "--save", "e.nc", *MODE), mode(X, y)
    assert fitted.stdout == run("summary", "e.nc").stdout == emulator.summary() + "\n"
    assert "numbers the runs" in fitted.stderr
    expected = pd.concat([NEW, emulator.predict(NEW).to_frame(0.9)], axis=1)
    pd.testing.assert_frame_equal(
        table(run("predict", "e.nc", "new.csv", "--level", "0.9")), expected
    )
    NEW.to_csv("bare.csv", index=False, header=False)
    pd.testing.assert_frame_equal(
        table(run("predict", "e.nc", "bare.csv", "--level", "0.9")), expected
    )


def test_flags_describe_the_model():
    flags = "--kernel gaussian,matern32 --trend pure-quadratic --nugget 1e-6 --prior reference"
    run(
        "fit",
        "runs.csv",
        "-o",
        "y",
        "-i",
        "x2,x1",
        "--draws",
        "9",
        "--save",
        "e.nc",
        *flags.split(),
    )
    emulator = bgasp.load("e.nc")
    model = GaSP(
        kernel=["gaussian", "matern32"], trend="pure_quadratic", nugget=1e-6, prior="reference"
    )
    assert (emulator.inputs, emulator.members) == (("x2", "x1"), (model,))
    assert "9 draws" in emulator.summary()


def test_users_text_stays_text():
    names = {"x1": "=1+1", "x2": "[red]a/b"}
    X.rename(columns=names).assign(**{"@y": y, "mean": -y}).to_csv("odd.csv", index=False)
    NEW.rename(columns=names).assign(label="-cmd", mean_sd=1).to_csv("new.csv", index=False)
    fitted = run("fit", "odd.csv", "-o", "@y", "-o", "mean", "--save", "e.nc", *MODE)
    assert "[red]a/b" in fitted.stdout
    assert "[red]a/b" in fitted.stderr
    result = run("predict", "e.nc", "new.csv")
    frame = table(result)
    assert list(frame.columns[:5]) == ["'=1+1", "[red]a/b", "label", "mean_sd", "predicted_@y_mean"]
    assert set(frame["label"]) == {"'-cmd"}
    pd.read_csv(io.StringIO(result.stdout), dtype=str).iloc[:, :4].to_csv("again.csv", index=False)
    assert run("predict", "e.nc", "again.csv").stdout == result.stdout


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("fit absent.csv -o y", 1, "there is no file absent.csv"),
        ("fit runs.csv -o z", 1, "no column 'z'"),
        ("fit runs.csv -o y -i y", 1, "both an input and an output"),
        ("fit runs.csv -o y --kernel matern", 1, "kernel must be one of"),
        ("fit runs.csv -o y --method map --draws 5", 1, "no meaning for --method map"),
        ("fit runs.csv -o y --save runs.csv", 1, "exists and is not a saved emulator"),
        ("fit runs.csv -o y --save no/e.nc", 1, "there is no folder no"),
        ("predict runs.csv new.csv", 1, "not a bgasp emulator"),
        ("summary .", 1, "is a folder"),
        ("fit runs.csv", 2, "Missing option"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(arguments, code, message):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr


def test_advice_and_warnings_are_in_the_command_lines_terms():
    pd.concat([X.assign(y=y), X[:1].assign(y=0)]).to_csv("twice.csv", index=False)
    assert "use --nugget estimate" in run("fit", "twice.csv", "-o", "y", *MODE).stderr
    result = run("fit", "runs.csv", "-o", "y", "--ranges", "0.01")
    assert result.exit_code == 0
    assert "warning: the ranges are so short" in result.stderr


@pytest.mark.parametrize("arguments", ["--help", "fit --help", "--version"])
def test_help_loads_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bgasp", *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "pymc", "pandas", "scipy"}
    assert "bgasp" in result.stdout


@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        ("humanity", "casualties*"),
        ("cardiac_eikonal", "TAT_a,TAT_v"),
        ("sicopolis", "mass_*"),
        ("tsunami", "y*"),
        ("b777_engine", "thrust,sfc"),
    ],
)
def test_real_runs_go_through_as_they_are(name, outputs):
    train, test = real_runs(f"{name}_train"), real_runs(f"{name}_test")
    train.to_csv("train.csv", index=False)
    test.to_csv("test.csv", index=False)
    flags = "--shared", "--nugget", "estimate", "--method", "map", "--save", "e.nc"
    assert run("fit", "train.csv", "-o", outputs, *flags).exit_code == 0
    predicted, names = table(run("predict", "e.nc", "test.csv")), list(bgasp.load("e.nc").outputs)
    errors = predicted[[f"{each}_mean" for each in names]].to_numpy() - test[names].to_numpy()
    assert np.sqrt((errors**2).mean(axis=0)).sum() < 0.5 * test[names].std().sum()


def test_predict_returns_every_row_and_the_text_of_other_columns():
    mode(X, y).save("e.nc")
    rows = [
        "base,007,12345678901234567891,3D2,-1.10,None,1,2",
        "#2,010,12345678901234567892,12E3,+5,TRUE,3,4",
        "other,1,2,3,4,,8,3",
        "max,1,2,3,4,,8,4",
    ]
    text = "\n".join(["case,part,serial,code,rev,flag,x1,x2", *rows])
    result = CliRunner().invoke(app, ["predict", "e.nc", "-"], input=text)
    assert [line.rsplit(",", 5)[0] for line in result.stdout.splitlines()] == text.splitlines()


@pytest.mark.parametrize(
    "command",
    [
        "fit {} -o y --method map --kernel matern52",
        "validate e.nc {}",
        "coverage {} -o y --replicates 2 --workers 1 --candidate method=map,kernel=matern52",
    ],
)
def test_outputs_may_come_from_a_second_file(command):
    mode(X[:12], y[:12]).save("e.nc")
    runs = X.assign(y=y)[12:].rename_axis("run")
    runs.to_csv("both.csv")
    runs[["x1", "x2"]].to_csv("x.csv")
    runs[["y"]][::-1].to_csv("y.csv")
    one, two = (run(*command.format(x).split()) for x in ("both.csv", "x.csv --outputs-from y.csv"))
    assert (two.exit_code, two.stdout) == (0, one.stdout)


def test_the_help_does_not_wait_for_numpy():
    assert "numpy" not in modules_after("import bgasp._cli.app")


@pytest.mark.parametrize("setting", SHORT_NAMES)
def test_the_help_lists_every_short_name(setting):
    assert list(get_args(getattr(names, f"{setting.title()}Name"))) == list(SHORT_NAMES[setting])
