"""A beam as a weighted sum of plane waves. Lengths are in units of 1/k, from the focus.

    envelope(x, y, z) = Σ_i 𝓔(z, θ_i) exp(i kappas[i] x) Σ_r weights[r, i] G_r(x, y)

This is method.md, Eq. (5.7). The sideways factor G_r, the integral over k_y, is
`sideways(x, y).factors[r]`. The number of terms r is the rank.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.errors import ConvergenceError
from grazer.kernels import sums
from grazer.kernels.jit import in_parts
from grazer.kernels.vector_math import WIDTH
from grazer.numerics.batches import batches
from grazer.optics.media import Media

# Rough times, which only decide on threads.
_SECONDS_PER_TERM = 1e-10  # one wave at one x and one depth
_DEPTHS_PER_PHASE = 40  # a wave's phase at one x costs as much as so many depths


class Window(NamedTuple):
    """The region of space in which the sum of plane waves has to be accurate."""

    x_low: float
    x_high: float
    y: RealArray
    depths: RealArray  # from the surface
    focus_depth: float
    height: float  # of the highest point above the surface


class Sideways(NamedTuple):
    """The sideways factors, which are the integral over k_y."""

    factors: ComplexArray  # G[r, y, x]
    neglected: RealArray  # their error at each x


class Sum(NamedTuple):
    """The envelope[z, y, x], with what is needed to estimate its error."""

    values: ComplexArray
    largest_mode: float  # the largest |𝓔| of any wave at any depth
    neglected: RealArray  # the error of the sideways factors at each x


class Waves(NamedTuple):
    """A quadrature rule over θ, with the beam's spectrum in its weights."""

    sines: ComplexArray  # sin θ
    kappas: ComplexArray  # κ = cos θ − cos θ_in
    weights: ComplexArray  # [r, wave]
    sideways: Callable[[RealArray, RealArray], Sideways]  # of x and y
    band: float  # the highest wavenumber along x that counts
    total_amplitude: float  # the sum of the waves' amplitudes
    error: float | None  # None: compare with a finer rule


def check_not_vertical(steepest: float, sideways: float) -> None:
    """Raise if the steepest grazing angle and the sideways spread, in rad, come near the normal."""
    if steepest + 2 * sideways > math.pi / 2:
        raise ConvergenceError(
            "Part of this beam is at normal incidence, where the plane of incidence is not "
            "defined. Lower the angle; for a foil, use gz.forward_scattering and gz.count_rate."
        )


def _add_waves(
    modes: ComplexArray,
    kappas: ComplexArray,
    weights: ComplexArray,
    factors: ComplexArray,
    x: RealArray,
    out: ComplexArray,
) -> None:
    """Add Σ_wave modes[z, wave] × amplitude[wave, x] × exp(i kappas[wave] x) to out[z, x].

    `modes` are the mode functions 𝓔. A wave's amplitude is Σ_r weights[r, wave] × factors[r, x],
    where `factors` are the terms of the sideways integral G at one y. Threads share the x.
    """
    seconds = _SECONDS_PER_TERM * kappas.size * x.size * (len(modes) + _DEPTHS_PER_PHASE)
    arguments = modes, kappas, np.ascontiguousarray(weights), factors, x, out
    blocks = math.ceil(x.size / WIDTH)  # the kernel takes WIDTH values of x at a time
    in_parts(sums.add_waves, blocks, seconds, *arguments)


def planes_of(
    media: Media, waves: Waves, depths: RealArray, x: RealArray, rank: int
) -> tuple[ComplexArray, float]:
    """Return planes[r, z, x], the sums over θ that multiply each G_r, and the largest |𝓔|."""
    planes, largest_mode = np.zeros((rank * depths.size, x.size), complex), 0.0
    ones = np.ones((1, max(x.size, waves.sines.size)), complex)
    for part in batches(waves.sines.size, len(planes)):
        modes = media.mode_functions(waves.sines[part], depths)
        largest_mode = max(sums.largest(modes), largest_mode)
        stacked = (modes * waves.weights[:rank, None, part]).reshape(len(planes), -1)
        _add_waves(stacked, waves.kappas[part], ones, ones[:, : x.size], x, planes)
    return planes.reshape(rank, depths.size, x.size), largest_mode


def combine(planes: ComplexArray, factors: ComplexArray) -> ComplexArray:
    """Return envelope[z, y, x] = Σ_r planes[r, z, x] factors[r, y, x]."""
    out = np.empty((planes.shape[1], *factors.shape[1:]), complex)
    in_parts(sums.combine, len(out), 1e-9 * len(factors) * out.size, planes, factors, out)
    return out


def _row(media: Media, waves: Waves, depths: RealArray, x: RealArray, y: RealArray) -> Sum:
    """Return the envelope at a single y, where G_r joins the weights of one sum over θ."""
    factors, neglected = waves.sideways(x, y)
    total, largest_mode = np.zeros((depths.size, x.size), complex), 0.0
    for part in batches(waves.sines.size, depths.size):
        modes = media.mode_functions(waves.sines[part], depths)
        largest_mode = max(sums.largest(modes), largest_mode)
        _add_waves(modes, waves.kappas[part], waves.weights[:, part], factors[:, 0], x, total)
    return Sum(total[:, None], largest_mode, neglected)


def add_up(media: Media, waves: Waves, depths: RealArray, x: RealArray, y: RealArray) -> Sum:
    """Return the envelope[z, y, x] of method.md, Eq. (5.7), in batches that bound the memory."""
    rank = len(waves.weights)
    if y.size == 1 and x.size * rank <= 1_000_000:
        return _row(media, waves, depths, x, y)
    out, neglected = np.empty((depths.size, y.size, x.size), complex), np.zeros(x.size)
    for columns in batches(x.size, rank * depths.size, 2_000_000):
        planes, largest_mode = planes_of(media, waves, depths, x[columns], rank)
        for rows in batches(y.size, planes.shape[2] * max(rank, depths.size)):
            factors, error = waves.sideways(x[columns], y[rows])
            out[:, rows, columns] = combine(planes, factors)
            neglected[columns] = np.maximum(neglected[columns], error)
    return Sum(out, largest_mode, neglected)
