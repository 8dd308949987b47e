"""A Parquet file as a grid."""

import re
from collections.abc import Iterator

from bgasp._base.files import check_bytes
from bgasp._cli.tables.cells import text_of
from bgasp._cli.tables.grid import Grid

_BATCH_CELLS = 200_000
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def parquet_grid(data: bytes) -> Grid:
    """Return the columns' names, then the rows."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "it is a Parquet file, and reading one needs pyarrow; run "
            "pip install 'bgasp[parquet]', or save the table as CSV"
        ) from None
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"it is a truncated or damaged Parquet file ({error})") from None
    names = ["" if _PANDAS_INDEX.fullmatch(name) else name for name in file.schema_arrow.names]
    check_bytes("the unpacked table", 8 * file.metadata.num_rows * len(names))

    def rows() -> Iterator[list[str]]:
        yield names
        try:
            for batch in file.iter_batches(max(_BATCH_CELLS // max(len(names), 1), 50)):
                for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    yield [text_of(value) for value in row]
        except (pyarrow.ArrowException, OSError) as error:
            raise ValueError(f"it is a damaged Parquet file ({error})") from None

    return Grid("", rows, file.metadata.num_rows + 1, named=True)
