"""What all plots share: their axes, the variable to draw, and its unit and label."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from grazer._base.arrays import RealArray
from grazer._base.display import DIMENSION_OF_UNIT, as_shown, display_unit
from grazer.errors import InputError
from grazer.units import eV


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def literal(text: object) -> str:
    """Users' text, safe from Matplotlib's mathtext."""
    return str(text).replace("$", r"\$")


def variable_of(result: xr.Dataset | xr.DataArray, *names: str) -> xr.DataArray:
    """`result` itself, or the first of these variables that it has as an array."""
    if isinstance(result, xr.DataArray):
        return result
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"Expected a result to plot, not {repr(result)[:60]}. Check the argument order."
        )
    for name in names:
        if name in result and result[name].ndim:
            return result[name]
    raise InputError(
        f"This result has no {names[0]!r} to plot. A run needs [pulse] or [decay] for it."
    )


def scaled(values: ArrayLike, unit: str, label: str) -> tuple[RealArray, str]:
    """Values in the unit that suits them, and their axis label."""
    values = np.asarray(values)
    if unit not in DIMENSION_OF_UNIT or "pulse area" in label:
        return values, label + (f" ({unit})" if unit not in ("", "1") else "")
    finite = abs(values[np.isfinite(values)])
    name, factor = display_unit(finite.max(initial=0) / 2, DIMENSION_OF_UNIT[unit])
    if "dose" in label:
        name, factor = "eV", eV
    return values / factor, f"{label} ({as_shown(name)})"
