"""Global least squares on the unit cube, for residuals that are computed many points at a time.

A point is one set of parameters, each scaled to [0, 1], and its cost is its sum of squared
residuals. `descend` finds local minima, and `Search` evolves a population of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer.numerics.batches import batches
from grazer.numerics.sampling import spread_points

Residuals = Callable[[RealArray], RealArray]  # from points[row, parameter] to [row, datum]
_FAILED = 1e300  # the cost of a point whose residuals are not finite

# The values below are tuned. They trade the number of evaluations against the chance of finding
# the lowest minimum, and do not move any minimum.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-12
_DAMPINGS = np.array([0.06, 1.0, 16.0])  # tried at each step, times the last good one
_DAMPING_AFTER_FAILURE = 256  # a factor, which makes the next trials start where these ended
_MOST_STALLS = 2  # steps in a row with too little gain, after which a descent ends
_ROUGH_GAIN = 0.01  # of the cost: the search only ranks minima, so it stops at steps that gain less
_ALIKE = 0.25  # of a cost: residuals that differ by less belong to one valley
_CROSSOVER = 0.25  # the chance that a child takes a parameter from its second parent
_MUTATIONS = 24  # tried for each child
_BEST_MUTATIONS = 3  # one of these is picked at random, since the very best is often the parent
_MOST_GUIDES = 8  # minima of a part of the data, about which the search of the whole begins
_GUIDE_MARGIN = 2.0  # times the lowest cost of that part, up to which they count
_FINE_STEP = 1e-7  # of finite differences, for a quick model that is smooth to rounding
_MOST_STEPS = 40  # of a descent to the end
_MOST_CORRECTIONS = 6  # of a quick model; each leaves about a tenth of the way
_NEARLY_ENOUGH = 10  # times the least gain: what a corrected model may be wrong by
_WORTH_ANOTHER = 300  # times the least gain: a move that gains more is followed by another


class Minima(NamedTuple):
    """Local minima as points[minimum, parameter] and their costs, the lowest cost first."""

    points: RealArray
    costs: RealArray

    @classmethod
    def of(cls, points: RealArray, costs: RealArray) -> "Minima":
        order = costs.argsort(kind="stable")
        return cls(points[order], costs[order])

    def joined(self, other: "Minima") -> "Minima":
        return Minima.of(np.vstack([self.points, other.points]), np.append(self.costs, other.costs))

    def distinct(self, most: int, apart: float) -> "Minima":
        """Return up to `most` minima, without those that are close to a lower one.

        Close means within `apart` in every parameter.
        """
        kept: list[int] = []
        for index, point in enumerate(self.points):
            if len(kept) < most and (abs(self.points[kept] - point).max(axis=1) > apart).all():
                kept.append(index)
        return Minima(self.points[kept], self.costs[kept])


def costs_of(residuals: RealArray) -> RealArray:
    """Return the sum of squares over the last axis, or a huge cost where that is not finite."""
    squares = np.einsum("...m,...m->...", residuals, residuals)
    return np.nan_to_num(squares, nan=_FAILED, posinf=_FAILED)


def jacobians(residuals: Residuals, points: RealArray, here: RealArray, step: float) -> RealArray:
    """Return the residuals' derivatives [row, parameter, datum] at each of the points.

    `here` holds the residuals at the points. The finite differences of size `step` go towards the
    middle of the cube, so that they never leave it. A derivative that is not finite becomes 0.
    """
    count, size = points.shape
    steps = np.where(points > 0.5, -step, step)
    moved = residuals((points[:, None] + steps[:, None] * np.eye(size)).reshape(-1, size))
    slopes = (moved.reshape(count, size, -1) - here[:, None]) / steps[..., None]
    return np.asarray(
        slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0, neginf=0)
    )


def _trial_points(
    points: RealArray, values: RealArray, slopes: RealArray, costs: RealArray, dampings: RealArray
) -> tuple[RealArray, RealArray]:
    """Return where Levenberg-Marquardt steps lead, as [row, damping, parameter], and the most gain.

    That is by how much the cost would fall without any damping, if the residuals were linear.
    `values` and `slopes` are the residuals r and their Jacobian J at the points. The step solves
    (JᵀJ + damping × D) step = −Jᵀr, with a diagonal scale D. `slopes` is overwritten.
    """
    gradient = np.einsum("pnm,pm->pn", slopes, values)
    # A parameter that presses against a bound is held there.
    slopes[((points <= 0) & (gradient > 0)) | ((points >= 1) & (gradient < 0))] = 0
    curvature = slopes @ slopes.swapaxes(1, 2)
    diagonal = np.einsum("pnn->pn", curvature)
    gradient[diagonal == 0] = 0
    # Marquardt's D is the diagonal alone. Adding the cost keeps a parameter that hardly matters
    # from leaping across the cube.
    scales = 0.01 * diagonal + 10 * costs[:, None] + 1e-300
    dampings = np.column_stack([dampings, np.full(len(points), _LEAST_DAMPING)])
    added = dampings[..., None] * scales[:, None]
    matrices = curvature[:, None] + added[..., None] * np.eye(points.shape[1])
    moves = np.linalg.solve(matrices, -gradient[:, None, :, None])[..., 0]
    return np.clip(points[:, None] + moves[:, :-1], 0, 1), -(gradient * moves[:, -1]).sum(axis=1)


def descend(
    residuals: Residuals, points: RealArray, step: float, iterations: int, enough: float
) -> Minima:
    """Return the local minima that Levenberg-Marquardt steps reach from each of the points.

    A descent ends after `iterations` steps, or once two steps in a row lower its cost by less than
    the fraction `enough`, or once the slopes promise no more. `step` is that of the finite
    differences.
    """
    points, values = points.copy(), residuals(points)
    costs, size = costs_of(values), points.shape[1]
    damping = np.full(len(points), _FIRST_DAMPING)
    stalls = np.where(costs < _FAILED, 0, _MOST_STALLS)
    for _ in range(iterations):
        active = np.flatnonzero(stalls < _MOST_STALLS)
        for part in batches(active.size, size * values.shape[1], 500_000):
            rows = active[part]
            slopes = jacobians(residuals, points[rows], values[rows], step)
            tried = damping[rows, None] * _DAMPINGS
            trials, most = _trial_points(points[rows], values[rows], slopes, costs[rows], tried)
            found = residuals(trials.reshape(-1, size)).reshape(*tried.shape, -1)
            best = np.arange(rows.size), costs_of(found).argmin(axis=1)
            gain = 1 - costs_of(found[best]) / (costs[rows] + 1e-300)
            is_better = gain > 0
            raised = _DAMPING_AFTER_FAILURE * damping[rows]
            damping[rows] = np.clip(
                np.where(is_better, tried[best] / 2, raised), _LEAST_DAMPING, 1e9
            )
            stalls[rows] = np.where(gain < enough, stalls[rows] + 1, 0)
            stalls[rows[most < enough * costs[rows]]] = _MOST_STALLS
            points[rows[is_better]] = trials[best][is_better]
            values[rows[is_better]] = found[best][is_better]
            costs[rows] = costs_of(values[rows])
    return Minima.of(points, costs)


def _are_alike(first: RealArray, second: RealArray) -> bool:
    """Return whether two points lie within 2σ, if the first one's residuals show the noise."""
    return bool(costs_of(first - second) < 4 * costs_of(first) / first.size)


def unlike(residuals: Residuals, points: RealArray) -> RealArray:
    """Return the points, without those that the data cannot tell from an earlier one."""
    values, kept = residuals(points), list[int]()
    for index, own in enumerate(values):
        if not any(_are_alike(own, other) for other in values[kept]):
            kept.append(index)
    return points[kept]


class _Corrected:
    """Quick residuals, corrected to agree with exact ones at a point, and perhaps in slope too."""

    def __init__(self, exact: Residuals, quick: Residuals, point: RealArray, step: float) -> None:
        self._exact, self._quick, self._step = exact, quick, step
        self._tilt: RealArray | None = None
        self._move(point, exact(point))

    def _move(self, point: RealArray, values: RealArray) -> None:
        self.point, self.values, self.cost = point, values, float(costs_of(values)[0])
        self._offset = values - self._quick(point)

    def __call__(self, points: RealArray) -> RealArray:
        values = self._quick(points) + self._offset
        return values if self._tilt is None else values + (points - self.point) @ self._tilt

    def match_slopes(self) -> None:
        """Correct the slopes too, which takes exact residuals for each parameter."""
        self._tilt = jacobians(
            lambda points: self._exact(points) - self._quick(points),
            self.point,
            self._offset,
            self._step,
        )[0]

    def advance(self, enough: float) -> float | None:
        """Move to this model's minimum, and return the share of the exact cost that this gains.

        It stays, and returns 0, if the model promises less than `enough`. None is for a move that
        promises far more, and yet would raise the exact cost.
        """
        point, (promised,) = descend(self, self.point, _FINE_STEP, _MOST_STEPS, enough)
        if promised >= (1 - enough) * self.cost:
            return 0.0
        before, values = self.cost, self._exact(point)
        if costs_of(values)[0] >= before:
            return None if promised < (1 - _NEARLY_ENOUGH * enough) * before else 0.0
        self._move(point, values)
        return 1 - self.cost / before


def descend_guided(
    exact: Residuals, quick: Residuals, points: RealArray, step: float, enough: float, near: float
) -> Minima:
    """Return local minima of the `exact` residuals, most of the way to which `quick` ones lead.

    The quick residuals are corrected by their difference from the exact ones, anew after each move.
    A descent ends where, with exact slopes too, less than the fraction `enough` is left to gain.
    One that comes to rest over `near` times the lowest cost is not followed as far as that.
    """
    models = [_Corrected(exact, quick, point[None], step) for point in points]
    for model in models:
        for _ in range(_MOST_CORRECTIONS):
            if (model.advance(_NEARLY_ENOUGH * enough) or 0) < _WORTH_ANOTHER * enough:
                break
    models.sort(key=lambda model: model.cost)
    found, followed = Minima(points[:0], np.empty(0)), list[_Corrected]()
    for model in models:
        if any(_are_alike(model.values[0], other.values[0]) for other in followed):
            continue
        followed.append(model)
        gain: float | None = 0.0
        if model.cost <= near * found.costs.min(initial=np.inf):
            for _ in range(_MOST_CORRECTIONS):
                model.match_slopes()
                if not (gain := model.advance(enough)):
                    break
        reached = Minima(model.point, np.array([model.cost]))
        # Where the quick model misleads, the exact one must find the way alone.
        found = found.joined(
            reached if gain == 0 else descend(exact, model.point, step, _MOST_STEPS, enough)
        )
    return found


class Search:
    """A genetic search whose population consists of local minima.

    To keep the search diverse, a candidate is dropped if its residuals resemble those of a better
    one. `found` is the population, the best first, and `visited` has all minima that were reached.
    In each method, `size` is the largest size of the population. `improved` may move new points to
    better ones, at less cost than a descent.
    """

    def __init__(
        self,
        residuals: Residuals,
        start: RealArray,
        step: float,
        seed: int,
        improved: Callable[[RealArray], RealArray] = np.asarray,
    ) -> None:
        self._improved = improved
        self.residuals, self._step, self._random = residuals, step, np.random.default_rng(seed)
        self.found = self.visited = Minima(start[None], costs_of(residuals(start[None])))

    def _screened(self, points: RealArray) -> tuple[RealArray, RealArray]:
        """Return the improved points and their costs, in batches that bound the memory."""
        points, costs = points.copy(), np.empty(len(points))
        for part in batches(len(points), 1, 256):
            points[part] = self._improved(points[part])
            costs[part] = costs_of(self.residuals(points[part]))
        return points, costs

    def _add(self, points: RealArray, iterations: int, size: int) -> None:
        """Descend from the points, and keep the best distinct ones of these and the population."""
        reached = descend(self.residuals, points, self._step, iterations, _ROUGH_GAIN)
        self.visited, candidates = self.visited.joined(reached), self.found.joined(reached)
        # Points can differ widely in what does not matter, so their residuals are compared.
        values = np.nan_to_num(self.residuals(candidates.points), posinf=1e100, neginf=-1e100)
        kept: list[int] = []
        for index, candidate_values in enumerate(values):
            if (costs_of(values[kept] - candidate_values) > _ALIKE * candidates.costs[index]).all():
                kept.append(index)
        self.found = Minima(candidates.points[kept[:size]], candidates.costs[kept[:size]])

    def begin(self, size: int, count: int, guide: "Search | None" = None) -> None:
        """Fill the population from the start and the best of `count` random points.

        With a `guide`, which has searched a part of the residuals, they lie where that part allows.
        """
        points = spread_points(count, self.found.points.shape[1], self._random)
        chosen = Minima.of(*self._screened(guide.allowed(points) if guide else points))
        start = self._improved(self.found.points[:1])
        self._add(np.vstack([start, chosen.points[: size - 1]]), 6, size)

    def allowed(self, points: RealArray) -> RealArray:
        """Return the points, each drawn to one of the best minima as far as the residuals demand.

        They stay where they are in the parameters, and their combinations, that hardly matter.
        """
        minima, costs = self.visited.distinct(_MOST_GUIDES, 0.05)
        minima = minima[costs <= _GUIDE_MARGIN * costs[0]]
        slopes = jacobians(self.residuals, minima, self.residuals(minima), self._step)
        stiffness = slopes @ slopes.swapaxes(1, 2) / (_GUIDE_MARGIN * costs[0] + 1e-300)
        which = np.arange(len(points)) % len(minima)
        freedom = np.linalg.pinv(stiffness + np.eye(points.shape[1]))[which]
        moves = np.einsum("pij,pj->pi", freedom, points - minima[which])
        return np.asarray(np.clip(minima[which] + moves, 0, 1))

    def along(self, column: int, count: int, size: int) -> Minima:
        """Scan one parameter of the best point over `count` values, and return the minima found.

        The descents start from the `size` deepest dips of the scan. The best two join the
        population.
        """
        points = np.repeat(self.found.points[:1], count, axis=0)
        points[:, column] = np.linspace(0, 1, count)
        points, costs = self._screened(points)
        beside = np.pad(costs, 1, constant_values=np.inf)
        is_dip = costs <= np.minimum(beside[:-2], beside[2:])
        dips = Minima.of(points[is_dip], costs[is_dip]).points[:size]
        reached = descend(self.residuals, dips, self._step, 10, _ROUGH_GAIN)
        self._add(reached.points[:2], 5, size)
        return reached

    def go_on_with(self, residuals: Residuals, size: int) -> None:
        """Change to other residuals, and rebuild the population from the best minima so far."""
        points = np.vstack(
            [self.found.points[: size // 2], self.visited.distinct(size // 2, 0.2).points]
        )
        self.residuals = residuals
        self.found = self.visited = Minima(points[:1], costs_of(residuals(points[:1])))
        self._add(points, 10, size)

    def breed(self, size: int, children: int) -> None:
        """Add one generation of so many `children`, each of which descends to a local minimum.

        A child is a member with a few parameters from another member (crossover), and one or two
        drawn anew (mutation).
        """
        random, members = self._random, self.found.points
        count = members.shape[1]
        # The square favours the better members as first parents.
        parent, other_parent = (
            members[(random.random(children) ** power * len(members)).astype(int)]
            for power in (2, 1)
        )
        mixed = np.where(random.random((children, count)) < _CROSSOVER, other_parent, parent)
        # A descent can stick to a bound, so parameters near one move a quarter of the way inwards.
        is_near_bound = abs(mixed - 0.5) > 0.45
        mixed = np.where(is_near_bound, mixed + 0.25 * (0.5 - mixed), mixed)
        # The parameters that the data are most sensitive to have the most minima, so they mutate
        # most often. The root and the offset leave every parameter a fair chance.
        here = members[:1]
        sensitivity = (
            costs_of(jacobians(self.residuals, here, self.residuals(here), self._step))[0] ** 0.25
        )
        chances = sensitivity + 0.1 * sensitivity.max() + 1e-300
        points = np.repeat(mixed[:, None], _MUTATIONS, axis=1)
        for child in points:
            drawn = random.choice(
                count, min(count, random.integers(1, 3)), False, chances / chances.sum()
            )
            child[:, drawn] = spread_points(_MUTATIONS, drawn.size, random)
        points, costs = self._screened(points.reshape(-1, count))
        points, costs = points.reshape(children, -1, count), costs.reshape(children, -1)
        ranks = random.integers(0, _BEST_MUTATIONS, children)
        picks = costs.argsort(axis=1)[np.arange(children), ranks]
        self._add(np.vstack([members[:2], points[np.arange(children), picks]]), 5, size)
