"""This checkout beside release 0.2.0, on the public interface alone.

Each version lives in its own process, and the two take turns, since a shared machine drifts.
"""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import nudge, ratio, seconds

RELEASE = "370a9d3"
ROOT = Path(__file__).parent.parent
ENERGY, ANGLE = "14.4125 keV", 3.337e-3
WINDOW = "10 ns", "180 ns"
PATIENCE = int(os.environ.get("GRAZER_PATIENCE", "120"))  # seconds, after which a long job is cut


class Work(NamedTuple):
    prepare: Callable[[], Callable[[], Any]]  # a call on a stack that no cache has seen
    repeats: int  # 0 for a long job, which runs once
    goal: float = 1
    aim: float = 1


def cavity(is_rough: bool, iron: Any = "57Fe") -> Any:
    import grazer as gz

    films = ("Pt", 2.5 * nudge(), 0.4), ("C", 6, 0.3), (iron, 2, 0.3), ("C", 6, 0.3)
    layers = [gz.Layer(name, d * 1e-9, rms * 1e-9 * is_rough) for name, d, rms in films]
    return gz.Stack(layers, "Pt", 0.4e-9 * is_rough)


def _magnetised(films: list[tuple[Any, float]], substrate: str, roughness: float) -> Any:
    """A rough stack, in which the numbers 1 and −1 stand for iron with its field along ±x."""
    import grazer as gz

    iron = {x: gz.Material("57Fe", sites=[gz.Site("33 T", (x, 0, 0))]) for x in (1, -1)}
    nm = 1e-9 * nudge()
    layers = [gz.Layer(iron.get(name, name), d * nm, roughness) for name, d in films]
    return gz.Stack(layers, substrate, 0.2e-9)


def split_cavity() -> Any:
    return _magnetised([("Pd", 2), ("B4C", 15), (1, 1.5), ("B4C", 15), ("Pd", 20)], "Pd", 0.3e-9)


def superlattice() -> Any:
    return _magnetised(10 * [(1, 1.7), ("Cr", 1.1), (-1, 1.7), ("Cr", 1.1)], "Si", 0.2e-9)


def best_design(seed: int) -> float:
    """The optimum of a random problem: for counts, for the excitation under a dose, or for ξ²."""
    import grazer as gz

    random, kind = np.random.default_rng(seed), seed % 4
    cladding, guide = random.choice(["Pt", "Pd", "W", "Ag"]), random.choice(["C", "B4C", "Si"])
    sites = [gz.Site("33 T", tuple(random.standard_normal(3)))] if seed % 8 == 0 else []
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=sites)
    films = (cladding, 2), (guide, 8), (iron, random.uniform(0.5, 3)), (guide, 8)
    stack = gz.Stack([gz.Layer(name, d * 1e-9) for name, d in films], cladding)
    beam = gz.GaussianBeam(ENERGY, ANGLE, waist=10 ** random.uniform(-7.5 if kind else -6, -5.3))
    spacer = (0, random.uniform(15, 60) * 1e-9)
    vary = {"layers[0].thickness": (0, 8e-9), "beam.angle": (1.5e-3, 8e-3)}
    if kind == 0:
        pulse = gz.Pulse(photons=1e3, bandwidth="1 meV", spacing="192 ns")
        options = {"objective": "count_rate", "pulse": pulse, "detection": {"window": WINDOW}}
        vary["layers[1].thickness, layers[3].thickness"] = spacer
        return gz.optimize(stack, beam, vary=vary, **options).value
    vary |= {"layers[1].thickness": spacer, "layers[3].thickness": spacer}
    if kind == 1:
        pulse = gz.Pulse(energy="1 nJ", bandwidth="1 meV")
        limit = 0.5 * gz.dose(stack, beam, pulse).peak_dose.item()
        options = {"objective": "excited_fraction", "pulse": pulse, "max_dose": limit}
        return gz.optimize(stack, beam, vary=vary, **options).value
    return gz.optimize(stack, beam, vary=vary).value


def noisy_probe(pixels: int) -> Any:
    """A 100 nm focus with some coma, and in each pixel noise of 0.1 % of its peak."""
    import grazer as gz

    u, y = np.meshgrid(*2 * [(np.arange(pixels) - pixels // 2) * 0.12], indexing="ij")
    noise = np.random.default_rng(0).standard_normal((pixels, 2 * pixels)).view(complex)
    return gz.SampledBeam(
        ENERGY, ANGLE, np.exp(-(u**2) - y**2 + 0.2j * u**3) + 1e-3 * noise, pixel=12e-9
    )


def _works() -> dict[str, Work]:
    import grazer as gz

    def on(is_rough: bool, function: Any, *arguments: Any, **options: Any) -> Any:
        return lambda: functools.partial(function, cavity(is_rough), *arguments, **options)

    def multilayer(table: str) -> Any:
        text = "200 x (Pt 1 nm rough 0.3 nm / 57Fe 2 nm rough 0.3 nm) / Si rough 0.3 nm"
        wide = gz.GaussianBeam(ENERGY, 15.2e-3, waist=1e-6)
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "a.toml").write_text(
                gz.Experiment(text, wide, pulse).to_toml() + table
            )
            return gz.load(file).run

    def new_slit() -> Any:
        beam = gz.ApertureBeam(ENERGY, ANGLE * nudge(), fwhm=50e-9)
        return functools.partial(gz.enhancement, cavity(False), beam)

    def with_probe(pixels: int) -> Any:
        gz.Experiment(cavity(False), slit, pulse).run()  # compiles
        return gz.Experiment(cavity(False), noisy_probe(pixels), pulse).run

    def deep_mode() -> Any:
        gz.modes("100 x (Pt 1 nm / C 3 nm) / Si", ENERGY, 1)  # compiles
        return functools.partial(gz.modes, "5000 x (Pt 1 nm / C 3 nm) / Si", ENERGY, 1)

    def counted(photons: float = 1e3) -> Any:
        """A rough, split cavity at a synchrotron."""
        iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[gz.Site("33 T", "y")])
        stack = cavity(True, iron)
        bunches = gz.Pulse(photons=photons, bandwidth="1 meV", spacing="192 ns")
        experiment = gz.Experiment(stack, gz.GaussianBeam(ENERGY, ANGLE, waist=5e-6), bunches)
        return experiment.with_values({"decay.window": WINDOW, "decay.resolution": "1 ns"})

    def swept() -> Any:
        over = {"beam.angle": np.linspace(3e-3, 4e-3, 8)}
        return functools.partial(gz.sweep, counted(), over, workers=1, progress=False)

    def designed(stack: Any, objective: str, **options: Any) -> Any:
        wide = gz.GaussianBeam(ENERGY, ANGLE, waist=1e-6)
        two = {"layers[0].thickness": (1e-9, 5e-9), "beam.angle": (3e-3, 4e-3)}
        return functools.partial(
            gz.optimize,
            stack,
            wide,
            vary=two,
            objective=objective,
            pulse=counted().pulse,
            **options,
        )

    def fit_of_spectrum(is_time: bool) -> Any:
        stack, noise = counted().stack, np.random.default_rng(0)
        if is_time:
            times = np.linspace(12e-9, 170e-9, 400)
            curve = gz.decay.time_spectrum(stack, ANGLE, times).intensity
            instrument = {"time_resolution": 1e-9, "spacing": 192e-9}
        else:
            curve = gz.decay.spectrum(stack, ANGLE, np.linspace(-90, 90, 400)).reflectivity
            curve, instrument = curve.swap_dims(detuning="velocity"), {"source": 1.0}
        error = 0.03 * curve + 1e-3 * curve.max()
        scan = (curve + error * noise.standard_normal(400)).to_dataset(name="signal")
        measured = gz.Measurement(scan.assign(error=error), angle=ANGLE, **instrument)
        two = {"materials.57Fe.sites[0].field": (30, 36), "scale": (0.5, 2)}
        return functools.partial(gz.fit, stack, measured, vary=two, progress=False)

    def fit_of_curve() -> Any:
        curve = gz.reflectivity(cavity(True), "8 keV", np.linspace(2e-3, 4e-2, 300))
        scan = curve.to_dataset(name="signal").assign(error=0.03 * curve).assign_attrs(curve.attrs)
        three = {f"layers[{i}].thickness": (1e-9, 9e-9) for i in (0, 1, 3)}
        return functools.partial(gz.fit, counted().stack, scan, vary=three, progress=False)

    def prediction() -> Any:
        found, experiment = fit_of_curve()(), counted()
        arguments = experiment.beam, experiment.pulse
        return functools.partial(
            found.predict, *arguments, detection={"window": WINDOW}, samples=16
        )

    def absorption(stack: Any, angles: Any) -> Any:
        gz.decay.absorption(stack, ANGLE, 0.0)  # compiles
        return functools.partial(gz.decay.absorption, stack, angles)

    def time_spectrum(incidence: Any, **options: Any) -> Any:
        return lambda: functools.partial(
            gz.decay.time_spectrum, split_cavity(), incidence, **options
        )

    def nuclear_reflectivity() -> Any:
        window = detected["window"]
        call = functools.partial(gz.decay.time_spectrum, pulse=bunches, window=window, tol=1e-3)
        call(superlattice(), ANGLE, 0.0)  # compiles
        return functools.partial(call, superlattice(), np.linspace(3e-3, 2e-2, 300), 0.0)

    def strong(is_sweep: bool) -> Any:
        text = f"Pt {2.5 * nudge()} nm / C 6 nm / 57Fe 0.6 nm / C 6 nm / Pt"
        focus = gz.GaussianBeam(ENERGY, 3.27e-3, waist=1e-7)
        experiment = gz.Experiment(text, focus, gz.Pulse(energy="2 mJ", bandwidth="1 meV"))
        experiment = experiment.with_values({"decay.window": ("5 ns", "60 ns")})
        over = {"pulse.energy": [1e-3, 2e-3]}
        if is_sweep:
            return functools.partial(gz.sweep, experiment, over, workers=1, progress=False)
        return experiment.run

    beam, turned = (gz.GaussianBeam(ENERGY, ANGLE, waist=25e-9, polarization=one) for one in "sp")
    slit, pulse = (
        gz.ApertureBeam(ENERGY, ANGLE, fwhm=50e-9),
        gz.Pulse(energy="1 nJ", bandwidth="1 meV"),
    )
    x, z = np.linspace(-30e-6, 70e-6, 1000), np.linspace(-20e-9, 30e-9, 400)
    vary = {f"layers[{i}].thickness": (0, 30e-9) for i in (0, 1, 3)} | {"beam.angle": (2e-3, 8e-3)}
    counts, detunings = {"pulse": pulse, "window": (1e-8, 1.5e-7)}, np.linspace(-100, 100, 1001)
    bunches = gz.Pulse(flux="2e10 photons/s", bandwidth="2 meV", spacing="176 ns")
    schell = gz.SchellBeam(ENERGY, 2.55e-3, fwhm=(8e-6, 15e-6), divergence_fwhm=15e-6)
    detected = {"pulse": bunches, "window": ("12 ns", "165 ns"), "resolution": "1 ns"}
    return {
        "split cavity: time spectrum, plane wave": Work(time_spectrum(schell.angle), 9),
        "split cavity: the same with counts": Work(time_spectrum(schell.angle, **detected), 9),
        "split cavity: time spectrum, Schell beam": Work(time_spectrum(schell), 5),
        "split cavity: that beam with counts": Work(time_spectrum(schell, **detected), 5),
        "superlattice: counts at 300 angles": Work(nuclear_reflectivity, 0),
        "map, 400 × 1000": Work(on(False, gz.field, beam, x, 0.0, z), 21),
        "ξ": Work(on(False, gz.enhancement, beam), 101),
        "excitation": Work(on(False, gz.excite, beam, pulse), 5),
        "design, four parameters": Work(on(False, gz.optimize, beam, vary=vary), 1),
        "rough: focused spectrum": Work(on(True, gz.decay.spectrum, beam, detunings), 1),
        "rough: time spectrum with counts": Work(
            on(True, gz.decay.time_spectrum, beam, **counts), 1
        ),
        "smooth: the same": Work(on(False, gz.decay.time_spectrum, beam, **counts), 3),
        "rough: ξ": Work(on(True, gz.enhancement, beam), 21),
        "rough: the map for p": Work(on(True, gz.field, turned, x, 0.0, z), 11),
        "aperture: ξ": Work(on(False, gz.enhancement, slit), 21),
        "aperture, rough: ξ": Work(on(True, gz.enhancement, slit), 11),
        "aperture: ξ, of a new beam too": Work(new_slit, 21),
        "rough, split: a run with counts": Work(lambda: counted().run, 1),
        "rough, split: a sweep of 8 angles": Work(swept, 1),
        "rough, split: a fit of a curve": Work(fit_of_curve, 1),
        "rough, split: its prediction": Work(prediction, 1),
        "rough, split: a fit of a time spectrum": Work(lambda: fit_of_spectrum(True), 1),
        "rough, split: a fit of an energy spectrum": Work(lambda: fit_of_spectrum(False), 1),
        "rough, split: a design for counts": Work(
            lambda: designed(counted().stack, "count_rate", detection={"window": WINDOW}), 1
        ),
        "rough: a design for the excitation, with a dose limit": Work(
            lambda: designed(cavity(True), "excited_fraction", max_dose="7e-5 eV"), 1
        ),
        "a strong pulse: a run": Work(lambda: strong(False), 1),
        "a strong pulse: a sweep of 2 energies": Work(lambda: strong(True), 1),
        "rough, split: absorption at 100 angles": Work(
            lambda: absorption(split_cavity(), np.linspace(2e-3, 5e-3, 100)), 0
        ),
        "the same in 40 layers, at 10 angles": Work(
            lambda: absorption(superlattice(), np.linspace(4e-3, 2e-2, 10)), 0
        ),
        "a run with a noisy wavefront, 128²": Work(lambda: with_probe(128), 0),
        "the same, 256²": Work(lambda: with_probe(256), 0),
        "a run of 400 rough layers": Work(lambda: multilayer(""), 0),
        "the same with [decay]": Work(lambda: multilayer("[decay]"), 0),
        "mode 1 in 10,000 layers": Work(deep_mode, 0),
    }


def _once(work: Work) -> float:
    def give_up(*_: Any) -> None:
        raise TimeoutError

    call, start = work.prepare(), time.perf_counter()
    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(PATIENCE)
    with contextlib.suppress(TimeoutError):
        call()
    signal.alarm(0)
    return time.perf_counter() - start


def _serve() -> None:
    """Time each work that standard input names. For a number, print that problem's optimum."""
    import grazer as gz

    warnings.simplefilter("ignore")
    works, beam = _works(), gz.GaussianBeam(ENERGY, ANGLE, waist=1e-7)
    gz.Experiment(cavity(True), beam, gz.Pulse(photons=1, bandwidth="1 meV")).run()  # loads kernels
    gz.decay.time_spectrum(cavity(False), ANGLE), gz.modes(cavity(False), ENERGY)
    for name in sys.stdin:
        if name.strip().isdigit():
            print(best_design(int(name)), flush=True)
            continue
        work = works[name.strip()]
        print(seconds(work.prepare, work.repeats) if work.repeats else _once(work), flush=True)


def _server(source: Path) -> Any:
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONUTF8": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, __file__], env=environment, encoding="utf-8", **pipes)


def _timed(server: Any, name: str) -> float:
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


@contextlib.contextmanager
def _both() -> Iterator[tuple[Any, Any]]:
    """Yield the servers of this checkout and of the release, once both have compiled."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _server(ROOT / "src") as ours, _server(Path(folder) / "src") as theirs:
            _timed(ours, "ξ"), _timed(theirs, "ξ")
            yield ours, theirs


def _compare(is_long: bool) -> None:
    with _both() as (ours, theirs):
        for name, work in _works().items():
            if is_long == bool(work.repeats):
                continue
            rounds = [
                (_timed(ours, name), _timed(theirs, name)) for _ in range(1 if is_long else 3)
            ]
            now, then = sorted(rounds, key=lambda times: times[1] / times[0])[len(rounds) // 2]
            note = "The release was cut off." * (then >= PATIENCE)
            ratio(name, now, then, work.goal, work.aim, note)


def designs() -> None:
    """Print the optima of 20 random problems, over those that the release finds."""
    with _both() as servers:
        for seed in range(20):
            ours, theirs = (_timed(server, str(seed)) for server in servers)
            print(
                f"problem {seed}: {ours:.7g}, which is {ours / theirs:.6f} of the release's",
                flush=True,
            )


def main() -> None:
    _compare(is_long=False)


def long() -> None:
    _compare(is_long=True)


if __name__ == "__main__":
    _serve()
