"""Every factor that is kept, by keyframe."""

from collections import Counter, deque
from collections.abc import Collection, Iterable
from itertools import chain

import gtsam

from ...core.arrays import Mask
from ...core.deferred import Steps, finish
from .linear import PART, Factors


def joined(parts: Iterable[Factors]) -> Factors:
    graph = Factors()
    for each in parts:
        graph.push_back(each)
    return graph


class FactorHistory:
    """The factors of the whole run, from which the marginal prior can be made again."""

    def __init__(self) -> None:
        self.factors: list[list[gtsam.NonlinearFactor]] = []
        self.removed: set[int] = set()
        """Keys whose factors are still to be filtered out."""

    def is_kept(self, factor: gtsam.NonlinearFactor) -> bool:
        return self.removed.isdisjoint(factor.keys())

    def graph(self) -> Factors:
        return joined(chain(*finish(self.parts(0))))

    def parts(self, cut: int) -> Steps[tuple[list[Factors], list[Factors]]]:
        """The present factors, in graphs of bounded size, so that work on them can be spread.

        The first list has those of the keyframes before `cut`, and the second has the rest.
        """
        lists, removed = self.factors[:], set(self.removed)
        copies, sides = list(map(list.copy, lists)), ([Factors()], [Factors()])
        for keyframe, (own, factors) in enumerate(zip(lists, copies, strict=True)):
            if removed and (gone := {f for f in factors if not removed.isdisjoint(f.keys())}):
                own[:], factors = ([f for f in each if f not in gone] for each in (own, factors))
            parts = sides[keyframe >= cut]
            if parts[-1].size() >= PART:
                yield PART / 4
                parts.append(Factors())
            deque(map(parts[-1].add, factors), maxlen=0)
        self.removed -= removed
        old, new = ([each for each in side if each.size()] for side in sides)
        return old, new

    def thin(self, kept: Mask, poses: Collection[int], needed: Collection[int]) -> set[int]:
        """Drops keyframes, and all factors on their `poses`. Returns the keys that are left.

        A variable that is not `needed` and has only one factor constrains nothing else, and goes
        too.
        """
        gone, mentions = self.removed.union(poses), Counter[int]()
        tables: list[list[tuple[gtsam.NonlinearFactor, list[int]]]] = []
        for factors, is_kept in zip(self.factors, kept.tolist(), strict=True):
            keyed = [(f, keys) for f in factors if gone.isdisjoint(keys := f.keys())]
            if is_kept:
                tables.append([])
            tables[-1] += keyed
        mentions.update(key for table in tables for _, keys in table for key in keys)
        idle = {key for key, count in mentions.items() if count == 1 and key not in needed}
        self.factors = [[f for f, keys in table if idle.isdisjoint(keys)] for table in tables]
        self.removed = set()
        return mentions.keys() - idle
