"""The errors of a fit and of its predictions, where linear regression gives them."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import ENERGY, approx
from simulated import COPPER, by_refnx, scan_of

import grazer as gz
from grazer.fitting.uncertainty import _correlation_length, posterior_of
from grazer.units import mrad, nm

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
ANGLES = np.linspace(3, 50, 120) * mrad
SHARE = 0.01  # the stated error of each point, over the true curve


def film(thickness=5 * nm):
    return gz.Stack([gz.Layer("57Fe", thickness)], "Pt")


def fit(residuals, vary, **attributes):
    """Fit a scan that departs from the true curve by these numbers of error bars."""
    curve = by_refnx(film(), COPPER, ANGLES)
    scan = scan_of("angle", ANGLES, curve, None, SHARE, COPPER).assign_attrs(attributes)
    scan["signal"] = scan.signal + residuals * scan.error
    return gz.fit(film(), scan, vary=vary, roughness="nevot-croce", progress=False)


@pytest.mark.parametrize(
    ("scatter", "attributes", "is_widened"),
    [(0.5, {}, False), (1.1, {}, False), (3.0, {}, True), (0.5, {"errors": "estimated"}, True)],
)
def test_errors_follow_the_scatter_if_chi2_is_poor_or_the_errors_were_estimated(
    scatter, attributes, is_widened
):
    """The scale is the mean of N values, whose standard error is σ/√N."""
    found = fit(scatter * (-1) ** np.arange(ANGLES.size), {"scale": (0.5, 2)}, **attributes)
    reduced_chi2 = scatter**2 * ANGLES.size / (ANGLES.size - 1)
    variance = SHARE**2 / ANGLES.size * (reduced_chi2 if is_widened else 1)
    assert found.reduced_chi2 == approx(reduced_chi2, rel=1e-4)
    assert found.errors["scale"] == approx(np.sqrt(variance), rel=1e-3)


def test_residuals_that_come_in_runs_count_as_fewer_points():
    """Runs of six have the correlations 2/3, 1/3 and 0, so three points count as one."""
    found = fit(3.0 * (-1) ** (np.arange(ANGLES.size) // 6), {"scale": (0.5, 2)})
    assert found.errors["scale"] == approx(3 * SHARE / np.sqrt(ANGLES.size / 3), rel=0.03)
    # Of two runs of four, the correlations are 5/8, 2/8 and −1/8, whatever their size and mean.
    assert _correlation_length(5 + np.repeat([0.1, -0.1], 4)) == approx(1 + 2 * 7 / 8)


def test_the_error_of_a_prediction_is_its_slope_times_the_error_of_the_parameter():
    found = fit(0.0, {"layers[0].thickness": (4 * nm, 6 * nm)})
    curves = [by_refnx(film(d * nm), COPPER, ANGLES) for d in (4.999, 5.001)]
    slopes = np.log(curves[1] / curves[0]) / (0.002 * nm)
    error = SHARE / np.linalg.norm(slopes)
    assert found.errors["layers[0].thickness"] == approx(error, rel=1e-3)

    beam = gz.GaussianBeam(ENERGY, 4.5 * mrad, waist=1e-6)
    low, high = (gz.enhancement(film(5 * nm + d), beam).intensity for d in (-error, error))
    predicted = found.predict(beam, samples=32, progress=False)
    assert predicted.enhancement_intensity == approx((high + low) / 2, rel=1e-4)
    assert predicted.enhancement_intensity_error == approx(abs(high - low) / 2, rel=0.1)


def test_fringes_that_a_short_scan_cannot_tell_apart_are_given_as_other_minima():
    """Over one fringe, a film that is thicker by λ/2θ has nearly the same curve."""
    angles = np.linspace(20, 20.4, 25) * mrad
    curve = by_refnx(gz.Stack.parse("C 200 nm / Si"), COPPER, angles)
    scan = scan_of("angle", angles, curve, None, 0.15, COPPER)
    vary = {"layers[0].thickness": (20 * nm, 400 * nm)}
    found = gz.fit("C 50 nm / Si", scan, vary=vary, roughness="nevot-croce", progress=False)
    delta = 1 - gz.Material("C").refractive_index(COPPER).real
    period = 0.15406 * nm / (2 * np.sqrt(angles.mean() ** 2 - 2 * delta))
    orders = (found.minima.value.values[:, 0] - 200 * nm) / period
    assert orders == approx(orders.round(), abs=0.05)
    assert orders[0] == approx(0, abs=1e-3) and (abs(orders) < 5).sum() >= 4


def test_errors_that_were_estimated_follow_a_scatter_however_small():
    found = fit(1e-3 * (-1) ** np.arange(ANGLES.size), {"scale": (0.5, 2)}, errors="estimated")
    assert found.errors["scale"] == approx(1e-3 * SHARE / np.sqrt(ANGLES.size - 1), rel=1e-3)


@pytest.mark.parametrize(
    ("costs", "is_estimated", "inflation"),
    [((100, 102, 104), False, 1), ((297, 303, 400), False, 3), ((49.5, 50.5, 52), True, 0.5)],
)
def test_a_second_minimum_is_weighted_by_its_likelihood_and_a_third_is_too_poor(
    costs, is_estimated, inflation
):
    """Each minimum is the mean of 100 values, and Δχ² is 2 for the second and over 3.84 beyond."""
    points, signs = np.array([[0.2], [0.5], [0.9]]), (-1.0) ** np.arange(100)
    part = SimpleNamespace(
        is_counted=False,
        is_estimated=is_estimated,
        signal=signs,
        measurement=SimpleNamespace(relative_error=0.0),
    )
    fitter = SimpleNamespace(
        best=(points, np.array(costs, float)),
        problem=SimpleNamespace(parts=[part], at_each_point=lambda values: np.repeat(values, 100)),
        step=1e-4,
        expected=lambda points: points * np.full(100, 100.0),
        residuals=lambda points: signs[None],
    )
    found = posterior_of(fitter)
    assert found.inflation == approx(inflation) and found.is_poor == (inflation > 1)
    assert found.reduced_chi2 == approx(np.array(costs[:2]) / 99)
    second = 1 / (1 + np.e)
    assert found.weights == approx([1 - second, second])
    assert found.covariance.item() - second * 0.3**2 == approx(inflation * 1e-6, rel=1e-3)
    drawn = found.samples(400, seed=0).ravel()
    assert (drawn > 0.35).mean() == approx(second, abs=1 / 400)
    assert drawn[drawn < 0.35].std() == approx(np.sqrt(inflation) * 1e-3, rel=0.05)
    # A poor second minimum does not make the fit poor.
    assert found._replace(costs=np.array([costs[0], 1e4])).is_poor == found.is_poor
