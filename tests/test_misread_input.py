"""Input with two readings gets a question, and input with one gets the right number."""

import math
import warnings

import numpy as np
import pandas as pd
import periodictable
import pint
import pytest
import xarray as xr
import xraylib
from cases import CAVITY, ENERGY, approx
from scipy import constants

import grazer as gz
from grazer._base import quantity as q
from grazer.experiment.loading import loads
from grazer.formats.file import LoadedFile
from grazer.sample.detuning import axis_in_widths, in_widths
from grazer.sample.material import optical_constants, resonance_hint
from grazer.units import deg, eV, keV, nm

BEAM = '[beam]\nangle = "8 mrad"\nfwhm = "1 um"\n'
IRON = gz.transition("57Fe")


def experiment(stack, tables="", energy=""):
    return loads(f'format = 1\nstack = "{stack}"\n{tables}\n{BEAM}{energy}')


def dense(formula, **options):
    return gz.Material(formula, "5 g/cm^3", **options)


def labelled(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Bi57FeO3", "BiFe[57]O3"),
        ("Ba119SnO3", "BaSn[119]O3"),
        ("K2Mg57Fe(CN)6", "K2MgFe[57](CN)6"),
        ("Bi56FeO3", "BiFe[56]O3"),
        ("BiFe56O3", "BiFe[56]O3"),
        ("Y357Fe5O12", "Y3Fe[57]5O12"),
        ("(NH4)257Fe(SO4)2", "(NH4)2Fe[57](SO4)2"),
        ("La0.7Sr0.357FeO3", "La0.7Sr0.3Fe[57]O3"),
        ("Ni8057Fe20", "Ni80Fe[57]20"),
        ("Ni81.557Fe18.5", "Ni81.5Fe[57]18.5"),
        ("Fe572O3", "Fe[57]2O3"),
        ("La57CoO3", "LaCo[57]O3"),
        ("Si18O2", "SiO[18]2"),
        ("Ti-50Ni", "TiNi50 wt%"),
        ("FeCr18Ni10", "FeCr18Ni10 wt%"),
        ("CaCO3 6H2O", "CaCO3(H2O)6"),
        ("CaSO4 2H2O", "CaSO4(H2O)2"),
        ("CuSO4.5H2O", "CuSO4(H2O)5"),
        ("SIO2", "SiO2"),
        ("CO3O4", "Co3O4"),
        ("Py", "Ni80Fe20"),
        ("SS316", "Fe70Cr19Ni11 wt%"),
        ("Ti6Al4V", "TiAl6V4 wt%"),
        ("CO", "Co"),
    ],
)
def test_the_question_offers_a_spelling_that_works(typed, meant):
    with pytest.raises(gz.InputError) as error:
        dense(typed)
    assert repr(meant) in str(error.value)
    assert dense(meant).atom_density > 0


NAMES = """SS SS304 SS316L ss PY SU8 SU-8 aC YIG ITO BCB PVC PS PI PC PU PVP STO BFO BSO YSZ YBCO
CNO UV DLC BK7 SF11 SOI HOPG SI NI CU Fe2Oy Fe(II)O Si(B) MgO111"""


@pytest.mark.parametrize("name", [*NAMES.split(), "6H SiC"])
def test_a_name_is_no_formula_but_can_be_given_one(name):
    with pytest.raises(gz.InputError):
        dense(name)
    table = f'[materials."{name}"]\nformula = "57Fe"\ndensity = "7 g/cc"'
    found = experiment(f"{name} 2 nm / Pt", table)
    assert found.stack.layers[0].material == gz.Material("57Fe", "7 g/cc", name=name)
    assert gz.Experiment(found.stack, found.beam).stack == found.stack


FORMULAS = """Fe64Ni36 Ni57Fe43 Ni0.857Fe0.143 Mg0.57Fe0.43O W18O49 B13C2 C22H10N2O5 C8H18O Nd2Fe14B
Y3Fe5O12 BN WC VO2 KNO3 YVO4 CH2 C2F4 H3BO3 CS2 YB66 KOH Ac Pu Co40Fe40B20 Bi25FeO40 Ca12Al14O33
Fe73.5Cu1Nb3Si13.5B9 CH3COOH Bi57.0FeO3 LaFe11.5Si1.5"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formula", FORMULAS.split())
def test_ordinary_formulas_are_counts(formula):
    plain = periodictable.formula(formula)
    atoms = 5e6 / plain.mass * constants.N_A * sum(plain.atoms.values())
    assert dense(formula).atom_density == approx(atoms)


@pytest.mark.parametrize("formula", ["BiFe[57]O3", "Bi⁵⁷FeO3", "Bi(57Fe)O3", "Bi 57FeO3"])
def test_an_isotope_inside_a_formula(formula):
    mass = 208.980 + 56.935 + 3 * 15.999
    assert dense(formula).resonant_density == approx(5e6 / mass * constants.N_A, rel=1e-5)


def test_a_hydrate():
    assert dense("CaCO3·6H2O").atom_density == approx(dense("CaCO9H12").atom_density)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gz.Material("pt"),
        lambda: gz.Layer("pt", nm),
        lambda: gz.Stack.parse("pt 1 nm / Si"),
        lambda: gz.Stack.parse("pt 1 nm / Si", {"Pt": gz.Material("Pt", "20 g/cc")}),
    ],
)
def test_a_mended_case_is_reported_every_time(make):
    for _ in range(2):
        with pytest.warns(gz.ValidityWarning, match="'pt' was read as 'Pt'"):
            make()


@pytest.mark.parametrize(
    ("formula", "options", "enrichment"),
    [
        ("57Fe55Cr25Ni20 wt%", {}, 1),
        ("57FeCr25Ni20 (wt.%)", {"enrichment": 0.5}, 0.5),
        ("Cr25Fe55Ni20 wt%", {"transition": "57Fe", "enrichment": 0.95}, 0.95),
    ],
)
def test_an_alloy_by_weight(formula, options, enrichment):
    steel = dense(formula, **options)
    iron = 0.55 / (enrichment * 56.9354 + (1 - enrichment) * 55.845)
    per_gram = np.array([enrichment * iron, iron + 0.25 / 51.9961 + 0.20 / 58.6934])
    found = [steel.resonant_density, steel.atom_density]
    assert found == approx(5e6 * constants.N_A * per_gram, rel=1e-5)
    stack = gz.Stack([gz.Layer(steel, nm)], "Si")
    assert gz.Experiment(stack, gz.GaussianBeam(ENERGY, "3 mrad", waist="1 um")).stack == stack


@pytest.mark.parametrize("formula", ["Fe55Cr25Ni10 wt%", "Cr57FeNi10 wt%", "FeCr60Ni50 wt%"])
def test_weights_add_up(formula):
    with pytest.raises(gz.InputError, match="add up to 100"):
        dense(formula)


def test_the_hint_for_an_element_that_is_one_isotope():
    assert "'45Sc2O3' for 'Sc2O3'" in resonance_hint([gz.Material("Pt"), gz.Material("Sc2O3")])
    assert "'LiTa[181]O3'" in resonance_hint([dense("LiTaO3")])
    assert resonance_hint(map(gz.Material, ["Fe", "45Sc", "180Ta", "vacuum"])) == ""


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("2.2 gr/cm3", q.DENSITY),
        ("0.2 grad", q.ANGLE),
        ("0.01 turn", q.ANGLE),
        ("1 MJ", q.PULSE_ENERGY),
        ("1 cal", q.PULSE_ENERGY),
        ("1 mil", q.THICKNESS),
        ("1 pt", q.THICKNESS),
        ("1 a", q.HALF_LIFE),
    ],
)
def test_units_of_other_fields(text, allowed):
    with pytest.raises(gz.InputError, match="not a unit"):
        q.scalar(text, "value", allowed)


def test_rarer_units_have_pint_s_sizes():
    registry = pint.UnitRegistry()
    for dimension, units in {
        "length": "micron microns nanometer nanometres angstroms fm inch bohr",
        "angle": "degree degrees millidegree milliradian microradians arcsec arcmin",
        "energy": "feV peV GeV pJ kJ millijoule electronvolt erg hartree",
        "time": "femtoseconds zs sec msec min hour day year",
        "density": "kg/liter g/L mg/cm^3 kg/dm^3 Mg/m^3 gram/centimeter^3",
        "dipole moment": "e*angstrom e*bohr coulomb*meter",
    }.items():
        for unit in units.split():
            size = registry.Quantity(1.0, unit).to(q.SI_UNIT[dimension]).magnitude
            allowed = q.Range(dimension, 0, math.inf, ())
            assert q.scalar(f"1 {unit}", "value", allowed) == approx(size, rel=1e-8), unit


class WithUnit(np.ndarray):
    """As an astropy quantity is."""

    unit = "deg"


def test_arrays_that_carry_their_unit():
    series = pd.Series([0.192, 0.3])
    series.attrs["units"] = "degrees"
    right = gz.reflectivity(CAVITY, ENERGY, series.to_numpy() * deg).values
    for angles in (
        labelled([0.192, 0.3], "deg"),
        list(labelled([0.192, 0.3], b"deg")),
        series,
        np.array([0.192, 0.3]).view(WithUnit),
        xr.DataArray(pint.Quantity(np.array([0.192, 0.3]), "degree")),
    ):
        assert gz.reflectivity(CAVITY, ENERGY, angles).values == approx(right)
    with pytest.raises(gz.InputError, match="unit of length"):
        gz.reflectivity(CAVITY, ENERGY, labelled([0.1], "nm"))


def test_values_that_carry_their_unit():
    beam = gz.GaussianBeam(
        labelled(14.4, "keV"),
        labelled(0.192, "deg"),
        fwhm=labelled([1, 2], "µm"),
        focus=labelled([0, 0, 5], "nm"),
    )
    assert beam == gz.GaussianBeam(
        14.4 * keV, 0.192 * deg, fwhm=(1e-6, 2e-6), focus=(0.0, 0.0, 5 * nm)
    )
    iron = gz.Material("57Fe", labelled(7.0, "g / cm3"), enrichment=labelled(0.9, "%"))
    assert (iron.density, iron.enrichment) == approx((7000, 0.009))


def test_natural_widths_from_labelled_values():
    per_mm_s, per_nev = 1e-3 / constants.c * IRON.energy / IRON.width, 1e-9 * eV / IRON.width
    for unit, size in {"mm/s": per_mm_s, "mm s-1": per_mm_s, "neV": per_nev, "1": 1}.items():
        assert in_widths(labelled(2.0, unit), "shift", IRON) == approx(2 * size)
        found = axis_in_widths(labelled([1, 2], unit), "detuning", IRON)
        assert found.values == approx([size, 2 * size])
    assert in_widths(pint.Quantity(2, "mm/s"), "shift", IRON) == approx(2 * per_mm_s)
    assert axis_in_widths(["1 mm/s", 3], "detuning", IRON).values == approx([per_mm_s, 3])


@pytest.mark.parametrize(("name", "kev"), [("181Ta", 6.214), ("187Os", 9.778), ("119Sn", 23.8795)])
def test_a_built_in_line_at_another_energy(name, kev):
    line, listed = gz.transition(name, energy=f"{kev} keV"), gz.transition(name)
    assert (line.energy, line.width) == approx((kev * keV, listed.width))
    assert line.cross_section == approx(listed.cross_section * (listed.energy / line.energy) ** 2)
    stack = f"{name} 1 nm / oxide 1 nm / {name}"
    oxide = f'[materials.oxide]\nformula = "{name}O2"\ndensity = "7 g/cc"\n'
    filed = experiment(stack, f'{oxide}[transitions.{name}]\nenergy = "{kev} keV"')
    media = [*(layer.material for layer in filed.stack.layers), filed.stack.substrate]
    assert {one.transition for one in media} == {line}
    assert filed.beam.energy == approx(kev * keV)
    made = gz.Experiment(filed.stack, filed.beam)
    assert made.stack == loads(made.to_toml()).stack == filed.stack
    assert "alpha" not in made.to_toml()
    changed = experiment(stack, oxide).with_values({f"transitions.{name}.energy": kev * keV})
    assert (changed.stack, changed.beam) == (filed.stack, filed.beam)


def test_a_line_s_energy_is_swept():
    over = {"transitions.181Ta.energy": ["6.214 keV", "6.237 keV"]}
    found = gz.sweep(experiment("181Ta 9 nm / Si"), over, figures=["reflectivity"], workers=1)
    right = [gz.reflectivity("Ta 9 nm / Si", one, 8e-3) for one in over["transitions.181Ta.energy"]]
    assert found.reflectivity.values == approx(np.array(right))


def test_an_energy_that_would_have_no_effect_or_is_another_line():
    with pytest.raises(gz.InputError, match="No material has the transition 181Ta"):
        experiment("57Fe 1 nm / Ta", '[transitions.181Ta]\nenergy = "6.214 keV"')
    with pytest.raises(gz.InputError, match="far from"):
        gz.transition("57Fe", energy="136 keV")
    moved = gz.Material("57Fe", transition=gz.transition("57Fe", energy="14.413 keV"))
    with pytest.raises(gz.InputError, match="Two different"):
        gz.Experiment(
            gz.Stack([gz.Layer(moved, nm)], "57Fe"), gz.GaussianBeam(ENERGY, 3e-3, waist=1e-6)
        )


@pytest.mark.parametrize("name", ["57FeBO3", "Bi57FeO3", "Fe57_film"])
def test_an_index_does_not_say_how_many_nuclei_there_are(name):
    with pytest.raises(gz.InputError, match="density"):
        experiment(f"{name} 1 nm / Si", f"[materials.{name}]\ndelta = 4e-6\nbeta = 1e-7")


@pytest.mark.parametrize("name", ["57Fe", "57FeBO3", "Pt", "pt", "vacuum"])
def test_a_material_by_its_index_stays_as_it_is(name):
    stack = gz.Stack([gz.Layer(gz.Material.from_index(7e-6, 3e-7, name=name), nm)], "Si")
    with warnings.catch_warnings(action="error"):
        made = gz.Experiment(stack, gz.GaussianBeam(ENERGY, "3 mrad", waist="1 um"))
    assert made.stack == loads(made.to_toml()).stack == stack


def test_soft_x_rays_take_henke_s_tables():
    assert gz.reflectivity("Au", "100 eV", "10 deg").item() == approx(0.717, abs=1e-3)
    for formula, density in (("Au", 19.3), ("SiO2", 2.2)):
        material = gz.Material(formula, f"{density} g/cc")
        henke = periodictable.xsf.index_of_refraction(formula, density=density, energy=0.8)
        found = optical_constants(material, 800 * eV)
        assert (found.delta, found.photo_beta) == approx((1 - henke.real, -henke.imag), rel=1e-4)
        assert (found.source, optical_constants(material, keV).source) == ("Henke", "xraylib")
    with pytest.warns(gz.ValidityWarning, match="beyond uranium"):
        gz.Material("Pu").refractive_index("500 eV")


@pytest.mark.parametrize("number", range(20, 99))
def test_absorption_per_atom_obeys_the_optical_theorem(number):
    """xraylib's f″ is per atom, so it knows no atomic weight."""
    material = dense(periodictable.elements[number].symbol)
    kev = 60.0 if number < 50 else 29.0 if number > 54 else 15.0  # f″ is coarse near an edge
    k = kev * keV / (constants.hbar * constants.c)
    radius = constants.value("classical electron radius")
    beta = math.tau * radius / k**2 * material.atom_density * abs(xraylib.Fii(number, kev))
    assert optical_constants(material, kev * keV).photo_beta == approx(beta, rel=6e-3)


def test_a_map_that_is_too_large_has_its_true_count():
    with pytest.raises(gz.InputError, match="25,010,001 points; the limit is 25,000,000"):
        experiment(CAVITY, "[output]\nx_points = 5001\nz_points = 5001").run()


def test_tables_with_a_fence_or_a_second_row_of_units():
    rows = "".join(f"{t},{math.exp(-t * t / 16):.5f},0\n" for t in range(-16, 17))

    def pulse(text):
        return gz.SampledPulse(LoadedFile("table", text.encode()), photons=1)

    clean = pulse("time (fs),re,im\n" + rows)
    assert pulse(f"```csv\ntime (fs),re,im\n{rows}```\n") == clean
    for heading in ("time (fs),re,im\n-,-,-", "time (fs),re,im\nfs", "time,re,im\n[fs],-,-"):
        assert pulse(f"{heading}\n{rows}") == clean
    with pytest.raises(gz.InputError, match="line 2: 'ps'"):
        pulse("time (fs),re,im\nps\n" + rows)


def test_a_stray_byte_is_named_by_its_line(tmp_path):
    (path := tmp_path / "mixed.toml").write_bytes(b'format = 1\n# \xe9\ntitle = "5 \xc2\xb5m"')
    with pytest.raises(gz.InputError, match="line 2: a character is not UTF-8"):
        gz.load(path)
