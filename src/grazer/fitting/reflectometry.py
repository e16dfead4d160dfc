"""The model of a scan against angle, for many sets of values at once."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer._base.constants import FWHM_PER_SIGMA, wavenumber
from grazer.errors import InputError
from grazer.fitting.averages import on_rungs, stretched, thickness_rule
from grazer.fitting.measurement import Measurement, used_points
from grazer.fitting.unknowns import Unknowns
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI
from grazer.kernels.scans import smeared_reflectivity
from grazer.numerics.batches import batches
from grazer.optics.media import SECONDS_PER_WAVE, Media
from grazer.optics.periodic import Repeat, labels_of, media_of_cell, repeat_in, shortened
from grazer.sample.material import optical_constants
from grazer.sample.stack import Stack, layout_of

_SLICING = 1e-7  # the error of r, which falls with r at the steep end of a scan
Instrument = Mapping[str, RealArray]  # each key's value, as a column
_FEWEST_CELLS = 4  # for fewer, the power of one costs as much as it saves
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


class ScanGeometry(NamedTuple):
    """The angles of a scan, with the resolution that its file gives, and its beam and sample."""

    angles: RealArray
    own_resolution: RealArray
    beam_shape: str
    length: float | None

    @classmethod
    def of(cls, measurement: Measurement, stack: Stack) -> "ScanGeometry":
        scan = used_points(measurement)
        own = scan.resolution.values if "resolution" in scan else np.zeros(scan.angle.size)
        length = measurement.length or stack.length
        return cls(scan.angle.values, own, measurement.beam_shape, length)

    def seen_at(self, instrument: Instrument) -> tuple[RealArray, RealArray]:
        """Return the true angle and the rms resolution, at [sample, point]."""
        squares = (
            instrument["resolution"] ** 2 + (instrument["relative_resolution"] * self.angles) ** 2
        )
        sigmas = np.sqrt(squares + self.own_resolution**2) / FWHM_PER_SIGMA
        return self.angles + instrument["angle_offset"], sigmas

    def footprint(self, angles: RealArray, instrument: Instrument) -> RealArray | float:
        """Return the share of the beam that meets the sample, by method.md, Eq. (13.4)."""
        from scipy.special import erf

        shape = self.beam_shape
        if ("beam_edge" in instrument) != (shape == "trapezoid"):
            raise InputError('beam_edge and beam_shape = "trapezoid" go together. Give both.')
        if "beam_height" not in instrument:
            if shape != "gaussian":
                raise InputError(f'beam_shape = "{shape}" needs a beam_height. Give or vary it.')
            return 1.0
        if (length := instrument.get("length", self.length)) is None:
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


class AngleModel:
    """The reflectivity as a diffractometer records it, by method.md, Eq. (13.4).

    `fineness` divides the step of the grid on which the resolution is applied.
    """

    is_batched = True  # its quick curves take microseconds

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        self._unknowns, self._measurement = unknowns, measurement
        self._energy = float(measurement.scan.attrs["photon_energy"])
        middle = unknowns.values(np.full(len(unknowns.names), 0.5))
        self._geometry = ScanGeometry.of(measurement, unknowns.stack(middle))
        self._tables = _Tables(unknowns, self._energy)
        self.fineness = 0.8

    def at_points(self, kept: IndexArray) -> "AngleModel":
        """Return the model of only these points of the scan."""
        model, whole = copy.copy(self), self._geometry
        model._geometry = whole._replace(
            angles=whole.angles[kept], own_resolution=whole.own_resolution[kept]
        )
        return model

    def _smeared(self, stacks: _Stacks, angles: RealArray, sigmas: RealArray) -> RealArray:
        """Return |r|² at angles [sample, point], averaged over Gaussians of these widths."""
        chi, edges, roughness, repeat = stacks
        widest = sigmas.max(axis=1)
        steps = np.zeros(len(chi))
        if widest.any():
            # The grid's frequency must pass those of the fringes and of the Gaussian together.
            narrowest = np.maximum(sigmas.min(axis=1), 0.02 * widest)
            fringes = stacks.fastest_fringes(math.sin(self._geometry.angles[-1]))
            steps = on_rungs(math.tau * narrowest / (self.fineness * (fringes * narrowest + 5)))
            sigmas = np.maximum(sigmas, narrowest[:, None])
        media = chi.shape[1] + repeat.size + repeat.times.bit_length()
        seconds = SECONDS_PER_WAVE * angles.size * media * (3 if steps.any() else 1)
        states = {"s": [False], "p": [True]}.get(self._measurement.polarization, [False, True])
        curves = np.empty((len(states), *angles.shape))
        for is_p, out in zip(states, curves, strict=True):
            arguments = chi, edges, roughness, tuple(repeat), is_p, angles, sigmas, steps, out
            in_parts(smeared_reflectivity, len(out), seconds if len(out) > 1 else 0.0, *arguments)
        return np.asarray(curves[0] if len(states) == 1 else curves.mean(axis=0))

    def _over_spread(
        self, stacks: _Stacks, angles: RealArray, sigmas: RealArray, spreads: RealArray
    ) -> RealArray:
        """Return `_smeared` as a mean over each row's thickness spread: method.md, Eq. (13.10)."""
        if not spreads.any():
            return self._smeared(stacks, angles, sigmas)
        sine = math.sin(self._geometry.angles[-1])
        phases = stacks.fastest_fringes(sine) * sine / 2  # of light that goes down and up once
        rules = [thickness_rule(*row, self.fineness) for row in zip(spreads, phases, strict=True)]
        counts, (factors, shares) = [len(rule[0]) for rule in rules], np.hstack(rules)
        rows, curves = np.repeat(np.arange(len(rules)), counts), np.zeros(angles.shape)
        for part in batches(rows.size, angles.shape[1]):
            own, (chi, edges, roughness, repeat) = rows[part], stacks
            parts = _Stacks(chi[own], edges[own] * factors[part, None], roughness[own], repeat)
            np.add.at(
                curves, own, shares[part, None] * self._smeared(parts, angles[own], sigmas[own])
            )
        return curves

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the curves [row of values, point] with Névot-Croce factors, before the scale."""
        angles, sigmas = self._geometry.seen_at(instrument)
        spreads = instrument["thickness_spread"][:, 0]
        curves = self._over_spread(self._tables.media(values), angles, sigmas, spreads)
        return curves * self._geometry.footprint(angles, instrument)

    def exact(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the same curves for the graded profile, which is cut into slices."""
        (angles, sigmas), jobs = self._geometry.seen_at(instrument), []
        sine, spreads = math.sin(self._geometry.angles[-1]), instrument["thickness_spread"][:, 0]
        phases = np.zeros(len(values))
        if spreads.any():
            phases = self._tables.media(values).fastest_fringes(sine) * sine / 2
        for row, stack in enumerate(map(self._unknowns.stack, values)):
            rule = thickness_rule(spreads[row], phases[row], self.fineness)
            for factor, share in zip(*rule, strict=True):
                layout, cell = shortened(layout_of(stretched(stack, factor)))
                media = Media(layout, self._energy, slicing=(_SLICING, sine))
                chi, edges = media.table[None, :, CHI].copy(), media.edges[None].copy()
                sliced = _Stacks(chi, edges, np.zeros(edges.shape), media_of_cell(media, cell))
                jobs.append((row, share, sliced))
        parts, curves = np.empty((len(jobs), angles.shape[1])), np.zeros(angles.shape)

        def fill(start: int, stop: int) -> None:
            for job, (row, share, sliced) in enumerate(jobs[start:stop], start):
                parts[job] = share * self._smeared(sliced, angles[row, None], sigmas[row, None])[0]

        in_parts(fill, len(jobs), SECONDS_PER_WAVE * parts.size * jobs[0][2].chi.size)
        np.add.at(curves, [row for row, _, _ in jobs], parts)
        return curves * self._geometry.footprint(angles, instrument)
