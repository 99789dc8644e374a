"""The two sides of a match: a piece of map, and the constellation of objects about the robot."""

import math
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..core import se2, tuning
from ..core.arrays import Floats, Mask, median
from ..geometry.graph import Graph
from ..geometry.joint import ROBOT, JointGaussian
from ..geometry.landmark import KEYFRAME, RANGE

_MOST_RAYS = 12  # Lines of sight kept for each object, to mark the space that has been observed.
_IN_ROWS = 0.5  # The probability that an evenly spaced row of objects has a further one.
_MOST_CHANGE = 0.6  # A cap on the share of new objects. A place with more is a different place.
# The gains by which one match raises and lowers the estimate of that share.
_FAST_CHANGE, _SLOW_CHANGE = 0.1, 0.02


class ReferenceMap:
    """The reference map for matching: a copy of some placed objects, and of the observed space."""

    def __init__(self, graph: Graph, names: Sequence[str]) -> None:
        self.names = list(names)
        self.points = np.reshape([graph.point(name)[0] for name in names], (-1, 2))
        self.tree = KDTree(self.points)
        rows, starts, ends = _sight_lines(graph, names)
        sigmas = graph.surveyed_sigmas(rows)
        self._sight_lines = starts[sigmas == 0], (ends - starts)[sigmas == 0]
        self._seen: KDTree | None = None
        self._surveyed = KDTree(ends[sigmas > 0]) if sigmas.any() else None
        self._survey_sigma = median(sigmas[sigmas > 0]) if sigmas.any() else 0.0
        self.is_survey = bool(len(sigmas) and sigmas.all())
        """Whether all its objects were surveyed. `fit_to` must then supply a sensor's scale."""
        self.unmapped = tuning.UNMAPPED_SHARE
        """The expected share of objects that the map lacks, in the space that it has observed."""
        self._changed = 0.0
        self._spacing = 0.0  # The median distance from an object to its third neighbour.
        if len(self.points) > 1:
            self._spacing = median(self.tree.query(self.points, min(4, len(names)))[0][:, -1])
        self._scale(graph, rows[sigmas == 0], self._sight_lines[1])

    def fit_to(self, graph: Graph, names: Sequence[str]) -> None:
        """Takes its scale from the sightings of some objects in another graph."""
        rows, starts, ends = _sight_lines(graph, names)
        self._scale(graph, rows, ends - starts)

    def sharpened(self, factor: float) -> "ReferenceMap":
        """A copy whose tolerance is scaled by `factor`, but is no less than the survey's sigma."""
        other = copy(self)
        other.tolerance = max(factor * self.tolerance, self._survey_sigma)
        return other

    def covers(self, points: Floats) -> Mask:
        """Which points are in observed space: near a surveyed object, or near a line of sight.

        Lines of sight stop at walls, so the space behind a wall is not covered.
        """
        if self._seen is None:
            starts, arms = self._sight_lines
            along = starts + np.linspace(0, 1, 6)[:, None, None] * arms
            self._seen = KDTree(along.reshape(-1, 2), compact_nodes=False, balanced_tree=False)
        gaps = self._seen.query(points, distance_upper_bound=0.25 * self.distance)[0]
        if self._surveyed:
            gaps = np.fmin(gaps, self._surveyed.query(points, 1, 0, 2, self._spacing)[0])
        return np.isfinite(gaps)

    def note_change(self, points: Floats, matched: Collection[int]) -> None:
        """Updates `unmapped` from the `points` that were seen, of which some are `matched`.

        New objects come in groups, so the share that is allowed for is well above their mean.
        """
        if len(matched) < tuning.CONSTELLATION_SIZES[0]:  # It may be another place altogether.
            return
        is_covered = self.covers(points)
        is_new = is_covered & ~np.isin(np.arange(len(points)), list(matched))
        share = is_new.sum() / max(is_covered.sum(), len(matched))
        rate = _FAST_CHANGE if share > self._changed else _SLOW_CHANGE
        self._changed += rate * (min(share, _MOST_CHANGE) - self._changed)
        self.unmapped = max(tuning.UNMAPPED_SHARE, math.sqrt(self._changed))

    def _scale(self, graph: Graph, sightings: Floats, arms: Floats) -> None:
        self.distance = median(np.hypot(*arms.T)) if len(arms) else self._spacing or 1.0
        """The distance at which objects are usually seen, in metres."""
        bearing, depth = graph.noise.sigmas(self.distance).tolist()
        depth *= np.isfinite(sightings[:, RANGE]).any() * math.sqrt(tuning.CORRELATED_NOISE_SHARE)
        warp = max(max(tuning.MAP_WARP, bearing) * self.distance, depth)
        self.tolerance = math.hypot(warp, self._survey_sigma)
        """The standard deviation of an object's place between two maps, once they are aligned."""
        self.area, self.density = 1.0, 1.0
        if len(self.points) > 1:
            self.area = float(np.prod(self.tree.maxes - self.tree.mins + 2 * self.distance))
            neighbours = min(3, len(self.points) - 1)
            self.density = neighbours / (math.pi * (self._spacing + self.tolerance) ** 2)


def _sight_lines(graph: Graph, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """A few sightings of each object, with where each was taken and where its object is."""
    tables = [(rows := graph.sightings(n))[:: 1 + len(rows) // _MOST_RAYS] for n in names]
    rows = np.vstack(tables) if tables else np.zeros((0, 1 + RANGE))
    starts = graph.poses(rows[:, KEYFRAME].astype(int).tolist())[:, :2]
    points = np.reshape([graph.point(name)[0] for name in names], (-1, 2))
    return rows, starts, points.repeat(list(map(len, tables)), axis=0)


@dataclass(frozen=True, eq=False)
class Constellation:
    """Objects about the robot, in its own frame. The one that came into view last is first."""

    points: Floats
    covariance: Floats
    """`[object, 2, object, 2]`, relative to the robot."""
    log_odds: Floats
    """`[object, mapped object]`: the log odds of a match against an unmapped object.

    They leave out the density of the position's residual, and so are in square metres.
    """

    @staticmethod
    def of(
        joint: JointGaussian,
        names: Sequence[str],
        robot: Floats,
        atlas: ReferenceMap,
        log_likeness: Floats,
    ) -> "Constellation":
        """`log_likeness[object, mapped object]` has the odds from all but their places."""
        points, turn = joint.anchors(names)[:, :2], se2.rotation(-robot[2])
        covariance = joint.offsets([ROBOT] * len(names), points, names)
        covariance = np.einsum("ij,ajbk,lk->aibl", turn, covariance, turn)
        local = se2.transform(se2.inverse(robot), points)
        return Constellation.among(local, covariance, atlas, log_likeness)

    @staticmethod
    def among(
        points: Floats, covariance: Floats, atlas: ReferenceMap, log_likeness: Floats
    ) -> "Constellation":
        """The same as `of`, for points that are already in the constellation's own frame."""
        # Where objects stand in clusters, one match makes the next no surprise. By the chain rule,
        # each is predicted only from those before it, so the first of a cluster counts in full.
        gaps, tree = cdist(points, points), KDTree(points)
        nearest = (
            np.where(np.tri(len(points), k=-1), gaps, np.inf).min(axis=1) + 2 * atlas.tolerance
        )
        density = np.maximum(atlas.density, 1 / (math.pi * nearest**2))
        density += _row_density(tree, atlas.tolerance)
        return Constellation(points, covariance, log_likeness - np.log(density)[:, None])

    def warped(self, sigma: float, reach: float) -> "Constellation":
        """A copy with an added error of size `sigma`, correlated over the distance `reach`."""
        shared = sigma**2 * np.exp(-cdist(self.points, self.points, "sqeuclidean") / (2 * reach**2))
        covariance = self.covariance + np.einsum("ab,ij->aibj", shared, np.eye(2))
        return Constellation(self.points, covariance, self.log_odds)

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
