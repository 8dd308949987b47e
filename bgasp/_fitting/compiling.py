"""The first use after an install, which compiles what an ordinary fit and prediction need.

Numba compiles on one thread. So a second process works through a list of functions, and hands
them over through the cache. This one starts from the other end, so nothing waits if that one fails.
"""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np

from bgasp._base.workers import ForkSafeLock, cores
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._numerics import scoring, stack
from bgasp._numerics.compilation import is_waiting
from bgasp._numerics.factorisation import factorise
from bgasp._numerics.likelihood import pull_back
from bgasp._numerics.mixture import mixture_quantile
from bgasp._numerics.posterior import log_posterior, with_priors
from bgasp._numerics.scales import bend_moments, convert
from bgasp._numerics.warps import warp_outputs
from bgasp._predictive.batches import Stacked
from bgasp._predictive.lowered import Asked
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model
from bgasp._process.output_scale import OutputScale
from bgasp._process.predictor import Predictor

_LOCK = ForkSafeLock()


def _example() -> CompiledDensity:
    x = np.linspace(0, 1, 6)
    return CompiledDensity(GaussianProcess(Model(), check_runs(x, np.sin(5 * x))), True)


def _own_part() -> None:
    density = _example()
    gp, scaled = density.gp, density.gp.parameters.base
    factorise(gp.solver.arrays, gp.Y, scaled)
    outputs = warp_outputs(gp.outputs, gp.heights, 0.0)
    own = 0.0, np.zeros(len(scaled)), outputs[0]
    with_priors(density.coordinates, density.start, scaled, own, outputs)
    density(density.start)


def _steps() -> list[Callable[[], object]]:
    """Return the other calls. The helper starts at the front, and this process at the back."""
    density = _example()
    gp, free, scaled = density.gp, density.start, density.gp.parameters.base
    n, one, two, maps = len(gp.runs.X), np.ones(1), np.ones((1, 2)), OutputScale.plain(2)
    packed, B = np.ones(n * (n - 1) // 2), np.eye(1)

    def predict() -> object:
        predictor = Predictor(gp, "map", scaled)
        return Stacked([predictor], True)(gp.runs.X, Asked(latent=False))

    return [
        lambda: pull_back(
            gp.solver.arrays, scaled, packed, 0.0, np.empty((2, 0)), np.eye(n), 0 * scaled
        ),
        lambda: scoring.propose(free, one, B, one, np.ascontiguousarray(density.box), 1.0),
        predict,
        lambda: density.information(free),
        lambda: gp.log_likelihoods(scaled),
        lambda: scoring.learn(B, one, one, one, one),
        lambda: scoring.carry(B, one, one),
        lambda: scoring.squared_length(B, one, one),
        lambda: stack.mix(np.zeros((1, 1), np.int64), B, np.ones((2, 1, 1, 1))),
        lambda: convert(maps.maps, two, True),
        lambda: bend_moments(maps.maps, maps.limits, *np.ones((2, 1, 1, 2))),
        lambda: mixture_quantile(0.5, two, two, two[0] / 2, 5 * two[0], maps.maps),
    ]


def helpers_part() -> None:
    """Compile the density's last callee, and then what follows the density."""
    for step in _steps():
        step()


@contextlib.contextmanager
def _beside_a_helper() -> Iterator[None]:
    """Run `helpers_part` in another process meanwhile, if there is a core for it."""
    # Imports ignore any entry that is not a string.
    folders = [folder for folder in sys.path if folder and isinstance(folder, str)]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *folders]),
        "NUMBA_CACHE_DIR": os.fspath(numba.config.CACHE_DIR),
    }
    script = (
        f"from bgasp._base.workers import end_with; end_with({os.getpid()}); "
        f"from {__name__} import helpers_part; helpers_part()"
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
    finally:
        if helper:
            helper.kill()
            helper.wait()


@functools.cache
def _compile_once() -> None:
    if not (is_waiting(log_posterior) or is_waiting(stack.predict)):
        return
    message = "compiling numerical code, once after each install (about 20 s on two cores) ..."
    print(f"bgasp: {message}", file=sys.stderr)
    with _beside_a_helper():
        _own_part()
        for step in reversed(_steps()):
            step()


def ensure_compiled() -> None:
    """Compile, with a message, unless that has been done."""
    with _LOCK:
        _compile_once()
