"""Fits through a beam path, with a detector or a synchrotron Mössbauer source.

The data come from the plain convolutions and products of `path_twin`, and never from a fit's model.
"""

import functools

import numpy as np
import path_twin as twin
import pytest
import xarray as xr
from cases import approx
from path_cases import ANGLE, BUNCHES, LAYERS, OBLIQUE, ONE_LINE, PLAIN_CAVITY, REFERENCE, STEEL
from path_twin import LINE
from scipy.ndimage import gaussian_filter1d
from simulated import scan_of
from typer.testing import CliRunner

import grazer as gz
from grazer.cli.main import app
from grazer.units import deg, mm, mrad, nm, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

SPACING, STEP, BUNCHES_SUMMED = 192 * ns, 0.25 * ns, 7
STEPS = round(SPACING / STEP)
DELAYS = STEP * np.arange(STEPS)
SPEEDS = np.linspace(-3, 3, 15) * mm
DETUNINGS = np.linspace(-20, 20, 41)
APD = gz.Detector((40 * ns, 180 * ns), resolution=4 * ns)
BEAM = gz.GaussianBeam(LINE.energy, ANGLE, fwhm="10 um")
THIN_FOIL = gz.Foil(ONE_LINE, "300 nm")


def histogram(path, displacements, angle=ANGLE, bunches=BUNCHES_SUMMED, resolution=4 * ns):
    """Return |a|² at DELAYS for s-polarised light, summed over bunches and blurred."""
    end = bunches * SPACING / LINE.lifetime
    delayed = twin.extrapolated(path, angle, end, bunches * STEPS, displacements)
    summed = (abs(delayed[:-1, :, 0]) ** 2).sum(axis=1).reshape(bunches, STEPS).sum(axis=0)
    return gaussian_filter1d(summed, resolution / STEP / 2.35482) if resolution else summed


@functools.cache
def through_reference(speed, **options):
    """Return the light of the cavity and its reference foil, summed from 40 to 180 ns."""
    drive = {1: lambda times: speed * times * LINE.lifetime}
    curve = histogram([PLAIN_CAVITY, REFERENCE], drive, **options)
    return np.trapezoid(curve[160:721], dx=STEP / LINE.lifetime)


@functools.cache
def behind_kick():
    """Return the histogram of two foils, of which the second moves by 110° from 30 to 40 ns."""

    def ramp(times):
        return twin.WAVELENGTH * 110 / 360 * np.clip((times * LINE.lifetime / ns - 30) / 10, 0, 1)

    return histogram([gz.Foil(STEEL, "1 um"), gz.Foil(STEEL, "1.5 um")], {1: ramp})


def counted(kind, places, mean):
    counts = np.random.default_rng(0).poisson(mean)
    return xr.Dataset({"signal": (kind, counts), "error": (kind, counts**0.5)}, {kind: places})


def fit(path, scans, vary):
    return gz.fit(path, scans, vary=vary, progress=False)


def model_of(path, kind, places, **keys):
    """Return the fit's curve. It must vary something, which is too small to matter."""
    scan = scan_of(kind, places, np.ones(places.size), None)
    found = fit(path, gz.Measurement(scan, **keys), {"background": (0, 1e-15)})
    return found.curves[0].model.values


def assert_recovers(found, truth, within):
    """Each value must lie within 3σ of the truth, and σ must be under this share of it."""
    assert 0.4 < found.reduced_chi2 < 1.8
    for name, value in truth.items():
        assert abs(found.values[name] - value) < 3 * found.errors[name] < 3 * within * value, name


def test_a_scan_of_the_drive_has_the_whole_instrument():
    path, speeds = [PLAIN_CAVITY, REFERENCE], SPEEDS[5:10:2]
    detector = gz.Detector(APD.window, efficiency=0.5, resolution=APD.resolution)
    keys = {"angle": ANGLE, "detector": detector, "spacing": SPACING, "shift": "0.1 mm/s"}
    expected = [0.5 * through_reference(speed + 0.1 * mm) for speed in speeds]
    assert model_of(path, "velocity", speeds, **keys) == approx(expected, rel=1e-3)

    offsets = np.linspace(-1.8, 1.8, 9)  # in FWHM of the divergence
    ideal = {"bunches": 1, "resolution": 0}
    curves = [
        [through_reference(speed, angle=ANGLE + 0.03 * mrad * x, **ideal) for speed in speeds]
        for x in offsets
    ]
    keys = {"angle": ANGLE, "resolution": 0.03 * mrad, "detector": gz.Detector(APD.window)}
    expected = np.average(curves, 0, 0.5 ** (4 * offsets**2))
    assert model_of(path, "velocity", speeds, **keys) == approx(expected, rel=1e-3)


@pytest.fixture(scope="module")
def through_drive():
    scan = counted("velocity", SPEEDS, 1e4 * np.array([through_reference(v) for v in SPEEDS]) + 20)
    start = gz.Stack.parse(LAYERS.replace("Fe 2 nm", "Fe 1.9 nm"), {"Fe": ONE_LINE})
    measurement = gz.Measurement(
        scan, angle=ANGLE, detector=APD, spacing=SPACING, scale=1e4, background=20
    )
    vary = {"layers[2].thickness": (1.8 * nm, 2.2 * nm), "path[1].thickness": (0.5 * um, 2 * um)}
    return fit([start, gz.Foil(STEEL, "0.7 um", velocity="scan")], measurement, vary)


def test_a_cavity_is_recovered_through_a_reference_foil_and_a_window(through_drive):
    found = through_drive
    assert_recovers(found, {"layers[2].thickness": 2 * nm, "path[1].thickness": 1 * um}, 0.03)
    foil = gz.Foil(STEEL, found.values["path[1].thickness"], velocity="scan")
    assert found.path == (found.stack, foil)
    assert found.to_dataset().path.splitlines()[1] == repr(foil)
    assert "The drive's velocity is constant during each decay." in found.assumptions
    thicknesses = [path[1].thickness for path in found.samples(400)]
    assert np.std(thicknesses) == approx(found.errors["path[1].thickness"], rel=0.15)


def test_a_prediction_takes_the_fitted_path_and_a_detector(through_drive):
    found, detector = through_drive, gz.Detector(APD.window, efficiency=0.5, dead_time=8 * ns)

    def count_rate(path):
        options = {"velocities": SPEEDS, "pulse": BUNCHES, "detector": detector, "tol": 1e-4}
        return gz.decay.time_spectrum(path, BEAM, 0, **options).count_rate.mean().item()

    options = {"figures": ["count_rate"], "samples": 8}  # the velocities are the fitted scan's
    table = found.predict(BEAM, BUNCHES, detector=detector, **options)
    assert table.count_rate.item() == approx(count_rate(found.path), rel=1e-3)
    assert table.count_rate_samples[3].item() == approx(count_rate(found.samples(8)[3]), rel=1e-3)


def test_the_command_recovers_a_thickness_and_a_step_from_foils_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, mean = DELAYS[2::8], 2e3 * behind_kick()[2::8] + 3
    mean[times < 15 * ns] = 1e6  # the prompt pulse, which the window must keep out of the fit
    np.savetxt("a.dat", np.transpose([times / ns, np.random.default_rng(0).poisson(mean)]))
    (tmp_path / "a.toml").write_text("""
format = 1
pulse = { flux = 1e8, bandwidth = "1 meV", spacing = "192 ns" }
decay.window = ["20 ns", "180 ns"]
[[path]]
material = "steel-57Fe"
thickness = "1 um"
[[path]]
material = "steel-57Fe"
thickness = "1 um"
motion = { phase_step = "20 deg", delay = "30 ns", rise_time = "10 ns" }
[[fit.scans]]
file = "a.dat"
axis = "time (ns)"
signal = "counts"
spacing = "192 ns"
background = 3
detector = { window = ["15 ns", "180 ns"], resolution = "4 ns", background = 0.02 }
[fit.vary]
"path[1].thickness" = ["0.5 um", "3 um"]
"path[1].motion.phase_step" = ["0 deg", "180 deg"]
scale = [1e3, 4e3]
""")
    done = CliRunner().invoke(app, ["fit", "a.toml", "--out", "out"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    result, best = gz.open_result("out/fit.nc"), gz.load("out/best.toml")
    found = best.path[1].thickness, best.path[1].motion.phase_step
    assert result.value.values[:2] == approx(found, rel=1e-9)
    assert (abs(result.value - [1.5 * um, 110 * deg, 2e3]) < 3 * result.error).all()
    assert (result.error < 0.02 * result.value).all() and 0.6 < result.reduced_chi2 < 1.4
    assert result.predicted_count_rate.item() == approx(best.run().count_rate.item(), rel=1e-6)
    assert result.path.splitlines()[1] == repr(best.path[1])
    assert f"steps by {found[1] / deg:.4g}°" in (tmp_path / "out/report.html").read_text("utf-8")
    assert not (tmp_path / "out/best.yaml").exists()


def test_the_width_of_a_synchrotron_source_and_a_foils_material_are_recovered():
    offsets = np.linspace(-150, 150, 3001)
    shape = (1 + (offsets / (3 / 1.2872)) ** 2) ** -2  # its FWHM is 3
    foil = twin.foil_matrices(THIN_FOIL, np.add.outer(DETUNINGS, offsets).ravel())[:, 0, 0]
    mean = np.average(abs(foil.reshape(DETUNINGS.size, -1)) ** 2, 1, shape)
    scan = counted("velocity", DETUNINGS / twin.WIDTHS_PER_SPEED, 1e6 * mean)
    vary = {"source": (1, 6), "materials.57Fe.lamb_moessbauer": (0.3, 1), "scale": (5e5, 2e6)}
    start = gz.Foil(gz.Material("57Fe", lamb_moessbauer=0.5), "300 nm")
    found = fit(start, gz.Measurement(scan, source="SMS 2"), vary)
    assert_recovers(found, dict(zip(vary, (3, 0.8, 1e6), strict=True)), 0.01)
    assert "mm/s" in repr(found)
    with pytest.raises(gz.InputError, match="need a pulse"):
        found.predict(None)


def test_partly_polarised_elliptical_light_passes_the_path_in_its_order():
    path = [gz.Foil(OBLIQUE, "2 um"), gz.Polarizer("45 deg", 0.1), PLAIN_CAVITY]
    cos, sin = np.cos(20 * deg), np.sin(20 * deg)
    parts = np.sqrt([0.9, 0.1]) * np.array([[cos, 1j * sin], [1j * sin, cos]])
    detunings = 4 * DETUNINGS
    expected = (abs(twin.product(path, ANGLE, detunings) @ parts) ** 2).sum(axis=(1, 2))
    keys = {"angle": ANGLE, "polarization": "s ellipticity 20 deg 80 % polarized"}
    found = model_of(path, "energy_offset", detunings * LINE.width, **keys)
    assert found == approx(expected, rel=3e-4)


def test_a_scan_against_angle_sees_the_stack_alone():
    angles = np.linspace(3, 40, 60) * mrad
    scan = scan_of("angle", angles, gz.reflectivity("Pt 5 nm / Si", "8 keV", angles).values, 0)
    scan.attrs["photon_energy"] = "8 keV"
    vary = {"layers[0].thickness": (1 * nm, 9 * nm)}
    found = fit([gz.Foil("Al", "1 mm"), "Pt 2 nm / Si", REFERENCE], scan, vary)
    alone = fit("Pt 2 nm / Si", scan, vary)
    assert found.values == alone.values and found.path[1:] == (alone.stack, REFERENCE)
    assert alone.path == () and isinstance(alone.samples(1)[0], gz.Stack)


KICKED = gz.Foil(STEEL, "1 um", motion=gz.Motion(phase_step=1.0))
PLACES = {"time": DELAYS[::8], "velocity": SPEEDS, "angle": np.linspace(1, 9, 9) * mrad}


@pytest.mark.parametrize(
    ("path", "kind", "keys", "varied", "words"),
    [
        (THIN_FOIL, "time", {"detector": APD, "time_resolution": ns}, "scale", "one place"),
        (THIN_FOIL, "time", {"detector": APD, "spacing": 100 * ns}, "scale", "after the next"),
        (THIN_FOIL, "time", {"detector": gz.Detector((1, 2))}, "scale", "window contains only 0"),
        (THIN_FOIL, "time", {"detector": "APD"}, "scale", "must be a gz.Detector"),
        (THIN_FOIL, "time", {"detector": APD}, "detector.resolution", "time_resolution"),
        (THIN_FOIL, "time", {"angle": ANGLE}, "scale", "has no effect on a foil"),
        (THIN_FOIL, "time", {}, "resolution", "has no effect on a foil"),
        (THIN_FOIL, "time", {"is_foil": True}, "scale", "its own foils"),
        (THIN_FOIL, "velocity", {"detector": APD}, "scale", 'unless.*velocity="scan"'),
        (THIN_FOIL, "angle", {}, "scale", "needs a stack"),
        (KICKED, "velocity", {"source": "SMS 3"}, "scale", "continuous light"),
        (REFERENCE, "time", {}, "scale", "Give the scan that velocity"),
        (REFERENCE, "velocity", {}, "scale", "detector with a window"),
        (REFERENCE, "velocity", {"detector": APD}, "source", "velocity of a drive"),
        ([PLAIN_CAVITY, THIN_FOIL], "time", {}, "scale", "Give the angle"),
        ([PLAIN_CAVITY, THIN_FOIL], "angle", {}, "path[1].thickness", "Add a spectrum"),
        (PLAIN_CAVITY, "angle", {"polarization": "circular+"}, "scale", "Give the closest"),
    ],
)
def test_bad_input(path, kind, keys, varied, words):
    scan = scan_of(kind, PLACES[kind], np.ones(PLACES[kind].size), None, energy=LINE.energy)
    with pytest.raises(gz.InputError, match=words):
        fit(path, gz.Measurement(scan, **keys), {varied: (0, 1e-3)})


@pytest.mark.parametrize("background", [0, 1e-3])
def test_a_fit_says_what_it_leaves_out_of_the_detector(background):
    scan = scan_of("time", PLACES["time"], np.ones(PLACES["time"].size), None)
    detector = gz.Detector(dead_time=8 * ns, background=0.02)
    measurement = gz.Measurement(scan, detector=detector, background=background)
    warnings = " ".join(fit(THIN_FOIL, measurement, {"scale": (0, 10)}).warnings)
    assert "dead time" in warnings and ("dark counts" in warnings) == (not background)
