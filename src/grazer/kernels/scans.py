"""Reflectivity curves of many stacks, as an instrument of finite resolution records them."""

import math

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.kernels.jit import kernel
from grazer.kernels.layers import COLUMNS, fill_media, reflect

_REACH = 4.5  # in σ, where the resolution function is cut: 7e-6 of its area lies beyond


@kernel
def smeared_reflectivity(
    chi: ComplexArray,
    edges: RealArray,
    roughness: RealArray,
    repeat: tuple[int, int, int],
    is_p: bool,
    angles: RealArray,
    sigmas: RealArray,
    steps: RealArray,
    out: RealArray,
    start: int,
    stop: int,
) -> None:
    """Fill out[stack, point] with |r|² at angles[stack, point], convolved with the resolution.

    The resolution is a Gaussian of rms sigmas[stack, point], and the angles ascend. All points of a
    stack share one even grid of angles with the spacing steps[stack], and only the nodes within
    reach of a point are solved. A step of 0 stands for perfect resolution. Each stack has a row of
    `chi` (each medium's susceptibility, vacuum first), of `edges` (the depths of its interfaces,
    in 1/k) and of their Névot-Croce `roughness`. All have the repeated cell `repeat`, as in
    `reflect`. Only the stacks from `start` to `stop` are done.
    """
    media, count = np.empty((chi.shape[1], COLUMNS), np.complex128), angles.shape[1]
    firsts, lasts = np.empty(count, np.int64), np.empty(count, np.int64)
    for row in range(start, stop):
        fill_media(chi[row], edges[row], is_p, media)
        step = steps[row]
        if step == 0:
            nodes = np.empty(count)
            for i in range(count):
                nodes[i] = abs(angles[row, i])
            reflect(nodes, media, roughness[row], repeat, out[row], 0, count)
            continue
        # 1. Point i needs the grid's nodes firsts[i] to lasts[i].
        total = 0
        for i in range(count):
            firsts[i] = math.ceil((angles[row, i] - _REACH * sigmas[row, i]) / step)
            lasts[i] = math.floor((angles[row, i] + _REACH * sigmas[row, i]) / step)
            total += lasts[i] - firsts[i] + 1
        # 2. List these nodes, sharing those of neighbours. Point i's begin at nodes[places[i]].
        # The list ends with the nodes low to high. A point that overlaps those extends the run, and
        # finds its first node high − firsts[i] places before the list's end.
        nodes, places = np.empty(total), np.empty(count, np.int64)
        filled, low, high = 0, 0, -(1 << 60)  # no run yet
        for i in range(count):
            if firsts[i] > high or firsts[i] < low:
                low, high = firsts[i], firsts[i] - 1
            places[i] = filled - 1 - (high - firsts[i])
            while high < lasts[i]:
                high += 1
                nodes[filled] = abs(high * step)
                filled += 1
        # 3. Solve the stack there, and take the weighted mean around each point.
        values = np.empty(filled)
        reflect(nodes[:filled], media, roughness[row], repeat, values, 0, filled)
        previous_h = shrink = 0.0
        for i in range(count):
            # On an even grid, each Gaussian weight follows from the one before by two products:
            # with w(u) = exp(−u²/2), w(u + h)/w(u) = exp(−h(u + h/2)), which shrinks by exp(−h²).
            h = step / sigmas[row, i]
            offset = (firsts[i] * step - angles[row, i]) / sigmas[row, i]
            if h != previous_h:
                previous_h, shrink = h, math.exp(-h * h)
            weight, ratio, weight_sum, weighted_sum = 1.0, math.exp(-h * (offset + h / 2)), 0.0, 0.0
            for node in range(places[i], places[i] + lasts[i] - firsts[i] + 1):
                weight_sum, weighted_sum = weight_sum + weight, weighted_sum + weight * values[node]
                weight, ratio = weight * ratio, ratio * shrink
            out[row, i] = weighted_sum / weight_sum
