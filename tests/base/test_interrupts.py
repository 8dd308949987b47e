import ast
import gc
import signal
import sys
import time

import numba
import numpy as np
import pytest

import bgasp
from bgasp import studies
from bgasp._base.interrupts import unmasked
from bgasp._numerics.bounds import soft_clip
from tests.support import ROOT, cube, mode

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")


@pytest.fixture
def interrupt_after():
    """Have a timer do what Ctrl-C does."""
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    # Python itself discards an exception in a finalizer, and compiling leaves many to be run.
    gc.disable()
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)
    gc.enable()
    # The frames that were interrupted hold BLAS at one thread until they are freed.
    gc.collect()


def repeat(work):
    end = time.monotonic() + 60
    while time.monotonic() < end:
        work()


def test_fits_and_predictions_stop_with_a_keyboard_interrupt(interrupt_after):
    X, new = cube(150, 4), cube(2000, 4, seed=1)
    y = np.exp(np.sin(4 * X).sum(axis=1))
    emulator = mode(X, y, transform="log")
    for work in (lambda: mode(X, y), lambda: emulator.predict(new).interval()):
        work()
        for seconds in np.linspace(0.002, 0.04, 20):
            with pytest.raises(KeyboardInterrupt):  # noqa: PT012
                interrupt_after(seconds)
                repeat(work)


def test_a_compiled_call_runs_no_python_in_which_an_interrupt_could_be_lost():
    arguments, events, before = (np.ones(2), np.zeros(2), np.full(2, 3.0)), [], sys.getprofile()
    soft_clip(*arguments)
    gc.collect()
    sys.setprofile(lambda frame, event, _: events.append((event, frame.f_code.co_name)))
    try:
        results = soft_clip(*arguments)
    finally:
        sys.setprofile(before)
    # Before Python 3.12, Numba tells a profiler of the compiled function itself.
    assert {name for event, name in events if event == "call"} <= {"soft_clip"}
    assert [type(each) for each in results] == [np.ndarray, np.ndarray, float, np.ndarray]


@pytest.mark.study
@pytest.mark.slow
def test_a_compiled_kernel_function_stops_with_a_keyboard_interrupt(interrupt_after):
    import pymc as pm

    from bgasp._data.run_checks import check_runs
    from bgasp._inference.pymc_density import PyMCDensity
    from bgasp._process.gp import GaussianProcess

    X = cube(150, 1)
    model = bgasp.GaSP(kernel=lambda X: pm.gp.cov.Matern32(1, ls=pm.LogNormal("ls")))
    density = PyMCDensity(GaussianProcess(model, check_runs(X, np.sin(6 * X[:, 0]))), True)
    density.prepare_for_chains()
    density(density.start)
    for _ in range(10):
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            interrupt_after(0.01)
            repeat(lambda: density(density.start))


@pytest.fixture(scope="module")
def users_compiled_code():
    @numba.njit
    def work(x):
        for _ in range(2_000_000):
            x[0] = np.cos(x[0])
        return x, x

    work(np.ones(1))
    return lambda: work(np.ones(1))


def cover(user, path):
    truth = studies.FromSimulator(lambda X: user() or X[:, 0], 6, 1)
    studies.coverage({"a": (bgasp.GaSP(), "map")}, truth, 2, workers=1, checkpoint=path)


def rank(user, path):
    model = bgasp.GaSP(prior=bgasp.priors.LogUniform((0.1, 1)))
    studies.sbc(model, cube(6, 1), lambda X, y, seed: user(), 2, workers=1, checkpoint=path)


@pytest.mark.parametrize("study", [cover, rank])
def test_a_study_records_nothing_of_an_interrupt_in_a_users_compiled_code(
    study, users_compiled_code, interrupt_after, tmp_path
):
    def user():
        interrupt_after(0.005)
        repeat(users_compiled_code)

    with pytest.raises(KeyboardInterrupt):
        study(user, path := tmp_path / "study.jsonl")
    assert "failure" not in (path.read_text() if path.exists() else "")


def test_other_errors_are_not_taken_for_interrupts():
    during_an_interrupt, plain = ValueError(), SystemError()
    during_an_interrupt.__context__ = plain.__context__ = KeyboardInterrupt()
    assert (unmasked(during_an_interrupt), unmasked(plain)) == (during_an_interrupt, plain)


def test_no_compiled_function_returns_a_named_tuple():
    """Numba would crash in making it after Ctrl-C."""
    trees = [ast.parse(path.read_bytes()) for path in (ROOT / "bgasp" / "_numerics").rglob("*.py")]
    nodes = [node for tree in trees for node in tree.body]
    classes = {node.name for node in nodes if isinstance(node, ast.ClassDef)}
    returned = {
        getattr(part, "id", None)
        for node in nodes
        if "compiled" in map(ast.unparse, getattr(node, "decorator_list", ()))
        for part in ast.walk(node.returns)
    }
    assert "Array" in returned
    assert not returned & classes
