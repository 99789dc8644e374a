"""A map's objects as they are compared: a loaded map's all, and the newest of a sketch."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..association.measuring import class_frequencies
from ..association.pairs import class_odds
from ..core import se2
from ..core.arrays import Floats, Mask
from ..geometry.landmark import KEYFRAME, RANGE, SOURCE
from ..geometry.snapshot import lever
from ..maps.hybrid_map import HybridMap

_MOST_RAYS = 40  # Of each object, that mark the space which has been seen.
_WARP = 0.03  # Of the usual distance: the least by which two maps of a place differ.
_SAME_ID = 7.0  # Nats.


def _landmarks(world: HybridMap) -> list[str]:
    placed = np.flatnonzero(np.isfinite(world.positions()[:, 0]))
    standings = {
        n: world.association.standing(n) for n in map(world.objects.ids.__getitem__, placed)
    }
    return [n for n, s in standings.items() if s.real * s.distinct > 0.5 > s.moving]


def _likelihoods(world: HybridMap, names: list[str]) -> Floats:
    return world.semantics.class_likelihoods()[[world.objects.index[name] for name in names]]


class Atlas:
    """It is a copy, and does not follow the map."""

    def __init__(self, world: HybridMap) -> None:
        graph, self.names = world.geometry, _landmarks(world)
        self.points = np.reshape([graph.point(name)[0] for name in self.names], (-1, 2))
        self.classes, self.tree = _likelihoods(world, self.names), KDTree(self.points)
        self._by_id = world.config.association == "known"
        rays, ranged = [np.zeros((0, 2, 2))], False
        for name, point in zip(self.names, self.points, strict=True):
            rows = graph.sightings(name)[:: 1 + len(graph.sightings(name)) // _MOST_RAYS]
            starts = graph.poses(rows[:, KEYFRAME].astype(int).tolist())[:, :2]
            rays.append(np.stack([starts, point - starts], axis=1))
            ranged |= bool(np.isfinite(rows[:, RANGE]).any())
        starts, arms = np.vstack(rays).transpose(1, 0, 2)
        self.distance = float(np.median(np.hypot(*arms.T))) if len(arms) else 1.0
        """At which objects are usually seen."""
        along = starts + np.linspace(0, 1, 6)[:, None, None] * arms
        self._seen = KDTree(along.reshape(-1, 2))
        *_, bearing, depth = graph.noise.effective(self.distance)
        self.tolerance = max(_WARP * self.distance, bearing * self.distance, depth / 2 * ranged)
        self.area, self.density = 1.0, 1.0
        if len(self.points) > 1:
            self.area = float(np.prod(np.ptp(self.points, axis=0) + 2 * self.distance))
            k = min(3, len(self.points) - 1)
            reach = np.median(self.tree.query(self.points, k + 1)[0][:, -1]) + self.tolerance
            self.density = k / (math.pi * reach**2)

    def covers(self, points: Floats) -> Mask:
        """Whether a line of sight has passed there. Those do not go through walls."""
        return self._seen.query(points)[0] < 0.25 * self.distance

    def log_likeness(self, world: HybridMap, names: list[str]) -> Floats:
        """`[name, object]`: the odds of being that object, from all but their places."""
        if self._by_id:
            return np.where(np.array(names)[:, None] == np.array(self.names), _SAME_ID, -np.inf)
        return class_odds(_likelihoods(world, names), self.classes, class_frequencies(self.classes))


@dataclass(frozen=True, eq=False)
class Constellation:
    """Objects about the robot, in its own frame. The one that came into view last is first."""

    points: Floats
    covariance: Floats
    """`[object, 2, object, 2]`"""
    log_odds: Floats
    """`[object, mapped object]`, against its being some object off the map, per square metre."""
    since: Floats
    """When each came into view."""

    @staticmethod
    def of(sketch: HybridMap, atlas: Atlas, since: float, most: int) -> "Constellation | None":
        graph, starts = sketch.geometry, {}
        for name in _landmarks(sketch):
            rows = graph.sightings(name)
            first = rows[rows[:, SOURCE] == rows[-1, SOURCE]][0, KEYFRAME]
            starts[name] = float(graph.stamps([int(first)])[0])
        names = [n for n in sorted(starts, key=lambda n: -starts[n]) if starts[n] >= since][:most]
        if not names or not atlas.names:
            return None
        mean, covariance = graph.joint([graph.head], names)
        points = mean[3:].reshape(-1, 2)
        robot = graph.snapshot().robot.pose
        count = len(names)
        relative = np.hstack([-lever(points - mean[:2]).reshape(-1, 3), np.eye(2 * count)])
        jacobian = np.kron(np.eye(count), se2.rotation(-robot[2])) @ relative
        covariance = (jacobian @ covariance @ jacobian.T).reshape(count, 2, count, 2)
        # Where objects stand in clusters, one match makes the next no surprise.
        nearest = KDTree(points).query(points, 2)[0][:, 1] + 2 * atlas.tolerance
        density = np.maximum(atlas.density, 1 / (math.pi * nearest**2))
        log_odds = atlas.log_likeness(sketch, names) - np.log(density)[:, None]
        local = se2.transform(se2.inverse(robot), points)
        return Constellation(local, covariance, log_odds, np.array([starts[n] for n in names]))

    def newest(self, count: int) -> "Constellation":
        own = slice(count)
        return Constellation(
            self.points[own], self.covariance[own, :, own], self.log_odds[own], self.since[own]
        )
