"""Plane waves in a layered medium, WIDTH angles at a time.

Wavenumbers are in units of k and lengths in units of 1/k; z points along the wave. Medium 0 is the
one that the wave comes from, and edges[j] is the depth of the interface below medium j. With the
symbols of Parratt's recursion in method.md, Eqs. (4.1) to (4.5):

    q_j = √(sin²θ + χ_j), Im q_j ≥ 0          the normal wavenumber
    Y_j = w_j q_j                             the admittance: `upper` and `lower` at an interface
    r_j = (Y_j − Y_j+1) / (Y_j + Y_j+1)       Fresnel's coefficient: `difference` / `total`
    R_j = (r_j + R′) / (1 + r_j R′)           `ratio`: up over down, at the bottom of medium j
    R′  = R_j+1 exp(2i q_j+1 d_j+1)           the same just below that interface; 0 in the last

In medium j the field is down·exp(iq(z − top)) + up·exp(iq(bottom − z)), so no exponential grows.
"""

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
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

# The columns of `media`, which has one row for each medium.
CHI = 0  # χ = n² − 1
WEIGHT = 1  # w: 1 for s, and 1/n² for p
THICKNESS = 2  # d: 0 for the first and the last medium
FLOOR = 3  # the least |q²|, as the two waves of a layer cannot be told apart at q = 0
COLUMNS = 4

# Offsets in one medium's row of `_solve`'s work array. _CROSSING holds exp(iqd).
_Q, _DOWN, _UP, _CROSSING, _ROW = 0, WIDTH, 2 * WIDTH, 3 * WIDTH, 4 * WIDTH

# `reflect` takes _BATCH angles at a time, so that its work array (26 kB) stays in the first-level
# cache. The array holds sin²θ, R, exp(2iqd), the Névot-Croce factor, the matrix ((A, B), (C, 1))
# of a repeated cell, and q in _SLOTS materials.
_BATCH, _SLOTS = 16 * WIDTH, 6
_SINE_SQUARED, _RATIO, _ROUND_TRIP, _NEVOT_CROCE, _A, _B, _C, _FIRST_SLOT = range(
    0, 8 * _BATCH, _BATCH
)
_VACUUM_SLOT, _NO_SLOT = 0, -1

# The floor on |qd|² in a layer, or on |q²/χ| in a very thin one. It is small enough to change
# nothing, and large enough to leave ten digits in down + up.
_RELATIVE_FLOOR = 1e-12
# The sine that stands for angle 0, where the field is a limit.
LEAST_SINE = 1e-30
# The components of the field that `mode_functions` can give.
SCALAR = 0  # U, the scalar that is solved for: E for s, and H for p
ALONG_P = 1  # the electric field along the incident p polarisation, method.md, Eq. (4.6)
SLOPE = 2  # w U′/i, which is continuous across interfaces


@kernel
def fill_media(chi: ComplexArray, edges: RealArray, is_p: bool, media: ComplexArray) -> None:
    """Fill the table `media`, for susceptibilities `chi` that meet at `edges`."""
    contrast = 1e-200  # the largest |χ|; not 0, since it divides
    for j in range(len(chi)):
        contrast = max(contrast, abs(chi[j].real) + abs(chi[j].imag))
    for j in range(len(chi)):
        inner = 0 < j < len(edges)
        thickness = edges[j] - edges[j - 1] if inner else 0.0
        media[j, CHI], media[j, THICKNESS] = chi[j], thickness
        media[j, WEIGHT] = 1 / (1 + chi[j]) if is_p else 1.0
        media[j, FLOOR] = _RELATIVE_FLOOR / max(thickness**2, 1 / contrast) if inner else 0.0


@helper
def _slot_holding(j: int, media: ComplexArray, held: IndexArray, filled: int) -> int:
    """Return the slot of `reflect`'s work array that already has medium j's q, or _NO_SLOT.

    Slot n has the q of medium held[n], and slots have been filled `filled` times so far.
    """
    if j == 0:
        return _VACUUM_SLOT if media[0, CHI] == 0 else _NO_SLOT
    for slot in range(1, min(filled + 1, _SLOTS)):
        # The last medium's q has no floor, so no layer may share it.
        if held[slot] < len(media) - 1 and media[held[slot], CHI] == media[j, CHI]:
            return slot
    return _NO_SLOT


@helper
def _pass_cells(work: ComplexArray, count: int, cells: int) -> None:
    """Take R up through so many cells, each of which turns it into (AR + B)/(CR + 1).

    This is the repeated squaring of method.md, Eq. (4.16). The matrix is scaled to keep its last
    element at 1. B and −C are then the reflections of the cells' two sides, and cannot overflow.
    """
    while cells:
        for i in range(0, count, WIDTH):
            a, b, c = fetch(work, _A + i), fetch(work, _B + i), fetch(work, _C + i)
            if cells & 1:
                ratio = fetch(work, _RATIO + i)
                keep(work, _RATIO + i, add_product(b, a, ratio) / (c * ratio + 1.0))
            both = b * c
            scale = 1.0 / (both + 1.0)
            gain = add_product(scale, a, scale)
            keep(work, _A + i, add_product(both, a, a) * scale)
            keep(work, _B + i, b * gain)
            keep(work, _C + i, c * gain)
        cells >>= 1


@kernel
def reflect(
    angles: RealArray,
    media: ComplexArray,
    roughness: RealArray,
    repeat: tuple[int, int, int],
    out: RealArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[angle] with the reflectivity |R_0|², by method.md, Eqs. (4.1) to (4.3).

    roughness[j] is k·σ of the interface below medium j, and enters by the Névot-Croce factor of
    Eq. (4.15). `repeat` is a cell's first medium, its number of media, and how many times it stands
    there. Cells meet with the roughness of the first one's top. `start` and `stop` count angles.
    """
    last = len(media) - 1
    top, size, times = repeat
    work = np.empty(_FIRST_SLOT + _SLOTS * _BATCH, np.complex128)
    held = np.empty(_SLOTS, np.int64)
    # Each step is its own short loop over angles. One long loop would wait on its own results.
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for i in range(0, count, WIDTH):
            s = at_least(sine(load(angles, first + i, count - i)), LEAST_SINE)
            keep(work, _FIRST_SLOT + _VACUUM_SLOT * _BATCH + i, s)
            keep(work, _SINE_SQUARED + i, s * s)
            keep(work, _RATIO + i, spread(0.0))
            keep(work, _ROUND_TRIP + i, spread(1.0))
            keep(work, _A + i, spread(1.0))
            keep(work, _B + i, spread(0.0))
            keep(work, _C + i, spread(0.0))
        slot, filled, j = _NO_SLOT, 0, last
        known_chi, known_sigma = 0j, 0.0  # the medium below the last interface, and its roughness
        # After the lowest cell, its media are passed once more, which gives the matrix of the rest.
        for step in range(last + size, -1, -1):
            below, j = j, step - size if step >= top + size else step
            is_in_matrix = top <= step < top + size

            # 1. q_j. Roots are slow and stacks have few materials, so recent ones are kept.
            chi, floor = media[j, CHI], media[j, FLOOR].real
            slot_below, slot = slot, _slot_holding(j, media, held, filled)
            is_new = slot == _NO_SLOT
            while is_new and slot in (_NO_SLOT, slot_below):  # the oldest that is not in use
                slot, filled = 1 + filled % (_SLOTS - 1), filled + 1
            q_here, q_below = _FIRST_SLOT + slot * _BATCH, _FIRST_SLOT + slot_below * _BATCH
            if is_new:
                held[slot] = j
                for i in range(0, count, WIDTH):
                    square = fetch(work, _SINE_SQUARED + i) + chi
                    keep(work, q_here + i, root(at_least(square, floor)))
            if step == last + size:
                continue

            # 2. exp(−2 q_j q_j+1 σ²). The faces of a layer between like media share it.
            sigma = roughness[below - 1]
            is_rough, exponent = sigma > 0, complex(0, 2 * sigma**2)
            is_known = chi == known_chi and sigma == known_sigma
            known_chi, known_sigma = media[below, CHI], sigma
            if is_rough and not is_known:
                for i in range(0, count, WIDTH):
                    product = fetch(work, q_here + i) * fetch(work, q_below + i)
                    keep(work, _NEVOT_CROCE + i, exp_i(product * exponent))

            # 3. R_j, with r_j's denominator multiplied out. The admittances are divided by w_j.
            weight_ratio = media[below, WEIGHT] / media[j, WEIGHT]
            is_p = media[below, WEIGHT] != media[j, WEIGHT]
            for i in range(0, count, WIDTH):
                upper, lower = fetch(work, q_here + i), fetch(work, q_below + i)
                if is_p:
                    lower = lower * weight_ratio
                total, difference = upper + lower, upper - lower
                if is_rough:
                    difference = difference * fetch(work, _NEVOT_CROCE + i)
                trip = fetch(work, _ROUND_TRIP + i)
                # B is the R of a cell with nothing below it, and so follows the same recursion.
                place = (_B if is_in_matrix else _RATIO) + i
                ratio = fetch(work, place) * trip
                divisor = add_product(total, difference, ratio)
                keep(work, place, add_product(difference, total, ratio) / divisor)
                if is_in_matrix:
                    a, c = fetch(work, _A + i) * trip, fetch(work, _C + i)
                    keep(work, _A + i, add_product(total * a, difference, c) / divisor)
                    keep(work, _C + i, add_product(total * c, difference, a) / divisor)
            if is_in_matrix and j == top:
                _pass_cells(work, count, times - 1)

            # 4. exp(2i q_j d_j), for the next interface up.
            if j > 0:
                path = 2 * media[j, THICKNESS].real
                for i in range(0, count, WIDTH):
                    keep(work, _ROUND_TRIP + i, exp_i(fetch(work, q_here + i) * path))
        for i in range(0, count, WIDTH):
            store(out, first + i, count - i, norm(fetch(work, _RATIO + i)))


@helper
def _solve(
    sines: ComplexArray, first: int, count: int, media: ComplexArray, work: ComplexArray
) -> None:
    """Fill `work` with q, down and up of every medium, for the WIDTH sines from `first` on.

    The incident wave is 1 at the first interface. These are method.md, Eqs. (4.1) to (4.4).
    """
    s = load(sines, first, count)
    last = len(media) - 1
    lower = root(s * s + media[last, CHI])
    keep(work, last * _ROW + _Q, lower)
    lower, ratio = lower * media[last, WEIGHT], spread(0.0)
    # Upwards, Parratt's recursion. For now _UP holds R_j, and _DOWN the transmission t_j.
    for j in range(last - 1, -1, -1):
        q = root(at_least(s * s + media[j, CHI], media[j, FLOOR].real))
        upper = q * media[j, WEIGHT]
        crossing = exp_i(q * media[j, THICKNESS].real)
        total, difference = upper + lower, upper - lower
        inverse = 1.0 / (total + difference * ratio)
        ratio = (difference + total * ratio) * inverse
        keep(work, j * _ROW + _Q, q)
        keep(work, j * _ROW + _DOWN, (upper + upper) * inverse)
        keep(work, j * _ROW + _UP, ratio)
        keep(work, j * _ROW + _CROSSING, crossing)
        lower, ratio = upper, ratio * crossing * crossing
    # Downwards: down_j+1 = t_j × the wave that arrives at the bottom of j, and up_j = R_j × it.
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
def amplitudes(
    sines: ComplexArray, media: ComplexArray, out: ComplexArray, start: int, stop: int
) -> None:
    """Fill out[0], out[1] and out[2] with q, down and up of `_solve`, each as [medium, angle]."""
    work = np.empty(len(media) * _ROW, np.complex128)
    for first in range(start, stop, WIDTH):
        _solve(sines, first, stop - first, media, work)
        for part in range(3):
            for j in range(len(media)):
                offset = (part * len(media) + j) * len(sines) + first
                store(out, offset, stop - first, fetch(work, j * _ROW + part * WIDTH))


@kernel
def mode_functions(
    sines: ComplexArray,
    media: ComplexArray,
    edges: RealArray,
    component: int,
    depths: RealArray,
    medium_indices: IndexArray,
    out: ComplexArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[depth, angle] with one component of the field, for a unit incident wave at z = 0.

    `component` is SCALAR, ALONG_P or SLOPE, from method.md, Eqs. (4.5) and (4.6). depths[n] lies in
    the medium medium_indices[n]. `start` and `stop` count angles.
    """
    work = np.empty(len(media) * _ROW, np.complex128)
    last = len(media) - 1
    for first in range(start, stop, WIDTH):
        count = stop - first
        _solve(sines, first, count, media, work)
        s = load(sines, first, count)
        # A rough surface begins above z = 0.
        incident = exp_i(s * edges[0])
        j, q, down, up = -1, s, s, s  # no medium yet; `s` only sets the types
        for n in range(len(depths)):
            if medium_indices[n] != j:
                j = medium_indices[n]
                q = fetch(work, j * _ROW + _Q)
                down = fetch(work, j * _ROW + _DOWN) * incident
                up = fetch(work, j * _ROW + _UP) * incident
                if component == ALONG_P:  # w (cos²θ ± q sin θ) projects each wave's E
                    down = down * (1.0 - s * s + s * q) * media[j, WEIGHT]
                    up = up * (1.0 - s * s - s * q) * media[j, WEIGHT]
                elif component == SLOPE:
                    down, up = down * q * media[j, WEIGHT], up * q * -media[j, WEIGHT]
            value = down * exp_i(q * (depths[n] - edges[max(j - 1, 0)]))
            if j < last:
                value = value + up * exp_i(q * (edges[j] - depths[n]))
            store(out, n * len(sines) + first, count, value)
