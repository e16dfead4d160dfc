"""`grazer sweep`."""

from functools import partial
from pathlib import Path

import xarray as xr

from grazer.cli.commands.folder import CHECKPOINT, results_folder
from grazer.cli.commands.reporting import axis_units, print_count_of_assumptions, print_verdict
from grazer.cli.output import print_table
from grazer.errors import InputError
from grazer.experiment.experiment import contents_of
from grazer.experiment.loading import load
from grazer.experiment.sweeping import caveats_at
from grazer.experiment.sweeping import sweep as run_sweep
from grazer.report import page, sweep_tables
from grazer.report.given_units import AxisUnits
from grazer.sweeps.grid import NOT_COMPUTED, SweepInterrupted


def _sketches(result: xr.Dataset, units: AxisUnits) -> page.Sketches:
    from grazer.report import pictures

    return pictures.of_sweep(result, units)


def sweep(file: Path, out: Path, json: bool, workers: int | None, scheduler: str | None) -> None:
    """Run the points of the [sweep] table, write them to `out`, and print the best of them.

    Finished points are saved in points.jsonl, from which an interrupted sweep resumes.
    """
    experiment = load(file)
    units = axis_units(experiment)
    with results_folder(out, ("sweep.nc", "report.html"), file, json) as output:
        try:
            result = run_sweep(
                experiment, workers=workers, scheduler=scheduler, checkpoint=out / CHECKPOINT
            )
        except SweepInterrupted as interruption:
            result = interruption.result
        points, left = result.error.size, int((result.error == NOT_COMPUTED).sum())
        failed = int((result.error != "").sum()) - left
        output.add_result("sweep.nc", result)
        if failed == points:
            raise InputError(
                f"Every point of the sweep failed. The first: {result.error.values.flat[0]}"
            )
        table = contents_of(experiment).document.sweep
        names, caveats = sweep_tables.shown_names(result, (table and table.figures) or ()), []
        if names and not left:
            caveats = caveats_at(experiment, sweep_tables.best_point(result, names[0]), names[0])
        verdict = sweep_tables.verdict_on(result, names, caveats, units)
        if json:
            output.json = {"points": points, "failed": failed}
        else:
            with output.printing():
                print_verdict(verdict, experiment.title)
                print(sweep_tables.progress_text(result), end="\n\n")
                print_table(sweep_tables.extremes(result, names, units))
                print_count_of_assumptions(result)
        images = output.draw(partial(_sketches, result, units))
        setup = contents_of(experiment).setup
        output.files["report.html"] = page.of_sweep(result, setup, verdict, names, images, units)
        if left:
            raise KeyboardInterrupt
