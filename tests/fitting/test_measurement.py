"""Each key of a `Measurement` gives the curve that a plain calculation gives."""

import inspect
import re

import numpy as np
import pytest
import split_twin
from cases import ENERGY, IRON, K, approx, split_cavity
from scipy.constants import c
from scipy.special import erf, j1
from simulated import COPPER, by_refnx, scan_of

import grazer as gz
from grazer.units import mm, mrad, nm, ns

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

FILM = gz.Stack.parse("Pt 12 nm / Si")
CAVITY = split_cavity(gz.Site(3.0, (1, 1, 0)))
STEEL = gz.Material("57Fe", lamb_moessbauer=0.8)
FOIL = gz.Stack([gz.Layer(STEEL, 300 * nm)], "vacuum")
EFFECTIVE_THICKNESS = STEEL.resonant_density * IRON.cross_section * 0.8 * 300 * nm

ANGLES = np.linspace(5, 60, 56) * mrad
DETUNINGS = np.linspace(-20, 20, 21)
TIMES = np.linspace(20, 90, 15) * ns
SPEED_PER_WIDTH = c * IRON.width / IRON.energy
MODE = 3.3 * mrad
AXES = {
    "angle": ANGLES,
    "velocity": DETUNINGS * SPEED_PER_WIDTH,
    "energy_offset": DETUNINGS * IRON.width,
    "time": TIMES,
}


def blurred(curve, places, fwhm):
    """Average a curve over a Gaussian, which is written in terms of its FWHM."""
    offsets = np.linspace(-2.5, 2.5, 41)
    weights = 0.5 ** ((2 * offsets) ** 2)
    return np.average([curve(places + fwhm * offset) for offset in offsets], 0, weights)


def film(angles=ANGLES):
    return by_refnx(FILM, COPPER, angles)


def film_in_p():
    """The Airy formula for one layer, with the admittances q/n² of p polarisation."""
    media = FILM.layers[0].material, FILM.substrate
    n = np.array([1, *(medium.refractive_index(COPPER) for medium in media)])[:, None]
    q = np.sqrt(n**2 - np.cos(ANGLES) ** 2)
    admittance = q / n**2
    top, bottom = -np.diff(admittance, axis=0) / (admittance[1:] + admittance[:-1])
    bottom = bottom * np.exp(2j * K * COPPER / ENERGY * q[1] * 12 * nm)
    return abs((top + bottom) / (1 + top * bottom)) ** 2


def cavity(angle=MODE, detunings=DETUNINGS, incident=0, detected=(0, 1)):
    """The reflectivity from one polarisation into others, where 0 is s and 1 is p."""
    jones = split_twin.reflection(CAVITY, IRON, angle, detunings)
    return (abs(jones[:, detected, incident]) ** 2).sum(axis=1)


def cavity_echo(angle):
    return gz.decay.time_spectrum(CAVITY, angle, TIMES, tol=1e-5).intensity.values


def foil(detunings=DETUNINGS):
    """Beer's law, with a Lorentzian cross-section. The electrons' share is left to `scale`."""
    return np.exp(-EFFECTIVE_THICKNESS / (1 + 4 * detunings**2))


def foil_with_source(width):
    # With this substitution, even steps have equal shares of a Lorentzian.
    offsets = width / 2 * np.tan(np.pi * ((np.arange(4000) + 0.5) / 4000 - 0.5))
    return foil(DETUNINGS[:, None] + offsets).mean(axis=1)


def foil_echo(times=TIMES):
    """The dynamical beat of a single line: Kagan et al., J. Phys. C 12, 615 (1979)."""
    tau = times / IRON.lifetime
    beat = EFFECTIVE_THICKNESS / (4 * tau) * j1(np.sqrt(EFFECTIVE_THICKNESS * tau)) ** 2
    return np.exp(-tau) * beat


def caught(length, height):
    return erf(np.sqrt(np.log(2)) * length * ANGLES / height)


def caught_of_trapezoid(length, height, edge):
    """Add up the profile over the part of the beam that the sample covers."""
    z = np.linspace(0, 1, 20_001)[:, None] * length * ANGLES / 2
    profile = np.clip(0.5 + (height / 2 - z) / edge, 0, 1)
    return 2 * np.trapezoid(profile, z, axis=0) / height


def sampled_source():
    """A lopsided line, 1.5 widths above zero on average."""
    offsets = np.linspace(-6, 12, 361)
    return offsets, 3 * np.exp(-(offsets**2)) + np.exp(-((offsets - 6) ** 2))


def foil_with_sampled_source():
    offsets, weights = sampled_source()
    return np.average(foil(DETUNINGS[:, None] + offsets), 1, weights)


ON_FILM = "angle", FILM, {}
ON_CAVITY = "velocity", CAVITY, {"angle": MODE}
ON_CAVITY_ECHO = "time", CAVITY, {"angle": MODE}
ON_FOIL = "velocity", FOIL, {"is_foil": True}
ON_FOIL_ECHO = "time", FOIL, {"is_foil": True}
# The set-up, the keys under test, and the curve that they must give.
CASES = [
    (ON_FILM, {"scale": 1.7, "background": 1e-3}, lambda: 1.7 * film() + 1e-3),
    (ON_FILM, {"angle_offset": 0.2 * mrad}, lambda: film(ANGLES + 0.2 * mrad)),
    (ON_FILM, {"resolution": 0.6 * mrad}, lambda: blurred(film, ANGLES, 0.6 * mrad)),
    (ON_FILM, {"relative_resolution": 0.04}, lambda: blurred(film, ANGLES, 0.04 * ANGLES)),
    (
        ON_FILM,
        {"resolution": 0.6 * mrad, "relative_resolution": 0.03},
        lambda: blurred(film, ANGLES, np.hypot(0.6 * mrad, 0.03 * ANGLES)),
    ),
    (ON_FILM, {"beam_height": 0.2 * mm, "length": 8 * mm}, lambda: film() * caught(8, 0.2)),
    (
        ON_FILM,
        {"beam_height": 0.2 * mm, "length": 8 * mm, "beam_shape": "box"},
        lambda: film() * np.minimum(8 * np.sin(ANGLES) / 0.2, 1),
    ),
    (
        ON_FILM,
        {"beam_height": 2e-4, "length": 8e-3, "beam_shape": "trapezoid", "beam_edge": "0.1 mm"},
        lambda: film() * caught_of_trapezoid(8, 0.2, 0.1),
    ),
    (ON_FILM, {"polarization": "p"}, film_in_p),
    (ON_FILM, {"polarization": "unpolarized"}, lambda: (film() + film_in_p()) / 2),
    (ON_CAVITY, {"angle": 3.4 * mrad}, lambda: cavity(3.4 * mrad)),
    (ON_CAVITY, {"angle_offset": 0.05 * mrad}, lambda: cavity(MODE + 0.05 * mrad)),
    (ON_CAVITY, {"resolution": 0.05 * mrad}, lambda: blurred(cavity, MODE, 0.05 * mrad)),
    (ON_CAVITY, {"polarization": "p"}, lambda: cavity(incident=1)),
    (ON_CAVITY, {"analyzer": "p"}, lambda: cavity(detected=[1])),
    (ON_CAVITY, {"shift": 3.0}, lambda: cavity(detunings=DETUNINGS + 3)),
    (("energy_offset", CAVITY, {"angle": MODE}), {}, cavity),
    (ON_CAVITY_ECHO, {"resolution": 0.05 * mrad}, lambda: blurred(cavity_echo, MODE, 0.05 * mrad)),
    (ON_FOIL, {"is_foil": True}, foil),
    (ON_FOIL, {"shift": "0.1 mm/s"}, lambda: foil(DETUNINGS + 0.1 * mm / SPEED_PER_WIDTH)),
    (ON_FOIL, {"source": 2.0}, lambda: foil_with_source(2.0)),
    (ON_FOIL, {"source": sampled_source()}, foil_with_sampled_source),
    (ON_FOIL_ECHO, {"time_offset": 3 * ns}, lambda: foil_echo(TIMES + 3 * ns)),
    (ON_FOIL_ECHO, {"time_resolution": 7 * ns}, lambda: blurred(foil_echo, TIMES, 7 * ns)),
    (
        ON_FOIL_ECHO,
        {"detector": gz.Detector(efficiency=0.4, resolution=7 * ns)},
        lambda: 0.4 * blurred(foil_echo, TIMES, 7 * ns),
    ),
    (
        ON_FOIL_ECHO,
        {"spacing": 100 * ns},
        lambda: sum(foil_echo(TIMES + bunch * 100 * ns) for bunch in range(20)),
    ),
]


def fit(stack, measurement, **vary):
    return gz.fit(stack, measurement, vary=vary, roughness="nevot-croce", progress=False)


@pytest.mark.parametrize(
    ("setup", "keys", "curve"), CASES, ids=[f"{case[0][0]}:{'+'.join(case[1])}" for case in CASES]
)
def test_the_model_has_the_instrument(setup, keys, curve):
    (axis, stack, usual), expected = setup, curve()
    scan = scan_of(axis, AXES[axis], expected, None, energy=COPPER if axis == "angle" else None)
    # A fit must vary something, so it gets a parameter that is too small to matter.
    idle = {"substrate_roughness": (0, 1e-15)} if axis == "angle" else {"background": (0, 1e-15)}
    found = fit(stack, gz.Measurement(scan, **usual | keys), **idle)
    assert found.curves[0].model.values == approx(expected, rel=3e-4)


def test_only_the_points_within_the_range_are_fitted():
    is_inside = (9.5 * mrad < ANGLES) & (30.5 * mrad > ANGLES)
    scan = scan_of("angle", ANGLES, np.where(is_inside, 2, 5) * film(), None, energy=COPPER)
    found = fit(FILM, gz.Measurement(scan, within=("9.5 mrad", "30.5 mrad")), scale=(1, 9))
    assert found.curves[0].angle.values == approx(ANGLES[is_inside])
    assert found.values["scale"] == approx(2, rel=1e-5)


def test_a_range_of_velocities_takes_text():
    scan = scan_of("velocity", np.linspace(-3, 3, 7) * mm, np.ones(7), None)
    measurement = gz.Measurement(scan, within=("-1.5 mm/s", "2.5 mm/s"), is_foil=True)
    assert fit(FOIL, measurement, scale=(0, 9)).curves[0].velocity.values == approx(
        np.arange(-1, 3) * mm
    )


def test_the_resolution_in_a_file_adds_in_quadrature():
    expected = blurred(film, ANGLES, 0.5 * mrad)
    scan = scan_of("angle", ANGLES, expected, None, 1e-3, COPPER)
    scan["resolution"] = "angle", np.full(ANGLES.size, 0.4 * mrad)
    found = fit(FILM, scan, resolution=(0, 1 * mrad))
    assert found.values["resolution"] == approx(0.3 * mrad, rel=1e-3)


def test_a_fitted_shift_is_also_given_as_a_velocity():
    scan = scan_of(
        "velocity", AXES["velocity"], foil(DETUNINGS + 0.25 * mm / SPEED_PER_WIDTH), None
    )
    found = fit(FOIL, gz.Measurement(scan, is_foil=True), shift=(-5, 5))
    assert re.search(r"\(0\.250* ± [\d.]+ mm/s\)", repr(found))


def test_a_relative_error_adds_in_quadrature():
    scan = scan_of("angle", ANGLES, film(), None, 0.03, COPPER)
    found = fit(FILM, gz.Measurement(scan, relative_error=0.04), scale=(0.1, 3))
    assert found.errors["scale"] == approx(0.05 / np.sqrt(ANGLES.size), rel=1e-3)


def test_a_beam_from_slits_gives_the_true_roughness_from_a_file(tmp_path):
    angles = np.linspace(2, 45, 300) * mrad
    curve = by_refnx(gz.Stack.parse("Pt 12 nm rough 0.4 nm / Si"), COPPER, angles)
    counts = np.random.default_rng(0).poisson(1e6 * curve * np.minimum(100 * np.sin(angles), 1))
    np.savetxt(tmp_path / "a.dat", np.transpose([angles / mrad, counts]))
    (tmp_path / "a.toml").write_text("""
format = 1
stack = "Pt 12 nm / Si"
[fit]
roughness = "nevot-croce"
vary = { "layers[0].roughness" = ["0 nm", "1 nm"], scale = [5e5, 2e6] }
[[fit.scans]]
file = "a.dat"
axis = "theta (mrad)"
energy = "8.048 keV"
beam_shape = "box"
beam_height = "0.1 mm"
length = "10 mm"
""")
    found, name = gz.load(tmp_path / "a.toml").fit(), "layers[0].roughness"
    assert abs(found.values[name] - 0.4 * nm) < 3 * found.errors[name] < 0.01 * nm


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"beam_shape": "box"}, "needs a beam_height"),
        ({"beam_shape": "trapezoid", "beam_height": 1e-4}, "go together"),
        ({"beam_edge": 1e-5, "beam_height": 1e-4}, "go together"),
        ({"beam_shape": "slit"}, "box"),
    ],
)
def test_an_incomplete_footprint_is_refused(keys, words):
    scan = scan_of("angle", ANGLES, film(), None, energy=COPPER)
    with pytest.raises(gz.InputError, match=words):
        fit(FILM, gz.Measurement(scan, length="1 cm", **keys), scale=(0.5, 2))


def test_every_key_has_a_known_value_here():
    tested = {"scan", "within", "relative_error"}.union(*(keys for _, keys, _ in CASES))
    # These have theirs in test_spectroscopy.py.
    tested |= {"quantity", "thickness_spread", "velocity", "velocities"}
    tested |= {"counting_time", "prompt_photons", "is_binned"}
    assert tested == set(inspect.signature(gz.Measurement).parameters)
