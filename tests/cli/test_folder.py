"""What is in a results folder after Ctrl-C, after a failure, and after several commands."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from cases import CAVITY, approx
from file_cases import grazer

import grazer as gz
from grazer.cli import commands
from grazer.cli.commands import folder as folder_module
from grazer.cli.commands.folder import results_folder
from grazer.experiment import store
from grazer.report import pictures

pytestmark = pytest.mark.usefixtures("folder")
OUT = Path("o")
SETUP = f"""
format = 1
stack = "{CAVITY}"
beam = {{ angle = "3.2 mrad", waist = "1 um" }}
output = {{ x_points = 5, z_points = 5 }}
optimize.vary."beam.angle" = ["2 mrad", "6 mrad"]
sweep.over."beam.angle" = ["3 mrad", "3.3 mrad", "3.6 mrad"]
fit.vary."layers[0].thickness" = ["2 nm", "3 nm"]
"""
SCAN = '[[fit.scans]]\nfile = "scan.dat"\naxis = "theta (mrad)"\nenergy = "8 keV"\n'
COMMANDS = {"run": [], "optimize": [], "fit": [], "sweep": ["--workers", "1"]}
MAIN_FILE = {"run": "result.nc", "optimize": "result.nc", "fit": "fit.nc", "sweep": "sweep.nc"}


@pytest.fixture(autouse=True)
def experiment(folder, monkeypatch):
    """Write e.toml for every command. Its pictures are left blank, which saves most of the time."""
    angles = np.linspace(3, 30, 60)
    curve = gz.reflectivity(CAVITY, "8 keV", angles * 1e-3).values
    np.savetxt("scan.dat", np.transpose([angles, curve, 0.02 * curve]), header="theta R dR")
    Path("e.toml").write_text(SETUP + SCAN)
    blank = pictures.png(pictures.Figure((1, 1)))
    monkeypatch.setattr(pictures, "drawn", lambda *_, **__: blank)


def command(name, *more, file="e.toml", out="o"):
    return grazer(name, file, "--out", out, *COMMANDS[name], *more)


def files(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def written(done):
    return {Path(path).name for path in json.loads(done.stdout)["files"]}


def interrupt(*_, **__):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("name", [*COMMANDS, "paper"])
@pytest.mark.parametrize("out", ["a.toml", "a.toml/below", "read-only"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(name, out, monkeypatch):
    os.mkdir("read-only", 0o555)
    if out == "read-only" and os.access(out, os.W_OK):
        pytest.skip("This user may write anywhere.")
    monkeypatch.setattr("grazer.experiment.experiment.Experiment.run", interrupt)
    done = grazer(name, "--out", out) if name == "paper" else command(name, out=out)
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("error: Cannot write to")
    assert "Nothing was computed" in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_the_verdict_has_left_the_buffer_before_drawing_begins(name, monkeypatch):
    pipe, seen, painting = io.BytesIO(), [], folder_module.painting
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe, "utf-8"))
    monkeypatch.setattr(
        folder_module, "painting", lambda plan: seen.append(pipe.getvalue()) or painting(plan)
    )
    getattr(commands, name)(Path("e.toml"), OUT, False, *((1, None) if name == "sweep" else ()))
    sys.stdout.flush()
    before, after = pipe.getvalue().split(b"Wrote")
    assert seen == [before] and b"assumption" in before and b".png" in after


def test_an_optimum_is_stated_once():
    assert re.findall("best design|Highest", command("optimize").stdout) == ["best design"]


@pytest.mark.parametrize("name", COMMANDS)
def test_ctrl_c_while_drawing_keeps_the_values_and_the_earlier_result(name, monkeypatch):
    whole, before = command(name), files()
    with monkeypatch.context() as patch:
        patch.setattr(pictures, "drawn", interrupt)
        done, as_json = command(name), command(name, "--json")
    assert done.exit_code == as_json.exit_code == 130
    assert done.stdout.split("Wrote")[0] == whole.stdout.split("Wrote")[0] != ""
    assert json.loads(as_json.stdout)["is_complete"] is False
    assert files() == before
    assert gz.load(OUT / "interrupted" / MAIN_FILE[name]).stack.layers
    assert json.loads(command(name, "--json").stdout)["is_complete"]
    assert not (OUT / "interrupted").exists()


def test_ctrl_c_in_a_prediction_leaves_the_earlier_fit(monkeypatch):
    command("fit")
    before = files()
    monkeypatch.setattr("grazer.cli.commands.fitting.predict_as_filed", interrupt)
    done = command("fit", "--json")
    assert (done.exit_code, files()) == (130, before)
    assert "interrupted" in done.stderr
    assert json.loads(done.stdout)["values"]["layers[0].thickness"] == approx(2.5e-9, rel=1e-3)
    assert {"fit.nc", "best.toml", "best.yaml"} <= set(files(OUT / "interrupted"))


def test_ctrl_c_in_a_sweep_gives_the_points_so_far_and_resumes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "grazer.sweeps.workers._batch",
            lambda todo, *_: [todo.popleft()] if len(todo) > 1 else interrupt(),
        )
        done = command("sweep")
    assert done.exit_code == 130 and "3 points, 0 failed, 1 not computed" in done.stdout
    partial = gz.open_result(OUT / "interrupted" / "sweep.nc")
    assert np.isnan(partial.enhancement_intensity[2]) and "interrupted" in partial.error[2].item()
    assert command("sweep").exit_code == 0
    assert (
        gz.open_result(OUT / "sweep.nc")
        .enhancement_intensity[:2]
        .equals(partial.enhancement_intensity[:2])
    )


def test_ctrl_c_in_the_paper_keeps_its_numbers(monkeypatch):
    monkeypatch.setattr("grazer.paper.figure", interrupt)
    done = grazer("paper", "--out", "o")
    assert done.exit_code == 130 and "first minimum" in done.stdout
    assert set(files()) == {"numbers.md"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT for one process")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_optimiser_gives_the_best_so_far(sent):
    Path("e.toml").write_text(SETUP.split("fit.vary")[0] + "optimize.effort = 1000\n")
    words = [sys.executable, "-m", "grazer", "optimize", "e.toml", "--out", "o", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if line.startswith(b"optimize: 1"))
        process.send_signal(sent)
        stdout, stderr = process.communicate()
    found, best = json.loads(stdout), gz.load(OUT / "best.toml")
    assert process.returncode == 130 and not found["is_complete"]
    assert b"best so far" in stderr and "interrupted" in best.title
    assert found["value"] == approx(gz.enhancement(best.stack, best.beam).intensity, rel=1e-5)
    assert found["value"] > gz.enhancement(CAVITY, gz.load("e.toml").beam).intensity


def test_a_refit_with_fewer_scans_leaves_its_own_files_and_the_user_s():
    Path("two.toml").write_text(SETUP + 2 * SCAN)
    assert {"fit1.png", "residuals1.png"} <= written(command("fit", "--json", file="two.toml"))
    mine = {"fit1-kept.png": files()["fit1.png"], "old.nc": files()["fit.nc"], "fit7.png": b"mine"}
    for name, content in mine.items():
        (OUT / name).write_bytes(content)
    assert written(command("fit", "--json")) | set(mine) == set(os.listdir(OUT))


def test_a_scan_stays_while_a_file_of_the_user_s_needs_it():
    Path("two.toml").write_text(SETUP + 2 * SCAN)
    command("fit", file="two.toml")
    (OUT / "mine.toml").write_bytes(files()["best.toml"])
    command("fit")
    assert gz.load(OUT / "mine.toml").stack.layers


def test_another_command_s_result_is_set_aside_and_the_input_stays():
    command("fit")
    fit = files()
    new = written(command("run", "--json"))
    assert (set(files()), files(OUT / "earlier-fit")) == (new, fit)
    command("optimize")
    again = written(command("run", "--json", file="o/best.toml"))
    assert sorted(name[:5] for name in set(files()) - again) == ["best.", "scan0"]


def save(names, text):
    with results_folder(OUT, names) as output:
        output.files |= dict.fromkeys(names, store.stamped(text))


def test_two_commands_that_end_together_write_one_after_the_other(monkeypatch):
    second = threading.Thread(target=save, args=(["field.png", "dose.png"], "second"))
    replace = os.replace

    def with_the_second_under_way(*paths):
        if second.ident is None:
            second.start()
            second.join(0.5)  # without a lock, it would end here
        replace(*paths)

    monkeypatch.setattr(os, "replace", with_the_second_under_way)
    save(["field.png", "spectrum.png"], "first")
    second.join()
    assert files() == dict.fromkeys(["field.png", "dose.png"], store.stamped("second"))


def test_the_lock_of_a_killed_command_is_taken_over(monkeypatch):
    (OUT / store._LOCK).mkdir(parents=True)
    monkeypatch.setattr(store, "_ABANDONED", 0.0)
    save(["field.png"], "new")
    assert os.listdir(OUT) == ["field.png"]


def test_a_closed_pipe_does_not_cost_the_files(monkeypatch):
    def closed(*_):
        raise BrokenPipeError(32, "Broken pipe")

    monkeypatch.setattr("grazer.cli.commands.running._print_run", closed)
    command("run")
    assert {"result.nc", "report.html"} <= set(files())
