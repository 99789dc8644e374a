"""Objects and tracks as the judge needs them: as rows to be placed, or as columns to be joined."""

import math

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.landmark import KEYFRAME, SOURCE
from ..geometry.relocation import MISS, squared_errors
from .fix import Fix, fix_of
from .judge import Column
from .records import Thing, Track
from .tracking import Tracking

_STRAY = 6.0  # The mean squared error, in standard deviations.
_NEIGHBOURS = 2


class Measuring:
    def __init__(self, config: Config, graph: Graph, tracking: Tracking) -> None:
        self._config = config
        self._graph = graph
        self._tracking = tracking

    def fix(self, thing: Thing) -> Fix:
        if thing.fix is None:
            thing.fix = self._fix(self._graph.sightings(thing.name), thing.tracks[-1])
            thing.shape, thing.fixed_at = None, thing.existence.sightings
            thing.is_ranged = thing.fix.ranged
            if thing.fix.has_depth:
                self._tracking.note_distance(thing, 1 / thing.fix.mean[2])
        return thing.fix

    def track_fix(self, track: Track) -> Fix | None:
        """None if a parked robot's sightings of it were all left out as repeats."""
        if track.fix is None:
            rows = self._graph.sightings(track.owner)
            rows = rows[rows[:, SOURCE] == track.source]
            track.fix = self._fix(rows, track) if len(rows) else None
        return track.fix

    def doubtful_sources(self, thing: Thing) -> set[int]:
        """Those whose sightings, on the whole, miss the object or fit a neighbour of it too."""
        rows = self._graph.sightings(thing.name)
        point, _ = self._graph.point(thing.name)
        poses = self._graph.poses(rows[:, KEYFRAME].astype(int).tolist())
        points = self._graph.positions()
        points = points[np.hypot(*(points - point).T).argsort()[: 1 + _NEIGHBOURS]]
        squares = np.minimum(squared_errors(self._config, points, poses, rows), MISS**2)
        sources, own = np.unique(rows[:, SOURCE].astype(int), return_inverse=True)
        fits = np.array([np.bincount(own, each - _STRAY) < 0 for each in squares])
        return set(sources[~fits[0] | fits[1:].any(axis=0)].tolist())

    def is_placed(self, thing: Thing) -> bool:
        """A ray without parallax can join an object, but cannot be one yet."""
        return not thing.moves and self._graph.point(thing.name)[1] and self.fix(thing).has_depth

    def placed_fix(self, thing: Thing) -> Fix:
        fix, (point, _) = self.fix(thing), self._graph.point(thing.name)
        return fix.given(se2.between(self._graph.poses([fix.keyframe])[0], [*point, 0.0])[:2])

    def column(self, thing: Thing, classes: Floats) -> Column:
        if thing.shape is None or thing.fix is None:
            fix = self.placed_fix(thing)
            z, covariance = fix.cartesian(self._graph.poses([fix.keyframe])[0, 2])
            thing.shape = z, covariance, fix.log_size - math.log(fix.mean[2]) * (not fix.ranged)
        return Column(thing.name, *thing.shape, math.log(thing.prior), classes)

    def log_density(self, fix: Fix, track: Track) -> float:
        return self._tracking.field(track.sensor).log_density(fix)

    def _fix(self, sightings: Floats, track: Track) -> Fix:
        usual = self._tracking.field(track.sensor).usual_distance
        return fix_of(self._config, self._graph, sightings, usual)


def class_frequencies(likelihoods: Floats) -> Floats:
    """From `[object, class]`, with three objects' worth spread over all classes."""
    counts = likelihoods.sum(axis=0) + 3 / likelihoods.shape[1]
    return counts / np.sum(counts)
