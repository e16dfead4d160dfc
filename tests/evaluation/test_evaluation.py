"""How an evaluation chooses between the linear counts and those of the strong decay."""

import numpy as np
import pytest
from cases import approx
from footprint_twin import pulse_of_area
from strong_cases import THIN, beam_of

import grazer as gz
from grazer.errors import ConvergenceError
from grazer.evaluation import evaluation, lookup
from grazer.evaluation.settings import Settings
from grazer.parameters.setup import Setup
from grazer.units import ns

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
WINDOW = (5 * ns, 60 * ns)


def test_a_strong_decay_that_fails_leaves_the_linear_counts_and_says_so(monkeypatch):
    asked = []

    def failing(decay, times, detector, compared_at, free):
        asked.append(compared_at)
        raise ConvergenceError("It does not converge.")

    monkeypatch.setattr(evaluation, "strong_decay", failing)
    beam = beam_of()
    pulse = pulse_of_area(beam, 1.0)
    run = evaluation.Evaluation(Setup(gz.Stack.parse(THIN), beam, pulse), Settings(window=WINDOW))
    with pytest.warns(gz.ValidityWarning, match="scaled up linearly.*does not converge"):
        found = lookup.values_of(run, ["delayed_photons"])["delayed_photons"]
    linear = gz.decay.time_spectrum(THIN, beam, 0, pulse=pulse, window=WINDOW).photons
    assert found == approx(linear, rel=1e-3)
    # Beside the window, trial grids must agree at the end of the curves, where they are faintest.
    assert np.ravel(asked) == approx([WINDOW[1]])


@pytest.mark.parametrize(
    ("stack", "spacing", "is_wanted"),
    [(THIN, 1e-6, True), (THIN, None, False), ("Pt", 1e-6, False)],
)
def test_counts_come_unasked_only_with_a_timing_and_a_line(stack, spacing, is_wanted):
    pulse = gz.Pulse(photons=1, bandwidth="1 meV", spacing=spacing)
    run = evaluation.Evaluation(Setup(gz.Stack.parse(stack), beam_of(), pulse), Settings())
    assert run.wants_decay == is_wanted
