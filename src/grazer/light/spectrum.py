"""A beam by its angular spectrum: a function, or in a file a table of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from grazer._base import quantity as q
from grazer._base.arrays import Array, ComplexArray, RealArray
from grazer._base.blas import one_blas_thread
from grazer._base.constants import wavenumber
from grazer._base.inputs import Key, Keys, set_fields
from grazer.errors import ConvergenceError, InputError
from grazer.formats.checks import checked_samples
from grazer.formats.file import LoadedFile
from grazer.formats.npy import read_npy, write_npy
from grazer.light.beam import BEAM_KEYS, FILE, Beam, pair, spot_of
from grazer.light.spot import MeasuredSpot, Samples, Spot, Support
from grazer.numerics import panels
from grazer.numerics.peaks import peak_in_plane
from grazer.numerics.projection import projected

AngularSpectrum = Callable[[RealArray, RealArray], ArrayLike]  # of (k_u, k_y)
_SCALE_ERROR = 3e-11
_PROBES = np.array([-0.71, -0.23, -0.013, 0.07, 0.43])  # of max_angle


class SpectrumSpot(MeasuredSpot):
    def __init__(self, k: float, spectrum: AngularSpectrum, max_angle: tuple[float, float]) -> None:
        across, sideways = (k * one for one in max_angle)
        self.spectrum, self.box = spectrum, Support(-across, across, -sideways, sideways)
        self._first = self._probed()
        areas, peaks = [], []
        for count in (3, 8, 21):
            self.measure(k, count, count)
            areas.append(self.area)
            peaks.append(self.peak)
            if len(peaks) > 1 and all(
                math.isclose(one[-1], one[-2], rel_tol=rel)
                for one, rel in ((areas, 1e-8), (peaks, _SCALE_ERROR))
            ):
                return
        # A hard edge converges slowly, and passes at 1 %.
        if not math.isclose(areas[-1], areas[-2], rel_tol=1e-2):
            raise InputError(
                "The angular spectrum is too finely structured for its range. Lower max_angle, "
                "or move an offset or defocus out of the function and into focus."
            )
        self._rescale()

    @one_blas_thread()
    def _rescale(self) -> None:
        """Find the peak again, on a rule that follows the kinks, or else on two finer ones."""
        (u, y), field = self.focal_grid(), self.focal_plane()
        _, at_u, at_y = peak_in_plane(field, u, y, field(u, y))

        def moved(k_u: RealArray, k_y: RealArray) -> ComplexArray:
            return self.unscaled(k_u, k_y, 0.0) * np.exp(1j * (k_u[:, None] * at_u + k_y * at_y))

        def peak_on(along: RealArray, across: RealArray, values: ComplexArray) -> float:
            weights = panels.weights(along)[:, None] * panels.weights(across)
            field = Samples(
                panels.nodes(along), panels.nodes(across), weights, values
            ).in_focal_plane
            near_u, near_y = (np.linspace(-1, 1, 5) * (one[1] - one[0]) for one in (u, y))
            return peak_in_plane(field, near_u, near_y, field(near_u, near_y))[0]

        along, across = panels.even(*self.box[:2], 16), panels.even(*self.box[2:], 2)
        try:
            along, values, _ = projected(moved, along, across, _SCALE_ERROR * self.peak)
            peak, self.has_kinks = peak_on(along, across, values), True
            self.scale_error = _SCALE_ERROR
        except ConvergenceError:
            peaks, self.is_grainy = [], True
            for count in (34, 55):
                along, across = panels.even(*self.box[:2], count), panels.even(*self.box[2:], count)
                peaks.append(peak_on(along, across, moved(*map(panels.nodes, (along, across)))))
            peak, self.scale_error = peaks[1], abs(peaks[0] / peaks[1] - 1)
        self.area *= (self.peak / peak) ** 2
        self.peak = peak

    def _probed(self) -> ComplexArray:
        return self.unscaled(self.box.u_high * _PROBES, self.box.y_high * _PROBES, 0.0).copy()

    def support(self, error: float) -> Support:
        """Each use begins here. The scale was fixed when the beam was made."""
        if abs(self._probed() - self._first).max() > 1e-12 * abs(self._first).max():
            raise InputError(
                "spectrum gives other values than when the beam was made. It may use a variable "
                "that has changed: in a loop, bind that, as in lambda k_u, k_y, waist=waist: …"
            )
        return self.box

    def unscaled(self, k_u: RealArray, k_y: RealArray, shift: RealArray | float) -> ComplexArray:
        inside = np.clip(k_u[:, None] + shift, self.box.u_low, self.box.u_high)
        across, sideways = np.broadcast_arrays(inside, k_y)
        values = np.asarray(self.spectrum(across, sideways), dtype=complex)
        if values.shape not in ((), across.shape) or not np.isfinite(values).all():
            raise InputError("spectrum must return a finite number (no NaN) for each (k_u, k_y).")
        return np.broadcast_to(values, across.shape)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SpectrumBeam(Beam):
    """A beam by its angular spectrum A in the focal plane.

    The field there is ∫∫ A(k_u, k_y) exp(i k_u u + i k_y y) dk_u dk_y, scaled to a peak of 1. u
    runs across the beam towards the sample, and y sideways.

    Parameters
    ----------
    energy : float or str
        The photon energy, in J.
    angle : float or str
        The grazing angle of the beam's axis, in rad.
    spectrum : callable
        A(k_u, k_y). It takes arrays of transverse wavenumbers in 1/m (a positive k_u is steeper),
        and returns complex amplitudes on any scale. Kinks and jumps take a second or more.
    max_angle : float, str or pair
        The angle from the axis beyond which A counts as zero, in rad: one, or a pair (in the plane
        of incidence, sideways).
    focus : three floats or str
        (x, y, z) of the focus with no sample, in m: along the beam, sideways, and in depth. The
        default is on the surface.
    polarization : str or float
        "s", "p", an angle from s towards p, "circular+", "circular-" or "unpolarized".
    side : {'top', 'substrate'}
        Where the beam comes from. From the substrate, its angle and size are those in there.

    Attributes
    ----------
    footprint : float
        The FWHM of the lit length of surface, in m.
    effective_area : float
        Power over peak intensity in the focal plane, in m².
    missed_fraction : float
        The share of the power that travels away from the surface.

    Examples
    --------
    >>> def gaussian(k_u, k_y, waist=100e-9):
    ...     return np.exp(-(k_u**2 + k_y**2) * waist**2 / 4)
    >>> beam = gz.SpectrumBeam("14.4 keV", "3.4 mrad", gaussian, max_angle="1.2 mrad")
    >>> print(f"{beam.effective_area:.2e}")  # π w0²/2
    1.57e-14
    """

    spectrum: AngularSpectrum
    max_angle: tuple[float, float]

    _shapes = ("spectrum",)
    _keys: ClassVar[Keys] = {
        **BEAM_KEYS,
        "file": FILE,
        "max_angle": Key(q.DIVERGENCE, is_needed=True, parts=2),
    }

    def __init__(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        spectrum: AngularSpectrum,
        *,
        max_angle: q.Values,
        focus: Sequence[q.Scalar] = (0.0, 0.0, 0.0),
        polarization: q.Scalar = "s",
        side: str = "top",
    ) -> None:
        self._place(energy, angle, focus, polarization, side)
        if not callable(spectrum):
            raise InputError(
                "spectrum must be a function of (k_u, k_y). For samples, use SampledBeam."
            )
        set_fields(self, spectrum=spectrum, max_angle=pair(max_angle, "max_angle", q.DIVERGENCE))
        if isinstance(spectrum, TabulatedSpectrum):  # a table spans max_angle, whatever that is
            across, sideways = (wavenumber(self.energy) * one for one in self.max_angle)
            spectrum = TabulatedSpectrum(spectrum.samples, (across, sideways))
        set_fields(self, _spot=SpectrumSpot(wavenumber(self.energy), spectrum, self.max_angle))

    @classmethod
    def _from_file(cls, file: LoadedFile, **options: Any) -> Self:
        k = wavenumber(q.scalar(options["energy"], "energy", q.PHOTON_ENERGY))
        across, sideways = pair(options["max_angle"], "max_angle", q.DIVERGENCE)
        samples = read_npy(file.data, file.name)
        return cls(spectrum=TabulatedSpectrum(samples, (k * across, k * sideways)), **options)

    def _to_file(self) -> bytes:
        return write_npy(_tabulate(spot_of(self)))

    def _shape_text(self) -> str:
        name = getattr(self.spectrum, "__name__", "a function")
        limits = " × ±".join(q.pretty(one, "angle", 7) for one in dict.fromkeys(self.max_angle))
        return f"spectrum {name} within ±{limits}"


class TabulatedSpectrum:
    """A quintic spline through samples[k_u, k_y], evenly spaced from −limits to +limits."""

    def __init__(self, samples: Array, limits: tuple[float, float]) -> None:
        from scipy.interpolate import RectBivariateSpline

        self.samples, self.limits = checked_samples(samples, "The spectrum", 2), limits
        if not 8 <= min(samples.shape) <= max(samples.shape) <= 2048:
            raise InputError(
                f"The spectrum has {samples.shape} samples; each side needs 8 to 2048."
            )
        axes = [np.linspace(-1, 1, size) for size in samples.shape]
        parts = self.samples.real, self.samples.imag
        self._splines = [RectBivariateSpline(*axes, part, kx=5, ky=5) for part in parts]

    def __call__(self, k_u: RealArray, k_y: RealArray) -> ComplexArray:
        real, imag = (one.ev(k_u / self.limits[0], k_y / self.limits[1]) for one in self._splines)
        return np.asarray(real + 1j * imag)


def _tabulate(spot: Spot) -> ComplexArray:
    """Samples whose spline is the beam's spectrum to 1e-8 of its peak."""
    limits = spot.support(0).u_high, spot.support(0).y_high
    for size in (129, 257, 513, 1025):
        fine = spot.amplitude(*(np.linspace(-limit, limit, 2 * size - 1) for limit in limits))
        between = np.meshgrid(
            *(np.linspace(-one, one, 2 * size - 1)[1::2] for one in limits), indexing="ij"
        )
        spline = TabulatedSpectrum(fine[::2, ::2], (limits[0], limits[1]))
        if abs(spline(*between) - fine[1::2, 1::2]).max() <= 1e-8 * abs(fine).max():
            return spline.samples
    raise InputError(
        "This angular spectrum is too rough to store in an experiment. Smooth it, or call "
        "gz.field, gz.excite and gz.optimize with the beam directly."
    )
