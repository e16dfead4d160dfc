"""Changing nested tables of keys: those of an experiment file, or the arguments of inputs."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from grazer._base.inputs import Key
from grazer.errors import InputError
from grazer.light.beam import Beam, kept_when_setting
from grazer.parameters.paths import Path

Change = tuple[Path, Any]  # a key, and its new value


def with_companions(changes: Iterable[Change], beam: Beam) -> list[Change]:
    """Return the changes, preceded by those that keep the rest of the beam as it is.

    For example, one number for `beam.waist` must not change a sideways waist that differs.
    """
    changes, companions = list(changes), []
    for path, value in changes:
        if path.top == "beam" and np.ndim(value) == 0:
            for name, kept in kept_when_setting(beam, path.name).items():
                key = path.section.keys[name]
                assert isinstance(key, Key)
                companions.append((path._replace(name=name, key=key), kept))
    return companions + changes


def edited(tables: Mapping[str, Any], changes: Iterable[Change]) -> dict[str, Any]:
    """Return a copy of nested tables with the changes made.

    Setting a key removes its alternatives, as `fwhm` replaces `waist`. Tables that do not change
    are shared with the original.
    """
    top = dict(tables)
    for path, value in changes:
        table: Any = top
        for part in path.tables:
            table[part] = copy.copy(table[part] if isinstance(part, int) else table.get(part, {}))
            table = table[part]
        if path.key.restate:
            path.key.restate(table)
        if path.component is not None:
            if isinstance(table.get(path.name), str):
                raise InputError(
                    f"{path.name} is {table[path.name]!r}, which has no components. Give it as "
                    "three numbers."
                )
            components = list(table.get(path.name, (0, 0, 0)))
            components[path.component] = value
            value = components
        for name in _alternatives(path, table):
            table.pop(name, None)
        table[path.name] = value
    return top


def _alternatives(path: Path, table: Mapping[str, Any]) -> list[str]:
    """Return the keys that give the same quantity as the path's key, itself included."""
    if not path.key.group:
        return []
    shapes = path.section.shapes
    keys = shapes.keys(shapes.shape_of(table)) if shapes else path.section.keys
    groups = {name: key.group for name, key in keys.items() if isinstance(key, Key)}
    return [name for name, group in groups.items() if group and group == groups[path.name]]
