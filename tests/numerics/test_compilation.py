import os
import shutil
import subprocess
import sys

from tests.support import ROOT

CALL = """
import numpy as np
from bgasp._numerics.scoring import squared_length
print(round(squared_length(np.eye(1), np.ones(1), np.log([3.0])), 9))
"""


def test_an_install_that_cannot_be_written_to_compiles_once_and_says_so(tmp_path):
    shutil.copytree(ROOT / "bgasp", tmp_path / "bgasp", ignore=lambda *_: ["__pycache__"])
    # A file in the folder's place stops even a superuser.
    (tmp_path / "bgasp" / "_numerics" / "__pycache__").touch()
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | home
    first, second = (
        subprocess.run(
            [sys.executable, "-c", CALL],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("4.0\n", "4.0\n")
    assert "compiling numerical code" in first.stderr
    assert second.stderr == ""
