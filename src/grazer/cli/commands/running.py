"""`grazer run`, and `grazer optimize`, which ends with a run of the optimum."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from grazer._base.messages import collecting, warn
from grazer.beam_path.path import materials_of
from grazer.cli.commands.folder import Output, results_folder
from grazer.cli.commands.reporting import (
    as_json,
    axis_units,
    print_count_of_assumptions,
    print_verdict,
)
from grazer.cli.output import print_table
from grazer.design.design import Design
from grazer.experiment import contents
from grazer.experiment.experiment import Experiment, contents_of
from grazer.experiment.loading import load
from grazer.experiment.optimizing import optimize_as_filed
from grazer.light.beam import Beam
from grazer.report import design_tables, page, summary
from grazer.report.given_units import AxisUnits
from grazer.report.path_table import path_rows
from grazer.report.site_table import site_rows
from grazer.sample.stack import Stack
from grazer.sample.stack_table import stack_rows

_OF_EVERY_RUN = ("result.nc", "report.html", "field.png", "rocking_curve.png")


def _sketches(
    result: xr.Dataset, stack: Stack, beam: Beam, units: AxisUnits, sensitivity: xr.Dataset | None
) -> page.Sketches:
    from grazer.report import pictures

    of_run = pictures.of_run(result, stack, beam, units)
    return of_run if sensitivity is None else of_run | pictures.of_sensitivity(sensitivity)


def _report_run(
    experiment: Experiment,
    output: Output,
    units: AxisUnits,
    json: bool,
    design: Design | None = None,
    search_warnings: Sequence[str] = (),
) -> None:
    """Run the experiment, print its results, and then draw its pictures and its report.

    If the experiment is the optimum `design`, the result keeps the warnings of the search.
    """
    try:
        result = experiment.run()
    except BaseException:  # Ctrl-C too. The search was costly, so its answer is still given.
        if design is not None and not json:
            with output.printing():
                print_verdict(design_tables.verdict_on(design, None, units), experiment.title)
                _print_design(design, units)
        raise
    warnings = [*search_warnings, *result.attrs["warnings"].splitlines()]
    result.attrs["warnings"] = "\n".join(dict.fromkeys(warnings))
    output.add_result("result.nc", result)
    verdict = summary.verdict_on(result, units)
    if design is not None:
        verdict = design_tables.verdict_on(design, verdict, units)
    if json:
        output.json |= {"verdict": verdict.text} | as_json(result)
    else:
        with output.printing():
            print_verdict(verdict, experiment.title)
            if design is not None:
                _print_design(design, units)
            _print_run(experiment, result, units, verdict.subject)
    setup = contents_of(experiment).setup
    changes = design.sensitivity if design is not None and design.parameters else None
    images = output.draw(partial(_sketches, result, setup.stack, setup.beam, units, changes))
    output.files["report.html"] = page.of_run(result, setup, verdict, images, units, design)


def _print_run(experiment: Experiment, result: xr.Dataset, units: AxisUnits, subject: str) -> None:
    """Print the main results with `subject` first, the other results, and the sample."""
    main, others = summary.main_and_other_rows(result, units, subject)
    print_table(main, has_heading=False)
    elements = contents_of(experiment).setup.elements
    if None in elements:
        others.append(("share of the beam that misses", summary.percent(result.missed.item())))
        if "lamb_moessbauer" in result.attrs:
            others.append(("Lamb-Mössbauer factor", f"{result.attrs['lamb_moessbauer']:.4g}"))
        others.append(("numerical error of the field", f"< {result.attrs['tol']:g}"))
    print_table(others, has_heading=False)
    print_table(path_rows(elements))
    if None in elements:
        print_table(stack_rows(experiment.stack, units.depth))
    print_table(site_rows(materials_of(experiment.stack, elements)))
    print_count_of_assumptions(result)


def run(file: Path, out: Path, json: bool) -> None:
    """Run the experiment in `file`, write its files to `out`, and print the results."""
    experiment = load(file)
    with results_folder(out, _OF_EVERY_RUN, file, json) as output:
        _report_run(experiment, output, axis_units(experiment), json)


def _print_design(design: Design, units: AxisUnits) -> None:
    print_table(design_tables.optimum(design, units))
    if design.results:
        print_table(design_tables.constraints(design))
    if len(design.ranking) > 1:
        print_table(design_tables.ranking(design, units))


def optimize(file: Path, out: Path, json: bool) -> None:
    """Search for the best design as the [optimize] table asks, then run and report it.

    After Ctrl-C, the best design so far is reported before the interruption is passed on.
    """
    experiment = load(file)
    units = axis_units(experiment)
    names = ("best.toml", "sensitivity.png", *_OF_EVERY_RUN)
    with results_folder(out, names, file, json) as output:
        with collecting() as search_warnings:
            design = optimize_as_filed(contents_of(experiment), progress=True)
        for warning in search_warnings:
            warn(warning)
        best = experiment.with_design(design)
        if not design.is_complete:
            best = best.with_values({"title": f"{best.title} (from an interrupted search)".strip()})
        output.files |= contents.files(contents_of(best), "best.toml")
        if json:
            keys = ("value", "materials", "parameters", "results")
            ranking = [{key: getattr(entry, key) for key in keys} for entry in design.ranking]
            output.json = {"objective": design.objective, **ranking[0], "ranking": ranking}
        _report_run(best, output, units, json, design, search_warnings)
        if not design.is_complete:
            raise KeyboardInterrupt
