"""A stack, its beam path, a beam and a pulse, read and changed by the names of their keys."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.inputs import Frozen, Input, arguments_of, copy_with, keys_of, remade, value_of
from grazer._base.messages import did_you_mean
from grazer.beam_path.foil import Foil
from grazer.beam_path.path import (
    STACK_ALONE,
    Elements,
    check_elements,
    described,
    materials_of,
    with_materials,
)
from grazer.errors import InputError
from grazer.light.beam import PLACEMENT, Beam, moved
from grazer.light.pulse import AnyPulse, Waveform, timing_of
from grazer.parameters.editing import Change, edited, with_companions
from grazer.parameters.paths import (
    Parameter,
    Path,
    Section,
    check_distinct,
    input_keys,
    parameter,
    spelt,
)
from grazer.sample.detuning import in_widths
from grazer.sample.energy_scale import origins_of, position_in_scan
from grazer.sample.material import Material
from grazer.sample.stack import Stack, is_also_named, same_formula
from grazer.sample.transition import Transition, transition

_SETTINGS = ("excitation.", "output.", "decay.")  # tables of a file that describe no input


class Setup(NamedTuple):
    """The inputs that a parameter can belong to."""

    stack: Stack
    beam: Beam
    pulse: AnyPulse | None = None
    elements: Elements = STACK_ALONE  # of the beam path

    @property
    def materials(self) -> list[Material]:
        return materials_of(self.stack, self.elements)

    @property
    def inputs(self) -> dict[str, object]:
        """The attributes by which a result records this set-up."""
        sample = {"stack": self.stack, "beam": self.beam} if None in self.elements else {}
        return {**sample, "pulse": self.pulse, "path": described(self.stack, self.elements)}


def parameters(names: Iterable[str], setup: Setup) -> list[Parameter]:
    """Parse these names as parameters of the setup's stack, beam or pulse."""
    for name in (names := list(names)):
        if str(name).startswith(_SETTINGS):
            raise InputError(
                f"{name} only sets how results are computed or shown, and no objective depends on "
                "it. Name a key of the sample, the beam or the pulse, or sweep this one."
            )
    found = [parameter(name, input_keys(), len(setup.stack.layers)) for name in names]
    return [resolved_in(setup, parsed) for parsed in found]


def resolved_in(setup: Setup, varied: Parameter) -> Parameter:
    """Return the parameter after checking its element, and able to read mm/s if it is a site's."""

    def resolved(path: Path) -> Path:
        if path.top == "path":
            _element(setup, path)
        if not path.key.is_in_widths or path.key.allowed is None:
            return path
        line = owner_of_site(setup, path).transition
        assert line is not None
        allowed = path.key.allowed._replace(reader=functools.partial(in_widths, line=line))
        return path._replace(key=path.key._replace(allowed=allowed))

    return varied._replace(paths=tuple(map(resolved, varied.paths)))


def _element(setup: Setup, path: Path) -> Frozen:
    """Return the foil or the polariser of a key path[N]..., checked to have that key."""
    index, elements = int(path.tables[1]), setup.elements
    if index >= len(elements):
        raise InputError(
            f"The beam path has {len(elements)} elements, counted from 0, so there is no "
            f"path[{index}]."
        )
    if (element := elements[index]) is None:
        raise InputError(
            f"path[{index}] is the stack, whose keys are named as in layers[0].thickness. The "
            "elements of a beam path count from 0, the stack included."
        )
    if (name := str(path.parts[2])) not in keys_of(type(element)):
        kind, keys = type(element).__name__, ", ".join(keys_of(type(element)))
        raise InputError(f"path[{index}] is a {kind}, which has no {name}. It has {keys}.")
    return element


def owner_of_site(setup: Setup, path: Path) -> Material:
    """Return the material of a path materials.NAME.sites[N], checked to have that site."""
    material = _materials(setup, str(path.tables[1]))[0]
    if int(path.tables[3]) >= len(material.sites):
        raise InputError(
            f"{material.name} has {len(material.sites)} sites, counted from 0, so there is no "
            f"sites[{path.tables[3]}]. Give the material its sites first."
        )
    return material


def check_independent(chosen: Sequence[Parameter], setup: Setup) -> None:
    """Refuse parameters that set a value twice, by one key or by two that are alternatives."""
    check_distinct(chosen)
    seen: dict[object, str] = {}
    for varied in chosen:
        for path in varied.paths:
            owner = {"beam": setup.beam, "pulse": setup.pulse}.get(path.top)
            key = keys_of(type(owner)).get(path.name, path.key) if owner else path.key
            if key.group and seen.setdefault((path.tables, key.group), varied.name) != varied.name:
                raise InputError(
                    f"{seen[path.tables, key.group]} and {varied.name} are two ways to give one "
                    "value, so each would undo the other. Use one of them throughout."
                )


def _materials(setup: Setup, name: str) -> list[Material]:
    """Return the set-up's materials with this name, or else those with the same formula.

    One that `Stack.parse` has named after its key also answers to the name that it had before.
    """
    every = setup.materials
    found = (
        [material for material in every if material.name == name]
        or [material for material in every if same_formula(material.name, name)]
        or [material for material in every if is_also_named(material, name)]
    )
    if not found:
        hint = did_you_mean(name, [material.name for material in every])
        raise InputError(f"The stack has no material {name!r}. {hint}")
    return found


def _transition(setup: Setup, name: str) -> Transition:
    lines = {line.name: line for material in setup.materials if (line := material.transition)}
    if name not in lines:
        raise InputError(f"The stack has no transition {name!r}. {did_you_mean(name, lines)}")
    return lines[name]


def _owner(setup: Setup, path: Path) -> tuple[Frozen, str]:
    """Return the input that has the path's key, and the key's name in that input."""
    owner: Frozen | None
    match path.tables:
        case ():
            return setup.stack, path.name.removeprefix("sample_")
        case ("layers", int(index)):
            owner = setup.stack.layers[index]
        case ("materials", str(name)):
            owner = _materials(setup, name)[0]
        case ("materials", str(), "sites", int(index)):
            owner = owner_of_site(setup, path).sites[index]
        case ("transitions", str(name)):
            owner = _transition(setup, name)
        case ("path", int()):
            owner = _element(setup, path)
        case ("path", int(index), "motion"):
            if (owner := getattr(_element(setup, path), "motion", None)) is None:
                raise InputError(f"path[{index}] has no motion to start from. Give it one first.")
        case _:
            owner = setup.beam if path.top == "beam" else setup.pulse
    if owner is None:
        raise InputError(f"pulse.{path.name} needs a pulse. Give one.")
    if path.name not in keys_of(type(owner)):
        hint = did_you_mean(path.name, keys_of(type(owner)))
        raise InputError(f"A {type(owner).__name__} has no {path.name}. {hint}")
    return owner, path.name


def _derived_pulse_value(pulse: AnyPulse, photon_energy: float, name: str) -> float | None:
    """Return a value that the pulse was not given by, such as the duration for its bandwidth."""
    waveform, timing = Waveform(pulse, photon_energy), timing_of(pulse)
    return {
        "flux": timing.rate * waveform.photons if timing else None,
        "energy": waveform.photons * photon_energy,
        "photons": waveform.photons,
        "duration": waveform.duration,
        "bandwidth": waveform.bandwidth,
        "relative_bandwidth": waveform.bandwidth / photon_energy,
    }.get(name)


def value_at(setup: Setup, path: Path) -> Any:
    """Return the present value at a path, in SI: a number, or a tuple for a size or a vector."""
    owner, name = _owner(setup, path)
    value = value_of(owner, name)
    if value is None and isinstance(owner, AnyPulse):
        value = _derived_pulse_value(owner, setup.beam.energy, name)
    if value is None and path.key.group == "gradient":  # a site with no electric field gradient
        value = 0.0
    if value is None:
        raise InputError(f"{spelt(path.parts)} has no value to start from. Give it one first.")
    if path.key.is_in_widths and path.key.allowed:
        return q.scalar(value, name, path.key.allowed)
    if isinstance(value, str):
        raise InputError(
            f"{name} is {value!r}, which is not a number and cannot be varied. Give it a numerical "
            "value first."
        )
    return value if path.component is None else value[path.component]


def _with_changes(original: Input, changes: list[Change]) -> Input:
    """Return an input with its own keys changed. Its constructor checks the new values."""
    if not changes:
        return original
    arguments = arguments_of(original)
    own = Section(keys_of(type(original)))
    local = [(path._replace(tables=(), section=own), value) for path, value in changes]
    return type(original)(**edited(arguments, local))


def _changed_material(setup: Setup, material: Material, changes: list[Change]) -> Material:
    """Return the material with the changes that concern it, its transition or its sites."""
    own = [
        (path, value)
        for path, value in changes
        if path.top == "materials" and material in _materials(setup, str(path.tables[1]))
    ]
    if line := material.transition:
        tables = ("transitions", line.name)
        of_line = [(path, value) for path, value in changes if path.tables == tables]
        if of_line:
            material = remade(material, transition=_with_changes(line, of_line))

    def within(*inner: str | int) -> list[Change]:
        """Return the changes in this table under materials.NAME."""
        return [(path, value) for path, value in own if path.tables[2:] == inner]

    if any(path.tables[2:] for path, _ in own):
        sites = [
            _with_changes(site, within("sites", number))
            for number, site in enumerate(material.sites)
        ]
        material = remade(material, sites=sites)
    return _with_changes(material, within())


def _changed_elements(elements: Elements, changes: list[Change]) -> Elements:
    """Return the beam path with changes of its foils, their motions and its polarisers."""
    new = list(elements)
    for index, element in enumerate(elements):
        own = [change for change in changes if change[0].tables == ("path", index)]
        of_motion = [change for change in changes if change[0].tables == ("path", index, "motion")]
        if of_motion and isinstance(element, Foil) and element.motion:
            element = remade(element, motion=_with_changes(element.motion, of_motion))
        new[index] = None if element is None else _with_changes(element, own)
    check_elements(tuple(new))
    return tuple(new)


def _changed_stack(stack: Stack, changes: list[Change]) -> Stack:
    """Return the stack with changes of its layers and of its own keys."""
    layers, arguments = list(stack.layers), dict[str, Any]()
    for path, value in changes:
        match path.tables:
            case ("layers", int(index)):
                is_checked = path.key.allowed is not None  # a number, which `Tuning` keeps in range
                change = copy_with if is_checked else remade
                layers[index] = change(layers[index], **{path.name: value})
            case ():
                arguments[path.name.removeprefix("sample_")] = value
    return remade(stack, layers=layers, **arguments)


def _changed_beam(beam: Beam, changes: list[Change]) -> Beam:
    """Return the changed beam. One that only moves keeps its spot, which is slow to build."""
    if all(path.name in PLACEMENT for path, _ in changes):
        focus = {"focus": beam.focus} if any(path.name == "focus" for path, _ in changes) else {}
        return moved(beam, **edited({"beam": focus}, changes)["beam"])
    return _with_changes(beam, with_companions(changes, beam))


def changed(setup: Setup, changes: Sequence[Change]) -> Setup:
    """Return a copy with these values, in SI and in range. What does not change is shared."""
    stack, beam, pulse, elements = setup
    if any(path.top in ("materials", "transitions") for path, _ in changes):
        new = {old: _changed_material(setup, old, list(changes)) for old in setup.materials}
        stack, elements = with_materials(stack, elements, new)
    if of_stack := [change for change in changes if change[0].tables[:1] in ((), ("layers",))]:
        stack = _changed_stack(stack, of_stack)
    if of_path := [(path, value) for path, value in changes if path.top == "path"]:
        elements = _changed_elements(elements, of_path)
    if of_beam := [(path, value) for path, value in changes if path.top == "beam"]:
        beam = _changed_beam(beam, of_beam)
    if pulse is not None:
        pulse = _with_changes(
            pulse, [(path, value) for path, value in changes if path.top == "pulse"]
        )
    return Setup(stack, beam, pulse, elements)


def fixed_line_energies(setup: Setup, energies: Sequence[float]) -> dict[str, float]:
    """Return the energy in J of each line with several published ones, for a scan of beam.energy.

    `energies` are the photon energies of the scan. See `sample.energy_scale` for the rule.
    """
    lines = (material.transition for material in setup.materials)
    return {
        line.name: position_in_scan(line, setup.beam.energy, energies)
        for line in lines
        if line and origins_of(line)
    }


def _with_fixed_lines(setup: Setup) -> Setup:
    """Return the setup with lines that stay where they are while the photon energy changes."""
    energies = fixed_line_energies(setup, [setup.beam.energy])
    new = {
        material: remade(material, transition=transition(line, energy=energies[line.name]))
        for material in setup.materials
        if (line := material.transition) and origins_of(line)
    }
    stack, elements = with_materials(setup.stack, setup.elements, new)
    return setup._replace(stack=stack, elements=elements)


def _number_at(setup: Setup, path: Path) -> float:
    """Return one number for a path. Of a pair of sizes, it is that in the plane of incidence."""
    if path.key.parts == 3 and path.component is None:
        raise InputError(f"Name one component of {path.name}, such as {spelt(path.parts)}.z.")
    if path.name in ("times", "displacements"):
        raise InputError(
            f"A motion's {path.name} are an array, which cannot be varied. Vary the parameters of "
            "its step or its sine instead."
        )
    return float(np.ravel(value_at(setup, path))[0])


class Tuning:
    """A setup as a function of some numeric parameters, for searches and error estimates.

    `start` holds the parameters' present values. Each of the first `levelled` parameters gives all
    of its tied paths the same value. The tied paths of the others keep their differences, so that a
    change shifts them together.
    """

    def __init__(self, setup: Setup, chosen: Sequence[Parameter], levelled: int = 0) -> None:
        """Note each parameter's present value, and the offset of each of its paths from that."""
        if any(path.parts == ("beam", "energy") for varied in chosen for path in varied.paths):
            setup = _with_fixed_lines(setup)
        self.setup, self.chosen = setup, chosen
        for varied in chosen[levelled:]:
            if any(np.ptp(value_at(setup, path)) for path in varied.paths):
                raise InputError(
                    f"{varied.name} has different values in different directions, and one "
                    "number would make them equal. Compare pairs of values with "
                    "Experiment.with_values."
                )
        self.start = np.array([_number_at(setup, varied.paths[0]) for varied in chosen], float)
        self._targets = [
            (number, path, 0.0 if number < levelled else _number_at(setup, path) - start)
            for number, (varied, start) in enumerate(zip(chosen, self.start, strict=True))
            for path in varied.paths
        ]

    def at(self, values: RealArray) -> Setup:
        """Return the setup with these values in SI, one for each parameter.

        A value beyond its key's range, such as a thickness minus its error, stops at the limit.
        """
        changes: list[Change] = []
        for number, path, offset in self._targets:
            assert path.key.allowed is not None
            low, high = path.key.allowed.low, path.key.allowed.high
            changes.append((path, min(max(float(values[number] + offset), low), high)))
        return changed(self.setup, changes)
