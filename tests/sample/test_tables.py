"""The tabulated constants of materials, against crystallography and the ends of the tables."""

import periodictable
import pytest
from cases import approx
from scipy import constants

import grazer as gz
from grazer.sample.formula import KNOWN_DENSITY
from grazer.units import keV

HEXAGONAL = 3**0.5 / 2
# The formula units in a unit cell, and its volume in Å³ from the lattice constants.
CELLS = {
    "C": (4, HEXAGONAL * 2.464**2 * 6.711),
    "Al2O3": (6, HEXAGONAL * 4.759**2 * 12.99),
    "B4C": (9, HEXAGONAL * 5.60**2 * 12.08),
    "Fe2O3": (6, HEXAGONAL * 5.038**2 * 13.77),
    "Fe3O4": (8, 8.396**3),
    "MgO": (4, 4.212**3),
    "Si3N4": (2, HEXAGONAL * 7.606**2 * 2.909),
    "SiC": (4, 4.360**3),
    "SnO2": (2, 4.737**2 * 3.186),
    "TiN": (4, 4.241**3),
    "Ta2O5": (11, 6.198 * 40.29 * 3.888),
    "Sc2O3": (16, 9.845**3),
    "GaAs": (4, 5.653**3),
}


@pytest.mark.parametrize("formula", KNOWN_DENSITY)
def test_a_known_density_is_that_of_the_unit_cell(formula):
    if formula in CELLS:
        units, volume = CELLS[formula]
        expected = units * periodictable.formula(formula).mass * constants.u / (volume * 1e-30)
    else:
        expected = {"H2O": 998, "SiO2": 2203}[formula]  # a liquid and a glass
    assert gz.Material(formula).density == approx(expected, rel=0.04)


def test_an_energy_beyond_the_tables_is_refused():
    for energy in (0.101 * keV, 799.9 * keV):
        assert gz.Material("C").refractive_index(energy).imag > 0
    with pytest.raises(gz.InputError, match="tables cover"):
        gz.Material("C").refractive_index(800.1 * keV)
