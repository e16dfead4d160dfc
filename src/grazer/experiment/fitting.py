"""The [fit] table, as a call of the fit and of its prediction."""

import xarray as xr

from grazer._base.inputs import keys_of
from grazer._base.progress import Progress
from grazer.experiment.contents import Contents, detection_in
from grazer.fitting.fit import fit
from grazer.fitting.measurement import Measurement
from grazer.fitting.reading import SCAN_KEYS, read_scan
from grazer.fitting.result import Fit
from grazer.fitting.unknowns import parameter_of_fit
from grazer.formats.file import LoadedFile
from grazer.parameters.values import MODE, flattened, need_units
from grazer.sample.resonances import is_resonant

# A file that only fits needs no beam. It gets this one, so that its best.toml runs.
PLACEHOLDER_BEAM = {"energy": "14.4125 keV", "angle": "3 mrad", "fwhm": "10 um"}


def measurements_as_filed(contents: Contents) -> list[Measurement]:
    origin, files, table = (
        contents.source.origin,
        contents.source.attachments,
        contents.document.fit,
    )
    measurements = []
    for number, scan in enumerate(table.scans if table else []):
        with origin.at("fit", "scans", number):
            given = scan.given()
            file = LoadedFile(scan.file, files[f"scan{number}"])
            read = read_scan(file, **{key: given[key] for key in SCAN_KEYS if key in given})
            need_units(given.get("within", []), "within", "any")
            instrument = {key: given[key] for key in keys_of(Measurement) if key in given}
            measurements.append(Measurement(read, **instrument))
    return measurements


def fit_as_filed(contents: Contents, progress: Progress) -> Fit:
    origin, stack, files = contents.source.origin, contents.setup.stack, contents.source.attachments
    if (table := contents.document.fit) is None or "scan0" not in files:
        raise origin.error(
            (), "There is no [[fit.scans]] table. 'grazer init --kind fit' writes one."
        )
    measurements = measurements_as_filed(contents)
    with origin.at("fit"):
        vary = flattened(table.vary)
        for name, ends in vary.items():
            need_units(ends, name, parameter_of_fit(name, stack, measurements).key.dimension)
        return fit(
            stack, measurements, vary=vary, progress=progress, **table.given("scans", "vary")
        )


def predict_as_filed(contents: Contents, found: Fit) -> xr.Dataset | None:
    """None if the file describes no experiment."""
    document, (stack, beam, pulse) = contents.document, contents.setup
    if contents.source.data["beam"] == PLACEHOLDER_BEAM:
        return None
    return found.predict(
        beam,
        pulse if is_resonant(stack) else None,
        angle=document.beam.angle if MODE.fullmatch(document.beam.angle) else None,
        layer=document.output.layer,
        detection=detection_in(contents),
    )
