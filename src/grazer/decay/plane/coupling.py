"""How the sheets drive one another along the plane, and what they send out.

    F_l = Σ_m M_lm ∗ σ⁻_m,   M_lm = −(i/2) σ0 √(f_l f_m) (ρt)_m k g(z_l, z_m)

This is method.md, Eq. (11.4), where ∗ is a convolution along the plane. Light only travels
forwards. So the convolution is the same for σ⁻ exp(−ηx) at the wavenumbers κ − iη, where no mode is
narrow, and what wraps round the window has died away.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array, ComplexArray, IndexArray, RealArray, squared_size
from grazer.decay.plane.grid import Plane
from grazer.optics.media import Media
from grazer.optics.sheets import green_from, sheets_of
from grazer.sample.layout import Layout
from grazer.sample.resonances import Resonances

_DAMPING = 3.0  # η × the window. More would magnify what the grid does not resolve.
_DARK = 1e-3  # of the largest mode function; a darker angle has no light to interfere with
PADDING = 2  # the reflected light reaches further than the state


class Nuclei(NamedTuple):
    """The sheets of nuclei, with one entry for each, in the order that the beam meets them."""

    layers: IndexArray
    depths: RealArray
    columns: RealArray  # nuclei per m²
    sqrt_f: RealArray
    kink: ComplexArray  # adds to M_ll for the kink that g has at its source
    rates: ComplexArray  # iΔ + (1 + b)/2, at which σ⁻ turns and decays by itself
    cross_section: float

    @classmethod
    def of(
        cls, layout: Layout, resonances: Resonances, media: Media, counts: tuple[int, ...]
    ) -> "Nuclei":
        """Cut each resonant layer into about as many sheets as `counts` gives for it."""
        sheets = sheets_of(layout, resonances.layers, counts)
        order = media.depth(sheets.depths).argsort()
        layers, depths = sheets.layers[order], sheets.depths[order]
        thickness, kink = sheets.thickness[order], sheets.kink[order]
        poles = np.array([pattern.poles[0] for pattern in resonances.patterns])
        return cls(
            layers,
            depths,
            resonances.density[layers] * thickness,
            np.sqrt(resonances.lamb_moessbauer[layers]),
            0.25j * media.k * resonances.absorption[layers] * kink,
            1j * poles[resonances.pattern[layers]],
            resonances.transition.cross_section,
        )

    @property
    def sources(self) -> RealArray:
        """The dipoles per area of each sheet, for σ⁻ = 1."""
        return self.columns * self.sqrt_f


def _sine_squared(angle: float, k: float, kappas: Array, k_y: RealArray) -> ComplexArray:
    """Return sin²θ of each Fourier component, at [k_y, κ], by method.md, Eq. (11.6)."""
    along = kappas / k
    return np.asarray(
        math.sin(angle) ** 2 - along * (2 * math.cos(angle) + along) - (k_y[:, None] / k) ** 2
    )


def prompt_per_dipole(nuclei: Nuclei, media: Media, sines: ComplexArray) -> ComplexArray:
    """Return the reflected pulse of a wave that leaves σ⁻ = √f 𝓔: method.md, Eq. (11.11)."""
    r = media.amplitudes(sines)[2, 0] * np.exp(2j * sines * media.edges[0])
    return np.asarray(-r * np.sqrt(4 * sines.real / nuclei.cross_section))


class Coupling:
    """The field F that all sheets radiate onto each, on one grid.

    g(z_l, z_m) is g(z_m, z_m) times the ratios between the neighbouring sheets from m to l. So one
    sweep down and one up do the sum over m, in a time that is linear in the number of sheets.
    """

    def __init__(self, nuclei: Nuclei, media: Media, angle: float, plane: Plane) -> None:
        self._plane, self._nuclei = plane, nuclei
        damping = _DAMPING / np.ptp(plane.x)
        self._fading = np.exp(-damping * (plane.x - plane.x[0]))
        squares = _sine_squared(angle, media.k, plane.kappas() - 1j * damping, plane.k_y)
        depths, sines = media.depth(nuclei.depths), np.sqrt(squares).ravel()
        # For a source in each sheet: g there, and g at its two neighbours relative to that.
        above, own, below = np.empty((3, depths.size, *plane.shape), complex)
        for sheet, depth in enumerate(depths):
            around = depths[[max(sheet - 1, 0), sheet, min(sheet + 1, depths.size - 1)]]
            upper, centre, lower = green_from(media, sines, around, depth).reshape(3, *plane.shape)
            above[sheet], own[sheet], below[sheet] = upper / centre, centre, lower / centre
        self._upwards, self._downwards = above, below
        self._own = own * (-0.5j * nuclei.cross_section * nuclei.sources[:, None, None])
        # g jumps between the two ends of the band of κ, and undoing exp(−ηx) would magnify the
        # ringing. So g is brought smoothly to 0 over the outer quarter of the band.
        outer = np.clip(4 * abs(plane.kappas()) * plane.grid.x_step / math.pi - 3, 0, 1)
        self._own *= np.cos(math.pi / 2 * np.sin(math.pi / 2 * outer) ** 2) ** 2
        self._to_field = nuclei.sqrt_f[:, None, None] / self._fading

    def field(self, coherence: ComplexArray) -> ComplexArray:
        """Return F for this σ⁻, both at [shot, sheet, y, x]."""
        emitted = self._plane.transform(coherence * self._fading)
        emitted *= self._own
        total = emitted.copy()
        for sheet in range(1, len(self._own)):
            total[:, sheet] += self._downwards[sheet - 1] * total[:, sheet - 1]
        rising = np.zeros(1, complex)
        for sheet in range(len(self._own) - 1, 0, -1):
            rising = self._upwards[sheet] * (rising + emitted[:, sheet])
            total[:, sheet - 1] += rising
        field = self._plane.inverse(total)
        field *= self._to_field
        field += self._nuclei.kink[:, None, None] * coherence
        return field


class Emission:
    """The light that the sheets send out through the surface, by method.md, Eq. (11.5).

    By reciprocity, a sheet emits into an angle as strongly as a wave from there drives it.
    """

    def __init__(self, nuclei: Nuclei, media: Media, angle: float, plane: Plane) -> None:
        self._plane, self._nuclei, self._media = plane, nuclei, media
        squares = _sine_squared(angle, media.k, plane.kappas(PADDING), plane.k_y).real
        is_radiated = (squares > 0) & (squares < 1)
        self.sines = np.sqrt(np.where(is_radiated, squares, 1.0)) * is_radiated
        sines = self.sines[is_radiated]
        self._waves = media.mode_functions(sines + 0j, media.depth(nuclei.depths))
        self._factors = np.zeros((nuclei.depths.size, *squares.shape), complex)
        self._factors[:, is_radiated] = self._waves / np.sqrt(4 * sines)
        self._cells = plane.areas[:, None] / (plane.all_rows * squares.shape[1])
        self._factors *= nuclei.sources[:, None, None] * np.sqrt(nuclei.cross_section * self._cells)

    def prompt(self, coherence: ComplexArray) -> ComplexArray:
        """Return the reflected pulse at [k_y, κ], if a weak one leaves this σ⁻[sheet, y, x].

        Each plane wave leaves σ⁻ = √f 𝓔 times its amplitude, which is found by least squares.
        """
        is_radiated, shape = self.sines > 0, self._waves * self._nuclei.sqrt_f[:, None]
        spectrum = self._plane.transform(coherence, PADDING)[:, is_radiated]
        sizes = squared_size(shape).sum(axis=0)
        incident = (shape.conj() * spectrum).sum(axis=0) / (sizes + _DARK**2 * sizes.max() + 1e-300)
        prompt = np.zeros(self.sines.shape, complex)
        sines = self.sines[is_radiated] + 0j
        prompt[is_radiated] = incident * prompt_per_dipole(self._nuclei, self._media, sines)
        return np.asarray(prompt * np.sqrt(self._cells))

    def amplitudes(self, coherence: ComplexArray) -> ComplexArray:
        """Return amplitudes at [shot, k_y, κ], whose squares sum to the photons per lifetime."""
        spectrum = self._plane.transform(coherence, PADDING)
        spectrum *= self._factors
        return np.asarray(spectrum.sum(axis=1))

    @functools.cached_property
    def _radiated(self) -> list[tuple[IndexArray, RealArray]]:
        """For each k_y that radiates, its flat indices in [k_y, κ] and their ascending sin²θ."""
        places = np.fft.fftshift(np.arange(self.sines.size).reshape(self.sines.shape), 1)[:, ::-1]
        rows = (row[self.sines.take(row) > 0] for row in places)
        return [(row, self.sines.take(row) ** 2) for row in rows if row.size]

    def per_angle(self, power: RealArray, angles: RealArray) -> RealArray:
        """Sum the photons power[k_y, κ] into bins of exit angle, whose edges are `angles`."""
        total, edges = np.zeros(angles.size), np.sin(angles) ** 2
        for places, squares in self._radiated:
            photons = power.take(places)
            # Interpolate the cumulative photons in sin²θ, in which κ is nearly linear.
            total += np.interp(edges, squares, photons.cumsum() - photons / 2)
        return np.diff(total)
