"""Beams of any profile: a function of the angular spectrum, or a sampled wavefront.

Both are scaled so that the largest amplitude in the focal plane is 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Array
from grazer.errors import InputError
from grazer.light import files
from grazer.light.beam import Beam, Box, gauss_panels, pair

_MOST_SAMPLES = 2048
# The share of power that the outer tenth may hold: of the spectrum, and of the array.
_UNDERSAMPLED, _CUT_OFF = 1e-3, 2e-2


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _ProfiledBeam(Beam):
    """Finds the peak, area and size of a profile from `_raw_spectrum` on its support."""

    def _raw_spectrum(self, k_u: Array, k_y: Array, shift: Array | float) -> Array:
        raise NotImplementedError

    def _spectrum(self, k_u: Array, k_y: Array, shift: Array | float = 0.0) -> Array:
        return self._raw_spectrum(k_u, k_y, shift) / float(self.__dict__["_peak"])

    @property
    def effective_area(self) -> float:
        return float(self.__dict__["_area"])

    @cached_property
    def _scales(self) -> tuple[float, float, float, float]:
        return tuple(self.__dict__["_sizes"])

    @property
    def _panel_counts(self) -> tuple[int, int]:
        return tuple(self.__dict__["_panels"])

    def _measure(self, panels: tuple[int, int]) -> None:
        box = self._support(1e-12)
        rules = [gauss_panels(*box[:2], panels[0]), gauss_panels(*box[2:], panels[1])]
        (k_u, du), (k_y, dy) = rules
        spectrum = self._raw_spectrum(k_u, k_y, 0.0)
        power = abs(spectrum) ** 2 * du[:, None] * dy
        if not power.sum() > 0:
            raise InputError("The beam carries no power: its amplitude is zero everywhere.")
        weighted = spectrum * du[:, None] * dy
        # The rule resolves the focal plane out to about three wavelengths per panel.
        places = [
            np.linspace(-1, 1, 24 * count + 1) * 8 * math.pi * count / np.ptp(k)
            for (k, _), count in zip(rules, panels, strict=True)
        ]

        def plane(u: Array, y: Array) -> Array:
            rows = np.exp(1j * np.outer(u, k_u)) @ weighted
            return np.asarray(abs(rows @ np.exp(1j * np.outer(k_y, y))))

        amplitude = plane(*places)
        sizes: list[float] = []
        for axis in (0, 1):
            sizes.append(_radius(places[axis], (amplitude**2).sum(axis=1 - axis)))
            sizes.append(_radius(rules[axis][0], power.sum(axis=1 - axis)) / self._k)
        for _ in range(9):  # zoom in on the peak
            best = np.unravel_index(amplitude.argmax(), amplitude.shape)
            places = [
                one[i] + np.linspace(-1, 1, 11) * (one[1] - one[0])
                for one, i in zip(places, best, strict=True)
            ]
            amplitude = plane(*places)
        peak = float(amplitude.max())
        area = 4 * math.pi**2 * float(power.sum()) / peak**2
        self._set(_peak=peak, _area=area, _sizes=tuple(sizes), _panels=panels)


def _radius(places: Array, power: Array) -> float:
    """The distance from 0 that holds 95.4 % of the power: for a Gaussian, its 1/e radius."""
    order = np.argsort(abs(places))
    distance = np.interp(0.9545, np.cumsum(power[order]) / power.sum(), abs(places)[order])
    return max(float(distance), float(np.diff(places).min()))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SpectrumBeam(_ProfiledBeam):
    """A beam by its angular spectrum in the focal plane, `spectrum(k_u, k_y)`.

    The function takes arrays of transverse wavenumbers in 1/m (a positive k_u is steeper) and
    returns complex amplitudes on any scale. It counts as zero beyond `max_angle`: one angle, or a
    pair (in the plane of incidence, sideways). Inside, it should be smooth.
    """

    spectrum: Callable[[Array, Array], Any]
    max_angle: tuple[float, float]

    def __init__(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        spectrum: Callable[[Array, Array], Any],
        *,
        max_angle: q.Scalar,
        focus: Sequence[q.Scalar] = (0.0, 0.0, 0.0),
        polarization: str = "s",
        side: str = "top",
    ) -> None:
        self._place(energy, angle, focus, polarization, side)
        if not callable(spectrum):
            raise InputError(
                "spectrum must be a function of (k_u, k_y). For samples, use SampledBeam."
            )
        self._set(spectrum=spectrum, max_angle=pair(max_angle, "max_angle", q.DIVERGENCE))
        areas = []
        for panels in (3, 8, 21):
            self._measure((panels, panels))
            areas.append(self.effective_area)
            if len(areas) > 1 and math.isclose(areas[-1], areas[-2], rel_tol=1e-8):
                return
        if not math.isclose(areas[-1], areas[-2], rel_tol=1e-2):
            raise InputError(
                "The angular spectrum is too finely structured for its range. Lower max_angle, "
                "or move an offset or defocus out of the function and into focus."
            )

    def _support(self, error: float) -> Box:
        across, sideways = (self._k * one for one in self.max_angle)
        return -across, across, -sideways, sideways

    def _raw_spectrum(self, k_u: Array, k_y: Array, shift: Array | float) -> Array:
        inside = np.clip(k_u[:, None] + shift, *self._support(0)[:2])
        across, sideways = np.broadcast_arrays(inside, k_y)
        values = np.asarray(self.spectrum(across, sideways), dtype=complex)
        if values.shape not in ((), across.shape) or not np.isfinite(values).all():
            raise InputError("spectrum must return a finite number (no NaN) for each (k_u, k_y).")
        return np.broadcast_to(values, across.shape)

    def _shape_text(self) -> str:
        name = getattr(self.spectrum, "__name__", "a function")
        return f"spectrum {name} within ±{q.pretty(self.max_angle[0], 'angle')}"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SampledBeam(_ProfiledBeam):
    """A beam by its complex field, `wavefront[u, y]`, in a plane across the beam.

    Rows run towards the sample, and the axis passes through the middle of the array. `pixel` is
    one length or a pair. The plane lies `distance` upstream of `focus`. The time factor is
    exp(−iωt): conjugate a wavefront from a code that uses the other sign.
    """

    wavefront: Array
    pixel: tuple[float, float]
    distance: float

    def __init__(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        wavefront: Any,
        *,
        pixel: q.Scalar = None,
        distance: q.Scalar = 0.0,
        focus: Sequence[q.Scalar] = (0.0, 0.0, 0.0),
        polarization: str = "s",
        side: str = "top",
    ) -> None:
        self._place(energy, angle, focus, polarization, side)
        if isinstance(wavefront, files.FILE_TYPES):
            wavefront, stored = files.read_wavefront(wavefront)
            if stored is not None and pixel is not None:
                raise InputError("The wavefront file has its own coordinates. Leave out pixel.")
            pixel = pixel if stored is None else stored
        if pixel is None:
            raise InputError("A sampled wavefront needs its pixel size, such as pixel='5 nm'.")
        samples = files.checked_samples(wavefront, "The wavefront", 2)
        if not 8 <= min(samples.shape) <= max(samples.shape) <= _MOST_SAMPLES:
            raise InputError(
                f"The wavefront has {samples.shape} samples; each side needs 8 to {_MOST_SAMPLES}."
            )
        self._set(
            wavefront=samples,
            pixel=pair(pixel, "pixel", q.SPOT),
            distance=q.scalar(distance, "distance", q.ALONG),
        )
        self._check_sampling()
        box = self._support(1e-12)
        panels = []
        for axis, (low, high) in enumerate((box[:2], box[2:])):
            extent = samples.shape[axis] * self.pixel[axis] / 2
            extent += abs(self.distance) * max(-low, high) / self._k
            panels.append(math.ceil((high - low) * extent / 20) + 1)
        if max(panels) > 200:
            raise InputError(
                "The wavefront spans too many speckles. Crop it, filter its noise, "
                "or propagate it closer to the focus."
            )
        self._measure((panels[0], panels[1]))

    def _check_sampling(self) -> None:
        spectrum = abs(np.fft.fftshift(np.fft.fft2(self.wavefront / abs(self.wavefront).max())))
        for values, limit, fault in (
            (spectrum, _UNDERSAMPLED,
             "is undersampled: {:.2g} % of its power is at the highest frequencies that "
             "its pixels can hold. Use smaller pixels, or a plane nearer the focus."),
            (abs(self.wavefront) / abs(self.wavefront).max(), _CUT_OFF,
             "is cut off: {:.2g} % of its power is at the array's edge. Use a larger array, or "
             "pad it with zeros if the edge is a real aperture."),
        ):  # fmt: skip
            rows, columns = (max(1, size // 20) for size in values.shape)
            outer = 1 - (values[rows:-rows, columns:-columns] ** 2).sum() / (values**2).sum()
            if outer > limit:
                raise InputError("The wavefront " + fault.format(100 * outer))
        shares = [spectrum.sum(axis=1 - axis) for axis in (0, 1)]
        self._set(_shares=[share / spectrum.sum() for share in shares])

    def _support(self, error: float) -> Box:
        box: list[float] = []
        for share, pixel in zip(self.__dict__["_shares"], self.pixel, strict=True):
            k = np.fft.fftshift(np.fft.fftfreq(share.size, pixel)) * math.tau
            # A wavefront that is cut off leaks between the FFT's frequencies, so the cut is strict.
            kept = k[share > error / (100 * share.size)]
            nyquist, step = math.pi / pixel, k[1] - k[0]
            box += [max(-nyquist, kept[0] - 2 * step), min(nyquist, kept[-1] + 2 * step)]
        return box[0], box[1], box[2], box[3]

    def _raw_spectrum(self, k_u: Array, k_y: Array, shift: Array | float) -> Array:
        u, y = (
            (np.arange(size) - (size - 1) / 2) * pixel
            for size, pixel in zip(self.wavefront.shape, self.pixel, strict=True)
        )
        columns = self.wavefront / abs(self.wavefront).max() @ np.exp(-1j * np.outer(y, k_y))
        total = _transform(u, columns, k_u, shift)
        if self.distance:
            square = (k_u[:, None] + shift) ** 2 + k_y**2
            total *= np.exp(-1j * self.distance * square / (self._k + np.sqrt(self._k**2 - square)))
        return np.asarray(total)

    def _shape_text(self) -> str:
        rows, columns = self.wavefront.shape
        return f"{rows} × {columns} samples of {q.pretty(self.pixel[0], 'length')}"


def _transform(u: Array, columns: Array, k_u: Array, shift: Array | float) -> Array:
    """out[i, j] = Σ columns[a, j] exp(−i (k_u[i] + shift[i, j]) u[a])."""
    bound = float(np.max(abs(np.asarray(shift)))) * u[-1]
    if bound > 1:
        k = k_u[:, None] + shift
        ratio, total = np.exp(-1j * k * (u[1] - u[0])), np.zeros(k.shape, complex)
        for row in columns[::-1]:
            total *= ratio
            total += row
        return np.asarray(total * np.exp(-1j * k * u[0]))
    # A shift of less than a speckle has a short Taylor series, each term a matrix product.
    rows = np.exp(-1j * np.outer(k_u, u))
    total, factor, order = rows @ columns, np.ones(1), 1
    while bound**order / math.factorial(order) > 1e-13:
        columns, factor = columns * (-1j * u[:, None] / order), factor * shift
        total += factor * (rows @ columns)
        order += 1
    return np.asarray(total)
