"""Finding the table in a scan's text: its rows of numbers, and any headings above them."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from grazer._base.arrays import RealArray
from grazer.errors import InputError
from grazer.formats.cells import (
    Row,
    ambiguous_number,
    decimal_marks,
    is_ambiguous,
    is_comment,
    is_missing,
    is_number,
    parse_number,
    shape_of,
    split_cells,
    trimmed,
)
from grazer.formats.headings import meaning_of
from grazer.formats.scan import RAW_CHANNELS

# These bound the time and memory spent on a file. A scan has some thousands of points.
_MOST_LINES, _MOST_CHARACTERS, _MOST_COLUMNS = 1_000_000, 50_000_000, 1000
_LONGEST_LINE = 20_000  # characters
_HEADING_LINES = 6  # above the table, in which its headings are looked for
# In order of preference. None means spaces. Between any other separators, a comma marks decimals.
_SEPARATORS = (";", "|", "\t", None, ",")
# A heading like this shows that its line holds units, and that the names are above it.
_AXIS_UNIT = re.compile(r"[(\[].*|deg(rees)?|°|m?rad|1/.*|mm/s|ns|.?eV")
_SIGNAL_UNIT = re.compile(r"counts|cts|cps|a\.u\.|arb.*")
# Formats whose counts are in blocks of several to a row, with the angles in the header.
_BLOCKS = {"Rigaku .asc": r"\*COUNT\s*=", "Bruker UXD": r"_(COUNTS|CPS)\b"}


@dataclass(frozen=True)
class Table:
    """Rows of equal length. The cells are still text, so an unused column may hold anything."""

    path: str
    headings: list[str]  # empty where there are none
    rows: list[Row]
    warnings: tuple[str, ...] = ()
    _parsed: dict[int, RealArray] = field(default_factory=dict, repr=False, compare=False)

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @cached_property
    def labels(self) -> list[str]:
        """Return what messages call each column: its heading, or else its number."""
        headings = self.headings or [""] * self.width
        return [heading or f"column {index + 1}" for index, heading in enumerate(headings)]

    @cached_property
    def filled(self) -> list[int]:
        """Return the indices of the columns that are not empty."""
        return [index for index in range(self.width) if any(row.cells[index] for row in self.rows)]

    @cached_property
    def _marks(self) -> str:
        return decimal_marks(cell for row in self.rows for cell in row.cells)

    def column(self, index: int) -> RealArray:
        """Return the numbers of a column, counted from 0, with NaN where a value is missing."""
        if index not in self._parsed:
            cells, marks = [row.cells[index] for row in self.rows], self._marks
            if len(marks) > 1:  # the columns came from different programs
                marks = decimal_marks(cells) or marks
            elif not marks:
                self._refuse_hidden_thousands(index)
            numbers = np.full(len(cells), np.nan)
            for point, (row, cell) in enumerate(zip(self.rows, cells, strict=True)):
                if not is_missing(cell):
                    numbers[point] = parse_number(cell, f"{self.path}, line {row.line}", marks)
            self._parsed[index] = numbers
        return self._parsed[index]

    def numbers_in(self, index: int) -> RealArray:
        """Return `column(index)`, but with NaN for any text, to judge a column not yet chosen."""
        try:
            return self.column(index)
        except InputError:
            cells = [row.cells[index] for row in self.rows]
            mark = decimal_marks(cells)[:1] or "."
            return np.array([parse_number(c, "", mark) if is_number(c) else np.nan for c in cells])

    def without_units(self, index: int) -> RealArray:
        """Return `numbers_in(index)`, or the numbers in cells such as '5 s' if it has none."""
        if np.isfinite(found := self.numbers_in(index)).any():
            return found
        cells = [re.sub(r" ?[a-zµ%]{1,4}$", "", row.cells[index]) for row in self.rows]
        return Table(self.path, [], [Row(0, [cell]) for cell in cells]).numbers_in(0)

    def thousands(self, index: int) -> list[tuple[str, float]]:
        """Return one cell and its value, if only other columns show that it groups thousands."""
        cells = [row.cells[index] for row in self.rows]
        if len(self._marks) != 1 or decimal_marks(cells):
            return []
        pairs = zip(cells, self.column(index), strict=True)
        return [pair for pair in pairs if self._marks not in pair[0] and is_ambiguous(pair[0])][:1]

    def _refuse_hidden_thousands(self, index: int) -> None:
        """Refuse 449.332, 12.500 and 871 in one column: decimals would be written 871.000."""
        dotted = [row for row in self.rows if is_ambiguous(row.cells[index])]
        whole = [cell for row in self.rows if (cell := row.cells[index]).isdecimal()]
        if len(dotted) > 2 and set(whole) - {"0"} and max(map(len, whole)) <= 3:
            raise ambiguous_number(dotted[0].cells[index], f"{self.path}, line {dotted[0].line}")


def check_size(text: str, path: str) -> None:
    """Refuse a text that is too long for a scan, before it is split into lines."""
    if len(text) > _MOST_CHARACTERS or text.count("\n") > _MOST_LINES:
        raise InputError(
            f"{path} is too long for a scan: the limits are {_MOST_LINES:,} lines and "
            f"{_MOST_CHARACTERS // 10**6} MB. Bin its points, or keep the range that you fit."
        )


def checked_table(path: str, headings: list[str], rows: list[Row], *warnings: str) -> Table:
    """Return the table, after checking that it has rows and that all are complete."""
    if not rows:
        raise InputError(f"{path} has no rows of two or more numbers. Export the scan as columns.")
    width = len(headings or rows[0].cells)
    if width > _MOST_COLUMNS:
        raise InputError(f"{path} has {width} columns. Export the scan with one point to a row.")
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} values in a table of {width} columns. "
                "Complete or remove the line, and write nan for a missing value."
            )
    return Table(path, headings, rows, warnings)


def find_scan_table(text: str, path: str) -> Table:
    """Return the one block of numbers in a text, which may have a preamble and a footer."""
    check_size(text, path)
    for name, mark in _BLOCKS.items():
        if re.search(rf"(?m)^{mark}", text):
            raise InputError(
                f"{path} is a {name} file, with its counts in blocks and its angles in the header. "
                "Export it as two columns (.xy), or give the instrument's .ras or .brml file."
            )
    lines = {
        number: line[:_LONGEST_LINE]
        for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1)
        if line.strip(' \t,;|"-=')  # neither blank nor a ruled line
    }
    bare = {n: re.sub(r"\s#\s.*", "", line) for n, line in lines.items() if not is_comment(line)}
    for number, line in bare.items():
        if len(line) > _MOST_COLUMNS and len(re.findall(r"[,;|\t]|\d +", line)) > 2 * _MOST_COLUMNS:
            raise InputError(f"{path}, line {number} is too wide. Export one point to a row.")
    separator = best_separator(Counter(map(shape_of, bare.values())))
    rows, warnings = _block([Row(n, split_row(line, separator)) for n, line in bare.items()], path)
    if not rows:
        if sum(is_number(line.strip()) for line in bare.values()) > len(bare) / 2:
            raise InputError(f"{path} has one column of numbers, and no axis. {RAW_CHANNELS}")
        return checked_table(path, [], rows)
    preamble = [
        line for n, line in lines.items() if n < rows[0].line and re.search(r"[^\W\d]|°", line)
    ]
    if separator == "\t":  # tabs before every row are an indent
        indent = min(next((i for i, c in enumerate(row.cells) if c), _MOST_COLUMNS) for row in rows)
        rows = [Row(line, cells[indent:]) for line, cells in rows]
        preamble = [line.removeprefix("\t" * indent) for line in preamble]
    elif separator == "," and preamble:
        _refuse_decimal_commas(preamble[-1], rows, path)
    # A last column that is empty stays, since it may have a heading.
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    longest = max(len(trimmed(row.cells)) for row in rows)
    rows = [
        Row(line, (cells + [""] * width)[:width] if longest <= min(width, len(cells)) else cells)
        for line, cells in rows
    ]
    table = checked_table(path, [], rows)
    headings = _find_headings(preamble, table)
    remarks = {
        line: n for n, line in lines.items() if rows[0].line < n < rows[-1].line and n not in bare
    }
    for line, number in remarks.items():
        later = _split_headings(line, table)
        if headings and _names_a_scan(later) and _kinds(later) != _kinds(headings):
            raise InputError(
                f"{path}, line {number}: the columns change. Keep one scan in the file."
            )
    return checked_table(path, headings, rows, *warnings)


def _refuse_decimal_commas(heading: str, rows: list[Row], path: str) -> None:
    """Refuse rows such as 0,20,190754 under two headings, whose commas also mark decimals."""
    kinds = _kinds(trimmed(split_cells(heading.lstrip("#% "), ","))[:_MOST_COLUMNS])
    longer = [row for row in rows if len(trimmed(row.cells)) > len(kinds)]
    if len(kinds) < 2 or "axis" not in kinds or not longer:
        return
    # The axis's column then holds only the digits before the comma, which repeat.
    positions = [row.cells[kinds.index("axis")] for row in longer]
    if len(set(positions)) < len(positions) and not any("." in "".join(r.cells) for r in rows):
        raise InputError(
            f"{path}, line {longer[0].line}: {len(longer[0].cells)} values under {len(kinds)} "
            "headings, so commas seem to mark the decimals as well as the columns. Export the scan "
            "with decimal points, or with semicolons or tabs between the columns."
        )


def split_row(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    if separator == "|" and line.lstrip().startswith("|"):  # a table with a frame, as in Markdown
        line = line.strip()[1:].removesuffix("|")
    return split_cells(line, separator)


def _is_value(cell: str) -> bool:
    """Return whether a cell is a number or a missing one. The comma in '1,' is a separator."""
    return (is_number(cell) and not cell.endswith(",")) or is_missing(cell)


def _count_numbers(cells: list[str]) -> int:
    return sum(is_number(cell) and not cell.endswith(",") for cell in cells)


def _is_row(cells: list[str]) -> bool:
    """Return whether the cells hold two numbers, and do not start with a label."""
    return _count_numbers(cells) >= 2 and _is_value(next(filter(None, cells)))


def best_separator(shapes: Counter[str]) -> str | None:
    """Return the separator that gives the most rows of one length, from all lines' shapes."""

    def score(separator: str | None) -> tuple[int, int]:
        whole, filled, labelled = Counter[int](), Counter[int](), 0
        for shape, count in shapes.items():
            if separator is None or separator in shape:
                cells = split_row(shape, separator)
                is_torn = separator == "," and any(re.search(r"\d[;\t|]", cell) for cell in cells)
                if _is_row(cells) and not is_torn:
                    whole[len(cells)] += count
                    filled[len(trimmed(cells))] += count
                elif _count_numbers(cells) >= 2:
                    labelled += count
        rows = max([0, *whole.values(), *filled.values()])
        return (rows, 0) if rows > 1 else (0, rows + labelled)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=scores.__getitem__)
    # A row with a gap may have too few numbers to count, but its comma is still no separator.
    if best == "," and (other := max(_SEPARATORS[:-1], key=scores.__getitem__)):
        return other if 2 * scores[other][0] > scores[best][0] else best
    return best


def _block(lines: list[Row], path: str) -> tuple[list[Row], list[str]]:
    """Return the table's rows among all lines that are no comments, and any warnings."""
    starts = [index for index, line in enumerate(lines) if _is_row(line.cells)]
    if len(starts) < 2:  # then every row may start with a label, such as the date
        labelled = [index for index, line in enumerate(lines) if _count_numbers(line.cells) >= 2]
        widths = Counter(len(lines[index].cells) for index in labelled).most_common(1)
        starts = [index for index in labelled if len(lines[index].cells) == widths[0][0]]
    if not starts:
        return [], []

    def is_incomplete_row(cells: list[str]) -> bool:
        return _is_value(cells[0]) and (any(map(is_number, cells)) or all(map(_is_value, cells)))

    end, warnings = starts[-1] + 1, []
    while end < len(lines) and is_incomplete_row(lines[end].cells):
        end += 1
    if len(starts) > 2 and _is_size_line(lines[starts[0]], lines[starts[1] : end]):
        warnings.append(f"Line {lines[starts.pop(0)].line} is the table's size, and is skipped.")
    start = starts[0]
    while (
        start and not warnings and len(cells := lines[start - 1].cells) == len(lines[start].cells)
    ):
        has_position = _is_value(cells[0]) or re.search(r"\d[.,]\d", cells[0])
        if not (has_position and all(map(_is_value, cells[1:])) and any(map(is_number, cells))):
            break
        start -= 1  # a first row with a gap or a typing error
    for line, cells in lines[start:end]:
        if not any(map(is_number, cells)) and not all(map(_is_value, cells)):
            raise InputError(
                f"{path}, line {line}: text interrupts the table. Keep one scan in the file, and "
                "start remarks with #."
            )
    if end < len(lines):
        warnings.append(f"The text from line {lines[end].line} on is not read.")
    return lines[start:end], warnings


def _is_size_line(first: Row, rest: list[Row]) -> bool:
    """Return whether the first row is the number of the other rows, and that of their columns."""
    width = len(trimmed(rest[0].cells))
    if sorted(trimmed(first.cells)) != sorted([str(len(rest)), str(width)]):
        return False
    # In a table of whole numbers, such a line may be a point that continues the axis.
    axis = [row.cells[0] for row in (first, *rest[:2])]
    if width == 2 and all(cell.isdecimal() and len(cell) < 20 for cell in axis):
        return int(axis[1]) - int(axis[0]) != int(axis[2]) - int(axis[1])
    return True


def _kinds(headings: list[str]) -> list[str]:
    return [meaning_of(heading).kind for heading in headings]


def _names_a_scan(headings: list[str]) -> bool:
    return {"axis", "signal"} <= set(_kinds(headings))


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Return headings such as '2θ (deg)' from two rows, or none unless the second holds units."""
    if not (names and units):
        return []
    is_aligned = _names_a_scan(names) and all(
        _SIGNAL_UNIT.fullmatch(cell) or not cell or _kinds([name, cell]) == ["axis", "axis"]
        for name, cell in zip(names, units, strict=True)
    )
    if not (is_aligned or any(map(_AXIS_UNIT.fullmatch, units))):
        return []
    headings = []
    for name, cell in zip(names, units, strict=True):
        if _kinds([name, cell]) == ["axis", "axis"]:  # as with '2theta (deg)' below 'Angle'
            headings.append(cell)
        else:
            headings.append(f"{name} ({unit})" if (unit := cell.strip("()[]- ")) else name)
    return headings


def _find_headings(preamble: list[str], table: Table) -> list[str]:
    """Return the headings: in a line above the table, with any units below it, or in a list."""
    split = [_split_headings(line, table) for line in preamble[-_HEADING_LINES:]] or [[]]
    last = split[-1]
    if len(split) > 1 and (headings := _with_units(*split[-2:])):
        return headings
    # Origin writes a row of comments below the units.
    is_comment_row = len(split) > 2 and not _names_a_scan(last) and "axis" in _kinds(split[-3])
    if is_comment_row and (headings := _with_units(*split[-3:-1])):
        return headings
    listed = {
        match[1]: match[2]
        for line in preamble
        if (match := re.fullmatch(r"(?i)\W{0,9}col(?:umn)?[ .]?(\d+)[ :=-]+(.+)", line.rstrip()))
    }
    if list(listed) == [str(index + 1) for index in range(table.width)]:
        return list(listed.values())
    return next(filter(_names_a_scan, reversed(split)), last)


def _split_headings(line: str, table: Table) -> list[str]:
    """Return the line as one heading for each column, or none if no separator gives that."""
    line = re.sub(r"^[#%! ]*(columns? ?[:=])? *", "", line, flags=re.I)
    # Between single spaces, '2 theta' and 'log R' must stay one heading each.
    joined = re.sub(r"(?i)\b(2|two|log|log10) (?=theta|θ|r\b)", r"\1", line)
    for cells in (
        *(split_cells(line, separator) for separator in "\t;,|" if separator in line),
        re.split(r"\s{2,}", line.strip()),
        split_cells(joined, None),
    ):
        cells = [cell.lstrip("# ") for cell in cells]
        if any(map(is_number, cells)) and "axis" not in _kinds(cells[:_MOST_COLUMNS]):
            continue  # a setting, such as 'Scan range, 0.2, 0.5'
        if len(cells) == table.width or len(trimmed(cells)) == table.width:
            return cells[: table.width]
        if len(named := [cell for cell in cells if cell]) == len(table.filled):
            by_column = dict(zip(table.filled, named, strict=True))
            return [by_column.get(index, "") for index in range(table.width)]
    return []
