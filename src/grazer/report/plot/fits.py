"""A fit: the data with the model, the residuals, and the depth profile."""

import contextlib
import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.constants import wavenumber
from grazer.errors import InputError
from grazer.fitting.result import Fit, rival_stacks
from grazer.fitting.scan_axis import axis_from
from grazer.optics import profile
from grazer.report.plot.axes import axes_or_new, literal, scaled
from grazer.report.plot.scans import ANGLE_LABEL
from grazer.sample.material import optical_constants
from grazer.sample.resonances import is_resonant, transition_in
from grazer.sample.stack import Stack, as_stack, layout_of
from grazer.units import keV, mm, mrad, nm

_AXIS_NAMES = {
    "theta": "grazing angle θ",
    "2theta": "scattering angle 2θ",
    "q": "momentum transfer q",
    "velocity": "Doppler velocity",
    "time": "time",
    "energy": "energy from the line",
}


def _as_measured(curve: xr.Dataset, places: RealArray) -> tuple[RealArray, str]:
    """The positions and their label on the axis of the scan's file."""
    axis = axis_from(curve.attrs.get("axis"))
    if axis.name == "q":
        places = 2 * wavenumber(curve.attrs["photon_energy"]) * np.sin(places)
    elif axis.name == "2theta":
        places = 2 * places
    unit = re.sub("^u", "µ", axis.unit_text)
    return places / axis.unit, literal(f"{_AXIS_NAMES[axis.name]} ({unit})")


def _curve(found: Fit, scan: int) -> tuple[xr.Dataset, RealArray, str]:
    if not isinstance(found, Fit):
        raise InputError(f"Expected the result of gz.fit, not {repr(found)[:60]}.")
    curve = found.curves[q.integer(scan, "scan", 0, len(found.curves) - 1)]
    kind = str(curve.signal.dims[0])
    with contextlib.suppress(InputError):  # a scan that was not read from a file
        return curve, *_as_measured(curve, curve[kind].values)
    if kind in ("time", "energy_offset"):
        return curve, *scaled(curve[kind], "s" if kind == "time" else "J", kind.replace("_", " "))
    size, label = (mrad, ANGLE_LABEL) if kind == "angle" else (mm, "Doppler velocity (mm/s)")
    return curve, curve[kind].values / size, label


def fit(found: Fit, scan: int = 0, ax: Axes | None = None) -> Axes:
    """A measured scan with its fitted curve.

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
        Logarithmic if the curve spans decades.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> found = gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")})
    >>> gz.plot.fit(found).get_yscale()
    'log'
    """
    (curve, places, label), ax = _curve(found, scan), axes_or_new(ax)
    ax.errorbar(
        places,
        curve.signal,
        curve.error,
        fmt=".",
        color="0.45",
        markersize=3,
        linewidth=0.5,
        label="measured",
    )
    ax.plot(places, curve.model, color="tab:red", linewidth=1.1, zorder=3, label="fitted")
    low, high = float(curve.model.min()), float(curve.model.max())
    if 0 < low < high / 100:
        ax.set(yscale="log", ylim=(low / 5, 2 * high))
    ax.set(xlabel=label, ylabel="signal")
    ax.margins(x=0.01)
    ax.legend(frameon=False, fontsize="small")
    return ax


def residuals(found: Fit, scan: int = 0, ax: Axes | None = None) -> Axes:
    """The measured less the fitted signal, in error bars.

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
        With a band at ±1, which holds two thirds of a good fit's points.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> found = gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")})
    >>> gz.plot.residuals(found).get_xlabel()
    'grazing angle θ (mrad)'
    """
    (curve, places, label), ax = _curve(found, scan), axes_or_new(ax)
    ax.axhspan(-1, 1, color="0.88", linewidth=0)
    ax.plot(places, curve.residual, ".", markersize=3)
    ax.set(xlabel=label, ylabel="measured less fitted, in error bars")
    ax.margins(x=0.01)
    return ax


def depth_profile(
    sample: Fit | Stack | str, energy: q.Scalar | None = None, ax: Axes | None = None
) -> Axes:
    """δ against the depth, with the roughness. A fit also shows its other minima.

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
        δ × 10⁶ against the depth in nm.

    Examples
    --------
    >>> gz.plot.depth_profile("Pt 5 nm rough 0.4 nm / Si", "8 keV").get_xlabel()
    'depth z (nm)'
    """
    stacks = (
        [sample.stack, *rival_stacks(sample)] if isinstance(sample, Fit) else [as_stack(sample)]
    )
    if energy is None and isinstance(sample, Fit):
        energy = next(
            (one.attrs["photon_energy"] for one in sample.curves if "photon_energy" in one.attrs),
            None,
        )
    if energy is None and not is_resonant(stacks[0]):
        raise InputError("δ depends on the photon energy. Give one.")
    at = (
        transition_in(stacks[0]).energy
        if energy is None
        else q.scalar(energy, "energy", q.PHOTON_ENERGY)
    )
    ax, best = axes_or_new(ax), layout_of(stacks[0])
    margin = 0.06 * best.depths[-1] + 4 * best.roughness.max() + 0.5 * nm
    z = np.linspace(-margin, best.depths[-1] + 2 * margin, 3000)
    for number, layout in enumerate(map(layout_of, stacks)):
        deltas = np.array([optical_constants(one, at).delta for one in layout.materials])
        values = 1e6 * profile.mix(profile.interfaces(layout), deltas, z)
        if number:
            ax.plot(
                z / nm,
                values,
                color="tab:orange",
                linewidth=0.8,
                label="fits about as well" * (number == 1),
            )
        else:
            ax.plot(z / nm, values, color="k", zorder=3, label="best fit")
    edges = np.append(best.depths, z[-1])
    for kind, top, bottom in zip(best.kinds, edges, edges[1:], strict=False):
        if bottom - top > 0.025 * np.ptp(z) and len(best.kinds) < 14:
            name = literal(best.materials[kind].name[:12])
            ax.text(
                (top + bottom) / 2 / nm,
                0.02,
                name,
                transform=ax.get_xaxis_transform(),
                ha="center",
                va="bottom",
                rotation=90,
                fontsize=8,
                color="tab:blue",
            )
    ax.set(xlabel="depth z (nm)", ylabel=f"δ × 10⁶ at {at / keV:.4g} keV", xlim=z[[0, -1]] / nm)
    ax.set_ylim(min(0, ax.dataLim.y0), 1.15 * ax.dataLim.y1)
    if len(stacks) > 1:
        ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=2)
    return ax
