"""The plane waves of a Gaussian beam: one integral over θ, the other in closed form."""

import functools
import math

import numpy as np

from grazer._base.arrays import Array
from grazer.errors import ConvergenceError
from grazer.kernels import gaussian
from grazer.kernels.chebyshev import ORDER
from grazer.light.beam import GaussianBeam
from grazer.optics.waves import Waves, Window, check_not_vertical

_MOST_WAVES = 4_000_000
_TERMS = 4  # of the series in θ for the sideways integral
_SIDEWAYS_BAND = math.gamma(ORDER + 0.5) ** (1 / ORDER) / 2
# Σ |weight| |Δ/θ_div|^r, doubled for what the series leaves out.
_MOMENTS = np.array([2 * math.gamma((r + 1) / 2) / math.sqrt(math.pi) for r in range(_TERMS)])
_SAMPLES = 2.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_SERIES = np.linalg.inv(np.vander(_SAMPLES, increasing=True)).astype(complex)


def sideways_series(
    angle: float, divergence: float, width: complex, error: float, x: Array, y: Array
) -> tuple[Array, Array]:
    """The sideways integral as a power series in Δ/θ_div, cut where the rest is below `error`."""
    samples, neglected = np.empty((_TERMS, y.size, x.size), complex), np.zeros(x.size)
    gaussian.sideways(divergence * _SAMPLES, angle, divergence, width, x, y, samples, neglected)
    series = (_TO_SERIES @ samples.reshape(_TERMS, -1)).reshape(samples.shape)
    rank = _TERMS
    neglected += _MOMENTS[-1] * abs(series[-1]).max(axis=0)
    while y.size > 1 and rank > 1:  # for one y, more terms cost nothing
        size = _MOMENTS[rank - 1] * abs(series[rank - 1]).max(axis=0)
        if size.max() > error:
            break
        rank, neglected = rank - 1, neglected + size
    return series[:rank], neglected


def gaussian_waves(beam: GaussianBeam, k: float, window: Window, error: float) -> Waves:
    """`error` is the quadrature's aim for mode functions of size 1."""
    divergence, waist_y = 2 / (k * beam.waist), beam.waist_y or beam.waist
    divergence_y, span = 2 / (k * waist_y), math.sqrt(1 - math.log(error))
    check_not_vertical(beam.angle + span * divergence, span * divergence_y)
    above = window.focus_depth + max(0.0, -window.depths.min())
    nodes = np.empty((2, 512), complex)
    count = gaussian.path(beam.angle, divergence, window.x_high, above, error, nodes)
    if count > _MOST_WAVES:
        raise ConvergenceError(
            f"Points this far from the focus need over {_MOST_WAVES:.0e} plane waves. "
            "Check the units of x and z, or bring the window closer to the beam."
        )
    if count > nodes.shape[1]:
        nodes = np.empty((2, count), complex)
        gaussian.path(beam.angle, divergence, window.x_high, above, error, nodes)
    rows = np.empty((2 + _TERMS, count), complex)
    band = gaussian.waves(nodes, count, beam.angle, divergence, window.focus_depth, rows)
    band += _SIDEWAYS_BAND * divergence_y**2 / math.cos(beam.angle + span * divergence)
    width = k**2 * beam._sideways_square / 4
    sideways = functools.partial(sideways_series, beam.angle, divergence, width, error / 4)
    mass = math.sqrt(abs(beam._sideways_square)) / waist_y
    return Waves(rows[0], rows[1], rows[2:], sideways, band, mass, None)
