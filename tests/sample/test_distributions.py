"""Sites by angles, shares, factors and distributions, against closed forms and plain sums."""

import math

import numpy as np
import pytest
from cases import IRON, approx
from scipy.integrate import quad_vec
from scipy.special import wofz

import grazer as gz
from grazer.sample.hyperfine import lines_of
from grazer.units import deg

DETUNINGS = np.linspace(-70, 70, 281)


def shape(*sites, at=DETUNINGS):
    return lines_of(sites, IRON).shape(at)


def voigt(centre, sigma):
    """The mean of 1/(Δ − position + i/2) over a Gaussian of positions."""
    scaled = (DETUNINGS - centre + 0.5j) / (sigma * math.sqrt(2))
    return -1j * math.sqrt(math.pi / 2) / sigma * wofz(scaled)


def test_three_gaussian_spreads_give_each_line_a_voigt_profile():
    # With the gradient along the field, each line moves linearly with all three.
    own = {"direction": "y", "quadrupole_splitting": 2.0}
    lines, stronger, wider = (
        lines_of((site,), IRON)
        for site in (
            gz.Site(30, **own),
            gz.Site(31, **own),
            gz.Site(30, "y", quadrupole_splitting=3.0),
        )
    )
    per_tesla, per_splitting = (
        stronger.positions - lines.positions,
        wider.positions - lines.positions,
    )
    sigmas = np.sqrt((0.4 * per_tesla) ** 2 + (0.6 * per_splitting) ** 2 + 0.7**2)
    profiles = [
        voigt(position - 4, sigma) for position, sigma in zip(lines.positions, sigmas, strict=True)
    ]
    site = gz.Site(
        30, **own, field_spread=0.4, splitting_spread=0.6, shift_spread=0.7, isomer_shift=-4
    )
    assert lines_of((site,), IRON).positions.size < 2500
    np.testing.assert_allclose(
        shape(site), np.einsum("noi,nd->oid", lines.weights, profiles), atol=2e-9
    )


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("field", "field", [-8.0, 1.0, 1.01, 3.0]),
        ("shift", "isomer_shift", [-8.0, 1.0, 1.01, 3.0]),
        ("splitting", "quadrupole_splitting", [-8.0, 1.0, 1.01, 3.0]),
    ],
)
def test_a_table_is_the_integral_over_its_linear_pieces(name, key, values):
    density, at = [0.5, 2, 1, 0], DETUNINGS[::20] + 0.3
    own = {"field": 20.0, "isomer_shift": 1.0, "quadrupole_splitting": 3.0, "gradient_tilt": 0.6}

    def weighted(offset):
        site = gz.Site(direction=(1, 2, 0), **own | {key: own[key] + offset})
        return np.interp(offset, values, density) * shape(site, at=at)

    expected = quad_vec(weighted, values[0], values[-1], 1e-8, points=values)[0]
    site = gz.Site(direction=(1, 2, 0), **own, **{f"{name}_distribution": (values, density)})
    np.testing.assert_allclose(
        shape(site, at=at), expected / np.trapezoid(density, values), atol=1e-8
    )


def test_angles_turn_from_the_beam_towards_y_and_then_towards_z():
    site = gz.Site(
        33, azimuth="30 deg", tilt="60 deg", gradient_azimuth="90 deg", gradient_roll="90 deg"
    )
    assert site.direction == approx((math.sqrt(3) / 4, 1 / 4, math.sqrt(3) / 2))
    # z′ is y, so x′ starts as −x, and a right-handed quarter turn about y takes that to z.
    assert site.axes == ((0, 0, 1), (1, 0, 0), (0, 1, 0))


def test_a_partly_oriented_site_is_an_oriented_one_and_a_powder():
    own = {"quadrupole_splitting": 5.0}
    parts = gz.Site(33, (1, 2, 3), weight=0.3, **own), gz.Site(33, weight=0.7, **own)
    found = shape(gz.Site(33, (1, 2, 3), oriented_share=0.3, **own))
    np.testing.assert_allclose(found, shape(*parts), atol=1e-13)


def test_sites_with_their_own_f_absorb_as_two_foils_do():
    sites = [gz.Site(33, weight=3, lamb_moessbauer=0.8), gz.Site(weight=1, lamb_moessbauer=0.4)]
    both = gz.Material("57Fe", sites=sites)
    apart = [
        gz.Material("57Fe", sites=[gz.Site(x.field)], lamb_moessbauer=x.lamb_moessbauer)
        for x in sites
    ]
    found, expected = (
        gz.forward_scattering(*foils, detuning=DETUNINGS).transmission
        for foils in ((both, 4e-7), (apart, [3e-7, 1e-7]))
    )
    assert both.lamb_moessbauer == approx(0.7)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def experiment_with(*sites):
    stack = gz.Stack.parse("57Fe 2 nm / Pt", {"57Fe": gz.Material("57Fe", sites=sites)})
    return gz.Experiment(stack, gz.GaussianBeam(IRON.energy, 4e-3, waist=1e-6))


def test_a_file_keeps_every_new_key(tmp_path):
    table = ["-0.2 mm/s", "0.3 mm/s"], [1, 0]
    site = gz.Site(33, tilt=0.2, gradient_roll=0.3, shift_distribution=table, lamb_moessbauer=0.5)
    (tmp_path / "a.toml").write_text(experiment_with(site).to_toml(), "utf-8")
    assert gz.load(tmp_path / "a.toml").stack.layers[0].material.sites == (site,)


def test_setting_one_angle_keeps_the_other_however_the_direction_was_given():
    def changed(site, key, value):
        found = experiment_with(site).with_values({f"materials.57Fe.sites[0].{key}": value})
        return found.stack.layers[0].material.sites[0]

    half = math.sqrt(0.5)
    assert changed(gz.Site(33, (1, 0, 1)), "azimuth", "90 deg").direction == approx((0, half, half))
    assert changed(gz.Site(33, tilt=45 * deg), "direction.y", 1).direction == approx(
        (half, 1, half)
    )
    assert changed(gz.Site(33, tilt=45 * deg), "direction", "in-plane").direction == "in-plane"
    turned = changed(
        gz.Site(33, "x", axes=[[0, 0, 1], [1, 0, 0], [0, 1, 0]]), "gradient_azimuth", 0.0
    )
    np.testing.assert_allclose(turned.axes, [[0, 0, 1], [0, -1, 0], [1, 0, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"direction": "x", "tilt": 0.1}, "direction or the angles"),
        ({"axes": np.eye(3), "gradient_roll": 0.1}, "axes or the angles"),
        ({"azimuth": 35}, "deg"),
        ({"oriented_share": 0.5}, "no effect on a powder"),
        ({"shift_spread": "-0.1 mm/s"}, "cannot be negative"),
        ({"field_spread": 1, "field_distribution": ([1, 2], [1, 1])}, "not both"),
        ({"field_distribution": ([2, 1], [1, 1])}, "must ascend"),
        ({"field_distribution": ([1, 2, 3], [1, 1])}, "equally many"),
        ({"field_distribution": [1, 2]}, "two lists"),
        ({"field_gradient": 1e21, "splitting_spread": 1}, "not a field_gradient"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(arguments, message):
    with pytest.raises(gz.InputError, match=message):
        gz.Site(33, **arguments)


def test_a_factor_is_given_to_all_sites_or_to_their_material():
    own = gz.Site(lamb_moessbauer=0.5)
    for arguments in ({"sites": [own, gz.Site()]}, {"sites": [own], "lamb_moessbauer": 0.8}):
        with pytest.raises(gz.InputError, match="to every site"):
            gz.Material("57Fe", **arguments)
