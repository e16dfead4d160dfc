"""A goal's objective and constraints as numbers with gradients, for a search to follow."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer.design.goal import Goal
from grazer.detection.detector import changed_keys
from grazer.evaluation import gradients, lookup, models
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.results import RESULTS
from grazer.evaluation.settings import Settings
from grazer.parameters.paths import Parameter
from grazer.parameters.setup import Setup

_HOTTEST_LAYERS = 3  # each has its own limit of the dose, so that a search sees them change places
_TINY = 1e-300  # keeps a logarithm finite


class Score(NamedTuple):
    """A value, and on demand its gradient, which is NaN where differences must serve."""

    value: float
    gradient: Callable[[], RealArray]

    def mapped(self, value: float, slope: float) -> "Score":
        """Return the score of a function of this one, by the chain rule."""
        return Score(value, lambda: slope * self.gradient())


def _score_of(name: str, run: Evaluation) -> Score:
    result = RESULTS[name]
    return Score(float(result.compute(run)), lambda: result.gradient(run))


def _layer_doses(run: Evaluation) -> list[Score]:
    """Return the peak doses of the hottest layers, the highest first.

    A layer that thins to nothing still counts here, or the dose would jump at that bound.
    """
    _, per_intensity, peaks = run.doses
    doses = per_intensity * peaks.amplitudes**2

    def score(layer: int) -> Score:
        return Score(float(doses[layer]), lambda: gradients.of_layer_dose(run, layer))

    return [score(layer) for layer in np.argsort(-doses, kind="stable")[:_HOTTEST_LAYERS].tolist()]


def _by_area_theorem(run: Evaluation) -> Score:
    """Return sin²(Φ/2), which is far quicker than the Bloch equations of any other pulse."""
    fraction = math.sin(min(run.excitation.peak_area, math.pi) / 2) ** 2
    return Score(fraction, lambda: gradients.of_area_theorem(run))


def _margin(score: Score, limit: float, is_upper: bool, size: float | None) -> Score:
    """Return how far a value is inside its limit: in units of `size`, or else as a logarithm."""
    sign = -1.0 if is_upper else 1.0
    if size is not None:
        return score.mapped(sign * (score.value - limit) / size, sign / size)
    value = score.value + 1e-12 * limit
    return score.mapped(sign * math.log(value / limit), sign / value)


class Objective:
    """Evaluates a goal at any set-up. Gradients are by the `chosen` parameters, in SI.

    `start` gives the sizes of any results whose target or limit is 0.
    """

    def __init__(
        self, goal: Goal, settings: Settings, chosen: Sequence[Parameter], start: Setup
    ) -> None:
        self.goal, self.settings, self.chosen, self._start = goal, settings, chosen, start
        goal.check_against(Evaluation(start, settings))
        self._by_chosen = gradients.ChosenDerivatives(chosen)
        self._sizes: dict[str, float] = {}
        self.models = lookup.models_of(goal.results)
        # The steps of the Bloch equations add noise, and a user's function may have any.
        self.has_smooth_counts = (
            models.LINEAR_RESPONSE in self.models
            and models.EXCITATION not in self.models
            and isinstance(goal.objective, str)
        )
        self._read = settings
        if models.PHOTONS in self.models:  # text with units would be read again at every point
            detector = Evaluation(start, settings).detector
            self._read = settings._replace(**changed_keys(detector))
        self.is_positive = isinstance(goal.objective, str) and not RESULTS[goal.name].is_signed

    @property
    def rises_with_field(self) -> bool:
        """Whether the objective is likely to be highest on a mode. A user's own is taken to be."""
        on_modes = (models.FIELD, models.EXCITATION, models.PHOTONS)
        return callable(self.goal.objective) or any(map(self.goal.objective_rests_on, on_modes))

    def at(self, setup: Setup, tol: float) -> Evaluation:
        """Return the evaluation whose field is good to `tol`, and the rest to match."""
        # Counts are integrated far better than their `tol`, which bounds an amplitude.
        spectrum_tol = min(1e-3, max(30 * tol, 1e-5))
        return Evaluation(setup, self._read._replace(tol=tol, spectrum_tol=spectrum_tol))

    def simplified(self) -> "Objective":
        """Return the same goal with the counts of a weak pulse, which are far quicker."""
        settings = self.settings._replace(follows_strong_decay=False)
        return Objective(self.goal, settings, self.chosen, self._start)

    def is_noisy(self, run: Evaluation) -> bool:
        """Return whether a number comes from the strong decay, whose grid makes it jump a bit."""
        exact = self.goal.constrained if self._has_rough_shots else self.goal.results
        used = lookup.models_of(exact)
        return models.STRONG_DECAY in used or (models.PHOTONS in used and run.is_strong)

    @property
    def _has_rough_shots(self) -> bool:
        is_fewest_shots = self.goal.objective == "shots" and self.goal.minimize
        return is_fewest_shots and not self.settings.follows_strong_decay

    def _picked(self, score: Score) -> Score:
        return Score(score.value, lambda: self._by_chosen(score.gradient()))

    def score(self, run: Evaluation) -> Score:
        """Return the objective as it is reported: the very number that a run gives."""
        objective = self.goal.objective
        if isinstance(objective, str):
            return self._picked(_score_of(objective, run))
        value = q.scalar(objective(run.stack, run.beam), f"The value of {self.goal.name}", q.REAL)
        return self._picked(Score(value, lambda: gradients.unknown(run)))

    def searched(self, run: Evaluation, is_averaged: bool) -> Score:
        """Return the objective, or a quicker or smoother quantity that has the same optimum."""
        goal = self.goal
        if self._has_rough_shots:  # the shape departs from the linear one as Φ², and Z² as Φ⁴
            significance = run.signal.photons.mean() * run.rough_area**4 + _TINY
            return self._picked(Score(1 / significance, lambda: gradients.unknown(run)))
        if goal.minimize or goal.objective not in ("excited_fraction", "excitation_per_dose"):
            return self.score(run)
        if goal.objective == "excited_fraction" and not is_averaged:
            area = self._picked(_score_of("pulse_area", run))  # which still rises past inversion
            return area.mapped(area.value**2, 2 * area.value)
        fraction = _by_area_theorem(run)
        if goal.objective == "excited_fraction":
            return self._picked(fraction)
        dose = _layer_doses(run)[0]
        ratio = fraction.value / dose.value
        return self._picked(
            Score(ratio, lambda: (fraction.gradient() - ratio * dose.gradient()) / dose.value)
        )

    def _size(self, name: str, wanted: float) -> float:
        """Return what a miss of this target or limit is measured against."""
        if wanted or RESULTS[name].unit == "1":
            return abs(wanted) or 1.0
        if name not in self._sizes:
            self._sizes[name] = abs(_score_of(name, self.at(self._start, 1e-3)).value) or 1.0
        return self._sizes[name]

    def misses(self, run: Evaluation) -> list[Score]:
        """Return the relative deviation from each target."""
        misses = []
        for name, target in self.goal.targets.items():
            score, size = self._picked(_score_of(name, run)), self._size(name, target)
            misses.append(score.mapped((score.value - target) / size, 1 / size))
        return misses

    def margins(self, run: Evaluation) -> list[Score]:
        """Return the relative distance from each limit, which is negative where it is broken."""
        margins = []
        for name, limits in self.goal.limits.items():
            for limit, is_upper in zip(limits, (False, True), strict=True):
                if limit is None:
                    continue
                is_by_layer = name == "peak_dose" and is_upper
                is_linear = RESULTS[name].is_signed or not limit
                size = self._size(name, limit) if is_linear else None
                scores = _layer_doses(run) if is_by_layer else [_score_of(name, run)]
                margins += [_margin(self._picked(score), limit, is_upper, size) for score in scores]
        return margins
