"""The two axes of a map: their values and bins, the binning of events, and the drive's dwell time.

The functions here append to `warnings` whatever the user should check.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import IndexArray, RealArray, axis
from grazer._base.unit_table import unit_factor
from grazer.errors import InputError
from grazer.formats.column_numbers import is_index

# Narrow enough to catch mm/s or ns that are given as plain numbers.
RANGES = {"velocity": q.VELOCITY, "time": q.Range("time", -10.0, 10.0, ("ns",))}
MOST_BINS = 8192  # along one axis, which is the most channels that an analyser has
_ROUNDING = 0.2  # of a step: a file may round an even axis by so much
_ON_EDGE = 1e-3  # of a tick: a reading this close below an edge of a bin lies on it
_FEWEST_TICKS = 10  # in a bin; with fewer, one tick more or less moves its centre noticeably
_MOST_TICKS = 1000  # in a bin; with more, one tick is lost in the noise of any map
_CERTAIN_GAP = 15  # events; noise leaves a stretch that expects so many empty once in 3 million


class Bins(NamedTuple):
    """One axis of a map in SI, in the order of its file."""

    centres: RealArray
    width: float | None = None  # None for points, and while it is not known

    @property
    def edges(self) -> tuple[RealArray, RealArray]:
        half = (self.width or 0.0) / 2
        return self.centres - half, self.centres + half


def even_step(values: RealArray, tolerance: float = _ROUNDING) -> float | None:
    """Return the size of the step between the values, or None unless they are evenly spaced."""
    if values.size < 2 or not np.isfinite(values).all() or values[0] == values[-1]:
        return None
    step = float(abs(values[-1] - values[0])) / (values.size - 1)
    line = np.linspace(values[0], values[-1], values.size)
    return step if abs(values - line).max() <= tolerance * step else None


def between_edges(edges: RealArray, name: str) -> Bins:
    if (width := even_step(edges)) is None:
        raise InputError(f"The bins of the {name} must all have the same width, which is not 0.")
    return Bins((edges[1:] + edges[:-1]) / 2, width)


def _spaced(low: Any, high: Any, count: Any, name: str, are_edges: bool) -> Bins:
    ends = [q.scalar(end, name, RANGES[name]) for end in (low, high)]
    count = q.integer(count, f"The number of bins of the {name}", 2, MOST_BINS)
    values = np.linspace(ends[0], ends[1], count + are_edges)
    return between_edges(values, name) if are_edges else Bins(values)


def given_axis(given: Any, name: str) -> Bins:
    """Return the axis that the user gives as its values, or as a range."""
    if not isinstance(given, Mapping):
        return Bins(axis(given, name, RANGES[name]).values)
    if set(given) not in ({"from", "to", "points"}, {"from", "to", "bins"}):
        raise InputError(
            f"{name}: a range has the keys from, to and points, if its ends are the centres of the "
            "first and the last bin. If they are the outer edges, write bins in place of points."
        )
    count = given.get("bins", given.get("points"))
    return _spaced(given["from"], given["to"], count, name, "bins" in given)


def checked_axis(bins: Bins, name: str, place: str) -> Bins:
    """Return the axis with the width of its bins, if it is even. `place` says where it is from."""
    if not np.isfinite(bins.centres).all():
        raise InputError(f"{place} has a missing value. An axis of {name} must be complete.")
    steps, width = np.diff(bins.centres), bins.width or even_step(bins.centres)
    if not (steps.size and ((steps > 0).all() or (steps < 0).all())):
        folding = "Fold the two halves of the drive's period. " * (name == "velocity")
        raise InputError(
            f"{place} neither rises nor falls throughout, so it is no axis of {name}. {folding}If "
            "the matrix has no axes, give their values. For one point to a row, give columns."
        )
    if name == "velocity":
        return Bins(bins.centres, width)
    if width is None:
        raise InputError(
            f"{place} is not evenly spaced, as the bins of a time must be. Check which axis runs "
            "down the rows, and that no bin is missing."
        )
    return Bins(np.linspace(bins.centres[0], bins.centres[-1], bins.centres.size), width)


def in_si(values: RealArray, unit: str, name: str, place: str) -> RealArray:
    """Return a file's velocities or times in SI. With no `unit`, they are in SI already."""
    if unit and name == "velocity" and is_index(values):
        raise InputError(
            f"{place} counts channels, and is no velocity in {unit}. Calibrate it, or take it out "
            "and give the velocity's values."
        )
    values = values * (unit_factor(unit, name, place) if unit else 1)
    if (finite := values[np.isfinite(values)]).size:
        q.scalar(float(np.median(abs(finite))), f"{place}: a typical {name}", RANGES[name])
    return values


def _tick(values: RealArray, width: float) -> tuple[float, float] | None:
    """Return one level and the step of readings that are rounded to a grid, as a clock's are."""
    levels = np.unique(values)
    if not 2 < levels.size < values.size / 2:  # too few events to show a grid
        return None
    steps = np.diff(levels)
    if steps.min() < width / _MOST_TICKS:
        return None
    # Counting the ticks of each step keeps the rounding of the smallest from adding up.
    ticks = np.append(0, np.round(steps / np.median(steps[steps < 1.5 * steps.min()])).cumsum())
    tick = float(np.ptp(levels) / ticks[-1])
    is_grid = abs(levels - levels[0] - tick * ticks).max() < _ROUNDING * tick
    return (float(levels[0]), tick) if is_grid else None


class Sorted(NamedTuple):
    """Events, sorted into the bins of one axis."""

    bins: Bins
    place: IndexArray  # the index of each event's bin; −1 outside
    share: RealArray  # the true width of each bin over the stated one


def sorted_events(values: RealArray, given: Any, name: str, warnings: list[str]) -> Sorted:
    """Sort events into the bins `given` as (first edge, last edge, number).

    Without bins, each velocity that occurs is one. Readings on a grid would beat with the bins, so
    each bin gets the width of the ticks that it holds, and the bins are centred on their ticks.
    """
    if given is None and name == "velocity":
        levels, index = np.unique(values, return_inverse=True)
        if levels.size <= min(MOST_BINS, values.size / 2):
            return Sorted(checked_axis(Bins(levels), name, name), index, np.ones(levels.size))
    if not isinstance(given, list | tuple) or len(given) != 3:
        example = '"10 ns", "170 ns"' if name == "time" else '"-10 mm/s", "10 mm/s"'
        raise InputError(
            f"bins needs the first edge, the last edge and the number of the bins in {name}, such "
            f"as [{example}, 40]."
        )
    bins = _spaced(given[0], given[1], given[2], name, True)
    low, width, count = bins.edges[0][0], bins.width or 0.0, bins.centres.size
    if bins.centres[0] > bins.centres[-1]:
        raise InputError(f"bins: the edges of the {name} are in the wrong order.")
    share, near = np.ones(count), values[abs(values - bins.centres.mean()) < count * width / 2]
    if grid := _tick(near, width):
        level, tick = grid
        per_bin = width / tick
        if per_bin < _FEWEST_TICKS and not math.isclose(per_bin, round(per_bin), rel_tol=1e-3):
            raise InputError(
                f"The events' {name} comes in steps of {q.pretty(tick, name)}, of which a bin has "
                f"{per_bin:.4g}. The bins would show stripes. Make each a whole number of steps."
                + (" Or leave the velocity out of bins." if name == "velocity" else "")
            )
        first = np.ceil((low + width * np.arange(count + 1) - level) / tick - _ON_EDGE)
        edges = level + (first - 0.5) * tick
        share = np.diff(edges) / width
        bins = Bins(bins.centres + np.mean(edges[1:] + edges[:-1]) / 2 - bins.centres.mean(), width)
    else:
        edges = low + width * np.arange(count + 1)
        if 2 < (distinct := np.unique(near).size) < min(near.size / 2, count * _FEWEST_TICKS**2):
            warnings.append(
                f"The {name} takes only {distinct} uneven values, so some bins hold more of them "
                "than others." + (" Leave it out of bins." if name == "velocity" else "")
            )
    index = np.searchsorted(edges, values, side="right") - 1
    return Sorted(bins, np.where(index < count, index, -1), share)


class Drive(NamedTuple):
    """How the Doppler drive moves through its velocities."""

    shape: str
    amplitude: float = math.inf  # m/s


def drive_from(text: object) -> Drive:
    """Return the drive that words such as 'sinusoidal 10 mm/s' describe."""
    word, amplitude = re.split(r"[ ,±]+|$", str(text).strip(), maxsplit=1)
    shape = q.choice(word, "drive", ("triangular", "sinusoidal", "stepped"))
    if not amplitude and shape != "sinusoidal":
        return Drive(shape)
    if not amplitude or shape == "stepped":
        raise InputError(
            "drive is 'stepped', 'triangular', or a shape with its largest velocity, such as "
            "'sinusoidal 10 mm/s'."
        )
    return Drive(
        shape, q.scalar(amplitude, "The drive's amplitude", q.VELOCITY._replace(low=1e-12))
    )


def dwell_times(drive: Drive, velocity: Bins) -> RealArray:
    """Return the time that the drive spends in each bin, over the mean of those that it reaches.

    With v = v₀ sin ωt, the time from v₁ to v₂ is [arcsin(v₂/v₀) − arcsin(v₁/v₀)]/ω.
    """
    if math.isinf(drive.amplitude):
        return np.ones(velocity.centres.size)
    if velocity.width is None:
        raise InputError(
            "The velocities are not evenly spaced. If they are channels of equal time, the drive "
            "dwells equally long in each, so leave out drive. Otherwise give the exposure."
        )
    low, high = np.clip(np.divide(velocity.edges, drive.amplitude), -1, 1)
    times = np.arcsin(high) - np.arcsin(low) if drive.shape == "sinusoidal" else high - low
    is_reached = high - low > _ON_EDGE * velocity.width / drive.amplitude
    if not is_reached.any():
        raise InputError("The drive reaches none of the map's velocities. Check its amplitude.")
    return np.where(is_reached, times / times[is_reached].mean(), 0)


def check_reach(velocities: RealArray, bins: Bins, drive: Drive, warnings: list[str]) -> None:
    """Warn if the events end before the bins do, and the drive's amplitude does not explain it."""
    low, high = np.clip([bins.edges[0][0], bins.edges[1][-1]], -drive.amplitude, drive.amplitude)
    slowest, fastest = velocities.min(), velocities.max()
    gap = max(slowest - low, high - fastest, 0)
    # Rounded velocities end up to a step short, and so do few events.
    slack = float(np.median(np.diff(np.unique(velocities)))) if fastest > slowest else 0.0
    slack = max(slack, _CERTAIN_GAP * (fastest - slowest) / velocities.size, (bins.width or 0) / 50)
    if gap > 1.5 * slack:
        warnings.append(
            f"The events reach from {q.pretty(slowest, 'velocity')} to "
            f"{q.pretty(fastest, 'velocity')}, and do not fill the outer bins. Narrow the bins, or "
            "give the drive's amplitude, as in drive='triangular 10 mm/s'."
        )
