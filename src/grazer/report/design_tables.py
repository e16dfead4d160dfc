"""An optimum as a verdict and as rows of text."""

import math

import numpy as np

from grazer._base.display import pretty, shown_dimension
from grazer.beam_path.path import foils_of, split_path
from grazer.design.design import Design
from grazer.evaluation.results import RESULTS
from grazer.report.given_units import NO_UNITS, AxisUnits
from grazer.report.path_table import path_line
from grazer.report.summary import Rows
from grazer.report.texts import counted, listed, result_phrase, result_text
from grazer.report.verdict import Verdict

_MOST_RANKS, _MOST_LAYERS = 50, 12  # that a table shows
_NOTABLE_CHANGE = 0.2  # of the objective, for one step in a parameter
_MOST_NAMED = 5  # parameters and materials in a sentence


def objective_text(design: Design) -> str:
    if design.objective in RESULTS:
        return result_text(design.objective, design.value, digits=5)
    return f"{design.value:.5g}"


def constraints(design: Design) -> Rows:
    """Return what was asked of each result with a target or a limit, and what it is."""
    wanted = {name: result_text(name, target, 4) for name, target in design.targets.items()}
    for name, ends in design.limits.items():
        sides = zip(("at least", "at most"), ends, strict=True)
        texts = [f"{side} {result_text(name, end, 4)}" for side, end in sides if end is not None]
        wanted[name] = ", ".join(texts)
    rows: Rows = [("result", "wanted", "reached")]
    for name, text in wanted.items():
        value = design.results[name]
        if design.targets.get(name) == 0 and RESULTS[name].unit == "1":
            value = round(value, 4) + 0.0  # what is left of a target of 0 has no digits to show
        label = f"{name} (per second)" if RESULTS[name].unit == "1/s" else name
        rows.append((label, text, result_text(name, value, 4)))
    return rows


def optimum(design: Design, units: AxisUnits = NO_UNITS) -> Rows:
    """Return each varied parameter's best value, and the objective's change for a step each way."""
    table, to_percent = design.sensitivity, 100 / (abs(design.nominal) or math.nan)
    free = " (targets aside)" if design.results else ""  # such a step leaves the targets
    changes = (f"change if one step {way}{free}" for way in ("lower", "higher"))
    rows: Rows = [("parameter", "optimum", "step", *changes)]
    for index in range(table.sizes["parameter"]):
        row = table.isel(parameter=index)
        name = row.parameter.item()
        unit = units.of(name, row.dimension.item())
        dimension = shown_dimension(name, row.dimension.item())
        setting = pretty(float(row.setting), dimension, 5, unit)
        rows.append(
            (
                name,
                f"{setting} (at a bound)" if name in design.at_bounds else setting,
                pretty(float(row.step), dimension, 2, unit),
                f"{to_percent * float(row.change_down):+.2g} %",
                f"{to_percent * float(row.change_up):+.2g} %",
            )
        )
    return rows if design.parameters else []


def _lead(design: Design) -> str:
    """Return the sentence on what the search reached."""
    text = f"{design.value:.3g}"
    if design.objective in RESULTS and design.objective != "shots":
        text = result_text(design.objective, design.value)
    reached = result_phrase(design.objective, text)
    if design.value != design.nominal:
        reached += ", on average over the given errors"
    if not design.is_complete:
        missed = "" if design.meets_targets else ", and misses the targets"
        return f"The search was interrupted. The best design so far gives {reached}{missed}."
    if not design.meets_targets:
        return f"No design meets the targets and limits. The nearest one gives {reached}."
    kept = " that meets the targets and limits" if design.results else ""
    return f"The best design{kept} gives {reached}."


def _steepest(design: Design, units: AxisUnits) -> list[str]:
    """Return the sentence on the parameter that must be set most precisely, if one matters."""
    if not design.parameters or design.results or not design.nominal:
        return []
    table = design.sensitivity
    changes = abs(np.nan_to_num([table.change_down, table.change_up])).max(axis=0)
    if (share := changes.max() / abs(design.nominal)) < _NOTABLE_CHANGE:
        return []
    name, _, step, *_ = optimum(design, units)[1 + changes.argmax()]
    return [f"An error of {step} in {name} changes this result by up to {100 * share:.0f} %."]


def verdict_on(design: Design, of_run: Verdict | None, units: AxisUnits = NO_UNITS) -> Verdict:
    """Return the objective and how to reach it, and then the verdict on a run of the optimum."""
    points = []
    if design.results:
        reached = zip(design.targets | design.limits, constraints(design)[1:], strict=True)
        phrases = [f"{result_phrase(name, row[2])} (wanted: {row[1]})" for name, row in reached]
        points.append(f"It also gives {listed(phrases)}.")
    choices = [f"{name} = {value}" for name, value, *_ in optimum(design, units)[1:]]
    choices += [f"{material} for {place}" for place, material in design.materials.items()]
    if len(choices) > _MOST_NAMED:
        points.append(f"The tables below list its {counted(len(choices), 'parameter')}.")
    elif choices:
        points.append(f"The optimum has {listed(choices)}.")
    points += _steepest(design, units)
    caveats = list(design.caveats)
    if of_run is not None:
        points += [] if of_run.subject == design.objective else [of_run.lead]
        points += of_run.points
        known = {caveat.sentence for caveat in caveats}
        caveats += [caveat for caveat in of_run.caveats if caveat.sentence not in known]
    return Verdict(_lead(design), points, caveats, design.objective)


def _make_up(design: Design, units: AxisUnits) -> dict[str, str]:
    """Return the angle, the stack and the foils of a design that has them, by their headings."""
    stack, elements = split_path(design.path or design.stack)
    cells = {}
    if None in elements:
        layers = stack.layers[:_MOST_LAYERS]
        parts = [f"{layer.material.name} {layer.thickness * 1e9:.3g}" for layer in layers]
        cells["angle"] = pretty(design.beam.angle, "angle", 4, units.angle)
        cells["stack"] = " / ".join([*parts, stack.substrate.name]) + " (nm)"
    if foils := foils_of(elements):
        cells["foils"] = path_line(stack, tuple(foils))
    return cells


def ranking(design: Design, units: AxisUnits = NO_UNITS) -> Rows:
    """Return the best design of each combination of materials, with any targets that it reaches."""
    rows: Rows = [("rank", design.objective, *design.targets, *_make_up(design, units))]
    for rank, entry in enumerate(design.ranking[:_MOST_RANKS], 1):
        rows.append(
            (
                str(rank),
                objective_text(entry),
                *(result_text(name, entry.results[name]) for name in design.targets),
                *_make_up(entry, units).values(),
            )
        )
    return rows
