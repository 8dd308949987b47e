"""A campaign's planned and finished runs, each on the disk before anything else happens.

The file has a line of JSON for each event, after one that says whose it is.
"""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import IO, Any

from bgasp._base.files import writable_file
from bgasp._base.types import PathLike

_KIND, _VERSION = "bgasp campaign", 3


class Ledger:
    """The events so far."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self.points: list[list[float]] = []
        """Every run that was planned, with codes for levels."""
        self.results: dict[int, dict[str, Any]] = {}
        """The ``outputs`` and any ``error`` of those that have finished."""
        self.answers: list[dict[str, Any]] = []

    def take(self, event: dict[str, Any]) -> None:
        """Know of an event."""
        self.points += event.get("planned", [])
        self.results |= {int(run): result for run, result in event.get("finished", {}).items()}
        self.answers += [event["answer"]] if "answer" in event else []

    def add(self, **event: Any) -> None:
        """Know of a new event, and keep it."""
        if self._file:
            self._file.write(json.dumps(event).encode() + b"\n")
            self._file.flush()
            os.fsync(self._file.fileno())
        self.take(event)

    @property
    def waiting(self) -> list[int]:
        """The runs that were planned and have not finished."""
        return [run for run in range(len(self.points)) if run not in self.results]


def _lock(file: IO[bytes], path: PathLike) -> None:
    """Keep a second campaign out, where the system can. It would make the same runs again."""
    try:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise ValueError(f"another campaign is using {path}; wait for it, or stop it") from None
    except (ImportError, OSError):
        pass


def _events(content: bytes, path: PathLike, identity: dict[str, Any]) -> list[dict[str, Any]]:
    try:
        header, *events = map(json.loads, content.splitlines())
        is_ours = header["kind"] == _KIND
    except (ValueError, TypeError, LookupError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{path} is not a whole checkpoint of a campaign; choose another name")
    if header["version"] > _VERSION:
        raise ValueError(f"{path} was written by a later release of bgasp; upgrade")
    if changed := [key for key, value in identity.items() if header.get(key) != value]:
        raise ValueError(
            f"{path} belongs to a campaign whose {changed[0]} differed; choose another name, and "
            "pass any runs that still hold as start"
        )
    return events


@contextlib.contextmanager
def opened(path: PathLike | None, identity: dict[str, Any]) -> Iterator[Ledger]:
    """Yield the ledger of a file, less a last line that was cut short; or one with no file."""
    if path is None:
        yield Ledger()
        return
    with writable_file(path).open("a+b") as file:
        _lock(file, path)
        file.seek(0)
        content, ledger = file.read(), Ledger(file)
        header = {"kind": _KIND, "version": _VERSION, **json.loads(json.dumps(identity))}
        if is_new := json.dumps(header).encode().startswith(content):
            content = b""
        whole = content[: content.rfind(b"\n") + 1]
        for event in () if is_new else _events(whole, path, {k: header[k] for k in identity}):
            ledger.take(event)
        file.truncate(len(whole))
        if is_new:
            ledger.add(**header)
        yield ledger
