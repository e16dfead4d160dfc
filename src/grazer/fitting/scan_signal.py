"""The signal of a scan: whether it is counts, linear or logarithmic, and the error of each point.

The functions here append to `warnings` whatever the user should check.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer.errors import InputError
from grazer.fitting.counts import exposure_from_steps
from grazer.fitting.scan_axis import Axis
from grazer.fitting.scatter import FEWEST_POINTS, error_from_scatter
from grazer.formats.scan import RAW_COUNTS, RawScan

_LARGEST_LOGARITHM = 30  # no signal reaches 1e30, so larger numbers are no logarithms
# In counts. A file rounds the product of the counts and the attenuator's factor, so that their
# quotient misses the whole number a little.
_ROUNDING = 0.05
# Two points test an attenuator if their positions agree and their exposures differ, relatively:
_SAME_POSITION, _OTHER_EXPOSURE = 1e-5, 0.1
# They disagree if they differ by more than noise would (in σ), and by enough to matter (relative).
_SIGNIFICANT_STEP, _RELEVANT_STEP = 5, 0.02
_FAR_FROM_ZERO = 25  # counts, which is 5σ: noise gives no negative value among such neighbours
_OTHER_SCALE = re.compile(r"(?<![a-z])(ln|log_?[e2])(?![a-z]{2})|sqrt|√|\^ ?\(?(0\.5|1/2)")


class Signal(NamedTuple):
    """The signal per exposure at each point, with its error."""

    values: RealArray
    error: RealArray  # 1σ
    error_origin: str  # 'poisson', 'given' or 'estimated'
    counts: RealArray | None = None  # where the errors are Poisson's


def without_marks(raw: RawScan) -> RawScan:
    """Return the scan with NaN for a number such as −1 that stands for no reading.

    That is the only negative value of the signal, is whole, and lies among large ones.
    """
    is_negative, is_valid = raw.values < 0, raw.values >= 0
    marks = np.unique(raw.values[is_negative])
    if marks.size != 1 or marks[0] != marks[0].round() or not is_valid.any():
        return raw
    around = np.interp(np.flatnonzero(is_negative), np.flatnonzero(is_valid), raw.values[is_valid])
    if np.median(around) < _FAR_FROM_ZERO:
        return raw
    warning = f"A signal of {marks[0]:g} is taken to mark a missing reading, such as an overflow."
    values = np.where(is_negative, np.nan, raw.values)
    return raw._replace(values=values, warnings=(*raw.warnings, warning))


def signal_kind(raw: RawScan, given: str | None, axis: Axis, path: str, warnings: list[str]) -> str:
    """Return 'counts', 'log r', or 'r' for any other linear signal.

    The user's `given` word decides, or else the heading, or else whether all values are whole.
    """
    values, heading = raw.values[np.isfinite(raw.values)], raw.signal.lower()
    are_whole = bool(((values >= 0) & (values == values.round())).all())
    if _OTHER_SCALE.search(heading):
        raise InputError(
            f"{path}: {raw.signal[:40]!r} is neither a linear signal nor its log₁₀. Export the "
            "counts themselves, or correct the heading."
        )
    if given is not None:
        kind = q.choice(given, "signal", ("counts", "r", "log r"))
    elif re.search(r"(?<![a-z])(log|lg)(?![a-z]{2})", heading):
        kind = "log r"
    elif (values < 0).sum() > values.size / 2 and axis.is_angular and heading != "r":
        raise InputError(
            f"{path} is mostly negative. If it holds log₁₀ R, write signal='log R'. "
            "A natural logarithm must be converted first."
        )
    elif re.search(r"cps|/ ?s(?!tep)|per[ _]?s(?!tep)|rate|\bhz|s\^?-1|^r$|refl|a\.u|arb", heading):
        kind = "r"
    elif re.search("counts|cts", heading):
        kind = "counts"
    else:
        kind = "counts" if are_whole else "r"
        if are_whole and raw.error is None:
            warnings.append(
                "The whole numbers are taken as raw counts. If they are rates, or corrected for "
                "an attenuator, write signal='R'."
            )
    if kind == "counts" and not are_whole and not (heading == RAW_COUNTS and values.min() >= 0):
        if raw.error is None:
            warnings.append("The counts are not all whole numbers from 0 up, so they are not raw.")
        return "r"
    return kind


def from_logarithm(raw: RawScan, path: str) -> RawScan:
    """Return a scan of log₁₀ R as one of R, with the error σ_R = ln(10) R σ_log."""
    if (raw.values[np.isfinite(raw.values)] > _LARGEST_LOGARITHM).any():
        raise InputError(f"{path} is too large to be log₁₀ R. Write signal='R' or 'counts'.")
    values = 10.0**raw.values
    return raw._replace(
        values=values,
        error=None if raw.error is None else math.log(10) * values * raw.error,
        notes=(*raw.notes, "The file holds log₁₀ R, and any errors are those of log₁₀ R."),
    )


def counted_signal(counts: RealArray, exposure: RealArray, warnings: list[str]) -> Signal:
    """Return N/exposure for N raw counts, with the Poisson error √max(N, 1)/exposure."""
    counts = np.where(abs(counts - counts.round()) < _ROUNDING, counts.round(), counts)
    if zeros := (counts == 0).sum():
        warnings.append(
            f"Points with no counts: {zeros}. They are kept, with the error of one count."
        )
    return Signal(counts / exposure, np.sqrt(np.maximum(counts, 1)) / exposure, "poisson", counts)


def linear_signal(
    values: RealArray, error: RealArray | None, exposure: RealArray, path: str, warnings: list[str]
) -> Signal:
    """Return values/exposure with the file's errors, and estimates where it has none."""
    signal, given = values / exposure, None if error is None else error / exposure
    completed, origin = _completed_errors(signal, given, path, warnings)
    if zeros := (values <= 0).sum():
        warnings.append(f"Points with a signal of 0 or less are kept: {zeros}.")
    return Signal(signal, completed, origin)


def _completed_errors(
    signal: RealArray, given: RealArray | None, path: str, warnings: list[str]
) -> tuple[RealArray, str]:
    """Return a positive error for every point, and 'given', or 'estimated' if none was given."""
    is_given = np.zeros(signal.size, bool) if given is None else np.isfinite(given) & (given > 0)
    if given is not None and is_given.all():
        return given, "given"
    if signal.size < FEWEST_POINTS:
        raise InputError(
            f"{path} lacks errors, and {signal.size} points are too few to estimate them. Add a "
            "column of positive errors."
        )
    estimate = error_from_scatter(signal)
    if given is None or not is_given.any():
        if exposure_from_steps(signal, estimate) is None:
            warnings.append(
                "There are no positive errors, so they are estimated from the scatter between "
                "neighbouring points. χ² then cannot show whether a model is right."
            )
        else:
            warnings.append(
                "The file has no errors, but a fit can recover the raw counts from the discrete "
                "steps of the signal."
            )
        return estimate, "estimated"
    points = np.arange(signal.size)
    # Never below the neighbours' errors, or a point with none would outweigh them in a fit.
    estimate = np.maximum(estimate, np.interp(points, points[is_given], given[is_given]))
    warnings.append(
        f"Missing errors are estimated from the neighbours at {(~is_given).sum()} points."
    )
    return np.where(is_given, given, estimate), "given"


def check_attenuators(
    positions: RealArray, signal: Signal, exposure: RealArray, warnings: list[str]
) -> None:
    """Warn if a point that was measured again with another attenuator gives another signal."""
    is_repeat = np.diff(positions) <= _SAME_POSITION * abs(positions[1:])
    is_repeat &= abs(np.diff(np.log(exposure))) > _OTHER_EXPOSURE
    steps, mean = abs(np.diff(signal.values)), (signal.values[1:] + signal.values[:-1]) / 2
    is_significant = steps > _SIGNIFICANT_STEP * np.hypot(signal.error[1:], signal.error[:-1])
    disagrees = is_repeat & is_significant & (steps > _RELEVANT_STEP * mean) & (mean > 0)
    if disagrees.any():
        warnings.append(
            f"Points repeated with another attenuator or time differ by up to "
            f"{(steps[disagrees] / mean[disagrees]).max():.0%}, which the errors do not cover. "
            "Check the attenuators' factors and the detector's dead time."
        )
