"""Results as rows of text, for the terminal, the report and the explorer alike."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from grazer._base.quantity import DIMENSION_OF_UNIT, pretty
from grazer.excitation.dose import BUDGET
from grazer.excitation.validity import CHECKS
from grazer.units import eV

if TYPE_CHECKING:
    from grazer.design.optimize import Design

Rows = list[tuple[str, ...]]


def scalars(result: xr.Dataset) -> dict[str, float]:
    return {str(name): float(one) for name, one in result.data_vars.items() if not one.ndim}


def percent(share: float) -> str:
    return f"{100 * share:.1f} %" if share >= 5e-4 else "< 0.1 %"


def dose_text(dose: float) -> str:
    return (
        "unknown (a material has no formula)"
        if math.isnan(dose)
        else f"{dose / eV:.3g} eV per atom" + " (destroys the sample)" * (dose > 100 * eV)
    )


def _inversion(figures: Mapping[str, float]) -> str:
    needed, given = figures["inversion_energy"], figures["pulse_energy"]
    if not math.isfinite(needed):
        return "out of reach"
    return pretty(needed, "energy", 3) + (f" ({needed / given:.3g} × this pulse)" if given else "")


_TEXTS: dict[str, tuple[str, Any]] = {
    "photon_energy": ("photon energy", lambda v: pretty(v, "energy", 7)),
    "angle": ("grazing angle", lambda v: pretty(v, "angle", 5)),
    "footprint": ("footprint (FWHM)", lambda v: pretty(v, "length", 3)),
    "reflectivity": ("plane-wave reflectivity", "{:.3g}".format),
    "enhancement_intensity": ("intensity enhancement ξ²", "{:.4g}".format),
    "enhancement_amplitude": ("amplitude enhancement ξ", "{:.4g}".format),
    "enhancement_layer": ("ξ is taken at the centre of", "layer {:.0f}".format),
    "free_pulse_area": ("pulse area with no sample", "{:.4g} rad".format),
    "pulse_area": ("peak pulse area", "{:.4g} rad".format),
    "excited_fraction": ("peak excited fraction", "{:.4g}".format),
    "excited_fraction_spread": ("its rms over shots", "{:.2g}".format),
    "excited_nuclei": ("excited nuclei per pulse", "{:.3g}".format),
    "inversion_energy": ("pulse energy for inversion", None),
    "peak_dose": ("peak dose (upper bound)", dose_text),
    "collective_shift": ("collective Lamb shift", "{:.3g} γ".format),
    "collective_width": ("superradiant added width", "{:.3g} γ".format),
    "delayed_photons": ("delayed photons per pulse", "{:.3g}".format),
}


def headline(figures: Mapping[str, float]) -> dict[str, tuple[str, str]]:
    """The label and the text of each figure that is there."""
    return {
        name: (label, text(figures[name]) if text else _inversion(figures))
        for name, (label, text) in _TEXTS.items()
        if name in figures
    }


def budget(figures: Mapping[str, float]) -> Rows:
    return [(meaning, percent(figures[name])) for name, meaning in BUDGET.items()]


def validity(figures: Mapping[str, float]) -> Rows:
    """With a heading."""
    rows: Rows = [
        (
            check.meaning,
            f"{figures[name]:.2g}" if figures[name] > 1e-12 else "≈ 0",
            f"{'<' if check.is_upper else '>'} {check.limit:g}",
            "FAILS" if check.fails(figures[name]) else "holds",
        )
        for name, check in CHECKS.items()
        if name in figures
    ]
    return [("check", "value", "should be", "verdict"), *rows]


def objective_text(design: "Design", value: float) -> str:
    return (
        f"{value * eV:.5g} per eV" if design.objective == "excitation_per_dose" else f"{value:.5g}"
    )


def optimum(design: "Design") -> Rows:
    table = design.sensitivity
    rows: Rows = [("parameter", "optimum", "step", "one step down", "one step up")]
    for one in (table.isel(parameter=index) for index in range(table.sizes["parameter"])):
        kind, scale = one.dimension.item(), 100 / (abs(design.nominal) or math.nan)
        changes = (f"{scale * float(one[name]):+.2g} %" for name in ("change_down", "change_up"))
        rows.append(
            (
                one.parameter.item(),
                pretty(float(one.setting), kind, 5),
                pretty(float(one.step), kind, 2),
                *changes,
            )
        )
    return rows


def ranking(design: "Design") -> Rows:
    rows: Rows = [("rank", design.objective, "angle", "stack")]
    for rank, one in enumerate(design.ranking[:50], 1):
        stack = " / ".join(
            [
                *(
                    f"{layer.material.name} {layer.thickness * 1e9:.3g}"
                    for layer in one.stack.layers[:12]
                ),
                one.stack.substrate.name,
            ]
        )
        rows.append(
            (
                str(rank),
                objective_text(one, one.value),
                pretty(one.beam.angle, "angle"),
                stack + " (nm)",
            )
        )
    return rows


def _with_unit(values: xr.DataArray) -> str:
    value, unit = values.item(), values.attrs.get("units")
    if isinstance(value, str):
        return value
    if values.name in _TEXTS and _TEXTS[str(values.name)][1]:
        return str(_TEXTS[str(values.name)][1](value))
    kind = DIMENSION_OF_UNIT.get(str(unit))
    return pretty(value, kind) if kind and math.isfinite(value) else f"{value:.4g}"


def extremes(result: xr.Dataset) -> Rows:
    """The range of each figure of a sweep, and where it is largest."""
    rows: Rows = [("figure", "least", "greatest", "greatest at")]
    for values in result.data_vars.values():
        if values.dtype.kind == "f" and values.notnull().any():
            low, high = (
                values[np.unravel_index(pick(values.values), values.shape)]
                for pick in (np.nanargmin, np.nanargmax)
            )
            place = ", ".join(f"{dim} = {_with_unit(high[dim])}" for dim in values.dims)
            rows.append((values.attrs["long_name"], _with_unit(low), _with_unit(high), place))
    return rows
