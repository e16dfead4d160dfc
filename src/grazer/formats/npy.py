"""NumPy's .npy and .npz files."""

import io
import math
import zipfile
from collections.abc import Sequence

import numpy as np

from grazer._base.arrays import Array
from grazer._base.constants import MAX_DATA_BYTES
from grazer.errors import InputError

NPY_SIGNATURE = b"\x93NUMPY"
NPZ_SIGNATURE = b"PK"


def read_npy(data: bytes, path: str) -> Array:
    """Return the array in a .npy file. Pickled objects are refused, as they could run code."""
    from numpy.lib import format as npy

    try:
        stream = io.BytesIO(data)
        read = (
            npy.read_array_header_1_0
            if npy.read_magic(stream)[0] == 1
            else npy.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        # NumPy would allocate whatever size the header claims.
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError("it is cut short")
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # NumPy's header parser raises many types
        raise InputError(f"Cannot read {path} as a NumPy array: {error}.") from None


def names_in_npz(data: bytes, path: str) -> list[str]:
    """Return the names of the arrays in a .npz archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    except Exception as error:  # zipfile raises many types
        raise InputError(f"Cannot read {path} as a NumPy archive: {error}.") from None
    if not names:
        raise InputError(f"{path} is no NumPy archive. Unpack it, or save a spreadsheet as CSV.")
    return names


def read_npz(data: bytes, path: str, names: Sequence[str]) -> dict[str, Array]:
    """Return those of the arrays `names` that a .npz archive has."""
    contents = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in names:
                if f"{name}.npy" not in archive.namelist():
                    continue
                member = archive.getinfo(f"{name}.npy")
                if member.file_size > MAX_DATA_BYTES:
                    raise ValueError(f"{name} unpacks to over {MAX_DATA_BYTES // 10**6} MB")
                # Only these two are unpacked no further than is asked for.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("NumPy did not compress it")
                with archive.open(member) as stream:
                    contents[name] = stream.read(member.file_size)
    except Exception as error:  # zipfile and zlib raise many types
        raise InputError(f"Cannot read {path} as a NumPy archive: {error}.") from None
    return {name: read_npy(content, path) for name, content in contents.items()}


def write_npy(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()
