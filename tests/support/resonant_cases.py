"""Seeded spectra, absorption and counts through the public interface, against `resonant_twin`.

A kind of case is a family of samples and a result. A case is the expected values, a function that
gets them from grazer at some `tol`, and the scale to which `tol` refers.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import resonant_twin as twin
from real_cases import TOLERANCES, gauss, random_stack
from resonant_twin import LINE, K
from scipy.optimize import brentq
from scipy.special import ndtr

import grazer as gz
from grazer.units import meV, mm, mrad, nm, um

STATES = {"s": np.array([1.0, 0.0]), "p": np.array([0.0, 1.0])}
CLEAR = gz.Material.from_index(2e-6, 0)
BANDWIDTH = 2 * meV
MOST_CELLS = 300


class Setup(NamedTuple):
    stack: Any
    angle: float
    polarization: str = "s"
    analyzer: str | None = None
    side: str = "top"
    before: tuple = ()  # foils and polarisers
    behind: tuple = ()

    @property
    def path(self):
        is_path = self.before or self.behind
        return [*self.before, self.stack, *self.behind] if is_path else self.stack


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def iron(*sites, recoilless=0.8):
    return gz.Material("57Fe", lamb_moessbauer=recoilless, sites=list(sites) or None)


def cavity(rng):
    """Return a function of the resonant materials that gives the same cavity around them."""
    heavy, light = gz.Material(pick(rng, "Pt", "Pd")), gz.Material(pick(rng, "C", "B4C"))
    top, guide, own = rng.integers([10, 30, 5], [26, 70, 16]) * twin.PANEL
    rough = rng.uniform(0.15, 0.35) * nm * (rng.uniform() < 0.6)

    def around(*irons):
        films = [(heavy, top), (light, guide), *((fe, own) for fe in irons), (light, guide)]
        return gz.Stack([gz.Layer(*film, rough) for film in films], heavy, rough)

    return around


def plain(rng, polarization=None, side="top"):
    is_split, is_rough = rng.uniform() < 0.5, rng.uniform() < 0.75
    stack = random_stack(rng, is_rough, is_split, is_clear=side == "substrate")
    analyzer = pick(rng, None, None, "s", "p") if is_split else None
    polarization = polarization or pick(rng, "s", "p")
    return Setup(stack, rng.uniform(2.6, 6) * mrad, polarization, analyzer, side)


def beam_path(rng, _):
    def foil():
        sites = pick(rng, [], [gz.Site(rng.uniform(5, 33), rng.normal(size=3))])
        speed = pick(rng, 0.0, rng.uniform(-3, 3) * mm)
        return gz.Foil(iron(*sites), 10 ** rng.uniform(-1, 0.5) * um, velocity=speed)

    def polarizer(angle):
        # An ideal crossed analyser may pass no light at all, which has no relative error.
        ideal = 1e-8 * (angle == np.pi / 2)
        return gz.Polarizer(angle, pick(rng, ideal, 1e-6, 1e-2), rng.uniform(0.5, 1))

    before = [polarizer(rng.uniform(-0.5, 0.5)), foil()]
    behind = [foil(), polarizer(pick(rng, np.pi / 2, rng.uniform(0, np.pi)))]
    chosen = rng.uniform(size=4) < 0.5
    chosen[pick(rng, 1, 2)] = True
    before, behind = (
        tuple(element for element, is_in in zip(elements, flags, strict=True) if is_in)
        for elements, flags in ((before, chosen[:2]), (behind, chosen[2:]))
    )
    return plain(rng, "s")._replace(analyzer=None, before=before, behind=behind)


def periodic(rng, most_cells, order, side="top"):
    """Return 8 or more cells, below the critical angle, on a peak, or anywhere."""
    field, axis = rng.uniform(15, 35), pick(rng, np.array([1.0, 0, 0]), rng.normal(size=3))
    if order == "one pattern":
        irons = [iron(*pick(rng, [], [gz.Site(field, axis)]))]
    elif order == "antiferromagnetic":
        irons = [iron(gz.Site(field, (sign, 0, 0))) for sign in (1, -1)]
    else:  # some are canted so little that they almost commute
        other = pick(rng, -axis, axis) + pick(rng, 1, 1, 10 ** rng.uniform(-7, 0)) * rng.normal(
            size=3
        )
        irons = [iron(gz.Site(field, direction)) for direction in (axis, other)]
    is_rough, spacer = rng.uniform() < 0.7, gz.Material(pick(rng, "Cr", "Cr", "Pt", "C"))

    def layer(material, least, most):
        rough = rng.uniform(0.15, 0.3) * nm * is_rough
        return material, rng.integers(least, most) * twin.PANEL, rough

    (_, *of_iron), between = layer(None, 10, 22), layer(spacer, 10, 20)
    cell = [gz.Layer(*film) for fe in irons for film in ((fe, *of_iron), between)]
    layers = cell * round(8 * (most_cells / 8) ** rng.uniform())
    layers += cell[: pick(rng, 0, 0, 1, len(cell) - 1)]
    if rng.uniform() < 0.15:  # a fault in the repetition
        layers.insert(rng.integers(len(layers)), gz.Layer(*layer(gz.Material("V"), 10, 20)))
    cap, buffer = (
        [gz.Layer(*layer(pick(rng, *choices), 10, 50))] * (rng.uniform() < 0.5)
        for choices in ([gz.Material("Pd"), gz.Material("Al2O3"), irons[-1]], [gz.Material("Ta")])
    )
    substrate = CLEAR if side == "substrate" else gz.Material("Si")
    stack = gz.Stack(cap + layers + buffer, substrate, layer(None, 0, 1)[2])
    period = of_iron[0] + between[1]
    chi = [material.refractive_index(LINE.energy).real ** 2 - 1 for material in (irons[0], spacer)]
    mean = np.average(chi, weights=[of_iron[0], between[1]]) + 4e-6 * (side == "substrate")
    half, whole = (np.sqrt((m * np.pi / K / period) ** 2 - mean) for m in (0.5, 1))
    off_peak = 1 + rng.normal() / len(layers)
    below, anywhere = rng.uniform(0.75, 1.05) * np.sqrt(-mean), rng.uniform(4, 24) * mrad
    angle = pick(rng, max(below, 2.5 * mrad), half * off_peak, whole * off_peak, anywhere)
    is_split = bool(irons[0].sites)
    analyzer = pick(rng, None, None, "p") if is_split else None
    return Setup(stack, min(angle, 28 * mrad), pick(rng, "s", "p"), analyzer, side)


def close_lines(rng, _):
    """Return a tiny field, or two sites or two layers that almost agree."""
    around, axis, gap = cavity(rng), rng.normal(size=3), 10 ** rng.uniform(-9, -1)
    field = pick(rng, 33.0, rng.uniform(0.1, 5))
    site, other = pick(
        rng,
        (gz.Site(field, axis), gz.Site(field * (1 + gap), axis)),
        (gz.Site(field, axis), gz.Site(field, axis + gap * rng.normal(size=3))),
        (gz.Site(field, axis), gz.Site(field, axis, isomer_shift=gap, broadening=gap)),
        (gz.Site(0, "x"), gz.Site(0, "x", isomer_shift=10 * gap)),
    )
    tiny = iron(gz.Site(10 * gap, pick(rng, "x", "y", axis)))
    stack = around(*pick(rng, [tiny], [iron(site, other)], [iron(site), iron(other)]))
    return Setup(stack, rng.uniform(2.6, 6) * mrad)


def collective_pole(sample, angle):
    """Return β, the Lamb shift minus i/2 times the added width, of a cavity with one line."""

    def r(detuning):
        return sample.reflection(np.array([angle]), np.array([detuning - 0.5j]))[0, 0, 0, 0]

    prompt, points = r(1e18), [300j, 200j]
    values = [1 / (r(point) - prompt) for point in points]
    while abs(points[-1] - points[-2]) > 1e-7 and len(points) < 30:  # the secant method
        slope = (values[-1] - values[-2]) / (points[-1] - points[-2])
        points.append(points[-1] - values[-1] / slope)
        values.append(1 / (r(points[-1]) - prompt))
    return points[-1]


def exceptional(rng, _):
    """Return a cavity in which two collective poles merge, or all but merge.

    Two lines at ±d with the weights (1 ± u)/2 have poles that differ by √(4d² + 4duβ + β²). That
    vanishes if 2d = |β| and u = −Re β/|β|.
    """
    around, miss = cavity(rng), 1 + pick(rng, 0, 1, 1, -1) * 10 ** rng.uniform(-10, -1)
    sample, angles = twin.Sample(around(iron())), np.linspace(2.4, 5, 14) * mrad
    poles = np.array([collective_pole(sample, angle) for angle in angles])
    # A field along the beam gives each helicity two lines with the weights 3/4 and 1/4.
    crossings = np.flatnonzero(np.diff(poles.real > abs(poles) / 2))
    if crossings.size and rng.uniform() < 0.5:
        bracket = angles[crossings[0] :][:2]
        angle = brentq(
            lambda x: np.cos(np.angle(collective_pole(sample, x))) - 0.5, *bracket, xtol=1e-15
        )
        per_tesla = LINE.moment_excited / LINE.spin_excited - LINE.moment_ground / LINE.spin_ground
        field = abs(collective_pole(sample, angle) * LINE.width / per_tesla)
        return Setup(around(iron(gz.Site(field * miss, "x"))), angle)
    angle = angles[poles.imag.argmin()] + rng.normal() * 0.05 * mrad
    beta = collective_pole(sample, angle)
    d, u = miss * abs(beta) / 2, -beta.real / abs(beta)
    sites = [gz.Site(0, "x", isomer_shift=sign * d, weight=1 + sign * u) for sign in (1, -1)]
    return Setup(around(iron(*sites)), angle)


def jones(setup, sample, angles, detunings):
    """Return the matrices [detuning, angle, out, in] of the whole path."""
    total = np.eye(2)
    for element in (*setup.before, None, *setup.behind):
        if element is None:
            matrix = sample.reflection(angles, detunings).swapaxes(0, 1)
        elif isinstance(element, gz.Foil):
            matrix = twin.foil_matrices(element, detunings)[:, None]
        else:
            degrees = {"s": "0", "p": "90"}.get(element.polarization, element.polarization)
            angle = np.radians(float(degrees.removesuffix(" deg")))
            passed = np.outer(*2 * [[np.cos(angle), np.sin(angle)]])
            leak = element.extinction**0.5 * (np.eye(2) - passed)
            matrix = element.transmission**0.5 * (passed + leak)
        total = matrix @ total
    return total


def detected(setup, matrices):
    """Return the intensity behind the analyser, for Jones matrices [..., out, in]."""
    power = abs(matrices @ STATES[setup.polarization]) ** 2
    return power @ STATES.get(setup.analyzer, np.ones(2))


def light(rng, setup, is_wide, refine):
    """Return grazer's arguments for a plane wave or a beam, and the twin's angles and shares."""
    options = {"analyzer": setup.analyzer} if setup.analyzer else {}
    if setup.side == "top" and rng.uniform() < 0.65:
        options |= {"incidence": setup.angle, "polarization": setup.polarization}
        return options, np.array([setup.angle]), np.ones(1)
    # The twin's rule must resolve the cavity's modes and the fringes of the whole stack.
    finest = min(0.015 * mrad, 0.2 / (K * setup.stack.interfaces[-1]))
    if is_wide:
        rms, nodes = rng.uniform(1, 4) * finest, np.linspace(-6, 6, 80 * refine + 1)
        shares = np.exp(-(nodes**2) / 2)
    else:
        rms = rng.uniform(0.1, 0.5) * finest
        nodes, shares = np.polynomial.hermite_e.hermegauss(6 * refine)
    placement = {"side": setup.side, "polarization": setup.polarization}
    beam = gz.SchellBeam(LINE.energy, setup.angle, waist=1 * mm, divergence=2 * rms, **placement)
    # The divergence is that in vacuum, and refraction keeps the wavenumber across the beam.
    index = CLEAR.refractive_index(LINE.energy).real if setup.side == "substrate" else 1
    return options | {"incidence": beam}, setup.angle + rms / index * nodes, shares / shares.sum()


def some_detunings(rng):
    return np.concatenate([rng.uniform(-70, 70, 4), rng.normal(size=2), [pick(rng, -54.3, 31.6)]])


def spectrum_case(rng, setup, sample, refine):
    (options, angles, shares), detunings = light(rng, setup, True, refine), some_detunings(rng)
    name = "intensity" if setup.before or setup.behind else "reflectivity"

    def computed(tol):
        return gz.decay.spectrum(setup.path, detuning=detunings, tol=tol, **options)[name].values

    return detected(setup, jones(setup, sample, angles, detunings)) @ shares, computed, 1.0


def absorption_case(names, rng, setup, sample, refine):
    options, angles, shares = light(rng, setup._replace(analyzer=None), False, refine)
    detunings = some_detunings(rng)
    found = shares @ sample.shares(angles, detunings, STATES[setup.polarization])
    expected = dict(
        zip(("reflectivity", "transmission", "resonant_absorption"), found, strict=True)
    )
    expected["electronic_absorption"] = 1 - found.sum(axis=0)

    def computed(tol):
        result = gz.decay.absorption(setup.stack, detuning=detunings, tol=tol, **options)
        return np.array([result[name].values for name in names])

    return np.array([expected[name] for name in names]), computed, 1.0


def time_case(rng, setup, sample, refine):
    """Compare a beam's root of the intensity, and a plane wave's complex amplitudes too."""
    options, angles, shares = light(rng, setup, False, refine)
    times = np.sort(np.concatenate([10 ** rng.uniform(-3, -1, 4), rng.uniform(0.1, 1.3, 8)]))
    matrices, first = twin.delayed(
        lambda detunings: jones(setup, sample, angles, detunings), times, 3.0, 1e-10 / refine**3
    )
    column, is_plane = STATES[setup.polarization], angles.size == 1
    expected = np.sqrt(detected(setup, matrices) @ shares)
    if is_plane:
        expected = np.append(expected, matrices @ column)
    # A crossed analyser passes nothing at first, so the scale is the amplitude before it.
    if setup.behind and isinstance(setup.behind[-1], gz.Polarizer):
        bare = setup._replace(behind=setup.behind[:-1])
        ends = jones(bare, sample, angles, np.array([1e6, -1e6]))
        first = (ends[0] - ends[1]) * 1e6 / 2

    def computed(tol):
        result = gz.decay.time_spectrum(setup.path, time=times * LINE.lifetime, tol=tol, **options)
        found = np.sqrt(result.intensity.values)
        return np.append(found, result.jones.values @ column) if is_plane else found

    return expected, computed, np.sqrt(detected(setup._replace(analyzer=None), first) @ shares)


def counts_case(rng, setup, sample, refine):
    """Compare the count rate in a window, with earlier bunches and a time resolution."""
    options, angles, shares = light(rng, setup, False, refine)
    shares = shares[None]
    if angles.size == 1:  # each of several angles has its own relative accuracy
        options["incidence"] = angles = setup.angle * np.array([1, rng.uniform(1.02, 1.07)])
        shares = np.eye(2)
    spacing = pick(rng, 176e-9, 192e-9, rng.uniform(60e-9, 400e-9))
    window = rng.uniform(5e-9, 0.4 * spacing), spacing - rng.uniform(5e-9, 0.3 * spacing)
    resolution = pick(rng, 0.0, 1e-9, rng.uniform(0.2e-9, 3e-9))
    period, start, stop, rms = (
        np.array([spacing, *window, resolution / np.sqrt(8 * np.log(2))]) / LINE.lifetime
    )
    # The share of the photons at each time that is recorded in the window of some bunch.
    edges = np.arange(-1, twin.LATEST / period)[:, None] * period + [start, stop]
    cuts = np.append(edges[..., None] + rms * np.array([-7, 0, 7]), np.arange(0, 17, 0.1))
    cuts = np.unique(cuts.clip(0, twin.LATEST))
    nodes, weights = gauss(0, 1, refine, 16)
    times = (cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel()
    passed = ndtr((times[:, None, None] - edges) / (rms + 1e-30))
    weights = np.outer(np.diff(cuts), weights).ravel() * (passed @ [1, -1]).sum(axis=1)
    matrices, _ = twin.delayed(
        lambda detunings: jones(setup, sample, angles, detunings), times, 0.4, 1e-7 / refine**6
    )
    per_width = 2 * np.sqrt(np.log(2) / np.pi) * LINE.width / BANDWIDTH  # of a Gaussian pulse
    expected = 0.4 * 1e10 * 2 * np.pi * per_width * shares @ (weights @ detected(setup, matrices))
    options |= {"window": window, "resolution": resolution, "efficiency": 0.4}
    options["pulse"] = gz.Pulse(flux=1e10, bandwidth=BANDWIDTH, spacing=spacing)

    def computed(tol):
        return gz.decay.time_spectrum(setup.path, time=0.0, tol=tol, **options).count_rate.values

    return expected, computed, expected


FAMILIES = {
    "p light": lambda rng, _: plain(rng, "p"),
    "substrate side": lambda rng, _: plain(rng, side="substrate"),
    "beam path": beam_path,
    "periodic, one pattern": lambda rng, most: periodic(rng, most, "one pattern"),
    "periodic, antiferromagnetic": lambda rng, most: periodic(rng, most, "antiferromagnetic"),
    "periodic, canted": lambda rng, most: periodic(rng, most, "canted"),
    "periodic, substrate side": lambda rng, most: periodic(
        rng, most, pick(rng, "one pattern", "antiferromagnetic", "canted"), "substrate"
    ),
    "close lines": close_lines,
    "exceptional point": exceptional,
}
RESULTS = {
    "spectrum": spectrum_case,
    "time spectrum": time_case,
    "absorption": partial(absorption_case, ("reflectivity", "resonant_absorption")),
    "transmission": partial(absorption_case, ("transmission", "electronic_absorption")),
    "counts": counts_case,
}
KINDS = [
    (family, result)
    for family in FAMILIES
    for result in RESULTS
    if family != "beam path"
    or result not in ("absorption", "transmission")  # `absorption` takes only a stack
]


def case(seed, most_cells=MOST_CELLS, refine=1):
    """Return the case of this seed. With `refine` = 2, every rule of the reference is finer."""
    (family, result), rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    setup = FAMILIES[family](rng, most_cells)
    return RESULTS[result](rng, setup, twin.Sample(setup.stack, setup.side, 3 + refine), refine)


def promised(seed, tol):
    """Return the error that `tol` allows, as the docstring of `time_spectrum` gives it."""
    return max(30 * tol, 1e-4) if KINDS[seed % len(KINDS)][1] == "counts" else tol


def errors_over_tol(seed, most_cells=MOST_CELLS):
    """Return the error over its bound for each of TOLERANCES, or NaN where grazer refuses."""
    (expected, computed, scale), ratios = case(seed, most_cells), []
    for tol in TOLERANCES:
        try:
            error = (abs(computed(tol) - expected) / scale).max()
        except gz.ConvergenceError:
            ratios.append(np.nan)
        else:
            ratios.append(np.nan_to_num(error, nan=np.inf) / promised(seed, tol))
    return ratios


def error_of_reference(seed):
    """Return the change of the reference on refining, over the bound at the smallest `tol`."""
    (expected, _, scale), (finer, _, _) = case(seed), case(seed, refine=2)
    return (abs(finer - expected) / scale).max() / promised(seed, min(TOLERANCES))
