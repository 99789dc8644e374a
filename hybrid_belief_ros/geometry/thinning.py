"""Which old keyframes are redundant, so that the graph grows with the area and not with time.

They have long been marginalised, so the running estimate keeps all their information. Only a later
solve of the whole graph goes without them, and its covariance is rightly wider for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ..core import se2
from ..core.arrays import Floats, Indices, Mask, ranks

_SECTOR = math.tau / 36  # Radians. Views of an object from within one sector are alike.
_TILE = 1.0  # Metres. Poses within one square of this side are on the same spot.
# Each end of a run of dropped keyframes must stay tied to the map without it. That takes this many
# sightings, of two objects or more.
_ANCHORS = 16
_LONE_ANCHORS = 200  # The same, if all the sightings are of one object.


@dataclass(frozen=True, eq=False)
class ThinningPlan:
    """A plan of which keyframes to drop. Its arrays are indexed by the keyframes' old numbers."""

    kept: Mask
    horizon: int
    """From this keyframe on, all are kept."""
    poses: Floats
    """At the optimum of the whole graph."""
    points: Mapping[str, Floats]
    hosts: Indices
    """The nearest keyframe that is kept. A kept keyframe is its own host."""
    numbers: Indices
    """The new number of each keyframe's host."""

    @staticmethod
    def of(kept: Mask, horizon: int, poses: Floats, points: Mapping[str, Floats]) -> "ThinningPlan":
        hosts = np.arange(len(kept))
        old = np.flatnonzero(kept[:horizon])
        hosts[~kept] = old[KDTree(poses[old, :2]).query(poses[~kept, :2])[1]]
        return ThinningPlan(kept, horizon, poses, points, hosts, (np.cumsum(kept) - 1)[hosts])

    def relative_to_hosts(self, keyframes: Indices, offsets: Floats) -> Floats:
        """Turns poses relative to some keyframes into poses relative to their hosts."""
        there = se2.compose(self.poses[keyframes], offsets)
        return se2.between(self.poses[self.hosts[keyframes]], there)


def novel(poses: Floats, sightings: Indices, points: Floats, repeats: int) -> Mask:
    """The keyframes among the first `repeats` on their spot, or to see an object from their side.

    `sightings[sighting, (object, keyframe)]` are in order of time for each object.
    """
    owners, keyframes = sightings.T
    x, y = (poses[keyframes, :2] - points[owners]).T
    sides = np.column_stack([owners, np.arctan2(y, x) / _SECTOR, np.log2(np.hypot(x, y) + 0.1)])
    result = first_on_spot(poses, repeats)
    result[keyframes[_among_first(sides, repeats)]] = True
    return result


def first_on_spot(poses: Floats, repeats: int) -> Mask:
    return _among_first(poses[:, :2] / _TILE, repeats)


def _among_first(points: Floats, repeats: int) -> Mask:
    """Whether each point is among the first `repeats` in its cell, in both of two staggered grids.

    With one grid, a point that just strays over an edge would count as new.
    """
    return np.maximum(*(ranks(np.floor(points + shift)) for shift in (0.0, 0.5))) < repeats


def with_anchors(needed: Mask, sightings: Indices) -> Mask:
    """The `needed` keyframes, plus enough at both ends of each gap to tie those ends to the map.

    The first and the last keyframe must be needed.
    """
    owners, keyframes = sightings[sightings[:, 1].argsort(kind="stable")].T
    kept = needed.copy()
    for before, after in pairwise(np.flatnonzero(needed).tolist()):
        if after > before + 1:
            own = slice(*np.searchsorted(keyframes, [before + 1, after]))
            first, last = (_anchor(owners[own][::way], keyframes[own][::way]) for way in (1, -1))
            kept[before : after if first is None else first + 1] = True
            kept[before if last is None else last : after] = True
    return kept


def _anchor(owners: Indices, keyframes: Indices) -> int | None:
    """The first keyframe by which these sightings are enough to tie an end to the map, or None."""
    others = np.flatnonzero(owners[:_LONE_ANCHORS] != owners[:1])
    enough = max(_ANCHORS, others[0] + 1) if len(others) else _LONE_ANCHORS
    return int(keyframes[enough - 1]) if enough <= len(keyframes) else None
