"""Checkpoints of format versions 1 and 2, which know a whole study by one digest."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

from bgasp.studies import _identity, _version1
from bgasp.studies._study import Study

_IDENTITIES = {1: _version1.identity, 2: _identity.identity}
_MOST_CHOICES = 5040


def _choices(names: Sequence[str], count: int | None) -> Iterator[tuple[str, ...]]:
    sizes = [count] if count else range(len(names), 0, -1)
    for arrange in (itertools.combinations, itertools.permutations):
        every = itertools.chain.from_iterable(map(arrange, itertools.repeat(names), sizes))
        yield from itertools.islice(every, _MOST_CHOICES)


def find(
    study: Study, digest: str, version: int, count: int | None
) -> tuple[str | None, tuple[str, ...]] | None:
    """Return the scenario and the candidates, so many if that is known, that have a digest."""
    for names in _choices(list(study.candidates), count):
        candidates = {name: study.candidates[name] for name in names}
        for name, scenario in study.scenarios.items():
            # Those versions could not describe all that a study may now hold.
            with contextlib.suppress(TypeError, ValueError):
                if _IDENTITIES[version](candidates, scenario.truth, study.seed) == digest:
                    return name, names
    return None
