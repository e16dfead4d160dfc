"""BLAS on one thread, for the many small products and factorisations of a call.

Its threads spin while they wait for one another. Where other work holds the cores, each of those
operations then waits for a whole time slice.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_users: list[list[tuple[Any, int]]] = []  # the first holds each library with its own threads


@functools.cache
def _libraries(has_scipy: bool) -> list[Any]:
    """SciPy brings its own BLAS, so the libraries are looked up again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The limit is the whole process's, and is lifted by the last to leave."""
    with _lock:  # threadpoolctl's own `limit` takes 0.1 ms, to describe each library
        libraries = [] if _users else _libraries("scipy.linalg" in sys.modules)
        _users.append([(one, one.get_num_threads()) for one in libraries])
        for library in libraries:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library, threads in _users.pop():
                library.set_num_threads(threads)
