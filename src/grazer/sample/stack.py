"""Layers, and the stack that they form on a substrate."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from string import digits
from typing import TYPE_CHECKING, ClassVar

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.constants import MAX_LAYERS
from grazer._base.inputs import TEXT, Frozen, Key, Keys, set_fields
from grazer._base.messages import warn
from grazer.errors import InputError
from grazer.sample import formula, notation
from grazer.sample.layout import Layout
from grazer.sample.material import Material, as_material, former_name, renamed
from grazer.sample.named import standard_name
from grazer.sample.stack_table import stack_html

if TYPE_CHECKING:
    from grazer.sample.orso.sources import ModelSource


@dataclass(frozen=True, eq=False, init=False)
class Layer(Frozen):
    """One film of a stack.

    Parameters
    ----------
    material : Material or str
        A material, or its formula.
    thickness : float or str
        The thickness, in m.
    roughness : float or str
        The rms roughness of its upper interface, in m. The default is a sharp interface.

    Examples
    --------
    >>> cap = gz.Layer("Pt", "2.5 nm", roughness="3 Å")
    >>> print(gz.Stack([cap], "Si"))
    Pt 2.5 nm rough 0.3 nm / Si
    """

    material: Material
    thickness: float
    roughness: float

    _keys: ClassVar[Keys] = {
        "material": TEXT,
        "thickness": Key(q.THICKNESS),
        "roughness": Key(q.ROUGHNESS),
    }

    def __init__(
        self, material: Material | str, thickness: q.Scalar, roughness: q.Scalar = 0.0
    ) -> None:
        material = as_material(material)
        set_fields(
            self,
            material=material,
            thickness=q.scalar(thickness, f"The thickness of {material.name}", q.THICKNESS),
            roughness=q.scalar(roughness, f"The roughness of {material.name}", q.ROUGHNESS),
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Stack(Frozen):
    """A sample: flat layers on a semi-infinite substrate, with vacuum above.

    `Stack.parse` reads a stack from one line of text.

    Parameters
    ----------
    layers : iterable of Layer
        The layers, from the top down. Repeat them as in any list: `[cap] + 20 * [spacer, mirror]`.
    substrate : Material or str
        The substrate's material, or its formula. Use 'vacuum' for a free-standing film.
    substrate_roughness : float or str
        The rms roughness of the substrate's top, in m. The default is a sharp interface.
    length : float or str, optional
        The sample's length along the beam, in m. Counts leave out the part of the footprint that
        misses the sample. Fields are still computed for an infinitely long sample.

    Attributes
    ----------
    interfaces : ndarray
        The depth of the top of each layer, and of the substrate, in m.

    Examples
    --------
    >>> stack = gz.Stack(2 * [gz.Layer("Pt", "2 nm"), gz.Layer("C", "3 nm")], "Si")
    >>> (stack.interfaces / gz.units.nm).round(3).tolist()
    [0.0, 2.0, 5.0, 7.0, 10.0]
    """

    layers: tuple[Layer, ...]
    substrate: Material
    substrate_roughness: float
    length: float | None

    _keys: ClassVar[Keys] = {
        "substrate": TEXT,
        "substrate_roughness": Key(q.ROUGHNESS),
        "length": Key(q.SAMPLE_LENGTH),
    }

    def __init__(
        self,
        layers: Iterable[Layer],
        substrate: Material | str,
        substrate_roughness: q.Scalar = 0.0,
        *,
        length: q.Scalar | None = None,
    ) -> None:
        layers = tuple(layers) if isinstance(layers, Iterable) else (layers,)
        if not all(isinstance(layer, Layer) for layer in layers):
            raise InputError("A stack takes a list of gz.Layer. For text, use gz.Stack.parse.")
        if len(layers) > MAX_LAYERS:
            raise InputError(f"The stack has {len(layers)} layers; the limit is {MAX_LAYERS}.")
        set_fields(
            self,
            layers=layers,
            substrate=as_material(substrate),
            substrate_roughness=q.scalar(substrate_roughness, "substrate_roughness", q.ROUGHNESS),
            length=None if length is None else q.scalar(length, "length", q.SAMPLE_LENGTH),
        )
        layout = Layout.of(
            [layer.material for layer in layers] + [self.substrate],
            [layer.thickness for layer in layers],
            [layer.roughness for layer in layers] + [self.substrate_roughness],
        )
        set_fields(self, _layout=layout)

    @classmethod
    def parse(cls, text: str, materials: Mapping[str, Material] | None = None) -> "Stack":
        """Read a stack from one line of text.

        Parameters
        ----------
        text : str
            The layers from the top down and then the substrate, each length with its unit. An
            example is 'Pt 2.5 nm / 20 x (C 3 nm / Pt 1 nm rough 0.3 nm) / Si'.
        materials : mapping of str to Material, optional
            The materials that names in the text stand for. Each key becomes its material's name, as
            in the parameter `materials.spacer.density`. Any other name is read as a chemical
            formula, at its bulk density.

        Returns
        -------
        Stack
            The stack, with repeated layers written out one by one.

        Examples
        --------
        >>> spacer = gz.Material("C", "2 g/cm^3")
        >>> print(gz.Stack.parse("2 x (Pt 1 nm / spacer 3 nm) / Si", {"spacer": spacer}))
        Pt 1 nm / spacer 3 nm / Pt 1 nm / spacer 3 nm / Si
        """
        named = {key: _named_after(key, given) for key, given in (materials or {}).items()}
        stack = stack_from_entries(notation.parse(text), named)
        _warn_of_unused(named, stack)
        return stack

    @classmethod
    def from_orso(
        cls,
        text: "ModelSource",
        materials: Mapping[str, Material] | None = None,
        *,
        energy: q.Scalar | None = None,
    ) -> "Stack":
        """Read a stack from the ORSO model language of refnx and GenX, without network access.

        Parameters
        ----------
        text : str, path or orsopy object
            The model as YAML, a file that holds it (YAML, .ort or .orb), or a `SampleModel`. If a
            data file has both, the fitted `analysis.model` is preferred to the nominal
            `sample.model`.
        materials : mapping of str to Material, optional
            These replace the materials or layers of the same name, for instance to make one
            resonant. One with no density of its own keeps the model's atoms per volume.
        energy : float or str, optional
            The photon energy at which the model's scattering length densities hold, in J. It is
            needed only if the model has any, and the file states no wavelength. See `index_energy`
            in `Material`.

        Returns
        -------
        Stack
            The stack. Where the model gives no roughness, orsopy's default of 0.3 nm is used, with
            a warning.

        Examples
        --------
        >>> model = "{stack: air | Fe 2 | Si, globals: {roughness: 0.2}}"
        >>> print(gz.Stack.from_orso(model, {"Fe": gz.Material("57Fe")}))
        57Fe 2 nm rough 0.2 nm / Si rough 0.2 nm
        """
        from grazer.sample.orso.reading import read_model

        *films, substrate = read_model(text, materials or {}, energy)
        layers = [Layer(film.material, film.thickness, film.roughness) for film in films]
        return cls(layers, substrate.material, substrate.roughness)

    def to_orso(self, energy: q.Scalar | None = None) -> str:
        """Return this stack in the ORSO model language.

        Parameters
        ----------
        energy : float or str, optional
            The photon energy in J. Needed only for a material with its own δ and β, which ORSO
            stores as a scattering length density.

        Returns
        -------
        str
            The model as YAML. A built-in transition is kept in a comment, which `from_orso` reads.

        Examples
        --------
        >>> print(gz.Stack.parse("Pt 2.5 nm / Si").to_orso().splitlines()[0])
        stack: vacuum | layer0 | layer1
        """
        from grazer.sample.orso.language import Medium
        from grazer.sample.orso.writing import write_model

        films = [Medium(layer.material, layer.thickness, layer.roughness) for layer in self.layers]
        return write_model([*films, Medium(self.substrate, 0.0, self.substrate_roughness)], energy)

    @property
    def interfaces(self) -> RealArray:
        """The depth of the top of each layer, and of the substrate, in m."""
        return layout_of(self).depths.copy()

    @functools.cached_property
    def _text(self) -> str:
        """The stack in the notation of `parse`, with repeats written out."""

        def rough(value: float) -> str:
            return f" rough {value * 1e9:.6g} nm" if value else ""

        parts = [
            f"{layer.material.name} {layer.thickness * 1e9:.6g} nm{rough(layer.roughness)}"
            for layer in self.layers
        ]
        return " / ".join([*parts, self.substrate.name + rough(self.substrate_roughness)])

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        text = str(self)
        return (
            f"<Stack {text if len(text) < 400 else f'{text[:300]} … ({len(self.layers)} layers)'}>"
        )

    def _repr_html_(self) -> str:
        return stack_html(self)


def layout_of(stack: Stack) -> Layout:
    """Return the stack as arrays, which its constructor has built."""
    layout: Layout = stack.__dict__["_layout"]
    return layout


def smoothed(stack: Stack) -> Stack:
    """Return the same stack without roughness."""
    layers = [Layer(layer.material, layer.thickness) for layer in stack.layers]
    return Stack(layers, stack.substrate, length=stack.length)


def centre_of(stack: Stack, layer: int) -> float:
    """Return the depth of a layer's middle, in m."""
    return float(layout_of(stack).depths[layer]) + stack.layers[layer].thickness / 2


def stack_from_entries(entries: list[notation.Entry], materials: Mapping[str, Material]) -> Stack:
    """Build a stack from parsed entries, whose names are keys of `materials` or formulas."""
    # A multilayer repeats a few entries many times, so each is built only once.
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
    return Stack(layers, lookup(entries[-1].material), entries[-1].roughness or 0.0)


def _named_after(key: str, given: Material | str) -> Material:
    """Return the material with its key as its name, unless the key only spells that otherwise."""
    material = as_material(given)
    is_named_so = key == material.name or same_formula(key, material.name)
    return material if is_named_so else renamed(material, key)


def is_also_named(material: Material, name: str) -> bool:
    """Return whether `name` is the material's formula, or its name before it took its key's."""
    others = filter(None, [former_name(material), material.formula])
    return any(name == other or same_formula(name, other) for other in others)


def _warn_of_unused(materials: Mapping[str, Material], stack: Stack) -> None:
    """Warn if a material is given as 'Fe' where the stack says '57Fe', or the reverse."""
    given, used = {as_material(value) for value in materials.values()}, layout_of(stack).materials
    for key, material in materials.items():
        if as_material(material) in used:
            continue
        for other in used:
            if other not in given and other.name.lstrip(digits) == key.lstrip(digits):
                warn(f"The material {key!r} has no effect: the stack names {other.name!r}.")


def named_material(name: str, materials: Mapping[str, Material]) -> Material:
    """Return the entry of `materials` for this name, or else the material of that formula.

    A key that spells the same formula differently, such as 'Fe-57' for '57Fe', counts too.
    """
    if name in materials:
        return as_material(materials[name])
    for key, material in materials.items():
        if same_formula(key, name):
            if not standard_name(name):
                formula.read(name)  # for its warning
            return as_material(material)
    return as_material(name)


def same_formula(first: str, second: str) -> bool:
    """Return whether two names are spellings of the same formula."""
    if standard_name(first) or standard_name(second):
        return standard_name(first) == standard_name(second)
    try:
        return formula.parse(first).text == formula.parse(second).text
    except InputError:
        return False


def as_stack(given: Stack | str) -> Stack:
    if isinstance(given, str):
        return Stack.parse(given)
    if isinstance(given, list | tuple) and any(isinstance(item, Stack | str) for item in given):
        raise InputError(
            "This function takes only a stack, not a beam path. Leave the other elements out."
        )
    if not isinstance(given, Stack):
        raise InputError(f"Expected a gz.Stack, not {repr(given)[:60]}. Check the argument order.")
    return given
