"""The delayed reflection of a resonant stack, under plane waves or a beam."""

import math

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.numerics import panels
from grazer.numerics.matrices import leading_directions
from grazer.spectra.beam_rule import BeamRule
from grazer.spectra.delayed import DelayedResponse, TransformedSpectrum, far_tail
from grazer.spectra.reflection import ResonantStack
from grazer.spectra.response import JONES_ELEMENTS

_STEEP = 0.1  # rad; above it, a multipole may scatter s or p light hardly at all
_ROUNDING_PER_MEDIUM = 1e-14  # each medium rounds r by some 1e-15, times the cavity's finesse
_FINEST_MIXTURE = 1e-7  # weaker directions than this are rounding


def first_amplitudes(sample: ResonantStack, angles: RealArray) -> RealArray:
    """Return |a| just after the pulse, at each angle.

    The hyperfine lines have not yet parted then, so any polarisation serves.
    """
    positions = sample.resonances.poles.real
    elements = JONES_ELEMENTS[::3] if angles.max() > _STEEP else JONES_ELEMENTS[:1]  # ss and pp

    def spectrum(detunings: RealArray) -> ComplexArray:
        return sample.amplitudes(elements, angles, detunings).reshape(-1, detunings.size)

    _, residue = far_tail(spectrum, float(positions.mean()), float(np.ptp(positions)))
    return np.asarray(abs(residue).reshape(-1, angles.size).max(axis=0))


def _rounding(sample: ResonantStack, channels: ComplexArray) -> float:
    return _ROUNDING_PER_MEDIUM * sample.all_media * len(channels)


def of_plane_waves(
    sample: ResonantStack, channels: ComplexArray, angles: RealArray, tol: float, known_error: float
) -> TransformedSpectrum:
    """Return the response whose waves are [angle, channel], flattened, with a row an angle."""

    def spectrum(detunings: RealArray) -> ComplexArray:
        r = sample.amplitudes(channels, angles, detunings)
        return r.swapaxes(0, 1).reshape(-1, detunings.size)

    strength = float(first_amplitudes(sample, angles).max())
    poles, rounding = sample.resonances.poles, _rounding(sample, channels)
    return TransformedSpectrum(spectrum, poles, angles.size, strength, tol, rounding, known_error)


def of_beam(
    sample: ResonantStack,
    channels: ComplexArray,
    rule: BeamRule,
    start: RealArray,
    tol: float,
    known_error: float,
) -> DelayedResponse:
    """Return the response of a whole beam, from the panels of detuning `start`.

    Neighbouring angles reflect nearly alike. So the waves are not the rule's hundreds of plane
    waves, but the few orthogonal mixtures of them that carry all the reflected light, in the order
    [channel, mixture].
    """
    scales = np.sqrt(rule.shares)

    def waves(detunings: RealArray) -> ComplexArray:
        return sample.amplitudes(channels, rule.angles, detunings)

    # The mixtures must span the prompt reflection, and the delayed one at four nodes a panel.
    nodes = panels.by_panel(panels.nodes(start))
    probes = waves(np.append(math.inf, nodes[:, 3::6])) * scales[:, None]
    probes[..., 1:] -= probes[..., :1]
    # Every probe counts alike, unless it is so weak that it holds mostly rounding.
    probes /= np.linalg.norm(probes, axis=(0, 1)) + 1e-6 * math.sqrt(rule.shares.sum()) + 1e-300
    # What the mixtures miss is orthogonal to them, so intensities err by its square.
    mixtures = (
        leading_directions(np.hstack(list(probes)), max(tol, _FINEST_MIXTURE)).conj().T * scales
    )
    return TransformedSpectrum(
        lambda detunings: (mixtures @ waves(detunings)).reshape(-1, detunings.size),
        sample.resonances.poles,
        rows=1,
        strength=math.sqrt(rule.shares @ first_amplitudes(sample, rule.angles) ** 2),
        tol=tol,
        rounding=_rounding(sample, channels),
        known_error=known_error + rule.error,
        start=start,
    )
