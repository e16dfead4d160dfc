"""What a fit varies, mapped to the unit cube, with what follows from it and is known of it."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer.beam_path.path import Elements, StackOrPath, split_path
from grazer.errors import InputError
from grazer.fitting.definitions import Definitions
from grazer.fitting.measurement import Measurement, check_suits_path
from grazer.fitting.names import in_sample, scan_of
from grazer.light.gaussian import GaussianBeam
from grazer.optics.periodic import labels_of, repeat_in
from grazer.parameters.paths import Parameter, Path
from grazer.parameters.setup import Setup, Tuning, check_independent
from grazer.parameters.values import bounds
from grazer.sample.stack import Stack, layout_of

_UNUSED_BEAM = GaussianBeam("10 keV", 0.01, waist=1e-5)  # each scan describes its own light
_PROBES = 256  # random points, which show whether the definitions can be met within the bounds
_FEWEST_PERIODS, _LARGEST_CELL = 3, 12  # of a multilayer whose period is reported unasked


class Unknowns:
    """The parameters of a fit. Values have a column for each: the varied ones, then the defined.

    `names` and `chosen` are the varied ones, of which any that spans decades, such as a
    background, is logarithmic on the unit cube. `of_sample` are the columns that `sample` reads.
    """

    def __init__(
        self,
        sample: StackOrPath,
        measurements: Sequence[Measurement],
        vary: Mapping[str, Any],
        define: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError(
                "There is nothing to vary. Give parameters and their bounds, as in "
                "vary={'layers[0].thickness': ('1 nm', '5 nm')}."
            )
        if not all(isinstance(table or {}, Mapping) for table in (define, priors)):
            raise InputError(
                "define and priors are mappings by the parameters' names, such as "
                "define={'layers[1].thickness': '5 nm - layers[0].thickness'}."
            )
        stack, self.elements = split_path(sample)  # as given, with the values before the fit
        self._setup = Setup(stack, _UNUSED_BEAM, None, self.elements)
        for measurement in measurements:
            check_suits_path(measurement, self.elements)
        self.names, self.measurements, define = list(vary), measurements, dict(define or {})
        self._set_columns(vary, define)
        if "period" not in {*vary, *define} and (period := self._period()):
            self._set_columns(vary, define | {"period": period})
        self._set_priors(priors or {})

    def _set_columns(self, vary: Mapping[str, Any], define: Mapping[str, Any]) -> None:
        """Set up the bounds, the definitions and the sample of each scan, and check them."""
        self._definitions = Definitions(self._setup, self.measurements, vary, define)
        self.parameters = self._definitions.parameters
        self.chosen, self.defined = self.parameters[: len(vary)], self.parameters[len(vary) :]
        self.limits = np.array([bounds(tie, vary[tie.name]) for tie in self.chosen])
        low, high = self.limits.T
        self._is_log = (
            np.array([tie.key.spans_decades for tie in self.chosen]) & (low > 0) & (high > 10 * low)
        )
        self._ends = np.where(self._is_log[:, None], np.log(abs(self.limits) + 1e-300), self.limits)
        self._ranges = np.array([(tie.allowed.low, tie.allowed.high) for tie in self.parameters]).T
        probes = np.random.default_rng(0).random((_PROBES, len(vary)))
        free = self._unclipped(probes)
        is_inside = (free >= self._ranges[0]) & (free <= self._ranges[1])
        for tie, column in zip(self.defined, is_inside.T[len(vary) :], strict=True):
            if not column.any():
                raise InputError(
                    f"The definition of {tie.name} gives no value that it can have, anywhere "
                    "within the bounds. Check its signs and its units."
                )
        self._spreads = np.ptp(self.values(probes), axis=0) + 1e-300
        self._choose_sample(None)
        self.start, is_varied = np.full(len(vary), 0.5), self.of_sample < len(vary)
        columns = self.of_sample[is_varied]  # these start from the given sample
        starts = (self._tuning.start[is_varied] - low[columns]) / (high - low)[columns]
        self.start[columns] = np.clip(starts, 0, 1)
        self._scans: dict[int, Unknowns] = {}
        if self.per_scan:
            for scan in range(len(self.measurements)):
                self._scans[scan] = copy.copy(self)
                self._scans[scan]._choose_sample(scan)
        values = self.values(probes[is_inside.sum(axis=1).argmax()])
        scans = [None, *range(len(self.measurements))] if self._definitions.fixed else []
        self._definitions.check_fixed({scan: self.of_scan(scan)._at(values) for scan in scans})

    @property
    def per_scan(self) -> list[str]:
        """The names of the parameters that change the sample of some scans only."""
        return [
            tie.name for tie in self.parameters if any(scan_of(x) is not None for x in tie.paths)
        ]

    def _choose_sample(self, scan: int | None) -> None:
        """Let `sample` be that of this scan, whose own values come before the common ones.

        With None, a value that only scans have is that of the first of them.
        """
        ranked = []
        for column, tie in enumerate(self.parameters):
            for path in tie.paths:
                own, number = in_sample(path), scan_of(path)
                if own and number is None:
                    ranked.append((-1, column, own))
                elif own and number is not None and scan in (None, number):
                    ranked.append((number if scan is None else -2, column, own))
        paths: dict[int, list[Path]] = {}
        seen = set()
        for _, column, path in sorted(ranked, key=lambda entry: entry[:2]):
            if path.parts not in seen:
                seen.add(path.parts)
                paths.setdefault(column, []).append(path)
        self.of_sample = np.array(sorted(paths), int)
        ties = [Parameter(self.parameters[x].name, tuple(paths[x])) for x in self.of_sample]
        check_independent(ties, self._setup)
        self._tuning = Tuning(self._setup, ties, levelled=len(ties))

    def _period(self) -> str:
        """Return the definition of a multilayer's period, if the stack has one that is varied."""
        points = np.random.default_rng(0).random((2, len(self.names)))
        first, second = (layout_of(self.stack(values)) for values in self.values(points))
        if first.thickness.size < 2 * _FEWEST_PERIODS or self.per_scan:
            return ""
        layers = np.array([first.kinds[:-1], first.thickness, second.thickness])
        start, size, times = repeat_in(labels_of(layers))
        cell = slice(start, start + size)
        is_varied = not np.isclose(
            first.thickness[cell].sum(), second.thickness[cell].sum(), 1e-9, 0
        )
        if times < _FEWEST_PERIODS or not 1 < size <= _LARGEST_CELL or not is_varied:
            return ""
        return " + ".join(f"layers[{index}].thickness" for index in range(start, start + size))

    def _set_priors(self, priors: Mapping[str, Any]) -> None:
        """Check each Gaussian prior, and keep its column, its mean and its σ."""
        names, rows = [tie.name for tie in self.parameters], []
        for name, given in priors.items():
            if name not in names:
                raise InputError(
                    f"{name} has a prior, but is neither varied nor defined under that name. "
                    f"Add it to vary, or choose from: {'; '.join(names)}."
                )
            if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
                raise InputError(f"The prior of {name} needs two values, its mean and its σ.")
            allowed = self.parameters[column := names.index(name)].allowed
            mean = q.scalar(given[0], f"The mean of the prior of {name}", allowed)
            sigma = q.scalar(given[1], f"The σ of the prior of {name}", allowed._replace(low=0.0))
            if not sigma:
                raise InputError(f"The prior of {name} has σ = 0. Leave a fixed value out.")
            low, high = self.limits[column] if column < len(self.names) else (-np.inf, np.inf)
            if not low <= mean <= high:
                shown = [q.pretty(value, allowed.dimension) for value in (mean, low, high)]
                raise InputError(
                    f"The prior of {name} has its mean at {shown[0]}, outside the bounds "
                    f"{shown[1]} and {shown[2]}. Widen the bounds, or correct the prior."
                )
            rows.append((column, mean, sigma))
        self.priors = np.array(rows).reshape(-1, 3)

    def prior_residuals(self, values: RealArray) -> RealArray:
        """Return by how many σ these values[row, column] exceed the mean of each prior."""
        columns, means, sigmas = self.priors.T
        return np.asarray((values[:, columns.astype(int)] - means) / sigmas)

    def _unclipped(self, points: RealArray) -> RealArray:
        values = self._ends[:, 0] + points * (self._ends[:, 1] - self._ends[:, 0])
        return self._definitions.completed(np.exp(values, out=values, where=self._is_log))

    def values(self, points: RealArray) -> RealArray:
        """Return the parameters in SI at these points. Defined ones stay within their ranges."""
        values = self._unclipped(points)
        return np.nan_to_num(values).clip(*self._ranges) if self.defined else values

    def excess(self, points: RealArray) -> RealArray:
        """Return how far defined parameters would leave their ranges, over their usual spreads."""
        if not self.defined:
            return np.zeros(points.shape[:-1])
        free = self._unclipped(points)
        beyond = abs(free - free.clip(*self._ranges))[..., len(self.names) :]
        spreads = self._spreads[len(self.names) :]
        # Where a definition gives NaN, or lies very far out, it counts as ten spreads.
        return np.asarray((np.fmin(beyond, 10 * spreads) / spreads).sum(axis=-1))

    def is_allowed(self, points: RealArray) -> Any:
        return self.excess(points) == 0

    def points(self, values: RealArray) -> RealArray:
        """Return the points of the unit cube that are nearest to these parameters in SI."""
        scaled = values[..., : len(self.names)].clip(*self.limits.T)
        np.log(scaled, out=scaled, where=self._is_log)
        return np.asarray(((scaled - self._ends[:, 0]) / np.diff(self._ends)[:, 0]).clip(0, 1))

    def slopes(self, point: RealArray) -> RealArray:
        """Return the derivative of each varied parameter by its coordinate on the unit cube."""
        varied = self.values(point)[..., : len(self.names)]
        return np.asarray(np.diff(self._ends)[:, 0] * np.where(self._is_log, varied, 1))

    def _at(self, values: RealArray) -> Setup:
        try:
            return self._tuning.at(values[self.of_sample])
        except InputError as error:
            raise InputError(
                f"The bounds include an invalid sample. {error} You can also narrow them."
            ) from None

    def sample(self, values: RealArray) -> tuple[Stack, Elements]:
        """Return the stack and the elements of its beam path, for these values in SI."""
        setup = self._at(values)
        return setup.stack, setup.elements

    def depth_spans(self) -> RealArray:
        """Return how far each varied parameter moves any interface between its bounds, in m."""
        steps = np.eye(len(self.names)) / 2
        lows, highs = (map(self.stack, self.values(0.5 + sign * steps)) for sign in (-1, 1))
        pairs = zip(lows, highs, strict=True)
        return np.array([abs(high.interfaces - low.interfaces).max() for low, high in pairs])

    def of_scan(self, scan: int | None) -> "Unknowns":
        """Return the unknowns whose `sample` is that of this scan."""
        return self if scan is None else self._scans.get(scan, self)

    def stack(self, values: RealArray) -> Stack:
        return self.sample(values)[0]

    def columns_of(self, scan: int) -> dict[str, int]:
        """Return the column of each key of this scan's instrument that is varied or defined."""
        return {
            path.name: column
            for column, tie in enumerate(self.parameters)
            for path in tie.paths
            if path.tables == ("scans", scan)
        }
