"""Counts of a superlattice and the time spectrum of a cavity, beside plain NumPy.

Both sides are checked against the brute-force twin, which shares no code with either.
"""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import resonant_twin as twin
from baselines import Grid, numpy_superlattice_counts, numpy_time_spectrum
from real_cases import gauss
from resonant_twin import LINE
from timing import nudge, side_by_side

import grazer as gz
from grazer.units import meV, mrad, nm, ns, um, urad

ANGLES = np.linspace(3, 20, 300) * mrad
CHECKED = slice(15, None, 30)  # the angles at which the errors are measured
WINDOW, SPACING = np.array([12, 165]) * ns, 176 * ns
PULSE = gz.Pulse(flux=2e10, bandwidth=2 * meV, spacing=SPACING)
PHOTONS_PER_WIDTH = 2e10 * 2 * np.sqrt(np.log(2) / np.pi) * LINE.width / (2 * meV)  # per second
MODE, DIVERGENCE = 2.5777 * mrad, 15 * urad  # the cavity's first mode, and the beam's FWHM
TIMES = np.linspace(0, 1.5, 601)  # lifetimes
COUNTED = TIMES * LINE.lifetime >= 5 * ns  # no detector counts earlier, where an FFT errs the most

# The values that are tried, from the cheapest.
CHOICES = {
    "step": np.array([1, 0.7, 0.56, 0.47, 0.4, 0.35, 0.28, 0.2, 0.14]) * nm,
    "reach": (90, 110, 140, 180, 230, 300, 400, 550),
    "period": (1.6, 2, 2.5, 3, 4, 5, 6, 8, 11),
}
DAMPINGS = 0, 3, 6, 10


def iron(direction: Any) -> Any:
    return gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site("33 T", direction)])


def cavity(factor: float = 1.0) -> Any:
    films = ("Pd", 2), ("B4C", 15), (iron("x"), 1.5), ("B4C", 15), ("Pd", 20)
    return gz.Stack([gz.Layer(m, d * factor * nm, 0.3 * nm) for m, d in films], "Pd", 0.2 * nm)


def superlattice(factor: float = 1.0, periods: int = 10, second: Any = "-x") -> Any:
    films = (iron("x"), 1.7), ("Cr", 1.1), (iron(second), 1.7), ("Cr", 1.1)
    cell = [gz.Layer(material, d * factor * nm, 0.2 * nm) for material, d in films]
    return gz.Stack(periods * cell, "Si", 0.2 * nm)


def counts_by_grazer(stack: Any, angles: np.ndarray = ANGLES) -> np.ndarray:
    found = gz.decay.time_spectrum(stack, angles, 0.0, pulse=PULSE, window=WINDOW, tol=1e-3)
    return found.count_rate.values


def counts_by_numpy(stack: Any, grid: Grid, angles: np.ndarray = ANGLES) -> np.ndarray:
    timing = WINDOW / LINE.lifetime, SPACING / LINE.lifetime
    integral = numpy_superlattice_counts(stack, LINE, angles, *timing, grid)
    return 2 * np.pi * PHOTONS_PER_WIDTH * integral


def _true_intensity(stack: Any, angles: np.ndarray, times: np.ndarray, *rule: float) -> np.ndarray:
    """Return |a|² of s light at [time, angle]."""
    sample = twin.Sample(stack)
    a, _ = twin.delayed(lambda x: sample.reflection(angles, x)[..., 0].swapaxes(0, 1), times, *rule)
    return (abs(a) ** 2).sum(axis=2)


def _cheapest(error_on: Callable[[Grid], float], wanted: float, most_angles: int = 1) -> Grid:
    """Shrink one size after the other, for as long as the error stays under `wanted`."""
    choices, found = CHOICES | {"angles": range(1, most_angles + 1)}, []
    for damping in DAMPINGS:
        grid = Grid(damping=damping, **{name: values[-1] for name, values in choices.items()})
        # The first round leaves the later sizes a share of the error, and the second uses it up.
        for share in (0.5, 1):
            for name in ("period", "reach", "step", "angles"):
                trials = (grid._replace(**{name: value}) for value in choices[name])
                grid = next((trial for trial in trials if error_on(trial) <= share * wanted), grid)
        found += [grid] if error_on(grid) <= wanted else []
    return min(found, key=lambda grid: grid.reach * grid.period * grid.angles / grid.step)


def _compare(
    work: str, make: Any, ours: Any, theirs: Any, grid: Grid, errors: Any, repeats: int
) -> None:
    times = side_by_side(
        lambda: functools.partial(ours, make(nudge())),
        lambda: functools.partial(theirs, make(nudge()), grid),
        (repeats, repeats),
        time.process_time,
    )
    print(f"{work}: {times[0] * 1e3:.3g} ms against {times[1] * 1e3:.3g} ms", end=" ")
    print(f"= {times[1] / times[0]:.3g}×, in processor time")
    print(
        f"    errors {errors[0]:.1e} and {errors[1]:.1e}, on a step of {grid.step / nm:.3g} nm,",
        end=" ",
    )
    print(f"±{grid.reach} widths, {grid.period} lifetimes, {grid.angles} angles", flush=True)


def superlattice_counts() -> None:
    """Errors are the largest relative ones at any of the checked angles."""
    stack, angles = superlattice(), ANGLES[CHECKED]
    times, weights = gauss(*WINDOW / LINE.lifetime, 12, 16)
    times = (SPACING / LINE.lifetime * np.arange(10)[:, None] + times).ravel()
    expected = np.tile(weights, 10) @ _true_intensity(stack, angles, times, 0.5, 1e-6)
    expected *= 2 * np.pi * PHOTONS_PER_WIDTH

    @functools.cache
    def error_on(grid: Grid) -> float:
        return abs(counts_by_numpy(stack, grid, angles) / expected - 1).max()

    error = abs(counts_by_grazer(stack)[CHECKED] / expected - 1).max()
    # The baseline may err twice as much, so that no step in its grid is held against it.
    for name, wanted in (("twice grazer's error", 2 * error), ("the 3 % that tol allows", 0.03)):
        grid = _cheapest(error_on, wanted)
        work = f"counts at 300 angles, against a baseline with {name}"
        _compare(
            work, superlattice, counts_by_grazer, counts_by_numpy, grid, (error, error_on(grid)), 1
        )


def cavity_spectrum(is_beam: bool, tol: float) -> None:
    """Errors are those of |a|, relative to its first value, as for `tol`."""
    beam = gz.SchellBeam(LINE.energy, MODE, fwhm=(8 * um, 15 * um), divergence_fwhm=DIVERGENCE)
    stack, rms = cavity(), DIVERGENCE / np.sqrt(8 * np.log(2)) * is_beam
    offsets, shares = np.polynomial.hermite_e.hermegauss(24 if is_beam else 1)
    expected = _true_intensity(stack, MODE + rms * offsets, TIMES, 3.0, 1e-10) @ shares
    expected = np.sqrt(expected / shares.sum())

    def ours(stack: Any) -> np.ndarray:
        incidence, times = beam if is_beam else MODE, TIMES * LINE.lifetime
        return gz.decay.time_spectrum(stack, incidence, times, tol=tol).intensity.values

    def theirs(stack: Any, grid: Grid) -> np.ndarray:
        return numpy_time_spectrum(stack, LINE, MODE, rms, TIMES, grid)

    def error_of(intensity: np.ndarray) -> float:
        return abs(np.sqrt(intensity) - expected)[COUNTED].max() / expected[0]

    # Nobody would refine a baseline far below the error that they ask of grazer.
    error = error_of(ours(stack))
    wanted = max(2 * error, tol / 2)
    grid = _cheapest(lambda grid: error_of(theirs(stack, grid)), wanted, 12 if is_beam else 1)
    work = f"time spectrum of {'a Schell beam' if is_beam else 'a plane wave'} at tol {tol:g}"
    _compare(work, cavity, ours, theirs, grid, (error, error_of(theirs(stack, grid))), 9)


def main() -> None:
    warnings.simplefilter("ignore", gz.ValidityWarning)
    for is_beam in (False, True):
        for tol in (1e-6, 1e-4):
            cavity_spectrum(is_beam, tol)
    superlattice_counts()
