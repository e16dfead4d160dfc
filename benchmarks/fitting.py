"""Fits against refnx's differential evolution, and how often their errors hold the truth."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import ensembles
import measured_fits
import numpy as np
import simulated_fits
from cases import ENERGY, HBAR_C
from refnx.analysis import CurveFitter, Model, Objective, Parameter, Parameters
from refnx.reflect import reflectivity
from release import PATIENCE, RELEASE, ROOT
from scipy.special import erf
from simulated import GROWN, NOMINAL, TRUTH, WIDE, lab_scan, slabs
from timing import at_most, ratio

import grazer as gz
from grazer.fitting.measurement import used_points
from grazer.fitting.uncertainty import UNLIKELY
from grazer.fitting.unknowns import Unknowns


def refnx_objective(stack: Any, measurement: Any, vary: Any) -> Any:
    """refnx's kernel on a table that is linear in the values, which spares it its own objects."""
    scan, unknowns = used_points(measurement), Unknowns(stack, [measurement], vary)
    energy, angles, low = scan.photon_energy, scan.angle.values, unknowns.limits[:, 0]
    k, origin = 2e-10 * energy / HBAR_C, slabs(unknowns.stack(low), energy)
    spans = np.diff(unknowns.limits)[:, 0]
    slopes = np.array([slabs(unknowns.stack(low + one), energy) - origin for one in np.diag(spans)])
    share, column = 1.0, unknowns.columns_of(0)
    if measurement.beam_height:
        share = erf(np.sqrt(np.log(2)) * measurement.length * angles / measurement.beam_height)

    def curve(_: Any, parameters: Any) -> Any:
        unit = np.array(parameters)
        values = low + unit * spans
        offset = values[column["angle_offset"]] if "angle_offset" in column else 0.0
        width = values[column["resolution"]] if "resolution" in column else measurement.resolution
        smearing = np.full(angles.size, k * width) if width else 0.0
        table = origin + np.tensordot(unit, slopes, 1)
        found = reflectivity(k * np.sin(angles + offset), table, dq=smearing)
        scale = values[column["scale"]] if "scale" in column else measurement.scale
        return scale * share * found + values[column["background"]]

    error = np.hypot(scan.error, measurement.relative_error * scan.signal).values
    parameters = Parameters([Parameter(0.5, bounds=(0, 1), vary=True) for _ in vary])
    return Objective(Model(parameters, curve), (angles, scan.signal.values, error))


def by_refnx(
    stack: Any, measurement: Any, vary: Any, patience: float = np.inf
) -> tuple[float, float]:
    """Its default search: χ² and seconds.

    After `patience` seconds, the search ends with least squares from its best point.
    """
    objective = refnx_objective(stack, measurement, vary)
    start = time.perf_counter()
    fitter = CurveFitter(objective)

    def is_late(*_: Any, **__: Any) -> bool:
        return time.perf_counter() - start > patience

    fitter.fit(
        "differential_evolution", seed=0, verbose=False, callback=is_late, polish=np.isinf(patience)
    )
    if is_late():
        fitter.fit("least_squares", verbose=False, max_nfev=60)
    return objective.chisqr() / (objective.npoints - len(vary)), time.perf_counter() - start


def ours(
    stack: Any, measurement: Any, vary: Any, seed: int = 0, roughness: str = "nevot-croce"
) -> tuple[float, float]:
    start = time.perf_counter()
    found = gz.fit(stack, measurement, vary=vary, roughness=roughness, seed=seed, progress=False)
    return found.reduced_chi2, time.perf_counter() - start


def speed() -> None:
    warnings.simplefilter("ignore", gz.ValidityWarning)
    cases = {"a simulated cavity": (NOMINAL, gz.Measurement(lab_scan(0)), WIDE)}
    if measured_fits.FOLDER.exists():
        cases["e1085009, with no resolution"] = measured_fits.spin_valve(has_instrument=False)
    ours(*cases["a simulated cavity"])
    for name, case in cases.items():
        (chi2, seconds), (their_chi2, their_seconds) = ours(*case), by_refnx(*case)
        note = f"Reduced χ² {chi2:.4g} against {their_chi2:.4g}."
        ratio(f"{name}: the whole fit, against refnx", seconds, their_seconds, 10, 50, note)


def periodic() -> None:
    """Time the fit of the measured W/Si mirror, with more periods too, and refnx on its model.

    refnx writes the periods out, and a whole search would take it hours. So one of its curves is
    timed, which gives the time of one generation of its differential evolution.
    """
    warnings.simplefilter("ignore", gz.ValidityWarning)
    if not measured_fits.FOLDER.exists():
        print("Set GRAZER_MEASURED to the folder that has WSi_8keV_norm.dat.")
        return
    ours(*measured_fits.mirror(), roughness="profile")  # compiles
    chi2, taken = ours(*measured_fits.whole_mirror(), roughness="profile")
    at_most(f"250 periods, 6900 points, 12 parameters, reduced χ² {chi2:.4g}", taken, 10, " s")
    for periods in (25, 2500):
        other = ours(*measured_fits.whole_mirror(periods), roughness="profile")[1]
        print(f"    the same data with a model of {periods} periods: {other:.2g} s", flush=True)
    chi2, taken = ours(*measured_fits.whole_mirror())
    print(f"With Névot-Croce factors, as refnx has them: {taken:.2g} s, reduced χ² {chi2:.4g}")
    objective, times = refnx_objective(*measured_fits.whole_mirror()), []
    for point in np.random.default_rng(0).random((3, 12)):
        start = time.perf_counter()
        objective.chisqr(point)
        times.append(time.perf_counter() - start)
    generation = 15 * 12 * min(times)  # its default population is 15 for each parameter
    print(
        f"    refnx takes {min(times):.2g} s for one curve, and so {generation:.0f} s for each "
        f"generation of its search: {generation / taken:.0f} times the whole fit",
        flush=True,
    )


def joint_experiment(folder: Path | str) -> Path:
    """Write a reflectivity curve, three time spectra and the file that fits them. Return that."""
    return simulated_fits.joint(Path(folder), seed=0)


def joint() -> None:
    with tempfile.TemporaryDirectory() as folder:
        experiment = gz.load(joint_experiment(folder))
        experiment.fit(progress=False)  # compiles
        start = time.perf_counter()
        chi2 = experiment.fit(progress=False).reduced_chi2
        taken = time.perf_counter() - start
    print(f"A curve and three time spectra, 7 parameters: {taken:.2g} s, reduced χ² {chi2:.3f}")


def fitted_by(source: Path, files: list[Path]) -> Any:
    """Return the χ², the processor time and the completeness of each fit by this source tree."""
    command = [sys.executable, Path(__file__).with_name("fit_files.py"), str(PATIENCE), *files]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
    return np.loadtxt(printed.splitlines())


def quality() -> None:
    """Compare the final χ² of twenty seeded problems with the release's."""
    warnings.simplefilter("ignore", gz.ValidityWarning)
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", name], input=archive, check=True)
        files = simulated_fits.seeded(Path(name))
        now, then = (fitted_by(tree / "src", files) for tree in (ROOT, Path(name)))
    for file, *fits in zip(files, now, then, strict=True):
        texts = [
            f"{cost:.2f} in {taken:.1f} s{'' if is_complete else f' (cut off at {PATIENCE} s)'}"
            for cost, taken, is_complete in fits
        ]
        print(f"{file.parent.name}: χ² {texts[0]}; the release {texts[1]}")
    # The two releases' models differ within their tol, which can move χ² by a few tenths.
    at_most("fits that end over 0.5 above the release", (now[:, 0] > then[:, 0] + 0.5).sum(), 0)


def measured() -> None:
    warnings.simplefilter("ignore", gz.ValidityWarning)
    reached = [ours(*measured_fits.spin_valve(), seed)[0] for seed in range(10)]
    print("e1085009, reduced χ² for ten seeds:", np.round(reached, 2), flush=True)
    print(f"Standard_SMS: {ours(*measured_fits.iron_foil())[0]:.4g}", flush=True)
    for model in (measured_fits.exchange_bias, measured_fits.superlattice):
        (chi2, seconds), (their_chi2, their_seconds) = ours(*model()), by_refnx(*model(), PATIENCE)
        print(
            f"{model.__name__}: {chi2:.4g} in {seconds:.2g} s; "
            f"refnx {their_chi2:.4g} in {their_seconds:.3g} s",
            flush=True,
        )


LOW_COUNTS: dict[str, dict[str, Any]] = {
    "a median of 1 count in 1000 points": {"peak": 100, "background": 0.7, "points": 1000},
    "a background of 0.05 counts": {"peak": 100, "background": 0.05},
    "a background of 0.002 counts": {"peak": 30, "background": 0.002},
    "R and √N/3000, to three digits": {
        "peak": 3000,
        "background": 0.3,
        "stored": ensembles.normalised,
    },
    "R without errors": {"peak": 3000, "background": 0.3, "stored": ensembles.without_errors},
    "estimated errors": {"peak": 1e5, "background": 100, "stored": ensembles.without_errors},
    "a relative error of 5 %": {"peak": 3000, "background": 0.3, "relative_error": 0.05},
    "counts and χ² data together": {"peak": 300, "background": 0.5, "is_joint": True},
}


def low_counts(count: int = 100) -> None:
    """Print how often a film's error bars hold the truth, and how often it is called wrong."""
    warnings.simplefilter("ignore", gz.ValidityWarning)
    print(f"Of {count} fits: % within 1σ (goal 68) for the roughness, scale and background")
    for name, case in LOW_COUNTS.items():
        fits, pulls = zip(*(ensembles.trial(seed, **case) for seed in range(count)), strict=True)
        held = 100 * (np.abs(pulls) <= 1).mean(axis=0)
        print(
            f"    {name}: {held.round()}; bias {np.mean(pulls, axis=0).round(2)} σ; "
            f"reduced χ² {np.mean([found.reduced_chi2 for found in fits]):.3f}; "
            f"called wrong {sum(map(ensembles.is_called_wrong, fits))} times",
            flush=True,
        )


def false_alarms(count: int = 10_000) -> None:
    print(f"Of {count} fits of a true model's scale, those called poor (goal 1 in 1000):")
    for level in (0.05, 0.3, 1, 5):
        chances, _ = ensembles.judged_scales(level, count)
        print(f"    about {level} counts a point: {(chances < UNLIKELY).sum()}", flush=True)


def coverage(count: int = 200) -> None:
    low_counts()
    false_alarms()
    beam, hits = gz.GaussianBeam(ENERGY, 3.15e-3, waist=1e-6), []
    true = gz.enhancement(GROWN, beam).intensity
    for seed in range(count):
        found = gz.fit(NOMINAL, lab_scan(seed), vary=WIDE, roughness="nevot-croce", progress=False)
        predicted = found.predict(beam, samples=32, progress=False)
        hits.append([abs(found.values[name] - TRUTH[name]) <= found.errors[name] for name in WIDE])
        hits[-1].append(
            abs(predicted.enhancement_intensity - true) <= predicted.enhancement_intensity_error
        )
    print(
        f"Of {count} curves simulated by refnx, the 1σ interval holds the truth in (goal 68 ± 7 %):"
    )
    for name, share in zip([*WIDE, "ξ²"], np.mean(hits, axis=0), strict=True):
        print(f"    {name}: {100 * share:.1f} %{'' if abs(share - 0.68) <= 0.07 else ' MISS'}")
