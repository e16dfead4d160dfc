"""The error of points that came with none, from the scatter between neighbours."""

import numpy as np

from grazer._base.arrays import RealArray

FEWEST_POINTS = 8  # they give four fourth differences, of which a median can be taken
_WINDOW = 31  # points; more give a steadier estimate, and fewer follow changes of the noise better
_MEDIAN_DEVIATION = 0.6745  # of a Gaussian, in σ
_LEAST_SCATTER = 1e-4  # of the signal: a curve with no noise still needs finite weights


def _mean(values: RealArray, points: int) -> RealArray:
    """Return the running mean over so many points."""
    from scipy.ndimage import convolve1d

    # A running sum would lose the small values after the large ones.
    return convolve1d(values, np.full(points, 1 / points), mode="reflect")


def error_from_scatter(signal: RealArray) -> RealArray:
    """Return an estimate of the 1σ error of each point, in the signal's unit.

    Fourth differences remove a smooth curve and leave its noise. They are taken relative to the
    local level of the signal, which may span decades. A running median then ignores those that stem
    from sharp features, such as the critical edge.
    """
    from scipy.ndimage import median_filter

    level = _mean(abs(signal), 5)
    points = np.arange(signal.size)
    level = np.interp(points, points[level > 0], level[level > 0])
    # 70 = 1 + 16 + 36 + 16 + 1, the variance of a fourth difference of unit noise.
    relative = abs(np.diff(signal, 4)) / np.sqrt(70) / level[2:-2]
    typical = median_filter(relative, min(_WINDOW, relative.size), mode="reflect")
    # Where most neighbours are equal, as in a tail of zeros, the median says nothing.
    typical = np.where(typical > 0, typical, _mean(relative, _WINDOW))
    scatter = np.pad(_mean(typical, _WINDOW // 2), 2, mode="edge") / _MEDIAN_DEVIATION
    return level * np.maximum(scatter, _LEAST_SCATTER)
