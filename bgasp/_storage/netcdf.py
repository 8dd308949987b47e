"""The file: ArviZ's groups, and one more that holds the emulator."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from bgasp._base.files import (
    HDF5_SIGNATURE,
    check_bytes,
    readable_file,
    starts_with,
    writable_file,
    write_netcdf,
)
from bgasp._base.types import Array, PathLike
from bgasp._base.version import __version__
from bgasp._fitted.record import FitRecord
from bgasp._fitting.compiling import ensure_compiled
from bgasp._process.absent import MissingFunctionError
from bgasp._storage.document import from_document, to_document
from bgasp._storage.migration import FORMAT_VERSION, migrate
from bgasp._storage.plain import Decoder, Encoder

VERSION_KEY, _GROUP = "bgasp_format_version", "bgasp"


def _digest(text: bytes, numbers: Array) -> str:
    return hashlib.sha256(text + numbers.astype("<f8").tobytes()).hexdigest()


def save(record: FitRecord, path: PathLike) -> None:
    """Write the file whole, or not at all."""
    import xarray as xr

    from bgasp._fitted.inference_data import groups

    writable_file(path)
    encoder = Encoder()
    document = {"emulator": encoder(to_document(record)), "functions": encoder.function_names()}
    text, numbers = json.dumps(document, allow_nan=False).encode(), np.concatenate(encoder.arrays)
    emulator = xr.Dataset(
        {"description": ("byte", np.frombuffer(text, np.int8)), "numbers": ("number", numbers)},
        attrs={"sha256": _digest(text, numbers)},
    )
    root = xr.Dataset(attrs={VERSION_KEY: FORMAT_VERSION, "bgasp_version": __version__})
    has_one_model = not record.has_links or len(record.groups) == 1
    tree = {"/": root, **(groups(record.modelled) if has_one_model else {}), _GROUP: emulator}
    check_bytes("this emulator", sum(group.nbytes for group in tree.values()))
    write_netcdf(xr.DataTree.from_dict(tree), path)


def _read(path: Path) -> tuple[bytes, Array, int]:
    import h5py

    # Given a path, HDF5 would ask for a lock that another process may hold. The checksum is enough.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        if VERSION_KEY not in file.attrs:
            raise _Refusal(f"{path} is a netCDF or HDF5 file, but not a bgasp emulator")
        if (version := np.asarray(file.attrs[VERSION_KEY]).item()) > FORMAT_VERSION:
            raise _Refusal(
                f"{path} has format version {version}, and bgasp {__version__} reads up to "
                f"{FORMAT_VERSION}; upgrade bgasp"
            )
        group = file[_GROUP]
        check_bytes("it", group["description"].nbytes + group["numbers"].nbytes)
        text, numbers = group["description"][:].tobytes(), group["numbers"][:].astype(np.float64)
        if np.asarray(group.attrs["sha256"]).astype(str).item() != _digest(text, numbers):
            raise ValueError("its checksum is wrong")
    return text, numbers, version


class _Refusal(ValueError):
    """A whole file that this version cannot use."""


def read(path: PathLike, functions: dict[str, Any]) -> FitRecord:
    """Do the work of `bgasp.load`, given the functions that the user passed again."""
    path = readable_file(path)
    if not starts_with(path, HDF5_SIGNATURE):
        raise ValueError(f"{path} is not a bgasp emulator: it is not a netCDF-4 file")
    try:
        text, numbers, version = _read(path)
        document = json.loads(text)
        decoder = Decoder(numbers, document["functions"], functions)
        migrate(content := decoder(document["emulator"]), version)
        ensure_compiled()
        return from_document(content)
    except (_Refusal, MissingFunctionError) as error:
        raise ValueError(str(error)) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}); copy it again or fit again"
        ) from error
