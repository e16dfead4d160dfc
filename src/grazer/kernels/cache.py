"""Compiled kernels on disk.

Numba's own cache is keyed on the kernel's file alone, though the code holds all that it calls. It
numbers its files through a shared index, so two processors that compile at once can get each
other's code. And it trusts what it reads, so a damaged file aborts Python.

Here each state of the sources and the compiler has a folder. In it, each kernel has one file for
each signature and processor, which is named after them and starts with a checksum. Numba still
chooses where the folders lie, and turns code into bytes and back.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from grazer._base.progress import note_compilation
from grazer._base.source import digest_of

_KERNELS = Path(__file__).parent
_SOURCES = digest_of(_KERNELS)
_PREFIX = "grazer-kernels-"
_FOLDERS_KEPT = 4  # a few branches, or versions of Python, can take turns without compiling
_CHECKSUM_BYTES = 32


def _folder_name() -> str:
    """Return the name of the cache folder for these sources and this compiler."""
    # NumPy counts, since it computes tables that are compiled in.
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    state = _SOURCES, platform.python_version(), versions, numba.config.BOUNDSCHECK
    return _PREFIX + hashlib.sha256(repr(state).encode()).hexdigest()[:16]


def _checksum(path: Path, content: bytes) -> bytes:
    """Return the checksum of a file. It covers the name, so a file is valid only in its place."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def _remove_stale(current: Path) -> None:
    """Delete all cache folders but `current` and the most recently written others."""
    others = [folder for folder in current.parent.glob(f"{_PREFIX}*") if folder != current]
    others.sort(key=lambda folder: folder.stat().st_mtime, reverse=True)
    for folder in others[_FOLDERS_KEPT - 1 :]:
        shutil.rmtree(folder, ignore_errors=True)
    for module in _KERNELS.glob("*.py"):  # Numba's own files, from release 0.1.0
        for file in current.parent.glob(f"{module.stem}.*.nb[ic]"):
            file.unlink()


class _Files:
    """The cache files of one kernel, in place of Numba's `IndexDataCacheFile`.

    Numba's `key` holds the signature, and the processor and its features.
    """

    def __init__(self, folder: Path, kernel: str) -> None:
        self._folder, self._kernel = folder, kernel

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._kernel}-{digest}.nbc"

    def load(self, key: object) -> object:
        """Return the stored code. If it is missing or damaged, return None: Numba then compiles."""
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(content) if checksum == _checksum(path, content) else None

    def save(self, key: object, code: object) -> None:
        """Write the code to a draft and rename that, so that no reader sees half a file."""
        if digest_of(_KERNELS) != _SOURCES:  # upgraded while running: the code may be of either
            return
        path, content = self._path(key), serialize.dumps(code)
        with contextlib.suppress(OSError):  # first, since it may make room on a full disk
            _remove_stale(self._folder)
        self._folder.mkdir(exist_ok=True)
        draft = self._folder / f"{secrets.token_hex(8)}.partial"
        try:
            draft.write_bytes(_checksum(path, content) + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._kernel}-*.nbc"):
            path.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    """Numba's cache of one function, with `_Files` as its storage.

    It raises RuntimeError where there is no folder to write to, or no source to key it on.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        if not _KERNELS.is_dir():
            raise RuntimeError("The kernels' sources are in an archive.")
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._cache_file = _Files(Path(self.cache_path) / _folder_name(), name)

    def load_overload(self, signature: object, context: object) -> object:
        """Return the cached code, or None.

        Numba's own method first imports all that it can compile, which takes a quarter of a second.
        Finished code needs only the runtime that allocates its arrays.
        """
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: object, compiled: object) -> None:
        note_compilation()
        with contextlib.suppress(OSError):  # on a full disk, the next process compiles again
            super().save_overload(signature, compiled)
