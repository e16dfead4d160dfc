import numpy as np
import pytest
from cases import ENERGY, IRON, THIN_CAVITY, K, approx, pt_cavity, warned, with_lamb_moessbauer
from numpy.testing import assert_allclose

import grazer as gz
from grazer import decay
from grazer.units import debye, eV, keV, mrad, nm, ns


def free_tensor(k, offset):
    """(1 + ∇∇/k²) exp(ikr)/4πr, by differences."""

    def scalar(r):
        return np.exp(1j * k * np.linalg.norm(r)) / (4 * np.pi * np.linalg.norm(r))

    steps = np.eye(3) * 1e-3 / abs(k)
    bends = [
        [
            sum(s * t * scalar(offset + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    return scalar(offset) * np.eye(3) + np.array(bends) / (4e-6 * (k / abs(k)) ** 2)


@pytest.mark.parametrize("offset", [(0.3, 0.1, 2.0), (9.0, -4.0, 0.6), (0, 0, 1.0)])
def test_the_sommerfeld_integral_gives_the_free_tensor(offset):
    offset, source = np.array(offset) * nm, np.array([0, 0, -0.2 * nm])
    found = decay.green_tensor("vacuum 0.1 nm / vacuum", ENERGY, source + offset, source)
    assert abs(found - free_tensor(K, offset)).max() < 3e-6 / (4 * np.pi * np.linalg.norm(offset))


def test_the_tensor_is_continuous_through_an_interface_of_a_strong_medium():
    stack, source = (
        gz.Stack(
            [gz.Layer(gz.Material.from_index(0.1, 0.02), 0.05 * nm)],
            gz.Material.from_index(-0.1, 0.0),
        ),
        (0, 0, -0.02 * nm),
    )
    above, below = (
        decay.green_tensor(stack, ENERGY, (0.04 * nm, 0.01 * nm, z), source).values
        for z in (-1e-18, 1e-18)
    )
    assert_allclose(above / K, below * [[1], [1], [(0.9 + 0.02j) ** 2]] / K, atol=1e-7)


def test_the_tensor_is_reciprocal():
    one, other = (1 * nm, 2 * nm, 9.5 * nm), (30 * nm, -5 * nm, 1 * nm)
    there, back = (
        decay.green_tensor(pt_cavity(), ENERGY, *pair).values
        for pair in ((one, other), (other, one))
    )
    assert_allclose(there, back.T, atol=1e-6 * abs(there).max())


def test_the_sheet_s_green_function_solves_its_equation_and_is_reciprocal():
    step = 1e-3 * nm
    g = decay.green(
        pt_cavity(), ENERGY, 3.4 * mrad, 5 * nm + step * np.arange(-1, 2), 5 * nm
    ).values
    assert (g[0] - 2 * g[1] + g[2]) / step == approx(-1, abs=1e-3)
    free = decay.green("vacuum", ENERGY, 3 * mrad, 7 * nm, 2 * nm, polarization="p").item()
    assert free * K == approx(0.5j / np.sin(3 * mrad) * np.exp(1j * K * np.sin(3 * mrad) * 5 * nm))
    there, back = (
        decay.green(pt_cavity(), ENERGY, 3.4 * mrad, *pair).item()
        for pair in ((nm, 12 * nm), (12 * nm, nm))
    )
    assert there / back == approx(1)


def test_a_pair_s_coupling_depends_on_its_depth_and_not_on_the_other_nuclei():
    places = np.array([(0, 0, 8.7), (0, 0.3, 8.7), (0, 0, 10.3), (0, 0.3, 10.3)]) * nm
    together = decay.couplings(pt_cavity(), places)
    for pair in (slice(0, 2), slice(2, 4)):
        alone = decay.couplings(pt_cavity(), places[pair])
        for name in ("J", "Gamma"):
            assert together[name].values[pair, pair] == approx(alone[name].values, rel=1e-10)


def test_gamma_is_positive_semidefinite():
    places = np.random.default_rng(0).uniform((0, 0, 8.6), (0.1, 0.1, 8.7), (8, 3)) * nm
    places[-2:, 2] += 3 * nm
    assert np.linalg.eigvalsh(decay.couplings(pt_cavity(), places).Gamma.values).min() > 0


def test_a_lone_nucleus_in_vacuum_decays_at_gamma():
    time = np.array([50, 0, 300]) * ns
    found = decay.master_equation("vacuum", [(0, 0, 0)], time, initial=np.pi, transition="57Fe")
    assert_allclose(found.excited_fraction[:, 0], np.exp(-time / IRON.lifetime), rtol=1e-6)
    assert found.Gamma.item() * IRON.lifetime == approx(2 / 3 / 9.56)


def test_a_dipole_cannot_radiate_more_than_its_width():
    with pytest.raises(gz.InputError, match="more than the total width"):
        gz.Transition("line", 10 * keV, width=1 * eV, dipole=10 * debye)


def test_a_nucleus_radiates_in_proportion_to_its_lamb_moessbauer_factor():
    # A film too thin to reflect leaves the rate of the vacuum: f γ (2I_e + 1)/3(2I_g + 1)(1 + α).
    found = gz.decay.couplings(
        with_lamb_moessbauer(0.5, "57Fe 0.02 nm / vacuum"), [(0, 0, 0.01 * nm)]
    )
    assert found.Gamma.item() * IRON.lifetime == approx(0.5 * 2 / 3 / 9.56, rel=1e-3)
    assert (found.Gamma + found.local_loss).item() * IRON.lifetime == approx(1, rel=1e-4)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_an_m1_line_under_s_light_is_a_dipole_along_z():
    found = gz.decay.couplings(THIN_CAVITY, [(0, 0, 18.5 * nm), (0, 0.29 * nm, 18.5 * nm)])
    assert [found.J[0, 1], found.Gamma[0, 1]] == approx([-12_630, 24_130], rel=2e-3)
    assert "not a dipole transition" in warned(
        lambda: gz.decay.couplings("45Sc 2 nm / Si", [(0, 0, nm)])
    )


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_each_nucleus_has_the_lamb_moessbauer_factor_of_its_medium_or_else_one():
    """The media are too thin a gas to reflect, so each rate is f times that in vacuum."""
    gas = {"density": "1e-6 g/cm^3"}
    upper, lower = (gz.Material("57Fe", lamb_moessbauer=f, **gas) for f in (0.5, 0.3))
    layers = [gz.Layer(upper, 1 * nm), gz.Layer(gz.Material("C", **gas), 1 * nm)]
    places = [(0, 0, z * nm) for z in (-0.5, 0.5, 1.5, 2.5)]
    rates = decay.couplings(gz.Stack(layers, lower), places).Gamma.values.diagonal()
    assert rates * IRON.lifetime == approx(np.array([1, 0.5, 1, 0.3]) * 2 / 3 / 9.56, rel=1e-3)
