"""Long computations in parts that fit the cache and the memory."""

from grazer._base.progress import Counted, sign_of_life


def batches(count: int, cost: int, budget: int = 1_000_000) -> list[slice]:
    """Slices of `range(count)` that keep `cost` numbers per item within the budget."""
    sign_of_life()
    size = max(1, budget // cost)
    if size >= count > 0:
        return [slice(0, size)]
    return Counted(slice(start, start + size) for start in range(0, count, size))
