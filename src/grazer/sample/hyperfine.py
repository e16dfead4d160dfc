"""The hyperfine structure of a transition: the positions, widths and weights of its lines.

Spins are quantised along the beam, x; (y, z, x) is right-handed. Energies are in natural widths.
The equations are those of method.md, section 2.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import ComplexArray, RealArray
from grazer.errors import InputError
from grazer.numerics.batches import batches
from grazer.sample import moments
from grazer.sample.detuning import in_widths
from grazer.sample.distributions import MOST_LINES, STEP, gaussian_nodes, on_grid, table_nodes
from grazer.sample.site import Site, has_field, is_distributed, is_powder, is_split
from grazer.sample.sublevels import three_j
from grazer.sample.transition import Transition
from grazer.units import eV

_CHARGE = eV  # in coulombs


class Lines(NamedTuple):
    """The hyperfine lines of one medium, in natural widths.

    The medium's index gains δn = −(ρ σ0 f/4k) Σ weights/(Δ − poles): method.md, Eq. (2.1).
    """

    positions: RealArray
    widths: RealArray  # full widths
    weights: ComplexArray  # [line, out, in] in the order s, p; they sum to the unit matrix

    @classmethod
    def single(cls, position: float = 0.0, width: float = 1.0) -> "Lines":
        """Return one unsplit line, which treats all polarisations alike."""
        return cls(np.array([position]), np.array([width]), np.eye(2, dtype=complex)[None])

    @property
    def poles(self) -> ComplexArray:
        """The complex detunings at which the line shape diverges: position − i width/2."""
        return np.asarray(self.positions - 0.5j * self.widths)

    @property
    def strong_poles(self) -> ComplexArray:
        """The poles without those of negligible weight, as in the far wings of a field spread."""
        return self.poles[abs(self.weights).max(axis=(1, 2)) > 1e-4 / self.widths.size]

    @property
    def is_isotropic(self) -> bool:
        """Whether every line treats all polarisations alike."""
        return bool(abs(self.weights - self.weights[:, :1, :1] * np.eye(2)).max() < 1e-13)

    def shape(self, detunings: RealArray) -> ComplexArray:
        """Return the line shape Σ weights/(Δ − poles), as an array [out, in, detuning].

        This is the sum in method.md, Eq. (2.1). It is 0 at an infinite detuning.
        """
        is_far, poles = np.isinf(detunings), self.poles[:, None]
        finite, weights = np.where(is_far, 0, detunings), self.weights.reshape(-1, 4).T
        total = np.zeros((4, detunings.size), complex)
        for part in batches(poles.size, detunings.size, 100_000):
            total += np.einsum("al,ld->ad", weights[:, part], 1 / (finite - poles[part]))
        total[:, is_far] = 0
        return total.reshape(2, 2, -1)


def _spin_operators(spin: float) -> ComplexArray:
    """Return the matrices I_x, I_y and I_z, in the basis of states of rising m along x."""
    m = np.arange(-spin, spin + 0.5)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[:-1] * (m[:-1] + 1)), -1)
    return np.array([np.diag(m), (raising + raising.T) / 2, (raising - raising.T) / 2j])


@functools.lru_cache(maxsize=64)
def _absorption(ground: float, excited: float, order: int) -> RealArray:
    """Return the absorption operators T_M of method.md, Eq. (2.6), as [M + L, m_e, m_g].

    They are the Clebsch-Gordan coefficients ⟨I_g m_g; L M | I_e m_e⟩ for the spins `ground` and
    `excited` and the multipole order L, times the root of the factor (2L + 1)/(2I_e + 1) in
    Eq. (2.2).
    """
    return math.sqrt(2 * order + 1) * np.array(
        [
            [
                [
                    (-1) ** round(ground - order + e)
                    * three_j((ground, order, excited), (g, m, -e))
                    for g in np.arange(-ground, ground + 0.5)
                ]
                for e in np.arange(-excited, excited + 0.5)
            ]
            for m in range(-order, order + 1)
        ]
    )


def _moment(line: Transition, key: str) -> float:
    """Return the nuclear moment named `key`, in SI, or raise an error that says how to give it."""
    value: float | None = getattr(line, key)
    if value is None:
        unit = "mu_N" if key.startswith("moment") else "barn"
        listed = moments.listed(line.name)
        why = f"{listed[key].remark} (in {unit})" if key in listed else "it is not known"
        maker = f'gz.transition("{line.name}", ' if listed else "gz.Transition(..., "
        raise InputError(
            f"This site needs {key} of {line.name}, and {why}. Give it with its sign, as in "
            f'{maker}{key}="... {unit}"), or in a file under [transitions.{line.name}].'
        )
    return value


class _Level(NamedTuple):
    """The Hamiltonian of the ground or the excited level: method.md, Eq. (2.5).

    In natural widths, H = −zeeman I·B + quadrupole (3I_z′² − I(I + 1) + η(I_x′² − I_y′²)).
    """

    spin: float
    zeeman: float  # per tesla
    quadrupole: float
    per_splitting: float  # what a further natural width of quadrupole splitting adds to that

    @classmethod
    def of(cls, line: Transition, site: Site, name: str) -> "_Level":
        """Return the level `name` of a line, which is "ground" or "excited", at this site."""
        spin, zeeman, coupling = getattr(line, f"spin_{name}"), 0.0, 0.0  # coupling is eQV_zz
        if spin and has_field(site):
            zeeman = _moment(line, f"moment_{name}") / spin / line.width
        per_splitting = 2 / math.sqrt(1 + site.asymmetry**2 / 3)
        if site.quadrupole_splitting is not None:
            splitting = in_widths(site.quadrupole_splitting, "quadrupole_splitting", line)
            coupling = per_splitting * splitting
        elif spin >= 1 and site.field_gradient:
            coupling = (
                _CHARGE * _moment(line, f"quadrupole_{name}") * site.field_gradient / line.width
            )
        factor = 1 / (4 * spin * (2 * spin - 1)) if spin >= 1 else 0.0
        return cls(spin, zeeman, factor * coupling, factor * per_splitting)

    def states(
        self, fields: RealArray, splittings: RealArray, axes: RealArray, asymmetry: float
    ) -> tuple[RealArray, ComplexArray]:
        """Return the energies [n, state] and the eigenvectors [n, m, state] of the level.

        Case n has the magnetic field fields[n], in T, the further splittings[n], and the field
        gradient's axes in the rows of axes[n].
        """
        spin = _spin_operators(self.spin)
        along = np.einsum("nac,cij->anij", axes, spin)
        x, y, z = along @ along
        gradient = 3 * z - self.spin * (self.spin + 1) * np.eye(spin.shape[1]) + asymmetry * (x - y)
        zeeman = self.zeeman * np.einsum("nc,cij->nij", fields, spin)
        quadrupole = self.quadrupole + self.per_splitting * splittings
        return np.linalg.eigh(quadrupole[:, None, None] * gradient - zeeman)


def _frames(directions: RealArray) -> RealArray:
    """Return orthonormal axes x′, y′, z′ as [n, axis, component], with z′ along directions[n]."""
    helper = np.eye(3)[abs(directions).argmin(axis=1)]
    x = np.cross(helper, directions)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(directions, x), directions], axis=1)


def _orientations(
    site: Site, levels: list[_Level], order: int, width: float, normal: int, splitting: float
) -> tuple[RealArray, RealArray]:
    """Return the equally weighted orientations over which a site is averaged.

    These are the field's directions [n, component], and the gradient's axes [n, axis, component].
    `order` is the multipole order, `width` the line's width in natural widths, and `normal` the
    index of the coordinate that is normal to the sample. `splitting` is the most that its
    distribution adds. A powder needs only one orientation: see `_weights`.
    """
    if site.direction == "in-plane":
        # A line's weights are a polynomial of degree 2L in the cosine. Its position moves too, if
        # the gradient stays while the field turns.
        swing = 0.0  # a bound on how far a line moves per radian, in natural widths
        if site.axes:
            swing = sum(
                6 * (abs(level.quadrupole) + splitting * level.per_splitting) * level.spin**2
                for level in levels
            )
        count = 4 * order + 2 + min(math.ceil(math.tau * swing / (STEP * width)), MOST_LINES)
        azimuths = math.tau * np.arange(count) / count
        circle = np.column_stack([np.zeros(count), np.cos(azimuths), np.sin(azimuths)])
        directions = np.roll(circle, normal, axis=1)
    else:
        directions = np.array([(0, 0, 1.0) if site.direction == "random" else site.direction])
        directions /= np.linalg.norm(directions)
    if site.axes is None:
        return directions, _frames(directions)
    left, _, right = np.linalg.svd(site.axes / np.linalg.norm(site.axes, axis=1, keepdims=True))
    return directions, np.tile(left @ right, (len(directions), 1, 1))  # the nearest orthogonal axes


def _offsets(site: Site, line: Transition, name: str, swing: float) -> tuple[RealArray, RealArray]:
    """Return what the distribution of the "field", "shift" or "splitting" adds, and the shares.

    Fields are in T, and the others in natural widths. `swing` is as in `gaussian_nodes`.
    """

    def size(value: float | str) -> float:
        return float(value) if name == "field" else in_widths(value, name, line)

    if (table := getattr(site, f"{name}_distribution")) is None:
        return gaussian_nodes(size(getattr(site, f"{name}_spread")), swing)
    return table_nodes(np.array([size(value) for value in table[0]]), np.array(table[1]), swing)


def _check_count(count: int) -> None:
    if count > MOST_LINES:
        raise InputError(
            "This site's distributions span too many line widths to be averaged. Give it a "
            "broadening, or replace it by a few sites with their own fields and directions."
        )


def _weights(elements: ComplexArray, site: Site, line: Transition) -> ComplexArray:
    """Return the weights W of method.md, Eqs. (2.2) and (2.7), as [n, e, g, out, in].

    `elements[M + L, n, e, g]` is the matrix element of T_M from the ground state g to the excited
    state e, in field n.
    """
    # In a powder, each component M counts alike, and polarisations do not mix.
    powder = (abs(elements) ** 2).mean(axis=0)[..., None, None] * np.eye(2, dtype=complex)
    if is_powder(site):
        return np.asarray(powder)
    order, sign = int(line.multipole[1]), -1 if "M" in line.multipole else 1
    plus, minus = elements[order + 1], sign * elements[order - 1]  # the two helicities
    linear = np.stack([minus - plus, 1j * (plus + minus)], axis=-1) / math.sqrt(2)  # s and p
    oriented = linear.conj()[..., :, None] * linear[..., None, :]
    return np.asarray(site.oriented_share * oriented + (1 - site.oriented_share) * powder)


def _split_lines(
    site: Site, line: Transition, width: float, normal: int
) -> tuple[RealArray, ComplexArray]:
    """Return the positions and weights for each pair of states, in each field of the average.

    `normal` is the index of the coordinate that is normal to the sample.
    """
    if line.spin_ground is None or line.spin_excited is None:
        raise InputError(f"Hyperfine fields need spin_ground and spin_excited of {line.name!r}.")
    has_doublet = {line.spin_ground, line.spin_excited} == {0.5, 1.5}
    has_splitting = site.quadrupole_splitting is not None or is_distributed(site, "splitting")
    if has_splitting and not has_doublet:
        raise InputError(
            f"{line.name} has no doublet, so a quadrupole_splitting does not define its lines. "
            "Give the field_gradient."
        )
    order = int(line.multipole[1])
    levels = [_Level.of(line, site, name) for name in ("ground", "excited")]
    per_tesla = sum(abs(level.zeeman) * level.spin for level in levels)  # of the outermost line
    strengths, of_strengths = _offsets(site, line, "field", per_tesla / width)
    splittings, of_splittings = _offsets(site, line, "splitting", 0.5 / width)
    directions, axes = _orientations(site, levels, order, width, normal, abs(splittings).max())
    operators = _absorption(line.spin_ground, line.spin_excited, order)
    cases = strengths.size, splittings.size, len(directions)
    _check_count(math.prod(cases) * operators[0].size)
    strength, splitting, direction = np.indices(cases).reshape(3, -1)
    fields = (site.field + strengths[strength, None]) * directions[direction]
    (lower, ground), (upper, excited) = (
        level.states(fields, splittings[splitting], axes[direction], site.asymmetry)
        for level in levels
    )
    elements = excited.conj().swapaxes(1, 2) @ operators[:, None] @ ground  # [M, n, e, g]
    shares = of_strengths[strength] * of_splittings[splitting] / len(directions)
    weights = _weights(elements, site, line) * shares[:, None, None, None, None]
    return (upper[:, :, None] - lower[:, None, :]).ravel(), weights.reshape(-1, 2, 2)


def _lines_of_site(site: Site, line: Transition, normal: int) -> Lines:
    """Return one site's lines, with all its distributions."""
    width = 1 + in_widths(site.broadening, "broadening", line)
    positions, weights = np.zeros(1), Lines.single().weights
    if is_split(site):
        positions, weights = on_grid(*_split_lines(site, line, width, normal), width)
    if is_distributed(site, "shift"):
        shifts, shares = _offsets(site, line, "shift", 1 / width)
        _check_count(positions.size * shifts.size)
        shifted = (positions[:, None] + shifts).ravel(), weights[:, None] * shares[:, None, None]
        positions, weights = on_grid(shifted[0], shifted[1].reshape(-1, 2, 2), width)
    positions = positions + in_widths(site.isomer_shift, "isomer_shift", line)
    return Lines(positions, np.full(positions.size, width), weights)


@functools.lru_cache(maxsize=256)
def lines_of(sites: tuple[Site, ...], line: Transition, is_foil: bool = False) -> Lines:
    """Return the lines of a material with these sites, each site counted with its weight.

    `is_foil` matters for "in-plane" fields: a foil's plane lies across the beam, and a film's along
    it.
    """
    if not sites:
        return Lines.single()
    shares = np.array([site.weight for site in sites])
    if any(factors := shares * [site.lamb_moessbauer or 0.0 for site in sites]):
        shares = factors  # the material has their mean f
    by_site = [_lines_of_site(site, line, 0 if is_foil else 2) for site in sites]
    poles = np.concatenate([lines.poles for lines in by_site])
    weights = np.concatenate(
        [lines.weights * x for lines, x in zip(by_site, shares / shares.sum(), strict=True)]
    )
    # Lines that coincide to rounding become one, and forbidden ones go.
    resolution = 1e-11 + 1e-13 * abs(poles).max()
    order = np.lexsort((poles.real, poles.imag))
    starts = np.flatnonzero(np.append(True, abs(np.diff(poles[order])) > resolution))
    poles, weights = poles[order][starts], np.add.reduceat(weights[order], starts)
    parts = weights.view(float)
    # Rounding errors are set to 0, or they would leak through a crossed analyser.
    parts[abs(parts) < 1e-15 * abs(parts).max()] = 0
    kept = abs(weights).max(axis=(1, 2)) > 1e-18
    return Lines(poles.real[kept], -2 * poles.imag[kept], weights[kept])
