import math

import numpy as np
import pytest
from cases import CAVITY, ENERGY, PRL, PRL_MODE, WEAK_PULSE, approx, beam_at, split_cavity
from hypothesis import given, settings
from hypothesis import strategies as st
from random_stacks import angles, films, stack_of
from scipy.integrate import simpson

import grazer as gz
from grazer import decay
from grazer.detection.histogram import DelayedLight, TabulatedHistogram
from grazer.light.timing import Timing
from grazer.units import eV, meV, mm, mrad, nm, ns, um


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_short_sample_cuts_every_count():
    layers, angle = gz.Stack.parse(CAVITY).layers, 3.337 * mrad
    beam = gz.GaussianBeam(ENERGY, angle, fwhm=2.99 * mm * math.sin(angle))
    endless, short = (gz.Stack(layers, "Pt", length=one) for one in (None, 2 * mm))
    caught = math.erf(2 * math.sqrt(math.log(2)) / 2.99)
    assert 1 - caught == approx(0.43, abs=0.005)
    for count in (
        lambda stack: gz.excite(stack, beam, WEAK_PULSE).excited_nuclei,
        lambda stack: gz.decay.time_spectrum(stack, beam, 0.0, pulse=WEAK_PULSE).photons,
        lambda stack: gz.decay.spectrum(stack, beam, 0.0).reflectivity,
        lambda stack: 1 - gz.dose(stack, beam, WEAK_PULSE).missed,
        lambda stack: gz.dose(stack, beam, WEAK_PULSE).absorbed,
    ):
        assert count(short) / count(endless) == approx(caught, rel=1e-4)
    strong = gz.Pulse(energy=40.0, bandwidth=1 * meV)
    state = gz.excite(short, beam, strong)
    x, y = np.linspace(-1, 1, 201) * mm, np.linspace(-30, 30, 121) * um
    z = (8.5 + (np.arange(20) + 0.5) / 10) * nm
    excited = np.sin(state.free_pulse_area * abs(gz.field(endless, beam, x, y, z)) / 2) ** 2
    direct = excited.integrate(["x", "y"]).mean() * 2 * nm * layers[2].material.resonant_density
    assert state.peak_pulse_area > 1.5
    assert state.excited_nuclei == approx(direct.item(), rel=2e-3)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(
    "focus", [(0, 0, 0), (0.4 * mm, 0, 0), (0, 0, -1 * um), (0.3, 0, 0.9 * mm)]
)
def test_any_beam_is_cut_as_the_gaussian_of_its_shape_is(focus):
    stack = gz.Stack(gz.Stack.parse(CAVITY).layers, "Pt", length=1 * mm)
    gaussian = gz.GaussianBeam(ENERGY, 3 * mrad, waist=2 * um, focus=focus)
    spectrum = lambda u, y: np.exp(-(u**2 + y**2) * um**2)  # noqa: E731
    other = gz.SpectrumBeam(ENERGY, 3 * mrad, spectrum, max_angle=6e-5, focus=focus)
    one, two = (
        gz.decay.spectrum(stack, beam, 0.0).reflectivity.item() for beam in (gaussian, other)
    )
    assert one == approx(two, rel=1e-3)
    x = np.linspace(-0.5, 0.5, 101) * mm
    lit = abs(gz.field("vacuum", gaussian, x, np.linspace(-15, 15, 61) * um, tol=1e-4)) ** 2
    caught = lit.integrate(["x", "y"]).item() * 3 * mrad / gaussian.effective_area
    assert one / gz.decay.spectrum(CAVITY, gaussian, 0.0).reflectivity == approx(caught, rel=2e-3)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@settings(max_examples=15)
@given(films, angles, st.floats(-9, -3))
def test_photons_out_never_pass_photons_in(layers, angle, decades):
    stack, pulse = stack_of(layers), gz.Pulse(photons=1000, bandwidth=10**decades * eV)
    assert 0 < gz.decay.time_spectrum(stack, angle, 0.0, pulse=pulse).photons <= 1000
    assert gz.decay.spectrum(stack, angle).reflectivity.max() <= 1


@pytest.mark.parametrize("photons", [1e-3, 1e6])
def test_the_photons_in_a_window_are_the_integral_over_its_quantum_beats(photons):
    stack, times = split_cavity(gz.Site(33, "z")), np.linspace(10, 400, 4001) * ns
    options = {"pulse": gz.Pulse(photons=photons, bandwidth=5 * meV), "window": times[[0, -1]]}
    found = decay.time_spectrum(stack, 3.3 * mrad, times, **options)
    assert found.photons == approx(simpson(found.photon_rate, x=times), rel=1e-5)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_faint_line_follows_a_long_pulse_as_a_damped_oscillator_does():
    """The line's response is a(0) exp(−t/2τ), and the pulse's field is sech(t/T)/√(2T)."""
    stack = gz.Stack.parse("X 1 nm / Si", {"X": gz.Material("57Fe", lamb_moessbauer=1e-7)})
    lifetime, scale = gz.transition("57Fe").lifetime, 40 * ns / (2 * math.acosh(math.sqrt(2)))
    times, delays = np.linspace(-60, 120, 7) * ns, np.linspace(0, 900, 3001) * ns
    pulse = gz.Pulse(photons=1e3, duration=40 * ns, shape="sech")
    found = decay.time_spectrum(stack, 3 * mrad, times, pulse=pulse)
    field = 1 / np.cosh((times[:, None] - delays) / scale) / math.sqrt(2 * scale)
    response = simpson(field * np.exp(-delays / (2 * lifetime)), x=delays) / lifetime
    first = math.e * decay.time_spectrum(stack, 3 * mrad, lifetime).intensity.item()
    assert found.photon_rate.values == approx(1e3 * first * response**2, rel=3e-6)


@pytest.mark.parametrize("factor", [1e-6, 1e-9])
def test_a_faint_line_s_photons_are_its_first_rate_times_its_lifetime(factor):
    stack = gz.Stack.parse("X 1 nm / Si", {"X": gz.Material("57Fe", lamb_moessbauer=factor)})
    lifetime = gz.transition("57Fe").lifetime
    found = decay.time_spectrum(stack, 3 * mrad, lifetime, pulse=WEAK_PULSE)
    assert found.photons == approx(math.e * found.photon_rate.item() * lifetime, rel=1e-5)


def test_a_collimated_beam_counts_as_a_plane_wave_and_windows_add_up():
    windows = [(0, 10 * ns), (10 * ns, 150 * ns), (0, 150 * ns)]
    counts = [
        decay.time_spectrum(PRL, PRL_MODE, 0.0, pulse=WEAK_PULSE, window=one).photons.item()
        for one in windows
    ]
    assert counts[0] + counts[1] == approx(counts[2], rel=1e-6)
    focused = decay.time_spectrum(
        PRL, beam_at(PRL_MODE, divergence=1e-7), 0.0, pulse=WEAK_PULSE, window=windows[1]
    )
    assert focused.photons == approx(counts[1], rel=1e-4)


def test_analysers_share_out_the_counts_and_crossed_ones_need_a_field_along_the_beam():
    pulse = gz.Pulse(photons=1e6, bandwidth="2 meV")

    def photons(direction, analyzer):
        stack = split_cavity(gz.Site(33, direction))
        options = {"pulse": pulse, "window": ("10 ns", "150 ns"), "analyzer": analyzer}
        return gz.decay.time_spectrum(stack, 3.3 * mrad, 0, **options).photons.item()

    assert photons("x", "s") + photons("x", "p") == approx(photons("x", None), rel=1e-5)
    assert photons("x", "p") > 0.2 * photons("x", None)
    with pytest.warns(gz.ValidityWarning, match="passes this analyser"):
        assert photons("y", "p") == 0


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize("detuning", [0, 60])
def test_the_photons_after_a_pulse_of_a_nanosecond_are_the_integral_of_their_rate(detuning):
    line, times = gz.transition("57Fe"), np.linspace(10, 40, 601) * ns
    beam = gz.GaussianBeam(line.energy + detuning * line.width, 3.3 * mrad, waist=1e-5)
    stack, pulse = (
        "Pt 2 nm / C 6 nm / 57Fe 0.6 nm / C 6 nm / Pt",
        gz.Pulse(photons=1e3, duration=1 * ns),
    )
    found = decay.time_spectrum(stack, beam, times, pulse=pulse, window=times[[0, -1]], tol=1e-5)
    assert found.photons == approx(simpson(found.photon_rate, x=times), rel=1e-4)


@pytest.mark.parametrize("window", [(0.1, 3), (14, 19)])
def test_a_natural_decay_is_counted_to_the_end_of_a_long_gap(window):
    lifetime = 100 * ns
    light = DelayedLight(lambda times: np.exp(-times)[None], 1.0, 1e-3)
    detector, timing = gz.Detector(np.array(window) * lifetime), Timing.of(20 * lifetime, 1, None)
    found = TabulatedHistogram(light, detector, timing, lifetime).at(np.array(window, float))
    assert found[0] == approx(np.exp(-np.array(window)), rel=0.03)
