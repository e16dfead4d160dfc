"""With every core taken by other work, the default threads against one thread."""

import os
import subprocess
import sys
import time
import warnings

from release import ANGLE, ENERGY, cavity, noisy_probe
from timing import at_most

import grazer as gz

NAMES = ("ξ of a noisy probe", "a rough time spectrum", "the strong decay", "a rough map")


def _time_each() -> None:
    warnings.simplefilter("ignore")
    beam, probe = gz.GaussianBeam(ENERGY, ANGLE, waist=1e-7), noisy_probe(128)
    pulse, places = gz.Pulse(energy="3 mJ", bandwidth="1 meV"), [n * 1e-7 for n in range(1000)]
    calls = [
        lambda: gz.enhancement(cavity(False), probe),
        lambda: [gz.decay.time_spectrum(cavity(True), beam, pulse=pulse) for _ in range(10)],
        lambda: gz.decay.maxwell_bloch(cavity(False), beam, pulse, tol=0.01, progress=False),
        lambda: [
            gz.field(cavity(True), beam, places, 0, [one / 5e3 for one in places])
            for _ in range(20)
        ],
    ]
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        print(time.perf_counter() - start)


def main() -> None:
    hogs = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"])
        for _ in range(os.cpu_count() or 1)
    ]
    try:
        plain = {key: one for key, one in os.environ.items() if not key.endswith("_NUM_THREADS")}
        default, single = (
            map(float, subprocess.check_output([sys.executable, __file__], env=env).split())
            for env in (plain, plain | {"OMP_NUM_THREADS": "1"})
        )
    finally:
        for hog in hogs:
            hog.kill()
    for name, many, one in zip(NAMES, default, single, strict=True):
        at_most(f"{name}, over its time on one thread", many / one, 3, "×")


if __name__ == "__main__":
    _time_each()
