"""Experiment files with simulated raw counts, whose fits the benchmarks time and compare."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import grazer as gz

_FWHM = np.sqrt(8 * np.log(2))
_PROBED = "Pt {} nm / Fe {} nm / probe {} nm / Fe {} nm / MgO rough 0.3 nm"
_CAVITY = "Pd {} nm / B4C {} nm / probe {} nm / B4C {} nm / Pd rough 0.3 nm"
_FIELD, _TILT = "materials.probe.sites[0].field", "materials.probe.sites[0].direction.y"
_PROBE = """[materials.probe]
formula = "57Fe"
enrichment = 0.95
lamb_moessbauer = 0.8
sites = [{ field = "33 T", direction = [1, 1, 0] }]
"""


def _rough(text: str, *thicknesses: float) -> str:
    return text.replace("} nm /", "} nm rough 0.3 nm /").format(*thicknesses)


def _probed(text: str, field: float, tilt: float) -> gz.Stack:
    sites = [gz.Site(field, (1, tilt, 0))]
    probe = gz.Material("57Fe", enrichment=0.95, lamb_moessbauer=0.8, sites=sites)
    return gz.Stack.parse(text, {"probe": probe})


def _curve(
    folder: Path, stack: gz.Stack | str, noise: np.random.Generator, points: int, most: float = 6
) -> str:
    """Write a reflectivity curve up to 2θ = `most` degrees, and return its table of the file."""
    two_theta = np.linspace(0.3, most, points)
    curve = gz.reflectivity(stack, "8.0478 keV", np.radians(two_theta / 2), roughness="profile")
    np.savetxt(folder / "xrr.dat", np.transpose([two_theta, noise.poisson(1e7 * curve + 2)]))
    return (
        '[[fit.scans]]\nfile = "xrr.dat"\naxis = "2theta (deg)"\nwavelength = "1.5406 Å"\n'
        'signal = "counts"\nbackground = 2\n'
    )


def _spectra(
    folder: Path, stack: gz.Stack, noise: np.random.Generator, angles: Sequence[float]
) -> tuple[str, float]:
    """Write time spectra at these angles in mrad. Return their tables, and their common scale."""
    times, tables = np.arange(4 * 176 * 8) / 8, ""  # in ns, for four bunches
    rates = gz.decay.time_spectrum(stack, np.multiply(angles, 1e-3), times * 1e-9, tol=1e-5)
    blurred = gaussian_filter1d(rates.intensity.values, 8 / _FWHM)
    channels = slice(12 * 8, 165 * 8, 4)
    means = blurred.reshape(len(angles), 4, -1).sum(axis=1)[:, channels]
    scale = float(3000 / means.max())
    for number, (angle, mean) in enumerate(zip(angles, means, strict=True)):
        columns = np.transpose([times[channels], noise.poisson(scale * mean + 0.5)])
        np.savetxt(folder / f"t{number}.dat", columns, "%g", ",", header="time (ns), counts")
        tables += (
            f'[[fit.scans]]\nfile = "t{number}.dat"\nangle = "{angle} mrad"\n'
            'time_resolution = "1 ns"\nspacing = "176 ns"\nbackground = 0.5\n'
        )
    return tables, scale


def _nm(key: str, low: float, high: float) -> dict[str, list[object]]:
    return {key: [f"{low} nm", f"{high} nm"]}


def _written(folder: Path, stack: str, tables: str, vary: dict[str, list[object]]) -> Path:
    ends = "".join(f'"{name}" = {bounds}\n' for name, bounds in vary.items())
    text = f'format = 1\nstack = "{stack}"\n{tables}[fit.vary]\n{ends}'
    (file := folder / "fit.toml").write_text(text, "utf-8")
    return file


def joint(folder: Path, seed: int, angles: Sequence[float] = (3.6, 4.3, 5.5)) -> Path:
    """A ⁵⁷Fe probe in iron: a reflectivity curve and time spectra, with seven parameters."""
    noise = np.random.default_rng(seed)
    cap, upper, lower, field, tilt = noise.uniform([1.8, 3, 3, 31, 0.4], [2.7, 6, 6, 34, 2])
    grown = _probed(_rough(_PROBED, cap, upper, 0.8, lower), field, tilt)
    curve, (spectra, scale) = (
        _curve(folder, grown, noise, 300),
        _spectra(folder, grown, noise, angles),
    )
    scales = ", ".join(f"scans[{number + 1}].scale" for number in range(len(angles)))
    vary = _nm("layers[0].thickness", 1.5, 3) | _nm("layers[1].thickness", 2, 7)
    vary |= _nm("layers[3].thickness", 2, 7) | {_FIELD: ["30 T", "35 T"], _TILT: [0, 5]}
    vary |= {"scans[0].scale": [1e6, 1e8], scales: [scale / 20, scale * 50]}
    return _written(folder, _rough(_PROBED, 2, 4.5, 0.8, 5), _PROBE + curve + spectra, vary)


def time_spectrum(folder: Path, seed: int) -> Path:
    """One time spectrum of a cavity, with four parameters."""
    noise = np.random.default_rng(seed)
    iron, field, tilt, angle = noise.uniform([0.6, 29, 0.3, 2.6], [1.8, 35, 2, 3.2])
    grown = _probed(_rough(_CAVITY, 2, 10, iron, 10), field, tilt)
    spectra, scale = _spectra(folder, grown, noise, [round(angle, 2)])
    vary = _nm("layers[2].thickness", 0.5, 2) | {_FIELD: ["28 T", "36 T"], _TILT: [0, 3]}
    vary["scale"] = [scale / 20, scale * 50]
    return _written(folder, _rough(_CAVITY, 2, 10, 1, 10), _PROBE + spectra, vary)


def film(folder: Path, seed: int) -> Path:
    """The reflectivity of three films, with nine parameters. Every other scan is a long one."""
    noise = np.random.default_rng(seed)
    text = "Pt {} nm rough {} nm / C {} nm rough {} nm / Fe {} nm rough {} nm / Si rough {} nm"
    grown = text.format(
        *noise.uniform([1.5, 0.2, 4, 0.2, 2, 0.2, 0.2], [5, 0.5, 25, 0.5, 9, 0.5, 0.5])
    )
    vary = _nm("layers[0].thickness", 1, 6) | _nm("layers[1].thickness", 2, 30)
    vary |= _nm("layers[2].thickness", 1, 10) | _nm("substrate_roughness", 0.1, 0.8)
    for layer in range(3):
        vary |= _nm(f"layers[{layer}].roughness", 0.1, 0.8)
    vary |= {"materials.Pt.density": ["17 g/cm^3", "23 g/cm^3"], "scale": [1e6, 1e8]}
    tables = _curve(folder, grown, noise, 1500 if seed % 2 else 300)
    return _written(folder, text.format(3, 0.3, 10, 0.3, 5, 0.3, 0.3), tables, vary)


def multilayer(folder: Path, seed: int) -> Path:
    """The reflectivity of 12 periods, with five parameters. Every other scan is a long one."""
    noise = np.random.default_rng(seed)
    text = "12 x (W {0} nm rough {2} nm / Si {1} nm rough {2} nm) / Si rough 0.3 nm"
    grown = text.format(*noise.uniform([1, 2, 0.15], [2, 4, 0.35]))
    vary = _nm("layers[0:24:2].thickness", 0.8, 2.4) | _nm("layers[1:24:2].thickness", 1.5, 4.5)
    vary |= _nm("layers[:].roughness", 0.1, 0.5)
    vary |= {"materials.W.density": ["15 g/cm^3", "21 g/cm^3"], "scale": [1e6, 1e8]}
    tables = _curve(folder, grown, noise, 800 if seed % 2 else 300)
    return _written(folder, text.format(1.5, 3, 0.3), tables, vary)


def seeded(folder: Path, first_seed: int = 0) -> list[Path]:
    """Twenty problems, each in its own folder. The joint ones are small, with two spectra."""
    files = []
    for seed, kind in enumerate(7 * [film] + 5 * [multilayer] + 4 * [time_spectrum] + 4 * [joint]):
        (own := folder / f"{kind.__name__} {first_seed + seed}").mkdir()
        angles = [(3.6, 4.3)] if kind is joint else []
        files.append(kind(own, first_seed + seed, *angles))
    return files
