"""The paper's method, the standing wave and time spectra, written fairly in NumPy and SciPy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import brute
import numpy as np
from scipy import fft, special

TAIL_TERMS, TAIL_WIDTH = 6, 30.0  # powers of 1/(Δ + i TAIL_WIDTH) that are transformed exactly
POINTS_AT_ONCE = 8192  # pairs of angle and detuning, so that the work arrays stay in the cache


def _planes(
    stack: Any, beam: Any, z: Any, grid: tuple[int, int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """k_x − k cos θ_in and the spectrum[k_y, k_x] at each depth.

    The layers are solved once, and only where the beam has weight.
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
    plane = np.zeros(square.shape, complex)
    for depth in z:
        plane[lit] = weights * brute.at_depth(solved, edges, depth)
        yield k * rates, plane


def paper_fft(
    stack: Any, beam: Any, z: np.ndarray, grid: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """x, and the envelope[z, x] at y = 0, on the FFT's own points: it pays for no resampling."""
    out = np.empty((z.size, grid[0]), complex)
    for row, (rates, plane) in enumerate(_planes(stack, beam, z, grid)):  # noqa: B007
        out[row] = fft.ifft2(plane, norm="forward", workers=-1)[0]
    x = fft.fftfreq(grid[0], (rates[1] - rates[0]) / (2 * np.pi))
    return fft.fftshift(x), fft.fftshift(out * np.exp(1j * rates[0] * x), axes=1)


def paper_enhancement(stack: Any, beam: Any, z: float, grid: tuple[int, int]) -> float:
    """ξ from the FFT at one depth. Newton's method finds the peak between the FFT's points."""
    rates, plane = next(_planes(stack, beam, [z], grid))
    best = abs(fft.ifft2(plane, workers=-1)[0]).argmax()
    x, series = fft.fftfreq(grid[0], (rates[1] - rates[0]) / (2 * np.pi))[best], plane.sum(axis=0)
    largest, powers = 0.0, (1j * rates) ** np.arange(3)[:, None]
    for _ in range(5):
        value, slope, bend = powers @ (series * np.exp(1j * rates * x))
        largest = max(largest, abs(value))
        x -= (value.conjugate() * slope).real / ((value.conjugate() * bend).real + abs(slope) ** 2)
    return largest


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


def numpy_quadrature(stack: Any, beam: Any, x: np.ndarray, z: np.ndarray, nodes: int) -> np.ndarray:
    """The envelope[z, x] at y = 0, by the same single integral on an even Gauss rule.

    The sideways factor is taken at the beam's angle, and then to first order in the offset.
    """
    k, reach = brute.layers_of(stack, beam.energy)[0], 3.9 * beam.divergence
    edges = np.linspace(max(0.0, beam.angle - reach), beam.angle + reach, nodes // 20 + 1)
    places, weights = np.polynomial.legendre.leggauss(20)
    angles = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + places) / 2).ravel()
    offsets, steps = angles - beam.angle, (np.diff(edges)[:, None] * weights / 2).ravel()
    spectrum = steps * np.exp(-((np.sin(offsets) / beam.divergence) ** 2)) * np.cos(offsets)
    kappas = -2 * k * np.sin((angles + beam.angle) / 2) * np.sin(offsets / 2)
    widths = 1 + 2j * x / (k * beam.waist**2)
    sideways = (1 - np.outer(offsets * beam.angle / 2, 1 / widths)) / np.sqrt(widths)
    waves = np.exp(1j * np.outer(kappas, x)) * sideways
    modes = numpy_standing_wave(stack, beam.energy, angles, z).T * spectrum
    return modes @ waves / (beam.divergence * np.sqrt(np.pi))


class Grid(NamedTuple):
    """What the error and the time of a time spectrum depend on. Times are in lifetimes."""

    step: float  # in depth, in m
    reach: float  # of the detunings, in natural widths
    period: float  # of the FFT
    damping: float  # the light is damped by exp(−damping) over a period, so that less wraps round
    angles: int = 1  # of a Gauss-Hermite rule over a beam


def _line_shapes(line: Any, field: float, detunings: np.ndarray) -> np.ndarray:
    """Return λ[helicity, detuning] of ⁵⁷Fe in a field along the beam: two lines each."""
    ground, excited = line.moment_ground / 0.5, line.moment_excited / 1.5
    outer, inner = (field / line.width * (m * ground - (m + 1) * excited) for m in (0.5, -0.5))
    sign, shifted = np.array([[1], [-1]]), detunings + 0.5j
    return 0.75 / (shifted - sign * outer) + 0.25 / (shifted - sign * inner)


class _Numerov:
    """Numerov's recurrence y[j − 1] = c[j] y[j] − y[j + 1] for the field on even steps in depth.

    The hyperfine fields lie along or against the beam, so each helicity is a scalar problem. The
    constant in c is chosen so that waves in vacuum are exact.
    """

    def __init__(self, stack: Any, line: Any, step: float, z: np.ndarray) -> None:
        materials = [layer.material for layer in stack.layers] + [stack.substrate]
        rough = [layer.roughness for layer in stack.layers] + [stack.substrate_roughness]
        shares = -np.diff(special.ndtr((z[:, None] - stack.interfaces) / rough), append=0)
        index = {id(material): material for material in materials}
        index = {key: material.refractive_index(line.energy) for key, material in index.items()}
        self.phase, self.line = line.energy / brute.HBAR_C * step, line
        chi = shares @ [index[id(material)] ** 2 - 1 for material in materials]
        amounts = np.zeros((len(materials), 2))  # of the fields along and against the beam
        for row, material in zip(amounts, materials, strict=True):
            for site in material.sites or ():
                nuclei = material.resonant_density * material.lamb_moessbauer * line.cross_section
                row[int(site.direction[0] < 0)], self.field = (
                    -nuclei * step / self.phase / 4,
                    site.field,
                )
        self.scale = self.phase**2 / 12
        self.chi, self.amounts, self.index = chi, shares @ amounts, np.sqrt(1 + chi)

    def resonant(self, detunings: np.ndarray, steps: Any = slice(None)) -> np.ndarray:
        """Return h²χ/12 at [step, helicity × detuning]."""
        shapes = _line_shapes(self.line, self.field, detunings)
        change = self.amounts[steps] @ np.array([shapes.ravel(), shapes[::-1].ravel()])
        return self.scale * (
            self.chi[steps, None] + change * (2 * self.index[steps, None] + change)
        )

    def aim(self, angles: np.ndarray) -> None:
        self.turn = self.phase * np.sin(angles)[:, None]
        self.vacuum = 12 / (10 + 2 * np.cos(self.turn))

    def climb(self, rows: np.ndarray, upper: Any, lower: Any) -> tuple[np.ndarray, np.ndarray]:
        for row in rows[::-1]:
            upper, lower = (12 / (self.vacuum + row) - 10) * upper - lower, upper
        return upper, lower

    def matrix(self, steps: slice) -> np.ndarray:
        """Return the matrix [2, 2, angle, 1] of steps without nuclei, multiplied in pairs."""
        c = (12 / (self.vacuum + self.scale * self.chi[steps]) - 10).T
        m = np.zeros((2, 2, 1 << (len(c) - 1).bit_length(), c.shape[1]), complex)
        m[0, 0, len(c) :] = m[1, 1, len(c) :] = 1
        m[0, 0, : len(c)], m[0, 1, : len(c)], m[1, 0, : len(c)] = c, -1, 1
        while m.shape[2] > 1:
            m = m[:, :1, ::2] * m[:1, :, 1::2] + m[:, 1:, ::2] * m[1:, :, 1::2]
        return m[:, :, 0, :, None]

    def in_substrate(self) -> tuple[np.ndarray, np.ndarray]:
        half = 6 / (self.vacuum + self.scale * self.chi[-1]) - 5
        return np.ones_like(half), half + 1j * np.sqrt(1 - half**2)

    def reflection(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Return r[angle, helicity, detuning], up to a phase that depends only on the angle."""
        wave = np.exp(1j * self.turn)
        return ((upper * wave - lower) / (lower - upper / wave)).reshape(len(wave), 2, -1)


def _transform(grid: Grid, times: np.ndarray) -> tuple[np.ndarray, Callable[[Any], np.ndarray]]:
    """Return detunings, and a function from r[angle, helicity, Δ] to the intensity[angle, time].

    The times are even steps from 0. The last detuning stands for infinity.
    """
    size = fft.next_fast_len(round(grid.period / times[1]))
    step, height = 2 * np.pi / (size * times[1]), grid.damping / grid.period
    stride, half = int(grid.reach * times[1] / np.pi) + 1, int(grid.reach / step)
    detunings = step * np.arange(-half, half) + 1j * height
    orders = np.arange(TAIL_TERMS)[:, None]
    tails = (1j * TAIL_WIDTH / (detunings + 1j * TAIL_WIDTH)) ** (orders + 1)
    of_tails = (TAIL_WIDTH * times) ** orders / special.factorial(orders)
    of_tails = TAIL_WIDTH * np.exp(-TAIL_WIDTH * times) * of_tails + 0j
    far = np.linspace(0, half / 3, TAIL_TERMS).astype(int)
    far = np.append(far, -1 - far)
    to_weights = np.linalg.pinv(tails[:, far])
    turn = step / (2 * np.pi) * np.exp(-1j * detunings[0] * times)

    def intensity(r: np.ndarray) -> np.ndarray:
        rest = (r[..., :-1] - r[..., -1:]).reshape(-1, detunings.size)
        weights = rest[:, far] @ to_weights
        delayed = fft.fft(rest - weights @ tails, stride * size)[:, : stride * times.size : stride]
        delayed = delayed * turn + weights @ of_tails
        return (delayed.real**2 + delayed.imag**2).reshape(len(r), 2, -1).mean(axis=1)

    return np.append(detunings, 1e18), intensity


def numpy_time_spectrum(
    stack: Any, line: Any, angle: float, rms: float, times: np.ndarray, grid: Grid
) -> np.ndarray:
    """Return |a|² of a cavity with one resonant layer, for angles with a Gaussian spread `rms`.

    The layers above and below the nuclei are multiplied out once for each angle.
    """
    margin = 5.5 * stack.layers[0].roughness
    z = np.arange(-margin, stack.interfaces[-1] + margin, grid.step)
    sample, (detunings, intensity) = _Numerov(stack, line, grid.step, z), _transform(grid, times)
    nuclei = abs(sample.amounts).sum(axis=1)
    first, last = np.flatnonzero(nuclei > 1e-7 * nuclei.max())[[0, -1]]
    offsets, shares = np.polynomial.hermite_e.hermegauss(grid.angles)
    sample.aim(angle + rms * offsets)
    fields = np.einsum("abij,bij->aij", sample.matrix(slice(last + 1, None)), sample.in_substrate())
    upper, lower = sample.climb(sample.resonant(detunings, slice(first, last + 1)), *fields)
    (a, b), (c, d) = sample.matrix(slice(first))
    r = sample.reflection(a * upper + b * lower, c * upper + d * lower)
    return shares @ intensity(r) / shares.sum()


def numpy_superlattice_counts(
    stack: Any, line: Any, angles: np.ndarray, window: np.ndarray, spacing: float, grid: Grid
) -> np.ndarray:
    """Return ∫ |a|² dt in a window, with earlier bunches, for a repeated cell of four layers.

    One cell's matrix M has the determinant 1, so M^N is U_(N−1) M − U_(N−2), with Chebyshev's U.
    """
    period, repeats = stack.interfaces[4], len(stack.layers) // 4 - 1
    in_cell = round(period / grid.step)
    step = period / in_cell
    margin = int(4 * stack.layers[0].roughness / step) + 1
    two_cells = type(stack)(stack.layers[:8], stack.substrate, stack.substrate_roughness)
    sample = _Numerov(two_cells, line, step, step * np.arange(-margin, 2 * in_cell + margin + 1))
    # A time step of half a radian of the fastest beat, for the trapezoidal rule.
    times = np.arange(0, grid.period * (0.75 if grid.damping else 0.95), 0.005)
    detunings, intensity = _transform(grid, times)
    edges = spacing * np.arange(times[-1] // spacing + 1)[:, None] + window
    passed = np.clip((times[:, None, None] - edges) / times[1], -1, 1)
    weights = ((passed - passed * abs(passed) / 2) @ [1, -1]).sum(axis=1) * times[1]
    top, cell, bottom = np.split(sample.resonant(detunings), [2 * margin, 2 * margin + in_cell])
    counts = []
    for batch in np.array_split(
        angles, min(angles.size, 1 + angles.size * top.shape[1] // POINTS_AT_ONCE)
    ):
        sample.aim(batch)
        upper, lower = sample.climb(bottom, *sample.in_substrate())
        (a, b), (c, d) = sample.climb(cell, *np.eye(2)[:, :, None, None])
        trace, before, now = a + d, 0, 1
        for _ in range(repeats - 1):
            before, now = now, trace * now - before
        upper, lower = (
            now * (a * upper + b * lower) - before * upper,
            now * (c * upper + d * lower) - before * lower,
        )
        counts.append(intensity(sample.reflection(*sample.climb(top, upper, lower))) @ weights)
    return np.concatenate(counts)
