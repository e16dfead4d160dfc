"""What a nuclear experiment records, in the plainest way, with no code of grazer's solvers.

Reflections come from Parratt's recursion, time spectra from an FFT, every average from an even
grid, and a dead time from a counter that is handed one photon after another. The stacks are smooth,
and have one layer of 57Fe. Detunings are in natural widths.
"""

import functools

import numpy as np
import resonant_twin
import xarray as xr
from resonant_twin import LINE, K
from scipy.ndimage import gaussian_filter1d

from grazer.units import ns

FWHM = np.sqrt(8 * np.log(2))
WIDTHS_PER_SPEED = LINE.energy / LINE.width / 299792458
SPACING, STEP, SIZE, BUNCHES = 192 * ns, 0.5 * ns, 4096, 8
DELAYS = STEP * np.arange(round(SPACING / STEP))
DETUNING_STEP = 2 * np.pi * LINE.lifetime / (SIZE * STEP)
DETUNINGS = DETUNING_STEP * np.arange(-SIZE // 2, SIZE // 2)
WITH_ENDS = np.append(DETUNINGS, [1e7, -1e7])
CONVERTED = 1 - 1 / (1 + LINE.alpha)


def gaussian(count):
    """Return an even grid over ±4σ, and its shares."""
    nodes = np.linspace(-4, 4, count)
    return zip(nodes, np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum(), strict=True)


def parratt(stack, angle, change, stretch=1.0):
    """Return r, and the share that the nuclei absorb, if they add the number `change` to n."""
    media = [*(layer.material for layer in stack.layers), stack.substrate]
    indices = [medium.refractive_index(LINE.energy) for medium in media]
    added = [
        (n + change * bool(m.transition)) ** 2 - n**2 for n, m in zip(indices, media, strict=True)
    ]
    chi = [0, *(n**2 - 1 + own for n, own in zip(indices, added, strict=True))]
    kappas = [np.sqrt(np.sin(angle) ** 2 + own + 0j) for own in chi]
    depths = [0, *(K * stretch * layer.thickness for layer in stack.layers)]
    ratios = [0 * change]  # of the wave that goes up to the one that goes down, at each top
    for upper, lower, depth in zip(kappas[-2::-1], kappas[:0:-1], depths[::-1], strict=True):
        fresnel = (upper - lower) / (upper + lower)
        ratios.append(
            (fresnel + ratios[-1]) / (1 + fresnel * ratios[-1]) * np.exp(2j * upper * depth)
        )
    r, *ratios = ratios[::-1]
    field, flows = 1 + r, []
    for kappa, ratio, depth in zip(kappas[1:], ratios, [*depths[1:], 0], strict=True):
        down, turn = field / (1 + ratio), np.exp(1j * kappa * depth)
        flows.append((field.conj() * kappa * down * (1 - ratio)).real / np.sin(angle))
        field = down * (turn + ratio / turn)
    layer = next(number for number, medium in enumerate(media) if medium.transition)
    return r, (flows[layer] - flows[layer + 1]) * added[layer].imag / chi[layer + 1].imag


def iron_of(stack):
    return next(layer.material for layer in stack.layers if layer.material.transition)


def absorbed(stack, angle, detunings):
    """Return the share that an unsplit line absorbs."""
    return parratt(stack, angle, index_change(stack, detunings))[1]


def index_change(stack, detunings):
    """Return what an unsplit line adds to n."""
    return _unsplit(iron_of(stack), detunings.tobytes())


@functools.cache
def _unsplit(material, detunings):
    return resonant_twin.index_change(material, np.frombuffer(detunings))[:, 0, 0]


@functools.cache
def _eigenwaves(material):
    return np.linalg.eig(resonant_twin.index_change(material, WITH_ENDS))


def reflection(stack, angle, stretch=1.0):
    """Return r[detuning, out, in] at WITH_ENDS."""
    if not any(site.field for site in iron_of(stack).sites):
        change = index_change(stack, WITH_ENDS)
        return parratt(stack, angle, change, stretch)[0][:, None, None] * np.eye(2)
    values, vectors = _eigenwaves(iron_of(stack))
    return vectors * parratt(stack, angle, values, stretch)[0][:, None] @ np.linalg.inv(vectors)


def transmission(foil, speed):
    """Return the amplitude at WITH_ENDS behind a foil with one unshifted line of natural width."""
    material, seen = foil.material, WITH_ENDS - speed * WIDTHS_PER_SPEED
    nuclei = material.resonant_density * material.lamb_moessbauer * foil.thickness
    beta = material.refractive_index(LINE.energy).imag
    return np.exp(-K * beta * foil.thickness - 0.25j * LINE.cross_section * nuclei / (seen + 0.5j))


def histogram(spectrum, resolution=0.0):
    """Return |a|² at DELAYS of a spectrum at WITH_ENDS, summed over the bunches and blurred."""
    above, below = spectrum[-2:]
    residue, times = (above - below) * 1e7 / 2, np.arange(SIZE) * STEP / LINE.lifetime
    rest = spectrum[:-2] - (above + below) / 2 - residue / (DETUNINGS + 20j)
    delayed = np.fft.fft(np.fft.ifftshift(rest)) * DETUNING_STEP / (2 * np.pi)
    delayed -= 1j * residue * np.exp(-20 * times)
    summed = (abs(delayed[: BUNCHES * DELAYS.size]) ** 2).reshape(BUNCHES, -1).sum(axis=0)
    return gaussian_filter1d(summed, resolution / STEP / FWHM) if resolution else summed


def integrals(rates, edges):
    """Return the integrals of a histogram between these times, in lifetimes, by Simpson's rule."""
    from scipy.integrate import cumulative_simpson

    sums = cumulative_simpson(rates, dx=STEP / LINE.lifetime, initial=0)
    return np.diff(sums[..., np.round(np.array(edges) / STEP).astype(int)])


def counter(photons, prompt, pulses, dead_time, random):
    """Return the delays that a counter records. Each pulse has photons[k] around DELAYS[k]."""
    delays = np.repeat(DELAYS, random.poisson(pulses * photons))
    delays = abs(delays + STEP * random.uniform(-0.5, 0.5, delays.size))
    delays = np.append(delays, np.zeros(random.poisson(pulses * prompt)))
    times, counted, ready = SPACING * random.integers(pulses, size=delays.size) + delays, [], 0.0
    order = times.argsort()
    for time, delay in zip(times[order].tolist(), delays[order].tolist(), strict=True):
        if time >= ready:
            counted.append(delay)
            ready = time + dead_time
    return np.array(counted)


def scan_of_counts(counts, bins=(), **axes):
    """Return raw counts on these axes. Those named in `bins` get the step as their width."""
    counts, dims = np.asarray(counts, float), tuple(axes)
    columns = {"signal": counts, "counts": counts, "error": np.sqrt(counts.clip(1))}
    scan = xr.Dataset({name: (dims, values) for name, values in columns.items()}, axes)
    for name in bins:
        scan[name].attrs["bin_width"] = axes[name][1] - axes[name][0]
    return scan.assign(exposure=xr.ones_like(scan.signal)).assign_attrs(photon_energy=LINE.energy)
