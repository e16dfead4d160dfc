"""A run's answer in a sentence or two, and the figures that it leads with."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from grazer.excitation.dose import DAMAGING_DOSE
from grazer.excitation.warming import HARMFUL_WARMING
from grazer.experiment.figures import FIGURES, duration_text, shots_text, warming_text
from grazer.experiment.run import WEAK_AREA
from grazer.units import eV

Figures = Mapping[str, float]
_IF_STRONG = ("excited_fraction", "shots", "delayed_photons", "peak_dose")
_IF_WEAK = ("count_rate", "counting_time", "fluorescence_per_second", "delayed_photons", "shots")
_OTHERWISE = ("enhancement_intensity", "excited_fraction", "peak_dose", "angle", "reflectivity")


def _is_strong(figures: Figures) -> bool:
    return figures.get("pulse_area", 0) > WEAK_AREA


def leading(figures: Figures) -> list[str]:
    """The names of the figures that suit this experiment, the most telling first."""
    names = (*(_IF_STRONG if _is_strong(figures) else _IF_WEAK), *_OTHERWISE)
    first = [name for name in dict.fromkeys(names) if name in figures][:3]
    if figures.get("peak_dose", 0) > DAMAGING_DOSE and "peak_dose" not in first:
        first[-1] = "peak_dose"
    elif figures.get("warming", 0) > HARMFUL_WARMING:
        first[-1] = "warming"
    return first


class Wording(NamedTuple):
    wanted: float = 0  # the number of counts behind `counting_time`
    angle: str = ""
    line_width: float | None = None  # in J, of a line whose shifts are told in eV
    remark: str = ""  # on the counts


def _shots(figures: Figures) -> str:
    if not math.isfinite(shots := figures.get("shots", math.nan)):
        return ""
    needed = "one shot shows" if shots <= 1 else f"{shots_text(shots)} shots show"
    return f", and {needed} the nonlinear decay at 5σ"


def _counts(figures: Figures, wording: Wording) -> str:
    rate = figures.get("fluorescence_per_second")
    if "count_rate" not in figures:
        return f"Expect {rate:.3g} fluorescence photons per second, at all angles."
    text = f"Expect {figures['count_rate']:.3g} delayed counts per second"
    if math.isfinite(figures["counting_time"]):
        text += f", or {wording.wanted:,.0f} in {duration_text(figures['counting_time'])}"
    if rate:
        text += f"; fluorescence gives {rate:.3g} photons per second, at all angles and delays"
    return f"{text}{_shots(figures)}.{wording.remark}"


def _collective_line(figures: Figures, wording: Wording) -> str:
    size, unit = (wording.line_width / eV, "eV") if wording.line_width else (1, "natural widths")
    shift, width = (size * figures[f"collective_{name}"] for name in ("shift", "width"))
    return (
        f"At {wording.angle}, the cavity shifts the line by {shift:.3g} {unit}, and widens it by "
        f"{width:.3g} {unit}."
    )


def _signal(figures: Figures, wording: Wording) -> str:
    if _is_strong(figures):
        share = 100 * figures["excited_fraction"]
        return f"The pulse excites up to {share:.3g} % of the nuclei{_shots(figures)}."
    if "count_rate" in figures or "fluorescence_per_second" in figures:
        return _counts(figures, wording)
    if "pulse_area" in figures:
        name = "delayed_photons" if "delayed_photons" in figures else "excited_nuclei"
        return (
            f"The excitation is weak, at a pulse area of {figures['pulse_area']:.2g} rad: "
            f"{figures[name]:.3g} {FIGURES[name].meaning}{_shots(figures)}."
        )
    if "collective_width" in figures:
        return _collective_line(figures, wording)
    if "enhancement_intensity" in figures:
        return (
            f"At {wording.angle}, the intensity in layer {figures['enhancement_layer']:.0f} is "
            f"{figures['enhancement_intensity']:.3g} times that of the free beam."
        )
    return f"At {wording.angle}, the plane-wave reflectivity is {figures['reflectivity']:.3g}."


def _survival(figures: Figures) -> str:
    peak, mean = figures["peak_dose"], figures["mean_dose"]
    if math.isnan(peak):
        return "The dose is unknown, since a material has no formula."
    dose = f"{peak / eV:.3g} eV per atom at the peak"
    if mean > DAMAGING_DOSE:
        return f"The sample is not expected to survive one pulse: {dose}."
    if peak > DAMAGING_DOSE:
        return f"One pulse may damage the sample: {dose}."
    if (kelvin := figures.get("warming")) is None:
        return f"The sample should survive one pulse ({dose})."
    if math.isnan(kelvin):
        return f"The sample should survive one pulse ({dose}), but no substrate cools it."
    if kelvin > HARMFUL_WARMING:
        return f"Heat may damage the sample: the pulses warm it by about {warming_text(kelvin)}."
    warmed = "under 1 K" if kelvin < 1 else f"about {warming_text(kelvin)}"
    return f"The sample should survive: {dose} of a pulse, and {warmed} of warming."


def sentences(figures: Figures, wording: Wording) -> str:
    signal = _signal(figures, wording)
    return f"{signal} {_survival(figures)}" if "peak_dose" in figures else signal
