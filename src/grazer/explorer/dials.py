"""The sliders. Those of the beam, the pulse and the path change the keys that the file has."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from grazer._base import quantity as q
from grazer.beam_path.foil import Foil, is_scan
from grazer.experiment.editing import parameter_of
from grazer.experiment.experiment import Experiment, contents_of
from grazer.experiment.schema import Data
from grazer.explorer import edits
from grazer.parameters.setup import value_at
from grazer.parameters.values import MODE, flattened
from grazer.sample.directions import Vector, angles_of, unit_vector
from grazer.sample.material import Material
from grazer.sample.site import Site
from grazer.units import eV, mm, mrad, nm, ns, um


class Scale(NamedTuple):
    """A slider's position is its value in `unit`, or the log10 of that."""

    unit: str
    size: float  # of the unit, in SI
    ends: tuple[float, float]
    step: float
    is_log: bool = False
    shown_in: tuple[tuple[str, float], ...] = ()  # multiples of the unit, in rising order

    def position(self, value: float) -> float:
        return math.log10(value / self.size) if self.is_log else value / self.size

    def number(self, position: float) -> float:
        """Return the value at this position, in `unit`, with the digits that the slider shows."""
        return float(f"{10**position:.4g}" if self.is_log else f"{position:.6g}")


class Reading(NamedTuple):
    label: str
    value: float  # in SI


class Dial(NamedTuple):
    """A slider: its scale, how to read it from an experiment, and how to apply it to one."""

    scale: Scale
    read: Callable[[Experiment], Reading | None]  # None where it does not apply
    turn: Callable[[Experiment, float], Experiment]  # to a number in the scale's unit


def _log_scale(unit: str, size: float, ends: tuple[float, float], multiples: str = "") -> Scale:
    """Return a logarithmic scale between the powers of ten `ends`.

    `multiples` are the units to display. They are a factor of 1000 apart and include `unit`.
    """
    names = multiples.split()
    shown = tuple((name, 1e3 ** (names.index(name) - names.index(unit))) for name in names)
    return Scale(unit, size, ends, 0.02, True, shown)


_SIZE = _log_scale("nm", nm, (1, 6.5), "nm µm mm")
_DIVERGENCE = _log_scale("mrad", mrad, (-3, 1), "nrad µrad mrad")
_DEGREES = Scale("°", math.pi / 180, (-180, 180), 1)
_OF_BEAM = {
    "waist": ("beam waist", _SIZE),
    "waist_y": ("beam waist along y", _SIZE),
    "fwhm": ("beam size (FWHM)", _SIZE),
    "divergence": ("divergence", _DIVERGENCE),
    "divergence_y": ("divergence along y", _DIVERGENCE),
    "divergence_fwhm": ("divergence (FWHM)", _DIVERGENCE),
    "numerical_aperture": ("numerical aperture", _DIVERGENCE),
}
_OF_PULSE = {
    "energy": ("pulse energy", _log_scale("J", 1, (-12, -1), "aJ fJ pJ nJ µJ mJ J")),
    "photons": ("photons per pulse", _log_scale("", 1, (0, 14))),
    "flux": ("photon flux", _log_scale("photons/s", 1, (5, 16))),
    "bandwidth": ("bandwidth (FWHM)", _log_scale("eV", eV, (-4, 1.5), "neV µeV meV eV")),
    "relative_bandwidth": ("relative bandwidth", _log_scale("", 1, (-8, -2))),
    "duration": ("pulse duration", _log_scale("fs", 1e-15, (0, 5), "as fs ps ns")),
}
_PICOMETRES = Scale("pm", 1e-12, (0, 200), 0.5)  # over two wavelengths of ⁵⁷Fe
_NANOSECONDS = Scale("ns", ns, (0, 200), 0.5)
_OF_ELEMENT = {
    "thickness": ("thickness", _log_scale("µm", um, (-2, 3), "nm µm mm")),
    "thickness_spread": ("thickness spread", Scale("%", 0.01, (0, 30), 0.5)),
    "velocity": ("velocity", Scale("mm/s", mm, (-15, 15), 0.01)),
    "motion.step": ("step height", _PICOMETRES._replace(ends=(-200, 200))),
    "motion.phase_step": ("phase shift of the step", _DEGREES._replace(ends=(-360, 360))),
    "motion.delay": ("delay of the step", _NANOSECONDS),
    "motion.rise_time": ("rise time", _NANOSECONDS),
    "motion.amplitude": ("vibration amplitude", _PICOMETRES),
    "motion.modulation": ("modulation index", Scale("", 1, (0, 10), 0.02)),
    "motion.frequency": ("vibration frequency", _log_scale("MHz", 1e6, (-1, 2.5), "kHz MHz GHz")),
    "motion.phase": ("vibration phase", _DEGREES),
    "extinction": ("extinction ratio", _log_scale("", 1, (-12, 0))),
    "transmission": ("transmission", Scale("%", 0.01, (0, 100), 1)),
}


def _given(experiment: Experiment, name: str) -> list[q.Scalar]:
    """Return what the file has for a key: nothing, one value or a pair."""
    table, key = name.split(".")
    value = edits.keys_in(experiment).get(table, {}).get(key, [])
    return list(value) if isinstance(value, list | tuple) else [value]


def _key_dial(name: str, label: str, scale: Scale, part: int = 0) -> Dial:
    """Return the slider of a key of the file. For a pair, `part` 1 is the sideways value."""

    def read(experiment: Experiment) -> Reading | None:
        if part >= len(given := _given(experiment, name)):
            return None
        value = q.scalar(given[part], name, parameter_of(contents_of(experiment), name).allowed)
        is_pair = len(given) == 2 or bool(_given(experiment, f"{name}_y"))
        where = (" in the plane of incidence", " along y")[part] if is_pair else ""
        return Reading(label + where, value) if value > 0 else None

    def turn(experiment: Experiment, number: float) -> Experiment:
        given = _given(experiment, name)
        given[part] = f"{number:g} {scale.unit}" if scale.unit else number
        return experiment.with_values({name: given if len(given) == 2 else given[0]})

    return Dial(scale, read, turn)


def _angle(experiment: Experiment) -> Reading:
    given = str(_given(experiment, "beam.angle")[0])
    named = f" ({given})" if MODE.fullmatch(given) else ""
    return Reading(f"grazing angle{named}", experiment.beam.angle)


def _set(name: str, unit: str, experiment: Experiment, number: float) -> Experiment:
    return experiment.with_values({name: f"{number:g} {unit}"})


def _largest(label: str, values: list[float]) -> Reading:
    """Return the reading of a slider that moves several values in proportion: the largest."""
    if len(set(values)) > 1:
        label += " (largest)"
    return Reading(label, max(values, key=abs))


def in_proportion(value: float, values: list[float], largest: float) -> float:
    """Scale `value` by the factor that takes the largest of `values` to `largest`."""
    return largest * value / max(values, key=abs) if any(values) else largest


def _roughnesses(experiment: Experiment) -> list[float]:
    stack = experiment.stack
    return [*(layer.roughness for layer in stack.layers), stack.substrate_roughness]


def _with_roughness(experiment: Experiment, largest: float) -> Experiment:
    """Return the experiment with all roughnesses scaled to a maximum of `largest`, in nm."""
    old = _roughnesses(experiment)
    names = [
        *(f"layers[{index}].roughness" for index in range(len(old) - 1)),
        "substrate_roughness",
    ]
    new = {rms: f"{in_proportion(rms, old, largest):.4g} nm" for rms in set(old)}
    return experiment.with_values({name: new[rms] for name, rms in zip(names, old, strict=True)})


def _sites(experiment: Experiment) -> list[Site]:
    return [
        site
        for material in edits.nuclear_materials(experiment)
        for site in material.sites or [Site()]
    ]


def _field(experiment: Experiment) -> Reading | None:
    fields = [site.field for site in _sites(experiment)]
    return _largest("hyperfine field", fields) if fields else None


def _with_field(experiment: Experiment, largest: float) -> Experiment:
    """Return the experiment with all hyperfine fields scaled to a maximum of `largest`, in T."""
    fields = [site.field for site in _sites(experiment)]

    def scaled(material: Material, number: int) -> Data:
        own = material.sites[number].field if material.sites else 0.0
        return {"field": f"{in_proportion(own, fields, largest):.5g} T"}

    return edits.with_sites(experiment, scaled)


def field_directions(experiment: Experiment) -> set[Vector | str]:
    """Return the directions of the hyperfine field at the sites that have one."""
    return {site.direction for site in _sites(experiment) if site.field}


def _azimuth_and_tilt(experiment: Experiment) -> list[float] | None:
    """Return the hyperfine field's azimuth from the beam and tilt into the sample, in rad.

    The result is None unless all sites share one direction.
    """
    directions = field_directions(experiment)
    if len(directions) != 1 or isinstance(direction := directions.pop(), str):
        return None
    return list(angles_of(direction))


def _direction_dial(label: str, scale: Scale, part: int) -> Dial:
    """Return the slider of the hyperfine field's azimuth (`part` 0) or tilt (`part` 1)."""

    def read(experiment: Experiment) -> Reading | None:
        angles = _azimuth_and_tilt(experiment)
        if angles is None or (part == 0 and math.cos(angles[1]) < 1e-9):  # z has no azimuth
            return None
        return Reading(label, angles[part])

    def turn(experiment: Experiment, degrees: float) -> Experiment:
        angles = _azimuth_and_tilt(experiment) or [0.0, 0.0]
        angles[part] = math.radians(degrees)
        vector = unit_vector(*angles)
        # Adding 0.0 turns -0.0 into 0.0, for the file that is downloaded.
        return edits.with_direction(experiment, [round(component, 8) + 0.0 for component in vector])

    return Dial(scale, read, turn)


def _element_dial(name: str, label: str, scale: Scale) -> Dial:
    """Return the slider of a key in the beam path, such as path[1].thickness."""

    def read(experiment: Experiment) -> Reading | None:
        contents = contents_of(experiment)
        value = value_at(contents.setup, parameter_of(contents, name).paths[0])
        return None if scale.is_log and not value else Reading(label, value)

    def turn(experiment: Experiment, number: float) -> Experiment:
        return experiment.with_values({name: f"{number:g} {scale.unit}" if scale.unit else number})

    return Dial(scale, read, turn)


def of_path(experiment: Experiment) -> dict[str, Dial]:
    """Return a slider for each number in the file's [[path]] tables."""
    found = {}
    for index, table in enumerate(edits.keys_in(experiment).get("path", [])):
        element, given = experiment.path[index], flattened(table)
        owner = f"{element.material.name} foil" if isinstance(element, Foil) else "polariser"
        for key, (label, scale) in _OF_ELEMENT.items():
            if key in given and not is_scan(given[key]):
                name = f"path[{index}].{key}"
                found[name] = _element_dial(name, f"{label} of the {owner} (path[{index}])", scale)
    return found


OF_LIGHT = {
    "beam.angle": Dial(
        Scale("mrad", mrad, (0.1, 10), 0.005), _angle, functools.partial(_set, "beam.angle", "mrad")
    ),
    **{
        f"beam.{key}{suffix}": _key_dial(f"beam.{key}", label, scale, part)
        for key, (label, scale) in _OF_BEAM.items()
        for part, suffix in enumerate([""] if key.endswith("_y") else ["", ".sideways"])
    },
    "beam.focus.z": Dial(
        Scale("nm", nm, (-100, 100), 0.5),
        lambda experiment: Reading("depth of the focus", experiment.beam.focus[2]),
        functools.partial(_set, "beam.focus.z", "nm"),
    ),
    **{f"pulse.{key}": _key_dial(f"pulse.{key}", *slider) for key, slider in _OF_PULSE.items()},
}
OF_SAMPLE = {
    "roughness": Dial(
        Scale("nm", nm, (0, 1.5), 0.01),
        lambda experiment: _largest("rms roughness of the interfaces", _roughnesses(experiment)),
        _with_roughness,
    ),
    "field": Dial(Scale("T", 1, (0, 60), 0.1), _field, _with_field),
    "field.azimuth": _direction_dial("angle of the field from the beam, in the film", _DEGREES, 0),
    "field.tilt": _direction_dial(
        "tilt of the field into the sample", _DEGREES._replace(ends=(-90, 90)), 1
    ),
}
DIALS = OF_LIGHT | OF_SAMPLE
