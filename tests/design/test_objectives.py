import numpy as np
import pytest
from cases import CAVITY, NANOJOULE_PULSE, ROUGH_CAVITY, approx, beam_at
from numpy.testing import assert_allclose

import grazer as gz
from grazer.design.goal import Goal
from grazer.design.objectives import Objective
from grazer.evaluation.settings import Settings
from grazer.parameters.setup import Setup, Tuning, parameters
from grazer.units import nm, um


@pytest.mark.parametrize(
    ("text", "options", "goal"),
    [
        (CAVITY, {}, "enhancement_intensity"),
        (CAVITY, {"polarization": "p", "waist_y": 90 * nm}, "enhancement_intensity"),
        (ROUGH_CAVITY, {"polarization": "p"}, "enhancement_intensity"),
        (
            CAVITY + " 2 nm / vacuum",
            {"side": "substrate", "astigmatism": 30 * um},
            "excited_fraction",
        ),
        (CAVITY, {}, "excitation_per_dose"),
        (CAVITY, {}, "enhancement_amplitude"),
        (CAVITY, {}, "pulse_area"),
        (CAVITY, {}, "peak_dose"),
    ],
)
def test_gradients_match_finite_differences(text, options, goal):
    stack, beam = gz.Stack.parse(text), beam_at(waist=40 * nm, focus=(0, 0, 120 * nm), **options)
    names = [
        "layers[0].thickness",
        "layers[1].thickness, layers[3].thickness",
        "layers[2].thickness",
        "beam.angle",
        "beam.waist",
        "beam.focus.z",
    ]
    setup = Setup(stack, beam, NANOJOULE_PULSE)
    chosen = parameters(names, setup)
    objective = Objective(Goal.checked(setup, goal), Settings(), chosen, setup)
    tuning = Tuning(setup, chosen)
    centre = tuning.start

    def value(step):
        return objective.score(objective.at(tuning.at(centre + step), 1e-10)).value

    differences = [
        (8 * (value(h) - value(-h)) - value(2 * h) + value(-2 * h)) / (12 * h.sum())
        for h in np.diag(centre * 3e-3)
    ]
    run = objective.at(setup, 1e-10)
    for score in (objective.score(run), objective.searched(run, is_averaged=True)):
        assert_allclose(score.gradient(), differences, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(
    ("name", "minimize", "is_simplified", "power"),
    [
        ("shots", True, True, -3),  # as N⁻³, without the strong decay
        ("delayed_photons", False, True, 1),
        ("delayed_photons", True, True, 1),
        ("pulse_area", True, False, 0.5),
        ("excited_fraction", False, False, 1),
        ("excitation_per_dose", False, False, 0),
    ],
)
def test_what_a_search_follows_scales_with_a_weak_pulse_as_its_objective(
    name, minimize, is_simplified, power
):
    setup = Setup(gz.Stack.parse(CAVITY), beam_at(waist=1 * um), NANOJOULE_PULSE)
    objective = Objective(Goal.checked(setup, name, minimize=minimize), Settings(), [], setup)
    objective = objective.simplified() if is_simplified else objective
    runs = [
        objective.at(setup._replace(pulse=gz.Pulse(photons=photons, bandwidth="1 meV")), 1e-3)
        for photons in (1e5, 2e5)
    ]
    weak, doubled = (objective.searched(run, is_averaged=False).value for run in runs)
    assert doubled / weak == approx(2**power, rel=1e-4)
    if name != "shots":  # a mean over errors needs the value itself
        averaged, reported = objective.searched(runs[0], True), objective.score(runs[0])
        assert averaged.value == approx(reported.value, rel=1e-3)
    assert not objective.is_noisy(runs[0])
    if name == "shots":  # the full problem takes them from the strong decay
        assert Objective(objective.goal, Settings(), [], setup).is_noisy(runs[0])


@pytest.mark.parametrize("name", ["enhancement_intensity", "pulse_area", "peak_dose"])
def test_the_margins_of_a_range_are_the_logarithms_of_its_ratios(name):
    setup = Setup(gz.Stack.parse(CAVITY), beam_at(waist=1 * um), NANOJOULE_PULSE)
    free = Objective(Goal.checked(setup, name), Settings(), [], setup)
    value = free.score(run := free.at(setup, 1e-3)).value
    goal = Goal.checked(setup, "reflectivity", limits={name: (value / 2, 3 * value)})
    lower, *upper = (score.value for score in Objective(goal, Settings(), [], setup).margins(run))
    assert (lower, upper[0]) == approx((np.log(2), np.log(3)))
    assert len(upper) == (3 if name == "peak_dose" else 1)  # the hottest layers each have one
