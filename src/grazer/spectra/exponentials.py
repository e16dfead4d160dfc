"""A delayed response as a sum of decaying exponentials, whose counts have closed forms.

Time is in lifetimes. See method.md, Eq. (9.9).
"""

import copy
import functools
import math

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.numerics.batches import batches
from grazer.spectra.delayed import DelayedResponse, first_panels

_FEW_TIMES = 30
_EVEN = 1e-15  # of the last time: the rounding of an even axis


class Exponentials(DelayedResponse):
    """r − r(∞) = Σ_k residues[row, wave, k]/(Δ − poles[row, k]), with r(∞) = prompt[row, wave]."""

    def __init__(
        self,
        poles: ComplexArray,
        residues: ComplexArray,
        prompt: ComplexArray,
        lines: ComplexArray,
        strength: float,
        tol: float,
        error: float,
    ) -> None:
        super().__init__(lines, prompt.reshape(-1, 1), len(poles), strength, tol)
        self.poles, self._residues, self._lines, self.error = poles, residues, lines, error
        self._fastest_beat = np.inf

    def averaged(self, fastest_beat: float) -> "Exponentials":
        """Return a copy whose intensity has no beats above this many radians per lifetime."""
        averaged = copy.copy(self)
        averaged.__dict__.pop("products", None)
        averaged._fastest_beat = fastest_beat
        return averaged

    def after_pulses(self, spectra: ComplexArray) -> "Exponentials":
        """Return the response after pulses that are over, as a mean over their shots.

        spectra[shot, row, k] is ∫ e(t) exp(i pole t) dt, which is all that each term keeps of e.
        """
        residues = (
            self._residues[:, None] * spectra.swapaxes(0, 1)[:, :, None] / len(spectra) ** 0.5
        )
        after = self.averaged(self._fastest_beat)
        after._residues = residues.reshape(self.rows, -1, self.poles.shape[1])
        return after

    @property
    def panels(self) -> RealArray:
        return first_panels(self._lines)

    @functools.cached_property
    def rates(self) -> ComplexArray:
        """The s[row, j, k] of the intensity Σ products × exp(−st). They decay, and they beat."""
        return np.asarray(1j * (self.poles[:, :, None] - self.poles[:, None].conj()))

    @functools.cached_property
    def products(self) -> ComplexArray:
        """The Hermitian matrices [row, j, k] that go with `rates`."""
        products = self._residues.swapaxes(1, 2) @ self._residues.conj()
        if self._fastest_beat < np.inf:
            products[abs(self.rates.imag) > self._fastest_beat] = 0
        return np.asarray(products)

    def _terms(self, times: RealArray) -> ComplexArray:
        """Return exp(−i pole t) at [row, k, time], which is 0 before the pulse."""
        rates, count = -1j * self.poles[:, :, None], times.size
        step = (times[-1] - times[0]) / (count - 1) if count > _FEW_TIMES and times[0] >= 0 else 0
        if step <= 0 or np.ptp(times - step * np.arange(count)) > _EVEN * times[-1]:
            return np.exp(rates * np.maximum(times, 0)) * (times >= 0)
        # On an even axis, a coarse and a fine table give all. Products are far quicker than exp.
        fine = np.exp(rates * (step * np.arange(size := math.isqrt(count))))
        terms = np.exp(rates * times[::size])[..., None] * fine[..., None, :]
        return np.asarray(terms.reshape(*self.poles.shape, -1)[..., :count])

    def _in_batches(self, times: RealArray) -> list[RealArray]:
        return [times[part] for part in batches(times.size, self.poles.size, 500_000)]

    def _at(self, times: RealArray) -> ComplexArray:
        return np.asarray(-1j * self._residues @ self._terms(times)).reshape(-1, times.size)

    def weighted(self, factors: ComplexArray | float, times: RealArray) -> RealArray:
        """Return the intensity at [row, time], with a factor [row, j, k] on each of its terms."""
        matrices, parts = self.products * factors, [np.empty((self.rows, 0))]
        for terms in map(self._terms, self._in_batches(times)):
            parts.append((terms * (matrices @ terms.conj())).sum(axis=1).real)
        return np.hstack(parts)

    def intensity(self, times: RealArray) -> RealArray:
        if self._fastest_beat == np.inf:
            return super().intensity(times)
        return np.maximum(self.weighted(1.0, times), 0)

    def between(self, start: float, stop: float, factors: ComplexArray | float = 1.0) -> RealArray:
        """Return the integral of the `weighted` intensity from start to stop, for each row."""
        integrals = -np.exp(-self.rates * start) * np.expm1(-self.rates * (stop - start))
        return np.maximum((self.products * factors * integrals / self.rates).real.sum((1, 2)), 0)

    def total(self) -> RealArray:
        return np.maximum((self.products / self.rates).real.sum(axis=(1, 2)), 0)

    def _scattered(self, detunings: RealArray) -> ComplexArray:
        amplitudes = self._residues @ (1 / (detunings - self.poles[:, :, None]))
        return np.asarray(amplitudes).reshape(-1, detunings.size)
