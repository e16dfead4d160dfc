"""The [fit] table, as a call of the fit and of its prediction."""

from typing import Any

import xarray as xr

from grazer._base.inputs import keys_of
from grazer._base.progress import Progress
from grazer.beam_path.path import joined, split_path
from grazer.detection.detector import Detector
from grazer.errors import InputError
from grazer.evaluation import lookup
from grazer.evaluation.evaluation import Evaluation
from grazer.experiment.contents import Contents
from grazer.experiment.settings import settings_of
from grazer.fitting.definitions import Definitions
from grazer.fitting.fit import fit
from grazer.fitting.map_reading import read_map
from grazer.fitting.measurement import Measurement
from grazer.fitting.prediction import SAMPLES, predicted
from grazer.fitting.reading import SCAN_KEYS, read_scan
from grazer.fitting.result import Fit, with_fitted_drive
from grazer.formats.file import LoadedFile
from grazer.parameters.values import MODE, flattened, need_units

_BY_NAME = "vary", "define", "priors"  # the tables whose keys are the names of parameters
# A file that only fits needs no beam. It gets this one, so that its best.toml runs.
PLACEHOLDER_BEAM = {"energy": "14.4125 keV", "angle": "3 mrad", "fwhm": "10 um"}


def _map_as_filed(file: LoadedFile, scan: dict[str, Any]) -> xr.Dataset:
    """Return the map or the binned events of a scan that has the table `map`."""
    if misplaced := sorted(scan.keys() & SCAN_KEYS.keys()):
        raise InputError(
            f"{misplaced[0]} has no effect on a map. All keys that read its file belong under "
            "[fit.scans.map]."
        )
    keys = scan["map"].given()
    bins = keys["bins"] if isinstance(keys.get("bins"), dict) else {}
    for name in ("velocity", "time"):
        need_units(keys.get(name, []), f"map.{name}", name)
        if isinstance(bins.get(name), list):
            need_units(bins[name][:2], f"map.bins.{name}", name)
    return read_map(file, **keys)


def measurements_as_filed(contents: Contents) -> list[Measurement]:
    """Return each scan of [[fit.scans]], read from its file, with its instrument's settings."""
    origin, files = contents.source.origin, contents.source.attachments
    table = contents.document.fit
    measurements = []
    for number, scan in enumerate(table.scans if table else []):
        with origin.at("fit", "scans", number):
            given = scan.given()
            file = LoadedFile(scan.file, files[f"scan{number}"])
            if "map" in given:
                read = _map_as_filed(file, given)
            else:
                read = read_scan(file, **{key: given[key] for key in SCAN_KEYS if key in given})
            for key in ("within", "velocities"):
                need_units(given.get(key, []), key, "any")
            instrument = {key: given[key] for key in keys_of(Measurement) if key in given}
            if "detector" in given:
                instrument["detector"] = Detector(**given["detector"].given())
            measurements.append(Measurement(read, **instrument))
    return measurements


def fit_as_filed(contents: Contents, progress: Progress) -> Fit:
    """Check the [fit] table, and fit the file's stack and its beam path to its scans."""
    origin, setup, files = contents.source.origin, contents.setup, contents.source.attachments
    if (table := contents.document.fit) is None or "scan0" not in files:
        raise origin.error(
            (), "There is no [[fit.scans]] table. 'grazer init --kind fit' writes one."
        )
    measurements = measurements_as_filed(contents)
    with origin.at("fit"):
        # A name that is wrong should show now, and not after the search.
        run = Evaluation(setup, settings_of(contents.document))
        lookup.checked_names(run, table.figures or ())
        named: dict[str, Any] = {key: flattened(getattr(table, key)) for key in _BY_NAME}
        # The definitions decide which unit a name of the user's own needs.
        parameters = Definitions(setup, measurements, named["vary"], named["define"]).parameters
    for parameter in parameters:
        for key, values in named.items():
            with origin.at("fit", key, parameter.name):
                need_units(values.get(parameter.name, []), parameter.name, parameter.key.dimension)
    with origin.at("fit"):
        return fit(
            joined(setup.stack, setup.elements),
            measurements,
            progress=progress,
            **table.given("scans", "figures") | named,
        )


def predict_as_filed(contents: Contents, found: Fit) -> xr.Dataset | None:
    """Return what the fitted sample gives in the file's experiment, or None if there is none."""
    document = contents.document
    stack, elements = split_path(found.path or found.stack)
    if contents.source.data.get("beam") == PLACEHOLDER_BEAM:
        return None
    if None not in elements and document.pulse is None:  # foils have only counts to predict
        return None
    return predicted(
        contents.setup._replace(stack=stack, elements=elements),
        found.samples(SAMPLES),
        with_fitted_drive(found, settings_of(document)),
        document.beam.angle if MODE.fullmatch(document.beam.angle) else None,
        document.fit.figures if document.fit else None,
    )
