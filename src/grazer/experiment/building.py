"""From a checked document to a stack, its beam path, a beam and a pulse."""

import itertools
from collections.abc import Mapping
from typing import Any

from grazer._base import quantity as q
from grazer._base.constants import MAX_LAYERS
from grazer._base.inputs import keys_of, remade
from grazer._base.messages import did_you_mean, warn
from grazer.beam_path.foil import Foil, gas_named
from grazer.beam_path.motion import Motion
from grazer.beam_path.path import (
    NO_STACK,
    STACK_ALONE,
    Elements,
    check_elements,
    line_of,
    materials_of,
    with_materials,
)
from grazer.beam_path.polarizer import Polarizer
from grazer.errors import InputError
from grazer.experiment.reading import Origin
from grazer.experiment.schema import (
    Document,
    ElementTable,
    LayerTable,
    MaterialTable,
    TransitionTable,
)
from grazer.formats.file import LoadedFile
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse
from grazer.light.shapes import BEAMS, PULSES
from grazer.parameters.values import MODE
from grazer.sample import notation
from grazer.sample.formula import names_resonant_isotope
from grazer.sample.material import Material
from grazer.sample.notation import Entry
from grazer.sample.site import Site
from grazer.sample.stack import (
    Stack,
    named_material,
    same_formula,
    stack_from_entries,
)
from grazer.sample.transition import CORRECTABLE, Transition, transition
from grazer.spectra.bragg import named_angle

Attachments = Mapping[str, bytes]  # the files that a document names, by the key that names them

# A shift or splitting below this, with no unit, has the size of one that was meant in mm/s.
_LIKELY_VELOCITY = 5
_FORMS_OF_SAMPLE = ("stack", "layers", "orso")


def _material(name: str, table: MaterialTable, lines: dict[str, Transition]) -> Material:
    """Return the material of [materials.NAME]. `lines` are the file's own transitions.

    Without a formula, the name is read as one. If that fails and the table gives only δ and β, the
    material is just that refractive index.
    """
    options = table.given("formula")
    if table.sites is not None:
        options["sites"] = [Site(**site.given()) for site in table.sites]
    for site in table.sites or ():
        for key in ("isomer_shift", "quadrupole_splitting", "shift_spread", "splitting_spread"):
            if (
                isinstance(bare := site.given().get(key), int | float)
                and 0 < abs(bare) < _LIKELY_VELOCITY
            ):
                warn(
                    f"{key} = {bare:g} of {name} is in natural widths. For a velocity, write "
                    f'"{bare:g} mm/s".'
                )
    if table.transition in lines:
        options["transition"] = lines[table.transition]
    if table.formula is not None:
        return Material(table.formula or None, name=name, **options)
    is_index_only = bool(options.keys() & {"delta", "beta"})
    is_index_only &= options.keys() <= {"delta", "beta", "index_energy"}
    try:
        return Material(name, **options)
    except InputError as error:
        if is_index_only and not names_resonant_isotope(name):
            return Material(None, name=name, **options)
        hint = "" if same_formula(name, name) else ' If it is your own name, add formula = "...".'
        if is_index_only:
            hint += (
                " The number of resonant nuclei needs a formula and a density, even with delta and "
                'beta. For a material with no nuclei, set formula = "".'
            )
        raise InputError(f"{error}{hint}") from None


def _is_correction(table: TransitionTable) -> bool:
    """Return whether the table only corrects a built-in line, and defines no new one."""
    return set(table.given()) <= set(CORRECTABLE)


def _corrected_lines(document: Document, origin: Origin) -> dict[Transition, Transition]:
    """Return a map from built-in lines to the same with the file's energy or moments."""
    found = {}
    for name, table in document.transitions.items():
        if _is_correction(table):
            with origin.at("transitions", name):
                if (listed := transition(name)) in found:
                    raise InputError(f"{listed.name} has two tables. Remove one.")
                found[listed] = transition(name, **table.given())
    return found


def _corrected(material: Material, lines: Mapping[Transition, Transition]) -> Material:
    if material.transition is None or material.transition not in lines:
        return material
    return remade(material, transition=lines[material.transition])


def materials(document: Document, origin: Origin) -> dict[str, Material]:
    """Return the materials that the file defines, by name, with their transitions."""
    lines, found, corrections = {}, {}, _corrected_lines(document, origin)
    for name, line in document.transitions.items():
        if _is_correction(line):
            continue
        with origin.at("transitions", name):
            if line.energy is None:
                raise InputError(f"transitions.{name}.energy is missing. Add it.")
            lines[name] = Transition(name, **line.given())
            if all(table.transition != name for table in document.materials.values()):
                raise InputError(
                    f'No material has this transition. Add transition = "{name}" to a material.'
                )
    for name, table in document.materials.items():
        with origin.at("materials", name):
            found[name] = _corrected(_material(name, table, lines), corrections)
        if table.lamb_moessbauer is not None and found[name].transition is None:
            warn(
                f"materials.{name}.lamb_moessbauer has no effect, as {name} is not resonant. Name "
                "the isotope in its formula, or give it a transition."
            )
    if corrections and document.optimize:  # its candidates may be bare formulas
        for name in itertools.chain(*document.optimize.materials.values()):
            with origin.at("optimize", "materials"):
                if (candidate := named_material(name, found)).transition in corrections:
                    found[name] = _corrected(candidate, corrections)
    return found


def _with_corrected_lines(
    stack: Stack,
    elements: Elements,
    known: Mapping[str, Material],
    document: Document,
    origin: Origin,
) -> tuple[Stack, Elements]:
    """Return the sample with the corrected lines, also in materials that have no table."""
    if not (corrections := _corrected_lines(document, origin)):
        return stack, elements
    new = {old: _corrected(old, corrections) for old in materials_of(stack, elements)}
    for line in corrections.values():
        if all(material.transition != line for material in (*new.values(), *known.values())):
            raise origin.error(
                ("transitions",),
                f"No material has the transition {line.name}. Name the isotope in the stack, as "
                f"in '{line.name} 2 nm'.",
            )
    return with_materials(stack, elements, new)


def _element(table: ElementTable, known: Mapping[str, Material]) -> Foil | Polarizer | None:
    """Return the foil or the polariser of a [[path]] table, or None for the sample's place."""
    keys = table.given()
    own_keys = {"material": keys_of(Foil), "polarization": keys_of(Polarizer), "sample": ["sample"]}
    kind = q.exactly_one("A [[path]] table", **{name: keys.get(name) for name in own_keys})
    if foreign := sorted(keys.keys() - set(own_keys[kind])):
        raise InputError(
            f"{foreign[0]} cannot be combined with {kind}. Start a new [[path]] table for each "
            "element."
        )
    if kind == "polarization":
        return Polarizer(**keys)
    if kind == "sample":
        if not table.sample:
            raise InputError(
                "The table that marks the sample's place must say sample = true. Set that, or "
                "remove the table."
            )
        return None
    if table.thickness is None:
        raise InputError('A foil needs its thickness, such as thickness = "1 um".')
    motion = table.motion and Motion(**table.motion.given())
    gas = None if table.material in known else gas_named(table.material)
    material = gas or named_material(table.material, known)
    return Foil(**keys | {"material": material, "motion": motion})


def has_only_foils(data: Mapping[str, Any]) -> bool:
    """Return whether the file's keys describe a beam path with no sample in it."""
    return bool(data.get("path")) and all(data.get(key) is None for key in _FORMS_OF_SAMPLE)


def _elements(document: Document, known: Mapping[str, Material], origin: Origin) -> Elements:
    """Return the elements of the [[path]] tables, in their order."""
    found = []
    for number, table in enumerate(document.path or ()):
        with origin.at("path", number):
            found.append(_element(table, known))
    elements = tuple(found) or STACK_ALONE
    with origin.at("path"):
        if None not in elements and not has_only_foils(dict(document)):
            raise InputError(
                "The beam path does not say where the sample is. Add a [[path]] table with "
                "sample = true, before or after the foils."
            )
        check_elements(elements)
    return elements


def _table_entries(tables: list[LayerTable]) -> list[Entry]:
    """Return an entry for each layer of the [[layers]] tables, with repeats written out."""
    found: list[Entry] = []
    for table in tables:
        if (table.material is None) == (table.layers is None) or (
            table.layers is not None and table.given("layers", "repeat")
        ):
            raise InputError(
                "Each [[layers]] table must have either a material, or only the keys repeat and "
                "layers."
            )
        group = (
            _table_entries(table.layers or [])
            if table.material is None
            else [Entry(table.material, table.thickness, table.roughness)]
        )
        count = 1 if table.repeat is None else q.integer(table.repeat, "repeat", 1, MAX_LAYERS)
        if len(found) + count * len(group) > MAX_LAYERS + 1:
            raise InputError(f"The stack has more than {MAX_LAYERS} layers, which is the limit.")
        found += group * count
    return found


def entries(document: Document) -> list[Entry]:
    """Return the layers and then the substrate, whether written as a line or as tables."""
    if document.stack is not None and document.substrate is not None:
        raise InputError("The last entry of stack is the substrate. Remove the key substrate.")
    found = (
        _table_entries(document.layers or [])
        if document.stack is None
        else notation.parse(document.stack)
    )
    if document.substrate is not None:
        found.append(Entry(document.substrate, None, None))
    if not found or found[-1].thickness is not None:
        raise InputError(
            'The layers have no substrate. Add substrate = "Si" above the first table.'
        )
    if document.substrate_roughness is not None:
        if found[-1].roughness is not None:
            raise InputError("The substrate's roughness is given twice. Remove one.")
        found[-1] = found[-1]._replace(roughness=document.substrate_roughness)
    return found


def _stack(
    document: Document, known: Mapping[str, Material], attachments: Attachments, origin: Origin
) -> Stack:
    """Return the stack of the file's stack line, its [[layers]] or its ORSO model."""
    with origin.at():
        key = q.exactly_one(
            "The sample", **{key: getattr(document, key) for key in _FORMS_OF_SAMPLE}
        )
    with origin.at(key):
        if key == "orso":
            if document.substrate or document.substrate_roughness:
                raise InputError("The ORSO model has its own substrate. Remove the substrate keys.")
            file = LoadedFile(str(document.orso), attachments["orso"])
            built = Stack.from_orso(file, known, energy=document.beam.energy)
        else:
            built = stack_from_entries(entries(document), known)
    return built if document.sample_length is None else remade(built, length=document.sample_length)


def sample(document: Document, attachments: Attachments, origin: Origin) -> tuple[Stack, Elements]:
    """Return the stack and the elements of the beam path.

    It warns of a material that neither they, nor [optimize] or [sweep] use.
    """
    known = materials(document, origin)
    elements = _elements(document, known, origin)
    stack = _stack(document, known, attachments, origin) if None in elements else NO_STACK
    stack, elements = _with_corrected_lines(stack, elements, known, document, origin)
    used = {material.name for material in materials_of(stack, elements)}
    elsewhere = repr((document.optimize, document.sweep))
    for name in known:
        if (
            not any(name == other or same_formula(name, other) for other in used)
            and repr(name) not in elsewhere
        ):
            warn(
                f"[materials.{name}] is not in the stack, so it has no effect. "
                f"{did_you_mean(name, used)}"
            )
    return stack, elements


def beam(document: Document, sample: Stack, elements: Elements, attachments: Attachments) -> Beam:
    """Return the beam. Its energy defaults to the sample's line, and "mode 1" becomes an angle."""
    options = document.beam.given()
    if "energy" not in options:
        try:
            options["energy"] = line_of(sample, elements, None).energy
        except InputError as error:
            raise InputError(
                f'{error} To compute only the field, set energy = "14.4 keV" in [beam].'
            ) from None
    if isinstance(options["angle"], str) and MODE.fullmatch(options["angle"]):
        incidence = options.get("polarization", "s"), options.get("side", "top")
        options["angle"] = named_angle(options["angle"], sample, options["energy"], *incidence)
    return BEAMS.from_table(options, attachments.get("beam"))


def pulse(document: Document, attachments: Attachments) -> AnyPulse | None:
    if document.pulse is None:
        return None
    return PULSES.from_table(document.pulse.given(), attachments.get("pulse"))
