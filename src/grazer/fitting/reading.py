"""A measured scan in SI, with an error at every point."""

import contextlib
import math
import os

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import IndexArray, RealArray, variable
from grazer._base.constants import wavenumber
from grazer._base.inputs import TEXT, Key, Keys
from grazer._base.messages import warn
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.fitting.scan_axis import AXIS_EXAMPLES, Axis, axis_from, convert_axis
from grazer.fitting.scan_signal import (
    Signal,
    check_attenuators,
    counted_signal,
    from_logarithm,
    linear_signal,
    signal_kind,
    without_marks,
)
from grazer.formats.column_roles import Columns, not_read
from grazer.formats.file import FILE_TYPES, File, load
from grazer.formats.headings import axis_name, meaning_of
from grazer.formats.scan import RawScan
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
_MAY_BE_MAP = " If this is a map, use gz.read_map, or in an experiment file add map = {}."
_SAME_ENERGY = 1e-3  # relative; a wavelength rounded to 1.54 Å is still the file's Cu Kα1


def _stated_axis(heading: str) -> Axis | None:
    with contextlib.suppress(InputError):
        return axis_from(heading)
    return None


def _with_chosen_axis(raw: RawScan, given: str | None, path: str) -> RawScan:
    """Return the scan along the column that the user's `axis` means, if it has several axes."""
    if len(raw.axes) < 2:
        return raw
    labels = [label for label, _ in raw.axes]
    if given is None:
        found = [label for label in labels if _stated_axis(label)] or labels
    else:
        wanted = axis_from(given)
        names = {label: axis_name(meaning_of(label).name) for label in labels}
        found = [label for label in labels if names[label] == wanted.name]
        found.sort(key=lambda label: (_stated_axis(label) or wanted).unit != wanted.unit)
        if not found and len(found := [label for label in labels if not names[label]]) != 1:
            raise InputError(
                f"{path}: which of {', '.join(labels)} is {given}? Write columns=[AXIS, SIGNAL]."
            )
    label, positions = raw.axes[labels.index(found[0])]
    is_map = {"velocity", "time"} <= {axis_name(meaning_of(other).name) for other in labels}
    labels.remove(label)
    warning = not_read(labels) + (_MAY_BE_MAP if is_map else "")
    return raw._replace(axis=label, positions=positions, warnings=(*raw.warnings, warning))


def _columns_taken(raw: RawScan) -> str:
    """Return which of the file's columns has each role, as in 'axis = om, signal = det'."""
    axis = raw.axis or (raw.axes[0][0] if raw.axes else "the file's own")
    others = raw.columns or [("signal", raw.signal or "the file's own")]
    return ", ".join(f"{role} = {label}" for role, label in [("axis", axis), *others])


def _axis(raw: RawScan, given: str | None, path: str, warnings: list[str]) -> Axis:
    """Return the axis that the user has `given`, or else the one that the file states.

    The user may overrule a typed heading, but not an instrument's own format.
    """
    stated = _stated_axis(raw.axis)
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
        warnings.append(f"The column headed {raw.axis!r} is read as {given}.")
    elif axis_name(meaning_of(raw.axis).name) not in ("", axis.name):
        warnings.append(f"The column headed {raw.axis!r} is read as {given}.")
    return axis


def _photon_energy(
    raw: RawScan, wavelength: q.Scalar | None, energy: q.Scalar | None, warnings: list[str]
) -> float | None:
    """Return the photon energy in J: the user's, or else the file's, or else None."""

    def from_wavelength(value: q.Scalar, name: str) -> float:
        return math.tau / q.scalar(value, name, _WAVELENGTH) / wavenumber(1.0)

    if wavelength is not None and energy is not None:
        raise InputError("Give wavelength or energy, not both.")
    stated = from_wavelength(raw.wavelength, "The file's wavelength") if raw.wavelength else None
    given = q.optional(energy, "energy", q.PHOTON_ENERGY)
    if wavelength is not None:
        given = from_wavelength(wavelength, "wavelength")
    if given and stated and not math.isclose(given, stated, rel_tol=_SAME_ENERGY):
        warnings.append(f"The file's wavelength, {raw.wavelength}, is replaced by the one given.")
    return given or stated


def _usable_points(
    positions: RealArray,
    values: RealArray,
    exposure: RealArray,
    axis: Axis,
    path: str,
    warnings: list[str],
) -> IndexArray:
    """Return the indices of the points that can be fitted, in the order of rising position."""
    is_usable = np.isfinite([positions, values, exposure]).all(axis=0) & (exposure > 0)
    if not is_usable.all():
        warnings.append(
            "Points that were dropped because they have no finite value or no exposure: "
            f"{(~is_usable).sum()}."
        )
    if axis.is_angular and (is_below := is_usable & (positions <= 0)).any():
        warnings.append(f"Points that were dropped because θ ≤ 0: {is_below.sum()}.")
        is_usable &= ~is_below
    kept = np.flatnonzero(is_usable)[np.argsort(positions[is_usable], kind="stable")]
    if kept.size < 2 or positions[kept[0]] == positions[kept[-1]] or not values[kept].any():
        raise InputError(f"{path} has no signal at two or more positions. Check the columns.")
    return kept


def _resolution_axis(raw: RawScan, axis: Axis, path: str) -> Axis:
    """Return the quantity and unit of the resolution: its heading's, or else the axis's."""
    subject, unit = raw.resolution_of
    name = axis_name(subject) or axis.name
    if name == "theta" and axis.name == "2theta" and not unit:
        unit = axis.unit_text
    if unit:
        return axis_from(f"{name} ({unit})")
    if name != axis.name:
        raise InputError(
            f"{path} has a resolution in {name} with no unit. Add the unit to its heading, or "
            "'resolution=' to columns to leave it out."
        )
    return axis


def _angular_resolution(
    raw: RawScan, width: RealArray, axis: Axis, angles: RealArray, photon_energy: float, path: str
) -> RealArray:
    """Return the FWHM in θ (rad) for the file's `width`. In q it is Δq = 2k cos θ Δθ."""
    if raw.is_resolution_relative:
        is_of_q = (axis_name(raw.resolution_of[0]) or axis.name) == "q"
        return width * (np.tan(angles) if is_of_q else angles)
    axis = _resolution_axis(raw, axis, path)
    if axis.name == "q":
        return axis.unit * width / (2 * wavenumber(photon_energy) * np.cos(angles))
    return axis.unit * width / (2 if axis.name == "2theta" else 1)


def _as_dataset(
    axis: Axis,
    positions: RealArray,
    signal: Signal,
    exposure: RealArray,
    resolution: RealArray | None,
) -> xr.Dataset:
    """Return the scan's arrays with their units and meanings."""
    dim, unit, meaning = axis.coordinate
    variables = {
        "signal": variable(signal.values, "1", "measured signal", dim),
        "error": variable(signal.error, "1", "error of the signal (1σ)", dim),
    }
    if signal.counts is not None:
        variables["counts"] = variable(signal.counts, "1", "raw counts", dim)
        variables["exposure"] = variable(exposure, "1", "counts per unit of signal", dim)
    if resolution is not None:
        variables["resolution"] = variable(resolution, "rad", "resolution in θ (FWHM)", dim)
    return xr.Dataset(variables, {dim: variable(positions, unit, meaning, dim)})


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
    """Read a measured reflectivity curve, or a spectrum against velocity, time or energy.

    Reads columns of text, .ort, .orb, .xrdml, .ras, .rasx, .brml, SPEC, FIO, NeXus and
    spreadsheets. For N counts, signal = N/exposure and error = √max(N, 1)/exposure.

    Parameters
    ----------
    source : path
        The file. Its format is recognised from its content.
    axis : str
        The scanned quantity and its unit, such as 'theta (mrad)', '2theta (deg)', 'q (1/Å)',
        'velocity (mm/s)', 'time (ns)' or 'energy (neV)'. An energy is the offset from the line. The
        default is what the file states.
    wavelength : float or str
        The wavelength, in m. The default is what the file states.
    energy : float or str
        The photon energy in J, in place of the wavelength.
    signal : str
        The kind of signal: 'counts', 'R' (any linear signal) or 'log R' (base 10). By default, the
        column's heading decides. Failing that, whole numbers are taken as counts.
    columns : list
        The columns of the axis, the signal and optionally its error, by heading or by number from
        1. By default they are found from the headings, and an error is raised if those are unclear.
        Add further columns as 'time=NAME', 'monitor=NAME', 'transmission=NAME', 'attenuation=NAME',
        and 'resolution_sigma=NAME' or 'resolution_fwhm=NAME'.
    scan : int or str
        Chooses one of several scans in the file. If you leave it out, the error message lists them.

    Returns
    -------
    xarray.Dataset
        The `signal` and its `error` (1σ), against an increasing `angle` (θ, rad), `velocity` (m/s),
        `time` (s) or `energy_offset` (J). Raw counts add `counts` and `exposure`, and a file may
        add `resolution` (FWHM in θ, rad). The dataset has these attributes:

        - `columns` names the columns that were read.
        - `errors` is 'poisson', 'given' or 'estimated'.
        - `photon_energy` is in J.
        - `axis` is the file's own axis, which plots use.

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
    raw = without_marks(_with_chosen_axis(raw, axis, path))
    warnings = list(raw.warnings)

    file_axis = _axis(raw, axis, path, warnings)
    photon_energy = _photon_energy(raw, wavelength, energy, warnings)
    positions = convert_axis(raw.positions, file_axis, photon_energy, path)

    kind = signal_kind(raw, signal, file_axis, path, warnings)
    if kind == "log r":
        raw = from_logarithm(raw, path)
    exposure = np.ones(raw.values.size) if raw.exposure is None else raw.exposure
    kept = _usable_points(positions, raw.values, exposure, file_axis, path, warnings)
    positions, values, exposure = positions[kept], raw.values[kept], exposure[kept]

    notes = list(raw.notes)
    if kind == "counts" and (raw.error is None or not (raw.error > 0).any()):
        measured = counted_signal(values, exposure, warnings)
        notes.append("The counts follow Poisson statistics, with no correction for dead time.")
    else:
        error = None if raw.error is None else raw.error[kept]
        measured = linear_signal(values, error, exposure, path, warnings)
    check_attenuators(positions, measured, exposure, warnings)
    resolution = None
    if raw.resolution is not None:
        width = raw.resolution[kept]
        if not (file_axis.is_angular and photon_energy):
            warnings.append(
                "The file's resolution is not used, as the axis is neither an angle nor q."
            )
        elif np.isfinite(width).all() and (width >= 0).all() and width.any():
            resolution = _angular_resolution(raw, width, file_axis, positions, photon_energy, path)
        else:
            warnings.append("The file's resolution is zero or incomplete, and is not used.")

    name = os.path.basename(path)
    for warning in warnings:
        warn(f"{name}: {warning}")
    notes.append(f"The axis is {axis or raw.axis}.")
    notes.insert(0, f"Columns: {_columns_taken(raw)} (in {name}).")
    inputs = {
        "columns": _columns_taken(raw),
        "photon_energy": photon_energy,
        "errors": measured.error_origin,
        "source": name,
        "scan": scan,
        "axis": f"{file_axis.name} ({file_axis.unit_text})",
    }
    result = _as_dataset(file_axis, positions, measured, exposure, resolution)
    return finish(result, inputs, error=None, assumptions=notes + warnings)
