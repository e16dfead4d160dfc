"""What a scan's first column is, from words such as '2theta (deg)'."""

import re
from typing import NamedTuple

from grazer._base.unit_table import tidy, unit_factor
from grazer.errors import InputError

_NAMES = {
    "2theta": r"(2|two)[ _*-]?(theta|θ|th)([ _/-]?omega)?|tth",
    "theta": r"theta|θ|omega|ω|(incident|grazing)[ _]angle",
    "q": r"q_?z?",
    "velocity": r"v|velocity",
    "time": r"t|time|delay",
    "energy": r"energy([ _]offset)?|detuning",
}
_DIMENSIONS = {"theta": "angle", "2theta": "angle", "time": "time", "energy": "energy"}
AXIS_EXAMPLES = (
    "axis='theta (deg)', '2theta (deg)', 'q (1/Å)', 'q (1/nm)', 'velocity (mm/s)', 'time (ns)' "
    "or 'energy (neV)'"
)


class Axis(NamedTuple):
    name: str  # a key of _NAMES
    unit: float  # in SI
    unit_text: str


def _unit(name: str, unit: str) -> float:
    if name in _DIMENSIONS:
        return unit_factor(unit, _DIMENSIONS[name], "axis")
    if name == "velocity" and (match := re.fullmatch(r"(\w+)(?: ?/ ?s| s\^?-1)", unit)):
        return unit_factor(match[1], "length", "axis")
    if name == "q" and (match := re.fullmatch(r"1? ?/ ?(\w+)|(\w+?) ?\^?\{?-1\}?", unit)):
        return 1 / unit_factor(match[1] or match[2], "length", "axis")
    raise InputError(f"axis: {unit[:40]!r} is not a unit of {name}. Write {AXIS_EXAMPLES}.")


def axis_from(text: object) -> Axis:
    words = tidy(text[:100]) if isinstance(text, str) else ""
    for name, pattern in _NAMES.items():
        match = re.fullmatch(
            rf"(?:{pattern})(?: ?[(\[/,] ?|[ _])(?P<unit>[^)\]]+)[)\]]?", words, re.I
        )
        if match:
            unit = match["unit"].strip()
            return Axis(name, _unit(name, unit), unit)
    raise InputError(
        f"axis needs a quantity and its unit, not {text!r:.60}. Write {AXIS_EXAMPLES}."
    )
