"""Run the examples in docstrings, the README and the docs, and compare what they print."""

import doctest
import importlib
import os
import pkgutil
import re
import shutil
import sys

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import bgasp
from tests.support import ROOT

NUMBER = re.compile(r"-?\d+\.\d*(?:e[+-]?\d+)?")
MODULES = [each.name for each in pkgutil.walk_packages(bgasp.__path__, "bgasp.")]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
for part in ("how-to", "explanation", "reference"):
    PAGES += sorted((ROOT / "docs" / part).glob("*.md"))
SLOW = {
    "README.md",
    "bgasp._api.calibrate-0",
    "bgasp._api.from_pymc-0",
    "bgasp.distributions-0",
    "bgasp.distributions._priors-0",
    "bgasp.studies._coverage-0",
    "docs/how-to/calibration.md",
    "docs/how-to/cheap-information.md",
    "docs/how-to/inputs.md",
    "docs/how-to/many-runs.md",
    "docs/how-to/next-runs.md",
    "docs/how-to/outputs.md",
    "docs/how-to/pymc.md",
    "docs/how-to/sensitivity.md",
    "docs/how-to/studies.md",
    "docs/tutorial.md",
}
pytestmark = pytest.mark.filterwarnings("ignore::bgasp.EmulatorWarning")


class Checker(doctest.OutputChecker):
    """Another processor's rounding may move a figure by 2%, or tip its second decimal over.

    It also gives a chain other draws, so a table of predictions has a Monte Carlo error.
    """

    def check_output(self, want, got, flags):
        wanted, found = ([float(each) for each in NUMBER.findall(text)] for text in (want, got))
        step = 0.0501 if re.search(r"mean +sd +low +high", want) else 0.0101
        slack = [step * (each[-3:-2] == ".") for each in NUMBER.findall(want)]
        allowed = np.maximum(0.02 * np.abs(wanted), slack)
        close = len(wanted) == len(found) and all(np.abs(np.subtract(found, wanted)) <= allowed)
        alike = super().check_output(NUMBER.sub("#", want), NUMBER.sub("#", got), flags)
        return super().check_output(want, got, flags) or (close and alike)


def case(text, names, label):
    return pytest.param(text, names, id=label, marks=[pytest.mark.slow] if label in SLOW else [])


def docstrings():
    for name in MODULES:
        with open(importlib.util.find_spec(name).origin, encoding="utf-8") as file:
            blocks = [block for block in file.read().split('"""') if ">>> " in block]
        for i, block in enumerate(blocks):
            yield case(block, {"np": np, "bgasp": bgasp}, f"{name}-{i}")


def label_of(path):
    return path.relative_to(ROOT).as_posix()


def pages():
    for path in PAGES:
        text = path.read_text(encoding="utf-8")
        if ">>> " in text:
            yield case(text.replace("```", "\n"), {}, label_of(path))


@pytest.mark.parametrize(("text", "names"), [*docstrings(), *pages()])
def test_an_example_prints_what_it_shows(text, names, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "data", tmp_path / "docs" / "data")
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(text, dict(names), "", None, 0), []
    runner = doctest.DocTestRunner(
        Checker(), False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    result = runner.run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("path", PAGES, ids=label_of)
def test_a_page_has_no_dead_link_and_no_python_that_is_not_run(path):
    text = path.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []
    assert "```python" not in text


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
    client = NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute(env=environment, cleanup_kc=True)
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum('class="bgasp' in each.get("text/html", "") for each in shown) == 4
    assert sum("image/png" in each for each in shown) == 3
