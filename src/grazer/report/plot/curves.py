"""The rocking curve of a beam, and curves against the time after the pulse."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from grazer._base.arrays import RealArray
from grazer._base.display import as_shown, display_unit
from grazer._base.unit_table import UNITS
from grazer.focusing import rocking
from grazer.focusing.field import checked_geometry
from grazer.light.beam import Beam
from grazer.report.plot.axes import (
    ANGLE,
    DELAY,
    DRIVE_AXES,
    Label,
    axes_or_new,
    label_of,
    legend_above,
    set_label,
    variable_of,
)
from grazer.report.plot.scans import row_map, spans_decades
from grazer.sample.stack import Stack
from grazer.units import mrad, um

_BEAM_COLOUR = "tab:orange"
_WINDOW = "detector window"
_DECAY_FLOOR = 1e-7  # of the peak: a longer tail would squeeze the early decay out of sight
_REFLECTIVITY_FLOOR = 1e-9  # where a logarithmic axis ends


class TimeAxis(NamedTuple):
    """The times of a plot, in the unit that suits them."""

    values: RealArray  # in `unit`
    seconds: float  # in one `unit`
    label: Label

    @property
    def unit(self) -> str:
        return as_shown(self.label.unit)


def draw_rocking(curve: xr.DataArray, beam: Beam, ax: Axes | None) -> Axes:
    """Draw a plane-wave reflectivity against angle, over the beam's angular distribution."""
    ax, angles = axes_or_new(ax), curve[curve.dims[0]].values
    ax.plot(angles / mrad, curve, color="k", linewidth=1.2, label="plane wave")
    beam_angles, power = rocking.beam_profile(beam, angles)
    ax.fill_between(
        beam_angles / mrad,
        power,
        color=_BEAM_COLOUR,
        alpha=0.35,
        linewidth=0,
        label="angular spread of the beam",
    )
    ax.axvline(beam.angle / mrad, color=_BEAM_COLOUR, linewidth=1)
    set_label(ax.xaxis, ANGLE)
    ax.set(
        ylabel="reflectivity",
        xlim=angles[[0, -1]] / mrad,
        ylim=(0, 1.04),
    )
    if spans_decades(curve):
        ax.set(yscale="log", ylim=(max(float(curve.min()) / 2, _REFLECTIVITY_FLOOR), 2))
    ax.legend(framealpha=1, fontsize="small", loc="upper right")
    return ax


def rocking_curve(stack: Stack, beam: Beam, ax: Axes | None = None) -> Axes:
    """Plot the reflectivity against angle, with the beam's angular spread.

    Parameters
    ----------
    stack : Stack or str
        The sample.
    beam : beam
        It gives the photon energy, the polarisation and the range of angles.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The plane-wave reflectivity and the beam's power, against the grazing angle in mrad.

    Examples
    --------
    >>> stack = gz.Stack.parse("Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt")
    >>> beam = gz.GaussianBeam("14.4125 keV", "3.3 mrad", waist="100 nm")
    >>> gz.plot.rocking_curve(stack, beam).get_xlabel()
    'grazing angle θ (mrad)'
    """
    return draw_rocking(rocking.rocking_curve(*checked_geometry(stack, beam)), beam, ax)


def against_time(ax: Axes, time: xr.DataArray, curves: list[xr.DataArray]) -> TimeAxis:
    """Set up a time axis that ends where the curves have decayed, and a logarithmic y axis.

    Axes that already show curves against time keep their unit, and keep those curves in view.
    """
    highest = np.max(curves, axis=0)
    top = float(highest.max())
    end = float(time[highest >= _DECAY_FLOOR * top].max())
    start, (unit, size) = float(time.min()), display_unit(end / 2, "time")
    if ax.lines and (earlier := label_of(ax.xaxis)) and earlier.quantity == DELAY.quantity:
        unit, size = earlier.unit, UNITS["time"][earlier.unit]
        left, right = ax.get_xlim()
        start, end = min(start, left * size), max(end, right * size)
    label = DELAY._replace(unit=unit)
    set_label(ax.xaxis, label)
    if top > 0 and end > start:
        ax.set(yscale="log", xlim=(start / size, end / size))
    return TimeAxis(time.values / size, size, label)


def limit_decades(ax: Axes) -> None:
    """Limit a logarithmic y axis to the top seven decades of what is drawn."""
    if ax.get_yscale() == "log":
        top = ax.dataLim.y1
        ax.set_ylim(max(ax.dataLim.y0 / 2, top * _DECAY_FLOOR), 2 * top)


def _before_next_pulse(histogram: xr.DataArray, window_end: float) -> xr.DataArray:
    """Cut off the last bins, which rise as the time resolution smears the next pulse into them.

    No bin before `window_end` (in s) is cut.
    """
    times, counts = histogram[histogram.dims[0]].values, histogram.values
    end = len(counts)
    while end > 2 and times[end - 2] > window_end and counts[end - 1] > counts[end - 2]:
        end -= 1
    return histogram[:end]


def _per_time_unit(values: xr.DataArray, time: TimeAxis) -> tuple[xr.DataArray, str]:
    """Return a rate per unit of the time axis, or an intensity as it is, and its label."""
    name = str(values.name)
    if name == "velocity_map":  # a run gives this name to whichever of them it has
        name = {"1/s^2": "histogram", "1/s": "photon_rate"}.get(values.attrs.get("units", ""), name)
    label = {
        "histogram": f"counts per second in a 1 {time.unit} bin",
        "photon_rate": f"photons per {time.unit} after one pulse",
        "angular_photon_rate": f"photons per {time.unit} and mrad",
    }.get(name)
    return (values * time.seconds, label) if label else (values, "delayed intensity (arb. units)")


def _shade_window(ax: Axes, window: RealArray, time: TimeAxis) -> None:
    """Shade the detector's window (start and end in s), and show a little beyond its end.

    Overlaid spectra share the shading of a common window, and one entry in the legend.
    """
    start, end = window / time.seconds
    name = f"{_WINDOW} from {window[0]:.6g} s to {window[1]:.6g} s"
    if all(patch.get_gid() != name for patch in ax.patches):
        label = "" if any(patch.get_label() == _WINDOW for patch in ax.patches) else _WINDOW
        ax.axvspan(start, end, color="tab:green", alpha=0.1, linewidth=0, label=label, gid=name)
    ax.set_xlim(right=max(ax.get_xlim()[1], min(time.values[-1], 1.07 * end)))
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def time_spectrum(result: xr.Dataset | xr.DataArray, ax: Axes | None = None) -> Axes:
    """Plot the delayed photons (or, without a pulse, the delayed intensity) against time.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.time_spectrum`, or from a run with [decay].
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The top seven decades of the signal, against the time after the pulse. With an array of
        angles, or the velocities of a scanned foil, a map. A run has the latter as `velocity_map`.

    Examples
    --------
    >>> stack = gz.Stack.parse("Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt")
    >>> gz.plot.time_spectrum(gz.decay.time_spectrum(stack, "3.3 mrad")).get_yscale()
    'log'
    """
    values = variable_of(result, "histogram", "photon_rate", "delayed_intensity", "intensity")
    if "exit_angle" in values.dims:
        values = values.transpose("exit_angle", "time") * mrad  # from per rad to per mrad
    window = np.array(result.attrs.get("window", [0, 0]))
    if values.name == "histogram" and values.ndim == 1 and window[1] > 0:
        values = _before_next_pulse(values, window[1])
    ax, times = axes_or_new(ax), values[values.dims[-1]]
    time = against_time(ax, times, [values.max(values.dims[:-1]).fillna(0)])
    values, label = _per_time_unit(values, time)
    if values.ndim > 1:
        ax.set_yscale("linear")
        row_map(values, time.values, time.label, label, ax, is_log=True)
        if values.dims[0] in DRIVE_AXES and window[0] > 0:
            for edge in window[window < times.values[-1]] / time.seconds:
                ax.axvline(edge, color="w", linewidth=0.7, linestyle="--")
        if "exit_angle" in values.dims:
            set_label(ax.yaxis, ANGLE._replace(name="exit angle"))
        return ax
    ax.plot(time.values, values, linewidth=1)
    ax.set(ylabel=label)
    limit_decades(ax)
    if window[0] > 0:
        _shade_window(ax, window, time)
    return ax


def mean_field(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the coherent and incoherent emission of uniformly excited layers, and the dipole phase.

    Parameters
    ----------
    result : xarray.Dataset
        From `gz.decay.mean_field`, or from a run with [decay].
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The photons per time and µm² of surface. The phase, in rad, is on twin axes.

    Examples
    --------
    >>> stack = gz.Stack.parse("Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt")
    >>> decay = gz.decay.mean_field(stack, "3.3 mrad", pulse_area=np.pi / 2)
    >>> [line.get_label() for line in gz.plot.mean_field(decay).lines]
    ['coherent', 'incoherent']
    """
    curves, ax = [variable_of(result, name) for name in ("coherent", "incoherent")], axes_or_new(ax)
    time = against_time(ax, result.time, curves)
    lines = [
        ax.plot(time.values, curve * time.seconds * um**2, label=curve.name)[0] for curve in curves
    ]
    ax.set(ylabel=f"photons per {time.unit} and µm² of surface")
    limit_decades(ax)
    right, shown = ax.twinx(), time.values <= ax.get_xlim()[1]
    phases, label = result.phase.values[shown].reshape(shown.sum(), -1), "dipole phase"
    if phases.shape[1] > 1:  # one for each resonant slice
        low, high, label = phases.min(axis=1), phases.max(axis=1), "phase: median and range"
        right.fill_between(time.values[shown], low, high, color="0.5", alpha=0.15, linewidth=0)
    middle = np.median(phases, axis=1)
    lines += right.plot(time.values[shown], middle, color="0.4", linestyle=":", label=label)
    right.set_ylabel("dipole phase (rad)")
    legend_above(ax, right, lines)
    return ax
