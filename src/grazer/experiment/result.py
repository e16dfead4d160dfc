"""Results as netCDF files, format 1."""

import contextlib
import functools
import importlib.metadata
import io
import os
import platform
from pathlib import Path

import xarray as xr

from grazer import __version__
from grazer.errors import InputError
from grazer.experiment import store
from grazer.experiment.shown import with_verdict

FORMAT = 1
ATTACHMENT = "attachment_"
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "xraylib", "periodictable")


@functools.cache
def _versions() -> str:
    """Return the versions of Python and the libraries, which take milliseconds to look up."""
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES]
    return ", ".join([f"Python {platform.python_version()}", *versions])


def provenance() -> dict[str, object]:
    """Return the attributes that say which format and which versions made a result."""
    return {
        "grazer_format": FORMAT,
        "grazer_version": __version__,
        "versions": _versions(),
    }


def to_bytes(result: xr.Dataset | xr.DataArray) -> bytes:
    """Return the netCDF file of a result. A complex NAME becomes NAME_real and NAME_imag."""
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "values").assign_attrs(result.attrs)
    if not isinstance(result, xr.Dataset):
        raise InputError("save_result takes an xarray result, then the path.")
    stored = result.assign_attrs(provenance() | result.attrs)
    for name, variable in result.data_vars.items():
        if variable.dtype.kind == "c":
            parts = {
                f"{name}_{part}": getattr(variable.variable, part) for part in ("real", "imag")
            }
            stored = stored.drop_vars([name]).assign(parts)
    # Built in memory: HDF5 does not survive a full disk.
    buffer = io.BytesIO()
    stored.drop_encoding().to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def save_result(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write any result to a netCDF file.

    The write is atomic, so it leaves no partial file. An existing file is replaced only if grazer
    wrote it.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        The result. A complex variable NAME is stored as NAME_real and NAME_imag.
    path : path
        The file to write.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt", "14.4 keV", ["1 mrad", "9 mrad"])
    >>> gz.save_result(curve, "curve.nc")
    """
    content, file = to_bytes(result), Path(os.path.expanduser(path))
    store.write(file.parent, {file.name: content})


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a saved result, and restore its complex variables. `load` gives its experiment.

    Parameters
    ----------
    path : path
        A file from `save_result` or from a command.

    Returns
    -------
    xarray.Dataset
        The result. It is read into memory, so the file is not kept open.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt", "14.4 keV", ["1 mrad", "9 mrad"])
    >>> gz.save_result(curve, "curve.nc")
    >>> gz.open_result("curve.nc").reflectivity.values.round(2).tolist()
    [0.95, 0.02]
    """
    try:
        with contextlib.ExitStack() as opened:
            source: str | os.PathLike[str] | io.BufferedReader = path
            if isinstance(path, str | os.PathLike):
                # Not by its name: HDF5 may refuse that while another program has it open.
                source = opened.enter_context(open(os.path.expanduser(path), "rb"))
            result = xr.load_dataset(source, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        reason = "it is damaged, or not netCDF"
        if isinstance(error, FileNotFoundError):
            reason = "it does not exist"
        elif isinstance(error, PermissionError | IsADirectoryError):
            reason = str(error.strerror)
        raise InputError(f"Cannot open the result {path}: {reason}. Check the path.") from None
    if "grazer_format" not in result.attrs:
        raise InputError(f"{path} is not a result of grazer. Open it with xarray.")
    if result.attrs["grazer_format"] > FORMAT:
        raise InputError(
            f"{path} has result format {result.attrs['grazer_format']}, newer than this grazer "
            f"reads ({FORMAT}). Upgrade grazer."
        )
    for name in [str(key).removesuffix("_real") for key in result if str(key).endswith("_real")]:
        real, imag = f"{name}_real", f"{name}_imag"
        if imag in result:
            result[name] = (result[real] + 1j * result[imag]).assign_attrs(result[real].attrs)
            result = result.drop_vars([real, imag])
    return with_verdict(result)
