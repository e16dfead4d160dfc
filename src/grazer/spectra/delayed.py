"""The delayed response to an instant pulse: the Fourier transform of r − r(∞).

Time is in lifetimes. The 1/Δ tail is transformed in closed form, and the rest on panels that
resolve it: method.md, Eqs. (9.5) and (9.6).
"""

import abc
import copy
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from grazer._base.arrays import Array, ComplexArray, RealArray, squared_size
from grazer.errors import ConvergenceError
from grazer.numerics import panels
from grazer.numerics.batches import batches
from grazer.numerics.panels import FourierIntegral

LONGEST = 60.0  # lifetimes; nothing outlives the natural decay, which is then e^−60
# A pulse this many times wider than the lines counts as an instant. That overcounts all delayed
# photons by less than the inverse of it, and those in a later window by its square.
INSTANT = 300
MOST_NODES = 200_000  # of an adaptive integral, past which it is refused

# The panels end here, in natural widths. What is left beyond falls as 1/Δ², and adds strength/_FAR.
_FAR = 8.0**10
_WIDEST = 3e5  # natural widths between the outer lines; they must lie well inside _FAR
_APART = 1e4  # natural widths between two lines, from which each has its own panels
_ROUNDING = 1e-12  # of an intensity, after the transform and the interpolation
_LAST_BIT = 1e-16
_LEAST_REACH = 1e3  # times the spectrum's width; the tail in closed form is good from there on
_MOST_VALUES = 2_000_000  # amplitudes that are computed at once, which bounds the memory

# A function from detunings to the amplitudes r[wave, detuning], for any number of waves.
Spectrum = Callable[[RealArray], ComplexArray]


def far_tail(
    spectrum: Spectrum, centre: float = 0.0, extent: float = 1.0, reach: float = _FAR
) -> tuple[ComplexArray, ComplexArray]:
    """Return the columns `prompt` and `residue` of r → prompt + residue/Δ, far from the lines.

    The lines span `extent` around `centre`. The residue is i times the amplitude just after the
    pulse. It is taken from r on both sides, so that the even term 1/Δ² cancels.
    """
    far = max(reach / 64, 3e3 * extent)  # far enough for the next odd term, and near for rounding
    prompt, above, below = spectrum(centre + np.array([math.inf, far, -far])).T
    return prompt[:, None], (above - below)[:, None] * far / 2


def first_panels(poles: ComplexArray) -> RealArray:
    """Return the panels of detuning from which an adaptive integral over these lines starts.

    Up to 32 lie among each cluster of lines. Away from it, every one is eight times the last.
    """
    positions = np.sort(poles.real)
    clusters = np.split(positions, 1 + np.flatnonzero(np.diff(positions) > _APART))
    steps = 8.0 ** np.arange(11)  # out to _FAR
    borders = [(left[-1] + right[0]) / 2 for left, right in itertools.pairwise(clusters)]
    edges = [np.array(borders)]
    for cluster, start, stop in zip(clusters, [-np.inf, *borders], [*borders, np.inf], strict=True):
        low, high = np.round(cluster[[0, -1]])
        halvings = min(5, math.ceil(math.log2(1 + (cluster[-1] - cluster[0]) / 8)))
        among = np.linspace(low, high, 2**halvings + 1)[1:-1]
        own = np.concatenate([low - steps, among, high + steps])
        edges.append(own[(own > start) & (own < stop)])
    return panels.between(np.unique(np.concatenate(edges)))


class ImpulseResponse(abc.ABC):
    """The light that follows an instant pulse, as the intensities of some `rows`.

    `lines` has the poles of the hyperfine lines. `strength` is about the collective width, and
    times `scale` it is the amplitude just after the pulse. That sets the size of `tol` and of the
    `error`, since a wave behind an analyser may start from 0. Only absorbers lower `scale` from 1.
    """

    error: float
    scale = 1.0

    def __init__(self, lines: ComplexArray, rows: int, strength: float, tol: float) -> None:
        self.rows, self.strength, self.tol = rows, strength, tol
        # A bound on how fast the intensity changes, by beats and by decay, per lifetime.
        self.fastest = 2 * float(abs(lines).max()) + strength

    @property
    @abc.abstractmethod
    def prompt_power(self) -> RealArray:
        """|r(∞)|² of each row: the share of the power that arrives with the pulse."""

    @abc.abstractmethod
    def amplitudes(self, times: RealArray) -> ComplexArray:
        """Return a(t) at [wave, time]. Each row has as many waves, and their intensities add."""

    @abc.abstractmethod
    def intensity(self, times: RealArray) -> RealArray:
        """Return |a(t)|² at [row, time]."""

    @abc.abstractmethod
    def total(self) -> RealArray:
        """Return ∫ |a|² dt of each row."""

    def between(self, start: float, stop: float) -> RealArray:
        """Return ∫ |a|² dt of each row, from `start` to `stop`."""
        first = panels.graded(start, min(stop, start + LONGEST))
        return integral(
            self.intensity, first, self.tol, (self.tol * self.scale * self.strength) ** 2
        )


class DelayedResponse(ImpulseResponse):
    """That of elements at rest, by method.md, Eq. (9.5), from which that of any pulse follows.

    `prompt` is a column with the r(∞) of each wave.
    """

    def __init__(
        self, lines: ComplexArray, prompt: ComplexArray, rows: int, strength: float, tol: float
    ) -> None:
        super().__init__(lines, rows, strength, tol)
        self._prompt = prompt

    @property
    @abc.abstractmethod
    def panels(self) -> RealArray:
        """Panels of the detuning, from which an integral over the spectrum can start."""

    @abc.abstractmethod
    def _at(self, times: RealArray) -> ComplexArray:
        """Return a(t) at [wave, time], for one of the batches."""

    @abc.abstractmethod
    def _in_batches(self, times: RealArray) -> list[RealArray]:
        """Return the times in parts that are small enough for the memory."""

    @abc.abstractmethod
    def _scattered(self, detunings: RealArray) -> ComplexArray:
        """Return r − r(∞) at [wave, detuning]."""

    def spectrum(self, detunings: RealArray) -> ComplexArray:
        """Return r at [wave, detuning]."""
        return np.asarray(self._scattered(detunings) + self._prompt)

    def summed(self, amplitudes: Array) -> RealArray:
        """Return the intensities [row, ...] of amplitudes [wave, ...]."""
        squares = squared_size(amplitudes)
        return np.asarray(squares.reshape(self.rows, -1, *squares.shape[1:]).sum(axis=1))

    def amplitudes(self, times: RealArray) -> ComplexArray:
        return np.hstack([self._at(part) for part in self._in_batches(times)])

    def intensity(self, times: RealArray) -> RealArray:
        return np.hstack([self.summed(self._at(part)) for part in self._in_batches(times)])

    def time_panels(self) -> RealArray:
        """Return panels of the time, from 0 on, that resolve every wave's amplitude."""

        def worst_error(times: RealArray) -> RealArray:
            missed = np.sqrt(self.summed(panels.unresolved(self.amplitudes(times))))
            return np.asarray(missed.max(axis=0))

        # Ten times the amplitudes' own error, which no halving removes.
        allowed = 10 * self.tol * min(self.strength, 1.0) + 1e-7 * self.strength
        allowed = allowed * self.scale + 1e-300
        start = panels.graded(0.0, LONGEST)
        return panels.refine(worst_error, start, allowed, len(self._prompt), MOST_NODES)[0]

    @property
    def prompt_power(self) -> RealArray:
        return self.summed(self._prompt)[:, 0]

    def spectral_power(self, detunings: RealArray, with_prompt: bool) -> RealArray:
        """Return |r − r(∞)|², or `with_prompt` |r|², at [row, detuning]."""
        return self.summed(self._scattered(detunings) + (self._prompt if with_prompt else 0))


class TransformedSpectrum(DelayedResponse):
    """The response of any `spectrum`, by a Fourier transform on panels: method.md, Eq. (9.6).

    `rounding` is the error of r itself, `known_error` any further relative error, and `start` are
    panels to begin with.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        poles: ComplexArray,
        rows: int,
        strength: float,
        tol: float,
        rounding: float,
        known_error: float = 0.0,
        start: RealArray | None = None,
        scale: float = 1.0,
    ) -> None:
        self._spectrum, self.scale = spectrum, scale
        centre = round(poles.real.mean())
        extent = 1 + float(np.ptp(poles.real))
        if extent > _WIDEST:
            raise ConvergenceError(
                f"The lines lie {extent:.2g} natural widths apart. Such fast quantum beats can be "
                "computed only for a stack whose layers all have the same few lines. Give them the "
                "same sites and no distributions, or use the energy spectrum."
            )
        width = extent + strength - poles.imag.min()
        # The wings of a faint line sink into rounding sooner, and would only add noise further out.
        reach = min(_FAR, max(_LEAST_REACH * width, math.sqrt(strength * width / _LAST_BIT)))
        start = first_panels(poles) if start is None else start
        start = start[abs(start - centre).min(axis=1) < reach]
        self._reach = float(start[-1, 1] - start[0, 0]) / 2
        prompt, self._residue = far_tail(spectrum, centre, extent, self._reach)
        super().__init__(poles, prompt, rows, strength, tol)
        self._pole = centre - 1j * (0.5 + strength)
        self._panels, self._rest, error = self._tabulate_rest(start, rounding)
        truncation = width / self._reach / math.pi
        self.error = error / math.tau / (scale * strength + 1e-300) + truncation + known_error

    @property
    def panels(self) -> RealArray:
        return self._panels

    @functools.cached_property
    def _transform(self) -> FourierIntegral:
        return FourierIntegral(self.panels, self._rest)

    def mixed(self, matrix: ComplexArray) -> "TransformedSpectrum":
        """Return the response whose waves in each row are matrix @ those of this one."""

        def mix(values: ComplexArray) -> ComplexArray:
            by_row = values.reshape(self.rows, matrix.shape[1], -1)
            return np.asarray(matrix @ by_row).reshape(-1, values.shape[1])

        new = copy.copy(self)
        new.__dict__.pop("_transform", None)
        new._prompt, new._residue, new._rest = map(mix, (self._prompt, self._residue, self._rest))
        new._spectrum = lambda detunings: mix(self._spectrum(detunings))
        return new

    def _tabulate_rest(
        self, start: RealArray, rounding: float
    ) -> tuple[RealArray, ComplexArray, float]:
        """Return panels that resolve r without its tail, its values there, and ∫ |error| dΔ."""
        by_first_node: dict[float, ComplexArray] = {}

        def worst_error(detunings: RealArray) -> RealArray:
            tail = self._residue * (1 / (detunings - self._pole))  # products are the quicker
            tail += self._prompt
            rest = np.subtract(self._spectrum(detunings), tail, out=tail)
            firsts = detunings[:: panels.ORDER].tolist()
            by_first_node.update(zip(firsts, panels.by_panel(rest).swapaxes(0, 1), strict=True))
            missed = np.sqrt(self.summed(panels.unresolved(rest))).max(axis=0)
            return np.asarray(np.maximum(missed - rounding, 0))  # no halving removes that

        allowed = math.pi * self.tol * min(self.strength, 1.0) * self.scale + 1e-300
        refined, error = panels.refine(worst_error, start, allowed, len(self._prompt), MOST_NODES)
        firsts = panels.nodes(refined)[:: panels.ORDER].tolist()
        return refined, np.hstack([by_first_node[first] for first in firsts]), error

    def _at(self, times: RealArray) -> ComplexArray:
        tail = -1j * np.exp(-1j * self._pole * np.maximum(times, 0)) * (times >= 0)
        return np.asarray(self._transform(times) / math.tau + self._residue * tail)

    def _in_batches(self, times: RealArray) -> list[RealArray]:
        return [times[part] for part in batches(times.size, len(self._rest), _MOST_VALUES)]

    def total(self) -> RealArray:
        """Return ∫ |a|² dt of each row, which by Parseval's theorem is ∫ |r − r(∞)|² dΔ/2π."""
        delayed = self._rest + self._residue / (panels.nodes(self.panels) - self._pole)
        beyond = 2 * self.summed(self._residue)[:, 0] / self._reach
        return np.asarray((self.summed(delayed) @ panels.weights(self.panels) + beyond) / math.tau)

    def _scattered(self, detunings: RealArray) -> ComplexArray:
        return np.asarray(self._spectrum(detunings) - self._prompt)


def unresolved(intensities: RealArray) -> RealArray:
    """Return each panel's worst interpolation error over the rows, as far as halving removes it.

    The rounding of a bright panel can exceed all the light in a late window.
    """
    rounding = _ROUNDING * panels.by_panel(intensities).max(axis=-1)
    return np.asarray(np.maximum(panels.unresolved(intensities) - rounding, 0).max(axis=0))


def integral(
    intensity: Callable[[RealArray], RealArray], start: RealArray, tol: float, noise: float = 0.0
) -> RealArray:
    """Return the integrals of positive functions [row, x] over the panels `start`.

    The panels are halved until interpolation is good to 100 tol of the largest integral. Gauss's
    rule on them is then far better than that. What lies under their `noise` is not resolved.
    """
    values = intensity(panels.nodes(start))
    first_estimate = values @ panels.weights(start)
    allowed = 100 * tol * first_estimate.max() + tol**2 * values.max() + noise + 1e-300
    if unresolved(values) @ panels.lengths(start) <= allowed:
        return np.asarray(first_estimate)
    refined, _ = panels.refine(lambda x: unresolved(intensity(x)), start, allowed, 1, MOST_NODES)
    return np.asarray(intensity(panels.nodes(refined)) @ panels.weights(refined))
