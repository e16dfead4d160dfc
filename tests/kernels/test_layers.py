import numpy as np
import pytest
import twins
from kernel_cases import SINES, each_polarization
from numpy.testing import assert_allclose

from grazer.kernels import layers
from grazer.optics.media import media_table

CHI = np.array([0, -3e-5 + 5e-6j, -4e-6 + 2e-9j, 1e-6, -1.5e-5 + 7e-7j, -3e-5 + 5e-6j])
EDGES = np.array([-20.0, 160, 600, 750, 1200])


@each_polarization
@pytest.mark.parametrize("roughness", [0.0, 20.0])
def test_reflect(is_p, roughness):
    angles, sigma, out = np.linspace(1e-4, 0.9, 301) ** 3, np.full(5, roughness), np.empty(301)
    layers.reflect(angles, media_table(CHI, EDGES, is_p), sigma, (1, 0, 1), out, 0, 301)
    expected = twins.amplitudes(np.sin(angles) + 0j, twins.media(CHI, EDGES, is_p), sigma)[2, 0]
    assert_allclose(out**0.5, abs(expected), atol=1e-13)


@pytest.mark.parametrize("materials", [2, 5, 9])
def test_reflect_shares_roots_between_layers_of_one_material(materials):
    kinds = np.random.default_rng(materials).integers(1, materials + 1, 300)
    sigma = np.random.default_rng(0).choice([0.0, 9.0, 9.0, 15.0], 300)
    chi, edges, out = np.append(0, kinds * (-3e-6 + 1e-8j)), np.arange(300) * 90.0, np.empty(37)
    layers.reflect(
        np.arcsin(SINES.real), media_table(chi, edges, False), sigma, (1, 0, 1), out, 0, 37
    )
    assert_allclose(
        out**0.5,
        abs(twins.amplitudes(SINES, twins.media(chi, edges, False), sigma)[2, 0]),
        atol=1e-11,
    )


@each_polarization
@pytest.mark.parametrize("height", [0, 3e-4j])
def test_amplitudes_and_mode_functions(is_p, height):
    table, sines, out = media_table(CHI, EDGES, is_p), SINES + height, np.empty((3, 6, 37), complex)
    layers.amplitudes(sines, table, out, 0, 37)
    assert_allclose(out, twins.amplitudes(sines, twins.media(CHI, EDGES, is_p)), atol=1e-12)
    depths, out = np.linspace(-300, 1500, 23), np.empty((23, 37), complex)
    for component in (layers.SCALAR, layers.ALONG_P, layers.SLOPE):
        layers.mode_functions(
            sines, table, EDGES, component, depths, EDGES.searchsorted(depths, "right"), out, 0, 37
        )
        assert_allclose(
            out, twins.mode_functions(sines, table, EDGES, component, depths), atol=1e-12
        )
