import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bgasp
from bgasp.goals import Minimise
from bgasp.inputs import Category, Integer
from tests.support import ignore_concerns

pytestmark = ignore_concerns
BOX = {"x": (0, 3)}
QUICK = {"model": bgasp.GaSP(), "method": "map", "workers": 1}


def bowl(X):
    return (X["x"] - 1.3) ** 2 + 2


def campaign(simulator, budget=7, **options):
    return bgasp.campaign(simulator, BOX, Minimise(), budget, **QUICK, **options)


def recorded(X, log, fatal):
    """Keep each run that finishes. The process dies once, after so many."""
    log, done = Path(log), Path(f"{log}.died")
    if log.exists() and len(log.read_text().split()) == fatal and not done.exists():
        done.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    with log.open("a") as file:
        print(X["x"].item(), file=file)
    return bowl(X)


@pytest.mark.study
@pytest.mark.slow
def test_a_killed_campaign_loses_and_repeats_no_run(tmp_path):
    log, checkpoint = str(tmp_path / "log"), str(tmp_path / "c.jsonl")
    code = (
        "from tests.acquisition.test_campaigns import *\n"
        f"campaign(lambda X: recorded(X, {log!r}, 5), start=4, batch=2, checkpoint={checkpoint!r})"
    )
    killed = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=False
    )
    assert killed.returncode == -signal.SIGKILL
    with Path(checkpoint).open("a") as file:
        file.write('{"finished": {"5": {"outp')
    result = campaign(lambda X: recorded(X, log, 5), start=4, batch=2, checkpoint=checkpoint)
    assert result.runs["x"].tolist() == np.loadtxt(log).tolist()
    pd.testing.assert_frame_equal(result.runs, campaign(bowl, start=4, batch=2).runs)


@pytest.mark.slow
def test_a_lost_worker_loses_no_run(tmp_path):
    log, settings = str(tmp_path / "log"), {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        result = campaign(lambda X: recorded(X, log, 2), client=client)
    assert Path(f"{log}.died").exists()
    assert result.runs["y"].tolist() == bowl(result.runs).tolist()
    assert (len(result.runs), result.errors) == (7, {})


def test_failed_runs_are_kept_and_do_not_settle_the_answer():
    def fragile(X):
        if X["x"].item() > 2.5:
            raise RuntimeError("no mesh")
        return bowl(X).where(X["x"] > 0.4)

    with pytest.warns(bgasp.EmulatorWarning, match="RuntimeError: no mesh"):
        result = campaign(fragile, 12)
    assert result.runs["y"].isna().tolist() == (~result.runs["x"].between(0.4, 2.5)).tolist()
    assert not result.history.loc[6, "settled"]
    assert result.answer.point["x"] == pytest.approx(1.3, abs=0.02)


def test_a_simulator_that_never_works_gives_no_answer():
    with pytest.warns(bgasp.EmulatorWarning, match="raised in 7 runs"):
        result = campaign(lambda X: 1 / 0)
    assert result.answer is None
    assert result.runs["x"].nunique() == 7


def test_mistakes_cost_no_runs(tmp_path):
    calls, other = [], tmp_path / "notes.txt"
    other.write_text("mine\n")
    with pytest.raises(ValueError, match="not a whole checkpoint"):
        campaign(calls.append, checkpoint=other)
    with pytest.raises(ValueError, match="method"):
        bgasp.campaign(calls.append, BOX, Minimise(), method="best")
    assert (calls, other.read_text()) == ([], "mine\n")
    with pytest.raises(ValueError, match="names 'cost'"):
        bgasp.campaign(lambda X: calls.append(X) or 1.0, BOX, Minimise("cost"))
    assert len(calls) == 1


def test_a_checkpoint_grows_and_knows_its_inputs(tmp_path):
    first = campaign(bowl, 6, checkpoint=(path := tmp_path / "c"))
    assert campaign(lambda X: 1 / 0, 6, checkpoint=path).runs.equals(first.runs)
    assert campaign(bowl, checkpoint=path).history.index.tolist() == [6, 7]
    with pytest.raises(ValueError, match="whose inputs differed"):
        bgasp.campaign(bowl, {"x": (0, 4)}, Minimise(), checkpoint=path)


@pytest.mark.slow
def test_a_mixed_campaign_is_saved_checked_and_drawn(tmp_path):
    def cost(X):
        return {"$cost": bowl(X) + (X["bolts"] - 4) ** 2 / 9 + (X["wood"] != "ash")}

    inputs = BOX | {"bolts": Integer(1, 8), "wood": Category(["oak", "ash"])}
    result = bgasp.campaign(cost, inputs, Minimise(), 15, start=12, workers=1)
    assert result.answer.best_run[["bolts", "wood"]].tolist() == [4, "ash"]
    result.emulator.save(path := tmp_path / "e.nc")
    pd.testing.assert_frame_equal(bgasp.load(path).runs, result.emulator.runs)
    assert bgasp.load(path).answer(Minimise()).value == pytest.approx(2, abs=0.05)
    line = bgasp.plots.campaign(result).axes[0].lines[0]
    assert line.get_ydata().tolist() == result.history["value"].tolist()
    again = bgasp.campaign(cost, inputs, Minimise(), 15, start=result.runs, workers=1)
    pd.testing.assert_frame_equal(again.runs, result.runs)
