"""A cheap guess at the best angle and its merit, which tells the search where to look.

|𝓔|² at a complex angle is the peak intensity for a beam with a Lorentzian spectrum of that width.
It costs a few plane waves, and cannot step over a narrow mode. It follows the thicknesses, the
angle and the waist, and takes every other parameter at its starting value.
"""

from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer._base.constants import wavenumber
from grazer.design.problem import Problem
from grazer.kernels.layers import SCALAR
from grazer.light.beam import spot_of
from grazer.optics.media import field_component, media_table, susceptibilities
from grazer.sample.stack import layout_of

_COARSE, _FINE = np.linspace(0, 1, 64), np.linspace(0, 1, 2048)  # places in a scan of angles
_LORENTZIAN = 0.6  # its half width over the divergence of the Gaussian beam that it stands for
_MOST_MODES = 200


class _Cavity(NamedTuple):
    """One design, with lengths in 1/k."""

    table: ComplexArray
    edges: RealArray
    depth: RealArray  # at which the field is taken
    divergence: float

    def scan(
        self, low: float, high: float, places: RealArray
    ) -> tuple[RealArray, RealArray, float]:
        """Return angles from low to high, |𝓔| smoothed over the beam or a step, and the step."""
        angles, step = low + (high - low) * places, (high - low) / places.size
        sines = np.sin(angles) + 1j * max(_LORENTZIAN * self.divergence, step, 1e-9)
        fields = field_component(self.table, self.edges, sines, self.depth, SCALAR)[0]
        return angles, abs(fields), step

    def brightest(self, low: float, high: float) -> tuple[float, float]:
        """Return the best angle between these two and |𝓔| there, by ever narrower scans."""
        while True:
            angles, fields, step = self.scan(low, high, _COARSE)
            best = int(fields.argmax())
            if step <= max(_LORENTZIAN * self.divergence, 1e-8):
                return angles[best], fields[best]
            low, high = max(low, angles[best] - 3 * step), min(high, angles[best] + 3 * step)


class Guess:
    """Moves the points of a problem onto the modes of their stacks, if `is_possible`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, stack, beam = problem, problem.stack, problem.beam
        self.is_possible = beam.side == "top" and bool(stack.layers)
        columns = {
            path.parts: column for column, tie in enumerate(problem.varied) for path in tie.paths
        }
        self._angle = columns.get(("beam", "angle"))
        # The divergence of a partially coherent beam does not follow its size.
        self._waist = columns.get(("beam", "waist")) if spot_of(beam).is_coherent else None
        self._thicknesses = {
            int(parts[1]): column for parts, column in columns.items() if parts[-1] == "thickness"
        }
        run = problem.objective.at(problem.setup, 1e-3)
        chosen = [] if run.settings.layer is None else [run.settings.layer]
        self._layer = [*chosen, *run.resonant_layers, len(stack.layers) // 2][0]
        layout, self._k = layout_of(stack), wavenumber(beam.energy)
        self._steps = np.append(0, layout.thickness)  # from one interface to the next
        self._chi = np.append(0, susceptibilities(layout, beam.energy)[layout.kinds])

    def _cavity(self, values: RealArray) -> _Cavity:
        beam, k, thickness = self._problem.beam, self._k, self._steps.copy()
        for layer, column in self._thicknesses.items():
            thickness[1 + layer] = values[column]
        edges = k * thickness.cumsum()
        centre = (edges[self._layer, None] + edges[min(self._layer + 1, edges.size - 1)]) / 2
        is_fixed = self._waist is None
        divergence = spot_of(beam).divergence if is_fixed else 2 / (k * values[self._waist])
        return _Cavity(media_table(self._chi, edges, False), edges, centre, float(divergence))

    def tuned(self, points: RealArray) -> tuple[RealArray, RealArray]:
        """Return the points with their angle moved onto a good mode, and their merits."""
        problem = self._problem
        values, merits = problem.values(points), []
        for number, row in enumerate(values):
            cavity = self._cavity(row)
            if self._angle is None:
                merit = cavity.brightest(problem.beam.angle, problem.beam.angle)[1]
            else:  # a wide scan favours broad modes, so some look only around their own angle
                (low, high), own = problem.bounds[self._angle], row[self._angle]
                reach = (high - low) / 4 ** (number % 3)
                ends = max(low, own - reach), min(high, own + reach)
                row[self._angle], merit = cavity.brightest(*ends)
            # At a fixed pulse energy, the field also rises as 1/waist.
            is_relative = problem.goal.objective == "enhancement_intensity"
            merits.append(merit if is_relative else merit * cavity.divergence)
        return problem.point(values), np.array(merits)

    def on_each_mode(self, point: RealArray, most: int) -> RealArray:
        """Return copies of one point, at the angles of its strongest modes."""
        if self._angle is None:
            return np.empty((0, point.size))
        values, (low, high) = self._problem.values(point), self._problem.bounds[self._angle]
        cavity = self._cavity(values)
        angles, fields, step = cavity.scan(low, high, _FINE)
        padded = np.pad(fields, 1)
        tops = angles[(fields >= padded[:-2]) & (fields > padded[2:])][:_MOST_MODES]
        modes = [
            cavity.brightest(max(low, top - 2 * step), min(high, top + 2 * step)) for top in tops
        ]
        strongest = sorted(modes, key=lambda mode: -mode[1])[:most]
        rows = np.tile(values, (len(strongest), 1))
        rows[:, self._angle] = [angle for angle, _ in strongest]
        return self._problem.point(rows)
