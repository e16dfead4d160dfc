"""The series for the phase of the sideways lag, against that phase itself."""

from types import SimpleNamespace

import numpy as np
import pytest

from grazer.focusing.general import _lag_series


@pytest.mark.parametrize("error", [1e-3, 1e-9])
@pytest.mark.parametrize("ends", [(0.3, 0.9), (0.62, 0.7), (0.5, 0.6)])
def test_the_series_keeps_its_stated_error_for_a_beam_on_any_side_of_its_axis(ends, error):
    angles, v = np.linspace(*ends, 30), np.linspace(-0.05, 0.05, 7)
    series = _lag_series(
        SimpleNamespace(v=v, wide_size=1.0),
        np.cos(angles) - np.cos(0.6),
        SimpleNamespace(angle=0.6, widest=0.05),
        SimpleNamespace(x_low=-2e3, x_high=100.0),
        error,
    )
    cosines = np.cos(angles)[:, None]
    exact = np.exp(2e3j * (cosines - np.sqrt(cosines**2 - v**2)))
    missed = abs(series.basis.T @ np.exp(2e3j * series.lags) - exact).max()
    assert missed <= series.error <= error
