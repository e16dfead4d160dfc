"""Whole commands, and the explorer's response."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import browser
from cases import ROOT
from timing import at_most, seconds

_DEPENDENCIES = (
    "import h5netcdf, h5py, jinja2, matplotlib.figure, numba, numpy, periodictable, pint, pydantic,"
    "rich.console, scipy.linalg, typer, xarray, xraylib"
)
# From a key press on the slider to the first frame after the new image has been painted.
_LATENCY = """handle => new Promise(resolve => {
    const source = Bokeh.documents[0].get_model_by_name("image"), start = performance.now();
    const done = () => {
        source.properties.data.change.disconnect(done);
        const finish = () => resolve(performance.now() - start);
        requestAnimationFrame(() => requestAnimationFrame(finish));
    };
    source.properties.data.change.connect(done);
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}));
})"""


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}

        def python(*arguments: str) -> Any:
            command = [sys.executable, *arguments]
            return functools.partial(
                subprocess.run,
                command,
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
            )

        run = python("-m", "grazer", "run", str(ROOT / "examples" / "pt_cavity.toml"))
        start = time.perf_counter()
        run()
        at_most("first run, with compilation", time.perf_counter() - start, 20, " s")
        warm, imports = seconds(lambda: run, 5), seconds(lambda: python("-c", _DEPENDENCIES), 5)
        at_most(f"warm run ({warm:.2f} s) over importing its dependencies", warm / imports, 2, "×")
        print(f"grazer --help: {seconds(lambda: python('-m', 'grazer', '--help'), 3):.2f} s")
        at_most("grazer paper, warm", seconds(lambda: python("-m", "grazer", "paper"), 1), 30, " s")


def explorer() -> None:
    if browser.chromium() is None:
        print("explorer: skipped, as there is no Chromium")
        return
    with browser.explorer() as address, browser.new_page() as page:
        page.goto(address)
        page.locator("#enhancement_intensity").wait_for()
        times = []
        for _ in range(21):
            time.sleep(0.5)
            times.append(page.locator(".beam-angle [role=slider]").evaluate(_LATENCY))
    at_most("from slider to redrawn map", statistics.median(times[1:]), 200, " ms")
