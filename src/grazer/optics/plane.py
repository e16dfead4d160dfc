"""Plane waves: reflectivity, transmission and the standing wave."""

import functools
import math
import re
from collections.abc import Callable
from typing import cast

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import (
    Array,
    Axis,
    ComplexArray,
    RealArray,
    axis,
    check_size,
    labelled,
)
from grazer._base.messages import collecting, warn
from grazer._base.progress import may_take_long
from grazer._base.results import finish
from grazer.errors import ConvergenceError
from grazer.kernels import layers
from grazer.kernels.jit import in_parts
from grazer.kernels.layers import CHI, THICKNESS
from grazer.optics.media import SECONDS_PER_WAVE, Media, field_component, sines_of
from grazer.optics.periodic import Cell, media_of_cell, shortened
from grazer.sample import assumptions
from grazer.sample.stack import Stack, as_stack, layout_of

ROUNDING = 1e-12  # the least error that is quoted; a thin film's recursion stays under it
# The relative error of a phase, or of sin²θ + χ, after the handful of operations that make it.
_LAST_BITS = 4 * float(np.finfo(float).eps)
_PROBED_ANGLES = 8  # at which the effect of rounding the angle is measured
_MOST_LEVELS = 5  # of ever finer slices, each of which aims at a 16 times smaller error
# Névot-Croce is an expansion in σ times the critical wavenumber of the step. The limit is
# empirical: method.md, below Eq. (4.15), says how far it is from the graded profile there.
_NEVOT_CROCE_LIMIT = 0.22


def _some_depths(values: Array) -> Array:
    """Return a few rows of values[depth, angle], which are enough for an error estimate.

    A pass over all rows would cost more than computing them. A 1D array is returned whole.
    """
    return values[:: 1 + len(values) // 8] if values.ndim == 2 else values


class PlaneWaveInputs:
    """The checked arguments of a plane-wave function, with the means to estimate its error.

    `sharp` holds the stack's media with sharp interfaces. With `shorten`, all media are those of
    a periodic stack's few cells, of which `cell` stands for the rest.
    """

    def __init__(
        self,
        stack: Stack,
        energy: q.Scalar,
        angle: q.Values,
        polarization: str,
        side: str,
        tol: float,
        shorten: bool = False,
    ) -> None:
        self.stack = as_stack(stack)
        self.energy = q.scalar(energy, "The photon energy", q.PHOTON_ENERGY)
        self.angle = axis(angle, "angle", q.ANGLE)
        self.polarization = q.choice(polarization, "polarization", ("s", "p"))
        self.side = q.choice(side, "side", ("top", "substrate"))
        self.tol = checked_tol(tol)
        layout = layout_of(self.stack)
        self._layers, self.cell = shortened(layout) if shorten else (layout, None)
        self.sharp = Media(self._layers, self.energy, self.polarization, self.side)

    def phase_rounding(self, z: RealArray | None = None) -> float:
        """Return the relative error from rounding the phase, through the stack and on to `z`."""
        media, sine = self.sharp, math.sin(self.angle.values.max())
        path = media.edges[-1] - media.edges[0]
        if self.cell is not None:
            path += media.k * self.cell.period * (self.cell.times - 1)
        if z is not None:
            path += abs(media.depth(z)).max()
        # Down and up again.
        return _LAST_BITS * 2 * float(path * media.fastest(sine).max())

    def rounding(self, values: Array, at: Callable[[RealArray], Array]) -> float:
        """Return the error of values[..., angle] = `at(angles)` that rounding the angle causes.

        A narrow mode or a critical angle magnifies it. It is measured by changing the last bits of
        a few angles, where the values change fastest.
        """
        angles = self.angle.values
        picks = np.arange(angles.size)
        if angles.size > _PROBED_ANGLES:
            jumps = np.diff(_some_depths(values))
            steepest = int(np.abs(jumps, out=jumps).real.argmax()) % (angles.size - 1)
            picks = np.arange(max(steepest - 3, 0), min(steepest + 5, angles.size))
        nudged = at(np.outer([1 - _LAST_BITS, 1 + _LAST_BITS], angles[picks]).ravel())
        # The few probes can miss the worst angle by a factor of 3.
        return 4 * float(abs(nudged - values[..., np.tile(picks, 2)]).max())

    def solved(
        self, compute: Callable[[Media, RealArray], Array], z: RealArray | None = None
    ) -> tuple[Array, float]:
        """Return `compute(media, angles)` at [..., angle], and its total error."""
        last = self.sharp

        def at_all_angles(media: Media) -> Array:
            nonlocal last
            last = media
            return compute(media, self.angle.values)

        values, error = self.converged(at_all_angles, z=z)
        return values, error + self.rounding(values, lambda angles: compute(last, angles))

    def converged(
        self, compute: Callable[[Media], Array], relative: bool = False, z: RealArray | None = None
    ) -> tuple[Array, float]:
        """Return `compute(media)` and its error, with rough interfaces sliced to meet tol.

        The slices are refined until the result stops changing. If `relative`, tol and the error are
        relative to the largest value. `z` holds the depths of the result, in m, if it has any.
        """

        def rounding_error(values: Array) -> float:
            return ROUNDING + self.phase_rounding(z) * (
                1 if relative else float(abs(_some_depths(values)).max())
            )

        if not self.sharp.is_rough:
            values = compute(self.sharp)
            return values, rounding_error(values)
        sine, before = math.sin(self.angle.values.max()), None
        for level in range(_MOST_LEVELS):
            slicing = max(self.tol * 8 / 16**level, 1e-15), sine
            values = compute(
                Media(self._layers, self.energy, self.polarization, self.side, slicing)
            )
            scale = 4 * (abs(values).max() + 1e-300 if relative else 1)
            # Each level gains a factor of 16 or more, so a quarter of the change is safe.
            if before is not None and (error := abs(values - before).max() / scale) <= self.tol:
                return values, float(error) + rounding_error(values)
            before = values
        raise ConvergenceError(
            "The slicing of the rough interfaces does not converge at this tol. Raise tol."
        )

    def result(
        self, values: Array, name: str, error: float, *more: Axis, **attrs: str | float
    ) -> xr.DataArray:
        """Return values[angle, *more] as a labelled array with its inputs and error estimate."""
        result = labelled(values, [self.angle, *more], name, {"units": "1", **attrs})
        return finish(
            result, self.inputs, error=error, assumptions=assumptions.of_optics(self.stack)
        )

    @property
    def inputs(self) -> dict[str, object]:
        return {
            "stack": self.stack,
            "photon_energy": self.energy,
            "polarization": self.polarization,
            "side": self.side,
            "tol": self.tol,
        }


def checked_tol(tol: float) -> float:
    """Return `tol` as a number, or raise if it is invalid or too close to rounding."""
    if (tol := q.tolerance(tol)) < 10 * ROUNDING:
        raise ConvergenceError(
            f"tol = {tol:g} is below what double precision can promise here. Use 1e-11 or more."
        )
    return tol


def reflect(
    media: Media, angles: RealArray, roughness: RealArray | None = None, cell: Cell | None = None
) -> RealArray:
    """Return the reflectivity |r|² at each angle, by method.md, Eq. (4.3).

    If `roughness` gives k·σ of each interface, the Névot-Croce factors of Eq. (4.15) are applied.
    The media of a shortened stack come with their repeated `cell`.
    """
    out, repeat = np.empty(angles.size), tuple(media_of_cell(media, cell))
    sigma = np.zeros(len(media.table)) if roughness is None else roughness
    seconds = SECONDS_PER_WAVE * angles.size * len(media.table)
    in_parts(layers.reflect, angles.size, seconds, angles, media.table, sigma, repeat, out)
    return out


def _nevot_croce_holds(media: Media, sigma: RealArray) -> bool:
    """Return whether Névot-Croce factors hold for this stack, whose interfaces have these k·σ."""
    chi = media.table[:, CHI]
    is_weak = (sigma**2 * abs(chi[1:] - chi[:-1])).max() <= _NEVOT_CROCE_LIMIT**2
    is_apart = (sigma[1:] + sigma[:-1] <= media.table[1:-1, THICKNESS].real * (1 + 1e-9)).all()
    return bool(is_weak and is_apart)


def _reflectivity(request: PlaneWaveInputs, model: str) -> tuple[Array, float, str]:
    """Return the reflectivity, its error, and the name of the roughness model that was used."""
    angles, media = request.angle.values, request.sharp
    of_stack = functools.partial(reflect, cell=request.cell)
    if media.is_rough and model != "profile":
        sigma = media.k * media.faces.roughness[:: -1 if media.is_flipped else 1]
        values = of_stack(media, angles, sigma)
        holds = _nevot_croce_holds(media, sigma) and values.max() <= 1 + ROUNDING
        if not holds and model == "nevot-croce":
            warn(
                "Névot-Croce factors do not hold for interfaces that are this rough, or this close "
                'together. Use roughness="profile", unless you compare with another program.'
            )
        if holds or model == "nevot-croce":
            error = ROUNDING + request.phase_rounding() * float(values.max())
            error += request.rounding(values, lambda nudged: of_stack(media, nudged, sigma))
            return values, error, "Nevot-Croce"
    return *request.solved(of_stack), "profile" if media.is_rough else "none"


def _energy_scan(requests: list[PlaneWaveInputs], energies: Axis, model: str) -> xr.DataArray:
    """Return the reflectivity (energy, angle), with one roughness model for all energies."""
    rows = [_reflectivity(request, model) for request in requests]
    if len({used for _, _, used in rows}) > 1:  # a change of model would show as a step
        rows = [_reflectivity(request, "profile") for request in requests]
    first, attrs = requests[0], {"units": "1", "roughness": rows[0][2]}
    values = np.array([curve for curve, _, _ in rows])
    return finish(
        labelled(values, [energies, first.angle], "reflectivity", attrs),
        first.inputs | {"photon_energy": None},
        error=max(error for _, error, _ in rows),
        assumptions=assumptions.of_optics(first.stack),
    )


@may_take_long
def reflectivity(
    stack: Stack,
    energy: q.Values,
    angle: q.Values,
    *,
    polarization: str = "s",
    side: str = "top",
    roughness: str = "auto",
    tol: float = 1e-6,
) -> xr.DataArray:
    """Return the electronic reflectivity |r|² of a plane wave, by Parratt's recursion.

    Parameters
    ----------
    stack : Stack or str
        The layers and their substrate.
    energy : float, str or 1D array
        The photon energy, in J or with a unit.
    angle : float, str or 1D array
        The grazing angle θ, in rad.
    polarization : {"s", "p"}
        The electric field lies in the surface (s), or in the plane of incidence (p).
    side : {"top", "substrate"}
        The side from which the wave arrives. For "substrate", absorption in the substrate is
        neglected.
    roughness : {"auto", "profile", "nevot-croce"}
        The model of rough interfaces. "auto" uses Névot-Croce factors where they are valid, as
        fitting programs do, and a graded profile elsewhere. "profile" always uses the graded
        profile, as every field in grazer does. "nevot-croce" always uses the factors, and warns
        where they are not valid.
    tol : float
        The absolute error allowed in slicing rough interfaces.

    Returns
    -------
    DataArray
        The reflected fraction of the power (energy, angle). An axis that is given as a scalar is
        dropped. `attrs["roughness"]` names the model that was used.

    Examples
    --------
    >>> gz.reflectivity("Pt", "14.4 keV", [2e-3, 10e-3]).values.round(2)
    array([0.89, 0.01])
    """
    model = q.choice(roughness, "roughness", ("auto", "profile", "nevot-croce"))
    if isinstance(energy, list | tuple) or getattr(energy, "ndim", None):
        stack, energies = as_stack(stack), axis(energy, "energy", q.PHOTON_ENERGY)
        check_size(energies.values.size, np.size(np.asarray(angle, object)), arrays=2)
        with collecting() as warnings:  # each energy near an edge would have its own
            requests = [
                PlaneWaveInputs(stack, photon_energy, angle, polarization, side, tol, shorten=True)
                for photon_energy in energies.values.tolist()
            ]
            result = _energy_scan(requests, energies, model)
        # Of warnings that differ only in their energies, give the first.
        distinct = {re.sub(r"[\d.]+ k?eV", "", text): text for text in warnings[::-1]}
        for warning in distinct.values():
            warn(warning)
        return result
    request = PlaneWaveInputs(
        stack, cast(q.Scalar, energy), angle, polarization, side, tol, shorten=True
    )
    values, error, used = _reflectivity(request, model)
    return request.result(values, "reflectivity", error, roughness=used)


def transmitted(media: Media, sines: ComplexArray) -> RealArray:
    """Return the share of each wave's power that passes `media.exit`, by method.md, Eq. (4.12)."""
    scalar, slope = (
        field_component(media.table, media.edges, sines, np.array([media.exit]), component)[0]
        for component in (layers.SCALAR, layers.SLOPE)
    )
    return np.asarray(np.maximum((scalar.conj() * slope).real, 0) / sines.real)


@may_take_long
def transmission(
    stack: Stack,
    energy: q.Scalar,
    angle: q.Values,
    *,
    polarization: str = "s",
    side: str = "top",
    tol: float = 1e-6,
) -> xr.DataArray:
    """Return the fraction of a plane wave's power that passes through all layers.

    Parameters
    ----------
    stack : Stack or str
        The layers and their substrate.
    energy : float or str
        The photon energy, in J or with a unit.
    angle : float, str or 1D array
        The grazing angle θ, in rad.
    polarization : {"s", "p"}
        The electric field lies in the surface (s), or in the plane of incidence (p).
    side : {"top", "substrate"}
        The side from which the wave arrives. For "substrate", absorption in the substrate is
        neglected.
    tol : float
        The absolute error allowed in slicing rough interfaces.

    Returns
    -------
    DataArray
        The transmitted fraction of the power (angle).

    Examples
    --------
    >>> round(gz.transmission("Pt 10 nm / Si", "14.4 keV", "10 mrad").item(), 2)
    0.63
    """
    request = PlaneWaveInputs(stack, energy, angle, polarization, side, tol)
    values, error = request.solved(lambda media, angles: transmitted(media, sines_of(angles)))
    return request.result(values, "transmission", error)


@may_take_long
def standing_wave(
    stack: Stack,
    energy: q.Scalar,
    angle: q.Values,
    z: q.Values,
    *,
    polarization: str = "s",
    side: str = "top",
    tol: float = 1e-6,
) -> xr.DataArray:
    """Return the standing wave 𝓔(angle, z): the electric field along the incident polarisation.

    The incident wave is exp(i k sin θ z), which is 1 at the surface. A wave that comes from the
    substrate is 1 at the top of the substrate.

    Parameters
    ----------
    stack : Stack or str
        The layers and their substrate.
    energy : float or str
        The photon energy, in J or with a unit.
    angle : float, str or 1D array
        The grazing angle θ, in rad.
    z : float, str or 1D array
        The depth below the surface, in m; negative above it.
    polarization : {"s", "p"}
        The electric field lies in the surface (s), or in the plane of incidence (p).
    side : {"top", "substrate"}
        The side from which the wave arrives. For "substrate", absorption in the substrate is
        neglected.
    tol : float
        The absolute error allowed in slicing rough interfaces.

    Returns
    -------
    DataArray
        The complex, dimensionless field 𝓔 (angle, z). An axis that is given as a scalar is dropped.

    Examples
    --------
    >>> wave = gz.standing_wave("Pt", "14.4 keV", "3 mrad", [0, 2e-9])
    >>> abs(wave).values.round(2)
    array([1.  , 0.49])
    """
    request = PlaneWaveInputs(stack, energy, angle, polarization, side, tol)
    depth = axis(z, "z", q.ACROSS)
    check_size(depth.values.size, request.angle.values.size)
    steepest = float(sines_of(request.angle.values).real.max())

    def compute(media: Media, angles: RealArray) -> ComplexArray:
        depths = media.depth_axis(media.depth(depth.values), steepest, 1e-14)
        return depths.expand(media.mode_functions(sines_of(angles), depths.nodes), 0)

    values, error = request.solved(compute, depth.values)
    return request.result(values.T, "standing_wave", error, depth)
