"""The best cavity for a beam, and how a design answers to errors."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import figure
from grazer.design import parameters as names
from grazer.design.objectives import UNITS, Function, Objective
from grazer.design.problem import Problem, error_samples
from grazer.design.search import search
from grazer.errors import InputError, _collecting, _warn
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse
from grazer.optics.focused import checked
from grazer.sample.material import Material
from grazer.sample.stack import Stack
from grazer.units import eV, nm, urad

_USUAL_STEP = {"thickness": 0.1 * nm, "angle": 20 * urad, "focus": 1 * nm}


@dataclass(frozen=True, repr=False)
class Design:
    """An optimum. With errors, `value` is the mean over them and `nominal` the value without.

    `ranking` holds the best design of every allowed combination of materials, best first.
    """

    stack: Stack
    beam: Beam
    value: float
    nominal: float
    objective: str
    parameters: dict[str, float]
    materials: dict[str, str]
    dose: float | None
    evaluations: int
    sensitivity: xr.Dataset = dataclasses.field(compare=False)
    ranking: tuple["Design", ...] = ()

    def __repr__(self) -> str:
        return f"<Design {self.objective} = {self.value:.6g}\n  {self.stack!r}\n  {self.beam!r}>"


def _sensitivity(
    stack: Stack, beam: Beam, objective: Objective, steps: Sequence[float]
) -> xr.Dataset:
    chosen = objective.chosen
    centre = np.array([one.of(stack, beam) for one in chosen])

    fine = 1e-7 if stack._arrays.is_rough else 1e-9

    def value(index: int, step: float, tol: float = 1e-6) -> tuple[float, float]:
        moved = centre.copy()
        moved[index] = np.clip(moved[index] + step, *chosen[index].allowed[1:3])
        return objective.value(*names.applied(stack, beam, chosen, moved), tol), moved[index]

    score = objective.score(stack, beam, fine, saturating=True)
    nominal, gradient = objective.value(stack, beam, fine), score.gradient()
    if not math.isclose(score.value, nominal, rel_tol=1e-6):  # the area theorem does not hold
        gradient = np.full(len(chosen), math.nan)
    steps = [
        step or _USUAL_STEP.get(one.kind, 0.05 * here)
        for one, here, step in zip(chosen, centre, steps, strict=True)
    ]
    for index in np.flatnonzero(np.isnan(gradient)).tolist():
        low, high = (value(index, sign * steps[index] / 100, fine) for sign in (-1, 1))
        gradient[index] = (high[0] - low[0]) / (high[1] - low[1])
    down, up = (
        [value(i, sign * step)[0] - nominal for i, step in enumerate(steps)] for sign in (-1, 1)
    )
    unit = UNITS.get(objective.name, "1")
    columns = {
        "setting": (centre, "SI", "the parameter's value"),
        "gradient": (gradient, "SI", "derivative of the objective"),
        "step": (steps, "SI", "the error tried"),
        "change_down": (down, unit, "change of the objective one step down"),
        "change_up": (up, unit, "change of the objective one step up"),
    }
    return xr.Dataset(
        {name: figure(*column, "parameter") for name, column in columns.items()},
        {
            "parameter": [one.name for one in chosen],
            "dimension": ("parameter", [one.allowed.dimension for one in chosen]),
        },
        {"objective": objective.name, "value": nominal, "stack": str(stack), "beam": repr(beam)},
    )


def _sigmas(chosen: Sequence[names.Parameter], errors: Mapping[str, q.Scalar]) -> list[float]:
    return [
        q.scalar(
            errors.get(one.name, 0.0), f"The error of {one.name}", one.allowed._replace(low=0.0)
        )
        for one in chosen
    ]


def sensitivity(
    stack: Stack,
    beam: Beam,
    parameters: Sequence[str] | Mapping[str, q.Scalar] | None = None,
    *,
    objective: str | Function = "enhancement_intensity",
    layer: int | None = None,
    pulse: AnyPulse | None = None,
) -> xr.Dataset:
    """The objective's gradient, and its change for one step down and up in each parameter.

    `parameters` are names as in `optimize`, or a mapping from them to steps. The default is every
    thickness (0.1 nm) and the angle (20 µrad).
    """
    stack, beam = checked(stack, beam)
    if parameters is None:
        parameters = [*(f"layers[{i}].thickness" for i in range(len(stack.layers))), "beam.angle"]
    chosen = names.parameters(
        [parameters] if isinstance(parameters, str) else list(parameters), stack, beam
    )
    steps = _sigmas(chosen, parameters if isinstance(parameters, Mapping) else {})
    return _sensitivity(stack, beam, Objective(objective, chosen, layer, pulse), steps)


def _design(
    problem: Problem, point: np.ndarray, sigmas: list[float], materials: dict[str, str], seed: int
) -> Design:
    values, objective = problem.values(point), problem.objective
    stack, beam = problem.design(values)
    table = _sensitivity(stack, beam, objective, sigmas)
    value = table.attrs["value"]
    if any(sigmas):  # on fresh samples, which the search could not have fitted
        offsets = error_samples(np.array(sigmas), 512, seed + 1)
        value = np.mean([objective.value(*problem.design(values + one), 1e-5) for one in offsets])
    return Design(
        stack,
        beam,
        float(value),
        table.attrs["value"],
        objective.name,
        {one.name: float(setting) for one, setting in zip(problem.varied, values, strict=False)},
        materials,
        None
        if problem.max_dose is None
        else objective.doses(stack, beam, problem.final_tol)[0].value,
        problem.evaluations,
        table,
    )


def optimize(
    stack: Stack,
    beam: Beam,
    *,
    vary: Mapping[str, Any] | None = None,
    layer: int | None = None,
    objective: str | Function = "enhancement_intensity",
    pulse: AnyPulse | None = None,
    materials: Mapping[str, Sequence[Material | str]] | None = None,
    max_dose: q.Scalar = None,
    errors: Mapping[str, q.Scalar] | None = None,
    sublevels: bool = False,
    seed: int = 0,
    effort: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Design:
    """The design that maximises `objective`, by a seeded global search with exact gradients.

    `vary` maps `layers[i].thickness`, `beam.angle`, `beam.waist` or `beam.focus.z` to bounds.
    `objective` is "enhancement_intensity" (ξ² in `layer`), "excited_fraction", "excited_nuclei",
    "excitation_per_dose" or a function of (stack, beam). `materials` maps places, such as
    "layers[0], substrate", to the materials to try there. `max_dose` limits the peak energy per
    atom. `errors` maps parameters to rms errors, over which the mean is maximised. `effort`
    multiplies the number of trials.
    """
    (stack, beam), vary, errors = checked(stack, beam), vary or {}, errors or {}
    if not all(isinstance(one, Mapping) for one in (vary, errors, materials or {})) or not (
        vary or materials
    ):
        raise InputError("Give what to vary, as in vary={'beam.angle': ('2 mrad', '6 mrad')}.")
    seed, effort = q.integer(seed, "seed", 0, 2**62), q.integer(effort, "effort", 1, 1000)
    chosen = names.parameters([*vary, *(name for name in errors if name not in vary)], stack, beam)
    limits = np.array([names.bounds(one, vary[one.name]) for one in chosen[: len(vary)]]).reshape(
        -1, 2
    )
    sigmas = _sigmas(chosen, errors)
    offsets = error_samples(np.array(sigmas), 32 * 2 ** int(math.log2(effort)), seed)
    limit = None if max_dose is None else q.scalar(max_dose, "max_dose", q.DOSE)
    if layer is not None:
        layer = stack._layer_index(layer, beam.energy)
    choices = names.material_choices(materials or {}, stack)
    combinations = list(itertools.islice(itertools.product(*(one[2] for one in choices)), 10_001))
    if len(combinations) > 10_000:
        raise InputError("There are over 10,000 combinations of materials. Shorten the lists.")
    designs, margin = [], -math.inf
    report = progress or (lambda done, total: None)
    for done, combination in enumerate(combinations):
        trial = stack
        for (_, places, _), material in zip(choices, combination, strict=True):
            trial = names.with_material(trial, places, material)
        goal = Objective(objective, chosen, layer, pulse, sublevels)
        problem = Problem(trial, beam, goal, limits, offsets, limit)
        with _collecting():  # warnings about designs that are thrown away
            best = search(problem, seed, effort, functools.partial(report, done, len(combinations)))
            if not best.is_allowed:
                margin = max(margin, best.height)
                continue
            used = {choice[0]: one.name for choice, one in zip(choices, combination, strict=True)}
            designs.append(_design(problem, np.array(best.point), sigmas, used, seed))
    report(len(combinations), len(combinations))
    if not designs:
        raise InputError(
            f"No design within these bounds keeps the dose under {(limit or 0) / eV:.3g} eV "
            "per atom; "
            f"the lowest found is {(limit or 0) * math.exp(-margin) / eV:.3g} eV. Raise max_dose, "
            "widen the bounds, or weaken the pulse."
        )
    if len(designs) < len(combinations):
        _warn(f"{len(combinations) - len(designs)} combinations of materials cannot meet max_dose.")
    designs.sort(key=lambda design: -design.value)
    goal.value(*checked(designs[0].stack, designs[0].beam), 1e-3)  # for the winner's own warnings
    return dataclasses.replace(designs[0], ranking=tuple(designs))
