"""BLAS on one thread, for the many small products and factorisations of a call.

Its threads spin while they wait for one another. Where other work holds the cores, each of those
operations then waits for a whole time slice.
"""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
# An entry for each call that holds the limit. The first has each library's former thread count.
_users: list[list[tuple[Any, int]]] = []


@functools.cache
def _libraries() -> list[Any]:
    """Return the BLAS libraries of NumPy and of SciPy, which brings its own."""
    from threadpoolctl import ThreadpoolController

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # or SciPy could load later, with no limit
        importlib.import_module("scipy.linalg")
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, threads: int) -> None:
    """Set a library's number of threads, and leave any other Python thread free to set it again.

    From version 3.8, threadpoolctl obeys only the thread that set it first, until that one lets go.
    In a thread pool, the call that lifts the limit is seldom in the thread that set it.
    """
    library.set_num_threads(threads)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, in a `with` block or as a decorator.

    The limit holds for the whole process, and the last call to leave lifts it.
    """
    with _lock:  # threadpoolctl's own `limit` takes 0.1 ms, to describe each library
        libraries = [] if _users else _libraries()
        _users.append([(library, library.get_num_threads()) for library in libraries])
        for library in libraries:
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            for library, threads in _users.pop():
                _set_threads(library, threads)
