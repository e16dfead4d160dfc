"""The exponentials of a stack whose resonant media all have the same hyperfine lines.

The reflection then depends on the detuning only through the line shape. So the stack is solved for
one unsplit line, and that spectrum is written as a sum over a few collective modes. Each mode and
the true lines make a small eigenproblem: method.md, Eqs. (9.8) and (9.9).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.light.beam import Beam, spot_of
from grazer.numerics.matrices import leading_directions
from grazer.numerics.rational import Fractions, fitted_fractions
from grazer.sample.hyperfine import Lines
from grazer.spectra.beam_rule import BeamRule, Reflected, beam_rule, is_narrow
from grazer.spectra.exponentials import Exponentials
from grazer.spectra.reflection import ResonantStack

MOST_LINES = 64  # a distribution of fields has more, and its panels are then the quicker
_MOST_MIXTURES = 10  # of a beam's angles; past that, too, panels are the quicker
_FAST_BEATS = 1000  # natural widths between the outer lines
_MOST_PRODUCTS = 3_000_000  # of two exponentials, in all rows, which bounds the memory
_FARTHEST = 1e4  # natural widths. No cavity broadens a line as much, and rounding grows with it.
_MOST_CANCELLATION = 1e3  # of the terms over their sum; intensities lose twice as many digits


@functools.lru_cache(maxsize=32)
def shapes_around(width: float, count: int) -> ComplexArray:
    """Return the line shape y = 1/(Δ + i width/2) at detunings on every scale up to _FARTHEST.

    Three in four lie within a hundred widths, where the modes of most cavities are.
    """
    even, reach = np.linspace(-1, 1, count), math.asinh(2 * _FARTHEST / math.sqrt(width))
    return np.asarray(2 / (width * (np.sinh(reach * ((even + even**7) / 2)) + 1j)))


def _line_vectors(lines: Lines) -> tuple[ComplexArray, ComplexArray]:
    """Return poles[n] and vectors v[component, n] whose products v v† are the lines' weights.

    Lines that treat all polarisations alike need only one component.
    """
    if lines.is_isotropic:
        return lines.poles, np.sqrt(lines.weights[None, :, 0, 0])
    sizes, directions = np.linalg.eigh(lines.weights)
    which, column = np.nonzero(sizes > 1e-14 * sizes.max())
    return lines.poles[which], directions[which, :, column].T * np.sqrt(sizes[which, column])


def equations_of(lines: Lines, channels: ComplexArray) -> tuple[tuple[bool, ...], ComplexArray]:
    """Return which of the equations of s and p light are needed, each as "is it p?".

    Also return how each enters the channels, as [channel, equation, out, in] on `_line_vectors`.
    """
    if lines.is_isotropic:
        diagonal = channels[:, [0, 1], [0, 1]]
        needed = [is_p for is_p in (0, 1) if diagonal[:, is_p].any()] or [0]
        return tuple(map(bool, needed)), diagonal[:, needed, None, None]
    if not lines.weights[:, 0, 1].any():  # then no rounding may pass a crossed analyser
        channels = channels * np.eye(2)
    return (False,), channels[:, None]


def with_lines(
    modes: Fractions, lines: Lines, projections: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return the poles [row, k] and residues [row, wave, k] of these modes with the true lines."""
    positions, vectors = _line_vectors(lines)
    couplings = vectors.conj().T @ vectors
    poles, right = np.linalg.eig(np.diag(positions) + modes.betas[..., None, None] * couplings)
    outgoing = vectors @ right
    incoming = np.linalg.solve(right, vectors.conj().T[None, None])
    of_lines = np.einsum("ceoi,rmon,rmni->rcemn", projections, outgoing, incoming)
    rows, equations = len(poles), projections.shape[1]
    alphas = modes.alphas.reshape(rows, -1, equations, poles.shape[1])
    residues = np.einsum("rwem,rcemn->rcwmn", alphas, of_lines)
    return poles.reshape(rows, -1), residues.reshape(rows, -1, poles[0].size)


class _Spectra(NamedTuple):
    """Those of one unsplit line, with the parts [mixture of angles, equation] in each row."""

    prompt: ComplexArray  # r(∞) at [row, part]
    values: ComplexArray  # (r − r(∞))/y at [row, part, y], which tends to i a(0) far from the line
    strength: float
    error: float = 0.0


def _of_plane_waves(reflected: Reflected, y: ComplexArray, angles: RealArray) -> _Spectra:
    r = reflected(angles).swapaxes(0, 1)
    values = (r[..., 1:] - r[..., :1]) / y
    return _Spectra(r[..., 0], values, float(abs(values[..., [0, -1]].mean(axis=-1)).max()))


def _of_beam(reflected: Reflected, y: ComplexArray, rule: BeamRule, tol: float) -> _Spectra:
    """Return the spectra of a beam as one row.

    Neighbouring angles reflect nearly alike. So the row's parts are not the hundreds of plane
    waves, but the few orthogonal mixtures of them that carry all the reflected light.
    """
    waves, scales = _of_plane_waves(reflected, y, rule.angles), np.sqrt(rule.shares)[:, None]
    prompt, values = waves.prompt * scales, waves.values * scales[..., None]
    strength = float(np.linalg.norm(values[..., [0, -1]].mean(axis=-1), axis=0).max())
    # A mirror has no delayed light, and its prompt light must still be carried.
    columns = np.hstack([prompt, values[..., ::2].reshape(len(values), -1) / (strength or 1)])
    # What the mixtures miss is orthogonal to them, so intensities err by its square.
    mixtures = leading_directions(columns, max(tol, 1e-7)).conj().T
    mixed = np.tensordot(mixtures, values, 1).reshape(1, -1, y.size)
    return _Spectra((mixtures @ prompt).reshape(1, -1), mixed, strength, rule.error)


def _is_tight_focus(reflected: Reflected, y: ComplexArray, beam: Beam, tol: float) -> bool:
    """Return whether the beam's angles differ so much that they would need too many modes."""
    if is_narrow(beam):
        return False
    angles = beam.angle + spot_of(beam).divergence * np.linspace(-1.5, 1.5, _MOST_MIXTURES)
    waves = _of_plane_waves(reflected, y, np.clip(angles, 0, math.pi / 2))
    least = np.linalg.svd(waves.values[:, 0, ::2], compute_uv=False)[-1]
    return bool(least > tol * waves.strength)


class CollectiveModes:
    """The delayed light of a stack under plane waves or a beam, for any channels, to `tol`."""

    def __init__(
        self, sample: ResonantStack, incidence: RealArray | Beam, tol: float, known_error: float
    ) -> None:
        self._sample, self._incidence, self._tol, self._error = sample, incidence, tol, known_error
        self._found: dict[tuple[bool, ...], tuple[_Spectra, Fractions] | None] = {}

    def _spectra(
        self, equations: tuple[bool, ...], y: ComplexArray, is_needed: bool
    ) -> _Spectra | None:
        """Return the spectra of one unsplit line. A tight focus has none, unless it `is_needed`."""
        sample, incidence, tol = self._sample, self._incidence, self._tol

        def reflected(angles: RealArray, y: ComplexArray = y) -> ComplexArray:
            return sample.for_line_shapes(angles, equations, np.append(0, y))

        if not isinstance(incidence, Beam):
            return _of_plane_waves(reflected, y, incidence)
        if not is_needed and _is_tight_focus(reflected, y, incidence, tol):
            return None
        few = y[1::3]  # neighbours differ too little to need other angles
        rule = beam_rule(sample, incidence, functools.partial(reflected, y=few), few.size, tol)
        return _of_beam(reflected, y, rule, tol)

    def _modes(self, equations: tuple[bool, ...]) -> tuple[_Spectra, Fractions] | None:
        """Return the spectra of one unsplit line and their collective modes, if those are few."""
        lines, tol = self._sample.resonances.patterns[0], self._tol
        width, count = float(lines.widths.min()), 16 * math.ceil(1.5 - math.log10(tol) / 2)
        # Panels are slow where the lines beat fast, so more modes are then worth their cost.
        is_needed = bool(np.ptp(lines.positions) > _FAST_BEATS)
        for samples in (count, 4 * count)[: 1 + is_needed]:
            y = shapes_around(width, samples)
            if (spectra := self._spectra(equations, y, is_needed)) is None:
                break
            error = tol * spectra.strength / 2 + 1e-300
            if modes := fitted_fractions(y, spectra.values, error, width / 4):
                return spectra, modes
        return None

    def exponentials(self, channels: ComplexArray) -> Exponentials | None:
        """Return the delayed response, or None if it has no short sum of exponentials."""
        lines, *others = self._sample.resonances.patterns
        if others or lines.poles.size > MOST_LINES:
            return None
        equations, projections = equations_of(lines, channels)
        if equations not in self._found:
            self._found[equations] = self._modes(equations)
        if (found := self._found[equations]) is None:
            return None
        spectra, modes = found
        rows, strength = len(spectra.values), spectra.strength
        if rows * (lines.poles.size * modes.betas.shape[1]) ** 2 > _MOST_PRODUCTS:
            return None
        try:
            poles, residues = with_lines(modes, lines, projections)
        except np.linalg.LinAlgError:  # two poles coincide
            return None
        if not abs(residues).sum(axis=-1).max() <= _MOST_CANCELLATION * strength:
            return None
        of_prompt = np.trace(projections, axis1=2, axis2=3)
        by_equation = spectra.prompt.reshape(rows, -1, len(equations))
        prompt = np.einsum("ce,rwe->rcw", of_prompt, by_equation)
        error = float(modes.errors.max()) / (strength + 1e-300) + self._error + spectra.error
        return Exponentials(poles, residues, prompt, lines.strong_poles, strength, self._tol, error)
