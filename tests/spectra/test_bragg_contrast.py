"""Layers that differ only in their lines make a longer period, if s-polarised light sees that."""

import pytest
from cases import ENERGY

import grazer as gz


@pytest.mark.filterwarnings("ignore:.*counts the magnetic period")
@pytest.mark.parametrize(
    ("first", "second", "period"),
    [
        ([gz.Site()], [gz.Site(isomer_shift="1 mm/s")], 6),
        ([gz.Site(33, "z")], [gz.Site(20, "z")], 6),
        ([gz.Site(33, "y")], [gz.Site(33, "z")], 6),
        # The light's magnetic field is along z, and so drives Δm = ±1 alike in both of these.
        ([gz.Site(33, "y")], [gz.Site(33, "x"), gz.Site(33, "-x")], 3),
    ],
)
def test_the_period_follows_the_lines(first, second, period):
    irons = {"A": gz.Material("57Fe", sites=first), "B": gz.Material("57Fe", sites=second)}
    stack = gz.Stack.parse("8 x (A 2 nm / Cr 1 nm / B 2 nm / Cr 1 nm) / Si", irons)
    bare = 0.08603 / (2 * period)  # λ/2d, and refraction moves it by about 1 mrad
    assert bare < gz.bragg_angle(stack, ENERGY) < bare + 1.2e-3
