"""Time and memory at ten times the usual size, and a sweep of 10⁵ points."""

import functools
import itertools
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import spectra
from cases import CAVITY, beam_at
from release import cavity
from timing import Prepare, at_most, nudge, seconds

import grazer as gz
from grazer.units import mrad, nm, um


def _field(pairs: int, shape: tuple[int, int, int]) -> Any:
    stack = gz.Stack.parse(f"Pt {2 * nudge()} nm / {pairs} x (C 3 nm / Pt 1 nm) / Si")
    z, y, x = (
        np.linspace(-0.4, 0.6, n) * size
        for n, size in zip(shape, (50 * nm, 100 * nm, 100 * um), strict=True)
    )
    return functools.partial(gz.field, stack, beam_at(), x, y, z)


def _measure(name: str, pairs: int, shape: tuple[int, int, int]) -> tuple[float, float]:
    duration = seconds(functools.partial(_field, pairs, shape), 7)
    call = _field(pairs, shape)
    tracemalloc.start()
    size, peak = call().nbytes, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    at_most(
        f"    {name} ({duration * 1e3:.3g} ms): peak memory",
        peak / 1e6,
        2 * size / 1e6 + 200,
        " MB",
    )
    return duration, peak


def main() -> None:
    steps = {
        "layers": ((500, (400, 1, 1000)), (5000, (400, 1, 1000))),
        "map points": ((2, (400, 1, 10_000)), (2, (4000, 1, 10_000))),
        "volume points": ((2, (40, 128, 1000)), (2, (400, 128, 1000))),
        "line points": ((2, (1, 1, 500_000)), (2, (1, 1, 5_000_000))),
    }
    for name, sizes in steps.items():
        small, large = (
            _measure(f"{2 * pairs + 1} layers, {shape}", pairs, shape) for pairs, shape in sizes
        )
        at_most(f"ten times the {name}: time", large[0] / small[0], 15, "×")
        at_most(f"ten times the {name}: memory", large[1] / small[1], 15, "×")


def _cost(prepare: Prepare) -> tuple[float, float]:
    duration, call = seconds(prepare, 3), prepare()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return duration, peak


def resonant() -> None:
    """Spectra and the strong decay, at their usual size and at ten times that."""
    warnings.simplefilter("ignore", gz.ValidityWarning)
    rough, beam = cavity(is_rough=True), beam_at(waist=100 * nm)
    pulse = gz.Pulse(energy="3 mJ", bandwidth="1 meV")
    jobs: dict[str, Callable[[int], Any]] = {
        "detunings": lambda n: gz.decay.spectrum(rough, beam, np.linspace(-99, 99, 1000 * n)),
        "times": lambda n: gz.decay.time_spectrum(rough, beam, np.linspace(0, 2e-7, 1000 * n)),
        "split layers": lambda n: gz.decay.spectrum(
            f"{10 * n} x (alpha-57Fe 1.5 nm / Cr 1.5 nm) / Si",
            15 * mrad,
            np.linspace(-99, 99, 1000),
        ),
        "times of a strong decay": lambda n: gz.decay.maxwell_bloch(
            CAVITY, beam, pulse, np.linspace(0, 1e-7, 100 * n), tol=0.01, progress=False
        ),
    }
    for name, job in jobs.items():
        small, large = (_cost(lambda job=job, n=n: functools.partial(job, n)) for n in (1, 10))
        at_most(f"ten times the {name}: time", large[0] / small[0], 15, "×")
        at_most(f"ten times the {name}: memory", large[1] / small[1], 15, "×")


def _counts(angles: int = 300, periods: int = 10, second: str = "-x") -> Callable[[], Any]:
    stack = spectra.superlattice(nudge(), periods, second)
    return functools.partial(spectra.counts_by_grazer, stack, np.linspace(3, 20, angles) * mrad)


def _absorption(stack: Any, angles: int) -> Callable[[], Any]:
    return functools.partial(gz.decay.absorption, stack, np.linspace(2, 20, angles) * mrad)


def _times(stack: Any, count: int) -> Callable[[], Any]:
    times = np.linspace(0, 2e-7, count)
    return functools.partial(gz.decay.time_spectrum, stack, spectra.MODE, times)


def multilayers() -> None:
    """Counts, absorption and time spectra of split lines, at ten times their usual size.

    Each call gets a new stack. A periodic stack's time should hardly grow with its periods.
    """
    warnings.simplefilter("ignore", gz.ValidityWarning)
    cavity, lattice = spectra.cavity, spectra.superlattice
    jobs: dict[str, tuple[Callable[[int], Any], tuple[int, ...], float]] = {
        "angles of counts": (_counts, (300, 3000), 15),
        "periods of counts, collinear": (lambda n: _counts(30, n), (10, 100, 1000), 3),
        "periods of counts, canted": (lambda n: _counts(30, n, "y"), (10, 100, 1000), 3),
        "angles of absorption": (lambda n: _absorption(cavity(nudge()), n), (100, 1000), 15),
        "layers of absorption": (
            lambda n: _absorption(lattice(nudge(), n // 4), 10),
            (40, 400),
            15,
        ),
        "times of a cavity": (lambda n: _times(cavity(nudge()), n), (10_000, 100_000), 15),
        "times of a superlattice": (lambda n: _times(lattice(nudge()), n), (10_000, 100_000), 15),
    }
    for name, (job, sizes, limit) in jobs.items():
        costs = {n: _cost(functools.partial(job, n)) for n in sizes}
        for few, many in itertools.pairwise(sizes):
            (short, small), (long, large) = costs[few], costs[many]
            work = f"{name}, {few} to {many}"
            at_most(f"{work}: time ({short:.3g} to {long:.3g} s)", long / short, limit, "×")
            at_most(f"{work}: memory (to {large / 1e6:.3g} MB)", large / small, 15, "×")


def _sweep(angles: int) -> None:
    over = {
        "beam.angle": np.linspace(2, 6, angles) * mrad,
        "layers[0].thickness": np.linspace(0.5, 4, 100) * nm,
    }
    experiment, sizes, main = gz.Experiment(CAVITY, beam_at(waist=100 * nm)), [], psutil.Process()

    def watch(done: int, total: int) -> None:
        sizes.append(sum(one.memory_info().rss for one in [main, *main.children()]))

    with tempfile.TemporaryDirectory() as folder:
        options = {"checkpoint": f"{folder}/points", "progress": watch}
        gz.sweep(experiment, over, figures=["enhancement_intensity"], **options)
    print(f"{100 * angles} points: at most {max(sizes) / 1e6:.0f} MB, with the workers")


def big_sweep() -> None:
    for angles in (100, 1000):
        _sweep(angles)
