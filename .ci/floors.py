"""Print pip constraints that hold each requirement in pyproject.toml at its lowest version."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

TOOLS = ("test", "bench", "docs", "lint")
"""The extras for development, whose requirements need no floor."""
_REQUIREMENT = re.compile(r"([\w.-]+)[^;]*?(?:>=\s*([\w.]+)[^;]*)?(;.*)?")


def pins(project: dict[str, Any]) -> Iterator[str]:
    """Yield ``name==floor`` for the dependencies and the extras."""
    groups = {"dependencies": project["dependencies"], **project["optional-dependencies"]}
    for group, requirements in groups.items():
        for requirement in requirements:
            name, floor, marker = _REQUIREMENT.fullmatch(requirement).groups("")
            if floor:
                yield f"{name}=={floor}{marker}"
            elif group not in TOOLS:
                raise ValueError(f"{requirement!r} in {group} needs a lowest version, after >=")


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    print(*pins(tomllib.loads(text)["project"]), sep="\n")
