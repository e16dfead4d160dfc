"""Fits of simulated scans find what made them, and say what they leave open."""

import importlib
import json

import measured_fits
import numpy as np
import pytest
import split_twin
import xarray as xr
from cases import ENERGY, approx
from scipy.ndimage import gaussian_filter1d
from scipy.special import erf
from simulated import COPPER, GROWN, NOMINAL, TEXT, TRUTH, WIDE, by_refnx, lab_scan, scan_of
from typer.testing import CliRunner

import grazer as gz
from grazer.cli.main import app
from grazer.units import meV, mm, mrad, nm, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
ANGLES = np.linspace(3, 50, 200) * mrad
THICK = {"layers[0].thickness": (2 * nm, 40 * nm)}


def fit(*arguments, **options):
    return gz.fit(*arguments, **{"roughness": "nevot-croce", "progress": False} | options)


def is_within(found, truth, sigmas=4):
    return all(
        abs(found.values[name] - one) <= sigmas * found.errors[name] for name, one in truth.items()
    )


@pytest.fixture(scope="module")
def cavity():
    return fit(NOMINAL, lab_scan(0), vary=WIDE)


def test_a_cavity_is_found_from_wide_bounds_and_the_same_seed_repeats_it(cavity):
    assert is_within(cavity, TRUTH)
    assert cavity.reduced_chi2 == approx(1, abs=0.2)
    assert cavity.errors["layers[1].thickness"] < 0.02 * nm
    assert fit(NOMINAL, lab_scan(0), vary=WIDE).values == cavity.values


def test_errors_hold_the_truth_about_two_times_in_three():
    narrow = {
        name: (one - 0.1 * np.ptp(WIDE[name]), one + 0.1 * np.ptp(WIDE[name]))
        for name, one in TRUTH.items()
    }
    narrow["background"] = WIDE["background"]
    fits = [fit(GROWN, lab_scan(seed, 100), vary=narrow) for seed in range(16)]
    pulls = [(one.values[name] - TRUTH[name]) / one.errors[name] for one in fits for name in TRUTH]
    assert np.std(pulls) == approx(1, abs=0.2)


def test_samples_have_the_errors_and_correlations_and_carry_them_to_a_prediction(cavity):
    stacks = cavity.samples(256)
    thickness = np.array([[one.thickness for one in stack.layers] for stack in stacks])
    assert thickness.std(axis=0) == approx(list(cavity.errors.values())[:4], rel=0.1)
    assert np.corrcoef(thickness.T) == approx(cavity.correlations.values[:4, :4], abs=0.1)
    beam, pulse = (
        gz.GaussianBeam(ENERGY, 3 * mrad, waist=5 * um),
        gz.Pulse(flux=1e10, spacing=192 * ns, bandwidth=meV),
    )
    window = {"window": (10 * ns, 150 * ns)}
    found = cavity.predict(beam, pulse, angle="mode 1", detection=window, samples=8)
    angle = gz.modes(GROWN, ENERGY, 1).angle.item()
    true = gz.GaussianBeam(ENERGY, angle, waist=5 * um)
    expected = {
        "angle": angle,
        "enhancement_intensity": gz.enhancement(GROWN, true).intensity,
        "pulse_area": gz.excite(GROWN, true, pulse).peak_pulse_area,
        "count_rate": gz.decay.time_spectrum(GROWN, true, 0, pulse=pulse, **window).count_rate,
    }
    for name, value in expected.items():
        assert abs(found[name] - value) < 5 * found[f"{name}_error"] < 0.1 * value, name


def test_the_profile_s_fit_is_the_curve_of_fields_and_the_other_says_how_far_it_is():
    stack = gz.Stack.parse("Pt 9 nm rough 0.7 nm / Si rough 0.4 nm")
    scan = scan_of(
        "angle",
        ANGLES,
        gz.reflectivity(stack, COPPER, ANGLES, roughness="profile").values,
        None,
        0.003,
        COPPER,
    )
    vary = THICK | {"layers[0].roughness": (0, 1.5 * nm)}
    graded, factors = (
        fit(stack, scan, vary=vary, roughness=one) for one in ("profile", "nevot-croce")
    )
    again = gz.reflectivity(graded.stack, COPPER, ANGLES, roughness="profile", tol=1e-9)
    assert graded.curves[0].model.values == approx(again.values, rel=1e-4)
    assert graded.reduced_chi2 < 1e-3 and graded.profile_difference == 0
    again = gz.reflectivity(factors.stack, COPPER, ANGLES, roughness="profile")
    assert factors.profile_difference == approx(
        abs((again - factors.curves[0].model) / scan.error).max(), 0.01
    )
    assert "graded profile" in " ".join(factors.warnings)


@pytest.mark.parametrize("text", ["Pt 20 nm rough 0.3 nm / Si", "Pt 3 nm / C 60 nm / Pt"])
def test_resolution_and_footprint_against_a_plain_average(text):
    stack, fine = gz.Stack.parse(text), np.arange(1, 60_000) * 1e-6
    smeared = gaussian_filter1d(by_refnx(stack, COPPER, fine), 200 / np.sqrt(8 * np.log(2)))
    mean = np.interp(ANGLES, fine, smeared) * erf(np.sqrt(np.log(2)) * 8 * mm * ANGLES / (0.1 * mm))
    measured = gz.Measurement(scan_of("angle", ANGLES, mean, None, 0.01, COPPER), length="8 mm")
    found = fit(
        stack, measured, vary={"resolution": (0, 0.5 * mrad), "beam_height": (0.02 * mm, 0.5 * mm)}
    )
    assert found.values == approx({"resolution": 0.2 * mrad, "beam_height": 0.1 * mm}, rel=2e-3)


def test_repeats_are_tied_and_two_scans_have_their_own_instruments():
    true = gz.Stack.parse("12 x (Pt 1.3 nm / C 2.9 nm) / Si")
    scans = [
        scan_of("angle", ANGLES, 2 * by_refnx(true, COPPER, ANGLES), 1, energy=COPPER),
        scan_of("angle", ANGLES / 2, 5e4 * by_refnx(true, ENERGY, ANGLES / 2), 2, energy=ENERGY),
    ]
    vary = {"layers[::2].thickness": (0.5 * nm, 3 * nm), "layers[1::2].thickness": (1 * nm, 5 * nm)}
    vary |= {"scans[0].scale": (0.5, 5), "scans[1].scale": (1, 1e6)}
    found = fit("12 x (Pt 2 nm / C 2 nm) / Si", scans, vary=vary)
    assert is_within(found, dict(zip(vary, [1.3 * nm, 2.9 * nm, 2, 5e4], strict=True)))
    assert len({one.thickness for one in found.stack.layers}) == 2


def test_few_counts_are_fitted_without_bias():
    exposure, stack = 3e3, gz.Stack.parse("C 9 nm / Si")
    counts = np.random.default_rng(0).poisson(exposure * (by_refnx(stack, COPPER, ANGLES) + 2e-4))
    columns = {"signal": counts / exposure, "error": np.sqrt(np.maximum(counts, 1)) / exposure}
    columns |= {"counts": counts, "exposure": np.full(counts.size, exposure)}
    scan = xr.Dataset(
        {name: ("angle", one) for name, one in columns.items()},
        {"angle": ANGLES},
        {"photon_energy": COPPER},
    )
    assert (counts == 0).mean() > 0.3
    assert is_within(fit(stack, scan, vary={"background": (0, 1e-3)}), {"background": 2e-4}, 2.5)


def test_keys_that_are_not_linear_together_give_the_same_answer():
    stack = gz.Stack.parse("57Fe 9 nm / Si", {"57Fe": gz.Material("57Fe", 7e3)})
    scan = scan_of("angle", ANGLES, by_refnx(stack, COPPER, ANGLES), None, energy=COPPER)
    found = fit(
        stack,
        scan,
        vary={"materials.57Fe.density": (5e3, 9e3), "materials.57Fe.enrichment": (0.1, 1)},
    )
    assert found.stack.layers[0].material.atom_density == approx(
        stack.layers[0].material.atom_density, 1e-4
    )
    assert "do not determine materials.57Fe.enrichment" in " ".join(found.warnings)


def magnetic(field, thickness=2.0):
    iron = gz.Material("57Fe", sites=[gz.Site(field, (1, 1, 0))], lamb_moessbauer=0.8)
    return gz.Stack.parse(f"Pt 2.5 nm / C 6 nm / 57Fe {thickness} nm / C 6 nm / Pt", {"57Fe": iron})


def test_a_rocking_curve_and_an_energy_spectrum_in_one_fit():
    true, line = magnetic(28.0, 1.6), gz.transition("57Fe")
    fine = np.arange(-400, 400, 0.1)
    power = (abs(split_twin.reflection(true, line, 3.3 * mrad, fine)[:, :, 0]) ** 2).sum(axis=1)
    detunings = np.linspace(-80, 80, 161)
    lorentz = 1 / ((detunings[:, None] + 2.0 - fine) ** 2 + 1.5**2)
    speeds = detunings * line.width / line.energy * 299792458
    spectrum = scan_of("velocity", speeds, lorentz @ power / lorentz.sum(axis=1), 3)
    scans = [
        scan_of("angle", ANGLES / 3, by_refnx(true, ENERGY, ANGLES / 3), 4, energy=ENERGY),
        gz.Measurement(spectrum, angle=3.3 * mrad, source=3.0),
    ]
    vary = {
        "layers[2].thickness": (1 * nm, 3 * nm),
        "materials.57Fe.sites[0].field": (15, 40),
        "scans[1].shift": (-5, 5),
    }
    assert is_within(
        fit(magnetic(20.0), scans, vary=vary), dict(zip(vary, [1.6 * nm, 28.0, 2.0], strict=True))
    )


@pytest.mark.parametrize("is_foil", [False, True])
def test_a_time_spectrum_gives_the_field(is_foil):
    fine, line = np.arange(0.05, 400, 0.1) * ns, gz.transition("57Fe")
    true = magnetic(31.0, 300.0 if is_foil else 2.0)
    if is_foil:
        echo = (
            gz.forward_scattering(true.layers, time=fine, detuning=0).delayed_intensity
            * line.lifetime**2
        )
    else:
        echo = gz.decay.time_spectrum(true, 3.3 * mrad, fine, tol=1e-4).intensity
    blurred = gaussian_filter1d(echo.values.reshape(4, -1).sum(axis=0), 15 / np.sqrt(8 * np.log(2)))
    scan = scan_of("time", fine[100:900:8], blurred[100:900:8], 5)
    how = {"is_foil": True} if is_foil else {"angle": 3.3 * mrad}
    measured = gz.Measurement(scan, time_resolution=1.5 * ns, spacing=100 * ns, **how)
    vary = {"materials.57Fe.sites[0].field": (25, 36)}
    found = fit(magnetic(26.0, true.layers[2].thickness / nm), measured, vary=vary)
    assert is_within(found, dict.fromkeys(vary, 31.0)) and found.reduced_chi2 < 1.4


def test_it_warns_of_a_bound_a_poor_fit_and_other_minima():
    scan = scan_of(
        "angle", ANGLES, by_refnx(gz.Stack.parse("Pt 9 nm / Si"), COPPER, ANGLES), 0, energy=COPPER
    )
    said = " ".join(
        fit("Pt 5 nm / Si", scan, vary={"layers[0].thickness": (8 * nm, 8.9 * nm)}).warnings
    )
    assert "at a bound: layers[0].thickness" in said and "larger than noise can explain" in said
    assert not fit("Pt 5 nm / Si", scan, vary=THICK).warnings
    # Far above the critical angle, a free film looks the same upside down.
    film = gz.Stack.parse("C 12 nm / B4C 5 nm / C 3 nm / vacuum")
    angles = np.linspace(25, 60, 200) * mrad
    scan = scan_of("angle", angles, by_refnx(film, COPPER, angles), 0, 0.05, COPPER)
    found = fit(film, scan, vary={f"layers[{i}].thickness": (1 * nm, 15 * nm) for i in (0, 2)})
    assert sorted(found.minima.value.values[:2, 0]) == approx([3 * nm, 12 * nm], rel=0.03)
    assert "not uniquely determined" in " ".join(found.warnings)


def test_an_interrupted_fit_keeps_its_best():
    def interrupt(done, total):
        if done > 10:
            raise KeyboardInterrupt

    found = fit(NOMINAL, lab_scan(0), vary=WIDE, progress=interrupt)
    assert not found.is_complete and "interrupted" in found.warnings[0]
    assert found.reduced_chi2 < 300


def test_an_interrupt_after_the_search_loses_nothing(monkeypatch):
    module, calls = importlib.import_module("grazer.fitting.fit"), []

    def interrupted_once(fitter, real=module.posterior_of):
        calls.append(fitter)
        if len(calls) == 1:
            raise KeyboardInterrupt
        return real(fitter)

    monkeypatch.setattr(module, "posterior_of", interrupted_once)
    found = fit(NOMINAL, lab_scan(0, 30), vary={"scale": (0.5, 2)})
    assert found.is_complete and len(calls) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda scan: fit(NOMINAL, [scan, scan], vary={"scale": (0, 2)}), r"scans\[0\].scale"),
        (lambda scan: fit(NOMINAL, scan, vary={"beam.angle": (0, 0.01)}), "angle_offset"),
        (lambda scan: fit(NOMINAL, scan, vary={"shift": (0, 1)}), "has no effect"),
        (lambda scan: fit(NOMINAL, scan, vary={"beam_height": (1e-5, 1e-3)}), "length"),
        (lambda scan: fit(NOMINAL, scan, vary={"layers[9:].thickness": (0, nm)}), "none of"),
        (lambda scan: gz.Measurement(scan, within=("1 rad", "1.1 rad")), "selects only 0"),
        (
            lambda scan: fit(NOMINAL, scan.rename(angle="velocity"), vary={"scale": (0, 2)}),
            "is_foil",
        ),
        (lambda scan: gz.Measurement(scan.drop_attrs()), "photon_energy"),
        (lambda scan: gz.Measurement(scan * 0), "positive error"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(gz.InputError, match=words):
        call(lab_scan(0, 30))


def test_the_command_writes_a_sample_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = lab_scan(1)
    np.savetxt("simulated.dat", np.transpose([2 * np.degrees(scan.angle), scan.signal, scan.error]))
    (tmp_path / "a.toml").write_text(f"""
format = 1
stack = "{TEXT.format(2, 7.1, 1.6, 5.6)}"
materials.Pt.density = "20.3 g/cm^3"
beam = {{ angle = "mode 1", waist = "5 um" }}
[[fit.scans]]
file = "simulated.dat"
axis = "2theta (deg)"
energy = "8.048 keV"
within = ["0.2 deg", "3 deg"]
angle_offset = "0.06 mrad"
[fit.vary]
"layers[0].thickness" = ["1 nm", "5 nm"]
scale = [0.5, 2]
background = [0, 1e-5]
""")
    done = CliRunner().invoke(app, ["fit", "a.toml", "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    printed, out = json.loads(done.stdout), tmp_path / "a-results" / "fit"
    assert printed["values"]["layers[0].thickness"] == approx(2.4 * nm, rel=3e-3)
    best = gz.load(out / "best.toml")
    assert best.beam.angle == approx(printed["predicted_angle"])
    assert gz.Stack.from_orso(out / "best.yaml").interfaces == approx(best.stack.interfaces)
    stored = gz.open_result(out / "fit.nc")
    gz.load(stored).save(out / "again.toml")
    assert gz.load(out / "again.toml").fit().values == approx(printed["values"], rel=1e-6)
    report = (out / "report.html").read_text("utf-8")
    assert "residuals" in report and "should give an intensity enhancement" in report
    assert repr(best.beam)[1:40] in report  # not the angle of the nominal stack's mode

    def interrupt(*_):
        raise KeyboardInterrupt

    finished = (out / "best.toml").read_bytes()
    monkeypatch.setattr("grazer.fitting.search.Fitter.run", interrupt)
    assert CliRunner().invoke(app, ["fit", "a.toml"]).exit_code == 130
    assert (out / "best.toml").read_bytes() == finished
    assert (out / "interrupted" / "best.toml").read_bytes() != finished


@pytest.mark.skipif(not measured_fits.FOLDER.exists(), reason="GRAZER_MEASURED is not set")
def test_public_measurements():
    stack, measured, vary = measured_fits.spin_valve()
    found = fit(stack, measured, vary=vary)
    assert found.reduced_chi2 <= 5.0 and "not uniquely determined" in " ".join(found.warnings)
    stack, measured, vary = measured_fits.iron_foil()
    assert fit(stack, measured, vary=vary).reduced_chi2 < 1.0


def test_the_seed_and_the_effort_change_the_search():
    def steps(**options):
        seen = []
        found = fit(
            NOMINAL, lab_scan(0, 60), vary=WIDE, progress=lambda *at: seen.append(at), **options
        )
        return found.values, len(seen)

    assert steps(seed=1)[0] != steps()[0]
    assert steps(effort=2)[1] > steps()[1]


def film_scan(tmp_path, heading, *columns):
    angles = np.linspace(4, 20, 600)
    table = np.column_stack([angles, *(column(angles * 1e-3) for column in columns)])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=f"theta (mrad), {heading}")
    return gz.read_scan(tmp_path / "a.csv", energy="8.048 keV")


@pytest.mark.parametrize("seed", range(3))
def test_a_thick_film_is_found_among_a_hundred_fringes(tmp_path, seed):
    def counts(angles):
        curve = gz.reflectivity("C 158 nm / Si", "8.048 keV", angles)
        return np.random.default_rng(0).poisson(1e5 * curve)

    vary = {"layers[0].thickness": ("5 nm", "500 nm"), "scale": (1e4, 1e6)}
    found = gz.fit("C 20 nm / Si", film_scan(tmp_path, "counts", counts), vary=vary, seed=seed)
    assert found.values["layers[0].thickness"] == approx(158e-9, rel=1e-3)


@pytest.mark.parametrize("heading, value", [("dR/R", 0.02), ("rel. error", 0.02), ("error (%)", 2)])
def test_relative_errors_are_read_as_such(tmp_path, heading, value):
    with pytest.warns(gz.ValidityWarning, match="relative to the signal"):
        scan = film_scan(tmp_path, f"R, {heading}", lambda a: 9 * a, lambda a: value + 0 * a)
    assert scan.error.values == approx(0.02 * scan.signal.values, rel=1e-12)


@pytest.mark.parametrize("axis", ["2theta (deg)", "theta (mrad)", "q (1/nm)"])
def test_a_fit_is_drawn_on_the_axis_of_its_file(axis, tmp_path):
    angles = np.linspace(2e-3, 3e-2, 80)
    curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", angles).values
    places = {"2": 2 * np.degrees(angles), "t": 1e3 * angles, "q": 81.0837 * np.sin(angles)}
    np.savetxt(tmp_path / "a.dat", np.c_[places[axis[0]], curve, 0.01 * curve])
    scan = gz.read_scan(tmp_path / "a.dat", axis=axis, energy="8 keV")
    found = gz.fit("Pt 4 nm / Si", scan, vary={"layers[0].thickness": ("3 nm", "7 nm")})
    ax = gz.plot.residuals(found)
    assert ax.lines[0].get_xdata() == approx(places[axis[0]], rel=1e-9)
    assert ax.get_xlabel().endswith(axis.split()[1])
