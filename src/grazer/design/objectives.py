"""What an optimisation maximises, and the dose that constrains it, each with its gradient."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import Array
from grazer.design.parameters import Parameter
from grazer.errors import InputError
from grazer.excitation.area import Drive
from grazer.excitation.dose import dose_per_intensity
from grazer.excitation.excite import Excitation
from grazer.light.beam import Beam, GaussianBeam
from grazer.light.pulse import AnyPulse, as_pulse
from grazer.optics.enhancement import ridge
from grazer.optics.gradient import intensity_slopes
from grazer.optics.peaks import Peaks, layer_peaks
from grazer.optics.synthesis import Solution
from grazer.sample.stack import Stack

UNITS = {
    "enhancement_intensity": "1",
    "excited_fraction": "1",
    "excited_nuclei": "1",
    "excitation_per_dose": "1/J",
}
Function = Callable[[Stack, Beam], float]


class Score(NamedTuple):
    """A value, and its gradient on demand: NaN where it has to be differenced."""

    value: float
    gradient: Callable[[], Array]


class Objective:
    def __init__(
        self,
        goal: str | Function,
        chosen: Sequence[Parameter],
        layer: int | None,
        pulse: AnyPulse | None,
        sublevels: bool = False,
    ) -> None:
        self.function = goal if callable(goal) else None
        self.name = (
            getattr(goal, "__name__", "function")
            if callable(goal)
            else q.choice(goal, "objective", tuple(UNITS))
        )
        self.chosen, self.layer, self.sublevels = chosen, layer, sublevels
        self.is_enhancement = self.function is None and self.name == "enhancement_intensity"
        self._pulse = None if pulse is None else as_pulse(pulse)
        self._drive: Drive | None = None
        first = {"thickness": 0, "angle": -5, "waist": -4, "focus": -3}
        pairs = [
            (n, first[one.kind] + index) for n, one in enumerate(chosen) for index in one.indices
        ]
        self._owners, self._entries = np.array(pairs, int).reshape(-1, 2).T

    @property
    def pulse(self) -> AnyPulse:
        if self._pulse is None:
            raise InputError("This objective, or a limit on the dose, needs a pulse. Give one.")
        return self._pulse

    def _log_gradient(
        self,
        stack: Stack,
        beam: Beam,
        solution: Solution,
        point: tuple[float, float, float],
        layer: int,
        per_area: bool,
    ) -> Array:
        """Of the intensity at a peak; `per_area` if the pulse energy is what stays fixed."""
        slopes = intensity_slopes(stack, beam, solution, point, layer)
        waist = slopes.waist
        if per_area and isinstance(beam, GaussianBeam):
            waist -= 1 / beam.waist
            if beam.waist_y is None:  # w_y at the focus is |w² − 2i·astigmatism/k|/w
                waist -= (2 * beam.waist / beam._sideways_square).real - 1 / beam.waist
        # The sample is the same at every x and y, so those two focus coordinates have slope 0.
        every = np.concatenate(
            (slopes.thickness, (slopes.angle, waist, 0.0, 0.0, slopes.focus_depth))
        )
        return np.bincount(self._owners, every[self._entries], len(self.chosen))

    def _at_peak(
        self, stack: Stack, beam: Beam, peaks: Peaks, entry: int, layer: int, factor: float
    ) -> Score:
        value, point = (
            factor * peaks.amplitudes[entry] ** 2,
            (peaks.x[entry], peaks.y, peaks.z[entry]),
        )
        slopes = functools.partial(
            self._log_gradient, stack, beam, peaks.solution, point, layer, True
        )
        return Score(float(value), functools.cache(lambda: value * slopes()))

    def _enhancement(self, stack: Stack, beam: Beam, tol: float) -> Score:
        layer = stack._layer_index(self.layer, beam.energy)
        z = stack._centre(layer)
        found = ridge(stack, beam, np.array([z]), tol)
        value, point = float(found.amplitudes[0]) ** 2, (float(found.places[0]), beam.focus[1], z)
        return Score(
            value,
            lambda: value * self._log_gradient(stack, beam, found.solution, point, layer, False),
        )

    def _area_squared(self, stack: Stack, beam: Beam, tol: float) -> Score:
        line, layers = stack._resonant(beam.energy)
        if self._drive is None or self._drive.line != line:
            self._drive = Drive(line, beam, self.pulse)
        free = self._drive.area**2 * self._drive.beam.effective_area / beam.effective_area
        factors = np.array([stack.layers[i].material.lamb_moessbauer for i in layers])
        peaks = layer_peaks(stack, beam, layers, tol)
        best = int((factors * peaks.amplitudes**2).argmax())
        return self._at_peak(stack, beam, peaks, best, layers[best], free * factors[best])

    def doses(self, stack: Stack, beam: Beam, tol: float) -> list[Score]:
        """The peak dose of each layer, highest first."""
        factors = dose_per_intensity(stack, beam, self.pulse)
        if np.isnan(factors).any():
            raise InputError(
                "The dose needs a formula for every material, not only delta and beta."
            )
        # A layer that thins to nothing still counts, or the dose would jump there.
        peaks = layer_peaks(stack, beam, range(factors.size), tol)
        scores = [
            self._at_peak(stack, beam, peaks, i, i, factor) for i, factor in enumerate(factors)
        ]
        return sorted(scores, key=lambda score: -score.value)

    def score(self, stack: Stack, beam: Beam, tol: float, saturating: bool = False) -> Score:
        """What the search climbs. Unless `saturating`, Φ² stands in for the excited fraction."""
        if self.is_enhancement:
            return self._enhancement(stack, beam, tol)
        if self.function is not None or self.name == "excited_nuclei":
            return Score(self.value(stack, beam, tol), lambda: np.full(len(self.chosen), math.nan))
        square = self._area_squared(stack, beam, tol)
        if self.name == "excited_fraction" and not saturating:
            return square
        area = min(math.sqrt(square.value), math.pi)
        fraction, slope = math.sin(area / 2) ** 2, float(np.sinc(area / math.pi)) / 4
        if self.name == "excited_fraction":
            return Score(fraction, lambda: slope * square.gradient())
        dose = self.doses(stack, beam, tol)[0]
        ratio = fraction / dose.value
        return Score(
            ratio, lambda: (slope * square.gradient() - ratio * dose.gradient()) / dose.value
        )

    def value(self, stack: Stack, beam: Beam, tol: float) -> float:
        """What is reported: the same number as `enhancement`, `excite` and `dose` give."""
        if self.function is not None:
            return q.scalar(self.function(stack, beam), f"The value of {self.name}", q.REAL)
        if self.is_enhancement:
            return self._enhancement(stack, beam, tol).value
        state = Excitation(stack, beam, self.pulse, self.sublevels, tol=tol)
        if self.name == "excited_nuclei":
            return state.count[0]
        per = self.doses(stack, beam, tol)[0].value if self.name == "excitation_per_dose" else 1.0
        return state.response.highest() / per
