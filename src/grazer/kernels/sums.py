"""The pieces of a sum over plane waves that are not matrix products."""

from grazer.kernels.jit import kernel
from grazer.kernels.lanes import exp_i, load, spread, store
from grazer.kernels.layers import Complex, Real
from grazer.kernels.vector_math import WIDTH


@kernel
def apply_phases(rates: Complex, places: Real, terms: Complex) -> None:
    """Multiply terms[i, j] by exp(i·rates[i]·places[j])."""
    for i in range(len(rates)):
        for j in range(0, len(places), WIDTH):
            offset, count = i * len(places) + j, len(places) - j
            phase = exp_i(load(places, j, count) * rates[i])
            store(terms, offset, count, load(terms, offset, count) * phase)


@kernel
def combine(planes: Complex, sideways: Complex, out: Complex, start: int, stop: int) -> None:
    """out[z, y, x] = Σ planes[r, z, x] sideways[r, y, x], for the given z."""
    depths, rows, columns = out.shape
    for z in range(start, stop):
        for y in range(rows):
            for x in range(0, columns, WIDTH):
                total = spread(0.0)
                for r in range(len(planes)):
                    plane = load(planes, (r * depths + z) * columns + x, columns - x)
                    total = total + plane * load(
                        sideways, (r * rows + y) * columns + x, columns - x
                    )
                store(out, (z * rows + y) * columns + x, columns - x, total)
