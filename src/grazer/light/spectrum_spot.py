"""The focus of any function as angular spectrum: smooth, with kinks or jumps, or grainy."""

import contextlib
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from grazer._base.arrays import ComplexArray, RealArray
from grazer._base.blas import one_blas_thread
from grazer.errors import ConvergenceError, InputError
from grazer.light.spot import MeasuredSpot, Samples, Support
from grazer.numerics import panels
from grazer.numerics.peaks import peak_in_plane
from grazer.numerics.projection import Function, Projection, projected

AngularSpectrum = Callable[[RealArray, RealArray], ArrayLike]  # of (k_u, k_y)
_SCALE_ERROR, _SMOOTH_ERROR = 3e-11, 1e-9  # of the peak: the aim with kinks, and what shows none
_PROBES = np.array([-0.71, -0.23, -0.013, 0.07, 0.43])  # of max_angle
_TOO_FINE = (
    "The angular spectrum is too finely structured for its range. Lower max_angle, widen its "
    "finest parts, or move an offset or defocus out of the function and into focus."
)


def _integral(found: Projection) -> complex:
    along, across = panels.weights(found.row_panels), panels.weights(found.column_panels)
    return complex(along @ found.values @ across)


class SpectrumSpot(MeasuredSpot):
    # Of a spectrum that is not smooth: panels in k_u, and its power density at their nodes.
    _density: tuple[RealArray, RealArray] | None = None

    def __init__(
        self, k: float, spectrum: AngularSpectrum, max_angle: tuple[float, float], is_spline: bool
    ) -> None:
        across, sideways = (k * one for one in max_angle)
        self.spectrum, self.box = spectrum, Support(-across, across, -sideways, sideways)
        self._first = self._probed()
        areas, peaks = [], []
        for count in (3, 8, 21):
            self.measure(k, count, count)
            areas.append(self.area)
            peaks.append(self.peak)
            if len(peaks) > 1 and math.isclose(areas[-1], areas[-2], rel_tol=1e-8):
                self.scale_error = abs(peaks[-1] / peaks[-2] - 1) / 4  # the finer rule errs less
                if self.scale_error < _SMOOTH_ERROR:
                    return
        self._measure_finely(math.isclose(areas[-1], areas[-2], rel_tol=1e-2), is_spline)

    @one_blas_thread()
    def _measure_finely(self, is_settled: bool, is_spline: bool) -> None:
        """The peak and the power again, on rules that follow the kinks, or else on finer ones."""
        (u, y), field = self.focal_grid(), self.focal_plane()
        on_grid, du, dy = field(u, y), u[1] - u[0], y[1] - y[0]
        if not is_settled and (on_grid**2).sum() * du * dy < 0.8 * self.area:
            raise InputError(_TOO_FINE)  # the focus may lie beyond that grid
        _, at_u, at_y = peak_in_plane(field, u, y, on_grid)

        def moved(k_u: RealArray, k_y: RealArray) -> ComplexArray:
            return self.unscaled(k_u, k_y, 0.0) * np.exp(1j * (k_u[:, None] * at_u + k_y * at_y))

        def power(k_u: RealArray, k_y: RealArray) -> ComplexArray:
            return (abs(self.unscaled(k_u, k_y, 0.0)) ** 2).astype(complex)

        def crosswise(k_y: RealArray, k_u: RealArray) -> ComplexArray:
            return moved(k_u.ravel(), k_y.repeat(k_u.shape[1])[:, None]).reshape(k_u.shape)

        along, across = panels.even(*self.box[:2], 16), panels.even(*self.box[2:], 2)
        error, total = _SCALE_ERROR * self.peak, self.area * (self.peak / math.tau) ** 2
        if not is_spline:
            with contextlib.suppress(ConvergenceError):
                found = projected(moved, along, across, error)
                # Rows can miss a corner's tip, or a thin line. Columns then miss other parts.
                columns = panels.even(*self.box[2:], 19), panels.even(*self.box[:2], 3)
                other = projected(crosswise, *columns, error)
                powers, self.has_kinks = projected(power, along, across, 1e-9 * total), True
        if not self.has_kinks:
            found, other = self._evenly(moved, 55), self._evenly(moved, 34)
            powers, self.is_grainy = self._evenly(power, 55), True
        change = abs(_integral(other) / _integral(found) - 1)
        if change > 1e-2:
            raise InputError(_TOO_FINE)
        self.scale_error = max(_SCALE_ERROR, change * (4 if self.has_kinks else 1))
        weights = np.outer(panels.weights(found.row_panels), panels.weights(found.column_panels))
        nodes = panels.nodes(found.row_panels), panels.nodes(found.column_panels)
        field = Samples(*nodes, weights, found.values).in_focal_plane
        u, y = (np.linspace(-1, 1, 5) * step for step in (du, dy))
        self.peak = peak_in_plane(field, u, y, field(u, y))[0]
        total = _integral(powers).real
        self.area = total * (math.tau / self.peak) ** 2
        by_row = powers.values.real @ panels.weights(powers.column_panels)
        self._density = powers.row_panels, by_row / total
        self.breaks = panels.densest_edges(powers.row_panels)

    def _evenly(self, function: Function, count: int) -> Projection:
        along, across = panels.even(*self.box[:2], count), panels.even(*self.box[2:], count)
        values = function(panels.nodes(along), panels.nodes(across))
        return Projection(along, across, values, np.empty(0))

    def power_density(self, k_u: RealArray) -> RealArray:
        if self._density is None:
            return super().power_density(k_u)
        return np.maximum(panels.interpolated(*self._density, k_u), 0)

    def share_below(self, k_u: float) -> float:
        if self._density is None or k_u <= self.box.u_low:
            return super().share_below(k_u)
        below = np.minimum(self._density[0], k_u)
        return float(self.power_density(panels.nodes(below)) @ panels.weights(below))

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
