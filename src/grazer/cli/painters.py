"""Processes that draw a command's pictures, so that it need not wait for Matplotlib.

Importing Matplotlib and loading its fonts takes about as long as an ordinary run computes. A forked
process does that meanwhile, and then forks once more for each further core. These painters share
the pictures. They only save time: whatever they do not deliver, the command draws itself.
"""

import contextlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe

from grazer._base.messages import collecting
from grazer.kernels.jit import core_count
from grazer.report.page import Picture, Sketches

Plan = Callable[[], Sketches]  # it must pickle, and it is what first imports Matplotlib
_MOST_PAINTERS = 4  # a run has about ten pictures
_TICKETS = bytes(range(256))  # a painter that reads one from the shared pipe draws that picture
_waiting: list[Connection] = []  # one for each painter that has had no plan yet


def _paint(command: Connection, tickets: int) -> None:
    """Wait for a plan, and send back the names of all its pictures, and those drawn here."""
    sketches, drawn = command.recv()(), {}
    names = list(sketches)
    while (ticket := os.read(tickets, 1)) and ticket[0] < len(names):
        caption, draw = sketches[name := names[ticket[0]]]
        with collecting() as ours, warnings.catch_warnings(record=True) as others:
            png = draw()
        if not ours and not others:  # or else the command draws it again, and shows the warning
            drawn[name] = Picture(caption, png)
    command.send((names, drawn))


def _become_painters(commands: list[Connection], tickets: int) -> None:
    """Get ready to draw, and then paint for each of these connections in a process of its own."""
    # Whoever reads the command's output waits until every process has closed it.
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(nowhere, stream)
    from grazer.report import pictures

    pictures.warm_up()
    while len(commands) > 1 and os.fork():
        commands.pop().close()
    for other in commands[:-1]:
        other.close()
    _paint(commands[-1], tickets)


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    """Keep painters ready for one `painting` within this block, if there are cores for them.

    No thread may have been started yet. Only on Linux is it safe to fork with NumPy loaded.
    """
    count = core_count(most=_MOST_PAINTERS)
    if sys.platform != "linux" or count < 2:
        yield
        return
    tickets, dispenser = os.pipe()
    os.write(dispenser, _TICKETS)
    os.close(dispenser)
    ours, theirs = zip(*(Pipe() for _ in range(count)), strict=True)
    with contextlib.suppress(OSError):  # under a limit on processes or memory
        if not os.fork():
            try:
                for connection in ours:
                    connection.close()
                _become_painters(list(theirs), tickets)
            finally:  # after an error or Ctrl-C too: a painter must not go on as the command
                os._exit(0)
    for connection in theirs:
        connection.close()
    _waiting[:] = ours
    try:
        yield
    finally:
        # With no tickets and no connection, each painter ends by itself.
        _waiting.clear()
        os.read(tickets, len(_TICKETS))
        os.close(tickets)
        for connection in ours:
            connection.close()


def painting(plan: Plan) -> Callable[[], dict[str, Picture]]:
    """Hand the plan to any painters, and return the function that collects its pictures."""
    painters, _waiting[:] = list(_waiting), []
    try:
        message = pickle.dumps(plan) if painters else b""
    except (pickle.PicklingError, TypeError, AttributeError):
        painters = []
    for painter in painters:
        with contextlib.suppress(OSError):  # it has ended, as after Ctrl-C in a search
            painter.send_bytes(message)

    def collect() -> dict[str, Picture]:
        names: list[str] = []
        drawn: dict[str, Picture] = {}
        for painter in painters:
            with contextlib.suppress(OSError, EOFError):
                names, share = painter.recv()
                drawn |= share
        if names and len(drawn) == len(names):
            return {name: drawn[name] for name in names}
        return {
            name: drawn.get(name) or Picture(caption, draw())
            for name, (caption, draw) in plan().items()
        }

    return collect
