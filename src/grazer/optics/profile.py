"""Rough interfaces as a graded profile, cut into homogeneous slices.

The share of material from below interface m is F_m(z) = min(F_{m−1}, Φ((z − z_m)/σ_m)), with Φ the
normal distribution. The minimum keeps every share positive where a rough interface reaches
through a thin layer. Each step of the mesh becomes two slices whose indices make it a
fourth-order Magnus step.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array, ComplexArray, IndexArray, RealArray
from grazer._base.constants import MAX_SLICES
from grazer._base.messages import warn
from grazer.errors import ConvergenceError
from grazer.kernels import profile as kernels
from grazer.kernels.profile import TAIL
from grazer.sample.layout import Layout

_WIDENING = 2.5  # the mesh's edges are quantiles of a normal distribution this many σ wide


class Interfaces(NamedTuple):
    """The interfaces that matter. kinds[m] is the material below interface m."""

    depths: RealArray
    roughness: RealArray
    kinds: IndexArray


def interfaces(layout: Layout) -> Interfaces:
    """Without smooth layers of no thickness, or (bar the last) interfaces inside one material."""
    if layout.is_plain:
        return Interfaces(layout.depths, layout.roughness, layout.kinds)
    numbers = np.flatnonzero(np.append((layout.thickness > 0) | (layout.roughness[:-1] > 0), True))
    kinds = layout.kinds[numbers]
    changes = np.append(True, kinds[1:] != kinds[:-1])
    numbers = numbers[np.append(changes[:-1], True)]
    return Interfaces(layout.depths[numbers], layout.roughness[numbers], layout.kinds[numbers])


def _are_apart(faces: Interfaces, reach: float) -> bool:
    """Whether each layer is thicker than `reach` times any difference in roughness."""
    contrast = faces.roughness.max() - faces.roughness.min()
    return bool(contrast == 0 or (faces.depths[1:] - faces.depths[:-1]).min() > reach * contrast)


def crossings(faces: Interfaces, reach: float = 6.5) -> list[float]:
    """The depths where the minimum switches from one interface to another, within `reach` σ."""
    found = []
    depths, widths = faces.depths, faces.roughness
    if _are_apart(faces, reach):
        return []
    for gap in range(1, depths.size):
        distance = depths[gap:] - depths[:-gap]
        if distance.min() > TAIL * widths.max():
            break
        contrast = widths[:-gap] - widths[gap:]
        near = (distance <= reach * abs(contrast)) & (contrast != 0)
        found += list(depths[:-gap][near] + widths[:-gap][near] * distance[near] / contrast[near])
    return found


@functools.lru_cache(maxsize=256)
def _quantiles(steps: int, error: float) -> RealArray:
    """The edges of so many steps across one interface, in units of its σ."""
    from scipy.special import ndtr, ndtri

    tail = ndtr(-min(TAIL, math.sqrt(2 * math.log(30 / error))) / _WIDENING)
    return np.asarray(_WIDENING * ndtri(tail + np.arange(steps + 1) * ((1 - 2 * tail) / steps)))


def mesh(faces: Interfaces, steps: RealArray, fastest: float, error: float) -> RealArray:
    """The edges of the Magnus steps. `steps` is |Δ(k²χ)| at each interface.

    `fastest` is the largest normal wavenumber, in 1/m; no step spans over half a radian of it.
    """
    rough = faces.roughness > 0
    # The floors keep a mesh on interfaces with little or no contrast; 1/m² only avoids 0.
    widths, steps = faces.roughness[rough], np.maximum(steps[rough], 1e-3 * steps.max() + 1.0)
    # 0.004 and the margins here are empirical; results are checked against a finer mesh.
    spacing = np.minimum(np.cbrt(error * widths / (0.004 * steps)), 0.5 / fastest)
    # 6.3 ≈ _WIDENING × √2π makes the central step about `spacing` long.
    counts = np.ceil(6.3 * widths / spacing).astype(int) + 6
    if 2 * counts.sum() > MAX_SLICES:
        raise ConvergenceError(
            f"The rough interfaces would need {2 * counts.sum():.2g} slices at this tolerance; "
            f"the limit is {MAX_SLICES:.0e}. Raise tol, or make the deep interfaces smooth."
        )
    zones = [
        z + width * _quantiles(count, error)
        for z, width, count in zip(faces.depths[rough], widths, counts.tolist(), strict=True)
    ]
    edges = np.concatenate([*zones, faces.depths[~rough], faces.depths[-1:], crossings(faces)])
    edges.sort()
    return edges[np.concatenate(([True], edges[1:] > edges[:-1]))]


def mix(faces: Interfaces, values: Array, points: RealArray) -> Array:
    """A property with `values` per material, and 0 in vacuum, at ascending `points`."""
    out, below = np.empty(points.size, complex), values[faces.kinds] + 0j
    kernels.mix(faces.depths, faces.roughness, below, np.ascontiguousarray(points), out)
    return out if np.iscomplexobj(values) else out.real


def slices(faces: Interfaces, values: Array, edges: RealArray) -> ComplexArray:
    """A property in each half of each step."""
    out = np.empty(2 * (edges.size - 1), complex)
    kernels.slices(faces.depths, faces.roughness, values[faces.kinds] + 0j, edges, out)
    return out


def warn_of_overlap(faces: Interfaces) -> None:
    """Where one interface is much rougher than the next, the minimum adds to the layer between."""
    if _are_apart(faces, 3):
        return
    contrasts, thickness = abs(np.diff(faces.roughness)), np.diff(faces.depths)
    for contrast, own in set(
        zip(contrasts[thickness < 3 * contrasts], thickness[thickness < 3 * contrasts], strict=True)
    ):
        # The mean of max(0, contrast × a normal deviate − own).
        t = own / contrast
        gain = contrast * (
            math.exp(-(t**2) / 2) / math.sqrt(math.tau) - t * math.erfc(t / math.sqrt(2)) / 2
        )
        if gain > 0.02 * own:
            warn(
                f"A layer of {own * 1e9:.3g} nm lies between interfaces whose roughness differs by "
                f"{contrast * 1e9:.3g} nm. They cannot cross, so it holds "
                f"{(own + gain) * 1e9:.3g} nm "
                "of material. Equal roughness on both sides keeps the amount."
            )
