"""One solution on one grid: the shots, and beside them their linear extrapolation.

Both take the same steps, so their difference keeps its accuracy however small it is.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array, ComplexArray, RealArray, squared_size
from grazer.decay.plane.coupling import Coupling, Emission, Nuclei
from grazer.decay.plane.grid import Grid, Plane
from grazer.errors import ConvergenceError, InputError
from grazer.excitation.excite import Excitation
from grazer.excitation.response import Response
from grazer.focusing import synthesis
from grazer.focusing.power import power_rule
from grazer.light.beam import spot_of
from grazer.optics.media import sines_of
from grazer.optics.sheets import green_between
from grazer.sample.recoil import exciting_share
from grazer.sample.resonances import Resonances
from grazer.sample.stack import layout_of

_MOST_POINTS = 650_000  # in all sheets; the solver then holds some 0.8 GB
_BATCH_POINTS = 60_000  # shots are solved together up to this many


class Series(NamedTuple):
    """At each time."""

    photons: RealArray  # reflected per lifetime
    nuclei: RealArray  # excited
    overlap: ComplexArray  # of the reflected light with that of a weak pulse at its start

    def plus(self, other: "Series", factor: float = 1.0) -> "Series":
        return Series(*(a + factor * b for a, b in zip(self, other, strict=True)))


class Solution(NamedTuple):
    whole: Series  # the mean over shots
    linear: Series
    per_angle: RealArray  # [time, bin of exit angles]
    excited: RealArray  # [map, sheet, y, x]
    coherence: ComplexArray


class Evolution:
    def __init__(
        self,
        state: Excitation,
        response: Response,
        resonances: Resonances,
        grid: Grid,
        tol: float,
        faintness: float = 1.0,
    ) -> None:
        """`faintness` is the share of the excitation left in the window. It tightens the steps."""
        self._faintness = faintness
        stack, beam = state.stack, state.beam
        self._beam, self._response, self._tol = beam, response, tol
        self.plane = plane = Plane(grid, spot_of(beam).is_centred)
        if (points := sum(grid.sheets) * math.prod(plane.shape)) > _MOST_POINTS:
            raise InputError(
                f"This decay needs {sum(grid.sheets)} × {plane.shape[0]} × {plane.shape[1]} points "
                f"in z, y and x: {points / _MOST_POINTS:.2g} times what fits in 1 GB. Raise tol, "
                "weaken the pulse, or take a wider beam or fewer resonant layers."
            )
        plane.lay_out()
        self._media = media = synthesis.media_for(stack, beam, tol / 30)
        self.nuclei = nuclei = Nuclei.of(layout_of(stack), resonances, media, grid.sheets)
        if not nuclei.depths.size:
            raise InputError("The resonant layers have no thickness. Give them one.")
        self._coupling = Coupling(nuclei, media, beam.angle, plane)
        self._emission = Emission(nuclei, media, beam.angle, plane)
        x, y = plane.x + beam.focus[0], plane.y + beam.focus[1]
        field = synthesis.envelope(
            stack, beam, x, y, nuclei.depths, max(1e-8, min(tol / 100, 1e-5) * math.sqrt(faintness))
        )[0]
        # A very short pulse excites with recoil too, and only the rest radiates coherently.
        shares = np.sqrt(exciting_share(nuclei.sqrt_f**2, state.drive.bandwidth))
        self._boost = response.largest / state.largest  # where a weak pulse is solved stronger
        self._drive = field * plane.taper * (self._boost * shares[:, None, None])
        self._recoil_free = nuclei.sqrt_f / (shares + 1e-300)
        self._weights = nuclei.columns[:, None] * plane.areas

    def _slopes(self, shot: int) -> tuple[float, complex]:
        """P/a² and σ⁻/a of a vanishing amplitude a."""
        small = 1e-7 * self._response.largest
        excited, coherence = self._response.of_shot(np.array([small + 0j]), shot)
        return float(excited[0]) / small**2, complex(coherence[0]) / small

    def _states(
        self, excited: RealArray, coherence: ComplexArray, times: RealArray
    ) -> Iterator[tuple[RealArray, ComplexArray]]:
        """P and σ⁻ at ascending times. The last shot stays linear."""
        from scipy.integrate import RK45

        shape, size, rates = excited.shape, excited.size, self.nuclei.rates[:, None, None]

        def parts(state: RealArray) -> tuple[RealArray, ComplexArray]:
            return state[:size].reshape(shape), state[size:].view(complex).reshape(shape)

        def derivatives(_: float, state: RealArray) -> RealArray:
            (excited, coherence), change = parts(state), np.empty(state.size)
            field, (of_excited, of_coherence) = self._coupling.field(coherence), parts(change)
            of_excited[:] = -2 * (coherence.conj() * field).real - excited
            field[:-1] *= 1 - 2 * excited[:-1]
            of_coherence[:] = -field - rates * coherence
            return change

        start = np.concatenate([excited.ravel(), coherence.view(float).ravel()])
        largest = [excited.max(), *[abs(coherence[:-1]).max()] * 2]
        # The solver takes the rms error of all points, of which most are dark.
        aim = self._tol * math.sqrt(
            np.mean(abs(coherence[-1]) ** 2) / (abs(coherence[-1]) ** 2).max()
        )
        aim *= self._faintness
        floors = np.repeat(largest, size) * aim * 2e-3 * math.exp(-min(times[-1], 20) / 3) + 1e-300
        solver = RK45(derivatives, 0.0, start, max(times[-1], 1e-9), rtol=aim / 5, atol=floors)
        between: Callable[[float], RealArray] | None = None
        for time in times:
            while solver.t < time:
                between, message = None, solver.step()
                if solver.status == "failed":
                    raise ConvergenceError(f"The decay could not be followed: {message}")
            if time == solver.t:
                yield parts(solver.y)
            else:
                between = between or solver.dense_output()
                yield parts(between(time))

    def solve(
        self,
        times: RealArray,
        shots: Sequence[int],
        angles: RealArray | None = None,
        maps: RealArray | tuple[()] = (),
        report: Callable[[float], None] = lambda share: None,
    ) -> Solution:
        """`times` ascend from 0, and hold those of `maps`. `report` takes the share done."""
        sums = np.zeros((2, 3, times.size), complex)  # [whole or linear, as in Series, time]
        per_angle = np.zeros((times.size, 0 if angles is None else angles.size - 1))
        excited_maps = np.zeros((len(maps), *self._drive.shape))
        coherence_maps, recoil_free = excited_maps.astype(complex), self._recoil_free[:, None, None]
        together = max(1, _BATCH_POINTS // self._drive.size)
        for first in range(0, len(shots), together):
            batch = shots[first : first + together]
            states = [self._response.of_shot(self._drive, shot) for shot in batch]
            weak, slopes = np.array([self._slopes(shot) for shot in batch]).T
            mean = math.sqrt(np.mean(abs(slopes) ** 2))
            states.append((weak.real.mean() * abs(self._drive) ** 2, mean * self._drive))
            excited, coherence = (np.array(one) for one in zip(*states, strict=True))
            coherence *= recoil_free
            reference = self._emission.amplitudes(coherence[-1:])[0].conj() / (mean + 1e-300)
            factors = np.append(slopes.conj(), mean)
            shares = np.array([[1.0] * len(batch) + [0], [0] * len(batch) + [len(batch)]]) / len(
                shots
            )
            for step, (now, dipoles) in enumerate(self._states(excited, coherence, times)):
                light = self._emission.amplitudes(dipoles)
                power = squared_size(light)
                count = np.einsum("slyx,ly->s", now, self._weights)
                overlap = np.einsum("syx,yx->s", light, reference) * factors
                sums[..., step] += shares @ np.array([power.sum(axis=(1, 2)), count, overlap]).T
                if angles is not None:
                    per_angle[step] += self._emission.per_angle(power[:-1].sum(0), angles) / len(
                        shots
                    )
                for index in np.flatnonzero(np.asarray(maps) == times[step]):
                    excited_maps[index] += now[:-1].sum(axis=0) / len(shots)
                    coherence_maps[index] += dipoles[:-1].sum(axis=0) / len(shots)
                report((first + len(batch) * times[step] / (times[-1] or 1)) / len(shots))
        whole, linear = (Series(one[0].real, one[1].real, one[2]) for one in sums)
        spot = spot_of(self._beam)
        if spot.closed_form is None or self._beam.missed_fraction > self._tol / 100:
            # The far tails of a sinc lie outside any window. They are weak, and so are linear.
            exact = self._linear_everywhere(times, shots)
            whole, linear = whole.plus(exact.plus(linear, -1)), exact
        return Solution(whole, linear, per_angle, excited_maps, coherence_maps)

    def _linear_everywhere(self, times: RealArray, shots: Sequence[int]) -> Series:
        """Over the endless plane, where each plane wave decays by itself."""
        nuclei, media = self.nuclei, self._media
        angles, shares = power_rule(media, self._beam, self._tol / 100)
        sines = sines_of(angles)
        waves = media.mode_functions(sines, media.depth(nuclei.depths)).T
        coupling: Array = green_between(media, sines, nuclei.depths)
        coupling *= -0.5j * nuclei.cross_section * np.outer(nuclei.sqrt_f, nuclei.sources)
        rates, vectors = np.linalg.eig(coupling + np.diag(nuclei.kink + nuclei.rates))
        weak, slopes = np.array([self._slopes(shot) for shot in shots]).T
        areas = self._beam.effective_area * self._boost**2 * shares / sines.real
        coherent = areas * np.mean(abs(slopes) ** 2)
        start = np.linalg.solve(vectors, (waves * nuclei.sqrt_f)[..., None])[..., 0]
        outgoing = (
            waves * nuclei.sources * np.sqrt(nuclei.cross_section / (4 * sines.real))[:, None]
        )
        light = np.einsum("al,alm,am->am", outgoing, vectors, start)
        photons, overlap = np.empty(times.size), np.empty(times.size, complex)
        for step, time in enumerate(times):
            now = (light * np.exp(-rates * time)).sum(axis=1)
            photons[step], overlap[step] = (
                coherent @ abs(now) ** 2,
                coherent @ (now * light.sum(1).conj()),
            )
        # dP/dt = −P − 2 Re σ⁻* F, where σ⁻ is a sum of exponentials.
        dipoles = vectors * start[:, None]
        fields = (rates[:, None] - nuclei.rates[:, None]) * dipoles
        pairs = np.einsum("a,l,alm,aln->amn", coherent, nuclei.columns, dipoles.conj(), fields)
        excess = rates.conj()[:, :, None] + rates[:, None] - 1 + 1e-300
        excited = (
            weak.real.mean()
            * areas
            @ (
                abs(waves) ** 2
                @ (nuclei.columns * (nuclei.sqrt_f / (self._recoil_free + 1e-300)) ** 2)
            )
        )
        lost = [2 * (pairs * -np.expm1(-excess * time) / excess).real.sum() for time in times]
        return Series(photons, (excited - np.array(lost)) * np.exp(-times), overlap)
