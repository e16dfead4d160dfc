"""The rules by which a fit averages intensities: over angles, bins and a spread of thickness.

They are those of method.md, Eqs. (13.7) and (13.10).
"""

import functools
import math

import numpy as np

from grazer._base.arrays import RealArray
from grazer.numerics import panels
from grazer.sample.stack import Layer, Stack

_REACH = 4.5  # in σ, beyond which lies 7e-6 of a Gaussian
_MOST_HERMITE_NODES = 9  # more would lie beyond the _REACH, and an even grid is then better
_MOST_NODES = 2000
_FEWEST_ANGLES, _FEWEST_THICKNESSES = 3, 3  # which average a polynomial of the fifth degree
_GRID_STEP = 1.5  # in σ; a sum over such a grid gives a smooth curve's average to about 1e-3
_RUNGS_PER_OCTAVE = 4  # the steps that a grid of angles may have
_NODES_PER_RADIAN = 0.6  # of a wave over half a bin, since Gauss-Legendre rules converge from 0.5


def on_rungs(steps: RealArray) -> RealArray:
    """Return these steps of a grid, rounded down to a fixed ladder.

    A grid that slid with the parameters would add its own error to their derivatives.
    """
    rungs = np.floor(_RUNGS_PER_OCTAVE * np.log2(steps + 1e-300))
    return np.where(steps > 0, np.exp2(rungs / _RUNGS_PER_OCTAVE), 0)


@functools.cache
def gaussian_rule(count: int) -> tuple[RealArray, RealArray]:
    """Return so many nodes of a unit Gaussian, and their shares."""
    if count <= _MOST_HERMITE_NODES:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        nodes = np.linspace(-_REACH, _REACH, min(count, _MOST_NODES))
        weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def thickness_rule(spread: float, phase: float, fineness: float) -> tuple[RealArray, RealArray]:
    """Return factors on all thicknesses and their shares, for this relative rms `spread`.

    `phase` is that of the light on its way down through the layers and up again.
    """
    # An even grid must have a higher frequency than the fringes have, per σ.
    count = fineness * (_FEWEST_THICKNESSES + _REACH / math.pi * phase * spread)
    nodes, shares = gaussian_rule(max(round(count), _FEWEST_THICKNESSES) if spread else 1)
    return 1 + spread * nodes, shares


def stretched(stack: Stack, factor: float) -> Stack:
    """Return the stack with all thicknesses times this factor, and with the same roughness."""
    if factor == 1:
        return stack
    layers = [
        Layer(layer.material, factor * layer.thickness, layer.roughness) for layer in stack.layers
    ]
    return Stack(layers, stack.substrate, stack.substrate_roughness, length=stack.length)


def around_each(
    centres: RealArray, offsets: RealArray, shares: RealArray
) -> tuple[RealArray, RealArray]:
    """Return the same rule around each centre, as nodes and weights [centre, node]."""
    weights = np.asarray(np.kron(np.eye(centres.size), shares), float)
    return (centres[:, None] + offsets).ravel(), weights


def angle_rule(
    centres: RealArray, sigmas: RealArray, fineness: float
) -> tuple[RealArray, RealArray]:
    """Return angles, and weights [centre, angle] that average over Gaussians of these widths.

    Where the Gaussians overlap, one even grid for all of them has the fewest angles.
    """
    count = max(round(_FEWEST_ANGLES * fineness), 1) if sigmas.any() else 1
    if step := float(on_rungs(_GRID_STEP * sigmas.min() / fineness)):
        low, high = (centres - _REACH * sigmas).min(), (centres + _REACH * sigmas).max()
        if (high - low) / step < count * centres.size:
            grid = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
            weights = np.exp(-(((grid - centres[:, None]) / sigmas[:, None]) ** 2) / 2)
            return abs(grid), weights / weights.sum(axis=1, keepdims=True)
    nodes, shares = gaussian_rule(count)
    angles, weights = around_each(centres, sigmas[:, None] * nodes, shares)
    return abs(angles), weights


def bin_rule(
    width: float, frequency: float, fewest: float, fineness: float = 1.0
) -> tuple[RealArray, RealArray]:
    """Return offsets from a bin's centre and their shares, for waves up to this frequency."""
    if not width:
        return np.zeros(1), np.ones(1)
    needed = fineness * (fewest + _NODES_PER_RADIAN * frequency * width / 2)
    count = min(math.ceil(needed), _MOST_NODES)
    parts = math.ceil(count / panels.ORDER)
    offsets, weights = panels.gauss_panels(-width / 2, width / 2, parts, math.ceil(count / parts))
    return offsets, weights / width
