"""The pruned set as a disjoint union of product sets.

A pruned hypothesis follows some retained one for a while and then leaves all of them. So each
node of the retained set's prefix tree stands for one product set: that prefix, then any class
that no child takes, then anything. Summing these needs no subtraction.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Indices, Mask, row_keys


@dataclass(frozen=True)
class Fork:
    """A node with several children."""

    row: int
    level: int
    children: list[int]


@dataclass(frozen=True, eq=False)
class PrefixTree:
    """The prefix tree of the retained hypotheses. Each level assigns the class of one object."""

    rows: Indices
    """The hypotheses `[row, level]`, sorted."""
    plain: Mask
    """`[row, level]`: the row's prefix of that length is a node whose only child is the row's."""
    forks: list[Fork]


def prefix_tree(hypotheses: Indices) -> PrefixTree:
    """The tree of one or more distinct hypotheses `[hypothesis, level]`, with a level or more."""
    keys = row_keys(hypotheses.astype(">u2"))
    rows = hypotheses[sorted(range(len(keys)), key=keys.__getitem__)]
    shared = np.concatenate([[-1], (rows[1:] != rows[:-1]).argmax(axis=1)])
    plain = np.arange(rows.shape[1]) > shared[:, None]

    # A node belongs to the first row that passes through it.
    forks: dict[tuple[int, int], Fork] = {}
    owners, depths, table = [0], shared.tolist(), rows.tolist()
    for row, level in enumerate(depths[1:], start=1):
        while depths[owners[-1]] >= level:
            owners.pop()
        owner = owners[-1]
        if (owner, level) not in forks:
            forks[owner, level] = Fork(owner, level, [table[owner][level]])
            plain[owner, level] = False
        forks[owner, level].children.append(table[row][level])
        owners.append(row)
    return PrefixTree(rows, plain, list(forks.values()))
