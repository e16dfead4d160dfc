"""Fits of what nuclear experiments record: their speed, and the coverage of their errors."""

import time
import warnings
from typing import Any

import numpy as np
import signal_cases
import signal_twin as twin
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from signal_twin import LINE, SPACING
from timing import at_most

import grazer as gz
from grazer.units import deg, mm, mrad, nm, ns, um

_CAVITY = "Pt {} / C {} / Fe {} / C {} / Pt rough 0.3 nm".replace("}", "} nm rough 0.3 nm")
_APD = gz.Detector((12 * ns, 180 * ns), resolution=1 * ns)
_TIMED: dict[str, Any] = {"detector": _APD, "spacing": SPACING}
_ANGLES = np.linspace(2, 8, 80) * mrad
_FINE = np.arange(6 * 192 * 4) / 4 * ns  # six bunches
_SITE = "materials.Fe.sites[0]"
# The counts of the median point; other scans have 10. Three cases need more to determine their
# unknown within its bounds. Two of them also have a row at 10, to show how the errors then fail.
_MEDIAN_COUNTS = {
    "drive_map": [2],
    "uneven_reflectivity": [2],
    "analyzed_reflectivity": [10, 200],
    "drive_spectrum": [10, 400],
    "electrons_of_a_pulse": [300],
}
Problem = tuple[Any, list[gz.Measurement], dict[str, tuple[float, float, float]]]


def _cavity(thicknesses: tuple[float, ...], site: gz.Site) -> gz.Stack:
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[site])
    return gz.Stack.parse(_CAVITY.format(*thicknesses), {"Fe": iron})


def _recorded(intensity: Any) -> Any:
    """Return |a|² on _FINE as the detector records it within one period."""
    summed = intensity.reshape(len(intensity), 6, -1).sum(axis=1)
    return gaussian_filter1d(summed, 4 / twin.FWHM)


def _rocking_curve(stack: gz.Stack, random: np.random.Generator) -> gz.Measurement:
    angles = np.linspace(1, 14, 250) * mrad
    curve = gz.reflectivity(stack, LINE.energy, angles, roughness="profile").values
    return gz.Measurement(twin.scan_of_counts(random.poisson(1e5 * curve), angle=angles))


def joint_problem(seed: int) -> Problem:
    """A rocking curve, nuclear reflectivity and three time spectra of a rough, magnetic cavity."""
    random = np.random.default_rng(seed)
    grown = _cavity((2.3, 7.2, 1.6, 6.5), gz.Site("32.6 T", azimuth=35 * deg))
    rates = _recorded(gz.decay.time_spectrum(grown, _ANGLES, _FINE, tol=1e-5).intensity.values)
    counts = 2000 * np.trapezoid(rates[:, 48:721], dx=ns / 4 / LINE.lifetime)
    nuclear = twin.scan_of_counts(random.poisson(counts), angle=_ANGLES)
    scans = [_rocking_curve(grown, random), gz.Measurement(nuclear, quantity="delayed", **_TIMED)]
    angles, channels = np.array([3.0, 3.2, 4.4]) * mrad, slice(49, 720, 2)
    rates = _recorded(gz.decay.time_spectrum(grown, angles, _FINE, tol=1e-5).intensity.values)
    for angle, mean in zip(angles, 20 * rates[:, channels], strict=True):
        scan = twin.scan_of_counts(random.poisson(mean), time=_FINE[channels])
        scans.append(gz.Measurement(scan, angle=angle, **_TIMED))
    unknowns = {
        "layers[0].thickness": (1 * nm, 2.3 * nm, 4 * nm),
        "layers[1].thickness": (4 * nm, 7.2 * nm, 10 * nm),
        "layers[2].thickness": (0.5 * nm, 1.6 * nm, 3 * nm),
        "layers[3].thickness": (4 * nm, 6.5 * nm, 10 * nm),
        "layers[:].roughness, substrate_roughness": (0.1 * nm, 0.3 * nm, 0.6 * nm),
        f"{_SITE}.field": (30, 32.6, 35),
        f"{_SITE}.azimuth": (0, 35 * deg, 90 * deg),
        "scans[0].scale": (5e4, 1e5, 2e5),
        "scans[1].scale": (200, 2000, 2e4),
        "scans[2].scale, scans[3].scale, scans[4].scale": (2, 20, 200),
    }
    return _cavity((2.5, 6, 2, 6), gz.Site("33 T", azimuth=60 * deg)), scans, unknowns


def map_problem(seed: int) -> Problem:
    """A rocking curve of a rough cavity, and its map of 100 velocities by 60 times."""
    random, foil = np.random.default_rng(seed), gz.Foil("steel-57Fe", 1 * um, velocity="scan")
    grown = _cavity((2.3, 7.2, 1.6, 6.5), gz.Site(isomer_shift=1.5))
    speeds, step = np.linspace(-5, 5, 100, retstep=True)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    fine = (speeds[:, None] + step * nodes / 2).ravel() * mm
    path = [grown, foil]
    light = gz.decay.time_spectrum(path, 3.2 * mrad, _FINE[::4], velocities=fine, tol=1e-5)
    summed = light.intensity.values.reshape(300, 6, -1).sum(axis=1)
    rates = CubicSpline(_FINE[:768:4], summed, axis=1)(_FINE[:768])
    rates = weights / 2 @ gaussian_filter1d(rates, 4 / twin.FWHM).reshape(100, 3, -1)
    between = (rates[:, 80:680] + rates[:, 81:681]) / 2
    mean, times = between.reshape(100, 60, -1).mean(axis=2), (21.25 + 2.5 * np.arange(60)) * ns
    counts, bins = random.poisson(30 * mean), ("velocity", "time")
    scan = twin.scan_of_counts(counts, bins, velocity=speeds * mm, time=times)
    scans = [_rocking_curve(grown, random), gz.Measurement(scan, angle=3.2 * mrad, **_TIMED)]
    unknowns = {
        "layers[0].thickness": (1 * nm, 2.3 * nm, 4 * nm),
        "layers[1].thickness": (4 * nm, 7.2 * nm, 10 * nm),
        "layers[2].thickness": (0.5 * nm, 1.6 * nm, 3 * nm),
        "layers[3].thickness": (4 * nm, 6.5 * nm, 10 * nm),
        f"{_SITE}.isomer_shift": (-4, 1.5, 4),
        "scans[0].scale": (5e4, 1e5, 2e5),
        "scans[1].scale": (3, 30, 300),
    }
    return [_cavity((2.5, 6, 2, 6), gz.Site()), foil], scans, unknowns


def speed() -> None:
    warnings.simplefilter("ignore", gz.ValidityWarning)
    for make in (joint_problem, map_problem):
        path, scans, unknowns = make(0)
        vary = {name: (low, high) for name, (low, _, high) in unknowns.items()}
        gz.fit(path, scans, vary={"scans[0].scale": (5e4, 2e5)}, progress=False)  # compiles
        start, busy = time.perf_counter(), time.process_time()
        found = gz.fit(path, scans, vary=vary, progress=False)
        taken, busy = time.perf_counter() - start, time.process_time() - busy
        worst = max(abs(found.values[x] - unknowns[x][1]) / found.errors[x] for x in unknowns)
        at_most(f"{make.__doc__} {len(vary)} parameters", taken, 10, " s")
        print(f"    {busy:.2g} s of processor time, reduced χ² {found.reduced_chi2:.3f}")
        at_most("    the largest distance from a true value", worst, 4, " σ")


def _hits(make: Any, level: float, seed: int) -> tuple[dict[str, bool], float]:
    """Return whether each 1σ interval holds the truth, and the counts of the median point."""
    random = np.random.default_rng(seed)
    if make is signal_cases.through_dead_time:
        counts, case, scale = make(1500, random)
    else:
        case = make()
        scale = level / np.median(case.mean)
        counts = random.poisson(scale * case.mean)
    found, truth = case.fit(counts, scale)
    hits = {name: abs(found.values[name] - truth[name]) <= found.errors[name] for name in truth}
    return hits, float(np.median(counts))


def coverage(count: int = 100) -> None:
    """Fit data from the plain twins, with a short search. The errors are those of any fit."""
    warnings.simplefilter("ignore", gz.ValidityWarning)
    print(f"Of {count} data sets, the 1σ interval holds the truth in (68 ± 10 % pass):")
    cases = [*signal_cases.CASES, signal_cases.through_dead_time]
    for make, level in [(x, y) for x in cases for y in _MEDIAN_COUNTS.get(x.__name__, [10])]:
        start = time.process_time()
        with signal_cases.short_search():
            hits, medians = zip(*(_hits(make, level, seed) for seed in range(count)), strict=True)
        shares = {name: 100 * np.mean([own[name] for own in hits]) for name in hits[0]}
        texts = [f"{x} {y:.0f} %{' MISS' * (abs(round(y) - 68) > 10)}" for x, y in shares.items()]
        print(
            f"    {make.__name__}, median {np.median(medians):g} counts: {', '.join(texts)} "
            f"({time.process_time() - start:.0f} s)",
            flush=True,
        )
