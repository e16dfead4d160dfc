"""The field in a stack of many thin slices, at a cost that hardly grows with their number.

The symbols are those of layers.py and resonant.py. The slices between two depths that are asked for
are crossed in steps of about a radian. A step's characteristic matrix is an entire function of
sin²θ, so WIDTH samples on a circle give its power series, and each angle needs only that.
"""

import math
from typing import Any

import numpy as np

from grazer._base.arrays import Array, ComplexArray, RealArray
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import (
    add_product,
    at_least,
    exp_i,
    fetch,
    keep,
    load,
    root,
    spread,
    store,
)
from grazer.kernels.layers import ALONG_P, CHI, FLOOR, SLOPE, WEIGHT
from grazer.kernels.resonant import THIN, crossing, thin_crossing
from grazer.kernels.vector_math import WIDTH

# In radians of sin θ. The first term that a series lacks is STEP^16/16! = 1e-14.
STEP = 0.9
_CIRCLE = np.exp(2j * np.pi * np.arange(WIDTH) / WIDTH)
_TO_SERIES: Array = _CIRCLE[:, None] ** -np.arange(WIDTH) / WIDTH  # [sample, term]
_OF_SERIES = -1  # in place of the one medium of a step


@helper
def _close(
    matrix: tuple[Any, ...], to_series: ComplexArray, samples: ComplexArray, series: ComplexArray
) -> None:
    """series[element, term] from the matrix on the circle."""
    for element, values in enumerate(matrix):
        store(samples, 0, WIDTH, values)
        total = spread(0.0)
        for sample in range(WIDTH):
            total = add_product(total, load(to_series, sample * WIDTH, WIDTH), samples[sample])
        store(series, element * WIDTH, WIDTH, total)


@kernel
def sliced_fields(
    sines: ComplexArray,
    media: ComplexArray,
    edges: RealArray,
    component: int,
    depths: RealArray,
    inverse_permittivity: ComplexArray,
    radius: float,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """out[depth, angle] becomes SCALAR, ALONG_P or SLOPE, for a unit wave at z = 0.

    The depths ascend, and `radius` is the largest |sin²θ|. Only ALONG_P reads 1/ε at each depth.
    """
    last, first = len(media) - 1, 0
    while first < len(depths) and depths[first] < edges[0]:
        first += 1
    inner = first
    while inner < len(depths) and depths[inner] < edges[-1]:
        inner += 1

    # 1. The steps, from the bottom up. `ends[n]` of them lie below depth n.
    longest, most = STEP / math.sqrt(radius), len(media) + len(depths)
    series = np.empty((most, 4, WIDTH), np.complex128)  # only the used rows take memory
    owners, paths, ends = np.empty(most, np.int64), np.empty(most), np.empty(len(depths), np.int64)
    to_series = _TO_SERIES.copy()
    circle, samples = load(_CIRCLE.copy(), 0, WIDTH) * radius, np.empty(WIDTH, np.complex128)
    one, zero = spread(1.0), spread(0.0)
    m11, m12, m21, m22 = one, zero, zero, one
    steps, j, n, z, length, strongest = 0, last - 1, inner - 1, edges[-1], 0.0, 0.0
    while j > 0:
        is_asked = n >= first and depths[n] >= edges[j - 1]
        top = depths[n] if is_asked else edges[j - 1]
        path, size = z - top, abs(media[j, CHI].real) + abs(media[j, CHI].imag)
        is_thin = (size + radius) * path * path < THIN
        is_full = length + path > longest or max(size, strongest) * (length + path) ** 2 > 4
        if length > 0 and (is_full or not is_thin):
            _close((m11, m12, m21, m22), to_series, samples, series[steps])
            owners[steps], steps, length, strongest = _OF_SERIES, steps + 1, 0.0, 0.0
            m11, m12, m21, m22 = one, zero, zero, one
        if is_thin:
            same, upper, lower = thin_crossing(
                circle + media[j, CHI], spread(media[j, WEIGHT]), path
            )
            m11, m21 = add_product(same * m11, upper, m21), add_product(same * m21, lower, m11)
            m12, m22 = add_product(same * m12, upper, m22), add_product(same * m22, lower, m12)
            length, strongest = length + path, max(size, strongest)
        else:
            owners[steps], paths[steps], steps = j, path, steps + 1
        if length > 0 and (is_asked or j == 1):
            _close((m11, m12, m21, m22), to_series, samples, series[steps])
            owners[steps], steps, length, strongest = _OF_SERIES, steps + 1, 0.0, 0.0
            m11, m12, m21, m22 = one, zero, zero, one
        if is_asked:
            ends[n], n = steps, n - 1
        else:
            j -= 1
        z = top

    # Before each step: the admittance, and the field there over that after the step.
    work = np.empty(2 * (steps + 1) * WIDTH, np.complex128)
    for head in range(start, stop, WIDTH):
        # 2. Upwards.
        count, s = stop - head, load(sines, head, stop - head)
        square = s * s
        deepest, scaled = root(square + media[last, CHI]), square * (1 / radius)
        y = deepest * media[last, WEIGHT]
        for step in range(steps):
            if owners[step] == _OF_SERIES:
                m11 = m12 = m21 = m22 = zero
                for term in range(WIDTH - 1, -1, -1):
                    m11 = add_product(series[step, 0, term], m11, scaled)
                    m12 = add_product(series[step, 1, term], m12, scaled)
                    m21 = add_product(series[step, 2, term], m21, scaled)
                    m22 = add_product(series[step, 3, term], m22, scaled)
                factor = one
            else:
                own = media[owners[step]]
                m11, m12, m21 = crossing(
                    square + own[CHI], spread(own[WEIGHT]), spread(paths[step]), own[FLOOR].real
                )
                m22, factor = (
                    m11,
                    exp_i(root(at_least(square + own[CHI], own[FLOOR].real)) * paths[step]),
                )
            inverse = 1.0 / add_product(m11, m12, y)
            keep(work, 2 * step * WIDTH, y)
            keep(work, (2 * step + 1) * WIDTH, factor * inverse)
            y = add_product(m21, m22, y) * inverse
        keep(work, 2 * steps * WIDTH, y)

        # 3. Downwards. A rough surface begins above z = 0.
        upper = root(square + media[0, CHI]) * media[0, WEIGHT]
        incident = exp_i(s * edges[0]) / (upper + y)
        field, step, q = incident * upper * 2.0, steps, root(square + media[0, CHI])
        for n in range(len(depths)):
            if n < first:
                phase = exp_i(q * (depths[n] - edges[0]))
                down, up = (
                    incident * (upper + y) * phase,
                    incident * (upper - y) * exp_i(q * (edges[0] - depths[n])),
                )
                value, slope = down + up, (down - up) * upper
            else:
                while step > (ends[n] if n < inner else 0):
                    step -= 1
                    field = field * fetch(work, (2 * step + 1) * WIDTH)
                value = field if n < inner else field * exp_i(deepest * (depths[n] - edges[-1]))
                slope = value * fetch(work, 2 * step * WIDTH)
            if component == SLOPE:
                value = slope
            elif component == ALONG_P:
                value = add_product(s * slope, (1.0 - square) * value, inverse_permittivity[n])
            store(out, n * len(sines) + head, count, value)
