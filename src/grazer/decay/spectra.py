"""What a detector in the reflected beam sees at weak excitation."""

import math
from typing import Any

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import Array, axis, figure
from grazer.decay.mirror import Mirror
from grazer.errors import InputError, _warn
from grazer.excitation.area import Drive
from grazer.light.beam import GaussianBeam
from grazer.light.pulse import AnyPulse
from grazer.optics import panels
from grazer.optics.media import batches
from grazer.optics.peaks import layer_peaks
from grazer.sample.stack import Stack

_FAR = 2.0**27  # natural widths; beyond, only the 1/Δ tail counts
_WEAK_AREA = 0.3


def _attrs(mirror: Mirror) -> dict[str, Any]:
    incidence = {"angle": mirror.angle} if mirror.beam is None else {"beam": repr(mirror.beam)}
    return {
        "stack": str(mirror.stack),
        "transition": mirror.line.name,
        "tol": mirror.tol,
        **incidence,
    }


def _tail(mirror: Mirror, angles: Array) -> tuple[Array, Array]:
    """r → prompt + residue/Δ far from the line."""
    far = _FAR / 64
    prompt, above, below = mirror.amplitude(angles, np.array([math.inf, far, -far])).T
    return prompt, (above - below) * far / 2


def spectrum(
    stack: Stack,
    incidence: Any,
    detuning: Any = None,
    *,
    polarization: str | None = None,
    isomer_shift: Any = 0.0,
    broadening: Any = 0.0,
    tol: float = 1e-6,
) -> xr.Dataset:
    """The resonant `reflectivity` against `detuning` in natural widths, exact for any thickness.

    `incidence` is a plane wave's angle (which also gives the complex `amplitude`) or a beam, whose
    whole reflection is detected. `isomer_shift` and the Lorentzian `broadening` are in natural
    widths, or text such as "0.1 mm/s": one value, or a mapping from layer indices to values.
    """
    mirror = Mirror(stack, incidence, polarization, isomer_shift, broadening, tol)
    if detuning is None:
        strength = abs(_tail(mirror, np.array([mirror.angle]))[1][0])
        reach = 10 + 5 * min(strength, 1e4) + 3 * abs(mirror.poles).max()
        detuning = np.linspace(-reach, reach, 1001)
    given = axis(detuning, "detuning (in natural widths)", q.Range("number", -1e12, 1e12, ()))
    if 0 < abs(given.values).max() < 1e-15:
        raise InputError(
            "detuning is in natural widths, not joules. Divide it by the line's width."
        )
    detunings = np.append(given.values, math.inf)
    angles, shares = mirror.angles(detunings)
    power = np.empty(detunings.size)
    for part in batches(detunings.size, angles.size):
        r = mirror.amplitude(angles, detunings[part])
        power[part] = np.einsum("i,ij->j", shares, r.real**2 + r.imag**2)
    variables = {
        "reflectivity": figure(power[:-1], "1", "reflectivity", "detuning"),
        "baseline": figure(power[-1], "1", "reflectivity far from the line"),
    }
    if mirror.beam is None:
        r = mirror.amplitude(angles, detunings)[0]
        variables["amplitude"] = figure(r[:-1], "1", "reflection amplitude", "detuning")
        variables["prompt_amplitude"] = figure(r[-1], "1", "reflection amplitude far from the line")
    coords = {"detuning": figure(given.values, "1", "detuning in natural widths", "detuning")}
    result = xr.Dataset(variables, coords, _attrs(mirror) | {"angles": angles.size})
    return result.squeeze("detuning") if given.is_scalar else result


class _Echo:
    """The Fourier transform of r − r(∞), with time in lifetimes.

    The 1/Δ tail is transformed in closed form, and the rest on panels that resolve it.
    """

    def __init__(self, mirror: Mirror) -> None:
        self.mirror = mirror
        edges = 8.0 ** np.arange(10)
        edges = np.concatenate([-edges[::-1], edges]) + np.round(mirror.poles.real.mean())
        self.panels = np.column_stack([edges[:-1], edges[1:]])
        self._resolve(np.array([mirror.angle]), np.ones(1))
        if mirror.beam is not None:
            self._resolve(*mirror.angles(panels.nodes(self.panels)))

    def _rest(self, detunings: Array, rows: slice = slice(None)) -> Array:
        r = self.mirror.amplitude(self.angles[rows], detunings)
        return np.asarray(
            r - self.prompt[rows, None] - self.residue[rows, None] / (detunings - self.pole)
        )

    def _resolve(self, angles: Array, shares: Array) -> None:
        self.angles, self.shares = angles, shares
        self.prompt, self.residue = _tail(self.mirror, angles)
        self.strength = math.sqrt(shares @ abs(self.residue) ** 2)
        self.pole = -1j * (0.5 + self.strength)
        rounding = (
            2e-15 * len(self.mirror.media.table) * _FAR * float(shares @ (abs(self.prompt) + 0.05))
        )
        allowed = math.tau * self.mirror.tol * min(self.strength, 1.0) + rounding + 1e-300
        self.panels = panels.refine(
            lambda x: shares @ panels.unresolved(self._rest(x)),
            self.panels,
            allowed,
            angles.size,
            200_000,
        )[0]

    def at(self, times: Array) -> tuple[Array, Array]:
        """The amplitude at the last angle, and the intensity summed over all."""
        detunings = panels.nodes(self.panels)
        last, intensity = np.empty(times.size, complex), np.zeros(times.size)
        for part in batches(times.size, detunings.size, 2_000_000):
            t = times[part]
            weights = panels.fourier_weights(self.panels, t) / math.tau
            tail = -1j * np.exp(-1j * self.pole * np.maximum(t, 0)) * (t >= 0)
            for rows in batches(self.angles.size, max(detunings.size, t.size)):
                amplitude = self._rest(detunings, rows) @ weights + self.residue[rows, None] * tail
                intensity[part] += self.shares[rows] @ abs(amplitude) ** 2
                last[part] = amplitude[-1]
        return last, intensity

    def integral(self, start: float, stop: float) -> float:
        stop = max(start, min(stop, start + 60.0))  # nothing outlives the natural decay
        edges = np.append(start, start + (stop - start) * 4.0 ** np.arange(-6, 1))
        found = np.column_stack([edges[:-1], edges[1:]])
        size = self.at(panels.nodes(found))[1] @ panels.weights(found)
        allowed = 100 * self.mirror.tol * size + (self.mirror.tol * self.strength) ** 2 + 1e-300
        found = panels.refine(
            lambda t: panels.unresolved(self.at(t)[1]), found, allowed, 1, 50_000
        )[0]
        return float(self.at(panels.nodes(found))[1] @ panels.weights(found))


def _photons_per_width(echo: _Echo, pulse: AnyPulse) -> float:
    """2π times the pulse's photons per natural width, at the line."""
    mirror, line = echo.mirror, echo.mirror.line
    drive = Drive(line, mirror.beam or GaussianBeam(line.energy, mirror.angle, waist=1e-3), pulse)
    if drive.bandwidth < 30 * line.width * (1 + echo.strength):
        _warn(
            "The pulse is not much wider in energy than the cavity's line, as the photon "
            "counts assume."
        )
    if mirror.beam is not None:
        layers = mirror.stack._resonant(line.energy)[1]
        area = drive.area * layer_peaks(mirror.stack, mirror.beam, layers, 1e-3).amplitudes.max()
        if area > _WEAK_AREA:
            _warn(
                f"The pulse area reaches {area:.2g} rad, and the time spectrum holds for weak "
                "excitation only, so it overestimates the photons. See the mean-field decay."
            )
    return drive.photons * drive.spectral_density * line._rate


def time_spectrum(
    stack: Stack,
    incidence: Any,
    time: Any = None,
    *,
    pulse: AnyPulse | None = None,
    window: tuple[q.Scalar, q.Scalar] | None = None,
    polarization: str | None = None,
    isomer_shift: Any = 0.0,
    broadening: Any = 0.0,
    tol: float = 1e-6,
) -> xr.Dataset:
    """The delayed reflection of a short pulse; the arguments are those of `spectrum`.

    `intensity` is |a|², where a(t) = (1/2π) ∫ (r − r(∞)) exp(−iΔγt) dΔ; a plane wave also gives
    that `amplitude`. With a `pulse`, `photon_rate` is photons per second in each shot, and
    `photons` their number per shot in the time `window` (default: all delayed ones).
    """
    mirror = Mirror(stack, incidence, polarization, isomer_shift, broadening, tol)
    rate = mirror.line._rate
    allowed = q.DELAY._replace(low=-1e4 / rate, high=1e4 / rate)
    times = axis(np.linspace(0, 1.5 / rate, 601) if time is None else time, "time", allowed).values
    ends = (
        np.array([0, 60 / rate])
        if window is None
        else axis(window, "window", allowed._replace(low=0.0)).values
    )
    if ends.size != 2 or ends[0] >= ends[1] or (pulse is None and window is not None):
        raise InputError(
            "window takes a start and a later end, such as ('10 ns', '150 ns'), and a pulse."
        )
    echo = _Echo(mirror)
    amplitude, intensity = echo.at(times * rate)
    variables = {
        "intensity": figure(intensity, "1", "delayed intensity, time in lifetimes", "time")
    }
    attrs = _attrs(mirror)
    if mirror.beam is None:
        variables["amplitude"] = figure(amplitude, "1", "delayed amplitude", "time")
    if pulse is not None:
        scale = _photons_per_width(echo, pulse)
        variables["photon_rate"] = figure(
            scale * rate * intensity, "1/s", "delayed photons", "time"
        )
        variables["photons"] = figure(
            scale * echo.integral(*ends * rate), "1", "photons in the window"
        )
        attrs.update(pulse=repr(pulse), window=ends)
    return xr.Dataset(
        variables, {"time": figure(times, "s", "time after the pulse", "time")}, attrs
    )
