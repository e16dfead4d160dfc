"""The model of a scan against angle, for many sets of values at once."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer._base.constants import FWHM_PER_SIGMA, wavenumber
from grazer.errors import InputError
from grazer.fitting.measurement import Measurement, used_points
from grazer.fitting.unknowns import Unknowns
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI
from grazer.kernels.scans import smeared_reflectivity
from grazer.optics.media import SECONDS_PER_WAVE, Media
from grazer.optics.periodic import Repeat, labels_of, media_of_cell, repeat_in, shortened
from grazer.sample.material import optical_constants
from grazer.sample.stack import layout_of

_SLICING = 1e-7  # the error of r, which falls with r at the steep end of a scan
Instrument = Mapping[str, RealArray]  # each key's value, as a column
_FEWEST_CELLS = 4  # for fewer, the power of one costs as much as it saves
_RUNGS_PER_OCTAVE = 4  # the steps that the grid of the resolution may have
_FAINT = 7.0  # powers of e by which absorption must dim a fringe, before the grid may miss it


def rows_of(instrument: Instrument, rows: list[int]) -> Instrument:
    return {name: column[rows] for name, column in instrument.items()}


class _Stacks(NamedTuple):
    """Stacks with a row each, as kernels/scans.py takes them. Lengths are in units of 1/k."""

    chi: ComplexArray
    edges: RealArray
    roughness: RealArray
    repeat: Repeat

    def fastest_fringes(self, sine: float) -> RealArray:
        """Return the highest frequency of each stack's fringes up to this sin θ, per rad.

        It is that of light which goes down and up twice, unless absorption ends its way sooner.
        """
        first, size, times = self.repeat
        thickness = np.diff(self.edges)
        losses = thickness * self.chi[:, 1:-1].imag / sine  # of the amplitude, down and up again
        for column in (thickness, losses) if size else ():  # all cells count as one medium
            cell = column[:, first - 1 : first - 1 + size]
            cell[:, 0], cell[:, 1:] = times * cell.sum(axis=1), 0
        left = (_FAINT - losses.cumsum(axis=1) + losses).clip(0)
        seen = (thickness * np.minimum(left / (losses + 1e-100), 1)).sum(axis=1)
        return np.asarray(4 * seen)


class _Tables:
    """The media of the stack as arrays, for any values of the unknowns.

    A table has four rows: each medium's δ and β, and its thickness and its top's roughness in 1/k.
    Of layers that repeat whatever the values are, it holds only one cell, which is `repeat`.
    """

    def __init__(self, unknowns: Unknowns, energy: float) -> None:
        self._unknowns, self._energy, size = unknowns, energy, len(unknowns.names)
        self._origin = unknowns.values(np.full(size, 0.5))
        probes = unknowns.values(np.random.default_rng(0).random((3, size)))
        tables = np.array([self._whole(values) for values in (self._origin, *probes)])
        count = tables.shape[2]
        self._kept, self.repeat = np.arange(count), Repeat(1, 0, 1)
        first, layers, times = repeat_in(labels_of(np.vstack(list(tables))[:, :-1]))
        if times >= _FEWEST_CELLS:
            self._kept = np.r_[: first + layers, first + times * layers : count]
            self.repeat = Repeat(first + 1, layers, times)  # medium 0 is the vacuum
        self._centre = tables[0][:, self._kept]
        # The table is linear in most keys, and the fit then needs to build no stacks.
        self._slopes = np.zeros((self._origin.size, *self._centre.shape))
        for column in unknowns.of_sample:
            moved = self._origin.copy()
            moved[column] = probes[abs(probes - moved)[:, column].argmax(), column]
            change = self._whole(moved)[:, self._kept] - self._centre
            self._slopes[column] = change / ((moved - self._origin)[column] or 1)
        allowed = 1e-10 * abs(self._centre).max(axis=1, keepdims=True)
        self._is_linear = (abs(tables[1:, :, self._kept] - self._linear(probes)) <= allowed).all()

    def _whole(self, values: RealArray) -> RealArray:
        layout, k = layout_of(self._unknowns.stack(values)), wavenumber(self._energy)
        constants = [optical_constants(material, self._energy) for material in layout.materials]
        index = np.array([(entry.delta, entry.beta) for entry in constants])[layout.kinds]
        return np.array([*index.T, k * np.append(layout.thickness, 0), k * layout.roughness])

    def _linear(self, values: RealArray) -> RealArray:
        return np.asarray(self._centre + np.tensordot(values - self._origin, self._slopes, 1))

    def media(self, values: RealArray) -> _Stacks:
        """Return the stacks of these rows of values, with Névot-Croce roughness."""
        if self._is_linear:
            tables = self._linear(values)
        else:
            tables = np.array([self._whole(row)[:, self._kept] for row in values])
        delta, beta, thickness, roughness = tables.swapaxes(0, 1)
        chi, edges = np.zeros((len(values), delta.shape[1] + 1), complex), np.zeros(delta.shape)
        index = 1j * beta - delta
        chi[:, 1:], edges[:, 1:] = index * (2 + index), thickness[:, :-1].cumsum(axis=1)
        return _Stacks(chi, edges, roughness.copy(), self.repeat)


class AngleModel:
    """The reflectivity as a diffractometer records it, by method.md, Eq. (13.4).

    `fineness` divides the step of the grid on which the resolution is applied.
    """

    is_batched = True  # its quick curves take microseconds

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        scan, self._unknowns, self._measurement = used_points(measurement), unknowns, measurement
        self._energy, self._angles = float(scan.attrs["photon_energy"]), scan.angle.values
        self._own_resolution = (
            scan.resolution.values if "resolution" in scan else np.zeros(self._angles.size)
        )
        middle = unknowns.values(np.full(len(unknowns.names), 0.5))
        self._length = measurement.length or unknowns.stack(middle).length
        self._tables = _Tables(unknowns, self._energy)
        self.fineness = 0.8

    def at_points(self, kept: IndexArray) -> "AngleModel":
        """Return the model of only these points of the scan."""
        model = copy.copy(self)
        model._angles, model._own_resolution = self._angles[kept], self._own_resolution[kept]
        return model

    def _smeared(self, stacks: _Stacks, angles: RealArray, sigmas: RealArray) -> RealArray:
        """Return |r|² at angles [sample, point], averaged over Gaussians of these widths."""
        chi, edges, roughness, repeat = stacks
        widest = sigmas.max(axis=1)
        steps = np.zeros(len(chi))
        if widest.any():
            # The grid's frequency must pass those of the fringes and of the Gaussian together.
            narrowest = np.maximum(sigmas.min(axis=1), 0.02 * widest)
            fringes = stacks.fastest_fringes(math.sin(self._angles[-1]))
            steps = math.tau * narrowest / (self.fineness * (fringes * narrowest + 5))
            # A grid that slid with the parameters would add its own error to their derivatives.
            rungs = np.floor(_RUNGS_PER_OCTAVE * np.log2(steps + 1e-300))
            steps = np.where(steps > 0, np.exp2(rungs / _RUNGS_PER_OCTAVE), 0)
            sigmas = np.maximum(sigmas, narrowest[:, None])
        media = chi.shape[1] + repeat.size + repeat.times.bit_length()
        seconds = SECONDS_PER_WAVE * angles.size * media * (3 if steps.any() else 1)
        states = {"s": [False], "p": [True]}.get(self._measurement.polarization, [False, True])
        curves = np.empty((len(states), *angles.shape))
        for is_p, out in zip(states, curves, strict=True):
            arguments = chi, edges, roughness, tuple(repeat), is_p, angles, sigmas, steps, out
            in_parts(smeared_reflectivity, len(out), seconds if len(out) > 1 else 0.0, *arguments)
        return np.asarray(curves[0] if len(states) == 1 else curves.mean(axis=0))

    def _seen_at(self, instrument: Instrument) -> tuple[RealArray, RealArray]:
        """Return the true angle and the rms resolution, at [sample, point]."""
        squares = (
            instrument["resolution"] ** 2 + (instrument["relative_resolution"] * self._angles) ** 2
        )
        sigmas = np.sqrt(squares + self._own_resolution**2) / FWHM_PER_SIGMA
        return self._angles + instrument["angle_offset"], sigmas

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the curves [row of values, point] with Névot-Croce factors, before the scale."""
        angles, sigmas = self._seen_at(instrument)
        curves = self._smeared(self._tables.media(values), angles, sigmas)
        return curves * self._footprint(angles, instrument)

    def exact(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the same curves for the graded profile, which is cut into slices."""
        (angles, sigmas), jobs = self._seen_at(instrument), []
        slicing, curves = (_SLICING, math.sin(self._angles[-1])), np.empty(angles.shape)
        for row in values:
            layout, cell = shortened(layout_of(self._unknowns.stack(row)))
            media = Media(layout, self._energy, slicing=slicing)
            chi, edges = media.table[None, :, CHI].copy(), media.edges[None].copy()
            jobs.append(_Stacks(chi, edges, np.zeros(edges.shape), media_of_cell(media, cell)))

        def fill(start: int, stop: int) -> None:
            for row in range(start, stop):
                curves[row] = self._smeared(jobs[row], angles[row, None], sigmas[row, None])[0]

        seconds = SECONDS_PER_WAVE * angles.size * jobs[0].chi.size
        in_parts(fill, len(jobs), seconds)
        return curves * self._footprint(angles, instrument)

    def _footprint(self, angles: RealArray, instrument: Instrument) -> RealArray | float:
        """Return the share of the beam that meets the sample, by method.md, Eq. (13.4)."""
        from scipy.special import erf

        shape = self._measurement.beam_shape
        if ("beam_edge" in instrument) != (shape == "trapezoid"):
            raise InputError('beam_edge and beam_shape = "trapezoid" go together. Give both.')
        if "beam_height" not in instrument:
            if shape != "gaussian":
                raise InputError(f'beam_shape = "{shape}" needs a beam_height. Give or vary it.')
            return 1.0
        if (length := instrument.get("length", self._length)) is None:
            raise InputError(
                "beam_height needs the sample's length. Give it to the scan, or to the stack."
            )
        seen, height = length * abs(angles), instrument["beam_height"]
        if shape == "gaussian":
            return np.asarray(erf(math.sqrt(math.log(2)) * seen / height))
        # A trapezoid is the convolution of two boxes, so it does not matter which is the wider.
        edge = instrument.get("beam_edge", 0.0)
        wide, narrow = np.maximum(height, edge), np.minimum(height, edge)
        on_edge = np.clip(seen - (wide - narrow), 0, 2 * narrow)
        lost = on_edge**2 / (4 * np.maximum(narrow, 1e-300))
        return np.asarray((np.minimum(seen, wide + narrow) - lost) / wide)
