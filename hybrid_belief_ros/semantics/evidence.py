"""Each object's views, and their likelihood under the current samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Rows
from ..config import Config
from .heading import ObjectEvidence, evaluate, integrate
from .model import Model
from .viewpoints import Geometry

# A view's row: its keyframe, the stamp of its first sighting, the count, then sums over sightings.
_KEYFRAME, _STAMP, _COUNT, _OFFSET, _FEATURES = 0, 1, 2, slice(3, 6), slice(6, None)
_BATCH = 256


@dataclass(eq=False)
class _Track:
    views: Rows
    folded: int = 0
    """The number of views whose statistics are summed in `folded_sum`."""
    folded_sum: Floats | float = 0.0


class Evidence:
    """Views from folded keyframes are summed once. The rest are redone when their geometry moves."""

    def __init__(self, config: Config, model: Model, classes: int) -> None:
        self._config, self._model, self._classes = config, model, classes
        self.objects: list[ObjectEvidence] = []
        self._tracks: list[_Track] = []
        self._seen_from: dict[int, set[int]] = {}  # The objects of each live keyframe.
        self._due: set[int] = set()

    def grow(self, objects: int) -> None:
        while len(self._tracks) < objects:
            self._due.add(len(self._tracks))
            self._tracks.append(_Track(Rows(6 + self._classes)))
            self.objects.append(integrate(np.zeros((1, self._classes, 1)), None))

    def add(self, index: int, scores: Floats, stamp: float, keyframe: int, offset: Floats) -> None:
        track = self._tracks[index]
        sums = np.concatenate([[1.0], offset, self._model.features(scores)])
        if len(track.views) == track.folded or track.views.array[-1, _KEYFRAME] != keyframe:
            track.views.append(np.concatenate([[keyframe, stamp], sums]))
        elif stamp - track.views.array[-1, _STAMP] < self._model.dwell:
            track.views.array[-1, _COUNT:] += sums
        else:
            return
        self._seen_from.setdefault(keyframe, set()).add(index)
        self._due.add(index)

    def views(self) -> list[Floats]:
        return [track.views.array for track in self._tracks]

    def restore(self, index: int, views: Floats) -> None:
        if len(views):
            self._tracks[index].views.extend(views)
        for keyframe in views[:, _KEYFRAME].tolist():
            self._seen_from.setdefault(int(keyframe), set()).add(index)

    def invalidate(self, objects: Iterable[int], keyframes: Iterable[int]) -> None:
        self._due.update(objects, *(self._seen_from.get(k, ()) for k in keyframes))

    def unfold(self) -> None:
        """Forgets all sums, before a draw of the whole history."""
        for index, track in enumerate(self._tracks):
            track.folded, track.folded_sum = 0, 0.0
            self._due.add(index)

    def rescore(self, geometry: Geometry, first_live: int) -> list[int]:
        """Folds the views before keyframe `first_live`. Returns the objects that were redone."""
        leaving = [self._seen_from.pop(k) for k in list(self._seen_from) if k < first_live]
        for index in self._due.union(*leaving):
            track = self._tracks[index]
            old = np.flatnonzero(track.views.array[track.folded :, _KEYFRAME] < first_live)
            if len(old):
                end = track.folded + int(old[-1]) + 1
                track.folded_sum, track.folded = self._statistics(index, geometry, end), end
        redone, self._due = sorted(self._due), set()
        for index in redone:
            self.objects[index] = self._score(index, geometry)
        return redone

    def _statistics(self, index: int, geometry: Geometry, end: int) -> Floats:
        """Of the object's first `end` views."""
        track = self._tracks[index]
        total = np.asarray(track.folded_sum)
        for start in range(track.folded, end, _BATCH):
            views = track.views.array[start : min(start + _BATCH, end)]
            counts, keyframes = views[:, _COUNT], views[:, _KEYFRAME].astype(np.intp)
            seen = geometry.viewpoints(index, keyframes, views[:, _OFFSET] / counts[:, None])
            total = total + self._model.statistics(views[:, _FEATURES] / counts[:, None], counts, seen)
        return total

    def _score(self, index: int, geometry: Geometry) -> ObjectEvidence:
        count, prior = len(self._tracks[index].views), geometry.heading(index)
        if count:
            harmonics = self._model.harmonics(self._statistics(index, geometry, count))
        else:
            harmonics = np.zeros((1 if prior is None else len(prior.centre), self._classes, 1))
        if self._config.estimator == "robust" or harmonics.shape[-1] == 1:
            return integrate(harmonics, prior)
        samples, rng = self._config.samples, np.random.default_rng([self._config.seed, 2, index])
        if prior is None:
            headings = rng.uniform(-math.pi, math.pi, samples)
        else:
            headings = prior.centre + rng.standard_normal(samples) / math.sqrt(prior.concentration)
        return evaluate(np.broadcast_to(harmonics, (samples, *harmonics.shape[1:])), headings)
