"""The stages of a fit: a wide search, its best minima in full, and a finer resolution."""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.blas import one_blas_thread
from grazer._base.constants import wavenumber
from grazer._base.messages import collecting, warn
from grazer._base.progress import Report
from grazer.fitting.problem import Problem
from grazer.numerics.least_squares import (
    Minima,
    Residuals,
    Search,
    costs_of,
    descend,
    descend_guided,
    unlike,
)

_FINEST = 64.0  # the most by which the average over the resolution is refined
_FEW_FRINGES = 12  # among so few, the population finds the right one by itself
_POINTS_PER_FRINGE, _MOST_ON_A_LINE = 6, 4000  # of a scan along one thickness
_NO_PROGRESS = 0.98  # a generation whose best χ² stays above this share has gained nothing
_UNSEEN = 0.1  # a change of χ² that no conclusion hangs on
_SETTLED = 0.003  # a change of χ² that moves no parameter by over 0.06σ
_SEARCHED_POINTS = 300  # of a long scan; its few dozen parameters need no more to be found


class _Effort(NamedTuple):
    """The sizes of a search. They are empirical: benchmarks/fitting.py measures its success."""

    population: int
    first_points: int  # per member of the population, of which the best start it
    patience: int  # generations without progress, after which it ends
    finalists: int  # minima that are followed to the end

    @classmethod
    def of(cls, problem: Problem, effort: int) -> "_Effort":
        count = len(problem.unknowns.names)
        if problem.is_fast:
            return cls(effort * (6 + count), 6 * count, effort * (2 + count // 3), effort * 8)
        # Reflectivity curves have a search of their own, which leaves less to find by chance.
        has_guide = any(part.is_reflectivity for part in problem.parts)
        return cls(effort * 6, (2 if has_guide else 4) * count, effort * 2, effort * 3)


def _evolve(search: Search, size: int, patience: int, report: Report, percent: int) -> None:
    """Breed the population until so many generations in a row have gained next to nothing."""
    idle = done = 0
    while idle < patience and done < 12 * patience:
        report(percent + 40 * done // (done + patience - idle), 100)
        before = search.found.costs[0]
        search.breed(size, size // 2)
        idle = idle + 1 if search.found.costs[0] > _NO_PROGRESS * before else 0
        done += 1


class Fitter:
    """The search for the least χ². `best` is kept up to date, so that Ctrl-C leaves a result."""

    def __init__(self, problem: Problem, is_profile: bool, seed: int, effort: int) -> None:
        self.problem, self._effort, self._is_profile = problem, effort, is_profile
        self._sizes = _Effort.of(problem, effort)
        self.residuals = functools.partial(problem.residuals, is_profile=is_profile)
        # Differences must stand clear of the noise that slices and adaptive panels add.
        self.step = 1e-7 if problem.is_fast and not is_profile else 2e-5
        self._is_guided = problem.is_batched and (is_profile or not problem.is_fast)
        self._seed, self._curves = seed, problem.of_reflectivity(effort * _SEARCHED_POINTS)
        self._wide = self._curves if problem.is_fast and self._curves else problem
        start = problem.unknowns.start
        if problem.is_fast:
            self._search = Search(self._wide.soft_residuals, start, 1e-6, seed)
        else:
            self._search = Search(
                problem.soft_residuals, start, 2e-5, seed, problem.with_matched_scales
            )
        self._polished: Minima | None = None
        self._spare_fineness = 1.0  # by which the result is finer than its minimum needed

    def expected(self, points: RealArray) -> RealArray:
        """Return the curves for the errors, as finely as for the last descent, which knows some."""
        self.problem.refine(1 / self._spare_fineness)
        try:
            return self.problem.expected(points, self._is_profile)
        finally:
            self.problem.refine(self._spare_fineness)

    @property
    def best(self) -> Minima:
        if self._polished is not None:
            return self._polished
        points = self._search.found.points[:1]
        return Minima(points, costs_of(self.residuals(points)))

    def _guide(self) -> Search | None:
        """Return a search of the reflectivity curves alone, if the fit has slower spectra too."""
        if self.problem.is_fast or self._curves is None:
            return None
        search = Search(self._curves.soft_residuals, self.problem.unknowns.start, 1e-6, self._seed)
        sizes = _Effort.of(self._curves, self._effort)
        search.begin(sizes.population, sizes.population * sizes.first_points)
        _evolve(search, sizes.population, sizes.patience // 2, lambda *_: None, 0)
        return search

    def _scan_thicknesses(self) -> RealArray:
        """Scan along each thickness, and return the points that fit about as well as the best.

        A thickness has a minimum for each fringe within its bounds: too many to find by chance.
        """
        problem, search, size = self.problem, self._search, self._sizes.population
        largest_q = max(
            2 * wavenumber(part.scan.photon_energy) * math.sin(part.scan.angle.max())
            for part in problem.parts
        )
        spans = problem.unknowns.depth_spans()
        found = Minima(search.found.points[:1], search.found.costs[:1])
        for column, fringes in enumerate(spans * largest_q / math.tau):
            if fringes > _FEW_FRINGES:
                count = min(int(_POINTS_PER_FRINGE * fringes), _MOST_ON_A_LINE * self._effort)
                found = found.joined(search.along(column, count, size))
        points, costs = found.distinct(size, 1e-3)
        margin = 4 * spans.size * max(1.0, costs[0] / problem.size)  # 2σ in every parameter
        return points[1:][costs[1:] < costs[0] + margin]

    def _finalists(self) -> RealArray:
        """Return the best distinct minima of the wide search, to follow with the full model."""
        search, count = self._search, len(self.problem.unknowns.names)
        points, costs = search.visited.distinct(self._sizes.finalists, 0.15)
        return np.asarray(points[costs < 1.5 * costs[0] + 4 * count])

    @one_blas_thread()
    def run(self, report: Report) -> None:
        """Search with soft residuals, then with χ² itself, and then refine the best minima."""
        problem, search, sizes = self.problem, self._search, self._sizes
        other_fringes = np.empty((0, len(problem.unknowns.names)))
        with collecting():  # warnings about samples that are thrown away
            report(0, 100)
            search.begin(sizes.population, sizes.population * sizes.first_points, self._guide())
            _evolve(search, sizes.population, sizes.patience, report, percent=5)
            if problem.is_fast:  # the best minima of χ² itself may lie elsewhere
                search.go_on_with(self._wide.quick_residuals, sizes.population)
                other_fringes = self._scan_thicknesses()
                _evolve(search, sizes.population, sizes.patience // 2, report, percent=45)
            points = np.vstack([self._finalists(), other_fringes])
            report(85, 100)
            is_resolved = self._finish(points, len(other_fringes), report)
        if not is_resolved:
            warn(
                "The curve has features that are far narrower than the resolution, so its "
                "convolution with the resolution is only approximate."
            )
        report(100, 100)

    def _finish(self, points: RealArray, fringes: int, report: Report) -> bool:
        """Follow these points to their minima, and return whether the resolution converged.

        Some of them may lie at other `fringes`, which all must be kept.
        """
        problem, quick, fineness = self.problem, self.problem.quick_residuals, self.problem.fineness
        if self._is_guided:
            # The exact models are slow, so the quick ones first bring the points near their ends.
            minima = descend(quick, points, 1e-7, 30, 1e-4)
            self._refine_resolution(quick, minima.points[:1])
            if problem.fineness != fineness:
                minima = descend(quick, unlike(quick, minima.points), 1e-7, 30, 1e-4)
            points = minima.distinct(3 * self._effort + fringes, 1e-3).points
            points = unlike(quick, points)
        report(90, 100)
        self._polish(points)
        report(95, 100)
        fineness = problem.fineness
        is_resolved = self._refine_resolution(self.residuals, self.best.points[:1])
        if problem.fineness != fineness:
            self._polish(self.best.points)
        if is_resolved:  # the check has already computed the best curves twice as finely
            problem.refine(2)
            self._spare_fineness, points = 2.0, self.best.points
            self._polished = Minima.of(points, costs_of(self.residuals(points)))
        return is_resolved

    def _polish(self, points: RealArray) -> None:
        """Follow these points downhill with the full model, until χ² changes by under 0.01."""
        problem = self.problem
        if self._is_guided:
            quick, enough = problem.quick_residuals, _SETTLED / problem.size
            near = 1.05 + (10 + 2 * points.shape[1]) / problem.size
            minima = descend_guided(self.residuals, quick, points, self.step, enough, near)
        else:
            minima = descend(self.residuals, points, self.step, 40, 0.01 / problem.size)
        self._polished = minima.distinct(len(points), 1e-3)

    def _refine_resolution(self, residuals: Residuals, point: RealArray) -> bool:
        """Average ever more finely over the resolution, and return whether that converged."""
        problem, values = self.problem, residuals(point)
        allowed = _UNSEEN * max(1, costs_of(values)[0] / problem.size)
        while problem.fineness < _FINEST:
            problem.refine(2)
            before, values = values, residuals(point)
            if costs_of(values - before)[0] < allowed:
                problem.refine(1 / 2)
                return True
        return False
