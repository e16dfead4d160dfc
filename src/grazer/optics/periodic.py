"""Finds the repeated cell of a multilayer, so that its matrix is needed only once.

The reflection of N equal cells takes one cell's characteristic matrix to the Nth power, by about
2 log₂ N products: method.md, Eq. (4.16).
"""

import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import IndexArray, RealArray
from grazer.kernels.profile import TAIL
from grazer.optics.media import Media
from grazer.optics.profile import interfaces
from grazer.sample.layout import Layout

_MOST_TRIED = 8  # sizes of the cell; one layer rarely occurs more often within a cell
_FEWEST_LEFT_OUT = 3  # cells; for fewer, the power costs as much as it saves


class Repeat(NamedTuple):
    """From the layer `first` on, the same `size` layers follow one another so many `times`."""

    first: int
    size: int
    times: int


class Cell(NamedTuple):
    """The depths from `top` to `top + period` of a shortened stack, in m, stand so many `times`."""

    top: float
    period: float
    times: int


def labels_of(layers: RealArray) -> IndexArray:
    """Return an integer for each of layers[property, layer], the same where all properties are."""
    order = np.lexsort(layers)
    ordered, labels = layers.take(order, axis=1), np.zeros(order.size, np.int64)
    labels[order[1:]] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0).cumsum()
    return labels


def repeat_in(labels: IndexArray) -> Repeat:
    """Return the longest repetition through the middle of these layers, which equal labels mark.

    One that misses the middle could not even halve the work. With none, `times` is 1.
    """
    middle, best = labels.size // 2, Repeat(0, labels.size, 1)
    sizes = 1 + np.flatnonzero(labels[middle + 1 :] == labels[middle : middle + 1])[:_MOST_TRIED]
    for size in sizes.tolist():
        breaks = np.flatnonzero(np.r_[True, labels[size:] != labels[:-size], True])
        after = breaks.searchsorted(middle + 1)
        first, end = int(breaks[after - 1]), int(breaks[after]) - 1 + size
        found = Repeat(first, size, (end - first) // size)
        if (found.times - 1) * size > (best.times - 1) * best.size:
            best = found
    return best


def shortened(layout: Layout) -> tuple[Layout, Cell | None]:
    """Return the stack with only a few of its equal cells, and the one that stands for the rest.

    On each side of that cell, enough layers stay to keep the rough ends of the repetition away.
    """
    if layout.thickness.size < _FEWEST_LEFT_OUT + 3:
        return layout, None
    layers = np.array([layout.kinds[:-1], layout.thickness, layout.roughness[:-1]])
    first, size, count = repeat_in(labels_of(layers))
    own = slice(first, first + size)
    period = float(layout.thickness[own].sum())
    top, bottom = layout.depths[[first, first + count * size]]
    outside = np.maximum(top - layout.depths, layout.depths - bottom).clip(0)
    # The cut lies at a slice near an interface, and so up to about its roughness away.
    margin = (TAIL * layout.roughness - outside).max() + layout.roughness[own].max() + 1e-6 * period
    cuts = interfaces(layout).depths[:-1]
    cuts = cuts[(cuts >= top + margin) & (cuts < bottom)]
    if not cuts.size or count < _FEWEST_LEFT_OUT:
        return layout, None
    kept = 1 + math.ceil((cuts[0] - top + margin) / period)
    if count - kept < _FEWEST_LEFT_OUT:
        return layout, None
    media = np.r_[: first + kept * size, first + count * size : layout.kinds.size]
    thickness = layout.thickness[media[:-1]]
    short = layout._replace(
        kinds=layout.kinds[media],
        depths=np.append(0, thickness.cumsum()),
        roughness=layout.roughness[media],
        thickness=thickness,
    )
    return short, Cell(float(cuts[0]), period, count - kept + 1)


def media_of_cell(media: Media, cell: Cell | None) -> Repeat:
    """Return which of a shortened stack's media, and not of its layers, are repeated."""
    if cell is None:
        return Repeat(1, 0, 1)
    top, period = media.depth(cell.top), media.k * cell.period
    # From below, the depths run the other way, and the cell lies before `top`.
    start = top - period if media.is_flipped else top
    first = int(media.edges.searchsorted(start - 1e-9 * period))
    end = int(abs(media.edges - (media.edges[first] + period)).argmin())
    return Repeat(first + 1, end - first, cell.times)
