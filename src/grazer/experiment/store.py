"""Writing files: atomically, and only over files that grazer wrote."""

import contextlib
import errno
import hashlib
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from grazer.errors import InputError

_STAMP = "# Written by grazer, which replaces this file only while it is unedited: "
_MARKS = {".png": b"Software\0grazer", ".html": b'<meta name="generator" content="grazer'}


def stamped(text: str) -> bytes:
    """Text with a first line by which grazer knows that nobody has edited it."""
    return f"{_STAMP}{hashlib.sha256(text.encode()).hexdigest()[:16]}\n{text}".encode()


def _is_own(path: Path) -> bool:
    import h5py

    if path.is_symlink() or not path.is_file():
        return False
    if h5py.is_hdf5(path):
        with contextlib.suppress(OSError), h5py.File(path, locking=False) as file:
            return "grazer_format" in file.attrs
        return False
    with path.open("rb") as file:
        start = file.read(2000)
    if start.startswith(_STAMP.encode()):
        content = path.read_bytes()
        return content == stamped(content.partition(b"\n")[2].decode(errors="replace"))
    return path.suffix in _MARKS and _MARKS[path.suffix] in start


def check_replaceable(paths: Iterable[Path]) -> None:
    for path in paths:
        if os.path.lexists(path) and not _is_own(path):
            raise InputError(
                f"{path} exists, and grazer did not write it, or it has been edited since. "
                "Move it away, or choose another place for the output."
            )


def write(folder: Path, files: Mapping[str, bytes], outdated: Iterable[str] = ()) -> None:
    """All files are on the disk in full before the first takes its name.

    Those of `outdated` that grazer wrote are removed, so that none outlives its result.
    """
    drafts: dict[Path, Path] = {}
    try:
        fresh = {
            folder / name: content
            for name, content in files.items()
            if not (
                (path := folder / name).is_file()
                and path.stat().st_size == len(content)
                and path.read_bytes() == content
            )
        }
        check_replaceable(fresh)
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in fresh.items():
            drafts[path] = folder / f".grazer-{secrets.token_hex(6)}.partial"
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for name in set(outdated) - set(files):
            if _is_own(folder / name):
                (folder / name).unlink()
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            f"{'Free some space, or choose' if error.errno == errno.ENOSPC else 'Choose'} "
            "another place for the output. Earlier results are whole."
        ) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
