"""Checks of paths, and writing that leaves an earlier file intact if it fails."""

import contextlib
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bgasp._base import limits

if TYPE_CHECKING:
    import xarray

    from bgasp._base.types import PathLike

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def check_bytes(what: str, size: int) -> None:
    """Refuse a file, or the contents of a compressed one, that is past the limit."""
    if size > limits.FILE_BYTES:
        raise ValueError(
            f"{what} holds {limits.readable(size)}, past the limit of "
            f"{limits.readable(limits.FILE_BYTES)} (reading it would need about "
            f"{limits.readable(5 * size)} of memory); split it"
        )


def readable_file(path: "PathLike") -> Path:
    """Return the path of something that exists and is small enough to read."""
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    check_bytes(str(path), path.stat().st_size)
    return path


def starts_with(path: Path, signature: bytes) -> bool:
    """Say whether a file begins with these bytes."""
    with path.open("rb") as file:
        return file.read(len(signature)) == signature


def writable_file(path: "PathLike") -> Path:
    """Return the real path of a file that can be written, so that a link to it stays a link."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"cannot write {path}: it is a folder or a device, not a file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise PermissionError(f"cannot write {path}: permission denied")
    return target


@contextlib.contextmanager
def replacing(path: "PathLike") -> Iterator[Path]:
    """Yield a scratch path, whose file takes the place of ``path`` once it is whole."""
    target = writable_file(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        # The system names the scratch file or none, and the user knows only their own path.
        reason = f"cannot write {path}: {error.strerror}; make room, or write it elsewhere"
        raise OSError(error.errno, reason) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_netcdf(data: "xarray.Dataset | xarray.DataTree", path: "PathLike") -> None:
    """Write a netCDF-4 file whole, or raise `OSError` and leave any earlier one."""
    # HDF5 crashes the process when a write fails, so it is given only memory to write to.
    image = io.BytesIO()
    data.to_netcdf(image, engine="h5netcdf")
    with replacing(path) as scratch:
        # A view from getbuffer, kept alive by a traceback, crashes Python 3.12 as it exits.
        scratch.write_bytes(image.getvalue())
