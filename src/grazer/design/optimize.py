"""The best cavity for a beam."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.messages import collecting, warn
from grazer._base.progress import progress_bar
from grazer.design.objectives import Function, Objective
from grazer.design.problem import Problem
from grazer.design.search import search
from grazer.design.sensitivity import table_of_changes
from grazer.errors import InputError
from grazer.focusing.field import checked_geometry
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse, as_pulse
from grazer.numerics.sampling import error_samples
from grazer.parameters.paths import Path
from grazer.parameters.setup import Setup, changed, check_independent, parameters
from grazer.parameters.values import bounds, error_of
from grazer.sample.material import Material, as_material
from grazer.sample.resonances import chosen_layer
from grazer.sample.stack import Stack
from grazer.units import eV

_SIZES = {"beam.waist", "beam.fwhm", "beam.divergence"}


@dataclass(frozen=True, repr=False)
class Design:
    """An optimum, as `optimize` returns it.

    Attributes
    ----------
    stack, beam, pulse : inputs
        At the optimum.
    value, nominal : float
        The objective. With errors, `value` is its mean over them, and `nominal` is without.
    objective : str
        Its name.
    parameters : dict
        The value in SI of each varied parameter.
    materials : dict
        The material chosen for each place.
    dose : float, in J per atom
        The peak dose; None without `max_dose`.
    evaluations : int
        How often the objective was computed.
    sensitivity : xarray.Dataset (parameter)
        As from `gz.sensitivity`.
    assumptions : tuple of str
        What the value rests on.
    ranking : tuple of Design
        The best design of every allowed combination of materials, best first.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> beam = gz.GaussianBeam("14.4125 keV", "3.337 mrad", waist="100 nm")
    >>> best = gz.optimize(stack, beam, materials={"substrate": ["Si", "Pt"]})
    >>> [one.materials["substrate"] for one in best.ranking]
    ['Pt', 'Si']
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
    pulse: AnyPulse | None = None
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Design {self.objective} = {self.value:.6g}\n  {self.stack!r}\n  {self.beam!r}>"


class _Choice(NamedTuple):
    """The materials to try in some places."""

    name: str
    places: tuple[Path, ...]
    options: list[Material]


def _choices(given: Mapping[str, Sequence[Material | str]], setup: Setup) -> list[_Choice]:
    found = []
    for name, options in given.items():
        places = name.replace(" ", "").replace(".material", "").split(",")
        if unknown := [
            one for one in places if not re.fullmatch(r"substrate|layers\[-?\d+\]", one)
        ]:
            raise InputError(f"Unknown place {unknown[0]!r}. Write it like 'layers[0], substrate'.")
        if isinstance(options, str) or not len(options):
            raise InputError(f"{name} needs a list of materials, such as ['Pt', 'Pd'].")
        paths = parameters([",".join(places).replace("]", "].material")], setup)[0].paths
        found.append(_Choice(name, paths, [as_material(option) for option in options]))
    return found


def _design(
    problem: Problem, point: np.ndarray, sigmas: list[float], materials: dict[str, str], seed: int
) -> Design:
    values, objective = problem.values(point), problem.objective
    setup = problem.design(values)
    table = table_of_changes(setup, objective, sigmas, np.ptp(problem.limits, axis=1))
    value = table.attrs["value"]
    if any(sigmas):  # on fresh samples, which the search could not have fitted
        offsets = error_samples(np.array(sigmas), 512, seed + 1)
        value = np.mean([objective.value(problem.design(values + one), 1e-5) for one in offsets])
    return Design(
        setup.stack,
        setup.beam,
        float(value),
        table.attrs["value"],
        objective.name,
        {one.name: float(setting) for one, setting in zip(problem.varied, values, strict=False)},
        materials,
        None if problem.max_dose is None else objective.doses(setup, problem.final_tol)[0].value,
        problem.evaluations,
        table,
        pulse=setup.pulse,
        assumptions=tuple(table.attrs["assumptions"].splitlines()),
    )


def _warn_of_idle(design: Design) -> None:
    table = design.sensitivity
    for name in design.parameters:
        row = table.sel(parameter=name)
        down, up = row.change_down.item(), row.change_up.item()
        # The steps are taken at the default tol, and so differ from `nominal` by a common error.
        if up == down and not row.gradient.item() and abs(up) <= 1e-5 * abs(design.nominal):
            warn(
                f"{design.objective} does not depend on {name} here, so its best value is "
                "arbitrary. Do not vary it, or choose another objective."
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
    max_dose: q.Scalar | None = None,
    errors: Mapping[str, q.Scalar] | None = None,
    sublevels: bool = False,
    damping: bool | None = None,
    detection: Mapping[str, Any] | None = None,
    seed: int = 0,
    effort: int = 1,
    progress: bool | Callable[[int, int], None] | None = None,
) -> Design:
    """The design that maximises an objective, by a seeded global search.

    Parameters
    ----------
    stack : Stack or str
        The start. What is not varied stays as it is.
    beam : a beam
        Such as `gz.GaussianBeam`. Its photon energy is the pulse's carrier.
    vary : mapping
        From parameters to their (lowest, highest) values in SI. A parameter is any numeric key of
        the sample, the beam or the pulse, such as "layers[0].thickness", "beam.angle" or
        "materials.C.density". Several with commas between are tied to one value.
    objective : str or function
        "enhancement_intensity" (ξ²), "excited_fraction", "excited_nuclei", "excitation_per_dose",
        "delayed_photons", "count_rate", or a function of (stack, beam).
    layer : int
        Where the objective is taken, from 0. The default for ξ² is the one resonant layer, and
        for an excitation all of them.
    pulse : a pulse
        Needed for every objective but ξ², and for a dose.
    materials : mapping
        From places, such as "layers[0], substrate", to the materials to try there.
    max_dose : float, in J
        A limit on the peak energy per atom and pulse.
    errors : mapping
        From parameters to rms errors in SI, over which the mean is maximised. The error of a tie
        is a common offset.
    sublevels, damping : bool
        As in `excite`.
    detection : mapping
        For counts: the `window`, `analyzer`, `efficiency`, `resolution`, `isomer_shift` and
        `broadening` of `decay.time_spectrum`.
    seed : int
        The same seed gives the same result.
    effort : int
        Multiplies the number of trials.
    progress : bool, or function of (done, total)
        A progress bar, or your own. By default it appears after two seconds. It counts
        the combinations of materials.

    Returns
    -------
    Design
        The best `stack` and `beam`, their `value`, and more.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> beam = gz.GaussianBeam("14.4125 keV", "3.337 mrad", waist="100 nm")
    >>> best = gz.optimize(stack, beam, vary={"beam.angle": ("2 mrad", "6 mrad")})
    >>> round(best.value, 3), round(best.beam.angle / gz.units.mrad, 2)
    (4.183, 3.39)
    """
    (stack, beam), vary, errors = checked_geometry(stack, beam), vary or {}, errors or {}
    if not all(isinstance(one, Mapping) for one in (vary, errors, materials or {})) or not (
        vary or materials
    ):
        raise InputError("Give what to vary, as in vary={'beam.angle': ('2 mrad', '6 mrad')}.")
    seed, effort = q.integer(seed, "seed", 0, 2**62), q.integer(effort, "effort", 1, 1000)
    setup = Setup(stack, beam, None if pulse is None else as_pulse(pulse))
    chosen = parameters([*vary, *(name for name in errors if name not in vary)], setup)
    check_independent(chosen, setup)
    if (
        "beam.waist_y" in errors.keys() - vary.keys()
        and getattr(beam, "waist_y", 0) is None
        and vary.keys() & _SIZES
    ):
        raise InputError(
            "An error of beam.waist_y would hold the sideways size of this round beam still. "
            "Vary beam.waist_y too, or give the error to the size that you vary."
        )
    limits = np.array([bounds(one, vary[one.name]) for one in chosen[: len(vary)]]).reshape(-1, 2)
    sigmas = [error_of(one, errors) for one in chosen]
    offsets = error_samples(np.array(sigmas), 32 * 2 ** int(math.log2(effort)), seed)
    limit = None if max_dose is None else q.scalar(max_dose, "max_dose", q.DOSE)
    if layer is not None:
        layer = chosen_layer(stack, layer, beam.energy)
    choices = _choices(materials or {}, setup)
    combinations = list(
        itertools.islice(itertools.product(*(one.options for one in choices)), 10_001)
    )
    if len(combinations) > 10_000:
        raise InputError("There are over 10,000 combinations of materials. Shorten the lists.")
    designs, margin = [], -math.inf
    parts = 1 if callable(progress) else 100  # a user's function counts whole combinations

    def step(done: int, share: float) -> None:
        report(int(parts * (done + share)), parts * len(combinations))

    with progress_bar("optimize", progress) as report:
        for done, combination in enumerate(combinations):
            picks = zip(choices, combination, strict=True)
            trial = changed(setup, [(path, one) for choice, one in picks for path in choice.places])
            goal = Objective(objective, chosen, layer, sublevels, damping, detection)
            try:
                problem = Problem(trial, goal, limits, offsets, limit)
            except InputError as error:
                names = " and ".join(one.name for one in combination)
                raise InputError(f"With {names} chosen: {error}" if names else str(error)) from None
            with collecting():  # warnings about designs that are thrown away
                best = search(problem, seed, effort, functools.partial(step, done))
                if not best.is_allowed:
                    margin = max(margin, best.merit)
                    continue
                used = {
                    choice.name: one.name for choice, one in zip(choices, combination, strict=True)
                }
                designs.append(_design(problem, np.array(best.point), sigmas, used, seed))
        step(len(combinations), 0)
    if not designs:
        raise InputError(
            f"No design within these bounds keeps the dose under {(limit or 0) / eV:.3g} eV "
            "per atom; "
            f"the lowest found is {(limit or 0) * math.exp(-margin) / eV:.3g} eV. Raise max_dose, "
            "widen the bounds, or weaken the pulse."
        )
    if len(designs) < len(combinations):
        warn(f"{len(combinations) - len(designs)} combinations of materials cannot meet max_dose.")
    designs.sort(key=lambda design: -design.value)
    winner = designs[0]
    if limit is None:  # else a parameter may serve the dose alone
        _warn_of_idle(winner)
    goal.assumptions(Setup(winner.stack, winner.beam, winner.pulse))  # for its own warnings
    return dataclasses.replace(designs[0], ranking=tuple(designs))
