"""Resonant layers as thin sheets: Gauss rules for their nuclei, and their Green's function."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.profile import TAIL
from grazer.numerics.batches import batches
from grazer.numerics.panels import gauss_panels, gauss_rules_for
from grazer.optics.media import Media
from grazer.optics.source import scalar_green
from grazer.sample.layout import Layout

_MOST_PER_CELL = 4  # sheets in one Gauss rule; a layer that needs more is cut into cells
_FEW_SHEETS = 32  # up to so many, each sheet is solved as a source of its own
_LEAST_ACROSS = 1e-150  # of g from the first sheet to the last; less may have underflowed


class Sheets(NamedTuple):
    """Thin sheets that stand for the nuclei of resonant layers, as a quadrature rule in depth.

    ∫ (a layer's share of the material at z) f(z) dz ≈ Σ thickness × f(depth), over the sheets of
    that layer. Lengths are in metres, and `layers` holds the layer of each sheet.
    """

    layers: IndexArray
    depths: RealArray
    thickness: RealArray
    # What the rule misses of ∫ |z − depth| dz around each sheet, where g has its kink.
    kink: RealArray


def _share_below(layout: Layout, interface: int, z: RealArray) -> RealArray:
    """Return the share of material from below `interface` at each z: method.md, Eq. (4.13)."""
    from scipy.special import ndtr

    depths, widths = layout.depths[: interface + 1], layout.roughness[: interface + 1]
    near = depths + TAIL * widths >= z[0]
    scaled = (z - depths[near, None]) / np.maximum(widths[near, None], 1e-30)
    return np.asarray(ndtr(scaled).min(axis=0, initial=1.0))


def sheets_of(layout: Layout, layers: Sequence[int], counts: Sequence[int]) -> Sheets:
    """Return about counts[i] sheets for each layers[i]. A layer with no material gets none.

    Each layer, with the tails of its rough interfaces, is cut into cells. A cell's sheets are the
    nodes of the Gauss rule whose weight function is the layer's share of the material.
    """
    rows = []
    for layer, count in zip(layers, counts, strict=True):
        ends, widths = layout.depths[layer : layer + 2], layout.roughness[layer : layer + 2]
        # In σ from each interface: the ends of its tails, and of its steep part.
        marks = (ends[:, None] + widths[:, None] * [-6, -2, 2, 6]).ravel()
        cuts = np.linspace(ends[0], ends[1], math.ceil(count / _MOST_PER_CELL) + 1)
        cuts[0], cuts[-1] = marks.min(), marks.max()
        for low, high in itertools.pairwise(cuts):
            edges = np.unique(np.clip([*marks, *np.linspace(low, high, 5)], low, high))
            if edges.size < 2:
                continue
            z, dz = np.hstack([gauss_panels(*piece, 1) for piece in itertools.pairwise(edges)])
            dz *= _share_below(layout, layer, z) - _share_below(layout, layer + 1, z)
            if dz.sum() > 1e-9 * (high - low):
                ((depths, weights),) = gauss_rules_for(z, dz, min(count, _MOST_PER_CELL))
                kink = abs(depths[:, None] - z) @ dz - abs(depths[:, None] - depths) @ weights
                rows.append([np.full(depths.size, layer), depths, weights, kink])
    sheet_layers, depths, weights, kink = np.hstack(rows) if rows else np.empty((4, 0))
    return Sheets(sheet_layers.astype(np.int64), depths, weights, kink)


def green_between(media: Media, sines: ComplexArray, z: RealArray) -> ComplexArray:
    """Return the Green's function k·g[angle, sheet, sheet] between sheets at the depths z, in m.

    g is that of method.md, Eq. (4.9).
    """
    depths = media.depth(z)
    if not media.is_p and depths.size > _FEW_SHEETS:
        # g is a function of the upper depth times one of the lower, so two sources give it all.
        first, last = depths.argmin(), depths.argmax()
        top, bottom = (
            green_from(media, sines, depths, depths[source]).T for source in (first, last)
        )
        if abs(top[:, last]).min() > _LEAST_ACROSS:
            pairs = (bottom / top[:, [last]])[:, :, None] * top[:, None]
            return np.where(depths[:, None] <= depths, pairs, pairs.swapaxes(1, 2))
    return np.array([green_from(media, sines, depths, source) for source in depths]).T


def green_from(media: Media, sines: ComplexArray, depths: RealArray, source: float) -> ComplexArray:
    """Return k·g[depth, angle] for a sheet at the depth `source`. Depths are in units of 1/k."""
    parts = batches(sines.size, 4 * len(media.table))
    return np.hstack([scalar_green(media, sines[part], depths, source) for part in parts])
