"""Functions of 2 × 2 matrices by method.md, Eq. (6.6), and a basis for a matrix's columns."""

from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray


class Eigenvalues(NamedTuple):
    """Many 2 × 2 matrices [row, column, n], each split as mean × unit matrix + rest.

    `rest` has no trace, and the eigenvalues are mean ± gap.
    """

    mean: ComplexArray
    gap: ComplexArray
    rest: ComplexArray

    @classmethod
    def of(cls, matrices: ComplexArray) -> "Eigenvalues":
        mean = (matrices[0, 0] + matrices[1, 1]) / 2
        rest = matrices.copy()
        rest[0, 0] -= mean
        rest[1, 1] -= mean
        gap = np.sqrt(rest[0, 0] ** 2 + rest[0, 1] * rest[1, 0])
        # Where the eigenvalues meet, a small gap turns the divided difference into the derivative.
        least = 1e-6 * mean + 1e-150
        return cls(mean, np.where(abs(gap) < abs(least), least, gap), rest)

    @property
    def both(self) -> ComplexArray:
        """The 2n eigenvalues: all mean + gap, then all mean − gap."""
        return np.concatenate([self.mean + self.gap, self.mean - self.gap])

    def projected(self, values: ComplexArray, projections: ComplexArray) -> ComplexArray:
        """Return Σ_oi projections[c, o, i] f(matrix n)[o, i], as an array [c, ..., n].

        values[..., 2n] holds the function f at the eigenvalues `both`. Each projection c picks an
        outgoing and an incoming polarisation.
        """
        upper, lower = np.split(values, 2, axis=-1)
        on_unit = np.trace(projections, axis1=1, axis2=2) / 2
        on_rest = np.einsum("coi,oin->cn", projections, self.rest) / (2 * self.gap)
        total, difference = upper + lower, upper - lower
        return np.array([a * total + b * difference for a, b in zip(on_unit, on_rest, strict=True)])


def leading_directions(columns: ComplexArray, error: float) -> ComplexArray:
    """Return an orthonormal basis that spans each of the columns within `error`, by pivoted QR."""
    from scipy.linalg import qr

    triangle, order = qr(columns, mode="r", pivoting=True, check_finite=False)
    rank = max(1, (abs(triangle.diagonal()) > error).sum())
    return np.asarray(qr(columns[:, order[:rank]], mode="economic", check_finite=False)[0])
