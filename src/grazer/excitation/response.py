"""The state after the pulse as a function of the local amplitude, which is all it depends on."""

import numpy as np
from numpy.polynomial import chebyshev

from grazer._base.arrays import Array
from grazer.errors import ConvergenceError
from grazer.excitation.area import Drive
from grazer.excitation.bloch import Shot
from grazer.sample.sublevels import coupling_strengths

DAMPED_ABOVE = 0.01  # pulse duration over lifetime


class Response:
    """For amplitudes up to `largest`. Several shots and sublevels are averaged."""

    def __init__(
        self, drive: Drive, largest: float, sublevels: bool, damping: bool | None, tol: float
    ) -> None:
        self.drive, self.largest = drive, largest
        self.strengths = coupling_strengths(drive.line) if sublevels else np.ones(1)
        self.is_damped = (
            drive.duration > DAMPED_ABOVE * drive.line.lifetime if damping is None else damping
        )
        self.is_area_theorem = drive.waveform.has_flat_phase and not (
            drive.detuning or self.is_damped
        )
        self.readout_time = drive.envelopes[0].stop
        self.turnover = 1.0  # all excitations during the pulse, over those at the readout
        self._top = 1.05 * float(self.strengths.max()) * largest + 1e-30
        if not self.is_area_theorem:
            self._tabulate(tol)

    def _tabulate(self, tol: float) -> None:
        """Chebyshev series of P/a² and σ⁻/a in the amplitude a, for each shot."""
        shots = [Shot(self.drive, one, self.is_damped) for one in self.drive.envelopes]
        until = self._fullest_moment(shots, tol) if self.is_damped else 1.0
        self.readout_time = shots[0].envelope.start + until * shots[0].length
        # Far off the line, the response is what rounding leaves of a sum that cancels.
        count, floors = 8, (1e-3 * shots[0].total_area) ** np.array([2, 1])
        while count <= 2048:
            nodes = chebyshev.chebpts1(count)
            scales = self._top * (1 + nodes) / 2
            states = np.array([shot.solve(scales, tol / 4, until) for shot in shots])[:, :, 0]
            to_series = chebyshev.chebvander(nodes, count - 1) * (2 / count)
            to_series[:, 0] /= 2
            series = (states / [scales**2, scales]) @ to_series
            allowed = np.minimum(
                abs(series).max(axis=(0, 2)) + floors, [self._top**-2, 1 / self._top]
            )
            if (abs(series[..., -3:]).max(axis=(0, 2)) <= tol * allowed).all():
                self._excited, self._coherence = series[:, 0].real.T, series[:, 1].T
                return
            count *= 2
        raise ConvergenceError(
            "The excitation oscillates too fast with the amplitude. Raise tol or weaken the pulse."
        )

    def _fullest_moment(self, shots: list[Shot], tol: float) -> float:
        """The share of the window at which the brightest point is most excited."""
        traces = [
            shot.solve(np.array([self.largest]), tol, trace=True)[0][:, 0] for shot in shots[:20]
        ]
        steps = min(trace.size for trace in traces) - 1
        mean = np.mean([trace[:: (trace.size - 1) // steps] for trace in traces], axis=0)
        decayed = shots[0].decay * np.trapezoid(mean, dx=shots[0].length / steps)
        self.turnover = float((decayed + mean[-1]) / mean.max()) if mean.max() else 1.0
        for shot in shots:  # so that this moment lies on every later grid
            shot.envelope = shot.envelope._replace(steps=steps)
        return int(mean.argmax()) / steps

    def _two_level(self, amplitudes: Array, series: Array, power: int) -> Array:
        return np.asarray(
            chebyshev.chebval(2 * amplitudes / self._top - 1, series) * amplitudes**power
        )

    def excited(self, amplitudes: Array, each_shot: bool = False) -> Array:
        """The excited fraction; with `each_shot`, along a new first axis."""
        total = np.zeros(1)
        for strength in self.strengths:
            if self.is_area_theorem:
                total = total + np.sin(amplitudes * (strength * self.drive.area / 2)) ** 2
            else:
                series = self._excited if each_shot else self._excited.mean(axis=1)
                total = total + np.clip(self._two_level(strength * amplitudes, series, 2), 0, 1)
        return total / self.strengths.size

    def coherence(self, field: Array) -> Array:
        """σ⁻ for a complex envelope. Sublevels count by their dipole moments."""
        amplitudes, total = abs(field), np.zeros(1)
        for strength in self.strengths:
            if self.is_area_theorem:
                one = 0.5j * np.sin(amplitudes * (strength * self.drive.area))
            else:
                one = self._two_level(strength * amplitudes, self._coherence.mean(axis=1), 1)
            total = total + strength * one
        phase = np.divide(field, amplitudes, np.ones(field.shape, complex), where=amplitudes > 0)
        return np.asarray(total / self.strengths.size * phase)

    def of_shot(self, field: Array, shot: int) -> tuple[Array, Array]:
        """P and σ⁻ of two levels after one shot."""
        if self.is_area_theorem:
            return self.excited(abs(field)), self.coherence(field)
        excited = np.clip(self._two_level(abs(field), self._excited[:, shot], 2), 0, 1)
        coherence = self._two_level(abs(field), self._coherence[:, shot], 1)
        return excited, coherence * np.exp(1j * np.angle(field))

    @property
    def weak_limit(self) -> float:
        """P/a² as the amplitude a goes to 0."""
        if self.is_area_theorem:
            return self.drive.area**2 / 4
        return max(0.0, float(chebyshev.chebval(-1.0, self._excited.mean(axis=1))))

    def highest(self) -> float:
        """The largest excited fraction anywhere: the field takes every amplitude up to its peak."""
        top = self.largest
        if self.is_area_theorem and self.strengths.size == 1:
            return float(np.sin(min(top * self.drive.area, np.pi) / 2) ** 2)
        low, high = 0.0, top
        for count in (8193, 65, 65):
            trial = np.linspace(low, high, count)
            values = self.excited(trial)
            best = int(values.argmax())
            low, high = trial[max(best - 1, 0)], trial[min(best + 1, count - 1)]
        return float(values.max())
