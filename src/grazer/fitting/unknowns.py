"""What a fit varies: keys of the sample, its path and the instruments, mapped to the unit cube."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.inputs import keys_of
from grazer.beam_path.path import Elements, StackOrPath, line_of, split_path
from grazer.errors import InputError
from grazer.fitting.measurement import (
    NOT_VARIED,
    Measurement,
    axis_of,
    check_bears_on,
    check_suits_path,
)
from grazer.light.gaussian import GaussianBeam
from grazer.parameters.paths import Parameter, Path, Section, check_distinct
from grazer.parameters.setup import Setup, Tuning, check_independent, parameters
from grazer.parameters.values import bounds
from grazer.sample.detuning import in_widths
from grazer.sample.stack import Stack

_UNUSED_BEAM = GaussianBeam("10 keV", 0.01, waist=1e-5)  # each scan describes its own light
_INSTRUMENT = Section(keys_of(Measurement))
_OF_SCAN = re.compile(r"(?:scans\[(\d{1,4})\]\.)?(\w+|detector\.\w+)")


def _instrument_path(name: str, setup: Setup, measurements: Sequence[Measurement]) -> Path | None:
    """Return the path of a key such as "scans[1].scale", or None if it is no instrument's."""
    found, keys = _OF_SCAN.fullmatch(name.strip()), keys_of(Measurement)
    if found is None or (found[1] is None and found[2].split(".")[0] not in keys):
        return None
    if found[1] is None and len(measurements) > 1:
        raise InputError(f"Each scan has its own {found[2]}. Say which, as in scans[0].{found[2]}.")
    number, key = int(found[1] or 0), keys.get(found[2])
    if number >= len(measurements):
        raise InputError(
            f"{name} cannot be varied. There are {len(measurements)} scans, numbered from 0."
        )
    if key is None or key.allowed is None or found[2] in NOT_VARIED:
        varied = [other for other in keys if keys[other].allowed and other not in NOT_VARIED]
        raise InputError(
            f"{name} cannot be varied. These parameters of a scan can: {', '.join(varied)}."
        )
    check_bears_on(measurements[number], found[2], setup.elements)
    if key.is_in_widths:
        reader = functools.partial(in_widths, line=line_of(setup.stack, setup.elements, None))
        key = key._replace(allowed=key.allowed._replace(reader=reader))
    return Path(("scans", number), found[2], None, key, _INSTRUMENT)


def parameter_of_fit(name: str, setup: Setup, measurements: Sequence[Measurement]) -> Parameter:
    """Return the parameter of this name: keys of the sample, or one key of some instruments."""
    paths = [_instrument_path(part, setup, measurements) for part in str(name).split(",")]
    own = tuple(path for path in paths if path is not None)
    if own and (len(own) < len(paths) or len({path.name for path in own}) > 1):
        raise InputError(
            f"{name}: an instrument's key can only be tied to the same key of another."
        )
    found = Parameter(name, own) if own else parameters([name], setup)[0]
    if any(path.top in ("beam", "pulse") for path in found.paths):
        raise InputError(f"A fit has no {name}. Vary a key of the scan, such as angle_offset.")
    has_spectra = any(axis_of(measurement) != "angle" for measurement in measurements)
    if not has_spectra and any(path.top == "path" for path in found.paths):
        raise InputError(
            f"A scan against angle depends only on the stack, so it cannot determine {name}. Add a "
            "spectrum."
        )
    return found


class Unknowns:
    """The varied parameters. `of_sample` are the columns of those of the stack and its path.

    A parameter that spans decades, such as a background, is logarithmic on the unit cube.
    """

    def __init__(
        self, sample: StackOrPath, measurements: Sequence[Measurement], vary: Mapping[str, Any]
    ) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError(
                "There is nothing to vary. Give parameters and their bounds, as in "
                "vary={'layers[0].thickness': ('1 nm', '5 nm')}."
            )
        stack, self.elements = split_path(sample)  # as given, with the values before the fit
        setup = Setup(stack, _UNUSED_BEAM, None, self.elements)
        for measurement in measurements:
            check_suits_path(measurement, self.elements)
        self.chosen = [parameter_of_fit(name, setup, measurements) for name in vary]
        check_distinct(self.chosen)
        self.names, self.measurements = list(vary), measurements
        self.limits = np.array([bounds(tie, vary[tie.name]) for tie in self.chosen])
        self.of_sample = np.flatnonzero([tie.paths[0].top != "scans" for tie in self.chosen])
        own = [self.chosen[index] for index in self.of_sample]
        check_independent(own, setup)
        self._tuning = Tuning(setup, own, levelled=len(own))
        low, high = self.limits.T
        self._is_log = (
            np.array([tie.key.spans_decades for tie in self.chosen]) & (low > 0) & (high > 10 * low)
        )
        self._ends = np.where(self._is_log[:, None], np.log(abs(self.limits) + 1e-300), self.limits)
        self.start = np.full(len(vary), 0.5)  # on the unit cube
        self.start[self.of_sample] = np.clip(
            (self._tuning.start - low[self.of_sample]) / (high - low)[self.of_sample], 0, 1
        )

    def values(self, points: RealArray) -> RealArray:
        """Return the parameters in SI at these points of the unit cube."""
        values = self._ends[:, 0] + points * (self._ends[:, 1] - self._ends[:, 0])
        return np.asarray(np.exp(values, out=values, where=self._is_log))

    def points(self, values: RealArray) -> RealArray:
        """Return the points of the unit cube that are nearest to these parameters in SI."""
        scaled = values.clip(*self.limits.T)
        np.log(scaled, out=scaled, where=self._is_log)
        return np.asarray(((scaled - self._ends[:, 0]) / np.diff(self._ends)[:, 0]).clip(0, 1))

    def slopes(self, point: RealArray) -> RealArray:
        """Return the derivative of each parameter by its coordinate on the unit cube."""
        return np.asarray(np.diff(self._ends)[:, 0] * np.where(self._is_log, self.values(point), 1))

    def sample(self, values: RealArray) -> tuple[Stack, Elements]:
        """Return the stack and the elements of its beam path, for these values in SI."""
        try:
            setup = self._tuning.at(values[self.of_sample])
        except InputError as error:
            raise InputError(
                f"The bounds include an invalid sample. {error} You can also narrow them."
            ) from None
        return setup.stack, setup.elements

    def depth_spans(self) -> RealArray:
        """Return how far each varied parameter moves any interface between its bounds, in m."""
        steps = np.eye(len(self.names)) / 2
        lows, highs = (map(self.stack, self.values(0.5 + sign * steps)) for sign in (-1, 1))
        pairs = zip(lows, highs, strict=True)
        return np.array([abs(high.interfaces - low.interfaces).max() for low, high in pairs])

    def of_scan(self, scan: int) -> "Unknowns":
        """Return the unknowns whose `sample` is that of this scan."""
        return self

    def stack(self, values: RealArray) -> Stack:
        return self.sample(values)[0]

    def columns_of(self, scan: int) -> dict[str, int]:
        """Return the column among the values of each varied key of this scan's instrument."""
        return {
            path.name: column
            for column, tie in enumerate(self.chosen)
            for path in tie.paths
            if path.tables == ("scans", scan)
        }
