"""report.html: one page that needs no other file."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from grazer._base.display import pretty
from grazer.beam_path.path import StackOrPath, joined, materials_of, split_path
from grazer.design.design import Design
from grazer.evaluation.caveats import Caveat, stored_in
from grazer.fitting.result import Fit
from grazer.light.beam import Beam
from grazer.parameters.setup import Setup
from grazer.report import choice, design_tables, fit_tables, summary, sweep_tables
from grazer.report.given_units import AxisUnits
from grazer.report.markup import filled
from grazer.report.path_table import path_line, path_rows
from grazer.report.site_table import site_rows
from grazer.report.verdict import Verdict
from grazer.sample.material import Material, optical_constants
from grazer.sample.stack_table import stack_rows

# These keep the page readable for a graded stack or a large sweep.
_MAX_MATERIALS = 60
_MAX_MESSAGES = 3  # distinct errors of a sweep, and as many warnings
_MAX_FITTED_CARDS = 3
# Pictures that are yet to be drawn, by file name: the caption, and the function that gives the PNG.
Sketches = dict[str, tuple[str, Callable[[], bytes]]]


class Picture(NamedTuple):
    caption: str
    png: bytes


def _render(
    result: xr.Dataset,
    path: StackOrPath,
    verdict: Verdict,
    pictures: Mapping[str, Picture],
    main: Sequence[str],
    units: AxisUnits,
    caveats: Iterable[Caveat],
    **parts: object,
) -> bytes:
    """Fill in the template report.html, with the pictures embedded and the `main` ones first.

    Of the `caveats`, those that the verdict does not show are folded away. `parts` are the
    template's other variables: `cards` for the main results, and lists of (heading, rows) for the
    `tables` that are in view and for those that are `folded`.
    """
    images = {
        name: (image.caption, base64.b64encode(image.png).decode())
        for name, image in pictures.items()
    }
    stack, elements = split_path(path)
    said = {sentence for _, sentence in verdict.caveat_rows}
    return filled(
        "report.html",
        attrs=result.attrs,
        verdict=verdict,
        other_caveats=[caveat for caveat in caveats if caveat.sentence not in said],
        line=path_line(stack, elements),
        path=path_rows(elements),
        layers=stack_rows(stack, units.depth) if None in elements else [],
        sites=site_rows(_materials(path)),
        lines=_lines(path),
        corner=images.pop("corner.png", None),
        main_images=[images.pop(name) for name in main],
        images=list(images.values()),
        mapped="intensity" if "intensity" in result else "field",
        **parts,
    ).encode()


def _materials(path: StackOrPath) -> list[Material]:
    return materials_of(*split_path(path))[:_MAX_MATERIALS]


def _constants(path: StackOrPath, energy: float) -> summary.Rows:
    """Return the table of each material's δ and β at this photon energy, in J."""
    rows: summary.Rows = [("material", "δ", "β", "source")]
    for material in _materials(path):
        index = optical_constants(material, energy)
        rows.append(
            (
                material.name,
                f"{index.delta:.5g}",
                f"{index.beta:.4g}",
                index.source,
            )
        )
    return rows


def _lines(path: StackOrPath) -> list[str]:
    """Return a description of the resonant line of each material that has one."""
    return [
        f"{line.name} in {material.name}: {pretty(line.energy, 'energy', 7)}, width "
        f"{pretty(line.width, 'energy')}, "
        f"σ0 = {line.cross_section * 1e4:.4g} cm², Lamb-Mössbauer factor "
        f"{material.lamb_moessbauer:g}. Source: {line.source}."
        for material in _materials(path)
        if (line := material.transition)
    ]


def _light_on_foils(beam: Beam) -> str:
    """Return all of a beam that foils respond to."""
    return f"Light at {pretty(beam.energy, 'energy', 6)}, polarisation {beam.polarization}"


def _design_tables(design: Design, units: AxisUnits) -> list[tuple[str, summary.Rows]]:
    tables = [("Parameters of the design", design_tables.optimum(design, units))]
    if design.results:
        tables.append(("Targets and limits", design_tables.constraints(design)))
    if len(design.ranking) > 1:
        tables.append(("Ranking of the materials", design_tables.ranking(design, units)))
    return tables


def of_run(
    result: xr.Dataset,
    setup: Setup,
    verdict: Verdict,
    pictures: Mapping[str, Picture],
    units: AxisUnits,
    design: Design | None = None,
) -> bytes:
    """Return the report of a run, with the tables of the optimum if `design` is given."""
    pointless = choice.pointless_in(result)
    pictures = {name: picture for name, picture in pictures.items() if name not in pointless}
    values = summary.measurable(result)
    cards, others = summary.main_and_other_rows(result, units, verdict.subject)
    path, folded = joined(setup.stack, setup.elements), []
    if "angle" in values:
        heading = "Power budget of the sample" if "path" in result.attrs else "Power budget"
        folded.append((heading, [("power", "share"), *summary.budget(values)]))
    if "depletion_ratio" in values:
        folded.append(("Validity checks of the model", summary.validity(values, result)))
    folded.append(("Optical constants, n = 1 − δ + iβ", _constants(path, setup.beam.energy)))
    asked = [*design.targets, verdict.subject] if design else [verdict.subject]
    kind = "beam path" if "path" in result.attrs else "cavity"
    caveats = [*(design.caveats if design else ()), *stored_in(result.attrs)]
    return _render(
        result,
        path,
        verdict,
        pictures,
        choice.main_of_run(result, asked, pictures),
        units,
        {
            caveat.sentence: caveat for caveat in caveats if values.keys() & set(caveat.results)
        }.values(),
        kind=f"optimised {kind}" if design else kind,
        cards=cards,
        warnings=result.attrs["warnings"].splitlines(),
        tables=_design_tables(design, units) if design else [],
        results=[*cards, *others],
        folded=folded,
        light=_light_on_foils(setup.beam),
    )


def of_sweep(
    result: xr.Dataset,
    setup: Setup,
    verdict: Verdict,
    names: Sequence[str],
    pictures: Mapping[str, Picture],
    units: AxisUnits,
) -> bytes:
    """Return the report of a sweep: its best point, its failed points, and these results."""
    failed, warned = (
        result[name].values[result[name].values != ""] for name in ("error", "warning")
    )
    pictures = {file: pictures[file] for name in names if (file := f"{name}.png") in pictures}
    return _render(
        result,
        joined(setup.stack, setup.elements),
        verdict,
        pictures,
        list(pictures)[: choice.MOST_MAIN],
        units,
        verdict.caveats,
        kind="sweep",
        light=_light_on_foils(setup.beam),
        cards=[
            ("points", f"{result.error.size:,}"),
            ("points with no result", f"{failed.size:,}"),
            ("points with a warning", f"{warned.size:,}"),
        ],
        warnings=[
            *list(dict.fromkeys(failed))[:_MAX_MESSAGES],
            *list(dict.fromkeys(warned))[:_MAX_MESSAGES],
        ],
        tables=[("Range of each result", sweep_tables.extremes(result, names, units))],
    )


def of_fit(
    found: Fit,
    result: xr.Dataset,
    predicted: xr.Dataset | None,
    verdict: Verdict,
    pictures: Mapping[str, Picture],
    units: AxisUnits,
) -> bytes:
    """Return the report of a fit: the parameters, prediction, other minima and correlations."""
    fitted = fit_tables.fitted(found, units)
    tables, caveats = fit_tables.parameter_tables(found, units), []
    if predicted is not None:
        heading = "What the fitted sample gives in the experiment"
        tables.append((heading, fit_tables.predictions(predicted, units)))
        caveats = stored_in(predicted.attrs)
    if found.minima.sizes["minimum"] > 1:
        tables.append(("Samples that fit about as well", fit_tables.minima(found)))
    if len(pairs := fit_tables.correlated(found)) > 1:
        tables.append(("Strong correlations", pairs))
    return _render(
        result,
        found.path or found.stack,
        verdict,
        pictures,
        choice.main_of_fit(len(found.curves), pictures),
        units,
        caveats,
        kind="fitted sample",
        cards=[("reduced χ²", f"{found.reduced_chi2:.3g}"), *fitted[1:][:_MAX_FITTED_CARDS]],
        warnings=result.warnings.splitlines(),
        tables=tables,
    )
