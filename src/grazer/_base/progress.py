"""A progress bar on standard error."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Report = Callable[[int, int], None]
Progress = bool | Report | None  # None shows a bar only once a job has taken a while
_PATIENCE = 2.0  # seconds
_screen = threading.Lock()
_is_shown: ContextVar[bool] = ContextVar("grazer_progress", default=False)


@contextlib.contextmanager
def _bar(title: str) -> Iterator[Report]:
    """A log file gets a line for each tenth instead."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        more = progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
        with progress.Progress(
            *progress.Progress.get_default_columns(), *more, console=console
        ) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown: dict[int, tuple[float, float]] = {}  # by tenth: when, and the share done

    def log(done: int, total: int) -> None:
        if (tenth := 10 * done // total) not in shown:
            shown[tenth] = now, share = time.monotonic(), done / total
            then, before = next(iter(shown.values()))
            left = (now - then) * (1 - share) / (share - before) if share > before else 0
            estimate = f", about {left:.0f} s left" if left > 1 else ""
            console.out(f"{title}: {done}/{total}{estimate}", highlight=False)

    yield log


@contextlib.contextmanager
def _late_bar(title: str) -> Iterator[Report]:
    """It appears once the job has taken a while, unless another one is there."""
    due, bars = time.monotonic() + _PATIENCE, list[Report]()

    def report(done: int, total: int) -> None:
        if not bars and done < total and time.monotonic() > due and _screen.acquire(blocking=False):
            stack.callback(_screen.release)
            bars.append(stack.enter_context(_bar(title)))
        for bar in bars:
            bar(done, total)

    with contextlib.ExitStack() as stack:
        yield report


@contextlib.contextmanager
def progress_bar(title: str, wanted: Progress = True) -> Iterator[Report]:
    """Yields a function of (done, total). Within another job's bar, `None` shows nothing."""
    is_inner = _is_shown.get()
    with contextlib.ExitStack() as stack:
        stack.callback(_is_shown.reset, _is_shown.set(True))
        if callable(wanted):
            yield wanted
        elif wanted:
            yield stack.enter_context(_bar(title))
        elif wanted is False or is_inner:
            yield lambda done, total: None
        else:
            yield stack.enter_context(_late_bar(title))


class Counted(list[Item]):
    """The parts of a loop. If it takes a while, outside any job's bar, it shows one."""

    def __iter__(self) -> Iterator[Item]:
        return super().__iter__() if len(self) < 3 or _is_shown.get() else self._with_bar()

    def _with_bar(self) -> Iterator[Item]:
        with _late_bar("computing") as report:
            for done, item in enumerate(super().__iter__(), 1):
                yield item
                report(done, len(self))
