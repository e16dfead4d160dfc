"""A stack at one photon energy, flattened to the table that the kernels read."""

import copy
import math
from typing import TypeVar

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer._base.constants import wavenumber
from grazer.kernels import layers
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI
from grazer.numerics.interpolation import FEWEST_POINTS, InterpolatedAxis
from grazer.optics import profile
from grazer.sample.layout import Layout
from grazer.sample.material import optical_constants

_DARK = 1e-8  # what comes back from there is the square of it
_SURELY_ABSORBED = 30  # powers of e in amplitude, well past _DARK
Depth = TypeVar("Depth", float, RealArray)
_FEWEST_SLICES = 60  # empirical: fewer are as quickly crossed one by one
SECONDS_PER_WAVE = 5e-9  # one medium or depth at one angle; only decides on threads


def susceptibilities(layout: Layout, energy: float) -> ComplexArray:
    """χ = n² − 1 of each of the stack's materials."""
    parts = [optical_constants(material, energy) for material in layout.materials]
    return np.array([(small := complex(-one.delta, one.beta)) * (2 + small) for one in parts])


def media_table(chi: ComplexArray, edges: RealArray, is_p: bool) -> ComplexArray:
    """The kernels' table for media `chi` that meet at `edges`. layers.py names its columns."""
    table = np.empty((chi.size, layers.COLUMNS), complex)
    layers.fill_media(chi, edges, is_p, table)
    return table


class Media:
    """The media in the order that the wave meets them. Lengths are in units of 1/k.

    With `slicing` (an error, and the largest sin θ), rough interfaces become graded profiles;
    without it they stay sharp. `resonant_chi` is the most that a line adds to |χ| of each material,
    which the slices must then resolve too.

    `table` has a row for each medium, and `edges` the depths between them. `k` is the wavenumber
    in the first medium, in 1/m, and χ is relative to that medium.
    """

    def __init__(
        self,
        layout: Layout,
        energy: float,
        polarization: str = "s",
        side: str = "top",
        slicing: tuple[float, float] | None = None,
        resonant_chi: RealArray | None = None,
    ) -> None:
        self.k = wavenumber(energy)
        self.is_p = polarization == "p"
        self.is_flipped = side == "substrate"
        self.faces = profile.interfaces(layout)
        self.is_rough = layout.is_rough and bool(self.faces.roughness.any())
        if self.is_flipped:  # the substrate becomes a material of its own
            self._substrate = int(self.faces.kinds[-1])
            self.faces = self.faces._replace(kinds=np.append(self.faces.kinds[:-1], -1))
        self._bottom = float(layout.depths[-1])
        self._mesh: RealArray | None = None
        self.material_chi = susceptibilities(layout, energy)
        edges, chi = self.faces.depths, self.per_medium(self.material_chi)
        if self.is_rough and slicing is not None:
            profile.warn_of_overlap(self.faces)
            fastest = self.k * math.sqrt(abs(chi).max() + slicing[1] ** 2 + 1e-20)
            jumps = self.k**2 * np.abs(chi[1:] - chi[:-1])[:: -1 if self.is_flipped else 1]
            if resonant_chi is not None:
                added = np.append(0.0, resonant_chi[profile.interfaces(layout).kinds])
                jumps += self.k**2 * np.maximum(added[1:], added[:-1])
                fastest = math.hypot(fastest, self.k * math.sqrt(added.max()))
            self._mesh = profile.mesh(self.faces, jumps, fastest, slicing[0])
            # Each step of the mesh is two slices.
            edges = np.repeat(self._mesh, 2)[:-1]
            edges[1::2] += (self._mesh[1:] - self._mesh[:-1]) / 2
            chi = self.per_medium(self.material_chi)
        if self.is_flipped:
            incident = chi[0].real
            chi, edges = (chi - incident) / (1 + incident), edges[::-1]
            self.k *= math.sqrt(1 + incident)
        self.edges = self.depth(edges)
        self.table = media_table(chi, self.edges, self.is_p)

    def _with_substrate(self, values: ComplexArray) -> ComplexArray:
        # A beam cannot have come from infinity through an absorber, so that one is lossless.
        return np.append(values, values[self._substrate].real) if self.is_flipped else values

    def per_medium(self, values: ComplexArray) -> ComplexArray:
        """A property given per material, for each medium."""
        values = self._with_substrate(values)
        inner = values[self.faces.kinds]
        if self._mesh is None:
            ordered = np.concatenate(([0j], inner))
        else:
            slices = profile.slices(self.faces, values, self._mesh)
            ordered = np.concatenate(([0j], slices, inner[-1:]))
        return ordered[::-1].copy() if self.is_flipped else ordered

    def lit_part(self, angles: RealArray) -> "Media":
        """Without the depths of a thick, absorbing stack that these angles leave dark."""
        sines, chi = sines_of(angles), self.table[:, CHI]
        # Absorption alone must dim the light too, or a narrow resonance could still get through.
        absorbed = np.cumsum(chi.imag * self.table[:, layers.THICKNESS].real) / (
            2 * sines.real.max()
        )
        if len(self.table) < 100 or absorbed[-1] < 4:
            return self
        # Where the field has its nodes in the absorber, light may pass the first guess.
        for part in (self._top(int(absorbed.searchsorted(_SURELY_ABSORBED)) + 1), self):
            probes = part.edges[:: 1 + part.edges.size // 200]
            field = field_component(part.table, part.edges, sines, probes, layers.SCALAR)
            last_lit = np.flatnonzero(abs(field).max(axis=1) > _DARK).max(initial=0)
            if last_lit < 0.9 * probes.size or part.edges.size == self.edges.size:
                break
        dark = probes[min(last_lit + 1, probes.size - 1)]
        return self._top(max(int(self.edges.searchsorted(dark)), int(absorbed.searchsorted(4))) + 1)

    def _top(self, count: int) -> "Media":
        """Down to so many edges. The medium below the last becomes the substrate."""
        part = copy.copy(self)
        part.edges = self.edges[:count]
        chi = self.table[: part.edges.size + 1, CHI].copy()
        part.table = media_table(chi, part.edges, self.is_p)
        return part

    @property
    def exit(self) -> float:
        """The depth where a wave counts as transmitted."""
        return float(self.edges[-1]) if self.is_flipped else self.k * self._bottom

    def depth(self, z: Depth) -> Depth:
        """The user's z in metres, as a depth along the wave."""
        return self.k * (self._bottom - z if self.is_flipped else z)

    def medium_at(self, depths: RealArray) -> IndexArray:
        """The medium that holds each depth."""
        return self.edges.searchsorted(depths, "right")

    def inverse_permittivity(self, depths: RealArray) -> ComplexArray:
        """1/ε of the smooth profile. With that of the slices, a p wave would be a staircase."""
        if self._mesh is None:
            return np.asarray(1 / (1 + self.table[self.medium_at(depths), CHI]))
        z = self._bottom - depths / self.k if self.is_flipped else depths / self.k
        values, order = self._with_substrate(self.material_chi), z.argsort()
        chi = np.empty(z.size, complex)
        chi[order] = profile.mix(self.faces, values, z[order])
        return np.asarray((1 + values[-1] if self.is_flipped else 1) / (1 + chi))

    def amplitudes(self, sines: ComplexArray) -> ComplexArray:
        """q, down and up, each (medium, angle), for a unit wave at the first edge."""
        out = np.empty((3, len(self.table), sines.size), complex)
        in_parts(
            layers.amplitudes, sines.size, SECONDS_PER_WAVE * out[0].size, sines, self.table, out
        )
        return out

    def mode_functions(self, sines: ComplexArray, depths: RealArray) -> ComplexArray:
        """𝓔[depth, angle]: the electric field along the incident polarisation."""
        if self.is_p and self._mesh is not None:
            inverse = self.inverse_permittivity(depths)
            if _pays_to_join_slices(self.edges, sines, depths):
                return _through_slices(
                    self.table, self.edges, sines, depths, layers.ALONG_P, inverse
                )
            scalar, slope = (
                field_component(self.table, self.edges, sines, depths, one)
                for one in (layers.SCALAR, layers.SLOPE)
            )
            return np.asarray((1 - sines**2) * inverse[:, None] * scalar + sines * slope)
        component = layers.ALONG_P if self.is_p else layers.SCALAR
        return field_component(self.table, self.edges, sines, depths, component)

    def depth_axis(self, depths: RealArray, sine: float, error: float) -> InterpolatedAxis:
        """Fewer depths that carry any wave up to this sin θ, to within `error`."""
        # A few depths are their own nodes, and need no wavenumbers.
        bands = self.fastest(sine) if depths.size >= FEWEST_POINTS else np.empty(0)
        return InterpolatedAxis(depths, bands, error, self.edges)

    def fastest(self, sine: float) -> RealArray:
        """The largest |q| in each medium, for sines from 0 to `sine`."""
        chi = self.table[:, CHI]
        return np.asarray(np.sqrt(np.maximum(abs(chi), abs(chi + sine**2))))


def _pays_to_join_slices(edges: RealArray, sines: ComplexArray, depths: RealArray) -> bool:
    if edges.size < _FEWEST_SLICES or sines.size < 16:
        return False
    steps = (edges[-1] - edges[0]) * abs(sines).max()
    return bool(2 * steps + min(depths.size, edges.size / 3) < edges.size / 2)


def _through_slices(
    table: ComplexArray,
    edges: RealArray,
    sines: ComplexArray,
    depths: RealArray,
    component: int,
    inverse: ComplexArray,
) -> ComplexArray:
    """[depth, angle]. `inverse` is 1/ε at each depth, which only `layers.ALONG_P` reads."""
    from grazer.kernels.slices import sliced_fields

    order = None if (depths[1:] >= depths[:-1]).all() else depths.argsort()
    if order is not None:
        depths, inverse = depths[order], inverse[order]
    out, radius = np.empty((depths.size, sines.size), complex), abs(sines).max() ** 2 + 1e-12
    seconds = SECONDS_PER_WAVE * sines.size * (depths.size + len(table) / 20)
    arguments = sines, table, edges, component, depths, inverse, radius, out
    in_parts(sliced_fields, sines.size, seconds, *arguments)
    return out if order is None else out.take(order.argsort(), axis=0)


def field_component(
    table: ComplexArray, edges: RealArray, sines: ComplexArray, depths: RealArray, component: int
) -> ComplexArray:
    """[depth, angle] of `layers.SCALAR`, `ALONG_P` or `SLOPE`, for a unit wave at z = 0."""
    if component != layers.ALONG_P and _pays_to_join_slices(edges, sines, depths):
        return _through_slices(
            table, edges, sines, depths, component, np.ones(depths.size, complex)
        )
    out = np.empty((depths.size, sines.size), complex)
    seconds = SECONDS_PER_WAVE * sines.size * (depths.size + len(table))
    arguments = sines, table, edges, component, depths, edges.searchsorted(depths, "right"), out
    in_parts(layers.mode_functions, sines.size, seconds, *arguments)
    return out


def eased_for_depth(error: float, layout: Layout) -> float:
    """A slicing error for results that promise no tol, so that slices do not grow with the layers.

    Each interface takes slices in proportion to error^(−1/3).
    """
    return min(1e-4, error * max(1.0, layout.thickness.size / 30) ** 3)


def sines_of(angles: RealArray) -> ComplexArray:
    """sin θ as the kernels take it: complex, and never quite 0."""
    return np.maximum(np.sin(angles), layers.LEAST_SINE).astype(complex)
