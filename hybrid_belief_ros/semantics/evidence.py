"""Each object's views, and their likelihood under the current samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Rows
from ..belief.logmath import log_norm
from ..config import Config
from .heading import Likelihood, evaluate, integrate, log_integrals
from .model import Model
from .paper_model import PaperModel
from .viewpoints import Geometry

# A view's row: its keyframe, the stamp of its first sighting, the count, then sums over sightings.
_KEYFRAME, _STAMP, _COUNT, _OFFSET, _FEATURES = 0, 1, 2, slice(3, 6), slice(6, None)
_BATCH = 256
_FOLDING_SHARE = 0.1
_TOLERANCE = 0.02  # Nats by which the samples' correction may be out of date.
_PLAUSIBLE = 15.0  # Nats behind the best class.


@dataclass(frozen=True, eq=False)
class _Correction:
    log_ratio: Floats
    """Of the likelihood's mean over the samples to its value at the estimate, `[class]`."""
    until: float
    """The number of sightings up to which it holds."""
    yaw_variance: float


@dataclass(eq=False)
class Track:
    views: Rows
    likelihood: Likelihood
    """As of the last time that the samples were consulted."""
    log_mean: Floats
    """The likelihood averaged over the samples, `[class]`."""
    sightings: int = 0
    folded: int = 0
    """How many views are summed in `folded_sums`, which is keyed by whether over samples."""
    folded_sums: dict[bool, Floats] = field(default_factory=dict)
    correction: _Correction | None = None


class Evidence:
    """Views from folded keyframes are summed once. The rest are redone when their geometry moves.

    Where only the mean over samples is needed, the samples serve as a correction to the likelihood
    at the estimate. The smaller that correction is, the longer it is reused.
    """

    def __init__(self, config: Config, model: Model, classes: int) -> None:
        self._config, self._model, self._classes = config, model, classes
        self.tracks: list[Track] = []
        self._seen_from: dict[int, set[int]] = {}  # The objects of each live keyframe.
        self._due: set[int] = set()
        self._unfolded: set[int] = set()
        # By object: the last draw that covered its oldest views, and the keyframe where they end.
        self._folding: dict[int, tuple[Geometry, int]] = {}

    def grow(self, objects: int) -> None:
        while len(self.tracks) < objects:
            self._due.add(len(self.tracks))
            flat = integrate(np.zeros((1, self._classes, 1)), None)
            self.tracks.append(Track(Rows(6 + self._classes), flat, flat.log_psi[0]))

    def add(self, index: int, scores: Floats, stamp: float, keyframe: int, offset: Floats) -> None:
        track = self.tracks[index]
        row = np.concatenate([[keyframe, stamp, 1.0], offset, self._model.features(scores)])
        if len(track.views) == track.folded or track.views.array[-1, _KEYFRAME] != keyframe:
            track.views.append(row)
        elif stamp - track.views.array[-1, _STAMP] < self._model.dwell:
            track.views.array[-1, _COUNT:] += row[_COUNT:]
        else:
            return
        track.sightings += 1
        self._seen_from.setdefault(keyframe, set()).add(index)
        self._due.add(index)

    def restore(self, index: int, views: Floats) -> None:
        if len(views):
            self.tracks[index].views.extend(views)
            self.tracks[index].sightings = int(views[:, _COUNT].sum())
        for keyframe in views[:, _KEYFRAME].tolist():
            self._seen_from.setdefault(int(keyframe), set()).add(index)

    def invalidate(self, objects: Iterable[int], keyframes: Iterable[int]) -> None:
        self._due.update(objects, *(self._seen_from.get(k, ()) for k in keyframes))

    def unfold(self, objects: Iterable[int]) -> None:
        """Forgets these objects' sums. The next geometry must cover their whole history."""
        for index in objects:
            track = self.tracks[index]
            track.folded, track.folded_sums, track.correction = 0, {}, None
            self._folding.pop(index, None)
            self._unfolded.add(index)
            self._due.add(index)

    def rescore(self, geometry: Geometry, settled: int, mean_only: bool) -> list[int]:
        """Folds the views before keyframe `settled`. Returns the objects that were redone."""
        leaving = [self._seen_from.pop(k) for k in list(self._seen_from) if k < settled]
        for index in sorted(set().union(*leaving, self._unfolded)):
            self._fold(index)
            self._folding[index] = geometry, settled
        # Folding is spread over a few updates, but a draw of the whole history is too big to keep.
        share = 1 if self._unfolded or not self._model.sampled else _FOLDING_SHARE
        for index in list(self._folding)[: math.ceil(share * len(self._folding))]:
            self._fold(index)
        redone, self._due, self._unfolded = sorted(self._due), set(), set()
        if mean_only and isinstance(self._model, PaperModel) and redone:
            for index, log_psi in zip(
                redone, self._at_estimate(redone, geometry, self._model), strict=True
            ):
                self._correct(index, geometry, log_psi)
        else:
            for index in redone:
                self._score(index, geometry)
        return redone

    def _fold(self, index: int) -> None:
        if index not in self._folding:
            return
        track, (geometry, settled) = self.tracks[index], self._folding.pop(index)
        if len(old := np.flatnonzero(track.views.array[track.folded :, _KEYFRAME] < settled)):
            end, kinds = track.folded + int(old[-1]) + 1, {False, self._model.sampled}
            track.folded_sums = {k: self._statistics(index, geometry, k, end) for k in kinds}
            track.folded = end

    def _score(self, index: int, geometry: Geometry) -> None:
        self._fold(index)
        track = self.tracks[index]
        track.likelihood = self._likelihood(index, geometry)
        track.log_mean = log_norm(track.likelihood.log_psi, 0) - math.log(
            len(track.likelihood.log_psi)
        )

    def _correct(self, index: int, geometry: Geometry, at_estimate: Floats) -> None:
        track, old = self.tracks[index], self.tracks[index].correction
        # Coming back to an object, the robot may be far less sure of its yaw than last time.
        returning = len(track.views) == track.folded + 1
        if (
            old
            and track.sightings <= old.until
            and not (returning and geometry.yaw_variance > 2 * old.yaw_variance)
        ):
            track.log_mean = at_estimate + old.log_ratio
            return
        self._score(index, geometry)
        log_ratio = track.log_mean - at_estimate
        size = float(np.ptp(log_ratio[track.log_mean > track.log_mean.max() - _PLAUSIBLE]))
        # The correction grows in proportion to the sightings.
        until = track.sightings * (1 + _TOLERANCE / max(size, _TOLERANCE))
        track.correction = _Correction(log_ratio, until, geometry.yaw_variance)

    def _at_estimate(self, objects: list[int], geometry: Geometry, model: PaperModel) -> Floats:
        """The likelihood `[object, class]` at the estimated geometry, for all at once."""
        tracks = [self.tracks[index] for index in objects]
        views = np.zeros(
            (len(tracks), max(len(t.views) - t.folded for t in tracks), 6 + self._classes)
        )
        for padded, track in zip(views, tracks, strict=True):
            padded[: len(track.views) - track.folded] = track.views.array[track.folded :]
        means = views / np.maximum(views[..., _COUNT, None], 1.0)
        seen = geometry.estimated_viewpoints(
            objects, views[..., _KEYFRAME].astype(np.intp), means[..., _OFFSET]
        )
        sums = model.statistics_of_each(means[..., _FEATURES], views[..., _COUNT], seen)
        for row, track in zip(sums[:, None], tracks, strict=True):
            row += track.folded_sums.get(False, 0.0)
        return log_integrals(
            model.harmonics(sums), [geometry.heading(index, False) for index in objects]
        )

    def _statistics(self, index: int, geometry: Geometry, sampled: bool, end: int) -> Floats:
        """Of the object's first `end` views."""
        track = self.tracks[index]
        total = track.folded_sums.get(sampled, np.zeros(()))
        for start in range(track.folded, end, _BATCH):
            views = track.views.array[start : min(start + _BATCH, end)]
            counts, means = views[:, _COUNT], views / views[:, _COUNT, None]
            seen = geometry.viewpoints(
                index, views[:, _KEYFRAME].astype(np.intp), means[:, _OFFSET], sampled
            )
            total = total + self._model.statistics(means[:, _FEATURES], counts, seen)
        return total

    def _likelihood(self, index: int, geometry: Geometry) -> Likelihood:
        sampled = self._model.sampled
        count, prior = len(self.tracks[index].views), geometry.heading(index, sampled)
        if count:
            harmonics = self._model.harmonics(self._statistics(index, geometry, sampled, count))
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
