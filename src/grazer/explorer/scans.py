"""The measured scans against angle, each with the curve that its instrument would see."""

import os
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.display import pretty
from grazer.beam_path.path import STACK_ALONE
from grazer.experiment.experiment import Experiment, contents_of
from grazer.experiment.fitting import measurements_as_filed
from grazer.fitting.comparison import Comparison
from grazer.fitting.measurement import Measurement, Quantity, quantity_of
from grazer.fitting.unknowns import Unknowns
from grazer.parameters.values import flattened


class Scan(NamedTuple):
    name: str
    measurement: Measurement
    has_scale: bool  # False where the file leaves it to the fit


class Overlay(NamedTuple):
    caption: str
    angles: RealArray  # as the scan states them
    measured: RealArray
    model: RealArray


def angle_scans(experiment: Experiment) -> list[Scan]:
    """Return those scans of the [fit] table that are electronic reflectivity curves."""
    contents, found = contents_of(experiment), []
    if (table := contents.document.fit) is None:
        return []
    varied = {part.strip() for name in flattened(table.vary) for part in name.split(",")}
    for number, measurement in enumerate(measurements_as_filed(contents)):
        scan = table.scans[number]
        if quantity_of(measurement, STACK_ALONE) is Quantity.REFLECTIVITY:
            has_scale = "scale" in scan.given() or not varied & {"scale", f"scans[{number}].scale"}
            found.append(Scan(os.path.basename(scan.file), measurement, has_scale))
    return found


def overlay(experiment: Experiment, scan: Scan) -> Overlay:
    """Return a measured scan with the curve that the current stack would give.

    This is the fit's own model, at the scan's photon energy, with its offset and resolution.
    """
    table, measurement = contents_of(experiment).document.fit, scan.measurement
    assert table is not None
    unknowns = Unknowns(experiment.stack, [measurement], {"scale": (0.0, 1.0)})
    comparison, background = Comparison(measurement, 0, unknowns), measurement.background
    is_profile = table.roughness.strip().lower() == "profile"
    curve = comparison.curves(np.ones((1, 1)), is_profile)[0] - background
    scale = measurement.scale
    if not scan.has_scale:  # by the bright points, where an unknown background does not count
        is_bright = curve >= 0.1 * curve.max()
        scale = float(np.median((comparison.signal - background)[is_bright] / curve[is_bright]))
    caption = (
        f"{scan.name}, at {pretty(comparison.scan.attrs['photon_energy'], 'energy', 5)}: "
        f"scale {scale:.3g}{'' if scan.has_scale else ' (matched to the brightest points)'}, "
        f"background {background:.3g}, offset {pretty(measurement.angle_offset, 'angle', 3)}"
    )
    angles = comparison.scan.angle.values
    return Overlay(caption, angles, comparison.signal, scale * curve + background)
