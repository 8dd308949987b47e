"""The first use after an install, which compiles what an ordinary fit and prediction need.

Numba compiles on one thread. So a second process takes the functions that this one needs last, and
hands them over through the cache. If it is late or fails, this one compiles them too.
"""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

from bgasp._base.workers import ForkSafeLock, cores
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._numerics import scoring
from bgasp._numerics.compilation import is_waiting
from bgasp._numerics.factorisation import factorise
from bgasp._numerics.information import average_information
from bgasp._numerics.likelihood import pull_back
from bgasp._numerics.mixture import mixture_quantile
from bgasp._numerics.posterior import log_posterior, with_priors
from bgasp._numerics.scales import convert
from bgasp._numerics.warps import warp_outputs
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model
from bgasp._process.output_scale import OutputScale

_LOCK = ForkSafeLock()


def _example() -> CompiledDensity:
    x = np.linspace(0, 1, 6)
    return CompiledDensity(GaussianProcess(Model(), check_runs(x, np.sin(5 * x))), True)


def _first_part() -> None:
    density = _example()
    gp = density.gp
    factorise(gp.solver.arrays, gp.Y, gp.parameters.base)
    density(density.start)


def second_part() -> None:
    """Compile the density's last callees, and then what follows the density."""
    density = _example()
    gp, free, scaled = density.gp, density.start, density.gp.parameters.base
    n, gradient, one = len(gp.runs.X), np.zeros(len(scaled)), np.ones(1)
    packed = np.ones(n * (n - 1) // 2)
    pull_back(gp.solver.arrays, scaled, packed, 0.0, np.empty((2, 0)), np.eye(n), gradient)
    outputs = warp_outputs(gp.outputs, gp.heights, 0.0)
    with_priors(density.coordinates, free, scaled, (0.0, gradient, outputs[0]), outputs)
    B = density.information(free)
    gp.log_likelihoods(scaled)
    scoring.propose(free, one, B, one, np.ascontiguousarray(density.box), 1.0)
    scoring.learn(B, one, one, one, one)
    scoring.carry(B, one, one)
    scoring.squared_length(B, one, one)
    two, scale = np.ones((1, 2)), OutputScale.plain(2)
    convert(scale.maps, two, True)
    mixture_quantile(0.5, two, two, two[0] / 2, 5 * two[0], scale.maps)


@contextlib.contextmanager
def _beside_a_helper() -> Iterator[None]:
    """Run `second_part` in another process meanwhile, if there is a core for it."""
    # Imports ignore any entry that is not a string.
    folders = [folder for folder in sys.path if folder and isinstance(folder, str)]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *folders]),
        "NUMBA_CACHE_DIR": os.fspath(numba.config.CACHE_DIR),
    }
    script = (
        f"from bgasp._base.workers import end_with; end_with({os.getpid()}); "
        f"from {__name__} import second_part; second_part()"
    )
    command = [sys.executable, "-P", "-c", script]
    helper, nowhere = None, subprocess.DEVNULL
    if cores() > 1 and sys.executable:
        with contextlib.suppress(OSError):
            helper = subprocess.Popen(
                command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment
            )
    try:
        yield
        if helper:
            helper.wait()
    finally:
        if helper:
            helper.kill()
            helper.wait()


@functools.cache
def _compile_once() -> None:
    if not (is_waiting(log_posterior) or is_waiting(average_information)):
        return
    message = "compiling numerical code, once after each install (about 25 s on two cores) ..."
    print(f"bgasp: {message}", file=sys.stderr)
    with _beside_a_helper():
        _first_part()
    second_part()


def ensure_compiled() -> None:
    """Compile, with a message, unless that has been done."""
    with _LOCK:
        _compile_once()
