"""How well Gauss panels of angles resolve the waves that reach a window."""

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.kernels.jit import kernel


@kernel
def unresolved_waves(
    modes: ComplexArray,
    kappas: RealArray,
    delays: RealArray,
    x_low: float,
    x_high: float,
    last_terms: RealArray,
    missed: RealArray,
    sizes: RealArray,
) -> None:
    """missed[panel], the most that a polynomial misses of modes[z, i] exp(i (κ x − delay)).

    x is either end. values @ last_terms[node, 2] are the two last coefficients of a panel's
    polynomial. sizes[i] becomes the largest |modes[z, i]|.
    """
    order = len(last_terms)
    phases = np.empty((2, order), np.complex128)
    for panel in range(len(missed)):
        first, worst = panel * order, 0.0
        for m in range(order):
            sizes[first + m] = 0.0
            for end in range(2):
                phase = kappas[first + m] * (x_high if end else x_low) - delays[first + m]
                phases[end, m] = complex(np.cos(phase), np.sin(phase))
        for z in range(len(modes)):
            for m in range(order):
                mode = modes[z, first + m]
                sizes[first + m] = max(sizes[first + m], mode.real**2 + mode.imag**2)
            for end in range(2):
                one = two = 0j
                for m in range(order):
                    value = modes[z, first + m] * phases[end, m]
                    one += complex(value.real * last_terms[m, 0], value.imag * last_terms[m, 0])
                    two += complex(value.real * last_terms[m, 1], value.imag * last_terms[m, 1])
                size = np.sqrt(one.real**2 + one.imag**2) + np.sqrt(two.real**2 + two.imag**2)
                worst = max(worst, size) + 0 * size  # `max` drops a NaN
        missed[panel] = worst
        for m in range(order):
            sizes[first + m] = np.sqrt(sizes[first + m])
