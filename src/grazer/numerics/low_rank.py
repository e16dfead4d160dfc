"""A matrix as a product of two thin ones."""

import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.numerics.batches import batches

_SMALL = 48  # rows or columns, up to which terms are best taken one by one
_TRIAL_ROWS = 32  # on which a rank is tried first


class Factors(NamedTuple):
    """left[row, r] @ right[r, column], with orthonormal rows of `right`, the largest first."""

    left: ComplexArray
    right: ComplexArray
    missed: RealArray  # of each row, summed over its columns


def _projected(matrix: ComplexArray, right: ComplexArray) -> Factors:
    left, parts = matrix @ right.conj().T, batches(*matrix.shape)
    missed = [abs(matrix[rows] - left[rows] @ right).sum(axis=1) for rows in parts]
    return Factors(left, right, np.concatenate(missed))


def _row_space(matrix: ComplexArray, weights: RealArray, error: float) -> Factors | None:
    """From ever more random mixtures of the rows, if few are enough. The terms have no order."""
    right, generator = matrix[:0], np.random.default_rng(0)
    every = 1 + len(matrix) // _TRIAL_ROWS
    while len(right) < min(matrix.shape) // 2:
        mixtures = generator.standard_normal((6 + len(right) // 3, len(matrix)))
        rows = (mixtures @ matrix.view(float)).view(complex)
        for _ in range(2):  # once leaves rounding where the rows add nothing new
            rows = np.linalg.qr((rows - rows @ right.conj().T @ right).T)[0].T
        right = np.concatenate([right, rows])
        if weights[::every] @ _projected(matrix[::every], right).missed <= error / every:
            found = _projected(matrix, right)
            if weights @ found.missed <= error:
                return found
    return None


def _term_by_term(matrix: ComplexArray, weights: RealArray, error: float) -> Factors:
    """Gram-Schmidt, always on the row of which most is left."""
    lefts, rights, missed = [], [], abs(matrix).sum(axis=1)
    for _ in range(min(matrix.shape)):
        row = matrix[(weights * missed).argmax()]
        rights.append(row / (math.sqrt(np.vdot(row, row).real) or 1.0))
        lefts.append(matrix @ rights[-1].conj())
        matrix = matrix - lefts[-1][:, None] * rights[-1]
        if weights @ (missed := abs(matrix).sum(axis=1)) <= error:
            break
    return Factors(np.array(lefts).T, np.array(rights), missed)


def rests(left: ComplexArray, right: ComplexArray) -> RealArray:
    """[row, n]: a bound on what the first n + 1 terms leave, summed over the columns."""
    sizes, out = abs(left[:, :0:-1]), np.zeros(left.shape)
    out[:, -2::-1] = np.minimum(
        (sizes * abs(right[:0:-1]).sum(axis=1)).cumsum(axis=1),
        np.sqrt(right.shape[1] * (sizes**2).cumsum(axis=1)),  # Cauchy-Schwarz, for noise
    )
    return out


def unfactorised(matrix: ComplexArray) -> Factors:
    return Factors(matrix, np.eye(matrix.shape[1], dtype=complex), np.zeros(len(matrix)))


def factorise(matrix: ComplexArray, weights: RealArray, error: float) -> Factors:
    """So that `weights @ missed` is at most `error`, or else only rounding."""
    if min(matrix.shape) <= _SMALL:
        return _term_by_term(matrix, weights, error)
    matrix = np.ascontiguousarray(matrix)
    if (found := _row_space(matrix, weights, error / 2)) is None:
        return unfactorised(matrix)
    # The Gram matrix is quick, and the digits that it loses only disorder the least terms.
    rotation = np.linalg.eigh(found.left.conj().T @ found.left)[1][:, ::-1]
    left, right = found.left @ rotation, rotation.conj().T @ found.right
    dropped = rests(left, right)
    last = int((weights @ dropped <= error / 2).argmax())
    return Factors(
        left[:, : last + 1].copy(), right[: last + 1].copy(), found.missed + dropped[:, last]
    )
