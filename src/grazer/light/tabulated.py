"""An angular spectrum as a table, which is how a SpectrumBeam goes into an experiment file."""

import numpy as np

from grazer._base.arrays import Array
from grazer.errors import InputError
from grazer.light import files
from grazer.light.wavefront import SpectrumBeam


class Tabulated:
    """A quintic spline through samples[k_u, k_y], evenly spaced from −limits to +limits."""

    def __init__(self, samples: Array, limits: tuple[float, float]) -> None:
        from scipy.interpolate import RectBivariateSpline

        self.samples, self.limits = files.checked_samples(samples, "The spectrum", 2), limits
        if not 8 <= min(samples.shape) <= max(samples.shape) <= 2048:
            raise InputError(
                f"The spectrum has {samples.shape} samples; each side needs 8 to 2048."
            )
        axes = [np.linspace(-1, 1, size) for size in samples.shape]
        parts = self.samples.real, self.samples.imag
        self._splines = [RectBivariateSpline(*axes, part, kx=5, ky=5) for part in parts]

    def __call__(self, k_u: Array, k_y: Array) -> Array:
        real, imag = (one.ev(k_u / self.limits[0], k_y / self.limits[1]) for one in self._splines)
        return np.asarray(real + 1j * imag)


def tabulate(beam: SpectrumBeam) -> Array:
    """Samples whose spline is the beam's spectrum to 1e-8 of its peak."""
    limits = beam._support(0)[1::2]
    for size in (129, 257, 513, 1025):
        fine = beam._spectrum(*(np.linspace(-limit, limit, 2 * size - 1) for limit in limits))
        between = np.meshgrid(
            *(np.linspace(-one, one, 2 * size - 1)[1::2] for one in limits), indexing="ij"
        )
        spline = Tabulated(fine[::2, ::2], (limits[0], limits[1]))
        if abs(spline(*between) - fine[1::2, 1::2]).max() <= 1e-8 * abs(fine).max():
            return spline.samples
    raise InputError(
        "This angular spectrum is too rough to store in an experiment. Smooth it, or call "
        "gz.field, gz.excite and gz.optimize with the beam directly."
    )
