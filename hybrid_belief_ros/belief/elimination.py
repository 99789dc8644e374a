"""Bucket elimination over a factor graph of classes."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..core.arrays import Floats
from .buckets import Potential, bound_above, bound_below, eliminate, multiply, partition
from .logmath import log_norm


def elimination_order(cliques: Iterable[Sequence[int]], stages: Mapping[int, int]) -> list[int]:
    """The objects of `stages` by minimum degree, with all of one stage before the next."""
    neighbours: dict[int, set[int]] = {n: set() for n in stages}
    for clique in cliques:
        for n in clique:
            neighbours[n].update(m for m in clique if m != n)
    heap = [(stages[n], len(others), n) for n, others in neighbours.items()]
    heapq.heapify(heap)
    order = []
    while heap:
        _, degree, n = heapq.heappop(heap)
        if n in neighbours and degree == len(neighbours[n]):
            order.append(n)
            others = neighbours.pop(n)
            for m in others:
                neighbours[m] = (neighbours[m] | others) - {m, n}
                heapq.heappush(heap, (stages[m], len(neighbours[m]), m))
    return order


@dataclass
class Elimination:
    """The messages left by eliminating objects in turn."""

    sent: dict[int, list[Potential]] = field(default_factory=dict)
    """The messages, keyed by the object whose elimination made them."""
    left: list[Potential] = field(default_factory=list)
    """The factors and messages that mention no eliminated object."""
    exact: bool = True


@dataclass(frozen=True, eq=False)
class Eliminator:
    """Runs bucket elimination, and splits a bucket into mini-buckets where it is too wide."""

    log_own: Floats
    """The evidence times each object's own prior, `[sample, object, class]`."""
    guide: Floats
    """Rough marginals, same axes. They decide how tight a bound is, never whether it holds."""
    width: int
    """The most objects that one table may span."""
    upper: bool
    """Whether a bucket that has to be split is bounded from above, or else from below."""

    def run(self, factors: Iterable[Potential], steps: Sequence[tuple[int, float]]) -> Elimination:
        """Eliminates each `(object, power)` of `steps` in turn."""
        rank = {n: i for i, (n, _) in enumerate(steps)}
        buckets: list[list[Potential]] = [[] for _ in range(len(steps) + 1)]

        def place(potentials: Iterable[Potential]) -> None:
            for each in potentials:
                first = min((rank[n] for n in each.objects if n in rank), default=len(steps))
                buckets[first].append(each)

        place(factors)
        result = Elimination(left=buckets[-1])
        for (n, power), bucket in zip(steps, buckets, strict=False):
            result.sent[n], exact = self._eliminate(n, power, bucket)
            result.exact &= exact
            place(result.sent[n])
        return result

    def _eliminate(
        self, n: int, power: float, bucket: list[Potential]
    ) -> tuple[list[Potential], bool]:
        log_own = sum((p.log_table for p in bucket if len(p.objects) == 1), self.log_own[:, n])
        groups = partition([p for p in bucket if len(p.objects) > 1], self.width)
        products = [multiply(n, group) for group in groups]
        if not products:
            return [Potential((), log_norm(log_own, 1, power))], True
        if len(products) == 1:
            return [eliminate(log_own, products[0], power)], True
        if self.upper:
            return bound_above(log_own, products, self.guide, power), False
        return bound_below(log_own, products, self.guide), False
