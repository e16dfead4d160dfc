"""Parameters that are defined by others, and the dimensions of the user's own names."""

import contextlib
import functools
import graphlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from grazer._base import quantity as q
from grazer._base.arrays import RealArray
from grazer._base.inputs import Key
from grazer._base.messages import did_you_mean
from grazer._base.unit_table import UNITS, dimension_of, tidy, unit_factor
from grazer.beam_path.path import line_of
from grazer.errors import InputError
from grazer.fitting.measurement import Measurement
from grazer.fitting.names import OWN, in_sample, is_own_name, parameter_of_fit, scan_of
from grazer.parameters.expressions import DETUNING, NUMBER, Dimension, Node, dimension_in, parsed
from grazer.parameters.paths import Parameter, Path, Section, check_distinct
from grazer.parameters.setup import Setup, value_at
from grazer.sample.detuning import in_widths

_OF_DETUNING = "velocity", "energy"  # the dimensions of the units in which a shift may be given


@contextlib.contextmanager
def _in_definition(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"The definition of {name} cannot be used. {error}") from None


def _tree(given: object) -> Node:
    """Return the tree of a definition. A plain number is in SI, as everywhere."""
    if isinstance(given, str):
        return parsed(given)
    return Node("number", text="SI", value=q.scalar(given, "It", q.REAL))


def _dimension_of_key(key: Key) -> Dimension:
    return DETUNING if key.is_in_widths else Dimension.of(key.dimension or "number")


def _dimension_of_bounds(given: Any) -> str | None:
    """Return the dimension of the unit in which bounds are typed, if they have one."""
    texts = (
        [end for end in given if isinstance(end, str)] if isinstance(given, list | tuple) else []
    )
    units = (re.sub(rf"^{q.NUMBER} ?", "", tidy(text[:100])) for text in texts)
    return next((dimension_of(unit) for unit in units if unit), None)


class Definitions:
    """The varied and the defined parameters of a fit, which are the columns of its values.

    `fixed` has the paths that definitions read and that nothing sets, with their values.
    """

    def __init__(
        self,
        setup: Setup,
        measurements: Sequence[Measurement],
        vary: Mapping[str, Any],
        define: Mapping[str, Any],
    ) -> None:
        self._setup, self._measurements, self._names = setup, measurements, [*vary, *define]
        if both := vary.keys() & define.keys():
            raise InputError(f"{both.pop()} is both varied and defined. Keep one of the two.")
        self._trees: dict[str, Node] = {}
        for name, given in define.items():
            with _in_definition(name):
                self._trees[name] = _tree(given)
        read = {leaf.text for tree in self._trees.values() for leaf in tree.leaves("name")}
        own = {name for name in self._names if is_own_name(name) and name in {*read, *define}}
        # A misspelt name in a definition leaves the right one unread, and must get the blame.
        if name := min(filter(is_own_name, read - {*self._names}), default=""):
            words = list(filter(is_own_name, self._names)) or self._names
            raise InputError(
                f"A definition reads {name}, which is neither varied nor defined. "
                f"{did_you_mean(name, words)}"
            )
        keys = {name: self._parameter(name) for name in self._names if name not in own}
        check_distinct(keys.values())
        self._columns = {name: self._names.index(name) for name in own}
        self.fixed: dict[str, tuple[Path, float]] = {}
        self._dimensions = {name: _dimension_of_key(tie.key) for name, tie in keys.items()}
        for name, tree in self._trees.items():
            with _in_definition(name):
                for leaf in tree.leaves("name"):
                    self._look_up(leaf.text, keys)
        self._order = self._in_order()
        self._infer_dimensions({name: _dimension_of_bounds(vary[name]) for name in own & {*vary}})
        self.parameters = [keys.get(name) or self._own_parameter(name) for name in self._names]
        self._sizes = {name: self._unit_sizes(name) for name in define}

    def _parameter(self, name: str) -> Parameter:
        found = parameter_of_fit(name, self._setup, self._measurements)
        _ = found.allowed  # which refuses a key that is no number
        return found

    def _look_up(self, name: str, keys: Mapping[str, Parameter]) -> None:
        """Note the column of a name that a definition reads, or else its fixed value."""
        if name in self._columns or name in self.fixed:
            return
        path, *others = self._parameter(name).paths
        if others:
            raise InputError(f"{name} stands for several keys. Name one of them.")
        self._dimensions[name], shared = _dimension_of_key(path.key), in_sample(path)
        for wanted in (path, shared or path):  # a scan's own value comes before the common one
            for other, tie in keys.items():
                if any(own.parts == wanted.parts for own in tie.paths):
                    self._columns[name] = self._names.index(other)
                    return
        if shared:
            value = value_at(self._setup, shared)
        else:
            value = getattr(self._measurements[int(path.tables[1])], path.name)
        assert path.key.allowed is not None
        self.fixed[name] = path, q.scalar(value, name, path.key.allowed)

    def _in_order(self) -> list[str]:
        """Return the defined names, each after those that it reads."""
        needs = {
            name: {
                self._names[self._columns[leaf.text]]
                for leaf in tree.leaves("name")
                if leaf.text in self._columns
            }
            for name, tree in self._trees.items()
        }
        try:
            return [
                name for name in graphlib.TopologicalSorter(needs).static_order() if name in needs
            ]
        except graphlib.CycleError as error:
            raise InputError(
                f"The definitions are circular: {' needs '.join(error.args[1][::-1])}. Vary one of "
                "these, and define the others by it."
            ) from None

    def _units(self, name: str) -> dict[str, Dimension]:
        """Return the dimension of each unit in a definition. In a shift, mm/s is a detuning."""
        wanted, tree = self._dimensions.get(name), self._trees[name]
        has_shifts = DETUNING in {
            wanted,
            *(self._dimensions.get(x.text) for x in tree.leaves("name")),
        }
        units = {leaf.text: dimension_of(leaf.text) or "number" for leaf in tree.leaves("number")}
        return {
            unit: DETUNING if has_shifts and own in _OF_DETUNING else Dimension.of(own)
            for unit, own in units.items()
        } | {"SI": wanted or NUMBER}

    def _infer_dimensions(self, of_bounds: Mapping[str, str | None]) -> None:
        """Find the dimensions of the user's own names, and check those of all definitions."""
        known = self._dimensions
        certain = {name: own for name, own in of_bounds.items() if own and own not in _OF_DETUNING}
        # What the definitions leave open is taken from the bounds, and in the end is a number.
        for guesses in (certain, {name: own for name, own in of_bounds.items() if own}, of_bounds):
            for name, own in guesses.items():
                known.setdefault(name, Dimension.of(own or "number"))
            for name in [*self._order, *self._order[::-1], *self._order]:
                with _in_definition(name):
                    found = dimension_in(
                        self._trees[name], known.get(name), known, self._units(name)
                    )
                if found is not None:
                    known[name] = found

    def _own_parameter(self, name: str) -> Parameter:
        dimension = self._dimensions[name]
        word = str(dimension) if str(dimension) in UNITS else "number"  # any other is in SI
        allowed = q.REAL._replace(dimension=word, usual=(next(iter(UNITS[word])),))
        if dimension == DETUNING:
            line = line_of(self._setup.stack, self._setup.elements, None)
            allowed = allowed._replace(reader=functools.partial(in_widths, line=line))
        key = Key(allowed, is_in_widths=dimension == DETUNING)
        return Parameter(name, (Path((OWN,), name, None, key, Section({})),))

    def _unit_sizes(self, name: str) -> dict[str, float]:
        """Return the size of each unit in a definition, in SI or in natural widths."""
        sizes = {"": 1.0, "SI": 1.0}
        for unit, dimension in self._units(name).items():
            if unit not in sizes and dimension == DETUNING:
                line = line_of(self._setup.stack, self._setup.elements, None)
                sizes[unit] = in_widths(f"1 {unit}", name, line)
            elif unit not in sizes:
                sizes[unit] = unit_factor(unit, dimension_of(unit) or "number", name)
        return sizes

    def completed(self, varied: RealArray) -> RealArray:
        """Return these values[..., varied parameter], followed by the defined ones."""
        if not self._order:
            return varied
        values = np.empty((*varied.shape[:-1], len(self._names)))
        values[..., : varied.shape[-1]] = varied

        def value_of(leaf: Node, sizes: Mapping[str, float]) -> RealArray | float:
            if leaf.kind == "number":
                return leaf.value * sizes[leaf.text]
            if leaf.text in self.fixed:
                return self.fixed[leaf.text][1]
            return values[..., self._columns[leaf.text]]

        for name in self._order:
            reader = functools.partial(value_of, sizes=self._sizes[name])
            values[..., self._names.index(name)] = self._trees[name].evaluated(reader)
        return values

    def check_fixed(self, samples: Mapping[int | None, Setup]) -> None:
        """Refuse a value that is read as fixed, if it differs in these samples of the scans."""
        for name, (path, value) in self.fixed.items():
            own = in_sample(path)
            if own and abs(value_at(samples[scan_of(path)], own) - value) > 1e-9 * abs(value):
                raise InputError(
                    f"A definition reads {name}, which changes with a parameter that is set under "
                    "another name. Write the definition with that parameter's own name."
                )
