"""Rough interfaces as a graded profile, cut into homogeneous slices.

The share of material from below interface m is F_m(z) = min(F_{m−1}, Φ((z − z_m)/σ_m)), with Φ the
normal distribution. The minimum keeps every share positive where a rough interface reaches
through a thin layer. Each step of the mesh becomes two slices whose indices make it a
fourth-order Magnus step. See method.md, Eqs. (4.13) and (4.14). Lengths are in metres.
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
_MOST_GAIN = 0.02  # the share of material that overlapping interfaces may add without a warning


class Interfaces(NamedTuple):
    """The interfaces that matter. kinds[m] is the material below interface m."""

    depths: RealArray
    roughness: RealArray
    kinds: IndexArray


def interfaces(layout: Layout) -> Interfaces:
    """Return the interfaces that the light sees.

    Smooth layers of no thickness are left out, and so are interfaces inside one material, except
    the substrate's.
    """
    if layout.is_plain:
        return Interfaces(layout.depths, layout.roughness, layout.kinds)
    is_seen = np.ones(layout.kinds.size, bool)
    is_seen[:-1] = layout.thickness + layout.roughness[:-1] > 0
    numbers = is_seen.nonzero()[0]
    kinds, changes = layout.kinds[numbers], np.ones(numbers.size, bool)
    changes[1:-1] = kinds[1:-1] != kinds[:-2]
    numbers = numbers[changes]
    return Interfaces(layout.depths[numbers], layout.roughness[numbers], layout.kinds[numbers])


def _are_apart(faces: Interfaces, reach: float) -> bool:
    """Tell whether each layer is thicker than `reach` times any difference in roughness."""
    contrast = faces.roughness.max() - faces.roughness.min()
    return bool(contrast == 0 or (faces.depths[1:] - faces.depths[:-1]).min() > reach * contrast)


def crossings(faces: Interfaces, reach: float = 6.5) -> list[float]:
    """Return the depths at which the profile has a kink, within `reach` σ of an interface.

    There the error functions of two interfaces of unequal roughness cross, so that the minimum in
    method.md, Eq. (4.13), switches from one to the other.
    """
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
    """Return the edges of so many steps across one interface, in units of its σ.

    They are closest where the profile is steepest, and end where its tails are well below `error`.
    """
    from scipy.special import ndtr, ndtri

    tail = ndtr(-min(TAIL, math.sqrt(2 * math.log(30 / error))) / _WIDENING)
    return np.asarray(_WIDENING * ndtri(tail + np.arange(steps + 1) * ((1 - 2 * tail) / steps)))


def mesh(faces: Interfaces, jumps: RealArray, fastest: float, error: float) -> RealArray:
    """Return the ascending edges of the steps that resolve the profile to about `error`, in m.

    `jumps` is |Δ(k²χ)| at each interface, in 1/m². `fastest` is the largest normal wavenumber, in
    1/m; the central steps span at most half a radian of it.
    """
    rough = faces.roughness > 0
    # The floors keep a mesh on interfaces with little or no contrast; 1/m² only avoids 0.
    widths, jumps = faces.roughness[rough], np.maximum(jumps[rough], 1e-3 * jumps.max() + 1.0)
    # 0.004 and the margins here are empirical; results are checked against a finer mesh.
    spacing = np.minimum(np.cbrt(error * widths / (0.004 * jumps)), 0.5 / fastest)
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
    """Return the graded profile of a property at ascending `points`, by method.md, Eq. (4.13).

    The property has `values` per material, and is 0 in vacuum.
    """
    out, below = np.empty(points.size, complex), values[faces.kinds] + 0j
    kernels.mix(faces.depths, faces.roughness, below, np.ascontiguousarray(points), out)
    return out if np.iscomplexobj(values) else out.real


def slices(faces: Interfaces, values: Array, edges: RealArray) -> ComplexArray:
    """Return a property in both slices of each step between `edges`: method.md, Eq. (4.14)."""
    out = np.empty(2 * (edges.size - 1), complex)
    kernels.slices(faces.depths, faces.roughness, values[faces.kinds] + 0j, edges, out)
    return out


def warn_of_overlap(faces: Interfaces) -> None:
    """Warn if a thin layer gains material because its two interfaces differ much in roughness."""
    if _are_apart(faces, 3):
        return
    contrasts, thickness = abs(np.diff(faces.roughness)), np.diff(faces.depths)
    is_thin = thickness < 3 * contrasts
    for contrast, nominal in set(zip(contrasts[is_thin], thickness[is_thin], strict=True)):
        # The gain in thickness is the mean of max(0, contrast × a normal deviate − nominal).
        t = nominal / contrast
        gain = contrast * (
            math.exp(-(t**2) / 2) / math.sqrt(math.tau) - t * math.erfc(t / math.sqrt(2)) / 2
        )
        if gain > _MOST_GAIN * nominal:
            warn(
                f"A layer of {nominal * 1e9:.3g} nm lies between interfaces whose roughness "
                f"differs by {contrast * 1e9:.3g} nm. Interfaces cannot cross, so the layer "
                f"effectively contains {(nominal + gain) * 1e9:.3g} nm of material. Give both "
                "sides the same roughness to keep its nominal amount."
            )
