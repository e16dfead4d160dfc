"""How far many pulses warm the lit spot, by conduction into a thick substrate."""

import math
from typing import NamedTuple

from grazer._base.constants import FWHM_PER_SIGMA
from grazer._base.messages import warn
from grazer.focusing.footprint import share_caught
from grazer.light.beam import Beam, spot_of
from grazer.light.timing import Timing
from grazer.sample.stack import Stack

HARMFUL_WARMING = 100.0  # K: f and the hyperfine fields change, and thin films begin to mix


class Conductor(NamedTuple):
    conductivity: float  # W/(m K)
    heat_capacity: float  # J/(m³ K)


# Handbook values for the bulk at room temperature, to two digits. SiO2 is fused silica.
_CONDUCTORS = {
    "Si": Conductor(150, 1.7e6),
    "Ge": Conductor(60, 1.7e6),
    "Pt": Conductor(72, 2.8e6),
    "Pd": Conductor(72, 2.9e6),
    "Au": Conductor(320, 2.5e6),
    "Fe": Conductor(80, 3.5e6),
    "MgO": Conductor(50, 3.3e6),
    "Al2O3": Conductor(35, 3.0e6),
    "SiO2": Conductor(1.4, 1.6e6),
}


def _conductor_under(stack: Stack) -> str:
    """Any that is not listed counts as glass, which errs on the warm side."""
    formula = stack.substrate.formula
    return formula if formula in _CONDUCTORS else "SiO2"


def at_the_centre(
    power: float, sigmas: tuple[float, float], duration: float, conductor: Conductor
) -> float:
    """ΔT of a half-space under a Gaussian spot with these rms sizes.

    ΔT = P/(π √(2π) k) ∫ ds/√((σx² + s²)(σy² + s²)), up to the diffusion length s = √(2Dt).
    """
    from scipy.special import ellipkinc

    short, long = sorted(sigmas)
    reach = math.sqrt(2 * conductor.conductivity / conductor.heat_capacity * duration)
    integral = ellipkinc(math.atan(reach / short), 1 - (short / long) ** 2) / long
    return float(power * integral / (math.pi * math.sqrt(math.tau) * conductor.conductivity))


def warming(stack: Stack, beam: Beam, timing: Timing, absorbed_power: float) -> float:
    """At the end of a train, in K. NaN for a free-standing film, which has nothing to cool it."""
    if not stack.substrate.density and not stack.substrate.delta:
        return math.nan
    conductor, spot = _CONDUCTORS[_conductor_under(stack)], spot_of(beam)
    sigmas = beam.footprint / FWHM_PER_SIGMA, spot.size_y / 2
    power = absorbed_power / (share_caught(stack, beam) or 1)  # its ends do not dim the centre
    in_train = power * (timing.period / (timing.train * timing.spacing) - 1)
    return at_the_centre(power, sigmas, math.inf, conductor) + at_the_centre(
        in_train, sigmas, timing.train * timing.spacing, conductor
    )


def warming_assumption(stack: Stack) -> str:
    name = _conductor_under(stack)
    more = " A film on glass gets 10 to 100 times as much." * (name != "SiO2")
    return (
        f"The warming is a rough estimate, for a thick block of {name.replace('SiO2', 'glass')} "
        f"whose holder stays cold.{more}"
    )


def warn_of_warming(kelvin: float) -> None:
    if kelvin > HARMFUL_WARMING:
        warn(
            f"The pulses warm the lit spot by over {HARMFUL_WARMING:g} K, which changes f and may "
            "damage the films. Widen the beam, shorten the trains, or choose a substrate that "
            "conducts better. All figures are those of a cold sample."
        )
