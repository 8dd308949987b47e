import runpy
import tomllib

import pytest

from tests.support import ROOT

pins = runpy.run_path(str(ROOT / ".ci" / "floors.py"))["pins"]


def project(*dependencies, **extras):
    return {"dependencies": dependencies, "optional-dependencies": extras}


def test_a_floor_becomes_an_exact_constraint():
    given = project("a-b>=1.2", "c<3,>=2,!=2.1; os_name == 'nt'", more=["d[e]>=4"], test=["f"])
    assert list(pins(given)) == ["a-b==1.2", "c==2; os_name == 'nt'", "d==4"]


@pytest.mark.parametrize("given", [project("a"), project(more=["a; python_version >= '3.12'"])])
def test_what_users_install_must_have_a_floor(given):
    with pytest.raises(ValueError, match="needs a lowest version"):
        list(pins(given))


def test_every_dependency_is_held_at_its_floor():
    own = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert {each.replace(">=", "==") for each in own["dependencies"]} <= set(pins(own))
