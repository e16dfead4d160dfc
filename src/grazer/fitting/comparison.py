"""One measurement against its model: its curves, and their residuals."""

import copy

import numpy as np
import xarray as xr

from grazer._base.arrays import IndexArray, RealArray, variable
from grazer._base.inputs import keys_of
from grazer.fitting.deviance import FEWEST_COUNTS, deviance_residuals
from grazer.fitting.measurement import (
    Measurement,
    Quantity,
    bin_width,
    in_words,
    quantity_of,
    used_points,
)
from grazer.fitting.reflectometry import AngleModel
from grazer.fitting.spectroscopy import (
    ANGLE_KEYS,
    SpectrumModel,
    TimeSpectrumModel,
    WindowModel,
)
from grazer.fitting.steady_light import EnergySpectrumModel, YieldModel
from grazer.fitting.unknowns import Unknowns
from grazer.sample.detuning import in_widths
from grazer.spectra.source_line import width_and_shape

_MODELS: dict[Quantity, type[AngleModel | SpectrumModel]] = {
    Quantity.REFLECTIVITY: AngleModel,
    Quantity.ENERGY_SPECTRUM: EnergySpectrumModel,
    Quantity.TIME_SPECTRUM: TimeSpectrumModel,
    Quantity.DRIVE_MAP: TimeSpectrumModel,
    Quantity.DRIVE_SPECTRUM: WindowModel,
    Quantity.NUCLEAR_REFLECTIVITY: WindowModel,
    Quantity.YIELD_CURVE: YieldModel,
    Quantity.YIELD_SPECTRUM: YieldModel,
}
# In a search, no point is taken as better than this share of the signal's range or of its own
# value. The few best points would otherwise wall the minima in.
_SOFT_ERROR = 0.03
LINEAR_KEYS = "scale", "background"  # which need no new curve from a model
_STRETCH = 8  # points, whose mean shows the trend of a long scan through its noise


def _telling_points(levels: RealArray, count: int) -> tuple[IndexArray, RealArray]:
    """Return about `count` points of a scan with these levels, and how many each stands for.

    Half are spread evenly. The others lie where the level changes, such as on a narrow Bragg peak.
    """
    starts = np.arange(0, levels.size, _STRETCH)
    sizes = np.diff(starts, append=levels.size)
    changes = np.repeat(np.gradient(np.add.reduceat(levels, starts) / sizes) ** 2, sizes)
    chances = np.minimum(count / 2 * (1 / levels.size + changes / (changes.sum() + 1e-300)), 1)
    # Even steps could keep time with the fringes, so each is taken at random within its share.
    ends = chances.cumsum()
    places = np.arange(int(ends[-1])) + np.random.default_rng(0).random(int(ends[-1]))
    kept, times = np.unique(ends.searchsorted(places), return_counts=True)
    return kept, times / chances[kept]


class Comparison:
    """The measurement of this number against its model. Curves are arrays [sample, point].

    The points of a map run through all times of each velocity.
    """

    def __init__(self, measurement: Measurement, number: int, unknowns: Unknowns) -> None:
        self.measurement, self.scan = measurement, used_points(measurement)
        quantity = quantity_of(measurement, unknowns.elements)
        self.is_reflectivity = quantity is Quantity.REFLECTIVITY
        self.unknowns = unknowns.of_scan(number)
        self.model = _MODELS[quantity](measurement, self.unknowns)
        self._columns, self._fixed = unknowns.columns_of(number), self._instrument_as_given()
        # Whether its curves change with the model's fineness, even without a resolution.
        self.is_averaged = bool(
            "angle" in self.scan.dims
            or bin_width(self.scan, "velocity")
            or measurement.velocities
            or self._has_spread
        )
        self.scale_column = self._columns.get("scale")
        self._weights: RealArray | float = 1.0  # on the residuals of a thinned scan
        self.signal, stated = self.scan.signal.values.ravel(), self.scan.error.values.ravel()
        self.error = np.hypot(stated, measurement.relative_error * self.signal)
        self.is_counted = "counts" in self.scan
        self.is_estimated = self.scan.attrs.get("errors") == "estimated"
        if self.is_counted:
            self.counts = self.scan.counts.values.ravel()
            self._exposure = self.scan.exposure.values.ravel()
        soft_error = np.hypot(
            self.error, _SOFT_ERROR * np.minimum(abs(self.signal), np.ptp(self.signal))
        )
        self._soft_weights = np.hypot(self.signal, self.error) / soft_error
        self._compressed_signal = np.arcsinh(self.signal / self.error)
        self._add_assumptions()

    def _add_assumptions(self) -> None:
        """Add what the model rests on to the scan's own assumptions."""
        assumed = self.model.assumptions if isinstance(self.model, SpectrumModel) else []
        if self._has_spread:
            assumed.append(
                "Over the footprint, all thicknesses change by one factor with a Gaussian spread. "
                "The parts add as intensities, and have the same roughness. Predictions are for "
                "the mean thicknesses."
            )
        if assumed:
            own = str(self.scan.attrs.get("assumptions", "")).splitlines()
            self.scan = self.scan.assign_attrs(assumptions="\n".join([*own, *assumed]))

    def _instrument_as_given(self) -> dict[str, float]:
        """Return each numeric key of the measurement, in SI or in natural widths."""
        numbers = {}
        for name, key in keys_of(Measurement).items():
            value = getattr(self.measurement, name)
            if key.allowed is None or value is None or isinstance(value, list | tuple):
                continue
            if key.is_in_widths and isinstance(self.model, SpectrumModel):
                width = width_and_shape(value)[0] if name == "source" else value
                value = in_widths(width, name, self.model.line)
            numbers[name] = value
        if (detector := self.measurement.detector) and detector.resolution:
            numbers["time_resolution"] = detector.resolution
        return numbers

    @property
    def _has_spread(self) -> bool:
        return bool(self.measurement.thickness_spread) or self.is_varied("thickness_spread")

    @property
    def is_raw_counts(self) -> bool:
        """Whether the signal is the counts themselves, with no exposure divided out."""
        return self.is_counted and np.allclose(self.signal, self.counts)

    @property
    def has_background(self) -> bool:
        return bool(self.measurement.background) or self.is_varied("background")

    def is_varied(self, name: str) -> bool:
        return name in self._columns

    def has_key(self, name: str) -> bool:
        """Return whether this numeric key of the instrument is given or varied."""
        return name in self._fixed or name in self._columns

    def thinned(self, count: int) -> "Comparison":
        """Return this with about `count` points of a long curve, weighted to give the same χ²."""
        if not isinstance(self.model, AngleModel) or self.signal.size <= 2 * count:
            return self
        kept, weights = _telling_points(self._compressed_signal, count)
        part = copy.copy(self)
        part.model, part._weights = self.model.at_points(kept), np.sqrt(weights)
        part.signal, part.error = self.signal[kept], self.error[kept]
        part._compressed_signal = self._compressed_signal[kept]
        part._soft_weights = self._soft_weights[kept] * part._weights
        if self.is_counted:
            part.counts, part._exposure = self.counts[kept], self._exposure[kept]
        return part

    def instrument(self, values: RealArray) -> dict[str, RealArray]:
        """Return each numeric key as a column, for the values [sample, parameter] in SI."""
        instrument = {name: np.full((len(values), 1), value) for name, value in self._fixed.items()}
        instrument |= {name: values[:, [column]] for name, column in self._columns.items()}
        if "counting_time" in instrument:  # the losses to a dead time are not linear in these
            instrument |= {f"own_{name}": instrument[name] for name in LINEAR_KEYS}
        return instrument

    def curves(self, values: RealArray, is_exact: bool) -> RealArray:
        """Return scale × model + background. A `Problem` shares this work between its scans."""
        instrument, model = self.instrument(values), self.model
        curves = (model.exact if is_exact else model.quick)(values, instrument)
        return np.asarray(instrument["scale"] * curves + instrument["background"])

    def can_share_model(self, other: "Comparison") -> bool:
        """Return whether both are time spectra whose models differ only in the angle."""

        def keys(part: Comparison) -> list[dict[str, object]]:
            own = {*LINEAR_KEYS, *ANGLE_KEYS, "relative_error"}
            tables = part._fixed, part._columns
            return [{name: table[name] for name in table.keys() - own} for table in tables]

        return (
            isinstance(self.model, TimeSpectrumModel)
            and isinstance(other.model, TimeSpectrumModel)
            and self.model.is_alike(other.model)
            and keys(self) == keys(other)
            and self.unknowns is other.unknowns
        )

    def expected(self, curves: RealArray) -> RealArray:
        """Return the curves in counts, or in error bars if the scan has no counts."""
        if self.is_counted:
            return np.asarray(np.maximum(curves * self._exposure, FEWEST_COUNTS))
        return np.asarray(curves / self.error)

    def residuals(self, curves: RealArray) -> RealArray:
        """Return residuals whose squares sum to χ², or for counts to the deviance.

        That is method.md, Eq. (13.1). They are positive where the model is too high.
        """
        if not self.is_counted:
            return np.asarray((curves - self.signal) * (self._weights / self.error))
        share = self.measurement.relative_error
        return self._weights * deviance_residuals(self.expected(curves), self.counts, share)

    def soft_residuals(self, curves: RealArray) -> RealArray:
        """Return residuals that grow only as a logarithm, which leaves fewer and wider minima."""
        compressed = np.arcsinh(curves / self.error)
        return np.asarray((compressed - self._compressed_signal) * self._soft_weights)


def fitted_curve(part: Comparison, model: RealArray) -> xr.Dataset:
    """Return one scan with its fitted model and its residuals."""
    dims, shape = tuple(map(str, part.scan.signal.dims)), part.scan.signal.shape
    columns = {
        "signal": (part.signal, "measured"),
        "error": (part.error, "its error"),
        "model": (model, "fitted"),
        "residual": (-part.residuals(model), "residual: measured − fitted, in error bars"),
    }
    variables = {
        name: variable(values.reshape(shape), "1", meaning, dims)
        for name, (values, meaning) in columns.items()
    }
    kept = ("source", "photon_energy", "axis")
    about = {key: value for key, value in part.scan.attrs.items() if key in kept}
    about["quantity"] = in_words(part.measurement, part.unknowns.elements)
    if part.is_raw_counts:
        about["is_raw_counts"] = 1
    return xr.Dataset(variables, {name: part.scan[name].variable for name in dims}, about)
