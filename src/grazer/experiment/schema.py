"""The keys of an experiment file, format 1. Values stay text; building turns them into SI."""

from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, create_model

from grazer._base import quantity as q
from grazer._base.inputs import TEXT, Key, Keys, keys_of
from grazer.beam_path.foil import Foil, is_scan
from grazer.beam_path.polarizer import Polarizer
from grazer.errors import InputError
from grazer.fitting.map_reading import MAP_KEYS
from grazer.fitting.measurement import Measurement
from grazer.fitting.reading import SCAN_KEYS
from grazer.light.shapes import BEAMS, PULSES
from grazer.parameters.paths import STACK_KEYS, Section, input_keys
from grazer.parameters.values import MODE
from grazer.sample.material import Material
from grazer.sample.stack import Layer
from grazer.sample.transition import Transition

Data = dict[str, Any]  # an experiment file's keys, before they are validated

FORMAT = 1
# The tables that say what to compute, as opposed to the sample and the light.
SETTINGS = ("excitation", "output", "decay", "optimize", "sweep", "fit")
_MAX_INDEX_DIGITS = 7  # more than any layer's index has


def _with_unit(allowed: q.Range) -> AfterValidator:
    """Return a validator that checks each quantity's unit and range, and changes nothing."""

    def check(value: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        for item in value if isinstance(value, list) else [value]:
            if allowed is q.ANGLE and isinstance(item, str) and MODE.fullmatch(item):
                continue
            if allowed is q.VELOCITY and is_scan(item):
                continue
            is_bare = isinstance(item, int | float) and not isinstance(item, bool)
            is_bare &= allowed is not q.FLUX  # which is only ever per second
            if is_bare and (item or allowed is q.ANGLE):
                raise InputError(
                    f'{name} = {item} has no unit. Write {name} = "{item} {allowed.usual[0]}".'
                )
            q.scalar(item, name, allowed)
        return value

    return AfterValidator(check)


def _type_of(key: Key) -> Any:
    """Return the type that pydantic checks a key against.

    Numbers stay as they are typed, such as "95 %". The class that takes them reads them.
    """
    if key.entries is not None:
        return list[_table_of(keys_of(key.entries))] | None  # type: ignore[misc]
    if key.table is not None:
        return _table_of(keys_of(key.table)) | None
    if key.kind is not None:
        return key.kind | None
    if key.allowed is None or key.dimension is None:
        return Any
    return Annotated[Any, _with_unit(key.allowed)]


Position = Annotated[Any, _with_unit(q.ALONG), Key(q.ALONG)]
Delay = Annotated[Any, _with_unit(q.DELAY), Key(q.DELAY)]
Dose = Annotated[Any, _with_unit(q.DOSE), Key(q.DOSE)]
Velocity = Annotated[Any, _with_unit(q.VELOCITY), Key(q.VELOCITY)]
Number = Any


class Table(BaseModel):
    # Deferred, since a table's validator is needed only as a part of the document's.
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def given(self, *leaving_out: str) -> dict[str, Any]:
        """Return the keys that the file sets, except those named."""
        return {key: getattr(self, key) for key in self.model_fields_set - set(leaving_out)}


def _table_of(keys: Keys) -> Any:
    """Return the schema of a table, from the keys that a class such as Layer declares."""
    fields: dict[str, Any] = {
        name: (_type_of(key), ... if key.is_needed else None) for name, key in keys.items()
    }
    return create_model("Keys", __base__=Table, **fields)


_Layer, _Material, _Transition = (
    _table_of(keys_of(kind)) for kind in (Layer, Material, Transition)
)
_Stack, _Beam, _Pulse = (_table_of(keys) for keys in (STACK_KEYS, BEAMS.keys(), PULSES.keys()))


class LayerTable(_Layer):  # type: ignore[misc, valid-type]
    repeat: int | None = None
    layers: list["LayerTable"] | None = None


class MaterialTable(_Material): ...  # type: ignore[misc, valid-type]


class TransitionTable(_Transition): ...  # type: ignore[misc, valid-type]


class BeamTable(_Beam): ...  # type: ignore[misc, valid-type]


class PulseTable(_Pulse): ...  # type: ignore[misc, valid-type]


_Element = _table_of({**keys_of(Foil), **keys_of(Polarizer), "sample": Key(kind=bool)})


class ElementTable(_Element): ...  # type: ignore[misc, valid-type]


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


def _as_index(key: str) -> int | str:
    """Return a key such as "2" as a layer's index, since the keys of TOML are always text."""
    return int(key) if key.isdecimal() and len(key) <= _MAX_INDEX_DIGITS else key


class DecayTable(Table):
    window: Delay = None
    analyzer: str | None = None
    efficiency: Number = 1.0
    resolution: Delay = 0
    dead_time: Delay = 0
    background: Number = 0.0
    max_prompt: Number = None
    counts: Number = 1e4
    free: str | list[str] | None = None
    velocities: Velocity = None
    velocity_points: int | None = None
    source: Number = None
    fluorescence_yield: Number = None
    detuning: list[Number] | None = None
    isomer_shift: Any = 0.0
    broadening: Any = 0.0
    pulse_area: Number = None

    def arguments(self, *names: str) -> dict[str, Any]:
        """Return those of the named keys that the file sets, or with no names all that it sets."""
        return {
            name: {_as_index(key): item for key, item in value.items()}
            if isinstance(value, dict)
            else value
            for name, value in self.given().items()
            if name in names or not names
        }


class OptimizeTable(Table):
    vary: dict[str, Any] = Field(default_factory=dict)
    materials: dict[str, list[str]] = Field(default_factory=dict)
    errors: dict[str, Any] = Field(default_factory=dict)
    objective: str = "enhancement_intensity"
    minimize: bool = False
    targets: dict[str, Any] = Field(default_factory=dict)
    limits: dict[str, Any] = Field(default_factory=dict)
    layer: int | None = None
    max_dose: Dose = None
    seed: int = 0
    effort: int = 1


class SweepTable(Table):
    over: dict[str, Any]
    figures: list[str] | None = None


_Scan = _table_of({"file": Key(kind=str, is_needed=True), **SCAN_KEYS, **keys_of(Measurement)})
_Map = _table_of(MAP_KEYS)


class MapTable(_Map): ...  # type: ignore[misc, valid-type]


class ScanTable(_Scan):  # type: ignore[misc, valid-type]
    map: MapTable | None = None


class FitTable(Table):
    scans: list[ScanTable]
    vary: dict[str, Any]
    define: dict[str, Any] = Field(default_factory=dict)
    priors: dict[str, Any] = Field(default_factory=dict)
    posterior: str = "gaussian"
    figures: list[str] | None = None
    roughness: str = "profile"
    seed: int = 0
    effort: int = 1


class Document(_Stack):  # type: ignore[misc, valid-type]
    """A whole experiment file, with its keys checked."""

    format: int
    title: str = ""
    layers: list[LayerTable] | None = None
    orso: str | None = None
    materials: dict[str, MaterialTable] = Field(default_factory=dict)
    transitions: dict[str, TransitionTable] = Field(default_factory=dict)
    path: list[ElementTable] | None = None
    beam: BeamTable
    pulse: PulseTable | None = None
    excitation: ExcitationTable = ExcitationTable()
    output: OutputTable = OutputTable()
    decay: DecayTable | None = None
    optimize: OptimizeTable | None = None
    sweep: SweepTable | None = None
    fit: FitTable | None = None


def inner_table(table: type[Table], key: str) -> type[Table] | None:
    """Return the kind of table that `key` holds, alone or in a list or a mapping."""
    waiting = [table.model_fields[key].annotation] if key in table.model_fields else []
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, type) and issubclass(kind, Table):
            return kind
        waiting += get_args(kind)
    return None


def is_named(table: type[Table], key: str) -> bool:
    """Return whether the keys under `key` are the user's own names."""
    return table is Document and key in ("materials", "transitions")


def _section(table: type[Table]) -> Section:
    """Return a table's keys in the form in which parameters are looked up by name."""
    keys = {
        name: next((mark for mark in field.metadata if isinstance(mark, Key)), Key())
        for name, field in table.model_fields.items()
    }
    return Section(keys)


# What `with_values` and sweeps can change.
FILE_KEYS = Section(
    {
        **input_keys().keys,
        "title": TEXT,
        "excitation": _section(ExcitationTable),
        "output": _section(OutputTable),
        "decay": _section(DecayTable),
    }
)
