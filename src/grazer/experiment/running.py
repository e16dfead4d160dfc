"""What an experiment computes: its headline figures, each on demand, and its maps."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import Array, axis, check_size, figure
from grazer.decay import collective_line, mean_field, spectrum, time_spectrum
from grazer.decay.mirror import in_widths
from grazer.errors import InputError, _warn
from grazer.excitation import validity
from grazer.excitation.dose import BUDGET, dose, layer_doses
from grazer.excitation.excite import Excitation, describe
from grazer.experiment.schema import Document
from grazer.light.beam import Beam
from grazer.light.pulse import AnyPulse
from grazer.optics.budget import power_budget
from grazer.optics.enhancement import Enhancement, enhancement, first_window, lit_depth, ridge
from grazer.optics.focused import checked, field
from grazer.optics.modes import rocking_curve
from grazer.optics.plane import reachable, reflectivity
from grazer.sample.stack import Stack

_SPECTRUM_TOL = 1e-4  # ample for plots and counts, and much faster for rough stacks


class Run:
    def __init__(
        self, document: Document, stack: Stack, beam: Beam, pulse: AnyPulse | None
    ) -> None:
        self.document, self._pulse = document, pulse
        self.stack, self.beam = checked(stack, beam)
        self.tol = reachable(document.output.tol)
        resonant = any(layer.material.transition for layer in stack.layers)
        self.resonant = stack._resonant(beam.energy)[1] if resonant else []

    @property
    def pulse(self) -> AnyPulse:
        if self._pulse is None:
            raise InputError("This needs a pulse. Add a [pulse] table.")
        return self._pulse

    @functools.cached_property
    def enhancement(self) -> Enhancement:
        """In the chosen layer, or else in the brightest resonant one."""
        chosen = self.document.output.layer
        layers: list[Any] = [chosen] if chosen is not None or not self.resonant else self.resonant
        if len(layers) > 4:
            centres = np.array([self.stack._centre(index) for index in layers])
            layers = [layers[ridge(self.stack, self.beam, centres, 1e-4).amplitudes.argmax()]]
        found = [enhancement(self.stack, self.beam, layer, tol=self.tol) for layer in layers]
        return max(found, key=lambda one: one.amplitude)

    @functools.cached_property
    def excitation(self) -> Excitation:
        return Excitation(
            self.stack, self.beam, self.pulse, tol=self.tol, **self.document.excitation.given()
        )

    @functools.cached_property
    def budget(self) -> dict[str, float]:
        return power_budget(self.stack, self.beam)

    @functools.cached_property
    def line_options(self) -> dict[str, Any]:
        """Isomer shift and broadening; TOML gives the layer indices as text."""
        table, options = self.document.decay, {}
        for key in ("isomer_shift", "broadening") if table else ():
            value = getattr(table, key)
            if isinstance(value, dict):
                value = {
                    int(k) if k.isdecimal() and len(k) < 8 else k: one for k, one in value.items()
                }
            options[key] = value
        return options

    def delayed(self, time: Any) -> xr.Dataset:
        window = self.document.decay.window if self.document.decay else None
        return time_spectrum(
            self.stack,
            self.beam,
            time,
            pulse=self._pulse,
            window=window,
            tol=_SPECTRUM_TOL,
            **self.line_options,
        )

    @functools.cached_property
    def line(self) -> Any:
        layer = self.enhancement.layer
        return collective_line(
            self.stack,
            self.beam.angle,
            layer=layer if layer in self.resonant else self.stack._resonant(self.beam.energy)[1][0],
            polarization=self.beam.polarization,
            energy=self.beam.energy,
        )

    def has(self, need: str) -> bool:
        return {
            "": True,
            "layer": bool(self.resonant) or self.document.output.layer is not None,
            "pulse": self._pulse is not None,
            "nuclei": self._pulse is not None and bool(self.resonant),
            "decay": self.document.decay is not None and self.beam.side == "top",
            "counts": self.document.decay is not None and self._pulse is not None,
        }[need]

    def figures(self, names: Sequence[str]) -> dict[str, float]:
        """Only what these need is computed. An excitation always comes with its validity checks."""
        if any(FIGURES[name].need == "nuclei" for name in names):
            _ = self.excitation.checks
        return {name: float(FIGURES[name].of(self)) for name in names}

    def axes(self) -> tuple[Array, Array]:
        """x and z of the maps."""
        output, beam = self.document.output, self.beam
        bottom = lit_depth(self.stack, beam)
        period = min(math.pi / (beam._k * max(beam.angle, 1e-3)), 5e-8)
        margin = max(0.3 * bottom, period)
        ends = {"z": (-1.5 * margin, bottom + margin * (1.5 if beam.side != "top" else 0.6))}
        low, high = first_window(self.stack, beam, np.array(ends["z"]) / 2)
        if self.has("layer") and self.enhancement.amplitude > 0.01:
            high = max(high, 4 * (self.enhancement.x - beam.focus[0]))
        ends["x"] = beam.focus[0] + low, beam.focus[0] + high
        counts = {
            name: q.integer(getattr(output, f"{name}_points"), f"{name}_points", 2, 10**7)
            for name in "xz"
        }
        check_size(10, *counts.values())
        for name in "xz":
            if (given := getattr(output, name)) is not None:
                values = axis(given, name, q.ALONG).values
                if values.size != 2 or values[0] >= values[1]:
                    raise InputError(
                        f'[output] {name} takes its start and end, such as ["-20 nm", "30 nm"].'
                    )
                ends[name] = values[0], values[1]
        return np.linspace(*ends["x"], counts["x"]), np.linspace(*ends["z"], counts["z"])


class Figure(NamedTuple):
    unit: str
    meaning: str
    need: str
    of: Callable[[Run], Any]


def _reflectivity(run: Run) -> float:
    beam = run.beam
    return reflectivity(
        run.stack,
        beam.energy,
        beam.angle,
        polarization=beam.polarization,
        side=beam.side,
        roughness="profile",
    ).item()


FIGURES = {
    "photon_energy": Figure("J", "photon energy", "", lambda run: run.beam.energy),
    "angle": Figure("rad", "grazing angle", "", lambda run: run.beam.angle),
    "footprint": Figure("m", "footprint (FWHM)", "", lambda run: run.beam.footprint),
    "reflectivity": Figure("1", "plane-wave reflectivity", "", _reflectivity),
    "enhancement_intensity": Figure(
        "1", "intensity enhancement ξ²", "layer", lambda run: run.enhancement.intensity
    ),
    "enhancement_amplitude": Figure(
        "1", "amplitude enhancement ξ", "layer", lambda run: run.enhancement.amplitude
    ),
    "enhancement_x": Figure("m", "x of the enhancement", "layer", lambda run: run.enhancement.x),
    "enhancement_layer": Figure(
        "1", "layer of the enhancement", "layer", lambda run: run.enhancement.layer
    ),
    "pulse_energy": Figure(
        "J",
        "pulse energy",
        "pulse",
        lambda run: run.pulse._photon_number(run.beam.energy) * run.beam.energy,
    ),
    "free_pulse_area": Figure(
        "rad", "pulse area with no sample", "nuclei", lambda run: run.excitation.free_area
    ),
    "pulse_area": Figure("rad", "peak pulse area", "nuclei", lambda run: run.excitation.peak_area),
    "excited_fraction": Figure(
        "1", "peak excited fraction", "nuclei", lambda run: run.excitation.response.highest()
    ),
    "excited_nuclei": Figure(
        "1", "excited nuclei per pulse", "nuclei", lambda run: run.excitation.count[0]
    ),
    "inversion_energy": Figure(
        "J", "pulse energy for inversion", "nuclei", lambda run: run.excitation.inversion_energy
    ),
    "peak_dose": Figure(
        "J",
        "peak dose per atom",
        "pulse",
        lambda run: layer_doses(run.stack, run.beam, run.pulse, run.tol)[0].max(),
    ),
    **{
        name: Figure(
            "1", f"share {text}", "", functools.partial(lambda key, run: run.budget[key], name)
        )
        for name, text in BUDGET.items()
    },
    **{
        name: Figure(
            "1",
            check.meaning,
            "nuclei",
            functools.partial(lambda key, run: run.excitation.checks[key], name),
        )
        for name, check in validity.CHECKS.items()
    },
    "collective_shift": Figure(
        "1", "collective shift in natural widths", "decay", lambda run: run.line.shift
    ),
    "collective_width": Figure(
        "1", "added width in natural widths", "decay", lambda run: run.line.width
    ),
    "delayed_photons": Figure(
        "1", "delayed photons per pulse", "counts", lambda run: run.delayed(0.0).photons
    ),
}
SWEPT_BY_DEFAULT = (
    "angle", "enhancement_intensity", "pulse_area", "excited_fraction", "excited_nuclei",
    "inversion_energy", "peak_dose", "collective_shift", "collective_width", "delayed_photons",
)  # fmt: skip


def _decay(run: Run) -> dict[str, xr.DataArray]:
    table, beam = run.document.decay, run.beam
    assert table is not None
    line, detuning = run.stack._resonant(beam.energy)[0], None
    if beam.side != "top":
        _warn("The collective line and the mean field are only computed for a beam from the top.")
    if table.detuning is not None:
        if len(table.detuning) != 2:
            raise InputError(
                "[decay] detuning takes its start and end in natural widths: [-100, 100]."
            )
        start, stop = (in_widths(end, "detuning", line) for end in table.detuning)
        detuning = np.linspace(start, stop, 1001)
    lifetime = line.lifetime
    end = lifetime if table.window is None else axis(table.window, "window", q.DELAY).values.max()
    # Dense at the start, where a superradiant decay is over in a hundredth of the lifetime.
    times = min(end, 30 * lifetime) * np.linspace(0, 1, 501) ** 2
    delayed = run.delayed(times)
    parts = {
        "spectrum": spectrum(
            run.stack, beam, detuning, tol=_SPECTRUM_TOL, **run.line_options
        ).reflectivity,
        "delayed_intensity": delayed.intensity,
    }
    if run.has("pulse"):
        parts.update(photon_rate=delayed.photon_rate, delayed_photons=delayed.photons)
    if run.has("decay") and (table.pulse_area is not None or run.has("nuclei")):
        area = run.excitation.peak_area if table.pulse_area is None else table.pulse_area
        strong = mean_field(
            run.stack,
            beam.angle,
            area,
            times,
            polarization=beam.polarization,
            energy=beam.energy,
            **run.line_options,
        )
        strong = strong.rename(layer="resonant_layer")
        parts.update(
            {
                name: strong[name].assign_attrs(pulse_area=area)
                for name in ("coherent", "incoherent", "phase")
            }
        )
    return parts


def everything(run: Run) -> xr.Dataset:
    """The figures, the rocking curve, the maps and the decay spectra."""
    (x, z), stack, beam = run.axes(), run.stack, run.beam
    envelope = field(
        stack, beam, x, beam.focus[1], z, tol=run.tol, method=run.document.output.method
    )
    attrs = {"tol": run.tol, "error_estimate": envelope.attrs["error_estimate"]}
    parts: dict[str, Any] = {
        "field": envelope.drop_vars("y")
        .drop_attrs(deep=False)
        .assign_attrs(units="1", long_name="envelope at y = y_f"),
        "rocking_curve": rocking_curve(stack, beam).rename(angle="grazing_angle"),
    }
    if run.has("nuclei"):
        state = describe(run.excitation, x, None).drop_vars(["y", "layer"]).rename(z="z_resonant")
        parts.update(
            {
                f"{name}_map": state[name]
                for name in ("excited_fraction", "pulse_area", "sigma_z", "sigma_minus")
            }
        )
        extras = (
            "peak_x",
            "peak_z",
            "excited_nuclei_error",
            "shot_excited_fraction",
            "excited_fraction_spread",
        )
        parts.update({name: state[name] for name in extras if name in state})
        attrs.update(
            {
                key: state.attrs[key]
                for key in ("transition", "lamb_moessbauer", "model", "sublevels", "damping")
            }
        )
    elif run.has("pulse"):
        _warn("No layer is resonant, so nothing is excited. Name the isotope, as in '57Fe 2 nm'.")
    if run.has("pulse"):
        heat = dose(stack, beam, run.pulse, x=x, z=z, tol=run.tol)
        parts.update({name: heat[name] for name in ("dose", "layer_dose", "peak_dose", *BUDGET)})
    if run.document.decay is not None:
        parts.update(_decay(run))
    figures = {
        name: figure(
            float(parts.pop(name) if name in parts else one.of(run)), one.unit, one.meaning
        )
        for name, one in FIGURES.items()
        if run.has(one.need)
    }
    return xr.Dataset(figures | parts, attrs=attrs)
