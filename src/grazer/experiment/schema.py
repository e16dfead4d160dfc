"""The keys of an experiment file, format 1. Values stay text; building turns them into SI."""

import re
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from grazer._base import quantity as q
from grazer.errors import InputError

Data = dict[str, Any]  # an experiment file's keys, before they are validated

FORMAT = 1
MODE = re.compile(r"\s*mode\s*([0-9]{1,9})\s*", re.IGNORECASE)


class Dimension(NamedTuple):
    """Marks a key whose values carry a unit."""

    name: str


def with_unit(value: Any, name: str, allowed: q.Range) -> Any:
    """`value` as it is, after checking each quantity in it."""
    for one in value if isinstance(value, list) else [value]:
        if allowed is q.ANGLE and isinstance(one, str) and MODE.fullmatch(one):
            continue
        if (
            isinstance(one, int | float)
            and not isinstance(one, bool)
            and (one or allowed is q.ANGLE)
        ):
            raise InputError(
                f'{name} = {one} has no unit. Write {name} = "{one} {allowed.usual[0]}".'
            )
        q.scalar(one, name, allowed)
    return value


def _checked(allowed: q.Range) -> AfterValidator:
    def check(value: Any, info: ValidationInfo) -> Any:
        return with_unit(value, str(info.field_name), allowed)

    return AfterValidator(check)


Thickness = Annotated[Any, _checked(q.THICKNESS), Dimension("length")]
Roughness = Annotated[Any, _checked(q.ROUGHNESS), Dimension("length")]
Spot = Annotated[Any, _checked(q.SPOT), Dimension("length")]
Position = Annotated[Any, _checked(q.ALONG), Dimension("length")]
SampleLength = Annotated[Any, _checked(q.SAMPLE_LENGTH), Dimension("length")]
Angle = Annotated[Any, _checked(q.ANGLE), Dimension("angle")]
Divergence = Annotated[Any, _checked(q.DIVERGENCE), Dimension("angle")]
PhotonEnergy = Annotated[Any, _checked(q.PHOTON_ENERGY), Dimension("energy")]
Width = Annotated[Any, _checked(q.LINE_WIDTH), Dimension("energy")]
PulseEnergy = Annotated[Any, _checked(q.PULSE_ENERGY), Dimension("energy")]
Dose = Annotated[Any, _checked(q.DOSE), Dimension("energy")]
Duration = Annotated[Any, _checked(q.DURATION), Dimension("time")]
Delay = Annotated[Any, _checked(q.DELAY), Dimension("time")]
HalfLife = Annotated[Any, _checked(q.HALF_LIFE), Dimension("time")]
Density = Annotated[Any, _checked(q.DENSITY), Dimension("density")]
Dipole = Annotated[Any, _checked(q.DIPOLE), Dimension("dipole moment")]
Number = Any  # checked by whatever takes it, which also reads "95 %"


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    def given(self, *leaving_out: str) -> dict[str, Any]:
        """The keys that the file sets."""
        return {key: getattr(self, key) for key in self.model_fields_set - set(leaving_out)}


class LayerTable(Table):
    material: str | None = None
    thickness: Thickness = None
    roughness: Roughness = None
    repeat: int | None = None
    layers: list["LayerTable"] | None = None


class MaterialTable(Table):
    formula: str | None = None
    density: Density = None
    enrichment: Number = None
    lamb_moessbauer: Number = None
    transition: str | None = None
    delta: Number = None
    beta: Number = None


class TransitionTable(Table):
    energy: PhotonEnergy
    width: Width = None
    half_life: HalfLife = None
    alpha: Number = None
    spin_ground: Number = None
    spin_excited: Number = None
    multipole: str | None = None
    dipole: Dipole = None
    element: str | None = None
    source: str | None = None


class BeamTable(Table):
    shape: str = "gaussian"
    energy: PhotonEnergy = None
    angle: Angle
    waist: Spot = None
    waist_y: Spot = None
    fwhm: Spot = None
    divergence: Divergence = None
    astigmatism: Position = None
    numerical_aperture: Divergence = None
    max_angle: Divergence = None
    file: str | None = None
    pixel: Spot = None
    distance: Position = None
    focus: Position = None
    polarization: str = "s"
    side: str = "top"


class PulseTable(Table):
    shape: str = "gaussian"
    energy: PulseEnergy = None
    photons: Number = None
    duration: Duration = None
    bandwidth: Width = None
    relative_bandwidth: Number = None
    chirp: Number = None
    shots: int | None = None
    seed: int | None = None
    file: str | None = None


class ExcitationTable(Table):
    sublevels: bool = False
    damping: bool | None = None


class OutputTable(Table):
    x: Position = None
    z: Position = None
    x_points: int = 601
    z_points: int = 301
    layer: int | None = None
    tol: Number = 1e-6
    method: str = "integral"


class DecayTable(Table):
    window: Delay = None
    detuning: list[Number] | None = None
    isomer_shift: Any = 0.0
    broadening: Any = 0.0
    pulse_area: Number = None


class OptimizeTable(Table):
    vary: dict[str, Any] = Field(default_factory=dict)
    materials: dict[str, list[str]] = Field(default_factory=dict)
    errors: dict[str, Any] = Field(default_factory=dict)
    objective: str = "enhancement_intensity"
    layer: int | None = None
    max_dose: Dose = None
    seed: int = 0
    effort: int = 1


class SweepTable(Table):
    over: dict[str, Any]
    figures: list[str] | None = None


class Document(Table):
    format: int
    title: str = ""
    stack: str | None = None
    layers: list[LayerTable] | None = None
    orso: str | None = None
    substrate: str | None = None
    substrate_roughness: Roughness = None
    sample_length: SampleLength = None
    materials: dict[str, MaterialTable] = Field(default_factory=dict)
    transitions: dict[str, TransitionTable] = Field(default_factory=dict)
    beam: BeamTable
    pulse: PulseTable | None = None
    excitation: ExcitationTable = ExcitationTable()
    output: OutputTable = OutputTable()
    decay: DecayTable | None = None
    optimize: OptimizeTable | None = None
    sweep: SweepTable | None = None


def inner_table(table: type[Table], key: str) -> type[Table] | None:
    """The kind of table that `key` holds, alone or in a list or a mapping."""
    waiting = [table.model_fields[key].annotation] if key in table.model_fields else []
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, type) and issubclass(kind, Table):
            return kind
        waiting += get_args(kind)
    return None


def is_named(table: type[Table], key: str) -> bool:
    """Whether the keys under `key` are the user's own names."""
    return table is Document and key in ("materials", "transitions")


def dimension(table: type[Table], key: str) -> str | None:
    marks = table.model_fields[key].metadata
    return next((mark.name for mark in marks if isinstance(mark, Dimension)), None)
