"""The mean-field decay over the footprint, on a grid that is refined until it meets `tol`."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import IndexArray, RealArray, squared_size
from grazer._base.messages import warn
from grazer.decay.behind import Behind, Outgoing, refuse_shaped_pulse
from grazer.decay.free import UNCHANGED, Changes
from grazer.decay.plane.evolution import Evolution, Series, Solution
from grazer.decay.plane.grid import Grid
from grazer.decay.plane.refinement import converged_grid
from grazer.decay.signatures import (
    Counted,
    CountingRule,
)
from grazer.errors import InputError
from grazer.excitation.excite import Excitation
from grazer.excitation.response import Response
from grazer.excitation.validity import cavity_response
from grazer.focusing.footprint import share_caught, warn_of_runoff
from grazer.numerics import panels
from grazer.sample.multipole import GRAZING
from grazer.sample.resonances import ByLayer, resonances_of
from grazer.sample.stack import layout_of
from grazer.spectra.moving import MovingResponse
from grazer.spectra.path_response import PathResponse

# A weaker pulse is solved at this area, and its departure from linear scaled down: that would
# otherwise drown in rounding. The scaling holds to about the square of it.
_LEAST_AREA = 0.03
_LATE_WINDOW = 2  # collective lifetimes; a window that opens later needs tighter time steps
_LEAST_REMAINING = 1e-5  # they are tightened by this factor at most, which bounds the time
_NEARLY_INVERTED = 0.97 * math.pi  # rad; the pulse area from which the dipole is under a tenth
NEARLY_ALL = 0.98  # a loss of light to the sample's ends, or to the grid's, is mentioned below it
_TICKS = 10  # of the progress bar, for each trial grid


class Times(NamedTuple):
    """The times of a solution, in lifetimes."""

    steps: RealArray  # all at which the state is needed, ascending from 0
    counted: IndexArray  # where the nodes of the counting rule are among them
    shown: IndexArray  # and where the times that were asked for are
    maps: RealArray
    probes: RealArray  # the few at which trial grids are compared
    probe_weights: RealArray  # which integrate the probes over the window, up to a factor

    @classmethod
    def of(
        cls, rule: CountingRule, asked: RealArray, maps: RealArray, probes: RealArray
    ) -> "Times":
        """Merge the times. Every other node of `rule` joins the `probes`."""
        every = np.concatenate([[0], rule.times, asked, maps])
        steps, places = np.unique(every, return_inverse=True)
        counted, shown = np.split(places[1 : every.size - maps.size], [rule.times.size])
        nodes, weights = rule.times[1::2], rule.weights[1::2]
        probes = np.unique([0, *nodes, *probes])
        probe_weights = np.bincount(probes.searchsorted(nodes), weights, probes.size).astype(float)
        return cls(steps, counted, shown, maps, probes, probe_weights)


class _Converged(NamedTuple):
    """The decay on the final grid."""

    evolution: Evolution
    solution: Solution
    departure: Series  # whole − linear, kept apart since rounding would lose a small one
    error: float


class FootprintDecay:
    """The mean-field decay of one excitation over the footprint, on a grid that meets `tol`.

    `speed_up` estimates the superradiant over the natural decay rate: method.md, Eq. (7.8). If the
    stack lies in a beam `path`, `state` is that of the light which reaches it.
    """

    def __init__(
        self,
        state: Excitation,
        tol: float,
        isomer_shift: ByLayer = 0.0,
        broadening: ByLayer = 0.0,
        path: PathResponse | None = None,
    ) -> None:
        self.state, self.tol, self.line, self.path = state, tol, state.drive.line, path
        if path is not None:
            refuse_shaped_pulse(path.elements, self.line)
        self._resonances = resonances = resonances_of(
            state.stack, self.line, isomer_shift, broadening
        )
        resonances.refuse_splitting("The nonlinear decay")
        if not resonances.layers:
            raise InputError(
                "The nonlinear decay needs a resonant layer, but only the substrate is resonant. "
                "Add such a layer."
            )
        if not state.peak_area:
            raise InputError(
                "The pulse excites no nuclei. Check that it has photons, and that it is tuned to "
                "the resonance."
            )
        self._warn_of_limits()
        boost = max(1.0, _LEAST_AREA / state.peak_area)
        self._scale, self._caught = boost**-2, share_caught(state.stack, state.beam)
        self._response = Response(
            state.drive,
            boost * state.largest,
            sublevels=False,
            damping=state.response.is_damped,
            tol=1e-7,  # a hundredth of the least tol that is allowed
        )
        columns = resonances.absorption[:-1] @ layout_of(state.stack).thickness  # Σ ρσ0ft
        green = cavity_response(state.stack, state.beam, state.peaks.z[[state.best]]).green
        self.speed_up = 1 + float(columns * green)
        self.behind = None
        if path is not None and path.elements[-1] is not None:
            self.behind = Behind(path, state, self.speed_up, tol)
        self.has_foils = self.behind is not None and self.behind.has_foils
        self._shots = range(len(state.drive.envelopes))

    def _warn_of_limits(self) -> None:
        """Warn of each thing that this set-up has, and the model leaves out."""
        state = self.state
        if self._resonances.pattern[-1] >= 0:
            warn(
                "The nonlinear decay leaves out the nuclei in the substrate. decay.time_spectrum "
                "includes them."
            )
        if state.peak_area > _NEARLY_INVERTED:
            warn(
                "Some nuclei are fully inverted. In reality, quantum noise then starts a "
                "superradiant burst, which the mean-field model leaves out."
            )
        if state.beam.angle > GRAZING and self.line.multipole != "E1":
            warn(
                f"At this angle, an {self.line.multipole} line scatters differently from the "
                "electric dipole that the nonlinear decay assumes."
            )
        if share_caught(state.stack, state.beam) < NEARLY_ALL:
            warn(
                "Part of the beam falls beyond the sample's ends. The nonlinear decay is only "
                "scaled by the fraction that hits the sample, which is a rough correction."
            )
        warn_of_runoff(state.stack, state.beam, state.peaks.z[[state.best]])

    def _on(self, grid: Grid, remaining: float = 1.0) -> Evolution:
        return Evolution(self.state, self._response, self._resonances, grid, self.tol, remaining)

    def _strongest_shot(self) -> int:
        """Return the shot with the largest pulse area, which needs the finest grid."""
        weak = np.array([1e-3 * self._response.largest + 0j])
        return int(np.argmax([self._response.of_shot(weak, shot)[0][0] for shot in self._shots]))

    def _remaining_at(self, time: float, grid: Grid, shot: int) -> float:
        """Return the share of the excitation that the collective decay leaves until `time`.

        The natural decay is divided out, since it lowers errors as much as the signal.
        """
        if time * self.speed_up <= _LATE_WINDOW:
            return 1.0
        nuclei = self._on(grid).solve(np.array([0, time]), [shot]).whole.nuclei
        return float(np.clip(nuclei[1] / nuclei[0] * math.exp(time), _LEAST_REMAINING, 1))

    def _scaled(self, found: Solution) -> tuple[Solution, Series]:
        """Return the solution for the true pulse and sample, and its departure from linear.

        A weak pulse was solved stronger, and is scaled back by method.md, Eq. (11.7). The totals
        are also cut to the share of the beam that the sample catches.
        """
        factor = self._scale * self._caught
        linear = found.linear.scaled(factor)
        departure = found.whole.minus(found.linear).scaled(factor * self._scale)
        scaled = Solution(
            linear.plus(departure),
            linear,
            found.per_angle * factor,
            found.excited * self._scale,
            found.coherence * math.sqrt(self._scale),
        )
        return scaled, departure

    def solve_on(self, evolution: Evolution, steps: RealArray) -> tuple[Solution, Series]:
        """Return the decay of all shots on a grid that is known, and its departure from linear."""
        return self._scaled(evolution.solve(steps, self._shots))

    def _trial(self, evolution: Evolution, times: RealArray, shot: int) -> list[RealArray]:
        """Return the curves by which grids are compared. Behind foils, the phase counts too."""
        if self.behind is None:
            return evolution.totals(times, shot)
        light = self.behind.outgoing(evolution, [shot], times[-1])
        own = [panels.interpolated(light.panels, curve, times) for curve in light.series[:2]]
        return [*own, self.behind.trial(light, times)]

    def counted(self, evolution: Evolution, rule: CountingRule, *rates: RealArray) -> Counted:
        """Return the linear `rates` and their departure at the times of `rule`, with no path."""
        waves = functools.cache(lambda: evolution.plane_waves(self._shots))

        def model(changes: Changes) -> RealArray:
            light = waves().light(rule.times, math.exp(changes.rate))
            return self._scale * self._caught * squared_size(light).sum(axis=0, keepdims=True)

        return Counted(rule.times, rule.weights, rates[0][None], rates[1][None], model)

    def at_detector(
        self, evolution: Evolution, window: tuple[float, float], times: RealArray
    ) -> tuple[Counted, Counted, float]:
        """Return the light behind the path in a finite window, that at `times`, and the error."""
        assert self.behind is not None
        behind, factor = self.behind, self._scale * self._caught

        def passed(light: Outgoing, moving: MovingResponse, *rule: RealArray) -> Counted:
            def model(changes: Changes) -> RealArray:
                return factor * behind.linear(light, rule[0], changes)

            whole, on_grid = np.split(moving.intensity(rule[0]), 2)
            linear, departure = model(UNCHANGED), (whole - on_grid) * factor * self._scale
            return Counted(rule[0], rule[1], linear, np.maximum(departure, -linear), model)

        light = behind.outgoing(evolution, self._shots, window[1])
        moving = behind.passed(light)
        # The panels on which the light was solved resolve its beats and its corners.
        spans = np.clip(moving.table(window[1])[0], *window)
        spans = spans[panels.lengths(spans) > 0]
        counted = passed(light, moving, panels.nodes(spans), panels.weights(spans))
        error = max(light.error, moving.error)
        if times.max() > window[1]:  # a second solution, so that no scalar depends on `times`
            light = behind.outgoing(evolution, self._shots, times.max())
            moving = behind.passed(light)
        return counted, passed(light, moving, times, np.zeros(times.size)), error

    def solve(
        self, times: Times, angles: RealArray | None, report: Callable[[int, int], None]
    ) -> _Converged:
        """Refine the grid for the strongest shot, and then solve all shots on it.

        `angles` are the edges of the bins of exit angle. `report` takes the work done and in all.
        """
        shots, strongest = self._shots, self._strongest_shot()
        # Progress is counted in trial grids. The final solution is worth about `final` of them.
        trials, final = 0, 1 + len(shots) // 2

        def on_trial(done: int, total: int) -> None:
            nonlocal trials
            trials = done
            report(_TICKS * done, _TICKS * (total + final))

        def on_step(share: float) -> None:
            report(int(_TICKS * (trials + share * final)), _TICKS * (trials + final))

        first = Grid.first(self.state, self._resonances.layers)
        opening = times.probes[times.probe_weights > 0][0]
        remaining = self._remaining_at(opening, first, strongest)
        grid, error = converged_grid(
            first,
            lambda grid: self._trial(self._on(grid, remaining), times.probes, strongest),
            times.probe_weights,
            self.tol,
            on_trial,
        )
        evolution = self._on(grid, remaining)
        found = evolution.solve(times.steps, shots, angles, times.maps, on_step)
        return _Converged(evolution, *self._scaled(found), error)
