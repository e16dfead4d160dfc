"""The fields of a file as a matrix with its axes: from a matrix, from points or from events."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.unit_table import unit_factor
from grazer.errors import InputError
from grazer.fitting import map_bins
from grazer.fitting.map_bins import Bins, Drive, checked_axis, even_step
from grazer.formats.maps import AXES, Field, RawMap

USUAL_UNITS = {"velocity": "mm/s", "time": "ns"}
_MOST_EARLY = 0.25  # of the bins that may lie before the pulse without a remark
_FEWEST_IN_AXIS = 5  # evenly spaced numbers, which counts are not by chance


class Grid(NamedTuple):
    """A map while it is read. Each array has the shape (velocity, time)."""

    velocity: Bins
    time: Bins
    values: RealArray
    error: RealArray | None
    exposure: RealArray


def _or_ones(exposure: RealArray | None, signal: RealArray) -> RealArray:
    return np.ones(signal.shape) if exposure is None else exposure


class Reader:
    """Turns the fields of a file into a grid, with what the user has said of its axes."""

    def __init__(self, raw: RawMap, given: Mapping[str, Any], path: str, is_file: bool) -> None:
        self.raw, self.given, self.path, self.is_file = raw, given, path, is_file
        self.warnings, self.notes = list(raw.warnings), list[str]()

    def in_si(self, name: str, field: Field) -> RealArray:
        """Return the values of an axis, by the unit that the file or the user states."""
        given, place = self.given[name], f"{self.path}: {field.label}"
        units = [unit for unit in (field.unit, given) if unit]
        sizes = [unit_factor(unit, name, place) for unit in units]
        if not units and (self.is_file or self.raw.corner_units is not None):
            raise InputError(
                f"{self.path} does not state the unit of its {name}. Write {name}="
                f"'{USUAL_UNITS[name]}', for example. If it has no such axis, give its values."
            )
        if units and not math.isclose(sizes[0], sizes[-1]):
            raise InputError(f"{place} is in {field.unit}, not in {given}. Leave out {name}.")
        return map_bins.in_si(field.values, units[0] if units else "", name, place)

    def of_events(self, bins: Any, drive: Drive) -> Grid:
        """Return the histogram of a list of events."""
        if not isinstance(bins, Mapping) or set(bins) - set(AXES):
            raise InputError("bins is a mapping, with the keys velocity and time.")
        if role := min(self.raw.fields.keys() - set(AXES), default=None):
            raise InputError(
                f"{self.path} has the {role} {self.raw.fields[role].label!r}, so its rows are no "
                f"single photons. Use rebin in place of bins, or write columns=['{role}=']."
            )
        events = np.array([self.in_si(name, self._column(name)) for name in AXES])
        if not (is_finite := np.isfinite(events).all(axis=0)).all():
            self.warnings.append(f"Events dropped for a missing value: {(~is_finite).sum()}.")
        velocity, time = (
            map_bins.sorted_events(values, bins.get(name), name, self.warnings)
            for name, values in zip(AXES, events[:, is_finite], strict=True)
        )
        is_inside = (velocity.place >= 0) & (time.place >= 0)
        if not is_inside.any():
            raise InputError(f"No event of {self.path} lies within the bins. Check their units.")
        self.notes.append(f"{is_inside.sum():,} of {is_finite.sum():,} events lie within the bins.")
        if "velocity" in bins:
            map_bins.check_reach(events[0, is_finite], velocity.bins, drive, self.warnings)
        shape = velocity.share.size, time.share.size
        cells = np.ravel_multi_index((velocity.place[is_inside], time.place[is_inside]), shape)
        counts = np.bincount(cells, minlength=math.prod(shape)).reshape(shape).astype(float)
        share = np.outer(velocity.share, time.share)
        return Grid(
            velocity.bins,
            time.bins,
            counts,
            None,
            np.ones(shape) if np.allclose(share, 1) else share,
        )

    def _column(self, role: str) -> Field:
        """Return a field of a table that has one point or event to a row."""
        fields = self.raw.fields
        if not all(isinstance(self.given[name], str | None) for name in AXES):
            raise InputError(
                f"{self.path} lists the velocity and the time in each row. Give only their units, "
                "as in time='ns'. The bins of events are given as bins."
            )
        if fields[role].values.ndim != 1 or fields[role].values.size != fields["time"].values.size:
            shapes = ", ".join(f"{own.label} {own.values.shape}" for own in fields.values())
            raise InputError(f"{self.path} needs lists of equal length, and has {shapes}.")
        return fields[role]

    def of_points(self) -> Grid:
        """Return the matrix of a table with the velocity, the time and the signal of each bin."""
        size, axes, indices = self._column("signal").values.size, [], []
        for name in AXES:
            field = self._column(name)
            levels, index = np.unique(field.values, return_inverse=True)
            bins = Bins(self.in_si(name, field._replace(values=levels)))
            axes.append(checked_axis(bins, name, f"{self.path}: {field.label}"))
            indices.append(index)
        shape = axes[0].centres.size, axes[1].centres.size
        cells = np.ravel_multi_index(indices, shape)
        if not size == np.unique(cells).size == math.prod(shape):
            raise InputError(
                f"{self.path} has {size} rows for {shape[0]} velocities and {shape[1]} times. A "
                "map needs each pair exactly once, also where it has no counts."
            )
        signal, error, exposure = (
            self._column(role).values[cells.argsort()].reshape(shape)
            if role in self.raw.fields
            else None
            for role in ("signal", "error", "exposure")
        )
        assert signal is not None
        return Grid(axes[0], axes[1], signal, error, _or_ones(exposure, signal))

    def _separate_axes(self) -> dict[str, Bins]:
        """Return the axes that are not in the first row or column of the matrix itself."""
        axes = {}
        for name in AXES:
            field = self.raw.fields.get(name)
            if not isinstance(self.given[name], str | None):
                axes[name] = map_bins.given_axis(self.given[name], name)
                if field:
                    self.warnings.append(f"{field.label} is replaced by the {name} that is given.")
            elif field:
                if field.values.ndim != 1:
                    raise InputError(f"{self.path}: {field.label} must be a list, as an axis.")
                values = self.in_si(name, field)
                is_edges = "edge" in field.label.lower()
                axes[name] = map_bins.between_edges(values, name) if is_edges else Bins(values)
        return axes

    def _orientation(self, axes: Mapping[str, Bins], rows: str | None) -> tuple[str, bool]:
        """Return the axis that runs down the rows, and whether both axes list edges of bins."""
        stated, shape = self.raw.rows, self.raw.fields["signal"].values.shape
        if rows and stated and rows != stated:
            raise InputError(f"{self.path} has one {stated} to a row. Leave out rows.")
        is_range = any(isinstance(given, Mapping) for given in self.given.values())
        may_be_edges = len(axes) == 2 and not is_range and not any(x.width for x in axes.values())
        fitting = []
        for down, across in (AXES, AXES[::-1]):
            sizes = {down: shape[0] - (across not in axes), across: shape[1] - (down not in axes)}
            extra = {axes[name].centres.size - sizes[name] for name in axes}
            if (rows or stated or down) == down and (
                extra <= {0} or (extra == {1} and may_be_edges)
            ):
                fitting.append((down, extra == {1}))
        if len(fitting) > 1:
            raise InputError(
                f"{self.path} does not say which axis runs down its rows. Write rows='velocity' if "
                "each row is one velocity, or rows='time' if each row is one time."
            )
        if not fitting:
            lengths = [f"{own.centres.size} values of the {name}" for name, own in axes.items()]
            lengths += [
                f"the {name} in its first row or column" for name in AXES if name not in axes
            ]
            order = f", with one {rows or stated} to a row" if rows or stated else ""
            raise InputError(
                f"The axes do not match the map: {self.path} has {shape[0]} rows and {shape[1]} "
                f"columns{order}, for {' and '.join(lengths)}. Give the centre of each bin, or the "
                "edges of both axes. If the matrix has axes of its own, give only their units."
            )
        return fitting[0]

    def of_matrix(self, rows: str | None) -> Grid:
        """Return a matrix with its axes, turned so that each row is one velocity."""
        axes, fields = self._separate_axes(), self.raw.fields
        down, are_edges = self._orientation(axes, rows)
        across, matrix = AXES[down == "velocity"], fields["signal"].values
        self.notes.append(f"Each row of the matrix is one {down}.")
        if are_edges:
            axes = {name: map_bins.between_edges(own.centres, name) for name, own in axes.items()}
            self.warnings.append("Both axes have one value more than bins, and are read as edges.")
        places = {name: f"{self.path}: the {name}" for name in axes}
        top, left = int(across not in axes), int(down not in axes)
        borders = {down: ("column", matrix[top:, 0]), across: ("row", matrix[0, left:])}
        for name, (side, values) in borders.items() if self.raw.corner_units is not None else ():
            if name not in axes:
                unit, label = (self.raw.corner_units or {}).get(name, ""), f"its first {side}"
                places[name] = f"{self.path}: {label}"
                checked_axis(Bins(values), name, places[name])
                axes[name] = Bins(self.in_si(name, Field(label, values, unit)))
            elif values.size > _FEWEST_IN_AXIS and even_step(values[1:]):
                raise InputError(
                    f"The first {side} of {self.path} is evenly spaced, so it seems to be an axis. "
                    f"Give only its unit, as in {name}='{USUAL_UNITS[name]}', or take it out."
                )
        velocity, time = (checked_axis(axes[name], name, places[name]) for name in AXES)
        if (time.centres < 0).mean() > _MOST_EARLY and velocity.centres.min() >= 0:
            self.warnings.append(
                "Many times are negative, and no velocity is. Check that the axes are not swapped."
            )

        def turned(role: str) -> RealArray | None:
            if role not in fields:
                return None
            values = fields[role].values
            if role == "exposure" and values.shape == velocity.centres.shape:
                return np.outer(values, np.ones(time.centres.size))
            if values.shape != matrix.shape:
                raise InputError(
                    f"{self.path}: {fields[role].label} has the shape {values.shape}, which does "
                    f"not match the map's, {matrix.shape}."
                )
            return values if down == "velocity" else values.T

        signal = matrix[top:, left:] if down == "velocity" else matrix[top:, left:].T
        return Grid(velocity, time, signal, turned("error"), _or_ones(turned("exposure"), signal))
