"""The histograms that only a fit needs: that of a draft, and a mixture of several.

Time is in lifetimes.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer.detection.detector import Detector
from grazer.detection.histogram import Histogram
from grazer.light.timing import Timing
from grazer.numerics import panels

_TAPS = np.arange(4)  # the samples of a cubic interpolation
_LAGRANGE = np.linalg.inv(np.vander(_TAPS, increasing=True))


@functools.lru_cache(maxsize=16)
def _reading(size: int, sigma: float, is_periodic: bool, places: bytes) -> RealArray:
    """Return the matrix [sample, place] that blurs even samples and interpolates between them.

    `sigma` and the array of `places` are in steps.
    """
    from scipy.ndimage import gaussian_filter1d

    at = np.frombuffer(places)
    first = np.clip(np.floor(at).astype(np.int64) - 1, 0, size - _TAPS.size)
    weights = np.vander(at.clip(0, size) - first, _TAPS.size, increasing=True) @ _LAGRANGE
    matrix = np.zeros((size, at.size))
    matrix[first[:, None] + _TAPS, np.arange(at.size)[:, None]] = weights * (at >= 0)[:, None]
    if sigma:
        matrix = gaussian_filter1d(
            matrix, sigma, axis=0, mode="wrap" if is_periodic else "constant"
        )
    return matrix


class SampledHistogram(Histogram):
    """That of `scale` × intensity[row, k] at the times k × step, to about a per cent.

    The step must divide the spacing of the pulses, which have no trains.
    """

    def __init__(
        self,
        intensity: RealArray,
        step: float,
        scale: float,
        detector: Detector,
        timing: Timing | None,
        lifetime: float,
    ) -> None:
        super().__init__(detector, timing, lifetime)
        size = intensity.shape[1] if timing is None else round(self.gap / step)
        self._step, self._rates = step, scale * intensity[:, :size]
        for start in range(size, intensity.shape[1], size):  # the light of earlier pulses
            earlier = intensity[:, start : start + size]
            self._rates[:, : earlier.shape[1]] += scale * earlier

    def _matrix(self, times: RealArray) -> RealArray:
        size, places = self._rates.shape[1], (times / self._step).tobytes()
        return _reading(size, self.sigma / self._step, self.gap < math.inf, places)

    def at(self, times: RealArray) -> RealArray:
        return np.maximum(self._rates @ self._matrix(times), 0)

    def in_window(self) -> RealArray:
        assert self.window is not None
        start, stop = self.window
        count = math.ceil((stop - start) / self._step / panels.ORDER)
        times, weights = panels.gauss_panels(start, stop, count)
        return np.asarray(self._rates @ (self._matrix(times) @ weights))


class Part(NamedTuple):
    """The light of one thickness of a stack, with the rows [angle, velocity]."""

    share: float
    histogram: Histogram
    prompt_power: RealArray
    fastest: float  # a bound on how fast its rate changes, in radians per lifetime


class MixedHistogram(Histogram):
    """The sum of the parts, with the rows [beam, velocity], for the weights [beam, angle]."""

    def __init__(
        self,
        parts: list[Part],
        weights: RealArray,
        detector: Detector,
        timing: Timing | None,
        lifetime: float,
    ) -> None:
        super().__init__(detector, timing, lifetime)
        self._parts, self._weights = parts, weights
        self.fastest = max(part.fastest for part in parts)

    def _mixed(self, values: Iterable[RealArray]) -> RealArray:
        """Return the mixture of each part's values, which are at [row] or [row, time]."""
        total = np.array(
            sum(part.share * own for part, own in zip(self._parts, values, strict=True))
        )
        mixed = self._weights @ total.reshape(self._weights.shape[1], -1)
        return np.reshape(mixed, (-1, *total.shape[1:]))

    @property
    def prompt_power(self) -> RealArray:
        """The share of the incident power that arrives with the pulse, for each row."""
        return self._mixed(part.prompt_power for part in self._parts)

    def at(self, times: RealArray) -> RealArray:
        return self._mixed(part.histogram.at(times) for part in self._parts)

    def in_window(self) -> RealArray:
        return self._mixed(part.histogram.in_window() for part in self._parts)
