"""The counts that a detector loses to its dead time, and how its photons pile up.

Time is in lifetimes, from the pulse that starts the detector's clock.
"""

import math

import numpy as np

from grazer._base.arrays import RealArray
from grazer.detection.histogram import Histogram
from grazer.kernels.dead_time import live_shares

_STEPS = 1000  # in one period, which gives the lost counts to about 1e-4 of all
_DARK = 30.0  # lifetimes, after which only the background is left
_PROMPT_LENGTH = 1e-4  # of the dead time: the step in which the prompt photons come
_PERIODS, _MOST_PERIODS = 4, 1000  # that lead to the steady state


class Arrivals:
    """The delayed photons of one period at [row, step], on steps that suit this dead time."""

    def __init__(self, histogram: Histogram, dead_time: float) -> None:
        gap, self._dead_time = histogram.gap, dead_time
        start, stop = histogram.window or (0.0, gap)
        instant = _PROMPT_LENGTH * min(dead_time, gap)
        # The steps grow, since a superradiant decay is soon over. The prompt pulse has the first,
        # and the recovery from it has another.
        edges = min(gap, _DARK) * np.linspace(0, 1, _STEPS) ** 2
        edges = np.append(edges, [start, stop, gap, *(dead_time + np.array([0, instant])) % gap])
        edges = np.unique(np.clip(edges, instant, gap))
        self._edges = np.append(0, edges[np.diff(edges, append=np.inf) > instant / 100])
        self.times, self._lengths = (self._edges[1:] + self._edges[:-1]) / 2, np.diff(self._edges)
        self._photons = histogram.at(self.times) * self._lengths
        self._is_open = (self.times > start) & (self.times < stop)

    def live_shares(
        self, factors: RealArray, prompt: RealArray, background: RealArray | float
    ) -> RealArray:
        """Return the share of the time in which the detector is ready, at [row, step].

        It would count each row's photons times its factor, its `prompt` photons, and the
        `background` per lifetime, which may be a column with a value for each row.
        """
        photons = np.ascontiguousarray(
            factors[:, None] * self._photons + background * self._lengths
        )
        photons[:, 0] += prompt
        gap = self._edges[-1]
        # A dead time as long as the period makes the detector cycle, which takes long to average.
        periods = min(_PERIODS * (1 + 30 * math.floor(4 * self._dead_time / gap)), _MOST_PERIODS)
        starts = gap * np.arange(2 * periods)[:, None] + self._edges[:-1]
        times, shares = np.append(starts, 2 * periods * gap), np.zeros_like(photons)
        live_shares(times, photons, self._dead_time, periods * self.times.size, shares)
        return shares / periods

    def mean_over_photons(self, values: RealArray) -> RealArray:
        """Return the mean of values[row, step] over the delayed photons in the window."""
        photons = self._photons * self._is_open
        return np.asarray((values * photons).sum(axis=1) / (photons.sum(axis=1) + 1e-300))

    def mean_over_time(self, values: RealArray) -> RealArray:
        """Return the mean of values[row, step] over the window."""
        return np.asarray(np.average(values, axis=1, weights=self._lengths * self._is_open))

    def means_in_bins(
        self, values: RealArray, starts: RealArray, stops: RealArray
    ) -> tuple[RealArray, RealArray]:
        """Return the means [row, bin] of values[row, step], over the photons and over time.

        A bin with no width takes the value at its time.
        """
        if not (stops > starts).all():  # the first step is the prompt pulse's
            at_times = np.array([np.interp(starts, self.times[1:], row[1:]) for row in values])
            return at_times, at_times
        overlaps = np.diff(np.clip(self._edges[:, None], starts, stops), axis=0)
        rates = self._photons / self._lengths + 1e-100
        of_photons = (values * rates) @ overlaps / (rates @ overlaps)
        return of_photons, values @ overlaps / overlaps.sum(axis=0)

    @property
    def pile_up(self) -> RealArray:
        """The mean number of the window's photons that come within a dead time before one."""
        sums = np.cumsum(np.pad(self._photons * self._is_open, ((0, 0), (1, 0))), axis=1)
        now, earlier = (
            np.array([np.interp(self.times - lag, self._edges, row) for row in sums])
            for lag in (0, self._dead_time)
        )
        return self.mean_over_photons(now - earlier)
