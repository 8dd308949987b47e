"""Where compiled code is kept. A file is whole or it is ignored, and no failure is an error.

A name is ``function.machine.digest.nbc``. It says all that the code depends on, so there is no
index to fall out of step with the files, and processes that share a folder need no lock.

``machine`` covers the CPU, its features and the Python version. ``digest`` covers every module in
and below `_numerics` as it was at import, the versions of Numba, llvmlite and NumPy, and Numba's
settings that change code. A process that imports compiled code after an edit stops using the cache.
Saving keeps this machine's three latest digests, and never touches another machine's files. A
read-only install reads its own warm cache.
"""

import contextlib
import hashlib
import os
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

# A few, so that two versions which share a folder do not delete each other's code at every start.
_DIGESTS_KEPT = 3


def short_hash(value: object) -> str:
    """Return a part of a file's name that stands for a value's repr."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "big")


class CacheFiles:
    """The files of one install on one kind of machine.

    They go in the ``chosen`` folder if there is one, or else beside the source, or else in the
    ``users`` own cache folder.
    """

    def __init__(self, source: Path, chosen: str, users: str, machine: str, digest: str) -> None:
        own, beside = f"bgasp_{short_hash(str(source))}", source / "__pycache__"
        self._folders = [beside, Path(users, own)]
        if chosen:
            with contextlib.suppress(OSError):
                Path(chosen, own).mkdir(parents=True, exist_ok=True)
            if os.access(Path(chosen, own), os.W_OK):
                # A read-only install's warm cache is of use wherever new code goes.
                self._folders = [] if os.access(beside, os.W_OK) else [beside]
            self._folders.insert(0, Path(chosen, own))
        self._machine, self._digest = machine, digest

    def _paths(self, function: str) -> list[Path]:
        return [each / f"{function}.{self._machine}.{self._digest}.nbc" for each in self._folders]

    def has(self, pattern: str) -> bool:
        """Say whether any function whose name matches has a file."""
        return any(any(path.parent.glob(path.name)) for path in self._paths(pattern))

    def read(self, function: str) -> Iterator[bytes]:
        """Yield the content of each intact file of a function."""
        for path in self._paths(function):
            try:
                stored = path.read_bytes()
            except OSError:
                continue
            if stored[:4] == _checksum(content := stored[4:]):
                yield content

    def write(self, function: str, content: bytes) -> None:
        """Keep a function's code in the first folder that will take it, if any will."""
        for path in self._paths(function):
            scratch = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._prune(path.parent)
                scratch.write_bytes(_checksum(content) + content)
                scratch.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    scratch.unlink()

    def _prune(self, folder: Path) -> None:
        """Delete this machine's files of all but the latest digests."""
        # Another process may be deleting them too.
        with contextlib.suppress(OSError):
            found = folder.glob(f"*.{self._machine}.*.*")
            paths = sorted(found, key=os.path.getmtime, reverse=True)
            digests = [path.name.split(".")[-2] for path in paths]
            kept = list(dict.fromkeys([self._digest, *digests]))[:_DIGESTS_KEPT]
            for path, digest in zip(paths, digests, strict=True):
                if digest not in kept:
                    path.unlink()
