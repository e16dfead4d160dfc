"""Spectra against the detuning, or against the velocity of a scanned foil."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from grazer._base.arrays import RealArray
from grazer._base.display import pretty
from grazer.errors import InputError
from grazer.report.plot.axes import (
    DETUNING,
    ENERGY_OFFSET,
    Label,
    axes_or_new,
    drive_axis,
    legend_above,
    move_power_to_label,
    set_label,
    variable_of,
    velocity_unit,
)
from grazer.report.plot.scans import row_map, spans_decades
from grazer.units import eV


def _detunings(values: xr.DataArray) -> tuple[RealArray, Label]:
    """Return the x axis and its label: eV for an electronic line, else natural widths."""
    if "energy_offset" in values.coords:
        return values.energy_offset.values / eV, ENERGY_OFFSET
    return values[values.dims[-1]].values, DETUNING


def _add_velocity_axis(ax: Axes, detunings: RealArray, velocities: RealArray) -> None:
    """Add a scale of the Doppler velocity along the top. `velocities` are in m/s."""
    unit, size = velocity_unit(velocities)
    scale = float(np.ptp(velocities)) / float(np.ptp(detunings)) / size
    functions = (lambda x: np.multiply(x, scale), lambda velocity: np.divide(velocity, scale))
    top = ax.secondary_xaxis("top", functions=functions)
    top.set_xlabel(f"Doppler velocity ({unit})")
    top.locator_params(axis="x", nbins=6)  # more labels would touch in a narrow panel


def _draw(values: xr.DataArray, label: str, ax: Axes | None) -> Axes:
    """Draw values[detuning] as a curve, or values[angle or velocity, detuning] as a map."""
    ax, (detunings, x_label) = axes_or_new(ax), _detunings(values)
    if values.ndim > 1:
        row_map(values, detunings, x_label, label, ax, spans_decades(values))
    else:
        ax.plot(detunings, values, label=label)
        set_label(ax.xaxis, x_label)
        ax.set(ylabel=label, ylim=(None if values.name == "transmission" else 0, None))
        ax.margins(x=0)
    # A scanned foil's `velocity` is its own, and not another scale of the detuning.
    has_scale = "velocity" in values.coords and values.velocity.dims == values.dims[-1:]
    if has_scale and np.ptp(detunings):
        _add_velocity_axis(ax, detunings, values.velocity.values)
        move_power_to_label(ax.yaxis)
    return ax


def spectrum(result: xr.Dataset | xr.DataArray, ax: Axes | None = None) -> Axes:
    """Plot the resonant reflectivity, or the intensity behind a beam path, against detuning.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.spectrum`, `gz.forward_scattering`, or a run with [decay].
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The reflectivity, or a foil's transmission, against natural widths and mm/s, or eV for an
        electronic line. With an array of angles, or the velocities of a scanned foil, a map.

    Examples
    --------
    >>> stack = gz.Stack.parse("Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt")
    >>> gz.plot.spectrum(gz.decay.spectrum(stack, "3.3 mrad")).get_xlabel()
    'detuning Δ/γ'
    """
    of_path = ("intensity",) if "detuning" in getattr(result, "dims", ()) else ()
    values = variable_of(result, "spectrum", "reflectivity", "transmission", *of_path)
    if values.name == "transmission":
        return _draw(values, "relative transmission", ax)
    return _draw(values, values.attrs.get("long_name", "reflectivity"), ax)


def _summed_over_time(result: xr.Dataset) -> tuple[xr.DataArray, str]:
    """Return what the detector records at each velocity of the drive, and its label."""
    names = ("velocity_spectrum", "count_rate", "photons", "window_intensity")
    if not any(name in result for name in names):
        raise InputError("This result sums over no time. Give time_spectrum a window or a pulse.")
    recorded = variable_of(result, *names)
    if recorded.ndim > 1:
        raise InputError("This result has several angles. Pick one, as in result.isel(angle=0).")
    if recorded.attrs.get("units") == "1/s":
        return recorded, "delayed counts per second"
    has_pulse = "pulse" in result.attrs
    return recorded, "delayed photons per pulse" if has_pulse else "time-integrated intensity"


def velocity_spectrum(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the light in the window against a scanned foil's velocity, and the true spectrum.

    The two differ in shape where the window, or the foil's own line, distorts what is recorded.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.time_spectrum` with a window or a pulse, or from a run, for a beam path that
        has a foil with velocity="scan".
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The counts against mm/s. Twin axes have the spectrum of the path without the scanned foil,
        at the centre of that foil's line. For a stack and that foil alone, this is |r|².

    Examples
    --------
    >>> path = ["Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"]
    >>> path += [gz.Foil("steel-57Fe", "1 um", velocity="scan")]
    >>> scan = gz.decay.time_spectrum(path, "3.34 mrad", window=("40 ns", "160 ns"))
    >>> gz.plot.velocity_spectrum(scan).get_xlabel()
    'velocity of the foil (mm/s)'
    """
    if not isinstance(result, xr.Dataset) or not np.ndim(result.get("true_spectrum", 0)):
        raise InputError(
            'This plot needs the time spectrum or the run of a path with velocity="scan" on a '
            "foil, at several velocities."
        )
    recorded, y_label = _summed_over_time(result)
    recorded, true = (curve.sortby(curve.dims[0]) for curve in (recorded, result.true_spectrum))
    ax, (velocities, x_label) = axes_or_new(ax), drive_axis(recorded[recorded.dims[0]])
    when = "at all delays"
    if "window" in result.attrs and result.attrs["window"][0] > 0:
        when = "from {} to {}".format(*(pretty(end, "time") for end in result.attrs["window"]))
    lines = ax.plot(velocities, recorded, color="tab:red", label=f"recorded {when}")
    set_label(ax.xaxis, x_label)
    ax.set(ylabel=y_label, ylim=(0, float(recorded.max()) or 1))
    right = ax.twinx()
    lines += right.plot(velocities, true, "k--", linewidth=1, label="true spectrum")
    right.set(ylabel="spectrum without the scanned foil", ylim=(0, float(true.max()) or 1))
    legend_above(ax, right, lines)
    for axes in (ax, right):
        axes.margins(x=0)
    return ax


def absorption(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the resonant absorption, which fluorescence and conversion electrons follow.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.absorption`, or from a run that has it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A curve against the detuning, or with an array of angles a map.

    Examples
    --------
    >>> gz.plot.absorption(gz.decay.absorption("57Fe 2 nm / Pt", "4 mrad")).get_ylabel()
    'resonantly absorbed fraction'
    """
    return _draw(variable_of(result, "resonant_absorption"), "resonantly absorbed fraction", ax)
