"""Reflection from a stack with resonant layers, WIDTH detunings at a time.

This solves the resonant wave equation, method.md, Eq. (9.1), for one polarisation, with the symbols
of layers.py. The admittance Y = w E′/(iE) is carried up through blocks of media, each by its
characteristic matrix m of Eq. (4.7): Y → (m₂₁ + m₂₂ Y)/(m₁₁ + m₁₂ Y).

A block without nuclei has one matrix for all detunings. In a block of thin resonant slices, the
detuning enters only through the line shape λ, to which δn is proportional. The block's matrix is a
power series in λ, Eq. (9.2), which a few samples on a circle give, however many slices it has.
The blocks of a multilayer's cell are multiplied once, and raised to a power: Eq. (4.16).
"""

import cmath
import math
from typing import Any

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import (
    add_product,
    at_least,
    exp_i,
    load,
    modulus,
    root,
    spread,
    store,
)
from grazer.kernels.layers import CHI, FLOOR, THICKNESS, WEIGHT
from grazer.kernels.vector_math import WIDTH

# The columns of `blocks`, whose rows run from the bottom up: a block's first and last medium, the
# group of nuclei whose line shape it has, and the number of terms in its series. The last column is
# how often the cell is repeated, for the blocks of a periodic stack's cell, and otherwise 0.
TOP, BOTTOM, GROUP, TERMS, TIMES = range(5)
FIXED = -1  # in place of a group: the block has no nuclei, and is the same at all detunings
DIRECT = -2  # in place of a group: the block is one medium, which is solved at each detuning
RADIUS = 2.0  # of the circle of samples: the largest |λ|, that of 1/(Δ + i/2) on resonance
MOST_TERMS = 20  # of a series; spectra/blocks.py ends a block before it needs more
_RESCALE_EVERY = 8  # media, since the matrix of a long multilayer would overflow
THIN = 0.1  # the largest |qd|² for which six terms of the sine's series leave under 1e-15
Elements = tuple[Any, Any, Any, Any]  # m₁₁, m₁₂, m₂₁ and m₂₂, each in lanes
_TAYLOR = tuple(1 / math.factorial(n) for n in range(14))


@helper
def crossing(square: Any, weight: Any, path: Any, floor: float) -> tuple[Any, Any, Any]:
    """Return m₁₁ = m₂₂, m₁₂ and m₂₁ of one medium, method.md, Eq. (4.7), each times exp(iqd).

    `square` is q², `weight` is w, and `path` is the thickness d. The common factor exp(iqd) keeps
    the elements bounded in a thick absorber, and cancels in the admittance.
    """
    q = root(at_least(square, floor))
    half = exp_i(q * path * 2.0) * 0.5
    return half + 0.5, (0.5 - half) / (q * weight), (0.5 - half) * q * weight


@helper
def thin_crossing(square: Any, weight: Any, path: float) -> tuple[Any, Any, Any]:
    """Return the elements of `crossing` without its factor exp(iqd), for |qd|² < THIN.

    The Taylor series of cos(qd) and sin(qd)/qd need neither a square root nor an exponential.
    """
    x = square * -(path * path)
    cos, sinc = spread(_TAYLOR[12]), spread(_TAYLOR[13])
    for n in range(10, -1, -2):
        cos, sinc = add_product(_TAYLOR[n], cos, x), add_product(_TAYLOR[n + 1], sinc, x)
    sinc = sinc * complex(0, -path)
    return cos, sinc / weight, sinc * square * weight


@helper
def _fill_series(
    squares: Any,
    anisotropy: Any,
    steepest: float,
    media: ComplexArray,
    index: ComplexArray,
    amounts: ComplexArray,
    block: IndexArray,
    series: ComplexArray,
) -> None:
    """Fill series[term, element, lane] with the power series in λ of one block's matrix.

    The matrix is multiplied out at as many values of λ on a circle as there are terms, and Cauchy's
    formula gives the coefficients of method.md, Eq. (9.2). The elements are m₁₁, m₁₂, m₂₁ and m₂₂.
    The lanes hold WIDTH values of sin²θ, `squares`, of which `steepest` is the largest. The other
    arguments are those of `reflect_resonant`.
    """
    group, terms = block[GROUP], block[TERMS]
    for place in range(0, terms * 4 * WIDTH, WIDTH):
        store(series, place, WIDTH, spread(0.0))
    for sample in range(terms):
        shape = RADIUS * cmath.exp(2j * math.pi * sample / terms)
        m11, m12, m21, m22 = spread(1.0), spread(0.0), spread(0.0), spread(1.0)
        for j in range(block[BOTTOM], block[TOP] - 1, -1):
            delta_n = amounts[j, group] * shape if group >= 0 else 0j
            added = delta_n * (delta_n + 2 * index[j])  # δχ = (n + δn)² − n²
            chi, path = media[j, CHI] + added, media[j, THICKNESS].real
            weight = media[j, WEIGHT] / add_product(1.0, anisotropy, added * media[j, WEIGHT])
            if (abs(chi.real) + abs(chi.imag) + steepest) * path * path < THIN:
                diagonal, upper, lower = thin_crossing(squares + chi, weight, path)
            else:
                diagonal, upper, lower = crossing(
                    squares + chi, weight, spread(path), media[j, FLOOR].real
                )
                if group >= 0:  # exp(iqd) is no power series in λ, so it is divided out
                    back = exp_i(root(at_least(squares + chi, media[j, FLOOR].real)) * -path)
                    diagonal, upper, lower = diagonal * back, upper * back, lower * back
            m11, m21 = (
                add_product(diagonal * m11, upper, m21),
                add_product(diagonal * m21, lower, m11),
            )
            m12, m22 = (
                add_product(diagonal * m12, upper, m22),
                add_product(diagonal * m22, lower, m12),
            )
            if group < 0 and j % _RESCALE_EVERY == 0:  # a common factor does not change Y
                scale = 1.0 / (modulus(m11) + modulus(m22) + modulus(m21))
                m11, m12, m21, m22 = m11 * scale, m12 * scale, m21 * scale, m22 * scale
        factor = complex(1 / terms)  # Cauchy's formula, by the trapezoidal rule
        for term in range(terms):
            for element, value in enumerate((m11, m12, m21, m22)):
                place = (4 * term + element) * WIDTH
                store(series, place, WIDTH, add_product(load(series, place, WIDTH), value, factor))
            factor /= shape


@kernel
def block_series(
    sines: ComplexArray,
    media: ComplexArray,
    index: ComplexArray,
    anisotropy: RealArray,
    amounts: ComplexArray,
    blocks: IndexArray,
    series: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Fill series[batch, block, term, element, lane] for `reflect_resonant`, by `_fill_series`.

    A batch is WIDTH angles, one in each lane, and `start` and `stop` count batches. DIRECT blocks
    and the first block, the last medium, have no series.
    """
    for batch in range(start, stop):
        head, steepest = batch * WIDTH, 0.0
        s, anisotropies = (
            load(sines, head, len(sines) - head),
            load(anisotropy, head, len(sines) - head),
        )
        for angle in range(head, min(head + WIDTH, len(sines))):
            steepest = max(steepest, sines[angle].real ** 2)
        for b in range(1, len(blocks)):
            if blocks[b, GROUP] != DIRECT:
                _fill_series(
                    s * s,
                    anisotropies,
                    steepest,
                    media,
                    index,
                    amounts,
                    blocks[b],
                    series[batch, b],
                )


@helper
def summed_series(series: ComplexArray, first: int, terms: int, shape: Any) -> Elements:
    """Return a block's matrix for these λ, by Horner's scheme.

    `series` is that of `block_series`, flattened, and the block's own begins at `first`.
    """
    place = first + 4 * WIDTH * (terms - 1)
    m11, m12 = spread(series[place]), spread(series[place + WIDTH])
    m21, m22 = spread(series[place + 2 * WIDTH]), spread(series[place + 3 * WIDTH])
    while place > first:
        place -= 4 * WIDTH
        m11 = add_product(series[place], m11, shape)
        m12 = add_product(series[place + WIDTH], m12, shape)
        m21 = add_product(series[place + 2 * WIDTH], m21, shape)
        m22 = add_product(series[place + 3 * WIDTH], m22, shape)
    return m11, m12, m21, m22


@helper
def _product(upper: Elements, lower: Elements) -> Elements:
    """Return the matrix of two blocks together, rescaled so that its powers cannot overflow."""
    m11 = add_product(upper[0] * lower[0], upper[1], lower[2])
    m12 = add_product(upper[0] * lower[1], upper[1], lower[3])
    m21 = add_product(upper[2] * lower[0], upper[3], lower[2])
    m22 = add_product(upper[2] * lower[1], upper[3], lower[3])
    scale = 1.0 / (modulus(m11) + modulus(m22) + modulus(m21))
    return m11 * scale, m12 * scale, m21 * scale, m22 * scale


@helper
def _carried(m: Elements, admittance: Any) -> Any:
    """Return the admittance above a block from that below it: method.md, Eq. (4.7)."""
    return add_product(m[2], m[3], admittance) / add_product(m[0], m[1], admittance)


@kernel
def reflect_resonant(
    sines: ComplexArray,
    media: ComplexArray,
    index: ComplexArray,
    anisotropy: RealArray,
    amounts: ComplexArray,
    blocks: IndexArray,
    all_series: ComplexArray,
    terms: IndexArray,
    shapes: ComplexArray,
    stretch: RealArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[angle, detuning] with the reflection amplitude r. `start` and `stop` count angles.

    Medium j has the electronic index n = index[j], and the resonant index δn = Σ_g amounts[j, g]
    shapes[g, detuning], where g counts groups of nuclei with the same lines.

    The resonant δχ changes 1/w by anisotropy[angle] × δχ, which makes it scatter backwards 1 − 2
    anisotropy sin²θ times as strongly as forwards. DIRECT media have their thickness multiplied by
    stretch[detuning], the photon energy over that of `media`.

    The first of the `blocks` is the last medium. `all_series` is from `block_series`, and the nth
    batch of WIDTH detunings needs only terms[block, n] of its terms.
    """
    last, count = len(media) - 1, shapes.shape[1]
    series, per_block = all_series.ravel(), all_series[0, 0].size
    unit = spread(1.0), spread(0.0), spread(0.0), spread(1.0)
    for angle in range(start, stop):
        own_series = angle // WIDTH * len(blocks) * per_block + angle % WIDTH
        square = sines[angle] * sines[angle]
        deepest = root(spread(square + media[last, CHI])) * media[last, WEIGHT]
        for first in range(0, count, WIDTH):
            admittance, cell = deepest, unit
            for b in range(len(blocks)):
                group, j = blocks[b, GROUP], blocks[b, TOP]
                if group == DIRECT:
                    delta_n = spread(0.0)
                    for g in range(len(shapes)):
                        shape = load(shapes, g * count + first, count - first)
                        delta_n = add_product(delta_n, shape, amounts[j, g])
                    added = delta_n * (delta_n + 2 * index[j])
                    squared, weight = added + (media[j, CHI] + square), spread(media[j, WEIGHT])
                    if anisotropy[angle] != 0:
                        weight = weight / (added * weight * anisotropy[angle] + 1.0)
                    if b == 0:
                        admittance = root(squared) * weight
                        continue
                    path = load(stretch, first, count - first) * media[j, THICKNESS].real
                    m11, m12, m21 = crossing(squared, weight, path, media[j, FLOOR].real)
                    m = m11, m12, m21, m11
                elif b > 0:
                    shape = load(shapes, max(group, 0) * count + first, count - first)
                    place = own_series + b * per_block
                    m = summed_series(series, place, terms[b, first // WIDTH], shape)
                else:
                    continue
                times = blocks[b, TIMES]
                if not times:
                    admittance = _carried(m, admittance)
                    continue
                cell = _product(m, cell)
                if not blocks[b + 1, TIMES]:  # the cell is complete; other blocks always lie above
                    while times:
                        if times % 2:
                            admittance = _carried(cell, admittance)
                        cell, times = _product(cell, cell), times // 2
            ratio = (sines[angle] - admittance) / (sines[angle] + admittance)
            store(out, angle * count + first, count - first, ratio)
