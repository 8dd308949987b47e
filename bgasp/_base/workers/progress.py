"""Progress bars for long work."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def is_watched() -> bool:
    """Say whether standard error is a terminal or a notebook."""
    in_notebook = any(name in sys.modules for name in ("ipykernel", "marimo"))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def track(items: Iterable[T], total: int | None, label: str, progress: bool | None) -> Iterable[T]:
    """Show a bar on standard error: always if ``progress``, and if None once the work is slow."""
    if not (is_watched() if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=0 if progress else 1.0)
