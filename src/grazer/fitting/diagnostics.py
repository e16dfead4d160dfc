"""The warnings of a fit: about its χ², its other minima, and what the data leave open."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.display import pretty
from grazer._base.messages import warn
from grazer.fitting.comparison import Comparison
from grazer.fitting.measurement import bin_width
from grazer.fitting.problem import Problem
from grazer.fitting.uncertainty import UNLIKELY, Posterior
from grazer.fitting.unknowns import Unknowns
from grazer.numerics.least_squares import costs_of
from grazer.parameters.paths import Path

_UNDETERMINED = 0.2  # an error as a share of the bounds' range; no data at all leave 0.29
_TOO_GOOD = 0.25  # a reduced χ², which noise does not reach with _ENOUGH_POINTS to spare
_ENOUGH_POINTS = 30
_WEAK_SIGNAL = 10  # error bars, or 100 counts. Above it, a bias of one count hardly matters.
_FEW_COUNTS = 3  # error bars, or about ten counts. Below it, the scatter misjudges their errors.
_SIGNIFICANT = 5  # σ
_INSEPARABLE = 0.995  # a correlation
_USE_A_CHAIN = ' Other errors may then be too small, which posterior = "mcmc" avoids.'
_DIRECTIONS = "direction", "azimuth", "tilt", "gradient_azimuth", "gradient_tilt"
_AT_BOUND = 1e-4  # of the bounds' range


def _listed(unknowns: Unknowns, is_chosen: RealArray) -> str:
    return "; ".join(unknowns.names[index] for index in np.flatnonzero(is_chosen))


def _lacks_footprint(part: Comparison) -> bool:
    return part.is_reflectivity and not part.has_key("beam_height")


def _lacks_scale(part: Comparison) -> bool:
    return part.is_raw_counts and part.measurement.scale == 1 and not part.is_varied("scale")


def _warn_of_chi2(posterior: Posterior, problem: Problem) -> None:
    """Warn if the χ² is far above or far below what the stated errors explain."""
    reduced, noise = posterior.reduced_chi2[0], posterior.noise_cost
    if posterior.is_poor:
        warn(
            f"The reduced χ² of {reduced:.3g} is larger than noise can explain. The model or the "
            "stated errors are wrong, or the search has missed the best minimum (try effort = 3). "
            "The fit's errors have been widened by a factor of "
            f"{math.sqrt(posterior.inflation):.2g} to allow for this, and may still be too small. "
            "Look at the residuals."
        )
        if any(map(_lacks_scale, problem.parts)):
            warn("A scan of counts has the fixed scale 1. Add its scale to the varied parameters.")
        if any(map(_lacks_footprint, problem.parts)):
            warn(
                "The fit has no footprint correction, so it assumes that the whole beam hits the "
                "sample. If the curve rises below the critical angle, give the scan its "
                "beam_height and length."
            )
    is_stated = not any(part.is_estimated for part in problem.parts)
    is_unlikely = noise.chance_above(posterior.costs[0]) > 1 - UNLIKELY
    if is_stated and is_unlikely and reduced < _TOO_GOOD and noise.mean > _ENOUGH_POINTS:
        warn(
            f"The reduced χ² of {reduced:.2g} is far smaller than expected from noise. The stated "
            "errors are too large, and so are the errors of the fit. Check that they are absolute "
            "and 1σ, and that any counts are raw."
        )


def _errors_follow_noise(part: Comparison, curve: RealArray) -> bool:
    """Return whether the weak points that happen to be high also have larger errors.

    Steps of ln(error) between neighbours are correlated with those of the residuals, after the
    part that follows the model is removed from both.
    """
    is_weak = abs(curve) < _WEAK_SIGNAL * part.error
    if is_weak.sum() < _ENOUGH_POINTS:
        return False
    columns = np.log(part.error), -part.residuals(curve), np.log(abs(curve) + 1e-300)
    errors, noise, model = (np.diff(column[is_weak]) for column in columns)
    errors, noise = (
        steps - model * (model @ steps) / (model @ model + 1e-300) for steps in (errors, noise)
    )
    # The floor ignores errors that follow the model but for rounding.
    spread = math.sqrt((errors @ errors / errors.size + 1e-4) * (noise @ noise + errors.size))
    return bool(errors @ noise > _SIGNIFICANT * spread)


def _has_few_counts(part: Comparison) -> bool:
    """Return whether many points are hardly above their noise, and yet none is negative."""
    is_weak = part.signal < _FEW_COUNTS * part.error
    return bool(is_weak.sum() >= _ENOUGH_POINTS and part.signal.min() >= 0)


def warn_of_detector(part: Comparison) -> None:
    """Warn of what the scan's detector has, and a fit leaves out for lack of absolute rates."""
    if (detector := part.measurement.detector) is None:
        return
    if detector.dead_time and not part.measurement.counting_time:
        warn(
            "The fit leaves out the detector's dead time, whose losses depend on the photons in "
            "each pulse. To include it, fit raw counts, and give the scan's counting_time and the "
            "spacing of the pulses."
        )
    if detector.background and not part.has_background:
        warn(
            "The fit leaves out the detector's dark counts. Give or vary the scan's own "
            "background, in the units of its signal."
        )


def warn_of_channels(part: Comparison, curve: RealArray) -> None:
    """Warn if a mean over each time channel would move the fitted `curve` by over 1 in χ².

    The mean exceeds the value at the centre by a 24th of the second difference. A varied time
    resolution takes that up, and counts are the only data that are sure to come from channels.
    """
    scan = part.scan
    is_open = part.measurement.is_binned is None and not part.is_varied("time_resolution")
    is_at_points = scan.signal.dims == ("time",) and not bin_width(scan, "time")
    if not (is_open and is_at_points and part.is_counted):
        return
    steps = np.diff(scan.time.values)
    is_even = np.isclose(steps[1:], steps[:-1], rtol=0.1, atol=0)
    changes = np.pad(is_even * np.diff(curve, 2) / 24, 1)
    counts = part.expected(curve)
    if (chi2 := ((part.expected(changes + curve) - counts) ** 2 / counts).sum()) > 1:
        warn(
            f"{scan.attrs.get('source', 'A time spectrum')} is compared with the model at the "
            "centre of each channel. If its counts are sums over the channels, the fitted values "
            f"can be off by up to {math.sqrt(chi2):.2g}σ. Then give the scan is_binned = true, and "
            "otherwise is_binned = false."
        )


def warn_of_bias(part: Comparison, curve: RealArray) -> None:
    """Warn if the way in which a scan was stored pulls its fitted `curve` away from the truth."""
    name = part.scan.attrs.get("source", "a scan")
    if part.is_counted:
        zeros = np.exp(-part.expected(curve)).sum()  # as many as the model expects
        if part.counts.all() and math.exp(-zeros) < UNLIKELY:
            warn(
                f"No point of {name} has zero counts, although about {zeros:.0f} such points are "
                "expected. If they were removed or replaced, the fitted curve is too high there. "
                "Fit all raw counts."
            )
    elif part.is_estimated and _has_few_counts(part):
        warn(
            f"The weak points of {name} seem to have only a few counts each, but the raw counts "
            "could not be recovered. With errors estimated from the scatter, low points get too "
            "much weight, which can move a roughness or a background by several σ. Fit the raw "
            "counts, or leave the weak range out with within."
        )
    elif _errors_follow_noise(part, curve):
        warn(
            f"The errors of {name} rise and fall with its noise, as is typical of low counts, but "
            "the raw counts could not be recovered. Low points then get too much weight, which can "
            "move a roughness or a background by several σ. Fit the raw counts, with nothing "
            "subtracted."
        )


def _warn_of_other_minima(posterior: Posterior, unknowns: Unknowns, sigmas: RealArray) -> None:
    """Name up to three parameters in which the minima differ by over 2σ."""
    spans = np.ptp(posterior.points, axis=0) / sigmas
    values, shown = unknowns.values(posterior.points), []
    for index in spans.argsort()[::-1][: min(3, (spans > 2).sum())]:
        dimension, column = unknowns.chosen[index].allowed.dimension, values[:, index]
        low, high = (pretty(end, dimension, 3) for end in (column.min(), column.max()))
        shown.append(f"{unknowns.names[index]} from {low} to {high}")
    warn(
        f"The sample is not uniquely determined: {len(posterior.points)} different minima fit "
        f"about as well, with {'; '.join(shown)}. The errors include them. Add a measurement, or "
        "narrow the bounds with what you know about the sample."
    )


def _mirrored(ties: Mapping[int, Path], values: RealArray, signs: tuple[int, ...]) -> RealArray:
    """Return the values with these columns' directions mirrored in the axes whose sign is −1."""
    mirrored = values.copy()
    for column, path in ties.items():
        if path.component is not None:
            mirrored[column] *= signs[path.component]
        elif path.name.endswith("tilt"):
            mirrored[column] *= signs[2]
        else:
            angle = values[column]
            mirrored[column] = math.atan2(signs[1] * math.sin(angle), signs[0] * math.cos(angle))
    return mirrored


def warn_of_mirror_images(
    problem: Problem, values: RealArray, errors: RealArray, inflation: float
) -> None:
    """Warn of each fitted direction whose mirror image fits within 2σ, in the bounds or not."""
    sites: dict[tuple[object, ...], dict[int, Path]] = {}
    for column, tie in enumerate(problem.unknowns.parameters):
        if (path := tie.paths[0]).name in _DIRECTIONS and errors[column]:
            sites.setdefault(path.tables, {})[column] = path
    every = {column: path for site in sites.values() for column, path in site.items()}
    parts = [part for part in problem.parts if not part.is_reflectivity]
    for ties in [*sites.values(), *([every] if len(sites) > 1 else [])] if parts else []:
        images, columns = [values], list(ties)
        turns = np.array(
            [0.0 if path.component is not None else math.tau for path in ties.values()]
        )
        for signs in itertools.product((1, -1), repeat=3):
            image = _mirrored(ties, values, signs)
            steps = abs(image - np.array(images))[:, columns]
            if (np.minimum(steps, abs(turns - steps)) > 3 * errors[columns]).any(axis=1).all():
                images.append(image)
        table = np.array(images)
        costs = costs_of(np.hstack([part.residuals(part.curves(table, True)) for part in parts]))
        if (alike := table[1:][(costs - costs[0])[1:] < 4 * inflation]).size:
            names = " and ".join(problem.unknowns.parameters[column].name for column in columns)
            shown = [
                ", ".join(
                    f"{math.degrees(x):.3g}°" if turn else f"{x:.3g}"
                    for x, turn in zip(row[columns], turns, strict=True)
                )
                for row in (values, *alike)
            ]
            if len(columns) > 1:
                shown = [f"({text})" for text in shown]
            warn(
                f"The data cannot tell a direction from its mirror image: for {names}, "
                f"{' and '.join(shown[1:])} would fit as well as {shown[0]}. Only a scan with "
                "another polarisation, or with the sample turned, can decide."
            )


def _warn_of_definitions(unknowns: Unknowns, point: RealArray) -> None:
    """Warn if the best fit presses a defined parameter against the end of its range."""
    nudged = np.clip(point + _AT_BOUND * np.vstack([np.eye(point.size), -np.eye(point.size)]), 0, 1)
    if not unknowns.is_allowed(nudged).all():
        warn(
            "A defined parameter ended at the end of its range, such as a thickness of 0. The "
            "errors are then one-sided at best. Check the definitions and the bounds."
        )


def warn_of_posterior(posterior: Posterior, problem: Problem) -> None:
    """Warn of everything that makes the fitted values or their errors doubtful."""
    unknowns, best = problem.unknowns, posterior.points[0]
    sigmas = np.sqrt(posterior.covariances[0].diagonal())
    _warn_of_chi2(posterior, problem)
    _warn_of_definitions(unknowns, best)
    if len(posterior.points) > 1:
        _warn_of_other_minima(posterior, unknowns, sigmas)
    advice = _USE_A_CHAIN if posterior.draws is None else ""
    if (is_loose := sigmas > _UNDETERMINED).any():
        warn(
            f"The data do not determine {_listed(unknowns, is_loose)}. Their errors only reflect "
            f"the bounds.{advice}"
        )
    if (is_at_bound := np.minimum(best, 1 - best) < _AT_BOUND).any():
        warn(
            f"These parameters ended at a bound: {_listed(unknowns, is_at_bound)}. The errors are "
            f"then one-sided at best. Widen the bounds, unless the value cannot go further.{advice}"
        )
    correlations = np.triu(abs(posterior.covariances[0]) / np.outer(sigmas, sigmas), 1)
    if correlations.max() > _INSEPARABLE:
        pair = divmod(int(correlations.argmax()), best.size)
        first, second = (unknowns.names[index] for index in pair)
        warn(
            f"The parameters {first} and {second} are strongly correlated, so only a combination "
            "of them is well determined."
        )


def profile_difference(problem: Problem, point: RealArray) -> float:
    """Return the most by which the graded profile's curve differs from Névot-Croce's.

    That is in error bars, and gets a warning above 1.
    """
    values, worst, share = problem.unknowns.values(point[None]), 0.0, 0.0
    for part in (part for part in problem.parts if part.is_reflectivity):
        fitted, graded = (part.curves(values, is_profile)[0] for is_profile in (False, True))
        worst = max(worst, float((abs(graded - fitted) / part.error).max()))
        share = max(share, float((abs(graded - fitted) / np.hypot(fitted, part.error)).max()))
    if worst > 1:
        warn(
            "Fields and spectra model rough interfaces as a graded profile. The reflectivity of "
            f"that profile differs from the fitted curve by up to {100 * share:.2g} %, or "
            f'{worst:.2g} error bars. For predictions, fit with roughness = "profile".'
        )
    return worst
