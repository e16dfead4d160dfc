"""The delayed light against time, and its counts, as a dataset."""

import functools
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, axis, check_size, variable
from grazer._base.blas import one_blas_thread
from grazer._base.messages import warn
from grazer._base.progress import may_take_long
from grazer._base.results import finish
from grazer.beam_path.path import StackOrPath, light_on_stack
from grazer.detection.detector import (
    WANTED_COUNTS,
    Detector,
    as_detector,
    changed_keys,
    check_against,
    check_has_effect,
    checked_counts,
    detector_assumptions,
    gap_of,
)
from grazer.detection.signal import DelayedSignal, allowed_times
from grazer.excitation.area import Drive
from grazer.focusing.footprint import warn_of_runoff
from grazer.focusing.peaks import Peaks, layer_peaks
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse, as_pulse, attenuated, timing_of
from grazer.sample.resonances import ByLayer, Resonances
from grazer.sample.stack import Stack, layout_of
from grazer.sample.transition import decay_rate
from grazer.spectra.delayed import LONGEST
from grazer.spectra.energy_spectrum import amplitude_variables, over_rows
from grazer.spectra.illumination import Illumination
from grazer.spectra.path_response import PathResponse, response_of
from grazer.spectra.response import LinearResponse

ROUGH_PEAK_TOL = 1e-3  # of the field, where it only decides whether a pulse is weak
_NO_LONGER_WEAK = 0.3  # rad; the coherent signal is then 3 % below the linear one
# Of the amplitude. A mode one nanoradian wide, in a guide of 10 nm, would reach a third of it.
_HIGHEST_ENHANCEMENT = 1e4
_MOST_RADIANS = 3200  # of beats on a default axis, whose 9,600 points then give each three


def default_times(
    response: LinearResponse, pulse: AnyPulse | None, detector: Detector
) -> RealArray:
    """Return 1.5 lifetimes, or up to the next pulse; less, if the beats need too many points."""
    lifetime = response.line.lifetime
    timing = None if pulse is None else timing_of(pulse)
    end = min(gap_of(detector, timing, lifetime), 10 * lifetime) if timing else 1.5 * lifetime
    radians = response.beats * end / lifetime
    points = 1 + 600 * min(16, math.ceil(1e-9 + radians / 200))
    return np.linspace(0, min(end, end * _MOST_RADIANS / (radians or 1)), points)


def may_be_strong(drive: Drive, area: float) -> bool:
    """Return False if no cavity could raise this pulse's area so far, which needs no field."""
    return drive.area * _HIGHEST_ENHANCEMENT > area


def warn_unless_linear(
    stack: Stack, drive: Drive, resonances: Resonances, peaks: Callable[[], Peaks]
) -> None:
    """Warn where a beam's linear counts fail: for a strong pulse, or light that runs off the end.

    `peaks` gives those of the field in the resonant media.
    """
    depths = layout_of(stack).depths
    warn_of_runoff(
        stack, drive.beam, ((depths + np.append(depths[1:], depths[-1])) / 2)[resonances.media]
    )
    if not may_be_strong(drive, _NO_LONGER_WEAK):
        return
    factors = resonances.lamb_moessbauer[resonances.media]
    area = drive.area * (peaks().amplitudes * np.sqrt(factors)).max()
    if area > _NO_LONGER_WEAK:
        warn(
            f"The pulse area reaches {area:.2g} rad. The time spectrum holds only for weak "
            "excitation, so it overestimates the signal. Use decay.maxwell_bloch for the nonlinear "
            "decay."
        )


def _per_second(signal: DelayedSignal, times: RealArray, wanted: float) -> dict[str, xr.Variable]:
    """Return the variables that pulses with a spacing add."""
    rate, attenuation = signal.count_rate(), signal.attenuation()
    attenuated_rate = signal.count_rate(1.0, attenuation) if attenuation.max() > 1 else rate
    with np.errstate(divide="ignore"):
        counting_time = wanted / rate
    columns = {
        "count_rate": (rate, "1/s", "delayed counts per second"),
        "prompt_rate": (signal.prompt_rate, "1/s", "prompt photons per second on the detector"),
        "counting_time": (counting_time, "s", f"time to {wanted:g} counts"),
        "attenuation": (attenuation, "1", "attenuation that the detector needs"),
        "attenuated_count_rate": (
            attenuated_rate,
            "1/s",
            "delayed counts per second, with the attenuator",
        ),
    }
    if signal.detector.background:
        columns["background_rate"] = signal.background_rate, "1/s", "dark counts per second"
    variables = {name: variable(*column, "row") for name, column in columns.items()}
    if rate.size == signal.response.velocities:  # one angle
        meaning = "counts per second, and per second of delay"
        variables["histogram"] = variable(
            signal.histogram(times), "1/s^2", meaning, ("row", "time")
        )
    return variables


def _true_spectrum(response: PathResponse) -> xr.Variable:
    """Return the spectrum that the drive is there to measure, at each of its velocities."""
    power = response.without_drive().power(response.probed_detunings())
    return variable(power.ravel(), "1", "true spectrum, without the scanned foil", "row")


@one_blas_thread()
def delayed_spectrum(
    signal: DelayedSignal,
    times: RealArray,
    wanted: float = WANTED_COUNTS,
    with_amplitudes: bool = False,
) -> xr.Dataset:
    """Return the dataset that `time_spectrum` describes, with the time to the `wanted` counts."""
    response, pulse, detector = signal.response, signal.pulse, signal.detector
    gamma, dims = decay_rate(response.line), ("row", "time")
    inputs, assumed = response.inputs, response.assumptions
    path = response if isinstance(response, PathResponse) else None
    # The counts go first, since a moving foil's light is solved for as long as it is first needed.
    counted = _per_second(signal, times, wanted) if signal.timing else {}
    if signal.window is not None and (pulse is None or (path and path.scanned)):
        summed = signal.delayed.between(*signal.window)
        counted["window_intensity"] = variable(summed, "1", "intensity summed in the window", "row")
    intensity, baseline = signal.delayed.intensity(times * gamma), signal.delayed.prompt_power
    meaning = "prompt fraction of the pulse" if path else "electronic reflectivity"
    variables = {
        "intensity": variable(intensity, "1", "delayed intensity, time in lifetimes", dims),
        "baseline": variable(baseline, "1", meaning, "row"),
    }
    error = signal.delayed.error
    if with_amplitudes:
        jones = signal.exact.delayed_jones()  # a separate solution, with its own error
        elements = jones.amplitudes(times * gamma).reshape(-1, 4, times.size)
        error = max(error, jones.error)
        variables |= amplitude_variables(response, elements, "time", "delayed")
    if path and path.scanned:
        variables["true_spectrum"] = _true_spectrum(path)
    if pulse is not None:
        rate, prompt = gamma * signal.counts.rate(times * gamma, intensity), signal.counts.prompt
        variables["photon_rate"] = variable(rate, "1/s", "delayed photons", dims)
        variables["photons"] = variable(signal.photons, "1", "delayed photons per pulse", "row")
        variables["prompt_photons"] = variable(prompt, "1", "prompt photons per pulse", "row")
        inputs["pulse"] = pulse
    if pulse is not None or detector.window is not None:
        inputs["window"] = np.array(detector.window or (0, LONGEST / gamma))
    if signal.timing:
        settings = {"efficiency": detector.efficiency, "resolution": detector.resolution}
        inputs = changed_keys(detector) | inputs | settings | {"counts": wanted}
        assumed += detector_assumptions(detector, signal.timing, response.line.lifetime)
    coords = {"time": variable(times, "s", "time after the pulse", "time")}
    result = over_rows(response.axes, variables | counted, coords)
    return finish(result, inputs, error=error, assumptions=assumed)


def _warn_of_strong_pulse(response: Illumination | PathResponse, pulse: AnyPulse) -> None:
    """Warn unless the pulse that reaches the stack excites it weakly. A beam must be known."""
    lit = response.illumination if isinstance(response, PathResponse) else response
    if lit is None or lit.beam is None or not lit.resonances.media:
        return
    if isinstance(response, PathResponse):
        share, _ = light_on_stack(response.elements, response.polarization, response.line.energy)
        pulse = attenuated(pulse, share)
    peaks = functools.partial(
        layer_peaks, lit.stack, lit.beam, lit.resonances.media, ROUGH_PEAK_TOL
    )
    warn_unless_linear(lit.stack, lit.drive(pulse), lit.resonances, peaks)


@may_take_long
def time_spectrum(
    stack: StackOrPath,
    incidence: q.Values | Beam | None,
    time: q.Values | None = None,
    *,
    velocities: q.Values | None = None,
    pulse: AnyPulse | None = None,
    detector: Detector | None = None,
    window: q.Values | None = None,
    efficiency: q.Scalar = 1.0,
    resolution: q.Scalar = 0.0,
    counts: float = WANTED_COUNTS,
    polarization: q.Scalar | None = None,
    analyzer: q.Scalar | None = None,
    energy: q.Scalar | None = None,
    isomer_shift: ByLayer = 0.0,
    broadening: ByLayer = 0.0,
    tol: float = 1e-6,
) -> xr.Dataset:
    """Compute the time spectrum of the delayed light after a short, weak pulse, and its counts.

    The delayed amplitude is a(t) = (1/2π) ∫ (r − r(∞)) exp(−iΔγt) dΔ. Here r is the reflection
    amplitude at the detuning Δ, in natural widths, and γ is the natural decay rate.

    Parameters
    ----------
    stack : Stack or str, or a list
        The sample. A list is a beam path: foils, polarisers and at most one stack, in the order in
        which the light meets them.
    incidence : float or array in rad, or a beam
        The grazing angles of plane waves, or a beam. All of a beam's reflection is detected. Give
        None for a beam path without a stack.
    time : float or array, in s
        The times after the pulse. By default they span 1.5 lifetimes. If the pulse has a spacing,
        they run to the next pulse, for at most 10 lifetimes. The default never spans more than
        about 500 quantum beats.
    velocities : float or array, in m/s
        The Doppler velocities of the foil that has velocity="scan". The default is 201 velocities
        that cover all the lines.
    pulse : a pulse
        The pulse, which is needed for absolute counts. Unless its spectrum is far wider than the
        line, its shape is convolved with a(t).
    detector : Detector
        The detector, with its time window and dead time. The default counts all delayed photons.
    window, efficiency, resolution : optional
        A shorthand for a `Detector` with these settings.
    counts : float
        The number of counts that you want to collect, which sets `counting_time`.
    polarization : str or float
        The polarisation of a plane wave: "s" (the default), "p", an angle from s towards p,
        "circular+", "circular-", "unpolarized", or text such as "s ellipticity 5 deg 98 %
        polarized".
    analyzer : str or float
        The polarisation that is detected. The default is to detect all polarisations.
    energy : float, in J
        The photon energy of a plane wave, which selects the transition if the stack has several.
    isomer_shift, broadening : float, in natural widths
        The shift of the stack's line and its added Lorentzian width. Both add to those of any
        sites. Each may also be text such as "0.1 mm/s" or "5 neV", or a mapping from layer indices
        to values.
    tol : float
        The largest error of the amplitude, relative to the amplitude just after the pulse. It is
        tightened for a late window, whose counts are accurate to 30 × `tol`, or 1e-4.

    Returns
    -------
    xarray.Dataset
        The spectrum against `time`. An array of angles adds the dimension `angle`.

        - `intensity` (time) is |a|², and `baseline` is the fraction of the pulse that is prompt.
        - A plane wave adds the complex `amplitude` and the Jones matrix `jones`.

        With a pulse, it also has these results for a single shot:

        - `photon_rate` (time) is the rate of delayed photons, in 1/s.
        - `photons` is the number of delayed photons in the time window.
        - `prompt_photons` is the number of prompt photons.

        If the pulse has a spacing, it also has these:

        - `count_rate` (1/s) includes the delayed light of earlier pulses, and dead-time losses.
        - `background_rate` (1/s) is the rate of dark counts, if the detector has any.
        - `prompt_rate` (1/s) is the rate of prompt photons on the detector.
        - `counting_time` (s) is the time needed to collect `counts`.
        - `attenuation` is the factor by which the beam must be weakened to avoid blinding and
          pile-up. `attenuated_count_rate` (1/s) is the count rate that then remains.
        - `histogram` (time) is the count rate per second of delay, in 1/s², for one angle only.

        A scanned foil adds the dimension `velocity`, and these:

        - `true_spectrum` is |r|² without that foil, at the energy of the centre of its line.
        - `window_intensity` is ∫ |a|² dt over the time window, if there is one.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> pulse = gz.Pulse(photons=1e6, bandwidth="1 meV")
    >>> round(gz.decay.time_spectrum(stack, "3.337 mrad", pulse=pulse).photons.item())
    324
    """
    response = response_of(
        stack,
        incidence,
        velocities,
        polarization=polarization,
        analyzer=analyzer,
        energy=energy,
        isomer_shift=isomer_shift,
        broadening=broadening,
        tol=tol,
    )
    pulse, counts = None if pulse is None else as_pulse(pulse), checked_counts(counts)
    chosen = as_detector(detector, window=window, efficiency=efficiency, resolution=resolution)
    # A Detector may serve calls with and without counts, and a scan needs no pulse for its window.
    keywords = set(changed_keys(chosen)) if detector is None else set()
    check_has_effect(keywords - {"window"} if response.velocities > 1 else keywords, counts, pulse)
    check_against(chosen, pulse)
    time = default_times(response, pulse, chosen) if time is None else time
    times = axis(time, "time", allowed_times(response.line)).values
    check_size(10, response.rows, times.size)
    signal = DelayedSignal(response, pulse, chosen)
    if pulse is not None:
        _warn_of_strong_pulse(response, pulse)
    result = delayed_spectrum(signal, times, counts, response.has_amplitude)
    if detector is not None and signal.timing and (overload := signal.overload()):
        warn(overload)
    return result
