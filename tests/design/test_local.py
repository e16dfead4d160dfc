"""When a local search counts as following an earlier one."""

import numpy as np
import pytest

from grazer.design.local import Explored


@pytest.mark.parametrize(
    ("point", "merit", "expected"),
    [
        ((0.3, 0.53), 100.5, True),  # beside the step along the ridge, and a little lower
        ((0.3, 0.57), 100.5, False),  # too far beside it
        ((0.47, 0.5), 100.5, False),  # past its end
        ((0.3, 0.5), 101.5, False),  # higher than it ever was
        ((0.3, 0.5), 95.0, False),  # far below, and so perhaps on another ridge
        ((0.2, 0.3), 99.5, False),  # on the first step, which only climbed a flank
    ],
)
def test_a_search_is_on_a_track_only_near_a_ridge_that_was_climbed(point, merit, expected):
    explored = Explored(2)
    places = np.array([(0.2, 0.1), (0.2, 0.5), (0.4, 0.5)])
    explored.add(list(zip(places, (50.0, 100.0, 101.0), strict=True)))
    assert explored.is_on_a_track(np.array(point), merit) == expected
