"""The curves in ORSO's .ort and .orb files: Qz, R, and perhaps the spread of each."""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from grazer._base.arrays import RealArray
from grazer._base.constants import FWHM_PER_SIGMA, MAX_TEXT_BYTES
from grazer.errors import InputError
from grazer.formats.file import LoadedFile
from grazer.formats.hdf5 import Hdf5, opened
from grazer.formats.scan import RawScan, chosen_scan
from grazer.formats.scan_columns import checked_table
from grazer.formats.text_table import Row

_PROBE = "data_source/experiment/probe"
_WAVELENGTH = "data_source/measurement/instrument_settings/wavelength"
_FACTS = (_PROBE, f"{_WAVELENGTH}/magnitude", f"{_WAVELENGTH}/unit")
_COLUMN_KEYS = ("name", "unit", "error_of", "value_is")


def _scan(
    path: str, facts: dict[str, str], columns: Sequence[dict[str, str]], values: Sequence[RealArray]
) -> RawScan:
    probe, wavelength, unit = (facts.get(key, "") for key in _FACTS)
    if "neutron" in probe.lower():
        raise InputError(f"{path} was measured with neutrons. grazer needs an x-ray scan.")

    def sigma(index: int) -> RealArray | None:
        for column, spread in zip(columns, values, strict=True):
            if column["error_of"] and column["error_of"] == columns[index]["name"]:
                return spread / FWHM_PER_SIGMA if column["value_is"].upper() == "FWHM" else spread
        return None

    resolution = sigma(0)
    return RawScan(
        values[0],
        values[1],
        axis=f"{columns[0]['name']} ({columns[0]['unit']})",
        signal="R",
        error=sigma(1),
        resolution=None if resolution is None else FWHM_PER_SIGMA * resolution,
        wavelength=f"{wavelength} {unit}" if wavelength and unit else "",
    )


def _at(tree: Any, path: str) -> str:
    for key in path.split("/"):
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, str) and tree not in ("null", "~") else ""


def read_ort(text: str, path: str, scan: int | str | None) -> RawScan:
    sets: list[tuple[list[str], list[Row]]] = [([], [])]
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("#"):
            if sets[-1][1] and re.match(r"#\s*data_set\s*:", line):
                sets.append(([], []))
            if not sets[-1][1]:
                sets[-1][0].append(re.sub("^# ?", "", line))
        elif line.strip():
            sets[-1][1].append(Row(number, line.split()))
    if sum(len(line) for lines, _ in sets for line in lines) > MAX_TEXT_BYTES:
        raise InputError(f"The header of {path} is larger than the limit of 10 MB.")
    try:
        headers = [yaml.load("\n".join(lines), yaml.BaseLoader) or {} for lines, _ in sets]
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from None
    names = [_at(one, "data_set") or str(index) for index, one in enumerate(headers)]
    chosen = chosen_scan(names, scan, path)
    # A later header holds only what differs from the first.
    facts = {key: _at(headers[chosen], key) or _at(headers[0], key) for key in _FACTS}
    described = (headers[chosen] if "columns" in headers[chosen] else headers[0])["columns"]
    columns = [{key: _at(one, key) for key in _COLUMN_KEYS} for one in described]
    table = checked_table(path, [one["name"] for one in columns], sets[chosen][1])
    return _scan(path, facts, columns, [table.column(one) for one in range(len(columns))])


def _text(file: Hdf5, path: str) -> str:
    if file.has_number(path):
        return repr(file.number(path))
    text = file.text(path) if file.has_value(path) else ""
    return "" if text == "null" else text


def read_orb(file: LoadedFile, scan: int | str | None) -> RawScan:
    with opened(file) as root:
        entries = [one for one in root.members("/") if root.has(f"{one}/info/columns")]
        if not entries:
            raise InputError(f"{file.name} is HDF5, but not ORSO's. Export the scan as columns.")
        entry = entries[chosen_scan(entries, scan, file.name)]

        def in_order(group: str) -> list[str]:
            paths = [f"{entry}/{group}/{one}" for one in root.members(f"{entry}/{group}")]
            return sorted(paths, key=lambda one: root.attribute("sequence_index", path=one))

        # Only the first four columns have a meaning that the standard fixes.
        columns = [
            {key: _text(root, f"{one}/{key}") for key in _COLUMN_KEYS}
            for one in in_order("info/columns")[:4]
        ]
        values = [root.array(one).astype(float) for one in in_order("data")[:4]]
        facts = {key: _text(root, f"{entry}/info/{key}") for key in _FACTS}
        return _scan(file.name, facts, columns, values)
