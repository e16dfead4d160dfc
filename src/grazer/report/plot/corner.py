"""The posterior of a fit, for each parameter and each pair of them."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from grazer._base.arrays import RealArray
from grazer._base.display import as_shown, display_unit
from grazer._base.messages import did_you_mean
from grazer.errors import InputError
from grazer.fitting.overview import is_of_instrument, parameters_of
from grazer.fitting.result import Fit, unit_of_direction
from grazer.parameters.paths import Parameter
from grazer.report.plot.axes import literal, panels
from grazer.report.texts import SUPERSCRIPTS
from grazer.units import deg

_MOST_PARAMETERS = 7  # by default; the panels of more are too small to read
_BINS = 24
_SHARES = 0.95, 0.68  # of the samples, within the outer and the inner contour
_TAIL = 0.001  # of the samples at each end, which the panels leave out
_PANEL, _MARGIN = 1.25, 1.1  # inches
_LABEL_LENGTH = 17  # characters that fit along a panel
_PLAIN_POWERS = range(-2, 4)  # of ten: ticks of this size are short enough as they are


def shown_parameters(found: Fit) -> list[str]:
    """Return the parameters of a default corner plot. Of many, the varied ones come first."""
    assert found.chain is not None
    parameters, spreads = parameters_of(found), np.ptp(found.chain.value.values, axis=0)
    names = [name for name, spread in zip(parameters, spreads, strict=True) if spread]
    ranked = sorted(names, key=lambda x: (x in found.derived, is_of_instrument(parameters[x])))
    return [name for name in names if name in ranked[:_MOST_PARAMETERS]]


def corner_size(count: int) -> float:
    """Return the side of a figure that suits so many parameters, in inches."""
    return _MARGIN + _PANEL * max(count, 3)


def _scale(parameter: Parameter, samples: RealArray) -> tuple[float, str]:
    """Return the size in SI of the unit that suits these samples, and their label."""
    largest = float(abs(samples).max())
    unit, size = display_unit(largest, parameter.allowed.dimension)
    if unit_of_direction(parameter):
        unit, size = "deg", deg
    unit = "natural widths" if parameter.key.is_in_widths else as_shown(unit)
    if (power := int(np.floor(np.log10(largest / size or 1)))) not in _PLAIN_POWERS:
        unit, size = f"10{str(power).translate(SUPERSCRIPTS)} {unit}".strip(), size * 10.0**power
    # A long name is broken after its dots and commas.
    words = textwrap.wrap(
        parameter.name.replace(".", ". "), _LABEL_LENGTH, max_lines=3, placeholder="…"
    )
    lines = [line.replace(". ", ".") for line in words] + [f"({unit})"] * bool(unit)
    return size, literal("\n".join(lines))


def _draw_pair(ax: Axes, x: RealArray, y: RealArray, ranges: list[tuple[float, float]]) -> None:
    """Shade the smallest regions that hold 68 % and 95 % of the samples."""
    density, *edges = np.histogram2d(x, y, _BINS, ranges)
    # Smoothing over neighbouring bins keeps noise from breaking a region into islands.
    padded = np.pad(density, 1, mode="edge")
    padded = padded[:-2] + 6 * padded[1:-1] + padded[2:]
    density = padded[:, :-2] + 6 * padded[:, 1:-1] + padded[:, 2:]
    falling = np.sort(density, axis=None)[::-1]
    levels = falling[np.searchsorted(falling.cumsum(), np.multiply(_SHARES, falling.sum()))]
    # The outer bins are drawn out to the panel's edge, where a bound may cut the posterior off.
    places = [np.r_[own[0], (own[1:] + own[:-1]) / 2, own[-1]] for own in edges]
    ax.contourf(
        *places,
        np.pad(density, 1, mode="edge").T,
        [levels[0] * (1 - 1e-9), levels[1], 2 * falling[0]],
        colors=["#b9d3ea", "tab:blue"],
    )


def corner(found: Fit, parameters: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Plot the samples of a fit's posterior: a histogram of each parameter, and a map of each pair.

    The shaded regions hold 68 % and 95 % of the samples, and red marks the best fit.

    Parameters
    ----------
    found : Fit
        From `gz.fit` with posterior="mcmc".
    parameters : list of str, optional
        The varied or derived parameters to show. The default is up to seven, and leaves out the
        derived ones first, and then those of the instruments.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Its place is divided among the panels. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel, at the top left.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> vary = {"layers[0].thickness": ("1 nm", "9 nm"), "scale": (0.5, 2)}
    >>> len(gz.plot.corner(gz.fit("Pt 2 nm / Si", scan, vary=vary, posterior="mcmc")).figure.axes)
    3
    """
    if not isinstance(found, Fit) or found.chain is None:
        raise InputError('A corner plot needs the result of gz.fit with posterior="mcmc".')
    known, best = parameters_of(found), found.values | found.derived
    names = [parameters] if isinstance(parameters, str) else parameters or shown_parameters(found)
    columns = []
    for name in names:
        if name not in known:
            raise InputError(f"The fit has no parameter {name!r}. {did_you_mean(name, known)}")
        samples = found.chain.value.sel(parameter=name).values
        size, label = _scale(known[name], samples)
        low, high = np.quantile(samples / size, [_TAIL, 1 - _TAIL])
        if low == high:
            raise InputError(f"{name} is the same in all samples. Leave it out.")
        mark = best[name] / size
        columns.append((samples / size, mark, label, (min(low, mark), max(high, mark))))
    count, side = len(names), corner_size(len(names))
    places = [(row, column) for row in range(count) for column in range(row + 1)]
    grid = panels(ax, (count, count), places, (side, side))
    for (row, column), panel in zip(places, grid, strict=True):
        (x, best_x, x_label, x_range), (y, best_y, y_label, y_range) = columns[column], columns[row]
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(4, prune="both"))
            axis.set_major_formatter(ScalarFormatter(useOffset=False))
        if row == column:
            panel.stairs(*np.histogram(x, _BINS, x_range), fill=True, color="tab:blue")
            panel.axvline(best_x, color="tab:red", linewidth=1)
            panel.yaxis.set_major_locator(NullLocator())
        else:
            _draw_pair(panel, x, y, [x_range, y_range])
            panel.plot(best_x, best_y, "+", color="tab:red")
            panel.set_ylim(y_range)
        panel.set_xlim(x_range)
        panel.tick_params(labelsize=7, labelbottom=row == count - 1, labelleft=column == 0)
        panel.tick_params(axis="x", labelrotation=45)
        if row == count - 1:
            panel.set_xlabel(x_label, fontsize=8)
        if row > column == 0:
            panel.set_ylabel(y_label, fontsize=8)
    grid[0].figure.align_labels(grid)
    return grid[0]
