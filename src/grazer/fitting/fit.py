"""The sample that best explains one or several measurements."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import variable
from grazer._base.messages import collecting, warn
from grazer._base.progress import Progress, progress_bar
from grazer.beam_path.path import STACK_ALONE, Elements, StackOrPath, joined, line_of
from grazer.errors import InputError
from grazer.fitting import diagnostics
from grazer.fitting.chain import PRIOR, chain_dataset, warn_of_chain, with_band
from grazer.fitting.comparison import fitted_curve
from grazer.fitting.measurement import Measurement, used_points
from grazer.fitting.problem import Problem
from grazer.fitting.result import Fit
from grazer.fitting.sampler import Chain, Sampler
from grazer.fitting.search import Fitter
from grazer.fitting.uncertainty import errors_of, posterior_of
from grazer.fitting.unknowns import Unknowns
from grazer.sample import assumptions
from grazer.sample.stack import Stack
from grazer.spectra.path_response import PathResponse

_ROUGH_TOL = 1e-2  # of a response that is only asked for its assumptions
_NO_MINIMUM = "The fit was interrupted. This is the best so far, and may not be a minimum."
_NO_CHAIN = "The sampling was interrupted before it had a chain. The errors are the Gaussian ones."
_MODELS = {
    "profile": "Rough interfaces are modelled as graded profiles, as in every field and spectrum.",
    "nevot-croce": "In scans against angle, rough interfaces are modelled by Névot-Croce factors.",
}


def _of_spectrum(stack: Stack, elements: Elements, measurement: Measurement) -> list[str]:
    """Return what the model of this spectrum rests on."""
    if elements != STACK_ALONE:
        scan = used_points(measurement)  # of a scan against angle, the steepest stands for all
        angle = scan.angle.values[-1] if "angle" in scan.dims else measurement.angle
        found = PathResponse(stack, elements, angle, tol=_ROUGH_TOL).assumptions
    else:
        found = assumptions.of_resonant_stack(stack, line_of(stack, elements, None))
    if measurement.is_foil:
        found = [*found, "The stack's layers are treated as foils, and its substrate is left out."]
    return found


def _assumptions(stack: Stack, elements: Elements, problem: Problem, model: str) -> list[str]:
    """Return what the fit of this sample rests on, with this model of roughness."""
    found = [*assumptions.of_optics(stack), _MODELS[model]] if None in elements else []
    found.append(
        "The errors assume that the model is right, and that all fixed parameters are exact."
    )
    if len(problem.unknowns.priors):
        found.append("The priors count as further measurements, in χ² and in the errors.")
    if names := problem.unknowns.per_scan:
        found.append(
            f"The scans have their own samples, by {'; '.join(names)}. Unless a scan is named, the "
            "fitted stack and its predictions take each such value from the first scan that has it."
        )
    for part in problem.parts:
        found += str(part.scan.attrs.get("assumptions", "")).splitlines()
        if not part.is_reflectivity:
            found += _of_spectrum(stack, elements, part.measurement)
        elif elements != STACK_ALONE:
            found.append(
                "Scans against angle are computed for the stack alone, without the rest of the "
                "beam path."
            )
    return list(dict.fromkeys(found))


def _result(fitter: Fitter, model: str, interruption: str = "", chain: Chain | None = None) -> Fit:
    """Return the search's best minima as a `Fit`, and give its warnings.

    `interruption` is the warning of a Ctrl-C that has left no chain.
    """
    problem, unknowns = fitter.problem, fitter.problem.unknowns
    with collecting():
        posterior = chain.posterior if chain else posterior_of(fitter)
    point, names = posterior.points[0], unknowns.names
    values, samples = unknowns.values(posterior.points), None
    (errors, correlations), count = errors_of(posterior, unknowns), len(names)
    derived = [tie.name for tie in unknowns.defined]
    with collecting() as warnings:
        if interruption:
            warn(interruption)
        if chain:
            samples = chain_dataset(chain, unknowns)
            warn_of_chain(chain, samples, unknowns, values[0])
        diagnostics.warn_of_posterior(posterior, problem)
        diagnostics.warn_of_mirror_images(problem, values[0], errors, posterior.inflation)
        curves = problem.curves(point[None], model == "profile")
        for part, curve in zip(problem.parts, curves, strict=True):
            diagnostics.warn_of_detector(part)
            diagnostics.warn_of_channels(part, curve[0])
            diagnostics.warn_of_bias(part, curve[0])
        difference = 0.0 if model == "profile" else diagnostics.profile_difference(problem, point)
        stack, elements = unknowns.sample(values[0])
        assumed = _assumptions(stack, elements, problem, model)
    for warning in warnings:
        warn(warning)
    fitted = [fitted_curve(part, x[0]) for part, x in zip(problem.parts, curves, strict=True)]
    if chain:
        fitted = list(map(with_band, fitted, problem.parts, chain.bands))
        assumed.append(PRIOR)
    minima = {
        "value": variable(values[:, :count], "SI", "value", ("minimum", "parameter")),
        "reduced_chi2": variable(posterior.reduced_chi2, "1", "reduced χ²", "minimum"),
        "weight": variable(
            posterior.weights, "1", "weight of this minimum in the errors", "minimum"
        ),
    }
    return Fit(
        stack,
        dict(zip(names, values[0, :count].tolist(), strict=True)),
        dict(zip(names, errors[:count].tolist(), strict=True)),
        float(posterior.reduced_chi2[0]),
        xr.DataArray(correlations, {"parameter": names, "other_parameter": names}),
        xr.Dataset(minima, {"parameter": names}),
        tuple(fitted),
        difference,
        tuple(warnings),
        tuple(assumed),
        chain.is_complete if chain else not interruption,
        unknowns,
        posterior,
        path=() if elements == STACK_ALONE else tuple(joined(stack, elements)),
        derived=dict(zip(derived, values[0, count:].tolist(), strict=True)),
        derived_errors=dict(zip(derived, errors[count:].tolist(), strict=True)),
        stacks=tuple(part.unknowns.stack(values[0]) for part in problem.parts),
        chain=samples,
    )


def _sampled(fitter: Fitter, model: str, seed: int, effort: int, progress: Progress) -> Fit:
    """Return the fit with the samples of a Markov chain. Ctrl-C keeps the chain so far."""
    sampler, chain = Sampler(fitter, model == "profile", seed, effort), None
    with contextlib.suppress(KeyboardInterrupt):
        with progress_bar("posterior", progress, is_even=False) as report:
            chain = sampler.run(report)
        return _result(fitter, model, chain=chain)
    chain = chain or sampler.so_far()
    return _result(fitter, model, "" if chain else _NO_CHAIN, chain)


def fit(
    stack: StackOrPath,
    scans: xr.Dataset | Measurement | Sequence[xr.Dataset | Measurement],
    *,
    vary: Mapping[str, Any],
    define: Mapping[str, str | float] | None = None,
    priors: Mapping[str, Any] | None = None,
    roughness: str = "profile",
    posterior: str = "gaussian",
    seed: int = 0,
    effort: int = 1,
    progress: Progress = None,
) -> Fit:
    """Fit the parameters of the sample and the instrument to measured scans, by a global search.

    It minimises χ², or the Poisson deviance if the data are counts. If you press Ctrl-C, it returns
    the best fit so far, or the chain so far.

    Parameters
    ----------
    stack : Stack or str, or a list
        The model of the sample. Parameters that are not varied keep their values, and varied ones
        need no good starting value.

        A list is a beam path. Spectra are computed for the whole path, but a scan against angle
        uses only its stack. If a foil has velocity="scan", a scan against velocity is modelled as
        the delayed light in a time window.
    scans : a scan or a Measurement, or a list of them
        The data, from `read_scan`. Wrap a scan in a `Measurement` to describe its instrument and
        the range to fit.
    vary : mapping
        The parameters to vary, each with its (lowest, highest) values in SI units. A parameter is
        any numeric key of the sample or the beam path, as in `optimize`. It may also be one of a
        `Measurement`, such as "scale", or "scans[1].resolution" if there are several scans. To tie
        parameters together, join their names with commas, or use a slice such as
        "layers[0:40:2].thickness".

        A key of the sample after "scans[1]." holds for that scan alone. A word of your own, such as
        "period", is a parameter that only the definitions use.
    define : mapping, optional
        Parameters that follow from others, each with its arithmetic as text, such as
        {"layers[1].thickness": "period - layers[0].thickness"}. Numbers may have units. There are
        + - * / ^, brackets, pi, and the functions sqrt, exp, log, abs, sin, cos, tan, asin, acos
        and atan. A definition of a word of your own is reported with its error.
    priors : mapping, optional
        What you know of a varied or defined parameter, as the (mean, σ) of a Gaussian.
    roughness : {"profile", "nevot-croce"}
        The model of rough interfaces, for the whole fit. "profile" is the graded profile that all
        of grazer's fields and spectra use. Névot-Croce factors are faster, and are what other
        programs use.
    posterior : {"gaussian", "mcmc"}
        How the errors are found. "gaussian" takes a Gaussian about each minimum. "mcmc" samples the
        posterior by Markov chains until they have converged, which also holds where it is skewed,
        curved or cut off by a bound. Its prior is flat between the bounds, times any `priors`.
    seed : int
        The seed of the search and of the chains. The same seed gives the same result.
    effort : int
        A factor on the size of the search, and on how long it goes on without an improvement. It
        also multiplies the effective samples that a chain must reach, and its greatest length.
    progress : bool, or function of (done, total)
        Whether to show a progress bar, or your own function to call. By default, a bar appears
        after two seconds.

    Returns
    -------
    Fit
        The fitted `stack` and `path`, the parameters' `values` and `errors`, and `reduced_chi2`.
        Its method `predict` computes what this sample would give in an experiment.

    Examples
    --------
    >>> curve = gz.reflectivity("Pt 5 nm / Si", "8 keV", np.linspace(2e-3, 5e-2, 99))
    >>> scan = curve.to_dataset(name="signal").assign(error=0.01 * curve).assign_attrs(curve.attrs)
    >>> print(gz.fit("Pt 2 nm / Si", scan, vary={"layers[0].thickness": ("1 nm", "9 nm")}).stack)
    Pt 5 nm / Si
    """
    given: list[Any] = list(scans) if isinstance(scans, list | tuple) else [scans]
    if not given:
        raise InputError("There is no scan to fit. Give one from gz.read_scan.")
    measurements = [scan if isinstance(scan, Measurement) else Measurement(scan) for scan in given]
    model = q.choice(roughness, "roughness", tuple(_MODELS))
    is_sampled = q.choice(posterior, "posterior", ("gaussian", "mcmc")) == "mcmc"
    seed, effort = q.integer(seed, "seed", 0, 2**62), q.integer(effort, "effort", 1, 100)
    with collecting():  # the fitted sample has its own warnings
        problem = Problem(Unknowns(stack, measurements, vary, define, priors))
        if problem.size <= len(vary):
            raise InputError(
                f"{problem.size} points cannot determine {len(vary)} parameters. Vary fewer."
            )
        fitter, interruption = Fitter(problem, model == "profile", seed, effort), _NO_MINIMUM
    # A first Ctrl-C, in the search or in the errors after it, still gives a result.
    with contextlib.suppress(KeyboardInterrupt):
        with progress_bar("fit", progress, is_even=False) as report:
            fitter.run(report)
        interruption = ""
        if not is_sampled:
            return _result(fitter, model)
    if is_sampled and not interruption:
        return _sampled(fitter, model, seed, effort, progress)
    return _result(fitter, model, interruption)
