"""Sweeps over the parameters of an experiment."""

import functools
import hashlib
import itertools
import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import xarray as xr

from grazer._base import quantity as q
from grazer._base.arrays import figure
from grazer._base.constants import MAX_SWEEP_POINTS
from grazer._base.progress import progress_bar
from grazer.design import workers as pools
from grazer.design.journal import Journal, Row
from grazer.errors import ConvergenceError, InputError, _collecting, _warn
from grazer.kernels.jit import thread_count

_SECONDS_BEFORE_WORKERS = 1.5  # about what starting them costs


class Sweepable(Protocol):
    """What a sweep needs of an experiment, which lives on a higher floor."""

    def _sweep_axes(self, over: Mapping[str, Any] | None) -> dict[str, tuple[list[Any], str]]: ...
    def _sweep_figures(self, names: Sequence[str] | None) -> dict[str, tuple[str, str]]: ...
    def _figures_at(self, changes: Mapping[str, Any], names: Sequence[str]) -> list[float]: ...
    def _record(self) -> xr.Dataset: ...


def _compute(
    experiment: Sweepable, axes: dict[str, Any], names: list[str], indices: list[int]
) -> list[Row]:
    rows: list[Row] = []
    for index in indices:
        place = np.unravel_index(index, [len(values) for values in axes.values()])
        changes = {name: values[i] for (name, values), i in zip(axes.items(), place, strict=True)}
        with _collecting() as warnings:
            try:
                rows.append((index, experiment._figures_at(changes, names), "", " ".join(warnings)))
            except Exception as error:  # one bad point must not end the others
                known = isinstance(error, InputError | ConvergenceError)
                rows.append((index, [], str(error) if known else repr(error), ""))
    return rows


def _fingerprint(record: xr.Dataset, axes: object, names: object) -> str:
    digest = hashlib.sha256(
        repr((record.attrs["inputs"], record.attrs["grazer_version"], axes, names)).encode()
    )
    for variable in record.data_vars.values():
        digest.update(variable.values.tobytes())
    return digest.hexdigest()


def _batches(
    job: pools.Job, todo: deque[int], workers: int | None, scheduler: Any
) -> Iterable[list[Row]]:
    if scheduler is not None:
        return pools.run_on(pools.DaskPool(scheduler), job, todo)
    if (workers or thread_count()) == 1:
        return pools.run_here(job, todo, math.inf)
    here = pools.run_here(job, todo, 0 if workers else _SECONDS_BEFORE_WORKERS)
    return itertools.chain(
        here, pools.run_on(pools.LocalPool(workers or thread_count()), job, todo)
    )


def sweep(
    experiment: Sweepable,
    over: Mapping[str, Any] | None = None,
    *,
    figures: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[int, int], None] = True,
) -> xr.Dataset:
    """The `figures` of an experiment on a grid of its parameters.

    `over` maps keys of the experiment file, such as `beam.waist` or `materials.C.density`, to their
    values; it defaults to the file's `[sweep]` table. The points run on `workers` local processes
    (default: all cores), or on a Dask `scheduler` (an address or a client). With a `checkpoint`
    file, they are saved as they come, and the same call resumes. A point that fails is NaN, with
    its reason in `error`.
    """
    if not hasattr(experiment, "_sweep_axes"):
        raise InputError("sweep takes an experiment: gz.load(path) or gz.Experiment(stack, beam).")
    if workers is not None:
        workers = q.integer(workers, "workers", 1, 4096)
    axes, columns = experiment._sweep_axes(over), experiment._sweep_figures(figures)
    shape = [len(values) for values, _ in axes.values()]
    if (total := math.prod(shape)) > MAX_SWEEP_POINTS:
        raise InputError(
            f"The sweep has {total:.3g} points; the limit is {MAX_SWEEP_POINTS:.0e}. Split it."
        )
    record, grid = experiment._record(), {name: values for name, (values, _) in axes.items()}
    table, finished = np.full((total, len(columns)), math.nan), np.zeros(total, bool)
    notes = np.full((2, total), "", object)

    def accept(rows: Iterable[Row]) -> None:
        for index, values, error, warning in rows:
            table[index], finished[index] = values or math.nan, True
            notes[:, index] = sys.intern(error), sys.intern(warning)

    journal = (
        None
        if checkpoint is None
        else Journal(checkpoint, _fingerprint(record, grid, list(columns)))
    )
    accept(journal.saved() if journal else ())
    todo = deque(np.flatnonzero(~finished).tolist())
    packed = {
        name: np.array(values) if isinstance(values[0], float) else values
        for name, values in grid.items()
    }
    job = functools.partial(_compute, experiment, packed, list(columns))
    batches = _batches(job, todo, workers, scheduler)
    with progress_bar("sweep", progress) as report:
        report(total - len(todo), total)
        for rows in batches:
            if journal:
                journal.add(rows)
            accept(rows)
            report(int(finished.sum()), total)
    for kind, column, verb in zip(
        ("error", "warning"), notes, ("failed", "have warnings"), strict=True
    ):
        if (marked := np.flatnonzero(column)).size:
            _warn(
                f"{marked.size} of {total} points {verb} (see {kind!r}). The first: "
                f"{column[marked[0]]}"
            )
    dims = tuple(axes)
    variables = {
        name: figure(table[:, i].reshape(shape), *about, dims)
        for i, (name, about) in enumerate(columns.items())
    }
    variables["error"] = xr.Variable(dims, notes[0].reshape(shape), {"long_name": "why it failed"})
    variables["warning"] = xr.Variable(dims, notes[1].reshape(shape), {"long_name": "validity"})
    coords = {name: figure(values, unit, name, name) for name, (values, unit) in axes.items()}
    return xr.Dataset(variables | dict(record.data_vars), coords, record.attrs)
