"""What all beams share: the photon energy, the direction, the focus and the polarisation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from grazer._base import quantity as q
from grazer._base.constants import FWHM_PER_WAIST, wavenumber
from grazer._base.inputs import TEXT, Frozen, Key, Keys, copy_with, set_fields
from grazer.errors import InputError
from grazer.formats.file import LoadedFile
from grazer.light.mixture import NO_FIELD
from grazer.light.polarization import read_polarization
from grazer.light.spot import Spot

# Where a beam points. None of these changes its spot.
PLACEMENT: Keys = {
    "angle": Key(q.ANGLE, is_needed=True),
    "focus": Key(q.ALONG, parts=3),
    "polarization": TEXT,
    "side": TEXT,
}
BEAM_KEYS: Keys = {"energy": Key(q.PHOTON_ENERGY), **PLACEMENT}
SIZE = Key(q.SPOT, group="size", parts=2, spans_decades=True)
ANGULAR_SIZE = SIZE._replace(allowed=q.DIVERGENCE)
FILE = Key(kind=str, is_needed=True)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Beam(Frozen):
    """What all beams share.

    `angle` is the grazing angle of the axis. `focus` is (x, y, z) of the focus with no sample.
    With `side="substrate"` the beam comes from below, and its angle and size are those inside the
    substrate.
    """

    energy: float
    angle: float
    focus: tuple[float, float, float]
    polarization: str
    side: str

    _shapes: ClassVar[tuple[str, ...]] = ()  # its `shape` in an experiment file

    def _place(
        self,
        energy: q.Scalar,
        angle: q.Scalar,
        focus: Sequence[q.Scalar],
        polarization: q.Scalar,
        side: str,
    ) -> None:
        """Check and store the arguments that all beams have."""
        if isinstance(angle, str) and "mode" in angle.lower():
            raise InputError(
                "A beam needs its angle as a number. Use gz.modes(stack, energy).angle.sel(mode=1)."
            )
        if isinstance(angle, str) and "bragg" in angle.lower():
            raise InputError(
                "A beam needs its angle as a number. Use gz.bragg_angle(stack, energy)."
            )
        if isinstance(focus, str) or not hasattr(focus, "__len__") or len(focus) != 3:
            raise InputError(f"focus needs three lengths (x, y, z), not {repr(focus)[:60]}.")
        set_fields(
            self,
            energy=q.scalar(energy, "The photon energy", q.PHOTON_ENERGY),
            angle=q.scalar(angle, "The beam's angle", q.ANGLE),
            focus=tuple(
                q.scalar(value, f"The focus {name}", q.ALONG if name == "x" else q.ACROSS)
                for name, value in zip("xyz", focus, strict=True)
            ),
            polarization=read_polarization(polarization),
            side=q.choice(side, "side", ("top", "substrate")),
        )

    @classmethod
    def _from_file(cls, file: LoadedFile, **options: Any) -> Self:
        """Build a beam that has a `file` key from that file: the reverse of `_to_file`."""
        raise NotImplementedError

    def _to_file(self) -> bytes | None:
        """Return the content of the file that stores this beam's arrays, or None if it has none."""
        return None

    @classmethod
    def _is_meant_by(cls, keys: Collection[str]) -> bool:
        """Return whether a file's table with these keys and no `shape` means this kind of beam."""
        return False

    def _kept_when_setting(self, key: str) -> dict[str, float]:
        """Return the other keys to set along with `key`, so that only that one quantity changes.

        For instance, setting the `waist` of an elliptical beam must keep its `waist_y`.
        """
        return {}

    def _shape_text(self) -> str:
        """Return the part of the repr that describes the beam's shape."""
        return ", ".join(
            f"{key} = {getattr(self, key)!r}" for key in self._keys if key not in BEAM_KEYS
        )

    @property
    def effective_area(self) -> float:
        """The power divided by the peak intensity in the focal plane, in m²."""
        return spot_of(self).area

    @property
    def missed_fraction(self) -> float:
        """The fraction of the power in plane waves that travel away from the surface."""
        return spot_of(self).share_below(-wavenumber(self.energy) * math.sin(self.angle))

    @property
    def footprint(self) -> float:
        """The FWHM of the illuminated length of surface, in m: method.md, Eq. (3.7)."""
        spot = spot_of(self)
        # Even at an angle of 0, the divergence brings light to the surface.
        sine = max(math.sin(self.angle), spot.divergence / 2)
        return (
            FWHM_PER_WAIST * math.hypot(spot.core[0], spot.divergence * self.focus[2] / sine) / sine
        )

    def __repr__(self) -> str:
        focus = ", ".join(q.pretty(value, "length", 7) for value in self.focus)
        return (
            f"<{type(self).__name__} {q.pretty(self.energy, 'energy', 9)} at "
            f"{q.pretty(self.angle, 'angle', 9)} from the {self.side}, {self._shape_text()}, "
            f"focus at ({focus}), {self.polarization} polarised>"
        )


def spot_of(beam: Beam) -> Spot:
    """Return the beam's angular spectrum and sizes, which its constructor has built."""
    spot: Spot = beam.__dict__["_spot"]
    return spot


def moved(beam: Beam, **placement: Any) -> Beam:
    """Return the beam with another angle, focus, polarization or side.

    The copy shares the spot, which can be slow to build.
    """
    if placement.keys() == {"angle"} and type(angle := placement["angle"]) is float:
        return copy_with(beam, angle=q.scalar(angle, "The beam's angle", q.ANGLE))  # for searches
    copy = copy_with(beam)
    copy._place(beam.energy, **{key: getattr(beam, key) for key in PLACEMENT} | placement)
    return copy


def kept_when_setting(beam: Beam, key: str) -> dict[str, float]:
    """Return the other keys to set along with `key`: see `Beam._kept_when_setting`."""
    return beam._kept_when_setting(key)


def pair(value: Any, name: str, allowed: q.Range) -> tuple[float, float]:
    """Return (in the plane of incidence, sideways) in SI, from a pair or one value for both."""
    if q.has_unit(value):
        value = q.magnitude(value, name, allowed)
    is_many = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    values = list(value) if is_many else [value, value]
    if len(values) != 2:
        raise InputError(f"{name} takes one value, or two: in the plane of incidence and sideways.")
    return q.scalar(values[0], name, allowed), q.scalar(values[1], name, allowed)


def as_beam(given: Beam | None) -> Beam:
    if not isinstance(given, Beam):
        raise InputError(f"Expected a beam, such as gz.GaussianBeam, not {repr(given)[:60]}.")
    return given


def as_part(beam: Beam, spot: Spot, tilt: float) -> Beam:
    """Return one coherent part of a partially coherent beam: this spot, steeper by `tilt` in rad.

    It is for internal use only, since its arguments no longer describe its spot.
    """
    return copy_with(beam, angle=beam.angle + tilt, _spot=spot)


def coherent(given: Beam) -> Beam:
    """Return the beam, or raise an error if it is partially coherent, with no single field."""
    if not spot_of(as_beam(given)).is_coherent:
        raise InputError(NO_FIELD)
    return given
