"""An experiment: a stack, a beam, a pulse, and what to compute for them."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from grazer._base.frozen import Frozen
from grazer.design import parameters
from grazer.design.optimize import Design, optimize
from grazer.errors import InputError, _collecting, _did_you_mean, _warn
from grazer.experiment import building, changes, reading, result, store, writing
from grazer.experiment.reading import Origin
from grazer.experiment.running import FIGURES, SWEPT_BY_DEFAULT, Run, everything
from grazer.experiment.schema import FORMAT, Data, Document
from grazer.light.beam import Beam, as_beam
from grazer.light.pulse import AnyPulse, as_pulse
from grazer.sample.stack import Stack, as_stack, named_material, same_formula

_SAMPLE_KEYS = (
    "stack",
    "layers",
    "orso",
    "substrate",
    "substrate_roughness",
    "sample_length",
    "materials",
    "transitions",
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Experiment(Frozen):
    """What an experiment file holds. `gz.load` reads one; this makes one from Python objects."""

    stack: Stack
    beam: Beam
    pulse: AnyPulse | None
    title: str
    _data: Data
    _document: Document
    _attachments: dict[str, bytes]
    _origin: Origin
    _notes: list[str]

    def __init__(
        self, stack: Stack, beam: Beam, pulse: AnyPulse | None = None, *, title: str = ""
    ) -> None:
        data: Data = {"format": FORMAT, "title": str(title), **writing.sample(as_stack(stack))}
        data["beam"], attachments = writing.beam(as_beam(beam))
        if pulse is not None:
            data["pulse"], more = writing.pulse(as_pulse(pulse))
            attachments |= more
        self._build(data, attachments, Origin())

    def _build(
        self,
        data: Data,
        attachments: Mapping[str, bytes],
        origin: Origin,
        like: "Experiment | None" = None,
    ) -> None:
        """`like` lends the parts whose keys have not changed, since those can be slow to make."""
        document = reading.validate(data, origin)

        def kept(*keys: str) -> bool:
            return like is not None and all(data.get(key) is like._data.get(key) for key in keys)

        with _collecting() as notes:
            stack = (
                like.stack
                if like and kept(*_SAMPLE_KEYS) and (kept("beam") or "orso" not in data)
                else building.stack(document, attachments, origin)
            )
            with origin.at("beam"):
                beam = (
                    like.beam
                    if like and kept("beam", *_SAMPLE_KEYS)
                    else building.beam(document, stack, attachments)
                )
            with origin.at("pulse"):
                pulse = (
                    like.pulse if like and kept("pulse") else building.pulse(document, attachments)
                )
        self._set(stack=stack, beam=beam, pulse=pulse, title=document.title, _notes=notes)
        self._set(_data=data, _document=document, _attachments=dict(attachments), _origin=origin)

    @classmethod
    def _of(
        cls,
        data: Data,
        attachments: Mapping[str, bytes],
        origin: Origin,
        like: "Experiment | None" = None,
    ) -> "Experiment":
        experiment = object.__new__(cls)
        experiment._build(data, attachments, origin, like)
        return experiment

    def _key(self) -> tuple[object, ...]:
        settings = {
            key: getattr(self._document, key)
            for key in ("excitation", "output", "decay", "optimize", "sweep")
        }
        beam = (
            (repr(self.beam), self._attachments.get("beam"))
            if "beam" in self._attachments
            else self.beam
        )
        return self.stack, beam, self.pulse, self.title, repr(settings)

    def __repr__(self) -> str:
        parts = [repr(part) for part in (self.stack, self.beam, self.pulse) if part is not None]
        return "\n  ".join([f"<Experiment {self.title!r}", *parts]) + ">"

    def to_toml(self) -> str:
        """The experiment file's text."""
        return tomli_w.dumps(self._data)

    def _files(self, name: str) -> dict[str, bytes]:
        """The experiment file under this name, and the data files that it needs beside it."""
        data, files = copy.deepcopy(self._data), {}
        for role, content in self._attachments.items():
            holder, key = (data, role) if role == "orso" else (data[role], "file")
            holder[key] = writing.attachment_name(role, content)
            files[holder[key]] = content
        return files | {name: store.stamped(tomli_w.dumps(data))}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the experiment file, and any sampled beam or pulse beside it."""
        store.write(Path(path).parent, self._files(Path(path).name))

    def with_values(self, values: Mapping[str, Any]) -> "Experiment":
        """A copy with changed keys, such as {"beam.waist": "50 nm"}. Plain numbers are SI."""
        if (
            "stack" in values
            and len(values) > 1
            and any(name.startswith(("layers", "substrate", "materials")) for name in values)
        ):
            rest = {name: value for name, value in values.items() if name != "stack"}
            return self.with_values({"stack": values["stack"]}).with_values(rest)
        count = len(self.stack.layers)
        targets = [
            (path, value) for name, value in values.items() for path in changes.paths(name, count)
        ]
        data, attachments = self._data, self._attachments
        if self._document.orso is not None and any(
            path.parts[0] in _SAMPLE_KEYS for path, _ in targets
        ):
            return self._of(*self._with_sample(self.stack), Origin()).with_values(values)
        if (waist_y := getattr(self.beam, "waist_y", None)) and any(
            path.parts[1:] in (("waist",), ("fwhm",), ("divergence",)) and np.ndim(value) == 0
            for path, value in targets
        ):  # one size is that in the plane of incidence
            targets.insert(0, (changes.path("beam.waist_y", 0), waist_y))
        if any(
            path.parts[0] in ("layers", "substrate", "substrate_roughness") for path, _ in targets
        ):
            data, attachments = self._with_flat_layers()
        return self._of(
            changes.changed(data, [(self._as_defined(path), value) for path, value in targets]),
            attachments,
            Origin(),
            self,
        )

    def _as_defined(self, path: changes.Path) -> changes.Path:
        """With a material's name spelt as its table has it."""
        if path.parts[0] != "materials":
            return path
        known = [*self._document.materials, *(one.name for one in self.stack._arrays.materials)]
        name = path.parts[1]
        found = (
            name
            if name in self._document.materials
            else next((one for one in known if one == name or same_formula(one, name)), None)
        )
        if found is None:
            raise InputError(f"The stack has no material {name!r}. {_did_you_mean(name, known)}")
        return path._replace(parts=("materials", found, path.parts[2]))

    def _with_flat_layers(self) -> tuple[Data, dict[str, bytes]]:
        *layers, last = (
            {key: value for key, value in entry._asdict().items() if value is not None}
            for entry in building.entries(self._document)
        )
        data = {key: value for key, value in self._data.items() if key != "stack"}
        data.update(
            layers=layers, substrate=last["material"], substrate_roughness=last.get("roughness", 0)
        )
        return data, self._attachments

    def _with_sample(self, stack: Stack) -> tuple[Data, dict[str, bytes]]:
        data = {key: value for key, value in self._data.items() if key not in _SAMPLE_KEYS}
        attachments = {
            role: content for role, content in self._attachments.items() if role != "orso"
        }
        return data | writing.sample(stack), attachments

    def with_design(self, design: Design) -> "Experiment":
        """A copy with an optimum's stack and beam, and no [optimize] or [sweep] table."""
        return self._with_design(design, ())

    def _with_design(self, design: Design, kept: tuple[str, ...]) -> "Experiment":
        data, attachments = self._with_sample(design.stack)
        data = {
            key: value
            for key, value in data.items()
            if key in kept or key not in ("optimize", "sweep")
        }
        if kept:  # those tables may name materials that the optimum does not use
            for key in ("materials", "transitions"):
                data[key] = self._data.get(key, {}) | data.get(key, {})
        values = {"beam.angle": design.beam.angle, "beam.focus": design.beam.focus}
        if "beam.waist" in design.parameters:
            values["beam.waist"] = design.parameters["beam.waist"]
            if waist_y := getattr(design.beam, "waist_y", None):
                values["beam.waist_y"] = waist_y
        targets = [(changes.path(name, 0), value) for name, value in values.items()]
        return self._of(changes.changed(data, targets), attachments, Origin())

    def _run(self) -> Run:
        for note in self._notes:
            _warn(note)
        return Run(self._document, self.stack, self.beam, self.pulse)

    def run(self) -> xr.Dataset:
        """Everything that `grazer run` reports, as one dataset that carries its inputs."""
        with _collecting() as warnings, self._origin.at():
            computed = everything(self._run())
        for warning in warnings:
            _warn(warning)
        record = self._record()
        attrs = record.attrs | computed.attrs | {"warnings": "\n".join(warnings)}
        return computed.assign(record.data_vars).assign_attrs(attrs)

    def optimize(self, *, progress: Callable[[int, int], None] | None = None) -> Design:
        """`gz.optimize` with the settings of the [optimize] table."""
        if (table := self._document.optimize) is None:
            raise self._origin.error(
                (), "There is no [optimize] table. 'grazer init' writes an example."
            )
        self._run()  # for the warnings about its input
        options: Data = {"layer": self._document.output.layer} | table.given()
        known = building.materials(self._document, self._origin)
        with self._origin.at("optimize"):
            for key in ("vary", "errors"):
                options[key] = changes.flattened(getattr(table, key))
                for name, value in options[key].items():
                    changes.need_units(
                        value, name, parameters.parameter(name, self.stack, self.beam).kind
                    )
            options["materials"] = {
                place: [named_material(name, known) for name in names]
                for place, names in table.materials.items()
            }
            sublevels = self._document.excitation.sublevels
            return optimize(
                self.stack,
                self.beam,
                pulse=self.pulse,
                sublevels=sublevels,
                progress=progress,
                **options,
            )

    def _record(self) -> xr.Dataset:
        """The inputs, as a result stores them."""
        files = {
            f"{result.ATTACHMENT}{role}": (f"{role}_byte", np.frombuffer(content, np.uint8))
            for role, content in self._attachments.items()
        }
        described = {"title": self.title, "stack": str(self.stack), "beam": repr(self.beam)}
        if self.pulse is not None:
            described["pulse"] = repr(self.pulse)
        described["materials"] = "\n".join(map(repr, self.stack._arrays.materials))
        described = {key: text.replace("\0", "") for key, text in described.items()}
        return xr.Dataset(files, attrs=described | {"inputs": self.to_toml()} | result.provenance())

    def _sweep_axes(self, over: Mapping[str, Any] | None) -> dict[str, tuple[list[Any], str]]:
        table = self._document.sweep
        given = over if over is not None else changes.flattened(table.over) if table else None
        if not given or not isinstance(given, Mapping):
            raise InputError("There is nothing to sweep. Add a [sweep.over] table, or give over=.")
        axes, targets = {}, []
        for name, values in given.items():
            with (self._origin if over is None else Origin()).at("sweep", name):
                paths = [
                    self._as_defined(path) for path in changes.paths(name, len(self.stack.layers))
                ]
                if over is None:
                    changes.need_units(values, name, paths[0].dimension)
                axes[name] = changes.sweep_values(values, name, paths[0].dimension)
                targets += paths
        if len(set(targets)) < len(targets):
            raise InputError("A parameter is swept twice. Name each once.")
        return axes

    def _sweep_figures(self, names: Sequence[str] | None) -> dict[str, tuple[str, str]]:
        run = self._run()
        if isinstance(names, str):
            names = [names]
        if not names and self._document.sweep:
            names = self._document.sweep.figures
        offered = [name for name, one in FIGURES.items() if run.has(one.need)]
        for name in names or ():
            if name not in offered:
                raise InputError(
                    f"This experiment has no figure {name!r}. {_did_you_mean(name, offered)}"
                )
        return {name: FIGURES[name][:2] for name in names or SWEPT_BY_DEFAULT if name in offered}

    def _figures_at(self, values: Mapping[str, Any], names: Sequence[str]) -> list[float]:
        return list(self.with_values(values)._run().figures(names).values())
