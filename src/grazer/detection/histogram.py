"""The time spectrum as a detector records it, for predictions and for fits alike.

It adds the delayed light of earlier pulses, and blurs the sum with the time resolution:
method.md, Eq. (10.4). Time is in lifetimes.
"""

import abc
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.constants import FWHM_PER_SIGMA
from grazer.detection.detector import Detector, counts_after_trains, gap_of
from grazer.light.timing import Delays, Timing
from grazer.numerics import panels
from grazer.numerics.batches import batches
from grazer.spectra.delayed import LONGEST, MOST_NODES, unresolved
from grazer.spectra.moving import MovingResponse

_GAUSSIAN_REACH = 6.0  # in σ, where the detector's response has fallen to 1e-8
# In radians of the fastest change. What lies closer than this counts as one, to about 2e-5.
_UNRESOLVED = 0.02
_SPLINE_POINTS_PER_RADIAN = 8  # for a cubic spline that is good to about 1e-6
_OWN_PULSE = Delays(np.zeros(1), np.ones(1))
_NO_PULSES = Delays(np.empty(0), np.empty(0))


class DelayedLight(NamedTuple):
    """The light that follows one pulse."""

    rate: Callable[[RealArray], RealArray]  # from times to [row, time]
    fastest: float  # a bound on how fast the rate changes, in radians per lifetime
    tol: float
    start_of_pulse: float = 0.0
    end_of_pulse: float = 0.0
    longest_panel: float = math.inf
    moving: MovingResponse | None = None  # which has a table of its own, of the rate over `scale`
    scale: float = 1.0

    def first_panels(self, start: float, stop: float) -> RealArray:
        """Return panels of time to refine from: even through the pulse, and growing after it."""
        middle = min(max(self.end_of_pulse, start), stop)
        pieces = np.vstack([panels.even(start, middle, 8), panels.graded(middle, stop)])
        pieces = pieces[pieces[:, 1] > pieces[:, 0]]
        if self.longest_panel == math.inf:
            return pieces
        counts = np.ceil(panels.lengths(pieces) / self.longest_panel).astype(np.int64)
        return panels.divided(pieces, counts)


@functools.lru_cache(maxsize=32)
def _hermite_rule(order: int) -> tuple[RealArray, RealArray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


def _hermite_order(phase: float, error: float) -> int | None:
    """Return the Gauss-Hermite order that averages cos(phase·x) over a unit Gaussian to `error`.

    Order n errs by phase^2n n!/(2n)!. None says that it would take more nodes than a panel has.
    """
    for order in range(4, panels.ORDER):
        if phase ** (2 * order) * math.factorial(order) / math.factorial(2 * order) < error:
            return order
    return None


class Histogram(abc.ABC):
    """The photons per lifetime of delay that arrive after one start of the detector's clock.

    Without a `timing` there is only one pulse. `gap` is the time from a start to the next pulse.
    """

    def __init__(self, detector: Detector, timing: Timing | None, lifetime: float) -> None:
        self.window = None if detector.window is None else [x / lifetime for x in detector.window]
        self.sigma = detector.resolution / FWHM_PER_SIGMA / lifetime
        self.gap = math.inf if timing is None else gap_of(detector, timing, lifetime) / lifetime
        self._from_last = timing is not None and counts_after_trains(detector, timing, lifetime)
        # The resolution blurs the next pulse's light back into the end of the gap. Within a train,
        # all pulses but the last have a next one.
        self._following = 1.0
        if timing is not None and timing.train > 1 and not self._from_last:
            self._following = 1 - 1 / timing.train

    def _next_pulses(self, spacing: float, train: int) -> RealArray:
        """Return the negative delays of the coming pulses whose light is blurred into the gap."""
        count = min(train, math.ceil(_GAUSSIAN_REACH * self.sigma / spacing))
        return np.asarray(-self.gap - spacing * np.arange(count))

    @abc.abstractmethod
    def at(self, times: RealArray) -> RealArray:
        """Return the photons per lifetime at [row, time], for times from 0 to `gap`."""

    @abc.abstractmethod
    def in_window(self) -> RealArray:
        """Return the photons in the detector's window, for each row."""

    @property
    def prompt_leak(self) -> float:
        """The share of the prompt photons that the resolution blurs into the window."""
        if self.window is None or not self.sigma:
            return 0.0
        start, stop = self.window
        distances = np.array([start, self.gap - stop]) / (self.sigma * math.sqrt(2))
        return sum(map(math.erfc, distances)) / 2


class TabulatedHistogram(Histogram):
    """That of any light, from a table of one pulse. A single pulse is needed up to `until`."""

    def __init__(
        self,
        light: DelayedLight,
        detector: Detector,
        timing: Timing | None,
        lifetime: float,
        until: float = LONGEST,
    ) -> None:
        super().__init__(detector, timing, lifetime)
        self._light, self._nearest, self._earlier = light, _OWN_PULSE, _NO_PULSES
        self._corners = light.moving.corners if light.moving else np.empty(0)
        if timing is None:
            self._end = max(until, light.end_of_pulse) + (_GAUSSIAN_REACH + 1) * self.sigma + 0.01
            return
        # Nothing outlives the natural decay, which is under the error so long after the gap.
        afterglow = light.moving.afterglow if light.moving else 3 - math.log(light.tol)
        self._end = light.end_of_pulse + min(self.gap, LONGEST) + afterglow
        finest = _UNRESOLVED / light.fastest * lifetime
        delays = timing.delays(self._end * lifetime, finest, self._from_last)
        self._earlier = Delays(delays.times[1:] / lifetime, delays.counts[1:])
        if self.sigma:
            near = self._next_pulses(timing.spacing / lifetime, timing.train)
            shares = np.full(near.size, self._following)
            self._nearest = Delays(np.append(0, near), np.append(1, shares))

    @functools.cached_property
    def _table(self) -> tuple[RealArray, RealArray]:
        """Panels that resolve the light of one pulse, and its rate [row, node] on them."""
        light = self._light
        if light.moving:
            table, intensity = light.moving.table(self._end)
            return table, light.scale * intensity
        start = light.first_panels(light.start_of_pulse, self._end)
        nodes = panels.nodes(start)
        rates = light.rate(nodes)
        is_counted = nodes > (0 if self.window is None else self.window[0])
        counted = float((rates @ (panels.weights(start) * is_counted)).max())
        # Counts are promised to 30 tol, and amplitudes that err by tol leave a noise of tol².
        allowed = 30 * light.tol * counted + light.tol**2 * rates.max() + 1e-300
        if unresolved(rates) @ panels.lengths(start) <= allowed:
            return start, rates
        by_first_node: dict[float, RealArray] = {}

        def worst_error(times: RealArray) -> RealArray:
            values = rates if np.array_equal(times, nodes) else light.rate(times)
            firsts = times[:: panels.ORDER].tolist()
            by_first_node.update(zip(firsts, panels.by_panel(values).swapaxes(0, 1), strict=True))
            return unresolved(values)

        refined, _ = panels.refine(worst_error, start, allowed, 1, MOST_NODES)
        firsts = panels.nodes(refined)[:: panels.ORDER].tolist()
        return refined, np.hstack([by_first_node[first] for first in firsts])

    def _blur(self, delays: RealArray, order: int | None) -> tuple[RealArray, RealArray]:
        """Return places and weights [..., node] that average over the resolution at each delay.

        With an `order`, the rule is Gauss-Hermite's. Without, it is one that begins where the
        light does, since the rate may jump there, and anew where a foil's motion has a corner.
        """
        sigma, delays = self.sigma, delays[..., None]
        if order is not None:
            nodes, weights = _hermite_rule(order)
            return delays + sigma * nodes, weights
        nodes, weights = panels.gauss_panels(0.0, 1.0, 1 + int(sigma * self._light.fastest))
        low = np.maximum(delays - _GAUSSIAN_REACH * sigma, self._light.start_of_pulse)
        high = np.maximum(delays + _GAUSSIAN_REACH * sigma, low)
        edges = np.concatenate([low, np.clip(self._corners, low, high), high], axis=-1)[..., None]
        lengths, shape = np.diff(edges, axis=-2), (*delays.shape[:-1], -1)
        places = (edges[..., :-1, :] + lengths * nodes).reshape(shape)
        gaussian = np.exp(-(((places - delays) / sigma) ** 2) / 2) / (math.sqrt(math.tau) * sigma)
        return places, (lengths * weights).reshape(shape) * gaussian

    def _sum_over(self, times: RealArray, pulses: Delays, order: int | None) -> RealArray:
        """Return Σ count × rate(time + delay) over the pulses, blurred by `_blur`'s rule."""
        table, rates = self._table
        nodes = self._blur(np.zeros(1), order)[0].size
        sums = [np.empty((len(rates), 0))]
        for part in batches(times.size, pulses.times.size * nodes * panels.ORDER):
            places, weights = self._blur(times[part, None] + pulses.times, order)
            weights = np.broadcast_to(weights * pulses.counts[:, None], places.shape)
            places, weights = places.reshape(len(places), -1), weights.reshape(len(places), -1)
            sums.append(panels.weighted_sums(table, rates, places, weights))
        return np.hstack(sums)

    def _blurred_sum(self, times: RealArray, pulses: Delays) -> RealArray:
        """Return `_sum_over` these pulses, by the cheapest rule that serves at each time."""
        light, reach = self._light, _GAUSSIAN_REACH * self.sigma
        if not self.sigma:
            return self._sum_over(times, pulses, 1)
        # `fastest` bounds the beats. A decay changes the intensity twice as fast as the amplitude.
        order = _hermite_order(2 * self.sigma * light.fastest, light.tol / 100)
        # The light of these pulses sets in at minus their delays. Is any of those near?
        onsets = np.sort(np.append(0, self._corners)[:, None] - pulses.times, axis=None)
        first = onsets.searchsorted(times - light.end_of_pulse - reach)
        is_near_onset = onsets.searchsorted(times - light.start_of_pulse + reach) > first
        total = np.empty((len(self._table[1]), times.size))
        for is_chosen, rule in ((is_near_onset, None), (~is_near_onset, order)):
            if is_chosen.any():
                total[:, is_chosen] = self._sum_over(times[is_chosen], pulses, rule)
        return total

    def _of_earlier_pulses(self, times: RealArray) -> RealArray:
        """Return the light of all earlier pulses. If it is smooth, a few times stand for all."""
        from scipy.interpolate import CubicSpline

        fastest, span = self._light.fastest, float(np.ptp(times))
        if self._earlier.times.min() < _GAUSSIAN_REACH * self.sigma:  # their onsets still show
            fastest += 2 / self.sigma
        needed = 6 + int(_SPLINE_POINTS_PER_RADIAN * span * fastest)
        is_smooth = needed < times.size and span > 0
        places = np.linspace(times.min(), times.max(), needed) if is_smooth else times
        if self.sigma * fastest > _UNRESOLVED / 2:
            values = self._blurred_sum(places, self._earlier)
        else:
            values = self._sum_over(places, self._earlier, 1)
        return np.asarray(CubicSpline(places, values, axis=1)(times)) if is_smooth else values

    def at(self, times: RealArray) -> RealArray:
        if self.gap == math.inf and not self.sigma:  # an ideal detector needs no table
            return self._light.rate(times)
        total = self._blurred_sum(times, self._nearest)
        if self._earlier.times.size:
            total += self._of_earlier_pulses(times)
        return np.maximum(total, 0)

    def in_window(self) -> RealArray:
        assert self.window is not None
        # The blurred onsets at both ends of the gap need panels of their own.
        near = self.sigma * np.array([2, _GAUSSIAN_REACH])
        edges = np.append(self._table[0], [*self.window, *near, *(self.gap - near)])
        rule = panels.between(np.unique(np.clip(edges, self.window[0], self.window[1])))
        return np.asarray(self.at(panels.nodes(rule)) @ panels.weights(rule))
