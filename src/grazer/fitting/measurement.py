"""One measured scan, with the instrument that took it."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import RealArray, axis
from grazer._base.inputs import TEXT, Frozen, Key, Keys, fields_of, set_fields
from grazer.beam_path.path import STACK_ALONE, Elements, has_drive, upstream_of
from grazer.detection.detector import Detector, as_detector, check_timing
from grazer.errors import InputError
from grazer.fitting.counts import with_counts
from grazer.light.polarization import read_analyzer, read_polarization
from grazer.light.timing import Timing

_SMALL_ANGLE = q.Range("angle", 0.0, 0.02, ("mrad", "deg"))
_IN_WIDTHS = Key(q.Range("number", -1e7, 1e7, ()), is_in_widths=True)
AXES = {
    "angle": q.ANGLE,
    "velocity": q.Range("number", -1e3, 1e3, ()),
    "time": q.DELAY,
    "energy_offset": q.Range("energy", -1e-14, 1e-14, ("eV",)),
}


class Quantity(enum.Enum):
    """What a scan records, which decides its model."""

    REFLECTIVITY = enum.auto()
    NUCLEAR_REFLECTIVITY = enum.auto()  # delayed counts against angle
    YIELD_CURVE = enum.auto()  # conversion electrons or fluorescence against angle
    ENERGY_SPECTRUM = enum.auto()
    YIELD_SPECTRUM = enum.auto()
    TIME_SPECTRUM = enum.auto()
    DRIVE_SPECTRUM = enum.auto()  # delayed counts against the velocity of a foil in the beam path
    DRIVE_MAP = enum.auto()  # and against the time too


MAP, MAP_AXES = "velocity and time", ("velocity", "time")
_YIELDS = {"electrons": "conversion electrons", "fluorescence": "fluorescence"}
_OF_A_SOURCE = {
    "reflectivity": Quantity.ENERGY_SPECTRUM,
    **dict.fromkeys(_YIELDS, Quantity.YIELD_SPECTRUM),
}
# What a scan along each axis can record, by the user's word for it.
_QUANTITIES = {
    "angle": {
        "reflectivity": Quantity.REFLECTIVITY,
        "delayed": Quantity.NUCLEAR_REFLECTIVITY,
        **dict.fromkeys(_YIELDS, Quantity.YIELD_CURVE),
    },
    "velocity": {**_OF_A_SOURCE, "delayed": Quantity.DRIVE_SPECTRUM},
    "energy_offset": _OF_A_SOURCE,
    "time": {"delayed": Quantity.TIME_SPECTRUM},
    MAP: {"delayed": Quantity.DRIVE_MAP},
}
_OF_FOOTPRINT = {"beam_height", "beam_edge", "length", "relative_resolution"}
_OF_SPECTRA = {"angle", "is_foil", "analyzer"}
_OF_DELAYED_LIGHT = {"detector", "time_resolution", "spacing", "counting_time", "prompt_photons"}
_OF_DRIVE = {"velocity", "velocities", "shift"}  # in a scan along another axis
_OF_GRAZING_INCIDENCE = {"angle", "angle_offset", "resolution"}
# The keys that bear on some quantities only. All other keys bear on every one.
_OWN_KEYS = {
    Quantity.REFLECTIVITY: _OF_FOOTPRINT,
    Quantity.NUCLEAR_REFLECTIVITY: {*_OF_FOOTPRINT, *_OF_DELAYED_LIGHT, *_OF_DRIVE, "analyzer"},
    Quantity.YIELD_CURVE: {*_OF_FOOTPRINT, "velocity", "source", "shift"},
    Quantity.ENERGY_SPECTRUM: {*_OF_SPECTRA, "source", "shift"},
    Quantity.YIELD_SPECTRUM: {"angle", "source", "shift"},
    Quantity.TIME_SPECTRUM: {*_OF_SPECTRA, *_OF_DELAYED_LIGHT, *_OF_DRIVE, "time_offset"},
    Quantity.DRIVE_SPECTRUM: {*_OF_SPECTRA, *_OF_DELAYED_LIGHT, "shift"},
    Quantity.DRIVE_MAP: {*_OF_SPECTRA, *_OF_DELAYED_LIGHT, "shift", "time_offset"},
}
_SPECIAL_KEYS = set().union(*_OWN_KEYS.values())
_WITH_ANY_DRIVE = Quantity.TIME_SPECTRUM, Quantity.NUCLEAR_REFLECTIVITY
_BEAM_SHAPES = ("gaussian", "box", "trapezoid")
_FEWEST_POINTS = 3  # a range with fewer is surely in the wrong unit
_ROUNDING = 1e-3  # of a bin's width, by which a file's digits may have moved its edges
_UNEVEN = 0.1  # of the step between channels; less may be a file's rounding
NOT_VARIED = ("relative_error", "spacing", "counting_time")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Measurement(Frozen):
    """A scan and its instrument, for `fit`: signal = scale × model + background.

    Every angle is the grazing angle θ, even if the file gave 2θ. `fit` can vary each numeric
    argument.

    Parameters
    ----------
    scan : xarray.Dataset
        The data from `read_scan`: `signal` and `error` against angle, velocity, energy offset or
        time, or a map against velocity and time. If these are N/I₀ and √N/I₀, the counts N are
        recovered and fitted.
    is_binned : bool, optional
        True if each point is the mean over a channel of time or velocity, which is as wide as the
        step between the points. The model is then averaged likewise, as it always is for a map from
        `read_map`, or for a coordinate with the attribute `bin_width`. Unless this is stated, a fit
        takes the values at the points, and warns if that matters.
    quantity : {"reflectivity", "delayed", "electrons", "fluorescence"}, optional
        What was counted. Against angle, "delayed" is the nuclear reflectivity. Conversion electrons
        and fluorescence are those of `decay.absorption`, and all of them escape. The default is
        "delayed" against time or the velocity of a scanned foil, and otherwise "reflectivity".
    within : two values, optional
        The range to fit, such as ("0.2 deg", "3 deg") or ("-8 mm/s", "8 mm/s"). For a map it is
        that of the velocities, and the detector's window selects the times.
    scale, background : float
        The factor on the model and the constant background, in the units of the signal. The model
        of a time spectrum is |a|² of `decay.time_spectrum`, with time in lifetimes.
    relative_error : float
        A fraction of the signal that is added to its error in quadrature, to allow for shortcomings
        of the model.
    thickness_spread : float
        The relative rms of a Gaussian factor on all of the stack's thicknesses, over the footprint.
        Its parts add as intensities.
    angle_offset : float, in rad
        The true angle minus the stated one.
    resolution, relative_resolution : float
        The angular resolution, as the FWHM in θ of a Gaussian. The first is in rad, and the second
        is a fraction of θ. They add in quadrature, to one another and to any resolution in the
        file.
    beam_height, length : float, in m, optional
        The FWHM of the beam in the plane of incidence, and the sample's length, which defaults to
        that of the stack. They give the footprint correction, the fraction of the beam that meets
        the sample.
    beam_shape : {"gaussian", "box", "trapezoid"}
        The beam's profile. A slit near the sample gives a box, whose `beam_height` is its opening.
    beam_edge : float, in m, optional
        The width of each sloping edge of a trapezoid. Its base is `beam_height` + `beam_edge`.
    polarization, analyzer : str or float
        As in `decay.spectrum`. A radioactive source is "unpolarized".
    angle : float, in rad, optional
        The grazing angle at which a spectrum was measured. A beam path without a stack needs none.
    is_foil : bool
        True if the spectrum was measured in transmission, through the stack's layers at normal
        incidence.
    source : float or str, or two arrays, optional
        The source's line shape, as in `decay.spectrum`. "SMS 3" is that of a synchrotron Mössbauer
        source. Varying "source" in a fit changes the width and keeps the shape.
    shift : float, in natural widths
        The true detuning minus the stated one. It may also be text such as "0.1 mm/s".
    velocity : float, in m/s, optional
        The velocity of the path's scanned foil during a scan against time or angle. For electrons
        or fluorescence against angle it is that of the source, and without it they are summed over
        the lines, as for a broad pulse.
    velocities : two values, in m/s, optional
        In place of `velocity`, the range that the scanned foil covered evenly.
    time_offset, time_resolution : float, in s
        The true delay minus the stated one, and the FWHM of the detector's Gaussian response.
    spacing : float, in s, optional
        The time between pulses. If it is given, the model includes the delayed light of earlier
        pulses.
    detector : Detector, optional
        The detector. Its window selects the times of a time spectrum or a map. In other scans, the
        delayed light is summed over the window. Its resolution sets `time_resolution`, and its
        efficiency multiplies `scale`. Give its dark counts as `background` above. Its dead time is
        modelled if there is a `counting_time`, and otherwise gives a warning.
    counting_time : float, in s, optional
        For how long the detector counted at each angle or velocity, or for a whole time spectrum.
        With the raw counts and the `spacing`, this gives the rate that the dead time acts on.
    prompt_photons : float
        The photons in each incident pulse. Those that the path passes also start the dead time.

    Examples
    --------
    >>> import xarray as xr
    >>> angles = np.linspace(1e-3, 2e-2, 50)
    >>> curve = gz.reflectivity("Si", "8 keV", angles)
    >>> scan = xr.Dataset({"signal": curve, "error": 0.01 * curve}, attrs=curve.attrs)
    >>> gz.Measurement(scan, within=("5 mrad", "15 mrad"), resolution="0.1 mrad")
    <Measurement of 26 points against angle>
    """

    scan: xr.Dataset
    is_binned: bool | None
    quantity: str | None
    within: tuple[Any, Any] | None
    scale: float
    background: float
    relative_error: float
    thickness_spread: float
    angle_offset: float
    resolution: float
    relative_resolution: float
    beam_height: float | None
    beam_shape: str
    beam_edge: float | None
    length: float | None
    polarization: str
    analyzer: str | None
    angle: float | None
    is_foil: bool
    source: Any
    shift: Any
    velocity: float | None
    velocities: tuple[float, float] | None
    time_offset: float
    time_resolution: float
    spacing: float | None
    detector: Detector | None
    counting_time: float | None
    prompt_photons: float

    _keys: ClassVar[Keys] = {
        "within": Key(),
        "scale": Key(q.NON_NEGATIVE, spans_decades=True),
        "background": Key(q.REAL, spans_decades=True),
        "relative_error": Key(q.FRACTION),
        "angle_offset": Key(_SMALL_ANGLE._replace(low=-0.02)),
        "resolution": Key(_SMALL_ANGLE),
        "relative_resolution": Key(q.Range("number", 0.0, 0.3, ("%",))),
        "beam_height": Key(q.SPOT),
        "beam_shape": TEXT,
        "beam_edge": Key(q.SPOT._replace(low=0.0)),
        "length": Key(q.SAMPLE_LENGTH),
        "polarization": TEXT,
        "analyzer": TEXT,
        "angle": Key(q.ANGLE),
        "is_foil": Key(kind=bool),
        "source": _IN_WIDTHS._replace(allowed=q.Range("number", 0.0, 1e7, ())),
        "shift": _IN_WIDTHS,
        "time_offset": Key(q.DELAY),
        "time_resolution": Key(q.DELAY._replace(low=0.0)),
        "spacing": Key(q.SPACING),
        "detector": Key(table=Detector),
        "is_binned": Key(kind=bool),
        "quantity": TEXT,
        # Above this, a Gaussian spread would reach negative thicknesses.
        "thickness_spread": Key(q.FRACTION._replace(high=0.2)),
        "velocity": Key(q.VELOCITY),
        "velocities": Key(),
        "counting_time": Key(q.Range("time", 1e-6, 1e8, ("s",))),
        "prompt_photons": Key(q.NON_NEGATIVE, spans_decades=True),
    }

    def __init__(
        self,
        scan: xr.Dataset,
        *,
        within: q.Values | None = None,
        scale: float = 1.0,
        background: float = 0.0,
        relative_error: q.Scalar = 0.0,
        angle_offset: q.Scalar = 0.0,
        resolution: q.Scalar = 0.0,
        relative_resolution: q.Scalar = 0.0,
        beam_height: q.Scalar | None = None,
        beam_shape: str = "gaussian",
        beam_edge: q.Scalar | None = None,
        length: q.Scalar | None = None,
        polarization: q.Scalar = "s",
        analyzer: q.Scalar | None = None,
        angle: q.Scalar | None = None,
        is_foil: bool = False,
        source: q.Scalar | tuple[q.Values, q.Values] | None = None,
        shift: q.Scalar = 0.0,
        time_offset: q.Scalar = 0.0,
        time_resolution: q.Scalar = 0.0,
        spacing: q.Scalar | None = None,
        detector: Detector | None = None,
        is_binned: bool | None = None,
        quantity: str | None = None,
        thickness_spread: q.Scalar = 0.0,
        velocity: q.Scalar | None = None,
        velocities: q.Values | None = None,
        counting_time: q.Scalar | None = None,
        prompt_photons: float = 0.0,
    ) -> None:
        given = locals()
        for name, key in self._keys.items():
            value = given[name]
            if key.allowed and not key.is_in_widths:  # natural widths wait for the sample's line
                value = q.optional(value, name, key.allowed)
            set_fields(self, **{name: value})
        set_fields(
            self,
            scan=_in_bins(_checked_scan(scan)) if is_binned else _checked_scan(scan),
            velocities=None if velocities is None else _checked_range(velocities),
            beam_shape=q.choice(beam_shape, "beam_shape", _BEAM_SHAPES),
            polarization=read_polarization(polarization),
            analyzer=None if analyzer is None else read_analyzer(analyzer),
        )
        _check_quantity(self)
        _check_keys(self)
        _check_detector(self)
        set_fields(self, _used=_in_window(_used_points(self.scan, within), detector))
        _check_dead_time(self)

    def _identity(self) -> tuple[object, ...]:
        arrays = (column.values.tobytes() for column in used_points(self).variables.values())
        keys = [value for name, value in fields_of(self).items() if name != "scan"]
        return *arrays, repr(keys), *(bin_width(self.scan, name) for name in MAP_AXES)

    def __repr__(self) -> str:
        return f"<Measurement of {used_points(self).signal.size} points against {axis_of(self)}>"


def axis_of(measurement: Measurement) -> str:
    """Return the name of the scan's axis, or MAP."""
    return " and ".join(map(str, measurement.scan.signal.dims))


def bin_width(scan: xr.Dataset, name: str) -> float:
    """Return the width of the bins along this axis, or 0 if the values are those at points."""
    return float(scan[name].attrs.get("bin_width", 0.0)) if name in scan.dims else 0.0


def quantity_of(measurement: Measurement, elements: Elements) -> Quantity:
    """Return what the scan records, if the light has met these elements of a beam path."""
    kind = axis_of(measurement)
    is_delayed = kind in ("time", MAP) or (kind == "velocity" and has_drive(elements))
    usual = "delayed" if is_delayed else "reflectivity"
    return _QUANTITIES[kind][measurement.quantity or usual]


def in_words(measurement: Measurement, elements: Elements) -> str:
    """Return the name of what the scan records, for a label."""
    quantity = quantity_of(measurement, elements)
    if quantity is Quantity.NUCLEAR_REFLECTIVITY:
        return "nuclear reflectivity"
    if quantity is Quantity.ENERGY_SPECTRUM and (measurement.is_foil or None not in elements):
        return "transmission"
    if quantity in (Quantity.REFLECTIVITY, Quantity.ENERGY_SPECTRUM):
        return "reflectivity"
    return _YIELDS.get(measurement.quantity or "", "delayed counts")


def used_points(measurement: Measurement) -> xr.Dataset:
    """Return the part of the scan that lies `within` the range to fit."""
    used: xr.Dataset = measurement.__dict__["_used"]
    return used


def check_bears_on(measurement: Measurement, name: str, elements: Elements | None = None) -> None:
    """Raise an error if this key can change nothing in the model of this measurement.

    While the `elements` of the beam path are unknown, it may bear on all that the scan can record.
    """
    kind, has_stack = axis_of(measurement), elements is None or None in elements
    quantities = {quantity_of(measurement, elements or STACK_ALONE)}
    if elements is None and kind == "velocity" and not measurement.quantity:
        quantities.add(Quantity.DRIVE_SPECTRUM)
    if name in _OF_GRAZING_INCIDENCE and (measurement.is_foil or not has_stack):
        raise InputError(f"{name} has no effect on a foil. Leave it out.")
    if name == "thickness_spread" and not has_stack:
        raise InputError("This path has no stack. Give the thickness_spread to its gz.Foil.")
    if name not in _SPECIAL_KEYS:
        return
    what = f"a scan against {kind}"
    if measurement.quantity in _YIELDS:
        what = f"{_YIELDS[measurement.quantity]} against {kind}"
    elif quantities == {Quantity.DRIVE_SPECTRUM}:
        what = "the delayed counts against the velocity of a drive"
    if any(name in _OWN_KEYS[quantity] for quantity in quantities):
        if not (lacking := _lacking_for(name, measurement, quantities.pop(), elements)):
            return
        what += f", unless {lacking}"
    elif kind == "velocity" and name in _OF_DELAYED_LIGHT and not measurement.quantity:
        what += ', unless the beam path has a foil with velocity="scan"'
    elif quantities == {Quantity.REFLECTIVITY} and name in _OWN_KEYS[Quantity.NUCLEAR_REFLECTIVITY]:
        what += ', unless it has quantity="delayed"'
    raise InputError(f"{name} has no effect on {what}. Leave it out.")


def _lacking_for(
    name: str, measurement: Measurement, quantity: Quantity, elements: Elements | None
) -> str:
    """Return what else this key of the quantity needs to have an effect, or else no text."""
    if name == "prompt_photons" and measurement.counting_time is None:
        return "it has a counting_time, and a detector with a dead_time"
    if name == "velocity" and measurement.velocities is not None:
        return "it takes the place of velocities"
    if quantity is Quantity.YIELD_CURVE and name not in _OF_FOOTPRINT:
        return "it states the source's velocity" if measurement.velocity is None else ""
    if quantity in _WITH_ANY_DRIVE and name in _OF_DRIVE and elements and not has_drive(elements):
        return 'the beam path has a foil with velocity="scan"'
    return ""


def _given_keys(measurement: Measurement, names: Iterable[str]) -> list[str]:
    """Return those of these keys that are neither None nor 0. A velocity of 0 counts as given."""
    values = {name: getattr(measurement, name) for name in sorted(names)}
    return [
        name
        for name, value in values.items()
        if isinstance(value, list | tuple) or value or (name == "velocity" and value is not None)
    ]


def _check_quantity(measurement: Measurement) -> None:
    """Raise an error unless a scan along this axis can record the `quantity`."""
    kind, word = axis_of(measurement), measurement.quantity
    if word is not None:
        set_fields(measurement, quantity=q.choice(word, "quantity", tuple(_QUANTITIES["angle"])))
        if measurement.quantity not in _QUANTITIES[kind]:
            possible = " or ".join(f'"{other}"' for other in _QUANTITIES[kind])
            raise InputError(
                f'quantity="{word}" cannot be fitted against {kind}. Such a scan has {possible}.'
            )
    is_electronic = quantity_of(measurement, STACK_ALONE) is Quantity.REFLECTIVITY
    if is_electronic and "photon_energy" not in measurement.scan.attrs:
        raise InputError('This scan lacks attrs["photon_energy"]. Give it, in joules.')
    if is_electronic and measurement.polarization not in ("s", "p", "unpolarized"):
        raise InputError(
            'A scan against angle needs the polarization "s", "p" or "unpolarized". Give the '
            "closest of these. At grazing angles, the electronic reflectivity hardly depends "
            "on it."
        )


def _check_keys(measurement: Measurement) -> None:
    """Raise an error unless the keys that are given suit one another and the scan."""
    for name in _given_keys(measurement, _SPECIAL_KEYS):
        check_bears_on(measurement, name)
    if axis_of(measurement) != "angle" and measurement.beam_shape != "gaussian":
        raise InputError("beam_shape applies only to a scan against angle. Leave it out.")


def _check_dead_time(measurement: Measurement) -> None:
    """Raise an error unless a `counting_time` comes with all that the dead time's model needs."""
    if measurement.counting_time is None:
        return
    scan = used_points(measurement)
    if measurement.detector is None or not measurement.detector.dead_time:
        raise InputError("counting_time has no effect without a detector with a dead_time.")
    if measurement.spacing is None:
        raise InputError("The losses to a dead time depend on the spacing of the pulses. Give it.")
    if "counts" not in scan:
        raise InputError(
            "The losses to a dead time follow from the raw counts, which this scan does not show. "
            "Give it the counts as its signal, or leave counting_time out."
        )
    if "time" in scan.dims and not bin_width(scan, "time"):
        steps = np.diff(scan.time.values)
        if np.ptp(steps) > _UNEVEN * steps.mean():
            raise InputError(
                "The losses to a dead time depend on the width of the time channels, and these "
                'are uneven. Give it as scan.time.attrs["bin_width"], in s.'
            )


def _check_detector(measurement: Measurement) -> None:
    """Raise an error unless a fit can model the detector, if there is one."""
    if measurement.detector is None:
        return
    detector, spacing = as_detector(measurement.detector), measurement.spacing
    if detector.resolution and measurement.time_resolution:
        raise InputError(
            "time_resolution and the detector's resolution mean the same. Give it in one place "
            "only."
        )
    if spacing is not None:
        check_timing(detector, Timing(spacing, 1, spacing))


def _check_drive(measurement: Measurement, quantity: Quantity, elements: Elements) -> None:
    """Raise an error unless the scan and the path agree on a drive, and on its velocities."""
    kind, is_stated = axis_of(measurement), _given_keys(measurement, ["velocity", "velocities"])
    if quantity in (Quantity.DRIVE_SPECTRUM, Quantity.DRIVE_MAP):
        if not has_drive(elements):
            raise InputError(
                f'Delayed counts against {kind} need a foil with velocity="scan". Fit a beam path, '
                'such as [stack, gz.Foil("steel-57Fe", "1 um", velocity="scan")].'
            )
    elif has_drive(elements) and quantity is Quantity.ENERGY_SPECTRUM:
        raise InputError(
            f'A spectrum against {kind} does not say how fast the foil with velocity="scan" moved. '
            "Give the foil that velocity, or take it out of the path."
        )
    elif has_drive(elements) and quantity in _WITH_ANY_DRIVE and not is_stated:
        raise InputError(
            f'A scan against {kind} does not say how fast the foil with velocity="scan" moved. '
            'Give the scan that velocity, or the drive\'s range as velocities=("-8 mm/s", '
            '"8 mm/s").'
        )


def check_suits_path(measurement: Measurement, elements: Elements) -> None:
    """Raise an error unless this scan can have been taken with these elements of a beam path."""
    quantity, has_stack = quantity_of(measurement, elements), None in elements
    is_against_angle = axis_of(measurement) == "angle"
    if is_against_angle and not has_stack:
        raise InputError("A scan against angle needs a stack, and this path has only foils.")
    if quantity is Quantity.REFLECTIVITY:  # which sees the stack alone
        return
    if measurement.quantity in _YIELDS and (not has_stack or upstream_of(elements)):
        raise InputError(
            "Conversion electrons and fluorescence are computed only for a stack that the light "
            "meets first. Start the beam path with the stack."
        )
    if measurement.is_foil and elements != STACK_ALONE:
        raise InputError(
            "is_foil has no effect on a beam path, which lists its own foils. Leave it out."
        )
    _check_drive(measurement, quantity, elements)
    if has_stack and not (is_against_angle or measurement.is_foil) and measurement.angle is None:
        may_be_foil = elements == STACK_ALONE and "is_foil" in _OWN_KEYS[quantity]
        raise InputError(
            "The geometry of this spectrum is not known. Give the angle at which the light met the "
            f"stack{', or else is_foil = true for transmission' if may_be_foil else ''}."
        )
    of_stack = set() if has_stack else {*_OF_GRAZING_INCIDENCE, "thickness_spread"}
    for name in _given_keys(measurement, _SPECIAL_KEYS | of_stack):
        check_bears_on(measurement, name, elements)
    is_summed = quantity in (Quantity.DRIVE_SPECTRUM, Quantity.NUCLEAR_REFLECTIVITY)
    if is_summed and (measurement.detector is None or measurement.detector.window is None):
        raise InputError(
            f"Delayed counts against {axis_of(measurement)} depend on the time window in which "
            'they were counted. Give the scan a detector with a window, such as ["40 ns", '
            '"180 ns"].'
        )


def _check_axes(scan: xr.Dataset) -> None:
    """Raise an error unless the signal and its columns lie on axes that a fit knows."""
    dims = tuple(map(str, scan.signal.dims))
    if len(dims) > 1 and sorted(dims) != sorted(MAP_AXES):
        raise InputError(
            f"A map must have the axes velocity and time, and this one has {' and '.join(dims)}."
        )
    if not dims or not all(name in AXES for name in dims) or dims[0] not in scan.coords:
        raise InputError(
            f"A scan must have exactly one coordinate, which is one of {', '.join(AXES)}. A map "
            "has both velocity and time."
        )
    for name in dims:
        if name not in scan.coords:
            raise InputError(f"The map has no values for its axis {name}. Give that coordinate.")
        places = np.unique(axis(scan[name].values, name, AXES[name]).values)
        if name in MAP_AXES and "bin_width" in scan[name].attrs:
            width = q.scalar(scan[name].attrs["bin_width"], "bin_width", q.NON_NEGATIVE)
            if places.size > 1 and width > (1 + _UNEVEN) * np.diff(places).min():
                raise InputError(
                    f"The bin_width of {name}, {width:.3g}, is more than the step between its "
                    f"bins, {np.diff(places).min():.3g}. Give both in SI units."
                )
    for name in ("error", "counts", "exposure"):
        if name in scan and not set(scan[name].dims) <= set(dims):
            raise InputError(
                f"The axes of {name}, {scan[name].dims}, do not match those of the signal, {dims}."
            )


def _map_with_counts(scan: xr.Dataset) -> xr.Dataset:
    """Return `with_counts` of a map, whose columns then all have both axes."""
    signal = scan.signal.transpose(*MAP_AXES)
    names = [name for name in ("signal", "error", "counts", "exposure") if name in scan]
    columns = {name: scan[name].broadcast_like(signal).transpose(*MAP_AXES) for name in names}
    in_a_row = {name: ("bin", column.values.ravel()) for name, column in columns.items()}
    found = with_counts(xr.Dataset(in_a_row, attrs=scan.attrs))
    grids = {name: (MAP_AXES, found[name].values.reshape(signal.shape)) for name in found}
    return xr.Dataset(grids, {name: scan[name].variable for name in MAP_AXES}, found.attrs)


def _checked_scan(scan: xr.Dataset) -> xr.Dataset:
    """Return the scan sorted along its axes and with any counts, if it has all that a fit needs."""
    if not (isinstance(scan, xr.Dataset) and {"signal", "error"} <= set(scan)):
        raise InputError("Expected a scan with `signal` and `error`, such as gz.read_scan gives.")
    _check_axes(scan)
    if is_finite := np.isfinite(scan.signal + scan.error).all():
        scan = scan.sortby(list(scan.signal.dims))
        # This gives an error to points with no counts.
        scan = with_counts(scan) if scan.signal.ndim == 1 else _map_with_counts(scan)
    if not (is_finite and (scan.error > 0).all()):
        raise InputError("A scan needs a finite signal and a positive error at every point.")
    if "angle" in scan.signal.dims and "photon_energy" in scan.attrs:
        energy = q.scalar(scan.attrs["photon_energy"], "The scan's photon_energy", q.PHOTON_ENERGY)
        scan = scan.assign_attrs(photon_energy=energy)
    return scan


def _in_bins(scan: xr.Dataset) -> xr.Dataset:
    """Return the scan with bins of velocity and time that are as wide as its steps."""
    if not (names := [name for name in MAP_AXES if name in scan.signal.dims]):
        raise InputError("is_binned applies only to a scan against time or velocity. Leave it out.")
    for name in (name for name in names if not bin_width(scan, name)):
        steps = np.diff(scan[name].values)
        width = float(np.median(steps)) if steps.size else 0.0
        # A gap of whole channels is fine, but channels of several widths are not.
        if not width or (abs(steps - width) > _UNEVEN * width).mean() > _UNEVEN:
            raise InputError(
                f"is_binned needs channels of one width, and the steps of the {name} are uneven. "
                "Fit each part with even steps as a scan of its own."
            )
        scan = scan.assign_coords({name: scan[name].assign_attrs(bin_width=width)})
    return scan


def _checked_range(velocities: q.Values) -> tuple[float, ...]:
    """Return the two ends of a drive's range, in m/s."""
    ends = tuple(axis(velocities, "velocities", q.VELOCITY).values.tolist())
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError('velocities takes a lowest and a highest, such as ("-8 mm/s", "8 mm/s").')
    return ends


def _speed(value: q.Scalar) -> float:
    """Return a velocity in m/s, from a number or from text such as "8 mm/s"."""
    if isinstance(value, str) and (length := value.strip().removesuffix("/s")) != value.strip():
        return q.scalar(length, "within", q.Range("length", -1e3, 1e3, ("mm",)))
    return q.scalar(value, "within", AXES["velocity"])


def _used_points(scan: xr.Dataset, within: Any) -> xr.Dataset:
    """Return the points whose first coordinate lies between the two ends of `within`."""
    if within is None:
        return scan
    kind = str(scan.signal.dims[0])
    if isinstance(within, str) or not hasattr(within, "__len__") or len(within) != 2:
        raise InputError('within takes a start and an end, such as ("0.2 deg", "3 deg").')
    ends: RealArray = np.array(
        [
            _speed(end) if kind == "velocity" else q.scalar(end, "within", AXES[kind])
            for end in within
        ]
    )
    used = scan.isel({kind: (scan[kind].values >= ends[0]) & (scan[kind].values <= ends[1])})
    if used.signal.size < _FEWEST_POINTS:
        raise InputError(
            f"within selects only {used.signal.size} of the scan's points. Check its "
            "order and unit."
        )
    return used


def _in_window(scan: xr.Dataset, detector: Detector | None) -> xr.Dataset:
    """Return the times whose whole bins lie in the detector's window. Other scans stay whole."""
    if detector is None or detector.window is None or "time" not in scan.dims:
        return scan
    margin = (0.5 - _ROUNDING) * bin_width(scan, "time")
    used = scan.sel(time=slice(detector.window[0] + margin, detector.window[1] - margin))
    if used.signal.size < _FEWEST_POINTS:
        raise InputError(
            f"The detector's window contains only {used.signal.size} of the points to fit. Check "
            "its unit."
        )
    return used
