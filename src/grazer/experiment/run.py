"""Everything that a run reports, as one dataset."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from grazer._base.arrays import RealArray
from grazer._base.blas import one_blas_thread
from grazer._base.display import pretty
from grazer._base.messages import warn
from grazer._base.progress import progress_bar
from grazer._base.results import finish
from grazer.damage.dose import dose_map
from grazer.decay.meanfield import UNIFORM
from grazer.evaluation import caveats, lookup
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.models import is_seen_by_absorption
from grazer.evaluation.results import RESULTS
from grazer.excitation.excite import describe
from grazer.experiment.map_axes import brightest_y, map_axes
from grazer.experiment.schema import Document
from grazer.experiment.settings import warn_of_unused_efficiency, warn_of_unused_keys
from grazer.experiment.spectra import Parts, at_rest, spectra
from grazer.focusing.field import field
from grazer.focusing.mean import intensity
from grazer.focusing.rocking import rocking_curve
from grazer.light.beam import spot_of
from grazer.light.polarization import read_polarization
from grazer.sample.material import resonance_hint
from grazer.sample.stack import layout_of
from grazer.sample.transition import emitters_of
from grazer.spectra.absorption import yield_assumption

_STAGES = 5  # of the progress bar
_EXCITATION_MAPS = ("excited_fraction", "pulse_area", "sigma_z", "sigma_minus")
_EXCITATION_ATTRS = ("transition", "lamb_moessbauer", "model", "sublevels", "damping")


def _field_map(run: Evaluation, x: RealArray, z: RealArray, method: str) -> tuple[Parts, float]:
    """Return the map of the field, or of a partially coherent beam's intensity, and its error."""
    stack, beam, y = run.stack, run.beam, brightest_y(run)
    if spot_of(beam).is_coherent or method != "integral":
        values, meaning = field(stack, beam, x, y, z, tol=run.tol, method=method), "envelope"
    else:
        values, meaning = intensity(stack, beam, x, y, z, tol=run.tol), "mean intensity"
    labelled = values.drop_vars("y").drop_attrs(deep=False)
    labelled.attrs.update(units="1", long_name=f"{meaning} at the y where the beam is brightest")
    return {str(values.name): labelled}, values.attrs["error_estimate"]


def _excitation_maps(run: Evaluation, x: RealArray) -> tuple[Parts, dict[str, object]]:
    """Return the state of the resonant layers after the pulse, and the attributes of its model."""
    if run.line is None and run.detected_line:  # the stack is a mirror between resonant foils
        return {}, {}
    if run.line is None:
        hint = resonance_hint(layout_of(run.stack).materials)
        hint = hint or "Name the isotope, as in '57Fe 2 nm'."
        warn(f"No layer is resonant, so nothing is excited. {hint}")
        return {}, {}
    state = describe(run.excitation, x, None).drop_vars(["y", "layer"]).rename(z="z_resonant")
    parts = {f"{name}_map": state[name] for name in _EXCITATION_MAPS if name in state}
    if "shot_excited_fraction" in state:
        parts["shot_excited_fraction"] = state.shot_excited_fraction
    return parts, {key: state.attrs[key] for key in _EXCITATION_ATTRS}


def _of_sample(
    document: Document, run: Evaluation, report: Callable[[int], None]
) -> tuple[Parts, dict[str, object], float]:
    """Return the rocking curve and the maps in the stack, their attributes, and their error."""
    x, z = map_axes(document.output, run)
    report(1)
    parts, error = _field_map(run, x, z, document.output.method)
    parts["rocking_curve"] = rocking_curve(run.stack, run.beam).rename(angle="grazing_angle")
    report(2)
    if run.setup.pulse is None:
        return parts, {}, error
    of_excitation, attrs = _excitation_maps(run, x)
    dose = dose_map(run.stack, run.beam, run.pulse, run.doses, run.power_budget, (x, z), run.tol)
    return parts | of_excitation | {"dose": dose.dose, "layer_dose": dose.layer_dose}, attrs, error


def result_attributes(run: Evaluation, names: list[str]) -> dict[str, object]:
    """Return what a report of these results must know beside their values. Some may be None."""
    attrs: dict[str, object] = {"tol": run.tol, "fluorescence_yield": run.fluorescence_yield}
    if line := run.detected_line:
        attrs |= {"natural_width": line.width, "emitters": emitters_of(line).plural}
    if run.timing:
        attrs["pulses_per_second"] = run.timing.rate
    if run.settings.analyzer is not None:
        attrs["analyzer"] = read_polarization(run.settings.analyzer, "analyzer")
    if ("delayed_photons" in names or run.has_path) and run.settings.window is not None:
        attrs["window"] = np.array(run.detector.window)
    if "count_rate" in names:
        attrs["counts"] = run.wanted_counts
        attrs["time_origin"] = "train" if run.counts_after_trains else "pulse"
    if "attenuation" in names:
        attrs["overload"] = run.realistic.signal.overload(run.realistic.saturation) or None
    if "gated_count_rate" in names and run.gated:
        attrs["gated_window"] = np.array(run.gated.detector.window)
        attrs["gated_time_origin"] = "train" if run.gated.counts_after_trains else "pulse"
    return attrs


@one_blas_thread()
def run_dataset(document: Document, run: Evaluation) -> xr.Dataset:
    """Return the scalar results, the rocking curve, the maps and the spectra of the decay."""
    with progress_bar("run", None, is_even=False) as report:
        if run.has_sample:
            parts, attrs, error = _of_sample(document, run, lambda done: report(done, _STAGES))
        else:
            parts, attrs, error = {}, {"transition": run.response.line.name}, run.response.tol
        report(3, _STAGES)
        if run.wants_decay:
            parts |= spectra(document, run)
        report(4, _STAGES)
        names = lookup.reported(run, RESULTS)
        values = lookup.values_of(run, names)
        report(_STAGES, _STAGES)
    warn_of_unused_keys(document, run)
    if not run.timing:
        warn_of_unused_efficiency(document, names)
    attrs |= result_attributes(run, names)
    attrs["caveats"] = caveats.as_attribute(lookup.caveats_of(run, names))
    if document.decay and document.decay.pulse_area is not None:
        attrs["uniform_pulse_area"] = str(document.decay.pulse_area)
    assumed = lookup.assumptions_of(run, names)
    if run.has_path and run.wants_decay and "delayed_photons" not in names:
        assumed += run.response.assumptions
    moving_foils = len(run.setup.elements) - len(at_rest(run.setup.elements))
    if moving_foils and "spectrum_map" in parts:
        attrs["moving_foils"] = moving_foils
        assumed.append("Maps against the angle leave out the foils that are scanned or moving.")
    if run.wants_decay and is_seen_by_absorption(run):
        assumed.append(yield_assumption(run.resonances.transition, run.fluorescence_yield))
    if run.wants_decay and run.averaged_above:
        period = pretty(math.tau / run.averaged_above, "time", 2)
        assumed.append(
            f"The time spectra are averaged over quantum beats with periods below {period}."
        )
    if "uniform_pulse_area" in attrs and "coherent" in parts:
        assumed.append(UNIFORM)
    scalars = {name: lookup.as_variable(run, name, value) for name, value in values.items()}
    return finish(xr.Dataset({**scalars, **parts}), attrs, error=error, assumptions=assumed)
