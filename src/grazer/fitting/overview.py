"""What the tables and the plots of a fit need to know about its parameters."""

import re
from collections.abc import Mapping

import numpy as np

from grazer._base.display import pretty
from grazer.fitting.names import in_sample, scan_of
from grazer.fitting.result import Fit, value_texts
from grazer.parameters.paths import Parameter, Path
from grazer.parameters.setup import value_at


def parameters_of(found: Fit) -> dict[str, Parameter]:
    """Return the varied and then the derived parameters, by name."""
    return {parameter.name: parameter for parameter in found._unknowns.parameters}


def is_of_instrument(parameter: Parameter) -> bool:
    return all(path.top == "scans" and scan_of(path) is None for path in parameter.paths)


def values_by_scan(found: Fit, units: Mapping[str, str]) -> dict[str, list[str]]:
    """Return each key of the sample that differs between scans, with its value in each as text."""
    unknowns, texts = found._unknowns, value_texts(found, units)
    best = np.array([*found.values.values(), *found.derived.values()])
    keys: dict[tuple[object, ...], tuple[str, Path]] = {}
    set_by = {}  # the parameter of each key, for one scan or with None for all
    for name, parameter in parameters_of(found).items():
        for path in parameter.paths:
            if own := in_sample(path):
                set_by[scan_of(path), own.parts] = name
        if first := next((x for x in parameter.paths if scan_of(x) is not None), None):
            words = (re.sub(r"^scans\[[\d:]+\]\.", "", part.strip()) for part in name.split(","))
            own = in_sample(first) or first
            keys.setdefault(own.parts, (", ".join(dict.fromkeys(words)), own))

    def text(scan: int, path: Path) -> str:
        if name := set_by.get((scan, path.parts)) or set_by.get((None, path.parts)):
            return texts[name]
        value = value_at(unknowns.of_scan(scan)._at(best), path)
        unit = " natural widths" if path.key.is_in_widths else ""
        return f"{pretty(value, path.key.dimension or 'number')}{unit}, fixed"

    scans = range(len(found.curves))
    return {label: [text(scan, path) for scan in scans] for label, path in keys.values()}
