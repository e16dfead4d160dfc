import numpy as np
import pytest
from cases import BEAM_200_NM, ENERGY, HBAR, IRON, approx
from numpy.testing import assert_allclose

import grazer as gz
from grazer.light.pulse import timing_of
from grazer.units import eV, fs, mJ, nJ


def test_a_positive_chirp_raises_the_frequency_with_time():
    tau = 100 * fs
    pulse = gz.Pulse(energy=1 * nJ, duration=2 * np.sqrt(np.log(2)) * tau, chirp=3.0)
    rabi = gz.bloch(IRON, BEAM_200_NM, pulse).rabi_frequency
    expected = np.exp(-(1 + 3j) * (rabi.time.values / tau) ** 2 / 2)
    assert_allclose(rabi / abs(rabi).max(), expected, atol=1e-9)


def test_a_sampled_gaussian_has_the_fourier_limited_bandwidth():
    time, duration = np.linspace(-600, 600, 201) * fs, 100 * fs
    pulse = gz.SampledPulse(time, 2.0 ** (-2 * (time / duration) ** 2), energy=1 * mJ)
    bandwidth = 4 * np.log(2) * HBAR / duration
    assert gz.chi_source(pulse, ENERGY) == approx(np.sqrt(1 * mJ * ENERGY / bandwidth))


@pytest.mark.filterwarnings("ignore:.*(detuning is included|5 SASE shots)")
@pytest.mark.parametrize("shape", [{}, {"chirp": 4.0}, {"shape": "sech"}, {"shape": "square"}])
def test_duration_and_bandwidth_are_the_fwhm_of_the_intensity(shape):
    pulse = gz.Pulse(photons=1, bandwidth=1 * eV, **shape)
    envelope, duration = pulse._envelopes(ENERGY)[0], pulse._widths(ENERGY)[0]
    time, power = (
        np.linspace(envelope.start, envelope.stop, 100_001),
        abs(envelope.on_grid(100_000)) ** 2,
    )
    assert np.ptp(time[power >= power.max() / 2]) == approx(duration, rel=1e-3)
    assert np.trapezoid(power, time) == approx(1)
    spectrum = [
        np.trapezoid(envelope.on_grid(100_000) * np.exp(1j * rate * time), time)
        for rate in (0, 0.5 * eV / HBAR)
    ]
    assert abs(spectrum[1] / spectrum[0]) ** 2 == approx(0.5)
    assert envelope.transform(0.5 * eV / HBAR) / spectrum[1] == approx(1)


def test_a_train_of_one_needs_one_time_and_a_train_of_two_needs_both():
    assert timing_of(gz.Pulse(photons=1, duration=fs, train=1, repetition_rate=10)).rate == 10
    with pytest.raises(gz.InputError, match="A train needs"):
        gz.Pulse(photons=1, duration=fs, train=2, repetition_rate=10)


def test_trains_of_one_pulse_are_evenly_spaced_at_their_repetition_rate():
    pulse = gz.Pulse(photons=1, duration=fs, train=1, spacing=1e-6, repetition_rate=10)
    assert tuple(timing_of(pulse)) == approx((0.1, 1, 0.1))
