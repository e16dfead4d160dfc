"""The global search: screen many points cheaply, then climb from the promising ones."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.design.problem import Problem, spread_points
from grazer.errors import ConvergenceError, InputError
from grazer.kernels.layers import SCALAR
from grazer.optics.media import sample, susceptibilities, table_of

_ROUGH_TOL, _CLIMB_TOL, _FINAL_TOL = 3e-3, 1e-5, 1e-8
_STEP = 0.1  # of the unit cube, for the optimiser's first move
_SLACK = 1e-6  # kept below the dose limit, so that a later run is within it too
_SCAN = np.linspace(0, 1, 96)


class Summit(NamedTuple):
    is_allowed: bool
    height: float  # the dose margin, where it is not allowed
    point: tuple[float, ...]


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
    many = spread_points(64 * size * effort, size, generator)
    if problem.beam.side != "top" or not problem.stack.layers:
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


def _climb(problem: Problem, start: Summit, tol: float) -> Summit:
    from scipy.optimize import minimize

    is_positive = problem.objective.function is None
    scale = abs(start.height) if start.is_allowed and start.height else 1.0

    def cost(scaled: Array) -> tuple[float, Array]:
        value, slope = problem.height_and_slope(scaled * _STEP, tol)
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
    try:
        found = minimize(
            cost,
            np.array(start.point) / _STEP,
            jac=True,
            bounds=[(0, 1 / _STEP)] * len(start.point),
            method="SLSQP",
            constraints=[] if problem.max_dose is None else [limit],
            options={"ftol": tol / 10, "maxiter": 300},
        )
    except ConvergenceError:
        return _summit(problem, np.array(start.point), tol)
    reached = _summit(problem, np.clip(found.x * _STEP, 0, 1), tol)
    if not found.success or not reached.is_allowed:
        return max(reached, _summit(problem, np.array(start.point), tol))
    return reached


def search(problem: Problem, seed: int, effort: int, step: Callable[[], None]) -> Summit:
    """Climbs go on until they keep finding summits that are known already."""
    if not problem.varied:
        return _summit(problem, np.empty(0), _FINAL_TOL)
    points = _candidates(problem, np.random.default_rng(seed), effort)
    waiting = sorted((_summit(problem, point, _ROUGH_TOL) for point in points), reverse=True)
    visited: list[Array] = []
    summits: list[Summit] = []
    climbs, radius = 0, 0.12 * math.sqrt(len(problem.varied))
    for start in waiting:
        if climbs >= effort * min(2 + 3 * len(summits), 24) or start.height == -math.inf:
            break
        if any(np.linalg.norm(other - start.point) < radius / effort for other in visited):
            continue
        step()
        reached, climbs = _climb(problem, start, _CLIMB_TOL), climbs + 1
        visited.append(np.array(start.point))
        if not any(math.isclose(reached.height, one.height, rel_tol=1e-3) for one in summits):
            summits.append(reached)
        else:
            summits[:] = [
                max(one, reached) if math.isclose(reached.height, one.height, rel_tol=1e-3) else one
                for one in summits
            ]
    if not summits:
        raise ConvergenceError("No design within these bounds could be computed. Narrow them.")
    summits.sort(reverse=True)
    close = [
        one
        for one in summits[:3]
        if one.height >= summits[0].height - 0.02 * abs(summits[0].height)
    ]
    return max(_climb(problem, one, _FINAL_TOL) for one in close)
