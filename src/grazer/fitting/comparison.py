"""Models against measurements: their curves, and the residuals that a search lowers."""

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.inputs import keys_of
from grazer.fitting.measurement import Measurement, axis_of, used_points
from grazer.fitting.reflectometry import AngleModel
from grazer.fitting.spectroscopy import SpectrumModel
from grazer.fitting.unknowns import Unknowns
from grazer.sample.detuning import in_widths

# In a search, no point is taken as better than this share of the signal's range or of its own
# value. The few best points would otherwise wall the minima in.
_SOFT_ERROR = 0.03


class Comparison:
    """One measurement."""

    def __init__(self, measurement: Measurement, number: int, unknowns: Unknowns) -> None:
        self.measurement, self.scan = measurement, used_points(measurement)
        self.is_fast = axis_of(measurement) == "angle"
        self.model = (AngleModel if self.is_fast else SpectrumModel)(measurement, unknowns)
        self._columns, self._fixed = unknowns.columns_of(number), dict[str, float]()
        for name, key in keys_of(Measurement).items():
            value = getattr(measurement, name)
            if key.allowed is None or value is None or isinstance(value, list | tuple):
                continue
            if key.is_in_widths and isinstance(self.model, SpectrumModel):
                value = in_widths(value, name, self.model.line)
            self._fixed[name] = value
        self.signal = self.scan.signal.values
        self.error = np.hypot(self.scan.error.values, measurement.relative_error * self.signal)
        self.is_poisson = "counts" in self.scan and not measurement.relative_error
        scale = np.minimum(abs(self.signal), np.ptp(self.signal))
        self._soft = np.hypot(self.signal, self.error) / np.hypot(self.error, _SOFT_ERROR * scale)
        self._compressed = np.arcsinh(self.signal / self.error)

    def curves(self, values: RealArray, is_profile: bool) -> RealArray:
        instrument = {name: np.full((len(values), 1), one) for name, one in self._fixed.items()}
        instrument |= {name: values[:, [column]] for name, column in self._columns.items()}
        curves = self.model(values, instrument, is_profile)
        return np.asarray(instrument["scale"] * curves + instrument["background"])

    def residuals(self, curves: RealArray) -> RealArray:
        """Their squares sum to χ², or for counts to the Poisson deviance."""
        if not self.is_poisson:
            return np.asarray((curves - self.signal) / self.error)
        counts = self.scan.counts.values
        expected = np.maximum(curves * self.scan.exposure.values, 1e-12)
        excess = expected - counts
        ratio = np.maximum(excess / np.maximum(counts, 1e-300) * (counts > 0), 1e-15 - 1)
        return np.asarray(np.sign(excess) * np.sqrt(2 * abs(excess - counts * np.log1p(ratio))))

    def soft_residuals(self, curves: RealArray) -> RealArray:
        """Logarithmic where the model is far off, which leaves fewer and wider minima."""
        return np.asarray((np.arcsinh(curves / self.error) - self._compressed) * self._soft)


class Problem:
    """All measurements, on the unit cube."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.evaluations = unknowns, 0
        self.parts = [Comparison(one, n, unknowns) for n, one in enumerate(unknowns.measurements)]
        self.is_fast = all(one.is_fast for one in self.parts)
        self.size = sum(one.signal.size for one in self.parts)

    def curves(self, points: RealArray, is_profile: bool) -> list[RealArray]:
        """Spectra know one model of roughness only, and always have it here."""
        self.evaluations += len(points)
        values = self.unknowns.values(points)
        return [one.curves(values, is_profile or not one.is_fast) for one in self.parts]

    def residuals(self, points: RealArray, is_profile: bool) -> RealArray:
        curves = self.curves(points, is_profile)
        return np.hstack([one.residuals(own) for one, own in zip(self.parts, curves, strict=True)])

    def soft_residuals(self, points: RealArray) -> RealArray:
        self.evaluations += len(points)
        values = self.unknowns.values(points)
        return np.hstack([one.soft_residuals(one.curves(values, False)) for one in self.parts])
