"""The global search: screen many points cheaply, then search locally from the promising ones.

Its counts of points are empirical. benchmarks/design.py checks them against differential evolution.
"""

import math
from collections.abc import Callable

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.blas import one_blas_thread
from grazer.design.guess import Guess
from grazer.design.local import Explored, Trial, evaluated, is_noisy, local_search
from grazer.design.problem import Problem
from grazer.errors import ConvergenceError
from grazer.numerics.sampling import spread_points

_SCREEN_TOL, _LOCAL_TOL = 3e-3, 3e-5  # of the field, while points are ranked and while they move
_OVERHANG = 0.07  # candidates beyond the cube go onto its faces, where a layer vanishes
_APART = 0.12  # starts lie so far apart along each parameter, at the least
_NEARBY = 0.08  # the rms distance from an optimum at which a better one often hides
_MOST_ROUNDS = 5  # of looking around the best optimum
_MOST_REFINED = 4  # optima that go on to the next, more exact stage

Step = Callable[[float], None]  # is told roughly what share of the search is done


def _candidates(problem: Problem, generator: np.random.Generator, effort: int) -> RealArray:
    """Return the points to screen: some spread evenly, and more with their angle on a mode."""
    size, goal = len(problem.varied), problem.goal
    plain = spread_points(4 * size * effort, size, generator)
    plain[0] = problem.point(problem.start)
    many = spread_points(96 * size * effort, size, generator)
    many = np.clip((1 + 2 * _OVERHANG) * many - _OVERHANG, 0, 1)
    off_modes = many[: 4 * len(plain)]
    if not (guess := Guess(problem)).is_possible:
        return np.concatenate([plain, off_modes])
    tuned, merits = guess.tuned(many)
    order, best = merits.argsort()[::-1], 3 * len(plain)
    # The guess knows nothing of other objectives, of constraints or of errors, so they see more.
    is_guessed = problem.is_plain_enhancement and len(problem.offsets) == 1
    groups = [plain, tuned[order[:best]], tuned[order[best :: 16 if is_guessed else 6]]]
    if goal.minimize or goal.targets or not problem.objective.rises_with_field:
        groups.append(off_modes)
    return np.concatenate(groups)


def _neighbours(
    problem: Problem, optimum: Trial, generator: np.random.Generator, effort: int
) -> list[Trial]:
    """Return the best of some points around an optimum, and of the same stack's other modes."""

    def best_of(points: RealArray, count: int) -> list[Trial]:
        trials = (evaluated(problem, point, _SCREEN_TOL) for point in points)
        return sorted(trials, reverse=True)[: count * effort]

    centre = np.array(optimum.point)
    steps = _NEARBY * generator.standard_normal((4 * centre.size * effort, centre.size))
    points = abs(centre + steps)
    points = np.clip(np.minimum(points, 2 - points), 0, 1)  # mirrored at the faces
    if not (guess := Guess(problem)).is_possible:
        return best_of(points, 2)
    points[::2] = guess.tuned(points[::2])[0]
    return best_of(points, 2) + best_of(guess.on_each_mode(centre, 8 * effort), 4)


def _is_better(trial: Trial, other: Trial, by: float) -> bool:
    """Return whether a trial beats another by more than this share of its merit."""
    return trial[:2] > (other.standing, other.merit + by * abs(other.merit))


def _is_far_below(problem: Problem, start: Trial, optima: list[Trial], effort: int) -> bool:
    """Return whether a search from this start is unlikely to beat the optima that are known."""
    if not (optima and problem.objective.is_positive):
        return False
    best = max(optima)
    if problem.goal.targets:  # the merit of a start off the targets says nothing
        return False
    return not start.is_allowed or start.merit < 0.5 * best.merit / effort


def _local_optima(problem: Problem, seed: int, effort: int, step: Step) -> list[Trial]:
    """Search from the best candidates that lie apart, and then from around the best optimum."""
    generator, size = np.random.default_rng(seed), len(problem.varied)
    points = _candidates(problem, generator, effort)
    screened: list[Trial] = []
    for point in points:
        step(0.3 * len(screened) / len(points))
        screened.append(evaluated(problem, point, _SCREEN_TOL))
    starts: list[Trial] = []
    explored = Explored(size)
    optima = explored.optima

    def search_from(start: Trial) -> None:
        step(min(0.9, 0.3 + 0.6 * len(starts) / (effort * (6 + 3 * size))))  # the usual number
        starts.append(start)
        if start.merit > -math.inf and (end := local_search(problem, start, _LOCAL_TOL, explored)):
            optima.append(end)

    apart = _APART * math.sqrt(size) / effort
    for start in sorted(screened, reverse=True):
        enough = 2 + size if _is_far_below(problem, start, optima, effort) else 4 + 5 * size
        if len(starts) >= effort * enough:
            break
        if all(math.dist(earlier.point, start.point) > apart for earlier in starts):
            search_from(start)
    if not optima:
        raise ConvergenceError("No design within these bounds could be computed. Narrow them.")
    for _ in range(_MOST_ROUNDS):
        before = max(optima)
        for start in _neighbours(problem, before, generator, effort):
            search_from(start)
        if not _is_better(max(optima), before, by=1e-3):
            break
    return optima


def _leading(optima: list[Trial], within: float) -> list[Trial]:
    """Return the distinct optima whose merit is within this share of the best."""
    best, leading = max(optima), list[Trial]()
    for trial in sorted(optima, reverse=True):
        is_new = all(math.dist(trial.point, other.point) > 0.05 for other in leading)
        if is_new and trial.merit >= best.merit - within * abs(best.merit):
            leading.append(trial)
    return [trial for trial in leading if trial.standing == best.standing][:_MOST_REFINED]


def _refined(problem: Problem, of_twin: Trial) -> Trial:
    """Return the optimum of the real problem near one of its simplified twin."""
    points, guess = [np.array(of_twin.point)], Guess(problem)
    # Roughness shifts the modes. With the strong decay, each further point would take seconds.
    if guess.is_possible and not is_noisy(problem, points[0], _LOCAL_TOL):
        points += list(guess.on_each_mode(points[0], 3))
    trials = [evaluated(problem, point, _SCREEN_TOL) for point in points]
    start = trials[0] if problem.goal.targets else max(trials)
    return local_search(problem, start, _LOCAL_TOL) or start


def _polished(problem: Problem, start: Trial) -> Trial:
    """Return the optimum to full accuracy."""
    tol = problem.final_tol
    if is_noisy(problem, np.array(start.point), tol):  # a finer field would change nothing
        return evaluated(problem, np.array(start.point), tol)
    best = local_search(problem, start, tol) or start
    # A weak focus has a slope too gentle to follow, so its bounds are tried.
    for index, parameter in enumerate(problem.varied):
        for bound in (0.0, 1.0) if parameter.paths[0].name == "focus" else ():
            point = np.where(np.arange(len(best.point)) == index, bound, best.point)
            moved = evaluated(problem, point, tol)
            if moved.is_allowed and _is_better(moved, best, by=-1e-4):
                trial = local_search(problem, moved, tol) or moved
                best = trial if _is_better(trial, best, by=1e-7) else best
    return best


def best_so_far(problem: Problem) -> Trial:
    """Return the best design that an interrupted search has seen, judged at full accuracy."""
    seen = [part.best_so_far[1] for part in (problem, problem.twin) if part and part.best_so_far]
    points = dict.fromkeys([*seen, tuple(problem.point(problem.start))])
    return max(evaluated(problem, np.array(point), problem.final_tol) for point in points)


@one_blas_thread()
def search(problem: Problem, seed: int, effort: int, step: Step) -> Trial:
    """Return the best design that is found: see method.md, section 12."""
    if not problem.varied:
        return evaluated(problem, np.empty(0), problem.final_tol)
    if (twin := problem.simplified()) is None:
        optima = _local_optima(problem, seed, effort, step)
    else:
        problem.twin = twin
        of_twin = _leading(_local_optima(twin, seed, effort, step), 0.1 * effort)
        optima = [_refined(problem, trial) for trial in of_twin]
        problem.evaluations += twin.evaluations
    return max(_polished(problem, trial) for trial in _leading(optima, 2e-3))
