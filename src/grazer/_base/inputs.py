"""What all inputs share: they are frozen, comparable and picklable, and they declare their keys."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

from grazer._base.quantity import Range


class Key(NamedTuple):
    """The declaration of one argument of an input, such as a beam's `waist`.

    The same declaration makes it a key of the experiment file, and a parameter for sweeps, fits and
    the optimiser.
    """

    allowed: Range | None = None  # the plausible values, if it is a number
    kind: type | None = None  # str, int or bool, where the file must have that type
    is_needed: bool = False
    group: str = ""  # keys of one group say the same thing, so setting one removes the others
    parts: int = 1  # 2 for (in the plane of incidence, sideways), 3 for (x, y, z)
    spans_decades: bool = False  # searched on a logarithmic scale
    is_in_widths: bool = False  # a plain number is in natural widths; text may be in mm/s or neV
    entries: "type[Frozen] | None" = None  # where it holds a list of other inputs
    table: "type[Frozen] | None" = None  # where it holds one other input
    # Rewrites a table of keys so that this one can be set, where several others say the same.
    restate: Callable[[dict[str, Any]], None] | None = None

    @property
    def dimension(self) -> str | None:
        """Return the physical dimension, such as 'length', or None for text and pure numbers."""
        return (
            None
            if not self.allowed or self.allowed.dimension == "number"
            else self.allowed.dimension
        )


Keys = Mapping[str, Key]
TEXT = Key(kind=str)


def _comparable(value: object) -> object:
    # 25 Å and 2.5 nm differ in the last bit, and are the same input.
    if isinstance(value, float):
        return f"{value:.11e}"
    if isinstance(value, tuple):
        return tuple(_comparable(item) for item in value)
    if hasattr(value, "tobytes"):
        return value.tobytes()
    return value


@dataclasses.dataclass(frozen=True, eq=False)
class Frozen:
    """The base of all inputs, which cannot be changed and are equal if their fields are.

    A subclass is a frozen dataclass whose `__init__` checks its arguments and calls `set_fields`.
    It declares those arguments in `_keys`.
    """

    _keys: ClassVar[Keys] = {}

    def _identity(self) -> tuple[object, ...]:
        return tuple(_comparable(value) for value in fields_of(self).values())

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments that make this input again.

        An argument that was left at its default stays so, and thus follows a change of the others.
        """
        return fields_of(self)

    def _value_of(self, key: str) -> Any:
        """Return the value of a key, even if the input was given by an alternative one."""
        return getattr(self, key, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return self is other or self._identity() == other._identity()

    def __hash__(self) -> int:
        if "_hash" not in self.__dict__:
            set_fields(self, _hash=hash(self._identity()))
        return int(self.__dict__["_hash"])

    def __getstate__(self) -> dict[str, Any]:
        # The hash of a string differs between processes.
        return {name: value for name, value in self.__dict__.items() if name != "_hash"}


Input = TypeVar("Input", bound=Frozen)


def set_fields(frozen: Frozen, **values: object) -> None:
    """Set fields of a frozen input. Only its constructor may do so."""
    frozen.__dict__.update(values)


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def fields_of(frozen: Frozen) -> dict[str, Any]:
    kind: type = type(frozen)
    return {name: getattr(frozen, name) for name in _field_names(kind)}


def arguments_of(frozen: Frozen) -> dict[str, Any]:
    """Return the constructor's arguments that make this input again."""
    return frozen._arguments()


def remade(frozen: Input, **changes: object) -> Input:
    """Return a new input with some arguments changed. Its constructor checks them."""
    return type(frozen)(**frozen._arguments() | changes)


def value_of(frozen: Frozen, key: str) -> Any:
    """Return the value of a key, such as the `fwhm` of a beam that was given by its waist."""
    return frozen._value_of(key)


def keys_of(kind: type[Frozen]) -> Keys:
    return kind._keys


def copy_with(frozen: Input, **changes: object) -> Input:
    """Return a copy with some fields changed, without the cost of the constructor.

    The caller must have checked the values, and no other field may depend on them.
    """
    copy = object.__new__(type(frozen))
    copy.__dict__.update(frozen.__getstate__(), **changes)
    return copy
