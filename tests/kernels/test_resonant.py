import numpy as np
import pytest
import twins
from kernel_cases import SINES, each_polarization
from numpy.testing import assert_allclose

from grazer.kernels import resonant
from grazer.optics.media import media_table
from grazer.optics.periodic import Repeat
from grazer.spectra.blocks import Blocks


@each_polarization
@pytest.mark.parametrize("error", [None, 1e-12])
def test_reflect_resonant(is_p, error):
    """Thin slices, of two groups of lines, with some in both and some in none."""
    rng = np.random.default_rng(0)
    chi = np.append(0, -3e-5 * rng.uniform(size=61) + 1e-6j * rng.uniform(size=61))
    edges, strengths = np.cumsum(rng.uniform(0, 20, 61)), np.zeros((62, 2), complex)
    strengths[5:30, 0], strengths[28:45, 1], strengths[-1, 1] = -7e-5, -2e-5, -3e-5
    lines = 1 / (np.linspace(-9, 9, 11) - np.array([[-0.5j], [2 - 1j]]))
    table, out = media_table(chi, edges, is_p), np.empty((37, 11), complex)
    blocks, sines = Blocks(table, strengths, Repeat(1, 0, 1), error), SINES.real + 0j
    assert (blocks.table[:, resonant.GROUP] >= 0).any() == bool(error)
    arguments = np.sqrt(1 + chi), np.full(37, 1.0 * is_p), strengths, blocks.table
    series = np.empty((5, len(blocks.table), blocks.most_terms, 4, 8), complex)
    resonant.block_series(sines, table, *arguments, series, 0, 5)
    resonant.reflect_resonant(
        sines, table, *arguments, series, blocks.terms(abs(lines)), lines, np.ones(11), out, 0, 37
    )
    expected = twins.reflect_resonant(sines, table, edges, is_p, strengths, lines)
    assert_allclose(out, expected, atol=1e-10, rtol=0)
