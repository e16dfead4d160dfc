"""The largest field along x, and the window that holds it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Array
from grazer.errors import ConvergenceError
from grazer.kernels import chebyshev
from grazer.light.beam import Beam
from grazer.optics import synthesis
from grazer.optics.focused import checked
from grazer.optics.plane import reachable
from grazer.sample.stack import Stack

_PLACES = (1 + chebyshev.NODES[chebyshev.ORDER]) / 2
_MOST_GROWTH = 6


@dataclass(frozen=True)
class Enhancement:
    """ξ as `amplitude`, at (`x`, `z`) in `layer`, with the `error` of that amplitude."""

    amplitude: float
    x: float
    z: float
    layer: int
    error: float

    @property
    def intensity(self) -> float:
        """ξ²."""
        return self.amplitude**2

    def __repr__(self) -> str:
        return (
            f"<Enhancement amplitude ξ = {self.amplitude:.6g}, intensity ξ² = {self.intensity:.6g}, "
            f"in layer {self.layer} at x = {q.pretty(self.x, 'length')}>"
        )


class _EvenPanels:
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.nodes, self.error, self.length = np.empty(0), 0.0, 0.0

    def __call__(self, k: float, band: float, error: float) -> "_EvenPanels":
        count = math.ceil(
            k * (self.high - self.low) * band / chebyshev.reach(chebyshev.ORDER, error)
        )
        if count > 20_000:
            raise ConvergenceError(
                "The beam meets the sample too far from its focus to search for the peak. "
                "Move the focus closer to the surface, or use gz.field on a window of your own."
            )
        self.length, self.error = (self.high - self.low) / max(count, 1), error
        self.nodes = k * (
            self.low + self.length * (np.arange(max(count, 1))[:, None] + _PLACES).ravel()
        )
        return self


class Ridge(NamedTuple):
    """At each depth, the largest |envelope| along x, and its x."""

    amplitudes: Array
    places: Array
    solution: synthesis.Solution
    window: tuple[float, float]  # from the focus


def first_window(stack: Stack, beam: Beam, z: Array) -> tuple[float, float]:
    """Where, from the focus, the beam's rays meet the surface and reach these depths."""
    size, divergence = beam._scales[:2]
    bottom = float(stack._arrays.depths[-1])
    flipped = beam.side == "substrate"
    focus = bottom - beam.focus[2] if flipped else beam.focus[2]
    deepest = max(0.0, bottom - z.min() if flipped else z.max())
    centre = max(beam.angle, divergence / 2)
    angles = max(centre - 3 * divergence, centre / 3), centre, min(centre + 3 * divergence, 1.57)
    hits = [-focus / math.tan(angle) for angle in angles]
    half = 2.5 * size / math.sin(centre)
    return min(hits) - half, max(hits) + 1.2 * half + 2 * deepest / math.tan(centre)


def ridge(stack: Stack, beam: Beam, z: Array, tol: float, y: float = 0.0) -> Ridge:
    """The window grows until the light that leaves it cannot make a higher peak."""
    low, high = first_window(stack, beam, z)
    # Light guided in another layer may yet tunnel into these depths.
    edges, thickness = stack._arrays.depths, stack._arrays.thickness
    watched = np.concatenate([z, (edges[:-1] + thickness / 2)[:: 1 + thickness.size // 64]])
    if edges[-1] * beam._k * beam.angle > 100:
        watched = np.concatenate([watched, np.linspace(0, edges[-1], 17)])
    for growth in range(_MOST_GROWTH + 1):
        along = _EvenPanels(low, high)
        solution = synthesis.solve(stack, beam, (low, high), np.array([y]), watched, tol, along)
        values = solution.depths.expand(solution.values, 0)[:, 0]
        is_early, is_late, is_fed = chebyshev.edges_matter(values, z.size, 10 * tol)
        # A strong neighbour that fades without feeding these depths must not hold up the search.
        is_fed = is_fed and growth < 3
        if not (is_early or is_late or is_fed):
            amplitudes, places = np.array([chebyshev.peak(row) for row in values[: z.size]]).T
            return Ridge(
                amplitudes, beam.focus[0] + low + places * along.length, solution, (low, high)
            )
        length = high - low
        low, high = low - length * is_early, high + 1.5 * length * (is_late or is_fed)
    raise ConvergenceError(
        "The field is still near its largest value hundreds of footprints from the beam, so its "
        "peak is not found. Look at it with gz.field on a window of your own."
    )


def enhancement(
    stack: Stack, beam: Beam, layer: int | None = None, *, tol: float = 1e-6
) -> Enhancement:
    """ξ: the largest |envelope| along x, at y = y_f and the centre of a layer.

    `layer` counts from 0 at the top, and defaults to the resonant one.
    """
    stack, beam = checked(stack, beam)
    index = stack._layer_index(layer, beam.energy)
    z = stack._centre(index)
    found = ridge(stack, beam, np.array([z]), reachable(tol))
    return Enhancement(
        float(found.amplitudes[0]), float(found.places[0]), z, index, found.solution.error
    )
