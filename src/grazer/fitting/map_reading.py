"""A map of counts against velocity and time, from a matrix, from its points or from events."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, axis, variable
from grazer._base.inputs import TEXT, Key, Keys
from grazer._base.messages import warn
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.fitting import map_bins
from grazer.fitting.map_bins import MOST_BINS, Bins, Drive
from grazer.fitting.map_grid import USUAL_UNITS, Grid, Reader
from grazer.fitting.scan_axis import axis_from
from grazer.fitting.scan_signal import Signal, counted_signal, linear_signal, signal_kind
from grazer.formats.file import FILE_TYPES, File, load
from grazer.formats.maps import AXES, Field, Wanted, map_in_file, map_in_memory
from grazer.formats.scan import RawScan

MAP_KEYS: Keys = {
    **dict.fromkeys(("velocity", "time", "columns", "bins", "rebin", "exposure"), Key()),
    **dict.fromkeys(("rows", "signal", "drive"), TEXT),
}
_FEWEST_FOR_ENDS = 10  # velocities; with fewer, a line cannot be told from an end
# The counts at both ends over those a quarter of the way in. A sinusoidal drive gives 2 for 10
# bins and more for finer ones, while a spectrum seldom rises by so much at both of its ends.
_RAISED_ENDS = 1.5


def _exposure(reader: Reader, grid: Grid, given: Any, drive: Drive | None) -> RealArray:
    """Return the exposure of each bin: by the file, by the user's values, or by the drive."""
    is_shaped = drive is not None and math.isfinite(drive.amplitude)
    if (sources := is_shaped + (given is not None) + ("exposure" in reader.raw.fields)) > 1:
        raise InputError(
            "The time at each velocity is given twice. Keep one of exposure, the drive's "
            "amplitude and the file's exposure, which columns=['exposure='] leaves out."
        )
    totals = np.nansum(grid.values, axis=1)
    dwell = map_bins.dwell_times(drive or Drive("triangular"), grid.velocity)
    if given is not None:
        dwell = axis(given, "exposure", q.NON_NEGATIVE).values
        if dwell.size != totals.size:
            raise InputError(f"exposure has {dwell.size} values for {totals.size} velocities.")
    elif drive and is_shaped:
        amplitude = q.pretty(drive.amplitude, "velocity")
        reader.notes.append(f"The exposure is that of a {drive.shape} drive of ±{amplitude}.")
        if totals[dwell == 0].any():
            raise InputError(f"{reader.path} has counts beyond the drive's ±{amplitude}.")
    elif not sources:
        reader.notes.append("The drive is taken to spend the same time in each bin of velocity.")
        reached = np.trim_zeros(totals)
        if not drive and grid.velocity.width and _has_raised_ends(reached):
            reader.warnings.append(
                "The counts rise at both ends of the velocity. A sinusoidal drive dwells "
                "longer there: allow for it with drive='sinusoidal 10 mm/s' and its own "
                "amplitude. If the rise is real, write drive='triangular'."
            )
    return np.asarray(grid.exposure * dwell[:, None])


def _measured(reader: Reader, grid: Grid, kind: str | None) -> Signal:
    """Return the signal for each exposure, with its errors."""
    values, exposure = grid.values.ravel(), grid.exposure.ravel()
    field = reader.raw.fields.get("signal", Field("counts", values))
    error = None if grid.error is None else grid.error.ravel()
    if error is not None and np.allclose(np.maximum(error, 1), np.sqrt(values.clip(1)), rtol=0.02):
        error = None  # √N says no more than the counts do
    label = (
        f"{os.path.basename(field.label)} {field.unit}" if field.label[0] == "/" else field.label
    )
    scan = RawScan(values, values, signal=label, error=error)
    kind = kind and q.choice(kind, "signal", ("counts", "r"))
    kind = signal_kind(scan, kind, axis_from("time (s)"), reader.path, [])
    if kind == "counts" and error is None:
        reader.notes.append(
            "The map holds raw counts, which follow Poisson statistics, with no correction for "
            "dead time."
        )
        return counted_signal(values, exposure, [])  # most bins of a map may well be empty
    if kind == "log r" or error is None or not (error > 0).any():
        raise InputError(
            f"{reader.path} has neither raw counts, which are whole numbers from 0 up, nor a "
            "linear signal with errors. Give the counts, and any normalisation as exposure."
        )
    return linear_signal(values, error, exposure, reader.path, reader.warnings)


def _has_raised_ends(totals: RealArray) -> bool:
    """Return whether the counts of each velocity rise at both ends, by far more than noise."""
    if totals.size < _FEWEST_FOR_ENDS:
        return False
    ends = np.array([totals[:2].max(), totals[-2:].max()])  # the last bin may be partly reached
    inner = totals[[totals.size // 4, -1 - totals.size // 4]]
    return bool((ends > _RAISED_ENDS * inner + 3 * np.sqrt(abs(ends))).all())


def _rebinned(grid: Grid, rebin: Any, warnings: list[str]) -> Grid:
    """Return the map in rising order, with the counts and exposures of neighbouring bins added."""
    if not isinstance(rebin, Mapping) or set(rebin) - set(AXES):
        raise InputError("rebin says how many bins to join on each axis, as in {'time': 4}.")
    axes = []
    arrays = [grid.values, None if grid.error is None else grid.error**2, grid.exposure]
    for dim, (name, bins) in enumerate(zip(AXES, (grid.velocity, grid.time), strict=True)):
        size = bins.centres.size
        factor = q.integer(rebin.get(name, 1), f"rebin of the {name}", 1, min(size // 2, MOST_BINS))
        if factor > 1 and bins.width is None:
            raise InputError("Only velocities that are bins of equal width can be joined.")
        if size % factor:
            warnings.append(f"Bins left over at the highest {name} are dropped: {size % factor}.")
        groups = bins.centres.argsort()[: size - size % factor].reshape(-1, factor)
        axes.append(Bins(bins.centres[groups].mean(axis=1), bins.width and bins.width * factor))
        arrays = [x if x is None else x.take(groups, axis=dim).sum(axis=dim + 1) for x in arrays]
    values, variance, exposure = arrays
    assert values is not None and exposure is not None
    return Grid(axes[0], axes[1], values, None if variance is None else variance**0.5, exposure)


def _usable(grid: Grid, path: str, warnings: list[str]) -> Grid:
    """Return the map without the velocities and times that have no values or no exposure."""
    is_usable = np.isfinite(grid.values) & np.isfinite(grid.exposure) & (grid.exposure > 0)
    rows, columns = is_usable.any(axis=1), is_usable.any(axis=0)
    kept = np.ix_(rows, columns)
    if not is_usable[kept].all():
        row, column = np.argwhere(~is_usable & np.outer(rows, columns))[0]
        raise InputError(
            f"{path} has no value or no exposure at "
            f"{q.pretty(grid.velocity.centres[row], 'velocity')} and "
            f"{q.pretty(grid.time.centres[column], 'time')}. Only whole rows or columns may be "
            "missing."
        )
    if min(rows.sum(), columns.sum()) < 2 or not grid.values[kept].any():
        raise InputError(f"{path} has no signal at two or more velocities and times.")
    for name, is_kept in zip(AXES, (rows, columns), strict=True):
        if dropped := (~is_kept).sum():
            warnings.append(f"Bins of the {name} with no value or exposure are dropped: {dropped}.")
    return Grid(
        grid.velocity._replace(centres=grid.velocity.centres[rows]),
        grid.time._replace(centres=grid.time.centres[columns]),
        grid.values[kept],
        None if grid.error is None else grid.error[kept],
        grid.exposure[kept],
    )


def _as_dataset(grid: Grid, signal: Signal) -> xr.Dataset:
    arrays = {"signal": (signal.values, "measured signal")}
    arrays["error"] = signal.error, "error of the signal (1σ)"
    if signal.counts is not None:
        arrays["counts"] = signal.counts, "raw counts"
        arrays["exposure"] = grid.exposure, "counts per unit of signal"
    coords = {}
    for name, bins in zip(AXES, (grid.velocity, grid.time), strict=True):
        _, unit, meaning = axis_from(f"{name} ({USUAL_UNITS[name]})").coordinate
        coords[name] = variable(bins.centres, unit, meaning, name)
        coords[name].attrs |= {"bin_width": bins.width} if bins.width else {}
    variables = {
        name: variable(values.reshape(grid.values.shape), "1", meaning, AXES)
        for name, (values, meaning) in arrays.items()
    }
    return xr.Dataset(variables, coords)


def _described(name: str, bins: Bins) -> str:
    first, last = (q.pretty(end, name) for end in bins.centres[[0, -1]])
    kind = f"bins of {q.pretty(bins.width, name)}, with centres" if bins.width else "points"
    return f"The {name} has {bins.centres.size} {kind} from {first} to {last}."


def read_map(
    source: File | Mapping[str, Any] | RealArray | xr.DataArray | xr.Dataset,
    *,
    velocity: q.Values | Mapping[str, Any] | None = None,
    time: q.Values | Mapping[str, Any] | None = None,
    rows: str | None = None,
    columns: Sequence[int | str] | None = None,
    signal: str | None = None,
    bins: Mapping[str, Any] | None = None,
    rebin: Mapping[str, int] | None = None,
    exposure: q.Values | None = None,
    drive: str | None = None,
) -> xr.Dataset:
    """Read a map of delayed counts against velocity and time, or bin one from a list of events.

    Reads text, .npy, .npz and HDF5. A map is a matrix, or a table with the velocity, the time and
    the counts of one bin in each row. Events have one photon in each row, and need `bins`.

    Parameters
    ----------
    source : path, matrix, or mapping of arrays
        The file, whose format is recognised from its content, or the data themselves. In a mapping,
        such as {"velocity": v, "time": t}, numbers without a unit are in SI.
    velocity, time : str, or values, or a range
        If the source has this axis, its unit, such as "mm/s" or "ns". The default is what the
        source states. A matrix may have its axes in its first row and column.

        Otherwise, the centre of each bin, in the matrix's order. A range gives the first and the
        last centre, as in {"from": "11 ns", "to": "169 ns", "points": 80}, or the outer edges, as
        in {"from": "10 ns", "to": "170 ns", "bins": 80}.
    rows : {"velocity", "time"}
        The axis that changes from one row of a matrix to the next. It is needed unless the source
        or the lengths of the axes settle it.
    columns : list
        The columns or arrays of the velocity, the time, the signal and optionally its error, by
        name or by number from 1. A role may also be named, as in "exposure=dwell". By default they
        are found from their names.
    signal : str
        'counts', or 'R' for any linear signal, which needs errors. By default, the name decides.
        Failing that, whole numbers are taken as counts.
    bins : mapping
        For events, the first edge, the last edge and the number of the bins on each axis, such as
        {"velocity": ("-10 mm/s", "10 mm/s", 40), "time": ("10 ns", "170 ns", 80)}. Without an entry
        for the velocity, each value that occurs is kept apart.
    rebin : mapping
        How many neighbouring bins to join on each axis, such as {"time": 4}.
    exposure : array
        The time spent at each velocity, on any scale and in the order of the velocities.
    drive : str
        How the drive moves. A "triangular" one spends the same time in each bin, which is the
        default. A sinusoidal one dwells longer at its ends: give its largest velocity, as in
        "sinusoidal 10 mm/s". A "stepped" one rests at each velocity, so these are points.

    Returns
    -------
    xarray.Dataset (velocity, time)
        The `signal` and its `error` (1σ), against the rising centres of the bins, in m/s and s.
        Each coordinate has its `bin_width` as an attribute, unless it holds points. Raw counts add
        `counts` and `exposure`, and the signal is their ratio.

    Examples
    --------
    >>> events = {"velocity (mm/s)": [-0.9, -0.3, 0.4, 0.8], "time (ns)": [12, 14, 15, 27]}
    >>> bins = {"velocity": ("-1 mm/s", "1 mm/s", 2), "time": ("10 ns", "30 ns", 2)}
    >>> gz.read_map(events, bins=bins).counts.values.tolist()
    [[2.0, 0.0], [1.0, 1.0]]
    """
    if columns is not None and not isinstance(columns, list | tuple):
        raise InputError("columns must be a list, such as ['v', 'tof', 'det'] or [1, 2, 3].")
    given = {"velocity": velocity, "time": time}
    in_source = [name for name in AXES if isinstance(given[name], str | None) or bins is not None]
    wanted = Wanted(columns or (), in_source, bins is not None)
    if isinstance(source, FILE_TYPES):
        file = load(source)
        reader = Reader(map_in_file(file, wanted), given, file.name, True)
    else:
        reader = Reader(map_in_memory(source, wanted, "The source"), given, "The source", False)
    motion = None if drive is None else map_bins.drive_from(drive)
    fields, warnings = reader.raw.fields, reader.warnings

    if bins is None and fields["signal"].values.ndim == 2:
        grid = reader.of_matrix(rows and q.choice(rows, "rows", AXES))
    elif rows is not None:
        raise InputError(f"{reader.path} is not a matrix, so rows has no effect. Leave it out.")
    elif bins is None:
        grid = reader.of_points()
    else:
        grid = reader.of_events(bins, motion or Drive("triangular"))
    if motion and motion.shape == "stepped":
        if bins and "velocity" in bins:
            raise InputError("A stepped drive has no bins of velocity. Leave it out of bins.")
        grid = grid._replace(velocity=Bins(grid.velocity.centres))
    grid = grid._replace(exposure=_exposure(reader, grid, exposure, motion))
    if (grid.values < 0).any() and grid.error is None:  # which a sum of bins would hide
        raise InputError(f"{reader.path} has negative counts. Write nan for a missing row.")
    grid = _usable(_rebinned(grid, {} if rebin is None else rebin, warnings), reader.path, warnings)
    measured = _measured(reader, grid, signal)

    name = os.path.basename(reader.path) if reader.is_file else None
    for warning in warnings:
        warn(f"{name}: {warning}" if name else warning)
    taken = ", ".join(f"{role} = {field.label}" for role, field in fields.items())
    notes = [f"Map: {taken}{f' (in {name})' if name else ''}.", *reader.notes]
    notes += [_described("velocity", grid.velocity), _described("time", grid.time), *warnings]
    inputs = {"columns": taken, "errors": measured.error_origin, "source": name}
    return finish(_as_dataset(grid, measured), inputs, error=None, assumptions=notes)
