"""Commands replace only their own files, and a full disk costs neither a file nor a fit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import bgasp
from bgasp import simulators
from bgasp._cli.app import app
from tests.support import DATA, mode, runs_of

X, y = runs_of(simulators.branin, 16)
COMMANDS = {
    "fit": "fit runs.csv -o y --method map --kernel matern52 --save",
    "coverage": "coverage runs.csv -o y --replicates 2 --workers 1 "
    "--candidate method=map,kernel=matern52 --save",
    "report": "report e.nc --save",
}
# The limit would also stop Numba from saving its cache, so it starts only when the file is written.
FULL_DISK = """
import resource, sys, xarray

def limited(write):
    def to_netcdf(*arguments, **options):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        return write(*arguments, **options)
    return to_netcdf

for kind in (xarray.Dataset, xarray.DataTree):
    kind.to_netcdf = limited(kind.to_netcdf)
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(y=y).to_csv("runs.csv", index=False)
    mode(X, y).save("e.nc")


def save(command, name):
    return CliRunner().invoke(app, [*COMMANDS[command].split(), name], catch_exceptions=False)


def python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def contents():
    return {name: Path(name).read_bytes() for name in os.listdir()}


@pytest.mark.slow
def test_a_command_replaces_only_its_own_kind():
    xr.Dataset({"depth": ("x", [1.5])}).to_netcdf("simulator", engine="h5netcdf")
    Path("page").write_text("<!doctype html><html><body>Made by hand</body></html>")
    for command in COMMANDS:
        assert [save(command, command).exit_code for _ in range(2)] == [0, 0]
    before = contents()
    for command in COMMANDS:
        for name in {"simulator", "page", *COMMANDS} - {command}:
            result = save(command, name)
            assert (result.exit_code, "exists and is not" in result.stderr) == (1, True)
    assert contents() == before


def test_an_earlier_releases_emulator_is_replaced():
    shutil.copyfile(min((DATA / "saved").glob("*.nc")), "old.nc")
    assert save("fit", "old.nc").exit_code == 0
    assert bgasp.load("old.nc").summary() == bgasp.load("e.nc").summary()


def test_save_in_python_replaces_any_file():
    bgasp.load("e.nc").save("runs.csv")
    assert bgasp.load("runs.csv").summary() == bgasp.load("e.nc").summary()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("command", ["fit", "coverage"])
def test_on_a_full_disk_a_command_prints_one_line(command):
    save(command, "out.nc")
    before, script = contents(), FULL_DISK + "from bgasp._cli.app import main; main()"
    result = python(script, *COMMANDS[command].split(), "out.nc")
    [line] = [line for line in result.stderr.splitlines() if not line.startswith("note:")]
    assert line.startswith("error: cannot write out.nc: File too large")
    assert (result.returncode, contents()) == (1, before)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_on_a_full_disk_save_raises_and_the_emulator_goes_on():
    script = """
import bgasp, errno
emulator = bgasp.load("e.nc")
try:
    emulator.save("e.nc")
except OSError as error:
    print(errno.errorcode[error.errno], emulator.predict([1, 2]).mean[0])
"""
    before, result = contents(), python(FULL_DISK + script)
    code, mean = result.stdout.split()
    assert (result.returncode, code, contents()) == (0, "EFBIG", before)
    assert float(mean) == pytest.approx(bgasp.load("e.nc").predict([1, 2]).mean[0])


def test_a_file_that_another_process_holds_open_is_whole():
    script = "import h5py; file = h5py.File('e.nc', 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as holder:
        holder.stdout.readline()
        assert bgasp.load("e.nc").summary() == mode(X, y).summary()
        assert save("fit", "e.nc").exit_code == 0
        holder.communicate(b"\n")
