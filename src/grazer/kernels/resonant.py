"""Reflection from a stack with resonant layers, WIDTH detunings at a time."""

import numpy as np

from grazer.kernels.jit import kernel
from grazer.kernels.lanes import at_least, exp_i, fetch, keep, load, root, spread, store
from grazer.kernels.layers import Complex
from grazer.kernels.vector_math import WIDTH


@kernel
def reflect_resonant(
    sines: Complex,
    media: Complex,
    is_p: bool,
    strengths: Complex,
    lines: Complex,
    out: Complex,
    start: int,
    stop: int,
) -> None:
    """out[angle, detuning] = r, where medium j has δn = Σ_g strengths[j, g] lines[g, detuning]."""
    last, count = len(media) - 1, lines.shape[1]
    fixed = np.empty(2 * len(media) * WIDTH, np.complex128)
    is_resonant = np.zeros(len(media), np.bool_)
    index = np.empty(len(media), np.complex128)
    for j in range(len(media)):
        index[j] = np.sqrt(1 + media[j, 0])
        for g in range(len(lines)):
            is_resonant[j] |= strengths[j, g] != 0
    for angle in range(start, stop):
        square = sines[angle] * sines[angle]
        for j in range(len(media)):
            q = root(at_least(spread(square + media[j, 0]), media[j, 3].real))
            keep(fixed, 2 * j * WIDTH, q * media[j, 1])
            keep(fixed, (2 * j + 1) * WIDTH, exp_i(q * (2 * media[j, 2].real)))
        for first in range(0, count, WIDTH):
            lower, ratio = spread(0.0), spread(0.0)
            for j in range(last, -1, -1):
                upper, round_trip = fetch(fixed, 2 * j * WIDTH), fetch(fixed, (2 * j + 1) * WIDTH)
                if is_resonant[j]:
                    change = spread(0.0)
                    for g in range(len(lines)):
                        change = (
                            change + load(lines, g * count + first, count - first) * strengths[j, g]
                        )
                    chi = change * (change + 2 * index[j]) + media[j, 0]
                    upper = root(at_least(chi + square, media[j, 3].real))
                    round_trip = exp_i(upper * (2 * media[j, 2].real))
                    if is_p:
                        upper = upper / (chi + 1.0)
                if j < last:
                    total, step = upper + lower, upper - lower
                    ratio = (step + total * ratio) / (total + step * ratio) * round_trip
                lower = upper
            store(out, angle * count + first, count - first, ratio)
