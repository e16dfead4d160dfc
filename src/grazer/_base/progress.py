"""Progress bars on standard error, and status lines for calls whose length is not known."""

import contextlib
import functools
import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")
Report = Callable[[int, int], None]  # takes the parts that are done, and their total
Progress = bool | Report | None  # None shows a bar only once a job has taken a while
_PATIENCE = 2.0  # seconds before a bar appears unasked, so that quick calls print nothing
_PAUSE = 5.0  # seconds between lines, in a log
_screen = threading.Lock()  # held by the thread whose unasked bar is showing
_compilations = 0  # of kernels, so far in this process
# Whether an enclosing job reports the progress, so that inner loops need not.
_is_shown: ContextVar[bool] = ContextVar("grazer_progress", default=False)


@contextlib.contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise Ctrl-C as a KeyboardInterrupt, also where Numba has wrapped it in a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


def note_compilation() -> None:
    """Record that a kernel has just been compiled, so that no estimate counts the time it took."""
    global _compilations
    _compilations += 1


def _time_left() -> Callable[[float], str]:
    """Return a function of the share that is done, which gives the text of the time left.

    It infers the pace only from parts that began after the last compilation.
    """
    since, before, compilations = 0.0, 0.0, -1

    def text(share: float) -> str:
        nonlocal since, before, compilations
        now = time.monotonic()
        if compilations != _compilations:
            since, before, compilations = now, share, _compilations
        left = (now - since) * (1 - share) / (share - before) if share > before else 0
        return f"about {left:.0f} s left" if left > 1 else ""

    return text


@contextlib.contextmanager
def _bar(title: str, start: float, is_even: bool) -> Iterator[Report]:
    """Show a bar now, and yield the function that updates it.

    A log file, or a notebook without widgets, gets a line for each tenth of the job instead, or
    sooner if a tenth takes long. `start` is when the job began, by `time.monotonic`.
    """
    from rich import progress
    from rich.console import Console

    console, time_left = Console(stderr=True), _time_left()
    if importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_interactive:
        *columns, _ = progress.Progress.get_default_columns()
        if is_even:
            columns.append(progress.TextColumn("{task.fields[left]}"))
        columns += [progress.MofNCompleteColumn(), progress.TimeElapsedColumn()]
        # Rich shows what is printed above the bar, which would take it away from a file or a pipe.
        is_on_screen = hasattr(sys.stdout, "isatty") and sys.stdout.isatty()
        with progress.Progress(*columns, console=console, redirect_stdout=is_on_screen) as bar:
            task = bar.add_task(title, total=None, left="")
            yield lambda done, total: bar.update(
                task, completed=done, total=total, left=time_left(done / (total or 1))
            )
        return
    shown: list[tuple[float, float]] = []  # when, and the share done

    def log(done: int, total: int) -> None:
        now, share = time.monotonic(), done / total
        left = time_left(share)
        if not shown or int(10 * share) != int(10 * shown[-1][1]) or now > shown[-1][0] + _PAUSE:
            shown.append((now, share))
            timing = f", {left}" if left else ""
            if not is_even:
                timing = f" after {now - start:.0f} s" if now > start + 1 else ""
            print(f"{title}: {done}/{total}{timing}", file=sys.stderr, flush=True)

    yield log


@contextlib.contextmanager
def _late_bar(title: str, is_even: bool = True, call: "_Call | None" = None) -> Iterator[Report]:
    """Show a bar once the job has run for `_PATIENCE` seconds, unless another one is showing.

    The loops of one `call` get one bar between them, since a count that starts again and again says
    nothing about the whole. The later ones give signs of life.
    """
    start, bars = time.monotonic(), list[Report]()
    due = start + _PATIENCE

    def report(done: int, total: int) -> None:
        if not bars and call and call.has_had_bar:
            sign_of_life()
        elif (
            not bars and done < total and time.monotonic() > due and _screen.acquire(blocking=False)
        ):
            stack.callback(_screen.release)
            if call:
                call.has_had_bar = True
            bars.append(stack.enter_context(_bar(title, start, is_even)))
        for bar in bars:
            bar(done, total)

    with contextlib.ExitStack() as stack:
        yield report


@contextlib.contextmanager
def _repeated(report: Report) -> Iterator[Report]:
    """Yield a report that a thread repeats, so that a long stage of a job is not silent."""
    latest: list[tuple[int, int]] = []
    lock, has_ended = threading.Lock(), threading.Event()

    def remembered(done: int, total: int) -> None:
        with lock:
            latest[:] = [(done, total)]
            report(done, total)

    def repeat() -> None:
        while not has_ended.wait(_PAUSE / 10):
            with lock:
                if latest:
                    report(*latest[0])

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield remembered
    finally:
        has_ended.set()
        thread.join()


@contextlib.contextmanager
def progress_bar(title: str, wanted: Progress = True, is_even: bool = True) -> Iterator[Report]:
    """Yield the function of (done, total) by which a job reports its progress.

    `wanted` is the user's `progress` argument: True for a bar, False for none, or a function of
    their own. None shows a bar once the job has taken a while, but not within another job.

    `is_even` says that the parts take about equally long. The stages of a search do not, so no time
    left can be inferred from them, and it shows the time spent instead.
    """
    is_inner = _is_shown.get()
    with plain_interrupts(), contextlib.ExitStack() as stack:
        stack.callback(_is_shown.reset, _is_shown.set(True))
        if callable(wanted):
            yield wanted
        elif wanted or (wanted is not False and not is_inner):
            bar = _bar(title, time.monotonic(), is_even) if wanted else _late_bar(title, is_even)
            report = stack.enter_context(bar)
            yield report if is_even else stack.enter_context(_repeated(report))
        else:
            yield lambda done, total: None


class Counted(list[Item]):
    """A list of a loop's parts, which shows a bar if the loop is slow and no job has one."""

    def __iter__(self) -> Iterator[Item]:
        return super().__iter__() if len(self) < 3 or _is_shown.get() else self._with_bar()

    def _with_bar(self) -> Iterator[Item]:
        with _late_bar("computing", call=_call.get()) as report:
            for done, item in enumerate(super().__iter__(), 1):
                yield item
                report(done, len(self))


@dataclass
class _Call:
    """The outermost running call of a function that is marked `may_take_long`."""

    name: str
    start: float
    due: float  # when its next status line is to be printed
    has_had_bar: bool = False


_call: ContextVar[_Call | None] = ContextVar("grazer_call", default=None)


def may_take_long(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Decorate a function so that `sign_of_life` prints status lines while it runs.

    This is for calls that refine until they converge, where no loop knows the total for a bar.
    """

    @functools.wraps(function)
    def watched(*given: Arguments.args, **named: Arguments.kwargs) -> Item:
        now = time.monotonic()
        token = _call.set(_call.get() or _Call(function.__name__, now, now + 2 * _PATIENCE))
        try:
            return function(*given, **named)
        finally:
            _call.reset(token)

    return watched


def sign_of_life() -> None:
    """Print 'still computing' now and then, if a `may_take_long` call is slow and has no bar.

    Inner loops call this. The pauses grow with the time spent, so a long job prints few lines.
    """
    if (call := _call.get()) and (now := time.monotonic()) > call.due and not _is_shown.get():
        call.due = now + max(_PAUSE, (now - call.start) / 4)
        if not _screen.locked():
            print(f"{call.name}: still computing after {now - call.start:.0f} s", file=sys.stderr)
