"""Sums of exponentials, against a plain transform, and against the transform on panels."""

import numpy as np
import pytest
from cases import CAVITY, ENERGY, IRON, ROUGH_CAVITY, approx, beam_at
from isotope_cases import ordinary_experiment
from numpy.testing import assert_allclose
from split_twin import reflection

import grazer as gz
from grazer.numerics.rational import fitted_fractions
from grazer.sample.hyperfine import lines_of
from grazer.spectra import illumination
from grazer.spectra.exponentials import Exponentials
from grazer.units import meV, mrad, ms, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
OBLIQUE = gz.Site(33, (1, 1, 0.3), isomer_shift=2.0)
BUNCHES = gz.Pulse(photons=1e4, bandwidth=2 * meV, spacing=192 * ns)
TRAINS = gz.Pulse(photons=1e4, bandwidth=2 * meV, spacing=10 * ns, train=20, repetition_rate=2e6)


def with_sites(text, *sites):
    return gz.Stack.parse(text, {"57Fe": gz.Material("57Fe", sites=sites)})


def test_known_fractions_come_back():
    y = 1 / (np.sinh(np.linspace(-8, 8, 64)) + 0.5j)
    alphas, betas = np.array([2 - 1j, 0.1, 0.5j]), np.array([0, -0.3 - 0.2j, 7 - 20j])
    found = fitted_fractions(y, (alphas @ (1 / (1 - np.outer(betas, y))))[None, None], 1e-9, 0.25)
    order = abs(found.betas[0]).argsort()
    assert_allclose(found.betas[0, order], betas, atol=1e-9)
    assert_allclose(found.alphas[0, 0, order], alphas, atol=1e-9)
    assert fitted_fractions(y, np.exp(-200j * y)[None, None], 1e-9, 0.25) is None


@pytest.mark.parametrize("seed", range(6))
def test_the_poles_give_back_the_spectrum_of_plain_transfer_matrices(seed):
    rng = np.random.default_rng(seed)
    sites = [
        gz.Site(rng.uniform(0, 40), tuple(rng.normal(size=3)), broadening=rng.uniform(0, 2))
        for _ in range(1 + seed % 2)
    ]
    stack = with_sites(CAVITY.replace("2 nm", f"{rng.uniform(0.5, 6)} nm"), *sites)
    angle, detunings = rng.uniform(2.5, 5) * mrad, np.linspace(-90, 90, 301)
    delayed = illumination.Illumination(stack, angle, polarization="circular+").delayed()
    assert isinstance(delayed, Exponentials)
    expected = reflection(stack, IRON, angle, detunings) @ np.array([1, 1j]) / np.sqrt(2)
    found = delayed.spectral_power(detunings, with_prompt=True)[0]
    assert_allclose(found, (abs(expected) ** 2).sum(axis=1), atol=1e-5)


SPLIT = with_sites(ROUGH_CAVITY, OBLIQUE)
EDGES = {"pulse": BUNCHES, "window": (2 * ns, 191 * ns), "resolution": 2 * ns}
NARROW = gz.Pulse(photons=1, bandwidth="30 ueV", chirp=1.0, spacing=192 * ns)
SASE = gz.SasePulse(photons=1, bandwidth="0.1 meV", duration="50 ps", shots=2, spacing=192 * ns)


@pytest.mark.parametrize(
    ("stack", "incidence", "options"),
    [
        (SPLIT, np.array([3.1, 3.337]) * mrad, EDGES),
        (SPLIT, beam_at(waist=5 * um), EDGES | {"analyzer": "p"}),
        (ROUGH_CAVITY, 0.05, EDGES | {"polarization": "45 deg", "analyzer": "20 deg"}),
        ("57Fe", 3.8 * mrad, EDGES),
        (SPLIT, 3.3 * mrad, {"pulse": TRAINS, "window": (ns, 9 * ns), "resolution": 2 * ns}),
        (SPLIT, 3.3 * mrad, {"pulse": TRAINS, "window": (0, 305 * ns)}),
        (CAVITY, 2 * mrad, {"pulse": TRAINS, "window": (11 * ns, 305 * ns), "resolution": 20 * ns}),
        (SPLIT, 3.3 * mrad, {"pulse": NARROW, "window": (9 * ns, 180 * ns), "resolution": ns}),
        (SPLIT, beam_at(waist=5 * um), {"pulse": SASE, "window": (9 * ns, 180 * ns)}),
    ],
)
def test_closed_forms_agree_with_panels_and_tables(monkeypatch, stack, incidence, options):
    times = np.linspace(0.5 * ns, options["window"][1], 41)
    assert isinstance(illumination.Illumination(stack, incidence).delayed(), Exponentials)
    closed = gz.decay.time_spectrum(stack, incidence, times, **options)
    monkeypatch.setattr(illumination.CollectiveModes, "exponentials", lambda *_: None)
    tabulated = gz.decay.time_spectrum(stack, incidence, times, **options)
    for name in ("intensity", "photons", "count_rate", "prompt_rate", "histogram"):
        if name in tabulated:
            scale = tabulated[name].max().item()
            # The first nanosecond after a pulse that is no instant is outside its window.
            kept = slice(1, None) if name == "histogram" and options["pulse"] is NARROW else ...
            assert_allclose(
                closed[name][kept], tabulated[name][kept], 0, 3e-5 * scale, err_msg=name
            )


def scandium(site, **keys):
    material = gz.Material("45Sc", lamb_moessbauer=0.75, sites=[site])
    stack = gz.Stack.parse("Pt 2 nm / C 12 nm / 45Sc 5 nm / C 12 nm / Pt", {"45Sc": material})
    angle = gz.modes(stack, material.transition.energy, 1).angle.item()
    pulse = gz.Pulse(
        photons=1e10, bandwidth="1 eV", spacing=440 * ns, train=400, repetition_rate=10
    )
    beam = gz.GaussianBeam(material.transition.energy, angle, fwhm=30 * um)
    keys = {"decay.window": (2 * ms, 99 * ms), "decay.broadening": 500} | keys
    return gz.Experiment(stack, beam, pulse).with_values(keys)


@pytest.mark.parametrize("resolution", [0, 0.2 * ms])
def test_lines_too_far_apart_to_resolve_add_as_intensities(resolution):
    # A powder's weak lines of weights w give Σ w² of the single line's light.
    site = gz.Site(field_gradient=3.8e20, direction="random")
    keys = {"decay.resolution": resolution, "decay.window": (1.5 * ms, 99 * ms)}
    split, single = (scandium(one, **keys).run() for one in (site, gz.Site()))
    weights = lines_of((site,), gz.transition("45Sc")).weights[:, 0, 0].real
    assert split.count_rate.item() == approx(
        (weights**2).sum() * single.count_rate.item(), rel=0.02
    )
    assert split.time.max() > 90 * ms
    assert "averaged over quantum beats" in split.assumptions
    counted = split.histogram.sel(time=slice(1.5 * ms, 99 * ms)).integrate("time").item()
    assert counted == approx(split.count_rate.item(), rel=0.05)
    # The default detunings show the lines, which are 1e4 times narrower than their distance.
    depth = abs(single.spectrum - single.spectrum[0]).max()
    assert abs(split.spectrum - split.spectrum[0]).max() > 0.8 * weights.max() * depth


def test_a_window_that_holds_hardly_any_of_the_light(monkeypatch):
    stack, energy = "Pt 2 nm / C 15 nm / 119Sn 1 nm / C 15 nm / Pt 20 nm / Si", "23.8795 keV"
    angle = gz.modes(stack, energy, 1).angle.item()
    pulse = gz.Pulse(flux=1e10, bandwidth=meV, spacing=176 * ns)
    times = np.linspace(10, 160, 3001) * ns
    options = {"pulse": pulse, "window": times[[0, -1]]}
    closed = gz.decay.time_spectrum(stack, angle, times, **options)
    assert closed.count_rate.item() == approx(
        closed.photon_rate.integrate("time") / (176 * ns), rel=2e-3
    )
    assert 0.1 < closed.count_rate.item() < 3
    monkeypatch.setattr(illumination.CollectiveModes, "exponentials", lambda *_: None)
    tabulated = gz.decay.time_spectrum(stack, angle, 0.0, **options)
    assert tabulated.count_rate.item() == approx(closed.count_rate.item(), rel=1e-4)


@pytest.mark.parametrize("number", range(18))
def test_every_isotope_has_counts(number):
    experiment = ordinary_experiment(gz.transitions()[number].name, 1 + number % 3)
    over = {"beam.angle": [experiment.beam.angle]}
    swept = gz.sweep(experiment, over, figures=["count_rate"], workers=1, progress=False)
    assert not swept.error.item()
    assert 0 < swept.count_rate.item() < 1e10


@pytest.mark.parametrize("source", [1.5, ([-2, -1, 0, 1, 2], [0, 3, 1, 2, 0])])
def test_a_source_s_line_is_a_convolution(source):
    angles, detunings = np.array([3.2, 3.337]) * mrad, np.array([-20, 0, 3.0])
    found = gz.decay.spectrum(CAVITY, angles, detunings, source=source, energy=ENERGY).reflectivity
    if source == 1.5:  # equal steps of the Lorentzian's own integral
        offsets = 0.75 * np.tan(np.pi * ((np.arange(20000) + 0.5) / 20000 - 0.5))
        shares = np.full(offsets.size, 1 / offsets.size)
    else:
        offsets, shares = np.array([-1, 0, 1.0]), np.array([3, 1, 2]) / 6
    for number, detuning in enumerate(detunings):
        sharp = gz.decay.spectrum(CAVITY, angles, detuning + offsets).reflectivity.values
        assert_allclose(found[:, number], sharp @ shares, atol=1e-5)


def test_an_even_time_axis_gives_the_terms_of_any_other():
    poles, times = np.array([[60 - 0.5j, -3 - 40j]]), np.linspace(0.01, 2, 203)
    delayed = Exponentials(poles, np.ones((1, 1, 2), complex), np.zeros(1), poles[0], 1, 1e-6, 0)
    expected = -1j * np.exp(-1j * poles.T * times).sum(axis=0)
    np.testing.assert_allclose(delayed.amplitudes(times)[0], expected, atol=1e-13)
