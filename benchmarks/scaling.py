"""Time and memory at ten times the usual size, and a sweep of 10⁵ points."""

import functools
import resource
import tempfile
import time
import tracemalloc
from typing import Any

import numpy as np
from cases import CAVITY, beam_at
from timing import at_most, nudge, seconds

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


def big_sweep() -> None:
    experiment = gz.Experiment(CAVITY, beam_at(waist=100 * nm))
    for points in (100, 1000):
        over = {
            "beam.angle": np.linspace(2, 6, points) * mrad,
            "layers[0].thickness": np.linspace(0.5, 4, 100) * nm,
        }
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            gz.sweep(
                experiment,
                over,
                figures=["enhancement_intensity"],
                checkpoint=f"{folder}/points",
                progress=False,
            )
        own, workers = (
            resource.getrusage(who).ru_maxrss / 1e3
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        print(
            f"{100 * points} points: {time.perf_counter() - start:.0f} s; peak memory "
            f"{own:.0f} MB, a worker's {workers:.0f} MB"
        )
