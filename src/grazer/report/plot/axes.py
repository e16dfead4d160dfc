"""What all plots share: their axes, the variable to draw, and the axes' units and labels."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, ScalarFormatter
from numpy.typing import ArrayLike

from grazer._base.arrays import RealArray
from grazer._base.display import DIMENSION_OF_UNIT, as_shown, display_unit, shown_dimension
from grazer._base.unit_table import UNITS
from grazer.errors import InputError
from grazer.report.given_units import AxisUnits
from grazer.report.texts import SUPERSCRIPTS
from grazer.units import mm, nm, um

NATURAL_WIDTHS = "Δ/γ"  # the unit of a detuning


class Label(NamedTuple):
    """What an axis shows. It stays with the axis, so that a report can change the unit."""

    name: str
    unit: str = ""  # as the table of units spells it, such as 'um'
    quantity: str = ""  # 'angle', 'depth', 'delay', 'detuning', or a parameter's path

    @property
    def text(self) -> str:
        if self.unit == NATURAL_WIDTHS:
            return f"{self.name} {self.unit}"
        if self.unit in ("", "1"):
            return self.name
        is_symbol = any(self.unit in sizes for sizes in UNITS.values())
        return f"{self.name} ({as_shown(self.unit) if is_symbol else self.unit})"


ANGLE = Label("grazing angle θ", "mrad", "angle")
DEPTH = Label("depth z", "nm", "depth")
DELAY = Label("time after the pulse", "ns", "delay")
DETUNING = Label("detuning", NATURAL_WIDTHS, "detuning")
ENERGY_OFFSET = Label("E − E₀", "eV")
DRIVE_AXES = ("velocity", "drive_velocity")  # a scanned foil's dimension, and its name in a run
_PLAIN_POWERS = range(-2, 5)  # of ten: ticks of this size are short enough as they are
_HEADROOM = 1.2  # the height of axes with a legend above their curves, over that without one
_labels: WeakKeyDictionary[Axis, Label] = WeakKeyDictionary()


def set_label(axis: Axis, label: Label) -> None:
    """Write the label on the axis, and remember it for `label_of`."""
    axis.set_label_text(label.text)
    _labels[axis] = label


def label_of(axis: Axis) -> Label | None:
    return _labels.get(axis)


def move_power_to_label(axis: Axis) -> None:
    """Name the power of ten of a linear axis in its label.

    Matplotlib writes it over the axis's end, where it collides with a title or a second scale.
    """
    largest = max(abs(end) for end in axis.get_view_interval())
    if not isinstance(axis.get_major_formatter(), ScalarFormatter) or not 0 < largest < math.inf:
        return
    if (power := math.floor(math.log10(largest))) in _PLAIN_POWERS:
        return
    axis.set_major_formatter(
        FuncFormatter(lambda tick, _: f"{round(tick / 10.0**power, 9) + 0:g}".replace("-", "−"))
    )
    axis.set_label_text(f"{axis.get_label_text()} / 10{str(power).translate(SUPERSCRIPTS)}")


def legend_above(left: Axes, right: Axes, lines: list[Line2D]) -> None:
    """Put the legend of twin axes in one row at the top, and raise both axes to make room for it.

    Any corner may hold a curve, so there is no other free place.
    """
    for axes in (left, right):
        axes.get_ylim()  # which settles any automatic limits
        axes.set_ylim(top=(axes.transAxes - axes.transData).transform((0, _HEADROOM))[1])
    right.legend(
        handles=lines, fontsize="small", loc="upper center", ncols=3, frameon=False, columnspacing=1
    )


def colour_bar(image: ScalarMappable, ax: Axes, label: str, tick_format: str | None = None) -> None:
    """Add a colour bar beside a map."""
    bar = ax.figure.colorbar(image, ax=ax, label=label, pad=0.02, format=tick_format)
    move_power_to_label(bar.ax.yaxis)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def panels(
    ax: Axes | None,
    shape: tuple[int, int],
    places: Sequence[tuple[int, int]],
    size: tuple[float, float],
) -> list[Axes]:
    """Divide the place of `ax` into a grid, and return axes at these (row, column) of it.

    `ax` itself becomes the first. Without it, a new figure has the `size` in inches.
    """
    if ax is None:
        ax = axes_or_new(None)
        ax.figure.figure.set_size_inches(size)
    if (whole := ax.get_subplotspec()) is None:
        raise InputError("This plot has several panels, so ax must be a subplot of its figure.")
    gap = 0.02 if ax.figure.figure.get_layout_engine() else 0.08  # an engine adds its own
    grid = whole.subgridspec(*shape, wspace=gap, hspace=gap)
    ax.set_subplotspec(grid[places[0]])
    return [ax, *(ax.figure.add_subplot(grid[place]) for place in places[1:])]


def literal(text: object) -> str:
    """Return a user's text with $ escaped, so that Matplotlib does not read it as mathtext."""
    return str(text).replace("$", r"\$")


def variable_of(result: xr.Dataset | xr.DataArray, *names: str) -> xr.DataArray:
    """Return the first of these variables that a Dataset has as an array, or a DataArray."""
    if isinstance(result, xr.DataArray):
        return result
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"Expected a result to plot, not {repr(result)[:60]}. Check the argument order."
        )
    for name in names:
        if name in result and result[name].ndim:
            return result[name]
    raise InputError(
        f"This result has no {names[0]!r} to plot. A run needs [pulse] or [decay] for it."
    )


def velocity_unit(velocities: RealArray) -> tuple[str, float]:
    """Return the unit for Doppler velocities in m/s, and its size. 45Sc's line needs nm/s."""
    return ("mm/s", mm) if abs(velocities).max() > 5 * um else ("nm/s", nm)


def drive_axis(velocities: xr.DataArray) -> tuple[RealArray, Label]:
    """Return a scanned foil's velocities in the unit that suits them, and their label."""
    unit, size = velocity_unit(velocities.values)
    return velocities.values / size, Label("velocity of the foil", unit)


def scaled(values: ArrayLike, unit: str, name: str, quantity: str = "") -> tuple[RealArray, Label]:
    """Return values, given in the SI `unit`, in the unit that suits their size, and their label.

    `quantity` is the name of the result or the parameter.
    """
    values = np.asarray(values)
    if unit not in DIMENSION_OF_UNIT:
        return values, Label(name, unit, quantity)
    finite = abs(values[np.isfinite(values)])
    # By half the largest value, so that an axis up to 1.5 µm is still in nm.
    dimension = shown_dimension(quantity, DIMENSION_OF_UNIT[unit])
    shown, size = display_unit(finite.max(initial=0) / 2, dimension)
    return values / size, Label(name, shown, quantity)


def relabel(ax: Axes, units: AxisUnits) -> None:
    """Give a plot's ticks and labels in the file's units. What is drawn stays where it is."""
    for axis in (ax.xaxis, ax.yaxis):
        label = label_of(axis)
        if label is None or (given := units.by_name.get(label.quantity, label.unit)) == label.unit:
            continue
        sizes = next(table for table in UNITS.values() if given in table)
        drawn = units.natural_width if label.unit == NATURAL_WIDTHS else sizes.get(label.unit)
        if drawn:
            _rescale_ticks(axis, drawn / sizes[given])
            set_label(axis, label._replace(unit=given))


def _rescale_ticks(axis: Axis, scale: float) -> None:
    """Put the ticks at round values of `scale` times the axis's own numbers."""
    low, high = sorted(end * scale for end in axis.get_view_interval())
    is_log = axis.get_scale() == "log"
    locator = LogLocator(subs=(1, 3)) if is_log else MaxNLocator(7, steps=[1, 2, 5, 10])
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    axis.set_ticks(
        [tick / scale for tick in ticks], [f"{tick:.10g}".replace("-", "−") for tick in ticks]
    )
    axis.set_minor_locator(NullLocator())
