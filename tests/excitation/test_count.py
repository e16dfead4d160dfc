import math

import brute
import numpy as np
import pytest
from beam_cases import of_area
from cases import BEAM_100_NM, ENERGY, IRON, K, approx, beam_at
from scipy import constants

import grazer as gz
from grazer.units import eV, meV, mrad, nJ, nm, um


@pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")
@pytest.mark.parametrize("area", [1e-3, 1.0, 9.0])
def test_excited_nuclei_is_the_sum_over_a_large_volume(area):
    stack = gz.Stack.parse("Pt 2 nm / C 5 nm / 57Fe 1 nm / C 4 nm / 57Fe 2 nm / C 5 nm / Pt")
    state = gz.excite(stack, BEAM_100_NM, of_area(area, bandwidth=1 * eV))
    (x, dx), (y, dy) = (
        brute.gauss(np.linspace(-150, 500, 66) * um),
        brute.gauss(np.linspace(-600, 600, 13) * nm),
    )
    total = 0
    for edges in ([7, 8], [12, 14]):
        z, dz = brute.gauss(np.array(edges) * nm)
        total += dz @ (
            np.sin(area * abs(gz.field(stack, BEAM_100_NM, x, y, z).values) / 2) ** 2 @ dx @ dy
        )
    assert state.excited_nuclei == approx(total * 7874 / 55.845e-3 * constants.N_A, rel=2e-3)
    assert set(state.layer.values) == {2, 4}


@pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")
def test_roughness_spreads_the_nuclei_out_of_a_node():
    from scipy.special import ndtr

    stack = gz.Stack.parse(
        "Pt 2.2 nm / C 16 nm / 57Fe 0.6 nm / C 16 nm / Pt 13 nm / Si".replace(
            "nm", "nm rough 0.3 nm"
        )
        + " rough 0.3 nm"
    )
    beam, pulse = (
        beam_at(gz.modes(stack, ENERGY, 2).angle[-1].item(), waist=500 * um),
        gz.Pulse(photons=1e9, bandwidth=meV),
    )
    z, dz = brute.gauss(np.linspace(16, 21, 6))
    iron = (ndtr((z - 18.2) / 0.3) - ndtr((z - 18.8) / 0.3)) * 8.491e28 * nm
    lit = (
        abs(gz.standing_wave(stack, ENERGY, beam.angle, z * nm).values) ** 2
        * beam.effective_area
        / np.sin(beam.angle)
    )
    assert gz.excite(stack, beam, pulse).excited_nuclei == approx(
        gz.pulse_area(IRON, beam, pulse) ** 2 / 4 * (iron * lit) @ dz, rel=1e-3
    )
    with pytest.warns(gz.ValidityWarning, match="contains 0.384 nm"):
        gz.excite("C 16 nm / 57Fe 0.3 nm rough 0.5 nm / C 16 nm / Pt", beam, pulse)


@pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")
def test_a_beam_that_returns_from_the_mirror_is_counted_with_its_saturation():
    stack, beam = (
        gz.Stack.parse("57Fe 1 nm / C 100 nm / Pt"),
        beam_at(4 * mrad, waist=20 * nm, focus=(0, 0, 200 * nm)),
    )
    (x, dx), (y, dy), (z, dz) = (
        brute.gauss(one)
        for one in (np.linspace(-600, 900, 201) * um, np.linspace(-900, 900, 41) * nm, [0, nm])
    )
    total = (
        dz @ (np.sin(25 * abs(gz.field(stack, beam, x, y, z).values) / 2) ** 2 @ dx @ dy) * 8.491e28
    )
    assert gz.excite(stack, beam, of_area(25, beam=beam, bandwidth=eV)).excited_nuclei == approx(
        total, rel=5e-3
    )


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_resonant_substrate_is_excited_as_a_very_thick_layer_is():
    beam, pulse = beam_at(6 * mrad, waist=1 * um), gz.Pulse(energy=1 * nJ, bandwidth=1 * meV)
    found = gz.excite("57Fe 1 nm / 57Fe", beam, pulse).excited_nuclei
    # Each absorbed photon has met nuclei and electrons in the ratio of their cross-sections.
    iron = gz.Material("57Fe")
    per_energy = nJ / ENERGY * 2 * math.sqrt(math.log(2) / math.pi) / meV
    nuclear = per_energy * math.pi * IRON.width / 2 * IRON.cross_section * iron.resonant_density
    absorbed = 1 - gz.reflectivity("57Fe", ENERGY, 6 * mrad).item()
    assert found == approx(absorbed * nuclear / (2 * K * iron.refractive_index(ENERGY).imag), 1e-3)
    assert gz.excite("57Fe", beam, pulse).excited_nuclei == approx(found.item(), rel=1e-5)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_strongly_excited_substrate_too():
    beam, pulse = beam_at(3 * mrad, waist=300 * nm), gz.Pulse(energy=0.3, bandwidth=1 * meV)
    bulk, thick = (gz.excite(one, beam, pulse) for one in ("57Fe", "57Fe 60 nm / Fe"))
    assert bulk.peak_pulse_area > 2
    assert bulk.excited_nuclei == approx(thick.excited_nuclei.item(), rel=3e-3)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize("length", [None, 100 * um])
def test_the_saturated_nuclei_are_in_proportion_to_their_density_even_if_under_one(length):
    def per_enrichment(enrichment):
        iron = {"57Fe": gz.Material("57Fe", enrichment=enrichment)}
        endless = gz.Stack.parse("Pt 2 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt", iron)
        stack = gz.Stack(endless.layers, endless.substrate, length=length)
        state = gz.excite(stack, BEAM_100_NM, of_area(1.0, bandwidth=1 * eV), x=0.0)
        return state.excited_nuclei.item() / enrichment

    assert per_enrichment(1e-9) == approx(per_enrichment(1e-3), rel=1e-4)
