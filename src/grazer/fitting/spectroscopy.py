"""The models of resonant signals: their common base, and delayed counts against any axis.

The response and the instrument are those of the predictions, in `spectra` and `detection`.
"""

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.constants import FWHM_PER_SIGMA, C, wavenumber
from grazer._base.display import pretty
from grazer.beam_path.foil import Foil
from grazer.beam_path.path import STACK_ALONE, Elements, line_of
from grazer.detection.counts import histogram_of
from grazer.detection.dead_time import Arrivals
from grazer.detection.detector import IDEAL, Detector
from grazer.detection.forward import relative_response
from grazer.detection.histogram import Histogram
from grazer.errors import InputError
from grazer.fitting import averages
from grazer.fitting.histograms import MixedHistogram, Part, SampledHistogram
from grazer.fitting.measurement import MAP_AXES, Measurement, axis_of, bin_width, used_points
from grazer.fitting.reflectometry import Instrument, ScanGeometry, rows_of
from grazer.fitting.unknowns import Unknowns
from grazer.light.polarization import projections
from grazer.light.timing import Timing
from grazer.numerics.batches import batches
from grazer.sample.multipole import GRAZING
from grazer.sample.stack import Stack, layout_of, smoothed
from grazer.spectra.draft_path import DraftGrid, DraftPath
from grazer.spectra.illumination import Illumination
from grazer.spectra.path_response import PathResponse
from grazer.spectra.response import LinearResponse
from grazer.spectra.thin_layers import DraftModes, draft_exponentials, draft_modes

_TOL = 1e-4
_ANGLES, _MOST_ANGLES = 5, 150  # of the rule over a beam's divergence
_BIN_NODES = 2.5  # beyond those that the fastest beat needs, for a time bin's mean to 1e-4
_DRAFTS_AT_ONCE = 20_000  # points of all their spectra; more would not fit the processor's cache
_FAR_BEYOND = 1000  # times the last time of a scan, which no offset or resolution can be
ANGLE_KEYS = "angle", "angle_offset"
Settings = dict[str, float]  # the numeric keys of one instrument


def settings_of(instrument: Instrument, row: int = 0) -> Settings:
    """Return the keys of one row's instrument, without those that give its angles."""
    return {
        name: float(column[row, 0]) for name, column in instrument.items() if name not in ANGLE_KEYS
    }


class Rule(NamedTuple):
    """The angles or the velocities that are computed, and weights [result, node] that mix them.

    The nodes are None where nothing depends on them, as a foil does not on the angle.
    """

    nodes: RealArray | None = None
    weights: RealArray = np.ones((1, 1))


class SpectrumModel(abc.ABC):
    """The curves of one measurement. `fineness` multiplies the nodes of its averages.

    Where several scans share the model, each has a column in the instrument's ANGLE_KEYS, and their
    spectra stand side by side in a row.
    """

    is_batched = False  # its quick spectra are only a few times quicker

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        self._measurement, self._unknowns, self.fineness = measurement, unknowns, 1.0
        self._scan, self._geometry, energy = used_points(measurement), None, None
        stack, elements = unknowns.sample(unknowns.values(unknowns.start))
        if axis_of(measurement) == "angle":
            self._geometry = ScanGeometry.of(measurement, stack)
            energy = self._scan.attrs.get("photon_energy")
        self.line = line_of(stack, elements, energy)  # which refuses another photon energy
        self._per_speed = self.line.energy / (C * self.line.width)  # natural widths per m/s
        self._light: dict[str, Any] = {
            "polarization": measurement.polarization,
            "analyzer": measurement.analyzer,
        }

    @property
    def assumptions(self) -> list[str]:
        """What this model rests on, beyond what the sample's response does."""
        return []

    @abc.abstractmethod
    def _curve(
        self, stack: Stack, elements: Elements, beam: Rule, settings: Settings, is_exact: bool
    ) -> RealArray:
        """Return what the instrument records of one sample."""

    def _divergence(self, instrument: Instrument) -> tuple[RealArray, RealArray]:
        """Return the plane waves' angles [row, scan × wave], and each one's share of its beam."""
        count = math.ceil(_ANGLES * self.fineness) if instrument["resolution"].any() else 1
        nodes, shares = averages.gaussian_rule(min(count, _MOST_ANGLES))
        centres = instrument["angle"] + instrument["angle_offset"]
        sigmas = instrument["resolution"] / FWHM_PER_SIGMA
        return abs(centres[..., None] + sigmas[..., None] * nodes).reshape(len(centres), -1), shares

    def _beam(self, instrument: Instrument) -> Rule:
        """Return the plane waves of an instrument of one row, and how they mix into its beams."""
        if self._geometry:
            (centres,), (sigmas,) = self._geometry.seen_at(instrument)
            angles, weights = averages.angle_rule(centres, sigmas, self.fineness)
            caught = self._geometry.footprint(centres, instrument)
            return Rule(angles, weights * np.reshape(caught, (-1, 1)))
        if self._measurement.is_foil or None not in self._unknowns.elements:
            return Rule()
        (angles,), shares = self._divergence(instrument)
        return Rule(angles, np.asarray(np.kron(np.eye(angles.size // shares.size), shares), float))

    def _parts(self, stack: Stack, beam: Rule, settings: Settings) -> list[tuple[float, Stack]]:
        """Return the shares and the stacks that stand for the spread of thickness."""
        sine = 0.0 if beam.nodes is None else math.sin(min(beam.nodes.max(), GRAZING))
        phase = 2 * wavenumber(self.line.energy) * sine * layout_of(stack).depths[-1]
        rule = averages.thickness_rule(settings["thickness_spread"], phase, self.fineness)
        return [(share, averages.stretched(stack, x)) for x, share in zip(*rule, strict=True)]

    def _response(
        self, stack: Stack, elements: Elements, beam: Rule, velocities: RealArray | None = None
    ) -> LinearResponse:
        """Return the response of the whole path, with the rows [angle, velocity]."""
        light: dict[str, Any] = self._light | {"energy": self.line.energy}
        if self._measurement.is_foil:
            return relative_response(stack.layers, _TOL, **self._light)
        if elements == STACK_ALONE and beam.nodes is not None:
            return Illumination(stack, beam.nodes, tol=_TOL, **light)
        return PathResponse(stack, elements, beam.nodes, velocities=velocities, tol=_TOL, **light)

    def _curves(self, values: RealArray, instrument: Instrument, is_exact: bool) -> RealArray:
        curves = []
        for row, (stack, elements) in enumerate(map(self._unknowns.sample, values)):
            own = rows_of(instrument, [row])
            stack = stack if is_exact or self.is_batched else smoothed(stack)
            curves.append(self._curve(stack, elements, self._beam(own), settings_of(own), is_exact))
        return np.array(curves)

    def exact(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the curves [row of values, point], before the scale and the background."""
        return self._curves(values, instrument, is_exact=True)

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return drafts if the model `is_batched`, and else the curves of smooth interfaces."""
        return self._curves(values, instrument, is_exact=False)


class DelayedModel(SpectrumModel):
    """The base of scans that count delayed light, with earlier bunches and a time resolution.

    Their rows are [beam, velocity]: one beam for each angle of a scan, or for each scan that shares
    the model, and one velocity unless the scan is that of a drive.
    """

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        self._detector, spacing = measurement.detector or IDEAL, measurement.spacing
        self._timing = None if spacing is None else Timing(spacing, 1, spacing)
        self._channels = projections(measurement.polarization, measurement.analyzer)
        self._grid: DraftGrid | None = None

    @property
    def assumptions(self) -> list[str]:
        assumed = []
        if self._measurement.velocities:
            assumed.append("The drive spends the same time at all velocities of its range.")
        if self._measurement.counting_time:
            assumed.append(
                "The detector is non-paralysable, and all pulses are equally strong. Prompt light "
                "starts its dead time only if the scan has prompt_photons."
            )
        return assumed

    @abc.abstractmethod
    def _until(self, settings: Settings) -> float:
        """Return the latest time after a pulse that is recorded, in lifetimes."""

    @abc.abstractmethod
    def _recorded(self, light: MixedHistogram, settings: Settings) -> RealArray:
        """Return what a detector with no dead time records, at [row] or [row, time]."""

    @abc.abstractmethod
    def _counted_shares(
        self, arrivals: Arrivals, live: RealArray, settings: Settings
    ) -> tuple[RealArray, RealArray]:
        """Return the shares of the signal and of the background that are counted.

        `live` is the share of the time in which the detector is ready, at [row, step].
        """

    @abc.abstractmethod
    def _open_time(self) -> tuple[float, float]:
        """Return for how many lifetimes a point counts after each pulse, and the model's unit.

        The unit is the photons that a point gets where the model is 1: a time spectrum is a rate.
        """

    def _drive(self, settings: Settings) -> Rule:
        """Return the velocities of the scanned foil, and their weights in each bin of the scan."""
        ends, width = self._measurement.velocities, bin_width(self._scan, "velocity")
        if "velocity" in self._scan.dims:
            centres = self._scan.velocity.values
        elif ends:
            centres, width = np.array([sum(ends) / 2]), ends[1] - ends[0]
        elif "velocity" in settings:
            centres = np.array([settings["velocity"]])
        else:
            return Rule()
        # At the delay t, the light beats with the drive's detuning δ as cos δt.
        frequency = self._until(settings) * self._per_speed
        rule = averages.bin_rule(width, frequency, 1, self.fineness)
        return Rule(*averages.around_each(centres + settings["shift"] / self._per_speed, *rule))

    def _instrument(self, settings: Settings) -> tuple[float, Detector, Timing | None, float]:
        """Return the arguments of a histogram that describe the detector and the pulses."""
        detector = Detector(self._detector.window, resolution=settings["time_resolution"])
        return self._detector.efficiency, detector, self._timing, self.line.lifetime

    def check_times(self, instrument: Instrument) -> None:
        """Refuse an offset or a resolution far beyond the scan's times, as from a missing unit."""
        times = self._scan.time.values if "time" in self._scan.dims else self._detector.window
        latest = float(abs(np.array(times)).max())
        for name in ("time_offset", "time_resolution"):
            if (largest := float(abs(instrument[name]).max())) > _FAR_BEYOND * latest:
                raise InputError(
                    f"{name} reaches {pretty(largest, 'time')}, but the scan ends at "
                    f"{pretty(latest, 'time')}. A plain number is in seconds, so give its unit, as "
                    'in "1 ns".'
                )

    def prepare_drafts(self, values: RealArray, instrument: Instrument) -> None:
        """Let `quick` give drafts, on a grid that suits all these rows, if there is one."""
        grids = []
        for row, (stack, elements) in enumerate(map(self._unknowns.sample, values)):
            own = rows_of(instrument, [row])
            settings = settings_of(own)
            path = self._draft_path(stack, elements, self._beam(own), self._drive(settings))
            if path.has_motion:
                return
            grids.append((*path.extent(), self._until(settings)))
        spacing = self._timing and self._timing.spacing / self.line.lifetime
        outermost, strength, until = np.max(grids, axis=0)
        self._grid = DraftGrid.for_lines(outermost, strength, until, spacing)
        self.is_batched = self._grid is not None

    def _draft_path(self, stack: Stack, elements: Elements, beam: Rule, drive: Rule) -> DraftPath:
        if is_foil := self._measurement.is_foil:
            elements = tuple(Foil(layer.material, layer.thickness) for layer in stack.layers)
        shifts = np.zeros(1) if drive.nodes is None else drive.nodes * self._per_speed
        return DraftPath(stack, elements, beam.nodes, shifts, self.line, is_foil)

    def _curve(
        self, stack: Stack, elements: Elements, beam: Rule, settings: Settings, is_exact: bool
    ) -> RealArray:
        drive, instrument = self._drive(settings), self._instrument(settings)
        parts: list[Part] = []
        for share, part in self._parts(stack, beam, settings):
            histogram: Histogram
            if is_exact or self._grid is None:
                delayed = self._response(part, elements, beam, drive.nodes).delayed()
                histogram = histogram_of(delayed, *instrument, self._until(settings))
                prompt, fastest = delayed.prompt_power, delayed.fastest
            else:
                path = self._draft_path(part, elements, beam, drive)
                intensity, prompt = path.intensity(self._grid, **self._light)
                histogram = SampledHistogram(intensity, self._grid.step, *instrument)
                fastest = self._grid.fastest
            parts.append(Part(share, histogram, prompt, fastest))
        light = MixedHistogram(parts, beam.weights, *instrument[1:])
        curves = self._recorded(light, settings)
        if self._measurement.counting_time:
            curves = self._after_losses(curves, light, settings)
        # A drive is slow, so the detector meets each of its velocities with its own losses.
        by_beam = curves.reshape(len(beam.weights), drive.weights.shape[1], -1)
        return np.ravel(drive.weights @ by_beam)

    def _after_losses(
        self, curves: RealArray, light: MixedHistogram, settings: Settings
    ) -> RealArray:
        """Return what the dead time leaves, at the absolute rates of method.md, Eq. (13.8)."""
        assert self._measurement.counting_time and self._timing
        scale, background = settings["own_scale"], settings["own_background"]
        exposure, pulses = (
            self._scan.exposure,
            self._measurement.counting_time / self._timing.spacing,
        )
        exposures = np.ravel(exposure.mean("time") if "time" in exposure.dims else exposure)
        per_pulse = np.repeat(exposures, len(curves) // exposures.size) / pulses
        open_time, unit = self._open_time()
        arrivals = Arrivals(light, self._detector.dead_time / self.line.lifetime)
        live = arrivals.live_shares(
            scale * per_pulse / unit,
            settings["prompt_photons"] * self._detector.efficiency * light.prompt_power,
            max(background, 0) * per_pulse[:, None] / open_time,
        )
        of_signal, of_background = self._counted_shares(arrivals, live, settings)
        # The scale and the background are applied later, so the latter's loss is taken off here.
        return curves * of_signal + (of_background - 1) * background / (scale or math.inf)


class WindowModel(DelayedModel):
    """The delayed light in the detector's window, against angle or the velocity of a drive."""

    def _until(self, settings: Settings) -> float:
        assert self._detector.window is not None
        return self._detector.window[1] / self.line.lifetime

    def _recorded(self, light: MixedHistogram, settings: Settings) -> RealArray:
        return light.in_window()

    def _open_time(self) -> tuple[float, float]:
        assert self._detector.window is not None
        return float(np.ptp(self._detector.window)) / self.line.lifetime, 1.0

    def _counted_shares(
        self, arrivals: Arrivals, live: RealArray, settings: Settings
    ) -> tuple[RealArray, RealArray]:
        return arrivals.mean_over_photons(live), arrivals.mean_over_time(live)


class TimeSpectrumModel(DelayedModel):
    """A spectrum against the delay, or a map of one such spectrum for each velocity of a drive."""

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        self._axis, self._width = self._scan.time.values, bin_width(self._scan, "time")
        self._modes: DraftModes | None = None

    def is_alike(self, other: "TimeSpectrumModel") -> bool:
        """Return whether the two models are one function of the sample and the numeric keys."""
        names = "polarization", "analyzer", "spacing", "detector", "is_foil", "velocities"
        ours, theirs = self._scan, other._scan
        return (
            self._measurement.angle is not None
            and self._measurement.counting_time is None  # its losses depend on each scan's scale
            and ours.signal.dims == theirs.signal.dims
            and all(np.array_equal(ours[name], theirs[name]) for name in ours.signal.dims)
            and all(bin_width(ours, name) == bin_width(theirs, name) for name in MAP_AXES)
            and all(getattr(self._measurement, x) == getattr(other._measurement, x) for x in names)
        )

    def prepare_drafts(self, values: RealArray, instrument: Instrument) -> None:
        """Prefer the sums of exponentials, which are computed for many samples at once."""
        given = self._measurement
        is_plain = not (
            given.is_foil or given.counting_time or instrument["thickness_spread"].any()
        )
        if is_plain and self._unknowns.elements == STACK_ALONE:
            stacks, angles = (
                list(map(self._unknowns.stack, values)),
                self._divergence(instrument)[0],
            )
            self._modes = draft_modes(stacks, angles, self.line, self._channels)
        self.is_batched = self._modes is not None
        if self._modes is None:
            super().prepare_drafts(values, instrument)

    def _delays(self, settings: Settings, offsets: RealArray) -> RealArray:
        """Return the times [point, offset] after the last pulse, in lifetimes."""
        delays = self._axis[:, None] + offsets + settings["time_offset"]
        return (delays % self._timing.spacing if self._timing else delays) / self.line.lifetime

    def _until(self, settings: Settings) -> float:
        return float(self._delays(settings, np.zeros(1)).max()) + self._width / self.line.lifetime

    def _in_bins(self, histogram: Histogram, fastest: float, settings: Settings) -> RealArray:
        """Return the histogram at [row, point], as the mean over each bin if there are bins."""
        offsets, shares = averages.bin_rule(self._width, fastest / self.line.lifetime, _BIN_NODES)
        delays = self._delays(settings, offsets)
        return np.asarray(histogram.at(delays.ravel()).reshape(-1, *delays.shape) @ shares)

    def _recorded(self, light: MixedHistogram, settings: Settings) -> RealArray:
        return self._in_bins(light, light.fastest, settings)

    def _open_time(self) -> tuple[float, float]:
        channel = (self._width or float(np.diff(self._axis).mean())) / self.line.lifetime
        return channel, channel

    def _counted_shares(
        self, arrivals: Arrivals, live: RealArray, settings: Settings
    ) -> tuple[RealArray, RealArray]:
        half = self._width / 2 / self.line.lifetime
        delays = self._delays(settings, np.zeros(1))[:, 0]
        return arrivals.means_in_bins(live, delays - half, delays + half)

    def _drafts(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the quick spectra of rows whose instruments differ at most in their angles."""
        stacks, settings = list(map(self._unknowns.stack, values)), settings_of(instrument)
        angles, shares = self._divergence(instrument)
        drafts = draft_exponentials(stacks, angles, self.line, self._channels, self._modes)
        if drafts is None:
            return self.exact(values, instrument)
        assert self._modes is not None
        histogram = histogram_of(drafts, *self._instrument(settings), self._until(settings))
        spectra = self._in_bins(histogram, self._modes.fastest, settings)
        return np.reshape(
            shares @ spectra.reshape(-1, shares.size, self._axis.size), (len(values), -1)
        )

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        if self._modes is None:
            return super().quick(values, instrument)
        spectra = np.empty((len(values), instrument["angle"].shape[1] * self._axis.size))
        timings = np.hstack([instrument["time_offset"], instrument["time_resolution"]])
        which = np.unique(timings, axis=0, return_inverse=True)[1].ravel()
        for alike in (np.flatnonzero(which == number) for number in range(which.max() + 1)):
            for part in batches(alike.size, spectra.shape[1], _DRAFTS_AT_ONCE):
                rows = alike[part].tolist()
                spectra[rows] = self._drafts(values[rows], rows_of(instrument, rows))
        return spectra
