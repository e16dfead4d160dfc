import matplotlib.figure
import numpy as np
import pytest
import xarray as xr
from cases import BEAM_200_NM, CAVITY, CAVITY_MODE, approx, beam_at
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import grazer as gz
from grazer._base.display import pretty, with_error
from grazer.experiment.experiment import contents_of
from grazer.report.given_units import units_in_file
from grazer.report.plot.axes import relabel
from grazer.report.texts import result_text
from grazer.units import deg, mrad, nm, ns, um


def new_axes():
    return matplotlib.figure.Figure().add_subplot()


def test_the_field_s_map_shows_the_intensity():
    field = gz.field(
        CAVITY, BEAM_200_NM, np.linspace(-30, 70, 9) * um, 0.0, np.linspace(0, 15, 7) * nm
    )
    assert_allclose(gz.plot.field(field, ax=new_axes()).images[0].get_array(), abs(field) ** 2)


def test_the_mean_field_s_curves_are_in_the_units_of_their_label():
    found = gz.decay.mean_field(CAVITY, CAVITY_MODE, 2.0, np.linspace(0, 50, 11) * ns)
    ax = gz.plot.mean_field(found, ax=new_axes())
    assert ax.get_ylabel() == "photons per ns and µm² of surface"
    assert_allclose(ax.lines[0].get_ydata(), found.coherent * ns * um**2)


@pytest.mark.usefixtures("folder")
def test_plots_are_in_nanometres_micrometres_and_milliradians():
    field = gz.field(
        CAVITY, beam_at(), np.linspace(-30, 70, 50) * um, 0.0, np.linspace(-20, 30, 40) * nm
    )
    ax = gz.plot.field(field, gz.Stack.parse(CAVITY))
    assert (*ax.get_xlim(), *ax.get_ylim()) == approx((-30, 70, 30, -20))
    assert "mrad" in gz.plot.rocking_curve(CAVITY, beam_at()).get_xlabel()


def test_ticks_in_the_file_s_units_stand_at_their_values(tmp_path):
    (tmp_path / "a.toml").write_text(
        f'format = 1\nstack = "{CAVITY}"\nbeam = {{ angle = "0.2°", waist = "1 µm" }}\n'
        'decay = { detuning = ["-300 neV", "300 neV"] }',
        "utf-8",
    )
    experiment, ax = gz.load(tmp_path / "a.toml"), Figure().add_subplot()
    spectra = gz.decay.spectrum(CAVITY, np.linspace(2, 6, 5) * mrad, np.linspace(-50, 50, 5))
    gz.plot.spectrum(spectra, ax)
    ax.set(xlabel="any wording", ylabel="any wording")  # the units do not hang on the text
    data = contents_of(experiment).source.data
    relabel(ax, units_in_file(data, experiment.stack, experiment.beam))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("detuning (neV)", "grazing angle θ (°)")
    for axis, size in ((ax.xaxis, 4.66), (ax.yaxis, mrad / deg)):
        shown = [float(one.get_text().replace("−", "-")) for one in axis.get_ticklabels()]
        assert len(shown) > 2 and shown == approx(axis.get_ticklocs() * size, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "unit", "meaning", "value", "label", "drawn"),
    [
        ("peak_dose", "J", "energy per atom", 2e-3 * gz.units.eV, "energy per atom (eV)", 2e-3),
        ("pulse_area", "rad", "Φ", 4e-3, "Φ (rad)", 4e-3),
        ("angle", "rad", "angle of most pulse area", 4e-3, "angle of most pulse area (mrad)", 4),
        ("safe_energy", "J", "energy at a safe dose", 4e-6, "energy at a safe dose (µJ)", 4),
    ],
)
def test_a_sweep_s_unit_follows_the_variable_and_not_its_wording(
    name, unit, meaning, value, label, drawn
):
    result = xr.Dataset(
        {name: ("a", [value, value], {"units": unit, "long_name": meaning})}, {"a": [1, 2]}
    )
    ax = gz.plot.sweep(result, name, Figure().add_subplot())
    assert ax.get_ylabel() == label
    assert ax.lines[0].get_ydata()[0] == approx(drawn)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(
    ("pulse", "label"),
    [
        ("", "mean delayed intensity (arb. units)"),
        ('pulse = { photons = 1e3, bandwidth = "1 meV" }', "delayed photons per pulse"),
        (
            'pulse = { photons = 1e3, bandwidth = "1 meV", spacing = "192 ns" }',
            "delayed counts per second",
        ),
    ],
)
def test_a_run_s_nuclear_reflectivity_is_labelled_by_what_it_counts(pulse, label, tmp_path):
    (tmp_path / "a.toml").write_text(
        f'format = 1\nstack = "{CAVITY}"\nbeam = {{ angle = "3.3 mrad", waist = "1 um" }}\n'
        f"{pulse}\n[decay]"
    )
    ax = gz.plot.delayed_rocking_curve(gz.load(tmp_path / "a.toml").run(), Figure().add_subplot())
    assert (ax.get_ylabel(), ax.lines[0].get_label()) == (label, "delayed")


def test_overlaid_time_spectra_share_their_axis_their_window_and_its_legend_entry():
    ax, window = new_axes(), (10 * ns, 100 * ns)
    for end in (3000, 150):  # alone, the first would be drawn in µs
        times = np.linspace(0, end, 30) * ns
        spectrum = xr.Dataset(
            {"intensity": ("time", np.exp(-times / (1000 * ns)))}, {"time": times}
        )
        gz.plot.time_spectrum(spectrum.assign_attrs(window=window), ax)
    assert (ax.get_xlabel(), ax.get_xlim()) == ("time after the pulse (µs)", approx((0, 3)))
    assert ax.lines[1].get_xdata()[-1] == approx(0.15)
    assert len(ax.patches) == 1
    gz.plot.time_spectrum(spectrum.assign_attrs(window=(20 * ns, 100 * ns)), ax)
    assert (len(ax.patches), len(ax.get_legend().get_texts())) == (2, 1)


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_fitted_time_spectrum_is_logarithmic_and_its_counts_are_called_counts(tmp_path):
    foil, times = gz.Foil("steel-57Fe", "0.2 um"), np.linspace(10, 100, 40)
    shape = gz.decay.time_spectrum([foil], None, times * ns).intensity.values
    assert shape.max() < 20 * shape.min()  # so that no range of decades asks for the scale
    np.savetxt(tmp_path / "a.dat", np.transpose([times, np.round(1e4 * shape / shape.max())]))
    scan = gz.read_scan(tmp_path / "a.dat", axis="time (ns)", signal="counts")
    found = gz.fit([foil], scan, vary={"path[0].thickness": ("0.1 um", "0.4 um")})
    ax = gz.plot.fit(found, ax=new_axes())
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "counts")


def test_the_depth_profile_shows_the_resonant_nuclei():
    ax = gz.plot.depth_profile("56Fe 3 nm / 57Fe 2 nm / Si", ax=new_axes())
    z, density = ax.figure.axes[1].collections[0].get_paths()[0].vertices.T
    assert density.max() == approx(2 / 0.2866**3, rel=3e-3)  # two atoms in the cube of bcc iron
    assert (z[density > 0].min(), z[density > 0].max()) == approx((3, 5), abs=0.01)
    assert len(gz.plot.depth_profile("Pt 5 nm / Si", "8 keV", new_axes()).figure.axes) == 1


def test_a_colour_bar_has_its_power_of_ten_in_its_label():
    values = xr.DataArray(
        np.full((2, 2), 4e-9), {"angle": [1e-3, 2e-3], "detuning": [-1.0, 1.0]}, name="spectrum"
    )
    figure = gz.plot.spectrum(values, new_axes()).figure
    figure.draw_without_rendering()
    bar = figure.axes[1].yaxis
    assert (bar.get_label_text(), bar.get_offset_text().get_text()) == ("reflectivity / 10⁻⁹", "")
    shown = [float(label.get_text()) for label in bar.get_ticklabels()]
    assert shown == approx(bar.get_ticklocs() * 1e9)


def test_a_pulse_s_energy_is_in_joules_and_a_line_s_in_electronvolts():
    pulse = gz.Pulse(energy="0.4 pJ", bandwidth="1 meV")
    table = gz.sensitivity(
        CAVITY, BEAM_200_NM, {"pulse.energy": 6.4e-14}, pulse=pulse, objective="pulse_area"
    )
    assert (
        gz.plot.sensitivity(table, new_axes()).get_yticklabels()[0].get_text().endswith("± 64 fJ")
    )
    assert "400 fJ" in repr(pulse)
    assert 'energy = "400 fJ"' in gz.Experiment(CAVITY, BEAM_200_NM, pulse).to_toml()
    assert result_text("inversion_energy", 2e-13) == "200 fJ"
    assert with_error(3e-10, 6.4e-11, "energy") == "300 ± 64 pJ"
    assert with_error(1900, 400, "number") == "1900 ± 400"
    assert pretty(gz.transition("45Sc").width, "energy", 2) == "1.4 feV"
