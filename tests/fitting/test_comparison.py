"""The short cuts of a fit's models, against the long way."""

import numpy as np
import pytest
from cases import approx
from numpy.testing import assert_allclose
from simulated import COPPER, by_refnx, scan_of

import grazer as gz
from grazer.fitting.problem import Problem
from grazer.fitting.unknowns import Unknowns
from grazer.units import mrad, nm, ns

MIRROR = "C 3 nm rough 0.4 nm / 40 x (W {} nm rough 0.2 nm / Si 2 nm rough 0.3 nm) / Si"
TUNGSTEN = {"layers[1:81:2].thickness": (0.8 * nm, 1.6 * nm)}


def mirror_scan(points, seed=None):
    angles, grown = np.linspace(2, 60, points) * mrad, gz.Stack.parse(MIRROR.format(1.2))
    return scan_of("angle", angles, by_refnx(grown, COPPER, angles), seed, energy=COPPER)


@pytest.mark.parametrize("apart", [{}, {"layers[30].thickness": (1 * nm, 4 * nm)}])
def test_a_multilayer_s_curves_are_those_of_refnx(apart):
    """A layer that is varied by itself is like the others only before the fit."""
    scan = mirror_scan(150)
    measured = gz.Measurement(scan, resolution=0.2 * mrad)
    unknowns = Unknowns(MIRROR.format(1), [measured], TUNGSTEN | apart)
    problem, point = Problem(unknowns), np.full((1, 1 + len(apart)), 0.8)
    problem.refine(8)
    stack = unknowns.stack(unknowns.values(point[0]))
    sigmas = np.linspace(-5, 5, 101)
    angles = scan.angle.values[:, None] + 0.2 * mrad / np.sqrt(8 * np.log(2)) * sigmas
    curves = by_refnx(stack, COPPER, angles.ravel()).reshape(angles.shape)
    expected = np.average(curves, 1, np.exp(-(sigmas**2) / 2))
    assert_allclose(problem.curves(point, False)[0][0], expected, 1e-3)
    sharp = Problem(Unknowns(MIRROR.format(1), [gz.Measurement(scan)], TUNGSTEN | apart))
    assert_allclose(sharp.curves(point, False)[0][0], by_refnx(stack, COPPER, scan.angle.values))
    graded = gz.reflectivity(stack, COPPER, scan.angle.values, roughness="profile", tol=1e-9)
    assert_allclose(sharp.curves(point, True)[0][0], graded, 1e-3)


def test_a_long_scan_is_searched_on_few_points_and_fitted_on_all():
    scan = mirror_scan(2000, seed=0)
    problem = Problem(Unknowns(MIRROR.format(1), [gz.Measurement(scan)], TUNGSTEN))
    thinned = problem.of_reflectivity(300)
    assert thinned.size <= 300
    assert (thinned.quick_residuals(np.array([[0.5]])) ** 2).sum() == approx(2000, rel=0.25)
    found = gz.fit(MIRROR.format(1), scan, vary=TUNGSTEN, roughness="nevot-croce", progress=False)
    (value,), (error,) = found.values.values(), found.errors.values()
    assert abs(value - 1.2 * nm) < 3 * error and found.curves[0].angle.size == 2000


def test_time_spectra_share_a_model_only_if_their_instruments_agree():
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site("33 T", (1, 1, 0))])
    stack = gz.Stack.parse("Pt 2 nm rough 0.3 nm / iron 1 nm / C 9 nm / Pt", {"iron": iron})
    times = np.linspace(10, 150, 60) * ns
    scan = scan_of("time", times, np.ones(60), None)
    settings = [(3.4, 1, "s"), (4.0, 2, "p"), (5.0, 3, "s")]
    measured = [
        gz.Measurement(scan, angle=angle * mrad, scale=scale, polarization=state)
        for angle, scale, state in settings
    ]
    vary = {"layers[1].thickness": (0.5 * nm, 1.5 * nm), "scans[2].angle": (4 * mrad, 6 * mrad)}
    problem, point = Problem(Unknowns(stack, measured, vary)), np.full((1, 2), 0.5)
    assert problem.is_batched
    for (angle, scale, state), curve in zip(settings, problem.curves(point, True), strict=True):
        own = gz.decay.time_spectrum(stack, angle * mrad, times, polarization=state).intensity
        assert_allclose(curve[0], scale * own, 2e-3, 1e-5 * own.max().item())
    exact, quick = 1 + 0.03 * np.vstack(
        [problem.residuals(point, True), problem.quick_residuals(point)]
    )
    assert_allclose(quick, exact, 0, 0.02 * exact.max())
