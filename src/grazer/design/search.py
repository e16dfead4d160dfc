"""The global search: screen many points cheaply, then climb from the promising ones."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.design.problem import Problem, spread_points
from grazer.errors import ConvergenceError, InputError
from grazer.kernels.layers import SCALAR
from grazer.optics.media import sample, susceptibilities, table_of

_ROUGH_TOL, _CLIMB_TOL, _FINAL_TOL = 3e-3, 3e-5, 1e-8
_STEP = 0.1  # of the unit cube, for the optimiser's first move
_SLACK = 1e-6  # kept below the dose limit, so that a later run is within it too
_SCAN = np.linspace(0, 1, 96)


class Summit(NamedTuple):
    is_allowed: bool
    height: float  # the dose margin, where it is not allowed
    point: tuple[float, ...]


def _can_tune(problem: Problem) -> bool:
    return problem.beam.side == "top" and bool(problem.stack.layers)


def _tuned(problem: Problem, units: Array) -> tuple[Array, Array]:
    """The points with their angle moved onto the best mode, and a guess at their merit.

    |𝓔|² at a complex angle is the peak intensity for a beam with a Lorentzian spectrum of that
    width. It costs a few plane waves, and cannot step over a narrow mode.
    """
    stack, beam, objective = problem.stack, problem.beam, problem.objective
    values, k = problem.values(units), beam._k
    thickness = np.tile(np.append(0, stack._arrays.thickness), (len(units), 1))
    spread, column = np.full(len(units), beam._scales[1]), None
    for index, one in enumerate(problem.varied):
        if one.kind == "thickness":
            thickness[:, 1 + np.array(one.indices)] = values[:, index, None]
        elif one.kind == "waist":
            spread = 2 / (k * values[:, index])
        elif one.kind == "angle":
            column = index
    try:
        layer = (
            objective.layer if objective.layer is not None else stack._resonant(beam.energy)[1][0]
        )
    except InputError:  # a user's objective on a stack with no resonant layer
        layer = len(stack.layers) // 2
    chi, merits = np.append(0, susceptibilities(stack, beam.energy)[stack._arrays.kinds]), []
    for row, edges in enumerate(k * thickness.cumsum(axis=1)):
        depth = np.array([edges[layer % len(stack.layers) :][:2].mean()])
        table = table_of(chi, edges, False)
        low, high = ends = (beam.angle, beam.angle) if column is None else problem.limits[column]
        while True:
            angles, step = low + (high - low) * _SCAN, (high - low) / _SCAN.size
            height = max(0.6 * spread[row], step, 1e-9)
            sizes = abs(sample(table, edges, np.sin(angles) + 1j * height, depth, SCALAR)[0])
            best = int(sizes.argmax())
            if step <= max(0.6 * spread[row], 1e-8):
                break
            low, high = max(ends[0], angles[best] - 3 * step), min(ends[1], angles[best] + 3 * step)
        merits.append(sizes[best] * (1 if objective.is_enhancement else spread[row]))
        if column is not None:
            values[row, column] = angles[best]
    return problem.unit(values), np.array(merits)


def _candidates(problem: Problem, generator: np.random.Generator, effort: int) -> Array:
    size = len(problem.varied)
    plain = spread_points(4 * size * effort, size, generator)
    plain[0] = problem.unit(problem.start)
    # Some lie on the bounds, where a layer that vanishes often makes the best design.
    many = np.clip(1.14 * spread_points(96 * size * effort, size, generator) - 0.07, 0, 1)
    if not _can_tune(problem):
        return np.concatenate([plain, many[: 4 * len(plain)]])
    tuned, merits = _tuned(problem, many)
    order = merits.argsort()[::-1]
    # The guess knows nothing of other objectives, of the dose or of errors, so they see more.
    is_guessed = (
        problem.objective.is_enhancement and problem.max_dose is None and len(problem.offsets) == 1
    )
    others = order[2 * len(plain) :: 16 if is_guessed else 6]
    return np.concatenate([plain, tuned[order[: 2 * len(plain)]], tuned[others]])


def _summit(problem: Problem, point: Array, tol: float) -> Summit:
    margin = problem.margin(point, tol)
    allowed = margin >= (0 if tol <= _FINAL_TOL else -100 * tol)
    return Summit(allowed, problem.height(point, tol) if allowed else margin, tuple(point))


class _HopelessError(Exception):
    """A climb is heading for a known summit, or for a lower one."""


def _climb(
    problem: Problem, start: Summit, tol: float, known: Sequence[Summit] = ()
) -> Summit | None:
    """None if it was given up in favour of the `known` summits."""
    from scipy.optimize import minimize

    is_positive = problem.objective.function is None
    scale = abs(start.height) if start.is_allowed and start.height else 1.0
    best, heights = max(known, default=None), list[float]()

    def cost(scaled: Array) -> tuple[float, Array]:
        if any(math.dist(one.point, scaled * _STEP) < 0.01 for one in known):
            raise _HopelessError
        value, slope = problem.height_and_slope(scaled * _STEP, tol)
        heights.append(max([value, *heights[-1:]]))
        if best and problem.max_dose is None and len(heights) > 3 + scaled.size:
            recent = heights[-1] - heights[-5]
            if recent > 0 and heights[-1] + 10 * recent < best.height - 0.02 * abs(best.height):
                raise _HopelessError
        if is_positive:
            return -math.log(value + 1e-300), -_STEP * slope / (value + 1e-300)
        return -value / scale, -_STEP * slope / scale

    @functools.lru_cache(maxsize=1)
    def margins(scaled: tuple[float, ...]) -> tuple[Array, Array]:
        values, slopes = problem.margins_and_slopes(np.array(scaled) * _STEP, tol)
        return values - _SLACK, _STEP * slopes

    limit = {
        "type": "ineq",
        "fun": lambda x: margins(tuple(x))[0],
        "jac": lambda x: margins(tuple(x))[1],
    }
    # Only an exact gradient and a smooth objective can be followed far below `tol`.
    is_smooth = problem.objective.is_enhancement and problem.max_dose is None and tol <= _FINAL_TOL
    try:
        found = minimize(
            cost,
            np.array(start.point) / _STEP,
            jac=True,
            bounds=[(0, 1 / _STEP)] * len(start.point),
            method="SLSQP",
            constraints=[] if problem.max_dose is None else [limit],
            options={"ftol": tol / (1000 if is_smooth else 3), "maxiter": 200 if is_smooth else 60},
        )
    except _HopelessError:
        return None
    except ConvergenceError:
        return _summit(problem, np.array(start.point), tol)
    reached = _summit(problem, np.clip(found.x * _STEP, 0, 1), tol)
    if not found.success or not reached.is_allowed:
        return max(reached, _summit(problem, np.array(start.point), tol))
    return reached


def _neighbours(
    problem: Problem, summit: Summit, generator: np.random.Generator, effort: int
) -> list[Summit]:
    """The best of some points around a summit, where a higher one often hides."""
    size = len(summit.point)
    points = abs(
        np.array(summit.point) + 0.08 * generator.standard_normal((4 * size * effort, size))
    )
    points = np.clip(np.minimum(points, 2 - points), 0, 1)
    if _can_tune(problem):
        points[::2] = _tuned(problem, points[::2])[0]
    return sorted((_summit(problem, point, _ROUGH_TOL) for point in points), reverse=True)[
        : 2 * effort
    ]


def search(problem: Problem, seed: int, effort: int, step: Callable[[], None]) -> Summit:
    """Climbs start from the best candidates that lie apart, until the rest are far below."""
    if not problem.varied:
        return _summit(problem, np.empty(0), _FINAL_TOL)
    generator, size = np.random.default_rng(seed), len(problem.varied)
    points = _candidates(problem, generator, effort)
    visited: list[Summit] = []
    summits: list[Summit] = []

    def climb(start: Summit) -> None:
        step()
        visited.append(start)
        if start.height > -math.inf and (reached := _climb(problem, start, _CLIMB_TOL, summits)):
            summits.append(reached)

    for start in sorted((_summit(problem, point, _ROUGH_TOL) for point in points), reverse=True):
        is_far_below = (
            problem.objective.function is None
            and summits
            and (not start.is_allowed or start.height < 0.5 * max(summits).height / effort)
        )
        if len(visited) >= effort * (2 + size if is_far_below else 4 + 3 * size):
            break
        if all(
            math.dist(one.point, start.point) > 0.12 * math.sqrt(size) / effort for one in visited
        ):
            climb(start)
    if not summits:
        raise ConvergenceError("No design within these bounds could be computed. Narrow them.")
    for _ in range(5):
        before = max(summits)
        for start in _neighbours(problem, before, generator, effort):
            climb(start)
        if max(summits).height <= before.height + 1e-3 * abs(before.height):
            break
    top, finalists = max(summits), list[Summit]()
    for one in sorted(summits, reverse=True)[:4]:
        is_new = all(math.dist(one.point, other.point) > 0.05 for other in finalists)
        if is_new and one.height >= top.height - 2e-3 * abs(top.height):
            finalists.append(one)
    return max(_climb(problem, one, _FINAL_TOL) or one for one in finalists)
