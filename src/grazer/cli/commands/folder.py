"""A command's results folder: checked before the work begins, and left with one run's files."""

import contextlib
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from grazer._base.progress import plain_interrupts
from grazer.cli.commands.reporting import print_files
from grazer.cli.output import print_json
from grazer.cli.painters import Plan, painting
from grazer.evaluation.results import RESULTS
from grazer.experiment import store, writing
from grazer.experiment.result import to_bytes
from grazer.report.markup import template
from grazer.report.page import Picture

CHECKPOINT = "points.jsonl"
_INTERRUPTED = "interrupted"  # the subfolder for a partial result that must not replace another
# All the names that the commands write. A file of any other name is the user's, even if it is a
# renamed copy of one of these.
_DATA = ("fit.nc", "sweep.nc", "best.toml", "result.nc", "best.yaml", "numbers.md")
_OF_A_SCAN = re.compile(r"(fit|residuals)\d+\.png")


def _is_a_command_s_name(name: str) -> bool:
    if name in (*_DATA, "report.html") or _OF_A_SCAN.fullmatch(name):
        return True
    if not name.endswith(".png"):
        return False
    from grazer.paper import FIGURES  # these two import Matplotlib
    from grazer.report.pictures import OF_A_RUN

    stems = ("sensitivity", "profile", "corner", *RESULTS, *FIGURES)
    return name in OF_A_RUN or name.removesuffix(".png") in stems


def _is_attachment(path: Path) -> bool:
    """Return whether this is an unedited data file of a best.toml, by the hash in its name."""
    if not (named := re.fullmatch(r"(\w+)-[0-9a-f]{6,}", path.stem)) or not path.is_file():
        return False
    return Path(writing.attachment_name(named[1], path.read_bytes())).stem == path.stem


def _earlier_files(folder: Path, source: Path | None, new: Collection[str] = ()) -> list[str]:
    """Return the names of the files that an earlier command left here, and that may be removed.

    The input `source` is not among them, nor are the data files of any experiment that stays.
    Pictures among the `new` files need not be looked up, since a command has just named them.
    """
    if not folder.is_dir():
        return []
    paths = [path for path in folder.iterdir() if not source or path.resolve() != source.resolve()]
    names = [
        path.name
        for path in paths
        if ((path.suffix == ".png" and path.name in new) or _is_a_command_s_name(path.name))
        and store.is_own(path)
    ]
    if "best.toml" in names:
        texts = {path.name: path.read_bytes() for path in folder.glob("*.toml") if path.is_file()}
        for path in paths:
            users = [
                name for name, text in texts.items() if path.name.encode(errors="replace") in text
            ]
            if users == ["best.toml"] and _is_attachment(path):
                names.append(path.name)
    return names


def _replace(folder: Path, files: dict[str, bytes], source: Path | None) -> None:
    """Make these files the only result in the folder."""
    store.write(folder, files, removed=_earlier_files(folder, source, files))


class Output:
    """What a command has made so far. It adds to `files` as it goes, the most valuable first."""

    def __init__(self, folder: Path, source: Path | None, is_json: bool) -> None:
        self.files: dict[str, bytes] = {}
        self.json: dict[str, Any] = {}  # what --json prints, but for the list of files
        self._folder, self._source, self._is_json = folder, source, is_json
        self._results: dict[str, xr.Dataset] = {}  # those of `files` that are still empty
        self._written: list[str] = []
        self._printing_error: BaseException | None = None

    @contextlib.contextmanager
    def printing(self) -> Iterator[None]:
        """Print within this block. If stdout fails, as after `| head`, the files still follow."""
        try:
            yield
            sys.stdout.flush()
        except (OSError, SystemExit) as error:  # Rich exits on a broken pipe
            self._printing_error = error

    def add_result(self, name: str, result: xr.Dataset) -> None:
        """Add a netCDF file. It is encoded while the pictures are drawn, or else when saving."""
        self.files[name], self._results[name] = b"", result

    def _encode_results(self) -> None:
        for name in list(self._results):
            self.files[name] = to_bytes(self._results[name])
            del self._results[name]

    def draw(self, plan: Plan) -> dict[str, Picture]:
        """Draw the plan's pictures, add their files, and return them. Print the verdict first."""
        collect = painting(plan)
        self._encode_results()
        template("report.html")  # compiled meanwhile, too
        images = collect()
        self.files |= {name: picture.png for name, picture in images.items()}
        return images

    def _set_another_command_s_result_aside(self) -> None:
        """Copy it to a subfolder, since a quick run is no substitute for a costly fit."""
        earlier = _earlier_files(self._folder, self._source, self.files)
        if lost := [name for name in _DATA if name in earlier and name not in self.files]:
            store.check_replaceable(
                self._folder / name for name in self.files if Path(name).suffix in (".png", ".html")
            )
            aside = self._folder / f"earlier-{Path(lost[0]).stem}"
            _replace(aside, {name: (self._folder / name).read_bytes() for name in earlier}, None)
            print(
                f"The folder held another command's result. It is now in {aside}.", file=sys.stderr
            )

    def save_complete(self) -> None:
        """Write the files in place of any earlier result, and of any partial one."""
        self._encode_results()
        with store.locked(self._folder):
            self._set_another_command_s_result_aside()
            _replace(self._folder, self.files, self._source)
            self._written = list(self.files)
            if (partial := self._folder / _INTERRUPTED).is_dir() and not partial.is_symlink():
                with contextlib.suppress(OSError):  # it may hold files of the user's
                    for name in _earlier_files(partial, self._source):
                        (partial / name).unlink()
                    partial.rmdir()

    def save_partial(self) -> None:
        """Write what there is, and in a subfolder if the folder holds earlier work."""
        if self._written or not self.files:
            return
        self._encode_results()
        with store.locked(self._folder):
            if _earlier_files(self._folder, None) or (self._folder / CHECKPOINT).exists():
                self._folder /= _INTERRUPTED
            _replace(self._folder, self.files, self._source)
            self._written = list(self.files)

    def print_end(self, is_complete: bool) -> None:
        """Print the JSON object, or else the files that were written."""
        if self._printing_error:
            raise self._printing_error
        if self._is_json and self.json:
            files = [str(self._folder / name) for name in self._written]
            print_json(self.json | {"files": files, "is_complete": is_complete})
        elif self._written and not self._is_json:
            print_files(self._folder, self._written)


@contextlib.contextmanager
def results_folder(
    folder: Path, names: Iterable[str], source: Path | None = None, is_json: bool = False
) -> Iterator[Output]:
    """Check that the folder can take files of these names, and save the block's output there.

    If the block ends early, by Ctrl-C or by an error, what it has made is saved as a partial
    result, which replaces no other. `source` is the command's input, which is never removed.
    """
    store.check_writable(folder)
    store.check_replaceable(folder / name for name in names)
    output, has_all_files, is_complete = Output(folder, source, is_json), False, False
    try:
        with plain_interrupts():
            yield output
        has_all_files = True
        output.save_complete()
        is_complete = True
    except BaseException as error:
        if not has_all_files or isinstance(error, KeyboardInterrupt):
            output.save_partial()
        raise
    finally:
        output.print_end(is_complete)
