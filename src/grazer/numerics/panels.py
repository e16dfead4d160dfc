"""Adaptive Gauss-Legendre quadrature on the real axis.

A panel is an interval with ORDER Gauss nodes, on which a function is the polynomial through its
values there. An array of `panels` has one row (low, high) for each. An axis called `node` runs over
the nodes of all panels, one panel after the other.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from grazer._base.arrays import Array, ComplexArray, IndexArray, RealArray
from grazer.errors import ConvergenceError
from grazer.kernels.jit import in_parts
from grazer.kernels.legendre import rule
from grazer.numerics.batches import batches

ORDER = 24
NODES, WEIGHTS = rule(ORDER)
# values[node] @ this gives the coefficients of the Legendre series through them.
TO_LEGENDRE = legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
LAST_TERMS = TO_LEGENDRE[:, -2:].copy()  # the same for the last two, which measure the error
SHARES = (1 + NODES) / 2  # the nodes on [0, 1]
_BARYCENTRIC = (-1.0) ** np.arange(ORDER) * np.sqrt((1 - NODES**2) * WEIGHTS)
# [node, n]: the Chebyshev series of the integral of the polynomial that is 1 at that node.
_PRIMITIVES = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(NODES, ORDER - 1))).T
_SECONDS_PER_TERM = 3e-10  # of a Fourier integral at one time; only decides on threads


def lengths(panels: RealArray) -> RealArray:
    return panels[:, 1] - panels[:, 0]


def nodes(panels: RealArray) -> RealArray:
    """Return the Gauss nodes of all panels, as one flat array."""
    return np.asarray((panels[:, :1] + (panels[:, 1:] - panels[:, :1]) * SHARES).ravel())


def weights(panels: RealArray) -> Array:
    """Return the quadrature weights that belong to `nodes(panels)`."""
    return np.asarray(((panels[:, 1:] - panels[:, :1]) * (WEIGHTS / 2)).ravel())


def gauss_panels(
    low: float, high: float, panels: int, order: int = ORDER
) -> tuple[RealArray, RealArray]:
    """Return the nodes and weights of a Gauss-Legendre rule on so many equal panels."""
    nodes, weights = rule(order)
    half = (high - low) / (2 * panels)
    if panels == 1:  # the usual case, which a thick stack asks for thousands of times
        return (low + half) + half * nodes, half * weights
    centres = low + half * (2 * np.arange(panels) + 1)
    return (centres[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


def gauss_rules_for(
    places: RealArray, masses: RealArray, *orders: int
) -> list[tuple[RealArray, RealArray]]:
    """Return the Gauss rules with so many nodes for the positive `masses` at `places`.

    Each gives Σ masses × f(places) exactly for polynomials f of a degree below 2 × order. The nodes
    are the eigenvalues of x in the basis of orthogonal polynomials (Golub and Welsch).
    """
    centre, half = (places.max() + places.min()) / 2, np.ptp(places) / 2
    x = ((places - centre) / half).clip(-1, 1)
    chebyshev_terms = np.cos(np.arccos(x)[:, None] * np.arange(max(orders)))
    basis = np.linalg.qr(np.sqrt(masses)[:, None] * chebyshev_terms)[0]
    matrix = basis.T @ (x[:, None] * basis)
    solved = (np.linalg.eigh(matrix[:order, :order]) for order in orders)
    return [(centre + half * nodes, masses.sum() * vectors[0] ** 2) for nodes, vectors in solved]


def partial_weights(panels: RealArray, low: RealArray, high: RealArray) -> RealArray:
    """Return weights[node, j] that integrate over the part of the panels from low[j] to high[j]."""
    halves = lengths(panels)[:, None, None] / 2
    ends = (np.array([low, high]) - panels[:, :1, None]) / halves - 1
    angles = np.arccos(np.minimum(np.maximum(ends, -1), 1))
    terms = np.cos(np.arange(ORDER + 1)[:, None] * angles[:, :, None])  # [panel, end, n, j]
    return np.asarray(halves * (_PRIMITIVES @ (terms[:, 1] - terms[:, 0]))).reshape(
        len(panels) * ORDER, low.size
    )


class FourierIntegral:
    """The integral ∫ f(x) exp(−ixt) dx of each function in values[function, node].

    Calling it with times t returns an array [function, t]. It is exact at any t for functions that
    are polynomials on each panel, by method.md, Eq. (6.4).
    """

    def __init__(self, panels: RealArray, values: ComplexArray) -> None:
        order = np.diff(panels)[:, 0].argsort()  # panels of one length share Bessel functions
        self._halves, self._centres = np.diff(panels)[order, 0] / 2, panels[order].mean(axis=1)
        # ∫ P_n(x) exp(−ixt) dx = 2 (−i)^n j_n(t)
        series = values.reshape(-1, ORDER) @ (2 * TO_LEGENDRE * (-1j) ** np.arange(ORDER))
        by_panels = series.reshape(len(values), -1, ORDER).swapaxes(0, 1)[order]
        self._series = np.ascontiguousarray(by_panels * self._halves[:, None, None])

    def __call__(self, times: RealArray) -> ComplexArray:
        from grazer.kernels.fourier import BLOCK, transform

        out = np.empty((self._series.shape[1], times.size), complex)
        arguments = self._series, self._centres, self._halves, np.array(times, float), out
        seconds = _SECONDS_PER_TERM * self._series.size * times.size
        in_parts(transform, -(-times.size // BLOCK), seconds, *arguments)
        return out


def between(edges: RealArray) -> RealArray:
    """Return the panels from each of these ascending edges to the next."""
    return np.column_stack([edges[:-1], edges[1:]])


def even(low: float, high: float, count: int) -> RealArray:
    return between(np.linspace(low, high, count + 1))


def graded(start: float, stop: float) -> RealArray:
    """Return seven panels whose ends lie ever four times as far from `start`.

    They suit a function that decays from `start` on an unknown scale.
    """
    edges = np.append(start, start + (stop - start) * 4.0 ** np.arange(-6, 1))
    return between(edges)


def divided(panels: RealArray, counts: IndexArray) -> RealArray:
    """Return adjoining panels with panel i cut into counts[i] equal parts."""
    ends = np.append(0, counts.cumsum())
    edges = np.interp(np.arange(ends[-1] + 1), ends, np.append(panels[:, 0], panels[-1, 1]))
    return np.array([edges[:-1], edges[1:]]).T


def basis_at(places: RealArray) -> RealArray:
    """Return basis[..., node]: the Lagrange polynomial of each node at `places` in [−1, 1]."""
    terms = _BARYCENTRIC / (places[..., None] - NODES + 1e-100)
    return np.asarray(terms / terms.sum(axis=-1, keepdims=True))


def resampled(panels: RealArray, values: ComplexArray, finer: RealArray) -> ComplexArray:
    """Interpolate values[node, column] to the nodes of `finer`, a subdivision of the panels."""
    if len(finer) == len(panels):
        return values
    which = panels[:-1, 1].searchsorted((finer[:, 0] + finer[:, 1]) / 2)
    places = (by_panel(nodes(finer)) - panels[which, :1]) * (2 / lengths(panels)[which, None]) - 1
    parts = np.ascontiguousarray(values).view(float).reshape(len(panels), ORDER, -1)
    return np.asarray(basis_at(places) @ parts[which]).reshape(places.size, -1).view(complex)


def interpolated(panels: RealArray, values: Array, places: RealArray) -> Array:
    """Interpolate values[..., node] to any places. Beyond the panels, take those at their end."""
    which = panels[:-1, 1].searchsorted(places)
    within = np.clip(2 * (places - panels[which, 0]) / lengths(panels)[which] - 1, -1, 1)
    return np.asarray(
        np.einsum("...n,...n->...", basis_at(within), by_panel(values)[..., which, :])
    )


def densest_edges(panels: RealArray) -> tuple[float, ...]:
    """Return the places where `refine` has closed in on a kink or a jump.

    They are the upper edges of the panels that are shortest in their neighbourhood, and shorter
    than 1e-4 of the whole range.
    """
    sizes, whole = np.pad(lengths(panels), 1, constant_values=np.inf), np.ptp(panels)
    is_least = (sizes[1:-1] < 0.9 * sizes[:-2]) & (sizes[1:-1] < 1.1 * sizes[2:])
    return tuple(panels[is_least & (sizes[1:-1] < 1e-4 * whole), 1].tolist())


def weighted_sums(
    panels: RealArray, values: RealArray, places: RealArray, weights: RealArray
) -> RealArray:
    """Return Σ_i weights[j, i] f(places[j, i]) at [row, j], where f is 0 outside the panels.

    Each row's function f is the polynomial through its values[row, node] on each panel.
    """
    which = np.minimum(panels[:, 1].searchsorted(places, "right"), len(panels) - 1)
    x = 2 * (places - panels[which, 0]) / lengths(panels)[which] - 1
    weights, x = np.where(abs(x) <= 1, weights, 0), np.clip(x, -1, 1)
    series = (by_panel(values) @ TO_LEGENDRE).transpose(2, 0, 1)  # [degree, row, panel]
    if len(values) == 1:
        at_places = legendre.legval(x, series[:, 0][:, which], tensor=False)
        return np.asarray((weights * at_places).sum(axis=1)[None])
    # Many rows share the sums of the Legendre polynomials over each panel.
    cells = (which * len(places) + np.arange(len(places))[:, None]).ravel()
    moments = [
        np.bincount(cells, (weights * polynomial).ravel(), len(panels) * len(places))
        for polynomial in np.moveaxis(legendre.legvander(x, ORDER - 1), -1, 0)
    ]
    return np.tensordot(series, np.reshape(moments, (ORDER, len(panels), -1)), ([0, 2], [0, 1]))


def by_panel(values: Array) -> Array:
    """Reshape values[..., node] to [..., panel, node of that panel]."""
    return values.reshape(*values.shape[:-1], -1, ORDER)


def unresolved(values: Array) -> RealArray:
    """Return the interpolation error [..., panel] of values[..., node].

    It is the size of the last two Legendre coefficients, as in method.md, Eq. (6.3). A pole that is
    too narrow for the nodes still shows, at its full weight, through its 1/x tails.
    """
    last = by_panel(values).reshape(-1, ORDER) @ LAST_TERMS.astype(values.dtype)
    missed = abs(last).sum(axis=-1).reshape(*values.shape[:-1], -1)
    return np.asarray(missed)


def refine(
    mean_error: Callable[[RealArray], RealArray],
    panels: RealArray,
    error: float,
    cost: int,
    limit: int,
) -> tuple[RealArray, float]:
    """Halve panels until their errors sum to at most `error`; return them sorted, and that sum.

    `mean_error(nodes)` gives each panel's error per unit length. It holds `cost` numbers per node
    in memory, which sets the size of the batches. Past `limit` nodes, ConvergenceError is raised.
    """
    done, errors = np.empty((0, 2)), np.empty(0)
    while (len(done) + len(panels)) * ORDER <= limit:
        parts = [mean_error(nodes(panels[part])) for part in batches(len(panels), cost * ORDER)]
        done = np.concatenate([done, panels])
        errors = np.concatenate([errors, np.concatenate(parts) * lengths(panels)])
        if errors.sum() <= error:
            return done[done[:, 0].argsort()], float(errors.sum())
        # Split what has more than its share of the error, but the far worse ones first.
        split = errors > max(error / len(done), 1e-3 * errors.max())
        low, high = done[split].T
        if not split.any() or ((high - low) < 1e-14 * abs(high)).any():  # too short for doubles
            break
        middle = (low + high) / 2
        panels = np.concatenate([low, middle, middle, high]).reshape(2, -1).T
        done, errors = done[~split], errors[~split]
    raise ConvergenceError(
        f"An integral has not converged with {limit:.2g} nodes. Raise tol. For a beam, you can "
        "also choose points closer to it, or smooth any jump in its angular spectrum."
    )
