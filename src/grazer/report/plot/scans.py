"""The electronic and the nuclear reflectivity against angle, and maps of angles or velocities."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from grazer._base.arrays import RealArray
from grazer.errors import InputError
from grazer.report.plot.axes import (
    ANGLE,
    DRIVE_AXES,
    Label,
    axes_or_new,
    colour_bar,
    drive_axis,
    legend_above,
    set_label,
    variable_of,
)
from grazer.units import keV, mrad

_PHOTON_ENERGY = Label("photon energy", "keV")
_DECADES = 6  # on a logarithmic colour scale; more would wash out the bright features
_CURVE_FLOOR = 1e-8  # of the peak, where a logarithmic axis ends


def row_map(
    values: xr.DataArray,
    across: RealArray,
    x_label: Label,
    colour_label: str,
    ax: Axes,
    is_log: bool,
) -> Axes:
    """Draw values[row, across] as a colour map, with the angle or a drive's velocity upwards."""
    if values.ndim > 2:
        raise InputError(
            "This result has several angles and several velocities, and a map shows one of the "
            "two. Pick an angle first, as in result.isel(angle=0)."
        )
    rows = values[values.dims[0]]
    upwards, y_label = drive_axis(rows) if rows.name in DRIVE_AXES else (rows.values / mrad, ANGLE)
    top = float(values.max()) or 1.0
    low = max(float(values.min()), top * 10.0**-_DECADES) if is_log else 0.0
    image = ax.pcolormesh(
        across,
        upwards,
        np.maximum(values.values, low),
        norm="log" if is_log else None,
        vmin=low,
        vmax=top,
        rasterized=True,
    )
    colour_bar(image, ax, colour_label)
    set_label(ax.xaxis, x_label)
    set_label(ax.yaxis, y_label)
    return ax


def spans_decades(values: xr.DataArray) -> bool:
    """Return whether half of a curve is below 5 % of its peak, and so needs a log axis."""
    return bool(0 < values.median() < 0.05 * values.max())


def reflectivity(result: xr.DataArray | xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the electronic reflectivity against angle, photon energy, or both.

    Parameters
    ----------
    result : xarray.DataArray
        From `gz.reflectivity`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A curve or a map, in mrad and keV. It is logarithmic where it spans decades.

    Examples
    --------
    >>> energies = np.linspace(12, 13, 21) * gz.units.keV
    >>> gz.plot.reflectivity(gz.reflectivity("C 20 nm / Si", energies, "3 mrad")).get_xlabel()
    'photon energy (keV)'
    """
    values = variable_of(result, "reflectivity")
    if not values.dims or not set(values.dims) <= {"energy", "angle"}:
        raise InputError("This plot needs a reflectivity against energy, angle or both.")
    ax, is_log = axes_or_new(ax), spans_decades(values)
    if values.ndim == 2:
        energies = values.energy.values / keV
        return row_map(values.T, energies, _PHOTON_ENERGY, "reflectivity", ax, is_log)
    if "energy" in values.dims:
        positions, label = values.energy / keV, _PHOTON_ENERGY
    else:
        positions, label = values.angle / mrad, ANGLE
    ax.plot(positions, values)
    set_label(ax.xaxis, label)
    ax.set(ylabel="reflectivity", yscale="log" if is_log else "linear")
    ax.margins(x=0)
    return ax


def _delayed_label(result: xr.Dataset, delayed: xr.DataArray) -> str:
    """Return what the nuclear reflectivity is measured in: counts, photons or intensity."""
    if delayed.attrs.get("units") == "1/s":
        return "delayed counts per second"
    # A run calls all three `delayed_curve`. It counts photons only if it has a pulse.
    if delayed.name == "photons" or "delayed_photons" in result:
        return "delayed photons per pulse"
    return "mean delayed intensity (arb. units)"


def delayed_rocking_curve(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the nuclear reflectivity (delayed counts against angle) and the electronic one.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.time_spectrum` with an array of angles, or from a run with [decay].
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Counts per second, photons per pulse, or without a pulse the mean intensity over the
        times. The electronic reflectivity is on twin axes.

    Examples
    --------
    >>> stack, angles = "Pt 2 nm / 57Fe 2 nm / Pt", np.linspace(2e-3, 6e-3, 9)
    >>> gz.plot.delayed_rocking_curve(gz.decay.time_spectrum(stack, angles)).get_xlabel()
    'grazing angle θ (mrad)'
    """
    baseline = variable_of(result, "fine_baseline_curve", "baseline_curve", "baseline")
    delayed = variable_of(
        result, "fine_delayed_curve", "delayed_curve", "count_rate", "photons", "intensity"
    )
    if "velocity" in baseline.dims:
        if "angle" not in baseline.dims:
            raise InputError("This plot needs an array of angles. See plot.velocity_spectrum.")
        baseline, delayed = baseline.mean("velocity"), delayed.mean("velocity", keep_attrs=True)
    label = _delayed_label(result, delayed)
    ax, angles = axes_or_new(ax), baseline[baseline.dims[0]] / mrad
    delayed = delayed.mean("time") if "time" in delayed.dims else delayed
    lines = ax.plot(angles, delayed, color="tab:red", label="delayed")
    attenuated = result.get("fine_attenuated_curve", result.get("attenuated_curve"))
    if attenuated is not None and (attenuated < 0.99 * delayed).any():
        lines += ax.plot(angles, attenuated, "--", color="tab:red", label="with attenuator")
    set_label(ax.xaxis, ANGLE)
    ax.set(ylabel=label, ylim=(0, float(delayed.max()) or 1))
    ax.yaxis.label.set_color("tab:red")
    ax.margins(x=0)
    right = ax.twinx()
    prompt = "prompt fraction of the pulse" if "path" in result.attrs else "electronic reflectivity"
    lines += right.plot(angles, baseline, color="k", linewidth=1, label="prompt")
    right.margins(x=0)
    right.set(ylabel=prompt, ylim=(0, float(baseline.max()) or 1))
    if spans_decades(baseline):
        for axes, curve in ((ax, delayed), (right, baseline)):
            top = float(curve.max()) or 1.0
            axes.set(ylim=(max(float(curve.min()), top * _CURVE_FLOOR) / 2, top), yscale="log")
    legend_above(ax, right, lines)
    return ax
