"""Resonant stacks by brute force, with no code or method of grazer's solvers.

The wave equation is integrated through the graded profile by leapfrog steps, which are extrapolated
to a step of 0. The light then climbs through every layer in turn, however often a cell repeats.
Time spectra are Laguerre series (Weeks's method), which need to know nothing about the poles.
Detunings are in natural widths, and time is in lifetimes.
"""

from itertools import pairwise

import numba
import numpy as np
import split_twin
from scipy.linalg import expm
from scipy.special import ndtr

import grazer as gz
from grazer.units import nm

LINE = gz.transition("57Fe")
K = LINE.energy / split_twin.HBAR_C
PANEL = 0.1 * nm  # all thicknesses are multiples of it
REACH = 7.5  # roughnesses, past which an interface has no effect
SCALE = 40.0  # of the Laguerre functions; exp(−SCALE × t) must not underflow
LATEST = 16.0  # lifetimes, by which the intensity has fallen by at least 1e-7


def index_change(material, detunings):
    """Return δn[detuning, out, in]. A line without sites is one with a field of 0."""
    if material.transition and not material.sites:
        sites = [gz.Site(0, "x")]
        material = gz.Material("57Fe", lamb_moessbauer=material.lamb_moessbauer, sites=sites)
    return split_twin.index_change(material, LINE, detunings)


@numba.njit(fastmath={"contract"})
def _cross(chi, added, square, has_p, step, weights, matrix, form):
    """Carry `matrix` up through one layer, and add the power that its lines absorb to `form`.

    The state is (E, w E′/i) for s and p. chi[panel, point] and added[panel, point, out, in] are the
    electronic and the resonant susceptibility, at the middles of 1, 2, 3, … steps across a panel.
    """
    start, state = np.empty((4, 4), np.complex128), np.empty((4, 4), np.complex128)
    for panel in range(len(chi) - 1, -1, -1):
        for a in range(4):
            for b in range(4):
                start[a, b], matrix[a, b] = matrix[a, b], 0
        for level, weight in enumerate(weights):
            h, first = -1j * step / (level + 1), level * (level + 1) // 2
            for point in range(first + level, first - 1, -1):
                ss, sp = added[panel, point, 0, 0], added[panel, point, 0, 1]
                ps, pp = added[panel, point, 1, 0], added[panel, point, 1, 1]
                plain = square + chi[panel, point]
                epsilon = 1 + chi[panel, point] + pp if has_p else 1 + 0j
                kick_s, kick_p = h * (plain + ss), h * (plain + pp) / epsilon
                source = start if point == first + level else state
                for n in range(4):
                    state[0, n] = source[0, n] + 0.5 * h * source[2, n]
                    state[1, n] = source[1, n] + 0.5 * h * epsilon * source[3, n]
                    state[2, n] = source[2, n] + kick_s * state[0, n] + h * sp * state[1, n]
                    state[3, n] = source[3, n] + kick_p * state[1, n] + h * ps * state[0, n]
                for a in range(len(form)):
                    for b in range(4):
                        s, p = state[0, a].conjugate(), state[1, a].conjugate()
                        along_z = p * state[1, b]
                        if has_p:  # the state holds the magnetic field, and E has an x part too
                            left = state[3, a] - 0.5 * kick_p * state[1, a]
                            right = state[3, b] - 0.5 * kick_p * state[1, b]
                            along_z *= (1 - square) / abs(epsilon) ** 2
                            along_z += left.conjugate() * right
                        work = s * (ss * state[0, b] + sp * state[1, b]) + p * ps * state[0, b]
                        form[a, b] += weight * abs(h) * (work + pp * along_z)
                for n in range(4):
                    state[0, n] += 0.5 * h * state[2, n]
                    state[1, n] += 0.5 * h * epsilon * state[3, n]
            for a in range(4):
                for b in range(4):
                    matrix[a, b] += weight * state[a, b]


@numba.njit(fastmath={"contract"})
def _layer(chi, index, shares, changes, first, squares, has_p, step, weights, with_power):
    """Return a layer's matrices and forms at [angle, detuning, 4, 4]."""
    shape = squares.size, changes.shape[1]
    matrices = np.zeros((*shape, 4, 4), np.complex128)
    forms = np.zeros((*shape, 4 * with_power, 4), np.complex128)
    added = np.zeros((*chi.shape, 2, 2), np.complex128)
    for d in range(shape[1]):
        for i in range(chi.shape[0]):
            for j in range(chi.shape[1]):
                ss = sp = ps = pp = 0j
                for m in range(len(changes)):
                    share = shares[i, j, m]
                    ss, sp = ss + share * changes[m, d, 0, 0], sp + share * changes[m, d, 0, 1]
                    ps, pp = ps + share * changes[m, d, 1, 0], pp + share * changes[m, d, 1, 1]
                twice, scale = 2 * index[i, j], 1 / (1 + first)
                added[i, j, 0, 0] = (ss * (twice + ss) + sp * ps) * scale
                added[i, j, 0, 1] = sp * (twice + ss + pp) * scale
                added[i, j, 1, 0] = ps * (twice + ss + pp) * scale
                added[i, j, 1, 1] = (pp * (twice + pp) + sp * ps) * scale
        for angle, square in enumerate(squares):
            for a in range(4):
                matrices[angle, d, a, a] = 1
            _cross(chi, added, square, has_p, step, weights, matrices[angle, d], forms[angle, d])
    return matrices, forms


@numba.njit(fastmath={"contract"})
def _climb(matrices, order, admittance):
    """Return Y[n, out, in] above the layers `order`, from that below them. w E′/i is Y E."""
    out, state = np.empty_like(admittance), np.empty((4, 2), np.complex128)
    for n in range(len(out)):
        (ss, sp), (ps, pp) = admittance[n, 0], admittance[n, 1]
        for layer in order[::-1]:
            for a in range(4):
                to_s, to_p = matrices[layer, n, a, 2], matrices[layer, n, a, 3]
                state[a, 0] = matrices[layer, n, a, 0] + to_s * ss + to_p * ps
                state[a, 1] = matrices[layer, n, a, 1] + to_s * sp + to_p * pp
            inverse = 1 / (state[0, 0] * state[1, 1] - state[0, 1] * state[1, 0])
            ss = (state[2, 0] * state[1, 1] - state[2, 1] * state[1, 0]) * inverse
            sp = (state[2, 1] * state[0, 0] - state[2, 0] * state[0, 1]) * inverse
            ps = (state[3, 0] * state[1, 1] - state[3, 1] * state[1, 0]) * inverse
            pp = (state[3, 1] * state[0, 0] - state[3, 0] * state[0, 1]) * inverse
        out[n, 0, 0], out[n, 0, 1], out[n, 1, 0], out[n, 1, 1] = ss, sp, ps, pp
    return out


class Sample:
    """A stack on a substrate without nuclei, lit from one side. The error has the order 2 × levels.

    As method.md, section 9, says, p light obeys the equation of s light if a line is split.
    """

    def __init__(self, stack, side="top", levels=4):
        media = [*(layer.material for layer in stack.layers), stack.substrate]
        materials = list({id(material): material for material in media}.values())
        numbers = {id(material): n + 1 for n, material in enumerate(materials)}
        kinds = np.array([0, *(numbers[id(material)] for material in media)])
        chi = np.array([0, *(m.refractive_index(LINE.energy) ** 2 - 1 for m in materials)])
        depths = np.round(stack.interfaces / PANEL).astype(int)
        rough = np.array([*(layer.roughness for layer in stack.layers), stack.substrate_roughness])
        if side == "substrate":
            kinds, depths, rough = kinds[::-1], depths[-1] - depths[::-1], rough[::-1]
        # As in `transmission`, light enters the substrate at the middle of the last interface. In
        # the other direction, it counts as transmitted once it has reached the vacuum.
        self.exit = -2 if side == "top" else -1
        self.resonant = [material for material in materials if material.transition]
        self.has_p = not any(site.field for m in self.resonant for site in m.sites or ())
        self.first = chi[kinds[0]].real
        self.last = (chi[kinds[-1]] - self.first) / (1 + self.first)
        self.step = K * np.sqrt(1 + self.first) * PANEL
        counts = np.arange(1, levels + 1)
        self.weights = np.linalg.inv(np.vander(1.0 / counts**2))[-1]  # Richardson's rule
        self.margin = int(REACH * rough.max() / PANEL) + 1
        edges = np.r_[-self.margin, depths, depths[-1] + self.margin]
        points = np.concatenate([(np.arange(n) + 0.5) / n for n in counts])
        # Layers with equal surroundings have equal matrices, so these are integrated only once.
        seen, self.profiles, order = {}, [], []
        for top, bottom in pairwise(edges):
            a, b = depths.searchsorted([top - self.margin, bottom + self.margin])
            near, widths, around = depths[a:b] - top, rough[a:b], kinds[a : b + 1]
            key = bottom - top, near.tobytes(), widths.tobytes(), around.tobytes()
            if key not in seen:
                seen[key] = len(seen)
                z = np.arange(bottom - top)[:, None, None] + points[:, None]
                passed = ndtr((z - near) * PANEL / (widths + 1e-30))
                shares = -np.diff(passed, prepend=1, append=0) @ np.eye(chi.size)[around]
                own = shares[..., [numbers[id(material)] for material in self.resonant]]
                relative = (shares @ chi - self.first) / (1 + self.first)
                self.profiles.append((relative, np.sqrt(1 + shares @ chi), own.copy()))
            order.append(seen[key])
        self.order = np.array(order)

    def _solved(self, angles, detunings, with_power):
        """Return the layers' matrices and forms, the last medium's Y, and sin θ, at each pair."""
        changes = np.array([index_change(material, detunings) for material in self.resonant])
        shared = changes.copy(), self.first, np.sin(angles) ** 2, self.has_p, self.step
        layers = [_layer(*own, *shared, self.weights, with_power) for own in self.profiles]
        sines = np.repeat(np.sin(angles), detunings.size)[:, None, None]
        matrices, forms = (
            np.array(part).reshape(len(layers), sines.size, *part[0].shape[2:])
            for part in zip(*layers, strict=True)
        )
        weights = np.diag([1, 1 / (1 + self.last * self.has_p)])
        return matrices, forms, np.sqrt(sines**2 + self.last + 0j) * weights, sines

    def reflection(self, angles, detunings):
        """Return r[angle, detuning, out, in]. The detunings may be complex."""
        matrices, _, admittance, sines = self._solved(angles, detunings, False)
        ratio = _climb(matrices, self.order, admittance) / sines
        r = np.linalg.solve(np.eye(2) + ratio, np.eye(2) - ratio)
        return (r * np.exp(-2j * sines * self.step * self.margin)).reshape(angles.size, -1, 2, 2)

    def shares(self, angles, detunings, incident):
        """Return the power reflected, transmitted and absorbed by the lines, at [3, angle, Δ]."""
        matrices, forms, admittance, sines = self._solved(angles, detunings, True)
        below = [admittance]
        for layer in self.order[::-1]:
            below.append(_climb(matrices, np.array([layer]), below[-1]))
        incident = np.reshape(incident, (1, 2, 1))
        field = 2 * np.linalg.solve(np.eye(2) + below.pop() / sines, incident)
        reflected, absorbed, flows = (abs(field - incident) ** 2).sum(axis=(1, 2)), 0, []
        for layer in self.order:
            basis = np.concatenate([np.eye(2) + 0 * sines, below.pop()], axis=1)
            field = np.linalg.solve(matrices[layer, :, :2] @ basis, field)
            state = basis @ field
            absorbed += (state.conj() * (forms[layer] @ state)).sum(axis=(1, 2)).imag
            flows.append((field.conj() * state[:, 2:]).sum(axis=(1, 2)).real + absorbed)
        # What the tail of a rough layer absorbs resonantly below the exit is not transmitted too.
        shares = [
            reflected,
            (flows[self.exit] - absorbed) / sines.ravel(),
            absorbed / sines.ravel(),
        ]
        return np.reshape(shares, (3, angles.size, -1))


def foil_matrices(foil, detunings):
    """Return the Jones matrices [detuning, out, in] of a foil with a constant velocity."""
    seen = detunings - foil.velocity / 299792458 * LINE.energy / LINE.width
    beta = foil.material.refractive_index(LINE.energy).imag
    phase = K * foil.thickness
    return np.exp(-phase * beta) * expm(1j * phase * index_change(foil.material, seen))


@numba.njit
def _laguerre_sum(coefficients, times):
    """Return Σ coefficients[n, wave] exp(−x/2) L_n(x) at [wave, time], with x = 2 × SCALE × t."""
    out = np.zeros((coefficients.shape[1], times.size), np.complex128)
    before, now = np.zeros(times.size), np.exp(-SCALE * times)
    for n in range(len(coefficients)):
        for wave in range(len(out)):
            for t in range(times.size):
                out[wave, t] += coefficients[n, wave] * now[t]
        for t in range(times.size):
            after = ((2 * n + 1 - 2 * SCALE * times[t]) * now[t] - n * before[t]) / (n + 1)
            before[t], now[t] = now[t], after
    return out


def delayed(spectrum, times, height, accuracy=1e-9):
    """Return a[time, …] for a spectrum[detuning, …], and a(0).

    The spectrum is sampled at Im Δ = height, where it is smoother. That magnifies errors by
    exp(height × t). The samples are doubled until the last terms of the series are negligible.
    """
    prompt = spectrum(np.array([1e18 + 0j]))[0]

    def sampled(turns):
        # w = (Δ − i height − i SCALE)/(Δ − i height + i SCALE) runs round the unit circle.
        w = np.exp(2j * np.pi * turns)
        values = spectrum(1j * height + 1j * SCALE * (1 + w) / (1 - w)) - prompt
        return values.reshape(w.size, -1) * (2 * SCALE / (1 - w))[:, None]

    # The offset keeps all samples away from w = 1, which is Δ = ∞.
    offset, count = 1 / 384, 128
    values = sampled(np.arange(count) / count + offset)
    while True:
        shift = np.exp(-2j * np.pi * offset * np.arange(count))[:, None]
        series = np.fft.fft(values, axis=0) * shift / count
        if abs(series[-count // 16 :]).max() < accuracy * abs(series).max():
            break
        if count > 2**15:
            raise ArithmeticError("The reference's Laguerre series does not converge.")
        between = sampled((np.arange(count) + 0.5) / count + offset)
        values, count = np.stack([values, between], axis=1).reshape(2 * count, -1), 2 * count
    amplitudes = (_laguerre_sum(series, times) * np.exp(height * times)).T
    return amplitudes.reshape(-1, *prompt.shape), series.sum(axis=0).reshape(prompt.shape)
