"""Dead time, background and overload, against single events and against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import approx
from path_cases import ANGLE, PLAIN_CAVITY, REFERENCE, STEEL

import grazer as gz
from grazer.decay import time_spectrum
from grazer.detection.dead_time import Arrivals
from grazer.units import mm, ns

ALONG = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site("33 T", direction=(1, 0, 0))])
CROSSED = [gz.Polarizer("s"), gz.Foil(ALONG, "2 um"), gz.Polarizer("p", 2e-5)]
FOIL = gz.Foil(STEEL, "1 um")
pytestmark = pytest.mark.filterwarnings("ignore:.*Attenuate the beam", "ignore:So little light")


def bunches(photons, spacing=192 * ns):
    return gz.Pulse(photons=photons, bandwidth="1 meV", spacing=spacing)


def counted_one_by_one(ideal, spacing, dead_time, pulses, seed=0):
    """Return the delays of the counts, from single photons that arrive as `ideal` says."""
    random, times = np.random.default_rng(seed), ideal.time.values
    density = ideal.histogram.values * spacing
    sums = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(times)))
    number = random.poisson(sums[-1] * pulses)
    delays = np.interp(random.uniform(0, sums[-1], number), sums, times)
    has_prompt = random.poisson(ideal.prompt_photons.item() * ideal.efficiency, pulses) > 0
    starts = np.append(random.integers(0, pulses, number), np.flatnonzero(has_prompt))
    delays = np.append(delays, np.zeros(has_prompt.sum()))
    order, ready, counted = np.argsort(starts * spacing + delays), -1.0, []
    for start, delay in zip(starts[order].tolist(), delays[order].tolist(), strict=True):
        if start * spacing + delay >= ready:
            ready = start * spacing + delay + dead_time
            counted.append(delay)
    return np.array(counted)


@pytest.mark.parametrize(
    ("sample", "photons", "spacing", "dead_time"),
    [
        ([FOIL], 3e5, 192 * ns, 8 * ns),  # the prompt pulse always counts, and photons pile up
        ([PLAIN_CAVITY], 1e5, 192 * ns, 25 * ns),  # the dead time reaches into the window
        (
            CROSSED,
            1e5,
            96 * ns,
            130 * ns,
        ),  # it outlasts the spacing, and some prompt pulses are dark
    ],
)
def test_dead_time_agrees_with_single_events(sample, photons, spacing, dead_time):
    angle, pulses = ANGLE if PLAIN_CAVITY in sample else None, 60_000
    keys = {"window": (10 * ns, 90 * ns), "efficiency": 0.5, "background": 2e5}
    times, pulse = np.linspace(0, spacing, 3001), bunches(photons, spacing)
    ideal, real = (
        time_spectrum(sample, angle, times, pulse=pulse, detector=gz.Detector(dead_time=x, **keys))
        for x in (0, dead_time)
    )
    delays = counted_one_by_one(ideal, spacing, dead_time, pulses)
    counts = np.count_nonzero((delays > 10 * ns) & (delays < 90 * ns))
    expected = (real.count_rate + real.background_rate).item() * spacing * pulses
    assert real.count_rate < 0.85 * ideal.count_rate
    assert counts == approx(expected, abs=3.5 * expected**0.5)
    assert expected > 2000
    edges = np.linspace(30, 90, 7) * ns
    sums = np.append(0, np.cumsum(real.histogram.values[1:])) * times[1] * spacing * pulses
    bins = np.diff(np.interp(edges, times, sums))
    assert (abs(np.histogram(delays, edges)[0] - bins) < 4 * bins**0.5 + 1).all()


@pytest.mark.parametrize("spacing", [192 * ns, 1e-3])
def test_a_steady_background_is_counted_at_the_textbook_rate(spacing):
    detector = gz.Detector((spacing / 4, spacing / 2), dead_time=10 * ns, background=3e7)
    found = time_spectrum([FOIL], None, 0, pulse=bunches(1e-9, spacing), detector=detector)
    assert found.background_rate == approx(3e7 / (1 + 3e7 * 10 * ns) / 4, rel=1e-3)


def test_the_prompt_pulse_keeps_the_detector_dead_with_its_poisson_probability():
    pulse, window = bunches(2.0), (2 * ns, 20 * ns)
    ideal, real = (
        time_spectrum(
            [FOIL], None, 0, pulse=pulse, detector=gz.Detector(window, efficiency=0.4, dead_time=x)
        )
        for x in (0, 25 * ns)
    )
    missed = np.exp(-0.4 * ideal.prompt_photons.item())
    assert real.count_rate / ideal.count_rate == approx(missed, rel=1e-3)


def test_an_attenuator_brings_the_prompt_light_down_to_what_the_detector_bears():
    detector = gz.Detector((10 * ns, 180 * ns), max_prompt=50)
    with pytest.warns(gz.ValidityWarning, match="would blind .* by a factor of 19"):
        found = time_spectrum([FOIL], None, 0, pulse=bunches(1000), detector=detector)
    assert found.attenuation == approx(found.prompt_photons.item() / 50)
    assert found.attenuated_count_rate * found.attenuation == approx(found.count_rate.item())
    late = gz.Detector(("2 us", "3 us"), max_prompt=50)
    assert time_spectrum([FOIL], None, 0, pulse=bunches(1000, 1e-3), detector=late).attenuation == 1


def test_the_cure_for_pile_up_leaves_about_a_tenth_of_the_counts_lost():
    detector = gz.Detector((10 * ns, 180 * ns), dead_time=5 * ns, max_prompt=1e12)
    with pytest.warns(gz.ValidityWarning, match="would pile up"):
        found = time_spectrum([FOIL], None, 0, pulse=bunches(1e6), detector=detector)
    weaker = bunches(1e6 / found.attenuation.item())
    ideal = time_spectrum([FOIL], None, 0, pulse=weaker, window=detector.window)
    real = time_spectrum([FOIL], None, 0, pulse=weaker, detector=detector)
    assert real.count_rate == approx(found.attenuated_count_rate.item(), rel=1e-6)
    assert real.count_rate / ideal.count_rate == approx(1 / 1.1, abs=0.04)


def test_one_attenuator_serves_a_whole_scan():
    detector = gz.Detector((10 * ns, 180 * ns), max_prompt=1e12)
    found = time_spectrum(
        [PLAIN_CAVITY, REFERENCE],
        ANGLE,
        0,
        velocities=[-mm, 0, 9 * mm],
        pulse=bunches(1e6),
        detector=detector,
    )
    assert np.ptp(found.attenuation.values) == 0 and found.attenuation[0] > 1


def test_a_detector_is_its_keywords():
    keys = {"window": (10 * ns, 150 * ns), "efficiency": 0.3, "resolution": ns}
    by_keys, by_object = (
        time_spectrum(PLAIN_CAVITY, ANGLE, pulse=bunches(100), **given)
        for given in (keys, {"detector": gz.Detector(**keys)})
    )
    assert by_keys.identical(by_object)
    with pytest.raises(gz.InputError, match="efficiency is given twice"):
        time_spectrum(PLAIN_CAVITY, ANGLE, detector=gz.Detector(), efficiency=0.5)
    with pytest.raises(gz.InputError, match="over 100 pulses"):
        time_spectrum(PLAIN_CAVITY, ANGLE, pulse=bunches(1), detector=gz.Detector(dead_time="8 ms"))


@pytest.mark.parametrize("gap", [0.014, 1.4])
def test_a_dead_time_of_many_periods_is_averaged_over_the_detector_s_cycle(gap):
    """A count hides the next ten pulses, so the detector is ready for 1/(1 + 10p) of them."""
    dark = SimpleNamespace(gap=gap, window=None, at=lambda times: np.zeros((1, times.size)))
    shares = Arrivals(dark, 10.5 * gap).live_shares(np.ones(1), np.array([0.3]), 0.0)
    assert shares[0, -1] == approx(1 / (1 - 10 * np.expm1(-0.3)), rel=2e-3)
