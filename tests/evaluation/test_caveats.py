"""Each caveat's factor is checked by computing the experiment that it speaks of."""

import numpy as np
import pytest
from cases import CAVITY, ROOT, WEAK_PULSE, approx
from file_cases import SMALL_MAPS

import grazer as gz
from grazer.evaluation import caveats, lookup
from grazer.evaluation.caveats import Caveat, stored_in
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.results import RESULTS
from grazer.evaluation.settings import Settings
from grazer.experiment.experiment import evaluation_of
from grazer.parameters.setup import Setup
from grazer.report import fit_tables, summary, verdict
from grazer.sample.recoil import typical_lamb_moessbauer
from grazer.units import meV, mm, mrad, nm, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
LINE = gz.transition("57Fe")
STACK = gz.Stack.parse(CAVITY, {"57Fe": gz.Material("57Fe", lamb_moessbauer=0.8)})
BUNCHES = gz.Pulse(flux=1e10, bandwidth=meV, spacing=192 * ns)
WINDOW = (10 * ns, 180 * ns)


def beam_with(waist=5 * um, angle=3.337 * mrad, energy=LINE.energy):
    return gz.GaussianBeam(energy, angle, waist=waist)


def evaluation(stack=STACK, beam=None, pulse=BUNCHES, window=WINDOW, **settings):
    return Evaluation(Setup(stack, beam or beam_with(), pulse), Settings(window=window, **settings))


def value(run, name):
    return lookup.values_of(run, [name])[name]


def caveat(run, name, words):
    found = [entry for entry in lookup.caveats_of(run, [name]) if words in entry.sentence]
    return found[0] if found else None


def test_a_well_described_experiment_has_no_caveats():
    steel = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site(broadening=1)])
    late = (50 * ns, 180 * ns)  # at 10 ns the decay is still fast enough for the opening to matter
    run = evaluation(gz.Stack.parse(CAVITY, {"57Fe": steel}), window=late, efficiency=0.5)
    assert lookup.caveats_of(run, ["count_rate", "enhancement_intensity", "pulse_area"]) == []


def test_with_no_window_the_verdict_leads_with_a_rate_that_can_be_measured(tmp_path):
    result = gz.Experiment(STACK, beam_with(), BUNCHES).with_values(SMALL_MAPS).run()
    counted = gz.decay.time_spectrum(STACK, beam_with(), pulse=BUNCHES, window=WINDOW).count_rate
    assert result.gated_count_rate.item() == approx(counted.item(), rel=2e-3)
    assert result.count_rate / result.gated_count_rate == approx(19, rel=0.03)
    text = summary.answer(result)
    assert text.startswith(f"Expect {result.gated_count_rate.item():.3g} delayed counts per second")
    for words in ("from 10 ns to 180 ns", "Counting from t = 0", "alpha-57Fe"):
        assert words in text
    assert verdict.leading(summary.measurable(result))[0] == "gated_count_rate"
    gz.save_result(result, tmp_path / "a.nc")
    assert summary.answer(gz.open_result(tmp_path / "a.nc")) == text
    assert all(set(entry.results) <= RESULTS.keys() for entry in stored_in(result.attrs))


@pytest.mark.parametrize("window", [None, (0, 180 * ns)])
def test_a_window_from_zero_has_the_factor_of_a_realistic_one(window):
    early = evaluation(window=window)
    expected = value(evaluation(), "delayed_photons") / value(early, "delayed_photons")
    assert caveat(early, "delayed_photons", "t = 0").factor == approx(expected, rel=1e-3)


def test_counts_that_hang_on_the_opening_have_the_factor_of_a_later_one():
    early, later = (evaluation(window=(start * ns, 180 * ns)) for start in (2, 4))
    expected = value(later, "count_rate") / value(early, "count_rate")
    assert caveat(early, "count_rate", "window opens").factor == approx(expected, rel=0.01)
    assert not caveat(evaluation(window=(100 * ns, 180 * ns)), "count_rate", "window opens")


def test_bunches_too_close_for_any_window_are_said_to_be():
    run = evaluation(pulse=gz.Pulse(flux=1e10, bandwidth=meV, spacing=2 * ns), window=None)
    assert not lookup.is_available(run, "gated_count_rate")
    assert caveat(run, "count_rate", "next pulse is near")


def test_a_window_that_passes_a_train_s_spacing_warns_of_the_counts_that_it_loses():
    trains = gz.Pulse(photons=1e6, bandwidth=meV, spacing=440 * ns, train=400, repetition_rate=10)
    late, within = (evaluation(pulse=trains, window=(10 * ns, end * ns)) for end in (450, 440))
    with pytest.warns(gz.ValidityWarning, match="after the last of the 400 pulses"):
        gain = value(within, "count_rate") / value(late, "count_rate")
    assert caveat(late, "count_rate", "spacing").factor == approx(gain, rel=0.06)
    assert not caveat(within, "count_rate", "spacing")


def test_an_endless_sample_has_the_factor_of_a_usual_one():
    beam, short = beam_with(100 * um), gz.Stack(STACK.layers, STACK.substrate, length=10 * mm)
    endless, real = evaluation(beam=beam), evaluation(short, beam)
    expected = value(real, "count_rate") / value(endless, "count_rate")
    assert caveat(endless, "count_rate", "infinitely long").factor == approx(expected, rel=0.01)
    assert not caveat(real, "count_rate", "infinitely long")


def test_a_detuned_pulse_has_the_factor_of_a_tuned_one():
    off = evaluation(beam=beam_with(energy=LINE.energy + 0.8 * meV))
    expected = value(evaluation(), "count_rate") / value(off, "count_rate")
    assert caveat(off, "count_rate", "detuned from the resonance").factor == approx(
        expected, rel=0.01
    )


def test_a_beam_beside_the_mode_has_the_gain_of_one_on_it():
    off = evaluation(beam=beam_with(angle=3.1 * mrad))
    expected = value(evaluation(), "excited_nuclei") / value(off, "excited_nuclei")
    assert caveat(off, "excited_nuclei", "misses a cavity mode").factor == approx(expected, rel=0.1)


def test_plane_wave_results_say_that_a_nanofocus_differs():
    focus, wide = evaluation(beam=beam_with(25 * nm)), evaluation()
    expected = value(focus, "excited_nuclei") / value(wide, "excited_nuclei")
    assert caveat(focus, "collective_width", "plane wave").factor == approx(expected, rel=0.01)
    assert caveat(focus, "reflectivity", "plane wave")
    assert not caveat(wide, "reflectivity", "plane wave")


def test_smooth_interfaces_have_the_factor_of_rough_ones_at_a_steep_angle():
    beam, rough = beam_with(angle=25 * mrad), gz.Stack.parse("Pt rough 0.3 nm")
    smooth = evaluation(gz.Stack.parse("Pt"), beam)
    expected = value(evaluation(rough, beam), "reflectivity") / value(smooth, "reflectivity")
    assert caveat(smooth, "reflectivity", "smooth").factor == approx(expected, rel=0.1)


def test_defaults_that_flatter_a_line_are_named():
    def of(name):
        stack = gz.Stack.parse(CAVITY.replace("57Fe", name))
        return evaluation(stack, beam_with(energy=gz.transition(name).energy))

    assert caveat(of("119Sn"), "count_rate", "factor is taken as 1")
    assert caveat(of("45Sc"), "delayed_photons", "broadening")
    assert not caveat(of("119Sn"), "count_rate", "broadening")


def test_linear_counts_of_a_strong_pulse_are_named():
    strong = gz.Pulse(energy="10 mJ", bandwidth=meV)
    run = evaluation(gz.Stack.parse(CAVITY.replace("57", "alpha-57")), beam_with(100 * nm), strong)
    assert caveat(run, "delayed_photons", "scaled up")


def test_the_white_line_s_excitations_are_the_photons_that_it_absorbs():
    experiment = gz.load(ROOT / "examples" / "white_line.toml").with_values(SMALL_MAPS)
    result, stack, beam = experiment.run(), experiment.stack, experiment.beam
    offsets = np.linspace(-2, 2, 41)  # eV, of a pulse 1 eV wide on a line 5 eV wide
    shares = gz.decay.absorption(stack, beam, offsets / 5).resonant_absorption.values
    absorbed = 1e12 * np.average(shares, weights=0.5 ** (2 * offsets) ** 2)
    assert result.excitation_rate.item() == approx(absorbed, rel=2e-3)
    assert result.fluorescence_per_second.item() == approx(0.24 * absorbed, rel=2e-3)
    rows = summary.headline(summary.measurable(result), result)
    assert "at one time" in rows["excited_nuclei"][0]
    assert "excited_fraction" not in rows


def test_designs_and_predictions_have_caveats():
    options = {"pulse": BUNCHES, "objective": "count_rate", "materials": {"substrate": ["Pt"]}}
    design = gz.optimize(STACK, beam_with(), **options)
    assert "The counts start at t = 0" in design.caveats[0].sentence
    curve = gz.reflectivity(STACK, "8 keV", np.linspace(2, 40, 80) * mrad)
    scan = curve.to_dataset(name="signal").assign(error=0.05 * curve).assign_attrs(curve.attrs)
    found = gz.fit(STACK, scan, vary={"scale": (0.5, 2)})
    predicted = found.predict(beam_with(), pulse=BUNCHES, samples=8)
    assert design.caveats[0].sentence in fit_tables.verdict_on(found, predicted).text


def test_a_verdict_has_only_the_first_caveats_of_its_headline():
    listed = [Caveat("Dose.", ("peak_dose",))]
    listed += [Caveat(f"No {number}.", ("reflectivity",)) for number in range(6)]
    text = verdict.of_run({"reflectivity": 0.5}, verdict.Wording(caveats=listed)).text
    assert text.endswith(
        "0.5. No 0. No 1. No 2. No 3. The report lists 2 more caveats further down."
    )


def test_the_field_far_from_the_line_has_its_caveats_though_nothing_is_excited():
    run = evaluation(beam=gz.GaussianBeam("8 keV", 0, waist=100 * nm))
    assert caveat(run, "enhancement_intensity", "50 % of the beam misses")


def test_speckle_bears_on_the_excitation_only_once_that_saturates():
    beam = gz.SchellBeam(LINE.energy, 3.337 * mrad, fwhm=10 * um, divergence_fwhm=0.02 * mrad)
    run = evaluation(beam=beam)
    assert caveat(run, "inversion_energy", "speckle") and not caveat(
        run, "excited_fraction", "speckle"
    )
    assert value(run, "pulse_energy") == approx(1e10 * 192 * ns * LINE.energy)


@pytest.mark.parametrize(("focus", "is_beyond"), [(4 * mm, False), (6 * mm, True)])
def test_a_peak_beyond_the_end_of_the_sample_is_a_caveat(focus, is_beyond):
    short = gz.Stack(STACK.layers, STACK.substrate, length=10 * mm)
    beam = gz.GaussianBeam(LINE.energy, 3.337 * mrad, waist=5 * um, focus=(focus, 0, 0))
    found = caveat(evaluation(short, beam), "enhancement_intensity", "beyond the end")
    assert bool(found) == is_beyond


def test_a_magnetic_film_without_a_direction_has_a_caveat():
    def of(*site):
        iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site(*site)])
        stack = gz.Stack.parse("Pd 3 nm / B4C 14 nm / 57Fe 1.5 nm / B4C 14 nm / Pd", {"57Fe": iron})
        beam = beam_with(angle=gz.modes(stack, LINE.energy, 1).angle.item())
        run = evaluation(stack, beam, window=(15 * ns, 165 * ns))
        return value(run, "count_rate"), caveat(run, "count_rate", "random directions")

    (powder, said), (normal, unsaid) = of("33 T"), of("33 T", "z")
    assert said and not unsaid and not of("0 T")[1]
    assert powder > 3 * normal  # as in the sentence's "several times"


def test_an_attenuated_rate_says_if_it_rests_on_the_assumed_prompt_limit():
    def has_caveat(angle, **settings):
        run = evaluation(beam=beam_with(angle=angle * mrad), **settings)
        return bool(caveat(run, "attenuated_count_rate", "assumed value"))

    assert has_caveat(3.6) and not has_caveat(3.6, max_prompt=50) and not has_caveat(3.337)


def test_the_factor_of_a_usual_lamb_moessbauer_factor_is_that_of_the_stack_that_has_it():
    def of(**options):
        tin = {"119Sn": gz.Material("119Sn", **options)}
        stack = gz.Stack.parse("119Sn 0.01 nm / Pt", tin)  # so thin that its light goes as f²
        return evaluation(stack, beam_with(energy=gz.transition("119Sn").energy))

    ideal, real = of(), of(lamb_moessbauer=typical_lamb_moessbauer(gz.transition("119Sn")))
    for name in ("delayed_photons", "excited_fraction"):
        expected = value(real, name) / value(ideal, name)
        assert caveat(ideal, name, "typical value").factor == approx(expected, rel=0.1)
        assert not caveat(real, name, "taken as 1")


def test_two_level_nuclei_have_the_factor_of_those_with_sublevels():
    beam = beam_with(100 * nm)
    area = value(evaluation(beam=beam, pulse=WEAK_PULSE), "pulse_area")
    for wanted in (0.9, 2.0):
        pulse = gz.Pulse(photons=WEAK_PULSE.photons * (wanted / area) ** 2, bandwidth=meV)
        plain, full = (
            evaluation(beam=beam, pulse=pulse, sublevels=is_on) for is_on in (False, True)
        )
        factors = [
            entry.factor for entry in caveats.of_excitation(plain) if "sublevels" in entry.sentence
        ]
        expected = value(full, "excited_fraction") / value(plain, "excited_fraction")
        assert factors == approx([expected] if wanted > 1 else [], rel=1e-3)
        assert not any("sublevels" in entry.sentence for entry in caveats.of_excitation(full))


def test_dark_counts_have_the_factor_of_the_time_that_they_cost():
    """For a signal S over a known background B, the time to a given precision is (S + B)/S²."""
    rate = value(evaluation(), "count_rate")
    open_share = np.ptp(WINDOW) / (192 * ns)
    found = caveat(evaluation(background=3 * rate / open_share), "count_rate", "dark counts")
    assert found.factor == approx(1 / 4, rel=1e-3) and "4 times more time" in found.sentence


def test_the_plane_wave_s_reflectivity_has_the_factor_of_the_mean_over_the_beam():
    beam = beam_with(50 * nm)
    offsets = np.linspace(-2.5, 2.5, 501)
    curve = gz.reflectivity(STACK, LINE.energy, beam.angle + beam.divergence * offsets).values
    expected = np.average(curve, weights=np.exp(-2 * offsets**2)) / curve[250]
    found = caveat(evaluation(beam=beam), "reflectivity", "plane wave")
    assert found.factor == approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("words", "name", "with_it", "without"),
    [
        ("decay collectively", "pulse_area", {"duration": 5 * ns}, {"duration": 0.1 * ns}),
        ("longer than the decay", "pulse_area", {"duration": 20 * ns}, {"duration": 0.1 * ns}),
        ("larger than that of the cavity", "peak_dose", {"bandwidth": "5 keV"}, {"bandwidth": meV}),
    ],
)
def test_a_pulse_too_long_or_too_short_for_the_model_has_a_caveat(words, name, with_it, without):
    for shape, is_said in ((with_it, True), (without, False)):
        run = evaluation(pulse=gz.Pulse(photons=1e6, **shape))
        assert bool(caveat(run, name, words)) == is_said


@pytest.mark.parametrize(("cycles", "is_said"), [(3.0, False), (2.995, False), (3.05, True)])
def test_a_foil_that_slips_against_the_pulses_cannot_be_locked_to_them(cycles, is_said):
    def of(**options):
        motion = gz.Motion(modulation=1, frequency=cycles / (192 * ns), **options)
        path = [STACK, gz.Foil("steel-57Fe", 1 * um, motion=motion)]
        run = evaluation_of(gz.Experiment(path, beam_with(), BUNCHES))
        return any("cannot be locked" in entry.sentence for entry in caveats.of_foils(run))

    assert of() == is_said and not of(locked=False)


def with_pulse(**options):
    return {"pulse": gz.Pulse(**{"photons": 1e6, "bandwidth": meV} | options)}


def sase(shots):
    return {"pulse": gz.SasePulse(photons=1e6, duration="10 fs", bandwidth="1 eV", shots=shots)}


def cavity(length=None, **iron):
    stack = gz.Stack.parse(CAVITY, {"57Fe": gz.Material("57Fe", **iron)})
    return {"stack": gz.Stack(stack.layers, stack.substrate, length=length)}


def from_below(substrate):
    beam = gz.GaussianBeam(LINE.energy, 3 * mrad, waist=1 * um, side="substrate")
    return {"stack": gz.Stack.parse(f"57Fe 2 nm / {substrate}"), "beam": beam}


NANOFOCUS, SPLIT = {"beam": beam_with(100 * nm)}, cavity(sites=[gz.Site(33, "z")])
# Words of a caveat, the function that finds it, and set-ups with and without its cause.
CAUSES = [
    ("substrate's absorption", caveats.of_geometry, from_below("Si"), from_below("vacuum")),
    ("runs off", caveats.of_resonance, NANOFOCUS | cavity(50 * um), NANOFOCUS | cavity(5 * mm)),
    ("with recoil can give", caveats.of_resonance, cavity() | sase(10), cavity()),
    ("accurate only to 33 %", caveats.of_resonance, sase(9), sase(10)),
    ("absorb much of the pulse", caveats.of_excitation, with_pulse(bandwidth="0.07 ueV"),
     with_pulse(bandwidth="0.1 ueV")),
    ("hyperfine splitting", caveats.of_excitation, SPLIT | with_pulse(bandwidth="0.3 ueV"), SPLIT),
    ("reshaping", caveats.of_excitation, with_pulse(bandwidth="5 keV"), {}),
    ("with recoil, which", caveats.of_fluorescence, {}, with_pulse(bandwidth="1 eV")),
    ("count every photon", caveats.of_count_rate, {}, {"efficiency": 0.9}),
    ("Earlier pulses leave", caveats.of_count_rate,
     SPLIT | NANOFOCUS | with_pulse(photons=3e11, spacing=4 * ns) | {"window": (1 * ns, 3 * ns)},
     SPLIT | NANOFOCUS | with_pulse(photons=3e11, spacing=1e-5) | {"window": (1 * ns, 3 * ns)}),
    ("decay rate is known", caveats.of_strong_decay, {}, {"free": ("rate",)}),
    ("leaves out the detector's", caveats.of_strong_decay, {"background": 1.0}, {}),
    ("simulated SASE", caveats.of_strong_decay, sase(10), {}),
    ("Quantum noise", caveats.of_strong_decay,
     NANOFOCUS | with_pulse(photons=9e12) | {"follows_strong_decay": False},
     NANOFOCUS | with_pulse(photons=5e12) | {"follows_strong_decay": False}),
]  # fmt: skip


@pytest.mark.parametrize(
    ("words", "find", "with_it", "without"), CAUSES, ids=[c[0] for c in CAUSES]
)
def test_a_caveat_comes_and_goes_with_its_cause(words, find, with_it, without):
    for options, is_said in ((with_it, True), (without, False)):
        assert any(words in entry.sentence for entry in find(evaluation(**options))) == is_said


def test_the_collective_line_s_caveat_does_not_depend_on_the_sample_s_length():
    endless, short = (
        next(caveats.of_collective_line(evaluation(**NANOFOCUS | cavity(length)))).factor
        for length in (None, 20 * um)
    )
    assert short == approx(endless, rel=1e-3)
