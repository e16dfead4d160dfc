"""The signal and the errors of a scan, from columns whose meaning is known."""

import numpy as np
import pytest
from cases import approx, warned

import grazer as gz
from grazer.units import eV, keV, mm, ns

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
STEPS = np.arange(1.0, 13)


@pytest.fixture
def read(tmp_path):
    def scan_of(heading, *columns, **options):
        np.savetxt(tmp_path / "a.csv", np.transpose(columns), delimiter=",", header=heading)
        return gz.read_scan(tmp_path / "a.csv", **options)

    return scan_of


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("velocity (mm/s)", "velocity", mm),
        ("time (ns)", "time", ns),
        ("energy (neV)", "energy_offset", 1e-9 * eV),
    ],
)
def test_a_spectrum_s_axis_is_in_si_and_rises(read, heading, name, unit):
    scan = read(f"{heading}, counts", 5 - STEPS, STEPS**2)
    assert scan[name].values == approx((5 - STEPS[::-1]) * unit)
    assert scan.error.values == approx(STEPS[::-1])


def test_a_large_q_gives_the_arcsine(read):
    scan = read("q (1/Å), R, error", STEPS, 1 / STEPS, 0.1 / STEPS, wavelength="1 Å")
    assert np.sin(scan.angle.values) == approx(STEPS / (4 * np.pi))
    assert scan.photon_energy == approx(12.39842 * keV)


def test_a_logarithmic_signal_has_logarithmic_errors(read):
    scan = read("theta (mrad), log R, error", STEPS, -STEPS / 2, 0 * STEPS + 1e-3, energy="8 keV")
    assert scan.signal.values == approx(10 ** (-STEPS / 2))
    assert (scan.error / scan.signal).values == approx((10**1e-3 - 10**-1e-3) / 2, rel=1e-5)


def test_a_missing_error_lies_between_those_of_its_neighbours(read):
    errors = np.where(STEPS == 5, 0, 0.1 * STEPS)
    scan = read("theta (mrad), R, error", STEPS, 20.5 - STEPS, errors, energy="8 keV")
    assert scan.error.values == approx(0.1 * STEPS)
    assert scan.errors == "given"


def test_counts_that_are_not_whole_are_not_taken_as_poisson_distributed(read):
    scan = read("time (ns), counts", STEPS, STEPS + 0.5)
    assert scan.errors == "estimated" and "counts" not in scan


@pytest.mark.parametrize(("second", "words"), [(1010, None), (1500, "differ by up to 40%")])
def test_a_point_that_is_repeated_for_longer_tests_the_attenuator(read, second, words):
    columns = [1, 2, 2, 3], [9000, 1000, 10 * second, 50], [1, 1, 10, 10]
    said = warned(lambda: read("theta (mrad), counts, time", *columns, energy="8 keV"))
    assert words in said if words else "repeated" not in said


@pytest.mark.parametrize("bad", [-1e-3, np.nan, None], ids=["negative", "missing", "all zero"])
def test_a_resolution_that_cannot_be_is_left_out_with_a_warning(read, bad):
    widths = 0 * STEPS if bad is None else np.where(STEPS == 5, bad, 1e-3)
    columns = STEPS / 100, 1 / STEPS, 0.1 / STEPS, widths
    options = {"columns": [1, 2, 3, "resolution_fwhm=4"], "wavelength": "1 Å"}
    with pytest.warns(gz.ValidityWarning, match="zero or incomplete"):
        assert "resolution" not in read("q (1/Å), R, error, dq", *columns, **options)
