"""What a command may replace: only a file of the kind that it writes, from any release."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bgasp._base.files import HDF5_SIGNATURE, replacing, starts_with, writable_file
from bgasp._cli.messages import advice_as_flags, say

_REPORT_END = re.compile(rb'<p class="aside">Made by bgasp [^<]+</p></body></html>\s*\Z')
# A study's file has no mark of its own, but every release has written these variables.
_STUDY_VARIABLES = {"candidate", "failure", "replicate_coverage", "replicate_interval_score"}


def _hdf5_names(path: Path) -> set[str]:
    """Return the names of the root's attributes and members, or none if it cannot be read."""
    if not starts_with(path, HDF5_SIGNATURE):
        return set()
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return {*file.attrs, *file}
    except (OSError, LookupError, ValueError, RuntimeError):
        return set()


def is_emulator(path: Path) -> bool:
    """Say whether `Emulator.save` wrote a file."""
    from bgasp._storage.netcdf import VERSION_KEY

    return VERSION_KEY in _hdf5_names(path)


def is_study(path: Path) -> bool:
    """Say whether a file holds the figures of a coverage study."""
    return _hdf5_names(path) >= _STUDY_VARIABLES


def is_exported(path: Path) -> bool:
    """Say whether `Emulator.export` wrote a file: it starts with an IR version and a producer."""
    with path.open("rb") as file:
        return bool(re.match(rb"(?s)\x08.\x12\x05bgasp", file.read(9)))


def is_report(path: Path) -> bool:
    """Say whether a file is a page that ``bgasp report`` wrote."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 200, 0))
        return bool(_REPORT_END.search(file.read()))


def check_destination(path: Path, is_ours: Callable[[Path], bool], kind: str) -> None:
    """Refuse before the work what could not be written after it, or would destroy other data."""
    target = writable_file(path)
    if target.exists() and target.stat().st_size and not is_ours(target):
        raise ValueError(f"{path} exists and is not {kind}; choose another name, or delete it")


def is_picture(path: Path) -> bool:
    """Say whether a file is a PNG picture."""
    return starts_with(path, b"\x89PNG")


def save_picture(path: Path, draw: Callable[[], Any]) -> None:
    """Write the figure that a function draws, which needs no display."""
    os.environ["MPLBACKEND"] = "Agg"
    with replacing(path) as scratch:
        draw().savefig(scratch, format="png")
    say("note", [f"Saved {path}."])


def save_report(
    path: Path,
    result: Any,
    validation: Any = None,
    outputs: Sequence[int] = (),
    answer: Sequence[str] = (),
) -> None:
    """Write the page of an emulator and any answer, or of a calibration. It needs no display."""
    os.environ["MPLBACKEND"] = "Agg"
    from bgasp._report.page import page
    from bgasp._report.report import parts_of, write_page

    emulator, lines, draw = parts_of(result)
    validation = validation or emulator.loo()
    write_page(path, page(emulator, validation, outputs, answer or lines, draw, advice_as_flags))
    say("note", [f"Saved {path}."])
