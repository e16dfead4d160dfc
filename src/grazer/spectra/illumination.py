"""A resonant stack under plane waves or a beam: the linear response of every cavity spectrum."""

import functools
import math
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Axis, ComplexArray, RealArray, axis, squared_size
from grazer._base.messages import collecting, warn
from grazer.errors import InputError
from grazer.excitation.area import Drive
from grazer.focusing.field import beam_assumptions, checked_geometry
from grazer.focusing.footprint import share_caught
from grazer.focusing.synthesis import steepest_sine
from grazer.light.beam import Beam, spot_of
from grazer.light.pulse import AnyPulse
from grazer.numerics import panels
from grazer.optics.plane import checked_tol
from grazer.sample import assumptions
from grazer.sample.hyperfine import Lines
from grazer.sample.multipole import GRAZING
from grazer.sample.resonances import ByLayer, as_stored, resonances_of, transition_at
from grazer.sample.stack import Stack, as_stack, layout_of
from grazer.sample.transition import Transition, is_nuclear
from grazer.spectra import delayed_reflection
from grazer.spectra.beam_rule import BeamRule, beam_rule
from grazer.spectra.collective_modes import CollectiveModes
from grazer.spectra.delayed import DelayedResponse, TransformedSpectrum
from grazer.spectra.reflection import Geometry, sliced_to
from grazer.spectra.response import JONES_ELEMENTS, WEAK, LinearResponse

_NO_FOOTPRINT = "A plane wave has no footprint, so the sample's length has no effect."
_MOST_PROBES = 64  # angles at which the slices are checked
_SUPERRADIANT_REACH = 200.0  # natural widths; few cavities broaden a nuclear line further
_EARLY_TIMES = np.geomspace(0.01, 1, 12)  # in lifetimes; an amplitude that grows does so by then
_HARMLESS_GROWTH = 2.0
_FINEST_TOL = 1e-10
_NO_DISPERSION = 1e-10  # a relative change of the photon energy that no cavity notices


def light_of_beam(
    beam: Beam, polarization: q.Scalar | None, energy: q.Scalar | None
) -> tuple[q.Scalar, float]:
    """Return the beam's polarisation and photon energy, and refuse any that are given beside it."""
    if polarization is not None or energy is not None:
        raise InputError("A beam has its own polarization and energy. Leave those out.")
    return beam.polarization, beam.energy


class Illumination(LinearResponse):
    """The reflection of plane waves, or of a whole beam, with the arguments of `decay.spectrum`.

    `angle` is the axis of the plane waves, or a beam's own angle. Half of `tol` goes to the slices
    of rough interfaces, and half to the integrals. A beam path names its `line`, which the stack
    may lack: it is then a mirror.
    """

    def __init__(
        self,
        stack: Stack | str,
        incidence: q.Values | Beam,
        *,
        polarization: q.Scalar | None = None,
        analyzer: q.Scalar | None = None,
        energy: q.Scalar | None = None,
        isomer_shift: ByLayer = 0.0,
        broadening: ByLayer = 0.0,
        tol: float = 1e-6,
        side: str = "top",
        line: Transition | None = None,
    ) -> None:
        self._options: dict[str, Any] = {
            "polarization": polarization,
            "analyzer": analyzer,
            "energy": energy,
            "isomer_shift": isomer_shift,
            "broadening": broadening,
            "side": side,
            "line": line,
        }
        self.stack, tol = as_stack(stack), checked_tol(tol)
        self.beam = beam = incidence if isinstance(incidence, Beam) else None
        if beam is None:
            self.angle = axis(incidence, "angle", q.ANGLE)
            geometry = Geometry(side, math.sin(self.angle.values.max()), None)
            self._probes = self.angle.values[:: 1 + self.angle.values.size // _MOST_PROBES].copy()
        else:
            polarization, energy = light_of_beam(beam, polarization, energy)
            checked_geometry(self.stack, beam)
            self.angle = Axis("angle", np.array([beam.angle]), "rad", is_scalar=True)
            geometry = Geometry(beam.side, steepest_sine(beam, 1e-3), beam.angle)
            spread = spot_of(beam).divergence * np.linspace(-1, 1, 9)
            self._probes = np.clip(beam.angle + spread, 0, math.pi / 2)
            self.caught = share_caught(self.stack, beam)
        self.axes, line = (self.angle,), line or transition_at(self.stack, energy)
        self.resonances = resonances_of(self.stack, line, isomer_shift, broadening)
        if not self.resonances.patterns:
            self.resonances = self.resonances._replace(patterns=(Lines.single(),))
        polarization = "s" if polarization is None else polarization
        super().__init__(line, self.resonances.poles, polarization, analyzer, tol)
        # |r|² errs by twice as much as r.
        self.sample, error = sliced_to(self.stack, self.resonances, geometry, self._probes, tol / 4)
        self.slicing_error = 2 * error
        self._modes = CollectiveModes(self.sample, beam or self.angle.values, tol, 2 * error)
        if self.sample.is_isotropic:  # nothing reaches a channel that only takes mixed light
            has_light = np.diagonal(self.channels, axis1=1, axis2=2).any(axis=1)
            self.channels = self.channels[has_light] if has_light.any() else self.channels[:1]
        elif (steepest := self.angle.values.max()) > GRAZING:
            warn(
                "Oriented hyperfine fields are computed for grazing incidence, with the incident "
                f"and reflected waves both along x. At {steepest:.2g} rad, line strengths can be "
                f"off by {min(200 * steepest, 100):.0f} %."
            )

    def finer(self, tol: float) -> "Illumination":
        angles = self.angle.values[0] if self.angle.is_scalar else self.angle.values
        with collecting():
            return Illumination(self.stack, self.beam or angles, tol=tol, **self._options)

    @property
    def inputs(self) -> dict[str, object]:
        sites = [
            f"{material.name}: {list(material.sites)}"
            for material in layout_of(self.stack).materials
            if material.sites
        ]
        factors = self.resonances.lamb_moessbauer[self.resonances.media]
        is_one_wave = self.beam is None and self.angle.is_scalar
        return {
            "stack": self.stack,
            "transition": self.line.name,
            "lamb_moessbauer": float(factors.min(initial=1.0)),
            "polarization": self.polarization,
            "analyzer": self.analyzer,
            "isomer_shift": as_stored(self._options["isomer_shift"]),
            "broadening": as_stored(self._options["broadening"]),
            "sites": "\n".join(sites) or None,
            "tol": self.tol,
            "beam": self.beam,
            "angle": self.angle.values[0] if is_one_wave else None,
        }

    @property
    def assumptions(self) -> list[str]:
        stack, beam = self.stack, self.beam
        assumed = assumptions.of_optics(stack) if beam is None else beam_assumptions(stack, beam)
        has_nuclei = bool(self.resonances.media)  # a mirror in a beam path has none
        if has_nuclei:
            assumed += [*assumptions.of_resonant_stack(stack, self.line), WEAK]
        if beam is None and stack.length is not None:
            assumed.append(_NO_FOOTPRINT)
        if not self.sample.is_isotropic:
            assumed.append(
                "For the hyperfine transitions, the incident and reflected waves are both taken to "
                "run along x. The relative error is about the grazing angle in rad."
            )
        elif has_nuclei and self.angle.values.min() <= GRAZING and self.line.multipole != "E1":
            assumed.append(
                "At grazing angles, the line scatters s and p as an electric dipole does."
            )
        return assumed

    @property
    def reach(self) -> float:
        outermost = float(abs(self.poles).max())
        return outermost + _SUPERRADIANT_REACH if is_nuclear(self.line) else outermost

    @property
    def is_split(self) -> bool:
        return self.resonances.is_split

    @property
    def strength(self) -> float:
        return float(delayed_reflection.first_amplitudes(self.sample, self.angle.values).max())

    def power(self, detunings: RealArray) -> RealArray:
        """Return the reflectivity. Only an electronic line is broad enough to detune the cavity."""
        is_dispersive = not is_nuclear(self.line)
        if self.beam is not None:
            return self.beam_rule(detunings, is_dispersive).reflectivity[None]
        r = self.sample.at_the_top(self.channels, self.angle.values, detunings, is_dispersive)
        return np.asarray(functools.reduce(np.add, map(squared_size, r)))

    def delayed(self, *, bandwidth: float = math.inf) -> DelayedResponse:
        return self.delayed_in(self.channels)

    def delayed_jones(self) -> DelayedResponse:
        return self.delayed_in(JONES_ELEMENTS)

    def delayed_in(self, channels: ComplexArray) -> DelayedResponse:
        """Return the response in these channels, with the waves [row, channel, mixture]."""
        found = self._solved(channels)
        if self.slicing_error:
            # Slices err in proportion to the amplitude, whereas `tol` refers to its first value.
            growth = math.sqrt(found.intensity(_EARLY_TIMES).max()) / (found.strength + 1e-300)
            if growth > 2 * _HARMLESS_GROWTH:
                tol = max(self.tol * _HARMLESS_GROWTH / growth, _FINEST_TOL)
                return self.finer(tol)._solved(channels) if tol < self.tol else found
        return found

    @functools.cached_property
    def _transformed_jones(self) -> TransformedSpectrum:
        arguments = JONES_ELEMENTS, self.angle.values, self.tol, self.slicing_error
        return delayed_reflection.of_plane_waves(self.sample, *arguments)

    def _solved(self, channels: ComplexArray) -> DelayedResponse:
        """Return `delayed_in` for these slices: a sum of exponentials, or else a transform."""
        sample, tol, error = self.sample, self.tol, self.slicing_error
        if self.beam is None and len(self.resonances.patterns) > 1 and not sample.is_isotropic:
            jones = self._transformed_jones  # the recursion gives all four elements anyway
            return jones if channels is JONES_ELEMENTS else jones.mixed(channels.reshape(-1, 4))
        if summed := self._modes.exponentials(channels):
            return summed
        central = delayed_reflection.of_plane_waves(sample, channels, self.angle.values, tol, error)
        if self.beam is None:
            return central
        # The panels of the beam's central wave show where the spectrum has structure. Two nodes of
        # each, a quarter of the way from its ends, show every angle that matters.
        nodes = panels.by_panel(panels.nodes(central.panels))
        rule = self.beam_rule(nodes[:, [5, 18]].ravel())
        return delayed_reflection.of_beam(sample, channels, rule, central.panels, tol, error)

    def drive(self, pulse: AnyPulse) -> Drive:
        if self.beam is None and self.stack.length is not None:
            warn(f"{_NO_FOOTPRINT} For the counts of a short sample, give a beam.")
        return super().drive(pulse)

    def beam_rule(self, detunings: RealArray, is_dispersive: bool = False) -> BeamRule:
        """Return angles that resolve the beam's reflection at all these detunings."""
        assert self.beam is not None

        def reflected(angles: RealArray) -> ComplexArray:
            return self.sample.at_the_top(self.channels, angles, detunings, is_dispersive)

        return beam_rule(self.sample, self.beam, reflected, detunings.size, self.tol)

    def cavity_dispersion(self, detunings: RealArray) -> float:
        if abs(detunings).max() * self.line.width < _NO_DISPERSION * self.line.energy:
            return 0.0
        following, fixed = (
            self.sample.amplitudes(JONES_ELEMENTS[:1], self._probes, detunings, is_dispersive)
            for is_dispersive in (True, False)
        )
        return float(abs(following - fixed).max())
