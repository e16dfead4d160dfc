"""The commands and their options. Nothing heavy is imported until one runs."""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from grazer import __version__
from grazer._base.messages import collecting
from grazer.cli.output import printable
from grazer.cli.spelling import SPELL_OUT
from grazer.cli.starters import Kind, starter
from grazer.errors import ConvergenceError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Where they are installed, xarray and Numba import these only to recognise their objects, of which
# a command has none. That takes a third as long as all the imports that it needs.
_DASK = ("dask", "distributed")
_UNNEEDED = (*_DASK, "pint", "coverage")
_is_own_process = False  # whether `main` runs the command, and not a program that has imported it


def _allow(packages: tuple[str, ...]) -> None:
    """Let packages be imported again that `main` has hidden."""
    for name in packages:
        if name in sys.modules and sys.modules[name] is None:
            del sys.modules[name]


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Speed up the imports in this block, by means that only suit a process of the command's."""
    if not _is_own_process:
        yield
        return
    gc.disable()  # imports make many objects, and little garbage
    import numpy

    # SciPy touches each of NumPy's names, which would import its whole Fortran compiler driver.
    vars(numpy).setdefault("f2py", None)
    yield
    gc.freeze()
    gc.enable()


def _from_home(path: Path | None) -> Path | None:
    """Expand a leading ~, which a shell leaves alone in --out=~/results and in quotes."""
    return None if path is None else Path(os.path.expanduser(path))


File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="An experiment file (.toml), or a saved result (.nc) to compute again."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder to write to [default: NAME-results].", callback=_from_home
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, in SI units, instead of text.")
]


def _is_out_of_memory(error: BaseException) -> bool:
    """Return whether a lack of memory caused this error.

    Under a limit on memory, loading a library or starting a thread may be the first to fail.
    """
    symptoms = ("Cannot allocate memory", "failed to map segment", "can't start new thread")
    if isinstance(error, MemoryError) or any(text in str(error) for text in symptoms):
        return True
    return error.__context__ is not None and _is_out_of_memory(error.__context__)


def _print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


@contextlib.contextmanager
def _commands(file: Path | None = None, has_report: bool = False) -> Iterator[Any]:
    """Import and yield the commands, and turn their errors and warnings into messages.

    `file` is an experiment that is about to run, whose kernels a second core may compile. For a
    command that `has_report`, other cores get ready to draw.
    """
    with collecting() as warnings:
        try:
            with _importing():
                from grazer.cli import commands, compiling, painters

            may_fork = has_report and _is_own_process
            ready = painters.standing_by() if may_fork else contextlib.nullcontext()
            with ready, compiling.watched(file):
                yield commands
        except (InputError, ConvergenceError) as error:
            print(f"error: {printable(str(error))}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 3) from None
        except KeyboardInterrupt:
            _print_warnings(warnings)
            print("Interrupted. Earlier results and saved points are intact.", file=sys.stderr)
            raise typer.Exit(130) from None
        except BrokenPipeError:  # as after `| head`; Typer ends quietly
            raise
        except Exception as error:
            if _is_out_of_memory(error):
                cause = "Memory ran out. Ask for fewer points or workers, or allow more memory"
            elif isinstance(error, OSError):
                cause = "A file operation failed. Check the free disk space and the permissions"
            else:
                raise
            detail = f" ({printable(str(error))})" if str(error) else ""
            print(f"error: {cause}{detail}. Saved points are kept.", file=sys.stderr)
            raise typer.Exit(2) from None
    _print_warnings(warnings)


@app.callback(invoke_without_command=True)
def _about(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Simulate, design and fit x-ray experiments on thin-film cavities with Mössbauer nuclei.

    To begin, write an experiment file with 'grazer init', and compute it with 'grazer run'.

    The exit status is 2 for bad input or a lack of memory or disk space, and 3 if the numerical
    tolerance could not be reached.
    """
    if version:
        print(f"grazer {__version__}")
        raise typer.Exit


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", callback=_from_home)] = Path(
        "cavity.toml"
    ),
    kind: Annotated[Kind, typer.Option(help="The kind of experiment.")] = Kind.cavity,
) -> None:
    """Write a commented experiment file to start from."""
    content = starter(kind)
    try:
        with file.open("xb") as new:
            new.write(content)
    except OSError as error:
        print(
            f"error: Cannot write {file}: {error.strerror}. Choose another name.", file=sys.stderr
        )
        raise typer.Exit(2) from None
    step = "put in your scan and your stack, then grazer fit" if kind is Kind.fit else "grazer run"
    print(f"Wrote {file}. Next: {step} {file}")


@app.command()
def run(file: File, out: Out = None, json: Json = False) -> None:
    """Compute an experiment, and write its plots and its report.

    The results are the field in the sample and, where the file has a pulse, the excitation, the
    dose and the counts. All numbers are saved in result.nc.
    """
    with _commands(file, has_report=True) as commands:
        commands.run(file, out or Path(f"{file.stem}-results"), json)


@app.command()
def optimize(file: File, out: Out = None, json: Json = False) -> None:
    """Search for the best sample and beam.

    The file's [optimize] table names the objective and the parameters to vary. The best design is
    written as the experiment file best.toml.
    """
    with _commands(has_report=True) as commands:
        commands.optimize(file, out or Path(f"{file.stem}-results") / "optimize", json)


@app.command()
def fit(file: File, out: Out = None, json: Json = False) -> None:
    """Fit the sample to measured scans.

    The file's [fit] table names the scans and the parameters to vary. The fitted sample is written
    as best.toml. If the file has a beam, its results are predicted with error bars.
    """
    with _commands(has_report=True) as commands:
        commands.fit(file, out or Path(f"{file.stem}-results") / "fit", json)


@app.command()
def sweep(
    file: File,
    out: Out = None,
    json: Json = False,
    workers: Annotated[
        int | None, typer.Option(help="The number of local processes [default: one per core].")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler instead.")
    ] = None,
) -> None:
    """Compute an experiment on a grid of parameters.

    The file's [sweep] table gives the grid. After an interruption, the same command resumes.
    """
    if scheduler and _is_own_process:
        _allow(_DASK)
    with _commands(has_report=True) as commands:
        commands.sweep(
            file, out or Path(f"{file.stem}-results") / "sweep", json, workers, scheduler
        )


@app.command()
def isotopes(
    waist: Annotated[
        str, typer.Option(help="The 1/e radius of the field at the focus.")
    ] = "100 nm",
    bandwidth: Annotated[str, typer.Option(help="The pulse's bandwidth (FWHM).")] = "1 meV",
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the plot.", callback=_from_home)
    ] = Path("isotopes-results"),
    json: Json = False,
) -> None:
    """List the pulse energy that inverts each Mössbauer isotope."""
    with _commands() as commands:
        commands.isotopes(waist, bandwidth, out, json)


@app.command()
def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder to write to.", callback=_from_home)
    ] = Path("paper-results"),
) -> None:
    """Reproduce the figures and numbers of arXiv:2405.12780."""
    with _commands() as commands:
        commands.paper(out)


@app.command()
def explore(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="An experiment to start from.")
    ] = None,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, help="The port on 127.0.0.1. With 0, a free one is chosen."),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Explore an experiment with sliders in your browser."""
    with _commands() as commands:
        commands.explore(file, port, browser)


def main() -> None:
    """Run a command in a process that does nothing else."""
    global _is_own_process
    _is_own_process = True
    # Calls limit BLAS to one thread anyway, and idle ones would spin while the painters start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in _UNNEEDED:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # None: not installed
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a log file need not be UTF-8
            stream.reconfigure(errors=SPELL_OUT)
    # A batch system ends a job so at its time limit. As after Ctrl-C, what is finished is saved.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Later imports, too, make many objects and little garbage.
    gc.set_threshold(200_000)
    try:
        app(prog_name="grazer")
    finally:
        gc.freeze()
