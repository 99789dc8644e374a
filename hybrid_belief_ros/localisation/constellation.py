"""The two sides of a match: a piece of map, and the constellation of objects about the robot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..core import se2, tuning
from ..core.arrays import Floats, Mask
from ..geometry.graph import Graph
from ..geometry.joint import ROBOT, Joint
from ..geometry.landmark import KEYFRAME, RANGE

_MOST_RAYS = 12  # Of each object, that mark the space which has been seen.
_IN_ROWS = 0.5  # The chance that a row goes on.


class Atlas:
    """Some placed objects of a map, and the space that it has looked into. It is a copy."""

    def __init__(self, graph: Graph, names: Sequence[str]) -> None:
        self.names = list(names)
        self.points = np.reshape([graph.point(name)[0] for name in names], (-1, 2))
        self.tree = KDTree(self.points)
        tables = [(rows := graph.sightings(n))[:: 1 + len(rows) // _MOST_RAYS] for n in names]
        rows = np.vstack(tables) if tables else np.zeros((0, 1 + RANGE))
        starts = graph.poses(rows[:, KEYFRAME].astype(int).tolist())[:, :2]
        arms = self.points.repeat(list(map(len, tables)), axis=0) - starts
        self.distance = float(np.median(np.hypot(*arms.T))) if len(arms) else 1.0
        """At which objects are usually seen."""
        self._sight_lines = starts, arms
        self._seen: KDTree | None = None
        bearing, depth = graph.noise.sigmas(self.distance).tolist()
        depth *= np.isfinite(rows[:, RANGE]).any() * math.sqrt(tuning.LASTING_SHARE)
        self.tolerance = max(max(tuning.MAP_WARP, bearing) * self.distance, depth)
        """The standard deviation of an object's place between two maps, once they are aligned."""
        self.area, self.density = 1.0, 1.0
        if len(self.points) > 1:
            self.area = float(np.prod(np.ptp(self.points, axis=0) + 2 * self.distance))
            k = min(3, len(self.points) - 1)
            reach = np.median(self.tree.query(self.points, k + 1)[0][:, -1]) + self.tolerance
            self.density = k / (math.pi * reach**2)

    def covers(self, points: Floats) -> Mask:
        """Whether a line of sight has passed there. Those do not go through walls."""
        if self._seen is None:
            starts, arms = self._sight_lines
            along = starts + np.linspace(0, 1, 6)[:, None, None] * arms
            self._seen = KDTree(along.reshape(-1, 2), compact_nodes=False, balanced_tree=False)
        return np.isfinite(self._seen.query(points, distance_upper_bound=0.25 * self.distance)[0])


@dataclass(frozen=True, eq=False)
class Constellation:
    """Objects about the robot, in its own frame. The one that came into view last is first."""

    points: Floats
    covariance: Floats
    """`[object, 2, object, 2]`, relative to the robot."""
    log_odds: Floats
    """`[object, mapped object]`, against its being some object off the map, per square metre."""

    @staticmethod
    def of(
        joint: Joint, names: Sequence[str], robot: Floats, atlas: Atlas, log_likeness: Floats
    ) -> "Constellation":
        """`log_likeness[object, mapped object]` has the odds from all but their places."""
        points, turn = joint.anchors(names)[:, :2], se2.rotation(-robot[2])
        covariance = joint.offsets([ROBOT] * len(names), points, names)
        covariance = np.einsum("ij,ajbk,lk->aibl", turn, covariance, turn)
        # Where objects stand in clusters, one match makes the next no surprise.
        nearest = (tree := KDTree(points)).query(points, 2)[0][:, 1] + 2 * atlas.tolerance
        density = np.maximum(atlas.density, 1 / (math.pi * nearest**2))
        density += _row_density(tree, atlas.tolerance)
        local = se2.transform(se2.inverse(robot), points)
        return Constellation(local, covariance, log_likeness - np.log(density)[:, None])

    def newest(self, count: int) -> "Constellation":
        own = slice(count)
        return Constellation(self.points[own], self.covariance[own, :, own], self.log_odds[own])


def _row_density(tree: KDTree, sigma: float) -> Floats:
    """At each point, the density of objects that would continue an even row of its neighbours.

    Posts and parked cars stand in such rows, and one row fits another anywhere.
    """
    if len(points := tree.data) < 3:
        return np.zeros(len(points))
    neighbours = tree.query(points, 3)[1][:, 1:]
    gaps = tree.query(2 * points[neighbours] - points[:, None])[0].min(axis=1)
    return _IN_ROWS * np.exp(-((gaps / sigma) ** 2) / 2) / (math.tau * sigma**2)
