"""Reflection from a stack whose resonant media mix the two components (s, p) in different ways.

The field E = (E_s, E_p) obeys E″ = −q²E, method.md, Eq. (9.1), with E and E′ continuous. The blocks
are those of resonant.py. Within one, all media share their eigenpolarisations, so it is two scalar
problems. Blocks are joined by their reflections and transmissions, Eq. (9.15), which stay bounded
where one polarisation is absorbed and the other is not. A 2 × 2 matrix is a tuple (ss, sp, ps, pp)
of lanes, and lengths are in units of 1/k.
"""

import math
from typing import Any

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import add_product, at_least, exp_i, load, modulus, root, spread, store
from grazer.kernels.layers import CHI, FLOOR, THICKNESS
from grazer.kernels.resonant import (
    DIRECT,
    GROUP,
    TIMES,
    TOP,
    Elements,
    summed_series,
)
from grazer.kernels.vector_math import WIDTH

Matrix = tuple[Any, Any, Any, Any]
# The reflections of waves from above and from below, and the transmissions down and up.
Scattering = tuple[Matrix, Matrix, Matrix, Matrix]

# The least gap between two eigenvalues, relative to their mean. Where they meet, it turns their
# divided difference into the derivative, at the price of six digits lost to cancellation.
_LEAST_GAP = 1e-6
_LEAST_CONTRAST = 1e-6  # a |χ| that stands in where the electrons are left out


@helper
def times(a: Matrix, b: Matrix) -> Matrix:
    """Return the matrix product ab."""
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@helper
def linear(scale: Any, a: Matrix, diagonal: Any) -> Matrix:
    """Return scale × a + diagonal × the unit matrix."""
    return a[0] * scale + diagonal, a[1] * scale, a[2] * scale, a[3] * scale + diagonal


@helper
def _plus(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@helper
def _bounces(a: Matrix) -> Matrix:
    """Return (1 − a)⁻¹, the sum over any number of round trips a."""
    ss, pp = 1.0 - a[0], 1.0 - a[3]
    scale = 1.0 / (ss * pp - a[1] * a[2])
    return pp * scale, a[1] * scale, a[2] * scale, ss * scale


@helper
def _split(a: Matrix) -> tuple[Any, Any, Matrix]:
    """Return the mean of a's eigenvalues, half their gap, and a − mean, whose square is gap²."""
    mean, half = (a[0] + a[3]) * 0.5, (a[0] - a[3]) * 0.5
    gap = at_least(root(half * half + a[1] * a[2]), modulus(mean) * _LEAST_GAP + 1e-100)
    return mean, gap, (half, a[1], a[2], 0.0 - half)


@helper
def waves(added: Matrix, electronic: Any, floor: float, path: Any) -> tuple[Matrix, Matrix, Matrix]:
    """Return the matrices q, q⁻¹ and exp(iq·path) of a medium with q² = electronic + added.

    `electronic` is the number sin²θ + χ, and `added` the matrix that the nuclei add. Any function
    of a 2 × 2 matrix follows from its values at the two eigenvalues, by method.md, Eq. (6.6).
    """
    mean, gap, traceless = _split(added)
    q_plus = root(at_least(mean + gap + electronic, floor))
    q_minus = root(at_least(mean - gap + electronic, floor))
    phase_plus, phase_minus = exp_i(q_plus * path), exp_i(q_minus * path)
    slope, inverse = 1.0 / (q_plus + q_minus), 1.0 / (q_plus * q_minus)
    return (
        linear(slope, traceless, (q_plus + q_minus) * 0.5),
        linear(0.0 - slope * inverse, traceless, (q_plus + q_minus) * inverse * 0.5),
        linear(
            (phase_plus - phase_minus) / (gap * 2.0), traceless, (phase_plus + phase_minus) * 0.5
        ),
    )


@helper
def _of_block(m: Elements, reference: float) -> Elements:
    """Return the `Scattering` of a scalar block, between media of the admittance `reference`."""
    upper, lower = m[1] * reference, m[2] * (1 / reference)
    scale = 1.0 / (m[0] + m[3] + upper + lower)
    even, odd = m[0] - m[3], upper - lower
    determinant = m[0] * m[3] - m[1] * m[2]  # 1, unless the block has no nuclei and was rescaled
    return (odd + even) * scale, (odd - even) * scale, scale * 2.0, scale * determinant * 2.0


@helper
def _of_medium(square: Any, path: Any, floor: float, reference: float) -> Elements:
    """Return the same for one medium with q² = `square`. A `floor` of 0 marks the substrate."""
    q = root(at_least(square, floor))
    r = (reference - q) / (reference + q)
    if floor == 0:
        return r, spread(0.0), spread(0.0), spread(0.0)
    phase = exp_i(q * path)
    scale = 1.0 / (1.0 - r * r * phase * phase)
    reflected, transmitted = r * (1.0 - phase * phase) * scale, (1.0 - r * r) * phase * scale
    return reflected, reflected, transmitted, transmitted


@helper
def _as_matrix(plus: Any, minus: Any, slope: Any, traceless: Matrix) -> Matrix:
    """Return a function of a matrix from its values at the eigenvalues: method.md, Eq. (6.6)."""
    return linear((plus - minus) * slope, traceless, (plus + minus) * 0.5)


@helper
def _above(block: Scattering, below: Matrix) -> Matrix:
    """Return the reflection from a block that lies on a mirror `below`: method.md, Eq. (9.15)."""
    entering = times(_bounces(times(block[1], below)), block[2])
    return _plus(block[0], times(block[3], times(below, entering)))


@helper
def _joined(upper: Scattering, lower: Scattering) -> Scattering:
    """Return the scattering of one block on top of another: method.md, Eq. (9.15)."""
    down = times(_bounces(times(upper[1], lower[0])), upper[2])
    up = times(_bounces(times(lower[0], upper[1])), lower[3])
    return (
        _plus(upper[0], times(upper[3], times(lower[0], down))),
        _plus(lower[1], times(lower[2], times(upper[1], up))),
        times(lower[2], down),
        times(upper[3], up),
    )


@kernel
def reflect_birefringent(
    sines: ComplexArray,
    media: ComplexArray,
    index: ComplexArray,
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
    """Fill out[angle, element, detuning] with the reflection matrix r, as (ss, sp, ps, pp).

    The arguments are those of `reflect_resonant`, but the line shapes are matrices, as
    shapes[group, element, detuning].
    """
    count, series, per_block = shapes.shape[2], all_series.ravel(), all_series[0, 0].size
    zero, one, contrast = spread(0.0), spread(1.0), _LEAST_CONTRAST
    nothing, unit = (zero, zero, zero, zero), (one, zero, zero, one)
    for j in range(len(media)):
        contrast = max(contrast, abs(media[j, CHI]))
    for angle in range(start, stop):
        own_series = angle // WIDTH * len(blocks) * per_block + angle % WIDTH
        square = sines[angle] * sines[angle]
        # Any real admittance would serve between the blocks. One like theirs loses no digits.
        reference = math.sqrt(square.real + contrast)
        surface = (sines[angle] - reference) / (sines[angle] + reference)
        for first in range(0, count, WIDTH):
            reflection, cell = nothing, (nothing, nothing, unit, unit)
            for b in range(len(blocks)):
                group, j = blocks[b, GROUP], blocks[b, TOP]
                is_direct = group == DIRECT or b == 0
                ss, sp, ps, pp = nothing  # δn of one medium, or the λ of a block's series
                for g in range(len(shapes)):
                    amount = amounts[j, g] if is_direct else (1 + 0j if g == group else 0j)
                    if amount != 0:
                        place = 4 * g * count + first
                        ss = add_product(ss, load(shapes, place, count - first), amount)
                        sp = add_product(sp, load(shapes, place + count, count - first), amount)
                        ps = add_product(ps, load(shapes, place + 2 * count, count - first), amount)
                        pp = add_product(pp, load(shapes, place + 3 * count, count - first), amount)
                mean, gap, traceless = _split((ss, sp, ps, pp))
                plus = minus = nothing
                for value in (mean + gap, mean - gap):
                    plus = minus
                    if is_direct:  # δχ = (n + δn)² − n²
                        squared = add_product(square + media[j, CHI], value, value + 2 * index[j])
                        path = load(stretch, first, count - first) * media[j, THICKNESS].real
                        minus = _of_medium(squared, path, media[j, FLOOR].real, reference)
                    else:
                        place, needed = own_series + b * per_block, terms[b, first // WIDTH]
                        minus = _of_block(summed_series(series, place, needed, value), reference)
                slope = 0.5 / gap
                block = (
                    _as_matrix(plus[0], minus[0], slope, traceless),
                    _as_matrix(plus[1], minus[1], slope, traceless),
                    _as_matrix(plus[2], minus[2], slope, traceless),
                    _as_matrix(plus[3], minus[3], slope, traceless),
                )
                repeats = blocks[b, TIMES]
                if not repeats:
                    reflection = _above(block, reflection)
                    continue
                cell = _joined(block, cell)
                if not blocks[b + 1, TIMES]:  # the cell is complete; other blocks always lie above
                    while repeats:
                        if repeats % 2:
                            reflection = _above(cell, reflection)
                        repeats //= 2
                        if repeats:
                            cell = _joined(cell, cell)
            # From the reference medium into the first one: r = (surface + R)(1 + surface R)⁻¹.
            bounces = _bounces(linear(spread(-surface), reflection, zero))
            reflection = times(linear(one, reflection, spread(surface)), bounces)
            for element in range(4):
                place = (4 * angle + element) * count + first
                store(out, place, count - first, reflection[element])
