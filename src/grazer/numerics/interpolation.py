"""An axis of the user's points, computed at fewer nodes and interpolated."""

import math

import numpy as np

from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer.kernels import chebyshev
from grazer.kernels.jit import in_parts

FEWEST_POINTS = 16  # empirical: with fewer, planning costs more than it saves
_SECONDS_PER_VALUE = 1e-9  # only decides on threads
_CACHE_LINE = 64  # bytes


def _aligned(shape: list[int]) -> ComplexArray:
    """Return an empty array that starts on a cache line, so that no vector has to span two."""
    size = math.prod(shape) * np.dtype(complex).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, complex, memory, offset=-memory.ctypes.data % _CACHE_LINE)


class InterpolatedAxis:
    """The few `nodes` at which to compute a function, and the interpolation from there to `points`.

    `edges` divide the axis into regions, such as layers, and in region j the function has no
    wavenumber above bands[j]. The nodes follow from method.md, Eq. (6.1). `error` is relative to
    the sum of the amplitudes of the function's waves. Where interpolation would not pay, the points
    are their own nodes, and the attribute `error` is 0.
    """

    def __init__(
        self, points: RealArray, bands: RealArray, error: float, edges: RealArray | None = None
    ) -> None:
        self.nodes, self.size, self.error = points, points.size, 0.0
        self._order: IndexArray | None = None
        self._panels: IndexArray | None = None
        if points.size < FEWEST_POINTS:
            return
        order = None if (points[1:] >= points[:-1]).all() else points.argsort()
        ascending = points if order is None else points[order]
        regions = (
            np.zeros(points.size, np.int64)
            if edges is None
            else edges.searchsorted(ascending, "right")
        )
        nodes, panels = chebyshev.plan(ascending, regions, bands, error)
        if 2 * nodes.size <= points.size:  # or else it saves too little
            self.nodes, self.error = nodes, error
            self._points, self._order, self._panels = ascending, order, panels

    def expand(self, values: ComplexArray, axis: int) -> ComplexArray:
        """Interpolate `values` from the nodes to the points, along `axis` 0 or -1."""
        if self._panels is None:
            return values
        shape = list(values.shape)
        shape[axis] = self._points.size
        out = _aligned(shape)
        if axis == 0:
            expand, matrix = chebyshev.expand_rows, out.reshape(shape[0], -1)
            values = values.reshape(len(values), -1)
        else:
            expand, matrix = chebyshev.expand_columns, out.reshape(-1, shape[-1])
            values = values.reshape(len(matrix), -1)
        seconds = _SECONDS_PER_VALUE * out.size
        in_parts(expand, len(matrix), seconds, values, self._points, self._panels, matrix)
        return out if self._order is None else out.take(self._order.argsort(), axis)


def chebyshev_nodes(order: int) -> RealArray:
    """Return the Chebyshev nodes of the first kind, from near 1 down to near −1."""
    return np.cos((np.arange(order) + 0.5) * (np.pi / order))


def chebyshev_basis(order: int, places: RealArray) -> RealArray:
    """Return basis[node, place]: the polynomial that is 1 at that node and 0 at the others."""
    index = np.arange(order)
    signed = np.sin((index + 0.5) * (np.pi / order)) * (-1.0) ** index
    terms = signed[:, None] / (places - chebyshev_nodes(order)[:, None] + 1e-100)
    return np.asarray(terms / terms.sum(axis=0))
