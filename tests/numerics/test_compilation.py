import errno
import importlib
import os
import shutil
import subprocess
import sys
import uuid

import numba
import pytest
from numba.core import caching, codegen, cpu

from bgasp._fitting import compiling
from tests.support import ROOT

CALLER = """
from {name}.compilation import compiled
from {name}.callee import times

@compiled
def entry(x):
    return times(x)
"""
CALLEE = """
from {name}.compilation import inner
from {name}.deeper.constants import FACTOR

@inner
def times(x):
    return FACTOR * x
"""
pytestmark = pytest.mark.floors


class Install:
    """A copy of the numerics under another name, with a function that compiles in a moment."""

    def __init__(self, parent):
        self.name = f"numerics_{uuid.uuid4().hex}"
        self.folder = parent / self.name
        (self.folder / "deeper").mkdir(parents=True)
        for path in (ROOT / "bgasp" / "_numerics").glob("*.py"):
            self.write(path.name, path.read_text("utf-8").replace("bgasp._numerics", self.name))
        self.write("caller.py", CALLER.format(name=self.name))
        self.write("callee.py", CALLEE.format(name=self.name))
        self.set_factor(2)

    def write(self, name, text):
        (self.folder / name).write_text(text, "utf-8")

    def replace(self, name, old, new):
        text = (self.folder / name).read_text("utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def set_factor(self, factor):
        self.write("deeper/constants.py", f"FACTOR = {factor}")

    def forget(self):
        for name in [each for each in sys.modules if each.startswith(self.name)]:
            del sys.modules[name]

    def start(self, module="caller"):
        """Import as a new process would."""
        self.forget()
        return importlib.import_module(f"{self.name}.{module}")

    def run(self):
        """Return a new process's result, and whether it came from the cache."""
        entry = self.start().entry
        return entry(1.0), bool(entry.stats.cache_hits)

    def files(self):
        return set(self.folder.glob("__pycache__/*"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    made = Install(tmp_path)
    yield made
    made.forget()


def fill_the_disk(patch):
    replace = os.replace

    def refuse(source, target):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    patch.setattr(os, "replace", refuse)


def use_cpu(patch, name):
    patch.setattr(codegen.JITCPUCodegen, "magic_tuple", lambda self: ("triple", name, ""))


def test_a_changed_constant_in_another_folder_is_noticed(install):
    assert (install.run(), install.run()) == ((2, False), (2, True))
    install.set_factor(30)
    assert (install.run(), install.run()) == ((30, False), (30, True))


def test_changed_options_are_noticed(install, monkeypatch):
    install.run()
    install.replace("compilation.py", '"error_model": "numpy"', '"error_model": "python"')
    assert install.run() == (2, False)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert install.run() == (2, False)


def test_a_full_disk_is_a_miss_and_leaves_nothing_stale(install, monkeypatch):
    install.run()
    before = install.files()
    install.replace("caller.py", "times(x)", "times(x) + 1")
    with monkeypatch.context() as patch:
        fill_the_disk(patch)
        assert install.run() == (3, False)
    assert install.files() == before
    assert install.run() == (3, False)


def test_an_edit_between_import_and_first_call_does_not_label_old_code_as_new(install):
    entry = install.start().entry
    install.replace("callee.py", "FACTOR * x", "30 * x")
    assert entry(1.0) == 2
    assert install.run() == (30, False)


def test_a_module_that_is_imported_after_an_edit_neither_reads_nor_writes_the_cache(install):
    install.run()
    install.start("compilation")
    install.set_factor(30)
    assert importlib.import_module(f"{install.name}.caller").entry(1.0) == 30
    install.set_factor(2)
    assert install.run() == (2, True)


def test_two_cpus_that_compile_at_once_keep_their_own_files(install, monkeypatch):
    contents = {}
    for name in ("old", "new"):
        use_cpu(monkeypatch, name)
        assert install.run() == (2, False)
        # Neither has seen the other's files.
        for path in install.files():
            assert path not in contents
            contents[path] = path.read_bytes()
            path.unlink()
    for path, content in contents.items():
        path.write_bytes(content)
    for name in ("old", "new"):
        use_cpu(monkeypatch, name)
        assert install.run() == (2, True)


def test_old_code_is_deleted_but_not_another_cpus(install, monkeypatch):
    use_cpu(monkeypatch, "other")
    install.run()
    others = install.files()
    use_cpu(monkeypatch, "this")
    for factor in (3, 40, 500, 6000):
        install.set_factor(factor)
        install.run()
    assert others < install.files()
    assert len(install.files() - others) == 3
    assert install.run() == (6000, True)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:300] + bytes(500) + b[800:]],
    ids=["empty", "cut short", "a hole"],
)
def test_a_damaged_file_is_a_miss_and_is_mended(install, damage):
    install.run()
    for path in install.files():
        path.write_bytes(damage(path.read_bytes()))
    assert (install.run(), install.run()) == ((2, False), (2, True))


@pytest.mark.parametrize("chosen", [False, True])
def test_a_read_only_install_uses_its_warm_cache(install, monkeypatch, tmp_path, chosen):
    install.run()
    # Permissions would not stop a superuser.
    access, open_ = os.access, os.open

    def open_for_reading(path, flags, *arguments, **options):
        if install.name in str(path).split(os.sep) and flags & (os.O_WRONLY | os.O_RDWR):
            raise OSError(errno.EROFS, "Read-only file system")
        return open_(path, flags, *arguments, **options)

    monkeypatch.setattr(os, "open", open_for_reading)
    monkeypatch.setattr(os, "access", lambda p, m: install.name not in str(p) and access(p, m))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen") * chosen)
    assert install.run() == (2, True)


def test_a_chosen_folder_is_used_in_place_of_the_installs(install, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert (install.run(), install.run()) == ((2, False), (2, True))
    assert (len(list(tmp_path.glob("chosen/*/*.nbc"))), install.files()) == (1, set())


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(caching, "NullCache"),
        lambda patch: patch.delattr(numba.core.runtime, "rtsys"),
        lambda patch: patch.setattr(caching.NullCache, "save_overload", lambda *given: None),
    ],
    ids=["class", "runtime", "arguments"],
)
def test_another_numba_gets_its_ordinary_cache(install, monkeypatch, change):
    with monkeypatch.context() as patch:
        change(patch)
        first, second = install.start().entry, install.start().entry
    assert (first(1.0), second(1.0), bool(second.stats.cache_hits)) == (2, 2, True)
    assert {path.suffix for path in install.files()} == {".nbi", ".nbc"}


def test_an_option_that_numba_has_dropped_is_left_out(install, monkeypatch):
    owner = next(each for each in cpu.CPUTargetOptions.__mro__ if "no_cfunc_wrapper" in vars(each))
    monkeypatch.delattr(owner, "no_cfunc_wrapper")
    assert install.run() == (2, False)


CALL = """
import numpy as np
from bgasp._numerics.scoring import squared_length
print(round(squared_length(np.eye(1), np.ones(1), np.log([3.0])), 9))
print(len(squared_length.stats.cache_hits))
"""


@pytest.mark.slow
def test_an_install_that_cannot_be_written_to_compiles_once(tmp_path):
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
    assert (first.stdout, second.stdout) == ("4.0\n0\n", "4.0\n1\n")


FIRST_USE = """
import sys, bgasp, numpy as np
from bgasp._fitting import compiling
compiling.is_waiting = lambda function: True
compiling.ensure_compiled()

def signatures():
    modules = [each for name, each in sys.modules.items() if name.startswith("bgasp._numerics")]
    found = (each for module in modules for each in vars(module).values())
    return {(each.__name__, own) for each in found for own in getattr(each, "signatures", ())}

before, X = signatures(), np.random.default_rng(0).random((20, 2))
emulator = bgasp.fit(X, np.exp(np.sin(4 * X[:, 0])) + X[:, 1])
emulator.predict(X / 2).to_frame(), emulator.loo()
print(*{name for name, _ in signatures() - before})
"""


@pytest.mark.slow
def test_the_first_use_says_so_once_and_compiles_all_that_an_ordinary_fit_needs():
    done = subprocess.run([sys.executable, "-c", FIRST_USE], capture_output=True, text=True)
    assert done.stderr.count("compiling numerical code") == 1
    # Those are callees, which were compiled with their callers and are now read from the cache.
    assert set(done.stdout.split()) <= CALLEES
    assert done.returncode == 0


CALLEES = {"correlations", "noise_ratios", "solve", "warped"}


def test_a_function_is_waiting_until_it_has_code(install):
    waiting = install.start("compilation").is_waiting
    entry = importlib.import_module(f"{install.name}.caller").entry
    assert waiting(entry)
    entry(1.0)
    assert not waiting(entry)
    assert not install.start("compilation").is_waiting(
        importlib.import_module(f"{install.name}.caller").entry
    )


def test_the_compiling_helper_starts_whatever_is_in_the_search_path(monkeypatch, tmp_path):
    started = []
    monkeypatch.setattr(sys, "path", [tmp_path, b"bytes", None, "", "kept"])
    monkeypatch.setattr(compiling, "cores", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", lambda *_, env, **__: started.append(env))
    with compiling._beside_a_helper():
        assert started[0]["PYTHONPATH"].split(os.pathsep) == [str(ROOT), "kept"]
