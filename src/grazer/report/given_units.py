"""Axes and tables in the units that an experiment file uses for the same quantity."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from grazer._base.unit_table import UNITS
from grazer.beam_path.path import StackOrPath, nearest_line, split_path
from grazer.experiment.schema import Data
from grazer.light.beam import Beam
from grazer.parameters.values import flattened

_NUMBER_AND_UNIT = re.compile(r"[\d.]\s*([^\W\d]+|°)(?![\w/])")


class AxisUnits(NamedTuple):
    """The units in which the user wrote quantities, such as '°' for the angle."""

    by_name: Mapping[str, str]  # by the `quantity` of a plot's label, or a parameter's path
    natural_width: float  # J

    @property
    def angle(self) -> str:
        return self.by_name.get("angle", "")

    @property
    def depth(self) -> str:
        return self.by_name.get("depth", "")

    def of(self, parameter: str, dimension: str) -> str:
        """Return the unit of a swept or varied key, or '' to use the one that reads best."""
        unit = self.by_name.get(parameter, "")
        return unit if unit in UNITS.get(dimension, ()) else ""


NO_UNITS = AxisUnits({}, 0.0)


def _unit(value: object, *dimensions: str) -> str:
    """Return the last unit of one of `dimensions` in a file's value or values, or else ''."""
    found = _NUMBER_AND_UNIT.findall(re.sub("[µμ]", "u", str(value)))
    known = [unit for unit in found if any(unit in UNITS[name] for name in dimensions)]
    return known[-1] if known else ""


def units_in_file(data: Data, path: StackOrPath, beam: Beam) -> AxisUnits:
    """Return the units that an experiment file's keys (`data`) are written in."""
    decay, swept = data.get("decay", {}), flattened(data.get("sweep", {}).get("over", {}))
    for table in ("optimize", "fit"):
        swept = flattened(data.get(table, {}).get("vary", {})) | swept
    angle = _unit([swept.get("beam.angle"), data.get("beam", {}).get("angle")], "angle")
    names = {
        "angle": angle,
        "depth": _unit(data.get("stack") or data.get("layers"), "length"),
        "delay": _unit(decay.get("window"), "time"),
        "detuning": _unit(decay.get("detuning"), "energy"),
    } | {name: _unit(values, *UNITS) for name, values in swept.items()}
    line = nearest_line(*split_path(path), beam.energy)
    width = line.width if line else 0.0
    return AxisUnits({name: unit for name, unit in names.items() if unit}, width)
