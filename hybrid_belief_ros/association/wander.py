"""How the point that a detector reports wanders over the objects of each class."""

import math
from collections import defaultdict, deque

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats
from ..geometry.graph import Graph
from ..geometry.landmark import BEARING, KEYFRAME, RANGE, SOURCE
from ..tracking.tracker import LiveTrack

_FEWEST_TRACKS, _MOST_TRACKS = 5, 50  # Of a class, whose median counts.
_FEWEST_SIGHTINGS = 5  # Of a track, for it to show any scatter.
_LEAST_SWEEP = 0.5  # Radians, as a standard deviation, by which a track must have been circled.


class Wander:
    """A pole is a sharp point, but the centre of what shows of a car slides as the robot passes.

    It slides with the robot, so cars that count as poles do make the whole path too short. With
    `noise.learn`, two things are learned for each class. Its *depth* is how far the reported point
    lies in front of the centre, and is added to each range. Its remaining scatter, beyond the
    sensor's noise, weakens its sightings.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._depths: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_TRACKS))
        self._variances: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_TRACKS))
        self._sigmas: dict[int, float] = {}

    def add(self, name: str, track: LiveTrack) -> None:
        """Takes a track of this object that has ended. A box already says where the centre is."""
        rows, label = self._graph.sightings(name), int(track.scores.argmax())
        rows = rows[(rows[:, SOURCE] == track.source) & np.isfinite(rows[:, RANGE])]
        if len(rows) < _FEWEST_SIGHTINGS or track.longest:
            return
        poses = self._graph.poses(rows[:, KEYFRAME].astype(int).tolist())
        points = se2.transform(poses, se2.polar(rows[:, RANGE], rows[:, BEARING]))
        across, along = self._graph.noise.sigmas(rows[:, RANGE]).T
        excess = points.var(axis=0).sum() - np.mean((across * rows[:, RANGE]) ** 2 + along**2)
        most = tuning.MOST_LASTING_NOISE * float(np.median(rows[:, RANGE]))
        (own := self._variances[label]).append(float(np.clip(excess, 0.0, most**2)))
        if len(own) >= _FEWEST_TRACKS:
            self._sigmas[label] = math.sqrt(tuning.TRACK_SIGHTINGS * np.median(own))
        sights = se2.polar(np.ones(len(rows)), rows[:, BEARING] + poses[:, 2])
        sights -= sights.mean(axis=0)
        if (sweep := (sights**2).sum()) > _LEAST_SWEEP**2 * len(rows):
            self._depths[label].append(track.depth - float((points * sights).sum() / sweep))

    def depth(self, scores: Floats) -> float:
        """For a track with these scores. A class that does not scatter is taken to have none."""
        label = int(scores.argmax())
        if len(own := self._depths[label]) < _FEWEST_TRACKS or not self._sigmas.get(label):
            return 0.0
        return max(float(np.median(own)), 0.0)

    def sigma(self, scores: Floats) -> float:
        """What to add to the noise of each sighting of such a track, in metres."""
        return self._sigmas.get(int(scores.argmax()), 0.0)
