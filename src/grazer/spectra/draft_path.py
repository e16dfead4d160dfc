"""Quick, approximate delayed light of any path at rest, at many angles or velocities, for searches.

The spectrum is sampled on one even grid above the real axis, and goes through an FFT: method.md,
Eq. (13.11). The intensity is good to a few per cent. Nothing that is reported may come from here.
Detunings are in natural widths, and time is in lifetimes.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray, squared_size
from grazer.beam_path.foil import Foil
from grazer.beam_path.path import STACK_ALONE, Elements
from grazer.beam_path.polarizer import jones_matrix
from grazer.light.polarization import detected, jones_vectors, projections
from grazer.sample.hyperfine import Lines
from grazer.sample.resonances import resonances_of
from grazer.sample.stack import Stack
from grazer.sample.transition import Transition
from grazer.spectra.delayed_reflection import first_amplitudes
from grazer.spectra.foils import FoilResponse
from grazer.spectra.reflection import Geometry, ResonantStack
from grazer.spectra.response import JONES_ELEMENTS
from grazer.spectra.thin_layers import SLICING

_AFTERGLOW = 2.7  # lifetimes of earlier pulses; even a natural decay has only 7 % left by then
_ALIASING = 4.6  # powers of e by which the light has fallen when the FFT wraps it round
_FLAT = 0.6  # the share of the detunings that the taper leaves as they are
_MARGIN = 30.0  # natural widths beyond the lines, for their wings
_RADIANS_PER_STEP = 1.4  # of the fastest beat, which a cubic then follows to a few per cent
_FEWEST_STEPS, _TAPS = 48, 8  # up to the latest time, and beyond it for an interpolation
_MOST_STEPS = 4096  # with more, a draft is hardly quicker than the exact model
_FAINT = 1e-5  # of the first amplitude
_FINER = 8  # points of a scanned foil's table in each step of the detunings


class DraftGrid(NamedTuple):
    """Times k × `step`, of which the first `used` are good, and the detunings that give them.

    `to_time` multiplies the FFT. `tail` is the spectrum of an amplitude that starts at 1.
    """

    step: float
    size: int
    used: int
    detunings: ComplexArray
    taper: RealArray
    to_time: ComplexArray
    tail: ComplexArray
    tail_in_time: RealArray

    @property
    def fastest(self) -> float:
        """The fastest beat that the times resolve, in radians per lifetime."""
        return _RADIANS_PER_STEP / self.step

    @classmethod
    def for_lines(
        cls, outermost: float, strength: float, until: float, spacing: float | None
    ) -> "DraftGrid | None":
        """Return a grid for lines out to this detuning and of this collective width, or None.

        It serves for times up to `until`, with pulses of this `spacing`.
        """
        from scipy.fft import next_fast_len

        reach = max((outermost + strength / 2) / _FLAT, _MARGIN) + _MARGIN
        step = min(_RADIANS_PER_STEP / (2 * outermost + _MARGIN), math.pi / (reach + _MARGIN))
        step = min(step, until / _FEWEST_STEPS) if until > 0 else step
        latest = max(until, 0) + _TAPS * step
        if spacing is not None:
            step, latest = spacing / math.ceil(spacing / step), spacing + _AFTERGLOW
        if (steps := (latest + min(latest, 1) / 2) / step) > _MOST_STEPS:
            return None
        size, used = next_fast_len(math.ceil(steps)), math.ceil(latest / step)
        apart, height = math.tau / (size * step), max(_ALIASING / (size * step) - 0.5, 0)
        half = min(math.ceil(reach / apart), (size - 1) // 2)
        places, times = apart * np.arange(-half, half + 1), step * np.arange(used)
        outer = np.clip((abs(places) / (places[-1] + apart) - _FLAT) / (1 - _FLAT), 0, 1)
        to_time = apart / math.tau * np.exp((height - 1j * places[0]) * times)
        decay = 1 + strength / 2  # about that of the light itself
        tail = 1j / (places + 1j * (height + decay))
        taper, detunings = np.cos(math.pi / 2 * outer) ** 2, np.asarray(places + 1j * height)
        return cls(step, size, used, detunings, taper, to_time, tail, np.exp(-decay * times))

    def intensity(self, scattered: ComplexArray) -> RealArray:
        """Return |a(t)|² at [..., time], for r − r(∞) at [..., detuning]."""
        from scipy.fft import fft

        # The jump at t = 0 would ring, so it is taken out, and added again in closed form.
        first = (scattered[..., -1:] - scattered[..., :1]) / (self.tail[-1] - self.tail[0])
        rest = (scattered - first * self.tail) * self.taper
        amplitudes = fft(rest, self.size)[..., : self.used] * self.to_time
        early = slice(int(np.count_nonzero(self.tail_in_time > _FAINT)))
        amplitudes[..., early] += first * self.tail_in_time[early]
        return np.asarray(squared_size(amplitudes))


class DraftPath:
    """These elements, with the stack at the `angles` and any scanned foil at the `shifts`.

    An uneven foil counts as an even one. `is_relative` leaves out the foils' electronic absorption.
    """

    def __init__(
        self,
        stack: Stack,
        elements: Elements,
        angles: RealArray | None,
        shifts: RealArray,
        line: Transition,
        is_relative: bool,
    ) -> None:
        self._elements, self._shifts, self._stack = elements, shifts, None
        self._angles = np.zeros(1) if angles is None else angles
        self._foils = {
            place: FoilResponse(element, line, SLICING, is_relative)
            for place, element in enumerate(elements)
            if isinstance(element, Foil)
        }
        self.has_motion = any(foil.phase for foil in self._foils.values())
        if angles is not None:
            resonances = resonances_of(stack, line)
            if not resonances.patterns:  # a mirror
                resonances = resonances._replace(patterns=(Lines.single(),))
            geometry = Geometry("top", math.sin(angles.max()), None)
            self._stack = ResonantStack(stack, resonances, geometry, SLICING)

    def extent(self) -> tuple[float, float]:
        """Return the detuning of the outermost line, and about the collective width."""
        outermost, strength = [0.0], sum(foil.strength for foil in self._foils.values())
        for foil in self._foils.values():
            shift = abs(self._shifts).max() if foil.is_scanned else 0.0
            outermost.append(abs(foil.lines.strong_poles).max() + shift)
        if self._stack:
            outermost.append(abs(self._stack.resonances.poles).max())
            strength += first_amplitudes(self._stack, self._angles).max()
        return float(max(outermost)), float(strength)

    def _matrices(self, place: int, detunings: Any) -> ComplexArray:
        """Return one element's matrices at [out, in, angle, detuning], with the foil at rest."""
        if (element := self._elements[place]) is None:
            assert self._stack is not None
            r = self._stack.at_the_top(JONES_ELEMENTS, self._angles, detunings, False)
            return r.reshape(2, 2, *r.shape[1:])
        if isinstance(element, Foil):
            foil = self._foils[place]
            return foil.jones(detunings, np.ones(1)) * np.linalg.norm(foil.amplitudes)
        return jones_matrix(element)[:, :, None, None]

    def _scanned(self, place: int, grid: DraftGrid) -> ComplexArray:
        """Return the scanned foil's matrices at [out, in, velocity, detuning], from one table.

        The last detuning is infinite. An isotropic foil has 1 × 1 matrices.
        """
        step, count = (grid.detunings[1] - grid.detunings[0]).real / _FINER, grid.detunings.size
        whole, rest = np.divmod(-self._shifts / step, 1)
        places = np.arange(whole.min(), whole.max() + _FINER * count + 1)
        table = self._matrices(place, np.append(grid.detunings[0] + step * places, math.inf))
        table = table[:1, :1, 0] if self._foils[place].lines.is_isotropic else table[:, :, 0]
        index = (whole - whole.min()).astype(np.int64)[:, None] + _FINER * np.arange(count + 1)
        index[:, -1] = -1
        slopes = np.diff(table, append=table[..., -1:])
        return np.asarray(table.take(index, -1) + rest[:, None] * slopes.take(index, -1))

    def _amplitudes(self, grid: DraftGrid, polarization: str, analyzer: str | None) -> ComplexArray:
        """Return the detected waves at [wave, row, detuning]. The last detuning is infinite."""
        detunings: Any = np.append(grid.detunings, math.inf)
        if self._elements == STACK_ALONE:
            assert self._stack is not None
            channels = projections(polarization, analyzer)
            return _with_light(self._stack.at_the_top(channels, self._angles, detunings, False))
        scanned = next((place for place, foil in self._foils.items() if foil.is_scanned), None)
        product = functools.partial(np.einsum, "ab...,bc...->ac...")
        before = jones_vectors(polarization).T[:, :, None, None]
        after, end = detected(analyzer)[:, :, None, None], len(self._elements)
        for place in range(end if scanned is None else scanned):
            before = product(self._matrices(place, detunings), before)
        for place in range(end - 1, end if scanned is None else scanned, -1):
            after = product(after, self._matrices(place, detunings))
        foil = None if scanned is None else self._scanned(scanned, grid)
        if foil is None or len(foil) == 1:
            waves = _with_light(np.concatenate(list(product(after, before))))
            if foil is None:
                return waves
            waves = waves[:, :, None] * foil[0, 0]
        else:
            waves = product(after[..., None, :], product(foil[:, :, None], before[..., None, :]))
        return waves.reshape(-1, self._angles.size * self._shifts.size, detunings.size)

    def intensity(
        self, grid: DraftGrid, polarization: str, analyzer: str | None
    ) -> tuple[RealArray, RealArray]:
        """Return |a|² at [angle × velocity, time] on the grid, and the prompt power of each row."""
        waves = self._amplitudes(grid, polarization, analyzer)
        delayed = grid.intensity(waves[..., :-1] - waves[..., -1:])
        return delayed.sum(axis=0), squared_size(waves[..., -1]).sum(axis=0)


def _with_light(waves: ComplexArray) -> ComplexArray:
    """Return those of the waves [wave, ...] that carry light, and at least one."""
    has_light = waves.reshape(len(waves), -1).any(axis=1)
    return waves if has_light.all() else waves[has_light] if has_light.any() else waves[:1]
