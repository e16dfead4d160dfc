"""A pulse by its measured spectrum."""

import math
import pickle

import numpy as np
import pytest
from cases import CAVITY, approx, warned

import grazer as gz
from grazer.light.pulse import Waveform
from grazer.units import eV, meV, mrad, neV, nm, ns

LINE = gz.transition("57Fe").energy
DETUNINGS = np.array([-2, -1.1, -0.3, -0.1, 0, 0.15, 0.4, 0.5, 1.3, 3]) * meV
COUNTS = np.array([0, 2, 9, 3, 5, 11, 1, 7, 4, 0.0])
GAUSSIAN_PEAK = 2 * math.sqrt(math.log(2) / math.pi)  # of a unit area, times its FWHM


def beam_at(offset=0.0):
    return gz.GaussianBeam(LINE + offset, 3.337 * mrad, waist=100 * nm)


def gaussian(fwhm, **size):
    places = np.sinh(np.linspace(-2, 2, 301)) * fwhm
    return gz.SpectrumPulse(places, np.exp(-4 * math.log(2) * (places / fwhm) ** 2), **size)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(
    ("zero", "offset", "at_line"), [(0, 0, 5), (0, -0.4 * meV, 1), (LINE, 0.237 * meV, 5)]
)
def test_weak_excitation_and_counts_follow_the_density_at_the_line(zero, offset, at_line):
    pulse = gz.SpectrumPulse(zero + DETUNINGS, COUNTS, photons=1e3)
    plain = gz.Pulse(photons=1e3, bandwidth=1 * meV)
    ratio = at_line / np.trapezoid(COUNTS, DETUNINGS / meV) / GAUSSIAN_PEAK
    for figure, rel in (
        (lambda *light: gz.pulse_area("57Fe", *light) ** 2, 1e-6),
        (lambda *light: gz.excite(CAVITY, *light).peak_excited_fraction.item(), 1e-5),
        (lambda b, p: gz.decay.time_spectrum(CAVITY, b, 0.0, pulse=p).photons.item(), 1e-5),
    ):
        expected = ratio * figure(beam_at(), plain)
        assert figure(beam_at(offset), pulse) == approx(expected, rel=rel)


def test_a_gaussian_spectrum_excites_strongly_as_a_gaussian_pulse_and_warns():
    plain = gz.Pulse(photons=1.0, bandwidth=1 * meV)
    photons = (2.0 / gz.excite(CAVITY, beam_at(), plain).peak_pulse_area.item()) ** 2
    with pytest.warns(gz.ValidityWarning, match="phase matters"):
        state = gz.excite(CAVITY, beam_at(), gaussian(1 * meV, photons=photons))
    assert state.peak_excited_fraction.item() == approx(math.sin(1.0) ** 2, rel=2e-4)
    assert "spectral phase is flat" in state.assumptions
    for area, is_said in ((0.35, False), (0.45, True)):  # sin²(Φ/2) is then 1 to 2 % under linear
        pulse = gaussian(1 * meV, photons=photons * (area / 2) ** 2)
        said = warned(lambda pulse=pulse: gz.excite(CAVITY, beam_at(), pulse, x=0.0))
        assert ("phase matters" in said) == is_said


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_spectrum_as_narrow_as_the_line_is_followed_in_time():
    found, expected = (
        gz.decay.time_spectrum(CAVITY, 3.337 * mrad, [5 * ns, 30 * ns], pulse=pulse, tol=1e-4)
        for pulse in (gaussian(200 * neV, photons=1), gz.Pulse(photons=1, bandwidth=200 * neV))
    )
    assert found.photons.item() == approx(expected.photons.item(), rel=5e-4)
    assert found.photon_rate.values == approx(expected.photon_rate.values, rel=2e-3)


@pytest.mark.parametrize(
    ("heading", "places"),
    [("detuning (meV), intensity", DETUNINGS / meV), ("Photon energy [eV], Counts", None)],
)
def test_a_table_in_an_experiment(tmp_path, heading, places):
    places = (LINE + DETUNINGS) / eV if places is None else places
    rows = [f"{place}, {count}" for place, count in zip(places, COUNTS, strict=True)]
    (tmp_path / "s.txt").write_text("\n".join([heading, *rows[::-1]]))
    (tmp_path / "a.toml").write_text(
        f'format = 1\nstack = "{CAVITY}"\n[beam]\nangle = "3 mrad"\nwaist = "100 nm"\n'
        '[pulse]\nshape = "spectrum"\nfile = "s.txt"\nflux = 1e10\nspacing = "100 ns"'
    )
    pulse = gz.load(tmp_path / "a.toml").pulse
    expected = gz.pulse_area("57Fe", beam_at(), gz.SpectrumPulse(DETUNINGS, COUNTS, photons=1e3))
    assert gz.pulse_area("57Fe", beam_at(), pulse) == approx(expected, rel=1e-7)
    gz.Experiment(CAVITY, beam_at(), pulse).save(tmp_path / "b.toml")
    assert gz.load(tmp_path / "b.toml").pulse == pulse == pickle.loads(pickle.dumps(pulse))


@pytest.mark.parametrize(
    ("energies", "counts", "words"),
    [
        (DETUNINGS, COUNTS + 1, "cut off"),
        (DETUNINGS, COUNTS - 2, "negative"),
        (DETUNINGS, COUNTS[1:], "as many"),
        (DETUNINGS, None, "either a file"),
        (np.round(DETUNINGS / meV) * meV, COUNTS, "twice"),
        (14.4 * eV + DETUNINGS, COUNTS, "its unit"),
        (LINE + 1 * eV + DETUNINGS, COUNTS, "does not contain the beam's photon energy"),
    ],
)
def test_a_spectrum_that_cannot_serve_is_refused(energies, counts, words):
    with pytest.raises(gz.InputError, match=words):
        gz.pulse_area("57Fe", beam_at(), gz.SpectrumPulse(energies, counts, photons=1))


def test_the_bandwidth_lies_between_the_interpolated_outermost_crossings_of_half_the_peak():
    pulse = gz.SpectrumPulse(np.arange(-2, 3) * meV, [0, 8, 1, 6, 0], photons=1)
    assert Waveform(pulse, LINE).bandwidth == approx((3 + 1 / 3 - 0.5) * meV)
