"""The hyperfine fields at one kind of lattice site."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.inputs import Frozen, Key, Keys, fields_of, set_fields
from grazer.errors import InputError
from grazer.sample.detuning import in_widths
from grazer.sample.directions import Vector, angles_of, angles_of_axes, axes_at, unit_vector
from grazer.sample.transition import transition

Distribution = tuple[tuple[float | str, ...], tuple[float, ...]]  # values, and the density at each
_ALONG = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_ALONG |= {"-x": (-1.0, 0.0, 0.0), "-y": (0.0, -1.0, 0.0), "-z": (0.0, 0.0, -1.0)}
_COMPONENT = q.Range("number", -1e6, 1e6, ())
_SHIFT = Key(q.Range("number", -1e7, 1e7, ()), is_in_widths=True)
_SPREAD = q.FIELD._replace(low=0.0)
_WIDTH = Key(q.Range("number", 0.0, 1e7, ()), is_in_widths=True)
# In rad. Two turns either way suit any bounds, and still catch most angles that lack their "deg".
_TURN = q.Range("angle", -2 * math.tau, 2 * math.tau, ("deg",))
_TILT = q.Range("angle", -math.pi, math.pi, ("deg",))
_OF_FIELD, _OF_AXES = ("azimuth", "tilt"), ("gradient_azimuth", "gradient_tilt", "gradient_roll")
QUANTITIES = ("field", "shift", "splitting")  # that may be distributed
_SKEW = 2e-3  # the largest cosine between axes that count as orthogonal: allows for three digits


def _restate(wanted: str, table: dict[str, Any]) -> None:
    """Rewrite a site's table so that it gives the direction or the axes in the `wanted` way."""
    name, angles = (
        ("direction", _OF_FIELD) if wanted in ("direction", *_OF_FIELD) else ("axes", _OF_AXES)
    )
    given = {key: value for key in (name, *angles) if (value := table.pop(key, None)) is not None}
    site = Site(1.0, **given)
    if wanted != name:  # text with a unit suits a file too
        known = {key: site._value_of(key) for key in angles}
        table.update({key: f"{value!r} rad" for key, value in known.items() if value is not None})
    elif given:
        table[name] = getattr(site, name)


def _restating(name: str, key: Key) -> Keys:
    return {name: key._replace(restate=functools.partial(_restate, name))}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Site(Frozen):
    """A nuclear site: a group of a material's nuclei that share the same static hyperfine fields.

    Each nuclear level, with the spin I, the magnetic moment μ and the quadrupole moment Q, has the
    Hamiltonian

        H = −(μ/I) I·B + eQV_zz (3I_z′² − I(I + 1) + η(I_x′² − I_y′²))/(4I(2I − 1))

    x runs with the beam, y across it along the s polarisation, and z along p, into the sample.

    Parameters
    ----------
    field : float or str
        The magnetic field at the nucleus, in T, or as text in T, G or kOe. In α-iron it points
        against the magnetisation.
    direction : three numbers, or str
        The direction of the field, as a vector (x, y, z) of any length, or as text such as "x" or
        "-z". "random" is a powder. "in-plane" has domains that point in all directions within the
        plane of the film or the foil.
    azimuth, tilt : float or str, optional
        The direction as two angles, in rad or as text such as "35 deg". The azimuth turns from the
        beam towards y, and the tilt from the surface towards z. One that is left out is 0.
    oriented_share : float
        The fraction of the nuclei that have this orientation. The rest are a powder.
    field_gradient : float or str, optional
        The electric field gradient V_zz, in V/m². Give this or `quadrupole_splitting`.
    quadrupole_splitting : float or str, optional
        The separation (eQV_zz/2) √(1 + η²/3) of the doublet of a transition between the spins 1/2
        and 3/2, with the sign of eQV_zz. Give text such as "0.8 mm/s", or a number of natural
        widths.
    asymmetry : float
        The asymmetry parameter η = (V_xx − V_yy)/V_zz, from 0 to 1.
    axes : three rows of three numbers, optional
        The principal axes x′, y′ and z′ of the field gradient. By default, z′ is along `direction`.
        In a powder with a magnetic field, the axes turn with that field, so give them for a field
        along z. In all other cases they stay as given, including "in-plane" and a site with no
        magnetic field.
    gradient_azimuth, gradient_tilt, gradient_roll : float or str, optional
        The axes as angles. The first two give z′, as for the field. With no roll, x′ lies in the
        surface, 90° further on in azimuth. The roll turns x′ about z′, in the right-handed sense.
    isomer_shift, broadening : float or str
        The isomer shift, and an added Lorentzian width. Give text such as "0.1 mm/s" or "5 neV", or
        a number of natural widths.
    field_spread, shift_spread, splitting_spread : float or str
        The rms of a Gaussian distribution of the field, of the isomer shift, or of the quadrupole
        splitting, in their units. The distributions are independent of one another.
    field_distribution, shift_distribution, splitting_distribution : two lists, optional
        Any other distribution, as (values, density). The density has any scale, is linear between
        the values, and is 0 outside them. The values add to the site's own field, shift or
        splitting, which is 0 by default.
    lamb_moessbauer : float, optional
        This site's own Lamb-Mössbauer factor. Give it to all sites of a material or to none. The
        material's factor is then their mean.
    weight : float
        The fraction of the nuclei at this site, relative to the material's other sites.

    Examples
    --------
    >>> site = gz.Site(field="330 kOe", direction=(1, 0, 0), isomer_shift="0.1 mm/s")
    >>> gz.Material("57Fe", sites=[site]).sites[0].field
    33.0
    """

    field: float
    direction: Vector | str
    field_gradient: float | None
    quadrupole_splitting: float | str | None
    asymmetry: float
    axes: tuple[Vector, Vector, Vector] | None
    isomer_shift: float | str
    broadening: float | str
    field_spread: float
    weight: float
    azimuth: float | None = None
    tilt: float | None = None
    oriented_share: float = 1.0
    gradient_azimuth: float | None = None
    gradient_tilt: float | None = None
    gradient_roll: float | None = None
    shift_spread: float | str = 0.0
    splitting_spread: float | str = 0.0
    field_distribution: Distribution | None = None
    shift_distribution: Distribution | None = None
    splitting_distribution: Distribution | None = None
    lamb_moessbauer: float | None = None

    _keys: ClassVar[Keys] = {
        "field": Key(q.FIELD),
        **_restating("direction", Key(_COMPONENT, parts=3)),
        **_restating("azimuth", Key(_TURN)),
        **_restating("tilt", Key(_TILT)),
        "oriented_share": Key(q.FRACTION),
        "field_gradient": Key(q.GRADIENT, group="gradient"),
        "quadrupole_splitting": _SHIFT._replace(group="gradient"),
        "asymmetry": Key(q.FRACTION),
        **_restating("axes", Key()),
        **_restating("gradient_azimuth", Key(_TURN)),
        **_restating("gradient_tilt", Key(_TILT)),
        **_restating("gradient_roll", Key(_TURN)),
        "isomer_shift": _SHIFT,
        "broadening": _WIDTH,
        "field_spread": Key(_SPREAD),
        "shift_spread": _WIDTH,
        "splitting_spread": _WIDTH,
        **{f"{quantity}_distribution": Key() for quantity in QUANTITIES},
        "lamb_moessbauer": Key(q.FRACTION),
        "weight": Key(q.NON_NEGATIVE),
    }

    def __init__(
        self,
        field: q.Scalar = 0.0,
        direction: Sequence[float] | RealArray | str = "random",
        *,
        field_gradient: q.Scalar | None = None,
        quadrupole_splitting: q.Scalar | None = None,
        asymmetry: float = 0.0,
        axes: Sequence[Sequence[float]] | RealArray | None = None,
        isomer_shift: q.Scalar = 0.0,
        broadening: q.Scalar = 0.0,
        field_spread: q.Scalar = 0.0,
        weight: q.Scalar = 1.0,
        azimuth: q.Scalar | None = None,
        tilt: q.Scalar | None = None,
        oriented_share: q.Scalar = 1.0,
        gradient_azimuth: q.Scalar | None = None,
        gradient_tilt: q.Scalar | None = None,
        gradient_roll: q.Scalar | None = None,
        shift_spread: q.Scalar = 0.0,
        splitting_spread: q.Scalar = 0.0,
        field_distribution: tuple[q.Values, q.Values] | None = None,
        shift_distribution: tuple[q.Values, q.Values] | None = None,
        splitting_distribution: tuple[q.Values, q.Values] | None = None,
        lamb_moessbauer: q.Scalar | None = None,
    ) -> None:
        if field_gradient is not None:
            if quadrupole_splitting is not None:
                raise InputError("Give field_gradient or quadrupole_splitting, not both.")
            field_gradient = q.scalar(field_gradient, "field_gradient", q.GRADIENT)
            if 0 < abs(field_gradient) < 1e6:
                raise InputError(
                    f"field_gradient = {field_gradient:g} V/m² is far too small to split the line. "
                    f"Did you mean {field_gradient:g}e21, or quadrupole_splitting = "
                    f"'{field_gradient:g} mm/s'?"
                )
        if quadrupole_splitting is not None:
            quadrupole_splitting = _shift(quadrupole_splitting, "quadrupole_splitting")
        set_fields(
            self,
            field=q.scalar(field, "field", q.FIELD),
            direction=_direction(direction),
            field_gradient=field_gradient,
            quadrupole_splitting=quadrupole_splitting,
            asymmetry=q.scalar(asymmetry, "asymmetry", q.FRACTION),
            axes=None if axes is None else _axes(axes),
            isomer_shift=_shift(isomer_shift, "isomer_shift"),
            broadening=_width(broadening, "broadening"),
            field_spread=q.scalar(field_spread, "field_spread", _SPREAD),
            weight=q.scalar(weight, "A site's weight", q.NON_NEGATIVE),
            oriented_share=q.scalar(oriented_share, "oriented_share", q.FRACTION),
            shift_spread=_width(shift_spread, "shift_spread"),
            splitting_spread=_width(splitting_spread, "splitting_spread"),
            field_distribution=_distribution(field_distribution, "field_distribution"),
            shift_distribution=_distribution(shift_distribution, "shift_distribution"),
            splitting_distribution=_distribution(splitting_distribution, "splitting_distribution"),
            lamb_moessbauer=q.optional(lamb_moessbauer, "A site's lamb_moessbauer", q.FRACTION),
        )
        if angles := self._set_angles("direction", _OF_FIELD, (azimuth, tilt)):
            set_fields(self, direction=unit_vector(*angles))
        if angles := self._set_angles(
            "axes", _OF_AXES, (gradient_azimuth, gradient_tilt, gradient_roll)
        ):
            set_fields(self, axes=axes_at(*angles))
        self._check_together()

    def _set_angles(
        self, other: str, names: Sequence[str], given: Sequence[q.Scalar | None]
    ) -> list[float]:
        """Store and return these angles in rad, if any is given. The key `other` says the same."""
        if all(angle is None for angle in given):
            return []
        if getattr(self, other) not in (None, "random"):
            raise InputError(f"Give {other} or the angles {', '.join(names)}, not both.")
        angles = [
            q.scalar(0.0 if angle is None else angle, name, _TILT if "tilt" in name else _TURN)
            for name, angle in zip(names, given, strict=True)
        ]
        set_fields(self, **dict(zip(names, angles, strict=True)))
        return angles

    def _check_together(self) -> None:
        """Raise an error for keys that contradict one another, or that lack another."""
        has_splitting = self.quadrupole_splitting is not None or is_distributed(self, "splitting")
        if self.asymmetry and not (has_splitting or self.field_gradient is not None):
            raise InputError("asymmetry needs a field_gradient or a quadrupole_splitting.")
        if self.asymmetry and self.axes is None and self.direction != "random":
            raise InputError("With an asymmetry, x′ and y′ differ. Give the gradient's axes.")
        if has_splitting and self.field_gradient is not None:
            raise InputError(
                "A distribution of the splitting needs a quadrupole_splitting, and not a "
                "field_gradient. Give that instead."
            )
        for name in QUANTITIES:
            if getattr(self, f"{name}_spread") and getattr(self, f"{name}_distribution"):
                raise InputError(f"Give {name}_spread or {name}_distribution, not both.")
        if self.oriented_share < 1 and is_powder(self):
            raise InputError("oriented_share has no effect on a powder. Give the site a direction.")

    def _arguments(self) -> dict[str, Any]:
        arguments = fields_of(self)
        if self.azimuth is not None:
            arguments["direction"] = "random"
        if self.gradient_azimuth is not None:
            arguments["axes"] = None
        return arguments

    def _value_of(self, key: str) -> Any:
        if (value := getattr(self, key, None)) is not None:
            return value
        if key in _OF_FIELD and not isinstance(self.direction, str):
            return angles_of(self.direction)[_OF_FIELD.index(key)]
        if key in _OF_AXES and self.axes:
            return angles_of_axes(self.axes)[_OF_AXES.index(key)]
        return None

    def __repr__(self) -> str:
        defaults, values = fields_of(_PLAIN), self._arguments()
        given = [f"{key}={value!r}" for key, value in values.items() if value != defaults[key]]
        return f"Site({', '.join(given)})"


def _shift(given: q.Scalar, name: str) -> float | str:
    """Check a shift or a width, and return it as a number of natural widths, or as text.

    A value with a unit stays text, since its size in natural widths depends on the line.
    """
    widths = in_widths(given, name, transition("57Fe"))  # any line serves to check it
    if q.has_unit(given):
        number, unit = q.numbers_and_unit(given, name)
        given = f"{float(number)!r} {unit}".removesuffix(" dimensionless")
    is_text = isinstance(given, str) and any(char.isalpha() and char not in "eE" for char in given)
    return str(given).strip() if is_text else widths


def _width(given: q.Scalar, name: str) -> float | str:
    """Return a `_shift` that must not be negative."""
    if in_widths(width := _shift(given, name), name, transition("57Fe")) < 0:
        kind = "an added width" if name == "broadening" else "an rms width"
        raise InputError(f"{name} is {kind}, and cannot be negative.")
    return width


def _distribution(given: Any, name: str) -> Distribution | None:
    """Return the values and the density of a table, after checking them. Shifts may stay text."""
    if given is None:
        return None
    is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2
    if not is_pair or any(isinstance(part, str) or not hasattr(part, "__len__") for part in given):
        raise InputError(f"{name} needs two lists, the values and the density at each.")
    values, density = (
        given[0],
        tuple(q.scalar(x, f"The density of {name}", q.NON_NEGATIVE) for x in given[1]),
    )
    if q.has_unit(values):
        numbers, unit = q.numbers_and_unit(values, name)
        values = [f"{number!r} {unit}" for number in numbers.tolist()]
    if name == "field_distribution":
        sizes = [q.scalar(value, name, q.FIELD) for value in values]
        values = sizes
    else:
        values = [_shift(value, name) for value in values]
        sizes = [in_widths(value, name, transition("57Fe")) for value in values]
    if len(values) != len(density) or len(values) < 2 or not any(density):
        raise InputError(
            f"{name} has {len(values)} values and {len(density)} densities. Give equally many, at "
            "least two, and a density above 0 somewhere."
        )
    if (np.diff(sizes) <= 0).any():
        raise InputError(f"The values of {name} must ascend. Sort them, and give each only once.")
    return tuple(values), density


def _vector(given: Any, name: str) -> Vector:
    """Return three numbers as a vector, after checking that it is not zero."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 3:
        raise InputError(f"{name} needs three numbers (x, y, z), not {repr(given)[:60]}.")
    x, y, z = (q.scalar(component, name, _COMPONENT) for component in given)
    if not np.linalg.norm([x, y, z]):
        raise InputError(
            f"{name} is (0, 0, 0), which has no direction. Give one such as (1, 0, 0)."
        )
    return x, y, z


def _direction(given: Any) -> Vector | str:
    """Return a field's direction as a vector, or as the word "random" or "in-plane"."""
    if not isinstance(given, str):
        return _vector(given, "direction")
    word = q.choice(given.strip().lstrip("+"), "direction", (*_ALONG, "random", "in-plane"))
    return _ALONG.get(word, word)


def _axes(given: Any) -> tuple[Vector, ...]:
    """Return the field gradient's three axes, after checking that they are orthogonal."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 3:
        raise InputError("axes needs three rows: x′, y′ and z′, each as (x, y, z).")
    rows = tuple(_vector(row, "A row of axes") for row in given)
    unit = np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True)
    if (skew := abs(unit @ unit.T - np.eye(3)).max()) > _SKEW:
        raise InputError(
            "axes are not orthogonal. The angle between two of them is "
            f"{np.degrees(np.arcsin(min(skew, 1))):.2g}° away from 90°. Give three perpendicular "
            "rows x′, y′ and z′."
        )
    return rows


def is_distributed(site: Site, quantity: str) -> bool:
    """Return whether the site's "field", "shift" or "splitting" has a distribution."""
    spread = getattr(site, f"{quantity}_spread")
    if isinstance(spread, str):
        spread = in_widths(spread, quantity, transition("57Fe"))
    return bool(spread or getattr(site, f"{quantity}_distribution"))


def has_field(site: Site) -> bool:
    return bool(site.field) or is_distributed(site, "field")


def is_powder(site: Site) -> bool:
    """Return whether all orientations occur alike. With no field, given axes stay as they are."""
    return site.direction == "random" and (site.axes is None or has_field(site))


def is_split(site: Site) -> bool:
    """Return whether a magnetic field or an electric field gradient splits the site's line."""
    splitting = in_widths(site.quadrupole_splitting or 0.0, "splitting", transition("57Fe"))
    has_gradient = site.field_gradient or splitting or is_distributed(site, "splitting")
    return bool(has_field(site) or has_gradient)


_PLAIN = Site()
