"""Piecewise Chebyshev interpolation of band-limited functions.

A field is computed at a few nodes per axis and expanded to the user's points. Row i of `panels`
is (first point, points, first node, order); order 0 means that the points are their own nodes.
"""

import math

import numpy as np

from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import fetch, keep, load, spread, store
from grazer.kernels.layers import Complex, Index, Real
from grazer.kernels.vector_math import WIDTH

ORDER = 24
_angles = [np.pi * (np.arange(ORDER) + 0.5) / max(order, 1) for order in range(ORDER + 1)]
NODES = -np.cos(_angles)  # row p: the p nodes of the first kind, ascending
_BARYCENTRIC = np.sin(_angles) * (-1.0) ** np.arange(ORDER)
_BLOCK = 16 * WIDTH


@kernel
def reach(order: int, error: float) -> float:
    """The length in radians over which `order` nodes give exp(it) to within `error`."""
    return 4 * math.exp((math.log(error / 3) + math.lgamma(order + 1.0)) / order)


@kernel
def plan(points: Real, homes: Index, bands: Real, error: float) -> tuple[Real, Index]:
    """Nodes and panels for ascending `points`; no panel spans two homes.

    In home j the function has no wavenumber above bands[j].
    """
    reaches = np.empty(ORDER + 1)
    for order in range(1, ORDER + 1):
        reaches[order] = reach(order, error)
    nodes = np.empty(len(points))
    panels = np.empty((len(points) // 2 + 2, 4), np.int64)
    first = used = rows = 0
    while first < len(points):
        band, stop = bands[homes[first]], first + 1
        while (
            stop < len(points)
            and homes[stop] == homes[first]
            and (points[stop] - points[first]) * band <= reaches[ORDER]
        ):
            stop += 1
        span, order = points[stop - 1] - points[first], 2
        while span * band > reaches[order]:
            order += 1
        if stop - first > order and span > 0:
            for m in range(order):
                nodes[used + m] = points[first] + span * (1 + NODES[order, m]) / 2
        else:
            order = 0
            for m in range(stop - first):
                nodes[used + m] = points[first + m]
        if order == 0 and rows > 0 and panels[rows - 1, 3] == 0:
            panels[rows - 1, 1] += stop - first
        else:
            panels[rows, 0], panels[rows, 1] = first, stop - first
            panels[rows, 2], panels[rows, 3] = used, order
            rows += 1
        used += order if order else stop - first
        first = stop
    return nodes[:used].copy(), panels[:rows].copy()


@helper
def _weights(position: float, order: int, out: Real, offset: int, stride: int) -> None:
    """The Lagrange basis at `position` in [-1, 1]."""
    total = 0.0
    for m in range(order):
        gap = position - NODES[order, m]
        weight = _BARYCENTRIC[order, m] / (gap if gap != 0 else 1e-100)
        out[offset + m * stride] = weight
        total += weight
    scale = 1 / total
    for m in range(order):
        out[offset + m * stride] *= scale


@kernel
def expand_columns(
    values: Complex, points: Real, panels: Index, out: Complex, start: int, stop: int
) -> None:
    """From values[row, node] to out[row, point], for the given rows."""
    weights = np.empty(ORDER * _BLOCK)
    for panel in range(len(panels)):
        first, count = panels[panel, 0], panels[panel, 1]
        node, order = panels[panel, 2], panels[panel, 3]
        if order == 0:
            for row in range(start, stop):
                for j in range(count):
                    out[row, first + j] = values[row, node + j]
            continue
        scale = 2 / (points[first + count - 1] - points[first])
        for block in range(first, first + count, _BLOCK):
            size = min(_BLOCK, first + count - block)
            for j in range(size):
                _weights((points[block + j] - points[first]) * scale - 1, order, weights, j, _BLOCK)
            for row in range(start, stop, 2):
                # Two rows share each load of the weights; an odd last row is done twice.
                other = min(row + 1, stop - 1)
                for j in range(0, size, WIDTH):
                    one, two = spread(0.0), spread(0.0)
                    for m in range(order):
                        weight = load(weights, m * _BLOCK + j, WIDTH)
                        one = one + weight * values[row, np.uint64(node + m)]
                        two = two + weight * values[other, np.uint64(node + m)]
                    store(out, row * len(points) + block + j, size - j, one)
                    store(out, other * len(points) + block + j, size - j, two)


@kernel
def expand_rows(
    values: Complex, points: Real, panels: Index, out: Complex, start: int, stop: int
) -> None:
    """From values[node, column] to out[point, column], for the given points."""
    columns = values.shape[1]
    whole = columns - columns % WIDTH
    weights = np.empty(2 * ORDER)
    for panel in range(len(panels)):
        first, count = panels[panel, 0], panels[panel, 1]
        node, order = panels[panel, 2], panels[panel, 3]
        low, high = max(first, start), min(first + count, stop)
        if order == 0:
            for row in range(low, high):
                for j in range(columns):
                    out[row, j] = values[node + row - first, j]
            continue
        scale = 2 / (points[first + count - 1] - points[first])
        for row in range(low, high, 2):
            other = min(row + 1, high - 1)
            _weights((points[row] - points[first]) * scale - 1, order, weights, 0, 2)
            _weights((points[other] - points[first]) * scale - 1, order, weights, 1, 2)
            for j in range(0, whole, WIDTH):
                one, two = spread(0.0), spread(0.0)
                for m in range(order):
                    value = fetch(values, (node + m) * columns + j)
                    one = one + value * weights[2 * m]
                    two = two + value * weights[2 * m + 1]
                keep(out, row * columns + j, one)
                keep(out, other * columns + j, two)
            if whole < columns:
                one, two = spread(0.0), spread(0.0)
                for m in range(order):
                    value = load(values, (node + m) * columns + whole, columns - whole)
                    one, two = one + value * weights[2 * m], two + value * weights[2 * m + 1]
                store(out, row * columns + whole, columns - whole, one)
                store(out, other * columns + whole, columns - whole, two)


@helper
def _size_at(position: float, values: Complex, first: int, weights: Real) -> float:
    _weights(position, ORDER, weights, 0, 1)
    total = 0j
    for m in range(ORDER):
        total += values[first + m] * weights[m]
    return total.real**2 + total.imag**2


@kernel
def peak(values: Complex) -> tuple[float, float]:
    """The largest modulus over equal panels of ORDER nodes, and its place in panel lengths."""
    sizes = np.empty(len(values))
    largest = 0.0
    for i in range(len(values)):
        sizes[i] = values[i].real ** 2 + values[i].imag ** 2
        largest = max(largest, sizes[i])
    weights = np.empty(ORDER)
    best, place, golden = 0.0, 0.0, (math.sqrt(5) - 1) / 2
    for i in range(len(values)):
        m = i % ORDER
        if sizes[i] <= largest / 4 or (m > 0 and sizes[i - 1] > sizes[i]):
            continue
        if m < ORDER - 1 and sizes[i + 1] > sizes[i]:
            continue
        low = NODES[ORDER, m - 1] if m > 0 else -1.0
        high = NODES[ORDER, m + 1] if m < ORDER - 1 else 1.0
        kept = low + golden * (high - low)
        kept_size = _size_at(kept, values, i - m, weights)
        for _ in range(26):  # golden section; `low` is always the end farther from `kept`
            trial = high + golden * (low - high)
            size = _size_at(trial, values, i - m, weights)
            if size > kept_size:
                high, kept, kept_size = kept, trial, size
            else:
                low, high = high, trial
        # Comparing values finds a peak to √ε only; a gradient taken there needs more.
        left, right = (
            _size_at(kept - 1e-5, values, i - m, weights),
            _size_at(kept + 1e-5, values, i - m, weights),
        )
        bend = 2 * kept_size - left - right
        if abs(right - left) < 2 * bend:
            kept += 1e-5 * (right - left) / (2 * bend)
            kept_size = _size_at(kept, values, i - m, weights)
        if kept_size > best:
            best, place = kept_size, i // ORDER + (1 + kept) / 2
    return math.sqrt(best), place


@kernel
def edges_matter(values: Complex, weights: Real, floor: float) -> tuple[bool, bool, bool]:
    """Whether a row's peak may lie outside these nodes: before, after, or after and fed.

    The last rows only watch for light that could feed the others, each with its weight.
    """
    own, count = len(values) - len(weights), values.shape[1]
    sizes = np.zeros(
        (len(values), 4)
    )  # squared: overall, at the start, towards the end, at the end
    for row in range(len(values)):
        for i in range(0 if row < own else count - 1, count):
            size = values[row, i].real ** 2 + values[row, i].imag ** 2
            sizes[row, 0], sizes[row, 3] = max(sizes[row, 0], size), size
            if i < 3 or i >= count - count // 8:
                part = 1 if i < 3 else 2
                sizes[row, part] = max(sizes[row, part], size)
    top, left = floor**2, 0.0
    for row in range(len(values)):
        if row < own:
            top = max(top, sizes[row, 0])
        else:
            left += weights[row - own] * sizes[row, 3]
    is_early = is_late = False
    for row in range(own):
        scale = max(sizes[row, 0], 1e-3 * top, floor**2)
        is_early |= sizes[row, 1] > 0.5 * scale
        is_late |= sizes[row, 2] > 0.72 * scale
    return is_early, is_late, left > top
