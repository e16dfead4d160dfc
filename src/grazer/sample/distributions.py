"""Smooth distributions of hyperfine fields, as so many lines that no ripple is left.

The rules average a Lorentzian to about 1e-10. See method.md, Eq. (2.11).
"""

import itertools
import math

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.kernels.legendre import rule

# If a Lorentzian's centre moves by `step` widths from node to node, the trapezoidal rule averages
# it with a relative error of exp(−π/step). This step gives 1e-10.
STEP = 0.135
MOST_LINES = 400_000  # of one site, to bound the memory and the time of a spectrum
_GAUSSIAN_REACH = 6.5  # standard deviations: a Gaussian has under 1e-10 of its weight beyond
_NODES_PER_SIGMA = 1.2  # at least: the trapezoidal rule then integrates a Gaussian to 1e-12
_FOLDS = 11.5  # half of ln 1e10
# A line is shared among so many points of a grid with this step, in widths, to 1e-10 of its peak.
_GRID_ORDER, _GRID_STEP = 16, 0.05
_GRID = np.arange(_GRID_ORDER)
_BARYCENTRIC = np.array([(-1) ** n * math.comb(_GRID_ORDER - 1, n) for n in range(_GRID_ORDER)])


def gaussian_nodes(spread: float, swing: float) -> tuple[RealArray, RealArray]:
    """Return the offsets and the shares that sample a Gaussian with the rms `spread`.

    `swing` is the most by which a line moves for a unit of the offset, in its own widths.
    """
    if not spread:
        return np.zeros(1), np.ones(1)
    nodes_per_sigma = max(spread * swing / STEP, _NODES_PER_SIGMA)
    half = min(math.ceil(_GAUSSIAN_REACH * nodes_per_sigma), MOST_LINES)
    deviates = np.linspace(-_GAUSSIAN_REACH, _GAUSSIAN_REACH, 2 * half + 1)
    shares = np.exp(-(deviates**2) / 2)
    return spread * deviates, shares / shares.sum()


def table_nodes(values: RealArray, density: RealArray, swing: float) -> tuple[RealArray, RealArray]:
    """Return the same for a density that is linear between ascending values, and 0 outside."""
    pieces = np.clip(np.ceil(np.diff(values) * swing), 1, MOST_LINES).astype(int)  # of a width each
    rules = []
    for (low, high), count in zip(itertools.pairwise(values), pieces, strict=True):
        half = (high - low) / (2 * count)
        # Gauss's rule converges as the ellipse through the Lorentzian's pole allows.
        nodes, weights = rule(1 + math.ceil(_FOLDS / math.asinh(0.5 / (half * swing + 1e-30))))
        centres = low + half * (2 * np.arange(count) + 1)
        rules.append([(centres[:, None] + half * nodes).ravel(), np.tile(half * weights, count)])
    offsets, lengths = np.hstack(rules)
    shares = lengths * np.interp(offsets, values, density)
    return offsets[shares > 0], shares[shares > 0] / shares.sum()


def on_grid(
    positions: RealArray, weights: ComplexArray, width: float
) -> tuple[RealArray, ComplexArray]:
    """Return fewer lines of this width with the same sum, if an even grid has fewer points.

    A Lorentzian is a smooth function of its position, so it is interpolated between those of the
    grid. Several distributions together then cost no more lines than their range needs.
    """
    step = _GRID_STEP * width
    places = (positions - positions.min()) / step
    if (count := int(places.max()) + _GRID_ORDER) >= positions.size:
        return positions, weights
    firsts, before = places.astype(np.int64), _GRID_ORDER // 2 - 1
    terms = _BARYCENTRIC / ((places - firsts)[:, None] + (before - _GRID) + 1e-100)
    terms /= terms.sum(axis=1, keepdims=True)
    points, parts = (firsts[:, None] + _GRID).ravel(), weights.reshape(-1, 4).view(float)
    sums = [np.bincount(points, (terms * part[:, None]).ravel(), count) for part in parts.T]
    grid = positions.min() + step * (np.arange(count) - before)
    return grid, np.column_stack(sums).view(complex).reshape(-1, 2, 2)
