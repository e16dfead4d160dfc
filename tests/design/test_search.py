"""The steps of the global search, on objectives whose optima are known in closed form."""

import numpy as np
import pytest
from cases import CAVITY, ENERGY, approx, beam_at

import grazer as gz
from grazer.design import search
from grazer.design.goal import Goal
from grazer.design.local import Standing, Trial, evaluated
from grazer.design.objectives import Objective
from grazer.design.problem import Problem
from grazer.evaluation.settings import Settings
from grazer.parameters.setup import Setup, parameters
from grazer.units import mrad, nm, um

TOP = {"layers[0].thickness": (0, 10 * nm)}


def problem_of(objective, vary, side="top"):
    setup = Setup(gz.Stack.parse(CAVITY), beam_at(waist=10 * um, side=side))
    goal = Objective(Goal.checked(setup, objective), Settings(), parameters(vary, setup), setup)
    return Problem(setup, goal, np.array(list(vary.values())), np.zeros((1, len(vary))))


def allowed(merit, place=0.5):
    return Trial(Standing.ALLOWED, merit, (place,))


@pytest.mark.parametrize("side", ["top", "substrate"])
@pytest.mark.parametrize("centre", [0.0, 0.4, 1.0])
def test_the_neighbours_of_an_optimum_are_the_best_of_a_cloud_mirrored_into_the_bounds(
    centre, side
):
    seen, effort = [], 50

    def thickness(stack, beam):
        seen.append(stack.layers[0].thickness / (10 * nm))
        return seen[-1]

    problem = problem_of(thickness, TOP, side)
    found = search._neighbours(problem, allowed(0, centre), np.random.default_rng(0), effort)
    cloud = np.array(seen[: 4 * effort])
    assert cloud.min() > 0 and cloud.max() < 1
    assert np.sqrt(np.mean((cloud - centre) ** 2)) == approx(0.08, rel=0.15)
    assert [trial.merit for trial in found[: 2 * effort]] == sorted(cloud)[::-1][: 2 * effort]


def test_the_neighbours_of_a_weak_mode_include_the_strongest_one():
    angles = np.linspace(2.5, 9, 6501) * mrad
    wave = abs(gz.standing_wave(CAVITY, ENERGY, angles, z=9.5 * nm).values.ravel()) ** 2
    problem = problem_of("enhancement_intensity", {"beam.angle": (2.5 * mrad, 9 * mrad)})
    far = evaluated(problem, np.array([0.9]), 1e-3)
    best = max(search._neighbours(problem, far, np.random.default_rng(0), 1))
    assert problem.values(np.array(best.point)) == approx(angles[wave.argmax()], rel=2e-3)


@pytest.mark.parametrize("merit", [5.0, -5.0])
def test_designs_are_ranked_by_their_standing_and_then_by_their_merit(merit):
    best, near, far = (
        allowed(merit - loss, place) for loss, place in ((0, 0), (0.4, 0.3), (0.6, 1))
    )
    twin, forbidden = allowed(merit - 0.1, 0.01), Trial(Standing.MISSES_A_TARGET, 9.0, (0.7,))
    assert search._leading([far, forbidden, twin, near, best], within=0.1) == [best, near]
    assert search._is_better(best, far, by=0.1) and not search._is_better(best, near, by=0.1)
    assert search._is_better(near, best, by=-0.1) and not search._is_better(far, best, by=-0.1)
    assert search._is_better(far, forbidden, by=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_focus_with_too_gentle_a_slope_still_ends_on_its_better_bound(sign):
    vary = {"beam.focus.z": (-50 * nm, 50 * nm)}
    problem = problem_of(lambda stack, beam: 1 + sign * 1e-5 * (beam.focus[2] / 50e-9) ** 3, vary)
    found = search._polished(problem, evaluated(problem, np.array([0.5]), 1e-8))
    assert found.point == approx([(1 + sign) / 2], abs=1e-9)


@pytest.mark.parametrize("effort", [1, 2])
def test_the_highest_of_many_summits_is_found(effort):
    def ripples(stack, beam):
        offset = stack.layers[0].thickness / nm - 7.3
        return 2 + np.cos(4 * offset) - 0.01 * offset**2

    best = gz.optimize(CAVITY, beam_at(), vary=TOP, objective=ripples, effort=effort)
    assert best.value == approx(3) and best.stack.layers[0].thickness == approx(7.3 * nm, rel=1e-3)


@pytest.mark.parametrize("options", [{"effort": 0}, {"effort": 1001}, {"seed": -1}])
def test_an_effort_or_a_seed_out_of_range_is_refused(options):
    with pytest.raises(gz.InputError, match=next(iter(options))):
        gz.optimize(CAVITY, beam_at(), vary=TOP, **options)
