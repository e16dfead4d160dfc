"""The largest field anywhere in a layer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.light.beam import ApertureBeam, Beam, GaussianBeam
from grazer.optics import synthesis
from grazer.optics.enhancement import first_window, ridge
from grazer.optics.media import susceptibilities
from grazer.sample.stack import Stack


class Peaks(NamedTuple):
    """One entry for each layer asked for."""

    amplitudes: Array
    x: Array
    z: Array
    y: float
    window: tuple[float, float]
    solution: synthesis.Solution


def spans(stack: Stack, beam: Beam, layers: Sequence[int]) -> list[tuple[float, float, float]]:
    """The top, the thickness, and the thickness in radians. The substrate counts to 3 radians."""
    flat = stack._arrays
    chi = abs(susceptibilities(stack, beam.energy))[flat.kinds]
    fastest = beam._k * np.sqrt(chi + synthesis.steepest_sine(beam, 1e-2) ** 2)
    thickness = np.append(flat.thickness, 3 / fastest[-1])
    return [(float(flat.depths[i]), float(thickness[i]), thickness[i] * fastest[i]) for i in layers]


def _vertex(places: Array, values: Array) -> float:
    """Where the parabola through the best of evenly spaced values peaks."""
    best = int(values.argmax())
    middle = min(max(best, 1), values.size - 2)
    left, centre, right = values[middle - 1 : middle + 2]
    if (bend := left - 2 * centre + right) >= 0:
        return float(places[best])
    vertex = places[middle] + (places[1] - places[0]) * (left - right) / (2 * bend)
    return float(min(max(vertex, places[0]), places[-1]))


def _brightest_y(stack: Stack, beam: Beam, z: Array, tol: float) -> float:
    """From the focus. A profile of the user's need not peak on its axis."""
    if isinstance(beam, GaussianBeam | ApertureBeam):
        return 0.0
    x = beam.focus[0] + np.linspace(*first_window(stack, beam, z), 96)
    size, divergence = beam._scales[2:]
    y = np.linspace(-1.5, 1.5, 32 * min(30, math.ceil(size * divergence * beam._k / 2)) + 1) * size
    values = synthesis.envelope(stack, beam, x, beam.focus[1] + y, z[:: 1 + z.size // 32], tol)[0]
    return _vertex(y, abs(values).max(axis=(0, 2)))


def layer_peaks(stack: Stack, beam: Beam, layers: Sequence[int], tol: float) -> Peaks:
    grids = []
    for top, thickness, phase in spans(stack, beam, layers):
        # Just inside, since a p wave jumps at an interface.
        grids.append(top + thickness * np.linspace(1e-9, 1 - 1e-9, 5 + min(int(4 * phase), 4000)))
    z = np.concatenate(grids)
    y = _brightest_y(stack, beam, z, max(tol, 1e-4))
    rough = ridge(stack, beam, z, tol, y).amplitudes
    rows = np.split(rough, np.cumsum([grid.size for grid in grids])[:-1])
    z = np.array([_vertex(grid, row) for grid, row in zip(grids, rows, strict=True)])
    found = ridge(stack, beam, z, tol, y)
    window = beam.focus[0] + found.window[0], beam.focus[0] + found.window[1]
    return Peaks(found.amplitudes, found.places, z, beam.focus[1] + y, window, found.solution)
