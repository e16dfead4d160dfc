"""What the data allow: a Gaussian about each minimum that fits about as well as the best."""

import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer.fitting.deviance import NoiseCost, moments_at
from grazer.fitting.problem import Problem
from grazer.fitting.search import Fitter
from grazer.fitting.unknowns import Unknowns
from grazer.numerics.least_squares import jacobians
from grazer.numerics.sampling import error_samples

UNLIKELY = 1e-3  # the chance of a χ² that counts as poor, or as too good
ONE_SIGMA = (0.1587, 0.8413)  # the quantiles of a normal distribution
_FLAT = 12.0  # 1/variance of an even distribution between the bounds
# The relative error of a variance that is estimated from the scatter between neighbours. It is
# common to a scan, and so does not average out.
_ERROR_OF_ESTIMATE = 0.2
_ITERATIONS = 12  # each halves the logarithm of the error of an empty channel's variance


class Posterior(NamedTuple):
    """A mixture of Gaussians on the unit cube, one for each minimum, with the best first.

    If it has the `draws` of a Markov chain, its samples are taken from those.
    """

    points: RealArray
    costs: RealArray
    covariances: RealArray
    weights: RealArray
    inflation: float  # of variances, where the scatter is not that of the stated errors
    noise_cost: NoiseCost  # what the best cost would be if the model were true
    draws: RealArray | None = None

    @property
    def reduced_chi2(self) -> RealArray:
        """Each minimum's cost over the mean that noise gives, which for χ² is the freedom."""
        return self.costs / self.noise_cost.mean

    @property
    def is_poor(self) -> bool:
        return self.noise_cost.chance_above(self.costs[0]) < UNLIKELY

    @property
    def covariance(self) -> RealArray:
        """The mixture's covariance about the best minimum."""
        offsets = self.points - self.points[0]
        spread = self.covariances + offsets[:, :, None] * offsets[:, None]
        return np.asarray(np.tensordot(self.weights, spread, 1))

    def samples(self, count: int, seed: int) -> RealArray:
        """Return quasi-random points [sample, parameter] of the mixture, inside the bounds.

        Of the draws of a chain, it picks at random, and repeats none before all are used.
        """
        if self.draws is not None:
            order = np.random.default_rng(seed).permutation(len(self.draws))
            return self.draws[np.resize(order, count)]
        normal = error_samples(np.ones(self.points.shape[1]), 16 * count, seed)
        which = self.weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)
        found = []
        for index in np.unique(which):
            sizes, axes = np.linalg.eigh(self.covariances[index])
            drawn = self.points[index] + normal * np.sqrt(np.maximum(sizes, 0)) @ axes.T
            # Those that pass a bound come last, and are only taken if the others are too few.
            outside = abs(drawn - np.clip(drawn, 0, 1)).sum(axis=1)
            found.append(
                np.clip(drawn[outside.argsort(kind="stable")[: (which == index).sum()]], 0, 1)
            )
        return np.vstack(found)


def errors_of(posterior: Posterior, unknowns: Unknowns) -> tuple[RealArray, RealArray]:
    """Return the error of every parameter in SI, and the correlations of the varied ones.

    They are those of a chain's samples, or else follow from the Gaussians by linear propagation.
    """
    points, count = posterior.points, len(unknowns.names)
    if posterior.draws is not None:
        drawn = unknowns.values(posterior.draws)
        drawn -= drawn[0].copy()  # which leaves a constant no error from rounding
        return drawn.std(axis=0, ddof=1), np.atleast_2d(np.corrcoef(drawn[:, :count].T))
    values = unknowns.values(points)
    slopes = jacobians(unknowns.values, points, values, 1e-7)
    own = np.einsum("kpc,kpq,kqc->kc", slopes, posterior.covariances, slopes)
    errors = np.sqrt(posterior.weights @ (own + (values - values[0]) ** 2))
    sigmas = np.sqrt(posterior.covariance.diagonal())
    errors[:count] = sigmas * unknowns.slopes(points[0])
    return errors, posterior.covariance / np.outer(sigmas, sigmas)


def _correlation_length(residuals: RealArray) -> float:
    """Return over how many points the residuals are correlated: 1 + 2 Σ autocorrelation.

    The sum runs to its first zero. Residuals that run in waves say less than independent ones.
    """
    centred = residuals - residuals.mean()
    autocorrelation = np.correlate(centred, centred, "full")[centred.size :] / (
        centred @ centred + 1e-300
    )
    return 1 + 2 * float(autocorrelation[: (np.append(autocorrelation, 0) <= 0).argmax()].sum())


class _Linearised:
    """The model about one minimum, in counts or in error bars, with the noise that it predicts."""

    def __init__(self, fitter: Fitter, point: RealArray) -> None:
        problem, expected = fitter.problem, fitter.expected(point[None])
        self._slopes = jacobians(fitter.expected, point[None], expected, fitter.step)[0]
        self._expected = expected[0]
        self._is_counted = problem.at_each_point([part.is_counted for part in problem.parts])
        self._shares = problem.at_each_point(
            [part.measurement.relative_error for part in problem.parts]
        )

    def _weighted_slopes(self, least: RealArray | float = 0.0) -> RealArray:
        """Return the slopes over each point's noise, which is that of at least so many counts."""
        means = np.maximum(self._expected, least)
        variances = np.where(self._is_counted, means + (self._shares * means) ** 2, 1)
        return np.asarray(self._slopes / np.sqrt(variances))

    def noise(self) -> tuple[NoiseCost, RealArray | float]:
        """Return the distribution of the least cost, and the mean of each point's residual."""
        means = abs(self._expected)
        # A relative error makes the noise that of fewer counts.
        means = np.where(self._is_counted, means / (1 + self._shares**2 * means), np.inf)
        moments = moments_at(means)
        return NoiseCost.after_fit(moments, self._weighted_slopes()), moments.residual

    def covariance(self, inflation: float) -> RealArray:
        """Return the covariance of method.md, Eq. (13.2), from the Fisher information.

        Where the model is nearly zero, it would claim to be exact. So no point's mean is taken as
        less than the model's own error there: an empty range then has the error of one count.
        """
        least: RealArray | float = 0.0
        for _ in range(_ITERATIONS if self._is_counted.any() else 1):
            slopes = self._weighted_slopes(least)
            # The singular values keep the bounds' term where it is lost beside JᵀJ by rounding.
            axes, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
            root = axes / np.sqrt(sizes**2 / inflation + _FLAT)
            least = np.linalg.norm(root.T @ self._slopes, axis=0)
        return np.asarray(root @ root.T)


def _with_estimated_errors(noise: NoiseCost, problem: Problem) -> NoiseCost:
    """Return the distribution of the cost, widened by what estimated errors may be off."""
    sizes = np.array([part.signal.size for part in problem.parts if part.is_estimated])
    variance = noise.variance + float(((_ERROR_OF_ESTIMATE * sizes) ** 2).sum())
    return NoiseCost(noise.mean, variance, noise.third_cumulant * (variance / noise.variance) ** 2)


def posterior_of(fitter: Fitter, chance: float = 0.05) -> Posterior:
    """Return the Gaussians about the minima in the region that holds all but this chance.

    Their covariances are those of method.md, Eq. (13.2), and their weights those of Eq. (13.3).
    """
    from scipy.special import chdtri

    (points, costs), problem = fitter.best, fitter.problem
    best = _Linearised(fitter, points[0])
    noise, mean_residuals = best.noise()
    noise, inflation = _with_estimated_errors(noise, problem), 1.0
    residuals = fitter.residuals(points[:1])[0]
    if noise.chance_above(costs[0]) < UNLIKELY:
        inflation = costs[0] / noise.mean * _correlation_length(residuals - mean_residuals)
    elif all(part.is_estimated for part in problem.parts):
        inflation = max(costs[0] / noise.mean, 1e-12)
    # Differences of the deviance follow χ² even where each point has few counts.
    is_candidate = costs - costs[0] < inflation * chdtri(points.shape[1], chance)
    points, costs = points[is_candidate], costs[is_candidate]
    models = [best, *(_Linearised(fitter, point) for point in points[1:])]
    covariances, kept = np.array([model.covariance(inflation) for model in models]), [0]
    for index in range(1, len(points)):  # one that lies within another's errors is that one
        sigmas = np.sqrt(np.einsum("knn->kn", covariances[kept]))
        if (abs(points[index] - points[kept]) / sigmas).max(axis=1).min() > 2:
            kept.append(index)
    weights = np.exp(-(costs[kept] - costs[0]) / (2 * inflation))
    return Posterior(
        points[kept],
        costs[kept],
        covariances[kept],
        weights / math.fsum(weights),
        inflation,
        noise,
    )
