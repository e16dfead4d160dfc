"""The scripts and files in examples/ run, and give the results that they describe."""

import ast
import re
import runpy
from pathlib import Path

import brute
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tmm
from cases import ENERGY, EXAMPLES, IRON, ROOT, K, approx
from typer.testing import CliRunner

import grazer as gz
from grazer.cli.main import app
from grazer.units import mrad, nm, um, urad

pytestmark = [
    pytest.mark.filterwarnings("ignore::grazer.ValidityWarning"),
    pytest.mark.usefixtures("drawing_folder"),
]


def run_example(name):
    """Return the variables of an example, which must draw one figure and write no file."""
    names = runpy.run_path(EXAMPLES / f"{name}.py")
    assert len(plt.get_fignums()) == 1
    assert list(Path().iterdir()) == []
    return names


def reflectivity_by_tmm(stack, angle, detunings):
    """Return |r|² by the tmm package, for the examples' iron: 95 % enriched, with f = 0.8."""
    electronic = np.sqrt(1 + brute.layers_of(stack, ENERGY)[1])
    is_resonant = np.array([0, *(layer.material.name == "57Fe" for layer in stack.layers), 0])
    strength = 0.95 * 0.8 * 8.49105e28 * IRON.cross_section / (4 * K)
    thicknesses = [np.inf, *np.diff(stack.interfaces), np.inf]
    indices = [electronic - is_resonant * strength / (detuning + 0.5j) for detuning in detunings]
    return np.array(
        [tmm.coh_tmm("s", n, thicknesses, np.pi / 2 - angle, 2 * np.pi / K)["R"] for n in indices]
    )


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda script: script.stem)
def test_a_script_is_in_the_gallery_and_can_run_as_a_notebook(script):
    text = script.read_text("utf-8")
    title, underline = ast.get_docstring(ast.parse(text)).splitlines()[:2]
    assert underline == "=" * len(title)
    assert "\n# %%\n" in text
    assert not re.search(r"__file__|savefig|from grazer(?!\.units)|gz\._", text)
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    for part in (f"### {title}\n", f"(pictures/{script.stem}.png)", f"(../examples/{script.name})"):
        assert part in gallery


def test_the_lamb_shift_cavities_have_their_red_shifts():
    names = run_example("collective_lamb_shift")
    # These two shifts were computed independently of grazer.
    for thickness, shift in ((0.6, -7.6), (1.2, -10.8)):
        assert names["lines"][thickness].shift == approx(shift, abs=0.05)


def test_the_transparency_needs_the_node_before_the_antinode():
    names = run_example("cavity_transparency")
    first, second = names["spectra"].values()
    assert first.max() == approx(0.73, abs=0.005)
    assert first.sel(detuning=slice(-3, 3)).min() < 0.01
    assert second.sel(detuning=slice(-3, 3)).min() > 0.8 * second.max()
    for order, spectrum in names["spectra"].items():
        some = spectrum[::20]
        expected = reflectivity_by_tmm(*names["cavities"][order], some.detuning.values)
        assert some.values == approx(expected, abs=1e-4)


def test_the_fano_line_reverses_across_the_mode():
    names = run_example("fano_lines")
    for offset, minimum in ((-40, -16), (40, 14.5)):
        cut = names["cuts"][offset]
        angle = names["mode"] + offset * urad
        expected = reflectivity_by_tmm(names["stack"], angle, cut.detuning.values)
        assert cut.values == approx(expected, abs=1e-4)
        assert cut.idxmin() == approx(minimum, abs=0.25)  # the step is 0.5
        assert np.sign(cut.idxmin() - cut.idxmax()) == np.sign(offset)
    line = names["cuts"][0]
    below, above = line.interp(detuning=line.idxmax().item() + np.array([-20, 20]))
    assert below == approx(above, rel=0.1)


def test_the_multilayer_s_branches_avoid_each_other():
    names = run_example("strong_coupling")
    assert names["upper"] - names["lower"] == approx(14, abs=0.5)
    some = names["cut"][::5]
    expected = reflectivity_by_tmm(names["stack"], names["bragg"], some.detuning.values)
    assert some.values == approx(expected, abs=1e-4)
    # The brighter branch approaches the bare line from below on one side, and above on the other.
    ridge = names["spectra"].idxmax("detuning").values
    assert ridge[40] < ridge[0] < 0 < ridge[-1] < ridge[-41]


def test_only_antiparallel_layers_give_a_half_order_peak_with_asymmetric_lines():
    names = run_example("antiferromagnetic_bragg_peak")
    # Bragg's law for twice the chemical period, with the refraction of the mean layer.
    iron, chromium = (1 - gz.Material(name).refractive_index(ENERGY).real for name in ("Fe", "Cr"))
    delta = (0.8 * iron + 1.05 * chromium) / 1.85
    bragg = np.sqrt((np.pi / (K * 3.7 * nm)) ** 2 + 2 * delta)
    antiparallel, parallel = names["curves"].values()
    assert bragg == approx(12.2 * mrad, abs=0.05 * mrad)
    assert antiparallel.idxmax() == approx(bragg, abs=0.07 * mrad)  # one step
    assert antiparallel.max() > 20 * parallel.sel(angle=antiparallel.idxmax())
    tails = [
        line.interp(detuning=line.idxmax().item() + np.array([-2.5, 2.5])).values
        for line in names["slopes"].values()
    ]
    assert tails[0][0] > 2 * tails[0][1]
    assert tails[1][1] > 2 * tails[1][0]


def test_the_beats_have_the_measured_minima():
    names = run_example("quantum_beats")
    minima, measured = names["minima"], names["MEASURED"]

    def rms(computed):
        return np.sqrt(np.mean(abs(computed[:, None] - measured).min(axis=0) ** 2))

    assert names["rms"] == rms(minima) < 0.85
    # The minima are dense, so check that a time scale that is 3 % off would not pass as well.
    assert min(rms(0.97 * minima), rms(1.03 * minima)) > 1.5
    unmatched = minima[abs(minima[:, None] - measured).min(axis=1) > 2]
    assert (len(minima), unmatched.round().tolist()) == (15, [93, 132])  # regression values


def test_the_cavity_enhances_a_collimated_beam_but_not_the_paper_s_tight_focus():
    names = run_example("focused_pulse")
    stack, tight, enhancements = names["stack"], names["beams"][0], names["enhancements"]
    centre = 9.5 * nm  # of the iron
    plane_wave = abs(gz.standing_wave(stack, ENERGY, names["angle"], centre).item()) ** 2
    assert enhancements[-1] == approx(plane_wave, rel=1e-3)
    by_fft = gz.field(stack, tight, x=np.linspace(-10, 20, 301) * um, z=centre, method="fft")
    assert enhancements[0] == approx(abs(by_fft).max() ** 2, rel=1e-3)
    assert (enhancements[0], enhancements[-1]) == approx((0.78, 7.8), rel=0.007)


def test_the_oscillator_s_shots_fall_with_the_cube_of_the_pulse_energy():
    # The counts grow as the energy E, and so does their relative change. Shots thus go as 1/E³.
    shots = run_example("nonlinear_oscillator")["found"].shots.values
    assert shots[:5] / shots[1:6] == approx(1000, rel=0.02)


def test_the_picture_s_design_is_on_target():
    design = run_example("lamb_shift_design")["design"]
    line = gz.decay.collective_line(design.stack, design.beam.angle)
    assert (line.shift, line.width) == approx((0, 30), abs=1e-3)


def test_a_late_window_shows_the_lamb_shift_and_an_early_one_hides_it():
    names = run_example("reference_foil")
    # The cavity's line is at −7.6 natural widths of 0.097 mm/s, and the foil's at −0.09 mm/s.
    centre = (-7.6 * 0.097 + 0.09) * 1e-3
    assert names["late"].count_rate.idxmax().item() == approx(centre, abs=2e-4)
    assert abs(names["early"].count_rate.idxmax().item() - centre) > 1e-3


def test_the_kicked_foil_turns_absorption_into_gain():
    spectra = run_example("kicked_foil")["spectra"]
    rest = spectra["at rest"]
    expected = abs(2 * rest.baseline**0.5 - rest.amplitude) ** 2
    assert spectra["kicked at once"].intensity.values == approx(expected.values, abs=1e-5)
    assert 1 < spectra["kicked within 20 ns"].intensity.max() < expected.max()


def test_the_doppler_comb_gives_an_echo_after_one_wavelength():
    names = run_example("doppler_comb")
    assert names["echo"] == approx(86.025e-12 / 2e-3, rel=0.02)


def test_cavities_made_for_a_collimated_beam_are_poor_under_focusing():
    rows = run_example("spot_size")["rows"]
    assert all(own >= reused * (1 - 1e-6) for own, reused in rows)
    assert rows[1][0] > 3 * rows[1][1]  # at 40 nm
    assert rows[-1][0] < 1.05 * rows[-1][1]  # at 10 µm


def test_a_cavity_lowers_the_source_that_every_isotope_needs():
    names = run_example("isotope_sources")
    assert (names["in_cavity"] < names["table"].chi_source_needed * 1e3**0.5).all()


@pytest.mark.parametrize(
    "file", sorted((ROOT / "examples").glob("*.toml")), ids=lambda one: one.stem
)
def test_an_example_file_runs(file):
    done = CliRunner().invoke(app, ["run", str(file), "--out", "out"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    assert gz.open_result("out/result.nc").enhancement_intensity > 0


def test_the_lamb_shift_comes_back_from_raw_data():
    names = run_example("fitted_lamb_shift")
    line, truth = names["line"], names["truth"]
    for name, true in (("collective_shift", truth.shift), ("collective_width", truth.width)):
        assert abs(line[name] - true) < 3 * line[f"{name}_error"] < 0.5
    assert names["found"].reduced_chi2 == approx(1, abs=0.15)
