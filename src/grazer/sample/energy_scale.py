"""Where a line lies on the scale of the user's photon energies.

Absolute energies are known far less well than detunings can be set, so there are three rules:

- A line whose energy the user has set lies exactly there.
- Otherwise, a photon energy that is a published value of the line's energy is on the line.
- Any other is detuned from the table's value, or from that of release 0.2.0 if that is nearer.

A range of photon energies has one origin for all its points, or each published value in it would
show as a line of its own.
"""

from collections.abc import Sequence

import numpy as np

from grazer._base.line_energies import LINE_ENERGIES, is_same_energy, synonyms_of
from grazer.sample.transition import Transition, corrections_of, transition
from grazer.units import eV


def origins_of(line: Transition) -> list[float]:
    """Return the energies in J that detunings count from, or none if the line has one value."""
    if line.name not in LINE_ENERGIES or line.energy != (listed := transition(line.name)).energy:
        return []
    is_built_in = line == listed  # the usual case, which is quick to tell
    if not is_built_in and "energy" in (corrections_of(line) or {}):  # set to the table's value
        return []
    return [line.energy, *(value * eV for value in LINE_ENERGIES[line.name].origins[1:])]


def nearest_origin(line: Transition, photon_energy: float) -> float:
    """Return the energy in J from which a detuning to this photon energy counts."""
    origins = origins_of(line) or [line.energy]
    return min(origins, key=lambda origin: abs(origin - photon_energy))


def line_position(line: Transition, photon_energy: float) -> float:
    """Return the line's energy in J, on the scale that this photon energy is given in."""
    if origins_of(line) and any(
        is_same_energy(line.energy, value) for value in synonyms_of(photon_energy)
    ):
        return photon_energy
    return nearest_origin(line, photon_energy)


def offset_from(line: Transition, photon_energy: float) -> float:
    """Return E − E₀ in J, which is exactly 0 for a photon energy that means the line."""
    position = line_position(line, photon_energy)
    return 0.0 if is_same_energy(photon_energy, position) else photon_energy - position


def position_in_scan(line: Transition, start: float, energies: Sequence[float]) -> float:
    """Return the line's energy in J for all of a scan over these photon energies.

    `start` is the beam's own photon energy. The line stays where that puts it, unless the scan
    misses it and lies nearer to another origin.
    """
    position = line_position(line, start)
    is_chosen = not is_same_energy(position, nearest_origin(line, start))
    if is_chosen or min(energies) <= position <= max(energies):
        return position
    return nearest_origin(line, float(np.median(energies)))
