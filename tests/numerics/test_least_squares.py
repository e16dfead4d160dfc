import numpy as np
import pytest
from cases import approx

from grazer.numerics.least_squares import Minima, Search, descend, descend_guided, jacobians

MATRIX = np.array([[2.0, -1, 0.5], [0.3, 4, 1]])


def test_slopes_are_taken_inside_the_cube_and_are_zero_where_a_residual_is_not_finite():
    def residuals(points):
        assert ((points >= 0) & (points <= 1)).all()
        return np.where(points[:, :1] == 1e-3, [np.nan, np.inf, 0], 0) + points @ MATRIX

    points = np.array([[0.0, 1], [1, 0]])
    found = jacobians(residuals, points, residuals(points), 1e-3)
    assert found[1] == approx(MATRIX)
    assert found[0] == approx(MATRIX * [[0, 0, 1], [1, 1, 1]])


def test_the_descent_ends_at_the_bounded_minimum_of_a_linear_problem():
    """The free minimum lies at (1.5, 0.4), so the first parameter ends at its bound."""
    target = np.array([1.5, 0.4]) @ MATRIX
    found = descend(
        lambda points: points @ MATRIX - target, np.array([[0.1, 0.9]]), 1e-6, 50, 1e-12
    )
    second = (target - MATRIX[0]) @ MATRIX[1] / (MATRIX[1] @ MATRIX[1])
    assert found.points[0] == approx([1, second], abs=1e-6)


@pytest.mark.parametrize(("wrong_by", "most_rows"), [(0.05, 20), (3.0, 200)])
def test_a_guided_descent_ends_at_the_minimum_of_the_exact_residuals(wrong_by, most_rows):
    noise, rows = np.random.default_rng(0), []
    slopes, tilt = 30 * noise.standard_normal((2, 3, 200))
    data = np.array([0.3, 0.5, 0.6]) @ slopes + noise.standard_normal(200)

    def exact(points):
        rows.append(len(points))
        return points @ slopes - data

    def quick(points):
        return points @ slopes + wrong_by * points**2 @ tilt - data

    found = descend_guided(exact, quick, np.full((1, 3), 0.4), 1e-6, 1e-7, 1.1)
    np.testing.assert_allclose(found.points[0], np.linalg.lstsq(slopes.T, data)[0], 0, 2e-5)
    assert sum(rows) <= most_rows


def test_distinct_minima_are_the_lowest_that_differ_in_some_parameter():
    points = np.array([[0.9, 0.9], [0.5, 0.5], [0.55, 0.45], [0.5, 0.7], [0.1, 0.1]])
    minima = Minima.of(points[:3], np.array([4.0, 1, 2]))
    found = minima.joined(Minima.of(points[3:], np.array([3.0, 5]))).distinct(most=3, apart=0.1)
    assert found.costs.tolist() == [1, 3, 4] and (found.points == points[[1, 3, 0]]).all()


def ripples(points):
    """The cost has a minimum about every 0.1 along each axis, and is 0 only at (0.73, 0.21)."""
    offsets = points - [0.73, 0.21]
    return np.hstack([np.sin(10 * np.pi * offsets), 2 * offsets])


def test_a_search_begins_from_the_best_of_all_the_points_that_it_screens():
    seen = []

    def counted(points):
        seen.append((ripples(points) ** 2).sum(axis=1))
        return ripples(points)

    search = Search(counted, np.array([0.1, 0.9]), 1e-6, seed=0)
    search.begin(size=4, count=256)
    assert seen[1].size == 256 and len(search.found.points) <= 4
    assert search.found.costs == approx((ripples(search.found.points) ** 2).sum(axis=1), abs=1e-20)
    assert search.found.costs[0] < seen[1].min()


def test_scans_along_each_axis_and_breeding_each_reach_the_lowest_of_a_hundred_minima():
    scanned, bred = (Search(ripples, np.array([0.13, 0.91]), 1e-6, seed=0) for _ in range(2))
    for column in (0, 1):
        scanned.along(column, count=101, size=4)
    for _ in range(8):
        bred.breed(size=6, children=8)
    for search in (scanned, bred):
        assert search.found.points[0] == approx([0.73, 0.21], abs=1e-3)
    bred.go_on_with(lambda points: ripples(points - 0.01), size=6)
    assert bred.found.points[0] == approx([0.74, 0.22], abs=1e-3)
