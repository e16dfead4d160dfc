"""No option is dropped: each changes the numbers, or grazer says that it does not apply.

The cases are in option_cases.py.
"""

import dataclasses
import functools
import inspect
import itertools
import pickle
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import option_cases as cases
import pytest
import tomli_w
import xarray as xr
from cases import CAVITY, ENERGY, ROOT, approx
from option_cases import FUNCTIONS, KEYS, Elsewhere, Given, Only, Says

import grazer as gz
from grazer.evaluation.results import RESULTS
from grazer.experiment import schema
from grazer.units import mrad, nm

# These repeat an input, so a change in them shows nothing.
ECHOES = (
    "photon_energy",
    "angle",
    "pulse_energy",
    "attachment_beam",
    "attachment_pulse",
    "attachment_orso",
)


class Outcome(NamedTuple):
    result: Any  # None if it was refused
    messages: list[str]


def outcome_of(compute):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gz.ValidityWarning)
        try:
            return Outcome(compute(), [str(one.message) for one in caught])
        except gz.InputError as error:
            return Outcome(None, [str(error)])


def numbers(result):
    """What was computed, without attributes and coordinates."""
    if isinstance(result, xr.Dataset):
        names = [name for name in result if result[name].dtype.kind in "fic"]
        return {name: result[name].values for name in names if name not in ECHOES}
    if isinstance(result, gz.Design):
        return {"value": result.value, **result.parameters}
    if dataclasses.is_dataclass(result):
        names = [name for name, one in vars(result).items() if isinstance(one, float)]
        return {name: getattr(result, name) for name in names if name != "error"}
    return {"": np.asarray(result)}


def changed_numbers(before, after):
    """The names of those that differ by more than rounding."""
    old, new = numbers(before), numbers(after)
    return (old.keys() ^ new.keys()) | {
        name
        for name in old.keys() & new.keys()
        if np.shape(old[name]) != np.shape(new[name])
        or np.any(abs(old[name] - new[name]) > 1e-12 * abs(old[name]))
    }


def plain(case):
    return case.value if isinstance(case, Says | Only) else case


def check(case, before, after, each_of=None):
    assert before.result is not None, before.messages
    if isinstance(case, Says):
        new = [one for one in after.messages if one not in before.messages]
        assert any(re.search(case.words, one) for one in new), new
        return
    assert after.result is not None, after.messages
    if isinstance(case, Only):
        assert case.holds(after.result)
        return
    changed = changed_numbers(before.result, after.result)
    assert changed, "no number changed"
    assert not set(each_of or ()) - changed


# ---------------------------------------------------------------- arguments


def public_functions():
    found = {name: getattr(gz, name) for name in gz.__all__}
    found |= {f"decay.{name}": getattr(gz.decay, name) for name in gz.decay.__all__}
    return {name: one for name, one in found.items() if inspect.isfunction(one)}


_called = {}


def called(name, changes):
    usual = {argument: values[0] for argument, values in FUNCTIONS[name].items()}
    arguments = {key: value for key, value in (usual | changes).items() if value is not ...}
    if name == "decay.master_equation":
        pytest.importorskip("qutip")
    if (known := (name, pickle.dumps(arguments))) not in _called:
        _called[known] = outcome_of(lambda: public_functions()[name](**arguments))
    return _called[known]


ARGUMENTS = [
    pytest.param(name, argument, case, id=f"{name}-{argument}-{number}")
    for name, arguments in FUNCTIONS.items()
    for argument, (_, *changes) in arguments.items()
    for number, case in enumerate(changes)
]


def test_every_argument_has_a_case():
    wanted = {
        (name, argument)
        for name, function in public_functions().items()
        for argument in inspect.signature(function).parameters
    }
    assert {one.values[:2] for one in ARGUMENTS} == wanted


def record_of(result):
    """What a result says of its inputs."""
    outputs = ("error_estimate", "assumptions", "readout_time", "angles", "value")
    attrs = {name: one for name, one in result.attrs.items() if name not in outputs}
    coords = {name: one.values.tolist() for name, one in result.coords.items()}
    steps = result.get("step") if isinstance(result, xr.Dataset) else None
    return repr((attrs, coords, list(numbers(result)), steps))


@pytest.mark.parametrize(("name", "argument", "case"), ARGUMENTS)
def test_an_argument_changes_the_numbers_and_is_recorded(name, argument, case):
    if isinstance(case, Elsewhere):
        text = (ROOT / "tests" / case.test).read_text() if case.test.endswith(".py") else ""
        assert case.test in globals() or f"{argument}=" in text or f"{name}(" in text
        return
    context, case = case if isinstance(case, Given) else ({}, case)
    before, after = called(name, context), called(name, context | {argument: plain(case)})
    check(case, before, after)
    if not isinstance(case, Says) and isinstance(after.result, xr.DataArray | xr.Dataset):
        assert record_of(before.result) != record_of(after.result), "it is not recorded"


def test_progress_is_reported():
    for name in ("optimize", "sweep"):
        usual = {key: values[0] for key, values in FUNCTIONS[name].items() if values[0] is not ...}
        steps = []
        getattr(gz, name)(**usual | {"progress": lambda *step, steps=steps: steps.append(step)})
        assert steps[-1][0] == steps[-1][1] > 0


# These give a plain number or an input, or only read and write files.
NO_RESULT = {
    "fit",
    "bragg_angle",
    "pulse_area",
    "chi_source",
    "transition",
    "load",
    "open_result",
    "read_map",
    "read_scan",
    "save_result",
}


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - NO_RESULT))
def test_every_result_carries_its_assumptions(name):
    result = called(name, {}).result
    assert result.assumptions


def test_a_result_with_nothing_to_assume_of_its_sample_still_has_assumptions():
    mirror = gz.Stack([], gz.Material.from_index(1e-5, 1e-6))
    assert gz.reflectivity(mirror, ENERGY, 3 * mrad).assumptions


# ---------------------------------------------------------------- keys


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """An experiment from a file with these dotted keys."""
    folder, count = tmp_path_factory.mktemp("options"), itertools.count()
    cases.write_data_files(folder)

    def load(keys):
        document = {}
        for name, value in (cases.PLAIN | keys).items():
            if value is not None:
                *tables, last = name.split(".")
                functools.reduce(lambda at, one: at.setdefault(one, {}), tables, document)[last] = (
                    value
                )
        (file := folder / f"{next(count)}.toml").write_text(tomli_w.dumps(document))
        return gz.load(file)

    return load


_computed = {}


def computed(load, keys):
    """By the command that the file is for."""

    def compute():
        experiment = load(keys)
        if "sweep.over" in keys:
            return gz.sweep(experiment, workers=1, progress=False)
        return experiment.optimize() if "optimize.vary" in keys else experiment.run()

    if (known := repr(sorted(keys.items()))) not in _computed:
        _computed[known] = outcome_of(compute)
    return _computed[known]


def keys_in(table, prefix=""):
    for name in table.model_fields:
        inner = schema.inner_table(table, name)
        if inner is None or name in ("layers", "sites", "path"):
            yield prefix + name
        # The keys of a path's elements are tried in tests/parameters and tests/experiment.
        if inner not in (None, table) and name != "path":
            yield from keys_in(inner, f"{prefix}{name}.")


def test_every_key_has_a_case():
    tried = {re.sub(r"^(materials|transitions)\.\w+", r"\1", name) for name, *_ in KEYS}
    # Those of [fit] are the arguments of `fit` and `Measurement`, which tests/fitting has.
    assert tried == {one for one in keys_in(schema.Document) if not one.startswith("fit.")}


def test_every_argument_of_an_input_is_a_key_with_a_case():
    tables = {gz.Material: "materials", gz.Transition: "transitions", gz.Layer: "layers"}
    tables |= dict.fromkeys(schema.BEAMS.classes.values(), "beam")
    tables |= dict.fromkeys(schema.PULSES.classes.values(), "pulse")
    # A file gives a name in the table's heading, and arrays in a file of their own.
    no_keys = {"name", "wavefront", "spectrum", "time", "amplitude", "intensity"}
    keys = set(keys_in(schema.Document))
    for kind, table in tables.items():
        assert {
            f"{table}.{one}" for one in inspect.signature(kind).parameters.keys() - no_keys
        } <= keys


def test_every_shape_is_a_context():
    for table, shapes in (("beam", schema.BEAMS), ("pulse", schema.PULSES)):
        tried = {context.get(f"{table}.shape", "gaussian") for _, _, context, _ in KEYS}
        assert tried == set(shapes.classes)


@pytest.mark.parametrize(("name", "case", "context", "of"), KEYS, ids=[one[0] for one in KEYS])
def test_a_key_changes_a_run(load, name, case, context, of):
    change = {re.sub(r"(layers|sites)\.\w+$", r"\1", name): plain(case)}
    check(case, computed(load, context), computed(load, context | change), of)


# An axis of a sweep holds single values, and no names of files.
SWEPT_KEYS = [
    one
    for one in KEYS
    if RESULTS.keys() & set(one[3] or ())
    and not isinstance(one[1], list)
    and not re.match(r"orso|.*\.file", one[0])
]


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(
    ("name", "value", "context", "of"), SWEPT_KEYS, ids=[one[0] for one in SWEPT_KEYS]
)
def test_a_swept_key_gives_the_run_that_has_it_in_the_file(load, name, value, context, of):
    figures = [one for one in of if one in RESULTS]
    swept = gz.sweep(load(context), {name: [value]}, figures=figures, workers=1, progress=False)
    run = computed(load, context | {name: value}).result
    assert not swept.error.item()
    for figure in figures:
        assert swept[figure].item() == approx(run[figure].item(), rel=1e-9), figure


# ---------------------------------------------------------------- one experiment, four ways


def seeded(seed):
    """Between them, these use every option that bears on a figure."""
    rng = np.random.default_rng(seed)
    top, guide = (f"{rng.uniform(*ends):.2f} nm" for ends in ((1.5, 2.5), (5, 8)))
    common = cases.COUNTED | {"beam.angle": f"{rng.uniform(3.2, 4):.3f} mrad", "output.tol": 1e-6}
    return (
        common
        | [
            {
                "stack": f"Pt {top} / 45Sc 1 nm / C {guide} / 45Sc 1 nm / Pt",
                "materials.45Sc.lamb_moessbauer": 0.8,
                "pulse.energy": "1e5 J",
                "excitation.sublevels": True,
                "output.layer": 1,
                "beam.polarization": "p",
                "sample_length": "40 um",
            },
            {
                "stack": f"Pt {top} rough 0.3 nm / C {guide} rough 0.3 nm / 57Fe 1 nm / Pt",
                "materials.57Fe.lamb_moessbauer": 0.6,
                "pulse.bandwidth": "1 eV",
                "decay.window": ["5 ns", "60 ns"],
                "decay.isomer_shift": 2.0,
            },
            {
                "stack": f"Pt 9 nm / 57Fe 1 nm / C {guide} / Pt {top} / C",
                "beam.side": "substrate",
                **cases.SLOW,
                "excitation.damping": False,
                "decay.broadening": 1.5,
            },
            {"stack": f"C {guide} / 57Fe 1 nm / Pt {top} / 57Fe", "output.layer": 1},
        ][seed]
    )


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize("seed", range(4))
def test_run_sweep_optimize_and_the_functions_agree(load, seed):
    keys = seeded(seed)
    experiment = load(keys)
    stack, beam, pulse, run = experiment.stack, experiment.beam, experiment.pulse, experiment.run()

    figures = [name for name in RESULTS if name in run]
    over = {"beam.angle": [beam.angle]}
    swept = gz.sweep(experiment, over, figures=figures, workers=1, progress=False)
    for name in figures:
        assert swept[name].item() == approx(run[name].item(), rel=1e-9), name

    def table(name):
        return {key.split(".")[1]: one for key, one in keys.items() if key.startswith(f"{name}.")}

    layer, incidence = keys.get("output.layer"), {"polarization": beam.polarization}
    state, heat = gz.excite(stack, beam, pulse, **table("excitation")), gz.dose(stack, beam, pulse)
    delayed = gz.decay.time_spectrum(stack, beam, 0.0, pulse=pulse, tol=1e-4, **table("decay"))
    photons = delayed.photons
    if "shots" in run:  # its counts follow the strong decay
        strong = gz.decay.maxwell_bloch(stack, beam, pulse, tol=3e-3, **table("decay"))
        photons = photons * strong.photons / strong.linear_photons
    direct = {
        "enhancement_intensity": gz.enhancement(stack, beam, layer).intensity,
        "reflectivity": gz.reflectivity(
            stack, beam.energy, beam.angle, side=beam.side, roughness="profile", **incidence
        ),
        "excited_fraction": state.peak_excited_fraction,
        "pulse_area": state.peak_pulse_area,
        "delayed_photons": photons,
        **{name: state[name] for name in ("excited_nuclei", "inversion_energy", "free_pulse_area")},
        **{name: heat[name] for name in ("peak_dose", "mean_dose", "reflected", "absorbed")},
    }
    if beam.side == "top":
        line = gz.decay.collective_line(stack, beam.angle, layer=layer, **incidence)
        direct |= {"collective_shift": line.shift, "collective_width": line.width}
    for name, value in direct.items():
        assert float(value) == approx(run[name].item(), rel=1e-9), name

    # With one material to choose from, the optimum is this experiment itself.
    fixed = {"optimize.materials": {"layers[0]": [stack.layers[0].material.name]}}
    expected = {name: run[name].item() for name in ("enhancement_intensity", *cases.excited)}
    expected["excitation_per_dose"] = expected["excited_fraction"] / run.peak_dose.item()
    for objective, value in expected.items():
        best = load(keys | fixed | {"optimize.objective": objective}).optimize()
        error = run.excited_nuclei_error.item() if objective == "excited_nuclei" else 0
        assert best.value == approx(value, rel=1e-5, abs=error), objective


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
def test_a_sweep_gives_no_collective_line_for_a_beam_from_below(load):
    experiment = load(cases.BELOW | cases.DECAY | {"beam.side": "top"})
    swept = gz.sweep(experiment, {"beam.side": ["top", "substrate"]}, workers=1, progress=False)
    assert np.isnan(swept.collective_width.values).tolist() == [False, True]
    assert np.isfinite(swept.enhancement_intensity).all()
    assert "from the top" in swept.warning.values[1]


def test_a_sweep_warns_of_keys_that_cannot_apply_as_a_run_does(load):
    with pytest.warns(gz.ValidityWarning, match="excitation.sublevels cannot apply"):
        gz.sweep(load(cases.SWEPT | {"excitation.sublevels": True}), workers=1, progress=False)


@pytest.mark.parametrize(
    "change", [{"beam.waist": 200 * nm}, {"layers[1].thickness": 7 * nm}, {"title": "new"}]
)
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stack": CAVITY.replace("Pt 2.5", "pt 2.5")}, "'pt'"),
        ({"materials.Si.density": "2 g/cc"}, "not in the stack"),
    ],
)
def test_with_values_keeps_the_warnings_about_the_input(load, keys, words, change):
    with warnings.catch_warnings(action="ignore"):
        changed = load(keys).with_values(change)
        assert words in changed.run().attrs["warnings"]


def test_experiments_that_differ_in_the_beam_s_distance_are_unequal(load):
    near, same, far = (
        load(cases.SAMPLED | {"beam.distance": one}) for one in ("1 um", "1 um", "2 um")
    )
    assert near == same
    assert near != far
    assert near.with_values({"beam.distance": "2 um"}) == far
