"""Plots. Each takes Matplotlib axes (or makes them) and returns them, in nm, µm and mrad."""

from grazer._base.signatures import shorten_signatures
from grazer.report.plot.corner import corner
from grazer.report.plot.curves import mean_field, rocking_curve, time_spectrum
from grazer.report.plot.fits import depth_profile, fit, residuals
from grazer.report.plot.maps import dose, excitation, field
from grazer.report.plot.scans import delayed_rocking_curve, reflectivity
from grazer.report.plot.spectra import absorption, spectrum, velocity_spectrum
from grazer.report.plot.strong import nonlinearity, strong_decay
from grazer.report.plot.studies import isotopes, sensitivity, sweep

__all__ = [
    "absorption", "corner", "delayed_rocking_curve", "depth_profile", "dose", "excitation",
    "field", "fit", "isotopes", "mean_field", "nonlinearity", "reflectivity", "residuals",
    "rocking_curve", "sensitivity", "spectrum", "strong_decay", "sweep", "time_spectrum",
    "velocity_spectrum",
]  # fmt: skip

shorten_signatures(globals()[name] for name in __all__)
