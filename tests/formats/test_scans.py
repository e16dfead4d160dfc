"""Measured scans. Those written here are simulated; GRAZER_MEASURED is a folder of real ones."""

import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cases import approx
from numpy.testing import assert_allclose

import grazer as gz
from grazer.formats.file import LoadedFile
from grazer.units import deg, keV

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
CU = {"wavelength": "1.54 Å"}
TWO_THETA, Q = CU | {"axis": "2theta (deg)"}, CU | {"axis": "q (1/Å)"}
# One scan in each format: 900 counts behind a factor of 10, then 16, in 2 s each.
XRDML = """<?xml version="1.0"?><xrdMeasurements><xrdMeasurement>
<usedWavelength intended="K-Alpha 1"><kAlpha1 unit="Angstrom">1.54</kAlpha1></usedWavelength>
<scan scanAxis="Gonio"><dataPoints><positions axis="2Theta" unit="deg">
<startPosition>1</startPosition><endPosition>2</endPosition></positions>
<beamAttenuationFactors>10 1</beamAttenuationFactors><commonCountingTime>2</commonCountingTime>
<intensities>9000 16</intensities></dataPoints></scan></xrdMeasurement></xrdMeasurements>"""
RAS = """*RAS_DATA_START\n*RAS_HEADER_START\n*HW_XG_WAVE_LENGTH_ALPHA1 "1.54"
*MEAS_COND_XG_WAVE_TYPE "Ka1"\n*MEAS_SCAN_AXIS_X_INTERNAL "TwoThetaOmega"\n*MEAS_SCAN_STEP "1"
*MEAS_SCAN_SPEED "30"\n*MEAS_SCAN_SPEED_UNIT "deg/min"\n*MEAS_SCAN_UNIT_X "deg"
*MEAS_SCAN_UNIT_Y "counts"\n*RAS_INT_START\n1 900 10\n2 16 1\n*RAS_INT_END"""
BRML = """<RawData><WaveLength Unit="Å" Value="1.54"/><DataRoutes><DataRoute RouteFlag="Measured">
<ScanAxisInfo AxisId="TwoTheta" Unit="°"/><DataViews>
<RawDataView Start="0" LogicName="MeasuredTime"/>
<RawDataView Start="1" LogicName="AbsorptionFactor"/><RawDataView Start="2"><Varying>
<FieldDefinitions AxisId="TwoTheta"/><FieldDefinitions AxisId="Theta"/></Varying></RawDataView>
<RawDataView Start="4" Length="1"><Recording/></RawDataView></DataViews>
<Datum>2,10,1,0.5,9000</Datum><Datum>2,1,2,1,16</Datum></DataRoute></DataRoutes></RawData>"""
SPEC = "#S 1 a\n#L z  det\n1 2\n#S 7 b\n#L tt  Seconds  transmission  det\n1 2 .1 900\n2 2 1 16"
FIO = "%d\n Col 1 tt DOUBLE\n Col 2 det DOUBLE\n Col 3 f DOUBLE\n 1 900 5\n 2 16 0.5\n! end"


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Experiment0/RawData0.xml", text)
    return buffer.getvalue()


FORMATS = {
    "xrdml": (XRDML, {}),
    "xrdml 2": (XRDML.replace("intensities", "counts").replace("9000", "900"), {}),
    "ras": (RAS, {}),
    "brml": (zipped(BRML), {}),
    "spec": (SPEC, TWO_THETA | {"scan": 7, "columns": ["tt", "det"]}),
    "fio": (FIO, TWO_THETA | {"columns": ["tt", "det", "attenuation=f"]}),
    "text": ("θ (°);counts;time;attenuation\n1,0;16;2;1\n0,5;900;2;10", CU),
}


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return gz.read_scan(LoadedFile("simulated", data), **options)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_scan(name):
    scan = read(FORMATS[name][0], **FORMATS[name][1])
    assert_allclose(scan.angle, [0.5 * deg, deg])
    assert_allclose([scan.counts, scan.signal, scan.error], [[900, 16], [4500, 8], [150, 2]])
    assert scan.photon_energy == approx(12.39842 / 1.54 * keV, rel=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("1 9\n2 4", CU, "2theta"),
        ("angle (deg), R\n1, 9\n2, 4", CU, "2theta"),
        ("q, R\n1, 9\n2, 4", CU, "with a unit"),
        ("1 9\n2 4", {"axis": "theta (deg)"}, "wavelength="),
        ("1 -1.5\n2 -2.5", Q, "log R"),
        ("1 9\n20 4", Q, "90°"),
        ("1 9\n2 4\n3", Q, "line 3"),
        (SPEC, Q, "1, 7"),
        (FIO, Q, "tt, det, f"),
        (XRDML, {"axis": "theta (deg)"}, "Leave out axis"),
        (XRDML.replace("Gonio", "Omega"), {}, "not a coupled"),
        (XRDML.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), {}, "DTD"),
        (zipped("<!DOCTYPE a>" + BRML), {}, "DTD"),
        (XRDML[:-30], {}, "cut short"),
        (RAS[:-14], {}, "cut short"),
        (zipped(BRML)[:-30], {}, "cut short"),
    ],
    ids=lambda one: one if isinstance(one, str) and len(one) < 18 else "",
)
def test_what_is_unclear_or_damaged_is_refused(data, options, words):
    with pytest.raises(gz.InputError, match=words):
        read(data, **options)


def test_an_archive_is_limited_once_unpacked(monkeypatch):
    monkeypatch.setattr("grazer.formats.archive.MAX_DATA_BYTES", 10_000)
    with pytest.raises(gz.InputError, match="unpacks"):
        read(zipped(BRML + " " * 10_000))


def test_zeros_and_dropped_points_are_reported():
    with pytest.warns(gz.ValidityWarning, match="no counts"):
        scan = read("0 5\n1 nan\n2 4\n3 0", axis="theta (mrad)", energy="8 keV", signal="counts")
    assert_allclose([scan.counts, scan.error], [[4, 0], [2, 1]])
    assert all(words in scan.assumptions for words in ("θ ≤ 0: 1", "exposure: 1", "counts: 1"))


def test_estimated_errors_follow_the_noise():
    time = np.linspace(1, 200, 1000)
    curve = np.exp(-time / 10) * (1.2 + np.cos(time / 3))
    sigma = curve * np.linspace(0.01, 0.1, time.size)
    noisy = np.random.default_rng(0).normal(curve, sigma)
    scan = read("\n".join(f"{t} {y}" for t, y in zip(time, noisy, strict=True)), axis="time (ns)")
    assert scan.errors == "estimated"
    for part in np.split(scan.error.values / sigma, 4):
        assert np.median(part) == approx(1, rel=0.25)


@pytest.mark.parametrize("writer", ["save_orso", "save_nexus"])
def test_files_that_orsopy_writes(tmp_path, writer):
    io = pytest.importorskip("orsopy.fileio")
    info = io.Orso.empty()
    info.data_source.measurement.instrument_settings.wavelength = io.Value(0.1, "nm")
    info.columns = [io.Column("Qz", "1/nm"), io.Column("R"), io.ErrorColumn("R")]
    info.columns.append(io.ErrorColumn("Qz", value_is="FWHM"))
    data = np.array([[1, 0.5, 0.1, 0.01], [2, 0.2, 0.05, 0.01]])
    file = str(tmp_path / ("simulated.ort" if writer == "save_orso" else "simulated.orb"))
    getattr(io, writer)([io.OrsoDataset(info, data)], file)
    scan = gz.read_scan(file)
    assert_allclose(4 * np.pi * np.sin(scan.angle) / 0.1, [1, 2])
    assert_allclose(scan.error, [0.1, 0.05])
    assert_allclose(scan.resolution, 0.01 * 0.1 / (4 * np.pi), rtol=1e-3)


def measured(name, **options):
    if not (folder := os.environ.get("GRAZER_MEASURED")):
        pytest.skip("GRAZER_MEASURED is not set")
    return gz.read_scan(Path(folder, name), **options)


P08 = {"axis": "theta (deg)", "wavelength": "0.6889 Å", "columns": ["om", "p100k_roi1"]}
# The options, the origin of the errors, and the last position and signal as the file has them.
MEASURED = {
    "180706_HA_DG2.xrdml": ({}, "poisson", 3.995 * deg, None),
    "XRDML_attenuation.xrdml": ({}, "poisson", 4.9975 * deg, None),
    "P0120OP.ras": ({}, "poisson", 2.5 * deg, None),
    "BRML_attenuation.brml": ({}, "poisson", 2.075 * deg, None),
    "CrSe_Film_XRR_entry.orb": ({}, "given", 5 * deg, None),
    "example.spec": (P08 | {"scan": 1046}, "poisson", 0.5 * deg, None),
    "xrr_data.txt": (TWO_THETA, "given", 10 * deg, 88),
    "xray-tutorial.dat": (TWO_THETA, "estimated", 5.335 * deg, 1.65385e-6),
    "e1085009.lin": (Q, "given", 0.04405, 5.32557e-8),
    "e1085009.log": (Q | {"signal": "log R"}, "given", 0.04405, 5.32557e-8),
    "data_C60.txt": (Q, "estimated", 0.017456, 9.64781e-6),
    "DIP-nSi_34a.dat": (Q, "estimated", 0.10468, 0),
    "Standard_SMS.dat": ({"axis": "velocity (mm/s)"}, "poisson", 0.0119176, 5949),
    "Standard_CMS.dat": ({"axis": "velocity (mm/s)"}, "poisson", 0.0101293, 270539),
}


@pytest.mark.parametrize("name", MEASURED)
def test_measured_files(name):
    options, errors, end, last = MEASURED[name]
    scan = measured(name, **options)
    assert scan.errors == errors
    assert scan[scan.signal.dims[0]].values[-1] == approx(end, rel=1e-3)
    assert (scan.error > 0).all() and np.isfinite(scan.error).all()
    if last is not None:
        assert_allclose(scan.signal[-1], last, rtol=1e-5)
    if errors == "poisson":  # only the right use of the attenuators gives whole numbers
        assert (scan.counts == scan.counts.round()).all()


DOUBLETS = {
    "xrdml": XRDML.replace("K-Alpha 1", "K-Alpha").replace(
        "</kAlpha1>",
        '</kAlpha1><kAlpha2 unit="Angstrom">1.57</kAlpha2>'
        "<ratioKAlpha2KAlpha1>0.5</ratioKAlpha2KAlpha1>",
    ),
    "ras": RAS.replace('"Ka1"', '"Ka"\n*HW_XG_WAVE_LENGTH_ALPHA2 "1.57"'),
}


@pytest.mark.parametrize("name", DOUBLETS)
def test_the_k_alpha_doublet_has_the_mean_wavelength_of_two_parts_to_one(name):
    assert read(DOUBLETS[name]).photon_energy == approx(12.39842 / 1.55 * keV, rel=1e-6)
