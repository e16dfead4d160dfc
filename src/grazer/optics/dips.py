"""What counts as a mode on a mesh of angles that resolves it, and its angle and width."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grazer._base.arrays import RealArray
from grazer.kernels.layers import CHI, THICKNESS
from grazer.kernels.vector_math import WIDTH
from grazer.numerics.batches import batches
from grazer.optics.media import Media, sines_of
from grazer.optics.plane import reflect
from grazer.optics.power import intensity_integrals

_LEAST_DIP = 1e-9  # relative; shallower ones are rounding
_ROUNDING = 4e-15  # of R, in units of a resonance's angle over its width; with a margin of 20
_LEAST_RESONANCE = 2  # how many times the stored intensity must exceed that of its valleys
_THINNEST_MEDIUM = 1e-3  # in χ, relative to the largest: less is as good as the ambient
_CACHED = 25_000  # waves in layers, whose arrays stay in the cache
_ZOOMS, _ZOOM_POINTS = 5, 65  # each zoom narrows a bracket 32-fold

Height = Callable[[RealArray], RealArray]  # of the angle


class Curve(NamedTuple):
    """What a mode is a peak of."""

    height: Height
    on_mesh: RealArray  # at the mesh's angles, or at the first of them


class Peak(NamedTuple):
    low: float  # roughly, the angles at half height
    high: float
    rise: float  # over its base
    at: int  # the index of the maximum in the mesh
    valleys: tuple[int, int]  # and those of the lowest points between it and its neighbours


def _below_the_surface(media: Media) -> NDArray[np.bool_]:
    """For each inner medium. Vacuum on top holds a standing wave, which is no mode."""
    chi, is_there = abs(media.table[:, CHI]), media.table[1:-1, THICKNESS].real > 0
    is_matter = is_there & (chi[1:-1] > _THINNEST_MEDIUM * chi.max())
    return np.asarray(is_there & np.logical_or.accumulate(is_matter))


def _is_confined(media: Media, peak: Peak) -> bool:
    """Whether light runs in some layer, and is totally reflected behind it, across this peak.

    Any surface is brightest at its critical angle, and that is no mode.
    """
    is_there = np.append(_below_the_surface(media), True)
    barriers = -media.table[1:, CHI].real[is_there]  # sin² of the critical angles
    runs = barriers < math.sin(peak.high) ** 2
    return bool((np.logical_or.accumulate(runs) & ~runs).any())


def stored_intensity(media: Media, angles: RealArray) -> RealArray:
    """∫|E|² dz through all layers, at each angle."""
    sines, inside = sines_of(angles), _below_the_surface(media)
    # However deep the stack, a part fills the kernel's lanes.
    parts = [
        sines[part]
        for part in batches(sines.size, min(len(media.table), _CACHED // WIDTH), _CACHED)
    ]
    return np.concatenate(
        [intensity_integrals(media, s, media.amplitudes(s))[inside].sum(0) for s in parts]
    )


# scipy.signal's find_peaks could do this, but takes 1 s to load.
def _peaks(
    angles: RealArray, values: RealArray, is_clear: Callable[[float, float], bool]
) -> list[Peak]:
    """The maxima that stand clear of the valleys which part them from higher ground."""
    inner, found = values[1:-1], []
    for index in np.flatnonzero((inner > values[:-2]) & (inner >= values[2:])) + 1:
        sides = []
        for side in (values[index::-1], values[index:]):
            higher = np.flatnonzero(side > values[index])
            sides.append(side[: higher[0]] if higher.size else side)
        base = max(side.min() for side in sides)
        if is_clear(values[index], base):
            half, ends = (values[index] + base) / 2, []
            for sign, side in zip((-1, 1), sides, strict=True):
                pair = index + sign * (np.argmax(side <= half) - np.array([0, 1]))
                ends.append(float(np.interp(half, values[pair], angles[pair])))
            found.append((ends[0], ends[1], float(values[index] - base), int(index)))
    bounds = [0, *(at for *_, at in found), values.size - 1]
    valleys = [low + int(values[low : high + 1].argmin()) for low, high in pairwise(bounds)]
    return [Peak(*one, beside) for one, beside in zip(found, pairwise(valleys), strict=True)]


# SciPy's minimize_scalar is no faster (0.1 ms for both), and takes 0.3 s to load.
def _polish(height: Height, angles: RealArray, index: int) -> float:
    """The angle of the maximum next to angles[index]."""
    low, high = angles[max(index - 1, 0)], angles[min(index + 1, angles.size - 1)]
    for _ in range(_ZOOMS):
        trial = np.linspace(low, high, _ZOOM_POINTS)
        best = min(max(int(height(trial).argmax()), 1), _ZOOM_POINTS - 2)
        low, high = trial[best - 1], trial[best + 1]
    return float(low + high) / 2


def _crossing(height: Height, path: RealArray, level: float) -> float:
    """The first angle along `path` at which `height` has fallen to `level`."""
    for _ in range(_ZOOMS):
        first = max(1, int(np.argmax(height(path) <= level)))
        path = np.linspace(path[first - 1], path[first], _ZOOM_POINTS)
    return float(path.mean())


def angle_and_width(curve: Curve, angles: RealArray, peak: Peak) -> tuple[float, float]:
    """The width is taken halfway between the top and the higher of its two valleys."""
    height, known = curve.height, angles[: curve.on_mesh.size]
    top = _polish(height, angles, peak.at)
    left, right = (_polish(lambda trial: -height(trial), angles, one) for one in peak.valleys)
    at_top, *at_valleys = height(np.array([top, left, right]))
    half, crossings = (at_top + max(at_valleys)) / 2, []
    for valley, outwards in ((left, -1), (right, 1)):
        low, high = sorted((top, valley))
        between = np.flatnonzero((low < known) & (known < high))[::outwards]
        # The mesh tells where to look, with a point to spare on either side.
        first = int(np.r_[False, curve.on_mesh[between] <= half, True].argmax())
        path = np.r_[top, known[between], valley][max(first - 2, 0) : first + 2]
        crossings.append(_crossing(height, path, half))
    return top, crossings[1] - crossings[0]


def modes_on_mesh(
    media: Media, angles: RealArray, reflected: RealArray, kept: RealArray
) -> list[tuple[Peak, Curve]]:
    """The modes within a mesh that resolves them, each with the curve that it is a peak of.

    `kept` is the stored intensity at the first of the angles.
    """

    def darkness(trial: RealArray) -> RealArray:
        return -reflect(media, trial)

    def stored(trial: RealArray) -> RealArray:
        return stored_intensity(media, trial)

    # A narrow resonance magnifies rounding, which makes false dips and takes R past 1.
    dark = -np.minimum(reflected, 1)
    dips = _peaks(angles, dark, lambda top, base: top - base > -_LEAST_DIP * base)
    dips = [dip for dip in dips if dip.rise * (dip.high - dip.low) > _ROUNDING * dip.high]
    found = [(dip, Curve(darkness, dark)) for dip in dips]
    for peak in _peaks(angles[: kept.size], kept, lambda top, base: top > _LEAST_RESONANCE * base):
        # A dip within one more width on either side is the same mode.
        low, high = 2 * peak.low - peak.high, 2 * peak.high - peak.low
        if _is_confined(media, peak) and not any(low < angles[dip.at] < high for dip in dips):
            found.append((peak, Curve(stored, kept)))
    return sorted(found, key=lambda one: one[0].at)
