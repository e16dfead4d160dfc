"""A fit: the data with the model, the residuals, and the depth profile."""

import contextlib
import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from grazer._base import quantity as q
from grazer._base.arrays import IndexArray, RealArray
from grazer._base.constants import wavenumber
from grazer.errors import InputError
from grazer.fitting.result import Fit, fitted_line, has_stack, rival_stacks
from grazer.fitting.scan_axis import axis_from
from grazer.optics import profile
from grazer.report.plot.axes import (
    ANGLE,
    DELAY,
    DEPTH,
    ENERGY_OFFSET,
    axes_or_new,
    colour_bar,
    drive_axis,
    literal,
    panels,
    scaled,
)
from grazer.sample.material import optical_constants
from grazer.sample.resonances import is_resonant, transition_in
from grazer.sample.stack import Stack, as_stack, layout_of
from grazer.sample.transition import emitters_of
from grazer.units import keV, mm, mrad, nm

_AXIS_NAMES = {
    "theta": ANGLE.name,
    "2theta": "scattering angle 2θ",
    "q": "momentum transfer q",
    "velocity": "Doppler velocity",
    "time": DELAY.name,
    "energy": ENERGY_OFFSET.name,
}
# By a curve's quantity, for a signal that is not raw counts and so has any scale.
_SIGNAL_NAMES = {
    "reflectivity": "reflected intensity",
    "transmission": "transmitted intensity",
    "delayed counts": "delayed intensity",
}
_RESIDUAL = "(measured − fitted) / σ"
_MAP_SIZE = 8.0, 4.0  # inches, of a measured and a fitted map side by side
_MAP_DECADES = 4  # that the colours of a map span at most
_LARGEST_RESIDUAL = 4  # σ, at the ends of a map's colours unless many residuals are larger
_LOG_FLOOR = 1e-7  # of the peak; a beat's minimum in a time spectrum can be as deep as zero
_MOST_NAMES = 13  # of layers in a depth profile; more would overlap
_THINNEST_NAMED = 0.025  # of the profile's width: a thinner layer has no room for its name


def _as_measured(curve: xr.Dataset, positions: RealArray) -> tuple[RealArray, str]:
    """Return SI positions on the axis of the scan's file, such as 2θ in degrees, and its label."""
    axis = axis_from(curve.attrs.get("axis"))
    if axis.name == "q":
        positions = 2 * wavenumber(curve.attrs["photon_energy"]) * np.sin(positions)
    elif axis.name == "2theta":
        positions = 2 * positions
    unit = re.sub("^u", "µ", axis.unit_text)
    return positions / axis.unit, literal(f"{_AXIS_NAMES[axis.name]} ({unit})")


def _curve(found: Fit, scan: int) -> xr.Dataset:
    if not isinstance(found, Fit):
        raise InputError(f"Expected the result of gz.fit, not {repr(found)[:60]}.")
    return found.curves[q.integer(scan, "scan", 0, len(found.curves) - 1)]


def _positions(curve: xr.Dataset) -> tuple[RealArray, str]:
    """Return the positions of a curve as they are to be drawn, and their label."""
    dim = curve.signal.dims[0]
    positions = curve[dim].values
    with contextlib.suppress(InputError):  # a scan that was not read from a file
        return _as_measured(curve, positions)
    if dim == "angle":
        return positions / mrad, ANGLE.text
    if dim == "velocity":
        return positions / mm, "Doppler velocity (mm/s)"
    unit, name = ("s", DELAY.name) if dim == "time" else ("J", ENERGY_OFFSET.name)
    positions, label = scaled(positions, unit, name)
    return positions, label.text


def _signal_label(curve: xr.Dataset) -> str:
    quantity = str(curve.attrs["quantity"])
    if not curve.attrs.get("is_raw_counts"):
        return _SIGNAL_NAMES.get(quantity, quantity)
    return "counts" if quantity in _SIGNAL_NAMES else f"{quantity} (counts)"


def _cells(centres: xr.DataArray) -> tuple[RealArray, IndexArray]:
    """Return the edges of a map's cells along one axis, and the cell of each bin.

    A missing bin leaves an empty cell. Points have cells that reach halfway to their neighbours.
    """
    values, width = centres.values, centres.attrs.get("bin_width", 0.0)
    if width:
        index = np.round((values - values[0]) / width).astype(int)
        if np.allclose(values[0] + width * index, values, 0, width / 4):
            return values[0] + width * (np.arange(index[-1] + 2) - 0.5), index
    around = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return (around[1:] + around[:-1]) / 2, np.arange(values.size, dtype=np.int64)


def _draw_map(ax: Axes, values: xr.DataArray, norm: Normalize, colours: str) -> QuadMesh:
    """Draw values with the velocity across and the time upwards."""
    (velocities, columns), (times, rows) = _cells(values.velocity), _cells(values.time)
    cells = np.full((times.size - 1, velocities.size - 1), np.nan)
    cells[np.ix_(rows, columns)] = values.transpose("time", "velocity").values
    (x, x_label), (y, y_label) = (
        drive_axis(xr.DataArray(velocities)),
        scaled(times, "s", DELAY.name),
    )
    ax.set(xlabel=x_label.text, ylabel=y_label.text)
    return ax.pcolormesh(x, y, cells, norm=norm, cmap=colours, rasterized=True)


def _fitted_map(curve: xr.Dataset, ax: Axes | None) -> Axes:
    """Draw the measured and the fitted map side by side, on one scale of colours."""
    high = max(float(curve.model.max()), float(curve.signal.max()))
    weakest = float(curve.signal.values[curve.signal.values > 0].min(initial=high))
    low = max(min(float(curve.model.min()), weakest), weakest / 3, high / 10**_MAP_DECADES)
    norm = LogNorm(low, high) if 0 < low < high / 10 else Normalize(min(low, 0), high)
    both = panels(ax, (1, 2), [(0, 0), (0, 1)], _MAP_SIZE)
    both[1].sharey(both[0])
    for panel, name, title in zip(both, ("signal", "model"), ("measured", "fitted"), strict=True):
        # An empty bin gets the darkest colour, where a logarithm would leave a hole.
        image = _draw_map(panel, curve[name].clip(min=norm.vmin), norm, "viridis")
        left, right = panel.get_xlim()
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(left, right)
        panel.set_xticks([tick for tick in ticks if left < tick < right])  # none where panels meet
        panel.set_title(title, fontsize="small", pad=3)
        panel.set_xlabel(panel.get_xlabel().replace(" of the foil", ""))
    both[1].set_ylabel("")
    both[1].tick_params(labelleft=False)
    both[0].figure.colorbar(image, ax=both, label=_signal_label(curve), pad=0.02)
    return both[0]


def fit(found: Fit, scan: int = 0, ax: Axes | None = None) -> Axes:
    """Plot a measured scan with its fitted curve, and the curve's 95 % band if the fit has a chain.

    A map is drawn as two panels, measured and fitted.

    Parameters
    ----------
    found : Fit
        From `gz.fit`.
    scan : int
        Which of its scans, from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Logarithmic for a time spectrum, and for any curve that spans decades. Of a map, it is the
        panel with the measurement.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> found = gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")})
    >>> gz.plot.fit(found).get_yscale()
    'log'
    """
    if (curve := _curve(found, scan)).signal.ndim == 2:
        return _fitted_map(curve, ax)
    (positions, label), ax = _positions(curve), axes_or_new(ax)
    low, high = float(curve.model.min()), float(curve.model.max())
    signal, error, dim = curve.signal.values, curve.error.values, str(curve.signal.dims[0])
    is_log = 0 < low < high / 100
    if dim == "time" and high > 0:
        # The axis ends near the weakest measured point, such as one count.
        weakest = signal[signal > 0].min(initial=high)
        is_log, low = True, max(low, weakest / 10, _LOG_FLOOR * high)
    ax.errorbar(
        positions,
        signal,
        # On a logarithmic axis, bars that reach zero have no end, and would merge into a wall.
        np.where(is_log & (signal <= error), np.nan, error),
        fmt=".",
        color="0.45",
        markersize=3,
        linewidth=0.5,
        label="measured",
    )
    ax.plot(positions, curve.model, color="tab:red", linewidth=1.1, zorder=3, label="fitted")
    if "model_low" in curve:
        band = curve.model_low, curve.model_high
        ax.fill_between(
            positions, *band, color="tab:red", alpha=0.3, linewidth=0, label="95 % band"
        )
    if is_log:
        ax.set(yscale="log", ylim=(low / 5, 2 * max(high, signal.max())))
        if (zeros := positions[signal <= 0]).size:
            foot = np.full(zeros.size, low / 4)
            ax.plot(zeros, foot, "v", color="0.45", markersize=2, label="zero or less")
    ax.set(xlabel=label, ylabel=_signal_label(curve))
    ax.margins(x=0.01)
    ax.legend(frameon=False, fontsize="small")
    return ax


def residuals(found: Fit, scan: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the residuals of a fit: (measured − fitted) in units of the error σ.

    Parameters
    ----------
    found : Fit
        From `gz.fit`.
    scan : int
        Which of its scans, from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With a band at ±1, which holds two thirds of a good fit's points. The residuals of a map
        are drawn as a map.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> found = gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")})
    >>> gz.plot.residuals(found).get_xlabel()
    'grazing angle θ (mrad)'
    """
    curve, ax = _curve(found, scan), axes_or_new(ax)
    if curve.signal.ndim == 2:
        reach = max(_LARGEST_RESIDUAL, float(np.quantile(abs(curve.residual), 0.99)))
        image = _draw_map(ax, curve.residual, Normalize(-reach, reach), "RdBu_r")
        colour_bar(image, ax, _RESIDUAL)
        return ax
    positions, label = _positions(curve)
    ax.axhspan(-1, 1, color="0.88", linewidth=0)
    ax.plot(positions, curve.residual, ".", markersize=3)
    ax.set(xlabel=label, ylabel=_RESIDUAL)
    ax.margins(x=0.01)
    return ax


def _profile_energy(sample: Fit | Stack | str, stack: Stack, given: q.Scalar | None) -> float:
    """Return the photon energy in J: the given one, else the first scan's, else the line's."""
    if given is None and isinstance(sample, Fit):
        energies = (curve.attrs.get("photon_energy") for curve in sample.curves)
        given = next((energy for energy in energies if energy is not None), None)
    if given is not None:
        return q.scalar(given, "energy", q.PHOTON_ENERGY)
    if isinstance(sample, Fit):  # all of its scans are spectra
        return fitted_line(sample).energy
    if not is_resonant(stack):
        raise InputError("δ depends on the photon energy. Give one.")
    return transition_in(stack).energy


def _delta_profile(stack: Stack, energy: float, z: RealArray) -> RealArray:
    """Return δ × 10⁶ at the depths `z`, with the interfaces smoothed by their roughness."""
    layout = layout_of(stack)
    deltas = np.array([optical_constants(material, energy).delta for material in layout.materials])
    return 1e6 * profile.mix(profile.interfaces(layout), deltas, z)


def _draw_resonant_density(ax: Axes, stack: Stack, z: RealArray) -> None:
    """Shade the density of the resonant nuclei on twin axes, since δ cannot tell isotopes apart."""
    layout = layout_of(stack)
    densities = np.array([material.resonant_density for material in layout.materials])
    per_nm3 = profile.mix(profile.interfaces(layout), densities * nm**3, z)
    line = next(material.transition for material in layout.materials if material.transition)
    right = ax.twinx()
    right.fill_between(z / nm, per_nm3, color="tab:red", alpha=0.25, linewidth=0)
    right.set_ylabel(f"resonant {emitters_of(line).plural} per nm³", color="tab:red")
    right.set_ylim(0, 1.15 * per_nm3.max() or 1)


def _name_layers(ax: Axes, stack: Stack, z: RealArray) -> None:
    """Write each material's name at the foot of a profile that spans the depths `z`."""
    layout = layout_of(stack)
    if len(layout.kinds) > _MOST_NAMES:
        return
    edges = np.append(layout.depths, z[-1])
    for kind, top, bottom in zip(layout.kinds, edges, edges[1:], strict=False):
        if bottom - top > _THINNEST_NAMED * np.ptp(z):
            ax.text(
                (top + bottom) / 2 / nm,
                0.02,
                literal(layout.materials[kind].name[:12]),
                transform=ax.get_xaxis_transform(),
                ha="center",
                va="bottom",
                rotation=90,
                fontsize=8,
                color="tab:blue",
            )


def depth_profile(
    sample: Fit | Stack | str, energy: q.Scalar | None = None, ax: Axes | None = None
) -> Axes:
    """Plot δ = 1 − Re n against depth, and the density of the resonant nuclei.

    Both include the roughness. A fit also shows δ of its other minima.

    Parameters
    ----------
    sample : Fit, Stack or str
        From `gz.fit`, or any stack.
    energy : float, in J
        The photon energy. The default is that of the first scan, or else the line's.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        δ × 10⁶ against the depth in nm. The resonant nuclei per nm³, if any, are on twin axes.

    Examples
    --------
    >>> gz.plot.depth_profile("Pt 5 nm rough 0.4 nm / Si", "8 keV").get_xlabel()
    'depth z (nm)'
    """
    if isinstance(sample, Fit) and not has_stack(sample):
        raise InputError("A fit of foils alone has no depth profile. See its path instead.")
    best, *others = (
        [sample.stack, *rival_stacks(sample)] if isinstance(sample, Fit) else [as_stack(sample)]
    )
    photon_energy = _profile_energy(sample, best, energy)
    ax, layout = axes_or_new(ax), layout_of(best)
    # Some vacuum and substrate are shown, beyond the tails of the roughest interface.
    margin = 0.06 * layout.depths[-1] + 4 * layout.roughness.max() + 0.5 * nm
    z = np.linspace(-margin, layout.depths[-1] + 2 * margin, 3000)
    ax.plot(z / nm, _delta_profile(best, photon_energy, z), color="k", zorder=3, label="best fit")
    for index, stack in enumerate(others):
        label = "other minima" if index == 0 else ""  # one entry in the legend for all
        values = _delta_profile(stack, photon_energy, z)
        ax.plot(z / nm, values, color="tab:orange", linewidth=0.8, label=label)
    _name_layers(ax, best, z)
    ylabel = f"δ × 10⁶ at {photon_energy / keV:.4g} keV"
    ax.set(xlabel=DEPTH.text, ylabel=ylabel, xlim=z[[0, -1]] / nm)
    ax.set_ylim(min(0, ax.dataLim.y0), 1.15 * ax.dataLim.y1)
    if is_resonant(best):
        _draw_resonant_density(ax, best, z)
    if others:
        ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=2)
    return ax
