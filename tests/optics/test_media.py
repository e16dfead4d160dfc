"""How rough interfaces are cut into slices."""

import numpy as np
import pytest
from cases import ENERGY, approx

import grazer as gz
from grazer.optics.media import Media
from grazer.sample.stack import layout_of
from grazer.units import nm


@pytest.mark.parametrize("side", ["top", "substrate"])
def test_each_interface_gets_slices_as_the_cube_root_of_its_contrast(side):
    """The error of a step goes as the contrast times the cube of its length."""
    layer, substrate = (gz.Material.from_index(delta, 0.0) for delta in (8e-6, 9e-6))
    stack = gz.Stack.parse("A 20 nm rough 1 nm / B rough 1 nm", {"A": layer, "B": substrate})
    media = Media(layout_of(stack), ENERGY, side=side, slicing=(1e-10, 1e-3))
    is_upper = abs(media.edges - media.depth(0.0)) < media.k * 10 * nm
    assert is_upper.sum() / np.sum(~is_upper) == approx(2, rel=0.05)


def test_a_steep_wave_turns_by_under_half_a_radian_in_a_step_however_loose_the_error():
    sine, layout = 0.2, layout_of(gz.Stack.parse("Si rough 1 nm"))
    steps = np.diff(Media(layout, ENERGY, slicing=(1e-2, sine)).edges[::2])
    assert sine * steps[steps.size // 2] < 0.5
