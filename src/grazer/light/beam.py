"""Focused beams.

A beam's own frame has u across the beam in the plane of incidence (positive towards the sample)
and y sideways. In the focal plane, E(u, y) = ∫∫ A(k_u, k_y) exp(i k_u u + i k_y y) dk_u dk_y.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Array
from grazer._base.constants import SINC_HALF_POWER, wavenumber
from grazer._base.frozen import Frozen
from grazer.errors import InputError

FWHM_PER_WAIST = math.sqrt(2 * math.log(2))
Box = tuple[float, float, float, float]  # least and greatest k_u, then k_y


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Beam(Frozen):
    """What all beams share.

    `angle` is the grazing angle of the axis. `focus` is (x, y, z) of the focus with no sample.
    With `side="substrate"` the beam comes from below, and its angle and size are those inside the
    substrate.
    """

    energy: float
    angle: float
    focus: tuple[float, float, float]
    polarization: str
    side: str

    def _place(
        self, energy: q.Scalar, angle: q.Scalar, focus: Any, polarization: str, side: str
    ) -> None:
        if isinstance(angle, str) and "mode" in angle.lower():
            raise InputError(
                "A beam needs a number: use gz.modes(stack, energy).angle.sel(mode=1)."
            )
        if isinstance(focus, str) or not hasattr(focus, "__len__") or len(focus) != 3:
            raise InputError(f"focus needs three lengths (x, y, z), not {repr(focus)[:60]}.")
        self._set(
            energy=q.scalar(energy, "The photon energy", q.PHOTON_ENERGY),
            angle=q.scalar(angle, "The beam's angle", q.ANGLE),
            focus=tuple(
                q.scalar(value, f"The focus {name}", q.ALONG if name == "x" else q.ACROSS)
                for name, value in zip("xyz", focus, strict=True)
            ),
            polarization=q.choice(polarization, "polarization", ("s", "p")),
            side=q.choice(side, "side", ("top", "substrate")),
        )

    @cached_property
    def _k(self) -> float:
        return wavenumber(self.energy)

    @property
    def effective_area(self) -> float:
        """Power over peak intensity in the focal plane, in m²."""
        raise NotImplementedError

    @property
    def missed_fraction(self) -> float:
        """The share of the power in plane waves that travel away from the surface."""
        low, high = self._support(1e-9)[:2]
        horizon = -self._k * math.sin(self.angle)
        if horizon <= low:
            return 0.0
        points, weights = gauss_panels(low, min(horizon, high), self._panel_counts[0])
        return float(self._power_density(points) @ weights)

    @property
    def footprint(self) -> float:
        """The length of surface that the beam lights, as the FWHM of an equivalent Gaussian."""
        waist, divergence = self._scales[:2]
        sine = max(math.sin(self.angle), divergence / 2)
        return FWHM_PER_WAIST * math.hypot(waist, divergence * self.focus[2] / sine) / sine

    @cached_property
    def _scales(self) -> tuple[float, float, float, float]:
        """Size and divergence of an equivalent Gaussian: in the plane of incidence, then across."""
        raise NotImplementedError

    @property
    def _panel_counts(self) -> tuple[int, int]:
        """Into how many pieces each side of the support must be cut to see all its features."""
        return 4, 2

    def _support(self, error: float) -> Box:
        """Where the angular spectrum is, leaving out at most `error` of the field."""
        raise NotImplementedError

    def _spectrum(self, k_u: Array, k_y: Array, shift: Array | float = 0.0) -> Array:
        """A[i, j] at (k_u[i] + shift[i, j], k_y[j]), continued smoothly past the support."""
        raise NotImplementedError

    def _power_density(self, k_u: Array) -> Array:
        """The share of the power per unit k_u."""
        k_y, weights = gauss_panels(*self._support(1e-9)[2:], self._panel_counts[1])
        parts = np.array_split(k_u, 1 + k_u.size * k_y.size // 2_000_000)
        power = np.concatenate([abs(self._spectrum(part, k_y)) ** 2 @ weights for part in parts])
        return power * (4 * math.pi**2 / self.effective_area)

    def _shape_text(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        focus = ", ".join(q.pretty(value, "length", 7) for value in self.focus)
        return (
            f"<{type(self).__name__} {q.pretty(self.energy, 'energy', 9)} at "
            f"{q.pretty(self.angle, 'angle', 9)} from the {self.side}, {self._shape_text()}, "
            f"focus at ({focus}), {self.polarization} polarised>"
        )


def gauss_panels(low: float, high: float, panels: int, order: int = 24) -> tuple[Array, Array]:
    """Nodes and weights of a composite Gauss-Legendre rule."""
    from grazer.kernels.gaussian import RULES

    nodes, weights = RULES[order, :, :order]
    half = (high - low) / (2 * panels)
    centres = low + half * (2 * np.arange(panels) + 1)
    return (centres[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


def pair(value: Any, name: str, allowed: q.Range) -> tuple[float, float]:
    """One value for both directions, or (in the plane of incidence, sideways)."""
    is_many = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    values = list(value) if is_many else [value, value]
    if len(values) != 2:
        raise InputError(f"{name} takes one value, or two: in the plane of incidence and sideways.")
    return q.scalar(values[0], name, allowed), q.scalar(values[1], name, allowed)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GaussianBeam(Beam):
    """A Gaussian beam, sized by one of `waist`, `divergence` or `fwhm`.

    The waist w0 is the 1/e radius of the field, the divergence is 2/(k w0), and the FWHM of the
    intensity is w0 √(2 ln 2). A pair (in the plane of incidence, sideways) or `waist_y` makes the
    beam elliptical. The sideways focus lies `astigmatism` downstream of `focus`.
    """

    waist: float
    waist_y: float | None
    astigmatism: float

    def __init__(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        *,
        waist: q.Scalar = None,
        divergence: q.Scalar = None,
        fwhm: q.Scalar = None,
        waist_y: q.Scalar = None,
        astigmatism: q.Scalar = 0.0,
        focus: Sequence[q.Scalar] = (0.0, 0.0, 0.0),
        polarization: str = "s",
        side: str = "top",
    ) -> None:
        self._place(energy, angle, focus, polarization, side)
        given = q.exactly_one("A Gaussian beam", waist=waist, divergence=divergence, fwhm=fwhm)
        if given == "divergence":
            sizes = [2 / (self._k * one) for one in pair(divergence, given, q.DIVERGENCE)]
        elif given == "fwhm":
            sizes = [one / FWHM_PER_WAIST for one in pair(fwhm, given, q.SPOT)]
        else:
            sizes = list(pair(waist, given, q.SPOT))
        if waist_y is not None and sizes[1] != sizes[0]:
            raise InputError(
                f"The sideways size is given twice: in {given} and as waist_y. Remove one."
            )
        if waist_y is not None:
            waist_y = q.scalar(waist_y, "waist_y", q.SPOT)
        elif sizes[1] != sizes[0]:
            waist_y = sizes[1]
        astigmatism = q.scalar(astigmatism, "astigmatism", q.ALONG)
        self._set(waist=sizes[0], waist_y=waist_y, astigmatism=astigmatism)
        if (steepest := 2 / (self._k * min(self.waist, waist_y or 1.0))) > q.DIVERGENCE.high:
            raise InputError(
                f"A focus this small means a divergence of {steepest:.2g} rad, where a scalar beam "
                "has no meaning. Check the waist's unit."
            )

    @property
    def divergence(self) -> float:
        """θ_div = 2/(k w0), in the plane of incidence."""
        return 2 / (self._k * self.waist)

    @property
    def fwhm(self) -> float:
        """The FWHM of the intensity at the focus, in the plane of incidence."""
        return FWHM_PER_WAIST * self.waist

    @cached_property
    def _sideways_square(self) -> complex:
        """w_y², with the defocus of an astigmatic beam as its imaginary part."""
        return complex((self.waist_y or self.waist) ** 2, -2 * self.astigmatism / self._k)

    @property
    def effective_area(self) -> float:
        return math.pi * self.waist * self._scales[2] / 2

    @property
    def missed_fraction(self) -> float:
        return math.erfc(math.sqrt(2) * math.sin(self.angle) / self.divergence) / 2

    @cached_property
    def _scales(self) -> tuple[float, float, float, float]:
        waist_y = self.waist_y or self.waist
        size_y = abs(self._sideways_square) / waist_y
        return self.waist, self.divergence, size_y, 2 / (self._k * waist_y)

    def _support(self, error: float) -> Box:
        waist_y = self.waist_y or self.waist
        reach = 2 * math.sqrt(math.log(self._scales[2] / waist_y / error))
        return -reach / self.waist, reach / self.waist, -reach / waist_y, reach / waist_y

    def _spectrum(self, k_u: Array, k_y: Array, shift: Array | float = 0.0) -> Array:
        scale = self.waist * cmath.sqrt(self._sideways_square) / (4 * math.pi)
        across = np.exp(-(((k_u[:, None] + shift) * self.waist / 2) ** 2))
        return np.asarray(across * (scale * np.exp(-self._sideways_square * k_y**2 / 4)))

    def _power_density(self, k_u: Array) -> Array:
        return np.asarray(np.exp(-((k_u * self.waist) ** 2) / 2) * self.waist / math.sqrt(math.tau))

    def _shape_text(self) -> str:
        text = f"waist {q.pretty(self.waist, 'length', 7)}"
        text += f" × {q.pretty(self.waist_y, 'length', 7)}" if self.waist_y else ""
        text += f" (divergence {q.pretty(self.divergence, 'angle')})"
        return text + (
            f", astigmatism {q.pretty(self.astigmatism, 'length', 7)}" * bool(self.astigmatism)
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ApertureBeam(Beam):
    """The sinc-shaped focus of an evenly lit rectangular aperture, such as a mirror pair.

    Give the `numerical_aperture` (half the full angle) or the `fwhm` of the focal intensity: one
    value, or a pair (in the plane of incidence, sideways).
    """

    numerical_aperture: tuple[float, float]

    def __init__(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        *,
        numerical_aperture: q.Scalar = None,
        fwhm: q.Scalar = None,
        focus: Sequence[q.Scalar] = (0.0, 0.0, 0.0),
        polarization: str = "s",
        side: str = "top",
    ) -> None:
        self._place(energy, angle, focus, polarization, side)
        given = q.exactly_one("An aperture beam", numerical_aperture=numerical_aperture, fwhm=fwhm)
        if given == "fwhm":
            numerical_aperture = [
                2 * SINC_HALF_POWER / (self._k * one) for one in pair(fwhm, given, q.SPOT)
            ]
        self._set(numerical_aperture=pair(numerical_aperture, "numerical_aperture", q.DIVERGENCE))

    @property
    def effective_area(self) -> float:
        return math.pi**2 / (self._k**2 * math.prod(self.numerical_aperture))

    @cached_property
    def _scales(self) -> tuple[float, float, float, float]:
        across, sideways = self.numerical_aperture
        return 2.4 / (self._k * across), across, 2.4 / (self._k * sideways), sideways

    @property
    def _panel_counts(self) -> tuple[int, int]:
        return 1, 1

    def _support(self, error: float) -> Box:
        across, sideways = (self._k * one for one in self.numerical_aperture)
        return -across, across, -sideways, sideways

    def _spectrum(self, k_u: Array, k_y: Array, shift: Array | float = 0.0) -> Array:
        return np.full((k_u.size, k_y.size), self.effective_area / (4 * math.pi**2), complex)

    def _shape_text(self) -> str:
        return "aperture ±" + " × ±".join(q.pretty(a, "angle", 7) for a in self.numerical_aperture)


def as_beam(given: Beam) -> Beam:
    if not isinstance(given, Beam):
        raise InputError(f"Expected a beam, such as gz.GaussianBeam, not {repr(given)[:60]}.")
    return given
