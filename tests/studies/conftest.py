import pytest

from bgasp.studies._study import Task


@pytest.fixture
def made(monkeypatch):
    """The scenario, candidate and replicate of each fit that a study makes in this process."""
    keys, fits = [], Task.fits
    monkeypatch.setattr(Task, "fits", lambda task: (keys.append(f[0]) or f for f in fits(task)))
    return keys
