import brute
import numpy as np
import pytest
from cases import ENERGY, IRON, K, approx

import grazer as gz
from grazer.units import meV, ns, um

pytestmark = pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")


def test_count_rate_is_what_the_foil_takes_from_the_spectrum():
    counts = gz.count_rate(
        "57Fe", 1 * um, gz.Pulse(photons=7e13 * 192 * ns, bandwidth=1 * meV), spacing=192 * ns
    )
    assert counts.excited_nuclei_thin * 4.2e28 / 8.491e28 == approx(950, rel=0.02)
    angle, weights = brute.gauss(np.linspace(-np.pi / 2, np.pi / 2, 200))
    nuclear = -2 * np.log(
        abs(gz.forward_scattering("57Fe", 1 * um, detuning=np.tan(angle)).response.values)
    )
    total = nuclear + 2 * K * gz.Material("57Fe").refractive_index(ENERGY).imag * um
    taken = nuclear / total * (1 - np.exp(-total))
    per_width = 7e13 * 192 * ns * 2 * np.sqrt(np.log(2) / np.pi) * IRON.width / meV
    assert counts.photon_rate * 192 * ns * 9.56 == approx(
        per_width * taken @ (weights / np.cos(angle) ** 2), rel=1e-6
    )


@pytest.mark.parametrize(
    "timing", [{"spacing": 250 * ns}, {"spacing": 200 * ns, "train": 40, "repetition_rate": 1e5}]
)
def test_a_thin_foil_s_rates_follow_the_timing_of_the_pulses(timing):
    """There are 4e6 pulses per second. A foil of effective thickness T sends T/4 forwards."""
    found = gz.count_rate("57Fe", 1e-4 * um, gz.Pulse(photons=1e7, bandwidth=meV, **timing))
    excited = 4e6 * found.excited_nuclei
    assert found.photon_rate == approx(excited / (1 + IRON.alpha), rel=2e-3)
    assert found.forward_photon_rate == approx(excited * found.effective_thickness / 4, rel=2e-3)


def test_two_sites_far_apart_count_as_two_foils_of_half_the_enrichment():
    pulse = gz.Pulse(photons=1e7, bandwidth="5 meV", spacing=1e-5)
    sites = [gz.Site(isomer_shift=shift) for shift in (-3000, 3000)]
    split = gz.count_rate(gz.Material("57Fe", sites=sites), 0.2 * um, pulse)
    half = gz.count_rate(gz.Material("57Fe", enrichment=0.5), 0.2 * um, pulse)
    for name in ("photon_rate", "forward_photon_rate"):
        assert split[name] == approx(2 * half[name], rel=3e-3)


@pytest.mark.parametrize("thickness", [None, [1 * um, 2 * um]])
def test_a_foil_needs_exactly_one_thickness(thickness):
    with pytest.raises(gz.InputError, match="a thickness for each"):
        gz.forward_scattering("57Fe", thickness)
