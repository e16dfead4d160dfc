"""The waves that a sheet source sends through the stack: Green's functions at fixed k∥."""

import numpy as np

from grazer._base.arrays import Array
from grazer.kernels.layers import SCALAR, SLOPE
from grazer.optics.media import Media, sample, solve, table_of


class Source:
    """A sheet at `depth`. Each half of the stack is solved as lit from there, so none overflows."""

    def __init__(self, media: Media, sines: Array, depth: float) -> None:
        self.sines, self.depth = sines, depth
        home, chi = int(media.homes(np.array(depth))), media.table[:, 0]
        self.weight = media.table[home, 1]
        self._halves = []
        for half, edges in (
            (chi[home:], media.edges[home:] - depth),
            (chi[home::-1], depth - media.edges[:home][::-1]),
        ):
            edges = np.concatenate(([0.0], edges))
            self._halves.append(
                (table_of(np.concatenate((half[:1], half)), edges, media.is_p), edges)
            )
        below, above = (solve(table, sines)[:, 0] for table, _ in self._halves)
        self.q, self._mirrors = below[0], (below[2], above[2])

    def field(
        self, depths: Array, down: Array | float, up: Array | float, slope: bool = False
    ) -> Array:
        """The scalar (or its `SLOPE`) at [depth, angle], if i/2q × `down` and `up` are emitted."""
        below, above = self._mirrors
        scale = 0.5j / (self.q * (1 - below * above))
        totals = (down + above * up) * scale, (up + below * down) * (-scale if slope else scale)
        out = np.empty((depths.size, self.sines.size), complex)
        is_below = depths >= self.depth
        for half, total, rows in zip(self._halves, totals, (is_below, ~is_below), strict=True):
            if rows.any():
                distances = abs(depths[rows] - self.depth)
                out[rows] = sample(*half, self.sines, distances, SLOPE if slope else SCALAR) * total
        return out


def scalar_green(media: Media, sines: Array, depths: Array, depth: float) -> Array:
    """k·g(z, z′)[depth, angle] with (∂² + q²) g = −δ: source and field along the polarisation."""
    source = Source(media, sines, depth)
    if not media.is_p:
        return source.field(depths, 1.0, 1.0)
    square, slant = 1 - sines**2, sines * source.q
    emitted = square + slant, square - slant
    normal = source.field(depths, *emitted) * media.table[media.homes(depths), 1:2]
    return np.asarray(square * normal + sines * source.field(depths, *emitted, slope=True))
