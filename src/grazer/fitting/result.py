"""A fitted sample, with what it leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, variable
from grazer._base.display import with_error
from grazer._base.progress import Progress
from grazer.beam_path.foil import Foil
from grazer.beam_path.path import described, has_drive, joined, line_of, split_path
from grazer.beam_path.polarizer import Polarizer
from grazer.detection.detector import Detector
from grazer.evaluation import lookup
from grazer.evaluation.results import RESULTS
from grazer.evaluation.settings import Settings, checked_detection, checked_setup
from grazer.fitting.deviance import NoiseCost
from grazer.fitting.measurement import Measurement
from grazer.fitting.names import OWN
from grazer.fitting.prediction import SAMPLES, predicted
from grazer.fitting.uncertainty import Posterior, errors_of
from grazer.fitting.unknowns import Unknowns
from grazer.light.beam import Beam, as_beam
from grazer.light.pulse import AnyPulse, as_pulse
from grazer.parameters.paths import Parameter
from grazer.parameters.setup import Setup
from grazer.sample.detuning import doppler_velocity
from grazer.sample.stack import Stack
from grazer.sample.transition import Transition, is_nuclear
from grazer.units import eV, mm


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The result of `fit`: the fitted sample, its parameters and their uncertainties.

    Attributes
    ----------
    stack : Stack
        The sample that fits best. It is empty for a beam path without a stack.
    path : tuple
        The whole fitted beam path, with the stack in it. It is empty if none was given.
    values, errors : dict
        The best value and the 1σ error of each varied parameter, in SI units. The errors take the
        other `minima` into account. With a `chain`, they are the standard deviations of its
        samples.
    derived, derived_errors : dict
        The same for each defined parameter, and for the `period` of a multilayer.
    stacks : tuple of Stack
        The sample of each scan. They differ where a scan has values of its own.
    reduced_chi2 : float
        χ² per degree of freedom. For counts, it is the Poisson deviance divided by the mean
        deviance that noise alone would give. A correct model then gives about 1 at any level of
        counts.
    correlations : xarray.DataArray (parameter, other_parameter)
        The correlation coefficients of the parameters, from −1 to 1.
    minima : xarray.Dataset (minimum, parameter)
        All solutions that fit about equally well, the best first. Each has the parameters' `value`,
        its `reduced_chi2` and its `weight`.
    curves : tuple of xarray.Dataset
        One dataset for each scan. It has the measured `signal` and its `error`, the fitted `model`,
        and the `residual`, which is measured minus fitted in units of the error bar. With a
        `chain`, `model_low` and `model_high` are the edges of the model's 95 % band.
    chain : xarray.Dataset (sample, parameter), or None
        With posterior="mcmc", the samples' `value` in SI units, for the varied and then the derived
        parameters. Each parameter has its `r_hat` and `effective_samples`. The attributes
        `is_converged` and `is_complete` are 1 or 0.
    profile_difference : float
        The largest difference between `model` and the curve of the graded roughness profile, in
        units of the error bar. grazer's fields and spectra use that profile. It is 0 for
        roughness="profile".
    warnings, assumptions : tuple of str
        The warnings about this fit, and the assumptions behind it.
    is_complete : bool
        False if the search or the sampling was interrupted.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> found = gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")})
    >>> round(found.stack.layers[0].thickness * 1e9, 3)
    5.0
    """

    stack: Stack
    values: dict[str, float]
    errors: dict[str, float]
    reduced_chi2: float
    correlations: xr.DataArray
    minima: xr.Dataset
    curves: tuple[xr.Dataset, ...]
    profile_difference: float
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    is_complete: bool
    _unknowns: Unknowns = field(compare=False)
    _posterior: Posterior = field(compare=False)
    path: tuple[Stack | Foil | Polarizer, ...] = ()
    derived: dict[str, float] = field(default_factory=dict)
    derived_errors: dict[str, float] = field(default_factory=dict)
    stacks: tuple[Stack, ...] = ()
    chain: xr.Dataset | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled fit. One of an earlier release gets what it lacks."""
        vars(self).update(state)
        if "derived" not in state:
            vars(self).update(_upgraded(self))

    def __repr__(self) -> str:
        rows = [f"  {name} = {text}" for name, text in value_texts(self).items()]
        return "\n".join([f"<Fit with a reduced χ² of {self.reduced_chi2:.4g}", *rows]) + ">"

    def _of_scan(self, scan: int | None) -> Unknowns:
        last = len(self.curves) - 1
        return self._unknowns.of_scan(None if scan is None else q.integer(scan, "scan", 0, last))

    def samples(self, count: int = 64, seed: int = 0, *, scan: int | None = None) -> list[Any]:
        """Draw random stacks that agree with the data, to propagate the fit's uncertainty.

        Parameters
        ----------
        count : int
            The number of stacks to draw.
        seed : int
            The random seed. The same seed gives the same stacks.
        scan : int
            The number of the scan whose sample is drawn, where scans have values of their own.

        Returns
        -------
        list of Stack, or of beam paths
            They are drawn from all `minima` according to their weights, with the correlations of
            the parameters, or from the `chain` if there is one. Each is a beam path if the fit has
            a `path`, and otherwise a stack.

        Examples
        --------
        >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
        >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve)
        >>> vary = {"layers[0].thickness": ("1 nm", "9 nm")}
        >>> len(gz.fit("Pt 2 nm / Si", scan.assign_attrs(curve.attrs), vary=vary).samples(8))
        8
        """
        points = self._posterior.samples(
            q.integer(count, "count", 1, 10_000), q.integer(seed, "seed", 0, 2**62)
        )
        drawn = map(self._of_scan(scan).sample, self._unknowns.values(points))
        return [tuple(joined(stack, elements)) if self.path else stack for stack, elements in drawn]

    def predict(
        self,
        beam: Beam | None,
        pulse: AnyPulse | None = None,
        *,
        angle: str | None = None,
        layer: int | None = None,
        detection: Mapping[str, Any] | None = None,
        detector: Detector | None = None,
        figures: Sequence[str] | None = None,
        sublevels: bool = False,
        damping: bool | None = None,
        samples: int = SAMPLES,
        progress: Progress = None,
        scan: int | None = None,
    ) -> xr.Dataset:
        """Predict what the fitted sample gives in an experiment, with the errors of the fit.

        Parameters
        ----------
        beam : a beam
            The beam, such as a `gz.SchellBeam`. It travels along the fitted `path`. Give None for a
            beam path without a stack.
        pulse : a pulse
            The pulse, which is needed for the pulse area and the counts.
        angle : str
            The grazing angle, such as "mode 1". A mode is located again for each drawn stack, as it
            would be at the beamline. The default is the beam's own angle.
        layer : int
            The layer in which the enhancement ξ is evaluated. The default is the resonant layer
            with the strongest field.
        detection : mapping
            Settings such as `window` and `analyzer`, as in `optimize`. The `velocities` of a
            Doppler drive default to those of its fitted scan.
        detector : Detector
            The detector. It is an alternative to giving its keys in `detection`.
        figures : list of str
            The names of the scalar results to predict, such as "collective_width". Any result of a
            run is allowed. The default is the main ones, which are listed below.
        sublevels, damping : bool
            As in `excite`.
        samples : int
            The number of stacks that are drawn with `samples()` to estimate the errors.
        progress : bool, or function of (done, total)
            Whether to show a progress bar, or your own function to call. By default, a bar appears
            after two seconds.
        scan : int
            The number of the scan whose sample is meant, where scans have values of their own.

        Returns
        -------
        xarray.Dataset
            Each result for the best fit, as a run gives it. `..._error` is half of its 68 %
            interval, and `..._samples` holds its value for each drawn stack. The main results are
            `angle`, `enhancement_intensity`, `pulse_area`, `delayed_photons` and `count_rate`.
            `peak_dose`, `mean_dose` and the temperature rise `warming` come with them, but have no
            errors.

        Examples
        --------
        >>> curve = gz.reflectivity("57Fe 5 nm / Pt", "8 keV", np.linspace(2e-3, 5e-2, 99))
        >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve)
        >>> vary = {"layers[0].thickness": ("1 nm", "9 nm")}
        >>> found = gz.fit("57Fe 2 nm / Pt", scan.assign_attrs(curve.attrs), vary=vary)
        >>> beam = gz.GaussianBeam("14.4125 keV", "4.5 mrad", waist="1 um")
        >>> round(found.predict(beam, samples=8).enhancement_intensity.item(), 1)
        2.4
        """
        best = np.array([*self.values.values(), *self.derived.values()])
        stack, elements = self._of_scan(scan).sample(best)
        if None in elements:  # the geometry is checked once the beam is on its named angle
            setup = Setup(
                stack, as_beam(beam), None if pulse is None else as_pulse(pulse), elements
            )
        else:
            setup = checked_setup(joined(stack, elements), beam, pulse)
        settings = Settings(
            layer, None, sublevels, damping, **checked_detection(detection, detector)
        )
        drawn = self.samples(q.integer(samples, "samples", 8, 10_000), scan=scan)
        table = predicted(setup, drawn, with_fitted_drive(self, settings), angle, figures, progress)
        lookup.warn_of_unused_detection(settings, [name for name in RESULTS if name in table])
        return table

    def to_dataset(self) -> xr.Dataset:
        """Return the whole fit as one dataset, which `save_result` can store.

        Returns
        -------
        xarray.Dataset
            It has each parameter's `value` and `error`, their `correlation`, and `reduced_chi2`.
            The other minima are named `minimum_...`, and the curves of scan n are named
            `scan{n}_...`. A chain's variables, dimensions and attributes are named `chain_...`.

        Examples
        --------
        >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
        >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve)
        >>> vary = {"layers[0].thickness": ("1 nm", "9 nm")}
        >>> found = gz.fit("Pt 2 nm / Si", scan.assign_attrs(curve.attrs), vary=vary)
        >>> found.to_dataset().value.size
        1
        """
        own = {
            "value": variable(list(self.values.values()), "SI", "fitted value", "parameter"),
            "error": variable(list(self.errors.values()), "SI", "its 1σ error", "parameter"),
            "correlation": self.correlations,
            "reduced_chi2": variable(self.reduced_chi2, "1", "χ² per degree of freedom"),
            "profile_difference": variable(self.profile_difference, "1", "in error bars"),
        }
        if self.derived:
            for name, table in (("value", self.derived), ("error", self.derived_errors)):
                own[f"derived_{name}"] = variable(list(table.values()), "SI", name, "derived")
        parts = [
            xr.Dataset(own, {"derived": list(self.derived)} if self.derived else None),
            self.minima.rename({name: f"minimum_{name}" for name in self.minima}),
        ]
        for number, curve in enumerate(self.curves):
            parts.append(curve.rename({name: f"scan{number}_{name}" for name in curve.variables}))
        notes = {name: "\n".join(getattr(self, name)) for name in ("warnings", "assumptions")}
        if (chain := self.chain) is not None:
            parts.append(chain.rename({name: f"chain_{name}" for name in (*chain, *chain.dims)}))
            notes |= {f"chain_{name}": value for name, value in chain.attrs.items()}
        sample = {"stack": str(self.stack)} if has_stack(self) else {}
        if self.path:
            sample["path"] = str(described(*split_path(self.path)))
        return (
            xr.merge(parts, combine_attrs="drop_conflicts")
            .drop_attrs(deep=False)
            .assign_attrs(sample | notes)
        )


def _upgraded(old: Fit) -> dict[str, Any]:
    """Return the attributes that a fit from before the defined parameters needs anew."""
    posterior, names = old._posterior, list(old.values)
    vary = dict(zip(names, old._unknowns.limits.tolist(), strict=True))
    measurements = [
        Measurement(**{key: value for key, value in vars(scan).items() if key[0] != "_"})
        for scan in old._unknowns.measurements
    ]
    unknowns = Unknowns(list(old.path) or old.stack, measurements, vary)
    if not isinstance(posterior.noise_cost, NoiseCost):  # release 0.2.0 judged every fit by χ²
        freedom = sum(curve.signal.size for curve in old.curves) - len(names)
        posterior = posterior._replace(noise_cost=NoiseCost(freedom, 2 * freedom, 8 * freedom))
    values, errors = unknowns.values(posterior.points[0]), errors_of(posterior, unknowns)[0]
    columns = {tie.name: column for column, tie in enumerate(unknowns.defined, len(names))}
    return {
        "_unknowns": unknowns,
        "_posterior": posterior,
        "derived": {name: float(values[column]) for name, column in columns.items()},
        "derived_errors": {name: float(errors[column]) for name, column in columns.items()},
        "stacks": (old.stack,) * len(old.curves),
    }


def with_fitted_drive(found: Fit, settings: Settings) -> Settings:
    """Return the settings with the velocities of the fitted scan of a drive, if they have none."""
    scans = [curve.velocity.values for curve in found.curves if "velocity" in curve.dims]
    if settings.velocities is None and scans and has_drive(found._unknowns.elements):
        return settings._replace(velocities=scans[0])
    return settings


def has_stack(found: Fit) -> bool:
    """Return False for a fit of foils alone."""
    return None in found._unknowns.elements


def fitted_line(found: Fit) -> Transition:
    """Return the transition of the fitted spectra, which may be only in foils."""
    return line_of(*split_path(found.path or found.stack), None)


def _in_line_units(found: Fit, pair: RealArray) -> str:
    """Return the unit of a value in natural widths, and what a spectroscopist would quote."""
    line = fitted_line(found)
    if is_nuclear(line):
        (value, error), unit = doppler_velocity(pair, line) / mm, "mm/s"
    else:
        (value, error), unit = pair * line.width / eV, "eV"
    return f" natural widths ({with_error(value, error, 'number')} {unit})"


def unit_of_direction(parameter: Parameter) -> str:
    """Return "deg" for the angles of a hyperfine direction, and else no text."""
    path = parameter.paths[0]
    return "deg" if path.top != OWN and path.name.endswith(("azimuth", "tilt", "roll")) else ""


def value_texts(found: Fit, units: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return each fitted value with its error as text, in these units where they are given."""
    texts, values, errors = {}, found.values | found.derived, found.errors | found.derived_errors
    for parameter in found._unknowns.parameters:
        name, dimension = parameter.name, parameter.allowed.dimension
        unit = (units or {}).get(name, "") or unit_of_direction(parameter)
        texts[name] = with_error(values[name], errors[name], dimension, unit)
        if parameter.key.is_in_widths:
            texts[name] += _in_line_units(found, np.array([values[name], errors[name]]))
    return texts


def rival_stacks(found: Fit) -> list[Stack]:
    """Return the samples of the other minima that fit about as well as the best."""
    unknowns = found._unknowns
    return [unknowns.stack(values) for values in unknowns.values(found._posterior.points[1:])]


def dimensions_of(found: Fit) -> dict[str, str]:
    return {parameter.name: parameter.allowed.dimension for parameter in found._unknowns.chosen}


def is_poor(found: Fit) -> bool:
    """Return whether the residuals are too large for the errors of the data."""
    return found._posterior.is_poor


def doubtful_origin(found: Fit) -> str:
    """Return words such as 'a poor fit' if the best sample is not to be trusted, or else ''."""
    if not found.is_complete:
        return "an interrupted fit"
    if found.chain is not None and not found.chain.is_converged:
        return "a fit whose Markov chain has not converged"
    if is_poor(found):
        return f"a poor fit, with a reduced χ² of {found.reduced_chi2:.3g}"
    count = found.minima.sizes["minimum"]
    return f"an ambiguous fit, as one of {count} samples that fit" if count > 1 else ""
