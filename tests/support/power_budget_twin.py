"""The plain NumPy twin of spectra/power_budget.py, which walks through every slice.

The recursion carries the admittance Y = w E′/(iE) upwards. The power that flows down through a
plane is E† (Y + Y†) E/2, so a medium absorbs the difference between its faces: method.md,
Eq. (9.11). All results are at [share, angle, detuning], in the order of SHARES.
"""

from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array, ComplexArray, RealArray
from grazer.kernels.layers import CHI, THICKNESS
from grazer.light.polarization import jones_vectors
from grazer.spectra.reflection import Indices, ResonantStack

# The three ways of losing power below a plane, in that order.
_TRANSMITTED, _ELECTRONIC, _RESONANT = range(3)
_IDENTITY = np.eye(2, dtype=complex)[:, :, None, None]


class Slice(NamedTuple):
    """One uniform medium, at each detuning. An axis of length 1 stands for all detunings."""

    electronic: ComplexArray  # χ
    resonant: ComplexArray | None  # what the lines add to it, at [out, in, detuning]
    thickness: RealArray
    electrons: int  # the share for which their absorption counts: transmitted, below the exit


def _slices(sample, indices):
    """Yield the media, from the last up to the one below that which the light comes from."""
    table, edges = sample.media.table, sample.media.edges
    transmits = not indices.amounts[-1].any()
    for j in range(len(table) - 1, 0, -1):
        chi, index = table[j, CHI], np.sqrt(1 + table[j, CHI])
        # With n → n + shift + change, χ = n² − 1 gains the terms below.
        shift, resonant = indices.materials[j] @ indices.changes, None
        if indices.amounts[j].any():
            change = np.tensordot(indices.amounts[j], indices.shapes, 1)
            resonant = 2 * (index + shift) * change + np.einsum("abd,bcd->acd", change, change)
        thickness = table[j, THICKNESS].real * indices.stretch
        electrons = _TRANSMITTED if transmits and edges[j - 1] >= sample.media.exit else _ELECTRONIC
        yield Slice(chi + shift * (2 * index + shift), resonant, thickness, electrons)


def _normal_wavenumber(square: Array) -> ComplexArray:
    """Return q = √square with Im q ≥ 0. It is kept from 0, where the two waves become one."""
    q = np.sqrt(square + 0j)
    return np.asarray(np.where(q.imag < 0, -q, q) + 1e-14 * (abs(q) < 1e-14))


def _of_one_component(
    slices: list[Slice], sines: RealArray, is_p: bool, anisotropy: RealArray
) -> RealArray:
    """Return the shares for s or p light in a stack that does not mix the two."""
    admittance = np.zeros(1, complex)
    losses = np.zeros((3, 1, 1))  # below the plane that has been reached, if |E| = 1 there
    for number, (electronic, resonant, thickness, electrons) in enumerate(slices):
        of_lines = 0 if resonant is None else resonant[0, 0]
        q = _normal_wavenumber(sines**2 + electronic + of_lines)
        medium = q / (1 + is_p * electronic + (anisotropy * of_lines if anisotropy.any() else 0))
        if number == 0:  # the last medium takes all that enters it
            admittance, passing, lost = medium, np.zeros(1), medium.real
        else:
            # The layer's characteristic matrix, times exp(iqd) so that it cannot overflow.
            phase = np.exp(1j * q * thickness)
            cosine, sine = (1 + phase**2) / 2, (1 - phase**2) / 2
            inverse = 1 / (cosine + sine / medium * admittance)
            flow_below = admittance.real
            admittance = (sine * medium + cosine * admittance) * inverse
            passing = abs(phase * inverse) ** 2  # |E|² at the bottom over that at the top
            lost = admittance.real - passing * flow_below
        if resonant is None:
            destination = np.eye(3)[electrons, :, None, None]
        else:  # electrons and line absorb in proportion to the same ∫|E|² dz
            share = np.imag(of_lines) / (np.imag(of_lines) + electronic.imag + 1e-300)
            destination = (np.eye(3)[:, [electrons, _RESONANT]] @ [1 - share, share])[:, None]
        losses = passing * losses + destination * lost
    r = (sines - admittance) / (sines + admittance)
    return np.concatenate([[abs(r) ** 2], losses * abs(1 + r) ** 2 / sines])


def _product(*factors: ComplexArray) -> ComplexArray:
    """Return the product of 2 × 2 matrices that lie at [row, column, ...], as all do here."""
    product = factors[0]
    for factor in factors[1:]:
        product = product[:, :1] * factor[:1] + product[:, 1:] * factor[1:]
    return product


def _inverse(m: ComplexArray) -> ComplexArray:
    determinant = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    return np.asarray(np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) / determinant)


def _adjoint(m: ComplexArray) -> ComplexArray:
    return m.conj().swapaxes(0, 1)


def _transformed(form: ComplexArray, m: ComplexArray) -> ComplexArray:
    """Return m† form m: the quadratic form of a field mE, as a form of E."""
    return _product(_adjoint(m), form, m)


def _eigenwaves(medium: Slice, sines: RealArray) -> tuple[ComplexArray, ComplexArray]:
    """Return q[wave, angle, detuning] of the two eigenwaves, and their polarisations as columns."""
    if medium.resonant is None:
        return np.array([_normal_wavenumber(sines**2 + medium.electronic)] * 2), _IDENTITY
    values, vectors = np.linalg.eig(np.moveaxis(medium.resonant, -1, 0))
    q = _normal_wavenumber(sines**2 + medium.electronic + values.T[:, None])
    return q, np.moveaxis(vectors, 0, -1)[:, :, None]


def _intensity_integral(
    q: ComplexArray,
    phases: ComplexArray,
    vectors: ComplexArray,
    down: ComplexArray,
    up: ComplexArray,
) -> ComplexArray:
    """Return ∫ E†E dz across a medium, as a quadratic form of the field at its top."""
    overlap = _transformed(_IDENTITY, vectors)
    q_left, phases_left = q.conj()[:, None], phases.conj()[:, None]
    same_way = overlap * (1 - phases_left * phases) / (1j * (q_left - q) + 1e-300)
    opposed = overlap * (phases - phases_left) / (1j * (q_left + q) + 1e-300)
    interference = 2 * _product(_adjoint(down), opposed, up)  # only its real part is used
    return _transformed(same_way, down) + interference + _transformed(same_way, up)


def _of_two_components(slices: list[Slice], sines: RealArray, polarization: str) -> RealArray:
    """Return the shares in a stack whose hyperfine fields mix s and p.

    Each loss is a quadratic form E† loss E of the field E at the plane that has been reached.
    Within a medium, E(s) = vectors (down exp(iqs) + up exp(iq(d − s))) times E at its top.
    """
    admittance, losses = 0 * _IDENTITY, [0 * _IDENTITY] * 3
    for number, medium in enumerate(slices):
        q, vectors = _eigenwaves(medium, sines)
        is_layer = number > 0  # nothing comes back from the last medium, or passes through it
        phases = np.exp(1j * q * medium.thickness) * is_layer
        to_eigenwaves, diagonal = _inverse(vectors), _IDENTITY * q
        below = _product(to_eigenwaves, admittance, vectors)
        ratio = _product(_inverse(diagonal + below), diagonal - below) * phases
        down = _product(_inverse(_IDENTITY + phases[:, None] * ratio), to_eigenwaves)
        up = _product(ratio, down)
        passing = _product(vectors, phases[:, None] * down + up)  # E at the bottom
        flow_below = _transformed(admittance, passing)
        admittance = _product(vectors * q, down - phases[:, None] * up)
        lost = admittance - flow_below
        losses = [_transformed(loss, passing) for loss in losses]
        if medium.resonant is None:
            losses[medium.electrons] = losses[medium.electrons] + lost
        else:
            electronic = medium.electronic.imag * _intensity_integral(q, phases, vectors, down, up)
            losses[medium.electrons] = losses[medium.electrons] + electronic
            losses[_RESONANT] = losses[_RESONANT] + lost - electronic
    r = _product(_inverse(_IDENTITY * sines + admittance), _IDENTITY * sines - admittance)
    forms = [_product(_adjoint(r), r)]
    forms += [_transformed(loss, _IDENTITY + r) / sines for loss in losses]
    incident = jones_vectors(polarization)
    return np.asarray(np.einsum("po,foiad,pi->fad", incident.conj(), forms, incident).real)


def power_budget(
    sample: ResonantStack, indices: Indices, polarization: str, angles: RealArray
) -> RealArray:
    """Return the SHARES of the power of plane waves, for the sample's `indices`."""
    slices = list(_slices(sample, indices))
    sines = np.maximum(np.sin(angles), 1e-12)[:, None]
    if not sample.is_isotropic:
        return _of_two_components(slices, sines, polarization)
    s_and_p = (abs(jones_vectors(polarization)) ** 2).sum(axis=0)
    budgets = [
        weight * _of_one_component(slices, sines, is_p, sample.anisotropy(angles, is_p)[:, None])
        for is_p, weight in zip((False, True), s_and_p, strict=True)
        if weight
    ]
    return np.asarray(sum(budgets))
