"""`grazer fit`."""

from functools import partial
from pathlib import Path

import xarray as xr

from grazer._base.messages import collecting, warn
from grazer._base.progress import plain_interrupts
from grazer.cli.commands.folder import Output, results_folder
from grazer.cli.commands.reporting import as_json, print_count_of_assumptions, print_verdict
from grazer.cli.output import print_table
from grazer.errors import ConvergenceError, InputError
from grazer.experiment import contents, store
from grazer.experiment.contents import Contents
from grazer.experiment.editing import with_fit, with_values
from grazer.experiment.experiment import contents_of
from grazer.experiment.fitting import PLACEHOLDER_BEAM, fit_as_filed, predict_as_filed
from grazer.experiment.loading import load
from grazer.fitting.result import Fit, doubtful_origin, has_stack
from grazer.report import fit_tables, page
from grazer.report.given_units import AxisUnits, units_in_file


def _predict(given: Contents, found: Fit, output: Output) -> tuple[xr.Dataset | None, bool]:
    """Add best.toml to the output, and return the prediction and whether Ctrl-C was pressed.

    A fit is costly, so it is kept even if the prediction fails or is interrupted. The prediction
    is then None, as it is after an interrupted fit and for a file with no beam.
    """
    if given.source.data.get("beam") == PLACEHOLDER_BEAM:
        warn("The file has no [beam], so that of best.toml is a placeholder. Put yours there.")
    try:
        with plain_interrupts():
            best = with_fit(given, found)
            if origin := doubtful_origin(found):
                title = f"{given.document.title} (from {origin})".strip()
                best = with_values(best, {"title": title})
            output.files |= contents.files(best, "best.toml")
            if found.is_complete:
                return predict_as_filed(given, found), False
    except (InputError, ConvergenceError) as error:
        warn(f"There is no prediction for the fitted sample. {error}")
    except KeyboardInterrupt:
        warn("There is no prediction for the fitted sample, since it was interrupted.")
        return None, True
    return None, not found.is_complete


def _as_dataset(
    given: Contents, found: Fit, predicted: xr.Dataset | None, warnings: list[str]
) -> xr.Dataset:
    """Return what fit.nc holds: the fit, the prediction, the inputs and the warnings."""
    inputs, result = contents.record(given), found.to_dataset()
    if predicted is not None:
        result = result.assign({f"predicted_{name}": values for name, values in predicted.items()})
        if has_stack(found):
            result.attrs["beam"] = predicted.attrs["beam"]  # on the fitted sample's mode
    return result.assign(inputs.data_vars).assign_attrs(
        inputs.attrs | result.attrs, warnings="\n".join(warnings)
    )


def _print_fit(found: Fit, predicted: xr.Dataset | None, units: AxisUnits) -> None:
    for _, rows in fit_tables.parameter_tables(found, units):
        print_table(rows)
    if predicted is not None:
        print_table(fit_tables.predictions(predicted, units))


def _parameters_as_json(found: Fit) -> dict[str, object]:
    """Return the values and the errors in SI, and how far any chain has converged."""
    names = "values", "errors", "derived", "derived_errors"
    table: dict[str, object] = {name: getattr(found, name) for name in names}
    if (chain := found.chain) is not None:
        table["is_converged"] = bool(chain.is_converged)
        for name in ("r_hat", "effective_samples"):
            table[name] = chain[name].to_series().dropna().to_dict()
    return table


def _sketches(found: Fit) -> page.Sketches:
    from grazer.report import pictures

    return pictures.of_fit(found)


def fit(file: Path, out: Path, json: bool) -> None:
    """Fit the sample to the scans of the [fit] table, write the files to `out`, and print.

    After Ctrl-C, the best sample so far is reported before the interruption is passed on.
    """
    given = contents_of(load(file))
    units = units_in_file(given.source.data, given.setup.stack, given.setup.beam)
    scans = range(len(given.document.fit.scans) if given.document.fit else 0)
    names = ["best.toml", "best.yaml", "fit.nc", "report.html", "profile.png", "corner.png"]
    names += [f"{kind}{number}.png" for kind in ("fit", "residuals") for number in scans]
    with results_folder(out, names, file, json) as output:
        with collecting() as warnings:
            for warning in contents.input_warnings(given):
                warn(warning)
            found = fit_as_filed(given, progress=True)
            predicted, is_interrupted = _predict(given, found, output)
        for warning in warnings:
            warn(warning)
        result = _as_dataset(given, found, predicted, warnings)
        output.add_result("fit.nc", result)
        asked = given.document.fit.figures if given.document.fit else None
        verdict = fit_tables.verdict_on(found, predicted, units, asked or ())
        if json:
            output.json = _parameters_as_json(found) | as_json(result, ())
        else:
            with output.printing():
                print_verdict(verdict, given.document.title)
                _print_fit(found, predicted, units)
                print_count_of_assumptions(result)
        if has_stack(found):
            output.files["best.yaml"] = store.stamped(found.stack.to_orso(given.setup.beam.energy))
        images = output.draw(partial(_sketches, found))
        output.files["report.html"] = page.of_fit(found, result, predicted, verdict, images, units)
        if is_interrupted:
            raise KeyboardInterrupt
