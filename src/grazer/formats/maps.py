"""The arrays of a map against velocity and time, or of a list of events, as their file has them."""

import contextlib
import functools
import io
import posixpath
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import Array, RealArray
from grazer._base.text import decode
from grazer._base.unit_table import tidy
from grazer.errors import InputError
from grazer.formats.cells import (
    Row,
    decimal_marks,
    is_comment,
    is_missing,
    is_number,
    shape_of,
    trimmed,
)
from grazer.formats.file import LoadedFile
from grazer.formats.foreign import refuse_foreign
from grazer.formats.hdf5 import HDF5_SIGNATURE, Hdf5, opened
from grazer.formats.headings import AXIS_NAMES, meaning_of
from grazer.formats.npy import NPY_SIGNATURE, NPZ_SIGNATURE, names_in_npz, read_npy, read_npz
from grazer.formats.scan_table import Table, best_separator, check_size, find_scan_table, split_row

AXES = ("velocity", "time")
_ROLES = (*AXES, "signal", "error", "exposure")
_MOST_COLUMNS = 30  # of a table with one point or event to a row; anything wider is a matrix
_FIRST_LINES = 2000  # of a long table, which show its headings and its format
_DEEPEST, _MOST_ITEMS = 5, 10_000  # of the groups and the items that are searched in HDF5
# An axis with any unit, as in 'time (ns)', 't_ns', 'v/mm/s' or 'velocity_edges [mm/s]'.
_AXIS = re.compile(
    rf"(?:(?P<velocity>{AXIS_NAMES['velocity']}|vel|velocities)|{AXIS_NAMES['time']}|times)"
    r"(?:[ _]?(?:(?:bin[ _]?)?(?:edges|centres|centers)|axis))?"
    r"(?: ?[(\[/] ?(?P<unit>[^)\]]+?) ?[)\]]?|(?: in |[ _])(?P<suffix>[pnum]?s|[numc]?m[/_]s))?",
    re.IGNORECASE,
)


class Field(NamedTuple):
    """A column or an array."""

    label: str
    values: RealArray
    unit: str = ""  # empty where the file does not say


class RawMap(NamedTuple):
    """The fields of a map by their roles, in the file's order and units."""

    fields: dict[str, Field]
    rows: str = ""  # the axis that changes from row to row of the signal, if the file says so
    # Of a matrix without names, whose first row and column may be axes: the units in its corner.
    corner_units: Mapping[str, str] | None = None
    warnings: tuple[str, ...] = ()


class Wanted(NamedTuple):
    """What the user has said about a file's content."""

    columns: Sequence[int | str]
    axes: Sequence[str]  # those that the file has to supply
    is_events: bool


class _Entry(NamedTuple):
    """A column or an array that is only read once it has a role."""

    label: str
    ndim: int
    read: Callable[[], Array]
    unit: str = ""


def _axis_in(label: str) -> tuple[str, str]:
    """Return the axis that a heading or an array's name means, and its unit. Each may be empty."""
    if not (match := _AXIS.fullmatch(tidy(label[:100]).strip("# "))):
        return "", ""
    unit = match["unit"] or (match["suffix"] or "").replace("_", "/")
    return "velocity" if match["velocity"] else "time", unit


def _own_name(label: str) -> str:
    """Return a label without the groups of its path in HDF5, which starts with a slash."""
    return posixpath.basename(label) if label.startswith("/") else label


def _role_of(label: str) -> str:
    name = _own_name(label)
    kind = meaning_of(name).kind
    return _axis_in(name)[0] or {"step time": "exposure"}.get(kind, kind)


def _named(entries: Sequence[_Entry], name: str, path: str) -> _Entry:
    """Return the entry that the user means by its label, with or without its unit, or number."""
    for spelling in (str, _own_name, lambda label: re.split(r" ?[(\[]", label)[0]):
        found = [entry for entry in entries if spelling(entry.label).strip("/") == name.strip("/")]
        if len(found) == 1:
            return found[0]
    if name.isdecimal() and 0 < int(name[:9]) <= len(entries):
        return entries[int(name) - 1]
    raise InputError(f"{path} has no single {name[:60]!r}. It has {_listed(entries)}.")


def _listed(entries: Sequence[_Entry]) -> str:
    return ", ".join(entry.label for entry in entries)[:400] or "no numbers"


def _with_roles(entries: Sequence[_Entry], wanted: Wanted, path: str) -> RawMap:
    """Return the fields that `columns` chooses, and for all other roles those named after them."""
    needed = [*wanted.axes, *([] if wanted.is_events else ["signal"])]
    in_order, chosen = [*needed, *([] if wanted.is_events else ["error"])], dict[str, Any]()
    for given in map(str, wanted.columns):
        role, is_named, name = (part.strip() for part in given.partition("="))
        if is_named:
            role = q.choice(role, "A role in columns", _ROLES)
            chosen[role] = _named(entries, name, path) if name else None
        elif free := [other for other in in_order if other not in chosen]:
            chosen[free[0]] = _named(entries, given, path)
        else:
            raise InputError(f"columns takes {', '.join(in_order)}, in this order, and no more.")
    taken = [entry.label for entry in chosen.values() if entry]
    for role, entry in chosen.items():
        stated = _role_of(entry.label) if entry else ""
        if entry and (taken.count(entry.label) > 1 or (stated in AXES and stated != role)):
            raise InputError(
                f"{path}: {entry.label!r} cannot be the {role}. columns takes "
                f"{', '.join(in_order)}, in this order."
            )
    for role in (role for role in _ROLES if role not in chosen):
        left = [entry for entry in entries if entry.label not in taken]
        found = [entry for entry in left if _role_of(entry.label) == role]
        if role == "signal" and not wanted.is_events:  # a matrix comes before a sum of its rows
            matrices = [x for x in left if x.ndim == 2 and _role_of(x.label) not in _ROLES]
            found = [entry for entry in found if entry.ndim == 2] or matrices or found
        if len(found) == 1:
            chosen[role] = found[0]
            taken.append(found[0].label)
        elif found:
            raise InputError(
                f"{path}: which of {_listed(found)} is the {role}? Write columns=['{role}=NAME']."
            )
    for role in (role for role in needed if not chosen.get(role)):
        other = "for a list of events, give bins" if role == "signal" else "give its values"
        raise InputError(
            f"{path} does not say which is the {role}. It has {_listed(entries)}. Write "
            f"columns=['{role}=NAME'] with a name or a number, or {other}."
        )
    unused = [entry for entry in entries if entry.label not in taken]
    warnings = (f"Not read: {_listed(unused)}.",) if unused and not wanted.columns else ()
    fields = {role: _field(entry, path) for role, entry in chosen.items() if entry}
    return RawMap(fields, warnings=warnings)


def _field(entry: _Entry, path: str) -> Field:
    if (values := entry.read()).dtype.kind not in "fiu" or not values.size:
        raise InputError(f"{path}: {entry.label} should hold real numbers, and does not.")
    name = _own_name(entry.label)
    in_brackets = re.search(r"[(\[](.+)[)\]]$", name)
    unit = entry.unit or _axis_in(name)[1] or (in_brackets[1] if in_brackets else "")
    return Field(entry.label, values.astype(float), unit)


def _from_array(array: Array, wanted: Wanted, path: str) -> RawMap:
    """Return the map in one array: records, a table with columns by number, or a matrix."""
    if array.dtype.names:
        return _from_mapping({name: array[name] for name in array.dtype.names}, wanted, path)
    if array.ndim != 2:
        raise InputError(f"{path} has the shape {array.shape}. A map needs rows and columns.")
    if not (wanted.columns or wanted.is_events):
        matrix = _field(_Entry("the matrix", 2, lambda: array), path)
        return RawMap({"signal": matrix}, corner_units={})
    if array.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"{path} has {array.shape[1]} columns. With columns or bins, it needs one point or "
            "event to a row. To join the bins of a matrix, use rebin."
        )
    return _from_mapping({f"column {n}": x for n, x in enumerate(array.T, 1)}, wanted, path)


def _from_mapping(arrays: Any, wanted: Wanted, path: str) -> RawMap:
    """Return the map in arrays by name, which may carry their units."""

    def entry(name: object, values: Any) -> _Entry:
        numbers, unit = q.numbers_and_unit(values, path) if q.has_unit(values) else (values, "")
        return _Entry(str(name), np.ndim(numbers), lambda: np.asarray(numbers), unit)

    return _with_roles([entry(*item) for item in arrays.items()], wanted, path)


def map_in_memory(source: Any, wanted: Wanted, path: str) -> RawMap:
    """Return the map in a matrix, in a mapping of arrays, or in an object of xarray or pandas."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "signal")
    if isinstance(source, xr.Dataset):
        ordered = source.transpose(*sorted(source.dims, key=lambda dim: _axis_in(str(dim))[0]))
        found = _from_mapping(ordered.variables, wanted, path)
        dims = ordered[found.fields["signal"].label].dims if "signal" in found.fields else [""]
        if {_axis_in(str(dim))[0] for dim in dims} == set(AXES):
            return found._replace(rows=_axis_in(str(dims[0]))[0])
        return _from_mapping(source.variables, wanted, path)
    try:
        if hasattr(source, "items"):
            return _from_mapping(source, wanted, path)
        return _from_array(np.asarray(source), wanted, path)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path} has rows of different lengths.") from None


def _from_npz(file: LoadedFile, wanted: Wanted) -> RawMap:
    arrays, (path, data) = dict[str, Array](), file
    for name in names_in_npz(data, path):
        with contextlib.suppress(InputError):  # such as pickled notes, which nothing needs
            arrays |= read_npz(data, path, [name])
    if len(arrays) == 1:
        return _from_array(arrays.popitem()[1], wanted, path)
    return _from_mapping(arrays, wanted, path)


def _from_hdf5(file: Hdf5, wanted: Wanted) -> RawMap:
    """Return the map in the datasets of any groups. NeXus says which axis runs down the rows."""
    entries, groups = list[_Entry](), [""]
    for _ in range(_DEEPEST):
        paths = [f"{group}/{name}" for group in groups for name in file.own_members(group)]
        if len(entries) + len(paths) > _MOST_ITEMS:
            raise InputError(f"{file.name} has too many items to search. Save the map alone.")
        groups = [path for path in paths if not file.has_value(path)]
        for path in paths:
            if file.has_number(path) and (shape := file.shape(path)):
                unit = "".join(file.words("units", path) or file.words("unit", path))
                entries.append(_Entry(path, len(shape), functools.partial(file.array, path), unit))
    found = _with_roles(entries, wanted, file.name)
    if wanted.is_events:
        return found
    signal = found.fields["signal"].label
    stated = file.words("axes", posixpath.dirname(signal)) or file.words("axes", signal)
    names = re.split("[:,]", ":".join(stated or file.words("DIMENSION_LABELS", signal)))
    role_of = {_own_name(field.label): role for role, field in found.fields.items()}
    dims = [role_of.get(name) or _axis_in(name)[0] for name in names]
    return found._replace(rows=dims[0]) if sorted(dims) == sorted(AXES) else found


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _matrix_in(lines: list[Row], width: int, path: str) -> RawMap:
    """Return the block of numbers that is `width` cells wide, with NaN for a corner of text."""
    numeric = [n for n, row in enumerate(lines) if all(map(_is_value, row.cells))]
    full = [n for n in numeric if len(lines[n].cells) == width]
    start, end = full[0], max(numeric[-1], full[-1]) + 1
    rows, corner = lines[start:end], ""
    # The first row may start with a label or with nothing, where the others have their position.
    for line, cells in lines[:start][-1:]:
        label, values = cells[: 1 - width], cells[1 - width :]
        if len(values) == width - 1 and all(map(_is_value, values)):
            rows, corner, start = [Row(line, ["", *values]), *rows], " ".join(label), start - 1
    around = [row for row in lines[:start] + lines[end:] if _is_like_a_row(row, width)]
    if faulty := around + [row for row in rows if len(row.cells) != width]:
        raise InputError(
            f"{path}, line {faulty[0].line}: this is not a row of {width} numbers, like the rest. "
            "Complete the line, or start it with # if it is no part of the map."
        )
    table = Table(path, [], rows)
    matrix = np.transpose([table.column(index) for index in range(width)])
    # Only the form 'rows \ columns' says which is which. A single name could head either.
    stated = dict(_axis_in(part.strip()) for part in corner.split("\\"))
    return RawMap(
        {"signal": Field("the matrix", matrix)},
        next(iter(stated)) if set(stated) == set(AXES) else "",
        stated,
        (f"The text from line {lines[end].line} on is not read.",) if end < len(lines) else (),
    )


def _is_like_a_row(row: Row, width: int) -> bool:
    return sum(map(is_number, row.cells)) > max(2, width / 2)


def _plain_rows(text: str, first: Table) -> RealArray | None:
    """Return the numbers of a text that continues this table with nothing but plain rows."""
    is_plain = not first.warnings and first.rows[-1].line == _FIRST_LINES
    if is_plain and decimal_marks(cell for row in first.rows for cell in row.cells) == ".":
        for separator in (None, ",", ";"):
            with contextlib.suppress(ValueError):
                rows = np.loadtxt(io.StringIO(text), comments=None, delimiter=separator, ndmin=2)
                return rows if rows.shape[1] == first.width else None
    return None


def _from_table(text: str, wanted: Wanted, path: str) -> RawMap:
    """Return the map in a table. NumPy reads most of a long one, which is far quicker."""
    *lines, later = text.split("\n", _FIRST_LINES)
    rest = None
    if len(lines) == _FIRST_LINES and later.strip():
        with contextlib.suppress(InputError):  # the whole text gives the better message
            table = find_scan_table("\n".join(lines), path)
            rest = _plain_rows(later, table)
    if rest is None:
        table = find_scan_table(text, path)
        rest = np.empty((0, table.width))

    def column(index: int) -> RealArray:
        return np.append(table.column(index), rest[:, index])

    entries = [_Entry(table.labels[n], 1, functools.partial(column, n)) for n in table.filled]
    found = _with_roles(entries, wanted, path)
    return found._replace(warnings=(*table.warnings, *found.warnings))


def _has_both_axes(text: str, path: str) -> bool:
    """Return whether the text is a table whose headings name the velocity and the time."""
    try:
        return set(AXES) <= set(map(_role_of, find_scan_table(text, path).headings))
    except InputError:
        return False


def _from_text(text: str, wanted: Wanted, path: str) -> RawMap:
    """Return the map in a table with one point or event to a row, or else in a matrix."""
    if wanted.columns or wanted.is_events:
        return _from_table(text, wanted, path)
    check_size(text, path)
    lines = {
        number: re.sub(r"\s#\s.*", "", line)
        for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1)
        if line.strip(' \t,;|"-=') and not is_comment(line)
    }
    separator = best_separator(Counter(map(shape_of, lines.values())))
    rows = [Row(number, trimmed(split_row(line, separator))) for number, line in lines.items()]
    widths = Counter(len(row.cells) for row in rows if all(map(_is_value, row.cells)))
    width = max(widths, key=lambda own: (widths[own], own), default=0)
    if width <= _MOST_COLUMNS and _has_both_axes(text, path):
        return _from_table(text, wanted, path)
    if width < 2:
        raise InputError(f"{path} has no rows of two or more numbers, as a map has.")
    return _matrix_in(rows, width, path)


def map_in_file(file: LoadedFile, wanted: Wanted) -> RawMap:
    """Recognise the file's format by its content, and return its map or its events."""
    path, data = file
    if data.startswith(NPY_SIGNATURE):
        return _from_array(read_npy(data, path), wanted, path)
    if data.startswith(NPZ_SIGNATURE + b"\x03\x04"):
        return _from_npz(file, wanted)
    if data.startswith(HDF5_SIGNATURE):
        with opened(file) as root:
            return _from_hdf5(root, wanted)
    refuse_foreign(file)
    return _from_text(decode(data, path), wanted, path)
