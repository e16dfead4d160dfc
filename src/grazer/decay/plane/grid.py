"""The points on which the state is held, and how they are refined."""

import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer._base.constants import wavenumber
from grazer.excitation.excite import Excitation
from grazer.focusing.footprint import guided_travel
from grazer.focusing.peaks import spans
from grazer.focusing.spectrum import kappas_of
from grazer.light.beam import spot_of

_FINER = 1.5
_TAPER = 0.08  # of the window at each edge, over which the initial state is brought to 0


class Grid(NamedTuple):
    """Lengths are in metres, from the focus. Each field can be refined on its own."""

    x_step: float
    y_step: float
    sheets: tuple[int, ...]  # of each resonant layer
    end: float
    breadth: float  # the window reaches this far to each side
    start: float

    @classmethod
    def first(cls, state: Excitation, layers: list[int]) -> "Grid":
        """A guess that holds the beam and its guided wave. The margins are empirical."""
        stack, beam, spot = state.stack, state.beam, spot_of(state.beam)
        k, box = wavenumber(beam.energy), spot.support(3e-3)
        angles = np.maximum(beam.angle + np.array(box[:2]) / k, 0)
        sideways = max(-box.y_low, box.y_high)
        along = k * abs(kappas_of(angles, beam.angle)).max() + sideways**2 / (4 * k)
        # Saturation sharpens the state, and past π it has rings.
        sharper = math.hypot(1, 0.4 * min(state.peak_area, 100))
        travel = max(0.0, guided_travel(stack, beam, state.peaks.z))
        start, end = (one - beam.focus[0] for one in state.peaks.window)
        spread = math.hypot(spot.size_y, spot.divergence_y * max(-start, travel, end / 2))
        phases = [one.phase for one in spans(stack, beam, layers)]
        return cls(
            end=end + 12 * travel,
            x_step=0.7 * math.pi / (along * sharper),
            y_step=math.pi / (sideways * sharper),
            sheets=tuple(1 + int(one * sharper * 2) for one in phases),
            breadth=2.6 * spread + abs(state.peaks.y - beam.focus[1]),
            start=start,
        )

    def refined(self, name: str) -> "Grid":
        length = self.end - self.start
        changes = {
            "end": self.end + (_FINER - 1) * length,
            "start": self.start - 0.5 * min(abs(self.start) + 4 * self.x_step, length),
            "breadth": self.breadth * _FINER,
            "x_step": self.x_step / _FINER,
            "y_step": self.y_step / _FINER,
            "sheets": tuple(math.ceil(one * _FINER) for one in self.sheets),
        }
        return self._replace(**{name: changes[name]})  # type: ignore[arg-type]


class Plane:
    """A periodic window [y, x] and its transform. For a state that is even in y, half of it."""

    def __init__(self, grid: Grid, is_even: bool) -> None:
        from scipy.fft import next_fast_len

        half = math.ceil(grid.breadth / grid.y_step)
        self.shape = (
            half + 1 if is_even else 2 * half,
            math.ceil((grid.end - grid.start) / grid.x_step),
        )
        self.shape = self.shape[0], next_fast_len(min(self.shape[1], 10**9))
        self.grid, self.is_even, self._half = grid, is_even, half

    def lay_out(self) -> None:
        """Apart from `shape`, so that a window that is too large can be refused first."""
        grid, half, steps = self.grid, self._half, np.arange(self.shape[0])
        self.x = grid.start + grid.x_step * np.arange(self.shape[1])
        self.counts = np.ones(self.shape[0])  # how many rows each stands for
        if self.is_even:
            self.y, self.k_y = steps * grid.y_step, steps * math.pi / (half * grid.y_step)
            self.counts[1:-1] = 2
            self._forward = np.cos(np.outer(self.k_y, self.y)) * self.counts
            self._back = self._forward / (2 * half)
        else:
            self.y = (steps - half) * grid.y_step
            self.k_y = (steps - half) * math.pi / (half * grid.y_step)
            self._forward = np.exp(-1j * np.outer(self.k_y, self.y))
            self._back = self._forward.conj().T / (2 * half)
        self.areas = self.counts * grid.x_step * grid.y_step  # that each point of a row stands for
        self.rows = 2 * half

    def kappas(self, padding: int = 1) -> RealArray:
        return math.tau * np.fft.fftfreq(padding * self.x.size, self.grid.x_step)

    @property
    def taper(self) -> RealArray:
        def ramp(distance: RealArray) -> RealArray:
            return np.sin(math.pi / 2 * np.clip(distance, 0, 1)) ** 2

        before = min(_TAPER * np.ptp(self.x), 0.15 * abs(self.x[0]) + self.grid.x_step)
        along = ramp((self.x - self.x[0]) / before) * ramp(
            (self.x[-1] - self.x) / (_TAPER * np.ptp(self.x))
        )
        return np.outer(ramp((1 - abs(self.y) / abs(self.y).max()) / (2 * _TAPER)), along)

    def _sideways(self, matrix: RealArray | ComplexArray, values: ComplexArray) -> ComplexArray:
        if self.is_even:  # a real matrix acts on both parts alike
            return np.asarray((matrix @ values.view(float)).view(complex))
        return np.asarray(matrix @ values)

    def transform(self, values: ComplexArray, padding: int = 1) -> ComplexArray:
        from scipy.fft import fft

        mixed = self._sideways(self._forward, values)
        return np.asarray(fft(mixed, padding * self.x.size, overwrite_x=True))

    def inverse(self, spectrum: ComplexArray) -> ComplexArray:
        from scipy.fft import ifft

        return self._sideways(self._back, ifft(spectrum, overwrite_x=True))
