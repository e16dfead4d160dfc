"""Where no axis is given, the one that is chosen holds the result and resolves it."""

import numpy as np
import pytest
from cases import (
    BEAM_200_NM,
    CAVITY,
    CAVITY_MODE,
    IRON,
    NANOJOULE_PULSE,
    WEAK_PULSE,
    approx,
    split_cavity,
)
from scipy.integrate import simpson
from strong_cases import THIN, beam_of

import grazer as gz
from grazer.units import meV, nm, ns

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
each_cavity = pytest.mark.parametrize(
    "stack", [CAVITY, split_cavity(gz.Site(33, "z"))], ids=["single line", "split line"]
)


@each_cavity
def test_the_times_of_a_time_spectrum_integrate_to_the_photons_in_their_window(stack):
    window = 0, 1.5 * IRON.lifetime
    found = gz.decay.time_spectrum(stack, CAVITY_MODE, pulse=WEAK_PULSE, window=window)
    assert found.time.values[[0, -1]] == approx(window)
    assert simpson(found.photon_rate, x=found.time) == approx(found.photons, rel=1e-5)


def test_the_times_of_a_time_spectrum_end_at_the_next_pulse():
    pulse = gz.Pulse(flux=1e10, spacing=96 * ns, bandwidth=meV)
    found = gz.decay.time_spectrum(CAVITY, CAVITY_MODE, pulse=pulse)
    assert found.time[-1] == approx(96 * ns)
    assert simpson(found.histogram, x=found.time) == approx(found.count_rate, rel=1e-4)


@each_cavity
def test_the_detunings_of_a_spectrum_hold_its_lines(stack):
    """By Parseval's theorem, ∫ |r − r(∞)|² dΔ = 2π ∫ |a|² dt. The far wings hold a few per cent."""
    found = gz.decay.spectrum(stack, CAVITY_MODE)
    scattered = (abs(found.amplitude - found.prompt_amplitude) ** 2).integrate("detuning")
    times = np.linspace(0, 8, 4001)
    delayed = gz.decay.time_spectrum(stack, CAVITY_MODE, times * IRON.lifetime).intensity
    assert 0.85 < scattered / (2 * np.pi * simpson(delayed, x=times)) < 1
    assert found.detuning[0] == approx(-found.detuning[-1])
    assert abs(found.reflectivity.diff("detuning")).max() < 0.1 * np.ptp(found.reflectivity.values)


def test_the_map_of_an_excitation_spans_the_resonant_layer_and_holds_the_peak():
    found = gz.excite(CAVITY, BEAM_200_NM, NANOJOULE_PULSE)
    assert found.z.values[[0, -1]] == approx([8.5 * nm, 10.5 * nm])
    assert found.excited_fraction.max() == approx(found.peak_excited_fraction, rel=5e-3)
    assert found.excited_fraction.isel(x=[0, -1]).max() < 0.1 * found.peak_excited_fraction


def test_the_map_of_a_dose_reaches_into_the_substrate_and_holds_the_peak():
    found = gz.dose(CAVITY, BEAM_200_NM, NANOJOULE_PULSE)
    assert found.z[0] == 0 and found.z[-1] > 17 * nm
    assert found.dose.max() == approx(found.peak_dose, rel=0.05)
    assert found.dose.isel(x=[0, -1]).max() < 0.1 * found.peak_dose


@pytest.mark.parametrize("shift", [100, 1000, 8000])
def test_default_times_resolve_the_beat_of_two_lines_and_end_early_if_they_must(shift):
    """A beat of `shift` radians per lifetime gets three points to a radian, or more."""
    iron = gz.Material("57Fe", sites=[gz.Site(isomer_shift=s * shift / 2) for s in (-1, 1)])
    stack = gz.Stack.parse("57Fe 0.1 nm / Pt", {"57Fe": iron})
    times = gz.decay.time_spectrum(stack, CAVITY_MODE, tol=1e-3).time.values / IRON.lifetime
    assert 1 / 6 < shift * np.diff(times).max() < 1.001 / 3
    assert times[-1] == approx(min(1.5, 3200 / shift))
    if shift <= 1000:
        times = gz.forward_scattering(iron, 10 * nm).time.values / IRON.lifetime
        assert 1 / 8 < shift * np.diff(times).max() < 1.001 / 4 and times[-1] == approx(3)


def test_the_times_of_a_strong_decay_span_some_twenty_collective_lifetimes():
    end = gz.decay.maxwell_bloch(THIN, beam_of(2e-6), WEAK_PULSE, tol=0.1).time[-1].item()
    speed_up = 1 + gz.decay.collective_line(THIN, beam_of().angle).width
    assert 10 < speed_up * end / IRON.lifetime < 25
