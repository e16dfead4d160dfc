"""Sums over plane waves. They use no BLAS, whose idle threads would spin on the other cores."""

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import add_product, exp_i, fetch, keep, load, spread, store
from grazer.kernels.vector_math import WIDTH

_RUN = 128  # angles whose phases stay in the first-level cache
# Rows that are summed together. They share each load, and with fewer independent sums the processor
# would wait for each multiply-add to end.
ROWS = 4


@helper
def four_rows(first: int, stop: int) -> tuple[int, int, int, int]:
    """Return ROWS rows from `first` on. The last one before `stop` fills up a short group."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)


@kernel
def add_waves(
    modes: ComplexArray,
    kappas: ComplexArray,
    weights: ComplexArray,
    factors: ComplexArray,
    x: RealArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Add up the plane waves of a beam at one y, as in method.md, Eq. (5.7):

        out[z, j] += Σ_i modes[z, i] exp(i kappas[i] x[j]) Σ_r weights[r, i] factors[r, j]

    `modes` is the mode function 𝓔(z, θ_i), and `factors` holds the sideways factors G_r(x[j]).
    `start` and `stop` count groups of WIDTH columns.
    """
    rows, columns = out.shape
    terms = np.empty(_RUN * WIDTH, np.complex128)
    local = np.empty(len(factors) * WIDTH, np.complex128)
    for j in range(start * WIDTH, min(stop * WIDTH, columns), WIDTH):
        count = columns - j
        places = load(x, j, count)
        for r in range(len(factors)):
            keep(local, r * WIDTH, load(factors, r * columns + j, count))
        for first in range(0, len(kappas), _RUN):
            run = min(_RUN, len(kappas) - first)
            for i in range(run):
                weight = spread(0.0)
                for r in range(len(factors)):
                    weight = add_product(weight, fetch(local, r * WIDTH), weights[r, first + i])
                keep(terms, i * WIDTH, weight * exp_i(places * kappas[first + i]))
            for z in range(0, rows, ROWS):
                a, b, c, d = four_rows(z, rows)
                sum_a = load(out, a * columns + j, count)
                sum_b = load(out, b * columns + j, count)
                sum_c = load(out, c * columns + j, count)
                sum_d = load(out, d * columns + j, count)
                for i in range(run):
                    term, angle = fetch(terms, i * WIDTH), np.uint64(first + i)
                    sum_a = add_product(sum_a, term, modes[a, angle])
                    sum_b = add_product(sum_b, term, modes[b, angle])
                    sum_c = add_product(sum_c, term, modes[c, angle])
                    sum_d = add_product(sum_d, term, modes[d, angle])
                store(out, a * columns + j, count, sum_a)
                store(out, b * columns + j, count, sum_b)
                store(out, c * columns + j, count, sum_c)
                store(out, d * columns + j, count, sum_d)


@kernel
def combine(
    planes: ComplexArray, factors: ComplexArray, out: ComplexArray, start: int, stop: int
) -> None:
    """Fill out[z, y, x] with Σ_r planes[r, z, x] factors[r, y, x], for z from `start` to `stop`."""
    depths, rows, columns = out.shape
    for block in range(0, rows, 4):  # a few rows of `factors` stay in the cache for every z
        for z in range(start, stop):
            for y in range(block, min(block + 4, rows)):
                for x in range(0, columns, WIDTH):
                    count, total = columns - x, spread(0.0)
                    for r in range(len(factors)):
                        plane = load(planes, (r * depths + z) * columns + x, count)
                        factor = load(factors, (r * rows + y) * columns + x, count)
                        total = add_product(total, plane, factor)
                    store(out, (z * rows + y) * columns + x, count, total)


@kernel
def largest(values: ComplexArray) -> float:
    """Return the largest modulus of the values, or NaN if any of them is NaN."""
    best = total = 0.0
    for value in values.flat:
        size = value.real * value.real + value.imag * value.imag
        best, total = max(best, size), total + size
    return float(np.sqrt(best) + 0 * total)  # `max` drops a NaN, and the sum keeps it
