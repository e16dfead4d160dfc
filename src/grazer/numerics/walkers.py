"""Markov chains on the unit cube: emcee's ensemble of walkers, run until it has converged."""

import math
from collections.abc import Callable

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.progress import Report
from grazer.numerics.convergence import Convergence, convergence_of
from grazer.numerics.mixture import Mixture

LogDensity = Callable[[RealArray], RealArray]  # of points [sample, parameter]

EFFECTIVE_SAMPLES = 1000  # they give a mean to 0.03σ, and an error bar to about 2 %
LARGEST_R_HAT = 1.03  # walkers then differ by a quarter of the spread within each
FEWEST_STEPS = 6  # that leave enough after the burn-in to judge the convergence
_FEWEST_WALKERS, _WALKERS_PER_PARAMETER = 32, 3
_FIRST_ROUND = 24  # steps, before the proposal is first fitted to the samples
_GROWTH = 1 / 3  # of the chain in each later round
_BURN_IN = 1 / 4  # the share of the steps that is thrown away
_JUMPS = 0.7  # the share of independence moves; the others are of differential evolution
_OF_START = 0.1  # the share of the jumps that keep to the first mixture, so no mode is forgotten
_MOST_FITTED, _MOST_COMPONENTS = 6000, 12  # samples and components of a fitted proposal
_SAMPLES_PER_NUMBER = 8  # distinct samples for each number that describes a component
_START_DRAWS = 50  # for each walker, of which one must be allowed


class Walkers:
    """An ensemble that samples a density, starting from a mixture that has all of its modes.

    Most moves are jumps to a point drawn from a mixture, by method.md, Eq. (13.16). They carry the
    walkers between the modes. The steps are kept up to date, so that Ctrl-C leaves a chain.
    """

    def __init__(self, log_density: LogDensity, start: Mixture, effort: int, seed: int) -> None:
        self._inside, self._start, self._proposal = log_density, start, start
        self._effort, self._steps = effort, list[RealArray]()
        self._random = np.random.RandomState(np.random.MT19937(seed))  # emcee needs this kind
        self.count = max(_FEWEST_WALKERS, _WALKERS_PER_PARAMETER * start.centres.shape[1])

    def _log_density(self, points: RealArray) -> RealArray:
        found = np.full(len(points), -np.inf)
        if (is_inside := ((points >= 0) & (points <= 1)).all(axis=1)).any():
            found[is_inside] = self._inside(points[is_inside])
        return np.where(np.isnan(found), -np.inf, found)

    def _jump(self, points: RealArray, random: np.random.RandomState) -> tuple[RealArray, ...]:
        """Return new points, and the logarithm of the proposal's ratio in Eq. (13.16)."""
        drawn = self._proposal.draw(len(points), random)
        old, new = self._proposal.log_density(np.vstack([points, drawn])).reshape(2, -1)
        return drawn, old - new

    def _first_points(self) -> tuple[RealArray, RealArray]:
        """Return a point of the first mixture for each walker, and the density's logarithm."""
        points = np.tile(self._start.centres[0], (self.count, 1))
        found = np.full(self.count, -np.inf)
        for _ in range(_START_DRAWS):
            if not (is_open := np.isinf(found)).any():
                break
            drawn = self._start.draw(int(is_open.sum()), self._random)
            points[is_open] = abs((drawn + 1) % 2 - 1)  # reflected at the bounds
            found[is_open] = self._log_density(points[is_open])
        # A walker that has found no allowed point joins the best one.
        points[np.isinf(found)], found[np.isinf(found)] = points[found.argmax()], found.max()
        return points, found

    def _adapt(self) -> None:
        """Fit the proposal to the later half of the steps."""
        steps = np.array(self._steps[len(self._steps) // 2 :])
        size, moves = steps.shape[2], np.diff(steps[:, :, 0], axis=0).astype(bool).sum()
        points = steps[:: math.ceil(len(steps) * self.count / _MOST_FITTED)].reshape(-1, size)
        numbers = (size + 1) * (size + 2) // 2
        count = np.clip(min(moves, len(points)) // (_SAMPLES_PER_NUMBER * numbers), 1, None)
        fitted = self._start.fitted(points, min(count, _MOST_COMPONENTS), self._random)
        self._proposal = fitted.joined(self._start, _OF_START)

    @property
    def steps(self) -> int:
        return len(self._steps)

    @property
    def chains(self) -> RealArray:
        """The points [step, walker, parameter] after the burn-in."""
        return np.array(self._steps[int(_BURN_IN * self.steps) :])

    def progress(self, convergence: Convergence) -> float:
        """Return roughly which share of the necessary steps is done. From 1, it has converged."""
        by_size = convergence.effective_samples.min() / EFFECTIVE_SAMPLES
        by_r_hat = (LARGEST_R_HAT - 1) / max(convergence.r_hat.max() - 1, 1e-9)
        return float(min(by_size, by_r_hat) / self._effort)

    def run(self, most_points: int, report: Report) -> None:
        """Walk until the chains have converged, or until so many points have been tried."""
        import emcee

        points, densities = self._first_points()
        moves = [(emcee.moves.MHMove(self._jump), _JUMPS), (emcee.moves.DEMove(0.3), 1 - _JUMPS)]
        sampler = emcee.EnsembleSampler(*points.shape, None, moves=moves, vectorize=True)
        # Given as an argument, it would be wrapped in code that prints a traceback at Ctrl-C.
        sampler.log_prob_fn = self._log_density
        state = emcee.State(points, densities, random_state=self._random.get_state())
        self._random.seed(self._random.randint(2**31))  # or it would repeat emcee's numbers
        walk = sampler.sample(state, iterations=None, store=False, skip_initial_state_check=True)
        most, done = max(most_points // self.count, _FIRST_ROUND), 0.0
        while True:
            for _ in range(min(max(_FIRST_ROUND, int(_GROWTH * self.steps)), most - self.steps)):
                self._steps.append(next(walk).coords.copy())
                report(int(99 * max(done, self.steps / most)), 100)
            done = max(done, self.progress(convergence_of(self.chains)))
            if done >= 1 or self.steps >= most:
                return
            self._adapt()
