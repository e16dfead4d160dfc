"""The PNG files of a run, an optimisation, a sweep and a fit."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from grazer.fitting.result import Fit, has_stack
from grazer.light.beam import Beam
from grazer.report import plot
from grazer.report.fit_tables import scan_names
from grazer.report.given_units import AxisUnits
from grazer.report.page import Sketches
from grazer.report.plot.axes import move_power_to_label, relabel
from grazer.report.plot.corner import corner_size, shown_parameters
from grazer.report.plot.curves import draw_rocking
from grazer.report.png import png
from grazer.sample.stack import Stack
from grazer.units import mrad

_SIZE = 5.4, 3.6  # inches; at this size, the labels of three pictures side by side are legible
_TITLE_LENGTH = 80  # characters that fit across a picture
_MOST_TICKS = 6  # along x; more would touch each other
_LONG_TITLE = 62  # characters from which a title needs the smaller font
_CORNER_MARGIN = 1.15  # inches, for slanted ticks and a label of three lines
_SPARE_AXES, _SPARE_TICKS = 6, 8  # about what one of two painters needs for a run
_spare_axes: list[Axes] = []  # empty ones, which `warm_up` has made ahead of time


class _Kind(NamedTuple):
    """A picture of a run. It is drawn if the result has one of `variables`, and `suits` it."""

    variables: tuple[str, ...]
    title: str
    draw: Callable[[xr.Dataset, Stack, Beam, Axes], Axes]
    shows_counts: bool = False  # which an attenuator would lower
    names_analyzer: bool = False  # whether the title says which polarization is detected
    title_after_train: str | None = None  # where time counts from the end of a pulse train
    title_of_path: str | None = None  # where the light passes more than the stack
    title_with_drive: str | None = None  # where a foil is scanned
    is_at_rest: bool = False  # whether it leaves out the foils that are scanned or move
    suits: Callable[[xr.Dataset], bool] = lambda result: True


def _with_beam_marked(ax: Axes, beam: Beam) -> Axes:
    ax.axhline(beam.angle / mrad, color="w", linewidth=0.7, linestyle="--")
    return ax


def _nuclear_reflectivity(result: xr.Dataset, beam: Beam, ax: Axes) -> Axes:
    """Plot the nuclear reflectivity against angle, with a line at the beam's angle."""
    plot.delayed_rocking_curve(result, ax)
    ax.axvline(beam.angle / mrad, ymax=0.88, color="tab:orange", linewidth=1, linestyle="--")
    where = (beam.angle / mrad, 0.85), (3, 0), ax.get_xaxis_transform(), "offset points"
    ax.annotate("beam", *where, color="tab:orange", fontsize="small")
    return ax


def _spectrum_map(result: xr.Dataset) -> xr.DataArray:
    """Return the reflectivity map with the spectrum's second axis, velocity or E − E₀."""
    other = next(name for name in ("velocity", "energy_offset") if name in result.coords)
    scale = float(np.ptp(result[other].values) / (np.ptp(result.detuning.values) or 1))
    values = result.spectrum_map
    return values.assign_coords({other: values.map_detuning * scale})


def _shows_weak_decay(result: xr.Dataset) -> bool:
    """Return whether a detector can follow the decay, and no strong decay is drawn instead."""
    is_followed = "time_map" in result or ("path" in result.attrs and "spectrum_map" not in result)
    return is_followed and "linear_photon_rate" not in result


def _velocity_map(result: xr.Dataset, ax: Axes) -> Axes:
    """Plot the scanned drive's map, with the detector's window if there is one."""
    window = {"window": result.attrs["window"]} if "window" in result.attrs else {}
    return plot.time_spectrum(result.velocity_map.assign_attrs(window), ax)


OF_A_RUN = {
    "velocity_spectrum.png": _Kind(
        ("velocity_spectrum",),
        "Spectrum recorded with the scanned foil",
        lambda result, stack, beam, ax: plot.velocity_spectrum(result, ax),
        shows_counts=True,
        names_analyzer=True,
    ),
    "velocity_map.png": _Kind(
        ("velocity_map",),
        "Delayed light against time and the drive's velocity",
        lambda result, stack, beam, ax: _velocity_map(result, ax),
        shows_counts=True,
        names_analyzer=True,
    ),
    "strong_decay.png": _Kind(
        ("linear_photon_rate",),
        "Decay after the strong pulse, summed over the footprint",
        lambda result, stack, beam, ax: plot.strong_decay(result, ax),
    ),
    "exit_angles.png": _Kind(
        ("angular_photon_rate",),
        "Reflected photons against time and exit angle",
        lambda result, stack, beam, ax: plot.time_spectrum(result.angular_photon_rate, ax),
    ),
    "time_spectrum.png": _Kind(
        ("delayed_intensity",),
        "Time spectrum at weak excitation",
        lambda result, stack, beam, ax: plot.time_spectrum(result, ax),
        shows_counts=True,
        names_analyzer=True,
        title_after_train="Time spectrum after a train's last pulse",
        title_with_drive="Time spectrum, averaged over the drive's velocities",
        suits=_shows_weak_decay,
    ),
    "spectrum.png": _Kind(
        ("spectrum",),
        "Energy spectrum of the reflected beam",
        lambda result, stack, beam, ax: plot.spectrum(result, ax),
        names_analyzer=True,
        title_of_path="Energy spectrum at the detector",
        title_with_drive="Energy spectrum, without the scanned foil",
    ),
    "absorption.png": _Kind(
        ("resonant_absorption",),
        "Resonant absorption, as seen in fluorescence",
        lambda result, stack, beam, ax: plot.absorption(result, ax),
    ),
    "rocking_curve.png": _Kind(
        ("rocking_curve",),
        "Electronic reflectivity (rocking curve)",
        lambda result, stack, beam, ax: draw_rocking(result.rocking_curve, beam, ax),
    ),
    "delayed_rocking_curve.png": _Kind(
        ("delayed_curve",),
        "Nuclear reflectivity (plane wave, infinite sample)",
        lambda result, stack, beam, ax: _nuclear_reflectivity(result, beam, ax),
        names_analyzer=True,
        title_of_path="Delayed light against angle (plane wave)",
        is_at_rest=True,
    ),
    "spectrum_map.png": _Kind(
        ("spectrum_map",),
        "Reflectivity against detuning and angle",
        lambda result, stack, beam, ax: _with_beam_marked(
            plot.spectrum(_spectrum_map(result), ax), beam
        ),
        names_analyzer=True,
        title_of_path="Energy spectrum against angle",
        is_at_rest=True,
    ),
    "time_map.png": _Kind(
        ("time_map",),
        "Delayed intensity against time and angle",
        lambda result, stack, beam, ax: _with_beam_marked(
            plot.time_spectrum(result.time_map, ax), beam
        ),
        names_analyzer=True,
        title_of_path="Time spectrum against angle",
        is_at_rest=True,
    ),
    "field.png": _Kind(
        ("field", "intensity"),
        "Intensity in the plane of incidence",
        lambda result, stack, beam, ax: plot.field(result, stack, ax),
    ),
    "excitation.png": _Kind(
        ("excited_fraction_map",),
        "Excited fraction in the resonant layers",
        lambda result, stack, beam, ax: plot.excitation(result, stack, ax),
    ),
    "dose.png": _Kind(
        ("dose",),
        "Dose absorbed from one pulse",
        lambda result, stack, beam, ax: plot.dose(result, stack, ax),
    ),
    "mean_field.png": _Kind(
        ("coherent",),
        "Decay of uniformly excited layers (not of a focused beam)",
        lambda result, stack, beam, ax: plot.mean_field(result, ax),
    ),
}


def _new_axes() -> Axes:
    # Fixed margins: an automatic layout draws everything twice.
    figure = Figure(_SIZE)
    figure.subplots_adjust(bottom=0.14, right=0.95, top=0.89)
    return figure.add_subplot()


def _join_minor_ticks(ax: Axes) -> None:
    """Draw the minor ticks of a logarithmic y axis as the markers of one line, which looks alike.

    Matplotlib makes five artists for each tick, and so spends most of such a picture's time there.
    """
    axis = ax.yaxis
    if axis.get_scale() != "log":
        return
    (low, high), places = sorted(axis.get_view_interval()), axis.get_minorticklocs()
    style = axis.get_minor_ticks(1)[0]
    if any(axis.get_minor_formatter().format_ticks(list(places))):  # within a decade or so
        return
    shown = [place for place in places if low <= place <= high]
    for side, tick in enumerate((style.tick1line, style.tick2line)):
        marks = Line2D([side] * len(shown), shown, zorder=axis.get_zorder())
        marks.update_from(tick)
        ax.add_artist(marks).set_clip_on(False)
    axis.set_minor_locator(NullLocator())


def drawn(
    draw: Callable[..., Axes], title: str = "", left: float = 0.15, units: AxisUnits | None = None
) -> bytes:
    """Return the PNG file of what `draw` plots on new axes.

    `left` is the left margin as a share of the width. The axes are relabelled in `units`.
    """
    ax = _spare_axes.pop() if _spare_axes else _new_axes()
    figure = cast(Figure, ax.figure)
    figure.subplots_adjust(left=left)
    ax = draw(ax=ax)
    if ax.get_xscale() == "linear" and isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        ax.locator_params(axis="x", nbins=_MOST_TICKS)
    if units is not None:
        relabel(ax, units)
    for axes in ax.get_shared_x_axes().get_siblings(ax):
        move_power_to_label(axes.yaxis)
    if "\n" in ax.get_xlabel():
        figure.subplots_adjust(bottom=0.2)
    if ax.child_axes:  # a second scale along the top
        figure.subplots_adjust(top=0.78)
    if len(ax.get_shared_x_axes().get_siblings(ax)) > 1:  # or on the right
        figure.subplots_adjust(right=0.85)
    for axes in figure.axes:
        _join_minor_ticks(axes)
    size = "small" if len(title) > _LONG_TITLE else "medium"
    figure.text(
        0.5, 0.985, title[:_TITLE_LENGTH], ha="center", va="top", size=size, parse_math=False
    )
    return png(figure)


def warm_up() -> None:
    """Do what needs no result: load the fonts, typeset the usual exponents, and make axes."""
    drawn(lambda ax: ax.semilogy([1e-7, 1])[0].axes)
    for _ in range(_SPARE_AXES):
        _spare_axes.append(ax := _new_axes())
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_major_ticks(_SPARE_TICKS)


def _sketch(
    title: str, draw: Callable[..., Axes], **options: Any
) -> tuple[str, Callable[[], bytes]]:
    return title, lambda: drawn(draw, title, **options)


def _title(kind: _Kind, result: xr.Dataset) -> str:
    title = kind.title_of_path if kind.title_of_path and "path" in result.attrs else kind.title
    if kind.title_after_train and result.attrs.get("time_origin") == "train":
        title = kind.title_after_train
    if kind.is_at_rest and "moving_foils" in result.attrs:
        title += ", without the moving foils"
    elif kind.title_with_drive and "velocity_map" in result:
        title = kind.title_with_drive
    if kind.names_analyzer and "analyzer" in result.attrs:
        title += f", {result.attrs['analyzer']} only"
    if kind.shows_counts and result.get("attenuation", 1) > 1:
        title += ", with no attenuator"
    return title


def of_run(
    result: xr.Dataset, stack: Stack, beam: Beam, units: AxisUnits | None = None
) -> Sketches:
    """Return each picture that this result has the data for, by its file name."""
    found = {}
    for name, kind in OF_A_RUN.items():
        if any(variable in result for variable in kind.variables) and kind.suits(result):
            draw = functools.partial(kind.draw, result, stack, beam)
            found[name] = _sketch(_title(kind, result), draw, units=units)
    return found


def of_sensitivity(table: xr.Dataset) -> Sketches:
    title = "Sensitivity of the objective to each parameter"
    return {"sensitivity.png": _sketch(title, functools.partial(plot.sensitivity, table), left=0.3)}


def of_sweep(result: xr.Dataset, units: AxisUnits | None = None) -> Sketches:
    """Return a picture of each result that varies over the sweep, by its file name."""
    found = {}
    for name, values in result.data_vars.items():
        if values.dtype.kind != "f":
            continue
        if values.max() > values.min() or (values.size == 1 and values.notnull()):
            title = values.long_name[0].upper() + values.long_name[1:]
            draw = functools.partial(plot.sweep, result, str(name))
            found[f"{name}.png"] = _sketch(title, draw, units=units)
    return found


def _corner(found: Fit) -> bytes:
    """Return the PNG file of the corner plot, which is larger than the other pictures."""
    side = corner_size(len(shown_parameters(found)))
    figure, margin = Figure((side, side)), _CORNER_MARGIN / side
    figure.subplots_adjust(left=margin, bottom=margin, right=0.98, top=0.98)
    plot.corner(found, ax=figure.add_subplot())
    return png(figure, dpi=120)


def of_fit(found: Fit) -> Sketches:
    """Return the pictures of each scan's fit and residuals, the depth profile and the posterior."""
    draws: dict[str, tuple[str, Callable[..., Axes]]] = {}
    for number, name in enumerate(scan_names(found)):
        draws[f"fit{number}.png"] = (
            f"{name}: data and fit",
            functools.partial(plot.fit, found, number),
        )
        draws[f"residuals{number}.png"] = (
            f"{name}: residuals",
            functools.partial(plot.residuals, found, number),
        )
    if has_stack(found):
        draws["profile.png"] = "Depth profile", functools.partial(plot.depth_profile, found)
    sketches = {name: _sketch(title, draw) for name, (title, draw) in draws.items()}
    if found.chain is not None and shown_parameters(found):
        sketches["corner.png"] = "Corner plot of the posterior", functools.partial(_corner, found)
    return sketches
