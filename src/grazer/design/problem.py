"""One optimisation on the unit cube: the objective's mean over errors, and the dose margin."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from grazer._base.arrays import Array
from grazer.design.objectives import Objective, Score
from grazer.design.parameters import applied
from grazer.errors import ConvergenceError
from grazer.light.beam import Beam
from grazer.sample.stack import Stack

CONSTRAINED_LAYERS = 3  # the most dosed ones, so that the optimiser sees them change places


def spread_points(count: int, dimensions: int, generator: np.random.Generator) -> Array:
    """A Latin hypercube."""
    order = generator.random((count, dimensions)).argsort(axis=0)
    return (order + generator.random((count, dimensions))) / count


def error_samples(sigmas: Array, count: int, seed: int) -> Array:
    """Normal offsets in mirrored pairs, with exactly the stated variances."""
    if not sigmas.any():
        return np.zeros((1, sigmas.size))
    from scipy.stats import qmc

    half = qmc.MultivariateNormalQMC(np.zeros(sigmas.size), rng=seed).random(count // 2)
    half /= np.sqrt((half**2).mean(axis=0))
    return np.concatenate([half, -half]) * sigmas


class Problem:
    """`objective.chosen` lists the varied parameters, then those that only have errors."""

    def __init__(
        self,
        stack: Stack,
        beam: Beam,
        objective: Objective,
        limits: Array,
        offsets: Array,
        max_dose: float | None,
    ) -> None:
        self.stack, self.beam, self.objective = stack, beam, objective
        self.offsets, self.max_dose, self.evaluations = offsets, max_dose, 0
        self.varied = objective.chosen[: len(limits)]
        self.start = np.array([one.of(stack, beam) for one in objective.chosen])
        self.limits = limits
        # A waist spans decades.
        self._is_log = np.array([one.kind == "waist" for one in self.varied], bool)
        self._ends = np.where(self._is_log[:, None], np.log(abs(limits) + 1e-300), limits)
        self._spans = self._ends[:, 1] - self._ends[:, 0]
        self._allowed = np.array([one.allowed[1:3] for one in objective.chosen]).T

    @property
    def final_tol(self) -> float:
        return 1e-6 if self.stack._arrays.is_rough else 1e-8

    def smoothed(self) -> "Problem":
        stack = Stack(
            [layer._with(roughness=0.0) for layer in self.stack.layers], self.stack.substrate
        )
        return Problem(stack, self.beam, self.objective, self.limits, self.offsets, self.max_dose)

    def values(self, unit: Array) -> Array:
        """Every chosen parameter in SI, for one point or for rows of points."""
        varied = self._ends[:, 0] + unit * self._spans
        np.exp(varied, out=varied, where=self._is_log)
        values = np.empty((*unit.shape[:-1], self.start.size))
        values[...] = self.start
        values[..., : len(self.varied)] = np.minimum(
            np.maximum(varied, self.limits[:, 0]), self.limits[:, 1]
        )
        return values

    def unit(self, values: Array) -> Array:
        inside = np.clip(values[..., : len(self.varied)], *self.limits.T)
        scaled = np.where(self._is_log, np.log(abs(inside) + 1e-300), inside)
        return np.asarray(np.clip((scaled - self._ends[:, 0]) / self._spans, 0, 1))

    def design(self, values: Array) -> tuple[Stack, Beam]:
        return applied(
            self.stack, self.beam, self.objective.chosen, np.clip(values, *self._allowed)
        )

    def _completed(
        self, scores: Callable[[Array], Sequence[Score]], found: Sequence[Score], unit: Array
    ) -> Array:
        """Gradients on the unit cube; central differences fill in what has no closed form."""
        stretch = self._spans * np.where(self._is_log, self.values(unit)[: unit.size], 1)
        gradients = np.array([one.gradient()[: unit.size] for one in found]) * stretch
        for index in np.flatnonzero(np.isnan(gradients).any(axis=0)):
            ends = [
                np.clip(unit + step * (np.arange(unit.size) == index), 0, 1)
                for step in (-2e-4, 2e-4)
            ]
            low, high = (np.array([one.value for one in scores(end)]) for end in ends)
            gradients[:, index] = (high - low) / (ends[1] - ends[0])[index]
        return gradients

    def _mean(self, unit: Array, tol: float) -> Score:
        self.evaluations += len(self.offsets)
        shifted, is_robust = self.values(unit) + self.offsets, len(self.offsets) > 1
        scores = [self.objective.score(*self.design(row), tol, is_robust) for row in shifted]
        if not is_robust:
            return scores[0]
        free = shifted >= self._allowed[0]
        return Score(
            sum(one.value for one in scores) / len(scores),
            lambda: np.mean([one.gradient() for one in scores] * free, axis=0),
        )

    def height(self, unit: Array, tol: float) -> float:
        """The objective, or −inf where it cannot be computed."""
        try:
            return self._mean(unit, tol).value
        except ConvergenceError:
            return -math.inf

    def height_and_slope(self, unit: Array, tol: float) -> tuple[float, Array]:
        score = self._mean(unit, tol)
        return score.value, self._completed(lambda other: [self._mean(other, tol)], [score], unit)[
            0
        ]

    def _doses(self, unit: Array, tol: float) -> list[Score]:
        return self.objective.doses(*self.design(self.values(unit)), tol)[:CONSTRAINED_LAYERS]

    def margin(self, unit: Array, tol: float) -> float:
        """ln(limit/dose): not negative where the design is allowed."""
        if self.max_dose is None:
            return math.inf
        try:
            return math.log(self.max_dose / (self._doses(unit, tol)[0].value + 1e-300))
        except ConvergenceError:
            return -math.inf

    def margins_and_slopes(self, unit: Array, tol: float) -> tuple[Array, Array]:
        doses = self._doses(unit, tol)
        values = np.array([one.value for one in doses]) + 1e-12 * (self.max_dose or 0)
        gradients = self._completed(lambda other: self._doses(other, tol), doses, unit)
        return np.log((self.max_dose or 0) / values), -gradients / values[:, None]
