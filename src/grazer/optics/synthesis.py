"""The focused field to a given tolerance: choose the waves and nodes, add them up, check."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from grazer._base.arrays import Array
from grazer.errors import ConvergenceError, _warn
from grazer.light.beam import Beam, GaussianBeam
from grazer.optics.axes import Compressed
from grazer.optics.gaussian import gaussian_waves
from grazer.optics.general import general_waves
from grazer.optics.media import Media
from grazer.optics.plane import ROUNDING
from grazer.optics.waves import Waves, Window, add_up
from grazer.sample.stack import Stack

_LEBESGUE = 3.0  # how much interpolation on one axis can magnify the error on another
_PROBES = np.array([0.0, 0.13, 0.31, 0.47, 0.62, 0.79, 0.91, 1.0])


class Nodes(Protocol):
    nodes: Array
    error: float


class Solution(NamedTuple):
    values: Array  # [z node, y, x node]
    error: float
    depths: Compressed
    media: Media
    waves: Waves


def steepest_sine(beam: Beam, error: float) -> float:
    return min(1.0, math.sin(beam.angle) + max(0.0, beam._support(error)[1]) / beam._k)


def media_for(stack: Stack, beam: Beam, error: float) -> Media:
    slicing = (error, steepest_sine(beam, 1e-3)) if stack._arrays.roughness.any() else None
    return Media(stack, beam.energy, beam.polarization, beam.side, slicing)


def warn_of_absorbing_entry(stack: Stack, beam: Beam) -> None:
    if beam.side == "substrate":
        loss = -math.expm1(
            -2 * beam._k * stack.substrate._response(beam.energy).beta * beam.footprint
        )
        if loss > 1e-3:
            _warn(
                f"The beam comes through {stack.substrate.name}, which is taken as lossless. In "
                f"fact it absorbs {100 * loss:.2g} % over one footprint, and more on the way in."
            )


def _waves(beam: Beam, media: Media, window: Window, error: float, closed_form: bool) -> Waves:
    if closed_form and isinstance(beam, GaussianBeam):
        return gaussian_waves(beam, media.k, window, error)
    return general_waves(beam, media, window, 4 * error)


def _sideways_error(solution: Solution, x: Array, neglected: Array) -> float:
    """The error of the sideways factors, weighted by the field in the plane of incidence."""

    def unit(x: Array, y: Array) -> tuple[Array, Array]:
        return np.ones((1, y.size, x.size), complex), np.zeros(x.size)

    flat = solution.waves._replace(sideways=unit)
    size = abs(add_up(solution.media, flat, solution.depths.nodes, x, np.zeros(1))[0])
    return float(3 * (size.max(axis=(0, 1)) * neglected).max())


def solve(
    stack: Stack,
    beam: Beam,
    x_range: tuple[float, float],
    y: Array,
    z: Array,
    tol: float,
    place_x: Callable[[float, float, float], Nodes],
) -> Solution:
    """The envelope on nodes. Lengths are in metres, x and y from the focus.

    `place_x(k, band, error)` chooses the x nodes, in units of 1/k.
    """
    aim, assumed, closed_form = tol / 16, 30.0, True
    sine = steepest_sine(beam, aim)
    for _ in range(8):
        media = media_for(stack, beam, aim)
        k, mass = media.k, 1.0
        depths = Compressed.in_depth(media, media.depth(z), sine, tol / (8 * _LEBESGUE * assumed))
        focus_depth = float(media.depth(np.array(beam.focus[2])))
        window = Window(k * x_range[0], k * x_range[1], k * abs(y).max(), depths.nodes, focus_depth)
        waves = _waves(beam, media, window, aim, closed_form)
        along = place_x(k, waves.band, tol / (8 * assumed))
        x = along.nodes
        values, strength, neglected = add_up(media, waves, depths.nodes, x, k * y)
        if not math.isfinite(strength):
            break
        if (mass := strength * waves.mass) > assumed and (along.error or depths.error):
            assumed = 2 * mass
            continue
        solution = Solution(values, 0.0, depths, media, waves)
        closure = strength * float(neglected.max())
        if closure > tol / 4 and (closure := _sideways_error(solution, x, neglected)) > tol / 4:
            closed_form = False
            continue
        quadrature = waves.error or 0.0
        if waves.error is None or media.is_rough:
            finer = media_for(stack, beam, aim / 16) if media.is_rough else media
            check = _waves(
                beam, finer, window, aim / (200 if waves.error is None else 1), closed_form
            )
            columns, row = (_PROBES * (x.size - 1)).astype(int), int(abs(y).argmin())
            columns = columns if x.size < 16 or along.error else x.argsort()[columns]
            again = add_up(finer, check, depths.nodes, x[columns], k * y[row : row + 1])[0]
            quadrature += 2 * float(abs(again[:, 0] - values[:, row, columns]).max())
        error = quadrature + closure + mass * (along.error + _LEBESGUE * depths.error) + ROUNDING
        if error <= tol:
            return solution._replace(error=error)
        if (aim := aim / min(1000.0, max(16.0, 4 * error / tol))) < 1e-17:
            break
    raise ConvergenceError(
        f"The field does not reach tol = {tol:g}: rounding limits it for this stack and window. "
        "Raise tol, or bring the window closer to the beam."
    )


def envelope(
    stack: Stack, beam: Beam, x: Array, y: Array, z: Array, tol: float
) -> tuple[Array, float]:
    """The envelope[z, y, x] at the user's points, and its error."""
    x, along = x - beam.focus[0], []

    def place_x(k: float, band: float, error: float) -> Compressed:
        along.append(Compressed(k * x, np.array([band]), error))
        return along[-1]

    solution = solve(stack, beam, (x.min(), x.max()), y - beam.focus[1], z, tol, place_x)
    return solution.depths.expand(along[-1].expand(solution.values, -1), 0), solution.error
