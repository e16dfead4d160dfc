"""Layers, and the stack that they form on a substrate."""

import functools
import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grazer._base import quantity as q
from grazer._base.constants import MAX_DATA_BYTES, MAX_LAYERS
from grazer._base.frozen import Frozen
from grazer._base.text import decode, read_bytes
from grazer.errors import InputError, _warn
from grazer.sample import notation
from grazer.sample.material import Material, as_material
from grazer.sample.transition import Transition


@dataclass(frozen=True, eq=False, init=False)
class Layer(Frozen):
    """A film. `roughness` is the rms roughness of its upper interface."""

    material: Material
    thickness: float
    roughness: float

    def __init__(
        self, material: Material | str, thickness: q.Scalar, roughness: q.Scalar = 0.0
    ) -> None:
        material = as_material(material)
        self._set(
            material=material,
            thickness=q.scalar(thickness, f"The thickness of {material.name}", q.THICKNESS),
            roughness=q.scalar(roughness, f"The roughness of {material.name}", q.ROUGHNESS),
        )


class Flat(NamedTuple):
    """A stack as arrays. Interface i is the top of layer i; the last is the substrate's."""

    materials: tuple[Material, ...]  # each once
    kinds: NDArray[np.int64]  # for each layer and the substrate, an index into `materials`
    depths: NDArray[np.float64]
    roughness: NDArray[np.float64]
    thickness: NDArray[np.float64]
    is_rough: bool
    is_plain: bool  # every layer has a thickness, and differs from the one above


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Stack(Frozen):
    """Layers from the top down, on a half-infinite substrate, under vacuum.

    Repeats are Python's: `[cap] + 20 * [spacer, mirror]`. `length` is the sample's length along
    the beam; it is only used to warn of a footprint that does not fit.
    """

    layers: tuple[Layer, ...]
    substrate: Material
    substrate_roughness: float
    length: float | None

    def __init__(
        self,
        layers: Iterable[Layer],
        substrate: Material | str,
        substrate_roughness: q.Scalar = 0.0,
        *,
        length: q.Scalar = None,
    ) -> None:
        layers = tuple(layers) if isinstance(layers, Iterable) else (layers,)
        if not all(isinstance(layer, Layer) for layer in layers):
            raise InputError("A stack takes a list of gz.Layer. For text, use gz.Stack.parse.")
        if len(layers) > MAX_LAYERS:
            raise InputError(f"The stack has {len(layers)} layers; the limit is {MAX_LAYERS}.")
        self._set(
            layers=layers,
            substrate=as_material(substrate),
            substrate_roughness=q.scalar(substrate_roughness, "substrate_roughness", q.ROUGHNESS),
            length=None if length is None else q.scalar(length, "length", q.SAMPLE_LENGTH),
        )
        self._set(_flat=self._flattened(), _text=self._describe())

    @classmethod
    def parse(cls, text: str, materials: Mapping[str, Material] | None = None) -> "Stack":
        """Read `Pt 2.5 nm / 20 x (C 3 nm / Pt 1 nm rough 0.3 nm) / Si`: top first, substrate last.

        A name that is a key of `materials` stands for that material.
        """
        stack = cls._from_entries(notation.parse(text), materials or {})
        given = {as_material(one) for one in (materials or {}).values()}
        for key, material in (materials or {}).items():
            others = (
                () if as_material(material) in stack._arrays.materials else stack._arrays.materials
            )
            for other in others:
                if other not in given and other.name.lstrip("0123456789") == key.lstrip(
                    "0123456789"
                ):
                    _warn(f"The material {key!r} has no effect: the stack names {other.name!r}.")
        return stack

    @classmethod
    def _from_entries(
        cls, entries: list[notation.Entry], materials: Mapping[str, Material]
    ) -> "Stack":
        lookup = functools.cache(functools.partial(named_material, materials=materials))
        layer = functools.cache(Layer)
        layers = []
        for index, (name, thickness, roughness) in enumerate(entries[:-1]):
            try:
                if thickness is None or isinstance(thickness, list) or isinstance(roughness, list):
                    raise InputError(f"{name} needs one thickness, and one roughness at most.")
                layers.append(layer(lookup(name), thickness, roughness or 0.0))
            except InputError as error:
                raise InputError(f"layers[{index}]: {error}") from None
        return cls(layers, lookup(entries[-1].material), entries[-1].roughness or 0.0)

    @classmethod
    def from_orso(
        cls,
        text: str | os.PathLike[str],
        materials: Mapping[str, Material] | None = None,
        *,
        energy: q.Scalar = None,
    ) -> "Stack":
        """Read the ORSO model language, as YAML text or from a file, with no network access.

        `materials` replaces those of the same name, for instance to make one resonant; one
        with no density of its own keeps the model's atoms per volume.
        A material given by its scattering length density needs the photon `energy`.
        """
        from grazer.sample import orso

        if not isinstance(text, str) or os.path.isfile(text[:4096].replace("\0", "\n")):
            text = decode(read_bytes(text, MAX_DATA_BYTES), text)
        rows = orso.read(text, materials or {}, energy)
        return cls([Layer(*row) for row in rows[:-1]], rows[-1][0], rows[-1][2])

    def to_orso(self, energy: q.Scalar = None) -> str:
        """This stack in the ORSO model language. A material with its own index needs `energy`."""
        from grazer.sample import orso

        rows = [(layer.material, layer.thickness, layer.roughness) for layer in self.layers]
        return orso.write([*rows, (self.substrate, 0.0, self.substrate_roughness)], energy)

    @property
    def interfaces(self) -> NDArray[np.float64]:
        """The depth of the top of each layer, and of the substrate."""
        return self._arrays.depths.copy()

    @property
    def _arrays(self) -> Flat:
        flat: Flat = self.__dict__["_flat"]
        return flat

    def _flattened(self) -> Flat:
        media = [layer.material for layer in self.layers] + [self.substrate]
        places: dict[Material, int] = {}
        kinds = np.array([places.setdefault(one, len(places)) for one in media], dtype=np.int64)
        thickness = np.array([0.0] + [layer.thickness for layer in self.layers])
        roughness = [layer.roughness for layer in self.layers] + [self.substrate_roughness]
        is_plain = bool(thickness[1:].all() and np.diff(kinds).all())
        arrays = kinds, thickness.cumsum(), np.array(roughness), thickness[1:]
        return Flat(tuple(places), *arrays, any(roughness), is_plain)

    def _resonant(self, energy: float | None = None) -> tuple[Transition, list[int]]:
        """The transition nearest to `energy`, and the layers that have it."""
        lines = {layer.material.transition for layer in self.layers} - {None}
        found = sorted((line for line in lines if line), key=lambda line: line.energy)
        if not found:
            raise InputError(
                "No layer of the stack is resonant (the substrate does not count). Name the "
                "isotope, as in '57Fe 2 nm', or give a layer's material a transition."
            )
        if energy is None and len(found) > 1:
            names = " and ".join(line.name for line in found)
            raise InputError(f"The stack has the transitions {names}. Give the photon energy.")
        line = min(found, key=lambda line: abs(line.energy - (energy or 0)))
        return line, [i for i, layer in enumerate(self.layers) if layer.material.transition == line]

    def _layer_index(self, layer: int | None, energy: float) -> int:
        """`layer` checked, or the one resonant layer."""
        if layer is not None:
            count = len(self.layers)
            return q.integer(layer, "layer (counted from 0)", -count, count - 1) % count
        try:
            _, indices = self._resonant(energy)
        except InputError as error:
            raise InputError(f"{error} Or choose a layer by its index.") from None
        if len(indices) > 1:
            raise InputError(
                f"{len(indices)} layers are resonant, from {indices[0]} to {indices[-1]}. "
                "Choose one with layer=."
            )
        return indices[0]

    def _resonant_index(self, layer: int, energy: float) -> int:
        index, (line, resonant) = self._layer_index(layer, energy), self._resonant(energy)
        if index not in resonant:
            raise InputError(f"Layer {index} has no {line.name}. Choose one of {resonant[:8]}.")
        return index

    def _centre(self, index: int) -> float:
        return float(self._arrays.depths[index]) + self.layers[index].thickness / 2

    def _describe(self) -> str:
        def rough(value: float) -> str:
            return f" rough {value * 1e9:.6g} nm" if value else ""

        parts = [
            f"{layer.material.name} {layer.thickness * 1e9:.6g} nm{rough(layer.roughness)}"
            for layer in self.layers
        ]
        return " / ".join([*parts, self.substrate.name + rough(self.substrate_roughness)])

    def __str__(self) -> str:
        return str(self.__dict__["_text"])

    def __repr__(self) -> str:
        text = str(self)
        return (
            f"<Stack {text if len(text) < 400 else f'{text[:300]} … ({len(self.layers)} layers)'}>"
        )

    def _rows(self) -> list[tuple[str, ...]]:
        """A table for people: its heading, then at most 40 layers, then the substrate."""

        def row(label: str, material: Material, thickness: str, rough: float) -> tuple[str, ...]:
            density = q.pretty(material.density, "density") if material.density else ""
            if material.delta is not None:
                density = f"δ = {material.delta:.5g}, β = {material.beta:.4g}"
            line = material.transition
            resonance = f"{line.name}, {(material.enrichment or 0) * 100:.4g} %" if line else ""
            return label, material.name, thickness, q.pretty(rough, "length"), density, resonance

        rows: list[tuple[str, ...]] = [
            ("layer", "material", "thickness", "roughness", "density or index", "resonant")
        ]
        for index, layer in enumerate(self.layers[:40]):
            thickness = q.pretty(layer.thickness, "length")
            rows.append(row(str(index), layer.material, thickness, layer.roughness))
        if len(self.layers) > 40:
            rows.append(("…", f"{len(self.layers) - 40} more", "", "", "", ""))
        return [*rows, row("substrate", self.substrate, "∞", self.substrate_roughness)]

    def _repr_html_(self) -> str:
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for index, row in enumerate(self._rows())
            for tag in ["td" if index else "th"]
        ]
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def named_material(name: str, materials: Mapping[str, Material]) -> Material:
    """The material of that name; a key in another spelling of the same formula counts too."""
    if name in materials:
        return as_material(materials[name])
    for key, material in materials.items():
        if same_formula(key, name):
            return as_material(material)
    return as_material(name)


def same_formula(one: str, other: str) -> bool:
    from grazer.sample.formula import parse

    try:
        return parse(one).text == parse(other).text
    except InputError:
        return False


def as_stack(given: Stack | str) -> Stack:
    if isinstance(given, str):
        return Stack.parse(given)
    if not isinstance(given, Stack):
        raise InputError(f"Expected a gz.Stack, not {repr(given)[:60]}. Check the argument order.")
    return given
