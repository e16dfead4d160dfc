"""The walkers, on densities whose moments are known."""

import numpy as np
from cases import approx
from scipy.stats import norm

from grazer.numerics.mixture import Mixture
from grazer.numerics.walkers import Walkers


def sampled(log_density, centres, sigma, effort=1):
    centres = np.array(centres)
    count, size = centres.shape
    start = Mixture(centres, np.tile(sigma**2 * np.eye(size), (count, 1, 1)), np.ones(count))
    walkers = Walkers(log_density, start, seed=0)
    walkers.run(effort, 10**6, lambda *_: None)
    assert walkers.progress(effort) >= 1
    return walkers.chains


def test_two_distant_modes_get_their_weights_from_an_even_start():
    """The lighter mode is the higher one, so neither the start nor the heights give the weights."""

    def log_density(points):
        light = np.log(0.2) + norm.logpdf(points, 0.2, 0.002).sum(axis=1)
        return np.logaddexp(light, np.log(0.8) + norm.logpdf(points, 0.7, 0.006).sum(axis=1))

    is_light = sampled(log_density, [[0.2] * 3, [0.7] * 3], 0.004, effort=2)[:, :, 0] < 0.5
    assert is_light.mean() == approx(0.2, abs=0.025)
    assert np.diff(is_light, axis=0).sum(axis=0).min() > 10  # each walker passes between them


def test_a_curved_valley_is_followed_far_beyond_the_first_gaussian():
    def log_density(points):
        x, y = (points - [0.5, 0.1]).T
        return norm.logpdf(x, 0, 0.05) + norm.logpdf(y, 10 * x**2, 0.003)

    x, y = sampled(log_density, [[0.5, 0.1]], 0.003).reshape(-1, 2).T
    assert x.std() == approx(0.05, rel=0.07)
    assert y.mean() - 0.1 == approx(10 * 0.05**2, rel=0.13)
