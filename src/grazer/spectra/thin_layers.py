"""Quick, approximate time spectra of many stacks at once, for searches.

They are the sums of exponentials of method.md, Eqs. (9.8) and (9.9), with coarse slices, the fewest
modes, and no check against finer ones. Nothing that is reported may come from here.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.numerics.rational import Fractions, fractions_of_order
from grazer.optics.media import susceptibilities
from grazer.sample.resonances import Resonances, resonances_of
from grazer.sample.stack import Stack, layout_of
from grazer.sample.transition import Transition
from grazer.spectra.collective_modes import MOST_LINES, equations_of, shapes_around, with_lines
from grazer.spectra.exponentials import Exponentials
from grazer.spectra.reflection import Geometry, ResonantStack

SLICING = 1e-3  # the aim for r
_SAMPLES = 15  # of the line shape; with that of no line they fill two sets of lanes
_MOST_MODES = 4
_ERROR = 1e-2  # of the amplitude just after the pulse, below which no further mode is added


class DraftModes(NamedTuple):
    """What all drafts of a search share, so that none depends on the others in its batch."""

    order: int  # the number of collective modes
    width: float  # of the narrowest line, in natural widths
    fastest: float  # a bound on the beats, in radians per lifetime


def draft_modes(
    stacks: Sequence[Stack], angles: RealArray, line: Transition, channels: ComplexArray
) -> DraftModes | None:
    """Return the modes that suit all these stacks at its angles, or None if one has no draft."""
    found = []
    for stack, row in zip(stacks, angles, strict=True):
        if not (draft := _drafts([stack], row[None], line, channels, None)):
            return None
        found.append(draft[1])
    orders, widths, beats = zip(*found, strict=True)
    return DraftModes(max(orders), min(widths), max(beats))


def _optics_of(stack: Stack, resonances: Resonances, angles: RealArray) -> tuple[bytes, ...]:
    """Return all that the modes depend on. Stacks that differ only in their sites share it."""
    layout = layout_of(stack)
    chi = susceptibilities(layout, resonances.transition.energy)[layout.kinds]
    arrays = chi, layout.depths, layout.roughness, resonances.absorption, angles
    return tuple(array.tobytes() for array in arrays)


def draft_exponentials(
    stacks: Sequence[Stack],
    angles: RealArray,
    line: Transition,
    channels: ComplexArray,
    modes: DraftModes | None = None,
) -> Exponentials | None:
    """Return the delayed reflection of stacks[i] at angles[i, j], in the row i × columns + j.

    Its amplitude is good to about a per cent of that just after the pulse, and mostly far better.
    `channels` are projections of the Jones matrix, as `light.polarization.projections` gives them.
    None says that some stack has no such form: it has layers with different sites, too many lines,
    or a film too thick for a few modes. A stack costs about 0.5 ms, and less if it is smooth or
    differs from an earlier one only in its sites. Each further angle costs far less. Without
    `modes`, the batch takes the fewest that suit all its stacks.
    """
    found = _drafts(stacks, angles, line, channels, modes)
    return None if found is None else found[0]


def _drafts(
    stacks: Sequence[Stack],
    angles: RealArray,
    line: Transition,
    channels: ComplexArray,
    given: DraftModes | None,
) -> tuple[Exponentials, DraftModes] | None:
    """Return `draft_exponentials`, with the modes that they have."""
    every = [resonances_of(stack, line) for stack in stacks]
    if any(len(own.patterns) != 1 or own.patterns[0].poles.size > MOST_LINES for own in every):
        return None
    patterns = [resonances.patterns[0] for resonances in every]
    equations, projections = zip(
        *(equations_of(lines, channels) for lines in patterns), strict=True
    )
    if len(set(equations)) > 1:
        return None
    width = given.width if given else min(float(lines.widths.min()) for lines in patterns)
    y, solved, spectra = shapes_around(width, _SAMPLES), {}, []
    for stack, resonances, row in zip(stacks, every, angles, strict=True):
        if (key := _optics_of(stack, resonances, row)) not in solved:
            sample = ResonantStack(stack, resonances, Geometry("top", row.max(), None), SLICING)
            solved[key] = sample.for_line_shapes(row, equations[0], np.append(0, y)).swapaxes(0, 1)
        spectra.append(solved[key])
    r = np.concatenate(spectra)  # [row, equation, y]
    values = (r[..., 1:] - r[..., :1]) / y
    strengths = abs(values).max(axis=(1, 2)) + 1e-300
    for order in range(given.order if given else 1, _MOST_MODES + 1):
        modes = fractions_of_order(y, values, order, width / 4)
        if (modes.errors < _ERROR * strengths).all():
            break
    else:
        return None
    # Neighbours with the same lines share one call. A stack with fewer lines has terms of 0.
    parts, start, columns = [], 0, angles.shape[1]
    for _, same in itertools.groupby(patterns, id):
        rows = slice(start * columns, (start + (count := len(list(same)))) * columns)
        own = Fractions(modes.alphas[rows], modes.betas[rows], modes.errors[rows])
        parts.append((rows, *with_lines(own, patterns[start], projections[start])))
        start += count
    size = max(poles.shape[1] for _, poles, _ in parts)
    poles = np.full((len(r), size), -0.5j)
    residues = np.zeros((len(r), len(channels), size), complex)
    for rows, own_poles, own_residues in parts:
        poles[rows, : own_poles.shape[1]] = own_poles
        residues[rows, :, : own_poles.shape[1]] = own_residues
    prompt = r[..., 0] @ np.trace(projections[0], axis1=2, axis2=3).T
    lines = np.concatenate([pattern.strong_poles for pattern in patterns])
    drafts = Exponentials(poles, residues, prompt, lines, strengths.max(), _ERROR, _ERROR)
    return drafts, DraftModes(order, width, drafts.fastest)
