"""What a fitted sample would give in an experiment, over the samples that the fit allows."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from grazer._base.arrays import variable
from grazer._base.messages import collecting
from grazer._base.progress import Progress, progress_bar
from grazer._base.results import finish
from grazer.beam_path.path import StackOrPath, split_path
from grazer.errors import InputError
from grazer.evaluation import caveats, lookup, models
from grazer.evaluation.evaluation import Evaluation
from grazer.evaluation.results import RESULTS
from grazer.evaluation.settings import Settings
from grazer.fitting.uncertainty import ONE_SIGMA
from grazer.focusing.field import checked_geometry
from grazer.light.beam import moved
from grazer.parameters.setup import Setup
from grazer.spectra.bragg import named_angle

SAMPLES = 48  # they give an error bar to about 10 %
_SAMPLE_TOL = 1e-4  # of the samples' fields, which only give the error bars
_MOST_FAILURES = 1 / 8  # the share of the samples that may give no prediction
_WITH_ERRORS = ("angle", "enhancement_intensity", "pulse_area", "delayed_photons", "count_rate")
_WITHOUT_ERRORS = ("peak_dose", "mean_dose", "warming")  # their models are too rough for any


def _evaluation(setup: Setup, settings: Settings, angle: str | None) -> Evaluation:
    """Return the evaluation of this sample, with the beam on its own named angle."""
    stack, beam, pulse, elements = setup
    if None not in elements:
        if angle is not None:
            raise InputError(f"Foils alone have no angle such as {angle!r}. Leave it out.")
        return Evaluation(setup, settings)
    if angle is not None:
        aligned = named_angle(angle, stack, beam.energy, beam.polarization, beam.side)
        beam = moved(beam, angle=aligned)
    return Evaluation(Setup(*checked_geometry(stack, beam), pulse, elements), settings)


def _sampled_values(
    best: Evaluation,
    samples: Sequence[StackOrPath],
    angle: str | None,
    names: list[str],
    progress: Progress,
) -> list[list[float]]:
    """Return the results [sample][name]. A few samples may fail, as by lacking the named mode."""
    # All samples take the model of the best fit, so that they scatter around its value.
    is_strong = models.PHOTONS in lookup.models_of(names) and best.is_strong
    settings = best.settings._replace(
        tol=max(best.tol, _SAMPLE_TOL), follows_strong_decay=is_strong
    )
    rows: list[list[float]] = []
    with progress_bar("predict", progress) as report, collecting():
        for done, (stack, elements) in enumerate(map(split_path, samples), 1):
            setup = best.setup._replace(stack=stack, elements=elements)
            try:
                run = _evaluation(setup, settings, angle)
                rows.append([RESULTS[name].compute(run) for name in names])
            except InputError as error:
                if done - len(rows) > _MOST_FAILURES * (len(samples) + 1):
                    raise InputError(
                        f"The prediction fails for many of the samples that the fit allows. {error}"
                    ) from None
            report(done, len(samples))
    return rows


def predicted(
    setup: Setup,
    samples: Sequence[StackOrPath],
    settings: Settings,
    angle: str | None,
    figures: Sequence[str] | None,
    progress: Progress = None,
) -> xr.Dataset:
    """Return the results of the best fit in `setup`, with their scatter over the `samples`."""
    best = _evaluation(setup, settings, angle)
    if figures:
        names, plain = lookup.checked_names(best, figures), list[str]()
        if "excited_nuclei_error" in names and "excited_nuclei" in names:
            raise InputError(
                "In a prediction, excited_nuclei_error is the fit's error of excited_nuclei, and "
                "comes with it. Leave it out. For the numerical error, ask for it alone."
            )
    else:
        names, plain = (
            [name for name in group if lookup.is_available(best, name)]
            for group in (_WITH_ERRORS, _WITHOUT_ERRORS)
        )
        if "delayed_photons" in names and not best.is_resolvable:
            names.remove("delayed_photons")
        if not names:
            raise InputError(
                "For foils alone, only counts can be predicted, and those need a pulse. Give one."
            )
    values = lookup.values_of(best, names + plain)
    variables = {name: lookup.as_variable(best, name, value) for name, value in values.items()}
    sampled = np.array(_sampled_values(best, samples, angle, names, progress), float)
    for name, column in zip(names, sampled.T, strict=True):
        unit, meaning = RESULTS[name].unit, lookup.meaning_of(best, name)
        low, high = np.quantile(column, ONE_SIGMA, method="hazen")
        variables[f"{name}_error"] = variable((high - low) / 2, unit, "half its 68 % interval")
        variables[f"{name}_samples"] = variable(column, unit, meaning, "sample")
    assumed = lookup.assumptions_of(best, values)
    assumed.append("The errors include only the uncertainty of the fitted parameters.")
    inputs = best.setup.inputs | {"named_angle": angle, "layer": settings.layer}
    inputs["detection"] = repr(settings.detection)
    inputs["caveats"] = caveats.as_attribute(lookup.caveats_of(best, values))
    return finish(xr.Dataset(variables), inputs, error=None, assumptions=assumed)
