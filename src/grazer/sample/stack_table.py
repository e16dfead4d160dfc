"""A stack as a table for people."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

from grazer._base.display import pretty
from grazer.sample.material import Material
from grazer.sample.site import is_split

if TYPE_CHECKING:
    from grazer.sample.stack import Stack

_MOST_LAYERS = 40  # about a screen


def _repeat_at(layers: Sequence[object], start: int) -> tuple[int, int]:
    """The period and the count of a repeat that begins here, or (1, 1)."""
    for period in range(2, 9):
        unit, end = layers[start : start + period], start + period
        while end < len(layers) and layers[end : end + period] == unit:
            end += period
        if end - start >= 3 * period:
            return period, (end - start) // period
    return 1, 1


def stack_line(stack: "Stack") -> str:
    """What `Stack.parse` reads, with repeats written once."""
    parts, grouped, index = str(stack).split(" / "), [], 0
    while index < len(parts):
        period, count = _repeat_at(parts, index)
        unit = " / ".join(parts[index : index + period])
        grouped.append(unit if count == 1 else f"{count} x ({unit})")
        index += period * count
    return " / ".join(grouped)


def stack_rows(stack: "Stack", unit: str = "") -> list[tuple[str, ...]]:
    """The heading, the top layers, then the substrate. `unit` is that of the lengths."""

    def row(label: str, material: Material, thickness: str, rough: float) -> tuple[str, ...]:
        density = pretty(material.density, "density") if material.density else ""
        if material.delta is not None:
            density = f"δ = {material.delta:.5g}, β = {material.beta:.4g}"
        line = material.transition
        resonance = f"{line.name}, {(material.enrichment or 0) * 100:.4g} %" if line else ""
        if any(map(is_split, material.sites)):
            resonance += f", split ({len(material.sites)} site{'s' * (len(material.sites) > 1)})"
        return label, material.name, thickness, pretty(rough, "length", 4, unit), density, resonance

    rows: list[tuple[str, ...]] = [
        ("layer", "material", "thickness", "roughness", "density or index", "resonant")
    ]
    index = 0
    while index < len(stack.layers) and len(rows) <= _MOST_LAYERS:
        period, count = _repeat_at(stack.layers, index)
        for number, layer in enumerate(stack.layers[index : index + period], index):
            thickness = pretty(layer.thickness, "length", 4, unit)
            rows.append(row(str(number), layer.material, thickness, layer.roughness))
        if count > 1:
            label = f"{index + period}–{index + period * count - 1}"
            rows.append((label, f"these {period}, {count - 1} more times", "", "", "", ""))
        index += period * count
    if index < len(stack.layers):
        rows.append(("…", f"{len(stack.layers) - index} more", "", "", "", ""))
    return [*rows, row("substrate", stack.substrate, "∞", stack.substrate_roughness)]


def stack_html(stack: "Stack") -> str:
    lines = [
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for index, row in enumerate(stack_rows(stack))
        for tag in ["td" if index else "th"]
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
