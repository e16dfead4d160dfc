import numpy as np
import pytest

from grazer.numerics.interpolation import InterpolatedAxis


@pytest.mark.parametrize("width", [1, 7, 8, 13, 70])  # around the kernels' groups and strips
def test_waves_are_interpolated_along_either_axis_of_any_width(width):
    points, wavenumbers = np.linspace(0, 30, 403), np.linspace(-1, 0.9, width)
    axis = InterpolatedAxis(points, np.ones(1), 1e-11)
    assert axis.nodes.size < 100
    values, exact = (np.exp(1j * np.outer(x, wavenumbers)) for x in (axis.nodes, points))
    assert abs(axis.expand(values, 0) - exact).max() < 1e-11
    assert abs(axis.expand(values.T.copy(), -1) - exact.T).max() < 1e-11
