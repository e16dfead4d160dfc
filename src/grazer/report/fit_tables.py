"""A fit and its prediction as a verdict and as rows of text."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from grazer._base.display import (
    DIMENSION_OF_UNIT,
    display_unit,
    pretty,
    shown_dimension,
    with_error,
)
from grazer.evaluation.caveats import stored_in
from grazer.evaluation.results import RESULTS
from grazer.fitting.overview import parameters_of, values_by_scan
from grazer.fitting.result import Fit, dimensions_of, is_poor, value_texts
from grazer.report import verdict
from grazer.report.given_units import NO_UNITS, AxisUnits
from grazer.report.summary import Rows, scalars
from grazer.report.texts import listed, result_phrase
from grazer.report.verdict import Verdict
from grazer.units import eV

_MOST_MINIMA, _MOST_PAIRS = 6, 8  # that a table shows
_STRONG_CORRELATION = 0.7
_INSEPARABLE = 0.95  # a correlation that triples the errors of both parameters
_INTERVAL_DIGITS = 2  # to which the width of an interval is shown
_MOST_IN_LEAD = 2  # parameters, with their errors, that one sentence can hold
_MOST_TELLING = ("count_rate", "delayed_photons", "enhancement_intensity")  # of the predictions


def fitted(found: Fit, units: AxisUnits = NO_UNITS) -> Rows:
    texts = value_texts(found, units.by_name)
    return [("parameter", "value ± 1σ"), *((name, texts[name]) for name in found.values)]


def derived(found: Fit, units: AxisUnits = NO_UNITS) -> Rows:
    texts = value_texts(found, units.by_name)
    return [("derived parameter", "value ± 1σ"), *((name, texts[name]) for name in found.derived)]


def scan_names(found: Fit) -> list[str]:
    """Return what each scan is called: its file, with its number if several share that."""
    files = [os.path.basename(str(curve.attrs.get("source", ""))) for curve in found.curves]
    return [
        file if file and files.count(file) == 1 else f"scan {number} {file}".strip()
        for number, file in enumerate(files)
    ]


def by_scan(found: Fit, units: AxisUnits = NO_UNITS) -> Rows:
    """Return a row for each scan, with the values in which the scans' samples differ."""
    columns = values_by_scan(found, units.by_name)
    rows = zip(scan_names(found), *columns.values(), strict=True)
    return [("scan", *columns), *(rows if columns else ())]


def posterior(found: Fit, units: AxisUnits = NO_UNITS) -> Rows:
    """Return each parameter's 95 % interval, which need not be symmetric, and its convergence."""
    rows: Rows = [("parameter", "95 % of the samples", "R-hat", "effective samples")]
    if found.chain is None:
        return rows
    for name, parameter in parameters_of(found).items():
        own, dimension = found.chain.sel(parameter=name), parameter.allowed.dimension
        ends = np.quantile(own.value, [0.025, 0.975])
        if ends[0] == ends[1]:
            continue
        unit = units.of(name, dimension) or display_unit(abs(ends).max(), dimension)[0]
        digits = _INTERVAL_DIGITS + int(np.log10(abs(ends).max() / np.ptp(ends)) + 1)
        low, high = (pretty(end, dimension, digits, unit) for end in ends)
        text = f"{low.split()[0]} to {high}"
        text += " natural widths" if parameter.key.is_in_widths else ""
        rows.append((name, text, f"{own.r_hat.item():.3f}", f"{own.effective_samples.item():.0f}"))
    return rows


def parameter_tables(found: Fit, units: AxisUnits) -> list[tuple[str, Rows]]:
    """Return those tables of the parameters that this fit has, with their headings."""
    tables = {
        "Fitted parameters": fitted(found, units),
        "Derived parameters": derived(found, units),
        "The sample of each scan": by_scan(found, units),
        "Posterior": posterior(found, units),
    }
    return [(heading, rows) for heading, rows in tables.items() if len(rows) > 1]


def _of_chain(chain: xr.Dataset) -> str:
    """Return the sentence on whether the errors from a Markov chain can be trusted."""
    measures = (
        f"R-hat is at most {chain.r_hat.max().item():.3f}, with at least "
        f"{chain.effective_samples.min().item():.0f} effective samples"
    )
    if chain.is_converged:
        return f"The errors come from a Markov chain that has converged: {measures}."
    return f"The Markov chain has not converged, so its errors are not reliable: {measures}."


def _predicted_text(table: xr.Dataset, name: str, units: AxisUnits = NO_UNITS) -> str:
    """Return one predicted result with its error and its unit."""
    value, error, result = table[name].item(), table[f"{name}_error"].item(), RESULTS[name]
    if result.style == "radians":
        return with_error(value, error, "number") + " rad"
    if result.unit == "1/J":
        return with_error(value * eV, error * eV, "number") + " per eV"
    dimensions = DIMENSION_OF_UNIT | {"W": "power", "K": "temperature"}
    unit = "eV" if result.style == "dose" else units.angle
    dimension = shown_dimension(name, dimensions.get(result.unit, "number"))
    return with_error(value, error, dimension, unit)


def _lead(found: Fit, units: AxisUnits) -> str:
    """Return the sentence on what the fit found, or on why it cannot be trusted."""
    chi2, count = f"a reduced χ² of {found.reduced_chi2:.3g}", found.minima.sizes["minimum"]
    if not found.is_complete and found.chain is not None:
        return f"The sampling of the posterior was interrupted. The best fit has {chi2}."
    if not found.is_complete:
        return f"The fit was interrupted. The best sample so far has {chi2}."
    if is_poor(found):
        return f"The model does not describe the data: the best fit has {chi2}."
    if count > 1:
        return f"The fit is ambiguous: {count} different samples fit about as well, with {chi2}."
    values = [f"{name} = {text}" for name, text in fitted(found, units)[1:]]
    if not 0 < len(values) <= _MOST_IN_LEAD:
        return f"The best fit of the {len(values)} parameters has {chi2}."
    return f"The fit gives {listed(values)}, with {chi2}."


def verdict_on(
    found: Fit, predicted: xr.Dataset | None, units: AxisUnits = NO_UNITS, asked: Sequence[str] = ()
) -> Verdict:
    """Return how well the sample fits, and the first predictions `asked` for or the main one."""
    points = [] if found.chain is None else [_of_chain(found.chain)]
    if len(pairs := correlated(found)) > 1 and abs(float(pairs[1][2])) > _INSEPARABLE:
        first, second, correlation = pairs[1]
        points.append(
            f"The data hardly tell {first} from {second}: their correlation is {correlation}."
        )
    if predicted is None:
        return Verdict(_lead(found, units), points)
    values = scalars(predicted)
    with_errors = [name for name in values if f"{name}_samples" in predicted]
    telling = with_errors if asked else [name for name in _MOST_TELLING if name in with_errors]
    if verdict.is_destroyed(values) and "count_rate" in telling:
        telling.remove("count_rate")  # there is no second pulse to count
    telling = telling[: _MOST_IN_LEAD if asked else 1]
    phrases = []
    for name in telling:
        unit = " natural widths" if RESULTS[name].style == "widths" else ""
        phrases.append(result_phrase(name, _predicted_text(predicted, name, units) + unit))
    if phrases:
        errors = "This error is" if len(phrases) == 1 else "These errors are"
        whose = "The fitted sample"
        if len(by_scan(found)) > 1:
            whose += ", with each scan's own value taken from the first that has one,"
        points.append(f"{whose} should give {listed(phrases)}. {errors} the fit's alone.")
    if "peak_dose" in values:
        points.append(verdict.survival(values))
    names = [*telling, *verdict.damage_in_doubt(values)]
    caveats = verdict.bearing_on(stored_in(predicted.attrs), names)
    return Verdict(_lead(found, units), points, caveats)


def predictions(table: xr.Dataset, units: AxisUnits = NO_UNITS) -> Rows:
    names = [str(name) for name in table if f"{name}_samples" in table]
    rows = [(table[name].long_name, _predicted_text(table, name, units)) for name in names]
    return [("prediction", "value ± 1σ"), *rows]


def minima(found: Fit) -> Rows:
    """Return the minima that fit about as well, with a column for each."""
    table = found.minima.isel(minimum=slice(_MOST_MINIMA))
    rows: Rows = [("reduced χ²", *(f"{chi2:.4g}" for chi2 in table.reduced_chi2.values))]
    columns = zip(dimensions_of(found).items(), table.value.values.T, strict=True)
    for (name, dimension), values in columns:
        rows.append((name, *(pretty(value, dimension, 3) for value in values)))
    return rows


def correlated(found: Fit) -> Rows:
    """Return the most strongly correlated pairs of parameters."""
    matrix, names = np.triu(found.correlations.values, 1), list(found.values)
    strongest = abs(matrix).argsort(axis=None)[::-1][:_MOST_PAIRS]
    pairs = [divmod(int(place), len(names)) for place in strongest]
    rows = [
        (names[a], names[b], f"{matrix[a, b]:+.3f}")
        for a, b in pairs
        if abs(matrix[a, b]) > _STRONG_CORRELATION
    ]
    return [("parameter", "other parameter", "correlation"), *rows]
