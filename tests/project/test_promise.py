"""`tol` holds on real samples. benchmarks/promise.py runs thousands of these cases."""

import pytest
import resonant_cases
from real_cases import KINDS, errors_over_tol

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

# One case of each kind. These three are beams on layers with different lines, and take seconds.
SLOW = 27, 32, 34


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_the_error_is_at_most_tol(seed):
    assert all(ratio <= 1 for ratio in errors_over_tol(seed))


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, id=f"{seed}, {', '.join(kind)}")
        for seed, kind in enumerate(resonant_cases.KINDS)
        if seed not in SLOW
    ],
)
def test_the_error_of_spectra_absorption_and_counts_is_at_most_tol(seed):
    assert all(ratio <= 1 for ratio in resonant_cases.errors_over_tol(seed, most_cells=10))


def test_tol_holds_where_the_delayed_amplitude_grows_far_above_its_first_value():
    expected, computed, first = resonant_cases.case(277)
    assert abs(expected).max() > 20 * first
    assert abs(computed(1e-4) - expected).max() <= 1e-4 * first
