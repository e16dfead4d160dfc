"""Partially coherent beams, as coherent parts whose intensities add."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.errors import InputError
from grazer.light.spot import OFF_CENTRE, MeasuredSpot, Spot, Support
from grazer.numerics.peaks import peak_in_plane

NO_FIELD = (
    "A partially coherent beam has no one field: its phase changes from shot to shot. Use "
    "gz.intensity for its mean intensity, or a coherent beam such as gz.GaussianBeam."
)


class Part(NamedTuple):
    weight: float  # on |envelope|². The sum over parts is 1 at the free focus.
    spot: Spot
    tilt: float = 0.0  # added to the beam's angle


class Mixture(Spot):
    is_coherent = False

    @abstractmethod
    def parts(self, level: int, error: float) -> Sequence[Part]:
        """Level 0 is all of a finite mixture, which has no parts at other levels.

        For a continuous one, it is a rule that leaves out `error`, and each further level has the
        nodes between those before it: the mean of the two sums is the next finer rule.
        """

    @abstractmethod
    def coherent_band(self, error: float) -> float:
        """The widest range of k_u within one part."""

    def sideways(self, x: RealArray, y: RealArray) -> RealArray | None:
        """Where the parts are only to be taken at y = 0: the intensity's factor [y, x]."""
        return None

    def amplitude(
        self, k_u: RealArray, k_y: RealArray, shift: RealArray | float = 0.0
    ) -> ComplexArray:
        raise InputError(NO_FIELD)


class Modes(Mixture):
    """Incoherent modes. `scales` take each one's `unscaled` spectrum to their common scale."""

    def __init__(self, spots: Sequence[MeasuredSpot], scales: Sequence[float]) -> None:
        heights = np.array([one.peak for one in spots]) * scales
        weights = (heights / heights.max()) ** 2
        peak, peak_y = _brightest(spots, weights)
        self._spots, self._weights = spots, weights / peak
        powers = self._weights * [one.area for one in spots]
        self.area, self._shares = float(powers.sum()), powers / powers.sum()
        for name in ("size", "size_y", "divergence", "divergence_y"):
            squares = [getattr(one, name) ** 2 for one in spots]
            setattr(self, name, math.sqrt(self._shares @ squares))
        self.panels_u = max(one.panels_u for one in spots)
        is_on_axis = abs(peak_y) < OFF_CENTRE * self.size_y
        self.is_centred = is_on_axis and all(one.is_centred for one in spots)

    @property
    def core(self) -> tuple[float, float]:
        across, sideways = np.sqrt(self._shares @ np.array([one.core for one in self._spots]) ** 2)
        return float(across), float(sideways)

    def parts(self, level: int, error: float) -> Sequence[Part]:
        return [] if level else list(map(Part, self._weights.tolist(), self._spots))

    def support(self, error: float) -> Support:
        boxes = np.array([one.support(error) for one in self._spots])
        return Support(*np.where([True, False] * 2, boxes.min(axis=0), boxes.max(axis=0)))

    def coherent_band(self, error: float) -> float:
        box = self.support(error)
        return box.u_high - box.u_low

    def power_density(self, k_u: RealArray) -> RealArray:
        total = np.zeros(k_u.size)
        for share, spot in zip(self._shares, self._spots, strict=True):
            box = spot.support(1e-9)
            total += share * spot.power_density(k_u) * (box.u_low <= k_u) * (k_u <= box.u_high)
        return total

    def share_below(self, k_u: float) -> float:
        return float(self._shares @ [one.share_below(k_u) for one in self._spots])

    def share_before(self, u: float, distance: float, k: float) -> float:
        return float(self._shares @ [one.share_before(u, distance, k) for one in self._spots])


def _brightest(spots: Sequence[MeasuredSpot], weights: RealArray) -> tuple[float, float]:
    """The largest Σ weight × |field|² in the focal plane, and its y."""
    fields = [one.focal_plane() for one in spots]
    grids = zip(*(one.focal_grid() for one in spots), strict=True)
    u, y = (max(along_one_axis, key=len) for along_one_axis in grids)  # the finest

    def intensity(u: RealArray, y: RealArray) -> RealArray:
        return np.asarray(
            sum(w * field(u, y) ** 2 for w, field in zip(weights, fields, strict=True))
        )

    peak, _, peak_y = peak_in_plane(intensity, u, y, intensity(u, y))
    return peak, peak_y
