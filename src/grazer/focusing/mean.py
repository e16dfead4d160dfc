"""The mean intensity of any beam, coherent or not.

A partially coherent beam is a mixture of coherent beams, its parts, whose intensities add:
method.md, Eq. (5.11). Where the parts are a continuum of tilts, each level of refinement adds tilts
between the earlier ones.
"""

import itertools
import math

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import Array, RealArray, axis, check_size, labelled, squared_size
from grazer._base.progress import Report, may_take_long, progress_bar
from grazer._base.results import finish
from grazer.errors import ConvergenceError
from grazer.focusing import synthesis
from grazer.focusing.field import beam_assumptions, checked_geometry
from grazer.light.beam import Beam, as_part, spot_of
from grazer.light.mixture import Mixture
from grazer.optics.plane import checked_tol
from grazer.sample.stack import Stack

_MOST_LEVELS = 10  # some 5,000 tilts
_LOOSEST = 0.01  # the largest tol that a part gets, however small its weight


def _intensity_of_parts(
    stack: Stack, beam: Beam, level: int, points: tuple[RealArray, ...], tol: float, report: Report
) -> tuple[RealArray | None, float]:
    """Return Σ weight × |envelope|² at [z, y, x] over one level's parts, and its root's error.

    The sum is None if the level has no part that meets the surface.
    """
    spot, total, variance = spot_of(beam), None, 0.0
    assert isinstance(spot, Mixture)
    parts = spot.parts(level, tol / 100)
    x, y, z = points
    for done, (weight, part_spot, tilt) in enumerate(parts):
        report(done, len(parts))
        if beam.angle + tilt < -4 * part_spot.divergence:  # all its waves miss the surface
            continue
        # The parts' errors add in quadrature, so a faint part may have a larger one.
        # It is rounded down to a power of √2, so that many parts can share their slices.
        allowed = math.sqrt(0.5 + 0.5 / (weight * len(parts)))
        aim = min(_LOOSEST, tol / 2 * 2 ** (math.floor(2 * math.log2(min(allowed, 1 / tol))) / 2))
        field, error = synthesis.envelope(stack, as_part(beam, part_spot, tilt), x, y, z, aim)
        intensity = weight * squared_size(field)
        total = intensity if total is None else total + intensity
        variance += weight * error**2
    return total, math.sqrt(variance)


def envelope_or_rms(
    stack: Stack, beam: Beam, x: RealArray, y: RealArray, z: RealArray, tol: float
) -> tuple[Array, float]:
    """Return the envelope[z, y, x] and its error, or the rms field of a partially coherent beam."""
    if not isinstance(spot := spot_of(beam), Mixture):
        return synthesis.envelope(stack, beam, x, y, z, tol)
    with progress_bar("mean intensity", None) as report:
        return _rms(stack, beam, spot, (x, y, z), tol, report)


def _rms(
    stack: Stack, beam: Beam, spot: Mixture, axes: tuple[RealArray, ...], tol: float, report: Report
) -> tuple[RealArray, float]:
    """Return the rms field [z, y, x] and its error, adding levels until it stops changing.

    Where the mixture has a closed form for its profile in y, only y = y_f is computed.
    """
    x, y, z = axes
    sideways = spot.sideways(x - beam.focus[0], y - beam.focus[1])
    points = x, y if sideways is None else np.array([beam.focus[1]]), z
    (total, error), change = _intensity_of_parts(stack, beam, 0, points, tol, report), math.inf
    assert total is not None
    for level in itertools.count(1):
        between, level_error = _intensity_of_parts(stack, beam, level, points, tol, report)
        if between is None:
            change = 0.0
            break
        finer, error = (total + between) / 2, max(error, level_error)
        change, total = float(abs(np.sqrt(finer) - np.sqrt(total)).max()), finer
        if change <= tol / 2 and _lands_densely(beam, level):
            break
        if level == _MOST_LEVELS:
            raise ConvergenceError(
                "The mean over this beam's angles does not converge, because the stack's response "
                "has too many narrow features within the divergence. Raise tol, or bring the focus "
                "closer."
            )
    return np.sqrt(total if sideways is None else total * sideways), error + change


def _lands_densely(beam: Beam, level: int) -> bool:
    """Tell whether neighbouring tilts of this level overlap on the surface.

    Far from the focus they land apart, and two levels could agree on the dark gaps between them.
    """
    spot = spot_of(beam)
    distance = abs(beam.focus[2]) / max(math.sin(beam.angle), spot.divergence)
    return bool(spot.divergence * distance / 2**level < 2 * spot.size or level > 6)


@may_take_long
def intensity(
    stack: Stack,
    beam: Beam,
    x: q.Values = 0.0,
    y: q.Values = 0.0,
    z: q.Values = 0.0,
    *,
    tol: float = 1e-6,
) -> xr.DataArray:
    """Compute the mean intensity |envelope|² of a coherent or partially coherent beam in a stack.

    Parameters
    ----------
    stack : Stack or str
        The layers and their substrate.
    beam : Beam
        The beam, which may be partially coherent, such as a `gz.SchellBeam`.
    x, y, z : float, str or 1D array
        The grid's axes, in m: along the beam, sideways, and the depth below the surface.
    tol : float
        The largest absolute error of the intensity's square root.

    Returns
    -------
    DataArray
        The intensity (z, y, x), relative to that at the focus with no sample. An axis that is given
        as a scalar is dropped.

    Examples
    --------
    >>> stack = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
    >>> beam = gz.SchellBeam("14.4125 keV", "3.337 mrad", fwhm="10 um", divergence_fwhm="0.3 mrad")
    >>> round(gz.intensity(stack, beam, z="9.5 nm").item(), 2)
    5.65
    """
    stack, beam = checked_geometry(stack, beam)
    axes = [axis(z, "z", q.ACROSS), axis(y, "y", q.ACROSS), axis(x, "x", q.ALONG)]
    check_size(*(grid_axis.values.size for grid_axis in axes), arrays=2)
    zs, ys, xs = (grid_axis.values for grid_axis in axes)
    values, error = envelope_or_rms(stack, beam, xs, ys, zs, tol := checked_tol(tol))
    sizes = abs(values)
    return finish(
        labelled(sizes**2, axes, "intensity", {"units": "1"}),
        {"stack": stack, "beam": beam, "tol": tol},
        error=error * (2 * float(sizes.max()) + error),
        assumptions=beam_assumptions(stack, beam),
    )
