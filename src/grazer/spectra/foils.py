"""What one foil does to the light, at normal incidence: method.md, Eqs. (9.4) and (9.7).

Detunings are in natural widths, and time is in lifetimes.
"""

import copy
import math

import numpy as np

from grazer._base.arrays import Array, ComplexArray, RealArray
from grazer._base.constants import wavenumber
from grazer.beam_path.foil import SCAN, Foil
from grazer.beam_path.motion import Phase
from grazer.beam_path.path import electronic_opacity
from grazer.numerics import panels
from grazer.numerics.matrices import Eigenvalues
from grazer.sample.detuning import detuning_of_velocity
from grazer.sample.hyperfine import Lines
from grazer.sample.resonances import lines_in
from grazer.sample.transition import Transition
from grazer.spectra.delayed import TransformedSpectrum
from grazer.spectra.response import JONES_ELEMENTS

ROUNDING_PER_FOIL = 2e-15
_GAUSSIAN_REACH = 6.5  # standard deviations, beyond which lies under 1e-10 of the foil
_MOST_THICKNESSES = 48
_LATE = 12  # lifetimes; later light is too faint for its dynamical beats to matter


def single_line(b: float, times: RealArray) -> RealArray:
    """Return the delayed amplitude of one unshifted line of natural width, by Eq. (9.7)."""
    from scipy.special import j1

    root = np.sqrt(b * np.maximum(times, 0)) + 1e-150
    return np.asarray(-b * j1(2 * root) / root * np.exp(-abs(times) / 2) * (times >= 0))


def _thickness_rule(spread: float, b: float, opacity: float, tol: float) -> tuple[RealArray, ...]:
    """Return thicknesses over the mean one, and their shares, that stand for a Gaussian spread.

    The dynamical beats have the phase 4√(bt) in the intensity, which the spread changes by
    2√(bt) × spread. Gauss's rule of order n then errs by that to the power 2n, times n!/(2n)!.
    """
    if not spread:
        return np.ones(1), np.ones(1)
    for order in range(3, _MOST_THICKNESSES):
        time = min(order, _LATE)  # where the error, which decays with the light, is largest
        phase = spread * (2 * math.sqrt(b * time) + opacity + 1)
        size = 2 * order * math.log(phase) + math.lgamma(order + 1) - math.lgamma(2 * order + 1)
        if size - time < math.log(tol):
            break
    reach = _GAUSSIAN_REACH * spread
    places, weights = panels.gauss_panels(max(0.0, 1 - reach), 1 + reach, 4)
    masses = weights * np.exp(-(((places - 1) / spread) ** 2) / 2)
    return panels.gauss_rules_for(places, masses / masses.sum(), order)[0]


class FoilResponse:
    """A foil's matrix R, relative to its transmission far from the line.

    A constant velocity is part of the `lines`, as an isomer shift. `strength` is b, a quarter of
    the effective thickness. An uneven foil has several `parts`, which are thicknesses over the mean
    one. `amplitudes` has the root of each part's share, times its electronic transmission.
    """

    def __init__(self, foil: Foil, line: Transition, tol: float, is_relative: bool = False) -> None:
        material, self.foil = foil.material, foil
        self.is_resonant, self.is_scanned = material.transition == line, foil.velocity == SCAN
        self.lines, self.strength, self.phase = Lines.single(), 0.0, None
        if self.is_resonant:
            self.lines = lines_in(material, line, is_foil=True)
            nuclei = material.resonant_density * material.lamb_moessbauer * foil.thickness
            self.strength = line.cross_section * nuclei / 4
            if foil.velocity and not isinstance(foil.velocity, str):
                shift = detuning_of_velocity(np.array(foil.velocity), line)
                self.lines = self.lines._replace(positions=self.lines.positions + shift)
            if foil.motion:
                self.phase = Phase(foil.motion, wavenumber(line.energy), line.lifetime)
        opacity = 0.0 if is_relative else electronic_opacity(foil, line.energy)
        self.parts, shares = _thickness_rule(foil.thickness_spread, self.strength, opacity, tol)
        self.error = tol if foil.thickness_spread else 0.0  # of the mean over the parts
        self.amplitudes = np.sqrt(shares) * np.exp(-opacity * self.parts / 2)
        if not self.is_resonant:  # its parts differ by a factor only
            self.parts, self.amplitudes = np.ones(1), np.array([np.linalg.norm(self.amplitudes)])

    def changed(self, thickness: float, shift: float) -> "FoilResponse":
        """Return the foil with so many times the nuclei, and its lines moved by `shift`."""
        foil = copy.copy(self)
        foil.strength *= thickness
        foil.lines = self.lines._replace(positions=self.lines.positions + shift)
        return foil

    def jones(self, detunings: RealArray, parts: RealArray) -> ComplexArray:
        """Return R at [out, in, part, detuning], for these thicknesses over the mean one."""
        shape, exponents = self.lines.shape(detunings), -1j * self.strength * parts[:, None]
        if self.lines.is_isotropic:
            return np.asarray(np.eye(2)[:, :, None, None] * np.exp(exponents * shape[0, 0]))
        eigenvalues = Eigenvalues.of(shape)
        elements = eigenvalues.projected(np.exp(exponents * eigenvalues.both), JONES_ELEMENTS)
        return elements.reshape(2, 2, parts.size, detunings.size)

    def delayed(self, times: RealArray, part: float, tol: float) -> Array:
        """Return R(t) after the prompt pulse at [time, out, in], or as a 1 × 1 matrix if it can."""
        lines, b = self.lines, self.strength * part
        if lines.poles.size == 1:
            shifted = np.exp(-1j * (lines.poles[0] + 0.5j) * times)
            return np.asarray(single_line(b, times) * shifted)[:, None, None]
        size = 1 if lines.is_isotropic else 2

        def spectrum(detunings: RealArray) -> ComplexArray:
            return self.jones(detunings, np.array([part]))[:size, :size].reshape(size**2, -1)

        response = TransformedSpectrum(spectrum, lines.strong_poles, 1, b, tol, ROUNDING_PER_FOIL)
        return response.amplitudes(times).T.reshape(-1, size, size)
