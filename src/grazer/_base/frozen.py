"""The base of every input: frozen, comparable, hashable and picklable."""

import dataclasses
from typing import Any

_CACHED = ("_hash", "_k", "_scales", "_sideways_square")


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
    """Subclasses are frozen dataclasses whose `__init__` checks its input and calls `_set`."""

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def _key(self) -> tuple[object, ...]:
        return tuple(_comparable(getattr(self, name)) for name in self.__dataclass_fields__)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return self is other or self._key() == other._key()

    def __hash__(self) -> int:
        if "_hash" not in self.__dict__:
            self._set(_hash=hash(self._key()))
        return int(self.__dict__["_hash"])

    def __getstate__(self) -> dict[str, Any]:
        # Not what is cached: a copy may differ, and so do string hashes between processes.
        return {name: value for name, value in self.__dict__.items() if name not in _CACHED}

    def _with(self, **changes: Any) -> Any:
        """A copy with changed values that the caller has checked already."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__getstate__(), **changes)
        return copy
