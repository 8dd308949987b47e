"""A file as grids of text: one for each sheet of a workbook, or for each likely separator."""

import codecs
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bgasp._arguments import listing
from bgasp._files import HDF5_SIGNATURE, check_bytes

Cells = Any
"""An array of strings, with a row for each line."""
SEPARATORS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": r"\s+"}
_CHUNK_CELLS = 500_000
_COMMENT = re.compile(r"(?m)^[ \t]*#(?!N/A|[A-Z/0]+[!?])[# \t]*([^\n]*)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TABLES = {
    HDF5_SIGNATURE: "a netCDF or HDF5 file, such as a saved emulator",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


class Grid(NamedTuple):
    """One way to see a file as rows of cells."""

    name: str
    """The sheet, or the key of the separator."""
    chunks: Callable[[], Iterator[Cells]]
    comments: dict[int, list[str]]
    """The cells of the last comment line before the first row of cells, by its row."""


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with a note if its encoding had to be guessed."""
    for signature, kind in _NOT_TABLES.items():
        if data.startswith(signature):
            raise ValueError(f"it is {kind}, not a table; save the table as CSV or xlsx")
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    line, wide = 1, data[:1000].count(0) > len(data[:1000]) / 5
    try:
        if encoding or not wide:
            return data.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise ValueError(f"it cannot be read as {encoding} ({error}); see --encoding") from None
    from charset_normalizer import from_bytes

    # A few names among numbers are little to go on, so Western Europe's code page is tried first.
    likely = ["utf_16_le", "utf_16_be"] if wide else ["cp1252"]
    match = from_bytes(data, cp_isolation=likely).best() or from_bytes(data).best()
    if match is None:
        raise ValueError(
            f"line {line} has a byte that is not UTF-8, and no other encoding fits; mend it, give "
            "--encoding, or save the table as CSV or xlsx"
        )
    notes.append(f"Read as {match.encoding}; if names look wrong, give --encoding.")
    return str(match)


def _split(data: bytes, separator: str) -> Iterator[Cells]:
    lines, pattern = io.BytesIO(data), SEPARATORS[separator]
    if separator == "space":
        width = max((len(line.split()) for line in lines), default=1)
    else:
        width = max((line.count(pattern.encode()) + 1 for line in lines), default=1)
    reader = pd.read_csv(
        io.BytesIO(data),
        sep=pattern,
        header=None,
        names=range(max(width, 1)),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        chunksize=max(_CHUNK_CELLS // max(width, 1), 50),
    )
    with reader:
        for chunk in reader:
            yield chunk.to_numpy()


def text_grids(text: str, separator: str | None) -> list[Grid]:
    """Return the text split by each separator that it holds, with comment lines emptied."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ValueError(f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds a zero byte")
    data = _COMMENT.sub("", text).encode()
    leading = text.split("\n", len(data) - len(data.lstrip(b"\n")))[:-1]
    comments = [(i, m[1]) for i, line in enumerate(leading) if (m := _COMMENT.match(line)) and m[1]]

    def grid(name: str) -> Grid:
        pattern = r"\s+" if name == "space" else re.escape(SEPARATORS[name])
        header = {i: [c.strip('" ') for c in re.split(pattern, line)] for i, line in comments[-1:]}
        return Grid(name, lambda: _split(data, name), header)

    present = [name for name, each in SEPARATORS.items() if name == "space" or each in text]
    return [grid(name) for name in ([separator] if separator else present)]


def _as_text(value: Any) -> str:
    # Seventeen digits and an exponent cannot be taken for a number with a thousands separator.
    return f"{value:.17e}" if isinstance(value, float) and value == value else str(value)


def sheet_grids(data: bytes, sheet: str | None) -> list[Grid]:
    """Return a workbook's sheets."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError("it is a truncated or damaged workbook") from None
    check_bytes("the unpacked workbook", size)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = pd.read_excel(
                io.BytesIO(data),
                None,
                header=None,
                dtype=object,
                na_filter=False,
                engine="openpyxl",
            )
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook ({error})") from None
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"it has no sheet {sheet!r}; its sheets are {listing(map(repr, sheets))}")

    def grid(name: str) -> Grid:
        cells = np.frompyfunc(_as_text, 1, 1)(sheets[name].to_numpy(object))
        return Grid(name, lambda: iter([cells]), {})

    return [grid(name) for name in sheets if sheet in (None, name) and sheets[name].size]
