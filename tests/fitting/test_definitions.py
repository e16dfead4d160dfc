"""Defined parameters, priors, values of single scans, and mirror images."""

import math
import pickle

import numpy as np
import pytest
import xarray as xr
from cases import IRON, approx

import grazer as gz
from grazer.fitting.unknowns import Unknowns
from grazer.units import deg, nm, ns

MIRROR = "12 x (W {} nm / Si {} nm) / Si"
ANGLES = np.linspace(4e-3, 6e-2, 200)


def curve_of(text, noise=0.0, background=0.0):
    curve = gz.reflectivity(text, "8 keV", ANGLES)
    error = 0.05 * curve + background
    signal = curve * (1 + noise * np.random.default_rng(1).standard_normal(ANGLES.size))
    return signal.to_dataset(name="signal").assign(error=error).assign_attrs(curve.attrs)


def iron_film(**site):
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site(**site)])
    return gz.Stack.parse(
        "Fe0.5Co0.5 1 nm / alpha-57Fe 2 nm / Pt",
        {"alpha-57Fe": iron, "Fe0.5Co0.5": gz.Material("Fe0.5Co0.5", 8e3)},
    )


def beats_of(**site):
    times = np.linspace(10 * ns, 150 * ns, 120)
    found = gz.decay.time_spectrum(iron_film(**site), 4e-3, times).intensity
    scan = xr.Dataset({"signal": found, "error": 0.03 * found + 1e-3 * found.max()})
    return gz.Measurement(scan, angle=4e-3)


def defined(expression, target="result", **vary):
    """Return one definition's value, midway between the bounds. The first layer has 3 nm."""
    stack, scans = iron_film(field=33, azimuth=0.5, isomer_shift=2), [beats_of(field=33)]
    vary = {"layers[0].thickness": (2 * nm, 4 * nm)} | vary
    return Unknowns(stack, scans, vary, {target: expression}).values(np.full(len(vary), 0.5))[-1]


SITE = "materials.alpha-57Fe.sites[0]"
MM_PER_S = 1e-3 / 299792458 * IRON.energy / IRON.width


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("2 - 3 - 4 * 6 / 3 / 2", -5),
        ("-2^2 + 2^3^2 + 2**-1", 508.5),
        ("(layers[0].thickness + 5 Å) * 2 - layers[-1].thickness", 5e-9),
        ("sqrt(layers[0].thickness^2 + (4nm)^2)", 5e-9),
        ("6 nm/layers[0].thickness × 50 %", 1),
        ("materials.Fe0.5Co0.5.density - 1 g/cm^3", 7e3),
        (f"{SITE}.field*cos({SITE}.azimuth + 30 deg)", 33 * math.cos(0.5 + math.pi / 6)),
        (f"{SITE}.isomer_shift - 0.1 mm/s + 1", 3 - 0.1 * MM_PER_S),
        ("atan(1) + 45°", math.pi / 2),
        ("exp(log(pi)) * abs(-scans[0].scale)", math.pi),
    ],
)
def test_arithmetic_follows_the_usual_rules_with_units(expression, expected):
    assert defined(expression) == approx(expected, rel=1e-12)


def test_a_name_of_one_s_own_takes_the_dimension_that_its_use_demands():
    assert defined("2 * delta", f"{SITE}.isomer_shift", delta=("0.1 mm/s", "0.3 mm/s")) == approx(
        0.4 * MM_PER_S
    )
    with pytest.raises(gz.InputError, match="angle"):
        defined("total - layers[0].thickness", "layers[1].thickness", total=("4 deg", "9 deg"))


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("__import__('os').system('true')", "no function"),
        ("layers[0].thickness.__class__", "Unknown parameter"),
        ("2 nm +", "expected at its end"),
        ("(2 nm", "closing bracket"),
        ("2 parsec", "known unit"),
        ("9" + "^9" * 50, "nested too deeply"),
        ("perod - 1 nm", "neither varied nor defined"),
        ("layers[0].thickness + 2", "Give the number its unit"),
        ("layers[0].thickness + 2 T", "magnetic field where a length"),
        ("layers[0].thickness^2", "length\\^2 where a length"),
        ("layers[0].thickness - 7 nm", "no value that it can have"),
        ("sqrt(-1) * 1 nm", "no value that it can have"),
        ("2 * layers[1].thickness", "circular"),
    ],
)
def test_a_wrong_definition_is_refused_before_the_search(expression, message):
    with pytest.raises(gz.InputError, match=message):
        defined(expression, "layers[1].thickness")


def test_a_value_that_changes_under_another_name_is_not_read_as_fixed():
    with pytest.raises(gz.InputError, match="another name"):
        defined(f"{SITE}.direction.y", **{f"{SITE}.azimuth": (1, 2)})


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"layers[0].thickness": ("5 nm", "1 nm")}, "outside the bounds"),
        ({"layers[0].thickness": ("2 nm", 0)}, "σ = 0"),
        ({"layers[0].thickness": "2 nm"}, "two values"),
        ({"layers[1].thickness": ("2 nm", "1 nm")}, "neither varied nor defined"),
    ],
)
def test_a_wrong_prior_is_refused(priors, message):
    with pytest.raises(gz.InputError, match=message):
        gz.fit(
            MIRROR.format(1, 2),
            curve_of("Si"),
            vary={"layers[0].thickness": (nm, 3 * nm)},
            priors=priors,
        )


def test_a_period_has_the_same_value_and_error_whether_it_is_varied_or_follows():
    scan, tungsten = (
        curve_of(MIRROR.format(1.2, 2.1), 0.05, 1e-5),
        {"layers[0::2].thickness": (0.5 * nm, 2 * nm)},
    )
    follows = gz.fit(
        MIRROR.format(1, 2), scan, vary=tungsten | {"layers[1::2].thickness": (nm, 3 * nm)}
    )
    varied = gz.fit(
        MIRROR.format(1, 2),
        scan,
        vary=tungsten | {"period": (1.5 * nm, 4 * nm)},  # which includes layers that cannot exist
        define={"layers[1::2].thickness": "period - layers[0].thickness"},
    )
    error = varied.errors["period"]
    assert abs(varied.values["period"] - 3.3 * nm) < 3 * error
    assert error < 0.3 * varied.errors["layers[0::2].thickness"]
    assert abs(follows.derived["period"] - varied.values["period"]) < 0.1 * error
    assert follows.derived_errors["period"] == approx(error, rel=0.01)
    silicon = "layers[1::2].thickness"
    assert varied.derived_errors[silicon] == approx(follows.errors[silicon], rel=0.01)
    assert varied.stack.layers[23].thickness == varied.derived[silicon]
    assert "period = 3." in repr(pickle.loads(pickle.dumps(follows)))
    assert (
        follows.to_dataset().derived_error.sel(derived="period") == follows.derived_errors["period"]
    )


@pytest.mark.parametrize("name", ["scale", "twice"])
def test_a_prior_and_the_data_combine_as_two_measurements(name):
    options = {"vary": {"scale": (0.9, 1.1)}, "define": {"twice": "2 * scale"}}
    sigma, factor = 0.05 / math.sqrt(ANGLES.size), 1 if name == "scale" else 2
    prior = factor * (1 + 5 * sigma), factor * 2 * sigma
    found = gz.fit("Si", curve_of("Si"), priors={name: prior}, **options)
    assert found.values["scale"] - 1 == approx(sigma, rel=0.02)
    assert found.errors["scale"] == approx((1.25 / sigma**2 + 12 / 0.2**2) ** -0.5, rel=1e-4)
    assert found.reduced_chi2 == approx(5 / ANGLES.size, rel=0.01)


def test_a_series_shares_its_structure_and_has_a_field_for_each_scan():
    scans = [beats_of(field=field, direction="x") for field in (33, 31.5, 30)]
    vary = {f"scans[{number}].{SITE}.field": (29, 34) for number in (1, 2)}
    found = gz.fit(
        iron_film(field=32, direction="x"),
        scans,
        vary=vary | {"layers[0].thickness": (0.5 * nm, 3 * nm)},
        define={f"scans[0].{SITE}.field": "33 T"},
    )
    fields = [stack.layers[1].material.sites[0].field for stack in (*found.stacks, found.stack)]
    assert fields == approx([33, 31.5, 30, 33], rel=1e-4)
    assert found.values["layers[0].thickness"] == approx(nm, rel=1e-2)
    assert found.samples(4, scan=2)[0].layers[1].material.sites[0].field == approx(30, rel=1e-3)


def test_a_direction_is_recovered_and_its_mirror_images_are_named():
    # Linear light with no analyser cannot tell the sign of any component of the field.
    with pytest.warns(
        gz.ValidityWarning, match="mirror image.* -35° and 145° and -145° would fit as well as 35°"
    ):
        found = gz.fit(
            iron_film(field=33, azimuth=0),
            beats_of(field=33, azimuth=35 * deg),
            vary={f"{SITE}.azimuth": (0, 90 * deg)},
        )
    assert found.values[f"{SITE}.azimuth"] == approx(35 * deg, rel=1e-3)


def test_a_slice_ties_the_scans_that_it_selects():
    scans = [gz.Measurement(curve_of("Si"))] * 3
    unknowns = Unknowns("Si", scans, {"scans[1:].scale": (1, 2), "scans[:].background": (0, 1)})
    columns = [unknowns.columns_of(number) for number in range(3)]
    assert columns == [{"background": 1}, *2 * [{"scale": 0, "background": 1}]]
    with pytest.raises(gz.InputError, match="none of the 3 scans"):
        Unknowns("Si", scans, {"scans[3:].scale": (1, 2)})


def test_a_misspelt_name_gets_the_blame_and_not_the_right_one():
    with pytest.raises(gz.InputError, match=r"reads d_O, .* Did you mean 'd_0'"):
        define = {"layers[0].thickness": "d_O"}
        gz.fit("Pt 2 nm / Si", curve_of("Si"), vary={"d_0": (1 * nm, 3 * nm)}, define=define)
