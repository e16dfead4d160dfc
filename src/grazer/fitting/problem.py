"""All measurements of a fit together: their curves, and the residuals that a search lowers."""

from collections.abc import Iterator

import numpy as np

from grazer._base.arrays import RealArray
from grazer.fitting.comparison import LINEAR_KEYS, Comparison
from grazer.fitting.reflectometry import Instrument, rows_of
from grazer.fitting.spectroscopy import ANGLE_KEYS, DelayedModel
from grazer.fitting.unknowns import Unknowns

_REMEMBERED = 300  # curves of a slow model: more than one batch of a search
_WALL = 100.0  # residuals double where a defined parameter is a hundredth of its spread too far
_PROBES = 3  # random samples, beside two corners of the bounds, that must have a draft spectrum


class _SharedModel:
    """One model for the measurements of these numbers. It computes no slow curve twice."""

    def __init__(self, numbers: list[int], parts: list[Comparison], unknowns: Unknowns) -> None:
        self.numbers, self._parts = numbers, [parts[number] for number in numbers]
        self.model, self._of_sample = self._parts[0].model, self._parts[0].unknowns.of_sample
        self._known: dict[bytes, RealArray] = {}
        self.is_reflectivity = self._parts[0].is_reflectivity
        if isinstance(self.model, DelayedModel):
            size = len(unknowns.names)
            inside = np.random.default_rng(0).random((_PROBES, size))
            values = unknowns.values(np.vstack([np.zeros(size), np.ones(size), inside]))
            instrument = self._instruments(values)[0]
            self.model.check_times(instrument)
            self.model.prepare_drafts(values, instrument)

    def _instruments(self, values: RealArray) -> tuple[Instrument, list[list[RealArray]]]:
        """Return the keys that the model needs, and each measurement's scale and background."""
        own = [part.instrument(values) for part in self._parts]
        linear = [[instrument.pop(name) for name in LINEAR_KEYS] for instrument in own]
        if len(own) > 1:
            own[0] |= {name: np.hstack([keys[name] for keys in own]) for name in ANGLE_KEYS}
        return own[0], linear

    def _modelled(self, values: RealArray, instrument: Instrument, is_exact: bool) -> RealArray:
        """Return the model's curves [sample, point].

        Rows are equal where only a scale, a background or another scan's instrument differs.
        """
        if self.is_reflectivity and not is_exact:
            return self.model.quick(values, instrument)
        is_averaged = self._parts[0].is_averaged or instrument["resolution"].any()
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
        self.size = sum(part.signal.size for part in self.parts) + len(unknowns.priors)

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

    def _joined(self, points: RealArray, residuals: list[RealArray]) -> RealArray:
        """Return the measurements' residuals side by side, followed by those of the priors.

        All grow steeply where a defined parameter leaves its range, which turns a search back.
        """
        unknowns = self.unknowns
        if len(unknowns.priors):
            residuals.append(unknowns.prior_residuals(unknowns.values(points)))
        joined = np.hstack(residuals)
        return (
            joined * (1 + _WALL * unknowns.excess(points)[:, None]) if unknowns.defined else joined
        )

    def residuals(self, points: RealArray, is_profile: bool) -> RealArray:
        pairs = zip(self.parts, self.curves(points, is_profile), strict=True)
        return self._joined(points, [part.residuals(curves) for part, curves in pairs])

    def expected(self, points: RealArray, is_profile: bool) -> RealArray:
        """Return the curves of all measurements side by side, in counts or in error bars.

        A prior counts as one more point, with a Gaussian error.
        """
        of_priors = self.unknowns.prior_residuals(self.unknowns.values(points))
        pairs = zip(self.parts, self.curves(points, is_profile), strict=True)
        return np.hstack([*(part.expected(curves) for part, curves in pairs), of_priors])

    def at_each_point(self, values: list[float]) -> RealArray:
        """Return one value of each measurement, repeated for each of its points. Priors get 0."""
        sizes = [part.signal.size for part in self.parts]
        return np.repeat([*values, 0], [*sizes, len(self.unknowns.priors)])

    def quick_residuals(self, points: RealArray) -> RealArray:
        """Return the residuals of the quick models."""
        return self._joined(
            points, [part.residuals(curves) for part, curves in self._quick(points)]
        )

    def soft_residuals(self, points: RealArray) -> RealArray:
        """Return the residuals of the first, wide search, with the quick models."""
        return self._joined(
            points, [part.soft_residuals(curves) for part, curves in self._quick(points)]
        )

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
        return np.where(is_set[:, : points.shape[1]], self.unknowns.points(values), points)
