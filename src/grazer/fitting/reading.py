"""A measured scan in SI, with an error at every point."""

import contextlib
import math
import os
import re

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, variable
from grazer._base.constants import wavenumber
from grazer._base.inputs import TEXT, Key, Keys
from grazer._base.messages import warn
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.fitting.scan_axis import AXIS_EXAMPLES, Axis, axis_from
from grazer.fitting.scatter import FEWEST_POINTS, error_from_scatter
from grazer.formats.file import FILE_TYPES, File, load
from grazer.formats.scan import RawScan
from grazer.formats.scan_columns import Columns
from grazer.formats.scans import read_raw_scan

_WAVELENGTH = q.Range("length", 1.3e-13, 1.2e-8, ("angstrom", "nm"))
SCAN_KEYS: Keys = {
    "axis": TEXT,
    "wavelength": Key(_WAVELENGTH, group="photon energy"),
    "energy": Key(q.PHOTON_ENERGY, group="photon energy"),
    "signal": TEXT,
    "columns": Key(),  # a list of names or numbers
    "scan": Key(),  # a name or a number
}
_COORDINATES = {
    "velocity": ("velocity", "m/s", "Doppler velocity"),
    "time": ("time", "s", "time"),
    "energy": ("energy_offset", "J", "energy from the line"),
} | dict.fromkeys(("theta", "2theta", "q"), ("angle", "rad", "grazing angle θ"))


def _axis(raw: RawScan, given: str | None, path: str, doubts: list[str]) -> Axis:
    stated = None
    with contextlib.suppress(InputError):
        stated = axis_from(raw.axis)
    if given is None:
        if stated is None:
            heading = f" Its heading is {raw.axis[:40]!r}." if raw.axis else ""
            raise InputError(
                f"{path} does not state its axis with a unit.{heading} Write {AXIS_EXAMPLES}."
            )
        return stated
    axis = axis_from(given)
    if stated and (stated.name != axis.name or not math.isclose(stated.unit, axis.unit)):
        if raw.is_axis_certain:
            raise InputError(f"The axis of {path} is {raw.axis}, not {given}. Leave out axis.")
        doubts.append(f"The column headed {raw.axis!r} is read as {given}.")
    return axis


def _photon_energy(
    raw: RawScan, wavelength: q.Scalar | None, energy: q.Scalar | None, doubts: list[str]
) -> float | None:
    def from_wavelength(value: q.Scalar, name: str) -> float:
        return math.tau / q.scalar(value, name, _WAVELENGTH) / wavenumber(1.0)

    if wavelength is not None and energy is not None:
        raise InputError("Give wavelength or energy, not both.")
    stated = from_wavelength(raw.wavelength, "The file's wavelength") if raw.wavelength else None
    given = q.optional(energy, "energy", q.PHOTON_ENERGY)
    if wavelength is not None:
        given = from_wavelength(wavelength, "wavelength")
    if given and stated and not math.isclose(given, stated, rel_tol=1e-3):
        doubts.append(f"The file's wavelength, {raw.wavelength}, is replaced by the one given.")
    return given or stated


def _angle(values: RealArray, axis: Axis, photon_energy: float, path: str) -> RealArray:
    if axis.name == "q":  # q = 2k sin θ
        sine = values / (2 * wavenumber(photon_energy))
        angle = np.where(sine > 1, math.pi, np.arcsin(sine.clip(-1, 1)))
    else:
        angle = values / 2 if axis.name == "2theta" else values
    if (angle[np.isfinite(angle)] > math.pi / 2).any():
        raise InputError(
            f"{path} goes beyond θ = 90°. Check the axis, its unit and the wavelength."
        )
    return angle


def _kind(raw: RawScan, given: str | None, axis: Axis, path: str, doubts: list[str]) -> str:
    """'counts', 'log r', or 'r' for any other linear signal."""
    values, heading = raw.values[np.isfinite(raw.values)], raw.signal.lower()
    are_whole = bool(((values >= 0) & (values == values.round())).all())
    if given is not None:
        kind = q.choice(given, "signal", ("counts", "r", "log r"))
    elif re.match(r"(log|lg)(?![a-z]{2})", heading):
        kind = "log r"
    elif (values < 0).sum() > values.size / 2 and (
        _COORDINATES[axis.name][0] == "angle" and heading != "r"
    ):
        raise InputError(
            f"{path} is mostly negative. If it holds log₁₀ R, write signal='log R'. "
            "A natural logarithm must be converted first."
        )
    elif re.search(r"cps|/ ?s|per s|rate|^r$|refl|a\.u|arb", heading):
        kind = "r"
    elif re.search("counts|cts", heading):
        kind = "counts"
    else:
        kind = "counts" if are_whole else "r"
        if are_whole and raw.error is None:
            doubts.append(
                "The whole numbers are taken as raw counts. If they are rates, or corrected for "
                "an attenuator, write signal='R'."
            )
    if kind == "counts" and not are_whole and not (heading == "raw counts" and values.min() >= 0):
        if raw.error is None:
            doubts.append("The counts are not all whole numbers from 0 up, so they are not raw.")
        return "r"
    return kind


def _errors(
    signal: RealArray, given: RealArray | None, path: str, doubts: list[str]
) -> tuple[RealArray, str]:
    is_given = np.zeros(signal.size, bool) if given is None else np.isfinite(given) & (given > 0)
    if given is not None and is_given.all():
        return given, "given"
    if signal.size < FEWEST_POINTS:
        raise InputError(
            f"{path} lacks errors, and {signal.size} points are too few to estimate them. Add a "
            "column of positive errors."
        )
    estimate = error_from_scatter(signal)
    if given is None or not is_given.any():
        doubts.append(
            "There are no positive errors, so they are estimated from the scatter between "
            "neighbouring points. χ² is then no test of a model."
        )
        return estimate, "estimated"
    points = np.arange(signal.size)
    # Never below the neighbours' errors, or a point with none would outweigh them.
    estimate = np.maximum(estimate, np.interp(points, points[is_given], given[is_given]))
    doubts.append(
        f"Missing errors are estimated from the neighbours at {(~is_given).sum()} points."
    )
    return np.where(is_given, given, estimate), "given"


def _check_attenuators(
    positions: RealArray,
    signal: RealArray,
    error: RealArray,
    exposure: RealArray,
    doubts: list[str],
) -> None:
    """A point that was measured again behind another attenuator tests their factors."""
    is_repeat = np.diff(positions) <= 1e-5 * abs(positions[1:])
    is_repeat &= abs(np.diff(np.log(exposure))) > 0.1
    steps, mean = abs(np.diff(signal)), (signal[1:] + signal[:-1]) / 2
    is_off = is_repeat & (steps > 5 * np.hypot(error[1:], error[:-1])) & (steps > 0.02 * mean)
    if (is_off := is_off & (mean > 0)).any():
        doubts.append(
            f"Points repeated with another attenuator or time differ by up to "
            f"{(steps[is_off] / mean[is_off]).max():.0%}, which the errors do not cover. Check "
            "the attenuators' factors and the detector's dead time."
        )


def read_scan(
    source: File,
    *,
    axis: str | None = None,
    wavelength: q.Scalar | None = None,
    energy: q.Scalar | None = None,
    signal: str | None = None,
    columns: Columns | None = None,
    scan: int | str | None = None,
) -> xr.Dataset:
    """A measured reflectivity curve, or a spectrum against velocity, time or energy.

    Reads columns of text, .ort, .orb, .xrdml, .ras, .brml, SPEC and FIO. For N counts,
    signal = N/exposure and error = √max(N, 1)/exposure.

    Parameters
    ----------
    source : path
        The file. Its content tells the format.
    axis : str
        Such as 'theta (mrad)', '2theta (deg)', 'q (1/Å)', 'velocity (mm/s)', 'time (ns)' or
        'energy (neV)', an offset from the line. The default is what the file states.
    wavelength : float or str
        In m. The default is the file's.
    energy : float or str
        The photon energy in J, in place of the wavelength.
    signal : str
        'counts', 'R' (any linear signal) or 'log R' (base 10). The default follows the heading,
        or else takes whole numbers as counts.
    columns : list
        The axis, the signal and perhaps its error, by heading or by number from 1; the default
        is the first columns. Add others as 'time=NAME', 'monitor=NAME', 'transmission=NAME' or
        'attenuation=NAME'.
    scan : int or str
        Which of several in the file. Without it, an error lists them.

    Returns
    -------
    xarray.Dataset
        `signal` and `error` (1σ) along a rising `angle` (θ, rad), `velocity` (m/s), `time` (s) or
        `energy_offset` (J). Raw counts add `counts` and `exposure`, and an ORSO file may add
        `resolution` (FWHM in θ, rad). The attribute `errors` is 'poisson', 'given' or
        'estimated', `photon_energy` is in J, and `axis` is the file's own, which plots use.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "simulated.csv")
    ...     _ = file.write_text("2theta (deg), counts\\n0.4, 900\\n0.8, 16")
    ...     scan = gz.read_scan(file, wavelength="1.54 Å")
    >>> scan.error.values.tolist()
    [30.0, 4.0]
    """
    if not isinstance(source, FILE_TYPES):
        raise InputError(f"source must be the path of a file, not {source!r:.60}.")
    if columns is not None and not isinstance(columns, list | tuple):
        raise InputError("columns must be a list, such as ['om', 'det'] or [1, 2, 3].")
    file = load(source)
    path, raw = file.name, read_raw_scan(file, columns, scan)
    notes, doubts = list(raw.notes), list(raw.doubts)
    along = _axis(raw, axis, path, doubts)
    dimension, unit, meaning = _COORDINATES[along.name]
    photon_energy = _photon_energy(raw, wavelength, energy, doubts)
    positions = along.unit * raw.positions
    if dimension == "angle":
        if photon_energy is None:
            raise InputError(
                f"{path} does not state one wavelength. Give it, as in wavelength='1.5406 Å', or "
                "the photon energy, as in energy='14.4 keV'."
            )
        positions = _angle(positions, along, photon_energy, path)
    elif along.name == "energy" and (positions > q.PHOTON_ENERGY.low).all():
        raise InputError(f"{path} holds photon energies. Subtract the line's energy from them.")

    kind = _kind(raw, signal, along, path, doubts)
    values, error = raw.values, raw.error
    if kind == "log r":
        if (values[np.isfinite(values)] > 30).any():
            raise InputError(f"{path} is too large to be log₁₀ R. Write signal='R' or 'counts'.")
        values = 10.0**values
        error = None if error is None else math.log(10) * values * error
        notes.append("The file holds log₁₀ R, and any errors are those of log₁₀ R.")
    exposure = np.ones(values.size) if raw.exposure is None else raw.exposure

    is_usable = np.isfinite([positions, values, exposure]).all(axis=0) & (exposure > 0)
    if not is_usable.all():
        doubts.append(f"Points dropped for no finite value or no exposure: {(~is_usable).sum()}.")
    if dimension == "angle" and (is_below := is_usable & (positions <= 0)).any():
        doubts.append(f"Points dropped for θ ≤ 0: {is_below.sum()}.")
        is_usable &= ~is_below
    kept = np.flatnonzero(is_usable)[np.argsort(positions[is_usable], kind="stable")]
    positions, values, exposure = positions[kept], values[kept], exposure[kept]
    if kept.size < 2 or positions[0] == positions[-1] or not values.any():
        raise InputError(f"{path} has no signal at two or more positions. Check the columns.")

    extras = {}
    if kind == "counts" and (error is None or not (error > 0).any()):
        # A file rounds the product of the counts and the attenuator's factor.
        values = np.where(abs(values - values.round()) < 0.05, values.round(), values)
        error, origin = np.sqrt(np.maximum(values, 1)) / exposure, "poisson"
        extras["counts"] = variable(values, "1", "raw counts", dimension)
        extras["exposure"] = variable(exposure, "1", "counts per unit of signal", dimension)
        notes.append("The counts follow Poisson statistics, with no correction for dead time.")
        if zeros := (values == 0).sum():
            doubts.append(f"Points with no counts are kept, with the error of one count: {zeros}.")
    else:
        given = None if error is None else error[kept] / exposure
        error, origin = _errors(values / exposure, given, path, doubts)
        if zeros := (values <= 0).sum():
            doubts.append(f"Points with a signal of 0 or less are kept: {zeros}.")
    _check_attenuators(positions, values / exposure, error, exposure, doubts)
    if raw.resolution is not None and along.name == "q" and photon_energy:
        width = along.unit * raw.resolution[kept]
        if np.isfinite(width).all() and (width >= 0).all() and width.any():
            width = width / (2 * wavenumber(photon_energy) * np.cos(positions))
            extras["resolution"] = variable(width, "rad", "resolution in θ (FWHM)", dimension)
        else:
            doubts.append("The file's resolution is zero or incomplete, and is not used.")

    result = xr.Dataset(
        {
            "signal": variable(values / exposure, "1", "measured signal", dimension),
            "error": variable(error, "1", "error of the signal (1σ)", dimension),
            **extras,
        },
        {dimension: variable(positions, unit, meaning, dimension)},
    )
    name = os.path.basename(path)
    for doubt in doubts:
        warn(f"{name}: {doubt}")
    notes.append(f"The axis is {axis or raw.axis}.")
    inputs = {"photon_energy": photon_energy, "errors": origin, "source": name, "scan": scan}
    inputs["axis"] = f"{along.name} ({along.unit_text})"
    return finish(result, inputs, error=None, assumptions=notes + doubts)
