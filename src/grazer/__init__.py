"""Simulate focused x-ray pulses in thin-film cavities. Plain numbers are in SI units."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from grazer._base import hooks as _hooks
from grazer.errors import ConvergenceError, InputError, ValidityWarning

if TYPE_CHECKING:
    from grazer import decay, paper, units
    from grazer.beam_path.foil import Foil
    from grazer.beam_path.motion import Motion
    from grazer.beam_path.polarizer import Polarizer
    from grazer.damage.dose import dose
    from grazer.design.design import Design
    from grazer.design.optimize import optimize
    from grazer.design.sensitivity import sensitivity
    from grazer.detection.detector import Detector
    from grazer.detection.foil_counts import count_rate
    from grazer.detection.forward import forward_scattering
    from grazer.excitation.area import chi_source, isotopes, pulse_area
    from grazer.excitation.bloch import bloch
    from grazer.excitation.excite import excite
    from grazer.excitation.spacetime import pulse_field
    from grazer.experiment.experiment import Experiment
    from grazer.experiment.loading import load
    from grazer.experiment.result import open_result, save_result
    from grazer.experiment.sweeping import sweep
    from grazer.fitting.fit import fit
    from grazer.fitting.map_reading import read_map
    from grazer.fitting.measurement import Measurement
    from grazer.fitting.reading import read_scan
    from grazer.fitting.result import Fit
    from grazer.focusing.enhancement import enhancement
    from grazer.focusing.fft import angular_spectrum
    from grazer.focusing.field import field
    from grazer.focusing.mean import intensity
    from grazer.light.aperture import ApertureBeam
    from grazer.light.coherent_pulse import Pulse
    from grazer.light.gaussian import GaussianBeam
    from grazer.light.sampled_pulse import SampledPulse
    from grazer.light.sase_pulse import SasePulse
    from grazer.light.schell import SchellBeam
    from grazer.light.spectrum import SpectrumBeam
    from grazer.light.spectrum_pulse import SpectrumPulse
    from grazer.light.wavefront import SampledBeam
    from grazer.optics.modes import modes
    from grazer.optics.plane import reflectivity, standing_wave, transmission
    from grazer.report import plot
    from grazer.sample.material import Material
    from grazer.sample.site import Site
    from grazer.sample.stack import Layer, Stack
    from grazer.sample.transition import Transition, transition, transitions
    from grazer.spectra.bragg import bragg_angle

__version__ = "0.3.0"
__all__ = [
    "ApertureBeam",
    "ConvergenceError",
    "Design",
    "Detector",
    "Experiment",
    "Fit",
    "Foil",
    "GaussianBeam",
    "InputError",
    "Layer",
    "Material",
    "Measurement",
    "Motion",
    "Polarizer",
    "Pulse",
    "SampledBeam",
    "SampledPulse",
    "SasePulse",
    "SchellBeam",
    "Site",
    "SpectrumBeam",
    "SpectrumPulse",
    "Stack",
    "Transition",
    "ValidityWarning",
    "angular_spectrum",
    "bloch",
    "bragg_angle",
    "chi_source",
    "count_rate",
    "decay",
    "dose",
    "enhancement",
    "excite",
    "field",
    "fit",
    "forward_scattering",
    "intensity",
    "isotopes",
    "load",
    "modes",
    "open_result",
    "optimize",
    "paper",
    "plot",
    "pulse_area",
    "pulse_field",
    "read_map",
    "read_scan",
    "reflectivity",
    "save_result",
    "sensitivity",
    "standing_wave",
    "sweep",
    "transition",
    "transitions",
    "transmission",
    "units",
]

# The module that defines each name. It is imported on first use, so `import grazer` is instant.
_DEFINED_IN = {
    "sample.material": ("Material",),
    "sample.site": ("Site",),
    "sample.stack": ("Layer", "Stack"),
    "sample.transition": ("Transition", "transition", "transitions"),
    "light.gaussian": ("GaussianBeam",),
    "light.aperture": ("ApertureBeam",),
    "light.spectrum": ("SpectrumBeam",),
    "light.wavefront": ("SampledBeam",),
    "light.coherent_pulse": ("Pulse",),
    "light.sampled_pulse": ("SampledPulse",),
    "light.spectrum_pulse": ("SpectrumPulse",),
    "light.sase_pulse": ("SasePulse",),
    "beam_path.foil": ("Foil",),
    "beam_path.motion": ("Motion",),
    "beam_path.polarizer": ("Polarizer",),
    "detection.detector": ("Detector",),
    "optics.plane": ("reflectivity", "transmission", "standing_wave"),
    "optics.modes": ("modes",),
    "focusing.field": ("field",),
    "focusing.fft": ("angular_spectrum",),
    "focusing.enhancement": ("enhancement",),
    "excitation.area": ("pulse_area", "chi_source", "isotopes"),
    "excitation.excite": ("excite",),
    "excitation.bloch": ("bloch",),
    "excitation.spacetime": ("pulse_field",),
    "damage.dose": ("dose",),
    "detection.foil_counts": ("count_rate",),
    "detection.forward": ("forward_scattering",),
    "design.design": ("Design",),
    "design.optimize": ("optimize",),
    "design.sensitivity": ("sensitivity",),
    "experiment.sweeping": ("sweep",),
    "experiment.experiment": ("Experiment",),
    "experiment.loading": ("load",),
    "experiment.result": ("open_result", "save_result"),
    "light.schell": ("SchellBeam",),
    "focusing.mean": ("intensity",),
    "fitting.reading": ("read_scan",),
    "spectra.bragg": ("bragg_angle",),
    "fitting.map_reading": ("read_map",),
    "fitting.fit": ("fit",),
    "fitting.result": ("Fit",),
    "fitting.measurement": ("Measurement",),
}
_MODULES = {"units": "units", "decay": "decay", "paper": "paper", "plot": "report.plot"}
_PUBLIC = {name: module for module, names in _DEFINED_IN.items() for name in names}


def _run_as_html(result: Any, variables: str) -> str:
    """Let `report/` format a run for `experiment/`, which lies below it and cannot import it."""
    return str(importlib.import_module("grazer.report.notebook").as_html(result, variables))


_hooks.run_as_html = _run_as_html


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    from grazer._base.signatures import shorten_signatures

    if name in _MODULES:
        value: Any = importlib.import_module(f"grazer.{_MODULES[name]}")
    elif name in _PUBLIC:
        value = getattr(importlib.import_module(f"grazer.{_PUBLIC[name]}"), name)
    else:
        raise AttributeError(f"module 'grazer' has no attribute {name!r}")
    # All names that are imported by now, since `gz.fit` returns a `Fit` that nobody has asked for.
    shorten_signatures(
        getattr(sys.modules.get(f"grazer.{module}"), public, None)
        for public, module in _PUBLIC.items()
    )
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
