"""A cavity's modes: the minima of its reflectivity, and resonances that leave no dip."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, variable
from grazer._base.progress import may_take_long
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.kernels.layers import CHI, THICKNESS
from grazer.numerics import panels
from grazer.numerics.batches import batches
from grazer.optics.media import Media, eased_for_depth, sines_of
from grazer.optics.plane import reflect
from grazer.optics.power import intensity_integrals, resolving_panels
from grazer.sample import assumptions
from grazer.sample.stack import Stack, as_stack, layout_of

_LEAST_DIP = 1e-9  # relative; shallower ones are rounding
_LEAST_RESONANCE = 2  # how many times the stored intensity must exceed that of its valleys
_LEAST_CONTRAST = 1e-6  # in χ, relative to the largest: less is no interface
_THINNEST_MEDIUM = 1e-3  # in χ, relative to the largest: less is as good as the ambient
_CACHED = 25_000  # waves in layers, whose arrays stay in the cache
_ZOOMS, _ZOOM_POINTS = 5, 65  # each zoom narrows a bracket 32-fold

Height = Callable[[RealArray], RealArray]  # of the angle


class _Curve(NamedTuple):
    """What a mode is a peak of."""

    height: Height
    on_mesh: RealArray  # at the mesh's angles, or at the first of them


class _Peak(NamedTuple):
    low: float  # roughly, the angles at half height
    high: float
    at: int  # the index of the maximum in the mesh
    valleys: tuple[int, int]  # and those of the lowest points between it and its neighbours


def _has_a_film(media: Media) -> bool:
    """Whether light meets two interfaces. One alone has no modes, whatever its layers are named."""
    is_there = np.r_[True, media.table[1:-1, THICKNESS].real > 0, True]
    chi = media.table[is_there, CHI]
    return bool((abs(np.diff(chi)) > _LEAST_CONTRAST * abs(chi).max()).sum() >= 2)


def _below_the_surface(media: Media) -> NDArray[np.bool_]:
    """For each inner medium. Vacuum on top holds a standing wave, which is no mode."""
    chi, is_there = abs(media.table[:, CHI]), media.table[1:-1, THICKNESS].real > 0
    is_matter = is_there & (chi[1:-1] > _THINNEST_MEDIUM * chi.max())
    return np.asarray(is_there & np.logical_or.accumulate(is_matter))


def _is_confined(media: Media, peak: _Peak) -> bool:
    """Whether light runs in some layer, and is totally reflected behind it, across this peak.

    Any surface is brightest at its critical angle, and that is no mode.
    """
    is_there = np.append(_below_the_surface(media), True)
    barriers = -media.table[1:, CHI].real[is_there]  # sin² of the critical angles
    runs = barriers < math.sin(peak.high) ** 2
    return bool((np.logical_or.accumulate(runs) & ~runs).any())


def _stored(media: Media, angles: RealArray) -> RealArray:
    """∫|E|² dz through all layers, at each angle."""
    sines, inside = sines_of(angles), _below_the_surface(media)
    parts = [sines[part] for part in batches(sines.size, min(len(media.table), 3000), _CACHED)]
    return np.concatenate(
        [intensity_integrals(media, s, media.amplitudes(s))[inside].sum(0) for s in parts]
    )


# scipy.signal's find_peaks could do this, but takes 1 s to load.
def _peaks(
    angles: RealArray, values: RealArray, is_clear: Callable[[float, float], bool]
) -> list[_Peak]:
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
            found.append((ends[0], ends[1], int(index)))
    bounds = [0, *(at for _, _, at in found), values.size - 1]
    valleys = [low + int(values[low : high + 1].argmin()) for low, high in pairwise(bounds)]
    return [_Peak(*one, beside) for one, beside in zip(found, pairwise(valleys), strict=True)]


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


def _angle_and_width(curve: _Curve, angles: RealArray, peak: _Peak) -> tuple[float, float]:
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


def _on_mesh(
    media: Media, angles: RealArray, reflected: RealArray, kept: RealArray
) -> list[tuple[_Peak, _Curve]]:
    """The modes within a mesh that resolves them, each with the curve that it is a peak of.

    `kept` is the stored intensity at the first of the angles.
    """

    def darkness(trial: RealArray) -> RealArray:
        return -reflect(media, trial)

    def stored(trial: RealArray) -> RealArray:
        return _stored(media, trial)

    dips = _peaks(angles, -reflected, lambda top, base: top - base > -_LEAST_DIP * base)
    found = [(dip, _Curve(darkness, -reflected)) for dip in dips]
    for peak in _peaks(angles[: kept.size], kept, lambda top, base: top > _LEAST_RESONANCE * base):
        # A dip within one more width on either side is the same mode.
        low, high = 2 * peak.low - peak.high, 2 * peak.high - peak.low
        if _is_confined(media, peak) and not any(low < angles[dip.at] < high for dip in dips):
            found.append((peak, _Curve(stored, kept)))
    return sorted(found, key=lambda one: one[0].at)


def find(stack: Stack, energy: float, count: int, polarization: str, side: str) -> xr.Dataset:
    """Up to `count` modes."""
    sharp = Media(layout_of(stack), energy, polarization, side)
    critical = math.sqrt(abs(sharp.table[:, CHI]).max())
    fringe = math.pi / max(float(np.ptp(sharp.edges)), 1.0)
    # Above the critical angle there is a dip about every `fringe`; the factors 2 are a margin.
    limit = min(math.pi / 2, 2 * critical + 2 * (count + 2) * fringe)
    slicing = eased_for_depth(1e-8, layout_of(stack)), min(limit, 4 * critical)
    media = Media(layout_of(stack), energy, polarization, side, slicing)
    # A thick guide has thousands of modes, so the search goes up in steps and stops early.
    # The sizes of the steps are empirical, and set only the cost.
    low, step, mesh = 0.0, min(critical / 2 + fringe, 200 * fringe), np.empty(0)
    found: list[tuple[_Peak, _Curve]] = []
    reflected = kept = mesh
    while _has_a_film(sharp) and low < limit and len(found) <= count:
        start = panels.even(low, min(limit, low + step), 8)
        lit = media.lit_part(panels.nodes(start)[::-6])
        new = panels.nodes(resolving_panels(lit, start, 1e-12, np.ones_like))
        mesh, reflected = np.append(mesh, new), np.append(reflected, reflect(lit, new))
        if (confined := new[new < 1.3 * critical]).size:  # steeper waves are held by nothing
            kept = np.append(kept, _stored(lit, confined))
        found = _on_mesh(lit, mesh, reflected, kept)
        low, step = low + step, step * 1.3
    measured = [_angle_and_width(curve, mesh, peak) for peak, curve in found[:count]]
    angles, widths = np.array(measured).reshape(-1, 2).T.copy()
    result = xr.Dataset(
        {
            "angle": variable(angles, "rad", "grazing angle of the mode", "mode"),
            "width": variable(widths, "rad", "full width at half depth", "mode"),
            "reflectivity": variable(reflect(media, angles), "1", "reflectivity there", "mode"),
        },
        {"mode": np.arange(1, angles.size + 1)},
    )
    inputs = {"stack": stack, "photon_energy": energy, "polarization": polarization, "side": side}
    return finish(result, inputs, error=None, assumptions=assumptions.of_optics(stack))


@may_take_long
def modes(
    stack: Stack, energy: q.Scalar, count: int = 3, *, polarization: str = "s", side: str = "top"
) -> xr.Dataset:
    """The angles and widths of a cavity's first modes.

    A mode is a minimum of the reflectivity. A resonance with no dip, as in a lossless or deeply
    buried guide, counts too: its angle is where the stack stores most intensity. A dip's depth
    counts from the lower of the two maxima beside it.

    Parameters
    ----------
    stack : Stack or str
        The layers and their substrate.
    energy : float or str
        The photon energy, in J or with a unit.
    count : int
        How many modes, from the lowest angle up. It is an error if the stack has fewer.
    polarization : {"s", "p"}
        The electric field lies in the surface (s), or in the plane of incidence (p).
    side : {"top", "substrate"}
        Where the wave comes from. A substrate that it comes through is taken as lossless.

    Returns
    -------
    Dataset
        `angle` (rad), `width` (rad, full width at half depth) and `reflectivity`, each along
        `mode`, which counts from 1.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> (gz.modes(stack, "14.4 keV", 2).angle.values * 1e3).round(2)
    array([3.34, 4.82])
    """
    stack, count = as_stack(stack), q.integer(count, "The mode number", 1, 1000)
    found = find(
        stack,
        q.scalar(energy, "The photon energy", q.PHOTON_ENERGY),
        count,
        q.choice(polarization, "polarization", ("s", "p")),
        q.choice(side, "side", ("top", "substrate")),
    )
    if found.sizes["mode"] < count:
        raise InputError(
            f"This stack has {found.sizes['mode']} modes, so there is no mode {count}. "
            "Ask for fewer, or give the angle itself, such as '3.3 mrad'."
        )
    return found
