"""The strong decay in a beam path, against the weak limit and a direct convolution."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from cases import ENERGY, approx
from footprint_twin import ANGLE, plain_light, pulse_of_area, reference_stack
from scipy.integrate import simpson
from scipy.special import j1
from strong_cases import LIFETIME, THIN, beam_of

import grazer as gz
from grazer.decay.behind import Behind
from grazer.evaluation.caveats import stored_in
from grazer.numerics import panels
from grazer.units import eV, fs, meV, mrad, nm, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

TIMES, WINDOW = np.array([0, 4, 15, 40, 90]) * ns, (3 * ns, 60 * ns)
WEAK_PULSE = gz.Pulse(photons=1e5, bandwidth=2 * meV)
SPEEDS = np.array([-2e-3, 0.3e-3, 1e-3])


def steel(**options):
    return gz.Foil("steel-57Fe", 1 * um, **options)


ROUGH = THIN.replace(" nm", " nm rough 0.3 nm")
CROSSED = [gz.Polarizer("45 deg", 1e-3, 0.8), gz.Foil("Al", 200 * um), THIN]
CROSSED += [gz.Foil("alpha-57Fe", 1 * um), gz.Polarizer("135 deg", 1e-4)]
WEAK = {
    "shifted": ([THIN, steel(velocity=1e-3)], beam_of(), {"isomer_shift": -30.0}),
    "scanned": ([THIN, steel(velocity="scan")], beam_of(), {"velocities": SPEEDS}),
    "rough, p, uneven": ([ROUGH, steel(thickness_spread=0.2)], beam_of(polarization="p"), {}),
    "split, between polarisers": (CROSSED, beam_of(), {}),
    "a sine, not locked": (
        [THIN, steel(motion=gz.Motion(modulation=1, frequency=2e7, locked=False))], beam_of(), {}
    ),
    "from below": ([THIN + " 2 nm / C", steel()], beam_of(side="substrate", angle=2.5 * mrad), {}),
    "aperture": ([THIN, steel()], gz.ApertureBeam(ENERGY, ANGLE, fwhm=150 * nm), {}),
    "no foil": ([THIN, gz.Polarizer("60 deg")], beam_of(), {}),
}  # fmt: skip


@pytest.mark.parametrize("name", WEAK)
def test_the_weak_limit_is_the_time_spectrum_of_the_path(name):
    path, beam, options = WEAK[name]
    found = gz.decay.maxwell_bloch(
        path, beam, WEAK_PULSE, TIMES, window=WINDOW, tol=3e-3, **options
    )
    exact = gz.decay.time_spectrum(
        path, beam, TIMES, pulse=WEAK_PULSE, window=WINDOW, tol=1e-5, **options
    )
    assert found.photon_rate.dims == exact.photon_rate.dims
    allowed = 3e-3 * np.maximum(exact.photon_rate, 0.01 * exact.photon_rate.max())
    assert (abs(found.photon_rate - exact.photon_rate) <= allowed).all()
    assert found.photons.values == approx(exact.photons.values, rel=3e-3)


def test_with_no_window_all_of_the_foil_s_slow_light_is_counted():
    path = [THIN, gz.Foil("steel-57Fe", 0.2 * um)]
    found = gz.decay.maxwell_bloch(path, beam_of(), WEAK_PULSE, 0, tol=0.01)
    exact = gz.decay.time_spectrum(path, beam_of(), 0, pulse=WEAK_PULSE)
    assert found.photons == approx(exact.photons, rel=1e-3)


def test_a_kicked_foil_passes_the_strong_light_as_a_direct_convolution_does():
    stack, beam, step, count = reference_stack(), beam_of(), 0.004, 51
    light = plain_light(stack, 100 * nm, 1.2, (-120 * um, 900 * um, 600 * nm), (32, 256), step)
    prompt, *delayed = itertools.islice(light, count + 1)
    iron = gz.Material("57Fe", lamb_moessbauer=0.8)
    # The foil moves steadily, after a quarter of a wavelength at once.
    foil = gz.Foil(iron, 0.5 * um, velocity=1e-3, motion=gz.Motion(phase_step=np.pi / 2))
    b = iron.transition.cross_section * iron.resonant_density * 0.8 * foil.thickness / 4
    shift, times = 1e-3 / 299792458 * ENERGY / iron.transition.width, step * np.arange(count)
    root = np.sqrt(b * times) + 1e-30
    kernel = -b * j1(2 * root) / root * np.exp(-times / 2 - 1j * shift * times)
    expected = []
    for last in (10, 30, 50):
        scattered = simpson(kernel[last::-1, None, None] * delayed[: last + 1], dx=step, axis=0)
        expected.append((abs(delayed[last] + scattered - 1j * kernel[last] * prompt) ** 2).sum())
    loss = np.exp(-4 * np.pi * iron.refractive_index(ENERGY).imag * 0.5 * um / 86.025e-12)
    found = gz.decay.maxwell_bloch(
        [stack, foil],
        beam,
        pulse_of_area(beam, 1.2),
        times[[10, 30, 50]] * LIFETIME,
        window=(0, 0.2 * LIFETIME),
        tol=3e-3,
    )
    assert found.photon_rate.values * LIFETIME == approx(loss * np.array(expected), rel=3e-3)
    assert abs(found.photon_rate / found.linear_photon_rate - 1).max() > 0.2


def test_sase_shots_add_as_intensities_behind_a_foil():
    """A foil that is far off the line, and thin, leaves the bare stack's light."""
    pulse = pulse_of_area(beam_of(), 1.0)
    pulse = gz.SasePulse(photons=1e3 * pulse.photons, duration=10 * fs, bandwidth=eV, shots=3)
    options = {"time": TIMES[:3], "window": (0, 15 * ns), "tol": 0.03}
    bare = gz.decay.maxwell_bloch(THIN, beam_of(), pulse, **options)
    faint = gz.decay.maxwell_bloch(
        [THIN, gz.Foil("steel-57Fe", 1e-13)], beam_of(), pulse, **options
    )
    assert abs(bare.photons / bare.linear_photons - 1) > 0.1
    assert faint.photon_rate.values == approx(bare.photon_rate.values, rel=5e-3)
    assert faint.shots == approx(bare.shots, rel=0.03)


def test_what_lies_before_the_stack_weakens_the_pulse():
    options = {"energies": [2e-3], "window": WINDOW, "tol": 0.03}
    found = gz.decay.nonlinearity(
        [gz.Polarizer("s", 0, 0.25), THIN], beam_of(), WEAK_PULSE, **options
    )
    bare = gz.decay.nonlinearity(THIN, beam_of(), WEAK_PULSE, **options | {"energies": [5e-4]})
    for name in ("shots", "photons", "peak_dose", "peak_pulse_area"):
        assert found[name].item() == approx(bare[name].item(), rel=1e-6)


def test_the_velocities_of_a_scan_share_its_shots():
    pulse, options = pulse_of_area(beam_of(), 0.3), {"window": WINDOW, "tol": 0.01}
    path = [THIN, steel(velocity="scan")]
    scan = gz.decay.nonlinearity(
        path, beam_of(), pulse, [pulse.photons * ENERGY], velocities=[1e-3, 1e-3], **options
    )
    one = gz.decay.maxwell_bloch([THIN, steel(velocity=1e-3)], beam_of(), pulse, 0, **options)
    assert scan.photons.dims == ("pulse_energy", "velocity")
    assert scan.shots.item() == approx(one.shots.item(), rel=0.01)


@pytest.mark.parametrize(
    ("path", "options", "words"),
    [
        ([steel(), THIN], {}, "Put the foil behind the stack"),
        ([steel()], {}, "needs a stack"),
        ([gz.Polarizer("p"), THIN], {}, "No light reaches"),
        (THIN, {"velocities": SPEEDS}, 'velocity="scan"'),
        (THIN, {"free": "foil_shift"}, "no resonant foil"),
        (THIN, {"free": ["rat"]}, "rate"),
        ([THIN, steel(velocity=0.5)], {}, "Use a larger bandwidth"),
    ],
)
def test_what_it_cannot_follow_is_refused(path, options, words):
    with pytest.raises(gz.InputError, match=words):
        gz.decay.maxwell_bloch(path, beam_of(), gz.Pulse(photons=1e5, bandwidth=meV), **options)


def test_crossed_polarisers_leave_no_shots():
    path = [THIN, steel(), gz.Polarizer("p")]
    found = gz.decay.maxwell_bloch(path, beam_of(), WEAK_PULSE, 0, tol=0.1, free="all")
    assert (found.photons, found.shots) == (0, np.inf)


def test_a_detector_s_flaws_and_its_overload_are_named():
    pulse, detector = pulse_of_area(beam_of(), 0.3), gz.Detector(WINDOW, dead_time=5 * ns)
    with pytest.warns(gz.ValidityWarning) as caught:
        gz.decay.maxwell_bloch(THIN, beam_of(), pulse, 0, detector=detector, tol=0.1)
    text = " ".join(str(warning.message) for warning in caught)
    prompt = gz.decay.time_spectrum(THIN, beam_of(), 0, pulse=pulse).prompt_photons.item()
    assert "leaves out the detector's dead_time" in text
    assert f"blinded by {prompt:.2g} prompt photons and pile up" in text


def test_a_run_s_counts_curves_and_scan_are_those_of_the_strong_decay():
    path, beam = [THIN, steel(velocity="scan")], beam_of(1 * um)
    pulse = pulse_of_area(beam, 1.0)
    keys = {"window": ["3 ns", "60 ns"], "velocities": SPEEDS.tolist(), "free": ["rate"]}
    run = (
        gz.Experiment(path, beam, pulse)
        .with_values({f"decay.{k}": v for k, v in keys.items()})
        .run()
    )
    strong = gz.decay.maxwell_bloch(path, beam, pulse, run.time.values, tol=3e-3, **keys)
    assert abs(strong.photons / strong.linear_photons - 1).max() > 0.1
    assert run.velocity_spectrum.values == approx(strong.photons.values, rel=5e-3)
    assert run.velocity_map.values == approx(strong.photon_rate.values, rel=0.02)
    assert run.photon_rate.values == approx(strong.photon_rate.mean("velocity").values, rel=0.02)
    assert run.delayed_photons == approx(strong.photons.mean(), rel=5e-3)
    assert run.shots == approx(strong.shots, rel=0.03)
    assert any("blinded" in one.sentence and "shots" in one.results for one in stored_in(run.attrs))


def test_a_run_with_a_resonant_foil_before_the_stack_says_that_its_counts_are_weak():
    experiment = gz.Experiment([steel(), THIN], beam_of(), pulse_of_area(beam_of(), 1.0))
    with pytest.warns(gz.ValidityWarning, match="only for weak excitation"):
        gz.sweep(experiment, {"beam.angle": [ANGLE]}, figures=["delayed_photons"], workers=1)
    with pytest.raises(gz.InputError, match="behind the sample"):
        gz.sweep(experiment, {"beam.angle": [ANGLE]}, figures=["shots"], workers=1)


def test_panels_are_halved_until_they_resolve_light_that_beats_unexpectedly():
    def light(times):
        return np.exp(-(3 + 80j) * times)[None]

    def solve(times, shots, least_mode):
        modes = np.column_stack([[1e6], light(times)])  # the prompt pulse must not set the scale
        return SimpleNamespace(modes=(modes, modes), whole=None)

    evolution = SimpleNamespace(
        nuclei=SimpleNamespace(rates=np.array([3 + 0j])), solve=solve, plane_waves=lambda _: None
    )
    behind = SimpleNamespace(_strength=6.0, _speed_up=6.0, _tol=1e-4)
    found, times = Behind.outgoing(behind, evolution, [0], end=1.0), np.linspace(0, 1, 200)
    assert found.panels[[0, -1], [0, 1]] == approx([0, 1])
    missed = abs(panels.interpolated(found.panels, found.whole[:, 1:], times) / light(times) - 1)
    assert missed.max() < 1e-4 and 0 < found.error < 1e-4
