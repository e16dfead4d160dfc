"""Cuts the media of a resonant stack into the blocks that kernels/resonant.py crosses at once.

The characteristic matrix of a block is a power series in the line shape λ: method.md, Eq. (9.2).
"""

import itertools
import math

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.layers import CHI, THICKNESS
from grazer.kernels.resonant import DIRECT, FIXED, GROUP, MOST_TERMS, RADIUS, TERMS
from grazer.kernels.vector_math import WIDTH
from grazer.optics.periodic import Repeat

# A block's strength is ∫|δχ| dz times its thickness, at |λ| = 1. Its depth is the e-foldings of a
# wave that is totally reflected. Within these, a series has under MOST_TERMS terms and 12 digits.
_STRONGEST, _DEEPEST = 14.0, 12.0
_MOST_MEDIA = 1000  # in one block, which bounds the work of finding its end
_ORDERS = np.arange(2, MOST_TERMS + 1)
_ROOTS = 1 / (_ORDERS - 1)
_FACTORIALS = np.array([float(math.factorial(2 * n - 1)) for n in _ORDERS])


class Blocks:
    """The `table` of blocks from the substrate up, with the columns of kernels/resonant.py.

    `amounts[medium, group]` is δn where the line shape of that group is 1. A block's group is
    FIXED if it has no lines, and DIRECT if it is solved at each detuning. A series may err by
    `error`; with None, every medium that has lines is DIRECT. None crosses an end of the `cell`.
    """

    def __init__(
        self, media: ComplexArray, amounts: ComplexArray, cell: Repeat, error: float | None
    ) -> None:
        self.amounts, present = amounts, amounts != 0
        groups, counts = present.argmax(axis=1), present.sum(axis=1)
        groups[counts > (0 if error is None else 1)] = DIRECT
        groups[counts == 0] = FIXED
        self.table, self._strengths = _cut(media, amounts, groups, cell)
        # Term n of an even layer's series is (strength × |λ|)^(n − 1)/(2n − 1)! of term 1. These
        # are the products at which it passes the error.
        self._limits = ((error or 0.0) * _FACTORIALS) ** _ROOTS
        self.table[:, TERMS] = self._terms(RADIUS)[:, 0]
        self.most_terms = int(self.table[:, TERMS].max())

    def _terms(self, sizes: RealArray | float) -> IndexArray:
        """Return the terms that each block needs where |λ| is sizes[block, n]."""
        needed = 2 + self._limits.searchsorted(self._strengths[:, None] * sizes)
        return np.where(self.table[:, GROUP, None] < 0, 1, np.minimum(needed, MOST_TERMS))

    def terms(self, sizes: RealArray) -> IndexArray:
        """Return the terms [block, n] that serve the nth WIDTH of |λ| = sizes[group, detuning]."""
        sizes = np.maximum.reduceat(sizes, np.arange(0, sizes.shape[1], WIDTH), axis=1)
        return self._terms(np.minimum(sizes, RADIUS)[np.maximum(self.table[:, GROUP], 0)])


def untangled(
    media: ComplexArray, amounts: ComplexArray, fastest: float, error: float
) -> ComplexArray:
    """Return the amounts, with a group's faint tails moved out of the slices of other groups.

    A slice with two groups cannot join a block, and the tails of rough layers overlap in a thin
    spacer. Each goes to the nearest slice of its own group, as long as all that is moved changes
    the group's scattering by under the share `error`, for normal wavenumbers up to `fastest`.
    """
    thickness = media[:, THICKNESS].real
    centres, columns = thickness.cumsum() - thickness / 2, amounts * thickness[:, None]
    # The slight tilt breaks ties, which rounding would decide differently in each cell.
    owners = (abs(columns) * (1 + 1e-6 * np.arange(amounts.shape[1]))).argmax(axis=1)
    moved = amounts.copy()
    for group, column in enumerate(columns.T):
        own, strays = (
            np.flatnonzero((column != 0) & side) for side in (owners == group, owners != group)
        )
        if not (own.size and strays.size):
            continue
        nearest = own[((centres[own[1:]] + centres[own[:-1]]) / 2).searchsorted(centres[strays])]
        costs = abs(column[strays]) * np.minimum(
            2, 2 * fastest * abs(centres[strays] - centres[nearest])
        )
        ascending = np.append(np.sort(costs), np.inf)
        first_too_dear = ascending[ascending.cumsum().searchsorted(error * abs(column).sum())]
        is_moved = costs < (1 - 1e-6) * first_too_dear  # and so are its twins in the other cells
        strays, nearest = strays[is_moved], nearest[is_moved]
        np.add.at(moved[:, group], nearest, column[strays] / thickness[nearest])
        moved[strays, group] = 0
    return moved


def _cut(
    media: ComplexArray, amounts: ComplexArray, groups: IndexArray, cell: Repeat
) -> tuple[IndexArray, RealArray]:
    """Return the table of blocks and their strengths. Neighbours of one group share a block."""
    thickness = media[:, THICKNESS].real
    columns = 2 * abs(amounts).sum(axis=1) * thickness  # ∫|δχ| dz
    last, in_cell = len(media) - 1, range(cell.first, cell.first + cell.size)
    rows = [(last, last, FIXED if groups[last] == FIXED else DIRECT, 1, 0)]
    strengths = [0.0]
    changes = (groups[1:] != groups[:-1]).nonzero()[0] + 1
    ends = sorted({1, last, in_cell.start, in_cell.stop, *changes.tolist()}, reverse=True)
    for end, top in itertools.pairwise(ends):
        while end > top:  # the media from `top` to before `end` are of one group
            count, group, strength = end - top, groups[top], 0.0
            if group >= 0 and count > 1:
                upwards = slice(end - 1, max(top, end - _MOST_MEDIA) - 1, -1)
                count, strength = _one_block(columns[upwards], media[upwards])
            if group == DIRECT or (group >= 0 and count < 2):  # a series of one saves nothing
                count, group, strength = 1, DIRECT, 0.0
            rows.append((end - count, end - 1, group, 1, cell.times * (top in in_cell)))
            strengths.append(strength)
            end -= count
    return np.array(rows, np.int64), np.array(strengths)


def _one_block(columns: RealArray, media: ComplexArray) -> tuple[int, float]:
    """Return how many of these media, from the first on, fit into one block, and its strength."""
    thickness = media[:, THICKNESS].real
    depths = thickness.cumsum() - thickness / 2
    total = columns.cumsum() + 1e-300
    mean = (columns * depths).cumsum() / total
    variance = (columns * (depths**2 + thickness**2 / 12)).cumsum() / total - mean**2
    # An even layer is 3.5 standard deviations thick; the tails of a rough one reach further.
    strengths = total * 6 * np.sqrt(np.maximum(variance, 0))
    decays = (np.sqrt(abs(media[:, CHI])) * thickness).cumsum()
    fits = (strengths < _STRONGEST) & (decays < _DEEPEST)
    count = fits.size if fits.all() else int(fits.argmin())
    return count, float(strengths[max(count - 1, 0)])
