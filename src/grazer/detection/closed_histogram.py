"""The histogram of a sum of exponentials, in closed form: method.md, Eqs. (10.7) and (10.8).

It needs no table, so it is exact however fast the lines beat. Time is in lifetimes.
"""

import functools
import math

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.detection.detector import Detector, counts_after_trains
from grazer.detection.histogram import Histogram
from grazer.light.timing import Timing
from grazer.numerics import panels
from grazer.numerics.batches import batches
from grazer.spectra.exponentials import Exponentials

_ONSET = 7.0  # in σ; so far from a pulse, the blurred onset of its light has fallen to 1e-11


def _geometric(exponents: ComplexArray, count: int) -> ComplexArray:
    """Return the sum of exp(−k × exponent) for k from 0 to count − 1."""
    return np.asarray(np.expm1(-count * exponents) / np.expm1(-exponents))


class ClosedHistogram(Histogram):
    """That of an instant pulse, whose photons per lifetime are `scale` times the intensity."""

    def __init__(
        self,
        delayed: Exponentials,
        scale: float,
        detector: Detector,
        timing: Timing | None,
        lifetime: float,
    ) -> None:
        super().__init__(detector, timing, lifetime)
        self._delayed, self._scale, self._reach = delayed, scale, _ONSET * self.sigma
        self._timing = timing and Timing(
            timing.spacing / lifetime, timing.train, timing.period / lifetime
        )

    @staticmethod
    def serves(detector: Detector, timing: Timing | None, lifetime: float) -> bool:
        """Return False if the clock starts with every pulse, though those blur together."""
        if timing is None or counts_after_trains(detector, timing, lifetime):
            return True
        return detector.resolution <= timing.spacing / 4

    @functools.cached_property
    def _blur(self) -> ComplexArray | float:
        """The factor exp(s²σ²/2) by which the resolution changes each term, after the onset."""
        if not self.sigma:
            return 1.0
        scaled = self._delayed.rates * self.sigma
        # A term that decays within the onset has nothing left after it.
        return np.asarray(np.exp(np.where(scaled.real < _ONSET, scaled**2 / 2, -np.inf)))

    def _earlier(self, first: int) -> ComplexArray:
        """Return Σ w exp(−s × delay) over the earlier pulses, from number `first` on."""
        assert self._timing is not None
        (spacing, train, period), rates = self._timing, self._delayed.rates
        step, all_trains = rates * spacing, -1 / np.expm1(-rates * period)
        if train == 1:
            return np.asarray(np.exp(-step) * all_trains)
        whole = _geometric(step, train)
        if self._from_last:
            own = np.exp(-first * step) * _geometric(step, train - first)
            return np.asarray(own + whole * np.exp(-rates * period) * all_trains)
        # On average over a train's pulses, a share 1 − k/train has one k steps before it.
        own = np.exp(-step) * (train - whole) / -np.expm1(-step)
        return np.asarray(
            (own + whole**2 * np.exp(-rates * self._timing.pause) * all_trains) / train
        )

    def _near_onset(self, times: RealArray) -> RealArray:
        """Return the blurred intensity of one pulse at [row, time], for times of a few σ."""
        from scipy.special import wofz

        # The terms [k, j] are the conjugates of the terms [j, k].
        j, k = np.triu_indices(self._delayed.poles.shape[1])
        products = self._delayed.products[:, j, k] * np.where(j == k, 1, 2)
        scaled, parts = self._delayed.rates[:, j, k, None] * self.sigma, []
        for part in batches(times.size, scaled.size):
            u = times[part] / self.sigma
            # Faddeeva's function is bounded only in the upper half plane, so it is mirrored there.
            sign = np.where(scaled.real >= u, 1, -1)
            onset = sign * np.exp(-(u**2) / 2) * wofz(1j * sign * (scaled - u) / math.sqrt(2)) / 2
            after = np.exp(np.where(sign < 0, scaled * (scaled / 2 - u), -np.inf))
            parts.append(np.einsum("rp,rpt->rt", products, onset + after).real)
        return np.hstack(parts)

    def _onsets(self, times: RealArray, delays: RealArray) -> RealArray:
        """Return the sum of `_near_onset` over pulses that came these delays before the start."""
        places = times[:, None] + delays
        count = 1 + int(np.ptp(places) / (8 * self.sigma))  # a panel resolves 8σ to 1e-8
        if places.size <= count * panels.ORDER:
            return self._near_onset(places.ravel()).reshape(-1, *places.shape).sum(axis=-1)
        table = panels.even(
            places.min() - 0.01 * self.sigma, places.max() + 0.01 * self.sigma, count
        )
        values = self._near_onset(panels.nodes(table))
        parts = (places[part] for part in batches(times.size, delays.size * panels.ORDER))
        return np.hstack([panels.weighted_sums(table, values, x, np.ones(x.shape)) for x in parts])

    @functools.cached_property
    def _all_pulses(self) -> ComplexArray | float:
        """The factor on each term after the onset: of the blur, and of the earlier pulses."""
        return self._blur if self._timing is None else self._blur * (1 + self._earlier(1))

    def at(self, times: RealArray) -> RealArray:
        total = np.zeros((self._delayed.rows, times.size))
        is_after, timing = times >= self._reach, self._timing
        total[:, is_after] = self._delayed.weighted(self._all_pulses, times[is_after])
        if (is_early := ~is_after & (times > -self._reach)).any():
            # The pulses of a train may follow one another within the resolution.
            near, spacing = 1, 0.0
            if timing is not None:
                spacing = timing.spacing
                near = min(timing.train, math.ceil(self._reach / spacing))
                total[:, is_early] = self._delayed.weighted(
                    self._blur * self._earlier(near), times[is_early]
                )
            total[:, is_early] += self._onsets(
                times[is_early], spacing * np.arange(near, dtype=float)
            )
        if (is_late := times > self.gap - self._reach).any() and self.sigma:
            assert timing is not None
            delays = self._next_pulses(timing.spacing, timing.train)
            total[:, is_late] += self._following * self._onsets(times[is_late], delays)
        return np.asarray(self._scale * np.maximum(total, 0))

    def in_window(self) -> RealArray:
        assert self.window is not None
        start, stop = self.window
        low = min(max(start, self._reach), stop)
        high = max(min(stop, self.gap - self._reach), low)
        photons = self._scale * self._delayed.between(low, high, self._all_pulses)
        for ends in ((start, low), (high, stop)):  # within the onsets, all is as smooth as the blur
            if ends[1] > ends[0]:
                times, weights = panels.gauss_panels(ends[0], ends[1], 1)
                photons += self.at(times) @ weights
        return photons
