"""Whole commands beside release 0.2.0, and the explorer's response."""

import compileall
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import browser
from cases import ROOT
from release import RELEASE
from timing import at_most, ratio

import grazer as gz

_DESIGN = """\
format = 1
title = "An iron cavity between crossed polarisers"
stack = "Pd 2 nm rough 0.3 nm / B4C 15 nm rough 0.3 nm / alpha-57Fe 1.5 nm rough 0.3 nm / \
B4C 15 nm rough 0.3 nm / Pd 20 nm rough 0.3 nm / Al2O3 rough 0.2 nm"
sample_length = "15 mm"
[materials.alpha-57Fe]
sites = [{ field = "33 T", direction = "x" }]
[beam]
angle = "mode 1"
fwhm = ["8 um", "15 um"]
divergence_fwhm = "15 urad"
[pulse]
flux = "2e10 photons/s"
bandwidth = "2 meV"
spacing = "176 ns"
[decay]
window = ["12 ns", "165 ns"]
analyzer = "p"
efficiency = 0.4
resolution = "1 ns"
[optimize]
objective = "count_rate"
[optimize.vary]
"layers[0].thickness" = ["1 nm", "5 nm"]
"layers[1].thickness, layers[3].thickness" = ["4 nm", "25 nm"]
"beam.angle" = ["2 mrad", "4.5 mrad"]
"""
_CAVITY = _DESIGN.partition("[optimize]")[0].replace("Pd 20 nm rough 0.3 nm / Al2O3", "Pd")
# From a key press on the slider to the first frame after the new map has been painted, and
# likewise for the time spectrum, which comes last.
_LATENCY = """handle => {
    const start = performance.now();
    const painted = name => new Promise(resolve => {
        const source = Bokeh.documents[0].get_model_by_name(name);
        const done = () => {
            source.properties.data.change.disconnect(done);
            const finish = () => resolve(performance.now() - start);
            requestAnimationFrame(() => requestAnimationFrame(finish));
        };
        source.properties.data.change.connect(done);
    });
    const both = Promise.all([painted("image"), painted("time-spectrum")]);
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}));
    return both;
}"""


class Times(NamedTuple):
    """The seconds from the start of a command's process."""

    verdict: float  # until its first output
    whole: float


def _timed(folder: Path, version: str, *arguments: str) -> Times:
    """Run a command of the version "now" or "release" in its own process."""
    environment = os.environ | {
        "PYTHONPATH": str(folder / version / "src"),
        "NUMBA_CACHE_DIR": str(folder / version / "cache"),
    }
    command, start = [sys.executable, "-m", "grazer", *arguments], time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder / version, env=environment, **pipes) as process:
        process.stdout.read(1)
        verdict = time.perf_counter() - start
        process.stdout.read()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Times(verdict, time.perf_counter() - start)


def _both(folder: Path, *arguments: str) -> tuple[Times, Times]:
    return _timed(folder, "now", *arguments), _timed(folder, "release", *arguments)


@contextlib.contextmanager
def _two_versions() -> Iterator[Path]:
    """Yield a folder with this source and the release's, with bytecode as after an installation."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(ROOT / "src", folder / "now" / "src")
        (folder / "release").mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive, check=True)
        compileall.compile_dir(folder, quiet=1)
        yield folder


def commands() -> None:
    with _two_versions() as folder:
        (file := folder / "cavity.toml").write_text(_CAVITY)
        now, then = _both(folder, "run", str(file))
        ratio("first run, with compilation", now.whole, then.whole, 1, 1)
        rounds = [_both(folder, "run", str(file)) for _ in range(5)]
        now, then = sorted(rounds, key=lambda times: times[1].whole / times[0].whole)[2]
        ratio("warm run, with its report", now.whole, then.whole, 2, 3)
        ratio("warm run, until the verdict", now.verdict, then.verdict, 1, 1)
        fastest = min(_timed(folder, "now", "--help").whole for _ in range(3))
        print(f"grazer --help: {fastest:.2f} s")
        _timed(folder, "now", "paper")
        at_most("grazer paper, warm", _timed(folder, "now", "paper").whole, 30, " s")


def searches() -> None:
    """Time `grazer optimize` and `grazer fit`. The release takes minutes."""
    import fitting

    with _two_versions() as folder:
        (design := folder / "design.toml").write_text(_DESIGN)
        for name, file, goal, aim in (
            ("optimize", design, 20, 100),
            ("fit", fitting.joint_experiment(folder), 15, 50),
        ):
            _both(folder, name, str(file))  # compiles
            now = sorted(_timed(folder, "now", name, str(file)) for _ in range(3))[1]
            then = _timed(folder, "release", name, str(file))
            note = f"The verdict comes after {now.verdict:.2f} s."
            ratio(f"grazer {name}, with its report", now.whole, then.whole, goal, aim, note)


def explorer() -> None:
    if browser.chromium() is None:
        print("explorer: skipped, as there is no Chromium")
        return
    rough = "Pt 2.5 nm rough 0.3 nm / C 6 nm rough 0.3 nm / 57Fe 2 nm rough 0.3 nm / "
    rough += "C 6 nm rough 0.3 nm / Pt rough 0.3 nm"
    with tempfile.TemporaryDirectory() as folder:
        smooth = ROOT / "src" / "grazer" / "experiment" / "starter.toml"
        gz.load(smooth).with_values({"stack": rough}).save(f"{folder}/rough.toml")
        files = {
            "smooth cavity": smooth,
            "rough cavity": f"{folder}/rough.toml",
            "synchrotron.toml": ROOT / "examples" / "synchrotron.toml",
        }
        for name, file in files.items():
            with browser.explorer(file) as address, browser.new_page() as page:
                page.goto(address)
                page.locator("#enhancement_intensity").wait_for()
                times = []
                for _ in range(12):
                    time.sleep(0.2)
                    times.append(page.locator(".beam-angle [role=slider]").evaluate(_LATENCY))
            first, last = (statistics.median(one) for one in zip(*times[1:], strict=True))
            at_most(f"{name}: from slider to redrawn map", first, 200, " ms")
            print(f"    aim 50 ms. The figures and spectra have followed after {last:.0f} ms.")
