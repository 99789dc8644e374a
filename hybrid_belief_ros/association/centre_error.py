"""How far the point that a detector reports strays from an object's centre, by class."""

import math
from collections import defaultdict, deque

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats
from ..geometry.graph import Graph
from ..geometry.landmark import BEARING, KEYFRAME, RANGE, SOURCE
from ..tracking.tracker import LiveTrack

# How many tracks of a class are needed, and how many are kept, for the median over them.
_FEWEST_TRACKS, _MOST_TRACKS = 5, 50
_FEWEST_SIGHTINGS = 5  # A shorter track says too little about its scatter.
# How many times the sharpest class's variance a class must exceed to be weakened.
_CLEARLY_WIDER = 2.0
# Radians. A track shows its depth only if the standard deviation of its viewing direction is this
# large.
_LEAST_SWEEP = 0.5


class CentreError:
    """Learns, with `noise.learn`, the bias and the scatter of each class's reported point.

    A pole is a sharp point, but the centre of the visible part of a car slides along as the robot
    passes. Treating cars as poles therefore makes the whole path too short.

    A class's *depth* is how far the reported point lies in front of the centre, and is added to
    each range. Its remaining scatter widens the noise of its sightings, but only as far as it
    exceeds that of the sharpest class. Scatter that all classes share may be the path's own error,
    which weaker sightings would only add to.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._depths: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_TRACKS))
        self._variances: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_TRACKS))
        self._scatters: dict[int, float] = {}

    def add(self, name: str, track: LiveTrack) -> None:
        """Learns from an ended track of this object, unless a box already gives its centre."""
        rows, label = self._graph.sightings(name), int(track.scores.argmax())
        rows = rows[(rows[:, SOURCE] == track.source) & np.isfinite(rows[:, RANGE])]
        if len(rows) < _FEWEST_SIGHTINGS or track.longest:
            return
        poses = self._graph.poses(rows[:, KEYFRAME].astype(int).tolist())
        points = se2.transform(poses, se2.polar(rows[:, RANGE], rows[:, BEARING]))
        most = tuning.MOST_LASTING_NOISE * float(np.median(rows[:, RANGE]))
        (own := self._variances[label]).append(min(float(points.var(axis=0).sum()), most**2))
        if len(own) >= _FEWEST_TRACKS:
            self._scatters[label] = float(np.median(own))
        sights = se2.polar(np.ones(len(rows)), rows[:, BEARING] + poses[:, 2])
        sights -= sights.mean(axis=0)
        if (sweep := (sights**2).sum()) > _LEAST_SWEEP**2 * len(rows):
            self._depths[label].append(track.depth - float((points * sights).sum() / sweep))

    def depth(self, scores: Floats) -> float:
        """Metres to add to the ranges of a track with these scores.

        It is zero for a sharp class.
        """
        label = int(scores.argmax())
        if len(own := self._depths[label]) < _FEWEST_TRACKS or not self.sigma(scores):
            return 0.0
        return max(float(np.median(own)), 0.0)

    def sigma(self, scores: Floats) -> float:
        """What to add to the noise of each sighting of such a track, in metres."""
        least = min(self._scatters.values(), default=0.0)
        excess = self._scatters.get(int(scores.argmax()), 0.0) - _CLEARLY_WIDER * least
        # The error is shared by a whole track, so its variance is multiplied by the number of
        # sightings that the graph takes as independent.
        sharers = max(tuning.TRACK_SIGHTINGS / self._graph.noise.repeats.min(), 1.0)
        return math.sqrt(max(excess, 0.0) * sharers)
