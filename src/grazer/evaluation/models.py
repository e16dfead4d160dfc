"""The physical models behind the results: what each needs, assumes, and warns of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from grazer._base.messages import warn
from grazer._base.results import warn_of_failed
from grazer.beam_path.path import has_drive
from grazer.damage import heating
from grazer.damage.dose import CAVEAT, absorbed_power, warn_of_damage
from grazer.decay.nonlinear import decay_assumptions
from grazer.detection.detector import detector_assumptions
from grazer.detection.time_spectrum import warn_unless_linear
from grazer.errors import ConvergenceError, InputError
from grazer.evaluation import caveats
from grazer.evaluation.caveats import Caveat
from grazer.evaluation.evaluation import WEAK_AREA, Evaluation
from grazer.excitation.excite import excitation_assumptions
from grazer.excitation.validity import warn_if_dose_is_off
from grazer.focusing.field import beam_assumptions
from grazer.light.beam import spot_of
from grazer.light.polarization import read_polarization
from grazer.sample.assumptions import of_resonant_stack
from grazer.sample.transition import is_nuclear
from grazer.spectra.absorption import recoil_assumptions, yield_assumption
from grazer.spectra.response import WEAK

_TELLING_AREA = 0.01  # rad; the shots needed go as its −6th power, and are some 1e9 here
_RARELY_RADIATES = 100  # a conversion coefficient above which absorption is the better signal


class Requirement(NamedTuple):
    """Something that a set-up must have. The `reason` completes "This result needs …"."""

    is_met: Callable[[Evaluation], bool]
    reason: str


@dataclass(frozen=True, eq=False)
class Model:
    """A group of results that rest on the same physics.

    A model also has the needs, settings, assumptions, warnings and caveats of those that it
    `builds_on`. Those that it `uses` add all that too, but only where the set-up meets their needs.
    """

    needs: tuple[Requirement, ...] = ()
    builds_on: tuple["Model", ...] = ()
    settings: tuple[str, ...] = ()  # the fields of `Settings` that change its results
    assumptions: Callable[[Evaluation], list[str]] = lambda _: []
    warn: Callable[[Evaluation], None] = lambda _: None
    is_reported: Callable[[Evaluation], bool] = lambda _: True  # by a run, unasked
    caveats: Callable[[Evaluation], Iterable[Caveat]] = lambda _: ()
    uses: tuple["Model", ...] = ()


_A_PULSE = Requirement(lambda run: run.setup.pulse is not None, "a pulse. Give one")
_A_SPACING = Requirement(
    lambda run: run.timing is not None,
    "a pulse with a spacing or a repetition_rate. Give the pulse one of these",
)
_A_LINE = Requirement(
    lambda run: run.line is not None, "a resonant layer. Name the isotope, as in '57Fe 2 nm'"
)
_A_DETECTED_LINE = Requirement(lambda run: run.detected_line is not None, _A_LINE.reason)
_A_SAMPLE = Requirement(lambda run: run.has_sample, "a stack, and this beam path has only foils")
_AN_UNSHAPED_PULSE = Requirement(
    lambda run: not run.has_shaped_pulse,
    "a pulse that no resonant foil has shaped. Put resonant foils behind the sample",
)
_A_LAYER = Requirement(
    lambda run: run.settings.layer is not None or bool(run.resonant_layers),
    "a resonant layer. Name the isotope, as in '57Fe 2 nm', or choose a layer by its index",
)
_A_SLOW_DECAY = Requirement(
    lambda run: run.is_resolvable,
    "a decay that a detector can resolve. Use fluorescence_per_second for this line",
)
_UNSPLIT_LAYERS = Requirement(
    lambda run: run.has_unsplit_layers,
    "a resonant layer whose line is not split. Leave the sites out, or use the counts",
)
_TIME_TO_COUNT = Requirement(
    lambda run: run.gated is not None,
    "a decay and a pulse spacing that are both longer than a detector's recovery time. Give a "
    "window, and use count_rate",
)
_FROM_THE_TOP = Requirement(lambda run: run.beam.side == "top", "a beam from the top")
_COHERENT = Requirement(lambda run: spot_of(run.beam).is_coherent, "a coherent beam")
_NO_ANALYZER = Requirement(
    lambda run: run.settings.analyzer is None, "all the reflected light. Leave the analyzer out"
)


def _field_assumptions(run: Evaluation) -> list[str]:
    if run.line is None or is_nuclear(run.line):
        return []
    return [
        "The field and the enhancement ξ leave out resonant absorption. The spectra include it."
    ]


def _geometry_assumptions(run: Evaluation) -> list[str]:
    assumed = beam_assumptions(run.stack, run.beam)
    if run.share_on_sample != 1:
        assumed.append(
            f"{100 * run.share_on_sample:.3g} % of each pulse reaches the sample. The excitation, "
            "the dose and the pulse energies refer to that part."
        )
    return assumed


def _path_assumptions(run: Evaluation) -> list[str]:
    assumed = run.response.assumptions if run.has_path else []
    if has_drive(run.setup.elements):
        assumed.append(
            "Counts and photons are averaged over the drive's velocities, "
            f"{caveats.drive_range(run)}."
        )
    return [*assumed, *_spectrum_assumptions(run)]


def _spectrum_assumptions(run: Evaluation) -> list[str]:
    if run.settings.analyzer is None:
        return []
    return [
        "Spectra, counts and the resonant reflectivity are taken behind a perfect analyser for "
        f"{read_polarization(run.settings.analyzer, 'analyzer')}."
    ]


def _photon_assumptions(run: Evaluation) -> list[str]:
    if run.is_resolvable:
        return []
    return [
        "No detector can resolve this line's decay. The stored delayed light is the resonantly "
        "scattered light, with the cavity's response taken at the centre of the line."
    ]


def _count_assumptions(run: Evaluation) -> list[str]:
    assert run.timing is not None
    of_sample = EXCITATION.assumptions(run) if run.line else []
    return [*of_sample, *detector_assumptions(run.detector, run.timing, run.lifetime)]


def _fluorescence_assumptions(run: Evaluation) -> list[str]:
    line = run.resonances.transition
    return [
        yield_assumption(line, run.fluorescence_yield),
        *recoil_assumptions(line, run.bandwidth),
    ]


def _strong_decay_assumptions(run: Evaluation) -> list[str]:
    of_decay = decay_assumptions(run.setup.elements, run.line, run.free)
    return [*EXCITATION.assumptions(run), *_path_assumptions(run), *of_decay]


def _warn_of_dose(run: Evaluation) -> None:
    warn_if_dose_is_off(run.stack, run.beam, run.pulse, run.doses.peaks.z)
    warn_of_damage(float(run.doses.per_layer.max()))


def _warn_unless_linear(run: Evaluation) -> None:
    if run.line and run.is_resolvable and not run.is_strong:
        warn_unless_linear(run.stack, run.drive, run.resonances, lambda: run.rough_peaks)


def temperature_rise(run: Evaluation) -> float:
    """Return the temperature rise of the illuminated spot over many pulses, in K."""
    assert run.timing is not None
    power = absorbed_power(run.beam, run.pulse, run.power_budget)
    return heating.warming(run.stack, run.beam, run.timing, power)


def is_seen_by_absorption(run: Evaluation) -> bool:
    """Return whether this line is detected by its fluorescence: it is if it rarely radiates."""
    if run.line is None:
        return False
    has_yield = run.settings.fluorescence_yield is not None
    return has_yield or run.line.alpha is None or run.line.alpha > _RARELY_RADIATES


def _shows_nonlinearity(run: Evaluation) -> bool:
    """Return whether a run gives the signatures. Many shots show them even in linear counts."""
    if not run.wants_decay:
        return False
    if run.rough_area > WEAK_AREA:
        return run.is_strong
    try:
        return run.decays_from_area(_TELLING_AREA) and run.strong_decay is not None
    except (InputError, ConvergenceError) as error:
        warn(f"The number of shots needed to show a nonlinear decay could not be computed. {error}")
        return False


GEOMETRY = Model((_A_SAMPLE,), assumptions=_geometry_assumptions, caveats=caveats.of_geometry)
PLANE_WAVE = Model(builds_on=(GEOMETRY,), caveats=caveats.of_plane_wave_reflection)
RESONANT_LAYERS = Model(builds_on=(GEOMETRY,), caveats=caveats.of_resonance)
FIELD = Model((_A_LAYER,), (RESONANT_LAYERS,), ("layer",), _field_assumptions)
PULSE = Model((_A_PULSE,), (GEOMETRY,))
DOSE = Model(
    builds_on=(PULSE,), assumptions=lambda _: [CAVEAT], warn=_warn_of_dose, caveats=caveats.of_dose
)
HEAT = Model(
    (_A_SPACING,),
    (PULSE,),
    assumptions=lambda run: [heating.warming_assumption(run.stack)],
    warn=lambda run: heating.warn_of_warming(temperature_rise(run), run.stack),
    caveats=caveats.of_heat,
)
EXCITATION = Model(
    (_A_LINE,),
    (PULSE, RESONANT_LAYERS),
    ("excited_layer", "sublevels", "damping"),
    lambda run: excitation_assumptions(run.stack, run.drive, run.settings.sublevels),
    lambda run: warn_of_failed(run.excitation.checks),
    caveats=caveats.of_excitation,
)
EXCITATION_RATE = Model((_A_SPACING,), (EXCITATION,))
EXCITATION_AND_DOSE = Model(builds_on=(EXCITATION, DOSE))
SHOT_NOISE = Model(
    (Requirement(lambda run: len(run.drive.envelopes) > 1, "a SASE pulse with several shots"),),
    (EXCITATION,),
)
LINEAR_RESPONSE = Model(
    (_A_LINE,),
    (RESONANT_LAYERS,),
    assumptions=lambda run: of_resonant_stack(run.stack, run.resonances.transition),
    is_reported=lambda run: run.wants_decay,  # so that other runs need no resonant kernel
    caveats=caveats.of_linear_response,
)
COLLECTIVE_LINE = Model(
    (_UNSPLIT_LAYERS, _FROM_THE_TOP),
    (LINEAR_RESPONSE,),
    ("layer",),
    caveats=caveats.of_collective_line,
)
SPECTRUM = Model(
    (), (LINEAR_RESPONSE,), ("analyzer", "isomer_shift", "broadening"), _spectrum_assumptions
)
FLUORESCENCE = Model(
    (_A_SPACING, _AN_UNSHAPED_PULSE),
    (PULSE, LINEAR_RESPONSE),
    ("isomer_shift", "broadening", "fluorescence_yield"),
    _fluorescence_assumptions,
    is_reported=is_seen_by_absorption,
    caveats=caveats.of_fluorescence,
)
BEAM_PATH = Model(
    (_A_DETECTED_LINE,),
    settings=("analyzer", "velocities"),
    assumptions=_path_assumptions,
    is_reported=lambda run: run.wants_decay,
    caveats=caveats.of_foils,
    uses=(SPECTRUM,),
)
PHOTONS = Model(
    (),
    (Model((_A_PULSE,), uses=(PULSE,)), BEAM_PATH),
    ("window",),
    _photon_assumptions,
    _warn_unless_linear,
    caveats=caveats.of_photons,
)
COUNT_RATE = Model(
    (_A_SPACING, _A_SLOW_DECAY),
    (PHOTONS,),
    ("efficiency", "resolution", "dead_time", "background", "max_prompt", "counts"),
    _count_assumptions,
    caveats=caveats.of_count_rate,
)
GATED_RATE = Model(
    (_TIME_TO_COUNT,), (COUNT_RATE,), is_reported=lambda run: run.counts_from_the_start
)
BACKGROUND = Model(builds_on=(COUNT_RATE,), is_reported=lambda run: bool(run.detector.background))
STRONG_DECAY = Model(
    (_UNSPLIT_LAYERS, _A_SLOW_DECAY, _COHERENT, _NO_ANALYZER, _AN_UNSHAPED_PULSE),
    (PULSE, LINEAR_RESPONSE),
    ("window", "efficiency", "velocities", "free", "isomer_shift", "broadening"),
    _strong_decay_assumptions,
    is_reported=_shows_nonlinearity,
    caveats=caveats.of_strong_decay,
)


def with_foundations(models: Iterable[Model]) -> list[Model]:
    """Return these models and all that they build on or use, each once and after those."""
    ordered: dict[Model, None] = {}
    for model in models:
        ordered |= dict.fromkeys([*with_foundations([*model.builds_on, *model.uses]), model])
    return list(ordered)


def what_is_missing(run: Evaluation, model: Model) -> str | None:
    """Return the first need of this model that the set-up does not meet, or None."""
    for foundation in model.builds_on:
        if missing := what_is_missing(run, foundation):
            return missing
    return next((need.reason for need in model.needs if not need.is_met(run)), None)


def applying_to(run: Evaluation, models: Iterable[Model]) -> list[Model]:
    """Return these models and their foundations, but none that a beam path's sample cannot meet."""
    every = with_foundations(models)
    return [
        model for model in every if run.line or not (run.has_path and what_is_missing(run, model))
    ]


def assumptions_of(run: Evaluation, models: Iterable[Model]) -> list[str]:
    """Return the sentences that say what the results of these models rest on."""
    models = applying_to(run, models)
    assumed = [sentence for model in models for sentence in model.assumptions(run)]
    if STRONG_DECAY in models:
        assumed = [sentence for sentence in assumed if sentence != WEAK]
        assumed.append(
            "Spectra and maps against the angle assume weak excitation. Above a pulse area of "
            f"{WEAK_AREA} rad, the beam's counts come from the nonlinear decay over its whole "
            "footprint."
        )
    elif LINEAR_RESPONSE in models:
        assumed.append(WEAK)
    return list(dict.fromkeys(assumed))
