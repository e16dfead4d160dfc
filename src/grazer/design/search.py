"""The global search: screen many points cheaply, then climb from the promising ones."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.design.guess import Guess
from grazer.design.problem import Problem, spread_points
from grazer.errors import ConvergenceError

_SCREEN_TOL, _CLIMB_TOL = 3e-3, 3e-5
_STEP = 0.1  # of the unit cube, for the optimiser's first move


class Summit(NamedTuple):
    is_allowed: bool
    height: float  # the dose margin, where it is not allowed
    point: tuple[float, ...]


def _candidates(problem: Problem, generator: np.random.Generator, effort: int) -> Array:
    size = len(problem.varied)
    plain = spread_points(4 * size * effort, size, generator)
    plain[0] = problem.unit(problem.start)
    # Some lie on the bounds, where a layer that vanishes often makes the best design.
    many = np.clip(1.14 * spread_points(96 * size * effort, size, generator) - 0.07, 0, 1)
    if not (guess := Guess(problem)).is_possible:
        return np.concatenate([plain, many[: 4 * len(plain)]])
    tuned, merits = guess.tuned(many)
    order = merits.argsort()[::-1]
    # The guess knows nothing of other objectives, of the dose or of errors, so they see more.
    is_guessed = (
        problem.objective.is_enhancement and problem.max_dose is None and len(problem.offsets) == 1
    )
    others = order[3 * len(plain) :: 16 if is_guessed else 6]
    return np.concatenate([plain, tuned[order[: 3 * len(plain)]], tuned[others]])


def _summit(problem: Problem, point: Array, tol: float) -> Summit:
    margin = problem.margin(point, tol)
    allowed = margin >= (0 if tol <= problem.final_tol else -100 * tol)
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
        value, slope = problem.height_and_slope(scaled * _STEP, tol)
        near = [one.height for one in known if math.dist(one.point, scaled * _STEP) < 0.01]
        if any(0 <= height - value < 0.02 * abs(height) for height in near):
            raise _HopelessError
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
        # A little below the limit, so that a later run is within it too.
        return values - 100 * problem.final_tol, _STEP * slopes

    limit = {
        "type": "ineq",
        "fun": lambda x: margins(tuple(x))[0],
        "jac": lambda x: margins(tuple(x))[1],
    }
    # Only an exact gradient and a smooth objective can be followed far below `tol`.
    is_smooth = problem.objective.is_enhancement and problem.max_dose is None and tol <= 1e-8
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
    reached = _summit(problem, np.clip(found.x * _STEP, 0, 1).round(11), tol)  # onto the bounds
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
    groups = [points]
    if (guess := Guess(problem)).is_possible:
        points[::2] = guess.tuned(points[::2])[0]
        groups.append(guess.on_each_mode(np.array(summit.point), 8 * effort))
    ranked = [
        sorted((_summit(problem, one, _SCREEN_TOL) for one in group), reverse=True)
        for group in groups
    ]
    return [one for group in ranked for one in group[: (2 if group is ranked[0] else 4) * effort]]


def _polished(problem: Problem, start: Summit) -> Summit:
    """To full accuracy. A slope too gentle to climb, as for a weak focus, ends on a bound."""
    best = _climb(problem, start, problem.final_tol) or start
    for index, one in enumerate(problem.varied):
        for bound in (0.0, 1.0) if one.kind == "focus" else ():
            moved = _summit(
                problem,
                np.where(np.arange(len(best.point)) == index, bound, best.point),
                problem.final_tol,
            )
            if moved.is_allowed and moved.height > best.height - 1e-4 * abs(best.height):
                trial = _climb(problem, moved, problem.final_tol) or moved
                best = trial if trial.height > best.height + 1e-7 * abs(best.height) else best
    return best


def _summits(problem: Problem, seed: int, effort: int, step: Callable[[], None]) -> list[Summit]:
    """Climbs start from the best candidates that lie apart, until the rest are far below."""
    generator, size = np.random.default_rng(seed), len(problem.varied)
    points = _candidates(problem, generator, effort)
    visited: list[Summit] = []
    summits: list[Summit] = []

    def climb(start: Summit) -> None:
        step()
        visited.append(start)
        if start.height > -math.inf and (reached := _climb(problem, start, _CLIMB_TOL, summits)):
            summits.append(reached)

    for start in sorted((_summit(problem, point, _SCREEN_TOL) for point in points), reverse=True):
        is_far_below = (
            problem.objective.function is None
            and summits
            and (not start.is_allowed or start.height < 0.5 * max(summits).height / effort)
        )
        if len(visited) >= effort * (2 + size if is_far_below else 4 + 5 * size):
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
    return summits


def _leading(summits: list[Summit], within: float) -> list[Summit]:
    top, found = max(summits), list[Summit]()
    for one in sorted(summits, reverse=True):
        is_new = all(math.dist(one.point, other.point) > 0.05 for other in found)
        if is_new and one.height >= top.height - within * abs(top.height):
            found.append(one)
    return found[:4]


def search(problem: Problem, seed: int, effort: int, step: Callable[[], None]) -> Summit:
    if not problem.varied:
        return _summit(problem, np.empty(0), problem.final_tol)
    if not problem.stack._arrays.is_rough or problem.objective.function is not None:
        summits = _summits(problem, seed, effort, step)
    else:  # a rough stack costs a hundred times more, and has its summits near the smooth one's
        smooth, guess, summits = problem.smoothed(), Guess(problem), []
        for one in _leading(_summits(smooth, seed, effort, step), 0.1 * effort):
            points = [np.array(one.point)]
            points += list(guess.on_each_mode(points[0], 3)) if guess.is_possible else []
            start = max(_summit(problem, point, _SCREEN_TOL) for point in points)
            summits.append(_climb(problem, start, _CLIMB_TOL) or start)
        problem.evaluations += smooth.evaluations
    return max(_polished(problem, one) for one in _leading(summits, 2e-3))
