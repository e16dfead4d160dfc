"""Where a plane wave's power goes in a resonant stack: method.md, Eqs. (9.11) and (9.12).

This prepares the arguments of kernels/absorption.py. All results are at [share, angle, detuning],
in the order of SHARES.
"""

import math

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels.absorption import NO_RUN, Steps, absorb, absorb_mixed, run_matrices
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI, THICKNESS
from grazer.kernels.resonant import THIN
from grazer.kernels.vector_math import WIDTH
from grazer.light.polarization import jones_vectors
from grazer.optics.media import SECONDS_PER_WAVE, Media
from grazer.spectra.reflection import Indices, ResonantStack

SHARES = {
    "reflectivity": "fraction reflected",
    "transmission": "fraction leaving through the last interface",
    "electronic_absorption": "fraction absorbed or scattered by the electrons",
    "resonant_absorption": "fraction absorbed resonantly",
}
_LEAST_SINE = 1e-12  # stands for angle 0, where the shares are limits
_NEGLIGIBLE = 1e-12  # an off-diagonal element over the diagonal ones, if it is only rounding
_LEAST_DETERMINANT = 1e-2  # of two unit eigenvectors; closer ones would cost over four digits


def _common_eigenvectors(shapes: ComplexArray) -> tuple[ComplexArray, ComplexArray] | None:
    """Return V[detuning, row, column] and the diagonal V⁻¹ shapes V, if there is such a V."""
    # Unequal weights keep opposite fields from adding up to a multiple of the unit matrix.
    mixture = np.tensordot(np.sqrt(np.arange(len(shapes)) + 1.0), shapes, 1)
    vectors = np.linalg.eig(np.moveaxis(mixture, -1, 0)).eigenvectors
    if abs(np.linalg.det(vectors)).min() < _LEAST_DETERMINANT:
        return None
    turned = np.moveaxis(np.linalg.inv(vectors) @ np.moveaxis(shapes, -1, 1) @ vectors, 1, -1)
    sizes = abs(turned)
    if (sizes[:, 0, 1] + sizes[:, 1, 0] > _NEGLIGIBLE * (sizes[:, 0, 0] + sizes[:, 1, 1])).any():
        return None
    return vectors, turned


def _steps_and_runs(media: Media, indices: Indices) -> tuple[Steps, IndexArray]:
    """Return the kernels' steps, and the lowest and the highest medium of each run.

    A run is a sequence of media that are the same at every detuning.
    """
    table, below_exit = media.table, int(media.medium_at(np.array(media.exit)))
    is_resonant = np.any(indices.amounts, axis=1)
    is_fixed = ~(is_resonant | indices.materials.any(axis=1))
    is_fixed[[0, -1]] = False
    is_joined = is_fixed[:-1] & is_fixed[1:]  # each medium with the next
    is_joined[below_exit - 1] = False
    lowest = np.flatnonzero(is_fixed[:-1] & ~is_joined)
    highest = np.flatnonzero(is_fixed[1:] & ~is_joined) + 1
    run = np.full(is_fixed.size, NO_RUN)
    run[lowest] = np.arange(lowest.size)
    # The light comes from medium 0, which is therefore no step.
    upwards = np.flatnonzero(~is_fixed | (run != NO_RUN))[:0:-1].copy()
    index = np.sqrt(1 + table[:, CHI])
    exit_step = -1 if is_resonant[-1] else int((upwards >= below_exit).sum()) - 1
    steps = Steps(table, upwards, run[upwards], exit_step, index, *indices)
    return steps, np.column_stack([lowest, highest])


def _thin_below(steps: Steps) -> RealArray:
    """Return for each step the sin²θ below which `thin_crossing` serves at every detuning."""
    chi, thickness = steps.media[steps.medium][:, [CHI, THICKNESS]].T
    delta_n = abs(steps.amounts[steps.medium]) @ abs(steps.shapes).max(axis=(1, 2))
    largest_chi = abs(chi) + delta_n * (delta_n + 2 * abs(steps.refractive_index[steps.medium]))
    # With dispersion, χ and the thickness depend on the detuning as well.
    may_be_thin = (steps.run == NO_RUN) & (thickness != 0) & (steps.changes.size == 0)
    largest_square = THIN / np.where(may_be_thin, thickness.real, np.inf) ** 2
    return np.asarray(largest_square - largest_chi)


def _by_element(matrices: ComplexArray) -> ComplexArray:
    """Return matrices [detuning, row, column] at [element, detuning], as the kernel takes them."""
    return np.ascontiguousarray(matrices.reshape(-1, 4).T, complex)


def power_budget(
    sample: ResonantStack, indices: Indices, polarization: str, angles: RealArray
) -> RealArray:
    """Return the SHARES of the power of plane waves, for the sample's `indices`."""
    table, count = sample.media.table, indices.stretch.size
    sines = np.maximum(np.sin(angles), _LEAST_SINE)
    jones = jones_vectors(polarization).T  # a column for each incoherent part of the light
    powers = np.sum(abs(jones) ** 2, axis=1)  # in s and in p

    def solved(shapes: ComplexArray, light: ComplexArray, is_p: bool = False) -> RealArray:
        """Return the kernels' three shares, for the shapes of eigenwaves or of all 4 elements."""
        shapes = np.ascontiguousarray(shapes, complex)
        steps, runs = _steps_and_runs(sample.media, indices._replace(shapes=shapes))
        matrices = np.empty((len(runs), 5, angles.size), complex)
        seconds = SECONDS_PER_WAVE * angles.size * len(table)
        batch_count = math.ceil(angles.size / WIDTH)
        in_parts(run_matrices, batch_count, seconds, sines, table, is_p, runs, matrices)
        out = np.empty((3, angles.size, count))
        seconds = SECONDS_PER_WAVE * angles.size * count * len(steps.medium)
        arguments = math.ceil(count / WIDTH), seconds, sines, steps, matrices, light
        if shapes.shape[1] == 4:
            in_parts(absorb_mixed, *arguments, out)
        else:
            anisotropy = sample.anisotropy(angles, is_p)
            in_parts(absorb, *arguments, is_p, anisotropy, _thin_below(steps), out)
        return out

    if sample.is_isotropic:  # s and p differ in their weights w, so each is solved by itself
        parts = [
            solved(indices.shapes[:, 0, :1], np.full((1, count), power, complex), is_p)
            for is_p, power in zip((False, True), powers, strict=True)
            if power
        ]
        shares = np.sum(parts, axis=0)
    elif common := _common_eigenvectors(indices.shapes):
        vectors, diagonal = common
        incident = np.linalg.solve(vectors, jones[None])
        overlaps = vectors.conj().swapaxes(1, 2) @ vectors
        light = overlaps * (incident.conj() @ incident.swapaxes(1, 2))
        shares = solved(diagonal[:, [0, 1], [0, 1]], _by_element(light))
    else:
        coherency = (jones @ jones.conj().T).astype(complex)
        shares = solved(indices.shapes.reshape(-1, 4, count), coherency.ravel())
    reflected, transmitted, resonant = shares
    electronic = powers.sum() - reflected - transmitted - resonant
    return np.array([reflected, transmitted, electronic, resonant])
