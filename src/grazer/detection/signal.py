"""What a detector counts of the delayed light, at weak excitation."""

import copy
import functools
import math

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.blas import one_blas_thread
from grazer._base.messages import warn
from grazer.detection.counts import Counts
from grazer.detection.dead_time import Arrivals
from grazer.detection.detector import (
    RECOVERY,
    Detector,
    counts_after_trains,
    is_resolvable,
    lost_to_train,
)
from grazer.detection.histogram import Histogram
from grazer.light.pulse import AnyPulse, timing_of
from grazer.numerics import panels
from grazer.sample.energy_scale import offset_from
from grazer.sample.transition import Transition, decay_rate
from grazer.spectra.delayed import LONGEST, ImpulseResponse
from grazer.spectra.exponentials import Exponentials
from grazer.spectra.moving import MovingResponse
from grazer.spectra.response import LinearResponse

_LATEST = 1e4  # lifetimes; a later time is surely in the wrong unit
_FINEST_TOL = 1e-9
_NOTABLE_DISPERSION = 0.02  # a change of r across the line that is worth a warning
_NOTABLE_LEAK = 0.01  # of the count rate
_LEAST_RATE = 1e-9  # counts per second, or one in 30 years
_MOST_PILE_UP = 0.1  # photons within one dead time; a detector then loses a tenth of its counts
_BRIGHT = 3.0  # lifetimes after a window opens, which hold nearly all its light
_SHOT_STEPS = 400  # over that time; they give the pile-up of one shot to a few per cent
_LONGEST_BLINDING = 1e-6  # s; a shutter or a gate can shield a detector that opens later


def allowed_times(line: Transition) -> q.Range:
    """Return the range of times that are plausible for this line, in seconds."""
    return q.DELAY._replace(low=-_LATEST * line.lifetime, high=_LATEST * line.lifetime)


def _warn_if_broad(response: LinearResponse, strength: float, has_pulse: bool) -> None:
    """Warn where the cavity changes across the line, which a time spectrum leaves out."""
    line, beam = response.line, response.beam
    detunings = (0.5 + strength) * np.array([-1.0, 1.0])
    if has_pulse and beam is not None:
        detunings = np.append(detunings, offset_from(line, beam.energy) / line.width)
    change = response.cavity_dispersion(detunings)
    if change > _NOTABLE_DISPERSION:
        warn(
            f"The cavity's reflection changes by {change:.2g} across this broad line, or between "
            "the line and the pulse's photon energy. The time spectrum uses the cavity's response "
            "at the centre of the line, whereas decay.spectrum includes the change."
        )


def _all_light(delayed: ImpulseResponse, needed: float) -> RealArray:
    """Return ∫ |a|² dt. Behind a moving foil, it is solved only for as long as it is `needed`."""
    return delayed.between(0, needed) if isinstance(delayed, MovingResponse) else delayed.total()


def _tol_for_window(response: LinearResponse, delayed: ImpulseResponse, window: RealArray) -> float:
    """Return the `tol` that gives the counts in this window, in lifetimes, to 30 tol or 1e-4.

    `tol` is relative to the first light, and a late window may hold far less than that.
    """
    tol = response.tol
    if window[0] * (1 + 2 * delayed.strength) < 2:  # it opens within two collective lifetimes
        return tol
    times, weights = panels.gauss_panels(window[0], min(window[1], window[0] + 1), 1)
    whole = _all_light(delayed, window[1])
    share = float((delayed.intensity(times) @ weights).max() / (whole.max() + 1e-300))
    if response.beam is None:
        dimming = math.sqrt(share)  # of the amplitude
    else:  # the error is the beam's flanks, which tol cuts off, and which only decay naturally
        dimming = share * math.exp(min(window[0], LONGEST))
    needed = dimming * max(30 * tol, 1e-4)
    if 0 < needed < _FINEST_TOL / 100:
        warn(
            "So little light falls into this time window that its counts are inaccurate. Open the "
            "window earlier."
        )
    return tol if needed > tol or not needed else max(needed / 3, _FINEST_TOL)


class DelayedSignal:
    """The delayed light of a response, and the counts that it gives in this detector.

    Each count is computed when it is first needed, and has one value for each row of the response.
    Those per second need a pulse with a spacing. `exact` is the response at the `tol` that the
    window needs.
    """

    @one_blas_thread()
    def __init__(
        self, response: LinearResponse, pulse: AnyPulse | None, detector: Detector
    ) -> None:
        self.response, self.pulse, self.detector = response, pulse, detector
        self.timing = None if pulse is None else timing_of(pulse)
        self._gamma, line = decay_rate(response.line), response.line
        self._live_shares: dict[tuple[float, bytes], RealArray] = {}
        self.window = None  # in lifetimes
        if detector.window is not None:
            q.scalar(detector.window[1], "window", allowed_times(line))
            self.window = np.array(detector.window) * self._gamma
        self._drive = None if pulse is None else response.drive(pulse)
        bandwidth = math.inf if self._drive is None else self._drive.bandwidth / line.width
        self.exact, self.delayed = response, response.delayed(bandwidth=bandwidth)
        _warn_if_broad(response, self.delayed.strength, pulse is not None)
        if response.has_analyzer and not _all_light(self.delayed, 1.0).any():
            warn(
                "No delayed light passes this analyser, because these hyperfine fields do not "
                "rotate the polarisation."
            )
        if self.window is not None:
            tol = _tol_for_window(response, self.delayed, self.window)
            if tol < response.tol:
                self.exact = response.finer(tol)
                self.delayed = self.exact.delayed(bandwidth=bandwidth)

    def averaged(self, fastest_beat: float) -> "DelayedSignal":
        """Return this signal without the beats above so many radians per second, for a picture."""
        if not isinstance(self.delayed, Exponentials):
            return self
        averaged = copy.copy(self)
        for name in ("counts", "_histogram", "_arrivals"):
            averaged.__dict__.pop(name, None)
        averaged._live_shares = {}
        averaged.delayed = self.delayed.averaged(fastest_beat / self._gamma)
        return averaged

    @functools.cached_property
    def counts(self) -> Counts:
        """The photons of one pulse."""
        assert self._drive is not None
        return Counts(self.exact, self.delayed, self._drive)

    @functools.cached_property
    @one_blas_thread()
    def photons(self) -> RealArray:
        """The photons that one pulse sends into the window."""
        return self.counts.photons(self.window)

    @functools.cached_property
    def _histogram(self) -> Histogram:
        return self.counts.histogram(self.detector, self.timing)

    @property
    def _starts(self) -> float:
        """How often the detector's clock starts in a second."""
        assert self.timing is not None
        after_trains = counts_after_trains(self.detector, self.timing, 1 / self._gamma)
        return 1 / self.timing.period if after_trains else self.timing.rate

    @property
    def prompt_rate(self) -> RealArray:
        """The prompt photons per second that hit the detector."""
        assert self.timing is not None
        return self.counts.prompt * self.timing.rate

    @functools.cached_property
    @one_blas_thread()
    def _rate_without_dead_time(self) -> RealArray:
        """The delayed counts per second: method.md, Eq. (10.5)."""
        assert self.timing is not None
        efficiency = self.detector.efficiency
        if not is_resolvable(self.response.line):
            warn(
                "No detector can resolve such a fast decay, so count_rate cannot be measured. "
                "decay.absorption gives the fluorescence, and decay.spectrum the reflection."
            )
        if self.window is None:  # every photon is counted at some delay
            return self.photons * efficiency * self.timing.rate
        if lost := lost_to_train(self.detector, self.timing, 1 / self._gamma):
            warn(lost[1])
        rate = self._starts * efficiency * self._histogram.in_window()
        leak = float(self.prompt_rate.max()) * efficiency * self._histogram.prompt_leak
        if leak > max(_NOTABLE_LEAK * rate.max(), _LEAST_RATE):
            warn(
                f"At this time resolution, {leak:.2g} prompt counts per second fall into the "
                "window. The count rate leaves them out. Move the window further away from the "
                "pulses."
            )
        return rate

    # A real detector. `gain` multiplies the delayed light, as a strong decay does. `attenuation`
    # divides all the light.

    @functools.cached_property
    @one_blas_thread()
    def _arrivals(self) -> Arrivals:
        return Arrivals(self._histogram, (self.detector.dead_time or RECOVERY) * self._gamma)

    def _live(self, gain: float = 1.0, attenuation: RealArray | float = 1.0) -> RealArray:
        """Return the share of the time in which the detector is ready, at [row, step]."""
        counted = np.full(self.delayed.rows, self.detector.efficiency) / attenuation
        if (key := (gain, counted.tobytes())) not in self._live_shares:
            prompt, dark = counted * self.counts.prompt, self.detector.background / self._gamma
            self._live_shares[key] = self._arrivals.live_shares(gain * counted, prompt, dark)
        return self._live_shares[key]

    def count_rate(self, gain: float = 1.0, attenuation: RealArray | float = 1.0) -> RealArray:
        """Return the delayed counts per second in the window, without the background."""
        rate = self._rate_without_dead_time * gain / attenuation
        if self.detector.dead_time:
            rate *= self._arrivals.mean_over_photons(self._live(gain, attenuation))
        return rate

    @property
    def background_rate(self) -> RealArray:
        """The dark counts per second in the window."""
        is_open = 1.0 if self.window is None else np.ptp(self.window) / self._gamma * self._starts
        rate = np.full(self.delayed.rows, self.detector.background * is_open)
        if self.detector.dead_time and self.detector.background:
            rate *= self._arrivals.mean_over_time(self._live())
        return rate

    @property
    def _blinding(self) -> RealArray:
        """The prompt photons of a pulse, over the most that the detector bears."""
        window = self.detector.window
        is_exposed = window is None or window[0] < _LONGEST_BLINDING
        return self.counts.prompt * is_exposed / self.detector.max_prompt

    def attenuation(self, gain: float = 1.0) -> RealArray:
        """Return by how much the light must be weakened, to neither blind nor pile up."""
        needed = np.maximum(self._blinding, 1.0)
        if (self._rate_without_dead_time * gain / self._starts / needed).max() > _MOST_PILE_UP:
            pile_up = self._arrivals.pile_up * gain * self.detector.efficiency
            needed = np.maximum(needed, pile_up / _MOST_PILE_UP)
        # One attenuator serves all velocities of a drive.
        by_angle = needed.reshape(-1, self.response.velocities)
        return np.repeat(by_angle.max(axis=1), self.response.velocities)

    @property
    def is_blinded(self) -> bool:
        """Whether the prompt light alone calls for an attenuator."""
        return bool(self._blinding.max() > 1)

    def overload(self, gain: float = 1.0) -> str:
        """Return a sentence on what overloads the detector and on its cure, or else no text."""
        attenuation = self.attenuation(gain)
        if attenuation.max() <= 1:
            return ""
        worst = attenuation == attenuation.max()
        if self._blinding[worst].max() >= attenuation.max():
            fault = (
                f"{self.counts.prompt[worst].max():.3g} prompt photons per pulse would blind the "
                f"detector, which tolerates {self.detector.max_prompt:.3g} (max_prompt)"
            )
        else:
            counts = (self._rate_without_dead_time * gain / self._starts)[worst].max()
            fault = f"{counts:.2g} delayed counts per pulse would pile up"
        if self.delayed.rows > self.response.velocities:
            angle = self.response.axes[0].values[worst.argmax() // self.response.velocities]
            fault = f"At {q.pretty(angle, 'angle', 4)}, which is the worst angle, {fault}"
        before, after = (self.count_rate(gain, by)[worst].mean() for by in (1.0, attenuation))
        return (
            f"{fault}. Attenuate the beam by a factor of {attenuation.max():.3g}, which lowers the "
            f"count rate from {before:.3g} to {after:.3g} per second."
        )

    def overload_of_shot(self, gain: float = 1.0) -> tuple[str, float]:
        """Return a sentence on how one shot overloads the detector, and the attenuation needed.

        This needs no spacing. The sentence is empty if the detector bears the shot.
        """
        start, stop = (0.0, math.inf) if self.window is None else self.window
        # The axis is quadratic, since the light is brightest and fastest at first.
        times = start + min(stop - start, _BRIGHT) * np.linspace(0, 1, _SHOT_STEPS + 1) ** 2
        rates = self.counts.rate((times[1:] + times[:-1]) / 2).mean(axis=0)
        counts = gain * self.detector.efficiency * rates * np.diff(times)
        sums, dead = np.append(0, counts.cumsum()), self.detector.dead_time or RECOVERY
        earlier = sums[1:] - np.interp(times[1:] - dead * self._gamma, times, sums)
        pile_up = float(earlier @ counts) / (sums[-1] + 1e-300) / _MOST_PILE_UP
        blinding = float(self._blinding.max())
        if (needed := max(blinding, pile_up)) <= 1:
            return "", 1.0
        faults = []
        if blinding > 1:
            faults.append(f"be blinded by {self.counts.prompt.max():.2g} prompt photons")
        if pile_up > 1:
            faults.append(f"pile up {sums[-1]:.2g} delayed counts")
        return (
            "The number of shots assumes that every photon is counted, but in one shot a single "
            f"counter would {' and '.join(faults)}. With an attenuator, {needed:.2g} times more "
            "shots are needed."
        ), needed

    def histogram(self, times: RealArray) -> RealArray:
        """Return the counts per second and per second of delay. They are NaN outside the gap."""
        delays, gap, detector = times * self._gamma, self._histogram.gap, self.detector
        photons = self._gamma * self._histogram.at(np.clip(delays, 0, gap))
        rate = self._starts * (detector.efficiency * photons + detector.background)
        if detector.dead_time:  # the first step is the prompt pulse's
            rate *= [np.interp(delays, self._arrivals.times[1:], row[1:]) for row in self._live()]
        return np.where((delays >= 0) & (delays <= gap * (1 + 1e-9)), rate, np.nan)
