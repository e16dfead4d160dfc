"""A ray's view of a stack, which tells the peak search how far to look. Lengths are in 1/k."""

import cmath
import math

import numpy as np

from grazer.kernels.jit import kernel
from grazer.kernels.layers import Complex, Real

_OPAQUE = 5.0  # e-foldings of the amplitude


@kernel
def guide(
    chi: Complex, tops: Real, thickness: Real, angle: float, divergence: float, out: Real
) -> tuple[float, float, int]:
    """A round trip's length through the lit layers, the depth where light ends, and a count.

    out[0] becomes that many depths in those layers.
    out[1] becomes weights: the mean intensity,
    times how far the modes that the beam excites could concentrate it by interfering.
    """
    sine, low, high = math.sin(angle), max(0.0, angle - 1.5 * divergence), angle + 1.5 * divergence
    clear = np.empty(len(chi))  # of each layer, the thickness that is lit
    trip = loss = modes = total = phase = 0.0
    layers = 0
    while layers < len(chi) and loss < _OPAQUE:
        one = chi[layers]
        steep = cmath.sqrt(one + math.sin(high) ** 2)
        clear[layers] = min(thickness[layers], (_OPAQUE - loss) / (steep.imag + 1e-300))
        loss += steep.imag * thickness[layers]
        if steep.real > 2 * steep.imag:
            # No ray is flatter than the diffraction angle of its layer.
            slope = max(cmath.sqrt(one + sine**2).real, steep.real / 4, 1 / (clear[layers] + 1))
            trip += 2 * clear[layers] * math.cos(angle) / slope
            modes += (
                (steep.real - cmath.sqrt(one + math.sin(low) ** 2).real) * clear[layers] / math.pi
            )
        total, phase = total + clear[layers], phase + steep.real * clear[layers]
        layers += 1
    count = min(out.shape[1], layers + int(min(phase, 4 * modes) / 2)) if total > 0 else 0
    layer, passed = 0, 0.0
    for i in range(count):
        place = total * (i + 0.3 + 0.4 * (i * 0.618 % 1)) / count  # uneven, or all could be nodes
        while passed + clear[layer] < place:
            passed, layer = passed + clear[layer], layer + 1
        out[0, i], out[1, i] = tops[layer] + place - passed, 2 * (1.5 + modes) / count
    return trip, total if loss >= _OPAQUE else math.inf, count
