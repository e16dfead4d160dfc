"""The model of an energy or a time spectrum, of a cavity, of foils or of a beam path.

The response and the instrument are those of the predictions, in `spectra` and `detection`.
"""

import abc
import functools
import math
from typing import Any

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.constants import FWHM_PER_SIGMA, C
from grazer.beam_path.path import STACK_ALONE, Elements, line_of
from grazer.detection.counts import ImpulseResponse, histogram_of
from grazer.detection.detector import IDEAL, Detector
from grazer.detection.forward import relative_response
from grazer.detection.histogram import Histogram
from grazer.fitting.measurement import Measurement, axis_of, used_points
from grazer.fitting.reflectometry import Instrument, rows_of
from grazer.fitting.unknowns import Unknowns
from grazer.light.polarization import projections
from grazer.light.timing import Timing
from grazer.numerics.batches import batches
from grazer.sample.detuning import doppler_velocity
from grazer.sample.stack import Stack, smoothed
from grazer.spectra.energy_spectrum import check_takes_source
from grazer.spectra.illumination import Illumination
from grazer.spectra.path_response import PathResponse
from grazer.spectra.response import LinearResponse
from grazer.spectra.source_line import SourceLine, width_and_shape
from grazer.spectra.thin_layers import draft_exponentials

_TOL = 1e-4
_ANGLES, _MOST_ANGLES = 5, 150  # of the Gauss-Hermite rule over a beam's divergence
_ALL = np.ones(1)  # the share of a single wave
_DRAFTS_AT_ONCE = 20_000  # points of all their spectra; more would not fit the processor's cache
ANGLE_KEYS = "angle", "angle_offset"


@functools.cache
def _divergence_rule(count: int) -> tuple[RealArray, RealArray]:
    """Return so many angles of a Gaussian beam in units of its rms divergence, and their shares."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _settings(instrument: Instrument, row: int) -> dict[str, float]:
    """Return the keys of one row's instrument, without those that give its angles."""
    return {
        name: float(column[row, 0]) for name, column in instrument.items() if name not in ANGLE_KEYS
    }


class SpectrumModel(abc.ABC):
    """The spectra of one measurement. `fineness` multiplies the angles of the beam's divergence.

    Where several scans share the model, each has a column in the instrument's ANGLE_KEYS, and their
    spectra stand side by side in a row.
    """

    is_batched = False  # its quick spectra come one by one, and are only a few times quicker

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        self._measurement, self._unknowns, self.fineness = measurement, unknowns, 1.0
        self.line = line_of(*unknowns.sample(unknowns.values(unknowns.start)), None)
        self._axis = used_points(measurement)[axis_of(measurement)].values

    @abc.abstractmethod
    def _recorded(
        self, response: LinearResponse, shares: RealArray, settings: dict[str, float]
    ) -> RealArray:
        """Return what the instrument records of the response's rows, added with these shares."""

    def _velocities(self, settings: dict[str, float]) -> RealArray | None:
        """Return the velocities of the path's drive, if the scan is one of that."""
        return None

    def _beam(self, instrument: Instrument) -> tuple[RealArray, RealArray]:
        """Return the plane waves' angles [row, scan × wave], and each one's share of its beam."""
        count = math.ceil(_ANGLES * self.fineness) if instrument["resolution"].any() else 1
        nodes, shares = _divergence_rule(min(count, _MOST_ANGLES))
        centres = instrument["angle"] + instrument["angle_offset"]
        sigmas = instrument["resolution"] / FWHM_PER_SIGMA
        return abs(centres[..., None] + sigmas[..., None] * nodes).reshape(len(centres), -1), shares

    def _spectrum(self, stack: Stack, elements: Elements, instrument: Instrument) -> RealArray:
        """Return the spectrum of the whole path, for an instrument of one row."""
        given, settings, angles, shares = self._measurement, _settings(instrument, 0), None, _ALL
        light: dict[str, Any] = {"polarization": given.polarization, "analyzer": given.analyzer}
        if given.is_foil:
            return self._recorded(relative_response(stack.layers, _TOL, **light), shares, settings)
        if None in elements:
            (angles,), shares = self._beam(instrument)
        if elements == STACK_ALONE and angles is not None:
            return self._recorded(Illumination(stack, angles, tol=_TOL, **light), shares, settings)
        velocities = self._velocities(settings)
        response = PathResponse(stack, elements, angles, velocities=velocities, tol=_TOL, **light)
        return self._recorded(response, shares, settings)

    def _spectra(self, values: RealArray, instrument: Instrument, is_rough: bool) -> RealArray:
        spectra = []
        for row, (stack, elements) in enumerate(map(self._unknowns.sample, values)):
            own = rows_of(instrument, [row])
            spectra.append(self._spectrum(stack if is_rough else smoothed(stack), elements, own))
        return np.array(spectra)

    def exact(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the spectra [row of values, point], before the scale and the background."""
        return self._spectra(values, instrument, is_rough=True)

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the same spectra for smooth interfaces, which are several times quicker."""
        return self._spectra(values, instrument, is_rough=False)


class EnergySpectrumModel(SpectrumModel):
    """A spectrum against velocity or energy offset, averaged over the source's line."""

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        line, source = self.line, measurement.source
        is_velocity = axis_of(measurement) == "velocity"
        self._detunings = self._axis / (C * line.width / line.energy if is_velocity else line.width)
        if isinstance(source, list | tuple):
            self._source = SourceLine.checked(tuple(source), line)
        else:  # its width may be varied
            self._source = SourceLine(is_squared=width_and_shape(source or 0.0)[1])

    def _recorded(
        self, response: LinearResponse, shares: RealArray, settings: dict[str, float]
    ) -> RealArray:
        source = self._source._replace(width=settings.get("source", 0.0))
        if source.width or source.offsets:
            check_takes_source(response)
        return source.quick_average(
            lambda detunings: shares @ response.power(detunings),
            response.reach,
            self._detunings + settings["shift"],
        )


class DelayedModel(SpectrumModel):
    """The base of scans that count delayed light, with earlier bunches and a time resolution."""

    def _histogram(
        self,
        delayed: ImpulseResponse,
        settings: dict[str, float],
        until: float,
        window: tuple[float, float] | None = None,
    ) -> Histogram:
        """Return |a|² as the detector records it, by method.md, Eq. (10.4), up to `until` in s."""
        lifetime, spacing = self.line.lifetime, self._measurement.spacing
        timing = None if spacing is None else Timing(spacing, 1, spacing)
        efficiency = (self._measurement.detector or IDEAL).efficiency
        detector = Detector(window, resolution=settings["time_resolution"])
        return histogram_of(delayed, efficiency, detector, timing, lifetime, until / lifetime)


class TimeSpectrumModel(DelayedModel):
    """A spectrum against the delay. A search takes that of thin layers from spectra/thin_layers."""

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        self._channels = projections(measurement.polarization, measurement.analyzer)
        self._anchors: list[Stack] = []
        self._anchor_instrument: Instrument = {}

    def is_alike(self, other: "TimeSpectrumModel") -> bool:
        """Return whether the two models are one function of the sample and the numeric keys."""
        names = "polarization", "analyzer", "spacing", "detector", "is_foil"
        return (
            self._measurement.angle is not None
            and np.array_equal(self._axis, other._axis)
            and all(getattr(self._measurement, x) == getattr(other._measurement, x) for x in names)
        )

    def prepare_drafts(self, values: RealArray, instrument: Instrument) -> None:
        """Let `quick` give drafts, if these rows all have one. The first has the lowest values.

        The drafts of one batch share their number of modes and their narrowest line. So that a
        draft does not depend on its batch, the samples that set those two join every batch.
        """
        if self._measurement.is_foil or self._unknowns.elements != STACK_ALONE:
            return
        stacks, sizes = [self._unknowns.stack(row) for row in values], []
        for stack, angles in zip(stacks, self._beam(instrument)[0], strict=True):
            if not (draft := draft_exponentials([stack], angles[None], self.line, self._channels)):
                return
            sizes.append(draft.poles.shape[1])
        rows = {int(np.argmax(sizes))} if min(sizes) < max(sizes) else set()
        if any(parameter.key.is_in_widths for parameter in self._unknowns.chosen):
            rows.add(0)
        self._anchors = [stacks[row] for row in rows]
        self._anchor_instrument, self.is_batched = rows_of(instrument, list(rows)), True

    def _at_delays(
        self, delayed: ImpulseResponse, shares: RealArray, settings: dict[str, float]
    ) -> RealArray:
        """Return the spectra of all beams in one row. Each has as many waves as `shares`."""
        delays, spacing = self._axis + settings["time_offset"], self._measurement.spacing
        times = delays if spacing is None else delays % spacing
        rates = self._histogram(delayed, settings, times.max()).at(times / self.line.lifetime)
        return np.asarray(shares @ rates.reshape(-1, shares.size, times.size)).ravel()

    def _recorded(
        self, response: LinearResponse, shares: RealArray, settings: dict[str, float]
    ) -> RealArray:
        return self._at_delays(response.delayed(), shares, settings)

    def _drafts(self, values: RealArray, instrument: Instrument) -> RealArray:
        """Return the quick spectra of rows whose instruments differ at most in their angles."""
        anchored = {
            name: np.vstack([column, self._anchor_instrument[name]])
            for name, column in instrument.items()
        }
        stacks, (angles, shares) = list(map(self._unknowns.stack, values)), self._beam(anchored)
        drafts = draft_exponentials(stacks + self._anchors, angles, self.line, self._channels)
        if drafts is None:
            return self.exact(values, instrument)
        spectra = self._at_delays(drafts, shares, _settings(instrument, 0))
        return spectra.reshape(len(angles), -1)[: len(values)]

    def quick(self, values: RealArray, instrument: Instrument) -> RealArray:
        if not self.is_batched:
            return super().quick(values, instrument)
        spectra = np.empty((len(values), instrument["angle"].shape[1] * self._axis.size))
        timings = np.hstack([instrument["time_offset"], instrument["time_resolution"]])
        which = np.unique(timings, axis=0, return_inverse=True)[1].ravel()
        for alike in (np.flatnonzero(which == number) for number in range(which.max() + 1)):
            for part in batches(alike.size, spectra.shape[1], _DRAFTS_AT_ONCE):
                rows = alike[part].tolist()
                spectra[rows] = self._drafts(values[rows], rows_of(instrument, rows))
        return spectra


class DriveSpectrumModel(DelayedModel):
    """The delayed light in the detector's window, against the velocity of the scanned foil."""

    def _velocities(self, settings: dict[str, float]) -> RealArray:
        return np.asarray(self._axis + doppler_velocity(np.array(settings["shift"]), self.line))

    def _recorded(
        self, response: LinearResponse, shares: RealArray, settings: dict[str, float]
    ) -> RealArray:
        window = (self._measurement.detector or IDEAL).window
        assert window is not None
        counts = self._histogram(response.delayed(), settings, window[1], window).in_window()
        return np.asarray(shares @ counts.reshape(shares.size, -1))
