"""The global search: screen many points cheaply, then search locally from the promising ones."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.design.guess import Guess
from grazer.design.problem import Problem
from grazer.errors import ConvergenceError
from grazer.numerics.sampling import spread_points

_SCREEN_TOL, _LOCAL_TOL = 3e-3, 3e-5
_STEP = 0.1  # of the unit cube, for the optimiser's first move


class Trial(NamedTuple):
    """A point of the unit cube. Tuples compare in order, so any allowed point beats the others."""

    is_allowed: bool
    merit: float  # the objective; the dose margin where the point is not allowed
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


def _evaluated(problem: Problem, point: Array, tol: float) -> Trial:
    margin = problem.margin(point, tol)
    allowed = margin >= (0 if tol <= problem.final_tol else -100 * tol)
    return Trial(allowed, problem.value(point, tol) if allowed else margin, tuple(point))


class _HopelessError(Exception):
    """A local search is heading for a known maximum, or for a lower one."""


def _local_search(
    problem: Problem, start: Trial, tol: float, known: Sequence[Trial] = ()
) -> Trial | None:
    """None if it was given up in favour of the `known` maxima."""
    from scipy.optimize import minimize

    is_positive = problem.objective.function is None
    scale = abs(start.merit) if start.is_allowed and start.merit else 1.0
    best, best_so_far = max(known, default=None), list[float]()

    def cost(scaled: Array) -> tuple[float, Array]:
        value, slope = problem.value_and_gradient(scaled * _STEP, tol)
        near = [one.merit for one in known if math.dist(one.point, scaled * _STEP) < 0.01]
        if any(0 <= merit - value < 0.02 * abs(merit) for merit in near):
            raise _HopelessError
        best_so_far.append(max([value, *best_so_far[-1:]]))
        if best and problem.max_dose is None and len(best_so_far) > 3 + scaled.size:
            recent = best_so_far[-1] - best_so_far[-5]
            if recent > 0 and best_so_far[-1] + 10 * recent < best.merit - 0.02 * abs(best.merit):
                raise _HopelessError
        if is_positive:
            return -math.log(value + 1e-300), -_STEP * slope / (value + 1e-300)
        return -value / scale, -_STEP * slope / scale

    @functools.lru_cache(maxsize=1)
    def margins(scaled: tuple[float, ...]) -> tuple[Array, Array]:
        values, gradients = problem.margins_and_gradients(np.array(scaled) * _STEP, tol)
        # A little below the limit, so that a later run is within it too.
        return values - 100 * problem.final_tol, _STEP * gradients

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
        return _evaluated(problem, np.array(start.point), tol)
    reached = _evaluated(problem, np.clip(found.x * _STEP, 0, 1).round(11), tol)  # onto the bounds
    if not found.success or not reached.is_allowed:
        return max(reached, _evaluated(problem, np.array(start.point), tol))
    return reached


def _neighbours(
    problem: Problem, maximum: Trial, generator: np.random.Generator, effort: int
) -> list[Trial]:
    """The best of some points around a maximum, where a higher one often hides."""
    size = len(maximum.point)
    points = abs(
        np.array(maximum.point) + 0.08 * generator.standard_normal((4 * size * effort, size))
    )
    points = np.clip(np.minimum(points, 2 - points), 0, 1)
    groups = [points]
    if (guess := Guess(problem)).is_possible:
        points[::2] = guess.tuned(points[::2])[0]
        groups.append(guess.on_each_mode(np.array(maximum.point), 8 * effort))
    ranked = [
        sorted((_evaluated(problem, one, _SCREEN_TOL) for one in group), reverse=True)
        for group in groups
    ]
    return [one for group in ranked for one in group[: (2 if group is ranked[0] else 4) * effort]]


def _polished(problem: Problem, start: Trial) -> Trial:
    """To full accuracy. A slope too gentle to follow, as for a weak focus, ends on a bound."""
    best = _local_search(problem, start, problem.final_tol) or start
    for index, one in enumerate(problem.varied):
        for bound in (0.0, 1.0) if one.paths[0].name == "focus" else ():
            moved = _evaluated(
                problem,
                np.where(np.arange(len(best.point)) == index, bound, best.point),
                problem.final_tol,
            )
            if moved.is_allowed and moved.merit > best.merit - 1e-4 * abs(best.merit):
                trial = _local_search(problem, moved, problem.final_tol) or moved
                best = trial if trial.merit > best.merit + 1e-7 * abs(best.merit) else best
    return best


def _local_maxima(
    problem: Problem, seed: int, effort: int, step: Callable[[float], None]
) -> list[Trial]:
    """Searches start from the best candidates that lie apart, until the rest are far below."""
    generator, size = np.random.default_rng(seed), len(problem.varied)
    points = _candidates(problem, generator, effort)
    visited: list[Trial] = []
    maxima: list[Trial] = []

    def search_from(start: Trial) -> None:
        step(min(0.9, 0.3 + 0.6 * len(visited) / (effort * (6 + 3 * size))))  # an empirical share
        visited.append(start)
        if start.merit > -math.inf and (
            reached := _local_search(problem, start, _LOCAL_TOL, maxima)
        ):
            maxima.append(reached)

    screened: list[Trial] = []
    for point in points:
        step(0.3 * len(screened) / len(points))
        screened.append(_evaluated(problem, point, _SCREEN_TOL))
    for start in sorted(screened, reverse=True):
        is_far_below = (
            problem.objective.function is None
            and maxima
            and (not start.is_allowed or start.merit < 0.5 * max(maxima).merit / effort)
        )
        if len(visited) >= effort * (2 + size if is_far_below else 4 + 5 * size):
            break
        if all(
            math.dist(one.point, start.point) > 0.12 * math.sqrt(size) / effort for one in visited
        ):
            search_from(start)
    if not maxima:
        raise ConvergenceError("No design within these bounds could be computed. Narrow them.")
    for _ in range(5):
        before = max(maxima)
        for start in _neighbours(problem, before, generator, effort):
            search_from(start)
        if max(maxima).merit <= before.merit + 1e-3 * abs(before.merit):
            break
    return maxima


def _leading(maxima: list[Trial], within: float) -> list[Trial]:
    top, found = max(maxima), list[Trial]()
    for one in sorted(maxima, reverse=True):
        is_new = all(math.dist(one.point, other.point) > 0.05 for other in found)
        if is_new and one.merit >= top.merit - within * abs(top.merit):
            found.append(one)
    return found[:4]


def search(problem: Problem, seed: int, effort: int, step: Callable[[float], None]) -> Trial:
    """`step` is told roughly what share of the search is done."""
    if not problem.varied:
        return _evaluated(problem, np.empty(0), problem.final_tol)
    if not problem.has_smooth_twin:
        maxima = _local_maxima(problem, seed, effort, step)
    else:  # a rough stack has its maxima near the smooth one's
        smooth, guess, maxima = problem.smoothed(), Guess(problem), []
        for one in _leading(_local_maxima(smooth, seed, effort, step), 0.1 * effort):
            points = [np.array(one.point)]
            points += list(guess.on_each_mode(points[0], 3)) if guess.is_possible else []
            start = max(_evaluated(problem, point, _SCREEN_TOL) for point in points)
            maxima.append(_local_search(problem, start, _LOCAL_TOL) or start)
        problem.evaluations += smooth.evaluations
    return max(_polished(problem, one) for one in _leading(maxima, 2e-3))
