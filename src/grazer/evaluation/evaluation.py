"""The computations that the results of one set-up share."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.inputs import keys_of
from grazer._base.messages import collecting, warn
from grazer.beam_path.path import (
    STACK_ALONE,
    Elements,
    has_drive,
    light_on_stack,
    nearest_line,
    upstream_of,
)
from grazer.damage.dose import LayerDoses, layer_doses
from grazer.decay.behind import has_resonant_foils
from grazer.decay.collective import CollectiveLine, collective_line
from grazer.decay.footprint import FootprintDecay
from grazer.decay.free import checked_free
from grazer.decay.nonlinear import saturation_of, strong_decay
from grazer.detection.detector import (
    RECOVERY,
    Detector,
    changed_keys,
    check_against,
    check_has_effect,
    checked_counts,
    counts_after_trains,
    gap_of,
    is_resolvable,
)
from grazer.detection.signal import DelayedSignal
from grazer.detection.time_spectrum import ROUGH_PEAK_TOL, may_be_strong
from grazer.errors import ConvergenceError, InputError
from grazer.evaluation.settings import Settings
from grazer.excitation.area import Drive
from grazer.excitation.excite import Excitation
from grazer.focusing.budget import power_budget
from grazer.focusing.enhancement import Ridge, peak_at_depth, peaks_along_x
from grazer.focusing.peaks import Peaks, layer_peaks
from grazer.light.beam import Beam, moved, spot_of
from grazer.light.polarization import scalar_part
from grazer.light.pulse import AnyPulse, Waveform, attenuated, timing_of
from grazer.light.timing import Timing
from grazer.optics.plane import checked_tol, reflectivity
from grazer.parameters.setup import Setup
from grazer.sample.recoil import exciting_share
from grazer.sample.resonances import (
    Resonances,
    chosen_layer,
    is_resonant,
    layers_with,
    resonances_near,
    transition_in,
)
from grazer.sample.stack import centre_of
from grazer.sample.transition import Transition
from grazer.spectra.absorption import absorbed_photons
from grazer.spectra.illumination import Illumination
from grazer.spectra.path_response import PathResponse

WEAK_AREA = 0.1  # rad; up to here, the linear counts are good to about 0.3 %
_EARLIEST_START = 1e-9  # s; a window that opens sooner lies within such a detector's resolution
_OPEN_SHARE = 15 / 16  # of the gap between pulses, at which a window closes: 180 of 192 ns
_LINEAR_FRACTION = 0.01  # excited; below it, a line absorbs as the linear response says
_LONGEST_PULSE = 0.3  # in collective lifetimes; a longer pulse leaves no state to decay from
_FIELD_TOL = 1e-6
_MIXTURE_TOL = 1e-4  # for a partially coherent beam, whose field is a sum over tens of modes
_FEW_LAYERS = 4  # of more, the brightest is picked by one rough field for all
_FAINT, _DARK = 10, 30  # lifetimes, after which the light has fallen by 5e-5 and by 1e-13
_TIME_STEPS = 500  # a time axis has a multiple of this
_MOST_RADIANS = 1300  # of beats on the time axis, which then has up to 8,000 points


class LayerPeak(NamedTuple):
    """The largest field at the centre of a layer, which lies at the depth z."""

    layer: int
    z: float
    ridge: Ridge

    @property
    def amplitude(self) -> float:
        return float(self.ridge.amplitudes[0])

    @property
    def x(self) -> float:
        return float(self.ridge.places[0])


class Evaluation:
    """A set-up with its settings. Each part is computed when it is first needed, and then kept.

    Nothing is ever changed afterwards, so no number depends on the order of the calls. For other
    settings, make another evaluation: that costs nothing. `evaluation.results` names the numbers.
    """

    def __init__(self, setup: Setup, settings: Settings) -> None:
        self.setup, self.settings = setup, settings
        self.stack, self.beam, self.share_on_sample = setup.stack, setup.beam, 1.0
        self.has_sample, self.has_path = None in setup.elements, setup.elements != STACK_ALONE
        if self.has_sample and self.has_path:  # `beam` and `pulse` are those that reach the sample
            light = light_on_stack(setup.elements, self.beam.polarization, self.beam.energy)
            self.share_on_sample, self.beam = light[0], moved(self.beam, polarization=light[1])
        default = _FIELD_TOL if spot_of(self.beam).is_coherent else _MIXTURE_TOL
        self.tol = default if settings.tol is None else checked_tol(settings.tol)
        self.free: tuple[str, ...] = ()
        if settings.free:  # checked now, as an error in the strong decay only becomes a warning
            self.free = checked_free(settings.free, self.has_resonant_foils)

    # What the set-up has

    @functools.cached_property
    def pulse(self) -> AnyPulse:
        assert self.setup.pulse is not None
        return attenuated(self.setup.pulse, self.share_on_sample)

    @property
    def timing(self) -> Timing | None:
        return None if self.setup.pulse is None else timing_of(self.setup.pulse)

    @property
    def bandwidth(self) -> float:
        """That of the pulse, in J."""
        return Waveform(self.pulse, self.beam.energy).bandwidth

    @functools.cached_property
    def line(self) -> Transition | None:
        """The stack's transition nearest to the photon energy, unless a foil's is nearer."""
        line = transition_in(self.stack, self.beam.energy) if is_resonant(self.stack) else None
        return line if not self.has_path or line == self.detected_line else None

    @functools.cached_property
    def detected_line(self) -> Transition | None:
        """The transition of the delayed light, which may be only in foils."""
        if not self.has_path:
            return self.line
        return nearest_line(self.stack, self.setup.elements, self.beam.energy)

    @property
    def has_resonant_foils(self) -> bool:
        return has_resonant_foils(self.setup.elements, self.detected_line)

    @property
    def has_shaped_pulse(self) -> bool:
        """Whether a resonant foil sends its delayed light onto the sample."""
        return has_resonant_foils(upstream_of(self.setup.elements), self.line)

    @property
    def lifetime(self) -> float:
        assert self.detected_line is not None
        return self.detected_line.lifetime

    @functools.cached_property
    def resonances(self) -> Resonances:
        return resonances_near(self.stack, self.beam.energy)

    @property
    def resonant_layers(self) -> list[int]:
        return layers_with(self.stack, self.line) if self.line else []

    @property
    def has_unsplit_layers(self) -> bool:
        return bool(self.resonant_layers) and not self.resonances.is_split

    @property
    def is_resolvable(self) -> bool:
        """Whether there is a line whose delayed light a detector can part from the pulse."""
        return self.detected_line is not None and is_resolvable(self.detected_line)

    @property
    def wants_decay(self) -> bool:
        """Whether counts are reported unasked. Whoever gives a timing or a path wants them."""
        return self.settings.wants_decay or bool(
            (self.timing or self.has_path) and self.detected_line
        )

    # The field, and what the pulse does

    @functools.cached_property
    def peak(self) -> LayerPeak:
        """The peak of the field in the chosen layer, or else in the brightest resonant one."""
        stack, beam, chosen = self.stack, self.beam, self.settings.layer
        if chosen is None and self.resonant_layers:
            layers = self.resonant_layers
        else:
            layers = [chosen_layer(stack, chosen, beam.energy)]
        depths = {layer: centre_of(stack, layer) for layer in layers}
        if len(layers) > _FEW_LAYERS:
            rough = peaks_along_x(stack, beam, np.array(list(depths.values())), 1e-4)
            layers = [layers[rough.amplitudes.argmax()]]
        peaks = (
            LayerPeak(layer, depths[layer], peak_at_depth(stack, beam, depths[layer], self.tol))
            for layer in layers
        )
        return max(peaks, key=lambda peak: peak.amplitude)

    @functools.cached_property
    def electronic_reflectivity(self) -> float:
        """That of a plane wave at the beam's angle, without the line."""
        beam = self.beam
        return reflectivity(
            self.stack,
            beam.energy,
            beam.angle,
            polarization=scalar_part(beam.polarization),
            side=beam.side,
            roughness="profile",
        ).item()

    @functools.cached_property
    def power_budget(self) -> dict[str, float]:
        return power_budget(self.stack, self.beam)

    @functools.cached_property
    def doses(self) -> LayerDoses:
        return layer_doses(self.stack, self.beam, self.pulse, self.tol)

    @functools.cached_property
    def drive(self) -> Drive:
        return Drive(self.resonances.transition, self.beam, self.pulse)

    def _excitation_of(self, layer: int | None) -> Excitation:
        sublevels, damping = self.settings.sublevels, self.settings.damping
        return Excitation(self.stack, self.beam, self.pulse, sublevels, damping, self.tol, layer)

    @functools.cached_property
    def excitation(self) -> Excitation:
        return self._excitation_of(self.settings.excited_layer)

    @functools.cached_property
    def _whole_excitation(self) -> Excitation:
        """That of all layers, which radiate together."""
        return self.excitation if self.settings.excited_layer is None else self._excitation_of(None)

    @property
    def is_steady(self) -> bool:
        """Whether a weak pulse outlasts the natural decay, so that the excitation follows it."""
        if self.drive.duration < self.drive.line.lifetime:
            return False
        response = self._whole_excitation.response
        return response.is_damped and response.highest() < _LINEAR_FRACTION

    @functools.cached_property
    def back_action(self) -> float:
        """The factor by which the line's own field changes the number of excitations.

        Under a steady drive, each photon that the line absorbs is one excitation. The linear
        response has that field, which the Bloch equations of independent emitters lack.
        """
        if not self.is_steady:
            return 1.0
        state = self._whole_excitation
        independent = state.count[0] * state.response.turnover
        return self.absorbed_photons / independent if independent else 1.0

    # The linear response

    @functools.cached_property
    def absorbed_photons(self) -> float:
        """The photons that the line absorbs of one pulse."""
        return float(absorbed_photons(self.illumination, self.pulse)[0])

    @functools.cached_property
    def collective_line(self) -> CollectiveLine:
        """That of the chosen layer, or else of all resonant layers together."""
        beam, chosen = self.beam, self.settings.layer
        if chosen is not None:
            chosen = chosen_layer(self.stack, chosen, beam.energy)
        if beam.side != "top":  # a sweep may turn the beam round, after its results were chosen
            warn("The collective line is only computed for a beam from the top.")
            return CollectiveLine(math.nan, math.nan)
        return collective_line(
            self.stack,
            beam.angle,
            layer=chosen if chosen in self.resonant_layers else None,
            polarization=beam.polarization,
            energy=beam.energy,
        )

    @functools.cached_property
    def illumination(self) -> Illumination:
        """The linear response to the whole beam."""
        settings = self.settings
        return Illumination(
            self.stack,
            self.beam,
            analyzer=settings.analyzer,
            isomer_shift=settings.isomer_shift,
            broadening=settings.broadening,
            tol=settings.spectrum_tol,
        )

    def _through(
        self, elements: Elements, incidence: q.Values | Beam, **options: Any
    ) -> PathResponse:
        settings = self.settings
        return PathResponse(
            self.stack,
            elements,
            incidence,
            velocities=settings.velocities if has_drive(elements) else None,
            analyzer=settings.analyzer,
            isomer_shift=settings.isomer_shift,
            broadening=settings.broadening,
            **options,
        )

    @functools.cached_property
    def response(self) -> Illumination | PathResponse:
        """The linear response of all that lies between the source and the detector."""
        if self.settings.velocities is not None and not has_drive(self.setup.elements):
            raise InputError(
                'velocities are given, but nothing is scanned. Add a foil with velocity = "scan" '
                "to the beam path."
            )
        if not self.has_path:
            return self.illumination
        return self._through(self.setup.elements, self.setup.beam, tol=self.settings.spectrum_tol)

    def plane_waves_through(
        self, elements: Elements, angles: RealArray, tol: float
    ) -> PathResponse:
        """Return the response of these elements to plane waves like the source's beam."""
        beam = self.setup.beam
        light = {"polarization": beam.polarization, "energy": beam.energy, "side": beam.side}
        return self._through(elements, angles, tol=tol, **light)

    def plane_waves(self, angles: q.Values, tol: float) -> Illumination:
        """Return the linear response to plane waves with the beam's polarisation, from its side."""
        settings = self.settings
        return Illumination(
            self.stack,
            angles,
            polarization=self.beam.polarization,
            analyzer=settings.analyzer,
            energy=self.resonances.transition.energy,
            isomer_shift=settings.isomer_shift,
            broadening=settings.broadening,
            side=self.beam.side,
            tol=tol,
        )

    @property
    def fluorescence_yield(self) -> float | None:
        return q.optional(self.settings.fluorescence_yield, "fluorescence_yield", q.FRACTION)

    @functools.cached_property
    def detector(self) -> Detector:
        detector = Detector(**{key: getattr(self.settings, key) for key in keys_of(Detector)})
        # Pulses with no timing have no count rate, but the efficiency still sets their `shots`.
        # And a scan is summed over the window even with no pulse.
        always_used = {"efficiency", "window"} if has_drive(self.setup.elements) else {"efficiency"}
        keys = changed_keys(detector).keys() - always_used
        check_has_effect(keys, self.wanted_counts, self.setup.pulse)
        check_against(detector, self.setup.pulse)
        return detector

    @property
    def wanted_counts(self) -> float:
        return checked_counts(self.settings.counts)

    @property
    def counts_after_trains(self) -> bool:
        """Whether the detector's time runs from each train's last pulse, and not from every one."""
        timing = self.timing
        return timing is not None and counts_after_trains(self.detector, timing, self.lifetime)

    @property
    def counts_from_the_start(self) -> bool:
        """Whether the window opens with the prompt pulse, and no analyser keeps that out."""
        window = self.detector.window
        if window is not None and window[0] >= _EARLIEST_START:
            return False
        if self.settings.analyzer is None and not self.has_path:
            return True
        return bool(self.signal.counts.prompt.mean() > self.signal.photons.mean())

    @functools.cached_property
    def gated(self) -> "Evaluation | None":
        """The same set-up with a realistic window, or None if the timing leaves room for none."""
        lifetime, timing = self.lifetime, self.timing
        end = _DARK * lifetime
        if timing is not None:
            # A slow decay is counted between trains, and so is any if their pulses are too close.
            is_slow = lifetime > timing.train * timing.spacing
            is_crowded = _OPEN_SHARE * timing.spacing < 2 * RECOVERY
            end = min(
                end, _OPEN_SHARE * (timing.pause if is_slow or is_crowded else timing.spacing)
            )
        if end < 2 * RECOVERY:
            return None
        window = (RECOVERY, float(f"{end:.3g}"))
        settings = self.settings._replace(window=window, keeps_curves=False, free=())
        return Evaluation(self.setup, settings)

    @property
    def realistic(self) -> "Evaluation":
        """This set-up, or the `gated` one if no detector could count in this window."""
        return (self.gated if self.counts_from_the_start else None) or self

    @functools.cached_property
    def signal(self) -> DelayedSignal:
        """The delayed light at the detector, and its counts, if the pulse were weak."""
        response = self.response
        if self.is_resolvable:
            return DelayedSignal(response, self.setup.pulse, self.detector)
        with collecting():  # its warnings are about a time spectrum, which nobody can record
            return DelayedSignal(response, self.setup.pulse, self.detector)

    @functools.cached_property
    def times(self) -> RealArray:
        """The delays at which a run shows the decay, in seconds."""
        lifetime, window = self.lifetime, self.detector.window
        end = lifetime if window is None else window[1]
        if self.timing:  # on to the next pulse, while there is light to see
            end = min(max(end, _FAINT * lifetime), gap_of(self.detector, self.timing, lifetime))
        end = min(end, _DARK * lifetime)
        has_beats = self.has_path or self.resonances.is_split or self.settings.isomer_shift
        beats = self.response.beats * end / lifetime if has_beats else 0  # rad
        if beats > _MOST_RADIANS:
            resolved, beats = end * _MOST_RADIANS / beats, _MOST_RADIANS
            # An axis that would end before the window opens has averaged beats instead.
            end = end if window is not None and resolved < window[0] else resolved
        # The axis is quadratic, since a superradiant decay is over in a hundredth of the lifetime.
        # Its last steps are then twice the mean, and should still be a third of a radian.
        steps = _TIME_STEPS * max(1, math.ceil(2 * 3 * beats / _TIME_STEPS))
        return end * np.linspace(0, 1, 1 + steps) ** 2

    @property
    def averaged_above(self) -> float | None:
        """The fastest beat in rad/s that `times` resolves, if the lines have faster ones."""
        if self.has_path or not self.resonances.is_split:
            return None
        fastest = self.response.beats / self.lifetime
        resolved = _MOST_RADIANS / self.times[-1]
        return resolved if fastest > 1.001 * resolved else None

    # The strong decay

    @property
    def has_strong_decay_model(self) -> bool:
        """Whether the mean-field decay over the footprint describes this kind of set-up."""
        return (
            self.setup.pulse is not None
            and self.has_unsplit_layers
            and self.is_resolvable
            and self.settings.analyzer is None
            and not self.has_shaped_pulse
            and spot_of(self.beam).is_coherent
        )

    @functools.cached_property
    def rough_peaks(self) -> Peaks:
        """The peaks of the field in the resonant media, to an accuracy that `tol` does not set."""
        return layer_peaks(self.stack, self.beam, self.resonances.media, ROUGH_PEAK_TOL)

    @property
    def rough_area(self) -> float:
        """The peak pulse area that chooses the model, so that every `tol` makes the same choice."""
        if self.line is None:
            return 0.0
        factors = self.resonances.lamb_moessbauer[self.resonances.media]
        shares = exciting_share(factors, self.drive.bandwidth)
        return self.drive.area * float((self.rough_peaks.amplitudes * np.sqrt(shares)).max())

    def decays_from_area(self, least_area: float) -> bool:
        """Return whether the strong decay applies, to a short pulse of more than this area."""
        if not (self.has_strong_decay_model and may_be_strong(self.drive, least_area)):
            return False
        if self.rough_area <= least_area:
            return False
        checks = {check.name: value for check, value in self._whole_excitation.checks.items()}
        return checks["duration_ratio"] < _LONGEST_PULSE

    @functools.cached_property
    def strong_decay(self) -> xr.Dataset:
        """The decay over the whole footprint, as `decay.maxwell_bloch` gives it."""
        settings, path = self.settings, self.has_path and self.response
        decay = FootprintDecay(
            self._whole_excitation,
            settings.strong_decay_tol,
            settings.isomer_shift,
            settings.broadening,
            path if isinstance(path, PathResponse) else None,
        )
        # The grid is the same with and without the curves, so that the counts are the same too.
        times = self.times if settings.keeps_curves else 0.0
        return strong_decay(
            decay, times, self.detector, compared_at=self.times[-1:], free=self.free
        )

    @functools.cached_property
    def is_strong(self) -> bool:
        """Whether the counts follow the strong decay."""
        if not (self.settings.follows_strong_decay and self.decays_from_area(WEAK_AREA)):
            return False
        try:
            return self.strong_decay is not None
        except (InputError, ConvergenceError) as error:
            warn(f"The counts are scaled up linearly from a weak pulse. {error}")
            return False

    @property
    def saturation(self) -> float:
        """The photons in the window, over those of a weak pulse that is scaled up."""
        return saturation_of(self.strong_decay) if self.is_strong else 1.0
