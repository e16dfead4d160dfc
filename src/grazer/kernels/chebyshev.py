"""Piecewise Chebyshev interpolation of band-limited functions.

A field is computed at a few nodes per axis and interpolated to the user's points. A panel is a run
of points that share one polynomial. The band is the highest wavenumber in the function, and sets
how long a panel may be: see method.md, Eq. (6.1).
"""

import math

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import at_least, fetch, keep, load, spread, store
from grazer.kernels.sums import ROWS, four_rows
from grazer.kernels.vector_math import WIDTH

# The columns of `panels`. A panel of order 0 has its points as its nodes.
FIRST_POINT, POINTS, FIRST_NODE, PANEL_ORDER = range(4)

ORDER = 24  # the most nodes in a panel
_angles = [np.pi * (np.arange(ORDER) + 0.5) / max(order, 1) for order in range(ORDER + 1)]
NODES = -np.cos(_angles)  # row p: the p nodes of the first kind, ascending
_LEAST_SPAN = 1e-300  # of a panel; the inverse of a much smaller one overflows
_LEAST_GAP = 1e-100  # from a node: a point that lies on one gets all the weight, and no infinity
_BARYCENTRIC = np.sin(_angles) * (-1.0) ** np.arange(ORDER)  # row p: their barycentric weights
_BLOCK = 16 * WIDTH  # points whose weights (25 kB) stay in the first-level cache
_STRIP = 8 * WIDTH  # columns whose values at the nodes (25 kB) stay there

_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 26  # narrow a bracket of two node spacings to 1e-6
_PARABOLA_STEP = 1e-5  # about ε^(1/3), the best step for a central difference

# Empirical shares of a row's peak intensity, above which a window's edge counts as bright.
_BRIGHT_START, _BRIGHT_END = 0.5, 0.72
_START_NODES, _END_PARTS = 3, 8  # the start is the first 3 nodes, and the end the last eighth
_FAINT_ROW = 1e-3  # of the brightest row's intensity: fainter rows are judged against this


@kernel
def reach(order: int, error: float) -> float:
    """Return the length in radians over which `order` nodes interpolate exp(it) within `error`.

    This solves method.md, Eq. (6.1). Chebyshev's bound is 2 (length/4)^order / order! for a real
    function; the factor 3 > 2√2 covers the real and the imaginary part together.
    """
    return 4 * math.exp((math.log(error / 3) + math.lgamma(order + 1.0)) / order)


@kernel
def plan(
    points: RealArray, regions: IndexArray, bands: RealArray, error: float
) -> tuple[RealArray, IndexArray]:
    """Return the nodes, and the table of panels, that interpolate to the ascending `points`.

    Point i lies in regions[i], such as a layer, and no panel spans two regions. In region j the
    function has no wavenumber above bands[j]. `error` is relative to the sum of the amplitudes of
    the function's waves.
    """
    reaches = np.empty(ORDER + 1)
    for order in range(1, ORDER + 1):
        reaches[order] = reach(order, error)
    nodes = np.empty(len(points))
    panels = np.empty((len(points) // 2 + 2, 4), np.int64)
    first = used = rows = 0
    while first < len(points):
        # Take as many points as ORDER nodes can serve, then the lowest order that serves them.
        band, stop = bands[regions[first]], first + 1
        while (
            stop < len(points)
            and regions[stop] == regions[first]
            and (points[stop] - points[first]) * band <= reaches[ORDER]
        ):
            stop += 1
        span, order = points[stop - 1] - points[first], 2
        while span * band > reaches[order]:
            order += 1
        if stop - first > order and span > _LEAST_SPAN:
            for m in range(order):
                nodes[used + m] = points[first] + span * (1 + NODES[order, m]) / 2
        else:  # interpolation would save nothing, so the points are their own nodes
            order = 0
            for m in range(stop - first):
                nodes[used + m] = points[first + m]
        if order == 0 and rows > 0 and panels[rows - 1, PANEL_ORDER] == 0:
            panels[rows - 1, POINTS] += stop - first
        else:
            panels[rows, FIRST_POINT], panels[rows, POINTS] = first, stop - first
            panels[rows, FIRST_NODE], panels[rows, PANEL_ORDER] = used, order
            rows += 1
        used += order if order else stop - first
        first = stop
    return nodes[:used].copy(), panels[:rows].copy()


@helper
def _weights(points: RealArray, start: int, stop: int, panel: IndexArray, out: RealArray) -> None:
    """Fill out[m·_BLOCK + j] with the Lagrange polynomial of node m at points[start + j].

    The points up to `stop` lie in this panel. The barycentric formula is used, which is stable.
    """
    first, order = panel[FIRST_POINT], panel[PANEL_ORDER]
    scale = 2 / (points[first + panel[POINTS] - 1] - points[first])
    for j in range(0, stop - start, WIDTH):
        positions = (load(points, start + j, stop - start - j) - points[first]) * scale - 1.0
        total = spread(0.0)
        for m in range(order):
            weight = _BARYCENTRIC[order, m] / at_least(positions - NODES[order, m], _LEAST_GAP)
            store(out, m * _BLOCK + j, WIDTH, weight)
            total = total + weight
        inverse = 1.0 / total
        for m in range(order):
            store(out, m * _BLOCK + j, WIDTH, load(out, m * _BLOCK + j, WIDTH) * inverse)


@kernel
def expand_columns(
    values: ComplexArray,
    points: RealArray,
    panels: IndexArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Interpolate from values[row, node] to out[row, point], for the rows `start` to `stop`.

    `panels` is the table that `plan` made for these `points`.
    """
    weights = np.empty(ORDER * _BLOCK)
    for panel in range(len(panels)):
        first, count = panels[panel, FIRST_POINT], panels[panel, POINTS]
        node, order = panels[panel, FIRST_NODE], panels[panel, PANEL_ORDER]
        if order == 0:
            for row in range(start, stop):
                for j in range(count):
                    out[row, first + j] = values[row, node + j]
            continue
        for block in range(first, first + count, _BLOCK):
            size = min(_BLOCK, first + count - block)
            _weights(points, block, block + size, panels[panel], weights)
            for row in range(start, stop, ROWS):
                a, b, c, d = four_rows(row, stop)
                for j in range(0, size, WIDTH):
                    sum_a = sum_b = sum_c = sum_d = spread(0.0)
                    for m in range(order):
                        weight = load(weights, m * _BLOCK + j, WIDTH)
                        column = np.uint64(node + m)  # unsigned, so Numba tests for no negative one
                        sum_a = sum_a + weight * values[a, column]
                        sum_b = sum_b + weight * values[b, column]
                        sum_c = sum_c + weight * values[c, column]
                        sum_d = sum_d + weight * values[d, column]
                    store(out, a * len(points) + block + j, size - j, sum_a)
                    store(out, b * len(points) + block + j, size - j, sum_b)
                    store(out, c * len(points) + block + j, size - j, sum_c)
                    store(out, d * len(points) + block + j, size - j, sum_d)


@helper
def _combine_rows(
    values: ComplexArray,
    node: int,
    order: int,
    weights: RealArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[start + i] with Σ_m weights[m·_BLOCK + i] values[node + m], up to the row `stop`.

    There must be at least WIDTH columns. The weights are real, so the order of the numbers in the
    lanes does not matter, and `fetch` can replace the slower `load`.
    """
    columns = values.shape[1]
    for strip in range(0, columns, _STRIP):
        for row in range(start, stop, ROWS):
            a, b, c, d = four_rows(row, stop)
            for group in range(strip, min(strip + _STRIP, columns), WIDTH):
                j = min(group, columns - WIDTH)  # a short last group overlaps the one before
                sum_a = sum_b = sum_c = sum_d = spread(0.0)
                for m in range(order):
                    value = fetch(values, (node + m) * columns + j)
                    sum_a = sum_a + value * weights[np.uint64(m * _BLOCK + a - start)]
                    sum_b = sum_b + value * weights[np.uint64(m * _BLOCK + b - start)]
                    sum_c = sum_c + value * weights[np.uint64(m * _BLOCK + c - start)]
                    sum_d = sum_d + value * weights[np.uint64(m * _BLOCK + d - start)]
                keep(out, a * columns + j, sum_a)
                keep(out, b * columns + j, sum_b)
                keep(out, c * columns + j, sum_c)
                keep(out, d * columns + j, sum_d)


@kernel
def expand_rows(
    values: ComplexArray,
    points: RealArray,
    panels: IndexArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Interpolate from values[node, column] to out[point, column], for points `start` to `stop`.

    `panels` is the table that `plan` made for these `points`.
    """
    columns = values.shape[1]
    weights = np.empty(ORDER * _BLOCK)
    for panel in range(len(panels)):
        first, count = panels[panel, FIRST_POINT], panels[panel, POINTS]
        node, order = panels[panel, FIRST_NODE], panels[panel, PANEL_ORDER]
        low, high = max(first, start), min(first + count, stop)
        if order == 0:
            for row in range(low, high):
                for j in range(columns):
                    out[row, j] = values[node + row - first, j]
            continue
        for block in range(low, high, _BLOCK):
            end = min(block + _BLOCK, high)
            _weights(points, block, end, panels[panel], weights)
            if columns >= WIDTH:
                _combine_rows(values, node, order, weights, out, block, end)
                continue
            for row in range(block, end):
                total = spread(0.0)
                for m in range(order):
                    value = load(values, (node + m) * columns, columns)
                    total = total + value * weights[m * _BLOCK + row - block]
                store(out, row * columns, columns, total)


@helper
def _intensity_at(position: float, values: ComplexArray, first: int) -> float:
    """Return |f|² at `position` in the panel that starts at values[first]."""
    total, norm = 0j, 0.0
    for m in range(ORDER):
        gap = position - NODES[ORDER, m]
        weight = _BARYCENTRIC[ORDER, m] / (gap if gap != 0 else _LEAST_GAP)
        total, norm = total + values[first + m] * weight, norm + weight
    return (total.real / norm) ** 2 + (total.imag / norm) ** 2


# SciPy's minimize_scalar takes 280 µs for one such peak, and this 4 µs.
@kernel
def peak(values: ComplexArray) -> tuple[float, float]:
    """Return the maximum of |f| and its position, in panel lengths from the start.

    `values` holds f on equally long panels of ORDER nodes each. Each high local maximum on the
    nodes is refined by a golden-section search, and then by one step to the vertex of a parabola.
    """
    intensities = np.empty(len(values))
    largest = 0.0
    for i in range(len(values)):
        intensities[i] = values[i].real ** 2 + values[i].imag ** 2
        largest = max(largest, intensities[i])
    best, place = 0.0, 0.0
    for i in range(len(values)):
        m = i % ORDER
        # Refine each local maximum that has over half the largest amplitude on the nodes.
        if intensities[i] <= largest / 4 or (m > 0 and intensities[i - 1] > intensities[i]):
            continue
        if m < ORDER - 1 and intensities[i + 1] > intensities[i]:
            continue
        low = NODES[ORDER, m - 1] if m > 0 else -1.0
        high = NODES[ORDER, m + 1] if m < ORDER - 1 else 1.0
        inner = low + _GOLDEN * (high - low)
        inner_intensity = _intensity_at(inner, values, i - m)
        for _ in range(_GOLDEN_STEPS):  # `low` is always the end farther from `kept`
            trial = high + _GOLDEN * (low - high)
            trial_intensity = _intensity_at(trial, values, i - m)
            if trial_intensity > inner_intensity:
                high, inner, inner_intensity = inner, trial, trial_intensity
            else:
                low, high = high, trial
        # Comparing values finds a peak to √ε only; a gradient taken there needs more.
        left, right = (
            _intensity_at(inner - _PARABOLA_STEP, values, i - m),
            _intensity_at(inner + _PARABOLA_STEP, values, i - m),
        )
        curvature = 2 * inner_intensity - left - right
        if abs(right - left) < 2 * curvature:
            inner += _PARABOLA_STEP * (right - left) / (2 * curvature)
            inner_intensity = _intensity_at(inner, values, i - m)
        if inner_intensity > best:
            best, place = inner_intensity, i // ORDER + (1 + inner) / 2
    return math.sqrt(best), place


@helper
def _brightest(values: ComplexArray, row: int, start: int, stop: int) -> float:
    """Return the largest |values[row, start:stop]|²."""
    best = 0.0
    for i in range(start, stop):
        best = max(best, values[row, i].real ** 2 + values[row, i].imag ** 2)
    return best


@kernel
def edges_matter(values: ComplexArray, weights: RealArray, floor: float) -> tuple[bool, bool, bool]:
    """Tell whether the peak of a row of values[depth, x node] may lie outside this window in x.

    The three answers are whether a row is bright at the window's start, whether one is bright at
    its end, and whether the light that is left in the stack at the end could make a higher peak
    later. That light is the weighted intensity of the last len(weights) rows, which are probes from
    `rays.guide` and are not searched themselves. Amplitudes below `floor` count as noise.
    """
    searched, count = len(values) - len(weights), values.shape[1]
    peaks, highest = np.empty(searched), floor**2
    for row in range(searched):
        peaks[row] = _brightest(values, row, 0, count)
        highest = max(highest, peaks[row])
    is_bright_at_start = is_bright_at_end = False
    for row in range(searched):
        scale = max(peaks[row], _FAINT_ROW * highest, floor**2)
        is_bright_at_start |= _brightest(values, row, 0, _START_NODES) > _BRIGHT_START * scale
        is_bright_at_end |= (
            _brightest(values, row, count - count // _END_PARTS, count) > _BRIGHT_END * scale
        )
    remaining = 0.0
    for i in range(len(weights)):
        remaining += weights[i] * _brightest(values, searched + i, count - 1, count)
    return is_bright_at_start, is_bright_at_end, remaining > highest
