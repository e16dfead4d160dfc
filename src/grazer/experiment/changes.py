"""Changing a document by paths such as `layers[0].thickness` or `materials.C.density`."""

import copy
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.constants import MAX_SWEEP_POINTS
from grazer.errors import InputError, _did_you_mean
from grazer.experiment import schema
from grazer.experiment.schema import Data

# Setting one of these replaces the others.
_ALTERNATIVES = {
    "beam": [{"waist", "fwhm", "divergence", "numerical_aperture"}],
    "pulse": [{"energy", "photons"}, {"duration", "bandwidth", "relative_bandwidth"}],
    "transitions": [{"width", "half_life"}],
}


class Path(NamedTuple):
    parts: tuple[Any, ...]
    dimension: str | None


def _parts(name: str) -> list[Any]:
    if named := re.fullmatch(r"(materials|transitions)\.\"?(.+?)\"?\.(\w+)", name):
        return list(named.groups())
    name = re.sub(r"focus\.([xyz])$", lambda match: f"focus[{'xyz'.index(match[1])}]", name)
    parts = re.split(r"\.|(?=\[)", name.replace(" ", ""))
    return [int(one[1:-1]) if re.fullmatch(r"\[-?[0-9]{1,7}\]", one) else one for one in parts]


def path(name: str, layers: int) -> Path:
    parts, position = _parts(name), 0
    table: type[schema.Table] = schema.Document
    while position < len(parts):
        key, rest = parts[position], parts[position + 1 :]
        if key not in table.model_fields or key in (
            "format",
            "file",
            "orso",
            "sweep",
            "optimize",
            "repeat",
        ):
            known = [
                ".".join([*name.split(".")[: max(0, position - (table is schema.LayerTable))], one])
                for one in table.model_fields
                if one != key
            ]
            raise InputError(f"Unknown parameter {name!r}. {_did_you_mean(name, known)}")
        if (inner := schema.inner_table(table, key)) is None:
            if rest not in ([[], [0], [1], [2]] if key == "focus" else [[]]):
                break
            return Path(tuple(parts), schema.dimension(table, key))
        if key == "layers" and not (
            rest and isinstance(rest[0], int) and -layers <= rest[0] < layers
        ):
            raise InputError(
                f"{name}: the stack has {layers} layers, counted from 0, as in layers[0].thickness."
            )
        table, position = (
            inner,
            position + (2 if key == "layers" or schema.is_named(table, key) else 1),
        )
    raise InputError(f"Unknown parameter {name!r}. Name one value, such as beam.angle.")


def paths(name: str, layers: int) -> list[Path]:
    """Paths named together, with commas between, are tied."""
    found = [path(part.strip(), layers) for part in str(name).split(",")]
    if len({one.dimension for one in found}) > 1:
        raise InputError(f"{name}: parameters that are tied need the same kind of unit.")
    return found


def _as_text(value: Any, dimension: str | None, name: str) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_as_text(one, dimension, name) for one in value]
    if isinstance(value, str) or dimension is None:
        return value.item() if isinstance(value, np.generic) else value
    return q.exact(q.scalar(value, name, q.Range(dimension, -1e300, 1e300, ())), dimension)


def changed(data: Data, targets: list[tuple[Path, Any]]) -> Data:
    """A copy of `data`, whose layers must be a flat list. Plain numbers are SI."""
    data = dict(data)
    for (parts, dimension), value in targets:
        holder: Any = data
        for part in parts[:-1]:
            empty = [0, 0, 0] if part == "focus" else {}
            holder[part] = copy.copy(
                holder[part] if isinstance(part, int) else holder.get(part, empty)
            )
            holder = holder[part]
        for group in _ALTERNATIVES.get(parts[0], []):
            if parts[-1] in group and not (
                "bandwidth" in group and str(holder.get("shape")).lower() == "sase"
            ):
                for key in group:
                    holder.pop(key, None)
        if parts == ("stack",):
            for key in ("layers", "substrate", "substrate_roughness", "orso"):
                data.pop(key, None)
        holder[parts[-1]] = _as_text(value, dimension, str(parts[-1]))
    return data


def flattened(table: Mapping[str, Any]) -> Data:
    """TOML reads an unquoted beam.angle as nested tables; this undoes that."""
    flat: Data = {}
    for name, value in table.items():
        if isinstance(value, dict) and not {"from", "to", "points"} & set(value):
            flat.update({f"{name}.{key}": inner for key, inner in flattened(value).items()})
        else:
            flat[name] = value
    return flat


def need_units(value: Any, name: str, dimension: str | None) -> None:
    """In a file, unlike in Python, a bare number is not SI."""
    if isinstance(value, dict):
        value = [value.get("from", ""), value.get("to", "")]
    for one in value if isinstance(value, list) else [value]:
        if dimension and not isinstance(one, str) and one != 0:
            raise InputError(f"{name}: {one!r} has no unit. Write it in quotes with its unit.")


def _spaced(spec: Mapping[str, Any], name: str, allowed: q.Range) -> list[float]:
    if not {"from", "to", "points"} <= set(spec) <= {"from", "to", "points", "scale"}:
        raise InputError(
            f'{name}: a range has the keys from, to, points and, if wanted, scale = "log".'
        )
    ends = [q.scalar(spec[key], f"{name}: {key}", allowed) for key in ("from", "to")]
    count = q.integer(spec["points"], f"{name}: points", 1, MAX_SWEEP_POINTS)
    is_log = q.choice(spec.get("scale", "linear"), "scale", ("linear", "log")) == "log"
    if is_log and min(ends) <= 0:
        raise InputError(f"{name}: a logarithmic range needs positive ends.")
    return list((np.geomspace if is_log else np.linspace)(ends[0], ends[1], count).tolist())


def sweep_values(given: Any, name: str, dimension: str | None) -> tuple[list[Any], str]:
    """The values of one axis, in SI where they are quantities, and their unit."""
    allowed = q.Range(
        dimension or "number", -1e300, 1e300, (q.display_unit(0, dimension or "number")[0],)
    )
    unit = q._SI[allowed.dimension] or "1"
    if isinstance(given, Mapping):
        return _spaced(given, name, allowed), unit
    if isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        raise InputError(f"{name} needs a list of values, or a range with from, to and points.")
    if not 0 < len(given) <= MAX_SWEEP_POINTS:
        raise InputError(f"{name} has {len(given)} values; it needs 1 to {MAX_SWEEP_POINTS:.0e}.")
    values = [one.item() if isinstance(one, np.generic) else one for one in given]
    words = [
        isinstance(one, str) and (dimension is None or bool(schema.MODE.fullmatch(one)))
        for one in values
    ]
    if any(words):
        return [str(_as_text(one, dimension, name)) for one in values], ""
    if dimension is None and all(
        isinstance(one, int) and abs(one) < math.ldexp(1, 63) for one in values
    ):
        return values, unit
    return [q.scalar(one, name, allowed) for one in values], unit
