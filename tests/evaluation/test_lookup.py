"""Which models a result is said to rest on."""

import pytest
from footprint_twin import pulse_of_area
from strong_cases import THIN, beam_of

import grazer as gz
from grazer.errors import ConvergenceError, InputError
from grazer.evaluation import lookup, models
from grazer.evaluation.caveats import Caveat
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.settings import Settings
from grazer.parameters.setup import Setup

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")


def evaluation(**settings):
    setup = Setup(gz.Stack.parse(THIN), beam_of(), pulse_of_area(beam_of(), 1e-3))
    return Evaluation(setup, Settings(**settings))


@pytest.mark.parametrize(
    ("name", "settings", "may_be_strong", "is_named"),
    [
        ("delayed_photons", {}, True, True),
        ("delayed_photons", {}, False, False),
        ("delayed_photons", {"analyzer": "s"}, True, False),
        ("pulse_area", {}, True, False),
        ("shots", {}, False, True),
    ],
)
def test_the_nonlinear_decay_is_named_only_where_a_result_can_come_from_it(
    name, settings, may_be_strong, is_named
):
    assumed = " ".join(lookup.assumptions_of(evaluation(**settings), [name], may_be_strong))
    assert ("come from the nonlinear decay" in assumed) == is_named


@pytest.mark.parametrize(("error", "count"), [(InputError, 2), (ConvergenceError, 3)])
def test_a_model_whose_caveats_fail_hides_none_of_the_others(monkeypatch, error, count):
    def failing(run):
        raise error("no")

    names = ("pulse_area", "peak_dose")
    caveats = [Caveat("small", names, 3.0), Caveat("large", names[:1], 0.1)]
    caveats += [Caveat("negligible", names, 1.01), Caveat("of others", ("shots",), 50.0)]
    used = [models.Model(caveats=failing), models.Model(caveats=lambda run: caveats)]
    monkeypatch.setattr(lookup, "models_of", lambda names: used)
    found = lookup.caveats_of(evaluation(), names[:1])
    assert len(found) == count and all(caveat.results == names[:1] for caveat in found)
    assert [caveat for caveat in found if caveat.factor] == [
        Caveat("large", names[:1], 0.1),
        Caveat("small", names[:1], 3.0),
    ]
