"""Sphinx's settings: ``make docs`` builds the site in build/html.

The case studies, the models' page and the list of changes live outside this folder. They are copied
into project/, and links between the two places are redirected, so that all still work as Markdown.
"""

import inspect
import os
import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import bgasp

project = "bgasp"
release = version = bgasp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
myst_heading_anchors = 3
highlight_language = "none"

autodoc_default_options = {
    "members": True,
    "inherited-members": "object, tuple",
    "special-members": "__call__, __getitem__",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = f"bgasp {version}"
html_show_copyright = html_copy_source = False
html_theme_options = {
    "show_toc_level": 2,
    "use_download_button": False,
    "navbar_persistent": [],
    "footer_content_items": [],
}

DOCS = Path(__file__).parent
ROOT, COPIES = DOCS.parent, DOCS / "project"
OUTSIDE = ["CHANGELOG.md", "models/README.md", "case_studies/README.md", "case_studies/*/README.md"]


def copy_pages(app: Sphinx) -> None:
    """Copy the pages from outside, with their pictures."""
    shutil.rmtree(COPIES, ignore_errors=True)
    for pattern in [*OUTSIDE, "case_studies/*/*.png"]:
        for path in ROOT.glob(pattern):
            (copy := COPIES / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)


def redirect_links(app: Sphinx, name: str, source: list[str]) -> None:
    """Point each link at the copy of its target if there is one, and else at the original."""
    folder = (DOCS / name).parent
    home = ROOT / folder.relative_to(COPIES) if folder.is_relative_to(COPIES) else folder

    def redirected(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(home / link[1]))
        copy = COPIES / target.relative_to(ROOT)
        return "](" + os.path.relpath(copy if copy.is_file() else target, folder)

    source[0] = re.sub(r"\]\((?!http)([\w./-]+)", redirected, source[0])
    if name == "project/case_studies/README":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*/README\n```\n"


def list_simulators(app: Sphinx, kind: str, name: str, module: object, *rest: Any) -> None:
    """Add each test function to its module's docstring, since autodoc passes over instances."""
    if name != "bgasp.simulators":
        return
    for title, each in vars(module).items():
        if isinstance(each, bgasp.simulators.Simulator):
            box = ", ".join(
                f"``{k}`` {low:g} to {high:g}" for k, (low, high) in each.bounds.items()
            )
            text = [*(inspect.getdoc(each) or "").splitlines(), "", f"Inputs: {box}."]
            rest[-1].extend(["", f".. py:data:: {title}", "", *(f"   {line}" for line in text), ""])


def setup(app: Sphinx) -> None:
    """Attach the steps above."""
    app.connect("autodoc-process-docstring", list_simulators)
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", redirect_links)
