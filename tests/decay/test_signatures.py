import numpy as np
import pytest
from cases import approx
from strong_cases import THIN, beam_of, decay

import grazer as gz
from grazer.decay.signatures import CountingRule, sase_error_of_shots, shots_to_tell

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")


def test_the_shots_needed_fall_as_the_cube_of_a_weak_pulse_s_energy():
    shots = [decay(THIN, beam_of(), area, tol=0.01).shots.item() for area in (1e-6, 0.01, 0.05)]
    assert [one * area**6 for one, area in zip(shots, (1e-6, 0.01, 0.05), strict=True)] == approx(
        [shots[1] * 0.01**6] * 3, rel=0.02
    )


def test_so_many_shots_give_five_sigma_in_simulated_counts():
    times = np.linspace(0, 3, 30)
    linear, true = np.exp(-times), 0.8 * np.exp(-0.97 * times)
    counts = np.random.default_rng(0).poisson(
        shots_to_tell(linear, true - linear) * true, (4000, 30)
    )
    fitted = linear * counts.sum(axis=1, keepdims=True) / linear.sum()
    alternative = true * counts.sum(axis=1, keepdims=True) / true.sum()
    assert np.median(2 * (counts * np.log(alternative / fitted)).sum(axis=1)) == approx(
        25, rel=0.03
    )


def test_a_scan_warns_once_of_its_weakest_and_strongest_pulse_in_any_order():
    pulse = gz.Pulse(energy="1 mJ", bandwidth="1 meV")
    with pytest.warns(gz.ValidityWarning) as caught:
        found = gz.decay.nonlinearity(THIN, beam_of(), pulse, [1e-6, 0.02, 1e-14, 2e-6], tol=0.1)
    messages = [str(warning.message) for warning in caught]
    for words in ("fully inverted", "not of one photon"):
        assert sum(words in message for message in messages) == 1
    shares, weak = found.pulse_energy.values / 1e-9, gz.Pulse(energy="1 nJ", bandwidth="1 meV")
    dose = gz.dose(THIN, beam_of(), weak).peak_dose.item()
    assert found.peak_dose.values == approx(dose * shares, rel=1e-3)
    area = gz.excite(THIN, beam_of(), weak).peak_pulse_area.item()
    assert found.peak_pulse_area.values == approx(area * np.sqrt(shares), rel=1e-3)


def test_the_error_of_shots_is_their_scatter_over_sets_of_sase_pulses():
    """Each pulse adds I to the linear counts, and I² to the departure from them."""
    count, shape = 2000, np.array([1.0, 0.5])
    sets = np.random.default_rng(0).exponential(size=(1500, count))
    shots = [shots_to_tell(np.mean(i) * shape, np.mean(i**2) * np.array([-1e-3, 0])) for i in sets]
    assert np.std(np.log(shots)) == approx(sase_error_of_shots(count), rel=0.06)


@pytest.mark.parametrize("speed_up", [1.0, 8.0, 300.0])
@pytest.mark.parametrize("window", [None, (0.02, 0.5), (0.01, 40.0)])
def test_the_counting_rule_integrates_a_fast_decay_and_leaves_the_rest_of_the_window(
    speed_up, window
):
    start, stop = window or (0.0, np.inf)
    for has_foils, rate in ((False, speed_up), (True, 1.0)):
        rule = CountingRule.over(window, speed_up, 1.0, has_foils)
        exact = (np.exp(-rate * start) - np.exp(-rate * stop)) / rate
        assert rule.weights @ np.exp(-rate * rule.times) == approx(exact, rel=6e-5)
        assert rule.times[-1] + rule.rest == approx(stop)
        # The light of angles beside the mode is slow, and is followed for two lifetimes or more.
        assert rule.times[-1] >= min(stop, start + 2)
