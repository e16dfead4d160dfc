"""What a focused x-ray pulse does inside a thin-film cavity. Plain numbers are SI."""

import importlib
from typing import TYPE_CHECKING, Any

from grazer.errors import ConvergenceError, InputError, ValidityWarning

__version__ = "0.1.0"

# Names load on first use, so that `import grazer` is instant.
_HOMES = {
    "sample.material": ("Material",),
    "sample.stack": ("Layer", "Stack"),
    "sample.transition": ("Transition", "transition", "transitions"),
    "light.beam": ("GaussianBeam", "ApertureBeam"),
    "light.wavefront": ("SampledBeam", "SpectrumBeam"),
    "light.pulse": ("Pulse", "SampledPulse", "SasePulse"),
    "optics.plane": ("reflectivity", "transmission", "standing_wave"),
    "optics.modes": ("modes",),
    "optics.focused": ("field",),
    "optics.fft": ("angular_spectrum",),
    "optics.enhancement": ("enhancement",),
    "excitation.area": ("pulse_area", "chi_source", "isotopes"),
    "excitation.excite": ("excite",),
    "excitation.bloch": ("bloch",),
    "excitation.spacetime": ("pulse_field",),
    "excitation.dose": ("dose",),
    "excitation.foil": ("forward_scattering", "count_rate"),
    "design.optimize": ("optimize", "sensitivity"),
    "design.sweep": ("sweep",),
    "experiment.experiment": ("Experiment", "load"),
    "experiment.result": ("open_result", "save_result"),
}
_MODULES = {"units": "units", "decay": "decay", "paper": "paper", "plot": "report.plot"}
_PUBLIC = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value: Any = importlib.import_module(f"grazer.{_MODULES[name]}")
    elif name in _PUBLIC:
        value = getattr(importlib.import_module(f"grazer.{_PUBLIC[name]}"), name)
    else:
        raise AttributeError(f"module 'grazer' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
