"""The file: ArviZ's groups, and one more that holds the emulator."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from bgasp import __version__
from bgasp._columns import Array
from bgasp._emulator import Emulator
from bgasp._files import (
    HDF5_SIGNATURE,
    PathLike,
    check_bytes,
    readable_file,
    starts_with,
    writable_file,
    write_netcdf,
)
from bgasp._storage.plain import Decoder, Encoder, MissingFunctionError
from bgasp._storage.record import from_record, to_record

FORMAT_VERSION = 1
VERSION_KEY, _GROUP = "bgasp_format_version", "bgasp"


def _digest(text: bytes, numbers: Array) -> str:
    return hashlib.sha256(text + numbers.astype("<f8").tobytes()).hexdigest()


def save(emulator: Emulator, path: PathLike) -> None:
    """Write the file whole, or not at all."""
    import xarray as xr

    writable_file(path)
    encoder = Encoder()
    document = {"emulator": encoder(to_record(emulator)), "functions": encoder.function_names()}
    text, numbers = json.dumps(document, allow_nan=False).encode(), np.concatenate(encoder.arrays)
    own = xr.Dataset(
        {"description": ("byte", np.frombuffer(text, np.int8)), "numbers": ("number", numbers)},
        attrs={"sha256": _digest(text, numbers)},
    )
    root = xr.Dataset(attrs={VERSION_KEY: FORMAT_VERSION, "bgasp_version": __version__})
    groups = {"/": root, **emulator._groups(), _GROUP: own}
    check_bytes("this emulator", sum(group.nbytes for group in groups.values()))
    write_netcdf(xr.DataTree.from_dict(groups), path)


def _read(path: Path) -> tuple[bytes, Array]:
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
    return text, numbers


class _Refusal(ValueError):
    """A whole file that this version cannot use."""


def load(path: PathLike, *, trend: Any = None, prior: Any = None) -> Emulator:
    """Read an emulator that `Emulator.save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path
        The netCDF file.
    trend
        The trend function, if the model had one; a list if averaged models had several. It is
        checked against its values at the runs.
    prior
        The prior function, likewise. Prediction works without it, and ``pymc_model`` does not.

    Examples
    --------
    >>> x = np.linspace(0, 1, 9)
    >>> bgasp.fit(x, np.sin(6 * x), bgasp.GaSP(), method="map").save("sine.nc")
    >>> bgasp.load("sine.nc").predict([0.3]).mean.round(2)
    array([0.97])
    """
    path = readable_file(path)
    if not starts_with(path, HDF5_SIGNATURE):
        raise ValueError(f"{path} is not a bgasp emulator: it is not a netCDF-4 file")
    try:
        text, numbers = _read(path)
        document = json.loads(text)
        decoder = Decoder(numbers, document["functions"], {"trend": trend, "prior": prior})
        return from_record(decoder(document["emulator"]))
    except (_Refusal, MissingFunctionError) as error:
        raise ValueError(str(error)) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}); copy it again or fit again"
        ) from error
