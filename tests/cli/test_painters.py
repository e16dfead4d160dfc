"""Pictures from other processes are those that the command would have drawn itself."""

import os
import subprocess
import sys
from multiprocessing.connection import Pipe
from pathlib import Path

import pytest
from cases import CAVITY
from file_cases import grazer

from grazer._base.messages import collecting, warn
from grazer.cli import painters
from grazer.kernels.jit import core_count

_RUN_AND_LIST_IMPORTS = """
import sys
from grazer.cli.main import main
try:
    main()
finally:
    heavy = "matplotlib", "dask", "pint", "numba.np.linalg"
    print("imported:", *filter(sys.modules.get, heavy))
"""


@pytest.mark.skipif(sys.platform != "linux" or core_count() < 2, reason="There are no painters.")
def test_a_command_leaves_drawing_to_painters_and_gets_the_same_files(folder, monkeypatch):
    # A Dask cluster of an earlier test leaves OMP_NUM_THREADS at 1, which allows no painters.
    monkeypatch.setenv("GRAZER_NUM_THREADS", "2")
    Path("e.toml").write_text(
        f'format = 1\nstack = "{CAVITY}"\nbeam = {{ angle = "3.2 mrad", waist = "1 um" }}\n'
        'pulse = { energy = "1 uJ", duration = "1 ps" }\n'
    )
    grazer("run", "e.toml", "--out", "alone")  # which also compiles
    words = [sys.executable, "-c", _RUN_AND_LIST_IMPORTS, "run", "e.toml", "--out", "shared"]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", check=True)
    assert done.stdout.splitlines()[-1] == "imported:"
    alone, shared = (
        {file.name: file.read_bytes() for file in Path(name).glob("*.png")}
        for name in ("alone", "shared")
    )
    assert len(alone) == 4 and shared == alone


def _plan():
    return {"a.png": ("A", lambda: b"a"), "b.png": ("B", lambda: warn("faint") or b"b")}


@pytest.mark.skipif(sys.platform != "linux", reason="There are no painters.")
@pytest.mark.parametrize("has_ended", [True, False])
def test_the_command_draws_what_a_painter_drops_or_warns_of(has_ended, monkeypatch):
    ours, theirs = Pipe()
    monkeypatch.setattr(painters, "_waiting", [ours])
    if has_ended:
        theirs.close()
    collect = painters.painting(_plan)
    if not has_ended:
        tickets, dispenser = os.pipe()
        os.write(dispenser, bytes([1, 0, 2]))
        painters._paint(theirs, tickets)
        os.close(tickets), os.close(dispenser)
    with collecting() as warnings:
        assert list(collect().items()) == [("a.png", ("A", b"a")), ("b.png", ("B", b"b"))]
    assert warnings == ["faint"]
