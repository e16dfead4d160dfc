"""Markov chains on the unit cube: emcee's ensemble of walkers, run until it has converged."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.progress import Report
from grazer.numerics.convergence import convergence_of
from grazer.numerics.mixture import Mixture

LogDensity = Callable[[RealArray], RealArray]  # of points [sample, parameter]
Move = Callable[[Mixture, RealArray, np.random.RandomState], tuple[RealArray, RealArray]]

EFFECTIVE_SAMPLES = 1000  # they give a mean to 0.03σ, and an error bar to about 2 %
LARGEST_R_HAT = 1.03  # walkers then differ by a quarter of the spread within each
FEWEST_STEPS = 6  # that leave enough after the burn-in to judge the convergence
_FEWEST_WALKERS, _WALKERS_PER_PARAMETER = 32, 3
_FIRST_ROUND = 24  # steps, before the proposal is first fitted to the samples
_GROWTH = 1 / 3  # of the chain in each later round
_BURN_IN = 1 / 4  # the share of the steps that is thrown away
_JUMPS, _STEPS = 0.65, 0.25  # shares of the moves; the others are of differential evolution
_OF_START = 0.1  # the share of the jumps that keep to the first mixture, so no mode is forgotten
_OF_WIDE = 0.25  # the share that later keeps to the mixture of the flatter density
_HEAT = 4.0  # the flatter density is twice as wide, if it is a Gaussian
_SCOUTING_ROUND, _MOST_SCOUTING = 16, 9  # its fewest steps between fits, and its most rounds
_SCOUTING_PERCENT, _STEPS_PER_PERCENT = 20, 4  # of the progress that is reported
_SPREADING = 1.15  # the growth of a parameter's spread in a round that asks for another
_MOST_FITTED, _MOST_COMPONENTS = 4000, 12  # samples and components of a fitted proposal
_SAMPLES_PER_NUMBER = 3  # distinct samples for each number that describes a component
_START_DRAWS = 50  # for each walker, of which one must be allowed


class Walkers:
    """An ensemble that samples a density, starting from a mixture that has all of its modes.

    Most moves are jumps to a point drawn from a mixture, by method.md, Eq. (13.13). They carry the
    walkers between the modes. The steps are kept up to date, so that Ctrl-C leaves a chain.
    """

    def __init__(self, log_density: LogDensity, start: Mixture, seed: int) -> None:
        self._inside, self._steps = log_density, list[RealArray]()
        self._start, self._wide, self._proposals = start, start, [start, start]
        self._walker: Iterator[RealArray] | None = None
        self._random = np.random.RandomState(np.random.MT19937(seed))  # emcee needs this kind
        self.count = max(_FEWEST_WALKERS, _WALKERS_PER_PARAMETER * start.centres.shape[1])
        self.count += self.count % 2

    def _log_density(self, points: RealArray) -> RealArray:
        found = np.full(len(points), -np.inf)
        if (is_inside := ((points >= 0) & (points <= 1)).all(axis=1)).any():
            found[is_inside] = self._inside(points[is_inside])
        return np.where(np.isnan(found), -np.inf, found)

    def _proposed(
        self, move: Move, points: RealArray, random: np.random.RandomState
    ) -> tuple[RealArray, ...]:
        """Return this move of each half of the walkers, by its own mixture."""
        halves = zip(self._proposals, np.split(points, 2), strict=True)
        moved = [move(mixture, half, random) for mixture, half in halves]
        return tuple(map(np.concatenate, zip(*moved, strict=True)))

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

    def _fitted(self, steps: RealArray) -> Mixture:
        """Return a mixture that is fitted to these points [step, walker, parameter]."""
        size, moves = steps.shape[2], np.diff(steps[:, :, 0], axis=0).astype(bool).sum()
        points = steps[:: math.ceil(steps[..., 0].size / _MOST_FITTED)].reshape(-1, size)
        numbers = (size + 1) * (size + 2) // 2
        count = np.clip(min(moves, len(points)) // (_SAMPLES_PER_NUMBER * numbers), 1, None)
        return self._start.fitted(points, min(count, _MOST_COMPONENTS), self._random)

    def _adapt(self, steps: list[RealArray], fixed: Mixture, share: float) -> None:
        """Give each half of the walkers a mixture of the other half's later steps.

        A mixture of a walker's own steps would help it out of a tail sooner than into it, and the
        errors would come out too small.
        """
        halves = np.split(np.array(steps[len(steps) // 3 :]), 2, axis=1)
        self._proposals = [self._fitted(half).joined(fixed, share) for half in halves[::-1]]

    @property
    def steps(self) -> int:
        return len(self._steps)

    @property
    def chains(self) -> RealArray:
        """The points [step, walker, parameter] after the burn-in."""
        return np.array(self._steps[int(_BURN_IN * self.steps) :])

    def progress(self, goal: float) -> float:
        """Return roughly which share of the steps to this goal is done. From 1, it has converged.

        The goal is a factor on the effective samples, and divides the excess of R-hat over 1.
        """
        r_hat, sizes = convergence_of(self.chains)
        by_r_hat = (LARGEST_R_HAT - 1) / max(r_hat.max() - 1, 1e-9)
        return float(min(sizes.min() / EFFECTIVE_SAMPLES, by_r_hat) / goal)

    def _walk(self, points: RealArray, densities: RealArray, heat: float) -> Iterator[RealArray]:
        """Yield the walkers' points step by step, for the density to the power of 1/heat."""
        import emcee

        moves = [
            (emcee.moves.MHMove(functools.partial(self._proposed, Mixture.jump)), _JUMPS),
            (emcee.moves.MHMove(functools.partial(self._proposed, Mixture.step)), _STEPS),
            (emcee.moves.DEMove(sigma=0.3), 1 - _JUMPS - _STEPS),
        ]
        sampler = emcee.EnsembleSampler(*points.shape, None, moves=moves, vectorize=True)
        # Given as an argument, it would be wrapped in code that prints a traceback at Ctrl-C.
        sampler.log_prob_fn = lambda points: self._log_density(points) / heat
        own = np.random.RandomState(self._random.randint(2**31)).get_state()
        start = emcee.State(points, densities / heat, random_state=own)
        for state in sampler.sample(
            start, iterations=None, store=False, skip_initial_state_check=True
        ):
            yield state.coords.copy()

    def _scout(self, report: Report) -> RealArray:
        """Walk on a flatter density until the walkers stop spreading, and return where they are.

        From a narrow start, they would agree long before they found the ends of a curved valley.
        From a wide one, they disagree until they move freely along all of it.
        """
        walk, steps, reach = self._walk(*self._first_points(), _HEAT), list[RealArray](), 0.0
        for _ in range(_MOST_SCOUTING):
            for _ in range(count := max(_SCOUTING_ROUND, len(steps) // 2)):
                steps.append(next(walk))
                report(min(len(steps) // _STEPS_PER_PERCENT, _SCOUTING_PERCENT), 100)
            self._adapt(steps, self._start, _OF_START)
            before, reach = reach, np.std(steps[-count:], axis=(0, 1))
            if (reach < _SPREADING * before).all():
                break
        wide = self._fitted(np.array(steps[len(steps) // 2 :]))
        self._wide = wide.narrowed(_HEAT).joined(wide, 1 / 4).joined(self._start, 1 / 4)
        self._proposals = [self._wide] * 2
        return steps[-1]

    def run(self, goal: float, most_points: int, report: Report) -> None:
        """Walk on until the chains have reached the goal, or so many points have been tried."""
        if self._walker is None:
            points = self._scout(report)
            self._walker = self._walk(points, self._log_density(points), 1.0)
        most, done = max(most_points // self.count, _FIRST_ROUND), 0.0
        while done < 1 and self.steps < most:
            if self.steps:
                self._adapt(self._steps, self._wide, _OF_WIDE)
            for _ in range(min(max(_FIRST_ROUND, int(_GROWTH * self.steps)), most - self.steps)):
                self._steps.append(next(self._walker))
                share = max(done, self.steps / most)
                report(_SCOUTING_PERCENT + int((99 - _SCOUTING_PERCENT) * share), 100)
            done = max(done, self.progress(goal))
