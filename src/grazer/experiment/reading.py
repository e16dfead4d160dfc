"""From the text of an experiment file to a checked document, with errors that name the line."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

import pydantic

from grazer._base.constants import MAX_NESTING
from grazer._base.messages import did_you_mean
from grazer.errors import InputError
from grazer.experiment.schema import FORMAT, Document, ScanTable, Table, inner_table, is_named
from grazer.fitting.map_reading import MAP_KEYS

Place = tuple[str | int, ...]  # the keys and list indices that lead to a value
_MAX_SKIPS = 1000  # bounds the search for an item of a very long list
_TYPOGRAPHY = str.maketrans(
    "“”„‟«»″‘’‚‛\xa0\u202f\u2009\u3000−–", '"""""""\'\'\'\'    --', "\u200b\ufeff"
)
_SPELLINGS = {"polarisation": "polarization", "photon_energy": "energy", "optimise": "optimize",
              "lamb_mossbauer": "lamb_moessbauer", "lamb_mössbauer": "lamb_moessbauer"}  # fmt: skip
_EXPECTED = {"string_type": "text in quotes", "int_type": "a whole number", "list_type": "a list",
             "bool_type": "true or false"}  # fmt: skip


class Origin(NamedTuple):
    """The file that a document came from. It has no text if it was made in Python."""

    name: str = ""
    text: str = ""

    def line(self, place: Place) -> int | None:
        """Return the number of the line that sets `place`, or None if it is not found.

        tomllib keeps no positions, so this searches the text for each key in turn, from where the
        one before was found. An index n skips n appearances of the key before it.
        """
        position, key = None, ""
        for part in place:
            skips = part if isinstance(part, int) else 0
            key = key if isinstance(part, int) else re.escape(part)
            pattern = re.compile(rf"^[^#\n]*?(?<!\w)({key})[\"']?[ \t]*[=.\]]", re.I | re.M)
            for skip in range(min(skips, _MAX_SKIPS) + 1):
                start = (position or 0) if not skip else self.text.find("\n", position) + 1
                if (
                    found := pattern.search(self.text, self.text.rfind("\n", 0, start) + 1)
                ) is None:
                    break
                position = found.start(1)
        return None if position is None else self.text.count("\n", 0, position) + 1

    def error(self, place: Place, message: object) -> InputError:
        """Return an error whose message starts with the file's name and the line of `place`."""
        line = self.line(place)
        return InputError(
            f"{self.name}{f', line {line}' if line else ''}: {message}"
            if self.name
            else str(message)
        )

    @contextlib.contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Add the file's name and the line of `place` to any InputError from this block."""
        try:
            yield
        except InputError as error:
            raise self.error(place, error) from None


def _toml(origin: Origin) -> dict[str, Any]:
    """Parse the text as TOML, or raise an error with the faulty line and its likely cure."""
    # Word processors curl quotes and add odd spaces; a file that is valid as typed is left alone.
    for text in (origin.text, origin.text.translate(_TYPOGRAPHY)):
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            problem = str(error)
    found = re.search(r" \(at line (\d+).*", problem)
    number = int(found[1]) if found else origin.text.count("\n") + 1
    line = origin.text.split("\n")[number - 1].strip()[:100]
    hint = 'Values with a unit need quotes, as in waist = "100 nm"; numbers need a decimal point.'
    if "\\" in line:
        hint = "Write paths with forward slashes."
    elif re.match(r"\w[\w.]*(\[[^=]*|,[^=]*)=", line):
        hint = 'A name with brackets or commas needs quotes, as in "layers[0].thickness".'
    elif "overwrite" in problem or "twice" in problem:
        hint = "A key or table may appear only once."
    reason = problem[: found.start()] if found else problem
    raise InputError(
        f"{origin.name}, line {number}: {line!r} is not valid TOML ({reason[:100]}). {hint}"
    )


def _normalised(data: Any, table: type[Table], place: Place, origin: Origin) -> Any:
    """Return the data with each key in its standard spelling, and refuse unknown keys.

    `table` is the schema of `data`, and `place` is where it stands in the file.
    """
    if len(place) > 2 * MAX_NESTING + 2:
        raise origin.error(place, f"Repeats may nest {MAX_NESTING} deep at most.")
    if isinstance(data, list):
        return [_normalised(item, table, (*place, i), origin) for i, item in enumerate(data)]
    if not isinstance(data, dict):
        return data
    clean: dict[str, Any] = {}
    for typed, value in data.items():
        key, here = re.sub(r"[ -]", "_", typed.strip().lower()), (*place, typed)
        key = _SPELLINGS.get(key, key)
        if key not in table.model_fields:
            hint = did_you_mean(key, table.model_fields)
            if key == "stack" and "sample" in table.model_fields:
                hint = "To mark the stack's place in the beam path, write sample = true."
            elif table is ScanTable and key in MAP_KEYS:
                hint = "The keys that read a map belong under the heading [fit.scans.map]."
            elif key in Document.model_fields:
                hint = "It belongs at the top of the file, above the first [table]."
            heading = ".".join(part for part in place if isinstance(part, str))
            where = f" in [{heading}]" if place else ""
            raise origin.error(here, f"Unknown key {typed[:60]!r}{where}. {hint}")
        if key in clean:
            raise origin.error(here, f"{key} is given twice. Remove one.")
        inner = inner_table(table, key)
        if inner and is_named(table, key) and isinstance(value, dict):
            value = {
                name: _normalised(item, inner, (*here, name), origin)
                for name, item in value.items()
            }
        clean[key] = (
            _normalised(value, inner, here, origin) if inner and not is_named(table, key) else value
        )
    return clean


def parse(origin: Origin) -> dict[str, Any]:
    """Return the keys of a file in their standard spelling, after checking its format number."""
    data = _toml(origin)
    version = next((value for key, value in data.items() if key.lower() == "format"), None)
    if isinstance(version, int) and version > FORMAT:
        raise origin.error(
            ("format",),
            f"This file has format {version}, newer than this grazer reads ({FORMAT}). "
            "Upgrade grazer.",
        )
    clean: dict[str, Any] = _normalised(data, Document, (), origin)
    if version != FORMAT:
        message = f"An experiment file starts with the line: format = {FORMAT}"
        if isinstance(version, str):
            message += " (a plain number, with no quotes)"
        raise origin.error(("format",), message)
    return clean


def validate(data: dict[str, Any], origin: Origin) -> Document:
    """Check the keys against the schema, and explain the first fault in the file's terms."""
    try:
        return Document.model_validate(data)
    except pydantic.ValidationError as errors:
        first = errors.errors()[0]
    place, name = first["loc"], ".".join(map(str, first["loc"]))
    if first["type"] == "value_error":
        message = str(first["ctx"]["error"])
        if len(place) > 1:
            message = f"{'.'.join(map(str, place[:-1]))}: {message}"
    elif first["type"] == "missing":
        message = f"{name} is missing. Add it; 'grazer init' writes an example."
    else:
        expected = _EXPECTED.get(first["type"], "a table")
        message = f"{name} must be {expected}, not {repr(first['input'])[:60]}."
    raise origin.error(place, message)
