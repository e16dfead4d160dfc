"""The changes that the page makes to an experiment. Each gives a new one."""

import json
import re
import tomllib
from collections.abc import Callable, Sequence
from typing import Any

from grazer._base.display import pretty
from grazer._base.inputs import keys_of
from grazer._base.progress import Report
from grazer.beam_path.path import foils_of, has_drive, nearest_line
from grazer.design.optimize import optimize
from grazer.errors import InputError
from grazer.evaluation import lookup
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.results import RESULTS
from grazer.experiment.contents import build
from grazer.experiment.editing import FORMS_OF_STACK, with_design
from grazer.experiment.experiment import Experiment, contents_of, evaluation_of, holding
from grazer.experiment.reading import Origin
from grazer.experiment.schema import Data
from grazer.experiment.settings import settings_of
from grazer.experiment.writing import site_tables
from grazer.parameters.values import MODE, flattened
from grazer.sample.material import Material
from grazer.sample.resonances import is_resonant, transition_in
from grazer.sample.site import Site
from grazer.sample.stack import layout_of, same_formula
from grazer.sample.stack_table import stack_line
from grazer.sample.transition import Transition, is_nuclear, transition
from grazer.units import mrad, nm

_MOST_VARIED = 8  # thicknesses in the default search; more would keep the user waiting
_LIKE_LIFETIME = 10  # within this factor, another isotope keeps the keys below
_SET_BY_LIFETIME = ("window", "resolution", "detuning")


def keys_in(experiment: Experiment) -> Data:
    """Return the experiment's keys as its file has them."""
    return contents_of(experiment).source.data


def _from_keys(experiment: Experiment, keys: Data) -> Experiment:
    contents = contents_of(experiment)
    return holding(build(contents.source._replace(data=keys, origin=Origin())))


def editable(experiment: Experiment) -> Experiment:
    """Return the experiment with any ORSO model written out as layers and materials.

    Any change to the sample does that, so this sets one key to the value that it has.
    """
    if None not in contents_of(experiment).setup.elements:
        raise InputError(
            "The explorer shows the field in a stack, but this file has only foils. "
            "Use 'grazer run' for their spectra and counts."
        )
    if "orso" not in keys_in(experiment):
        return experiment
    return experiment.with_values({"substrate_roughness": experiment.stack.substrate_roughness})


def line_of(experiment: Experiment) -> Transition | None:
    stack = experiment.stack
    return transition_in(stack, experiment.beam.energy) if is_resonant(stack) else None


def nuclear_materials(experiment: Experiment) -> list[Material]:
    """Return the materials with the nuclear line that the beam drives."""
    if (line := line_of(experiment)) is None or line.alpha is None:
        return []
    return [
        material
        for material in layout_of(experiment.stack).materials
        if material.transition == line
    ]


def can_change_isotope(experiment: Experiment) -> bool:
    """Return whether the stack has a nuclear line, and no foil would be left with the old one."""
    foils, line = foils_of(contents_of(experiment).setup.elements), line_of(experiment)
    is_in_foil = any(foil.material.transition == line for foil in foils)
    return bool(nuclear_materials(experiment)) and not is_in_foil


def has_use_for_window(experiment: Experiment) -> bool:
    """Return whether a nuclear line's delayed light is counted: of a pulse, or behind a drive."""
    stack, beam, pulse, elements = contents_of(experiment).setup
    line = nearest_line(stack, elements, beam.energy)
    return line is not None and is_nuclear(line) and (pulse is not None or has_drive(elements))


def _inline(value: Any) -> str:
    """Return the value as TOML on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignment(*item) for item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _assignment(name: str, value: Any) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", name)
    return f"{name if is_bare else _inline(name)} = {_inline(value)}"


def stack_text(experiment: Experiment) -> str:
    """Return the stack as a line: the file's own, if that describes the whole stack."""
    keys = keys_in(experiment)
    if "stack" in keys and "substrate_roughness" not in keys:
        return str(keys["stack"])
    return stack_line(experiment.stack)


def materials_text(experiment: Experiment) -> str:
    """Return the file's [materials] as TOML, one material to a line."""
    tables = keys_in(experiment).get("materials", {})
    return "\n".join(_assignment(*item) for item in tables.items())


def with_sample(experiment: Experiment, stack: str, materials: str) -> Experiment:
    """Return the experiment with the stack and the materials of the two text boxes.

    Both change at once, since a new material may need its density before it can be a layer.
    """
    try:
        keys = keys_in(experiment) | {"materials": tomllib.loads(materials)}
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"Cannot read the materials: {error}. Write one to a line, as in "
            'C = { density = "2.2 g/cm^3" }.'
        ) from None
    if stack != stack_text(experiment):  # the text has fewer digits than the file may have
        keys = {key: value for key, value in keys.items() if key not in FORMS_OF_STACK}
        keys["stack"] = stack
    return _from_keys(experiment, keys)


def window_text(experiment: Experiment) -> str:
    return " to ".join(map(str, keys_in(experiment).get("decay", {}).get("window", [])))


def _with_decay(experiment: Experiment, table: Data) -> Experiment:
    return _from_keys(experiment, keys_in(experiment) | {"decay": table})


def with_window(experiment: Experiment, text: str) -> Experiment:
    """Return the experiment with a time window such as "10 ns to 180 ns", or none if empty."""
    ends = re.split(r"\s+to\s+|\s*,\s*", text.strip()) if text.strip() else []
    if ends and (len(ends) != 2 or not all(end[-1:].isalpha() for end in ends)):
        raise InputError('The window takes two times with their units, such as "10 ns to 180 ns".')
    table = keys_in(experiment).get("decay", {})
    table = {key: value for key, value in table.items() if key != "window"}
    new = _with_decay(experiment, table | ({"window": ends} if ends else {}))
    _ = evaluation_of(new).detector  # which checks it
    return new


def _table_name(material: Material, tables: Data) -> str:
    if material.name in tables:
        return material.name
    return next((name for name in tables if same_formula(name, material.name)), material.name)


def with_sites(experiment: Experiment, change: Callable[[Material, int], Data]) -> Experiment:
    """Return the experiment with changed hyperfine sites in all nuclear materials.

    `change` takes a material and the index of a site, and returns that site's new keys.
    """
    tables = dict(keys_in(experiment).get("materials", {}))
    for material in nuclear_materials(experiment):
        name, sites = _table_name(material, tables), site_tables(material) or [{}]
        for number, site in enumerate(sites):
            for key, value in change(material, number).items():
                if restate := keys_of(Site)[key].restate:
                    restate(site)
                site[key] = value
        tables[name] = tables.get(name, {}) | {"sites": sites}
    return _from_keys(experiment, keys_in(experiment) | {"materials": tables})


def with_direction(experiment: Experiment, direction: str | Sequence[float]) -> Experiment:
    """Return the experiment with every hyperfine field turned to this direction."""

    def turned(material: Material, number: int) -> Data:
        return {"direction": direction} if material.sites and material.sites[number].field else {}

    return with_sites(experiment, turned)


def with_isotope(experiment: Experiment, name: str) -> tuple[Experiment, str]:
    """Put the pure isotope in every resonant layer, and move the beam to its line.

    Return the new experiment, and a notice to the user of what does not carry over.
    """
    old, line, keys = nuclear_materials(experiment), line_of(experiment), keys_in(experiment)
    assert line is not None
    stack, angle, title = experiment.stack, keys["beam"]["angle"], experiment.title
    angle = angle if MODE.fullmatch(angle) else "mode 1"
    values: Data = {
        f"layers[{index}].material": name
        for index, layer in enumerate(stack.layers)
        if layer.material in old
    }
    if stack.substrate in old:
        values["substrate"] = name
    if title:
        title = title.replace(line.name, name) if line.name in title else f"{title}, with {name}"
    values |= {"beam.energy": transition(name).energy, "beam.angle": angle, "title": title}
    new = experiment.with_values(values)
    tables = keys.get("materials", {})
    unused = {_table_name(material, tables) for material in old}
    kept = {key: value for key, value in tables.items() if key not in unused}
    new = _from_keys(new, keys_in(new) | {"materials": kept})
    replaced = ", ".join(material.name for material in old)
    notice = (
        f"Pure {name} replaces {replaced}. The old Lamb-Mössbauer factor, enrichment, density and "
        f"hyperfine fields are not kept. The photon energy is now that of {name}, and the angle is "
        f'"{angle}". The pulse is unchanged.'
    )
    table = keys.get("decay", {})
    is_alike = 1 / _LIKE_LIFETIME < transition(name).lifetime / line.lifetime < _LIKE_LIFETIME
    if not is_alike and (of_old_line := [key for key in _SET_BY_LIFETIME if key in table]):
        new = _with_decay(
            new, {key: value for key, value in table.items() if key not in of_old_line}
        )
        notice += (
            f" The lifetime is now {pretty(transition(name).lifetime, 'time', 3)}, so these keys "
            f"of [decay] are dropped: {', '.join(of_old_line)}."
        )
    return new, notice


def _default_bounds(experiment: Experiment) -> dict[str, tuple[str, str]]:
    """Return the ranges that Optimise searches if the file has no [optimize] table.

    It varies the angle, and the thickness of each layer that is neither resonant nor the one chosen
    in [output].
    """
    layers, chosen = experiment.stack.layers, contents_of(experiment).document.output.layer
    bounds = {
        f"layers[{index}].thickness": ("0 nm", f"{max(3 * layer.thickness / nm, 10):.3g} nm")
        for index, layer in enumerate(layers)
        if not layer.material.transition and chosen not in (index, index - len(layers))
    }
    steepest = max(10, 1.5 * experiment.beam.angle / mrad)
    return bounds | {"beam.angle": ("0.1 mrad", f"{steepest:.3g} mrad")}


def optimisation(experiment: Experiment) -> tuple[bool, str]:
    """Return whether Optimise can run, and a sentence on what it would do or why it cannot."""
    document, more = contents_of(experiment).document, []
    if (table := document.optimize) is not None:
        objective, bounds = table.objective.strip().lower(), flattened(table.vary)
        more += [f"{place} among {', '.join(names)}" for place, names in table.materials.items()]
        more += [f"with {name} at {target}" for name, target in table.targets.items()]
        more += [f"with {name} within its limits" for name in table.limits]
        if table.max_dose is not None:
            more.append(f"with a dose under {table.max_dose} per atom")
        if table.errors:
            more.append("allowing for the errors in [optimize]")
    else:
        objective, bounds = "enhancement_intensity", _default_bounds(experiment)
        if line_of(experiment) is None and document.output.layer is None:
            return False, "Optimise needs a resonant layer, or [output] layer in the file."
        if len(bounds) > _MOST_VARIED + 1:
            return False, "For so many layers, Optimise needs an [optimize] table in the file."
    run = Evaluation(contents_of(experiment).setup, settings_of(document))
    aim = lookup.meaning_of(run, objective) if objective in RESULTS else objective
    verb = "minimises" if table is not None and table.minimize else "maximises"
    ranges = [
        f"{name} from {' to '.join(map(str, ends))}"
        if isinstance(ends, list | tuple)
        else f"{name} {ends}"
        for name, ends in bounds.items()
    ]
    return True, f"Optimise {verb} the {aim} by varying: {'; '.join(ranges + more)}."


def optimised(experiment: Experiment, report: Report) -> Experiment:
    """Run the search that `optimisation` describes, and return the best experiment."""
    if contents_of(experiment).document.optimize is not None:
        design = experiment.optimize(progress=report)
    else:
        layer, bounds = evaluation_of(experiment).peak.layer, _default_bounds(experiment)
        design = optimize(
            experiment.path, experiment.beam, vary=bounds, layer=layer, progress=report
        )
    return holding(with_design(contents_of(experiment), design, keeps_tasks=True))
