"""Directions as an azimuth and a tilt, and a field gradient's axes as three angles.

The azimuth turns from the beam (x) towards y, and the tilt from the surface towards z.
"""

import math
from collections.abc import Sequence

import numpy as np

Vector = tuple[float, float, float]


def unit_vector(azimuth: float, tilt: float) -> Vector:
    """Return the direction with these angles. Components that are 0 but for rounding become 0."""
    parts = math.cos(tilt) * math.cos(azimuth), math.cos(tilt) * math.sin(azimuth), math.sin(tilt)
    x, y, z = (part if abs(part) > 1e-15 else 0.0 for part in parts)
    return x, y, z


def angles_of(direction: Sequence[float]) -> tuple[float, float]:
    """Return the azimuth and the tilt of a vector of any length, in rad."""
    x, y, z = direction
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


def axes_at(azimuth: float, tilt: float, roll: float) -> tuple[Vector, Vector, Vector]:
    """Return right-handed axes x′, y′ and z′, of which z′ has this azimuth and tilt.

    With no roll, x′ lies in the surface, a quarter turn on in azimuth. The roll turns it about z′.
    """
    level = np.array(unit_vector(azimuth + math.pi / 2, 0.0))
    upright = np.array(unit_vector(azimuth, tilt + math.pi / 2))
    cos, sin, _ = unit_vector(roll, 0.0)
    x, y = ((a * level + b * upright).tolist() for a, b in ((cos, sin), (-sin, cos)))
    return (x[0], x[1], x[2]), (y[0], y[1], y[2]), unit_vector(azimuth, tilt)


def angles_of_axes(axes: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    """Return the angles for which `axes_at` gives these axes, up to the sign of y′."""
    azimuth, tilt = angles_of(axes[2])
    level, upright, _ = np.array(axes_at(azimuth, tilt, 0.0)) @ axes[0]
    return azimuth, tilt, math.atan2(upright, level)
