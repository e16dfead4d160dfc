"""The plane waves of a Gaussian beam, on a path through complex grazing angles.

Guided modes and the substrate's branch point lie on or below the real axis; above it the mode
functions are analytic. A path at height h therefore sees nothing narrower than h, however narrow
the modes are. The price is the growth of exp(iκX), which sets h. See docs/method.md.
"""

import cmath
import math

import numpy as np

from grazer.kernels.chebyshev import ORDER
from grazer.kernels.jit import helper, kernel
from grazer.kernels.lanes import (
    exp_i,
    fetch,
    keep,
    larger,
    load,
    modulus,
    norm,
    root,
    small_sine,
    spread,
    store,
)
from grazer.kernels.layers import Complex, Real
from grazer.kernels.vector_math import WIDTH

MOST_PER_PANEL = 40


def _legendre_rules() -> Real:
    """rules[n] holds the nodes and weights of the n-point Gauss-Legendre rule, by Newton."""
    order = np.arange(1, MOST_PER_PANEL + 1)[:, None]
    x = -np.cos(np.pi * (np.minimum(np.arange(MOST_PER_PANEL), order - 1) + 0.75) / (order + 0.5))
    for _ in range(5):
        before, value = np.ones_like(x), x.copy()
        for n in range(2, MOST_PER_PANEL + 1):
            rows = slice(n - 1, None)
            following = ((2 * n - 1) * x[rows] * value[rows] - (n - 1) * before[rows]) / n
            before[rows], value[rows] = value[rows], following
        slope = order * (before - x * value) / (1 - x * x)
        x = x - value / slope
    rules = np.zeros((MOST_PER_PANEL + 1, 2, MOST_PER_PANEL))
    rules[1:, 0], rules[1:, 1] = x, 2 / ((1 - x * x) * slope**2)
    return rules


RULES = _legendre_rules()
_SIDEWAYS_MASS = 2 * np.exp(-(np.arange(7.0) ** 2)) / math.sqrt(math.pi)
TERMS = 4  # of the series in θ for the sideways integral
_SAMPLES = 2.5 * np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_TO_SERIES = np.linalg.inv(np.vander(_SAMPLES, increasing=True))
# Σ |weight| |Δ/θ_div|^r, doubled for what the series leaves out.
_MOMENTS = np.array([2 * math.gamma((r + 1) / 2) / math.sqrt(math.pi) for r in range(TERMS)])


@helper
def _order(digits: float, rate: float, phase: float, growth: float) -> int:
    """Nodes that gain exp(-digits) against both a nearby pole and an oscillation."""
    order = max(1, math.ceil(digits / (2 * rate)))
    while order < MOST_PER_PANEL and (
        2 * order * math.log(4 * order / (math.e * phase + 1e-300)) < digits + growth
    ):
        order += 1
    return min(order, MOST_PER_PANEL)


@kernel
def path(
    angle: float, divergence: float, along: float, above: float, error: float, out: Complex
) -> int:
    """Fill out[0] with offsets from `angle` and out[1] with weights; return how many there are.

    `along` is k times the largest X. `above` is k times the height of the highest point over the
    focus. Where `out` is too short, the nodes are only counted.
    """
    digits = -math.log(error)
    growth = min(6.0, max(2.5, (30 - digits) / 2))  # less where rounding would show
    span = divergence * math.sqrt(digits + 1)
    left, previous, count = max(-angle, -span), 0j, 0
    started = False
    while count < 1 << 25:
        slope = max(0.0, along * math.sin(angle + left) + above * math.cos(angle + left))
        bend = 3 * (abs(along) * math.cos(angle + left) + abs(above) * math.sin(angle + left))
        height = min(
            divergence, 2 * growth / (slope + math.sqrt(slope**2 + 4 * bend * growth) + 1e-300)
        )
        if started:
            height = min(height, 1.5 * previous.imag)
        vertex = complex(left, height)
        # From the horizon, the path climbs at 45° in pieces that shrink towards the horizon.
        climbing = not started and angle + left < height
        if climbing:
            vertex = complex(height - angle, height)
        end = vertex
        while climbing or started:
            begin = (end + angle) / 4 - angle if climbing else previous
            length = abs(end - begin)
            gap = max(0.0, begin.real - length / 8, -end.real - length / 8) / divergence
            needed = digits - gap**2 + math.log(min(1.0, length / divergence))
            rate = 0.83 if climbing else math.asinh(2 * min(begin.imag, end.imag) / length)
            last = not climbing or needed < 0
            if climbing and last:
                begin = complex(-angle, 0.0)
            phase = length * ((slope + bend * height) / 2 + 1 / divergence)
            order = _order(needed, rate, phase, min(growth, slope * height) + 1)
            if count + order <= out.shape[1]:
                for i in range(order):
                    out[0, count + i] = begin + (end - begin) * (1 + RULES[order, 0, i]) / 2
                    out[1, count + i] = (end - begin) * RULES[order, 1, i] / 2
            count += order
            end = begin
            if last:
                break
        if vertex.real >= span:
            break
        started, previous = True, vertex
        left = min(span, vertex.real + 4 * height)
    return count


@kernel
def waves(
    nodes: Complex,
    count: int,
    angle: float,
    divergence: float,
    lag: float,
    depth: float,
    out: Complex,
) -> float:
    """Fill out[0] with sin θ, out[1] with κ/k, and out[2 + r] with weight × (Δ/θ_div)^r.

    `depth` is k·z_f. A wave n divergences to the side falls behind by lag·n² per unit x.
    Returns the weighted ORDER-norm of the wavenumber along x, which sets the node spacing.
    """
    sin_in, cos_in = math.sin(angle), math.cos(angle)
    scale, moment = divergence * (sin_in + divergence) + lag, 0.0
    for i in range(0, count, WIDTH):
        offset, step = load(nodes, i, count - i), load(nodes, nodes.shape[1] + i, count - i)
        sin, half = small_sine(offset), small_sine(offset * 0.5)
        versine = half * half * 2.0
        sine = sin * cos_in - versine * sin_in + sin_in
        spectrum = exp_i(sin * sin * (1j / divergence**2) - sine * depth)
        weight = step * spectrum * (1.0 - versine) * (1 / (divergence * math.sqrt(math.pi)))
        store(out, i, count - i, sine)
        store(out, count + i, count - i, sin * -sin_in - versine * cos_in)
        for row in range(2, len(out)):
            store(out, row * count + i, count - i, weight)
            weight = weight * offset * (1 / divergence)
    for i in range(count):
        mass = abs(nodes[1, i].real) * math.exp(-((nodes[0, i].real / divergence) ** 2))
        for n in range(7):
            rate = (out[1, i].real - lag * n * n) * (1 / scale)
            moment += mass * _SIDEWAYS_MASS[n] * rate**ORDER
    return float(scale * (moment / (divergence * math.sqrt(math.pi))) ** (1 / ORDER))


@kernel
def sideways(
    angle: float, divergence: float, width: complex, x: Real, y: Real, out: Complex, sizes: Real
) -> None:
    """out[r, y, x]: the integral over k_y, which is 1 at the focus, as a series in Δ/θ_div.

    It is Gaussian up to terms in k_y⁴, which enter to first order. sizes[r, x] grows to what
    term r adds to the field, and the last row to the size of the second order. `width` is
    (k w_y)²/4, complex for an astigmatic beam.
    """
    scale, sin_in = -1j * cmath.sqrt(width), math.sin(angle)
    setup = np.empty((TERMS, 3))
    for n in range(TERMS):
        offset = divergence * _SAMPLES[n]
        setup[n, 0] = cos = math.cos(angle + offset)
        setup[n, 1] = 2 * math.sin(offset) * sin_in / divergence**2
        setup[n, 2] = math.sin(angle + offset) * sin_in / (2 * cos**2 * math.cos(offset))
    work = np.empty(4 * TERMS * WIDTH, np.complex128)
    for j in range(0, len(x), WIDTH):
        count = len(x) - j
        for n in range(TERMS):
            cos, drift = setup[n, 0], load(x, j, count) * 1j + setup[n, 1]
            variance = 0.5 / (drift * (0.5 / cos) + width)
            quartic = drift * (0.125 / cos**3) + (sin_in / (2 * cos * divergence)) ** 2
            keep(work, 4 * n * WIDTH, variance)
            keep(work, (4 * n + 1) * WIDTH, quartic)
            # `root` has Im >= 0; of the negated value, that is i times the principal root.
            keep(work, (4 * n + 2) * WIDTH, root(variance * -2.0) * scale)
        for i in range(len(y)):
            for n in range(TERMS):
                variance, quartic = fetch(work, 4 * n * WIDTH), fetch(work, (4 * n + 1) * WIDTH)
                mean2 = variance * variance * -(y[i] ** 2)
                fourth = mean2 * (mean2 + variance * 6.0) + variance * variance * 3.0
                value = fetch(work, (4 * n + 2) * WIDTH) * exp_i(variance * (0.5j * y[i] ** 2))
                correction = (mean2 + variance) * setup[n, 2] - quartic * fourth + 1.0
                keep(work, (4 * n + 3) * WIDTH, value * correction)
                if n == 0:  # the steepest sample
                    extent = modulus(mean2) + modulus(variance) * 3.0
                    small = (modulus(quartic) * extent + 0.5 / setup[0, 0] ** 2) * extent
                    place, size = TERMS * len(x) + j, modulus(value) * norm(small)
                    store(sizes, place, count, larger(load(sizes, place, count), size))
            for r in range(TERMS):
                term = spread(0.0)
                for n in range(TERMS):
                    term = term + fetch(work, (4 * n + 3) * WIDTH) * _TO_SERIES[r, n]
                store(out, (r * len(y) + i) * len(x) + j, count, term)
                place, size = r * len(x) + j, modulus(term) * _MOMENTS[r]
                store(sizes, place, count, larger(load(sizes, place, count), size))


@kernel
def beam_slopes(
    sines: Complex,
    terms: Complex,
    angle: float,
    sharpness: float,
    width: complex,
    is_round: bool,
    x: float,
) -> tuple[complex, complex]:
    """∂/∂θ_in and w0 ∂/∂w0 of Σ terms, the field at y = y_f. `sharpness` is 1/θ_div²."""
    sin_in, cos_in = math.sin(angle), math.cos(angle)
    by_angle = by_waist = 0j
    for i in range(len(sines)):
        sine, cos = sines[i], cmath.sqrt(1 - sines[i] * sines[i])
        sin_off, cos_off = sine * cos_in - cos * sin_in, cos * cos_in + sine * sin_in
        half, eighth = 0.5 / cos, 0.125 / (cos * cos * cos)
        tilt, corner = 2 * sin_off * sin_in * sharpness, sharpness * sin_in**2 * half * half
        variance = 0.5 / (width + (tilt + 1j * x) * half)
        quartic = (tilt + 1j * x) * eighth + corner
        jacobian = 2 * sine * half * half / cos_off  # over sin θ_in
        # The sideways integral's logarithmic derivatives by its width and by the tilt.
        by_width = -variance * (1 + 2 * variance * (jacobian * sin_in - 6 * quartic * variance))
        by_quartic = -3 * variance * variance
        by_tilt = by_width * half + by_quartic * eighth
        turning = by_tilt * 2 * sharpness * (sin_off * cos_in - cos_off * sin_in)
        turning += (
            by_quartic * 2 * sharpness * sin_in * half * half + variance * jacobian
        ) * cos_in
        widening = 2 * (by_tilt * tilt + by_quartic * corner)
        if is_round:
            widening += 2 * sharpness * (by_width + 0.5 / width)
        by_angle += terms[i] * (2 * sin_off * cos_off * sharpness + sin_off / cos_off + turning)
        by_waist += terms[i] * (1 - 2 * sin_off * sin_off * sharpness + widening)
    return by_angle, by_waist
