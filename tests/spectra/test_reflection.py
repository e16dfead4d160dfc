"""Hyperfine-split lines and polarisation, against reference values, a twin and symmetries."""

import json

import numpy as np
import pytest
import split_twin
from cases import DATA, ENERGY, approx, split_cavity
from random_stacks import random_stack
from scipy.spatial.transform import Rotation

import grazer as gz
from grazer.optics.media import media_table
from grazer.spectra.blocks import untangled
from grazer.spectra.illumination import Illumination
from grazer.spectra.response import JONES_ELEMENTS
from grazer.units import eV, mrad, nm, ns, um

REFERENCE = json.loads((DATA / "split_lines.json").read_text())
DETUNINGS = np.linspace(-80, 80, 41)


def reference_iron(site, **index):
    known = REFERENCE["constants"]
    magneton = known["nuclear_magneton_neV_per_T"] * 1e-9 * eV
    line = gz.Transition(
        "57Fe",
        spin_ground=0.5,
        spin_excited=1.5,
        alpha=known["alpha"],
        energy=known["E0_eV"] * eV,
        width=known["width_neV"] * 1e-9 * eV,
        moment_ground=known["g_ground"] * magneton / 2,
        moment_excited=known["g_excited"] * magneton * 1.5,
    )
    own = gz.Site(
        site["field_T"],
        site["direction"],
        quadrupole_splitting=site["half_eQVzz_mm_s"]
        * np.sqrt(1 + site["asymmetry"] ** 2 / 3)
        / known["width_mm_s"],
        asymmetry=site["asymmetry"],
        axes=site["axes"],
        isomer_shift=site["isomer_shift_mm_s"] / known["width_mm_s"],
    )
    plain = gz.Material("57Fe", transition=line)
    column = known["atoms_per_m3"] * known["enrichment"] * known["sigma0_m2"] * known["f_LM"]
    factor = column / (plain.resonant_density * line.cross_section)
    return gz.Material("57Fe", transition=line, sites=[own], lamb_moessbauer=factor, **index)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_reference_values(case):
    detunings = np.array(case["velocity_mm_s"]) / REFERENCE["constants"]["width_mm_s"]
    expected = np.array(case["jones"]).view(complex).reshape(-1, 2, 2)
    if "foils" in case:
        foils = [reference_iron(site) for site in case["foils"]]
        found = gz.forward_scattering(foils, case["thickness_um"] * um, detuning=detunings, time=0)
        assert abs(found.jones.values - expected).max() < 1e-8
        return

    def material(name, site=None):
        n = np.sqrt(1 + complex(*REFERENCE["electronic_chi"][name]))
        index = {"delta": 1 - n.real, "beta": n.imag}
        return reference_iron(site, **index) if site else gz.Material.from_index(**index)

    layers = [
        gz.Layer(material(one["material"], one["site"]), one["thickness_nm"] * nm)
        for one in case["layers"]
    ]
    stack = gz.Stack(layers, material(case["substrate"]))
    found = gz.decay.spectrum(stack, case["angle_mrad"] * mrad, detunings)
    assert abs(found.jones.values - expected).max() < 1e-3


@pytest.mark.parametrize("multipole", ["M1", "E1", "E2"])
@pytest.mark.parametrize("seed", range(6))
def test_random_stacks_agree_with_transfer_matrices_and_are_passive(multipole, seed):
    rng = np.random.default_rng(seed)
    (stack, line), angle = (
        random_stack(rng, multipole, kinds=1 + seed % 2),
        rng.uniform(2, 7) * mrad,
    )
    found = gz.decay.spectrum(stack, angle, DETUNINGS, tol=1e-9).jones.values
    assert abs(found - split_twin.reflection(stack, line, angle, DETUNINGS)).max() < 1e-9
    assert abs(found[:, 0, 1]).max() > 1e-3
    assert np.linalg.norm(found, 2, axis=(1, 2)).max() <= 1


@pytest.mark.parametrize("kinds", [1, 2])
def test_rough_stacks_agree_with_thin_slices(kinds):
    stack, line = random_stack(np.random.default_rng(7), "M1", 0.3 * nm, kinds)
    coarse, fine = (
        split_twin.reflection(stack, line, 4 * mrad, DETUNINGS[::4], step * nm)
        for step in (0.04, 0.02)
    )
    found = gz.decay.spectrum(stack, 4 * mrad, DETUNINGS[::4]).jones.values
    assert abs(found - (4 * fine - coarse) / 3).max() < 1e-6


@pytest.mark.parametrize("kinds", [1, 2])
def test_a_beam_is_the_sum_of_its_plane_waves(kinds):
    stack, line = random_stack(np.random.default_rng(3), "M1", kinds=kinds)
    beam = gz.GaussianBeam(ENERGY, 4 * mrad, divergence=0.3 * mrad, polarization="circular+")
    offsets = np.linspace(-3, 3, 241)
    shares = np.exp(-2 * offsets**2) / np.exp(-2 * offsets**2).sum()
    r = np.array(
        [split_twin.reflection(stack, line, (4 + 0.3 * one) * mrad, DETUNINGS) for one in offsets]
    )
    expected = shares @ abs(r[:, :, 1] @ np.array([1, 1j])) ** 2 / 2
    found = gz.decay.spectrum(stack, beam, DETUNINGS, analyzer="p")
    assert found.reflectivity.values == approx(expected, abs=1e-6)


def test_a_film_magnetised_all_around_its_plane_is_the_mean_of_two_directions():
    def jones(*sites):
        return gz.decay.spectrum(split_cavity(*sites), 3.3 * mrad, DETUNINGS).jones.values

    four = [gz.Site(33, one) for one in ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0))]
    assert jones(gz.Site(33, "in-plane")) == approx(jones(*four), abs=1e-10)


def test_a_gradient_stays_while_the_field_turns_in_the_plane():
    options = {"field_gradient": 5e21, "axes": [(0, 1, 0), (0, 0, 1), (1, 0, 0)]}
    turns = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    many = [gz.Site(33, (np.cos(one), np.sin(one), 0), **options) for one in turns]
    found, expected = (
        gz.decay.spectrum(split_cavity(*sites), 3.3 * mrad, DETUNINGS).jones.values
        for sites in ([gz.Site(33, "in-plane", **options)], many)
    )
    assert found == approx(expected, abs=1e-6)


def test_a_spread_of_the_field_is_many_sites():
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    many = [gz.Site(30 + 0.5 * x, "y", weight=w) for x, w in zip(nodes, weights, strict=True)]
    one = gz.Site(30, "y", field_spread=0.5)
    found, expected = (
        gz.decay.spectrum(split_cavity(*sites), 3.3 * mrad, DETUNINGS).jones.values
        for sites in ([one], many)
    )
    assert found == approx(expected, abs=1e-6)


@pytest.mark.parametrize("polarization", ["s", "p", "30 deg", "circular-", "unpolarized"])
def test_a_vanishing_field_gives_the_single_line(polarization):
    found, expected = (
        gz.decay.spectrum(stack, 3.3 * mrad, DETUNINGS, polarization=polarization).reflectivity
        for stack in (split_cavity(gz.Site(1e-7, (1, 2, 3))), split_cavity())
    )
    # Oriented fields leave out the electrons' factor cos 2θ for p.
    assert found.values == approx(expected.values, abs=1e-6 if polarization == "s" else 1e-4)


@pytest.mark.parametrize("turn", [0.4, 1.3])
def test_a_foil_turned_with_the_polarisation_is_the_same(turn):
    def seen(angle):
        rotation = Rotation.from_rotvec([angle, 0, 0]).as_matrix()
        site = gz.Site(
            20, rotation @ [1, 2, 3], quadrupole_splitting="1 mm/s", asymmetry=0.4, axes=rotation.T
        )
        return gz.forward_scattering(
            gz.Material("57Fe", sites=[site]),
            "2 um",
            time=np.array([5, 40]) * ns,
            polarization=0.2 + angle,
            analyzer=1.0 + angle,
        )

    for name in ("transmission", "delayed_intensity"):
        assert seen(turn)[name].values == approx(seen(0)[name].values, rel=1e-7)


@pytest.mark.parametrize("side", ["top", "substrate"])
@pytest.mark.parametrize("directions", [("random", "random"), ("x", "x"), ((1, 1, 0), (0, 1, 2))])
def test_one_cell_and_its_power_reflect_as_all_cells_do(directions, side):
    first, second = (gz.Material("57Fe", sites=[gz.Site("33 T", one)]) for one in directions)
    cell = (first, 1.7), ("Cr", 1.1), (second, 1.2), ("Cr", 1.1)
    layers = [gz.Layer(material, d * nm, 0.2 * nm) for material, d in [("Pt", 1), *45 * cell]]
    angles = np.array([0, 2, 3.9, 9.2, 17]) * mrad  # total reflection, and both Bragg peaks
    sample = Illumination(gz.Stack(layers, "Si"), angles, side=side, tol=1e-4).sample
    assert sample.all_media == len(sample.whole.media.table) > 8 * len(sample.media.table)
    few, every = (
        one.amplitudes(JONES_ELEMENTS, angles, DETUNINGS) for one in (sample, sample.whole)
    )
    assert abs(few - every).max() < 2e-6


def test_a_tail_moves_to_its_own_layer_only_if_that_changes_little():
    media = media_table(np.zeros(7, complex), np.array([0.0, 1, 2, 4, 5, 6]), is_p=False)
    amounts = np.array([[0, 0], [1, 0], [1, 1e-6], [1e-2, 1], [1e-6, 1], [0, 1], [0, 0]], complex)
    moved = untangled(media, amounts, fastest=0.1, error=1e-4)
    expected = [[0, 0], [1, 0], [1 + 1e-6, 0], [1e-2, 1 + 5e-7], [0, 1], [0, 1], [0, 0]]
    np.testing.assert_allclose(moved, expected, rtol=1e-12)
