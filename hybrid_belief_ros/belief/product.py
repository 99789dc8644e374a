"""The commonest posterior, which factorises over objects: one sample and an independent prior."""

from functools import lru_cache
from heapq import heappop, heappush

import numpy as np

from ..core.arrays import Floats, Indices, least
from .logmath import peak

# The lead in nats that certifies the best hypothesis. It is far above rounding error.
_MARGIN = 1e-9


class FactorisedPosterior:
    """A posterior under which the objects' classes are independent.

    Any hypothesis is then the best one with some *changes* of one object's class. Each change has a
    cost, the nats by which it lowers the log probability, and the costs add.
    """

    def __init__(self, log_mass: Floats) -> None:
        """From unnormalised marginals `[object, class]`."""
        self.best = log_mass.argmax(axis=1)
        self._cost = peak(log_mass, 1) - log_mass
        chosen = np.arange(len(log_mass)), self.best
        self._possible = not self._cost[chosen].any()
        self._cost[chosen] = np.inf

    def is_clearly_best(self, hypothesis: Indices) -> bool:
        clear = self._possible and self._cost.min(initial=np.inf) > _MARGIN
        return bool(clear and (hypothesis == self.best).all())

    def cheapest_changes(self, count: int) -> tuple[Indices, Indices]:
        """The object and the new class of each of the `count` cheapest changes, cheapest first."""
        flat = least(self._cost.ravel(), count)
        return np.divmod(flat[self._cost.flat[flat] < np.inf], self._cost.shape[1])

    def best_hypotheses(self, count: int) -> Indices:
        """The `count` most probable hypotheses. They need only the `count` cheapest changes."""
        if not self._possible:
            return self.best[None][:0]
        objects, classes = self.cheapest_changes(count)
        costs = self._cost[objects, classes]
        found, row, change = _cheapest_sets(tuple(objects.tolist()), tuple(costs.tolist()), count)
        hypotheses = self.best[None].repeat(found, axis=0)
        hypotheses[row, objects[change]] = classes[change]
        return hypotheses


@lru_cache(maxsize=1)  # A sighting of a settled object leaves the cheapest changes as they were.
def _cheapest_sets(
    objects: tuple[int, ...], costs: tuple[float, ...], count: int
) -> tuple[int, Indices, Indices]:
    """The cheapest sets of changes to distinct objects: their number, and (set, change) pairs.

    With objects ordered by their cheapest change, every set has one parent that costs no more: its
    last change made cheaper, left out, or moved to the previous object.
    """
    by_object: dict[int, list[int]] = {}
    for change, n in enumerate(objects):
        by_object.setdefault(n, []).append(change)
    options = list(by_object.values())
    # The total, the last change's object and rank, and the cost and the changes before it.
    heap = [(costs[0], 0, 0, 0.0, tuple[int, ...]())] if costs else []
    found, rows, changes = 1, list[int](), list[int]()
    while heap and found < count:
        total, n, rank, rest, before = heappop(heap)
        chosen = (*before, options[n][rank])
        rows += [found] * len(chosen)
        changes += chosen
        found += 1
        if rank + 1 < len(options[n]):
            heappush(heap, (rest + costs[options[n][rank + 1]], n, rank + 1, rest, before))
        if n + 1 < len(options):
            following = costs[options[n + 1][0]]
            heappush(heap, (total + following, n + 1, 0, total, chosen))
            if not rank:
                heappush(heap, (rest + following, n + 1, 0, rest, before))
    return found, np.array(rows, dtype=np.intp), np.array(changes, dtype=np.intp)
