"""The power that a resonant stack reflects, transmits and absorbs, WIDTH detunings at a time.

The field E and its slope F = w E′/i are carried upwards, with the symbols of layers.py. The lines
of a medium absorb the difference of Re E†WF between its faces: method.md, Eqs. (9.11) and (9.12).
So no field is integrated over depth, and a run of media without nuclei is crossed in one step.

`absorb` serves where all media have the same eigenpolarisations, each of which is then a scalar
problem. `absorb_mixed` serves for all others, with the 2 × 2 matrices of birefringent.py.
"""

from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.birefringent import Matrix, linear, times, waves
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import (
    add_product,
    at_least,
    conjugate,
    exp_i,
    fetch,
    keep,
    load,
    modulus,
    norm,
    root,
    spread,
    store,
)
from grazer.kernels.layers import CHI, FLOOR, THICKNESS
from grazer.kernels.resonant import crossing, thin_crossing
from grazer.kernels.vector_math import WIDTH

NO_RUN = -1  # in place of a run's number: the step is one medium, solved at each detuning
_RESCALE_EVERY = 64  # thin media, over which the field grows by e²⁰ at most
_TINY = 1e-150  # stands for a denominator of 0; its square does not underflow
# Relative to δχ. It keeps W defined for a wave that neither electrons nor lines absorb.
_LEAST_DAMPING = 1e-13j
# Offsets in one step's row of a work array: the electrons' χ and 2n, and then 4 elements each of
# what the lines add (first δn, later δχ) and of the jump of W at the step's top.
_ELECTRONIC, _TWICE_INDEX, _ADDED, _SHARE, _ROW = 0, WIDTH, 2 * WIDTH, 6 * WIDTH, 10 * WIDTH


class Steps(NamedTuple):
    """A stack from the last medium up. The last five fields are those of `Indices`."""

    media: ComplexArray  # the table of layers.py
    medium: IndexArray  # of each step; for a run, any of its media
    run: IndexArray  # of each step, or NO_RUN
    # The step whose top is the last interface. What passes there is transmitted, unless the tail of
    # a rough layer's nuclei takes it. It is −1 for a last medium with nuclei, which absorbs all.
    exit: int
    refractive_index: ComplexArray  # the electrons' n = √(1 + χ) in each medium
    amounts: ComplexArray
    shapes: ComplexArray  # [group, eigenwave or element, detuning]
    materials: ComplexArray
    changes: ComplexArray
    stretch: RealArray


@helper
def _thick_crossing(square: Any, weight: Any, path: Any, floor: float) -> tuple[Any, Any, Any, Any]:
    """Return the three elements of `crossing`, and the factor exp(iqd) that they contain."""
    diagonal, upper, lower = crossing(square, weight, path, floor)
    return diagonal, upper, lower, exp_i(root(at_least(square, floor)) * path)


@kernel
def run_matrices(
    sines: RealArray,
    media: ComplexArray,
    is_p: bool,
    runs: IndexArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[run, element, angle] with the characteristic matrices of method.md, Eq. (4.7).

    A row of `runs` holds the lowest and the highest medium. The elements are m₁₁, m₁₂, m₂₁ and m₂₂,
    all times a factor that keeps them bounded, and then that factor. `start` and `stop` count
    batches of WIDTH angles.
    """
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        count = len(sines) - first
        s = load(sines, first, count)
        for run in range(len(runs)):
            factor = spread(1.0)
            matrix = factor, spread(0.0), spread(0.0), factor
            for j in range(runs[run, 0], runs[run, 1] - 1, -1):
                chi, path = media[j, CHI], spread(media[j, THICKNESS].real)
                weight = spread(1 / (1 + is_p * chi))
                diagonal, upper, lower, phase = _thick_crossing(
                    s * s + chi, weight, path, media[j, FLOOR].real
                )
                matrix = times((diagonal, upper, lower, diagonal), matrix)
                scale = 1.0 / (modulus(matrix[0]) + modulus(matrix[2]) + modulus(matrix[3]))
                matrix, factor = linear(scale, matrix, spread(0.0)), factor * phase * scale
            for element in range(4):
                store(out, (5 * run + element) * len(sines) + first, count, matrix[element])
            store(out, (5 * run + 4) * len(sines) + first, count, factor)


@helper
def _fill_indices(steps: Steps, first: int, work: ComplexArray) -> None:
    """Fill `work` with χ, 2n and δn of each step, for the WIDTH detunings from `first` on."""
    media, medium, _, _, index, amounts, shapes, materials, changes, stretch = steps
    count, elements = len(stretch), shapes.shape[1]
    for step in range(len(medium)):
        j, row, shift = medium[step], step * _ROW, spread(0.0)
        for m in range(len(changes)):
            change = load(changes, m * count + first, count - first)
            shift = add_product(shift, change, materials[j, m])
        keep(work, row + _ELECTRONIC, shift * (shift + 2 * index[j]) + media[j, CHI])
        keep(work, row + _TWICE_INDEX, (shift + index[j]) * 2.0)
        for element in range(elements):
            delta_n = spread(0.0)
            for g in range(len(shapes)):
                shape = load(shapes, (g * elements + element) * count + first, count - first)
                delta_n = add_product(delta_n, shape, amounts[j, g])
            keep(work, row + _ADDED + element * WIDTH, delta_n)


@helper
def _share(left: Any, right: Any, chi: Any) -> Any:
    """Return the ratio in method.md, Eq. (9.12), for eigenwaves whose δχ are `left` and `right`."""
    of_lines = right - conjugate(left)
    return of_lines / at_least(of_lines + (chi - conjugate(chi)), _TINY)


@helper
def _fill_eigenwaves(steps: Steps, first: int, work: ComplexArray) -> None:
    """Fill `work` with what `absorb` needs at every angle, for WIDTH detunings.

    The jump of W has the three elements aa, ab and bb. One more row has 1 − W of the exit's step.
    """
    _fill_indices(steps, first, work)
    second = (steps.shapes.shape[1] - 1) * WIDTH  # one wave stands for both
    above = spread(0.0), spread(0.0), spread(0.0)
    for step in range(len(steps.medium) - 1, -1, -1):
        row = step * _ROW
        chi, twice_index = fetch(work, row + _ELECTRONIC), fetch(work, row + _TWICE_INDEX)
        a, b = fetch(work, row + _ADDED), fetch(work, row + _ADDED + second)
        a, b = a * (a + twice_index), b * (b + twice_index)  # δχ = (n + δn)² − n²
        shares = _share(a, a, chi), _share(a, b, chi), _share(b, b, chi)
        keep(work, row + _ADDED, a)
        keep(work, row + _ADDED + WIDTH, b)
        for element in range(3):
            keep(work, row + _SHARE + element * WIDTH, shares[element] - above[element])
            if step == steps.exit:
                keep(work, len(steps.medium) * _ROW + element * WIDTH, 1.0 - shares[element])
        above = shares


@helper
def _carried(matrix: Matrix, field: Any, slope: Any) -> tuple[Any, Any]:
    """Return E and F at the top of a step with this characteristic matrix."""
    return (
        add_product(matrix[0] * field, matrix[1], slope),
        add_product(matrix[2] * field, matrix[3], slope),
    )


@kernel
def absorb(
    sines: RealArray,
    steps: Steps,
    matrices: ComplexArray,
    light: ComplexArray,
    is_p: bool,
    anisotropy: RealArray,
    thin_below: RealArray,
    out: RealArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[share, angle, detuning] with the power reflected, transmitted and taken by lines.

    `steps.shapes` holds the line shapes of one or two eigenwaves, a and b, and `matrices` is from
    `run_matrices`. light[element, detuning] is the 2 × 2 matrix of the scalar products between the
    eigenwaves' parts of the incident field. The weight is w = 1/(1 + is_p χ + anisotropy δχ), and
    must be 1 for two waves. A step is thin where sin²θ < thin_below[step]. `start` and `stop` count
    batches of WIDTH detunings.
    """
    media, stretch, is_pair = steps.media, steps.stretch, steps.shapes.shape[1] == 2
    count, zero, one = len(stretch), spread(0.0), spread(1.0)
    at_exit = len(steps.medium) * _ROW
    work = np.empty(at_exit + _ROW, np.complex128)
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        _fill_eigenwaves(steps, first, work)
        rest = count - first
        for angle in range(len(sines)):
            sine = sines[angle]
            square, is_weighted = sine * sine, is_p or anisotropy[angle] != 0
            # Each wave has an arbitrary scale, which the powers below it share.
            field_a = field_b = slope_a = slope_b = one
            absorbed_aa = absorbed_ab = absorbed_bb = passed_aa = passed_ab = passed_bb = zero
            for step in range(len(steps.medium)):
                j, run, row = steps.medium[step], steps.run[step], step * _ROW
                chi, added = fetch(work, row + _ELECTRONIC), fetch(work, row + _ADDED)
                square_a = chi + square + added
                square_b = chi + square + fetch(work, row + _ADDED + WIDTH)
                weight = one
                if is_weighted:
                    weight = 1.0 / (chi * (1.0 * is_p) + added * anisotropy[angle] + 1.0)
                thickness, floor = media[j, THICKNESS].real, media[j, FLOOR].real
                factor_a = factor_b = one  # by which the step changes the waves' scales
                is_thin = square < thin_below[step]

                # 1. E and F at the top of the step.
                if step == 0:
                    slope_a, slope_b = root(square_a) * weight, root(square_b)
                elif run != NO_RUN:
                    matrix = (
                        spread(matrices[run, 0, angle]),
                        spread(matrices[run, 1, angle]),
                        spread(matrices[run, 2, angle]),
                        spread(matrices[run, 3, angle]),
                    )
                    field_a, slope_a = _carried(matrix, field_a, slope_a)
                    field_b, slope_b = _carried(matrix, field_b, slope_b)
                    factor_a = factor_b = spread(matrices[run, 4, angle])
                elif is_thin:
                    cos, upper, lower = thin_crossing(square_a, 1.0, thickness)
                    if is_weighted:
                        upper, lower = upper / weight, lower * weight
                    field_a, slope_a = _carried((cos, upper, lower, cos), field_a, slope_a)
                    if is_pair:
                        cos, upper, lower = thin_crossing(square_b, 1.0, thickness)
                        field_b, slope_b = _carried((cos, upper, lower, cos), field_b, slope_b)
                else:
                    path = load(stretch, first, rest) * thickness
                    cos, upper, lower, factor_a = _thick_crossing(square_a, weight, path, floor)
                    field_a, slope_a = _carried((cos, upper, lower, cos), field_a, slope_a)
                    if is_pair:
                        cos, upper, lower, factor_b = _thick_crossing(square_b, one, path, floor)
                        field_b, slope_b = _carried((cos, upper, lower, cos), field_b, slope_b)

                # 2. The waves are scaled to a size of 1, and all that lies below follows them.
                if not is_thin or step % _RESCALE_EVERY == 0:
                    scale_a = 1.0 / (modulus(field_a) + modulus(slope_a))
                    scale_b = 1.0 / (modulus(field_b) + modulus(slope_b))
                    field_a, slope_a = field_a * scale_a, slope_a * scale_a
                    field_b, slope_b = field_b * scale_b, slope_b * scale_b
                    factor_a, factor_b = factor_a * scale_a, factor_b * scale_b
                    aa, ab, bb = norm(factor_a), conjugate(factor_a) * factor_b, norm(factor_b)
                    absorbed_aa, passed_aa = absorbed_aa * aa, passed_aa * aa
                    absorbed_ab, passed_ab = absorbed_ab * ab, passed_ab * ab
                    absorbed_bb, passed_bb = absorbed_bb * bb, passed_bb * bb

                # 3. This face counts for the medium below it, and against the one above.
                aa, ab, bb = conjugate(field_a) * slope_a, zero, zero  # the flows of power
                if is_pair:
                    ab = add_product(conjugate(field_a) * slope_b, conjugate(slope_a), field_b)
                    bb = conjugate(field_b) * slope_b
                if step == steps.exit:
                    passed_aa = fetch(work, at_exit) * aa - absorbed_aa
                    passed_ab = fetch(work, at_exit + WIDTH) * ab - absorbed_ab
                    passed_bb = fetch(work, at_exit + 2 * WIDTH) * bb - absorbed_bb
                absorbed_aa = add_product(absorbed_aa, fetch(work, row + _SHARE), aa)
                if is_pair:
                    absorbed_ab = add_product(absorbed_ab, fetch(work, row + _SHARE + WIDTH), ab)
                    absorbed_bb = add_product(
                        absorbed_bb, fetch(work, row + _SHARE + 2 * WIDTH), bb
                    )

            # Above the stack, (E ± F/sin θ)/2 are the incident and the reflected wave.
            unit_a = 1.0 / (field_a + slope_a * (1 / sine))
            unit_b = 1.0 / (field_b + slope_b * (1 / sine))
            up_a, up_b = field_a - slope_a * (1 / sine), field_b - slope_b * (1 / sine)
            aa = load(light, first, rest) * norm(unit_a)
            reflected, transmitted = aa * norm(up_a), aa * passed_aa
            absorbed = aa * absorbed_aa
            if is_pair:  # the element ba is the conjugate of ab, and only real parts are stored
                ab = load(light, count + first, rest) * conjugate(unit_a) * unit_b
                bb = load(light, 3 * count + first, rest) * norm(unit_b)
                reflected = reflected + ab * conjugate(up_a) * up_b * 2.0 + bb * norm(up_b)
                transmitted = transmitted + ab * passed_ab + bb * passed_bb
                absorbed = absorbed + ab * absorbed_ab + bb * absorbed_bb
            place, per_share = angle * count + first, len(sines) * count
            store(out, place, rest, reflected)
            store(out, place + per_share, rest, transmitted * (4 / sine))
            store(out, place + 2 * per_share, rest, absorbed * (4 / sine))


@helper
def _adjoint(a: Matrix) -> Matrix:
    return conjugate(a[0]), conjugate(a[2]), conjugate(a[1]), conjugate(a[3])


@helper
def _inverse(a: Matrix) -> Matrix:
    scale = 1.0 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, a[1] * (0.0 - scale), a[2] * (0.0 - scale), a[0] * scale


@helper
def _sum(a: Matrix, sign: float, b: Matrix) -> Matrix:
    return a[0] + b[0] * sign, a[1] + b[1] * sign, a[2] + b[2] * sign, a[3] + b[3] * sign


@helper
def _transformed(form: Matrix, a: Matrix) -> Matrix:
    """Return a† form a: the quadratic form of a field aE, as a form of E."""
    return times(_adjoint(a), times(form, a))


@helper
def _fetch_matrix(work: ComplexArray, offset: int) -> Matrix:
    return (
        fetch(work, offset),
        fetch(work, offset + WIDTH),
        fetch(work, offset + 2 * WIDTH),
        fetch(work, offset + 3 * WIDTH),
    )


@helper
def _share_matrix(added: Matrix, chi: Any) -> Matrix:
    """Return the W that solves WA − A†W = C, for A = δχ + i Im χ and C = δχ − δχ†.

    A is a root of its characteristic polynomial p, so p(A†) W = (tr A − A†) C − CA. That needs no
    eigenvectors, which may coincide.
    """
    zero, one, damping = spread(0.0), spread(1.0), (chi - conjugate(chi)) * 0.5
    # W does not depend on a common factor, and a slice with a trace of nuclei would underflow.
    scale = 1.0 / (modulus(added[0]) + modulus(added[3]) + modulus(damping) + _TINY)
    added = linear(scale, added, zero)
    a = linear(one, added, damping * scale + _LEAST_DAMPING)
    c, trace = _sum(added, -1.0, _adjoint(added)), a[0] + a[3]
    shifted = linear(zero - one, _adjoint(a), trace)
    polynomial = linear(zero - one, times(shifted, _adjoint(a)), a[0] * a[3] - a[1] * a[2])
    return times(_inverse(polynomial), _sum(times(shifted, c), -1.0, times(c, a)))


@helper
def _fill_matrices(steps: Steps, first: int, work: ComplexArray) -> None:
    """Fill `work` as `_fill_eigenwaves` does, but with δχ and the jump of W as full matrices."""
    _fill_indices(steps, first, work)
    zero = spread(0.0)
    above = zero, zero, zero, zero
    for step in range(len(steps.medium) - 1, -1, -1):
        row = step * _ROW
        chi, twice_index = fetch(work, row + _ELECTRONIC), fetch(work, row + _TWICE_INDEX)
        delta_n = _fetch_matrix(work, row + _ADDED)
        added = times(delta_n, linear(spread(1.0), delta_n, twice_index))
        share = _share_matrix(added, chi)
        for element in range(4):
            keep(work, row + _ADDED + element * WIDTH, added[element])
            keep(work, row + _SHARE + element * WIDTH, share[element] - above[element])
            if step == steps.exit:
                unit = 1.0 if element in (0, 3) else 0.0
                keep(work, len(steps.medium) * _ROW + element * WIDTH, unit - share[element])
        above = share


@kernel
def absorb_mixed(
    sines: RealArray,
    steps: Steps,
    matrices: ComplexArray,
    light: ComplexArray,
    out: RealArray,
    start: int,
    stop: int,
) -> None:
    """Fill `out` as `absorb` does, for line shapes [group, element, detuning] that do not commute.

    The admittance Y, with F = YE, is carried upwards. `light` holds the four elements of the
    incident field's coherency matrix EE†.
    """
    media, count, zero, one = steps.media, len(steps.stretch), spread(0.0), spread(1.0)
    at_exit = len(steps.medium) * _ROW
    work = np.empty(at_exit + _ROW, np.complex128)
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        _fill_matrices(steps, first, work)
        stretch = load(steps.stretch, first, count - first)
        for angle in range(len(sines)):
            sine = spread(sines[angle])
            # Re E† form E is a power that is lost below the plane where the field is E.
            admittance = transmitted = absorbed = zero, zero, zero, zero
            for step in range(len(steps.medium)):
                j, run, row = steps.medium[step], steps.run[step], step * _ROW
                if run != NO_RUN:
                    m11, m12 = spread(matrices[run, 0, angle]), spread(matrices[run, 1, angle])
                    m21, m22 = spread(matrices[run, 2, angle]), spread(matrices[run, 3, angle])
                    inverse = _inverse(linear(m12, admittance, m11))
                    admittance = times(linear(m22, admittance, m21), inverse)
                    passing = linear(spread(matrices[run, 4, angle]), inverse, zero)
                else:
                    q, inverse, phase = waves(
                        _fetch_matrix(work, row + _ADDED),
                        sine * sine + fetch(work, row + _ELECTRONIC),
                        media[j, FLOOR].real,
                        stretch * media[j, THICKNESS].real,
                    )
                    if step == 0:
                        admittance, passing = q, (one, zero, zero, one)
                    else:
                        # For a unit downward wave at the top, E is `bottom` at the bottom.
                        bottom = _inverse(linear(one * 0.5, times(inverse, admittance), one * 0.5))
                        bottom = times(bottom, phase)
                        returning = times(phase, _sum(bottom, -1.0, phase))
                        inverse = _inverse(linear(one, returning, one))
                        admittance = times(times(q, linear(zero - one, returning, one)), inverse)
                        passing = times(bottom, inverse)
                transmitted = _transformed(transmitted, passing)
                absorbed = _transformed(absorbed, passing)
                if step == steps.exit:
                    flow = times(_fetch_matrix(work, at_exit), admittance)
                    transmitted = _sum(flow, -1.0, absorbed)
                flow = times(_fetch_matrix(work, row + _SHARE), admittance)
                absorbed = _sum(absorbed, 1.0, flow)
            field = linear(sine * 2.0, _inverse(linear(one, admittance, sine)), zero)  # 1 + r
            r = linear(one, field, zero - one)
            forms = (
                times(_adjoint(r), r),
                linear(1.0 / sine, _transformed(transmitted, field), zero),
                linear(1.0 / sine, _transformed(absorbed, field), zero),
            )
            for share in range(3):
                ss, sp, ps, pp = forms[share]
                power = ss * light[0] + sp * light[2] + ps * light[1] + pp * light[3]
                store(out, (share * len(sines) + angle) * count + first, count - first, power)
