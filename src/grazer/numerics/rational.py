"""Fits functions of y by sums of terms α/(1 − βy), with the Loewner matrix of their samples.

See method.md, Eq. (6.7). The samples lie on a curve in the complex plane, in their order along it.
"""

from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray

# Singular values above these shares of the allowed error give a term each. They are tried in turn.
_THRESHOLDS = (0.1, 0.01, 0.001)


class Fractions(NamedTuple):
    """f[row, part](y) = Σ_m alphas[row, part, m]/(1 − betas[row, m] y). Unused terms are 0."""

    alphas: ComplexArray
    betas: ComplexArray
    errors: RealArray  # for each row, the largest norm over its parts of what the samples miss


def _solved(terms: ComplexArray, values: ComplexArray) -> ComplexArray:
    """Return the x[row] for which x[row] @ terms[row] is closest to values[row]."""
    if len(terms) == 1:  # this takes a third of the time, but only one matrix
        return np.asarray(np.linalg.lstsq(terms[0].T, values[0].T, 1e-14)[0].T[None])
    return np.asarray(values @ np.linalg.pinv(terms, 1e-14))


def _row_spaces(y: ComplexArray, values: ComplexArray) -> tuple[RealArray, ComplexArray, RealArray]:
    """Return the singular values and right vectors of each row's Loewner matrix, and its weights.

    That matrix has the divided differences between the even and the odd samples. With the root of
    each sample's arc length as a weight, its singular values are the sizes of the terms.
    """
    weights = np.sqrt(abs(np.gradient(y)))
    even, odd = slice(0, None, 2), slice(1, None, 2)
    cauchy = weights[even, None] * weights[odd] / (y[even, None] - y[odd])
    loewner = (values[..., even, None] - values[..., None, odd]) * cauchy
    stacked = loewner.reshape(len(values), -1, cauchy.shape[1])  # all parts share their betas
    if values.shape[1] > 1:
        stacked = np.linalg.qr(stacked, mode="r")
    _, sizes, vectors = np.linalg.svd(stacked, full_matrices=False)
    return sizes, vectors, weights[odd]


def _betas(vectors: ComplexArray, y: ComplexArray, weights: RealArray) -> ComplexArray:
    """Return the β[row, m] for which the c = weights/(1 − βy) span each row's vectors[row, m, y].

    Such a c obeys c = βyc + weights. So the vectors obey V = B V y + u weights, where the matrix B
    has the eigenvalues β.
    """
    constant = np.broadcast_to(weights, (len(vectors), 1, weights.size))
    solution = _solved(np.concatenate([vectors * y, constant], axis=1), vectors)
    return np.asarray(np.linalg.eigvals(solution[..., :-1]))


def _with_alphas(y: ComplexArray, values: ComplexArray, betas: ComplexArray) -> Fractions:
    """Return the terms with these betas[row, m] that fit the values best."""
    terms = 1 / (1 - betas[..., None] * y)
    alphas = _solved(terms, values)
    return Fractions(alphas, betas, np.linalg.norm(alphas @ terms - values, axis=1).max(axis=1))


def fitted_fractions(
    y: ComplexArray, values: ComplexArray, error: float, most_imag: float
) -> Fractions | None:
    """Return few terms that give values[row, part, y] within `error`, or None if there are none.

    The β come from every other sample, so that the rest test them. One β is always 0, and none has
    an imaginary part above `most_imag`.
    """
    sizes, vectors, weights = _row_spaces(y[::2], values[..., ::2])
    most = sizes.shape[1] * 2 // 3  # with more terms, too few samples would be left to test them
    alphas = np.zeros((*values.shape[:2], most + 1), complex)
    betas, errors = np.zeros((len(values), most + 1), complex), np.full(len(values), np.inf)
    for threshold in _THRESHOLDS:
        ranks = np.where(errors > error, (sizes > threshold * error).sum(axis=1), -1)
        if ranks.max() > most:
            return None
        for rank in set(ranks.tolist()) - {-1}:
            rows, used = np.flatnonzero(ranks == rank), slice(rank + 1)
            if rank:
                found = _betas(vectors[rows, :rank], y[2::4], weights)
                betas[rows, 1 : rank + 1] = found - 2j * np.maximum(found.imag - most_imag, 0)
            alphas[rows, :, used], _, errors[rows] = _with_alphas(
                y, values[rows], betas[rows, used]
            )
        if errors.max() <= error:
            used = slice(1 + int(np.count_nonzero(betas, axis=1).max()))
            return Fractions(alphas[..., used], betas[:, used], errors)
    return None


def fractions_of_order(
    y: ComplexArray, values: ComplexArray, order: int, most_imag: float
) -> Fractions:
    """Return so many terms for values[row, part, y], with no β = 0 and with no choice of rank."""
    _, vectors, weights = _row_spaces(y, values)
    betas = _betas(vectors[:, :order], y[1::2], weights)
    betas -= 2j * np.maximum(betas.imag - most_imag, 0)
    return _with_alphas(y, values, betas)
