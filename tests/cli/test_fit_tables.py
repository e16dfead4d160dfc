"""`grazer fit` with maps, definitions, priors and a posterior, and the plots of such fits."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import approx
from typer.testing import CliRunner

import grazer as gz
from grazer.cli.main import app
from grazer.units import mm, mrad, nm, ns

pytestmark = [
    pytest.mark.filterwarnings("ignore::grazer.ValidityWarning"),
    pytest.mark.usefixtures("drawing_folder"),
]
SERIES = """format = 1
stack = "Pt 2 nm / C 6 nm / Si"
[fit]
posterior = "mcmc"
[[fit.scans]]
file = "3.dat"
energy = "8 keV"
[[fit.scans]]
file = "4.dat"
energy = "8 keV"
[fit.vary]
total = ["8 nm", "12 nm"]
"scans[1].layers[0].thickness" = ["3.5 nm", "4.5 nm"]
materials.Pt.density = ["18 g/cm^3", "23 g/cm^3"]
[fit.define]
"layers[1].thickness" = "total - 2 nm"
[fit.priors]
materials.Pt.density = ["21.45 g/cm^3", "0.001 g/cm^3"]
"""
MAP = """format = 1
path = [
    { material = "steel-57Fe", thickness = "1 um", velocity = "0.8 mm/s" },
    { material = "steel-57Fe", thickness = "1 um", velocity = "scan" },
]
[[fit.scans]]
file = "map.npy"
[fit.scans.map]
velocity = { from = "-2 mm/s", to = "2 mm/s", points = 9 }
time = { from = "20 ns", to = "110 ns", bins = 9 }
rows = "time"
drive = "stepped"
[fit.vary]
"path[0].velocity" = ["-1.5 mm/s", "1.5 mm/s"]
scale = [10, 1e4]
"""


def saved(text):
    with open("fit.toml", "w") as file:
        file.write(text)
    return "fit.toml"


@pytest.fixture
def data_files(drawing_folder):
    angles, rng = np.linspace(4, 40, 80), np.random.default_rng(0)
    for name, top in (("3.dat", 2), ("4.dat", 4)):
        curve = gz.reflectivity(f"Pt {top} nm / C 7 nm / Si", "8 keV", angles * mrad).values
        rows = np.c_[angles, curve * rng.normal(1, 0.03, 80), 0.03 * curve]
        np.savetxt(name, rows, header="theta (mrad), R, error")
    path = [gz.Foil("steel-57Fe", "1 um", velocity=own) for own in ("-0.5 mm/s", "scan")]
    times, velocities = np.arange(20.5, 110) * ns, np.linspace(-2, 2, 9) * mm
    light = gz.decay.time_spectrum(path, None, times, velocities=velocities, tol=1e-4)
    np.save("map.npy", rng.poisson(300 * light.intensity.values.reshape(9, 9, 10).mean(axis=2)).T)


@pytest.mark.usefixtures("data_files")
def test_definitions_priors_and_a_posterior_reach_the_output_and_the_report():
    done = CliRunner().invoke(app, ["fit", saved(SERIES), "--out", "out", "--json"])
    printed = json.loads(done.stdout)
    assert printed["values"]["total"] == approx(9 * nm, rel=0.01)
    assert printed["derived"]["layers[1].thickness"] == approx(printed["values"]["total"] - 2 * nm)
    assert printed["errors"]["materials.Pt.density"] == approx(1, rel=0.15)  # the prior's, in kg/m³
    assert printed["is_converged"] and max(printed["r_hat"].values()) < 1.05
    with open("out/report.html", encoding="utf-8") as file:
        page = file.read()
    for words in ("chain that has converged", "Derived parameters", "Corner plot", "2 nm, fixed"):
        assert words in page
    assert "chain_value" in gz.open_result("out/fit.nc")


@pytest.mark.usefixtures("data_files")
def test_the_corner_plot_and_the_band_show_the_chain():
    found = gz.load(saved(SERIES)).fit()
    names = ["total", "scans[1].layers[0].thickness"]
    _, pair, _ = gz.plot.corner(found, names).figure.axes
    assert pair.get_xlabel() == "total\n(nm)"
    assert pair.lines[0].get_xydata()[0] == approx([9, 4], rel=0.01)
    outer = pair.collections[0].get_paths()[0]
    samples = found.chain.value.sel(parameter=names).values / nm
    rings = [type(outer)(ring) for ring in outer.to_polygons()]
    shares = sorted(ring.contains_points(samples).mean() for ring in rings)
    assert shares[-2:] == approx([0.68, 0.95], abs=0.05)
    band = gz.plot.fit(found).collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == approx(found.curves[0].model_high.max().item())
    with pytest.raises(gz.InputError, match="no parameter 'totl'"):
        gz.plot.corner(found, ["totl"])


@pytest.mark.usefixtures("data_files")
def test_a_map_is_fitted_drawn_and_stored(tmp_path):
    done = CliRunner().invoke(app, ["fit", saved(MAP), "--out", "out"])
    assert done.exit_code == 0, done.stderr
    counts = np.load("map.npy")
    (tmp_path / "map.npy").unlink()
    found = gz.load("out/fit.nc").fit()  # from the copy in the result
    assert found.values["path[0].velocity"] == approx(-0.5 * mm, rel=0.02)
    measured = gz.plot.fit(found)
    mesh = measured.collections[0]
    assert mesh.get_array().data == approx(counts.clip(mesh.norm.vmin))
    assert (*measured.get_xlim(), *measured.get_ylim()) == approx((-2.25, 2.25, 20, 110))
    curve = found.curves[0]
    assert measured.figure.axes[1].collections[0].get_array().data == approx(curve.model.values.T)
    assert gz.plot.residuals(found).collections[0].get_array().data == approx(
        curve.residual.values.T
    )
    with pytest.raises(gz.InputError, match="mcmc"):
        gz.plot.corner(found)
    plt.close("all")


@pytest.mark.usefixtures("data_files")
@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (SERIES, '["8 nm", "12 nm"]', "[8, 12]", "line 12: total: 8 has no unit"),
        (SERIES, '"total - 2 nm"', '"total - 2"', "definition of layers"),
        (SERIES, '"0.001 g/cm^3"', "1", "line 18: .*1 has no unit"),
        (SERIES, '"layers[1].thickness" =', "layers[1].thickness =", "brackets .* needs quotes"),
        (SERIES, '"total - 2 nm"', '"total - 2 nm"\n"layers[0].roughness" = 1e-10', "has no unit"),
        (MAP, '"20 ns"', "2e-8", "map.time: 2e-08 has no unit"),
        (MAP, "bins = 9", "bins = 10", "line 6: The axes do not match"),
        (MAP, "[fit.scans.map]\n", "", r"belong under the heading \[fit.scans.map\]"),
        (MAP, "[fit.scans.map]", 'signal = "counts"\n[fit.scans.map]', "no effect on a map"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_the_search(text, old, new, words):
    with pytest.raises(gz.InputError, match=words):
        gz.load(saved(text.replace(old, new))).fit()
