"""Every factor that is kept, by keyframe."""

from collections import Counter
from collections.abc import Collection
from itertools import chain

import gtsam

from ...core.arrays import Mask
from .window import graph_of


class History:
    """The factors of the whole run, from which the marginal prior can be made again."""

    def __init__(self) -> None:
        self.factors: list[list[gtsam.NonlinearFactor]] = []
        self.removed: set[int] = set()
        """Keys whose factors are still to be filtered out."""

    def is_kept(self, factor: gtsam.NonlinearFactor) -> bool:
        return self.removed.isdisjoint(factor.keys())

    def graph(self, stop: int | None = None) -> gtsam.NonlinearFactorGraph:
        """Of the keyframes before `stop`."""
        if self.removed:
            self.factors = [list(filter(self.is_kept, each)) for each in self.factors]
            self.removed = set()
        return graph_of(chain.from_iterable(self.factors[:stop]))

    def thin(self, kept: Mask, poses: Collection[int], needed: Collection[int]) -> set[int]:
        """Drops keyframes, and all factors on their `poses`. Returns the keys that are left.

        A variable that is not `needed` and has one factor says nothing, and goes too.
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
