"""`tol` holds on real samples. benchmarks/promise.py runs thousands of these cases."""

import pytest
import resonant_cases
from real_cases import KINDS, errors_over_tol

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

# One case of each kind. These three are beams on layers with different lines, and take seconds.
SLOW = 27, 32, 34
FROM_BELOW = "From the substrate, δn is not divided by the substrate's index."
ROUGH_EXIT = "`absorption` takes the transmission below the last slice, not at the last interface."
BROKEN = {3: ROUGH_EXIT, 16: ROUGH_EXIT, 26: ROUGH_EXIT, 6: FROM_BELOW, 29: FROM_BELOW}


def resonant_case(seed, kind):
    marks = [pytest.mark.xfail(reason=BROKEN[seed], strict=True)] if seed in BROKEN else []
    return pytest.param(seed, id=f"{seed}, {', '.join(kind)}", marks=marks)


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_the_error_is_at_most_tol(seed):
    assert all(ratio <= 1 for ratio in errors_over_tol(seed))


@pytest.mark.parametrize(
    "seed",
    [resonant_case(*case) for case in enumerate(resonant_cases.KINDS) if case[0] not in SLOW],
)
def test_the_error_of_spectra_absorption_and_counts_is_at_most_tol(seed):
    assert all(ratio <= 1 for ratio in resonant_cases.errors_over_tol(seed, most_cells=10))


@pytest.mark.xfail(
    reason="The slices are chosen for r, and not for a weak first amplitude.", strict=True
)
def test_tol_holds_where_the_delayed_amplitude_grows_far_above_its_first_value():
    expected, computed, first = resonant_cases.case(277)
    assert abs(expected).max() > 20 * first
    assert abs(computed(1e-4) - expected).max() <= 1e-4 * first
