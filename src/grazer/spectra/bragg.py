"""The Bragg peaks of a periodic multilayer, electronic or purely nuclear."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import ComplexArray, IndexArray, RealArray
from grazer._base.messages import collecting, warn
from grazer._base.progress import may_take_long
from grazer.errors import InputError
from grazer.light.polarization import read_polarization, scalar_part
from grazer.numerics.peaks import vertex
from grazer.optics.media import Media, susceptibilities
from grazer.optics.modes import modes
from grazer.optics.plane import reflect
from grazer.parameters.values import MODE
from grazer.sample.resonances import is_resonant, resonances_near, transition_in
from grazer.sample.stack import Stack, as_stack, layout_of
from grazer.spectra.illumination import Illumination

_LONGEST_PERIOD = 64  # layers
_FEWEST_PERIODS = 3
_LEAST_CONTRAST = 2e-3  # of χ; isotopes of one element differ by less
_SEARCH_TOL, _PEAK_TOL = 1e-3, 1e-4  # the second is for the last scan, whose error moves a flat top
_ORDER = q.Range("number", 0.01, 1000.0, ())
_ORDER_ROUNDING = 0.02  # of a fractional order times the periods in a cell, so 0.33 is a third


class _Lattice(NamedTuple):
    """The periodic part of a stack."""

    first: int  # layer
    layers: int  # in one period
    periods: int


def _lattice(labels: IndexArray) -> _Lattice:
    """Return the period whose repeats cover most layers. Equal layers have equal labels."""
    best, most = None, 0
    for size in range(2, min(_LONGEST_PERIOD, labels.size // _FEWEST_PERIODS) + 1):
        # The longest run of layers that equal those `size` further down.
        breaks = np.flatnonzero(np.r_[True, labels[size:] != labels[:-size], True])
        run = int(np.diff(breaks).argmax())
        covered = int(breaks[run + 1] - breaks[run] - 1 + size)
        if covered >= _FEWEST_PERIODS * size and covered > most:
            best, most = _Lattice(int(breaks[run]), size, covered // size), covered
    if best is None:
        raise InputError(
            f"A Bragg peak needs at least {_FEWEST_PERIODS} equal periods, as in "
            "'20 x (Pt 1 nm / C 3 nm) / Si'. Give the angle itself, or a mode."
        )
    return best


def _as_light_sees(stack: Stack, energy: float) -> IndexArray:
    """Return a label for each layer, the same where s-polarised light cannot tell two apart."""
    layout = layout_of(stack)
    columns = [layout.thickness, susceptibilities(layout, energy)[layout.kinds[:-1]]]
    if is_resonant(stack):
        lines = resonances_near(stack, energy)
        # Off centre, so that no symmetry of the lines makes different ones look alike.
        detunings = np.linspace(-1, 1, 7) * abs(lines.poles).max() + 0.37
        shapes = np.array([pattern.shape(detunings)[:, 0].ravel() for pattern in lines.patterns])
        columns.append((shapes[lines.pattern] * lines.absorption[:, None])[:-1])
    scaled = np.column_stack([column / (np.abs(column).max(initial=0) or 1) for column in columns])
    table = np.round(np.hstack([scaled.real, scaled.imag]), 9) + 0.0  # which turns −0 into 0
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _repeats_in(cell: ComplexArray) -> int:
    """Return how many equal periods a cell holds. It has a row of properties for each layer."""
    size, allowed = len(cell), _LEAST_CONTRAST * abs(cell).max(axis=0)
    for step in range(1, size):
        if size % step == 0 and (abs(cell - np.roll(cell, step, axis=0)) <= allowed).all():
            return size // step
    return 1


def _order_of_cell(order: float, stack: Stack, energy: float, cell: slice) -> int:
    """Return the order in terms of the full period, whose layers are `cell`.

    A whole order counts that period already. A fractional one counts the chemical period.
    """
    layout = layout_of(stack)
    kinds, period = layout.kinds[cell], float(layout.thickness[cell].sum())
    chemical = np.column_stack([layout.thickness[cell], susceptibilities(layout, energy)[kinds]])
    repeats = _repeats_in(chemical)
    full, short = (q.pretty(length, "length") for length in (period, period / repeats))
    if order.is_integer():
        nuclei = np.array([material.resonant_density for material in layout.materials])[kinds]
        if _repeats_in(np.column_stack([chemical, nuclei])) > 1 and np.ptp(chemical.real, 0).any():
            warn(
                f"Bragg order {order:g} counts the magnetic period of {full}, so it is order "
                f"{order / repeats:.3g} of the chemical period of {short}. For that period's own "
                f"order {order:g}, give {order * repeats:g}."
            )
        return int(order)
    if abs(order * repeats - round(order * repeats)) > _ORDER_ROUNDING or order * repeats < 0.5:
        raise InputError(
            f"There is no Bragg peak of order {order:g}: the chemical period is {short}, and with "
            f"isotopes and sites the period is {full}. Antiparallel layers double the period only "
            "if their hyperfine field has a component along the beam, as with directions 'x' and "
            "'-x'."
        )
    return round(order * repeats)


def _highest(height: Callable[[RealArray], RealArray], low: float, high: float) -> float:
    """Return the angle at which `height` peaks, from three ever finer scans."""
    for count in (49, 13, 13):
        angles = np.linspace(low, high, count)
        best, step = vertex(angles, height(angles)), angles[1] - angles[0]
        low, high = max(low, best - step), min(high, best + step)
    return best


def _expected_peak(
    thickness: RealArray, chi: ComplexArray, periods: int, order: int, k: float
) -> tuple[float, float, float]:
    """Return two angles that bracket a Bragg peak, and the Fourier coefficient of χ that makes it.

    `thickness` and `chi` are those of one period's layers. The centre is method.md, Eq. (9.13).
    """
    period = thickness.sum()
    phases = np.exp(2j * math.pi * order * np.append(0, thickness.cumsum()) / period)
    contrast = abs(chi @ np.diff(phases)) / (math.tau * order)
    first_order, mean_chi = math.pi / (k * period), chi @ thickness / period
    # The peak's width in sin²θ: from the number of periods, its own strength, and absorption.
    width = 2 * order * first_order**2 / periods + 2 * contrast + 2 * mean_chi.imag
    width = min(width, first_order**2 / 2)  # which keeps clear of the next orders
    squares = (order * first_order) ** 2 - mean_chi.real + width * np.array([-1, 1])
    if squares[1] >= 1:
        raise InputError(f"The period is too short for Bragg order {order}. Choose a lower one.")
    low, high = np.arcsin(np.sqrt(np.maximum(squares, 0)))
    return low, high, contrast


@may_take_long
def bragg_angle(
    stack: Stack | str, energy: q.Scalar, order: float = 1, *, side: str = "top"
) -> float:
    """Return the grazing angle of a multilayer's Bragg peak, near sin²θ = (order λ/2d)² + 2δ.

    The period d takes isotopes and sites into account. Antiparallel magnetic layers therefore
    double it, if the light can tell them apart. The angle is that of the peak in the electronic
    reflectivity. For a purely nuclear reflection, it is that of the peak in the delayed photons.
    Both are for s polarisation.

    Parameters
    ----------
    stack : Stack or str
        The multilayer, with at least three equal periods.
    energy : float or str
        The photon energy, in J.
    order : float
        The order of the peak. An integer refers to the full period d, and gives a warning if that
        is a magnetic period. A fraction refers to the chemical period, so 0.5 is the half-order
        peak of an antiferromagnetic stack.
    side : {"top", "substrate"}
        The side from which the wave arrives.

    Returns
    -------
    float
        The angle in rad.

    Examples
    --------
    >>> round(gz.bragg_angle("20 x (57Fe 1.5 nm / Fe 1.5 nm) / Si", "14.4125 keV") * 1e3, 2)
    14.78
    """
    stack, order = as_stack(stack), q.scalar(order, "The Bragg order", _ORDER)
    energy = q.scalar(energy, "The photon energy", q.PHOTON_ENERGY)
    layout, side = layout_of(stack), q.choice(side, "side", ("top", "substrate"))
    lattice = _lattice(_as_light_sees(stack, energy))
    cell = slice(lattice.first, lattice.first + lattice.layers)
    harmonic = _order_of_cell(order, stack, energy, cell)
    chi = susceptibilities(layout, energy)[layout.kinds]
    ambient = chi[-1].real if side == "substrate" else 0.0
    media = Media(layout, energy, "s", side, (1e-5, 0.05))
    low, high, contrast = _expected_peak(
        layout.thickness[cell], chi[cell] - ambient, lattice.periods, harmonic, media.k
    )
    if contrast * harmonic > _LEAST_CONTRAST * abs(chi[cell]).max():
        return _highest(lambda angles: reflect(media, angles), low, high)
    if not any(layer.material.transition for layer in stack.layers[cell]):
        raise InputError(
            f"Bragg order {order:g} of this multilayer is forbidden by its structure factor. "
            "Choose another."
        )
    line = transition_in(stack, energy)

    def delayed_photons(angles: RealArray) -> RealArray:
        with collecting():  # whatever uses the angle has the same warnings
            tol = _PEAK_TOL if np.ptp(angles) < (high - low) / 100 else _SEARCH_TOL
            waves = Illumination(stack, angles, energy=line.energy, tol=tol, side=side)
            return waves.delayed().total()

    return _highest(delayed_photons, low, high)


def named_angle(
    name: str, stack: Stack, energy: q.Scalar, polarization: q.Scalar, side: str
) -> float:
    """Return the grazing angle that a name such as "mode 2" or "bragg 1" stands for."""
    match = MODE.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        raise InputError(f'Expected an angle by name, such as "mode 1" or "bragg 1", not {name!r}.')
    number = Fraction(match["number"])
    if match["kind"].lower() == "bragg":
        return bragg_angle(stack, energy, float(number), side=side)
    if number.denominator > 1:
        raise InputError(f"Modes have whole numbers, so there is no {name!r}. Did you mean bragg?")
    s_or_p = scalar_part(read_polarization(polarization))
    return float(modes(stack, energy, int(number), polarization=s_or_p, side=side).angle[-1])
