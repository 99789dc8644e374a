"""Measures of how well the map fits its sightings, which need no ground truth.

The thresholds lie between what right maps and wrong ones show, on the random robots and on the real
recordings. docs/accuracy.md says how often they are right.
"""

from dataclasses import dataclass

import numpy as np

from ..association.description import describe
from ..association.stage import Association
from ..core import se2
from ..core.arrays import Floats, median
from ..geometry.landmark import KEYFRAME, RANGE
from ..geometry.reinitialisation import OUTLIER_SIGMAS, forgiving, squared_errors
from ..maps.hybrid_map import HybridMap

# A check waits for this many frames, or in a large map for one frame per this many objects.
_FRAMES, _OBJECTS_PER_FRAME = 100, 10
_MOST_OBJECTS, _MOST_SIGHTINGS = 80, 24  # Objects sampled in a check, and sightings of each.
_FEWEST_SIGHTINGS, _FEWEST_OBJECTS = 150, 6  # Needed before the fit is judged.
# A sensor that sees little is judged on fewer sightings, once its map is this old.
_SPARSE_SIGHTINGS, _SPARSE_SECONDS = 40, 30.0
# The thresholds of a poor fit, on the shares `misses`, `mapped` and `refound` of `FitMeasures`.
_MOST_MISSES, _LEAST_MAPPED, _LEAST_REFOUND = 0.12, 0.2, 0.3
_FEWEST_BEARINGS = 8  # The same for `bearings`, in sightings.
_MOST_LONE = 0.5  # The same for the share `lone`.
_AWAY = 4.0  # The travel, in an object's viewing distances, after which a return is a revisit.
_SAME_VIEW = 0.5  # Two viewpoints are the same within this many viewing distances, and radians.
_MARGIN = 0.25  # The margin on safety queries while the fit is poor, in viewing distances.


@dataclass(frozen=True)
class FitMeasures:
    """How well the map fits. Each has a perfect map's value until there is enough evidence."""

    misses: float = 0.0
    """The share of landmarks' sightings that are outliers."""
    mapped: float = 1.0
    """The share of all sightings that are of a still object of the map."""
    refound: float = 1.0
    """Of the objects whose viewpoint the robot came back to: the share that it saw again."""
    bearings: float = np.inf
    """How many sightings a usual object has, if most have no range."""
    depth_error: float = 0.0
    """The median sigma of an object's depth as a fraction of it, if most have no range."""
    distance: float = 0.0
    """The median distance from which objects are seen, in metres."""
    lone: float = 0.0
    """The share of the still objects that were seen only once, and so cannot fail to fit."""


class FitCheck:
    """Measures the map's fit now and then, on a sample of its objects."""

    def __init__(self) -> None:
        self.measures = FitMeasures()
        self._frames = self._sightings = 0

    def note(self, sightings: int) -> None:
        """Counts a frame that the map has taken, with this many sightings."""
        self._frames, self._sightings = self._frames + 1, self._sightings + sightings

    def signs(self, world: HybridMap, is_asked: bool) -> list[str]:
        """The signs of a poor fit, in words. If `is_asked`, any new frame prompts a fresh check."""
        wait = 1 if is_asked else max(_FRAMES, len(world.hidden) / _OBJECTS_PER_FRAME)
        if self._frames >= wait and self._has_enough(world) and not world.geometry.is_solving:
            self._frames, self.measures = 0, self._measured(world)
        found = self.measures
        signs = {
            f"{found.misses:.0%} of the landmarks' sightings are outliers": (
                found.misses > _MOST_MISSES
            ),
            f"only {found.mapped:.0%} of the sightings are of objects that stand still": (
                found.mapped < _LEAST_MAPPED
            ),
            f"where the robot came back, it found only {found.refound:.0%} of the objects again": (
                found.refound < _LEAST_REFOUND
            ),
            f"a usual object has only {found.bearings:.0f} bearings, too few to tell it from "
            "rays that cross by chance": found.bearings < _FEWEST_BEARINGS,
            f"{found.lone:.0%} of the objects were seen only once, so nothing tells them from "
            "false detections": found.lone > _MOST_LONE,
        }
        return [words for words, is_amiss in signs.items() if is_amiss]

    def margin(self) -> float:
        """Metres by which to widen the radius of a safety query, while the map is in doubt."""
        return _MARGIN * self.measures.distance

    def _has_enough(self, world: HybridMap) -> bool:
        """Whether the map is old enough to judge. In a young one, few objects are confirmed yet."""
        graph = world.geometry
        if self._sightings < _SPARSE_SIGHTINGS or graph.head < 0:
            return False
        is_old = np.ptp(graph.stamps([0, graph.head])) >= _SPARSE_SECONDS
        return bool(is_old) or self._sightings >= _FEWEST_SIGHTINGS

    def _measured(self, world: HybridMap) -> FitMeasures:
        graph, association = world.geometry, world.association
        names = world.objects.names(np.flatnonzero(np.isfinite(world.posteriors.positions()[:, 0])))
        mapped, lone, counts = 1.0, 0.0, np.zeros(0)
        if isinstance(association, Association):
            objects = map(association.labels.objects.__getitem__, names)
            still = [o for o in objects if o.existence.was_real * o.distinct > 0.5 > o.moving]
            counts = np.array([each.existence.sightings for each in still])
            names, mapped = [each.name for each in still], counts.sum() / self._sightings
            if len(still) >= _FEWEST_OBJECTS:
                # A surveyed object has a single sighting too, but the support of many.
                support = np.array([each.existence.support for each in still])
                lone = float(np.mean(np.maximum(counts, support) < 2))
        if not (names := names[:: -1 - len(names) // _MOST_OBJECTS]):
            return FitMeasures(mapped=mapped)
        keyframes = list(range(graph.head + 1))
        path = np.column_stack([graph.poses(keyframes), graph.odometer(keyframes)])
        misses, refound, distances, has_range = np.transpose(
            [_measure_object(world, n, path) for n in names]
        )
        refound, is_enough = refound[np.isfinite(refound)], len(names) >= _FEWEST_OBJECTS
        bearings, depth_error = np.inf, 0.0
        if is_enough and len(counts) and has_range.mean() < 0.5:
            errors = [describe(world.config, graph, name).depth_error for name in names]
            bearings, depth_error = median(counts), median(np.array(errors))
        return FitMeasures(
            float(misses.mean()) if graph.is_consistent else self.measures.misses,
            mapped,
            float(refound.mean()) if len(refound) >= _FEWEST_OBJECTS and len(counts) else 1.0,
            bearings,
            depth_error,
            median(distances),
            lone,
        )


def _measure_object(world: HybridMap, name: str, path: Floats) -> tuple[float, float, float, float]:
    """An object's share of outliers, if it was found again, its distance, and if it has a range.

    Whether it was found again is NaN if the robot never came back. `path` has each keyframe's pose
    and total travel.
    """
    graph, every = world.geometry, world.geometry.sightings(name)
    rows, point = every[:: 1 + len(every) // _MOST_SIGHTINGS], graph.point(name)[0]
    poses = graph.poses(rows[:, KEYFRAME].astype(int).tolist())
    config, distance = world.config, median(np.hypot(*(poses[:, :2] - point).T))
    rows = forgiving(config, rows, distance)
    misses = squared_errors(config, point[None], poses, rows)[0] > OUTLIER_SIGMAS**2
    odometer = graph.odometer(every[:, KEYFRAME].astype(int).tolist())
    middle, refound = poses[len(poses) // 2], np.nan
    away = path[np.abs(path[:, 3] - median(odometer)) > _AWAY * distance]
    is_near = np.hypot(*(away[:, :2] - middle[:2]).T) < _SAME_VIEW * distance
    if (np.abs(se2.wrap(away[is_near, 2] - middle[2])) < _SAME_VIEW).any():
        refound = float(np.ptp(odometer) > _AWAY * distance / 2)
    return float(misses.mean()), refound, distance, float(np.isfinite(rows[:, RANGE]).any())
