"""A local search from one point of the unit cube, and how points are ranked."""

import enum
import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer.design.problem import Problem, Scores, values_of
from grazer.errors import ConvergenceError
from grazer.evaluation import models

_STEP = 0.1  # of the unit cube. SLSQP's first move is 1 in its own variables, so they are scaled.
_MOST_AT_ONE_PLACE = 8  # evaluations in a row that differ by less than `tol`
_HOPELESS = 0.02  # a search that will end so far below the best known merit is given up
_SAME_PLACE, _SAME_TRACK = 0.01, 0.05  # distances on the unit cube
_ON_TARGET = 1e-4  # the relative miss that counts as none
_OF_SPECTRA = 2e-4  # the relative error of counts in a run, by which they stay inside a limit
_OF_STRONG_DECAY = 5e-3  # and the same where they follow the strong decay


class Standing(enum.IntEnum):
    """How much of the goal a design fulfils. Limits come before targets."""

    BREAKS_A_LIMIT = 0
    MISSES_A_TARGET = 1
    ALLOWED = 2


class Trial(NamedTuple):
    """A point of the unit cube. Tuples compare in order, so the best trial is the largest.

    The merit of a design that is not allowed is its worst margin, or minus its rms miss.
    """

    standing: Standing
    merit: float
    point: tuple[float, ...]

    @property
    def is_allowed(self) -> bool:
        return self.standing == Standing.ALLOWED


def evaluated(problem: Problem, point: RealArray, tol: float) -> Trial:
    """Return the trial at this point. At a rough `tol`, the constraints are only roughly kept."""
    slack, place = (0.0 if tol <= problem.final_tol else 100 * tol), tuple(point)
    try:
        worst = values_of(problem.margins(point, tol)).min(initial=math.inf)
        if not worst >= -slack:
            return Trial(Standing.BREAKS_A_LIMIT, _ranked(worst), place)
        miss = np.linalg.norm(values_of(problem.misses(point, tol)))
        if not miss <= max(slack, _ON_TARGET) and not (
            miss < _OF_STRONG_DECAY and is_noisy(problem, point, tol)
        ):
            if worst >= 0 and math.isfinite(miss):
                problem.remember(place, float(miss), -math.inf)
            return Trial(Standing.MISSES_A_TARGET, _ranked(-miss), place)
        merit = _ranked(problem.merit(point, tol)[0].value)
        if worst >= 0:
            problem.remember(place, float(miss) if miss > _ON_TARGET else 0.0, merit)
    except ConvergenceError:
        merit = -math.inf
    return Trial(Standing.ALLOWED if merit > -math.inf else Standing.BREAKS_A_LIMIT, merit, place)


def _ranked(merit: Any) -> float:
    """Return a merit that can be compared: NaN is the worst of all."""
    return -math.inf if math.isnan(merit) else float(merit)


def is_noisy(problem: Problem, point: RealArray, tol: float) -> bool:
    return problem.objective.is_noisy(problem.evaluation(point, tol))


class _HopelessError(Exception):
    """A local search is heading for a known optimum, or for a worse one."""


class _StalledError(Exception):
    """A local search no longer moves."""


class Explored:
    """What the local searches of one problem have found: their optima, and their ways uphill.

    Many starts climb the same long ridge, and only the first needs to go on to its end.
    """

    def __init__(self, size: int) -> None:
        self.optima: list[Trial] = []
        # Steps along a ridge: where they begin, their vectors, and the merit at their ends.
        self._starts, self._moves, self._merits = (
            np.empty((0, size)),
            np.empty((0, size)),
            np.empty(0),
        )

    def add(self, track: Sequence[tuple[RealArray, float]]) -> None:
        """Note the steps between these ever better points, but for those up a ridge's flank."""
        for (start, low), (end, high) in itertools.pairwise(track):
            if high - low < _HOPELESS * abs(high):
                self._starts = np.vstack([self._starts, start])
                self._moves = np.vstack([self._moves, end - start])
                self._merits = np.append(self._merits, high)

    def is_on_a_track(self, point: RealArray, merit: float) -> bool:
        """Return whether an earlier search has passed here, and was then only a little higher."""
        gains = self._merits - merit
        if not (steps := ((gains >= 0) & (gains < _HOPELESS * abs(merit))).nonzero()[0]).size:
            return False
        offsets, moves = point - self._starts[steps], self._moves[steps]
        along = (offsets * moves).sum(axis=1) / ((moves * moves).sum(axis=1) + 1e-300)
        offsets -= along.clip(0, 1)[:, None] * moves
        return bool((offsets * offsets).sum(axis=1).min() < _SAME_TRACK**2)


class _Watch:
    """Follows the merits of one local search, and gives it up in favour of the known optima."""

    def __init__(self, problem: Problem, explored: Explored) -> None:
        self._explored, self._known = explored, [x for x in explored.optima if x.is_allowed]
        # On its way to a constraint, a search may rightly lose merit.
        self._best = None if problem.goal.constrained else max(self._known, default=None)
        self._best_so_far: list[float] = []
        self.track: list[tuple[RealArray, float]] = []

    def see(self, point: RealArray, merit: float) -> None:
        for trial in self._known:
            is_near = math.dist(trial.point, point) < _SAME_PLACE
            if is_near and 0 <= trial.merit - merit < _HOPELESS * abs(trial.merit):
                raise _HopelessError
        history = self._best_so_far
        if not history or merit > history[-1]:
            self.track.append((point, merit))
            if self._best and self._explored.is_on_a_track(point, merit):
                raise _HopelessError
        history.append(max([merit, *history[-1:]]))
        if self._best and len(history) > 3 + point.size:
            gain, to_beat = history[-1] - history[-5], self._best.merit
            if gain > 0 and history[-1] + 10 * gain < to_beat - _HOPELESS * abs(to_beat):
                raise _HopelessError


def _on_cube(x: RealArray) -> RealArray:
    """Return the point of these scaled variables, rounded so that it can lie on a bound.

    The rounding also lets a search's start and end share their evaluations with their `Trial`.
    """
    return (x * _STEP).round(11).clip(0, 1)


class _Function:
    """Some scores as SciPy wants them: values and gradients against the scaled variables."""

    def __init__(self, problem: Problem, scores: Scores, tol: float) -> None:
        self._problem, self._scores, self._tol = problem, scores, tol
        self._at = functools.lru_cache(maxsize=1)(lambda x: scores(_on_cube(np.array(x)), tol))

    def values(self, x: RealArray) -> RealArray:
        return values_of(self._at(tuple(x)))

    def gradients(self, x: RealArray) -> RealArray:
        scores = self._at(tuple(x))
        return _STEP * self._problem.gradients(self._scores, scores, _on_cube(x), self._tol)


class _Descent:
    """The local searches of one problem at one `tol`, in variables scaled by _STEP."""

    def __init__(self, problem: Problem, tol: float, is_noisy: bool) -> None:
        self._problem, self._tol, self._is_noisy = problem, tol, is_noisy
        self._merit = _Function(problem, problem.merit, tol)
        self._margins = _Function(problem, problem.margins, tol)
        self._misses = _Function(problem, problem.misses, tol)
        # A design stays a little inside its limits, so that a later run is inside them too.
        has_spectra = models.LINEAR_RESPONSE in problem.objective.models
        of_model = _OF_STRONG_DECAY if is_noisy else _OF_SPECTRA if has_spectra else 0.0
        self._safety = max(100 * problem.final_tol, of_model)

    def _minimized(
        self,
        cost: Callable[[RealArray], float],
        gradient: Callable[[RealArray], RealArray],
        point: RealArray,
        meets_targets: bool,
    ) -> tuple[RealArray, bool]:
        """Return where the cost is least within the limits, and whether the search converged."""
        from scipy.optimize import minimize

        problem, tol, constraints = self._problem, self._tol, list[dict[str, Any]]()
        if problem.goal.limits:
            kept = {"fun": lambda x: self._margins.values(x) - self._safety}
            constraints.append({"type": "ineq", "jac": self._margins.gradients, **kept})
        if meets_targets and problem.goal.targets:
            met = {"fun": self._misses.values, "jac": self._misses.gradients}
            constraints.append({"type": "eq", **met})
        if self._is_noisy:  # differences would be noise, so a quadratic model is fitted instead
            options = {"initial_tr_radius": 0.3, "final_tr_radius": 0.02, "feasibility_tol": 1e-3}
            method: dict[str, Any] = {
                "method": "COBYQA",
                "options": options | {"maxfev": 15 * (point.size + 1)},
            }
        else:
            # Only an exact gradient and a smooth objective can be followed far below `tol`.
            is_smooth = problem.is_plain_enhancement and tol <= 1e-8
            # Constraints are held to ftol too. Below their noise, the line search would only stall.
            ftol = tol / 1000 if is_smooth else 10 * tol if constraints else tol / 3
            options = {"ftol": ftol, "maxiter": 200 if is_smooth else 60}
            method = {"method": "SLSQP", "jac": gradient, "options": options}
        bounds = [(0, 1 / _STEP)] * point.size
        recent: deque[RealArray] = deque(maxlen=_MOST_AT_ONE_PLACE)

        def watched(x: RealArray) -> float:
            # Where no step can meet a constraint, SLSQP would try the same place a hundred times.
            recent.append(x.copy())
            if constraints and len(recent) == recent.maxlen and np.ptp(recent, axis=0).max() < tol:
                raise _StalledError
            return cost(x)

        try:
            found = minimize(
                watched, point / _STEP, bounds=bounds, constraints=constraints, **method
            )
            end, has_converged = found.x, found.success
        except _StalledError:
            end, has_converged = recent[-1], False
        return _on_cube(end), has_converged

    def onto_targets(self, point: RealArray) -> RealArray:
        """Return the nearest point that meets the targets, or else that misses them least."""
        from scipy.optimize import least_squares

        misses = self._misses
        if not self._is_noisy:
            found = least_squares(
                misses.values,
                point / _STEP,
                misses.gradients,
                (0, 1 / _STEP),
                ftol=1e-4,
                xtol=1e-9,
                gtol=self._tol / 10,
                max_nfev=40,
            )
            point = _on_cube(found.x)
            if not self._problem.goal.limits or self._margins.values(found.x).min() > self._safety:
                return point
        return self._minimized(
            lambda x: float(misses.values(x) @ misses.values(x)),
            lambda x: 2 * misses.values(x) @ misses.gradients(x),
            point,
            meets_targets=False,
        )[0]

    def uphill(self, start: Trial, watch: _Watch) -> tuple[RealArray, bool]:
        """Return the best point near the start, and whether the search converged."""
        merit, is_positive = self._merit, self._problem.objective.is_positive
        scale = abs(start.merit) if start.is_allowed and start.merit else 1.0

        def cost(x: RealArray) -> float:
            value = merit.values(x)[0]
            watch.see(x * _STEP, value)
            return -math.log(value + 1e-300) if is_positive else -value / scale

        def gradient(x: RealArray) -> RealArray:
            return -merit.gradients(x)[0] / (merit.values(x)[0] + 1e-300 if is_positive else scale)

        return self._minimized(cost, gradient, np.array(start.point), meets_targets=True)


def local_search(
    problem: Problem, start: Trial, tol: float, explored: Explored | None = None
) -> Trial | None:
    """Return the local optimum, or None if the search was given up for what is `explored`."""
    point = np.array(start.point).round(11)
    explored = explored or Explored(point.size)
    watch = _Watch(problem, explored)
    try:
        descent = _Descent(problem, tol, is_noisy(problem, point, tol))
        if problem.goal.targets:
            point = descent.onto_targets(point)
            start = evaluated(problem, point, tol)
            if not start.is_allowed or len(problem.goal.targets) >= point.size:
                return start  # no freedom is left for the objective
        end, has_converged = descent.uphill(start, watch)
    except _HopelessError:
        return None
    except ConvergenceError:
        return evaluated(problem, point, tol)
    finally:
        explored.add(watch.track)
    reached = evaluated(problem, end, tol)
    if has_converged and reached.is_allowed:
        return reached
    return max(reached, evaluated(problem, point, tol))
