"""Counts are recovered from a normalised signal where it shows them, and nowhere else."""

from types import SimpleNamespace

import ensembles
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import approx
from ensembles import FILM, rounded, scan
from simulated import COPPER, by_refnx

import grazer as gz
from grazer.fitting.diagnostics import _errors_follow_noise
from grazer.formats.file import LoadedFile
from grazer.units import mrad

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
ANGLES = np.linspace(3, 45, 300) * mrad
CURVE = by_refnx(FILM, COPPER, ANGLES)
EXPOSURES = {
    "constant": np.full(300, 3000.0),
    "attenuators": np.repeat([417.3, 1290.0, 7311.0], [40, 60, 200]),
    "monitor": 3000 * np.random.default_rng(1).uniform(0.95, 1.05, 300),
}
COUNTS = np.random.default_rng(0).poisson(3000 * CURVE)


def warnings_of(measured):
    found = gz.fit(FILM, measured, vary={"scale": (0.5, 2)}, roughness="nevot-croce")
    return " ".join(found.warnings)


@pytest.mark.parametrize("least", [0, 1], ids=["zeros have no error", "zeros have that of 1"])
@pytest.mark.parametrize("form", ["%.17g", "%g", "%.2e", "%.6f", "%.5f"])
@pytest.mark.parametrize("kind", EXPOSURES)
def test_counts_are_recovered_from_their_errors(kind, form, least):
    exposure = EXPOSURES[kind]
    counts = np.random.default_rng(0).poisson(exposure * CURVE)
    columns = counts / exposure, np.sqrt(np.maximum(counts, least)) / exposure
    found = gz.Measurement(scan(ANGLES, *(rounded(column, form) for column in columns))).scan
    assert (counts == 0).any()
    assert found.counts.values == approx(counts, rel=0.05)
    assert found.exposure.values == approx(exposure, rel=0.1 if kind == "monitor" else 0.01)


@pytest.mark.parametrize("has_errors", [True, False])
def test_a_file_of_r_gives_the_fit_of_its_raw_counts(tmp_path, has_errors):
    columns = [ANGLES / mrad, COUNTS / 3000, np.sqrt(COUNTS) / 3000]
    np.savetxt(tmp_path / "a.dat", np.transpose(columns[: 2 + has_errors]), "%.6e")
    read = gz.read_scan(tmp_path / "a.dat", axis="theta (mrad)", energy=COPPER, signal="R")
    vary = {ensembles.ROUGHNESS: (0, 1e-9), "scale": (0.5, 2)}
    found, expected = (
        gz.fit(FILM, given, vary=vary, roughness="nevot-croce")
        for given in (read, ensembles.raw(ANGLES, COUNTS, 3000))
    )
    assert found.values == approx(expected.values, rel=1e-3)
    assert found.errors == approx(expected.errors, rel=1e-3)
    assert "treated as Poisson counts" in " ".join(found.assumptions)


@pytest.mark.parametrize("form", ["%.17g", "%.2e", "%.1e"])
@pytest.mark.parametrize(
    "law",
    [
        lambda signal: 0.1 * signal,
        lambda signal: 1 + 0 * signal,
        lambda signal: np.hypot(0.03 * signal, 5),
        lambda signal: np.repeat([0.1, 0.2, 0.5], 100) * signal,
    ],
)
def test_other_errors_are_left_alone(law, form):
    signal = rounded(COUNTS + 1.0, form)
    assert "counts" not in gz.Measurement(scan(ANGLES, signal, rounded(law(signal), form))).scan


def read_rates(seconds):
    """Return the scan of the counts over this time, from a file that has one decimal."""
    rows = (f"{angle} {count / seconds:.1f}" for angle, count in zip(ANGLES, COUNTS, strict=True))
    file = LoadedFile("simulated", "\n".join(rows).encode())
    return gz.read_scan(file, axis="theta (rad)", energy=COPPER, signal="R")


@pytest.mark.parametrize("seconds", [2, 3, 4, 5, 6])
def test_counts_are_recovered_from_rounded_rates(seconds):
    found = gz.Measurement(read_rates(seconds)).scan
    assert found.counts.values == approx(COUNTS, rel=0.01)
    assert "Poisson" in found.assumptions and "estimated" not in found.assumptions


def test_rates_that_are_rounded_too_coarsely_get_a_warning():
    assert "only a few counts each" in warnings_of(read_rates(15))
    many = np.random.default_rng(0).poisson(1e7 * CURVE)
    assert "typical of low counts" not in warnings_of(ensembles.without_errors(ANGLES, many, 1e7))


def test_a_poor_fit_with_no_footprint_names_it():
    measured = ensembles.raw(ANGLES, np.round(COUNTS * np.minimum(ANGLES / 0.01, 1)), 3000)
    assert "no footprint" in warnings_of(measured)
    for given in (
        gz.Measurement(measured, beam_height="1 um", length="10 mm"),
        ensembles.raw(ANGLES, COUNTS, 3000),
    ):
        assert "no footprint" not in warnings_of(given)


def test_rounded_digits_are_not_taken_for_counts():
    assert (
        "counts"
        not in gz.Measurement(ensembles.without_errors(ANGLES, np.round(3000 * CURVE), 3000)).scan
    )


def test_counts_that_no_longer_match_the_signal_are_found_anew():
    found = gz.Measurement(ensembles.raw(ANGLES, COUNTS, 1.0) / 3000).scan
    assert found.counts.values == approx(COUNTS) and found.exposure.values == approx(3000)


@pytest.mark.parametrize(
    ("signal", "variance"),
    [
        (COUNTS - 0.3, COUNTS.clip(1)),
        (COUNTS, COUNTS + 1),
        (COUNTS, (1 + (COUNTS + 0.75) ** 0.5) ** 2),
    ],
    ids=["a background is subtracted", "N + 1", "Gehrels"],
)
def test_errors_of_counts_that_cannot_be_recovered_get_a_warning(signal, variance):
    assert "rise and fall" in warnings_of(scan(ANGLES, signal / 3000, np.sqrt(variance) / 3000))


def test_errors_that_follow_the_true_curve_get_no_warning():
    error = np.sqrt(CURVE / 3000)
    signal = CURVE + error * np.random.default_rng(0).standard_normal(300)
    assert "rise and fall" not in warnings_of(scan(ANGLES, signal, error))


def test_a_logarithmic_plot_marks_zeros_and_draws_no_bar_that_reaches_zero():
    ax = gz.plot.fit(gz.fit(FILM, ensembles.raw(ANGLES, COUNTS, 3000), vary={"scale": (0.5, 2)}))
    bars = [bar for bar in ax.collections[0].get_segments() if len(bar)]
    assert len(bars) == (COUNTS > 1).sum()
    assert ax.lines[-1].get_xdata() == approx(ANGLES[COUNTS == 0] / mrad)
    plt.close(ax.figure)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_errors_that_follow_a_jagged_model_are_not_taken_to_follow_the_noise(unit):
    """The residuals follow the model too. That is a misfit in any unit, and not a bias."""
    jags = np.random.default_rng(0).uniform(-2, 2, ANGLES.size)
    model, error = unit * 4.0**-jags, unit * 2.0**-jags
    signal = model - 2 * jags * error
    part = SimpleNamespace(error=error, residuals=lambda curve: (curve - signal) / error)
    assert not _errors_follow_noise(part, model)
    signal = model + 2 * jags * error
    assert not _errors_follow_noise(part, model)
    signal = unit - 2 * jags * error  # with a smooth model, the high points have larger errors
    assert _errors_follow_noise(part, np.full(ANGLES.size, unit))
