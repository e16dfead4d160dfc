"""ORSO models as other programs write them, and SLDs away from their photon energy."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import yaml
from cases import ENERGY, HBAR_C, ROOT, approx
from random_stacks import same_physics

import grazer as gz
from grazer.experiment.loading import loads
from grazer.units import eV, keV, mrad, nm

MEASURED = Path(os.environ.get("GRAZER_MEASURED", ROOT.parent / "shared" / "measured"))
measured = pytest.mark.skipif(not MEASURED.is_dir(), reason="set GRAZER_MEASURED to those files")
COPPER = 8047.8 * eV
SILICON = {"real": 20.07e-6, "imag": 0.46e-6}  # 1/Å², at Cu Kα
BY_SLD = {"stack": "air | wafer", "materials": {"wafer": {"sld": SILICON}}}


@pytest.fixture
def no_network(monkeypatch):
    monkeypatch.setattr(
        "urllib.request.urlopen", lambda *_, **__: pytest.fail("a name was looked up")
    )


def read(model, *materials, **options):
    text = yaml.safe_dump({"globals": {"roughness": 0}} | model)
    return gz.Stack.from_orso(text, *materials, **options)


def ort(model, probe="x-ray", wavelength=1.5406, **more):
    settings = {"wavelength": {"magnitude": wavelength, "unit": "angstrom"}}
    source = {
        "experiment": {"probe": probe},
        "sample": {"model": model and {"globals": {"roughness": 0}} | model},
        "measurement": {"instrument_settings": settings},
    }
    lines = yaml.safe_dump({"data_source": source, **more}).splitlines()
    return "# # ORSO reflectivity data file\n" + "".join(f"# {one}\n" for one in lines) + "0.1 1\n"


def fresnel(sld, energy, angle):
    k_z = energy / HBAR_C * np.sin(angle)
    inside = np.sqrt(k_z**2 - 4e20 * np.pi * complex(sld["real"], -sld["imag"]))
    return abs((k_z - inside) / (k_z + inside)) ** 2


def delta(material, energy):
    return 1 - material.refractive_index(energy).real


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_an_sld_is_kept_at_another_energy():
    stack = read(BY_SLD, energy=COPPER)
    with pytest.warns(gz.ValidityWarning, match="1/E²"):
        found = gz.reflectivity(stack, 14.4 * keV, 3 * mrad).item()
    assert found == approx(fresnel(SILICON, 14.4 * keV, 3 * mrad), rel=1e-4)
    assert found == approx(0.033, rel=0.06)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_an_sld_survives_experiments_files_and_sweeps(tmp_path):
    (tmp_path / "m.ort").write_text(ort(BY_SLD | {"stack": "air | Fe57 0 | wafer"}))
    beam = gz.GaussianBeam(COPPER, 3 * mrad, waist="100 um")
    direct = gz.Experiment(gz.Stack.from_orso(tmp_path / "m.ort"), beam)
    text = (
        'format = 1\norso = "m.ort"\n[beam]\nenergy = "9 keV"\nangle = "3 mrad"\nwaist = "0.1 mm"'
    )
    from_file = loads(text, folder=tmp_path)
    energies = [11 * keV, 14.4 * keV]
    expected = [fresnel(SILICON, one, 3 * mrad) for one in energies]
    for experiment in (
        direct,
        loads(direct.to_toml()),
        pickle.loads(pickle.dumps(direct)),
        from_file,
        from_file.with_values({"substrate_roughness": 0}),
    ):
        stack = experiment.with_values({"beam.energy": energies[1]}).stack
        assert gz.reflectivity(stack, energies[1], 3 * mrad).item() == approx(expected[1], rel=1e-4)
    for experiment in (direct, from_file):
        table = gz.sweep(
            experiment,
            {"beam.energy": energies},
            figures=["reflectivity"],
            workers=1,
            progress=False,
        )
        assert table.reflectivity.values == approx(expected, rel=1e-4)
    again = gz.Stack.from_orso(direct.stack.to_orso(ENERGY), energy=ENERGY)
    assert delta(again.substrate, COPPER) == approx(delta(direct.stack.substrate, COPPER))


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_the_file_s_wavelength_is_what_its_slds_hold_for():
    with pytest.warns(gz.ValidityWarning, match="as the file states"):
        stack = gz.Stack.from_orso(ort(BY_SLD), energy=ENERGY)
    assert stack.substrate.index_energy == approx(COPPER, rel=1e-5)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_a_formula_with_an_sld_has_its_density_and_its_dispersion():
    truth = gz.Material("FeBO3", "4.1 g/cm^3")
    index = 1 - truth.refractive_index(COPPER).conjugate()
    sld = index * (COPPER / HBAR_C * 1e-10) ** 2 / (2 * np.pi)
    table = {"formula": "FeBO3", "sld": {"real": sld.real, "imag": sld.imag}}
    found = read({"stack": "air | a", "materials": {"a": table}}, energy=COPPER).substrate
    assert found.density == approx(4100)
    assert 1 - found.refractive_index(ENERGY) == approx(1 - truth.refractive_index(ENERGY))


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_slds_for_neutrons_are_not_used():
    with pytest.raises(gz.InputError, match="neutrons"):
        gz.Stack.from_orso(ort(BY_SLD, "neutron"), energy=ENERGY)
    silicon = gz.Material("Si")
    assert gz.Stack.from_orso(ort(BY_SLD, "neutron"), {"wafer": silicon}).substrate == silicon
    both = {"stack": "air | Si", "materials": {"Si": {"formula": "Si", "sld": 2.07e-6}}}
    assert delta(gz.Stack.from_orso(ort(both, "neutron")).substrate, ENERGY) == approx(
        delta(silicon, ENERGY)
    )
    with pytest.warns(gz.ValidityWarning, match="neutron SLD"):
        read({"stack": "air | Si", "materials": {"Si": {"sld": 2.07e-6}}}, energy=ENERGY)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_the_fit_is_read_before_the_nominal_model():
    fit = {"model": {"stack": "air | Pt 2.7 | Si"}}
    with pytest.warns(gz.ValidityWarning, match="analysis.model is read"):
        stack = gz.Stack.from_orso(ort({"stack": "air | Pt 2 | Si"}, analysis=fit))
    assert stack.layers[0].thickness == approx(2.7 * nm)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_genx_writes_electron_densities():
    # Silicon has 8 atoms in a cube of 5.431 Å, and f = 14.26 at Cu Kα.
    slds = {"ambient": 1e-26, "substrate": 14.26 * 8 / 5.431**3 * 1e-6}
    model = {
        "stack": "ambient | substrate",
        "origin": "GenX model",
        "materials": {name: {"sld": {"real": one, "imag": 0}} for name, one in slds.items()},
    }

    def exported(probe):
        script = f"inst = model.Instrument(probe='{probe}', wavelength=1.54, coords='tth')"
        return ort(None, None, None, analysis={"model": model, "script": script})

    found = gz.Stack.from_orso(exported("x-ray")).substrate
    assert delta(found, COPPER) == approx(delta(gz.Material("Si"), COPPER), rel=3e-3)
    with pytest.raises(gz.InputError, match="neutrons"):
        gz.Stack.from_orso(exported("neutron pol"))
    with pytest.raises(gz.InputError, match="GenX"):
        read(model, energy=COPPER)
    true_slds = read(BY_SLD | {"origin": "GenX model"}, energy=COPPER)
    assert true_slds == read(BY_SLD, energy=COPPER)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
@pytest.mark.parametrize(
    "ambient", ["{formula: He}", "{sld: 1.0e-8}", "{formula: N2, mass_density: 0.0012}", "helium"]
)
def test_a_gas_is_as_good_as_vacuum(ambient):
    text = f"{{stack: top | Pt 2 | Si, layers: {{top: {{material: {ambient}}}}}}}"
    assert gz.Stack.from_orso(text) == gz.Stack.from_orso("stack: He | Pt 2 | Si")
    assert len(gz.Stack.from_orso(text).layers) == 1


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_the_specification_s_own_spellings():
    stack = read(
        {
            "stack": "air | pair | back | thrice | alloy 1 | thin 1 | D2O",
            "sub_stacks": {
                "pair": {"stack": "Pt 1 | C 2"},
                "back": {"repetitions": -1, "stack": "pair"},
                "thrice": {"like": "pair", "but": {"repetitions": 0}},
            },
            "composits": {"alloy": {"Fe": 0.25, "Ni": 0.75}},
            "materials": {"thin": {"formula": "Si", "rel_density": 0.5}},
            "globals": {"m_moment_unit": "muB", "sigma": 0.1},
        }
    )
    assert [one.material.name for one in stack.layers] == ["Pt", "C", "C", "Pt", "alloy", "thin"]
    assert stack.layers[4].material.density == approx(0.25 * 7874 + 0.75 * 8902)
    assert stack.layers[5].material.density == approx(2330 / 2)
    assert stack.substrate.density == approx(1107, rel=0.01)
    assert stack.substrate_roughness == approx(0.1 * nm)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_tabs_and_a_code_fence():
    text = "```yaml\nstack:\tair | Pt 2 | Si\nlayers:\n\tPt:\n\t\troughness: 0.4\t\n```\n"
    assert gz.Stack.from_orso(text).layers[0].roughness == approx(0.4 * nm)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_a_mixture_with_an_sld():
    model = BY_SLD | {"stack": "air | mix", "composits": {"mix": {"wafer": 0.5, "Pt": 0.5}}}
    parts = read(BY_SLD, energy=COPPER).substrate, gz.Material("Pt")
    assert delta(read(model, energy=COPPER).substrate, COPPER) == approx(
        sum(delta(one, COPPER) for one in parts) / 2
    )


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_warnings_for_an_unknown_key_and_a_missing_roughness():
    with pytest.warns(gz.ValidityWarning, match="'grown_by'"):
        read({"stack": "air | Si", "grown_by": "sputtering"})
    with pytest.warns(gz.ValidityWarning, match=r"0\.3 nm.*0\.5 nm"):
        gz.Stack.from_orso("stack: air | Si")


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{stack: air | Pt | Si, layers: {Pt: {thicknes: 2}}}", "'thickness'"),
        ("{stack: air | Pt 2 | Si, materials: {Pt: {density: 19}}}", "density"),
        ("{stack: air | Pt 2 | Si, layers: {Pt: {sld: 1.0e-4}}}", "sld"),
        ("{stack: air | Pt | Si, layers: {Pt: {thickness: 2,5}}}", "decimal point"),
        ("{stack: air | Pt | Si, layers: {Pt: {thickness: {magnitude: 2, units: A}}}}", "'unit'"),
        ("{stack: air | Pt 2 | Si, stack: air | Si}", "twice"),
        ("stack: D2O | Pt 2 | Si", "start with air"),
        ("stack: 0 (air | Si)", "empty"),
        ("models/fit.yml", "Check the path"),
        ("C:\\fits\\film 1.ort", "Check the path"),
        (ort(None), "no sample model"),
        (3, "Expected an ORSO model"),
    ],
)
def test_what_is_asked_about(text, cause):
    with pytest.raises(gz.InputError, match=cause):
        gz.Stack.from_orso(text)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
def test_orsopy_s_objects_and_files(tmp_path):
    from orsopy import fileio
    from orsopy.fileio.model_language import SampleModel

    stack = gz.Stack.parse("Pt 2.5 nm rough 0.3 nm / 2 x (C 6 nm / 57Fe 2 nm) / Si")
    info = fileio.Orso.empty()
    info.data_source.sample.model = SampleModel.from_dict(yaml.safe_load(stack.to_orso()))
    data = fileio.OrsoDataset(info, np.ones((3, len(info.columns))))
    fileio.save_orso([data], str(tmp_path / "a.ort"))
    fileio.save_nexus([data], str(tmp_path / "a.orb"))
    expected = gz.Stack.from_orso(stack.to_orso())
    for source in (info.data_source.sample.model, data, tmp_path / "a.ort", tmp_path / "a.orb"):
        assert gz.Stack.from_orso(source) == expected
    text = 'format = 1\norso = "a.orb"\n[beam]\nangle = "3 mrad"\nwaist = "1 um"'
    assert loads(text, folder=tmp_path).stack == expected
    (tmp_path / "cut.orb").write_bytes((tmp_path / "a.orb").read_bytes()[:900])
    with pytest.raises(gz.InputError, match="NeXus"):
        gz.Stack.from_orso(tmp_path / "cut.orb")


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.usefixtures("no_network")
@measured
def test_public_files():
    models = MEASURED / "models"
    genx = gz.Stack.from_orso(models / "orsopy_sample_model_export_genx.yml")
    assert len(genx.layers) == 42
    assert genx.interfaces[-1] == approx((2.2 + 19 * 2.9 + 4.7) * nm)
    assert genx.layers[0].material.atom_density == approx(6.640515e28)
    with pytest.warns(gz.ValidityWarning, match="neutron SLD"):  # its iron has a neutron SLD
        guess = gz.Stack.from_orso(models / "orsopy_sample_model_example_2.yml", energy=COPPER)
    assert guess.interfaces[-1] == approx(140 * nm)
    assert guess.substrate.atom_density == approx(0.95 * gz.Material("Si").atom_density)
    with pytest.raises(gz.InputError, match="neutrons"):
        gz.Stack.from_orso(models / "Ni_example.ort", energy=COPPER)
    with pytest.raises(gz.InputError, match="no sample model"):
        gz.Stack.from_orso(next(MEASURED.rglob("CrSe_Film_XRR_entry.orb")))


ORSO = """
stack: air | cap | 2 ( C 30 | Fe57 10 ) | buffer | Si
sub_stacks:
  buffer: {repetitions: 2, sequence: [{material: NO, thickness: {magnitude: 1, unit: nm}}]}
layers:
  cap: {thickness: 25, roughness: 4, composition: {Pt: 0.5, air: 0.5}}
materials:
  C: {mass_density: 2.0}
  NO: {number_density: {magnitude: 20, unit: 1/nm^3}}
globals: {length_unit: angstrom, roughness: {magnitude: 0.1, unit: nm}}
"""


def test_reading_an_orso_model():
    materials = {
        "C": gz.Material("C", "2 g/cc"),
        "NO": gz.Material("NO", 20e27 * 30.006e-3 / 6.02214076e23),
        "Pt": gz.Material("Pt", 21450 / 2),
    }
    text = "Pt 2.5 nm rough 0.4 nm / 2 x (C 3 nm rough 1 A / 57Fe 1 nm rough 1 A)"
    text += " / 2 x (NO 1 nm rough 1 A) / Si rough 1 A"
    assert same_physics(gz.Stack.from_orso(ORSO), gz.Stack.parse(text, materials))
    header = "# # ORSO reflectivity data file\n# data_source:\n#   sample:\n#     model:\n"
    header += "".join(f"#       {line}\n" for line in ORSO.splitlines()) + "0.01 0.9\n"
    assert gz.Stack.from_orso(header) == gz.Stack.from_orso(ORSO)
    with pytest.warns(gz.ValidityWarning, match="0.3 nm"):
        assert gz.Stack.from_orso("stack: air | Pt 2 | Si").substrate_roughness == approx(0.3 * nm)
    with pytest.raises(gz.InputError, match="start with air"):
        gz.Stack.from_orso("stack: Si | Pt 2 | air")


def test_a_layer_made_resonant_keeps_its_fitted_density(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "{stack: air | Fe 2 | Si, materials: {Fe: {mass_density: 7}}, globals: {roughness: 0}}"
    )
    stack = gz.Stack.from_orso(tmp_path / "m.yaml", {"Fe": gz.Material("57Fe", enrichment=0.5)})
    assert stack.layers[0].material.resonant_density == approx(
        gz.Material("Fe", 7000).atom_density / 2
    )


def test_an_orso_mixture_keeps_its_mass_and_its_nuclei():
    model = """{stack: air | a 2 | b, globals: {roughness: 0},
        composits: {a: {composition: {Fe: 0.5, Ni: 0.5}},
            b: {composition: {dense: 0.5, light: 0.5}}},
        materials: {dense: {formula: C, mass_density: 2.2},
            light: {formula: C, mass_density: 1.6}}}"""
    iron = gz.Material("57Fe", enrichment=0.2, lamb_moessbauer=0.7)
    stack = gz.Stack.from_orso(model, {"Fe": iron})
    assert stack.substrate.density == approx(1900)
    assert stack.layers[0].material.resonant_density == approx(iron.resonant_density / 2)
    assert stack.layers[0].material.lamb_moessbauer == 0.7


def test_repeats_may_nest_eight_deep():
    def nested(depth):
        return read({"stack": f"air | {'1 (' * depth}Pt 2{')' * depth} | Si"})

    assert len(nested(8).layers) == 1
    with pytest.raises(gz.InputError, match="nest 8 deep"):
        nested(9)


def test_an_ambient_that_only_refracts_is_no_vacuum():
    materials = {"water": {"sld": {"real": 9.4e-6, "imag": 0}}}
    with pytest.raises(gz.InputError, match="must start with air"):
        read({"stack": "water | Pt 2 | Si", "materials": materials}, energy=COPPER)
