"""From a stack, a beam and a pulse back to a document."""

import hashlib
from collections.abc import Mapping
from typing import Any

from grazer._base.inputs import Frozen, Keys, arguments_of, keys_of
from grazer._base.messages import collecting
from grazer._base.quantity import exact
from grazer.beam_path.foil import Foil
from grazer.beam_path.path import (
    STACK_ALONE,
    Elements,
    materials_of,
)
from grazer.beam_path.polarizer import Polarizer
from grazer.errors import InputError
from grazer.experiment.schema import Data
from grazer.formats.hdf5 import HDF5_SIGNATURE
from grazer.formats.npy import NPY_SIGNATURE, NPZ_SIGNATURE
from grazer.light.shapes import Light, Shapes
from grazer.parameters.values import as_text
from grazer.sample.material import Material, has_own_lamb_moessbauer, name_of_iron
from grazer.sample.site import Site
from grazer.sample.stack import Stack, same_formula
from grazer.sample.transition import Transition, corrections_of, transitions

# Left out where they are 0, which is their default.
_OPTIONAL = {"chirp", "astigmatism", "distance", "roughness"}
_OPTIONAL |= {"velocity", "thickness_spread", "delay", "rise_time", "phase"}
_SUFFIXES = {NPY_SIGNATURE: "npy", NPZ_SIGNATURE: "npz", HDF5_SIGNATURE: "h5"}


def _with_units(values: Mapping[str, Any], keys: Keys, prefix: str = "") -> Data:
    """Return those of `values` that are keys and are set, as text with their units."""
    return {
        name: as_text(value, keys[name].dimension, prefix + name)
        for name, value in values.items()
        if name in keys and value is not None and (value or name not in _OPTIONAL)
    }


def _table(source: Frozen, *leaving_out: str) -> Data:
    """Return the table that would build this object again, without the keys named."""
    keys = {name: key for name, key in keys_of(type(source)).items() if name not in leaving_out}
    return _with_units(arguments_of(source), keys)


def site_tables(material: Material) -> list[Data]:
    """Return a table for each hyperfine site, with only the keys that are not at default."""
    plain = _table(Site())
    tables = [_table(site) for site in material.sites]
    return [
        {key: value for key, value in table.items() if value != plain.get(key)} for table in tables
    ]


def _is_default(material: Material) -> bool:
    """Return whether the material's name alone gives this material, so it needs no table."""
    try:
        with collecting():  # a name is only tried as a formula
            default = Material(material.name)
        is_stated = has_own_lamb_moessbauer(material)
        return material == default and is_stated == has_own_lamb_moessbauer(default)
    except InputError:
        return False


def _transitions(materials: list[Material]) -> Data:
    """Return the [transitions] tables of the lines that are corrected or not built in."""
    lines: dict[str, Transition] = {}
    for material in materials:
        if (line := material.transition) and lines.setdefault(line.name, line) != line:
            raise InputError(
                f"Two different transitions are named {line.name!r}. Give all materials of that "
                "isotope the same transition, or rename one."
            )
    return {
        name: _with_units(own, keys_of(Transition))
        if (own := corrections_of(line))
        else _table(line)
        for name, line in lines.items()
        if line not in transitions()
    }


def _element(element: Foil | Polarizer | None, names: Mapping[Material, str]) -> Data:
    """Return the [[path]] table of a foil, a polariser or the sample's place."""
    if not isinstance(element, Foil):
        return {"sample": True} if element is None else _table(element)
    table = {"material": names[element.material], **_table(element, "material", "motion")}
    return table | {"motion": _table(element.motion)} if element.motion else table


def sample(stack: Stack, elements: Elements = STACK_ALONE) -> Data:
    """Return the keys that describe this stack and its beam path, with their materials and lines.

    Different materials of the same name are told apart by primes, as in C and C'.
    """
    names: dict[Material, str] = {}
    tables: Data = {}
    materials = materials_of(stack, elements)
    for material in materials:
        name = material.name
        while any(name == other or same_formula(name, other) for other in names.values()):
            name += "'"
        names[material] = name
        if name == material.name and _is_default(material):
            continue
        tables[name] = _table(material, "transition", "lamb_moessbauer", "sites")
        if material.formula is None:  # or its name would be read as its formula
            tables[name]["formula"] = ""
        if "density" in tables[name]:
            tables[name]["density"] = exact(material.density or 0.0, "density")
        if line := material.transition:
            tables[name]["transition"] = line.name
            if material.temperature is not None and (iron := name_of_iron(material)):
                tables[name]["formula"] = iron  # so that its field still follows the temperature
            elif material.sites:
                tables[name]["sites"] = site_tables(material)
            is_of_sites = any(site.lamb_moessbauer is not None for site in material.sites)
            is_derived = is_of_sites or material.debye_temperature is not None
            if has_own_lamb_moessbauer(material) and not is_derived:
                tables[name]["lamb_moessbauer"] = material.lamb_moessbauer
    data = {
        "substrate": None in elements and names[stack.substrate],
        "substrate_roughness": stack.substrate_roughness
        and exact(stack.substrate_roughness, "length"),
        "sample_length": stack.length and exact(stack.length, "length"),
        "materials": tables,
        "transitions": _transitions(materials),
        "path": elements != STACK_ALONE and [_element(element, names) for element in elements],
    }
    layers = [
        {
            "material": names[layer.material],
            **_table(layer, "material"),
        }
        for layer in stack.layers
    ]
    data = {key: value for key, value in data.items() if value}
    return {"layers": layers} | data if None in elements else data


def attachment_name(role: str, content: bytes) -> str:
    """Return a file name with the content's hash, so that saving it can overwrite nothing."""
    binary = (suffix for start, suffix in _SUFFIXES.items() if content.startswith(start))
    suffix = "ort" if role == "orso" else next(binary, "csv")
    return f"{role}-{hashlib.sha256(content).hexdigest()[:10]}.{suffix}"


def light(source: Light, shapes: Shapes[Light], role: str) -> tuple[Data, dict[str, bytes]]:
    """Return the table of a beam or a pulse, and the data file that it names, if any."""
    values, content = shapes.to_table(source)
    table = _with_units(values, shapes.keys(values["shape"]), f"{role}.")
    if content is None:
        return table, {}
    return table | {"file": attachment_name(role, content)}, {role: content}
