"""A small experiment for each kind of signal, simulated by `signal_twin`, with its true values."""

import functools
from typing import NamedTuple
from unittest import mock

import numpy as np
import signal_twin as twin
from scipy.special import erf
from signal_twin import LINE, SPACING, WIDTHS_PER_SPEED

import grazer as gz
from grazer.fitting import search
from grazer.units import deg, mm, mrad, ns, um

ANGLE, ANGLES = 3.3 * mrad, np.linspace(2.8, 4.2, 20) * mrad
SPEEDS, EDGES = np.linspace(-2, 2, 16) * mm, np.arange(20, 181, 8) * ns
TIMES, BIN = (EDGES[1:] + EDGES[:-1]) / 2, 8 * ns / LINE.lifetime
APD = gz.Detector((20 * ns, 180 * ns), resolution=2 * ns)
TIMED = {"detector": APD, "spacing": SPACING}
FOIL = gz.Foil(gz.Material("57Fe", lamb_moessbauer=0.8), 0.4 * um, velocity="scan")
SHIFT, AZIMUTH = "materials.Fe.sites[0].isomer_shift", "materials.Fe.sites[0].azimuth"


def cavity(site=None):
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[site or gz.Site(0, "x")])
    return gz.Stack.parse("Pt 2.5 nm / C 6 nm / Fe 1 nm / C 6 nm / Pt", {"Fe": iron})


PLAIN, SHIFTED = cavity(), cavity(gz.Site(0, "x", isomer_shift=3.0))


def short_search():
    """Return a context in which a fit descends only from its start and the best of 16 points.

    That is enough for the two unknowns of these cases, and four times quicker.
    """
    return mock.patch.object(search._Effort, "of", lambda *_: search._Effort(2, 8, 0, 2))


class Case(NamedTuple):
    """`mean` is the model with a scale of 1. `unknowns` maps names to (lowest, true, highest)."""

    path: object
    mean: np.ndarray
    axes: dict
    keys: dict
    unknowns: dict
    bins: tuple = ()

    def measurement(self, counts, **keys):
        scan = twin.scan_of_counts(counts, self.bins, **self.axes)
        return gz.Measurement(scan, **self.keys | keys)

    def fit(self, counts, scale, names=None, **keys):
        """Return the fit of the scale and these unknowns, and their true values."""
        unknowns = {name: self.unknowns[name] for name in names or self.unknowns}
        unknowns["scale"] = scale / 2, scale, 2 * scale
        vary = {name: (low, high) for name, (low, _, high) in unknowns.items()}
        found = gz.fit(self.path, self.measurement(counts, **keys), vary=vary, progress=False)
        return found, {name: true for name, (_, true, _) in unknowns.items()}


def _in_window(rates):
    return twin.integrals(rates, APD.window)[..., 0]


def _caught(angles):
    return erf(np.sqrt(np.log(2)) * 10 * mm * angles / (50 * um))


def _behind_foil(stack, speeds):
    r = twin.reflection(stack, ANGLE)[:, 0, 0]
    return np.array([twin.histogram(r * twin.transmission(FOIL, v), 2 * ns) for v in speeds])


@functools.cache
def nuclear_reflectivity():
    angles = ANGLES + 0.04 * mrad
    rates = [twin.histogram(twin.reflection(PLAIN, angle)[:, 0, 0], 2 * ns) for angle in angles]
    keys = {"quantity": "delayed", "beam_height": 50 * um, "length": 10 * mm, **TIMED}
    unknowns = {"angle_offset": (-0.1 * mrad, 0.04 * mrad, 0.1 * mrad)}
    mean = _in_window(np.array(rates)) * _caught(angles)
    return Case(PLAIN, mean, {"angle": ANGLES}, keys, unknowns)


@functools.cache
def analyzed_reflectivity():
    """Behind an analyser at 45°, the sign of the field's tilt out of the y axis shows."""
    stack = cavity(
        gz.Site("33 T", (np.cos(50 * deg), np.sin(50 * deg) * 0.8, np.sin(50 * deg) * 0.6))
    )
    grid = np.arange(2.6, 4.4, 0.02) * mrad
    spectra = (twin.reflection(stack, angle)[:, :, 0].sum(axis=1) / 2**0.5 for angle in grid)
    counts = _in_window(np.array([twin.histogram(spectrum, 2 * ns) for spectrum in spectra]))
    weights = np.exp(-(((grid - ANGLES[:, None]) * twin.FWHM / (0.08 * mrad)) ** 2) / 2)
    tilt = np.arcsin(np.sin(50 * deg) * 0.6)
    azimuth = np.arctan2(np.sin(50 * deg) * 0.8, np.cos(50 * deg))
    keys = {"quantity": "delayed", "analyzer": "45 deg", "resolution": 0.08 * mrad, **TIMED}
    nominal = cavity(gz.Site("33 T", azimuth=0, tilt=tilt))
    unknowns = {AZIMUTH: (-80 * deg, azimuth, 80 * deg)}
    return Case(nominal, weights @ counts / weights.sum(axis=1), {"angle": ANGLES}, keys, unknowns)


@functools.cache
def drive_map():
    offsets = (np.arange(15) - 7) / 15 * (SPEEDS[1] - SPEEDS[0])
    rates = _behind_foil(SHIFTED, (SPEEDS[:, None] + offsets).ravel())
    mean = twin.integrals(rates, EDGES).reshape(SPEEDS.size, offsets.size, -1).mean(axis=1) / BIN
    axes, keys = {"velocity": SPEEDS, "time": TIMES}, {"angle": ANGLE, **TIMED}
    return Case([PLAIN, FOIL], mean, axes, keys, {SHIFT: (-6, 3.0, 6)}, ("velocity", "time"))


@functools.cache
def drive_spectrum():
    mean = _in_window(_behind_foil(PLAIN, SPEEDS - 2 / WIDTHS_PER_SPEED))
    keys = {"angle": ANGLE, **TIMED}
    return Case([PLAIN, FOIL], mean, {"velocity": SPEEDS}, keys, {"shift": (-5, -2.0, 5)})


@functools.cache
def at_one_velocity():
    mean = twin.integrals(_behind_foil(SHIFTED, [-1 * mm])[0], EDGES) / BIN
    keys, unknowns = {"angle": ANGLE, "velocity": 0, **TIMED}, {"velocity": (-2 * mm, -mm, 0)}
    return Case([SHIFTED, FOIL], mean, {"time": TIMES}, keys, unknowns, ("time",))


@functools.cache
def over_velocities():
    speeds = (-0.5 + 2.5 * (np.arange(150) + 0.5) / 150) * mm
    mean = twin.integrals(_behind_foil(SHIFTED, speeds).mean(axis=0), EDGES) / BIN
    keys = {"angle": ANGLE, "velocities": ("-0.5 mm/s", "2 mm/s"), **TIMED}
    return Case([PLAIN, FOIL], mean, {"time": TIMES}, keys, {SHIFT: (-6, 3.0, 6)}, ("time",))


@functools.cache
def electrons_of_a_pulse():
    # With Δ = 3 sinh u, an even grid in u reaches the far wings.
    u, step = np.linspace(-14, 14, 1500, retstep=True)
    angles = ANGLES - 0.03 * mrad
    bands = [
        twin.absorbed(PLAIN, angle, 3 * np.sinh(u)) @ np.cosh(u) * 3 * step for angle in angles
    ]
    keys = {"quantity": "electrons", "beam_height": 50 * um, "length": 10 * mm}
    unknowns = {"angle_offset": (-0.1 * mrad, -0.03 * mrad, 0.1 * mrad)}
    return Case(PLAIN, twin.CONVERTED * _caught(angles) * bands, {"angle": ANGLES}, keys, unknowns)


def _of_source(stack, angle, speeds):
    """Return the absorbed share of a Lorentzian source that is 2 natural widths wide."""
    detunings = np.arange(-300, 300, 0.2)
    lines = 0.2 / np.pi / (1 + (detunings - speeds[:, None] * WIDTHS_PER_SPEED) ** 2)
    return lines @ twin.absorbed(stack, angle, detunings)


@functools.cache
def electrons_at_one_velocity():
    mean = np.concatenate([_of_source(SHIFTED, angle, np.array([-0.5 * mm])) for angle in ANGLES])
    keys = {"quantity": "electrons", "velocity": "-0.5 mm/s", "source": 2}
    return Case(PLAIN, twin.CONVERTED * mean, {"angle": ANGLES}, keys, {SHIFT: (-4, 3.0, 6)})


@functools.cache
def fluorescence_spectrum():
    offsets = (np.arange(15) - 7) / 15 * (SPEEDS[1] - SPEEDS[0])
    speeds = (SPEEDS[:, None] + offsets).ravel() + 1.5 / WIDTHS_PER_SPEED
    mean = (1 - twin.CONVERTED) * _of_source(PLAIN, 4 * mrad, speeds).reshape(-1, 15).mean(axis=1)
    keys = {"quantity": "fluorescence", "angle": 4 * mrad, "source": 2}
    return Case(PLAIN, mean, {"velocity": SPEEDS}, keys, {"shift": (-5, 1.5, 5)}, ("velocity",))


@functools.cache
def uneven_time_spectrum():
    rates = sum(
        share * twin.histogram(twin.reflection(PLAIN, ANGLE, 1 + 0.03 * x)[:, 0, 0], 2 * ns)
        for x, share in twin.gaussian(41)
    )
    keys, unknowns = {"angle": ANGLE, **TIMED}, {"thickness_spread": (0, 0.03, 0.06)}
    return Case(
        PLAIN, twin.integrals(rates, EDGES) / BIN, {"time": TIMES}, keys, unknowns, ("time",)
    )


@functools.cache
def uneven_reflectivity():
    angles = np.linspace(2, 40, 120) * mrad
    mean = sum(
        share * abs(twin.parratt(PLAIN, angles, np.array(1e-30j), 1 + 0.04 * x)[0]) ** 2
        for x, share in twin.gaussian(81)
    )
    return Case(PLAIN, mean, {"angle": angles}, {}, {"thickness_spread": (0, 0.04, 0.1)})


CASES = [
    nuclear_reflectivity, analyzed_reflectivity, drive_map, drive_spectrum, at_one_velocity,
    over_velocities, electrons_of_a_pulse, electrons_at_one_velocity, fluorescence_spectrum,
    uneven_time_spectrum, uneven_reflectivity,
]  # fmt: skip
DEAD_TIME = 15 * ns
SLOW_APD = gz.Detector((4 * ns, 180 * ns), dead_time=DEAD_TIME)


def through_dead_time(pulses, random):
    """Return a time spectrum whose counter misses about a quarter, with its case and its scale.

    Each pulse brings about 0.8 prompt photons, 1.5 delayed ones and 0.1 dark counts.
    """
    r = twin.reflection(PLAIN, 3.5 * mrad)[:, 0, 0]
    rates, edges = twin.histogram(r) * twin.STEP / LINE.lifetime, np.arange(4, 181, 4) * ns
    rates[0] /= 2  # its step begins at the pulse
    per_pulse, dark = 1.5 / rates.sum(), 0.1 / rates.size
    delays = twin.counter(per_pulse * rates + dark, 0.8, pulses, DEAD_TIME, random)
    keys = {
        "angle": 3.45 * mrad, "detector": SLOW_APD, "spacing": SPACING,
        "counting_time": pulses * SPACING, "prompt_photons": 0.8 / abs(r[-1]) ** 2,
        "background": pulses * dark * 4 * ns / twin.STEP,
    }  # fmt: skip
    unknowns = {"angle_offset": (0, 0.05 * mrad, 0.15 * mrad)}
    case = Case(PLAIN, None, {"time": edges[1:] - 2 * ns}, keys, unknowns, ("time",))
    return np.histogram(delays, edges)[0], case, pulses * per_pulse * 4 * ns / LINE.lifetime
