"""Runs, sweeps, the optimiser, `sensitivity`, predictions and the explorer give one number."""

import random

import numpy as np
import pytest
from cases import CAVITY, approx
from file_cases import SMALL_MAPS
from footprint_twin import pulse_of_area
from strong_cases import THIN, beam_of
from typer.testing import CliRunner

import grazer as gz
from grazer.cli.main import app
from grazer.evaluation import lookup, models
from grazer.evaluation.results import RESULTS, Result
from grazer.experiment.experiment import evaluation_of
from grazer.explorer.details import details_of
from grazer.report.texts import result_text
from grazer.units import meV, mrad, nm, ns

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
DETECTION = {"window": (5 * ns, 60 * ns), "efficiency": 0.5, "fluorescence_yield": 0.3}
DETECTION |= {"background": 0.1}


def experiment_at(area):
    beam = beam_of()
    pulse = gz.Pulse(photons=pulse_of_area(beam, area).photons, bandwidth=meV, spacing=1e-3)
    keys = {f"decay.{key}": value for key, value in DETECTION.items()}
    return gz.Experiment(THIN, beam, pulse).with_values(keys | SMALL_MAPS)


def exact_fit(stack, vary=None):
    """Of data without noise, so that the fitted sample is this one."""
    curve = gz.reflectivity(stack, "8 keV", np.linspace(2, 40, 80) * mrad)
    scan = curve.to_dataset(name="signal").assign(error=0.05 * curve).assign_attrs(curve.attrs)
    return gz.fit(stack, scan, vary=vary or {"scale": (0.5, 2)})


@pytest.fixture(scope="module", params=[0.02, 1.2], ids=["weak", "strong"])
def case(request):
    experiment = experiment_at(request.param)
    run = experiment.run()
    return experiment, {name: run[name].item() for name in RESULTS if name in run}


def test_the_cases_have_every_result_but_those_of_sase_and_of_no_window(case):
    _, expected = case
    assert RESULTS.keys() - expected.keys() == {"excited_fraction_spread", "gated_count_rate"}
    is_linear = expected["delayed_photons"] == approx(expected["linear_photons"], rel=5e-3)
    assert is_linear == (expected["pulse_area"] < 0.1)


def test_a_sweep_gives_the_run(case):
    experiment, expected = case
    over = {"beam.angle": [experiment.beam.angle]}
    swept = gz.sweep(experiment, over, figures=list(expected), workers=1, progress=False)
    assert {name: swept[name].item() for name in expected} == approx(expected, rel=1e-5)


def test_the_optimiser_gives_the_run(case):
    experiment, expected = case
    # With one material to choose from and limits that bind nothing, the optimum is the start.
    best = gz.optimize(
        experiment.stack,
        experiment.beam,
        pulse=experiment.pulse,
        materials={"substrate": [experiment.stack.substrate]},
        objective="count_rate",
        limits={
            name: (None, min(2 * abs(x) + 1, RESULTS[name].highest)) for name, x in expected.items()
        },
        detection=DETECTION,
    )
    assert best.value == approx(expected["count_rate"], rel=1e-4)
    assert best.results == approx(expected, rel=1e-4)


def test_sensitivity_and_a_prediction_give_the_run(case):
    experiment, expected = case
    stack, beam, pulse = experiment.stack, experiment.beam, experiment.pulse
    options = {"pulse": pulse, "detection": DETECTION}
    table = gz.sensitivity(stack, beam, [], objective="count_rate", **options)
    assert table.attrs["value"] == approx(expected["count_rate"], rel=1e-4)
    names = [name for name in expected if name != "excited_nuclei_error"]
    predicted = exact_fit(stack).predict(beam, figures=names, samples=8, **options)
    for name in names:
        assert predicted[name].item() == approx(expected[name], rel=1e-5), name
        assert predicted[f"{name}_samples"].values == approx(expected[name], rel=2e-3), name


def test_the_explorer_shows_the_run_or_says_that_it_does_not(case):
    experiment, expected = case
    rows = details_of(experiment, []).rows
    for name in ("enhancement_intensity", "pulse_area", "peak_dose"):
        assert rows[name][1] == result_text(name, expected[name])
    rate = "attenuated_count_rate"  # these pulses would blind the detector
    if expected["pulse_area"] < 0.1:
        assert rows[rate][1] == result_text(rate, expected[rate])
    else:
        assert "if the pulse were weak" in rows[rate][1]


def test_no_number_depends_on_the_order_of_the_calls(case):
    experiment, expected = case
    names = random.Random(0).sample(sorted(expected), len(expected))
    values = lookup.values_of(evaluation_of(experiment, keeps_curves=True), names)
    assert values == approx(expected, rel=1e-12)


def test_one_entry_offers_a_result_everywhere(monkeypatch, tmp_path):
    def depth(run):
        return sum(layer.thickness for layer in run.stack.layers)

    monkeypatch.setitem(RESULTS, "depth", Result("m", "total thickness", models.GEOMETRY, depth))
    beam, top = beam_of(), "layers[0].thickness"
    experiment = gz.Experiment(CAVITY, beam).with_values(SMALL_MAPS)
    assert experiment.run().depth.item() == approx(16.5 * nm)

    swept = gz.sweep(experiment, {top: [1 * nm, 3 * nm]}, figures=["depth"], workers=1)
    assert swept.depth.values == approx([15 * nm, 17 * nm])

    vary = {top: (1 * nm, 5 * nm)}
    assert gz.optimize(CAVITY, beam, vary=vary, objective="depth").value == approx(19 * nm)
    on_target = gz.optimize(CAVITY, beam, vary=vary, targets={"depth": "18 nm"})
    assert on_target.parameters[top] == approx(4 * nm, rel=1e-5)
    assert gz.sensitivity(CAVITY, beam, [top], objective="depth").gradient.item() == approx(1)

    found = exact_fit(CAVITY, vary)
    predicted = found.predict(beam, figures=["depth"], samples=256)
    assert predicted.depth.item() == approx(16.5 * nm, rel=1e-3)
    assert predicted.depth_error.item() == approx(found.errors[top], rel=0.05)

    experiment.save(tmp_path / "a.toml")
    printed = CliRunner().invoke(app, ["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)])
    for text in (printed.output, (tmp_path / "report.html").read_text()):
        assert "total thickness" in text
        assert "16.5 nm" in text.partition("total thickness")[2][:80]


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("count_rate", "needs a pulse"),
        ("count_rat", "Did you mean 'count_rate'"),
        ("collective_shift", "a resonant layer"),
        ("enhancement_intensity", "choose a layer"),
    ],
)
def test_a_result_that_the_set_up_lacks_names_what_it_needs(name, cure):
    stack, beam, vary = "Pt 2 nm / Si", beam_of(), {"beam.angle": (2 * mrad, 3 * mrad)}
    for call in (
        lambda: gz.sweep(gz.Experiment(stack, beam), vary, figures=[name]),
        lambda: gz.optimize(stack, beam, vary=vary, objective=name),
        lambda: exact_fit(stack).predict(beam, figures=[name]),
    ):
        with pytest.raises(gz.InputError, match=cure):
            call()


def test_a_sweep_that_names_no_results_gives_the_main_ones():
    swept = gz.sweep(experiment_at(0.02), {"beam.angle": [3.3 * mrad]}, workers=1, progress=False)
    assert set(swept.data_vars) & RESULTS.keys() == {
        *("angle", "enhancement_intensity", "pulse_area", "excited_fraction", "excited_nuclei"),
        *("inversion_energy", "peak_dose", "collective_shift", "collective_width"),
        *("delayed_photons", "count_rate"),
    }
