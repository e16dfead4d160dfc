"""Whether Markov chains have converged: split R-hat, and the effective number of samples.

Both are computed from ranks, so that they also hold for skewed distributions and long tails.
"""

from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray

_TAIL = 0.025  # the share of the samples beyond each edge of a 95 % interval


class Convergence(NamedTuple):
    """The two measures of method.md, Eq. (13.14), for each parameter."""

    r_hat: RealArray
    effective_samples: RealArray


def _normal_scores(chains: RealArray) -> RealArray:
    """Return the values of a standard normal distribution that have the same ranks."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(chains).reshape(chains.shape)
    return np.asarray(ndtri((ranks - 0.5) / ranks.size))


def _of_one_quantity(chains: RealArray) -> tuple[float, float]:
    """Return R-hat and the effective number of samples of the chains [step, chain]."""
    steps, means = len(chains), chains.mean(axis=0)
    if not np.ptp(chains):  # a constant is known exactly
        return 1.0, chains.size
    power = abs(np.fft.rfft(chains - means, 2 * steps, axis=0)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=1))[:steps] / steps
    within = autocovariance[0] * steps / (steps - 1)
    overall = autocovariance[0] + means.var(ddof=1)
    correlation = 1 - (autocovariance[0] - autocovariance) / overall
    # Sums of neighbouring lags are positive and falling, until noise takes over (Geyer's rule).
    pairs = correlation[: steps - steps % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(np.sqrt(overall / max(within, 1e-12 * overall))), chains.size / max(time, 1.0)


def convergence_of(chains: RealArray) -> Convergence:
    """Return the convergence of chains [step, chain, parameter] of at least four steps.

    Each chain is split in two, which shows a drift. Each measure is the worst of those of the
    values, of their distances from the median, and of whether they lie in either tail.
    """
    half, rows = len(chains) // 2, []
    for values in np.moveaxis(np.hstack([chains[:half], chains[-half:]]), 2, 0):
        low, median, high = np.quantile(values, (_TAIL, 0.5, 1 - _TAIL))
        scores = map(_normal_scores, (values, abs(values - median)))
        quantities = *scores, 1.0 * (values < low), 1.0 * (values > high)
        r_hats, sizes = zip(*map(_of_one_quantity, quantities), strict=True)
        rows.append((max(r_hats), min(sizes)))
    return Convergence(*np.array(rows).T)
