"""Models against measurements: their curves, and the residuals that a search lowers."""

import copy
from collections.abc import Iterator

import numpy as np

from grazer._base.arrays import IndexArray, RealArray
from grazer._base.inputs import keys_of
from grazer.fitting.deviance import FEWEST_COUNTS, deviance_residuals
from grazer.fitting.measurement import Measurement, Quantity, quantity_of, used_points
from grazer.fitting.reflectometry import AngleModel, Instrument, rows_of
from grazer.fitting.spectroscopy import (
    ANGLE_KEYS,
    DriveSpectrumModel,
    EnergySpectrumModel,
    SpectrumModel,
    TimeSpectrumModel,
)
from grazer.fitting.unknowns import Unknowns
from grazer.sample.detuning import in_widths
from grazer.spectra.source_line import width_and_shape

_MODELS: dict[Quantity, type[AngleModel | SpectrumModel]] = {
    Quantity.REFLECTIVITY: AngleModel,
    Quantity.ENERGY_SPECTRUM: EnergySpectrumModel,
    Quantity.TIME_SPECTRUM: TimeSpectrumModel,
    Quantity.DRIVE_SPECTRUM: DriveSpectrumModel,
}
# In a search, no point is taken as better than this share of the signal's range or of its own
# value. The few best points would otherwise wall the minima in.
_SOFT_ERROR = 0.03
_LINEAR_KEYS = "scale", "background"  # which need no new curve from a model
_REMEMBERED = 300  # curves of a slow model: more than one batch of a search
_PROBES = 3  # random samples, beside two corners of the bounds, that must have a draft spectrum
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
    """The measurement of this number against its model. Curves are arrays [sample, point]."""

    def __init__(self, measurement: Measurement, number: int, unknowns: Unknowns) -> None:
        self.measurement, self.scan = measurement, used_points(measurement)
        quantity = quantity_of(measurement, unknowns.elements)
        self.is_reflectivity = quantity is Quantity.REFLECTIVITY
        self.model = _MODELS[quantity](measurement, unknowns)
        self._columns, self._fixed = unknowns.columns_of(number), self._instrument_as_given()
        self.scale_column = self._columns.get("scale")
        self._weights: RealArray | float = 1.0  # on the residuals of a thinned scan
        self.signal = self.scan.signal.values
        self.error = np.hypot(self.scan.error.values, measurement.relative_error * self.signal)
        self.is_counted = "counts" in self.scan
        self.is_estimated = self.scan.attrs.get("errors") == "estimated"
        if self.is_counted:
            self.counts, self._exposure = self.scan.counts.values, self.scan.exposure.values
        soft_error = np.hypot(
            self.error, _SOFT_ERROR * np.minimum(abs(self.signal), np.ptp(self.signal))
        )
        self._soft_weights = np.hypot(self.signal, self.error) / soft_error
        self._compressed_signal = np.arcsinh(self.signal / self.error)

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
    def has_background(self) -> bool:
        return bool(self.measurement.background) or "background" in self._columns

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
        return instrument | {name: values[:, [column]] for name, column in self._columns.items()}

    def curves(self, values: RealArray, is_exact: bool) -> RealArray:
        """Return scale × model + background. A `Problem` shares this work between its scans."""
        instrument, model = self.instrument(values), self.model
        curves = (model.exact if is_exact else model.quick)(values, instrument)
        return np.asarray(instrument["scale"] * curves + instrument["background"])

    def can_share_model(self, other: "Comparison") -> bool:
        """Return whether both are time spectra whose models differ only in the angle."""

        def keys(part: Comparison) -> list[dict[str, object]]:
            own = {*_LINEAR_KEYS, *ANGLE_KEYS, "relative_error"}
            tables = part._fixed, part._columns
            return [{name: table[name] for name in table.keys() - own} for table in tables]

        return (
            isinstance(self.model, TimeSpectrumModel)
            and isinstance(other.model, TimeSpectrumModel)
            and self.model.is_alike(other.model)
            and keys(self) == keys(other)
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


class _SharedModel:
    """One model for the measurements of these numbers. It computes no slow curve twice."""

    def __init__(self, numbers: list[int], parts: list[Comparison], unknowns: Unknowns) -> None:
        self.numbers, self._parts = numbers, [parts[number] for number in numbers]
        self.model, self._of_sample = self._parts[0].model, unknowns.of_sample
        self._known: dict[bytes, RealArray] = {}
        self.is_reflectivity = self._parts[0].is_reflectivity
        if isinstance(self.model, TimeSpectrumModel):
            size = len(unknowns.names)
            inside = np.random.default_rng(0).random((_PROBES, size))
            values = unknowns.values(np.vstack([np.zeros(size), np.ones(size), inside]))
            self.model.prepare_drafts(values, self._instruments(values)[0])

    def _instruments(self, values: RealArray) -> tuple[Instrument, list[list[RealArray]]]:
        """Return the keys that the model needs, and each measurement's scale and background."""
        own = [part.instrument(values) for part in self._parts]
        linear = [[instrument.pop(name) for name in _LINEAR_KEYS] for instrument in own]
        if len(own) > 1:
            own[0] |= {name: np.hstack([keys[name] for keys in own]) for name in ANGLE_KEYS}
        return own[0], linear

    def _modelled(self, values: RealArray, instrument: Instrument, is_exact: bool) -> RealArray:
        """Return the model's curves [sample, point].

        Rows are equal where only a scale, a background or another scan's instrument differs.
        """
        if self.is_reflectivity and not is_exact:
            return self.model.quick(values, instrument)
        is_averaged = self.is_reflectivity or instrument["resolution"].any()
        mode = np.full((len(values), 2), (is_exact, self.model.fineness if is_averaged else 1))
        table = np.hstack([values[:, self._of_sample], *instrument.values(), mode])
        keys, known = [row.tobytes() for row in table], self._known
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            rows, model = list(new.values()), self.model.exact if is_exact else self.model.quick
            known.update(zip(new, model(values[rows], rows_of(instrument, rows)), strict=True))
        curves = np.array([known[key] for key in keys])
        for key in list(known)[:-_REMEMBERED]:
            del known[key]
        return curves

    def curves(self, values: RealArray, is_exact: bool) -> list[RealArray]:
        """Return scale × model + background of each measurement, for the values in SI."""
        instrument, linear = self._instruments(values)
        modelled = self._modelled(values, instrument, is_exact).reshape(
            len(values), len(linear), -1
        )
        pairs = zip(modelled.swapaxes(0, 1), linear, strict=True)
        return [scale * curves + background for curves, (scale, background) in pairs]


class Problem:
    """Measurements together, at points [sample, parameter] of the unit cube.

    Each has an exact model, and a quick one for the search. `is_fast` says that all are
    reflectivity curves, and `is_batched` that all quick models are close to the exact ones.
    """

    def __init__(self, unknowns: Unknowns, parts: list[Comparison] | None = None) -> None:
        self.unknowns = unknowns
        self.parts = parts or [
            Comparison(measurement, number, unknowns)
            for number, measurement in enumerate(unknowns.measurements)
        ]
        groups: dict[int, list[int]] = {}
        for number, part in enumerate(self.parts):
            leaders = (first for first in groups if part.can_share_model(self.parts[first]))
            groups.setdefault(next(leaders, number), []).append(number)
        self._shared = [_SharedModel(group, self.parts, unknowns) for group in groups.values()]
        self.is_fast = all(part.is_reflectivity for part in self.parts)  # microseconds a curve
        self.is_batched = all(shared.model.is_batched for shared in self._shared)
        self.size = sum(part.signal.size for part in self.parts)

    @property
    def fineness(self) -> float:
        """How finely the models average over their resolutions. It starts at about 1."""
        return self._shared[0].model.fineness

    def refine(self, factor: float) -> None:
        """Multiply the fineness of all models."""
        for shared in self._shared:
            shared.model.fineness *= factor

    def of_reflectivity(self, count: int) -> "Problem | None":
        """Return the problem of the reflectivity curves alone, with long ones `thinned`."""
        parts = [part.thinned(count) for part in self.parts if part.is_reflectivity]
        return Problem(self.unknowns, parts) if parts else None

    def _curves(self, points: RealArray, is_profile: bool, is_draft: bool) -> list[RealArray]:
        values, curves = self.unknowns.values(points), dict[int, RealArray]()
        for shared in self._shared:
            is_exact = is_profile if shared.is_reflectivity else not is_draft
            curves.update(zip(shared.numbers, shared.curves(values, is_exact), strict=True))
        return [curves[number] for number in range(len(self.parts))]

    def curves(self, points: RealArray, is_profile: bool) -> list[RealArray]:
        """Return each measurement's curves. Spectra always have the graded profile here."""
        return self._curves(points, is_profile, is_draft=False)

    def _quick(self, points: RealArray) -> Iterator[tuple[Comparison, RealArray]]:
        return zip(self.parts, self._curves(points, is_profile=False, is_draft=True), strict=True)

    def residuals(self, points: RealArray, is_profile: bool) -> RealArray:
        pairs = zip(self.parts, self.curves(points, is_profile), strict=True)
        return np.hstack([part.residuals(curves) for part, curves in pairs])

    def expected(self, points: RealArray, is_profile: bool) -> RealArray:
        """Return the curves of all measurements side by side, in counts or in error bars."""
        pairs = zip(self.parts, self.curves(points, is_profile), strict=True)
        return np.hstack([part.expected(curves) for part, curves in pairs])

    def at_each_point(self, values: list[float]) -> RealArray:
        """Return one value of each measurement, repeated for each of its points."""
        return np.repeat(values, [part.signal.size for part in self.parts])

    def quick_residuals(self, points: RealArray) -> RealArray:
        """Return the residuals of the quick models."""
        return np.hstack([part.residuals(curves) for part, curves in self._quick(points)])

    def soft_residuals(self, points: RealArray) -> RealArray:
        """Return the residuals of the first, wide search, with the quick models."""
        return np.hstack([part.soft_residuals(curves) for part, curves in self._quick(points)])

    def with_matched_scales(self, points: RealArray) -> RealArray:
        """Return the points with each varied scale of spectra set to give the measured area.

        A random point with a wrong scale would say little about its other parameters.
        """
        values = self.unknowns.values(points)
        measured, modelled = np.zeros((2, *values.shape))
        for part, curves in self._quick(points):
            if part.scale_column is not None and not part.is_reflectivity:
                background, weights = part.instrument(values)["background"], 1 / part.error
                measured[:, part.scale_column] += abs(part.signal - background) @ weights
                modelled[:, part.scale_column] += (curves - background) @ weights
        is_set = modelled > 1e-100 * measured
        values[is_set] *= measured[is_set] / modelled[is_set]
        return np.where(is_set, self.unknowns.points(values), points)
