"""The digest of the source that compiled code is made from, as it was imported."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


class Sources:
    """Every module in and below a folder, since a constant in any of them may be compiled in.

    ``digest`` is None if the modules cannot be read, or if what is imported may differ from them.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # An editor's lock file may be a broken link with a name like ".#module.py".
        paths = sorted(path for path in folder.rglob("*.py") if path.stem.isidentifier())
        self._stamps = {path: _stamp(path) for path in paths}
        self._last_import: object = None
        try:
            files = [(path.relative_to(folder).parts, path.read_bytes()) for path in paths]
        except OSError:
            files = []
        hashed = hashlib.sha256()
        for name, text in files:
            hashed.update(repr((name, len(text))).encode() + text)
        self.digest = hashed.hexdigest()[:16] if files else None

    def admit(self, function: Callable[..., Any]) -> None:
        """Give up the digest if a function's module is being imported after an edit."""
        # Each import or reload has a spec of its own.
        spec = function.__globals__.get("__spec__")
        if spec is not self._last_import:
            self._last_import = spec
            edited = any(_stamp(path) != stamp for path, stamp in self._stamps.items())
            path = Path(function.__code__.co_filename)
            if edited or (path.is_relative_to(self.folder) and path not in self._stamps):
                self.digest = None
