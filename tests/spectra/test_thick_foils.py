"""Foils so thick that their transform must be refined, against the Bessel function."""

import numpy as np
import pytest
from cases import IRON, K
from scipy.special import j1

import grazer as gz
from grazer.units import mrad, um


@pytest.mark.parametrize("has_mirror", [False, True])
def test_two_thick_foils_are_one_of_their_summed_thickness_to_the_last_digits(has_mirror):
    iron, lifetimes = gz.Material("57Fe", lamb_moessbauer=0.8), np.linspace(0.01, 3, 40)
    path, angle = [gz.Foil(iron, 12 * um), gz.Foil(iron, 18 * um)], None
    b = IRON.cross_section * iron.resonant_density * 0.8 * 30 * um / 4
    root = np.sqrt(b * lifetimes)
    expected = (b * j1(2 * root) / root) ** 2 * np.exp(-lifetimes)
    expected *= np.exp(-2 * K * iron.refractive_index(IRON.energy).imag * 30 * um)
    if has_mirror:
        path, angle = [path[0], "57Fe 1e-9 nm / Pt", path[1]], 3 * mrad  # resonant, but hardly
        expected *= gz.reflectivity("Pt", IRON.energy, angle).item()
    found = gz.decay.time_spectrum(path, angle, lifetimes * IRON.lifetime, tol=1e-8).intensity
    assert abs(found.values / expected - 1)[expected > 1e-3 * expected[0]].max() < 1e-5
