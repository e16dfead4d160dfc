"""The file in which a sweep saves its points as they come: one line of JSON per batch."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grazer.errors import InputError

FORMAT = 1
Row = tuple[int, list[float], str, str]  # index, figures, error, warning


class Journal:
    def __init__(self, path: str | os.PathLike[str], fingerprint: str) -> None:
        self.path = Path(path)
        self._header = {"grazer_sweep": FORMAT, "inputs": fingerprint}

    def saved(self) -> Iterator[Row]:
        """The points of an earlier run of the same sweep."""
        if not self.path.exists() or not self.path.stat().st_size:
            self._append(self._header)
            return
        with self.path.open("rb") as file:
            header = _parsed(file.readline(1000))
            if not isinstance(header, dict) or "grazer_sweep" not in header:
                raise InputError(f"{self.path} is not a sweep's checkpoint. Choose another path.")
            if header != self._header:
                raise InputError(
                    f"{self.path} holds a sweep with different inputs or another version of "
                    "grazer, "
                    "so it cannot be resumed. Choose another place for the output, or delete it."
                )
            for line in file:
                yield from _parsed(line) or ()

    def add(self, rows: list[Row]) -> None:
        self._append(rows, b"\n")

    def _append(self, item: object, before: bytes = b"") -> None:
        # The newline comes first, so that a line torn by a kill spoils no later one.
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(before + json.dumps(item).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Free some space and run the sweep "
                "again; the points saved so far are kept."
            ) from None


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None
