"""The sizes that are measured on a sampled focus, against those of a Gaussian in closed form."""

import numpy as np
import pytest
from beam_cases import ANGLE, FWHM_PER_WAIST, U, Y, sampled, schell
from cases import K, approx, beam_at

from grazer.light.beam import spot_of
from grazer.units import nm

WAISTS = np.array([50, 70]) * nm


@pytest.mark.parametrize("centre", [(0, 0), (23 * nm, -41 * nm)])
def test_the_sizes_of_an_elliptical_focus(centre):
    beam = sampled(
        np.exp(-(((U - centre[0]) / WAISTS[0]) ** 2) - ((Y - centre[1]) / WAISTS[1]) ** 2) + 0j
    )
    spot = spot_of(beam)
    assert spot.core == approx(WAISTS, rel=2e-4)
    assert beam.footprint == approx(FWHM_PER_WAIST * WAISTS[0] / np.sin(ANGLE), rel=2e-4)
    assert beam.effective_area == approx(np.pi * WAISTS.prod() / 2, rel=1e-5)
    assert (spot.divergence, spot.divergence_y) == approx(tuple(2 / (K * WAISTS)), rel=0.05)
    assert spot.is_centred == (centre[1] == 0)
    if spot.is_centred:
        assert (spot.size, spot.size_y) == approx(WAISTS, rel=0.05)


def test_a_partially_coherent_beam_has_the_far_field_of_a_gaussian_of_its_divergence():
    beam = schell()
    spot = spot_of(beam)
    far = spot_of(beam_at(waist=(2 / (K * spot.divergence), 2 / (K * spot.divergence_y))))
    assert spot.support(1e-6) == approx(far.support(1e-6))
    assert spot.share_below(-K * spot.divergence / 2) == approx(0.158655, rel=1e-5)  # of one σ
