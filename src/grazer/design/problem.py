"""One optimisation on the unit cube: a merit to raise, margins to keep and misses to close."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from grazer._base.arrays import RealArray
from grazer.design.objectives import Objective, Score
from grazer.errors import InputError
from grazer.evaluation import models
from grazer.evaluation.evaluation import Evaluation
from grazer.light.beam import spot_of
from grazer.parameters.setup import Setup, Tuning
from grazer.sample.stack import layout_of, smoothed

_DIFFERENCE = 2e-4  # of the unit cube: clear of the fields' noise, and within a narrow mode
_FINE_DIFFERENCE = 1e-6  # the same for counts, which are smooth to ten digits
_TINY = 1e-300  # keeps a logarithm or an inverse finite

Scores = Callable[[RealArray, float], Sequence[Score]]  # of a point of the unit cube, and a tol


class Problem:
    """An objective over the bounds [parameter, 2] of the varied parameters.

    `objective.chosen` lists those, and then the parameters that only have errors. `offsets` are
    samples [sample, parameter] of the errors, over which the objective is averaged. Targets and
    limits hold for the design without errors.
    """

    def __init__(
        self, setup: Setup, objective: Objective, bounds: RealArray, offsets: RealArray
    ) -> None:
        self.setup, self.stack, self.beam = setup, setup.stack, setup.beam
        self.objective, self.goal = objective, objective.goal
        self.bounds, self.offsets, self.evaluations = bounds, offsets, 0
        self.varied = objective.chosen[: len(bounds)]
        self._tuning = Tuning(setup, objective.chosen, levelled=len(bounds))
        self.start = self._tuning.start
        self._is_log = np.array([parameter.key.spans_decades for parameter in self.varied], bool)
        self._is_log &= bounds[:, 0] > 0
        self._has_logs = self._is_log.any()
        self._ends = np.where(self._is_log[:, None], np.log(abs(bounds) + _TINY), bounds)
        self._spans = self._ends[:, 1] - self._ends[:, 0]
        self._lowest = np.array([parameter.allowed.low for parameter in objective.chosen])
        # The objective and the constraints share the evaluations at a point and its neighbours.
        self._recent: dict[tuple[bytes, float], Evaluation] = {}
        # The point within the limits that has ranked highest so far, for a search that is cut off.
        self.best_so_far: tuple[tuple[float, float], tuple[float, ...]] | None = None
        self.twin: Problem | None = None  # the simplified problem, once it is being searched

    def remember(self, point: tuple[float, ...], miss: float, merit: float) -> None:
        """Keep this point if none so far has missed the targets by less, or else had more merit."""
        if self.best_so_far is None or (-miss, merit) > self.best_so_far[0]:
            self.best_so_far = (-miss, merit), point

    @functools.cached_property
    def final_tol(self) -> float:
        roughest = self.design(self.values(np.ones(len(self.varied))) + self.offsets.max(axis=0))
        is_slow = layout_of(roughest.stack).is_rough or not spot_of(self.beam).is_coherent
        return 1e-6 if is_slow else 1e-8

    @property
    def is_plain_enhancement(self) -> bool:
        """Whether the goal is the highest ξ², with no constraint."""
        goal = self.goal
        return goal.objective == "enhancement_intensity" and not (goal.minimize or goal.constrained)

    def simplified(self) -> "Problem | None":
        """Return a twin that is far quicker and has nearly the same optima, if there is one.

        It has smooth interfaces, unless a roughness is varied, and the counts of a weak pulse.
        """
        objective, stack = self.objective, self.stack
        names = [path.name for parameter in objective.chosen for path in parameter.paths]
        can_be_smooth = (
            layout_of(stack).is_rough
            and isinstance(self.goal.objective, str)
            and not any("roughness" in name for name in names)
        )
        has_counts = models.PHOTONS in objective.models or models.STRONG_DECAY in objective.models
        can_be_weak = has_counts and objective.at(self.setup, 1e-3).has_strong_decay_model
        if not (can_be_smooth or can_be_weak):
            return None
        setup = self.setup._replace(stack=smoothed(stack) if can_be_smooth else stack)
        return Problem(setup, objective.simplified(), self.bounds, self.offsets)

    def values(self, point: RealArray) -> RealArray:
        """Return every chosen parameter in SI, for one point of the cube or for rows of points."""
        varied = self._ends[:, 0] + np.where(point < 1e-13, 0, point) * self._spans
        if self._has_logs:
            np.exp(varied, out=varied, where=self._is_log)
        values = np.empty((*point.shape[:-1], self.start.size))
        values[...] = self.start
        values[..., : len(self.varied)] = np.minimum(
            np.maximum(varied, self.bounds[:, 0]), self.bounds[:, 1]
        )
        return values

    def point(self, values: RealArray) -> RealArray:
        """Return the point of the unit cube that is nearest to these values."""
        inside = np.clip(values[..., : len(self.varied)], *self.bounds.T)
        scaled = np.where(self._is_log, np.log(abs(inside) + _TINY), inside)
        return np.asarray(np.clip((scaled - self._ends[:, 0]) / self._spans, 0, 1))

    def design(self, values: RealArray) -> Setup:
        try:
            return self._tuning.at(values)
        except InputError as error:
            raise InputError(
                f"The bounds or the errors include an invalid input. {error} You can also narrow "
                "them."
            ) from None

    def evaluation(self, point: RealArray, tol: float) -> Evaluation:
        """Return the evaluation of the design at this point, without errors."""
        key = point.tobytes(), tol
        if key not in self._recent:
            if len(self._recent) > 2 * point.size + 2:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self.objective.at(self.design(self.values(point)), tol)
        return self._recent[key]

    def _mean_objective(self, point: RealArray, tol: float) -> Score:
        self.evaluations += len(self.offsets)
        if len(self.offsets) == 1:
            return self.objective.searched(self.evaluation(point, tol), is_averaged=False)
        shifted = self.values(point) + self.offsets
        runs = (self.objective.at(self.design(values), tol) for values in shifted)
        scores = [self.objective.searched(run, is_averaged=True) for run in runs]
        is_free = shifted >= self._lowest  # an error cannot take a thickness below 0
        return Score(
            sum(score.value for score in scores) / len(scores),
            lambda: np.mean([score.gradient() for score in scores] * is_free, axis=0),
        )

    def merit(self, point: RealArray, tol: float) -> list[Score]:
        """Return what the search raises, as a list of one. A positive objective stays positive."""
        score = self._mean_objective(point, tol)
        if not self.goal.minimize:
            return [score]
        if not self.objective.is_positive:
            return [score.mapped(-score.value, -1.0)]
        inverse = 1 / (score.value + 1e-150)
        return [score.mapped(inverse, -(inverse**2))]

    def margins(self, point: RealArray, tol: float) -> list[Score]:
        return self.objective.margins(self.evaluation(point, tol)) if self.goal.limits else []

    def misses(self, point: RealArray, tol: float) -> list[Score]:
        return self.objective.misses(self.evaluation(point, tol)) if self.goal.targets else []

    def gradients(
        self, function: Scores, scores: Sequence[Score], point: RealArray, tol: float
    ) -> RealArray:
        """Return the gradients [score, parameter] on the unit cube of `function`'s scores there.

        Differences fill in what has no closed form. They are one-sided while counts are searched.
        """
        stretch = self._spans
        if self._has_logs:
            stretch = stretch * np.where(self._is_log, self.values(point)[: point.size], 1)
        slopes = np.array([score.gradient()[: point.size] for score in scores]) * stretch
        is_one_sided = self.objective.has_smooth_counts and tol > self.final_tol
        for index in np.flatnonzero(np.isnan(slopes).any(axis=0)):
            direction = np.arange(point.size) == index
            if is_one_sided:
                size = math.copysign(_FINE_DIFFERENCE, 0.5 - point[index])
                moved = values_of(function(point + size * direction, tol))
                slopes[:, index] = (moved - values_of(scores)) / size
                continue
            step = _DIFFERENCE * direction
            ends = np.clip(point - step, 0, 1), np.clip(point + step, 0, 1)
            low, high = (values_of(function(end, tol)) for end in ends)
            slopes[:, index] = (high - low) / (ends[1] - ends[0])[index]
        return slopes


def values_of(scores: Sequence[Score]) -> RealArray:
    return np.array([score.value for score in scores])
