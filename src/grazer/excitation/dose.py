"""The energy that a pulse leaves in the sample."""

import math
from typing import Any

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import Array, axis, check_size, figure
from grazer.errors import _warn
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse, as_pulse
from grazer.optics import synthesis
from grazer.optics.budget import power_budget
from grazer.optics.focused import checked
from grazer.optics.peaks import Peaks, layer_peaks, spans
from grazer.optics.plane import reachable
from grazer.sample.stack import Stack

CAVEAT = "A local upper bound: photoelectrons carry the energy away, and no transport is modelled."
BUDGET = {
    "reflected": "reflected",
    "transmitted": "entering the substrate",
    "absorbed": "photoabsorbed in the layers",
    "scattered": "scattered out of the beam in the layers",
    "missed": "missing the surface",
}


def dose_per_intensity(stack: Stack, beam: Beam, pulse: AnyPulse) -> Array:
    """J per atom where |envelope|² = 1, in each layer and the substrate; NaN without a formula."""
    fluence = pulse._photon_number(beam.energy) * beam.energy / beam.effective_area
    values = []
    for material in stack._arrays.materials:
        absorption = 2 * beam._k * material._response(beam.energy).photo_beta
        values.append(absorption and fluence * absorption / (material.atom_density or math.nan))
    return np.array(values)[stack._arrays.kinds]


def layer_doses(
    stack: Stack, beam: Beam, pulse: AnyPulse, tol: float
) -> tuple[Array, Array, Peaks]:
    """The peak dose of each layer and the substrate, and its two factors."""
    factors = dose_per_intensity(stack, beam, pulse)
    if np.isnan(factors).any():
        _warn(
            "A material given by its index alone has no atoms to count, so its dose is NaN. "
            "Give it a formula too: Material('Pt', delta=..., beta=...)."
        )
    peaks = layer_peaks(stack, beam, range(factors.size), tol)
    exists = np.append(stack._arrays.thickness > 0, True)
    return factors * peaks.amplitudes**2 * exists, factors, peaks


def dose(
    stack: Stack, beam: Beam, pulse: AnyPulse, *, x: Any = None, z: Any = None, tol: float = 1e-6
) -> xr.Dataset:
    """Photoabsorbed energy per atom and pulse, as a map (z, x) and as a peak per layer.

    It is a local upper bound with no electron transport. The last `layer` is the substrate. The
    power budget (`reflected`, `transmitted`, `absorbed`, `scattered`, `missed`) sums to 1.
    """
    (stack, beam), pulse, tol = checked(stack, beam), as_pulse(pulse), reachable(tol)
    per_layer, factors, peaks = layer_doses(stack, beam, pulse, tol)
    layers = range(factors.size)
    bottom = sum(spans(stack, beam, layers[-1:])[0][:2])
    z = np.linspace(0, bottom, 301) if z is None else axis(z, "z", q.ACROSS).values
    x = np.linspace(*peaks.window, 301) if x is None else axis(x, "x", q.ALONG).values
    check_size(z.size, x.size)
    field, error = synthesis.envelope(stack, beam, x, np.array([peaks.y]), z, tol)
    local = np.append(0.0, factors)[stack._arrays.depths.searchsorted(z, "right")]
    budget = power_budget(stack, beam)
    names = [stack._arrays.materials[kind].name for kind in stack._arrays.kinds]
    return xr.Dataset(
        {
            "dose": figure(
                local[:, None] * abs(field[:, 0]) ** 2, "J", "energy per atom", ("z", "x")
            ),
            "layer_dose": figure(per_layer, "J", "peak energy per atom in each layer", "layer"),
            "peak_dose": figure(per_layer.max(), "J", "peak energy per atom"),
            **{
                name: figure(budget[name], "1", f"share {meaning}")
                for name, meaning in BUDGET.items()
            },
        },
        {
            "x": figure(x, "m", "along the surface", "x"),
            "z": figure(z, "m", "depth", "z"),
            "layer": list(layers),
            "material": ("layer", names),
        },
        {
            "stack": str(stack),
            "beam": repr(beam),
            "pulse": repr(pulse),
            "note": CAVEAT,
            "error_estimate": max(error, peaks.solution.error),
        },
    )
