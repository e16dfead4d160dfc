"""Progress, memory, and the table that a beam keeps between calls."""

import time

import numpy as np
import pytest
from cases import CAVITY, approx

import grazer as gz
from grazer._base import memory, progress
from grazer.focusing import table
from grazer.kernels.jit import in_parts
from grazer.numerics.batches import batches
from grazer.numerics.low_rank import factorise, rests


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)


def test_a_long_loop_shows_progress_unless_a_job_has_its_own(impatient, capsys):
    assert [part.start for part in batches(20, 1, 2)] == list(range(0, 20, 2))
    assert "computing: 5/10" in capsys.readouterr().err
    with progress.progress_bar("job", False):
        list(batches(20, 1, 2))
    assert capsys.readouterr().err == ""


def test_a_loop_that_is_left_gives_up_its_bar(impatient, capsys):
    for part in batches(20, 1, 2):
        if part.start > 6:
            break
    capsys.readouterr()
    list(batches(20, 1, 2))
    assert "computing" in capsys.readouterr().err


def test_a_long_kernel_goes_in_rounds_that_cover_each_item_once(impatient, capsys):
    def count(seen, start, stop):
        seen[start:stop] += 1
        time.sleep(1e-4)

    in_parts(count, 1001, 3.0, seen := np.zeros(1001))
    assert (seen == 1).all()
    assert "computing" in capsys.readouterr().err


def test_a_result_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 5e8)
    beam, points = gz.GaussianBeam("14.4 keV", "3 mrad", waist="1 um"), np.linspace(0, 1e-8, 8000)
    with pytest.raises(gz.InputError, match=r"1\.2 GB of memory, and 0\.5 GB are free"):
        gz.field(CAVITY, beam, points, 0.0, points)


@pytest.mark.skipif(not memory.Path("/proc/self/cgroup").exists(), reason="Linux has groups")
def test_a_job_s_limit_on_memory_counts(monkeypatch, tmp_path):
    for folder, limit, used in (
        ("", "memory.max", "anon"),
        ("memory", "memory.limit_in_bytes", "total_rss"),
    ):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / limit).write_text("3000\n")
        (tmp_path / folder / "memory.stat").write_text(f"file 900\n{used} 1000\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.free_bytes() == 2000


@pytest.mark.parametrize("shape, rank", [((30, 200), 30), ((200, 300), 7), ((200, 300), 200)])
def test_factors_keep_their_stated_errors(shape, rank):
    generator = np.random.default_rng(0)
    left, right = (generator.normal(size=(size, 2 * rank)).view(complex) for size in shape)
    matrix = left * 0.9 ** np.arange(rank) @ right.T
    found = factorise(matrix, np.ones(shape[0]), 1e-6)
    bounds = rests(found.left, found.right) + found.missed[:, None] + 1e-9
    assert found.missed.sum() <= 1e-6
    for count in (1, 3, len(found.right)):
        left_over = abs(matrix - found.left[:, :count] @ found.right[:count]).sum(axis=1)
        assert (left_over <= bounds[:, count - 1]).all()
    assert len(found.right) == rank or rank > 100


@pytest.mark.parametrize("y", [[3e-8], [-5e-8, 0.0, 3e-8]])
def test_a_noisy_wavefront_is_the_sum_of_its_pixels_whatever_was_computed_before(y):
    u, across = np.meshgrid(*2 * [np.arange(-24, 24) * 0.2], indexing="ij")
    noise = np.random.default_rng(0).standard_normal((48, 96)).view(complex)
    samples = np.exp(-(u**2) - across**2 + 0.2j * u**3) + 1e-3 * noise
    beam = gz.SampledBeam("14.4 keV", "10 mrad", samples, pixel="20 nm")
    x, z = np.linspace(-2e-5, 6e-5, 200), np.array([-3e-8, 9e-9])
    table._kept.clear()
    first = gz.field("vacuum", beam, x, y, z).values
    gz.field(CAVITY, beam, 10 * x, 0.0, z, tol=1e-8)
    assert (gz.field("vacuum", beam, x, y, z).values == first).all()
    # Free propagation of the band-limited array, in the beam's own frame.
    k, (nodes, weights) = beam.energy / 3.16152677e-26, np.polynomial.legendre.leggauss(300)
    band, places = nodes * np.pi / 20e-9, (np.arange(48) - 23.5) * 20e-9
    waves = np.exp(-1j * np.outer(band, places)) * weights[:, None]
    spectrum, square = waves @ samples @ waves.T, band[:, None] ** 2 + band**2
    lag = square / (k + np.sqrt(k**2 - square))
    expected = np.empty((2, len(y), 10))
    for row, column, step in np.ndindex(expected.shape):
        along, depth = x[20 * step], z[row]
        sideways, forward = depth * np.cos(0.01) - along * np.sin(0.01), along + depth * 0.01
        phase = band[:, None] * sideways + band * y[column] - lag * forward * np.cos(0.01)
        expected[row, column, step] = abs((spectrum * np.exp(1j * phase)).sum())
    found = abs(first[..., ::20])
    assert found == approx(expected * found.max() / expected.max(), abs=3e-6)


def test_a_call_of_many_short_rounds_gives_a_sign_of_life(impatient, capsys):
    gz.decay.mean_field(CAVITY, "3.3 mrad", 1.0)
    assert capsys.readouterr().err.count("mean_field: still computing") >= 1
    progress.sign_of_life()
    assert capsys.readouterr().err == ""


@pytest.mark.skipif(not memory.Path("/proc/self/status").exists(), reason="Linux tells the size")
def test_a_limit_on_the_address_space_counts(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (2**20, 2**20))
    assert memory.free_bytes() < 0


def test_coarser_slices_leave_a_deep_stack_s_mode_in_its_dip():
    stack = "60 x (Pt 1 nm rough 0.3 nm / C 3 nm rough 0.3 nm) / Si"
    mode = gz.modes(stack, "14.4 keV", 1)
    angles = mode.angle.item() + mode.width.item() * np.array([-2e-3, 0, 2e-3])
    curve = gz.reflectivity(stack, "14.4 keV", angles, roughness="profile", tol=1e-8).values
    assert curve.argmin() == 1
