"""The pruned set as a disjoint union of product sets.

A pruned hypothesis follows some retained one for a while and then leaves all of them. So each
node of the retained set's prefix tree stands for one product set: that prefix, then any class
that no child takes, then anything. Summing these needs no subtraction.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Indices, Mask


@dataclass(frozen=True)
class Fork:
    """A node with several children."""

    row: int
    level: int
    children: list[int]


@dataclass(frozen=True, eq=False)
class PrefixTree:
    rows: Indices
    """The hypotheses `[row, level]`, sorted."""
    plain: Mask
    """`[row, level]`: the row's prefix of that length is a node whose only child is the row's."""
    forks: list[Fork]


def prefix_tree(hypotheses: Indices) -> PrefixTree:
    """The tree of one or more distinct hypotheses `[hypothesis, level]`, with a level or more."""
    return _tree(hypotheses.astype(">u2").tobytes(), len(hypotheses))


@lru_cache(maxsize=4)  # Several sums go over the same set, which often outlasts an update.
def _tree(packed: bytes, count: int) -> PrefixTree:
    size = len(packed) // count
    ordered = b"".join(sorted(packed[start : start + size] for start in range(0, len(packed), size)))
    rows = np.frombuffer(ordered, ">u2").reshape(count, -1).astype(np.intp)
    shared = np.concatenate([[-1], (rows[1:] != rows[:-1]).argmax(axis=1)])
    plain = np.arange(rows.shape[1]) > shared[:, None]

    # A node belongs to the first row that passes through it.
    forks: dict[tuple[int, int], Fork] = {}
    owners = [0]
    for row, level in enumerate(shared.tolist()[1:], start=1):
        while shared[owners[-1]] >= level:
            owners.pop()
        owner = owners[-1]
        if (owner, level) not in forks:
            forks[owner, level] = Fork(owner, level, [rows[owner, level]])
            plain[owner, level] = False
        forks[owner, level].children.append(rows[row, level])
        owners.append(row)
    return PrefixTree(rows, plain, list(forks.values()))
