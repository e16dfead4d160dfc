"""A scattering length density at another photon energy."""

import pytest
from cases import approx, warned

from grazer.sample.rescaling import rescaled
from grazer.units import keV


@pytest.mark.parametrize(("ratio", "is_said"), [(1.0, False), (0.999, False), (1.01, True)])
def test_it_is_kept_and_warned_of_only_at_another_line(ratio, is_said):
    found, index = [], 1e-5 + 1e-7j
    said = warned(lambda: found.extend(rescaled("X", index, (), 8 * keV, ratio * 8 * keV)))
    assert complex(*found[:2]) == approx(index / ratio**2)
    assert ("known only by its SLD" in said) == is_said
