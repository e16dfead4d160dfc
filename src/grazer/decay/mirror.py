"""A stack with its resonant lines as a mirror: r(θ, Δ), exact at weak excitation."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Array
from grazer._base.constants import C
from grazer.errors import InputError
from grazer.kernels.jit import in_parts
from grazer.kernels.resonant import reflect_resonant
from grazer.light.beam import Beam
from grazer.optics import panels
from grazer.optics.focused import checked
from grazer.optics.media import SECONDS_PER_WAVE, Media, batches, sines_of
from grazer.optics.power import angular_density, power_panels
from grazer.optics.synthesis import steepest_sine
from grazer.sample.stack import Stack, as_stack
from grazer.sample.transition import Transition


def in_widths(value: q.Scalar, name: str, line: Transition) -> float:
    """A number of natural widths, an energy, or a Doppler velocity in mm/s."""
    if isinstance(value, str) and (speed := re.fullmatch(r"(.*?) ?mm ?/ ?s", q.tidy(value))):
        return q.scalar(speed[1], name, q.REAL) * 1e-3 / C * line.energy / line.width
    if hasattr(value, "magnitude") or (
        isinstance(value, str) and not re.fullmatch(q.NUMBER, value)
    ):
        return q.scalar(value, name, q.Range("energy", -1e-16, 1e-16, ("neV",))) / line.width
    widths = q.scalar(value, name, q.Range("number", -1e7, 1e7, ()))
    if 0 < abs(widths) < 1e-15:
        raise InputError(f"{name} is in natural widths, not joules. For an energy, write '5 neV'.")
    return widths


def _per_layer(given: Any, name: str, stack: Stack, line: Transition) -> Array:
    values = np.zeros(len(stack.layers) + 1)
    if not isinstance(given, Mapping):
        return values + in_widths(given, name, line)
    for layer, value in given.items():
        values[stack._resonant_index(layer, line.energy)] = in_widths(value, name, line)
    return values


def line_poles(stack: Stack, line: Transition, isomer_shift: Any, broadening: Any) -> Array:
    """centre − i·width/2 in each layer and the substrate."""
    widths = 1 + _per_layer(broadening, "broadening", stack, line)
    if widths.min() < 1:
        raise InputError("broadening is an added width, and cannot be negative.")
    return np.asarray(_per_layer(isomer_shift, "isomer_shift", stack, line) - 0.5j * widths)


class Mirror:
    """`incidence` is a plane wave's angle, or a beam."""

    def __init__(
        self,
        stack: Stack,
        incidence: Any,
        polarization: str | None,
        isomer_shift: Any,
        broadening: Any,
        tol: float,
    ) -> None:
        self.beam = incidence if isinstance(incidence, Beam) else None
        self.tol = q.tolerance(tol)
        if self.beam is None:
            stack, self.angle = as_stack(stack), q.scalar(incidence, "angle", q.ANGLE)
            polarization, side = q.choice(polarization or "s", "polarization", ("s", "p")), "top"
            self.line, sine = stack._resonant()[0], math.sin(self.angle)
        else:
            if polarization is not None:
                raise InputError("A beam has its own polarization. Leave the argument out.")
            stack, beam = checked(stack, self.beam)
            self.angle, polarization, side = beam.angle, beam.polarization, beam.side
            self.line, sine = stack._resonant(beam.energy)[0], steepest_sine(beam, 1e-3)
            if abs(beam.energy / self.line.energy - 1) > 1e-3:
                raise InputError(
                    f"The beam's photon energy is not that of {self.line.name}. Use that."
                )
        self.stack = stack
        poles = line_poles(stack, self.line, isomer_shift, broadening)
        self._set_media(poles, polarization, side, sine)

    def _set_media(self, poles: Array, polarization: str, side: str, sine: float) -> None:
        """Layers of one material with different lines must stay apart, so each line gets a copy."""
        stack, line = self.stack, self.line
        media = [layer.material for layer in stack.layers] + [stack.substrate]
        media = [
            one._with(name=f"{one.name} {pole}", _pole=pole) if one.transition == line else one
            for one, pole in zip(media, poles, strict=True)
        ]
        layers = [
            layer._with(material=one) for layer, one in zip(stack.layers, media, strict=False)
        ]
        marked = Stack(layers, media[-1], stack.substrate_roughness)
        # At resonance the index steps are some ten times the electronic ones.
        self.media = Media(marked, line.energy, polarization, side, (self.tol / 10, sine + 0.02))
        materials = marked._arrays.materials
        own = np.array([one.__dict__.get("_pole", math.nan) for one in materials])
        self.poles = np.unique(own[np.isfinite(own)])
        amounts = np.array([one.resonant_density * one.lamb_moessbauer for one in materials])
        amounts *= -line.cross_section / (4 * self.media.k)
        strengths = [self.media.per_medium(amounts * (own == pole)) for pole in self.poles]
        self._strengths = np.ascontiguousarray(np.transpose(strengths))
        self._strengths[0] = 0  # the beam comes through a substrate that is taken as transparent

    def amplitude(self, angles: Array, detunings: Array) -> Array:
        """r[angle, detuning]. An infinite detuning gives the electronic reflection."""
        lines = np.where(
            np.isinf(detunings), 0, 1 / (np.nan_to_num(detunings, posinf=0) - self.poles[:, None])
        )
        out, sines, table = (
            np.empty((angles.size, detunings.size), complex),
            sines_of(angles),
            self.media.table,
        )
        seconds = SECONDS_PER_WAVE * out.size * len(table)
        in_parts(
            reflect_resonant,
            angles.size,
            seconds,
            sines,
            table,
            self.media.is_p,
            self._strengths,
            lines,
            out,
        )
        out *= np.exp(2j * sines * self.media.edges[0])[:, None]
        return out

    def angles(self, detunings: Array) -> tuple[Array, Array]:
        """Angles that resolve |r|² at all these detunings, and the share of the power at each."""
        if (beam := self.beam) is None:
            return np.array([self.angle]), np.ones(1)
        density = angular_density(beam, self.media.k)

        def mean_error(angles: Array) -> Array:
            worst = np.zeros(angles.size // panels.ORDER)
            for part in batches(detunings.size, angles.size):
                r = self.amplitude(angles, detunings[part]).T
                missed = panels.unresolved((r.real**2 + r.imag**2) * density(angles))
                worst = np.maximum(worst, missed.max(axis=0))
            return worst

        start = power_panels(self.media, beam, self.tol)
        found = panels.refine(mean_error, start, self.tol, 1, 500_000)[0]
        return panels.nodes(found), panels.weights(found) * density(panels.nodes(found))
