"""A mixture of Student's t distributions, which proposes the jumps of a Markov chain."""

import numpy as np

from grazer._base.arrays import IndexArray, RealArray

_LEAST_FREEDOM = 5  # degrees; more are added with the dimension, or most draws would lie far out
_STEP = 4.0  # the longest steps, in σ; the best for a Gaussian is 2.4
_FIT_STEPS = 12  # of expectation-maximisation; a proposal need not be the best one


def _log_sum(terms: RealArray) -> RealArray:
    """Return ln Σ exp(terms) over the first axis, several times faster than np.logaddexp does."""
    largest = terms.max(axis=0)
    return np.asarray(largest + np.log(np.exp(terms - largest).sum(axis=0)))


class Mixture:
    """Components with these centres, scale matrices and weights.

    Their tails are longer than a Gaussian's, so that a chain does not stick in those of its target.
    """

    def __init__(self, centres: RealArray, covariances: RealArray, weights: RealArray) -> None:
        self.centres, self.covariances, self.weights = centres, covariances, weights / weights.sum()
        size = centres.shape[1]
        self._freedom = _LEAST_FREEDOM + 2 * size
        # Variances may differ by many decades, so the correlations are factorised, not they.
        sigmas = np.sqrt(np.einsum("knn->kn", covariances))
        correlations = covariances / (sigmas[:, :, None] * sigmas[:, None])
        roots = np.linalg.cholesky(correlations + 1e-12 * np.eye(size))
        self._roots = sigmas[:, :, None] * roots
        self._whiteners = np.linalg.inv(roots).swapaxes(1, 2) / sigmas[:, :, None]
        self.log_volumes = np.log(np.einsum("knn->kn", self._roots)).sum(axis=1)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """Return the mixture of both, in which the other has this share."""
        return Mixture(
            np.vstack([self.centres, other.centres]),
            np.vstack([self.covariances, other.covariances]),
            np.append((1 - share) * self.weights, share * other.weights),
        )

    def jump(self, points: RealArray, random: np.random.RandomState) -> tuple[RealArray, RealArray]:
        """Return a new draw for each point, and the logarithm of the old density over the new."""
        drawn = self.draw(len(points), random)
        old, new = self.log_density(np.vstack([points, drawn])).reshape(2, -1)
        return drawn, old - new

    def draw(self, count: int, random: np.random.RandomState) -> RealArray:
        which = random.choice(len(self.weights), count, p=self.weights)
        normal = random.standard_normal((count, self.centres.shape[1]))
        normal *= np.sqrt(self._freedom / random.chisquare(self._freedom, (count, 1)))
        return np.asarray(self.centres[which] + np.einsum("kij,kj->ki", self._roots[which], normal))

    def narrowed(self, factor: float) -> "Mixture":
        """Return the mixture with the same centres, and covariances divided by this factor."""
        return Mixture(self.centres, self.covariances / factor, self.weights)

    def step(self, points: RealArray, random: np.random.RandomState) -> tuple[RealArray, RealArray]:
        """Return random steps from these points, each shaped like a component that is near it.

        With them comes the logarithm of the chance of the step back over that of the step.
        """
        count, size = points.shape
        before, rows = self._log_shares(points), np.arange(count)
        which = (before + random.gumbel(size=before.shape)).argmax(axis=0)
        normal = random.standard_normal(points.shape) * (_STEP / np.sqrt(size))
        normal *= random.random((count, 1))
        moved = points + np.einsum("kij,kj->ki", self._roots[which], normal)
        return moved, self._log_shares(moved)[which, rows] - before[which, rows]

    def _log_shares(self, points: RealArray) -> RealArray:
        terms = self._log_terms(points)
        return np.asarray(terms - _log_sum(terms))

    def _log_terms(self, points: RealArray) -> RealArray:
        """Return the logarithm of each weighted density [component, point], but for a constant."""
        pulls = (points - self.centres[:, None]) @ self._whiteners
        squares = np.einsum("kpn,kpn->kp", pulls, pulls)
        shapes = -(self._freedom + points.shape[1]) / 2 * np.log1p(squares / self._freedom)
        return np.asarray(shapes + (np.log(self.weights) - self.log_volumes)[:, None])

    def log_density(self, points: RealArray) -> RealArray:
        """Return the logarithm of the density, but for a constant."""
        return np.asarray(_log_sum(self._log_terms(points)))

    def nearest(self, points: RealArray) -> IndexArray:
        """Return the component to which each point most likely belongs."""
        return np.asarray(self._log_terms(points).argmax(axis=0))

    def fitted(self, points: RealArray, count: int, random: np.random.RandomState) -> "Mixture":
        """Return a mixture of about `count` components that is fitted to these samples.

        It starts from this mixture's components, which are split where they hold many samples.
        """
        size, owners = points.shape[1], self.nearest(points)
        chosen = np.append(
            np.unique(owners, return_index=True)[1], random.choice(len(points), count - 1)
        )
        mixture = Mixture(points[chosen], self.covariances[owners[chosen]], np.ones(chosen.size))
        for _ in range(_FIT_STEPS):
            shares = np.exp(mixture._log_shares(points))
            sums = shares.sum(axis=1)
            is_kept = sums > min(size, sums.max() / 2)
            shares, sums = shares[is_kept], sums[is_kept]
            centres = shares @ points / sums[:, None]
            offsets = points - centres[:, None]
            scatter = (shares[:, :, None] * offsets).swapaxes(1, 2) @ offsets
            # The former shape counts as some samples, so that a few repeated ones do not shrink it.
            former = size
            scatter += former * mixture.covariances[is_kept]
            mixture = Mixture(centres, scatter / (sums + former)[:, None, None], sums)
        return mixture
