"""The Maxwell-Bloch equations on one grid, for the shots and for their linear extrapolation.

Both take the same steps, so their difference keeps its accuracy however small it is.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray, squared_size
from grazer.decay.plane.coupling import Coupling, Emission, Nuclei
from grazer.decay.plane.grid import Grid, Plane, shape_of
from grazer.decay.plane.modes import ModeRecorder, compressed
from grazer.decay.plane.plane_waves import PlaneWaves
from grazer.errors import ConvergenceError, InputError
from grazer.excitation.excite import Excitation
from grazer.excitation.response import Response
from grazer.focusing import synthesis
from grazer.light.beam import spot_of
from grazer.sample.recoil import exciting_share
from grazer.sample.resonances import Resonances
from grazer.sample.stack import layout_of

_MOST_POINTS = 650_000  # in all sheets; the solver then holds some 0.8 GB
_BATCH_POINTS = 60_000  # shots are solved together up to this many


class Series(NamedTuple):
    """The totals over the plane, at each time."""

    photons: RealArray  # reflected per lifetime
    nuclei: RealArray  # excited
    overlap: ComplexArray  # of the reflected light with that of a weak pulse at t = 0

    def plus(self, other: "Series") -> "Series":
        return Series(*(a + b for a, b in zip(self, other, strict=True)))

    def minus(self, other: "Series") -> "Series":
        return self.plus(other.scaled(-1))

    def scaled(self, factor: float) -> "Series":
        return Series._make(factor * values for values in self)

    def at(self, indices: IndexArray) -> "Series":
        return Series._make(values[indices] for values in self)


class Solution(NamedTuple):
    """The decay, as the mean over the shots."""

    whole: Series
    linear: Series  # what a weak pulse would give, scaled up
    per_angle: RealArray  # photons per lifetime, at [time, bin of exit angles]
    excited: RealArray  # P at [map, sheet, y, x]
    coherence: ComplexArray  # σ⁻, likewise
    modes: tuple[ComplexArray, ...] = ()  # of the whole and the linear light, if asked for


class Evolution:
    """The decay of an excitation on one grid, by method.md, Eqs. (11.3) to (11.6).

    `response` may reach further than that of `state`; the pulse is then made stronger to match.
    `remaining` is the share of the excitation that the collective decay leaves until the detector's
    window opens. Errors must be small against that share, so it tightens the tolerances.
    """

    def __init__(
        self,
        state: Excitation,
        response: Response,
        resonances: Resonances,
        grid: Grid,
        tol: float,
        remaining: float = 1.0,
    ) -> None:
        stack, beam = state.stack, state.beam
        self._beam, self._response, self._tol, self._remaining = beam, response, tol, remaining
        is_even = spot_of(beam).is_centred
        shape = shape_of(grid, is_even)
        if (points := sum(grid.sheets) * math.prod(shape)) > _MOST_POINTS:
            raise InputError(
                f"This decay needs {sum(grid.sheets)} × {shape[0]} × {shape[1]} points in z, y and "
                f"x, which is {points / _MOST_POINTS:.2g} times what fits in 1 GB. Raise tol, "
                "weaken the pulse, or take a wider beam or fewer resonant layers."
            )
        self.plane = plane = Plane(grid, is_even)
        # The slices and the field get only small shares of tol, since no refinement checks them.
        self._media = media = synthesis.media_for(stack, beam, tol / 30)
        self.nuclei = nuclei = Nuclei.of(layout_of(stack), resonances, media, grid.sheets)
        if not nuclei.depths.size:
            raise InputError("The resonant layers have no thickness. Give them one.")
        self._coupling = Coupling(nuclei, media, beam.angle, plane)
        self._emission = Emission(nuclei, media, beam.angle, plane)
        x, y = plane.x + beam.focus[0], plane.y + beam.focus[1]
        field_tol = max(1e-8, min(tol / 100, 1e-5) * math.sqrt(remaining))
        field = synthesis.envelope(stack, beam, x, y, nuclei.depths, field_tol)[0]
        # A very short pulse excites with recoil too, and only the rest radiates coherently.
        shares = np.sqrt(exciting_share(nuclei.sqrt_f**2, state.drive.bandwidth))
        self._boost = response.largest / state.largest
        # The local amplitude, at [sheet, y, x].
        self._drive = field * plane.taper * (self._boost * shares[:, None, None])
        self._recoil_free = nuclei.sqrt_f / (shares + 1e-300)
        self._nuclei_per_point = nuclei.columns[:, None] * plane.areas  # [sheet, y]

    def _weak_limits(self, shots: Sequence[int]) -> tuple[float, ComplexArray]:
        """Return the shots' mean P/a², and each one's σ⁻/a, for a vanishing amplitude a."""
        small = 1e-7 * self._response.largest
        states = [self._response.of_shot(np.array([small + 0j]), shot) for shot in shots]
        excited, coherence = np.array(states)[..., 0].T
        return float(np.mean(excited.real / small**2)), coherence / small

    def _states(
        self, excited: RealArray, coherence: ComplexArray, times: RealArray, shots: int
    ) -> Iterator[tuple[RealArray, ComplexArray]]:
        """Yield P and σ⁻ at ascending times, from their values at 0, all at [shot, sheet, y, x].

        An entry after the first `shots` is the linear extrapolation, for which σ_z stays −1.
        """
        from scipy.integrate import RK45

        shape, size, rates = excited.shape, excited.size, self.nuclei.rates[:, None, None]

        def parts(state: RealArray) -> tuple[RealArray, ComplexArray]:
            """Return P and σ⁻ as views of the solver's real vector."""
            return state[:size].reshape(shape), state[size:].view(complex).reshape(shape)

        def derivatives(_: float, state: RealArray) -> RealArray:
            (excited, coherence), change = parts(state), np.empty(state.size)
            field, (of_excited, of_coherence) = self._coupling.field(coherence), parts(change)
            of_excited[:] = -2 * (coherence.conj() * field).real - excited
            field[:shots] *= 1 - 2 * excited[:shots]
            of_coherence[:] = -field - rates * coherence
            return change

        start = np.concatenate([excited.ravel(), coherence.view(float).ravel()])
        # The solver takes the rms error of all points, of which most are dark.
        intensity = squared_size(self._drive * self._recoil_free[:, None, None])
        aim = self._tol * math.sqrt(np.mean(intensity) / intensity.max()) * self._remaining
        # The absolute tolerances of P, Re σ⁻ and Im σ⁻ are lower for a longer decay, which ends
        # fainter. Their factors are empirical, and trade steps against the error at late times.
        largest = [excited.max(), *[abs(coherence[:shots]).max()] * 2]
        floors = np.repeat(largest, size) * aim * 2e-3 * math.exp(-min(times[-1], 20) / 3) + 1e-300
        solver = RK45(derivatives, 0.0, start, max(times[-1], 1e-9), rtol=aim / 5, atol=floors)
        between: Callable[[float], RealArray] | None = None
        for time in times:
            while solver.t < time:
                between, message = None, solver.step()
                if solver.status == "failed":
                    raise ConvergenceError(f"The decay could not be integrated: {message}")
            if time == solver.t:
                yield parts(solver.y)
            else:
                between = between or solver.dense_output()
                yield parts(between(time))

    def _start(self, shots: Sequence[int]) -> tuple[RealArray, ComplexArray, ComplexArray]:
        """Return P and σ⁻ after each shot and, last, those of the shots' linear extrapolation.

        The third array holds σ⁻/a of each of these, for a vanishing amplitude a.
        """
        states = [self._response.of_shot(self._drive, shot) for shot in shots]
        weak, slopes = self._weak_limits(shots)
        rms_slope = math.sqrt(np.mean(abs(slopes) ** 2))
        states.append((weak * abs(self._drive) ** 2, rms_slope * self._drive))
        excited, coherence = (np.array(part) for part in zip(*states, strict=True))
        coherence *= self._recoil_free[:, None, None]
        return excited, coherence, np.append(slopes, rms_slope)

    @property
    def _has_far_tails(self) -> bool:
        """Whether part of the beam lies outside any window, as the tails of a sinc do."""
        beam = self._beam
        return spot_of(beam).closed_form is None or beam.missed_fraction > self._tol / 100

    def totals(self, times: RealArray, shot: int) -> list[RealArray]:
        """Return one shot's photons and excited nuclei, as `solve` does in twice the time."""
        if self._has_far_tails:
            return list(self.solve(times, [shot]).whole[:2])
        excited, coherence, _ = self._start([shot])
        photons, nuclei = np.empty((2, times.size))
        for step, (now, dipoles) in enumerate(self._states(excited[:1], coherence[:1], times, 1)):
            photons[step] = squared_size(self._emission.amplitudes(dipoles)).sum()
            nuclei[step] = np.einsum("slyx,ly->", now, self._nuclei_per_point)
        return [photons, nuclei]

    def solve(
        self,
        times: RealArray,
        shots: Sequence[int],
        angles: RealArray | None = None,
        maps: RealArray | tuple[()] = (),
        report: Callable[[float], None] = lambda share: None,
        least_mode: float | None = None,
    ) -> Solution:
        """Return the mean decay of these shots at `times`, which ascend.

        `angles` are the edges of the bins of exit angle. `maps` are those of `times` at which the
        whole state is kept. `report` takes the share of the work that is done. With `least_mode`,
        the outgoing light is kept as modes, down to that share of the strongest one's amplitude.
        """
        sums = np.zeros((2, 3, times.size), complex)  # [whole or linear, field of Series, time]
        per_angle = np.zeros((times.size, 0 if angles is None else angles.size - 1))
        excited_maps = np.zeros((len(maps), *self._drive.shape))
        coherence_maps, count = excited_maps.astype(complex), len(shots)
        together = max(1, _BATCH_POINTS // self._drive.size)
        modes: list[list[ComplexArray]] = []  # [batch, whole or linear]
        for first in range(0, count, together):
            batch = shots[first : first + together]
            excited, coherence, slopes = self._start(batch)
            # The light of a weak pulse at t = 0 is the reference for the phase.
            reference = self._emission.amplitudes(coherence[-1:])[0].conj()
            reference /= slopes[-1].real + 1e-300
            # Each shot counts once in the whole mean. The extrapolation stands for all its batch.
            shares = np.zeros((2, len(batch) + 1))
            shares[0, :-1], shares[1, -1] = 1 / count, len(batch) / count
            recorders = [ModeRecorder(least_mode / 10) for _ in shares] if least_mode else []
            if recorders:
                prompt = self._emission.prompt(coherence[-1]) / (slopes[-1].real + 1e-300)
                _record(recorders, shares, slopes[:, None, None] * prompt)
            states = self._states(excited, coherence, times, len(batch))
            for step, (now, dipoles) in enumerate(states):
                light = self._emission.amplitudes(dipoles)
                _record(recorders, shares, light)
                power = squared_size(light)
                nuclei = np.einsum("slyx,ly->s", now, self._nuclei_per_point)
                overlap = np.einsum("syx,yx->s", light, reference) * slopes.conj()
                sums[..., step] += shares @ np.array([power.sum(axis=(1, 2)), nuclei, overlap]).T
                if angles is not None:
                    per_angle[step] += self._emission.per_angle(power[:-1].sum(0), angles) / count
                for index in np.flatnonzero(np.asarray(maps) == times[step]):
                    excited_maps[index] += now[:-1].sum(axis=0) / count
                    coherence_maps[index] += dipoles[:-1].sum(axis=0) / count
                report((first + len(batch) * times[step] / (times[-1] or 1)) / count)
            modes.append([recorder.modes for recorder in recorders])
        kept = tuple(compressed(np.vstack(m), least_mode or 0) for m in zip(*modes, strict=True))
        whole, linear = (Series(rows[0].real, rows[1].real, rows[2]) for rows in sums)
        if self._has_far_tails:  # they are weak, and so are linear
            waves = self.plane_waves(shots)
            light = waves.light(np.append(0, times))
            overlap = light[:, 0].conj() @ light[:, 1:]
            photons = squared_size(light[:, 1:]).sum(axis=0)
            exact = Series(photons, waves.excited_nuclei(times), overlap)
            whole, linear = whole.plus(exact.minus(linear)), exact
        return Solution(whole, linear, per_angle, excited_maps, coherence_maps, kept)

    def plane_waves(self, shots: Sequence[int]) -> PlaneWaves:
        """Return the linear extrapolation of these shots over the endless plane."""
        weak, slopes = self._weak_limits(shots)
        exciting_f = (self.nuclei.sqrt_f / (self._recoil_free + 1e-300)) ** 2
        dipoles = self._boost**2 * float(np.mean(abs(slopes) ** 2))
        excited = self._boost**2 * weak * exciting_f
        return PlaneWaves(self.nuclei, self._media, self._beam, dipoles, excited, self._tol / 100)


def _record(recorders: list[ModeRecorder], shares: RealArray, light: ComplexArray) -> None:
    """Give each recorder the light[shot, k_y, κ] of the shots in which it has `shares`."""
    for recorder, own in zip(recorders, shares, strict=False):
        recorder.add(light[own > 0] * np.sqrt(own[own > 0])[:, None, None])
