"""The focused field to a given tolerance: choose the waves and nodes, add them up, check.

The error has four parts: the quadrature over θ (with the slicing of rough interfaces), the sideways
factors, the interpolation along x and z, and rounding. See method.md, Eqs. (5.7) and (6.5).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer._base.constants import wavenumber
from grazer._base.messages import collecting, warn
from grazer.errors import ConvergenceError
from grazer.focusing.gaussian import gaussian_waves
from grazer.focusing.general import general_waves
from grazer.focusing.waves import Waves, Window, add_up, combine, planes_of
from grazer.kernels.sums import largest
from grazer.light.beam import Beam, coherent, spot_of
from grazer.light.polarization import scalar_part
from grazer.numerics.batches import batches
from grazer.numerics.interpolation import InterpolatedAxis
from grazer.optics.media import Media
from grazer.optics.plane import ROUNDING
from grazer.sample.stack import Stack, layout_of

_LEBESGUE = 3.0  # how much interpolation on one axis can magnify the error on another
# The shares of `tol`. They only steer: a result is accepted on the sum of its errors.
_QUADRATURE_SHARE, _SIDEWAYS_SHARE, _INTERPOLATION_SHARE = 1 / 16, 1 / 4, 1 / 8
_FIRST_BOUND = 16.0  # an empirical guess at Σ|wave| in the stack; `solve` raises it if needed
_MOST_ATTEMPTS = 8  # of `solve`, each of which mends one cause of too large an error
_MOST_FACTORS = 8  # empirical: past this, combining the factors costs more than the interpolation
_SINE_STEP = 1.1  # between the values of sin θ for which rough interfaces are sliced
_LEAST_AIM = 1e-17  # below rounding
_EPSILON = 2e-16  # of a double
# Where a finer rule is compared, as shares of the x nodes: uneven, so as not to beat with fringes.
_PROBES = np.array([0.0, 0.13, 0.31, 0.47, 0.62, 0.79, 0.91, 1.0])


class Nodes(Protocol):
    """Where to compute along x, and the relative error of interpolating from there."""

    nodes: RealArray
    error: float


class Solution(NamedTuple):
    """The envelope on the interpolation nodes, with its error and what it was computed from.

    Without `factors`, `values` is the envelope[z node, y, x node]. With them, the envelope is
    Σ_r values[r, z node, x node] × factors[r, y, x node].
    """

    values: ComplexArray
    factors: ComplexArray | None
    error: float
    depths: InterpolatedAxis
    media: Media
    waves: Waves


class _Attempt(NamedTuple):
    """One sum of the waves, with what is needed to estimate its error."""

    solution: Solution  # with no error yet
    largest_mode: float  # the largest |𝓔|
    neglected: RealArray  # the error of the sideways factors at each x


def steepest_sine(beam: Beam, error: float) -> float:
    """Return a bound on sin θ of the beam's waves, but for a tail that is `error` of the field."""
    return min(
        1.0,
        math.sin(beam.angle)
        + max(0.0, spot_of(beam).support(error).u_high) / wavenumber(beam.energy),
    )


@functools.lru_cache(maxsize=1)
def _slicer(identity: int, stack: Stack) -> Callable[..., tuple[Media, list[str]]]:
    """Return a function that gives a stack's sliced media and their warnings, and remembers them.

    The fields of one run ask for the same few. They can be large, so only the last stack's are
    kept. Its `identity` is in the key, since stacks that differ in the 12th digit are equal.
    """

    @functools.lru_cache(maxsize=16)
    def sliced(*light: Any) -> tuple[Media, list[str]]:
        with collecting() as warnings:
            return Media(layout_of(stack), *light), warnings

    return sliced


def media_for(stack: Stack, beam: Beam, error: float) -> Media:
    """Return the stack's media for this beam, with rough interfaces sliced to about `error`."""
    light = beam.energy, scalar_part(beam.polarization), beam.side
    if not layout_of(stack).is_rough:
        return Media(layout_of(stack), *light)
    # Rounded up, so that beams at nearly the same angle, such as a mixture's parts, share slices.
    steps = math.ceil(math.log(steepest_sine(beam, 1e-3), _SINE_STEP))
    media, warnings = _slicer(id(stack), stack)(*light, (error, _SINE_STEP**steps))
    for warning in warnings:
        warn(warning)
    return media


def _waves(beam: Beam, media: Media, window: Window, error: float, closed_form: bool) -> Waves:
    """Return the beam's plane waves, by the Gaussian's closed form if it has one and may use it."""
    if closed_form and (form := spot_of(beam).closed_form):
        return gaussian_waves(beam.angle, form, media.k, window, error)
    # Adaptive panels bound their own error, so they may use more of `tol`.
    return general_waves(beam, media, window, 4 * error)


def _evaluate(
    media: Media, waves: Waves, depths: InterpolatedAxis, x: RealArray, y: RealArray
) -> _Attempt:
    """Add up the waves at the nodes of `depths` and at x and y, in units of 1/k from the focus."""
    rank, rows = len(waves.weights), depths.size
    if rank <= _MOST_FACTORS and 2 * rank * (rows + y.size) <= rows * y.size:
        # A volume of low rank stays in factors, of half its size at most, until it is written.
        factors, neglected = waves.sideways(x, y)
        values, largest_mode = planes_of(media, waves, depths.nodes, x, len(factors))
        return _Attempt(
            Solution(values, factors, 0.0, depths, media, waves), largest_mode, neglected
        )
    values, largest_mode, neglected = add_up(media, waves, depths.nodes, x, y)
    return _Attempt(Solution(values, None, 0.0, depths, media, waves), largest_mode, neglected)


def _sideways_error(attempt: _Attempt, x: RealArray, allowed: float) -> float:
    """Return the error of the field that the error of the sideways factors causes.

    A cheap bound is tried first. Only if that is over `allowed` is a closer estimate computed.
    """
    if (bound := attempt.largest_mode * float(attempt.neglected.max())) <= allowed:
        return bound
    # Weigh it by the field in the plane of incidence, with an empirical margin of 3.
    solution, sizes = attempt.solution, []
    depths = solution.depths.nodes
    for part in batches(x.size, depths.size):
        (plane,), _ = planes_of(solution.media, solution.waves, depths, x[part], rank=1)
        sizes.append(abs(plane).max(axis=0))
    return float(3 * (np.concatenate(sizes) * attempt.neglected).max())


@functools.lru_cache(maxsize=64)
def _probes(count: int) -> IndexArray:
    """Return the indices, among `count` nodes in x, at which a finer rule is compared."""
    return (_PROBES * (count - 1)).astype(int)


def _change(solution: Solution, media: Media, waves: Waves, x: RealArray, y: RealArray) -> float:
    """Return the largest change of the solution if it is computed with these finer media and waves.

    It is tested at every depth, at a few x across the window, and at the y nearest to the focus.
    """
    columns = x.argsort().take(_probes(x.size))
    row = int(abs(y).argmin()) if y.size > 1 else 0
    finer = add_up(media, waves, solution.depths.nodes, x.take(columns), y[row : row + 1])
    again = finer.values[:, 0]
    if solution.factors is None:
        return largest(again - solution.values[:, row].take(columns, 1))
    factors = solution.factors[:, row : row + 1, columns]
    return largest(again - (solution.values[..., columns] * factors).sum(axis=0))


def solve(
    stack: Stack,
    beam: Beam,
    x_range: tuple[float, float],
    y: RealArray,
    z: RealArray,
    tol: float,
    place_x: Callable[[float, float, float], Nodes],
) -> Solution:
    """Return the envelope on interpolation nodes, with an error of at most `tol`.

    Lengths are in metres, with x and y from the focus. `place_x(k, band, error)` chooses the nodes
    in x, in units of 1/k, for wavenumbers up to `band` × k. The sum is repeated with finer rules
    until the error of method.md, Eq. (6.5), is small enough, or ConvergenceError is raised.
    """
    aim, beam = _QUADRATURE_SHARE * tol, coherent(beam)
    assumed_bound, closed_form = _FIRST_BOUND, True
    sine = steepest_sine(beam, aim)
    for _ in range(_MOST_ATTEMPTS):
        # 1. Choose slices, nodes and waves, and add the waves up.
        media = media_for(stack, beam, aim)
        k, across = media.k, media.k * y
        interpolation_aim = _INTERPOLATION_SHARE * tol / assumed_bound
        depths = media.depth_axis(media.depth(z), sine, interpolation_aim / _LEBESGUE)
        window = Window(
            x_low=k * x_range[0],
            x_high=k * x_range[1],
            y=across,
            depths=depths.nodes,
            focus_depth=media.depth(beam.focus[2]),
            height=-depths.nodes.min(initial=0.0),
        )
        waves = _waves(beam, media, window, aim, closed_form)
        x_axis = place_x(k, waves.band, interpolation_aim)
        attempt = _evaluate(media, waves, depths, x_axis.nodes, across)
        if not math.isfinite(attempt.largest_mode):
            raise ConvergenceError(
                "The amplitude of a plane wave in the beam overflows at these depths. Choose z "
                "closer to the sample."
            )

        # 2. Interpolation errs in proportion to Σ|wave|. Start again if that was guessed too low.
        bound = attempt.largest_mode * waves.total_amplitude
        if bound > assumed_bound and (x_axis.error or depths.error):
            assumed_bound = 2 * bound
            continue
        interpolation = bound * (x_axis.error + _LEBESGUE * depths.error)

        # 3. If the closed form of the k_y integral neglects too much, integrate numerically.
        sideways = _sideways_error(attempt, x_axis.nodes, _SIDEWAYS_SHARE * tol)
        if sideways > _SIDEWAYS_SHARE * tol:
            closed_form = False
            continue

        # 4. Complex paths and slices have no error bound, so take twice the change that finer ones
        # make. How much finer is empirical; benchmarks/promise.py tests it against brute force.
        quadrature = waves.error or 0.0
        if waves.error is None or media.is_rough:
            finer = media_for(stack, beam, aim / 8) if media.is_rough else media
            check = _waves(beam, finer, window, aim / 50, True) if waves.error is None else waves
            quadrature += 2 * _change(attempt.solution, finer, check, x_axis.nodes, across)

        # 5. A beam that resolves a very narrow mode feels the last bit of its angle.
        rounding = ROUNDING + _EPSILON * bound * sine / spot_of(beam).divergence
        if scale_error := spot_of(beam).scale_error:
            rounding += scale_error * bound

        error = quadrature + sideways + interpolation + rounding
        if error <= tol:
            return attempt.solution._replace(error=error)
        aim /= min(1000.0, max(16.0, 4 * error / tol))  # four times the miss, within limits
        if rounding > tol or aim < _LEAST_AIM:
            break
    raise ConvergenceError(
        f"The field does not reach tol = {tol:g} for this stack and these points, however it is "
        "refined. Raise tol, or choose points closer to the beam."
    )


def envelope(
    stack: Stack, beam: Beam, x: RealArray, y: RealArray, z: RealArray, tol: float
) -> tuple[ComplexArray, float]:
    """Return the envelope[z, y, x] at the user's points, which are in metres, and its error."""
    x, tried = x - beam.focus[0], []

    def place_x(k: float, band: float, error: float) -> InterpolatedAxis:
        tried.append(InterpolatedAxis(k * x, np.array([band]), error))
        return tried[-1]

    solution = solve(stack, beam, (x.min(), x.max()), y - beam.focus[1], z, tol, place_x)
    x_axis, depths = tried[-1], solution.depths
    values = x_axis.expand(solution.values, -1)
    if solution.factors is None:
        return depths.expand(values, 0), solution.error
    planes = np.stack([depths.expand(plane, 0) for plane in values])
    return combine(planes, x_axis.expand(solution.factors, -1)), solution.error
