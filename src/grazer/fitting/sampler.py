"""Samples of a fit's posterior by Markov chains, checked against the exact model."""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.blas import one_blas_thread
from grazer._base.messages import collecting
from grazer._base.progress import Report
from grazer.fitting.search import Fitter
from grazer.fitting.uncertainty import Posterior, posterior_of
from grazer.numerics.convergence import Convergence, convergence_of
from grazer.numerics.least_squares import Residuals, costs_of, jacobians
from grazer.numerics.mixture import Mixture
from grazer.numerics.walkers import EFFECTIVE_SAMPLES, FEWEST_STEPS, Walkers

_REMOTE = 1e-6  # minima beyond the region that holds all but this chance get no walkers
_EVEN_SHARE = 0.3  # of the first mixture, which is spread evenly over the minima
_LEAST_SHARE = 0.005  # of the samples, for which a minimum is listed
# The most points that are tried: with reflectivity curves by Névot-Croce, and with slower models.
_MOST_QUICK, _MOST_SLOW = 400_000, 40_000
_MOST_KEPT = 10 * EFFECTIVE_SAMPLES
_SPARE = 2  # times the effective samples, which a chain needs so that reweighting leaves enough
_REWEIGHTED = 5 * EFFECTIVE_SAMPLES
_CURVES = 200  # exact ones, which give each edge of a band to a tenth of its distance
_HURRIED_CURVES = 40  # the fewest that have a 95 % band, for use after Ctrl-C
_BATCH = 20  # curves between reports of progress
_BAND = (0.025, 0.975)
# The spread of ln(exact/quick posterior) bounds the shift of any mean, in units of its σ.
CLOSE = 0.1
_LEAST_EFFICIENCY = 0.5  # of the weights, below which the quick model is no guide


class Chain(NamedTuple):
    """What the sampler has found. `posterior` holds the samples, on the unit cube."""

    posterior: Posterior
    convergence: Convergence  # of the varied and then the defined parameters
    bands: list[RealArray]  # [edge, point] of each measurement
    is_converged: bool
    is_complete: bool
    model: str  # which was sampled: "exact", "quick" or "reweighted"
    mismatch: float  # the spread of ln(exact/sampled posterior) that remains


class _Corrected:
    """The quick residuals, plus their difference from the exact ones to first order.

    The difference is expanded about the nearest minimum.
    """

    def __init__(self, fitter: Fitter, minima: Mixture) -> None:
        self._quick, self._minima = fitter.problem.quick_residuals, minima

        def difference(points: RealArray) -> RealArray:
            return np.asarray(fitter.residuals(points) - self._quick(points))

        self._offsets = difference(minima.centres)
        self._slopes = jacobians(difference, minima.centres, self._offsets, fitter.step)

    def __call__(self, points: RealArray) -> RealArray:
        residuals, nearest = self._quick(points), self._minima.nearest(points)
        for index in np.unique(nearest):
            steps = points[nearest == index] - self._minima.centres[index]
            residuals[nearest == index] += self._offsets[index] + steps @ self._slopes[index]
        return residuals


def _thinned(chains: RealArray, count: int) -> RealArray:
    """Return evenly spaced steps of the chains, which have at most about `count` points."""
    steps = min(len(chains), max(count // chains.shape[1], FEWEST_STEPS))
    return chains[np.linspace(0, len(chains) - 1, steps).astype(int)]


def _efficiency(log_weights: RealArray) -> float:
    """Return by which factor these weights reduce the effective number of samples."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())


class Sampler:
    """The posterior of method.md, Eq. (13.12). After Ctrl-C in `run`, `so_far` has the chain."""

    def __init__(self, fitter: Fitter, is_profile: bool, seed: int, effort: int) -> None:
        self._fitter, self._problem, self._is_profile = fitter, fitter.problem, is_profile
        self._seed, self._effort, self._random = seed, effort, np.random.default_rng(seed)
        self._runs: list[tuple[Walkers, Residuals]] = []

    def _log_prior(self, points: RealArray) -> RealArray:
        """Return the prior on the unit cube. It is flat in the values, also of logarithmic axes."""
        return np.asarray(np.log(self._problem.unknowns.slopes(points)).sum(axis=1))

    def _log_density(self, residuals: Residuals, points: RealArray) -> RealArray:
        found = np.full(len(points), -np.inf)
        if (is_allowed := self._problem.unknowns.is_allowed(points)).any():
            costs = costs_of(residuals(points[is_allowed]))
            found[is_allowed] = -costs / (2 * self._gaussians.inflation)
        return np.asarray(found + self._log_prior(points))

    def _first_mixture(self) -> Mixture:
        """Return the Gaussians of the minima, weighted by their volumes as well as their depths."""
        points, costs, covariances, weights, inflation, *_ = self._gaussians
        logs = Mixture(points, covariances, np.ones(weights.size)).log_volumes
        logs += self._log_prior(points) - costs / (2 * inflation)
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        return Mixture(points, covariances, (1 - _EVEN_SHARE) * weights + _EVEN_SHARE / logs.size)

    def _walk(self, residuals: Residuals, most_points: int, report: Report) -> None:
        walkers = Walkers(functools.partial(self._log_density, residuals), self._minima, self._seed)
        self._runs.append((walkers, residuals))
        walkers.run(self._effort, self._effort * most_points, report)

    def _compared(
        self, points: RealArray, residuals: Residuals, report: Report, has_bands: bool = True
    ) -> tuple[RealArray, list[RealArray]]:
        """Return ln(exact/sampled posterior) at these points, and the bands of the exact curves."""
        curves, log_weights = [], np.zeros(len(points))
        for start in range(0, len(points), _BATCH):
            report(99, 100)
            batch = points[start : start + _BATCH]
            if has_bands:
                curves.append(self._problem.curves(batch, self._is_profile))
            if residuals is not self._fitter.residuals:  # the problem remembers the exact curves
                excess = costs_of(self._fitter.residuals(batch)) - costs_of(residuals(batch))
                log_weights[start : start + _BATCH] = -excess / (2 * self._gaussians.inflation)
        of_scans = map(np.vstack, zip(*curves, strict=True))
        return log_weights, [np.quantile(x, _BAND, axis=0, method="hazen") for x in of_scans]

    def _some(self, chains: RealArray, count: int) -> RealArray:
        points = chains.reshape(-1, chains.shape[2])
        return points[self._random.permutation(len(points))[:count]]

    def _with_samples(self, chains: RealArray) -> Posterior:
        """Return the minima with these samples, and with the share of them that each one holds."""
        draws = _thinned(chains, self._effort * _MOST_KEPT).reshape(-1, chains.shape[2])
        found = self._gaussians
        shares = np.bincount(self._minima.nearest(draws), minlength=found.costs.size) / len(draws)
        is_kept = shares >= _LEAST_SHARE
        is_kept[0] = True
        return found._replace(
            points=found.points[is_kept],
            costs=found.costs[is_kept],
            covariances=found.covariances[is_kept],
            weights=shares[is_kept] / shares[is_kept].sum(),
            draws=draws,
        )

    def _convergence(self, chains: RealArray) -> Convergence:
        values = self._problem.unknowns.values(chains.reshape(-1, chains.shape[2]))
        return convergence_of(values.reshape(*chains.shape[:2], -1))

    def _chain(
        self, walkers: Walkers, residuals: Residuals, curves: int, report: Report
    ) -> tuple[Chain, float]:
        """Return the chain of these walkers, and the efficiency that reweighting it would have."""
        chains = walkers.chains
        convergence = self._convergence(chains)
        is_converged = walkers.progress(self._effort) >= 1
        log_weights, bands = self._compared(self._some(chains, curves), residuals, report)
        model = "exact" if residuals is self._fitter.residuals else "quick"
        posterior, mismatch = self._with_samples(chains), float(log_weights.std())
        chain = Chain(posterior, convergence, bands, is_converged, True, model, mismatch)
        return chain, _efficiency(log_weights)

    def _reweighted(self, report: Report) -> Chain | None:
        """Return the chain resampled by the exact posterior, or None if too little is left."""
        walkers, residuals = self._runs[-1]
        by_walker = _thinned(walkers.chains, self._effort * _REWEIGHTED).swapaxes(0, 1)
        points = by_walker.reshape(-1, by_walker.shape[2])
        log_weights, _ = self._compared(points, residuals, report, has_bands=False)
        if _efficiency(log_weights) < _LEAST_EFFICIENCY:
            return None
        # Systematic resampling keeps the order, so that repeats show as autocorrelation.
        ends = np.exp(log_weights - np.logaddexp.reduce(log_weights)).cumsum()
        points = points[ends.searchsorted((np.arange(ends.size) + 0.5) / ends.size)]
        chains = points.reshape(by_walker.shape).swapaxes(0, 1)
        sizes = self._convergence(chains).effective_samples
        is_converged = walkers.progress(self._effort) >= 1
        if is_converged and sizes.min() < self._effort * EFFECTIVE_SAMPLES:
            return None
        some = self._some(chains, self._effort * _CURVES)
        _, bands = self._compared(some, self._fitter.residuals, report)
        convergence = Convergence(self._convergence(walkers.chains).r_hat, sizes)
        posterior = self._with_samples(chains)
        return Chain(posterior, convergence, bands, is_converged, True, "reweighted", 0.0)

    def _by_quick_model(self, report: Report) -> Chain | None:
        """Return a chain of the corrected quick model, or None if that is too far off."""
        most = _MOST_QUICK if self._problem.is_fast else _MOST_SLOW
        self._walk(_Corrected(self._fitter, self._minima), most, report)
        chain, efficiency = self._chain(*self._runs[-1], self._effort * _CURVES, report)
        if chain.mismatch <= CLOSE / math.sqrt(self._effort):
            return chain
        if efficiency < _LEAST_EFFICIENCY:
            return None
        self._runs[-1][0].run(self._effort * _SPARE / efficiency, self._effort * most, report)
        return self._reweighted(report)

    @one_blas_thread()
    def run(self, report: Report) -> Chain:
        """Sample the quick model where it stands in for the exact one, and else the exact one."""
        fitter, is_quick = self._fitter, self._problem.is_fast and not self._is_profile
        with collecting():  # warnings about single samples
            report(0, 100)
            self._gaussians = posterior_of(fitter, _REMOTE)
            self._minima = self._first_mixture()
            chain = self._by_quick_model(report) if fitter._is_guided else None
            if chain is None:
                self._walk(fitter.residuals, _MOST_QUICK if is_quick else _MOST_SLOW, report)
                curves = EFFECTIVE_SAMPLES if is_quick else _CURVES
                chain, _ = self._chain(*self._runs[-1], self._effort * curves, report)
        report(100, 100)
        return chain

    def so_far(self) -> Chain | None:
        """Return the chain of an interrupted run, or None if it had hardly begun."""
        for walkers, residuals in reversed(self._runs):
            if walkers.steps >= FEWEST_STEPS:
                with collecting():
                    chain, _ = self._chain(walkers, residuals, _HURRIED_CURVES, lambda *_: None)
                return chain._replace(is_complete=False)
        return None
