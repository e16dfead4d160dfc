"""The paper's method and the standing wave, written fairly in NumPy and SciPy."""

from typing import Any

import numpy as np
from scipy import fft

import brute


def paper_fft(
    stack: Any, beam: Any, z: np.ndarray, grid: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """x, and the envelope[z, x] at y = 0, on the FFT's own points: it pays for no resampling.

    The layers are solved once, only where the beam has weight. Each depth is one threaded FFT.
    """
    k, chi, edges = brute.layers_of(stack, beam.energy)
    sin, cos, reach = np.sin(beam.angle), np.cos(beam.angle), 3.7 * beam.divergence
    low = np.cos(beam.angle + reach) - cos
    high = np.cos(max(0.0, beam.angle - reach)) - cos
    rates = low + (high - low) * (np.arange(grid[0]) + 0.5) / grid[0]
    v = (np.arange(grid[1]) - grid[1] // 2)[:, None] * 2 * reach / grid[1]
    square = sin**2 - rates * (2 * cos + rates) - v**2
    sines = np.sqrt(np.maximum(square, 1e-300))
    profile = np.exp(-((sines * cos - (cos + rates) * sin) ** 2 + v**2) / beam.divergence**2)
    lit = (square > 0) & (profile > 1e-7)
    weights = (profile * (sin + (cos + rates) * cos / sines))[lit]
    weights *= (rates[1] - rates[0]) * 2 * reach / grid[1] / (np.pi * beam.divergence**2)
    solved = brute.solve(k, chi, edges, k * sines[lit])
    x = fft.fftfreq(grid[0], k * (rates[1] - rates[0]) / (2 * np.pi))
    plane, out = np.zeros(square.shape, complex), np.empty((z.size, grid[0]), complex)
    for row, depth in enumerate(z):
        plane[lit] = weights * brute.at_depth(solved, edges, depth)
        out[row] = fft.ifft2(plane, norm="forward", workers=-1)[0]
    return fft.fftshift(x), fft.fftshift(out * np.exp(1j * k * rates[0] * x), axes=1)


def paper_enhancement(stack: Any, beam: Any, z: float, grid: tuple[int, int]) -> float:
    """ξ from the FFT at one depth. The peak between its points comes from the same series."""
    values = paper_fft(stack, beam, np.array([z]), grid)[1][0]
    best, offsets = abs(values).argmax(), np.linspace(-1, 1, 17)
    near = np.arange(-12, 13)
    # The spectrum is one-sided, so its centre is taken out before interpolating.
    local = values[(best + near) % values.size]
    local = local * np.exp(-1j * np.angle(local[13] / local[12]) * near)
    gaps = offsets[:, None] - near
    sizes = abs((np.sinc(gaps) * np.exp(-(gaps**2) / 8)) @ local)
    fit = np.polynomial.Polynomial.fit(offsets, sizes, 8)
    return float(fit(np.linspace(-1, 1, 2001)).max())


def numpy_standing_wave(stack: Any, energy: float, angles: np.ndarray, z: np.ndarray) -> np.ndarray:
    k, chi, edges = brute.layers_of(stack, energy)
    q, down, up = brute.solve(k, chi, edges, k * np.sin(angles))
    j = edges.searchsorted(z, "right")
    from_top = (z - edges[np.maximum(j - 1, 0)])[:, None]
    out = down[j] * np.exp(1j * q[j] * from_top)
    inner = j < edges.size
    j = j[inner]
    out[inner] += up[j] * np.exp(1j * q[j] * (edges[j] - z[inner])[:, None])
    return out.T
