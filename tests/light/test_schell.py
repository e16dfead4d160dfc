import math

import numpy as np
import pytest
from beam_cases import FWHM_PER_WAIST, schell
from cases import CAVITY, CAVITY_MODE, ENERGY, FAINT_PULSE, ROUGH_CAVITY, K, approx
from scipy.special import eval_hermite

import grazer as gz
from grazer.units import mm, nm, um, urad

X, Z = np.array([-20, 0, 15, 60]) * um, np.array([-3, 1, 9.5]) * nm


@pytest.mark.parametrize("excess", [1.0, 1 + 1e-7])
def test_at_the_diffraction_limit_it_is_the_gaussian_beam(excess):
    beam, coherent = (
        schell(excess=(excess, excess)),
        gz.GaussianBeam(ENERGY, CAVITY_MODE, waist=100 * nm),
    )
    expected = abs(gz.field(CAVITY, coherent, X, [0, 50 * nm], Z).values) ** 2
    assert gz.intensity(CAVITY, beam, X, [0, 50 * nm], Z).values == approx(expected, abs=1e-5)
    assert gz.enhancement(CAVITY, beam).intensity == approx(
        gz.enhancement(CAVITY, coherent).intensity, rel=1e-5
    )


def hermite_gauss_intensity(stack, excess, y, **options):
    """Modes of waist w/√M², whose powers fall by (M² − 1)/(M² + 1) from one to the next."""
    waists, ratios = 100 * nm / np.sqrt(excess), (np.array(excess) - 1) / (np.array(excess) + 1)
    total = 0
    for n, m in np.ndindex(20, 4):
        if (power := ratios[0] ** n * ratios[1] ** m) < 1e-6:
            continue

        def spectrum(k_u, k_y, n=n, m=m):
            a, b = k_u * waists[0] / math.sqrt(2), k_y * waists[1] / math.sqrt(2)
            return eval_hermite(n, a) * eval_hermite(m, b) * np.exp(-(a**2 + b**2) / 2)

        reach = [
            (7 + 1.5 * math.sqrt(i)) * math.sqrt(2) / (K * w)
            for i, w in zip((n, m), waists, strict=True)
        ]
        mode = gz.SpectrumBeam(ENERGY, CAVITY_MODE, spectrum, max_angle=reach, **options)
        field = gz.field(stack, mode, X, y, Z, tol=1e-5).values
        total = total + power / mode.effective_area * abs(field) ** 2
    return total * np.prod(1 - ratios) * np.pi * (100 * nm) ** 2 / 2


@pytest.mark.parametrize(
    ("stack", "options"),
    [(CAVITY, {"focus": (0, 0, 40 * nm)}), (ROUGH_CAVITY, {"polarization": "p"})],
)
def test_a_schell_beam_is_a_sum_of_hermite_gauss_modes(stack, options):
    excess, y = (2.0, 1.06), np.array([0, 70 * nm])
    found = gz.intensity(stack, schell(excess=excess, **options), X, y, Z, tol=1e-5).values
    assert found == approx(hermite_gauss_intensity(stack, excess, y, **options), abs=1e-4)


def test_in_vacuum_it_spreads_as_its_divergence_says():
    beam, x = schell(1 * um, (4.0, 9.0), angle=0.01), np.array([0, 2, 6]) * mm
    widths = [np.hypot(1 * um, x * one * 2 / (K * um)) for one in (4, 9)]
    found = [gz.intensity("vacuum", beam, one, 1 * um, one * math.tan(0.01)).item() for one in x]
    expected = um**2 / (widths[0] * widths[1]) * np.exp(-2 * (um / widths[1]) ** 2)
    assert found == approx(expected, rel=2e-4)


def test_a_wide_beam_on_a_narrow_mode_sees_the_mean_over_its_angles():
    stack = "Pt 2 nm / C 40 nm / 57Fe 1 nm / C 40 nm / Pt"
    angle = gz.modes(stack, ENERGY, 1).angle.item()
    beam = gz.SchellBeam(ENERGY, angle, fwhm=500 * um, divergence_fwhm=40 * urad)
    offsets = np.linspace(-120, 120, 2001) * urad
    shares = np.exp(-2 * (offsets * FWHM_PER_WAIST / (40 * urad)) ** 2)
    waves = abs(gz.standing_wave(stack, ENERGY, angle + offsets, 42.5 * nm).values) ** 2
    mean = np.average(waves, weights=shares)
    assert mean < 0.7 * waves.max()
    assert gz.enhancement(stack, beam, tol=1e-4).intensity == approx(mean, rel=1e-4)


def test_what_is_summed_over_the_plane_depends_on_the_divergence_alone():
    beam = schell(1 * um, (10.0, 10.0))
    coherent = gz.GaussianBeam(ENERGY, CAVITY_MODE, divergence=beam.divergence)
    for compute in (
        lambda one: gz.excite(CAVITY, one, FAINT_PULSE, tol=1e-4).excited_nuclei,
        lambda one: gz.dose(CAVITY, one, FAINT_PULSE, tol=1e-4).absorbed,
        lambda one: gz.decay.time_spectrum(CAVITY, one, 0, pulse=FAINT_PULSE).photons,
    ):
        assert compute(beam).item() == approx(compute(coherent).item(), rel=1e-5)


def test_what_needs_a_phase_refuses_and_strong_excitation_warns():
    beam = schell()
    for call in (
        lambda: gz.field(CAVITY, beam),
        lambda: gz.angular_spectrum(CAVITY, beam, 0.0),
        lambda: gz.pulse_field(CAVITY, beam, FAINT_PULSE, 0.0),
    ):
        with pytest.raises(gz.InputError, match=r"gz\.intensity"):
            call()
    with pytest.warns(gz.ValidityWarning, match="speckle"):
        gz.excite(CAVITY, beam, gz.Pulse(energy="1 mJ", bandwidth="1 meV"), tol=1e-3)
    with pytest.raises(gz.InputError, match=r"sideways is 0\.5 times the diffraction limit"):
        schell(excess=(2, 0.5))


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_short_sample_far_from_the_focus_selects_angles():
    layers = gz.Stack.parse(CAVITY)
    stack, focus = (
        gz.Stack(layers.layers, "Pt", length=10 * mm),
        (-0.5, 0, -0.5 * math.tan(CAVITY_MODE)),
    )
    beam = gz.SchellBeam(ENERGY, CAVITY_MODE, fwhm=10 * um, divergence_fwhm=100 * urad, focus=focus)
    rays = np.random.default_rng(0).standard_normal((2, 400_000)) * [
        [5 * um / FWHM_PER_WAIST],
        [50 * urad / FWHM_PER_WAIST],
    ]
    is_caught = abs(-0.5 + (-focus[2] - rays[0]) / np.tan(CAVITY_MODE + rays[1])) < 5 * mm
    expected = (gz.reflectivity(layers, ENERGY, CAVITY_MODE + rays[1]).values * is_caught).mean()
    assert gz.decay.spectrum(stack, beam, 0.0).baseline == approx(expected, rel=0.01)
    assert gz.dose(stack, beam, FAINT_PULSE, x=[0.0], z=[0.0], tol=1e-2).reflected == approx(
        expected, 0.01
    )
    with pytest.warns(gz.ValidityWarning, match="no footprint"):
        gz.decay.time_spectrum(stack, CAVITY_MODE, 0, pulse=FAINT_PULSE)


def test_the_intensity_moves_with_the_focus():
    places = np.array([[-20e3, 30e3], [-50, 80], [2, 9]]) * nm
    shift = np.array([7e3, 60, 0]) * nm
    centred = gz.intensity(CAVITY, schell(), *places, tol=1e-3).values
    moved = gz.intensity(CAVITY, schell(focus=shift), *(places + shift[:, None]), tol=1e-3).values
    assert moved == approx(centred, abs=2e-3 * centred.max())
