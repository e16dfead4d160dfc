import io
import queue
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import numpy as np
import pytest
from cases import CAVITY

import grazer as gz
from grazer._base import progress
from grazer.kernels.jit import in_parts
from grazer.numerics.batches import batches


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)


def test_a_long_loop_shows_progress_unless_a_job_has_its_own(impatient, capsys):
    assert [part.start for part in batches(20, 1, 2)] == list(range(0, 20, 2))
    assert "computing: 5/10" in capsys.readouterr().err
    with progress.progress_bar("job", False):
        list(batches(20, 1, 2))
    assert capsys.readouterr().err == ""


def test_a_loop_that_is_left_gives_up_its_bar(impatient, capsys):
    for part in batches(20, 1, 2):
        if part.start > 6:
            break
    capsys.readouterr()
    list(batches(20, 1, 2))
    assert "computing" in capsys.readouterr().err


def test_the_loops_of_one_call_show_only_one_count(impatient, capsys):
    @progress.may_take_long
    def refine():
        for size in (10, 15, 27):
            list(batches(size, 1, 1))

    refine()
    lines = capsys.readouterr().err.splitlines()
    counts = [line for line in lines if not line.startswith("refine: still computing")]
    assert counts == [f"computing: {done}/10" for done in range(1, 11)]


def test_the_time_left_does_not_count_compilation(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    now = 0
    with progress.progress_bar("job") as report:
        report(0, 10)
        progress.note_compilation()
        now = 20
        report(1, 10)
        now = 21
        report(2, 10)
    assert capsys.readouterr().err.splitlines()[1:] == ["job: 1/10", "job: 2/10, about 8 s left"]


def test_a_long_kernel_goes_in_rounds_that_cover_each_item_once(impatient, capsys):
    def count(seen, start, stop):
        seen[start:stop] += 1
        time.sleep(1e-4)

    in_parts(count, 1001, 3.0, seen := np.zeros(1001))
    assert (seen == 1).all()
    assert "computing" in capsys.readouterr().err


def test_a_call_of_many_short_rounds_gives_a_sign_of_life(impatient, capsys):
    gz.decay.mean_field(CAVITY, "3.3 mrad", 1.0)
    assert capsys.readouterr().err.count("mean_field: still computing") >= 1
    progress.sign_of_life()
    assert capsys.readouterr().err == ""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_bar_on_a_terminal_leaves_a_redirected_stdout_alone(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with redirect_stdout(io.StringIO()) as file, redirect_stderr(Terminal()) as screen:  # noqa: SIM117
        with progress.progress_bar("job") as report:
            report(1, 2)
            print("mine")
    assert file.getvalue() == "mine\n"
    assert "━" in screen.getvalue() and "mine" not in screen.getvalue()


def test_a_notebook_without_widgets_gets_lines(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with progress.progress_bar("job") as report:
        report(1, 2)
    assert capsys.readouterr().err == "job: 1/2\n"


@pytest.mark.parametrize(
    ("is_even", "timing"), [(True, ", about 3102 s left"), (False, " after 35 s")]
)
def test_only_even_parts_give_an_estimate(is_even, timing, monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    with progress.progress_bar("job", is_even=is_even) as report:
        now = 2
        report(5, 100)
        now = 35
        report(6, 100)
    assert capsys.readouterr().err.splitlines()[-1] == f"job: 6/100{timing}"


@pytest.mark.parametrize("wanted", [True, None])
def test_a_long_stage_of_a_search_is_not_silent(wanted, impatient, monkeypatch):
    monkeypatch.setattr(progress, "_PAUSE", 0.01)
    lines = queue.Queue()
    monkeypatch.setattr(progress, "print", lambda line, **_: lines.put(line), raising=False)
    with progress.progress_bar("fit", wanted, is_even=False) as report:
        report(0, 100)
        assert all(lines.get(timeout=60).startswith("fit: 0/100") for _ in range(3))


def test_ctrl_c_that_numba_has_wrapped_is_still_ctrl_c():
    with pytest.raises(KeyboardInterrupt), progress.progress_bar("job", False):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
    with pytest.raises(SystemError), progress.progress_bar("job", False):
        raise SystemError("another fault")
