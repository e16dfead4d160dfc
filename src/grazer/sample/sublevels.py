"""Magnetic sublevels of an unsplit line under linear polarisation."""

import functools
import math

import numpy as np

from grazer._base.arrays import RealArray
from grazer.errors import InputError
from grazer.sample.transition import Transition


def three_j(j: tuple[float, float, float], m: tuple[float, float, float]) -> float:
    """Wigner's 3j symbol, by Racah's formula."""
    if sum(m) != 0 or any(abs(b) > a for a, b in zip(j, m, strict=True)):
        return 0.0

    def product(*numbers: float) -> int:
        return math.prod(math.factorial(round(number)) for number in numbers)

    rising = (0, j[2] - j[1] + m[0], j[2] - j[0] - m[1])
    falling = (j[0] + j[1] - j[2], j[0] - m[0], j[1] + m[1])
    total = sum(
        (-1) ** n / product(*(n + a for a in rising), *(a - n for a in falling))
        for n in range(round(-min(rising)), round(min(falling)) + 1)
    )
    triangle = product(*(sum(j) - 2 * one for one in j)) / product(sum(j) + 1)
    weights = product(*(a + sign * b for a, b in zip(j, m, strict=True) for sign in (1, -1)))
    return float((-1) ** round(j[0] - j[1] - m[2]) * math.sqrt(triangle * weights) * total)


@functools.lru_cache(maxsize=64)
def coupling_strengths(line: Transition) -> RealArray:
    """The Rabi frequency of each ground sublevel's two-level system; their mean square is 1."""
    if line.spin_ground is None or line.spin_excited is None:
        raise InputError(f"Sublevels need spin_ground and spin_excited of {line.name!r}.")
    spins = (line.spin_excited, int(line.multipole[1]), line.spin_ground)
    excited, ground = (np.arange(-spin, spin + 0.5) for spin in spins[::2])
    matrix = [
        [
            (-1) ** round(spins[0] - e) * (three_j(spins, (-e, 1, g)) - three_j(spins, (-e, -1, g)))
            for g in ground
        ]
        for e in excited
    ]
    singular = np.linalg.svd(matrix, compute_uv=False)
    strengths = np.pad(singular, (0, ground.size - singular.size))
    return np.asarray(strengths / math.sqrt(np.mean(strengths**2)))


@functools.lru_cache(maxsize=64)
def fullest_excitation(line: Transition) -> tuple[float, float]:
    """The pulse area at which the mean over sublevels first peaks, and the excited fraction there.

    Sublevels with no partner stay in the ground state, and the others peak at different areas.
    """
    strengths = coupling_strengths(line)
    low, high = 0.0, 4 * math.pi
    for _ in range(4):  # each pass gains a factor of 200
        areas = np.linspace(low, high, 401)
        excited = np.mean(np.sin(np.outer(areas, strengths) / 2) ** 2, axis=1)
        best = int(np.argmax(np.diff(excited, append=-1) < 0))
        low, high = areas[max(best - 1, 0)], areas[min(best + 1, 400)]
    return float(areas[best]), float(excited[best])
