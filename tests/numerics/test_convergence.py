"""The measures of convergence, on chains whose autocorrelation is known."""

import numpy as np
import pytest
from cases import approx
from scipy.signal import lfilter

from grazer.numerics.convergence import convergence_of


def chains(memory=0.0, steps=2000):
    """Autoregressive chains [step, chain, 1], whose correlation at the lag k is memory^k."""
    noise = np.random.default_rng(0).standard_normal((steps + 200, 16, 1))
    return lfilter([1], [1, -memory], noise, axis=0)[200:]


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_effective_samples_of_an_autoregressive_chain(memory):
    r_hat, sizes = convergence_of(np.exp(3 * chains(memory)))  # ranks do not see the long tail
    assert sizes[0] == approx(32_000 * (1 - memory) / (1 + memory), rel=0.15)
    assert r_hat[0] == approx(1, abs=0.015)


def test_r_hat_sees_chains_that_differ_in_place_or_in_width_or_that_drift():
    signs = (-1) ** np.arange(16)[:, None]
    assert convergence_of(chains() + 0.5 * signs).r_hat[0] == approx(np.sqrt(1.25), abs=0.01)
    assert convergence_of(chains() * 2.0**signs).r_hat[0] > 1.1
    assert convergence_of(chains() + np.linspace(-1, 1, 2000)[:, None, None]).r_hat[0] > 1.09


def test_walkers_that_never_move_have_not_converged():
    r_hat, sizes = convergence_of(np.repeat(chains()[:1], 100, axis=0))
    assert r_hat[0] > 10
    assert sizes[0] < 20
