"""The one description of what is resonant: which media have nuclei, how many, and their lines."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.errors import InputError
from grazer.sample.detuning import in_widths
from grazer.sample.hyperfine import Lines, lines_of
from grazer.sample.material import Material, resonance_hint, thermal_shift
from grazer.sample.site import Site
from grazer.sample.stack import Stack, layout_of
from grazer.sample.transition import Transition

# A shift or a broadening: one value for all resonant media, or a value by layer index.
ByLayer = q.Scalar | Mapping[int, q.Scalar]


class Resonances(NamedTuple):
    """One transition in a stack. Each array has an entry for each layer, and for the substrate."""

    transition: Transition
    density: RealArray  # resonant nuclei per m³
    lamb_moessbauer: RealArray  # 1 where there are no nuclei
    patterns: tuple[Lines, ...]  # the distinct hyperfine patterns
    pattern: IndexArray  # an index into `patterns`, and −1 where there are no nuclei

    @property
    def media(self) -> list[int]:
        """The indices of the resonant layers, and of the substrate if it is resonant."""
        return list(np.flatnonzero(self.pattern >= 0).tolist())

    @property
    def layers(self) -> list[int]:
        """The indices of the resonant layers."""
        return list(np.flatnonzero(self.pattern[:-1] >= 0).tolist())

    @property
    def absorption(self) -> RealArray:
        """ρ σ0 f in 1/m: the resonant attenuation coefficient at the centre of an unsplit line."""
        return self.density * self.lamb_moessbauer * self.transition.cross_section

    @property
    def is_split(self) -> bool:
        """Whether any medium has more than one line."""
        return any(lines.positions.size > 1 for lines in self.patterns)

    @property
    def poles(self) -> ComplexArray:
        """The complex detunings of all but the weakest lines, in natural widths."""
        return np.concatenate([lines.strong_poles for lines in self.patterns])

    def refuse_splitting(self, what: str) -> None:
        """Raise an error if a line is split. `what` names the calculation that forbids it."""
        if self.is_split:
            raise InputError(
                f"{what} needs a single line, but the sites of this {self.transition.name} give it "
                "several. Use decay.spectrum and decay.time_spectrum, or leave the sites out."
            )

    def resonant_layer(self, layer: int) -> int:
        """Return `layer` as an index from 0, after checking that it has this transition."""
        index = checked_layer(layer, self.pattern.size - 1)
        if self.pattern[index] < 0:
            raise InputError(
                f"Layer {index} has no {self.transition.name}. Choose one of {self.layers[:8]}."
            )
        return index


def checked_layer(layer: int, count: int) -> int:
    """Return the index from 0 of one of `count` layers. A negative `layer` counts from the end."""
    return q.integer(layer, "layer (counted from 0)", -count, count - 1) % count


def is_resonant(stack: Stack) -> bool:
    return any(material.transition for material in layout_of(stack).materials)


def transition_in(stack: Stack, energy: float | None = None) -> Transition:
    """Return the stack's transition, or of several the one nearest to the photon energy, in J.

    With no energy, the layers must have only one, and the substrate counts only if they have none.
    """
    lines = {line for layer in stack.layers if (line := layer.material.transition)}
    if (line := stack.substrate.transition) and (energy is not None or not lines):
        lines.add(line)
    found = sorted(lines, key=lambda line: line.energy)
    if not found:
        raise InputError(
            "No layer of the stack is resonant. Name the isotope, as in '57Fe 2 nm', or give a "
            f"layer's material a transition. {resonance_hint(layout_of(stack).materials)}".strip()
        )
    if energy is None and len(found) > 1:
        names = " and ".join(line.name for line in found)
        raise InputError(
            f"The stack has the transitions {names}. Choose one by its photon energy: energy = ..."
        )
    return min(found, key=lambda line: abs(line.energy - (energy or 0)))


def transition_at(stack: Stack, energy: q.Scalar | None) -> Transition:
    """Return the transition that a user picks by its photon energy.

    Unlike `transition_in`, this raises an error if the energy is not close to the line's.
    """
    if energy is None:
        return transition_in(stack)
    energy = q.scalar(energy, "The photon energy", q.PHOTON_ENERGY)
    line = transition_in(stack, energy)
    # Tables of level energies differ by some parts in a thousand.
    if abs(energy - line.energy) > 5e-3 * line.energy + 100 * line.width:
        raise InputError(
            f"The photon energy, {q.pretty(energy, 'energy', 7)}, is not that of {line.name}, "
            f"{q.pretty(line.energy, 'energy', 7)}. Use the transition's energy."
        )
    return line


def lines_in(material: Material, line: Transition, is_foil: bool = False) -> Lines:
    """Return the lines of the material's sites, with the shift that its temperature gives them."""
    lines = lines_of(material.sites, line, is_foil)
    if shift := thermal_shift(material):
        return Lines(lines.positions + shift, lines.widths, lines.weights)
    return lines


def resonances_of(
    stack: Stack, line: Transition, isomer_shift: ByLayer = 0.0, broadening: ByLayer = 0.0
) -> Resonances:
    """Return the density, f and hyperfine lines of the nuclei of `line` in each medium.

    `isomer_shift` and `broadening` add to those of the materials' sites.
    """
    layout = layout_of(stack)
    pattern_of_sites: dict[tuple[tuple[Site, ...], float], int] = {}
    patterns: tuple[Lines, ...] = ()
    by_material = []  # the density, f and the pattern's index
    for material in layout.materials:
        if material.transition == line:
            key = material.sites, thermal_shift(material)
            index = pattern_of_sites.setdefault(key, len(patterns))
            if index == len(patterns):
                patterns += (lines_in(material, line),)
            by_material.append((material.resonant_density, material.lamb_moessbauer, index))
        else:
            by_material.append((0.0, 1.0, -1))
    density, factor, pattern = np.array(by_material, float)[layout.kinds].T
    found = Resonances(line, density, factor, patterns, pattern.astype(np.int64))
    shifts = _per_medium(isomer_shift, "isomer_shift", found)
    added = _per_medium(broadening, "broadening", found)
    if added.min() < 0:
        raise InputError("broadening is an added width, and cannot be negative.")
    if not (shifts.any() or added.any()):
        return found
    # Each distinct combination of a pattern, a shift and a broadening becomes a new pattern.
    media = found.media
    rows, which = np.unique(
        np.array([pattern, shifts, added]).T[media], axis=0, return_inverse=True
    )
    found.pattern[media] = which.ravel()
    moved = []
    for number, shift, added_width in rows:
        lines = patterns[int(number)]
        moved.append(Lines(lines.positions + shift, lines.widths + added_width, lines.weights))
    return found._replace(patterns=tuple(moved))


def resonances_near(stack: Stack, energy: float | None) -> Resonances:
    """Return the resonances of the transition that is nearest to this photon energy, in J."""
    return resonances_of(stack, transition_in(stack, energy))


def as_stored(value: ByLayer) -> float | str:
    """Return a shift or a broadening as a number or as text, which a result's attrs can hold."""
    return float(value) if isinstance(value, int | float) else str(value)


def _per_medium(given: ByLayer, name: str, resonances: Resonances) -> RealArray:
    """Return a shift or a broadening for each medium, in natural widths."""
    values, line = np.zeros(resonances.pattern.size), resonances.transition
    if not isinstance(given, Mapping):
        return values + in_widths(given, name, line)
    for layer, value in given.items():
        values[resonances.resonant_layer(layer)] = in_widths(value, name, line)
    return values


def layers_with(stack: Stack, line: Transition) -> list[int]:
    """Return the indices of the layers that have this transition."""
    return [i for i, layer in enumerate(stack.layers) if layer.material.transition == line]


def chosen_layer(stack: Stack, layer: int | None, energy: float) -> int:
    """Return the checked index of `layer`, or by default that of the only resonant layer."""
    if layer is not None:
        return checked_layer(layer, len(stack.layers))
    try:
        line = transition_in(stack, energy)
    except InputError as error:
        raise InputError(f"{error} Or choose a layer by its index.") from None
    indices = layers_with(stack, line)
    if not indices:
        raise InputError(f"Only the substrate has {line.name}. Choose a layer by its index.")
    if len(indices) > 1:
        raise InputError(
            f"{len(indices)} layers are resonant, from {indices[0]} to {indices[-1]}. "
            "Choose one with layer=."
        )
    return indices[0]
