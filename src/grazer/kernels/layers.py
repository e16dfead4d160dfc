"""Plane waves in a layered medium, WIDTH angles at a time.

Wavenumbers are in units of k and lengths in units of 1/k. Row j of `media` is
(chi, weight, thickness, floor): chi = n² − 1; weight is 1 for s and 1/n² for p; floor is the
least |q²|, as the two waves of a layer cannot be told apart at q = 0. In medium j the field is
down·exp(iq(z − top)) + up·exp(iq(bottom − z)), so no exponential can grow.
"""

import numpy as np
from numpy.typing import NDArray

from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import (
    add_product,
    at_least,
    exp_i,
    fetch,
    keep,
    load,
    norm,
    root,
    sine,
    spread,
    store,
)
from grazer.kernels.vector_math import WIDTH

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Index = NDArray[np.int64]

_Q, _DOWN, _UP, _CROSSING, _ROW = 0, WIDTH, 2 * WIDTH, 3 * WIDTH, 4 * WIDTH
_BATCH, _SLOTS = 16 * WIDTH, 6
# The sine that stands for angle 0, where the field is a limit.
LEAST_SINE = 1e-30
# What `mode_functions` returns: the scalar solved for (E for s, H for p); the electric field along
# the incident p polarisation; or weight × the scalar's derivative over i, which is continuous.
SCALAR, ALONG_P, SLOPE = 0, 1, 2


@kernel
def fill_media(chi: Complex, edges: Real, is_p: bool, media: Complex) -> None:
    contrast = 1e-200
    for j in range(len(chi)):
        contrast = max(contrast, abs(chi[j].real) + abs(chi[j].imag))
    for j in range(len(chi)):
        inner = 0 < j < len(edges)
        thickness = edges[j] - edges[j - 1] if inner else 0.0
        media[j, 0], media[j, 2] = chi[j], thickness
        media[j, 1] = 1 / (1 + chi[j]) if is_p else 1.0
        # Small enough to change nothing, large enough to leave ten digits in down + up.
        media[j, 3] = 1e-12 / max(thickness**2, 1 / contrast) if inner else 0.0


@kernel
def reflect(
    angles: Real, media: Complex, roughness: Real, out: Real, start: int, stop: int
) -> None:
    """|r|² by Parratt's recursion, with a Névot-Croce factor on each rough interface."""
    last = len(media) - 1
    state = np.empty((4 + _SLOTS) * _BATCH, np.complex128)
    squares, ratios, trips, blurs = 0, _BATCH, 2 * _BATCH, 3 * _BATCH
    held = np.empty(_SLOTS, np.int64)  # whose q each slot holds: most stacks have few materials
    # Each step is its own short loop over angles. One long loop would wait on its own results.
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for i in range(0, count, WIDTH):
            s = at_least(sine(load(angles, first + i, count - i)), LEAST_SINE)
            keep(state, 4 * _BATCH + i, s)  # slot 0 is the vacuum's
            keep(state, squares + i, s * s)
            keep(state, ratios + i, spread(0.0))
            keep(state, trips + i, spread(1.0))
        own = filled = 0
        for j in range(last, -1, -1):
            lower, slot = own, 0 if j == 0 and media[0, 0] == 0 else -1
            chi, floor = media[j, 0], media[j, 3].real
            for other in range(1, min(filled + 1, _SLOTS)):
                if slot < 0 and j > 0 and held[other] < last and media[held[other], 0] == chi:
                    slot = other
            is_new = slot < 0
            while slot < 0 or (is_new and (4 + slot) * _BATCH == lower):
                slot, filled = 1 + filled % (_SLOTS - 1), filled + 1
            own = (4 + slot) * _BATCH
            if is_new:
                held[slot] = j
                for i in range(0, count, WIDTH):
                    keep(state, own + i, root(at_least(fetch(state, squares + i) + chi, floor)))
            if j == last:
                continue
            is_rough, blur = roughness[j] > 0, 2 * roughness[j] ** 2
            # Both faces of a layer between like neighbours have the same factor.
            is_known = j + 1 < last and chi == media[j + 2, 0] and roughness[j] == roughness[j + 1]
            for i in range(0, count if is_rough and not is_known else 0, WIDTH):
                product = fetch(state, own + i) * fetch(state, lower + i)
                keep(state, blurs + i, exp_i(product * complex(0, blur)))
            contrast = media[j + 1, 1] / media[j, 1]
            is_p = media[j + 1, 1] != media[j, 1]
            for i in range(0, count, WIDTH):
                above, below = fetch(state, own + i), fetch(state, lower + i)
                if is_p:
                    below = below * contrast
                total, step = above + below, above - below
                if is_rough:
                    step = step * fetch(state, blurs + i)
                ratio = fetch(state, ratios + i) * fetch(state, trips + i)
                ratio = add_product(step, total, ratio) / add_product(total, step, ratio)
                keep(state, ratios + i, ratio)
            path = 2 * media[j, 2].real
            for i in range(0, count if j else 0, WIDTH):
                keep(state, trips + i, exp_i(fetch(state, own + i) * path))
        for i in range(0, count, WIDTH):
            store(out, first + i, count - i, norm(fetch(state, ratios + i)))


@helper
def _solve(sines: Complex, first: int, count: int, media: Complex, work: Complex) -> None:
    """Fill `work` with q, down and up of every medium, for a unit wave at the first interface."""
    s = load(sines, first, count)
    last = len(media) - 1
    lower = root(s * s + media[last, 0])
    keep(work, last * _ROW + _Q, lower)
    lower, ratio = lower * media[last, 1], spread(0.0)
    for j in range(last - 1, -1, -1):
        q = root(at_least(s * s + media[j, 0], media[j, 3].real))
        upper = q * media[j, 1]
        crossing = exp_i(q * media[j, 2].real)
        total, step = upper + lower, upper - lower
        inverse = 1.0 / (total + step * ratio)
        ratio = (step + total * ratio) * inverse
        keep(work, j * _ROW + _Q, q)
        keep(work, j * _ROW + _DOWN, (upper + upper) * inverse)
        keep(work, j * _ROW + _UP, ratio)
        keep(work, j * _ROW + _CROSSING, crossing)
        lower, ratio = upper, ratio * crossing * crossing
    down = spread(1.0)
    for j in range(last):
        arriving = down * fetch(work, j * _ROW + _CROSSING)
        transmission = fetch(work, j * _ROW + _DOWN)
        keep(work, j * _ROW + _DOWN, down)
        keep(work, j * _ROW + _UP, arriving * fetch(work, j * _ROW + _UP))
        down = arriving * transmission
    keep(work, last * _ROW + _DOWN, down)
    keep(work, last * _ROW + _UP, spread(0.0))


@kernel
def amplitudes(sines: Complex, media: Complex, out: Complex, start: int, stop: int) -> None:
    """out[0], out[1] and out[2] become q, down and up, each (medium, angle)."""
    work = np.empty(len(media) * _ROW, np.complex128)
    for first in range(start, stop, WIDTH):
        _solve(sines, first, stop - first, media, work)
        for part in range(3):
            for j in range(len(media)):
                offset = (part * len(media) + j) * len(sines) + first
                store(out, offset, stop - first, fetch(work, j * _ROW + part * WIDTH))


@kernel
def mode_functions(
    sines: Complex,
    media: Complex,
    edges: Real,
    component: int,
    depths: Real,
    homes: Index,
    out: Complex,
    start: int,
    stop: int,
) -> None:
    """out[depth, angle]: one component of the field, for a unit wave at z = 0."""
    work = np.empty(len(media) * _ROW, np.complex128)
    last = len(media) - 1
    for first in range(start, stop, WIDTH):
        count = stop - first
        _solve(sines, first, count, media, work)
        s = load(sines, first, count)
        incident = exp_i(s * edges[0])
        home, q, down, up = -1, s, s, s
        for n in range(len(depths)):
            if homes[n] != home:
                home = homes[n]
                q = fetch(work, home * _ROW + _Q)
                down = fetch(work, home * _ROW + _DOWN) * incident
                up = fetch(work, home * _ROW + _UP) * incident
                if component == ALONG_P:
                    down = down * (1.0 - s * s + s * q) * media[home, 1]
                    up = up * (1.0 - s * s - s * q) * media[home, 1]
                elif component == SLOPE:
                    down, up = down * q * media[home, 1], up * q * -media[home, 1]
            value = down * exp_i(q * (depths[n] - edges[max(home - 1, 0)]))
            if home < last:
                value = value + up * exp_i(q * (edges[home] - depths[n]))
            store(out, n * len(sines) + first, count, value)
