"""Judging some tracks together: which of them are mapped objects, seen again."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Indices, Mask
from .fix import Fix
from .pairs import class_odds, linearise, within_reach
from .records import Odds
from .search import NONE, Options, search

_WIDTH = 64
_LEAST_ODDS, _LEAST_SHARE = 1e-3, 1e-4  # Against being new, and against the row's best candidate.
_MOST_CANDIDATES = 8
_UNRELATED = 0.3  # The correlation under which two rows are judged apart.


class Row(NamedTuple):
    name: str
    fix: Fix
    log_density: float
    """Of new objects there."""
    classes: Floats
    excluded: set[str]
    """The rows and the objects that it was seen with."""
    log_hints: Mapping[str, float]


class Column(NamedTuple):
    name: str
    z: float
    covariance: Floats
    """Of x, y and z, given the path."""
    log_size: float
    log_prior: float
    classes: Floats


class Verdict(NamedTuple):
    candidates: list[dict[str, Odds]]
    """For each row. Its own name stands for being new."""
    pruned_upper: float


Joint = Callable[[list[int], list[str]], tuple[Floats, Floats]]
"""The mean and covariance of some keyframes' poses, and then of some objects' x and y."""


def judge(
    joint: Joint, rows: Sequence[Row], columns: Sequence[Column], frequencies: Floats
) -> Verdict:
    """A row that is also a column can be joined only by later rows, and only while it is new.

    So each way of grouping them is counted once.
    """
    candidates: list[dict[str, Odds]] = [{each.name: (1.0, 1.0, 1.0)} for each in rows]
    log_kept = 0.0
    for chosen, column, options in _problems(joint, rows, columns, frequencies):
        retained = search(options, len(chosen), _WIDTH)
        pruned = retained.pruned_upper
        log_kept += math.log(max(1 - pruned, 1e-300))
        shares = np.bincount(
            retained.choices.ravel() - NONE,
            retained.probabilities.repeat(len(chosen)),
            len(column) + 1,
        )[1:]
        for level, n in enumerate(chosen.tolist()):
            own = {columns[column[o]].name: shares[o] for o in np.flatnonzero(options.row == level)}
            own[rows[n].name] = retained.probabilities @ (retained.choices[:, level] == NONE)
            candidates[n] = {name: _odds(min(float(p), 1.0), pruned) for name, p in own.items()}
    return Verdict(candidates, -math.expm1(log_kept))


def _odds(share: float, pruned: float) -> Odds:
    return share, share * (1 - pruned), share * (1 - pruned) + pruned


def _problems(
    joint: Joint, rows: Sequence[Row], columns: Sequence[Column], frequencies: Floats
) -> Iterator[tuple[Indices, Indices, Options]]:
    """Groups of rows that bear on each other, each with its options and their columns."""
    order = {each.name: n for n, each in enumerate(rows)}
    place = np.array([order.get(each.name, -1) for each in columns], dtype=np.intp)
    possible = place < np.arange(len(rows))[:, None]
    index = {each.name: n for n, each in enumerate(columns)}
    for n, each in enumerate(rows):
        possible[n, [index[name] for name in each.excluded if name in index]] = False
    if not possible.any():
        return
    fixes = [each.fix for each in rows]
    mean, covariance = _state(joint, rows, columns)
    row, column = np.nonzero(possible & within_reach(fixes, mean, covariance))
    if not len(row):
        return

    blocks = np.column_stack([row, len(rows) + column])
    slots: Indices = (3 * blocks[..., None] + np.arange(3)).reshape(-1, 6)
    log_sizes = np.array([each.log_size for each in columns])[column]
    pairs = linearise(
        fixes, row, mean[slots], covariance[slots[:, :, None], slots[:, None]], log_sizes
    )
    classes = [np.array([each.classes for each in side]) for side in (rows, columns)]
    log_odds = pairs.log_odds + class_odds(classes[0], classes[1], frequencies)[row, column]
    log_odds += [
        columns[c].log_prior + rows[r].log_hints.get(columns[c].name, 0.0) - rows[r].log_density
        for r, c in zip(row.tolist(), column.tolist(), strict=True)
    ]
    if not len(kept := _candidates(row, log_odds + pairs.log_likelihood)):
        return

    row = row[kept]
    column = column[kept]
    slots = slots[kept]
    count = len(kept)
    used, inverse = np.unique(slots, return_inverse=True)
    jacobian = np.zeros((count, 3, len(used)))
    np.put_along_axis(
        jacobian, inverse.reshape(-1, 1, 6).repeat(3, axis=1), pairs.jacobian[kept], axis=2
    )
    flat = jacobian.reshape(-1, len(used))
    shared = (flat @ covariance[np.ix_(used, used)] @ flat.T).reshape(count, 3, count, 3)
    together = np.array([[other.name in each.excluded for other in rows] for each in rows])
    conflicts = (column[:, None] == column) & together[np.ix_(row, row)]
    conflicts |= row[:, None] == place[column]
    groups = _groups(row, shared, pairs.covariance[kept] + pairs.noise[kept], conflicts)
    for group in range(groups.max() + 1):
        own = np.flatnonzero(groups == group)
        chosen, level = np.unique(row[own], return_inverse=True)
        part, pair = shared[own][:, :, own], kept[own]
        options = Options(
            level,
            log_odds[pair],
            pairs.residual[pair],
            pairs.noise[pair],
            part,
            conflicts[np.ix_(own, own)],
        )
        yield chosen, column[own], options


def _state(joint: Joint, rows: Sequence[Row], columns: Sequence[Column]) -> tuple[Floats, Floats]:
    """Each row's pose and then each column's x, y and z, with their joint covariance."""
    start, size = 3 * len(rows), 3 * (len(rows) + len(columns))
    slots = np.flatnonzero((np.arange(size) < start) | (np.arange(size) % 3 < 2))
    mean, covariance = np.zeros(size), np.zeros((size, size))
    keyframes = [each.fix.keyframe for each in rows]
    names = [each.name for each in columns]
    mean[slots], covariance[np.ix_(slots, slots)] = joint(keyframes, names)
    for at, each in zip(range(start, size, 3), columns, strict=True):
        mean[at + 2] = each.z
        covariance[at : at + 3, at : at + 3] += each.covariance
    return mean, covariance


def _candidates(row: Indices, log_odds: Floats) -> Indices:
    """The pairs that are worth a search, by each one's odds on its own."""
    order = np.lexsort([-log_odds, row])
    first = np.searchsorted(row[order], row[order])
    least = np.maximum(log_odds[order[first]] + math.log(_LEAST_SHARE), math.log(_LEAST_ODDS))
    return order[(np.arange(len(order)) - first < _MOST_CANDIDATES) & (log_odds[order] > least)]


def _groups(row: Indices, shared: Floats, covariance: Floats, conflicts: Mask) -> Indices:
    sigmas = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    correlation = np.abs(shared / sigmas[:, :, None, None] / sigmas).max(axis=(1, 3))
    linked = (correlation > _UNRELATED) | conflicts | (row[:, None] == row)
    return connected_components(linked, directed=False)[1]
