"""The bytes of a file or of standard input, unpacked, and the format that they are in."""

import gzip
import io
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Literal

from bgasp._base.files import HDF5_SIGNATURE, check_bytes, readable_file

STANDARD_INPUT = Path("-")
_BLOCK = 2**24
_EXPORT = "save the table as CSV or xlsx"
_SAVETXT = "write it as text with numpy.savetxt"
_UNPACK = "unpack the table first"
_MATLAB = "a MATLAB .mat file", "write it as CSV with writematrix or writetable"
_REFUSED: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {
    HDF5_SIGNATURE: ("a netCDF or HDF5 file, such as a saved emulator", _EXPORT),
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): ("a netCDF file", _EXPORT),
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", _EXPORT),
    b"%PDF-": ("a PDF file", _EXPORT),
    b"\x93NUMPY": ("a NumPy .npy file", _SAVETXT),
    (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"): _MATLAB,
    b"ARROW1\0": ("an Arrow or Feather file", "save the table as Parquet or CSV"),
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): ("an R data file", "write it with write.csv"),
    (b"\x80\x04\x95", b"\x80\x05\x95"): ("a Python pickle", _EXPORT),
    b"BZh91AY&SY": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ\0": ("an xz archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
}


def _within_limit(stream: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    """Read a stream, whose size cannot be known beforehand."""
    whole = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_bytes(what, whole.tell() + len(block))
        whole.write(block)
    return whole.getvalue()


def read_bytes(path: Path) -> bytes:
    """Return what a file holds, or standard input if the path is ``-``."""
    if path == STANDARD_INPUT:
        return _within_limit(sys.stdin.buffer, "standard input")
    with readable_file(path).open("rb") as file:
        return _within_limit(file, str(path))


def unpacked(data: bytes) -> bytes:
    """Undo gzip, if the data starts with its signature."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return _within_limit(stream, "the unpacked table")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is a truncated or damaged gzip file ({error})") from None


def _other_archive(data: bytes) -> tuple[str, str] | None:
    """Say what a zip file is and what to do about it, unless it is an xlsx workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except zipfile.BadZipFile:
        raise ValueError("it is a truncated or damaged workbook or zip archive") from None
    if "xl/workbook.bin" in sizes:
        return "a binary .xlsb workbook", _EXPORT
    if any(name.startswith("xl/") for name in sizes):
        check_bytes("the unpacked workbook", sum(sizes.values()))
        return None
    if {"mimetype", "content.xml"} <= set(sizes):
        return "an OpenDocument file, such as an .ods spreadsheet", _EXPORT
    if sizes and all(name.endswith(".npy") for name in sizes):
        return "a NumPy .npz archive", _SAVETXT
    return "a .zip archive", _UNPACK


def format_of(data: bytes, suffix: str) -> Literal["text", "xlsx", "parquet"]:
    """Return the format that the content shows, or refuse one that is not read by its name."""
    refused = next((why for start, why in _REFUSED.items() if data.startswith(start)), None)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if not (refused := _other_archive(data)):
            return "xlsx"
    elif data.startswith(b"PAR1") and 0 in data:
        return "parquet"
    elif data[257:262] == b"ustar" and 0 in data[:100]:
        refused = "a tar archive", _UNPACK
    elif suffix.lower() == ".mat" and b"\0\0" in data[:20]:
        # The oldest version of that format has no signature.
        refused = _MATLAB
    if refused:
        raise ValueError(f"it is {refused[0]}, which is not read as a table; {refused[1]}")
    return "text"
