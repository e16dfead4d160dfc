"""Thin resonant layers under a plane wave: their collective shifts, widths and couplings."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import ComplexArray, RealArray, axis, check_size, labelled, variable
from grazer._base.messages import warn
from grazer._base.progress import may_take_long
from grazer._base.results import finish
from grazer.errors import InputError
from grazer.light.polarization import read_polarization, scalar_part
from grazer.optics.media import sines_of
from grazer.optics.plane import PlaneWaveInputs
from grazer.optics.sheets import green_between, green_from
from grazer.sample import assumptions
from grazer.sample.multipole import GRAZING, polarization_factor
from grazer.sample.resonances import (
    resonances_of,
    transition_at,
)
from grazer.sample.stack import Stack, as_stack, layout_of

_SHEETS = "Each resonant layer is a thin sheet at its centre."
_THIN = 1.0  # radians of the wave across a layer


@dataclass(frozen=True)
class CollectiveLine:
    """The collective Lamb `shift` and the added `width`, in natural widths.

    They are floats for one angle, and DataArrays for several.
    """

    shift: float | xr.DataArray
    width: float | xr.DataArray
    assumptions: tuple[str, ...] = field(default=(), repr=False, compare=False)


class ThinLayers:
    """The resonant layers of a stack under plane waves, and each as one sheet at its centre."""

    def __init__(
        self,
        stack: Stack | str,
        angle: q.Values,
        polarization: str,
        energy: q.Scalar | None,
        layer: int | None = None,
    ) -> None:
        self.stack = stack = as_stack(stack)
        self.line = transition_at(stack, energy)
        self.resonances = resonances = resonances_of(stack, self.line)
        resonances.refuse_splitting("The collective line, like the mean field,")
        polarization = scalar_part(read_polarization(polarization))
        self.layers = resonances.layers if layer is None else [resonances.resonant_layer(layer)]
        if resonances.pattern[-1] >= 0:
            message = "The substrate is no thin layer. decay.spectrum includes its nuclei"
            if not self.layers:
                raise InputError(f"{message}.")
            warn(f"{message}; the collective line and the mean field leave them out.")
        self.waves = PlaneWaveInputs(stack, self.line.energy, angle, polarization, "top", 1e-6)
        self.sines = sines_of(self.waves.angle.values)
        check_size(self.sines.size, len(self.layers), len(self.layers))
        layout = layout_of(stack)
        self.thickness = layout.thickness[self.layers]
        self.centres = layout.depths[self.layers] + self.thickness / 2
        chi = self.waves.sharp.material_chi[layout.kinds[self.layers], None]
        # The radians of the wave across each layer.
        self.phases = self.waves.sharp.k * self.thickness * (abs(chi + self.sines**2) ** 0.5).max(1)
        steepest = self.waves.angle.values.max(keepdims=True)
        factor = polarization_factor(self.line, steepest, self.waves.sharp.is_p)[0]
        if steepest[0] > GRAZING and abs(1 - factor) > 0.01:
            warn(
                f"At this angle {self.line.multipole} scatters {factor:.3g} times as strongly as "
                "the sheet model has it. decay.spectrum and decay.time_spectrum allow for that."
            )

    @property
    def assumptions(self) -> list[str]:
        materials = layout_of(self.stack).materials
        return [*assumptions.of_optics(self.stack), *assumptions.of_nuclei(materials, self.line)]

    @property
    def inputs(self) -> dict[str, object]:
        least = float(self.resonances.lamb_moessbauer[self.layers].min())
        return self.waves.inputs | {"transition": self.line.name, "lamb_moessbauer": least}

    def field(self, z: RealArray) -> ComplexArray:
        """𝓔[depth, angle]."""
        return self.waves.converged(lambda media: media.mode_functions(self.sines, media.depth(z)))[
            0
        ]

    def couplings(self) -> tuple[ComplexArray, ComplexArray, float]:
        """shift − i·width/2 at [angle, layer, layer], how each layer is driven, and the error."""
        # The centre, and Gauss's two points for the nuclei as the roughness spreads them.
        rough = layout_of(self.stack).roughness
        variance = self.thickness**2 / 12 + ((rough[:-1] ** 2 + rough[1:] ** 2) / 2)[self.layers]
        z = self.centres + np.sqrt(variance) * np.array([[0], [-1], [1]])
        field, *sides = self.field(z.ravel()).reshape(3, len(self.layers), -1)
        columns = self.thickness * self.resonances.absorption[self.layers]
        at_centres, mean = (
            columns @ abs(field) ** 2,
            columns @ np.mean(abs(np.array(sides)) ** 2, 0),
        )
        if self.phases.max() > _THIN or abs(mean - at_centres).max() > 0.05 * mean.max():
            warn(
                f"The wave changes by {self.phases.max():.2g} rad across a resonant layer, or has "
                "a node in it or in its roughness, so it is no thin sheet. Use decay.spectrum, "
                "which is exact."
            )
        green, error = self.waves.converged(
            lambda media: green_between(media, self.sines, self.centres), relative=True
        )
        matrix = -0.5 * np.sqrt(np.outer(columns, columns)) * green
        return (
            matrix.astype(complex),
            np.sqrt(columns) * field.T,
            2 * error * float(abs(matrix).max()),
        )


@may_take_long
def green(
    stack: Stack,
    energy: q.Scalar,
    angle: q.Values,
    z: q.Values,
    source: q.Scalar,
    *,
    polarization: str = "s",
    tol: float = 1e-6,
) -> xr.DataArray:
    """The Green's function at fixed k∥: (∂z² + q²) g = −δ(z − source).

    Parameters
    ----------
    stack : Stack or str
        The sample.
    energy : float, in J
        The photon energy.
    angle : float or array, in rad
        The grazing angle of a plane wave.
    z : float or array, in m
        Where the field is taken.
    source : float, in m
        The depth of the radiating sheet.
    polarization : "s" or "p"
        For p, source and field are both along the incident polarisation.
    tol : float
        The largest error, relative to the largest value.

    Returns
    -------
    xarray.DataArray (angle, z)
        g in m; in vacuum it is i exp(iq|z − source|)/2q.

    Examples
    --------
    >>> g = gz.decay.green("vacuum", "14.4 keV", "3 mrad", 0.0, 0.0)
    >>> round(g.item().imag / gz.units.nm, 3)
    2.284
    """
    request = PlaneWaveInputs(stack, energy, angle, polarization, "top", tol)
    depth, origin = axis(z, "z", q.ACROSS), q.scalar(source, "source", q.ACROSS)
    check_size(depth.values.size, request.angle.values.size)
    sines = sines_of(request.angle.values)
    values, error = request.converged(
        lambda media: green_from(media, sines, media.depth(depth.values), media.depth(origin)),
        relative=True,
        z=np.append(depth.values, origin),
    )
    values = values.T / request.sharp.k
    error *= float(abs(values).max())
    return request.result(values, "green", error, depth, units="m", source=origin)


@may_take_long
def collective_line(
    stack: Stack,
    angle: q.Values,
    *,
    layer: int | None = None,
    polarization: str = "s",
    energy: q.Scalar | None = None,
) -> CollectiveLine:
    """The collective Lamb shift and the added width of thin resonant layers under a plane wave.

    shift = −(k t ρ σ0 f/2) Re g and width = k t ρ σ0 f Im g, with g at the layer's centre.
    For several layers, they are those of the state that the wave excites.

    Parameters
    ----------
    stack : Stack or str
        The sample.
    angle : float or array, in rad
        The grazing angle of a plane wave.
    layer : int
        That layer alone, counted from 0. The default is the line of all resonant layers together.
    polarization : "s" or "p"
        Of the plane wave.
    energy : float, in J
        Picks the transition, in a stack that has several.

    Returns
    -------
    CollectiveLine
        `.shift` and `.width` in natural widths: floats, or DataArrays (angle).

    Examples
    --------
    >>> stack = "Pt 2.2 nm / C 16 nm / 57Fe 0.6 nm / C 16 nm / Pt"
    >>> round(gz.decay.collective_line(stack, "2.47 mrad").width, 1)
    61.8
    """
    thin = ThinLayers(stack, angle, polarization, energy, layer)
    matrix, driven, error = thin.couplings()
    driven = driven + 1e-150  # so that layers in the dark count alike
    pole = np.einsum("al,alm,am->a", driven.conj(), matrix, driven) / (abs(driven) ** 2).sum(axis=1)
    parts, assumed = {"shift": pole.real, "width": -2 * pole.imag}, (*thin.assumptions, _SHEETS)
    if thin.waves.angle.is_scalar:
        return CollectiveLine(float(parts["shift"][0]), float(parts["width"][0]), assumed)
    shift, width = (
        finish(
            labelled(values, [thin.waves.angle], name, {"units": "1"}),
            thin.inputs,
            error=error * len(thin.layers),
            assumptions=assumed,
        )
        for name, values in parts.items()
    )
    return CollectiveLine(shift, width, assumed)


@may_take_long
def coupling_matrix(
    stack: Stack, angle: q.Values, *, polarization: str = "s", energy: q.Scalar | None = None
) -> xr.Dataset:
    """The couplings between all resonant layers; the diagonal is each one's collective line.

    shift − i·width/2 = −(k σ0/2) √(ρft)_l √(ρft)_m g(z_l, z_m). Its eigenvalues are the poles of
    the coupled lines.

    Parameters
    ----------
    stack : Stack or str
        The sample.
    angle : float or array, in rad
        The grazing angle of a plane wave.
    polarization : "s" or "p"
        Of the plane wave.
    energy : float, in J
        Picks the transition, in a stack that has several.

    Returns
    -------
    xarray.Dataset (angle, layer, other_layer)
        `shift` and `width` in natural widths.

    Examples
    --------
    >>> stack = "Pt 3 nm / C 10 nm / 57Fe 1 nm / C 6 nm / 57Fe 1 nm / C 21 nm / Pt"
    >>> gz.decay.coupling_matrix(stack, "3.6 mrad").width.shape
    (2, 2)
    """
    thin = ThinLayers(stack, angle, polarization, energy)
    (matrix, _, error), dims = thin.couplings(), ("angle", "layer", "other_layer")
    result = xr.Dataset(
        {
            "shift": variable(matrix.real, "1", "coherent coupling in natural widths", dims),
            "width": variable(-2 * matrix.imag, "1", "shared decay in natural widths", dims),
        },
        {
            "angle": variable(thin.waves.angle.values, "rad", "grazing angle", "angle"),
            "layer": thin.layers,
            "other_layer": thin.layers,
        },
    )
    finish(result, thin.inputs, error=error, assumptions=[*thin.assumptions, _SHEETS])
    return result.squeeze("angle") if thin.waves.angle.is_scalar else result
