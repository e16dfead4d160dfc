"""The heat of many pulses."""

import math

import pytest
from cases import ROOT, approx
from scipy.integrate import quad

import grazer as gz
from grazer.damage.heating import _CONDUCTORS, Conductor, at_the_centre
from grazer.report import summary

SILICON = Conductor(150, 1.7e6)


def test_a_round_spot_settles_and_a_wide_one_warms_as_the_root_of_time():
    assert at_the_centre(2, (1e-5, 1e-5), math.inf, [SILICON]) == approx(
        2 / (2 * math.sqrt(math.tau) * 150 * 1e-5), rel=1e-9
    )
    flux, effusivity = 600 / (math.tau * 0.1 * 0.02), math.sqrt(150 * 1.7e6)
    assert at_the_centre(600, (0.1, 0.02), 1e-4, [SILICON]) == approx(
        2 * flux * math.sqrt(1e-4 / math.pi) / effusivity, rel=1e-3
    )


def test_a_long_footprint_follows_the_sum_of_instant_sources():
    diffusivity = 150 / 1.7e6

    def kelvin_per_second(t):
        along, across = (math.sqrt(one**2 + 2 * diffusivity * t) for one in (3e-3, 2e-5))
        return 2 / (1.7e6 * math.sqrt(4 * math.pi * diffusivity * t) * math.tau * along * across)

    expected = quad(lambda root: 2 * root * kelvin_per_second(root**2), 0, 0.1, epsabs=0)[0]
    assert at_the_centre(1, (3e-3, 2e-5), 0.01, [SILICON]) == approx(expected, rel=1e-6)


@pytest.mark.parametrize("duration", [1e-6, 1e-5, 2e-4])
def test_an_oxide_under_a_wide_spot_follows_the_sum_of_its_images(duration):
    oxide, depth = Conductor(1.4, 1.6e6), 3e-6
    own, below = (math.sqrt(math.prod(one)) for one in (oxide, SILICON))
    mirror, reach = (own - below) / (own + below), math.sqrt(1.4 / 1.6e6 * duration)
    images = sum(
        mirror**n * (math.exp(-(u**2)) - math.sqrt(math.pi) * u * math.erfc(u))
        for n in range(1, 200)
        for u in [n * depth / reach]
    )
    expected = 2 / math.tau * math.sqrt(duration / math.pi) / own * (1 + 2 * images)
    found = at_the_centre(1, (1, 1), duration, [oxide, SILICON], [depth])
    assert found == approx(expected, rel=1e-5)


def test_a_train_warms_more_than_its_mean_power_and_glass_more_than_silicon():
    beam = gz.GaussianBeam("12.4 keV", "3 mrad", fwhm=("0.3 mm", "5 mm"))
    train = {"spacing": "440 ns", "train": 400, "repetition_rate": "0.01 Hz"}

    def heat(substrate, **timing):
        pulse = gz.Pulse(energy="0.1 mJ", bandwidth="1 eV", **timing)
        return gz.dose(f"Pt 30 nm / {substrate}", beam, pulse)

    silicon, even = heat("Si", **train), heat("Si", repetition_rate="4 Hz")
    assert silicon.absorbed_power.item() == approx(even.absorbed_power.item(), rel=1e-9)
    power, length = silicon.absorbed_power.item() * 100 / 176e-6, beam.footprint
    flux = power * 4 * math.log(2) / (math.pi * length * 5e-3)
    expected = 2 * flux * math.sqrt(176e-6 / (math.pi * 150 * 1.7e6))
    assert (silicon.warming - even.warming).item() == approx(expected, rel=5e-3)
    assert (heat("SiO2", **train).warming / silicon.warming).item() == approx(10.7, rel=0.02)
    assert math.isnan(heat("vacuum", **train).warming)
    assert (heat("SiO2 1 mm / Si", **train).warming / silicon.warming).item() > 10
    assert heat("28Si", **train).warming.item() == approx(silicon.warming.item(), rel=1e-3)
    assert "no thermal data for Ti" in heat("Ti", **train).assumptions


@pytest.mark.filterwarnings("ignore")
def test_heat_counts_as_a_warning_where_each_pulse_is_harmless():
    experiment = gz.load(ROOT / "examples" / "scandium_xfel.toml")
    for substrate, is_hot in (("Si", False), ("SiO2", True)):
        stack = f"Pt 2 nm / C 12 nm / 45Sc 5 nm / C 12 nm / Pt 30 nm / {substrate}"
        result = experiment.with_values({"stack": stack}).run()
        assert "melt a metal" not in result.warnings
        assert ("heat the footprint" in result.warnings) == is_hot
        assert ("Heat may damage" in summary.answer(result)) == is_hot


def test_the_tabulated_heat_capacities_of_heavy_elements_are_dulong_and_petit_s():
    for name in ("Ge", "GaAs", "Al", "Cu", "Ag", "Pt", "Pd", "Au", "Fe"):
        expected = 3 * 1.380649e-23 * gz.Material(name).atom_density
        assert _CONDUCTORS[name].heat_capacity == approx(expected, rel=0.08)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_short_sample_is_as_warm_at_its_centre_as_an_endless_one():
    beam = gz.GaussianBeam("12.4 keV", "3 mrad", fwhm="0.1 mm")
    pulse = gz.Pulse(energy="0.1 mJ", bandwidth="1 eV", repetition_rate="4 Hz")
    endless, short = (
        gz.dose(gz.Stack([gz.Layer("Pt", "30 nm")], "Si", length=length), beam, pulse)
        for length in (None, "10 mm")
    )
    assert short.absorbed_power < 0.3 * endless.absorbed_power
    assert short.warming.item() == approx(endless.warming.item(), rel=1e-3)
