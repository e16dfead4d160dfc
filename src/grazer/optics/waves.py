"""A beam as a weighted sum of plane waves. Lengths are in units of 1/k, from the focus.

envelope(x, y, z) = Σ_i 𝓔(z, θ_i) exp(i rates[i] x) Σ_r weights[r, i] sideways(x, y)[r]
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.errors import ConvergenceError
from grazer.kernels import sums
from grazer.kernels.jit import in_parts
from grazer.optics.media import Media, batches


class Window(NamedTuple):
    """Where the sum has to hold."""

    x_low: float
    x_high: float
    y_far: float  # the largest |y|
    depths: Array  # from the surface
    focus_depth: float


class Waves(NamedTuple):
    sines: Array
    rates: Array
    weights: Array
    # (x, y) -> factors[r, y, x], and at each x the error of those factors
    sideways: Callable[[Array, Array], tuple[Array, Array]]
    band: float  # the highest wavenumber along x that counts
    mass: float  # the sum of the waves' amplitudes
    error: float | None  # None: compare with a finer rule


def check_not_vertical(steepest: float, sideways: float) -> None:
    if steepest + 2 * sideways > math.pi / 2:
        raise ConvergenceError(
            "Part of this beam is at normal incidence, where the plane of incidence is not "
            "defined. Lower the angle or the divergence."
        )


def _planes(functions: Array, rates: Array, weights: Array, x: Array) -> Array:
    """planes[r, z, x], each the sum over angles for one sideways factor."""
    phases = np.ones((rates.size, x.size), complex)
    sums.apply_phases(rates, x, phases)
    return np.asarray((functions * weights[:, None]) @ phases)


def _block(waves: Waves, part: slice, functions: Array, x: Array, factors: Array) -> Array:
    rank, rows = factors.shape[:2]
    rates, weights = waves.rates[part], waves.weights[:rank, part]
    if rows == 1:
        terms = weights.T @ factors[:, 0]
        sums.apply_phases(rates, x, terms)
        return np.asarray((functions @ terms)[:, None])
    out = np.empty((len(functions), rows, x.size), complex)
    planes = _planes(functions, rates, weights, x)
    in_parts(sums.combine, len(out), 1e-9 * rank * out.size, planes, factors, out)
    return out


def add_up(
    media: Media, waves: Waves, depths: Array, x: Array, y: Array
) -> tuple[Array, float, Array]:
    """The envelope[z, y, x], the largest |𝓔| met, and the error of the sideways factors at each x."""
    rank = len(waves.weights)
    height = depths.size * (1 if y.size == 1 else rank)
    angle_parts = batches(waves.sines.size, max(height, 256))
    x_parts = batches(x.size, max(height, min(waves.sines.size, 4096), rank))
    y_parts = batches(y.size, min(x.size, x_parts[0].stop) * max(rank, depths.size // 2))
    is_whole = len(angle_parts) == len(x_parts) == len(y_parts) == 1
    out = np.zeros(() if is_whole else (depths.size, y.size, x.size), complex)
    strength, neglected = 0.0, np.zeros(x.size)
    for angles in angle_parts:
        functions = media.mode_functions(waves.sines[angles], depths)
        parts = functions.view(float)
        strength = max(strength, 1.42 * max(parts.max(), -parts.min()))
        for columns in x_parts:
            for rows in y_parts:
                factors, error = waves.sideways(x[columns], y[rows])
                block = _block(waves, angles, functions, x[columns], factors)
                if is_whole:
                    return block, strength, error
                out[:, rows, columns] += block
                neglected[columns] = np.maximum(neglected[columns], error)
    return out, strength, neglected
