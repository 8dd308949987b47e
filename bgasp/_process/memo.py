"""What one `bgasp.Prediction` has worked out so far, which its next result need not repeat."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from bgasp._base.types import Array

_ROOM = 2**25
"""How many numbers one prediction may keep."""
_MOST_RESULTS = 2**21
"""Past so many results, over all its points, outputs and draws, it keeps nothing."""


@dataclass
class Kept:
    """One conditioned process's work at some points."""

    owner: Any = None
    """The process, whose identity is in the key for as long as it lives."""
    result: tuple[Array, Array] | None = None
    correlations: dict[int, Array] | None = None
    """Those of each tile of points, between the means and the spreads; None if there is no room."""


_CURRENT: ContextVar["Memo | None"] = ContextVar("memo", default=None)


class Memo:
    """While this is entered, predictors keep their work in it."""

    def __init__(self, results: int) -> None:
        self._kept: dict[tuple[int, int], Kept] = {}
        self._results, self._room = results, _ROOM if results <= _MOST_RESULTS else 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._results,)

    def __enter__(self) -> None:
        _CURRENT.set(self)

    def __exit__(self, *_: object) -> None:
        _CURRENT.set(None)

    def _take(self, count: int) -> bool:
        if is_free := count <= self._room:
            self._room -= count
        return is_free

    def entry(self, owner: Any, X: Array, outputs: int, runs: int) -> Kept | None:
        """Return the place for a process's results at some points, and for so many correlations."""
        key = id(owner), hash(X.tobytes())
        if key not in self._kept and self._take(len(X) * (outputs + 1)):
            self._kept[key] = Kept(owner, None, {} if runs and self._take(len(X) * runs) else None)
        return self._kept.get(key)


def kept_for(owner: Any, X: Array, outputs: int, runs: int) -> Kept | None:
    """Do `Memo.entry` for the memo that is entered, if there is one."""
    memo = _CURRENT.get()
    return memo.entry(owner, X, outputs, runs) if memo and len(X) else None
