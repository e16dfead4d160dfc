"""Arithmetic on parameters, such as "period - layers[0].thickness - 0.5 nm".

The text is read into a tree by the grammar below, and is never given to Python to execute.

    sum      product, joined by + or -
    product  signed, joined by * or /
    signed   - signed, or atom, perhaps followed by ^ signed
    atom     a number with or without a unit, a parameter, function(sum), or (sum)
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from grazer._base.arrays import RealArray
from grazer._base.unit_table import dimension_of, tidy
from grazer.errors import InputError

_LONGEST = 500  # characters, and so also a bound on the depth of the tree
_DEEPEST = 40  # brackets, signs and powers within one another
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
FUNCTIONS: dict[str, Any] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_NUMBER = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) ?", re.ASCII)
_UNITS = re.compile(r"[^\W\d]+/[^\W\d]+(?:\^\d)?"), re.compile(r"[^\W\d]+|[°%]")  # longest first
_INDEX = r"(?:\[ ?-?\d{1,7} ?\])?"
# A material's name may hold dots, brackets and hyphens, so it runs up to the key that follows it.
_OF_MATERIAL = r"(?:materials|transitions)\.(?:\"[^\"]+\"|\S+?)(?=\.[a-z])"
_NAME = re.compile(rf"(?:scans{_INDEX}\.)?(?:{_OF_MATERIAL}|[^\W\d]\w*{_INDEX})(?:\.\w+{_INDEX})*")


class Node(NamedTuple):
    """An operator or a function with its operands, or else a "name" or a "number"."""

    kind: str
    operands: "tuple[Node, ...]" = ()
    text: str = ""  # of a name, or of a number's unit
    value: float = 0.0  # of a number, as it is typed

    def leaves(self, kind: str) -> "Iterator[Node]":
        if self.kind == kind:
            yield self
        for operand in self.operands:
            yield from operand.leaves(kind)

    def evaluated(self, value_of: "Callable[[Node], RealArray | float]") -> Any:
        """Return the result, given the values of names and numbers. It is NaN where undefined."""
        if not self.operands:
            return value_of(self)
        operands = [operand.evaluated(value_of) for operand in self.operands]
        with np.errstate(all="ignore"):
            return (_OPERATORS.get(self.kind) or FUNCTIONS[self.kind])(*operands)


class _Reader:
    """Reads one expression from left to right. `rest` is the text that is left."""

    def __init__(self, text: str) -> None:
        self.rest, self._depth = text, 0

    def _takes(self, signs: str) -> str:
        """Consume and return the next character if it is one of these, or else return ""."""
        self.rest = self.rest.lstrip()
        if not self.rest or self.rest[0] not in signs:
            return ""
        sign, self.rest = self.rest[0], self.rest[1:].lstrip()
        return sign

    def _consumed(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.rest):
            self.rest = self.rest[found.end() :]
        return found

    def fault(self, wanted: str) -> InputError:
        where = f"at {self.rest[:25]!r}" if self.rest else "at its end"
        return InputError(f"{wanted} is expected {where}.")

    def sum(self) -> Node:
        node = self._product()
        while sign := self._takes("+-"):
            node = Node(sign, (node, self._product()))
        return node

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._takes("*/"):
            node = Node(sign, (node, self._signed()))
        return node

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError("It is nested too deeply. Define its parts by their own names.")
        if sign := self._takes("+-"):
            node = Node(sign, (Node("number"), self._signed()))
        else:
            node = self._atom()
            if self._takes("^"):
                node = Node("^", (node, self._signed()))
        self._depth -= 1
        return node

    def _bracketed(self) -> Node:
        node = self.sum()
        if not self._takes(")"):
            raise self.fault("A closing bracket")
        return node

    def _atom(self) -> Node:
        if self._takes("("):
            return self._bracketed()
        if number := self._consumed(_NUMBER):
            for pattern in _UNITS:
                if (unit := pattern.match(self.rest)) and dimension_of(unit[0]):
                    self._consumed(pattern)
                    return Node("number", (), unit[0], float(number[1]))
            return Node("number", value=float(number[1]))
        if not (name := self._consumed(_NAME)):
            raise self.fault("A number, a parameter or a bracket")
        if not self._takes("("):
            is_pi = name[0] == "pi"
            return Node("number", value=math.pi) if is_pi else Node("name", (), name[0])
        if name[0] not in FUNCTIONS:
            raise InputError(f"There is no function {name[0]!r}. There are {', '.join(FUNCTIONS)}.")
        return Node(name[0], (self._bracketed(),))


def parsed(text: str) -> Node:
    """Return the tree of an expression, or raise an error that says where it cannot be read."""
    if len(text) > _LONGEST:
        raise InputError(f"It has over {_LONGEST} characters. Define its parts by their own names.")
    reader = _Reader(tidy(text).replace("×", "*"))
    node = reader.sum()
    if reader.rest:
        raise reader.fault("An operator (+ - * / ^) or a known unit")
    return node


class Dimension(NamedTuple):
    """The powers of named dimensions, such as (("length", 2),). A pure number has none."""

    powers: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, name: str) -> "Dimension":
        return cls(() if name == "number" else ((name, 1),))

    def times(self, other: "Dimension", power: float = 1) -> "Dimension":
        """Return this times the other to some power."""
        powers = dict(self.powers)
        for name, own in other.powers:
            powers[name] = round(powers.get(name, 0) + power * own, 9)
        return Dimension(tuple(sorted((name, own) for name, own in powers.items() if own)))

    def __str__(self) -> str:
        parts = (name if power == 1 else f"{name}^{power:g}" for name, power in self.powers)
        return " × ".join(parts) or "number"


NUMBER, ANGLE = Dimension(), Dimension.of("angle")
DETUNING = Dimension.of("detuning")  # in natural widths, in which a plain number may be given too


def dimension_in(
    node: Node,
    wanted: Dimension | None,
    names: dict[str, Dimension],
    units: Mapping[str, Dimension],
) -> Dimension | None:
    """Return an expression's dimension, or None if it is still open, and check it if `wanted`.

    A name that is not among `names` is added to them, where only one dimension would suit it.
    """

    def of(operand: Node, expected: Dimension | None = None) -> Dimension | None:
        return dimension_in(operand, expected, names, units)

    found: Dimension | None
    match node.kind, node.operands:
        case "name", _:
            found = names.get(node.text) if wanted is None else names.setdefault(node.text, wanted)
        case "number", _ if node.text:
            found = units[node.text]
        case "number", _:
            found = wanted if not node.value or wanted == DETUNING else NUMBER
        case "+" | "-" | "abs", operands:
            known = [wanted, *map(of, operands)] if wanted is None else [wanted]
            # A plain number may be a detuning, so any other operand decides.
            found = max((own for own in known if own is not None), default=None)
            for operand in operands if found is not None else ():
                of(operand, found)
        case "*" | "/", (left, right):
            power, first, second = 1 if node.kind == "*" else -1, of(left), of(right)
            if wanted is not None and first is None and second is not None:
                first = of(left, wanted.times(second, -power))
            elif wanted is not None and second is None and first is not None:
                second = of(right, NUMBER.times(wanted.times(first, -1), power))
            found = None if first is None or second is None else first.times(second, power)
        case "^" | "sqrt", (base, *exponent):
            if exponent and any(exponent[0].leaves("name")):
                of(exponent[0], NUMBER)
                found = of(base, NUMBER)
            else:
                size = exponent[0].evaluated(lambda leaf: leaf.value) if exponent else 0.5
                own = of(base) or of(
                    base, None if wanted is None or not size else NUMBER.times(wanted, 1 / size)
                )
                found = None if own is None else NUMBER.times(own, size)
        case "sin" | "cos" | "tan", (operand,):
            of(operand, NUMBER if of(operand) == NUMBER else ANGLE)
            found = NUMBER
        case _:
            of(node.operands[0], NUMBER)
            found = ANGLE if node.kind.startswith("a") else NUMBER
    if wanted is not None and found is not None and found != wanted:
        cure = "Give the number its unit" if node.kind == "number" else "Check its units"
        raise InputError(f"It has a {found} where a {wanted} is needed. {cure}.")
    return found
