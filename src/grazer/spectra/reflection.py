"""The 2 × 2 reflection matrix r(θ, Δ) of a stack with its lines, exact at weak excitation.

It solves method.md, Eq. (9.1). Detunings Δ are in natural widths, and an infinite one gives the
electronic reflection.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import ComplexArray, RealArray
from grazer._base.constants import wavenumber
from grazer._base.messages import collecting, warn
from grazer.errors import ConvergenceError
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI
from grazer.kernels.resonant import block_series, reflect_resonant
from grazer.kernels.vector_math import WIDTH
from grazer.numerics.batches import batches
from grazer.numerics.matrices import Eigenvalues
from grazer.optics.media import SECONDS_PER_WAVE, Media, media_table, sines_of
from grazer.optics.periodic import media_of_cell, shortened
from grazer.sample.material import optical_constants
from grazer.sample.multipole import GRAZING, polarization_factor
from grazer.sample.resonances import Resonances
from grazer.sample.stack import Stack, layout_of
from grazer.spectra.blocks import Blocks, untangled
from grazer.spectra.response import JONES_ELEMENTS

# Around each line, out to where a superradiant one ends: where the slices are checked.
_PROBES = np.array([-300, -100, -30, -10, -3, -1, 0, 1, 3, 10, 30, 100, 300.0])
_MOST_COEFFICIENTS = 8_000_000  # held at once: 130 MB
_REFINEMENT = 16  # by which the aim falls between two slicings that are compared


class Geometry(NamedTuple):
    """What the slicing and the multipole's pattern need to know of the incident light."""

    side: str
    steepest: float  # the largest sin θ
    axis: float | None  # a beam's angle, which decides for all its waves whether they are grazing


class Indices(NamedTuple):
    """The lines add `amounts` @ `shapes` to the media's index, and dispersion the next two."""

    amounts: ComplexArray  # [medium, group]
    shapes: ComplexArray  # [group, out, in, detuning]
    materials: ComplexArray  # [medium, material]; it has no columns if there is no dispersion
    changes: ComplexArray  # [material, detuning]
    stretch: RealArray  # the factor on all thicknesses, at each detuning


class ResonantStack:
    """A stack as uniform media with their lines. Rough interfaces are sliced for an error `aim`.

    Media with the same hyperfine lines form a group, which has one line shape λ(Δ). The resonant
    index δn of a medium, method.md, Eq. (2.1), is the sum over the groups of its amount times λ.
    Of a multilayer's equal cells, the `media` have only a few, unless the stack `is_whole`.
    """

    def __init__(
        self,
        stack: Stack,
        resonances: Resonances,
        geometry: Geometry,
        aim: float,
        is_whole: bool = False,
    ) -> None:
        self.stack, self.resonances, self.geometry = stack, resonances, geometry
        self.line = resonances.transition
        self.is_isotropic = all(lines.is_isotropic for lines in resonances.patterns)
        # Layers of one material must stay apart where their lines differ.
        layout, pattern = layout_of(stack).split_by(resonances.pattern)
        amount = np.zeros(pattern.size)  # −ρσ0f/4k of each kind of medium
        amount[layout.kinds] = resonances.absorption / (-4 * wavenumber(self.line.energy))
        self._layout, cell = (layout, None) if is_whole else shortened(layout)
        self.media = Media(
            self._layout,
            self.line.energy,
            "s",
            geometry.side,
            (aim, geometry.steepest),
            resonant_chi=-4 * amount,  # 2|δn| at the centre of a line
        )
        self._cell = media_of_cell(self.media, cell)
        self._series: dict[bool, tuple[object, ComplexArray]] = {}  # the last ones, for s and p
        self._aim = aim
        self._index = np.sqrt(1 + self.media.table[:, CHI])
        self._amounts = self._per_medium(
            [amount * (pattern == number) for number in range(len(resonances.patterns))]
        )

    @functools.cached_property
    def whole(self) -> "ResonantStack":
        """The same with every layer among its `media`, for results that differ between cells."""
        if not self._cell.size:
            return self
        return ResonantStack(self.stack, self.resonances, self.geometry, self._aim, is_whole=True)

    @property
    def all_media(self) -> int:
        """How many media the light meets, with those of every cell."""
        return len(self.media.table) + self._cell.size * (self._cell.times - 1)

    def _per_medium(self, columns: list[RealArray]) -> ComplexArray:
        """Return a table [medium, column], from columns that have a value for each material."""
        table = np.empty((len(self.media.table), len(columns)), complex)
        for number, column in enumerate(columns):
            table[:, number] = self.media.per_medium(column.astype(complex))
        if self.media.is_flipped:
            table[0] = 0  # a substrate that the beam comes through is taken as transparent
            table *= (
                wavenumber(self.line.energy) / self.media.k
            )  # indices count from the substrate's
        return table

    def anisotropy(self, angles: RealArray, is_p: bool) -> RealArray:
        """Return the factor A by which the lines enter the weight w = 1/(1 + A δχ) of s or p.

        At grazing angles it is that of an electric dipole: 0 for s, and 1 for p. At steeper ones
        it is chosen so that the line reflects with its own multipole's polarisation factor.
        """
        values = np.full(angles.size, float(is_p))
        if self.is_isotropic and (self.geometry.axis or angles.max()) > GRAZING:
            is_steep = (self.geometry.axis or angles) + 0 * angles > GRAZING
            steep = np.maximum(angles[is_steep], 1e-3)
            factor = polarization_factor(self.line, steep, is_p)
            values[is_steep] = (1 - factor) / (2 * np.sin(steep) ** 2)
        return values

    def _energies(self, detunings: RealArray) -> RealArray:
        """Return the photon energies. An infinite detuning stands for the line's own."""
        return self.line.energy + self.line.width * np.where(np.isinf(detunings), 0, detunings)

    def _dispersion(self, detunings: RealArray) -> tuple[ComplexArray, ComplexArray, RealArray]:
        """Return how the electrons' index changes with the photon energy, in the kernels' form.

        Each material is one more group, whose "line shape" is the change of its index. Returned
        are the amounts [medium, group], the changes [group, detuning], and the factor by which k
        stretches all thicknesses.
        """
        centre, materials = self.line.energy, self._layout.materials
        energies = self._energies(detunings)
        for extreme in (energies.min(), energies.max()):
            q.scalar(float(extreme), "The photon energy at this detuning", q.PHOTON_ENERGY)
        with collecting() as warnings:  # each energy near an edge would have its own
            constants = [
                [optical_constants(material, energy) for energy in (centre, *energies)]
                for material in materials
            ]
        for warning in warnings[:1]:
            warn(warning)
        index = np.array([[complex(-n.delta, n.beta) for n in row] for row in constants])
        changes = index[:, 1:] - index[:, :1]
        # The last column is in every medium: the index counts from that of the first.
        amounts = self._per_medium([*np.eye(len(materials)), np.zeros(len(materials))])
        amounts[1:, -1] = 1
        first = changes[self._layout.kinds[-1]].real * self.media.is_flipped
        return amounts, np.vstack([changes, -first]), energies / centre

    @functools.cached_property
    def _blocks(self) -> Blocks:
        table, amounts = self.media.table, self._amounts
        if amounts.shape[1] > 1 and self.media.is_rough:
            most_chi = abs(table[:, CHI]).max() + 4 * abs(amounts).max()
            fastest = math.sqrt(most_chi + self.geometry.steepest**2)
            amounts = untangled(table, amounts, fastest, self._aim / 2)
        return Blocks(table, amounts, self._cell, self._aim / 100)

    @functools.cached_property
    def _table_for_p(self) -> ComplexArray:
        return media_table(self.media.table[:, CHI].copy(), self.media.edges, is_p=True)

    def _batches(
        self, angles: RealArray, is_p: bool, blocks: Blocks
    ) -> Iterator[tuple[slice, tuple[Any, ...]]]:
        """Yield parts of the angles, each with the arguments of `block_series`, and its result."""
        table = self._table_for_p if is_p else self.media.table
        coefficients_per_angle = len(blocks.table) * blocks.most_terms * 4
        for part in batches(angles.size, coefficients_per_angle, _MOST_COEFFICIENTS):
            batch = angles[part]
            light = sines_of(batch), table, self._index, self.anisotropy(batch, is_p)
            arguments = *light, blocks.amounts, blocks.table
            # A time spectrum asks for the same angles at more and more detunings.
            key = batch.tobytes(), blocks
            if is_p not in self._series or self._series[is_p][0] != key:
                lanes = math.ceil(batch.size / WIDTH)
                series = np.empty((lanes, len(blocks.table), blocks.most_terms, 4, WIDTH), complex)
                seconds = SECONDS_PER_WAVE * batch.size * len(table) * blocks.most_terms / 3
                in_parts(block_series, len(series), seconds, *arguments, series)
                self._series[is_p] = key, series
            yield part, (*arguments, self._series[is_p][1])

    def _scalar(
        self,
        angles: RealArray,
        is_p: bool,
        blocks: Blocks,
        shapes: ComplexArray,
        stretch: RealArray,
    ) -> ComplexArray:
        """Return r[angle, n] of s or p light, for the scalar line shapes [group, n]."""
        out = np.empty((angles.size, stretch.size), complex)
        rest = blocks.terms(np.abs(shapes)), np.ascontiguousarray(shapes), stretch
        for part, arguments in self._batches(angles, is_p, blocks):
            seconds = SECONDS_PER_WAVE * out[part].size * len(blocks.table)
            in_parts(reflect_resonant, len(out[part]), seconds, *arguments, *rest, out[part])
        return out

    def _matrix(
        self, angles: RealArray, blocks: Blocks, shapes: ComplexArray, stretch: RealArray
    ) -> ComplexArray:
        """Return r[angle, element, detuning], for the line shapes [group, out, in, detuning]."""
        from grazer.kernels.birefringent import reflect_birefringent

        out = np.empty((angles.size, 4, stretch.size), complex)
        eigenvalues = Eigenvalues.of(np.moveaxis(shapes, 0, 2))
        terms = blocks.terms(abs(eigenvalues.mean) + abs(eigenvalues.gap))
        rest = terms, shapes.reshape(len(shapes), 4, -1), stretch
        for part, (*light, _, amounts, table, series) in self._batches(angles, False, blocks):
            seconds = SECONDS_PER_WAVE * out[part].size * len(table)
            arguments = *light, amounts, table, series, *rest, out[part]
            in_parts(reflect_birefringent, len(out[part]), seconds, *arguments)
        return out

    def indices(self, detunings: RealArray, is_dispersive: bool) -> Indices:
        """Return how the index of each medium depends on the detuning."""
        shapes = np.array([lines.shape(detunings) for lines in self.resonances.patterns])
        if is_dispersive:
            return Indices(self._amounts, shapes, *self._dispersion(detunings))
        materials = np.empty((len(self._amounts), 0), complex)
        changes = np.empty((0, detunings.size), complex)
        return Indices(self._amounts, shapes, materials, changes, np.ones(detunings.size))

    def for_line_shapes(
        self, angles: RealArray, equations: tuple[bool, ...], shapes: ComplexArray
    ) -> ComplexArray:
        """Return r[equation, angle, n] if the one group's line shape is the number shapes[n].

        Each of the `equations` says whether it is that of p light.
        """
        stretch = np.ones(shapes.size)
        blocks, top = self._blocks, self.media.edges[0]
        r = np.array(
            [self._scalar(angles, is_p, blocks, shapes[None], stretch) for is_p in equations]
        )
        if top:  # slices start above a rough surface, and r refers to z = 0
            r *= np.exp(2j * top * np.sin(angles))[:, None]
        return r

    def amplitudes(
        self,
        projections: ComplexArray,
        angles: RealArray,
        detunings: RealArray,
        is_dispersive: bool = False,
    ) -> ComplexArray:
        """Return the projections [channel, out, in] of r, at [channel, angle, detuning].

        Unless it `is_dispersive`, the cavity is that at the line's energy.
        """
        out = self.at_the_top(projections, angles, detunings, is_dispersive)
        if top := self.media.edges[0]:  # slices start above a rough surface; r refers to z = 0
            stretch = self._energies(detunings) / self.line.energy if is_dispersive else 1
            out *= np.exp(2j * top * np.sin(angles)[:, None] * stretch)
        return out

    def at_the_top(
        self,
        projections: ComplexArray,
        angles: RealArray,
        detunings: RealArray,
        is_dispersive: bool,
    ) -> ComplexArray:
        """Return `amplitudes` with the phase of the first slice's top, which serves for |r|."""
        shapes = np.array([lines.shape(detunings) for lines in self.resonances.patterns])
        if is_dispersive:
            shares, changes, stretch = self._dispersion(detunings)
            blocks = Blocks(self.media.table, np.hstack([self._amounts, shares]), self._cell, None)
        else:
            changes, stretch = np.empty((0, detunings.size), complex), np.ones(detunings.size)
            blocks = self._blocks
        if self.is_isotropic:  # s and p do not mix, and each is solved only if it is asked for
            scalars = np.vstack([shapes[:, 0, 0], changes])
            weights = projections[:, [0, 1], [0, 1]]  # of r_ss and r_pp in each channel
            asked = [is_p for is_p in (0, 1) if weights[:, is_p].any()] or [0]
            parts = [self._scalar(angles, bool(is_p), blocks, scalars, stretch) for is_p in asked]
            if weights[:, asked].tolist() == [[1]]:
                out = parts[0][None]
            else:
                out = np.einsum("cp,pad->cad", weights[:, asked], parts)
        elif len(shapes) == 1:  # all media commute, so each eigenpolarisation is a scalar problem
            eigenvalues = Eigenvalues.of(shapes[0])
            scalars = np.vstack([eigenvalues.both, np.tile(changes, 2)])
            values = self._scalar(angles, False, blocks, scalars, np.tile(stretch, 2))
            out = eigenvalues.projected(values, projections)
        else:
            shapes = np.concatenate([shapes, np.eye(2)[:, :, None] * changes[:, None, None]])
            out = self._matrix(angles, blocks, shapes, stretch)
            if projections is not JONES_ELEMENTS:
                out = projections.reshape(-1, 4) @ out
            return out.swapaxes(0, 1)  # not copied, since a time spectrum wants this order again
        return np.ascontiguousarray(out)


def _probed(sample: ResonantStack, angles: RealArray) -> ComplexArray:
    """Return the reflection at the line shapes or the detunings where slices are compared."""
    lines, *others = sample.resonances.patterns
    if not others:  # any split line's eigenvalues lie within the circle of an unsplit one's shape
        shapes = np.append(0, 1 / (_PROBES + 0.5j * lines.widths.min()))
        return sample.for_line_shapes(angles, (False,), shapes)  # p converges as s does
    positions = np.sort(sample.resonances.poles.real)
    centres = np.unique(positions[np.linspace(0, positions.size - 1, 6).round().astype(int)])
    elements = JONES_ELEMENTS[:1] if sample.is_isotropic else JONES_ELEMENTS
    return sample.amplitudes(elements, angles, np.append(centres[:, None] + _PROBES, math.inf))


def sliced_to(
    stack: Stack, resonances: Resonances, geometry: Geometry, angles: RealArray, tol: float
) -> tuple[ResonantStack, float]:
    """Return the stack in slices that give r to `tol` at these angles, and their error.

    The error is the change that finer slices make, at detunings around up to six of the lines.
    """
    sliced = ResonantStack(stack, resonances, geometry, tol)
    if not sliced.media.is_rough:
        return sliced, 0.0
    r = _probed(sliced, angles)
    aim = tol / _REFINEMENT
    while aim > 1e-16:
        finer = ResonantStack(stack, resonances, geometry, aim)
        finer_r = _probed(finer, angles)
        # Half as much again, for what lies between the probes and for the finer slices' own error.
        error = 1.5 * float(abs(finer_r - r).max())
        if error <= tol:
            return sliced, error
        sliced, r, aim = finer, finer_r, aim / _REFINEMENT
    raise ConvergenceError(
        "The slicing of the rough interfaces does not converge at this tol. Raise tol."
    )
