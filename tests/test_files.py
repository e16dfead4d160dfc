"""Files that are open or cannot be renamed, paths from the home folder, and poor terminals."""

import errno
import io
import json
import os
import subprocess
import sys

import h5py
import pytest
import xarray as xr
from cases import CAVITY, beam_at
from typer.testing import CliRunner

import grazer as gz
from grazer.cli import commands, output
from grazer.cli.main import app
from grazer.experiment import store

RESULT = xr.Dataset({"a": ("x", [1.0, 2.0])})
EARLIER = {name: store.stamped("earlier") for name in ("report", "result", "stale")}
LATER = {name: store.stamped("later") for name in ("plot", "report", "result")}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


def grazer(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def failing(function, calls, error):
    """`function`, but for these calls, counted from 0."""
    count = iter(range(1000))

    def call(*arguments):
        if next(count) in calls:
            raise error
        return function(*arguments)

    return call


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not replace an open file")
@pytest.mark.parametrize("opener", [xr.open_dataset, lambda path: h5py.File(path, locking=False)])
def test_a_result_that_is_open_elsewhere_is_read_and_replaced(opener):
    gz.save_result(RESULT, "r.nc")
    with opener("r.nc"):
        gz.save_result(3 * gz.open_result("r.nc"), "r.nc")
        assert gz.open_result("r.nc").a.values.tolist() == [3, 6]


def test_another_program_s_netcdf_file_is_left_alone():
    RESULT.to_netcdf("r.nc", engine="h5netcdf")
    with xr.open_dataset("r.nc"), pytest.raises(gz.InputError, match="did not write"):
        gz.save_result(RESULT, "r.nc")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("rename", [0, 1, 2])
def test_a_failing_rename_takes_the_others_back(rename, has_links, home, monkeypatch):
    store.write(home, EARLIER)
    error = OSError(errno.EIO, "Input/output error")
    monkeypatch.setattr(os, "replace", failing(os.replace, [rename], error))
    monkeypatch.setattr(os, "link", failing(os.link, [] if has_links else range(99), error))
    with pytest.raises(gz.InputError, match="Earlier results are whole"):
        store.write(home, LATER, ["stale"])
    assert contents(home) == EARLIER
    store.write(home, LATER, ["stale"])
    assert contents(home) == LATER


def test_ctrl_c_between_renames_takes_them_back(home, monkeypatch):
    store.write(home, EARLIER)
    monkeypatch.setattr(os, "replace", failing(os.replace, [2], KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        store.write(home, LATER, ["stale"])
    assert contents(home) == EARLIER


def test_what_cannot_be_taken_back_is_named_and_kept(home, monkeypatch):
    store.write(home, EARLIER)
    monkeypatch.setattr(os, "replace", failing(os.replace, range(2, 99), OSError("Gone")))
    with pytest.raises(gz.InputError, match="mixes two results: report is new") as caught:
        store.write(home, LATER)
    (backup,) = home.glob(".grazer-*")
    assert backup.name in str(caught.value)
    assert contents(home) == EARLIER | {"report": LATER["report"], backup.name: EARLIER["report"]}


def test_the_tilde_is_the_home_folder(home):
    experiment = gz.Experiment(CAVITY, beam_at())
    gz.save_result(RESULT, "~/r.nc")
    experiment.save("~/e.toml")
    gz.sweep(experiment, {"beam.angle": [3e-3]}, figures="angle", checkpoint="~/p", progress=False)
    assert gz.open_result("~/r.nc").a.equals(RESULT.a)
    assert gz.load("~/e.toml") == experiment
    assert grazer("init", "~/c.toml").exit_code == 0
    assert {"r.nc", "e.toml", "p", "c.toml"} <= set(os.listdir(home))
    assert not os.listdir()


COMMANDS = ["run a.toml", "optimize a.toml", "sweep a.toml", "isotopes", "paper"]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_tilde_in_out(command, home, monkeypatch):
    given = []
    monkeypatch.setattr(commands, command.split()[0], lambda *arguments: given.extend(arguments))
    grazer(*command.split(), "--out=~/o")
    assert home / "o" in given


@pytest.mark.parametrize("command", [*COMMANDS, "explore"])
@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "Memory ran out"),
        (ImportError("a.so: failed to map segment from shared object"), "Memory ran out"),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left"),
    ],
)
def test_a_lack_of_memory_or_space_is_a_message(command, error, message, monkeypatch):
    monkeypatch.setattr(commands, command.split()[0], failing(None, [0], error))
    done = grazer(*command.split())
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ξ² 3 µm 2 γ × ∞ 10⁻¹² Mössbauer"),
        ("cp1252", "xi² 3 µm 2 gamma × inf 10^-12 Mössbauer"),
        ("ascii", "xi^2 3 um 2 gamma x inf 10^-12 Moessbauer"),
    ],
)
def test_symbols_are_spelt_out_and_columns_stay_aligned(encoding, expected, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, "replace", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    output.print_table([("ξ² 3 µm 2 γ × ∞ 10⁻¹² Mössbauer", "|"), ("a", "|")])
    first, second = stream.buffer.getvalue().decode(encoding).splitlines()[:2]
    assert first == f"{expected}  |"
    assert first.index("|") == second.index("|")


def test_a_command_in_ascii():
    command = [sys.executable, "-m", "grazer", "isotopes"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    text = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert b"pulse area of pi" in text
    assert b"?" not in text


def test_json_has_readable_warnings_and_exact_paths(home, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    result = xr.Dataset(attrs={"warnings": "ξ² at 1 µm", "assumptions": ""})
    output.print_json(commands._as_json(result, home / "ξ", ["result.nc"]))
    found = json.loads(stream.buffer.getvalue())
    assert (found["warnings"], found["files"]) == (["xi^2 at 1 um"], [str(home / "ξ/result.nc")])


def test_the_optimiser_has_a_progress_bar(capsys):
    text = gz.Experiment(CAVITY, beam_at()).to_toml()
    with open("a.toml", "w", encoding="utf-8") as file:
        print(text, '[optimize.materials]\nsubstrate = ["Si", "Pt"]', file=file)
    gz.load("a.toml").optimize(progress=True)
    assert "optimize: 200/200" in capsys.readouterr().err
    gz.optimize(CAVITY, beam_at(), materials={"substrate": ["Si"]}, progress=True)
    assert "optimize: 100/100" in capsys.readouterr().err
    gz.optimize(CAVITY, beam_at(), materials={"substrate": ["Si"]})
    assert not capsys.readouterr().err
