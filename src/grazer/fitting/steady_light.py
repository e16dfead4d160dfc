"""The models of signals with no time axis or window: energy spectra, electrons and fluorescence."""

import numpy as np

from grazer._base.arrays import RealArray
from grazer.beam_path.path import STACK_ALONE, Elements
from grazer.errors import InputError
from grazer.fitting import averages
from grazer.fitting.measurement import Measurement, axis_of, bin_width
from grazer.fitting.spectroscopy import Rule, Settings, SpectrumModel
from grazer.fitting.unknowns import Unknowns
from grazer.sample.multipole import GRAZING
from grazer.sample.stack import Stack
from grazer.sample.transition import is_nuclear
from grazer.spectra import absorption
from grazer.spectra.energy_spectrum import check_takes_source
from grazer.spectra.illumination import Illumination
from grazer.spectra.response import LinearResponse
from grazer.spectra.source_line import SourceLine, width_and_shape

_LINE_FREQUENCY = 3.0  # per natural width; a spectrum has little structure that is finer


class EnergySpectrumModel(SpectrumModel):
    """A spectrum against velocity or energy offset, averaged over the source's line."""

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        if isinstance(source := measurement.source, list | tuple):
            self._source = SourceLine.checked(tuple(source), self.line)
        else:  # its width may be varied
            self._source = SourceLine(is_squared=width_and_shape(source or 0.0)[1])

    def _signal(self, response: LinearResponse, detunings: RealArray) -> RealArray:
        """Return what is counted of each incident photon, at [angle, detuning]."""
        return response.power(detunings)

    def _recorded(self, response: LinearResponse, beam: Rule, settings: Settings) -> RealArray:
        """Return the curve of one thickness."""
        source, kind = self._source_of(settings), axis_of(self._measurement)
        if source.width or source.offsets:
            check_takes_source(response)
        unit = self._per_speed if kind == "velocity" else 1 / self.line.width
        width = unit * bin_width(self._scan, "velocity")
        offsets, shares = averages.bin_rule(width, _LINE_FREQUENCY, 1, self.fineness)
        detunings = unit * self._scan[kind].values[:, None] + offsets + settings["shift"]
        curve = source.quick_average(
            lambda places: beam.weights[0] @ self._signal(response, places),
            response.reach,
            detunings.ravel(),
        )
        return np.asarray(curve.reshape(detunings.shape) @ shares)

    def _source_of(self, settings: Settings) -> SourceLine:
        return self._source._replace(width=settings.get("source", 0.0))

    def _curve(
        self, stack: Stack, elements: Elements, beam: Rule, settings: Settings, is_exact: bool
    ) -> RealArray:
        curves = [
            share * self._recorded(self._response(part, elements, beam), beam, settings)
            for share, part in self._parts(stack, beam, settings)
        ]
        return np.asarray(np.sum(curves, axis=0))


class YieldModel(EnergySpectrumModel):
    """The conversion electrons or the fluorescence of the stack: method.md, Eq. (13.9)."""

    def __init__(self, measurement: Measurement, unknowns: Unknowns) -> None:
        super().__init__(measurement, unknowns)
        self._yield = absorption.photons_per_absorption(self.line, None)
        if measurement.quantity == "electrons":
            self._yield = 1 - self._yield
        if not is_nuclear(self.line) and (measurement.quantity == "electrons" or self._geometry):
            raise InputError(
                f"{self.line.name} is no nuclear line. Of its yields, only the fluorescence "
                "against energy_offset can be fitted."
            )

    @property
    def assumptions(self) -> list[str]:
        assumed = [
            "Conversion electrons and fluorescence are proportional to the resonant absorption. "
            "They escape equally from all depths, and photoelectrons and non-resonant fluorescence "
            "count only as a constant background.",
            "The yields leave out nuclei that are excited with recoil.",
        ]
        if self._geometry and self._measurement.velocity is None:
            assumed.append(
                "Yields against angle are summed over all delays, for a pulse whose spectrum is "
                "flat across the lines."
            )
        return assumed

    def _response(
        self, stack: Stack, elements: Elements, beam: Rule, velocities: RealArray | None = None
    ) -> LinearResponse:
        """Return the stack's own response, since nothing behind it changes what it absorbs."""
        response = super()._response(stack, STACK_ALONE, beam)
        assert isinstance(response, Illumination)
        if not response.sample.is_isotropic and response.angle.values.max() > GRAZING:
            raise InputError(
                f"Oriented hyperfine sites are computed only at grazing angles. Above {GRAZING} "
                "rad their line strengths would be wrong. Leave those angles out with within, or "
                "fit sites with no preferred direction."
            )
        return response

    def _signal(self, response: LinearResponse, detunings: RealArray) -> RealArray:
        assert isinstance(response, Illumination)
        return self._yield * absorption.resonant_absorption(response, detunings)

    def _recorded(self, response: LinearResponse, beam: Rule, settings: Settings) -> RealArray:
        if self._geometry is None:
            return super()._recorded(response, beam, settings)
        assert isinstance(response, Illumination)
        if "velocity" not in settings:
            absorbed = absorption.absorbed_band(response)
        else:
            detuning = settings["velocity"] * self._per_speed + settings["shift"]
            absorbed = absorption.absorbed_of_source(response, self._source_of(settings), detuning)
        return np.asarray(self._yield * beam.weights @ absorbed)
