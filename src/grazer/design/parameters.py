"""Names for the parts of a design, such as `layers[0].thickness` and `beam.angle`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from grazer._base import quantity as q
from grazer.errors import InputError, _did_you_mean
from grazer.light.beam import Beam, GaussianBeam
from grazer.sample.material import Material, as_material
from grazer.sample.stack import Stack

_BEAM = {
    "beam.angle": ("angle", 0, q.ANGLE),
    "beam.waist": ("waist", 0, q.SPOT),
    **{
        name: ("focus", index, q.ACROSS if index else q.ALONG)
        for index, axis in enumerate("xyz")
        for name in (f"beam.focus.{axis}", f"beam.focus[{index}]")
    },
}


class Parameter(NamedTuple):
    """One number. Thicknesses named together, with commas between, are tied."""

    name: str
    kind: str
    indices: tuple[int, ...]
    allowed: q.Range

    def of(self, stack: Stack, beam: Beam) -> float:
        if self.kind == "thickness":
            return stack.layers[self.indices[0]].thickness
        return (
            beam.focus[self.indices[0]] if self.kind == "focus" else float(getattr(beam, self.kind))
        )


def _layer(name: str, suffix: str, stack: Stack) -> int | None:
    if match := re.fullmatch(rf"layers\[(-?\d{{1,7}})\]{suffix}", name):
        count = len(stack.layers)
        if not -count <= int(match[1]) < count:
            raise InputError(f"{name}: the stack has {count} layers, counted from 0.")
        return int(match[1]) % count
    return None


def parameter(name: str, stack: Stack, beam: Beam) -> Parameter:
    parts = str(name).replace(" ", "").split(",")
    if len(parts) == 1 and parts[0] in _BEAM:
        kind, index, allowed = _BEAM[parts[0]]
        if kind == "waist" and not isinstance(beam, GaussianBeam):
            raise InputError("Only a Gaussian beam has a waist to vary.")
        return Parameter(name, kind, (index,), allowed)
    layers = [one for part in parts if (one := _layer(part, r"\.thickness", stack)) is not None]
    if len(layers) < len(parts):
        known = [*(f"layers[{i}].thickness" for i in range(min(len(stack.layers), 8))), *_BEAM]
        raise InputError(
            f"Unknown parameter {name!r}. {_did_you_mean(name, known)} Only thicknesses and "
            "the beam's angle, waist and focus can be varied; sweep the others."
        )
    return Parameter(name, "thickness", tuple(layers), q.THICKNESS)


def parameters(names: Sequence[str], stack: Stack, beam: Beam) -> list[Parameter]:
    found = [parameter(name, stack, beam) for name in names]
    targets = [(one.kind, index) for one in found for index in one.indices]
    if len(set(targets)) < len(targets):
        raise InputError(f"A parameter is named twice in {list(names)}. Name each once.")
    return found


def bounds(one: Parameter, given: Any) -> tuple[float, float]:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(f"{one.name} needs two bounds, (lowest, highest); got {given!r}.")
    low, high = (q.scalar(value, f"The bound of {one.name}", one.allowed) for value in given)
    if low >= high:
        shown = " and ".join(q.pretty(value, one.allowed.dimension) for value in (low, high))
        raise InputError(
            f"The bounds of {one.name} are crossed or equal ({shown}). Put the lower first."
        )
    return low, high


def applied(
    stack: Stack, beam: Beam, chosen: Sequence[Parameter], values: Any
) -> tuple[Stack, Beam]:
    layers = None
    changes: dict[str, Any] = {}
    for one, value in zip(chosen, map(float, values), strict=True):
        if one.kind == "thickness":
            layers = layers or list(stack.layers)
            for index in one.indices:
                layers[index] = layers[index]._with(thickness=value)
        elif one.kind == "focus":
            focus = list(changes.get("focus", beam.focus))
            focus[one.indices[0]] = value
            changes["focus"] = tuple(focus)
        else:
            changes[one.kind] = value
    if layers:
        stack = Stack(layers, stack.substrate, stack.substrate_roughness, length=stack.length)
    return stack, beam._with(**changes)


def material_choices(
    given: Mapping[str, Sequence[Material | str]], stack: Stack
) -> list[tuple[str, list[int], list[Material]]]:
    """For each key: its layers (the substrate is the last), and the materials to try."""
    found = []
    for name, options in given.items():
        places = []
        for part in name.replace(" ", "").replace(".material", "").split(","):
            index = len(stack.layers) if part == "substrate" else _layer(part, "", stack)
            if index is None:
                raise InputError(f"Unknown place {part!r}. Write it like 'layers[0], substrate'.")
            places.append(index)
        if isinstance(options, str) or not len(options):
            raise InputError(f"{name} needs a list of materials, such as ['Pt', 'Pd'].")
        found.append((name, places, [as_material(option) for option in options]))
    return found


def with_material(stack: Stack, places: list[int], material: Material) -> Stack:
    layers = [
        one._with(material=material) if i in places else one for i, one in enumerate(stack.layers)
    ]
    substrate = material if len(layers) in places else stack.substrate
    return Stack(layers, substrate, stack.substrate_roughness, length=stack.length)
