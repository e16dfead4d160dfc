"""What the page shows of an experiment, and the edits that its buttons make."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from grazer.design.optimize import optimize
from grazer.errors import InputError, _collecting
from grazer.experiment.experiment import Experiment
from grazer.experiment.running import FIGURES
from grazer.optics.focused import field
from grazer.optics.modes import beam_profile, rocking_curve
from grazer.report import summary
from grazer.sample.transition import transition

_SHOWN = (
    "angle", "enhancement_intensity", "pulse_area", "excited_fraction", "inversion_energy",
    "pulse_energy", "peak_dose",
)  # fmt: skip
_MOST_VARIED = 8


class View(NamedTuple):
    experiment: Experiment
    rows: dict[str, tuple[str, str]]
    curve: xr.DataArray
    profile: tuple[np.ndarray, np.ndarray]
    intensity: xr.DataArray
    warnings: list[str]

    @classmethod
    def of(cls, experiment: Experiment) -> "View":
        stack, beam = experiment.stack, experiment.beam
        with _collecting() as warnings:
            run = experiment._run()
            figures = run.figures([name for name in _SHOWN if run.has(FIGURES[name].need)])
            x, z = (
                np.linspace(one[0], one[-1], size)
                for one, size in zip(run.axes(), (300, 200), strict=True)
            )
            intensity = abs(field(stack, beam, x, beam.focus[1], z, tol=1e-4)) ** 2
            curve = rocking_curve(stack, beam)
        profile = beam_profile(beam, curve.angle.values)
        return cls(experiment, summary.headline(figures), curve, profile, intensity, warnings)


def with_isotope(experiment: Experiment, name: str) -> Experiment:
    """With that isotope in every resonant layer, at its energy and the first mode."""
    layers = experiment.stack._resonant(experiment.beam.energy)[1]
    values = {f"layers[{index}].material": name for index in layers}
    return experiment.with_values(
        values | {"beam.energy": transition(name).energy, "beam.angle": "mode 1"}
    )


def optimised(experiment: Experiment, angles: tuple[float, float]) -> Experiment:
    """By the file's [optimize] table; without one, for ξ² over the angle and the other layers."""
    if experiment._document.optimize is not None:
        design = experiment.optimize()
    else:
        stack, layer = experiment.stack, experiment._run().enhancement.layer
        vary = {
            f"layers[{index}].thickness": (0.0, max(3 * one.thickness, 1e-8))
            for index, one in enumerate(stack.layers)
            if index != layer and not one.material.transition
        }
        if len(vary) > _MOST_VARIED:
            raise InputError("This stack has many layers. Say what to vary in an [optimize] table.")
        design = optimize(stack, experiment.beam, vary=vary | {"beam.angle": angles}, layer=layer)
    return experiment._with_design(design, ("optimize", "sweep"))
