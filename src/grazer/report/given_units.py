"""Axes and tables in the units that an experiment file uses for the same quantity."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from grazer._base.display import as_shown
from grazer._base.unit_table import UNITS
from grazer.experiment.schema import Data
from grazer.light.beam import Beam
from grazer.parameters.values import flattened
from grazer.sample.resonances import is_resonant, transition_in
from grazer.sample.stack import Stack

_NUMBER_AND_UNIT = re.compile(r"[\d.]\s*([^\W\d]+|°)(?![\w/])")
_ANGLE, _DEPTH, _NATURAL_WIDTHS = "grazing angle θ", "depth z", "detuning Δ/γ"


class AxisUnits(NamedTuple):
    by_name: Mapping[str, str]  # by an axis's label without its unit
    natural_width: float  # J

    @property
    def angle(self) -> str:
        return self.by_name.get(_ANGLE, "")

    @property
    def depth(self) -> str:
        return self.by_name.get(_DEPTH, "")

    def of(self, parameter: str, dimension: str) -> str:
        """That of a swept or varied key, or "" for the one that reads best."""
        unit = self.by_name.get(parameter, "")
        return unit if unit in UNITS.get(dimension, ()) else ""


NO_UNITS = AxisUnits({}, 0.0)


def _unit(value: object, *dimensions: str) -> str:
    """The last unit in this text, or in these texts, that has one of `dimensions`."""
    found = _NUMBER_AND_UNIT.findall(re.sub("[µμ]", "u", str(value)))
    known = [one for one in found if any(one in UNITS[name] for name in dimensions)]
    return known[-1] if known else ""


def units_in_file(data: Data, stack: Stack, beam: Beam) -> AxisUnits:
    decay, swept = data.get("decay", {}), flattened(data.get("sweep", {}).get("over", {}))
    for table in ("optimize", "fit"):
        swept = flattened(data.get(table, {}).get("vary", {})) | swept
    angle = _unit([swept.get("beam.angle"), data["beam"].get("angle")], "angle")
    names = {
        _ANGLE: angle,
        "exit angle": angle,
        _DEPTH: _unit(data.get("stack") or data.get("layers"), "length"),
        "time after the pulse": _unit(decay.get("window"), "time"),
        "detuning": _unit(decay.get("detuning"), "energy"),
    } | {name: _unit(values, *UNITS) for name, values in swept.items()}
    width = transition_in(stack, beam.energy).width if is_resonant(stack) else 0.0
    return AxisUnits({name: unit for name, unit in names.items() if unit}, width)


def relabel(ax: Axes, units: AxisUnits) -> None:
    """Only ticks and labels change; what is drawn stays where it is."""
    for axis in (ax.xaxis, ax.yaxis):
        label = axis.get_label_text()
        name, _, drawn = label.removesuffix(")").replace("µ", "u").rpartition(" (")
        name = "detuning" if label == _NATURAL_WIDTHS else name
        if (given := units.by_name.get(name, drawn)) == drawn:
            continue
        sizes = next(table for table in UNITS.values() if given in table)
        size = units.natural_width if label == _NATURAL_WIDTHS else sizes.get(drawn)
        if not size:
            continue
        scale = size / sizes[given]
        low, high = sorted(end * scale for end in axis.get_view_interval())
        locator = (
            LogLocator(subs=(1, 3))
            if axis.get_scale() == "log"
            else MaxNLocator(7, steps=[1, 2, 5, 10])
        )
        ticks = [one for one in locator.tick_values(low, high) if low <= one <= high]
        axis.set_ticks(
            [one / scale for one in ticks], [f"{one:.10g}".replace("-", "−") for one in ticks]
        )
        axis.set_minor_locator(NullLocator())
        axis.set_label_text(f"{name} ({as_shown(given)})")
