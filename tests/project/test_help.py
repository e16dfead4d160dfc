"""`help()` on any public name is enough to use it."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import grazer as gz

LONGEST_SIGNATURE = 5 * 80  # five lines of a terminal
# These have over twenty arguments, whose names and defaults alone fill more.
LONGER_SIGNATURES = {"Site": 6 * 80, "Measurement": 7 * 80}


def public():
    for module in (gz, gz.decay, gz.plot, gz.paper):
        for name in module.__all__:
            thing = getattr(module, name)
            if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
                continue
            yield pytest.param(thing, id=f"{module.__name__}.{name}")
            for member, method in inspect.getmembers(thing, inspect.isroutine):
                if inspect.isclass(thing) and not member.startswith("_"):
                    yield pytest.param(method, id=f"{module.__name__}.{name}.{member}")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-{{4,}}\n|\Z)", text, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize("thing", list(public()))
def test_it_names_every_argument_and_what_comes_back_and_its_example_runs(
    thing, tmp_path, monkeypatch
):
    text = inspect.getdoc(thing)
    listed = section(text, "Parameters") + section(text, "Attributes")
    described = {
        name
        for line in re.findall(r"^(\w[\w, ]*) : .+\n +\S", listed, re.M)
        for name in line.split(", ")
    }
    arguments = {name for name in inspect.signature(thing).parameters if name[0] != "_"}
    assert arguments - described <= {"self"}
    if not inspect.isclass(thing) and inspect.signature(thing).return_annotation is not None:
        assert section(text, "Returns")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"gz": gz, "np": np}, "example", None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("thing", list(public()))
def test_every_signature_in_it_fits_on_the_screen(thing):
    lines = pydoc.render_doc(thing, renderer=pydoc.plaintext).splitlines()
    assert any(f"{thing.__name__}(" in line for line in lines[2:5])
    assert max(map(len, lines)) <= LONGER_SIGNATURES.get(thing.__name__, LONGEST_SIGNATURE)


@pytest.mark.parametrize("thing", list(public()))
def test_the_short_signature_has_the_names_kinds_and_defaults_of_the_code(thing):
    function = thing.__init__ if inspect.isclass(thing) else getattr(thing, "__func__", thing)
    plain = inspect.unwrap(function)
    copy = type(plain)(plain.__code__, {}, None, plain.__defaults__, plain.__closure__)
    copy.__kwdefaults__ = plain.__kwdefaults__
    written = list(inspect.signature(copy).parameters.values())
    is_bound = function is not thing
    assert list(inspect.signature(thing).parameters.values()) == written[is_bound:]
    assert {argument.name for argument in written} - {"self", "cls"} <= set(plain.__annotations__)


def test_signatures_are_short_however_a_name_is_reached():
    script = """
import inspect, sys
from grazer.decay import time_spectrum
from grazer import fit
predict = sys.modules["grazer.fitting.result"].Fit.predict  # as on the result of a fit
print(*(inspect.signature(function) for function in (time_spectrum, fit, predict)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pulse=None" in done.stdout and ": " not in done.stdout, done.stderr
