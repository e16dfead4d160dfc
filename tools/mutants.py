"""Plant random one-line errors (mutants) in the numerical code, and see if the tests catch them.

    pip install -e ".[mutants]"
    python tools/mutants.py --count 100 --seed 1

All work is done in a copy of the tree, under `--folder`, by one process of low priority. It needs
`fork`, so it does not run on Windows.

1. Places in the code are drawn at random, and at each place one of cosmic-ray's operators.
2. The tests that cover a mutant's line run, the nearest and quickest first, until one fails or
   `--budget` is spent. A failure counts only if that test passes without the mutant. Which lines
   a test covers is traced when it first runs, and again after the source has changed. Until then
   it is tried for any mutant, so the first mutants of a run get fewer useful tests. `--trace`
   avoids that, by running the whole suite first.
3. The survivors are printed as diffs. Each needs either a test of a known value, or a reason why
   it changes nothing. The budget and the skipped tests can only add survivors, never hide one.

The same command resumes an interrupted run. `--again` gives all survivors, or those with the given
numbers, a new budget for the tests that they have not met yet, such as those that you just added.

Left out are messages and the conditions that only raise or warn, the declared ranges of inputs,
annotations, and `kernels/`, where each mutant would recompile every kernel. So are the operators
that turn arithmetic into shifts and the like, since any test catches the resulting TypeError.
"""

import argparse
import ast
import contextlib
import difflib
import hashlib
import importlib.util
import json
import math
import os
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import coverage
import parso
import pytest
from cosmic_ray.operators.provider import OperatorProvider

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = Path("src/grazer")
NUMERICAL = [
    "numerics",
    "optics",
    "focusing",
    "excitation",
    "damage",
    "spectra",
    "detection",
    "decay",
    "evaluation",
    "design",
    "fitting",
    "light",
    "sample",
]
OPERATORS = re.compile(
    r"ReplaceBinaryOperator_((Add|Sub|Mul|Div|FloorDiv|Mod|Pow)_(Add|Sub|Mul|Div)"
    r"|BitAnd_BitOr|BitOr_BitAnd)"
    r"|ReplaceComparisonOperator_((?!Is)\w+_(Eq|NotEq|LtE?|GtE?)|Is_IsNot|IsNot_Is)"
    r"|ReplaceUnaryOperator_Delete_\w+|Replace(True|False|And|Or|Break|Continue)With\w+"
    r"|AddNot|NumberReplacer|ZeroIterationForLoop"
)
# The names of functions that word a message or declare a range, and so compute no result.
NOT_NUMERICAL = re.compile(r"_?warn.*|.*assumptions?|.*_texts?|__repr__|_repr_.*|__str__|Range|Key")
# These tests start browsers or other processes, which the trace does not follow.
SKIPPED_TESTS = re.compile(
    r"tests/(explorer|cli|sweeps)/|.*/test_(docs|help|process|architecture|cache)\.py"
)
LIBRARIES = [
    "hypothesis",
    "matplotlib.pyplot",
    "numba",
    "periodictable",
    "pydantic",
    "qutip",
    "refnx.reflect",
    "scipy.integrate",
    "scipy.interpolate",
    "scipy.optimize",
    "scipy.signal",
    "scipy.stats",
    "xarray",
    "xraylib",
]
HANG_SECONDS = 40  # of CPU time for one test; enough to compile a kernel for a new signature
UNKNOWN_SECONDS = 0.3  # the suite's mean, for a test that has not run yet
MEMORY_BYTES = 6 * 2**30


class Mutant(NamedTuple):
    path: Path
    source: str
    mutated: str
    lines: list[int]  # which a test must run to meet it; none if that is not known

    @property
    def diff(self) -> str:
        texts = self.source.splitlines(), self.mutated.splitlines()
        rows = list(difflib.unified_diff(*texts, n=0, lineterm=""))
        return "\n".join([f"{self.path} {rows[2]}", *rows[3:]])


class Trace(NamedTuple):
    """What one test did, in one version of the source."""

    version: int
    seconds: float
    lines: set[int]


def is_left_out(node: ast.AST) -> bool:
    """Say whether this code only words, guards or declares something."""
    match node:
        case ast.Raise() | ast.Assert() | ast.JoinedStr() | ast.arg():
            return True
        case ast.FunctionDef(name=name) | ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return bool(NOT_NUMERICAL.fullmatch(name))
        case ast.Expr(value):
            return is_left_out(value)
        case ast.If(body=body, orelse=[]):
            return is_left_out(body[-1]) and all(
                is_left_out(part) or isinstance(part, ast.Assign) for part in body
            )
    return False


def left_out_parts(tree: ast.AST) -> Iterator[Any]:
    for node in ast.walk(tree):
        if is_left_out(node):
            yield node
        yield from getattr(node, "decorator_list", [])
        yield from filter(None, [getattr(node, key, None) for key in ("annotation", "returns")])


def nodes_of(node: Any) -> Iterator[Any]:
    yield node
    for child in getattr(node, "children", []):
        yield from nodes_of(child)


def places_in(source: str) -> list[list[tuple[int, Any, int]]]:
    """For each place that can be mutated, list (the node's number, an operator, its variant)."""
    provider, rows = OperatorProvider(), source.splitlines()
    operators = [provider[name]() for name in sorted(provider) if OPERATORS.fullmatch(name)]
    spans = [
        ((part.lineno, part.col_offset), (part.end_lineno, part.end_col_offset))
        for part in left_out_parts(ast.parse(source))
    ]
    places = defaultdict(list)
    for number, node in enumerate(nodes_of(parso.parse(source))):
        if node.type in ("name", "string", "newline") or node in ("(", ")", ",", ".", "=", ":"):
            continue  # no operator applies, and asking them all is slow
        for operator in operators:
            for variant, ((line, column), _) in enumerate(operator.mutation_positions(node)):
                start = line, len(rows[line - 1][:column].encode())  # ast counts bytes
                if not any(first <= start < last for first, last in spans):
                    places[number].append((number, operator, variant))
    return list(places.values())


def lines_that_meet(node: Any, line: int) -> list[int]:
    """Return the lines of the node's statement, or if that runs on import, of its uses."""
    if parameters := node.search_ancestor("parameters"):
        return list(range(line, parameters.parent.end_pos[0]))
    if (statement := node.search_ancestor("simple_stmt")) is None:
        return [line]
    if node.search_ancestor("funcdef"):
        return list(range(statement.start_pos[0], statement.end_pos[0]))
    uses = node.get_root_node().get_used_names().get(statement.get_first_leaf().value, [])
    return [use.line for use in uses if use.search_ancestor("funcdef")]


def mutate(path: Path, source: str, number: int, operator: Any, variant: int) -> Mutant:
    tree = parso.parse(source)
    node = list(nodes_of(tree))[number]
    (line, _), _ = list(operator.mutation_positions(node))[variant]
    lines, siblings = lines_that_meet(node, line), node.parent.children
    position = next(index for index, sibling in enumerate(siblings) if sibling is node)
    siblings[position] = operator.mutate(node, variant)
    return Mutant(path, source, tree.get_code(), lines)


def draw(count: int, seed: int) -> list[Mutant]:
    paths = sorted(path for name in NUMERICAL for path in (PACKAGE / name).rglob("*.py"))
    sources = {path: path.read_text("utf-8") for path in paths}
    places = [(path, place) for path in paths for place in places_in(sources[path])]
    print(f"Drawing {count} of {len(places)} places.", flush=True)
    generator = random.Random(seed)
    generator.shuffle(places)  # so that a larger count extends a smaller one
    return [mutate(path, sources[path], *generator.choice(place)) for path, place in places[:count]]


def line_key(path: Path, text: str) -> int:
    """Name a line by its text, so that a trace outlives edits above that line."""
    return zlib.crc32(f"{path}:{text.strip()}".encode())


class Session:
    """A pytest plugin that runs the chosen tests within a budget, and logs each as it goes."""

    def __init__(self, tests: list[str], budget: float, to_trace: set[str]) -> None:
        self.rank = {test: rank for rank, test in enumerate(tests)}
        self.budget, self.to_trace = budget, to_trace
        self.path = Path("log.jsonl").resolve()  # tests change the working folder
        self.tracer = coverage.Coverage(None, config_file=False, include=f"{PACKAGE.resolve()}/*")
        self.tracer.set_option("run:disable_warnings", ["no-data-collected"])
        self.fixture_lines: dict[str, set[tuple[str, int]]] = defaultdict(set)

    def log(self, test: str, outcome: str, **more: Any) -> None:
        with self.path.open("a") as file:
            print(json.dumps({"test": test, "outcome": outcome, **more}), file=file)

    def traced_lines(self) -> set[tuple[str, int]]:
        data = self.tracer.get_data()
        lines = {(file, line) for file in data.measured_files() for line in data.lines(file) or ()}
        data.erase()
        return lines

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.log(report.nodeid, "failed")

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """With no tests chosen, only list those that exist."""
        for item in [] if self.rank else items:
            self.log(item.nodeid, "collected")
        chosen = (item for item in items if item.nodeid in self.rank)
        items[:] = sorted(chosen, key=lambda item: self.rank[item.nodeid])

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        if self.budget < 0:
            pytest.exit("The budget is spent.", 0)
        self.log(nodeid, "started")
        self.start, self.outcome = time.process_time(), "passed"
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        if nodeid in self.to_trace:
            self.tracer.start()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.outcome = self.outcome if report.passed else report.outcome
        is_traced, lines = report.nodeid in self.to_trace, None
        if report.when == "setup" and is_traced:
            # A fixture may be set up once for a whole file, so its lines count for all of it.
            self.fixture_lines[report.fspath] |= self.traced_lines()
        if report.when == "teardown":
            if is_traced:
                self.tracer.stop()
                lines = list(self.traced_lines() | self.fixture_lines[report.fspath])
            self.budget -= (seconds := time.process_time() - self.start)
            self.log(report.nodeid, self.outcome, seconds=seconds, lines=lines)


def run_tests(files: list[str], session: Session) -> dict[str, dict[str, Any]]:
    """Run pytest in a fork. Return each test's last log entry, "started" if it never ended."""
    session.path.write_text("")
    if (child := os.fork()) == 0:
        status = 1
        try:
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
            signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
            output = os.open("pytest.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
            os.dup2(output, 1)
            os.dup2(output, 2)
            options = ["-xq", "-n0", "--tb=line", "--assert=plain", f"--basetemp={Path.cwd()}-tmp"]
            status = pytest.main([*options, *files], [session])
        finally:
            sys.stdout.flush()
            os._exit(0 if status == pytest.ExitCode.NO_TESTS_COLLECTED else status)
    has_failed = os.waitpid(child, 0)[1] != 0
    log = {row["test"]: row for row in map(json.loads, session.path.read_text().splitlines())}
    return log or ({files[0]: {"outcome": "failed"}} if has_failed else {})


def failure_in(log: dict[str, dict[str, Any]]) -> str | None:
    return next((test for test in log if log[test]["outcome"] in ("failed", "started")), None)


def files_of(tests: list[str]) -> list[str]:
    return list(dict.fromkeys(test.partition("::")[0] for test in tests))


@contextlib.contextmanager
def planted(mutant: Mutant) -> Iterator[None]:
    # Python would take the bytecode of a file with the same size and second as current.
    bytecode = Path(importlib.util.cache_from_source(str(mutant.path)))
    try:
        mutant.path.write_text(mutant.mutated, "utf-8")
        bytecode.unlink(missing_ok=True)
        yield
    finally:
        mutant.path.write_text(mutant.source, "utf-8")
        bytecode.unlink(missing_ok=True)


class Suite:
    """The tests, with what is known of their times and of the lines that they cover."""

    def __init__(self, journal: Path) -> None:
        files = [str(path) for path in sorted(Path("tests").rglob("test_*.py"))]
        files = [file for file in files if not SKIPPED_TESTS.match(file)]
        if broken := failure_in(listed := run_tests(files, Session([], 0, set()))):
            sys.exit(f"{broken} cannot be collected. See {Path('pytest.txt').resolve()}.")
        self.keys = {
            str(path.resolve()): [
                line_key(path, row) for row in path.read_text("utf-8").split("\n")
            ]
            for path in sorted(PACKAGE.rglob("*.py"))
        }
        self.version = zlib.crc32(repr(self.keys).encode())
        self.journal, self.sound = journal, set[str]()
        self.traces = {test: Trace(0, UNKNOWN_SECONDS, set()) for test in listed}
        journal.touch()
        for test, version, seconds, lines in map(json.loads, journal.read_text().splitlines()):
            if test in listed:
                self.traces[test] = Trace(version, seconds, set(lines))

    def candidates(self, mutant: Mutant) -> list[str]:
        """Return the tests that cover the mutant or might, by their time over their promise."""
        keys, rows = self.keys[str(mutant.path.resolve())], mutant.source.split("\n")
        in_module = {key for key, row in zip(keys, rows, strict=True) if re.search(r"\w", row)}
        own = in_module & {keys[line - 1] for line in mutant.lines} or in_module
        folder, costs, cases = f"tests/{mutant.path.parts[2]}/", {}, Counter[str]()
        for test, trace in self.traces.items():
            if not own.isdisjoint(trace.lines):
                promise = 1.0
            elif trace.version != self.version:
                promise = 0.05 if in_module.isdisjoint(trace.lines) else 0.2
            else:
                continue
            promise *= 10 if test.startswith(folder) else 1
            promise *= 10 if f"/test_{mutant.path.name}" in test else 1
            cases[function := test.partition("[")[0]] += 1  # further cases promise less and less
            costs[test] = (trace.seconds + 0.02) * cases[function] / promise
        return sorted(costs, key=costs.__getitem__)

    def learn(self, test: str, seconds: float, lines: list[tuple[str, int]]) -> None:
        keys = {self.keys[file][line - 1] for file, line in lines if file in self.keys}
        self.traces[test] = Trace(self.version, seconds, keys)
        with self.journal.open("a") as file:
            print(json.dumps([test, self.version, seconds, list(keys)]), file=file)

    def trace_all(self) -> None:
        """Trace each test that has not run on this source, before any mutant's budget starts."""
        stale = [test for test, trace in self.traces.items() if trace.version != self.version]
        for file in files_of(stale):
            tests = [test for test in stale if test.startswith(f"{file}::")]
            for test, row in run_tests([file], Session(tests, math.inf, set(tests))).items():
                if row["outcome"] in ("passed", "skipped"):
                    self.learn(test, row["seconds"], row["lines"])
            print(f"traced {file}", flush=True)

    def judge(self, mutant: Mutant, budget: float, passed: list[str]) -> str | None:
        """Return a test that catches the mutant. Those that do not are added to `passed`."""
        for share in (0.15, 0.85):  # most mutants fail early, and collecting many files is slow
            tests, seconds, done = [], 0.0, set(passed)
            for test in self.candidates(mutant):
                if test not in done and seconds < share * budget:
                    tests.append(test)
                    seconds += self.traces[test].seconds
            if not tests:
                break
            to_trace = {test for test in tests if self.traces[test].version != self.version}
            with planted(mutant):
                log = run_tests(files_of(tests), Session(tests, 2 * share * budget, to_trace))
            for test, row in log.items():
                if row["outcome"] in ("passed", "skipped"):
                    passed.append(test)
                    if test in to_trace:
                        self.learn(test, row["seconds"], row["lines"])
            if failure := failure_in(log):
                self.check_is_sound(failure)
                return failure
        return None

    def check_is_sound(self, test: str) -> None:
        """Stop if this test fails without a mutant too."""
        if test not in self.sound:
            log = run_tests(files_of([test]), Session([test], 0, {test}))
            if failure_in(log):
                sys.exit(f"{test} fails without a mutant. See {Path('pytest.txt').resolve()}.")
            if test in log:  # and not a file, which the mutant kept from being imported
                self.learn(test, log[test]["seconds"], log[test]["lines"])
            self.sound.add(test)


def enter_copy(folder: Path) -> None:
    """Go into a fresh copy of the tree, and import the libraries once for all forks."""
    shutil.rmtree(tree := folder / "tree", ignore_errors=True)
    shutil.copytree(ROOT, tree, symlinks=True, ignore=shutil.ignore_patterns(".*"))
    os.chdir(tree)
    os.nice(10)
    sys.path.insert(0, str(tree / "src"))
    os.environ.update(PYTHONPATH=sys.path[0], OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba"].njit(lambda: 0)()  # Numba sets itself up on the first call
    sys.dont_write_bytecode, sys.pycache_prefix = False, str(folder / "bytecode")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--budget", type=float, default=20, help="CPU seconds for each mutant")
    parser.add_argument("--trace", action="store_true", help="first trace all tests")
    parser.add_argument("--again", type=int, nargs="*", help="go on with these survivors")
    parser.add_argument(
        "--folder", type=Path, default=Path(tempfile.gettempdir(), "grazer-mutants")
    )
    options = parser.parse_args()
    enter_copy(folder := options.folder.resolve())
    suite, mutants = Suite(folder / "traces.jsonl"), draw(options.count, options.seed)
    if options.trace:
        suite.trace_all()
    journal, caught = folder / "verdicts.json", 0
    verdicts = json.loads(journal.read_text()) if journal.exists() else {}
    for number, mutant in enumerate(mutants, 1):
        key = hashlib.sha256(mutant.mutated.encode()).hexdigest()
        failure, passed = verdicts.get(key, (None, []))
        is_retried = options.again == [] or number in (options.again or [])
        if key not in verdicts or (is_retried and not failure):
            failure = suite.judge(mutant, options.budget, passed)
            verdicts[key] = failure, [] if failure else passed
            (draft := journal.with_suffix(".new")).write_text(json.dumps(verdicts))
            draft.replace(journal)
        if failure:
            caught += 1
            print(f"{number} caught by {failure}", flush=True)
        else:
            untried = set(suite.candidates(mutant)) - set(passed)
            untraced = sum(suite.traces[test].version != suite.version for test in untried)
            print(
                f"{number} survived {len(passed)} tests. Untried are {len(untried) - untraced} "
                f"that cover it, and {untraced} that have not been traced."
            )
            print(mutant.diff, flush=True)
    print(f"Of {len(mutants)} mutants, {caught} were caught.")


if __name__ == "__main__":
    main()
