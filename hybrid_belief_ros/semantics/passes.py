"""Labelled sightings, and the simulated drives past each object that a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices
from .confidence_fit import Detections
from .fitted_model import distance_shares, score_features, soft_counts
from .scores_model import ScoresModel
from .view_model import binned, views_of

ASPECTS = 12
_PASSES = 900  # The number of simulated passes, over all objects.
_SAME_DISTANCE = 1.6  # The ratio within which two distances count as alike.


@dataclass(frozen=True, eq=False)
class LabelledSightings:
    """The labelled sightings that a model is fitted to.

    The first axis of each array is the sighting. `instance` is the index of the physical object,
    and `label` that of its true class. `aspect` is in radians, and `distance` in metres.
    """

    classes: tuple[str, ...]
    instance: Indices
    label: Indices
    aspect: Floats
    distance: Floats
    scores: Floats
    detections: Detections | None = None
    """These sightings together with the false ones, if any are labelled with the class
    `nothing`."""

    def members(self) -> list[Indices]:
        """Each object's sightings."""
        return [np.flatnonzero(self.instance == i) for i in np.unique(self.instance)]


class Passes:
    """Equally many drives past each object, reduced to what a `FittedModel` reads of them.

    The first axis of each array is the pass.
    """

    def __init__(
        self, data: LabelledSightings, distances: Floats, rng: np.random.Generator
    ) -> None:
        members = data.members()
        each = max(2, _PASSES // len(members))
        passes = [_drive_past(data, rows, rng) for rows in members for _ in range(each)]
        views = [
            views_of(binned(data.scores[p], data.aspect[p], data.distance[p]))[0] for p in passes
        ]
        self.owner = np.arange(len(members)).repeat(each)
        self.labels = np.array([data.label[p[0]] for p in passes])
        self.averages = np.array([data.scores[p].mean(axis=0) for p in passes])
        self.log_scores = np.array([ScoresModel().log_likelihood(v) for v in views])
        self.features = np.array([score_features(v, distances) for v in views])
        self.shares = np.array([distance_shares(v, distances) for v in views])
        spans = np.array([np.ptp(np.log(data.distance[p])) for p in passes])
        self.keeps_distance = spans <= 2 * np.log(_SAME_DISTANCE)
        # Every second heading is enough for a table of this few aspects, and halves the work.
        self.counts = np.array(
            [soft_counts(v, ASPECTS, distances)[::2].astype(np.float32) for v in views]
        )


def _drive_past(data: LabelledSightings, rows: Indices, rng: np.random.Generator) -> Indices:
    """An object's sightings as a robot might get them: from one arc, beyond some distance.

    Half of the drives keep to that distance, so that each distance is also judged alone.
    """
    start = rng.choice(rows)
    on_arc = np.abs(se2.wrap(data.aspect[rows] - data.aspect[start])) <= rng.uniform(0.2, np.pi)
    ratio = data.distance[rows] / data.distance[start]
    in_range = (ratio >= 1 / _SAME_DISTANCE) & (ratio <= rng.choice([_SAME_DISTANCE, np.inf]))
    return rng.choice(rows[on_arc & in_range], rng.integers(3, 120))
