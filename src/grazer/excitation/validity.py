"""How well the approximations behind an excitation hold."""

import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import Array
from grazer.excitation.area import Drive
from grazer.optics.media import sines_of
from grazer.optics.power import power_rule
from grazer.optics.source import scalar_green
from grazer.optics.synthesis import media_for
from grazer.sample.stack import Stack


class Check(NamedTuple):
    meaning: str
    limit: float
    is_upper: bool
    consequence: str

    def fails(self, value: float) -> bool:
        return value > self.limit if self.is_upper else value < self.limit


CHECKS = {
    "depletion_ratio": Check(
        "photons needed for inversion per nucleus in the beam", 100, False,
        "The nuclei deplete the pulse, so the excitation is overestimated.",
    ),
    "duration_ratio": Check(
        "pulse duration over the superradiant lifetime", 0.01, True,
        "The nuclei decay during the pulse; at most their natural decay is included.",
    ),
    "bandwidth_ratio": Check(
        "pulse bandwidth over the cavity's", 0.1, True,
        "The cavity reshapes the pulse. Weak excitation is still right, strong excitation is not.",
    ),
    "divergence": Check(
        "divergence in rad (paraxial limit)", 0.03, True,
        "The scalar field and the pulse area's normalisation err by its square.",
    ),
    "missed_fraction": Check(
        "share of the beam that misses the surface", 0.01, True,
        "Those plane waves are dropped; on a real sample they may enter through its edge.",
    ),
}  # fmt: skip


def measure(stack: Stack, drive: Drive, layers: list[int], z: Array) -> dict[str, float]:
    """The value of each check. `z` holds the depth of the strongest excitation."""
    beam, line = drive.beam, drive.line
    column = sum(
        layer.thickness * layer.material.resonant_density * layer.material.lamb_moessbauer
        for layer in (stack.layers[index] for index in layers)
    )
    # The paper's estimate of the lit volume: π w0² t/sin θ.
    nuclei = 2 * beam.effective_area * column / max(math.sin(beam.angle), beam._scales[1] / 2)
    media = media_for(stack, beam, 1e-5)
    angles, shares = power_rule(media, beam, 1e-6)
    sines, depth, step = sines_of(angles), media.depth(z), 1e-12
    function = media.mode_functions(sines, depth)[0]
    stored = shares * abs(function) ** 2 + 1e-300
    # Critical and mode angles go as 1/E, so a change of energy acts as one of angle.
    slope = (media.mode_functions(sines + step, depth)[0] - function) / step * sines
    steepness = math.sqrt(float(shares @ abs(slope) ** 2) / stored.sum())
    green = scalar_green(media, sines, depth, float(depth[0]))[0]
    superradiance = column * line.cross_section * float(np.average(green.imag, weights=stored))
    return {
        "depletion_ratio": drive.inversion_photons(1.0) / nuclei if nuclei else math.inf,
        "duration_ratio": drive.duration * (1 + superradiance) / line.lifetime,
        "bandwidth_ratio": drive.bandwidth * steepness / (2 * beam.energy),
        "divergence": max(beam._scales[1], beam._scales[3]),
        "missed_fraction": beam.missed_fraction,
    }


def complaints(values: dict[str, float]) -> list[str]:
    return [
        f"{name} = {values[name]:.3g} ({check.meaning}) is "
        f"{'above' if check.is_upper else 'below'} "
        f"{check.limit:g}. {check.consequence}"
        for name, check in CHECKS.items()
        if check.fails(values[name])
    ]
