"""A beam as a weighted set of plane waves that resolves its resonant reflection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray, squared_size
from grazer._base.blas import one_blas_thread
from grazer.focusing.footprint import caught_by_angle
from grazer.focusing.power import angular_density, power_panels
from grazer.light.beam import Beam, spot_of
from grazer.numerics import panels
from grazer.spectra.reflection import ResonantStack

_MOST_ANGLES = 500_000  # past which the integral is refused
_NARROW = 0.02  # a divergence over the angle
_ORDERS = 10, 26  # of the Gauss rules that a narrow beam tries; with half as many, they fill lanes
# Three sums over a panel's nodes: the mean, and the two last Legendre terms, which are its error.
_SUMS = np.vstack([panels.WEIGHTS / 2, panels.LAST_TERMS.T])

# A function from angles to a new array of the amplitudes r[channel, angle, detuning].
Reflected = Callable[[RealArray], ComplexArray]


class BeamRule(NamedTuple):
    """A quadrature over a beam's grazing angles, and the reflectivity that it gives."""

    angles: RealArray
    shares: RealArray  # of the beam's power
    reflectivity: RealArray  # at each detuning
    error: float


def is_narrow(beam: Beam) -> bool:
    """Return whether a beam diverges so little that it rarely spans more than one mode."""
    return spot_of(beam).divergence < _NARROW * beam.angle


def _few_angles(
    angles: RealArray, shares: RealArray, reflected: Reflected, tol: float
) -> BeamRule | None:
    """Return a Gauss rule for these shares of the power, if one of half its order agrees."""
    for order in (order for order in _ORDERS if 2 * order < angles.size):
        (fewer, rough), (nodes, weights) = panels.gauss_rules_for(angles, shares, order // 2, order)
        powers = squared_size(reflected(np.concatenate([nodes, fewer]))).sum(axis=0)
        reflectivity = weights @ powers[:order]
        if (error := float(abs(reflectivity - rough @ powers[order:]).max())) < tol / 4:
            return BeamRule(nodes, weights, reflectivity, error)
    return None


@one_blas_thread()
def beam_rule(
    sample: ResonantStack, beam: Beam, reflected: Reflected, count: int, tol: float
) -> BeamRule:
    """Return angles that give method.md, Eq. (9.3), to half of `tol` at `count` detunings."""
    incident = angular_density(beam, sample.media.k)
    caught = caught_by_angle(sample.stack, beam)
    means_by_first_node: dict[float, RealArray] = {}

    def density(angles: RealArray) -> RealArray:
        return incident(angles) * caught(angles)

    def worst_error(angles: RealArray) -> RealArray:
        # Only three sums over each panel are needed, so |r|² is never stored. The real and the
        # imaginary parts are squared in place, summed over the nodes, and only then added.
        r = np.ascontiguousarray(reflected(angles))
        squares = np.square(r.view(float), out=r.view(float))
        weights = _SUMS * panels.by_panel(density(angles))[:, None]
        sums = (weights @ squares.reshape(len(r), len(weights), panels.ORDER, -1)).sum(axis=0)
        means, *last_terms = (sums[..., ::2] + sums[..., 1::2]).swapaxes(0, 1)
        means_by_first_node.update(zip(angles[:: panels.ORDER].tolist(), means, strict=True))
        return np.asarray(np.abs(last_terms).sum(axis=0).max(axis=-1))

    start = power_panels(sample.media, beam, tol)
    spot, angles = spot_of(beam), panels.nodes(start)
    if len(start) <= spot.panels_u and is_narrow(beam):  # no electronic mode has needed more panels
        shares = panels.weights(start) * density(angles)
        if rule := _few_angles(angles[shares > 0], shares[shares > 0], reflected, tol):
            return rule
    refined, error = panels.refine(worst_error, start, tol / 2, 2 * count, _MOST_ANGLES)
    angles = panels.nodes(refined)
    means = np.array([means_by_first_node[first] for first in angles[:: panels.ORDER].tolist()])
    shares = panels.weights(refined) * density(angles)
    return BeamRule(angles, shares, panels.lengths(refined) @ means, error)
