"""Each object's views, and their likelihood under the current samples."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..belief.logmath import log_norm
from ..core.arrays import Floats, Rows
from ..core.config import Config
from ..core.objects import Move, ObjectList, relabelled
from ..core.viewpoints import Geometry
from ..geometry.keyframes import Place
from .heading import Likelihood, evaluate, integrate, log_integrals
from .model import Model
from .paper_model import PaperModel

# A view's row: its keyframe, source and first stamp, then the count and other sums over sightings.
_KEYFRAME, _SOURCE, _STAMP, _COUNT, _OFFSET, _FEATURES = 0, 1, 2, 3, slice(4, 7), slice(7, None)
VIEW_COLUMNS = 7  # Before the features.
_MOST_SOURCES = 8  # That see one object at once.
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
class ObjectEvidence:
    views: Rows
    likelihood: Likelihood
    """As of the last time that the samples were consulted."""
    log_mean: Floats
    """The likelihood averaged over the samples, `[class]`."""
    sightings: int = 0
    folded: int = 0
    """How many views are in `folded_sums`: under True over samples, under False at the estimate."""
    folded_sums: dict[bool, Floats] = field(default_factory=dict)
    correction: _Correction | None = None


class Evidence:
    """Views that leave the window are *folded* into a sum. Others are redone when poses move.

    Where only the mean over samples is needed, the samples serve as a correction to the likelihood
    at the estimate. The smaller that correction is, the longer it is reused.
    """

    def __init__(self, config: Config, objects: ObjectList, model: Model, classes: int) -> None:
        self._config, self._model, self._classes = config, model, classes
        self._objects = objects
        self.items: dict[str, ObjectEvidence] = {}
        self._seen_from: dict[int, set[str]] = {}  # By keyframe of the window.
        self._due: set[str] = set()
        self._unfolded: set[str] = set()
        # By object: the last draw that covered its oldest views, and the keyframe where they end.
        self._folding: dict[str, tuple[Geometry, int]] = {}

    def grow(self) -> None:
        for name in self._objects.ids[len(self.items) :]:
            self._due.add(name)
            flat = integrate(np.zeros((1, self._classes, 1)), None)
            self.items[name] = ObjectEvidence(
                Rows(VIEW_COLUMNS + self._classes), flat, flat.log_psi[0]
            )

    def add(self, name: str, scores: Floats, stamp: float, source: int, place: Place) -> None:
        own, keyframe = self.items[name], place.keyframe
        start = [keyframe, source, stamp, 1.0]
        row = np.concatenate([start, place.offset, self._model.features(scores)])
        recent = own.views.array[own.folded :][-_MOST_SOURCES:]
        last = next((each for each in recent[::-1] if each[_SOURCE] == source), None)
        if last is None or last[_KEYFRAME] != keyframe:
            own.views.append(row)
        elif abs(stamp - last[_STAMP]) < self._model.dwell:
            last[_COUNT:] += row[_COUNT:]
        else:
            return
        own.sightings += 1
        self._seen_from.setdefault(keyframe, set()).add(name)
        self._due.add(name)

    def discard(self, sources: Collection[int]) -> None:
        for name, own in self.items.items():
            if (gone := np.isin(own.views.array[:, _SOURCE], list(sources))).any():
                self.restore(name, own.views.array[~gone])

    def merge(self, name: str, into: str) -> None:
        views = np.vstack([self.items[each].views.array for each in (into, name)])
        self.restore(into, views[views[:, _KEYFRAME].argsort(kind="stable")])

    def move(self, moves: Iterable[Move]) -> None:
        tables = relabelled(moves, lambda name: self.items[name].views.array, _SOURCE, _KEYFRAME)
        for name, views in tables.items():
            self.restore(name, views)

    def remove(self, name: str) -> None:
        del self.items[name]
        self._folding.pop(name, None)
        for names in self._due, self._unfolded, *self._seen_from.values():
            names.discard(name)

    def restore(self, name: str, views: Floats) -> None:
        """Replaces an object's views."""
        own = self.items[name]
        own.views, own.sightings = Rows(views.shape[1]), int(views[:, _COUNT].sum())
        own.views.extend(views)
        self.unfold([name])
        for keyframe in views[:, _KEYFRAME].tolist():
            self._seen_from.setdefault(int(keyframe), set()).add(name)

    def invalidate(self, objects: Iterable[str], keyframes: Iterable[int]) -> None:
        self._due.update(objects, *(self._seen_from.get(k, ()) for k in keyframes))

    def unfold(self, objects: Iterable[str]) -> None:
        """Forgets these objects' sums. The next geometry must cover their whole history."""
        for name in objects:
            own = self.items[name]
            own.folded, own.folded_sums, own.correction = 0, {}, None
            self._folding.pop(name, None)
            self._unfolded.add(name)
            self._due.add(name)

    def rescore(self, geometry: Geometry, settled: int, mean_only: bool) -> list[str]:
        """Folds the views before keyframe `settled`. Returns the objects that were redone."""
        leaving = [self._seen_from.pop(k) for k in list(self._seen_from) if k < settled]
        for name in self._ordered(set().union(*leaving, self._unfolded)):
            self._fold(name)
            self._folding[name] = geometry, settled
        # Folding is spread over a few updates, but a draw of the whole history is too big to keep.
        share = 1 if self._unfolded or not self._model.sampled else _FOLDING_SHARE
        for name in list(self._folding)[: math.ceil(share * len(self._folding))]:
            self._fold(name)
        redone, self._due, self._unfolded = self._ordered(self._due), set(), set()
        if mean_only and isinstance(self._model, PaperModel) and redone:
            for name, log_psi in zip(
                redone, self._at_estimate(redone, geometry, self._model), strict=True
            ):
                self._correct(name, geometry, log_psi)
        else:
            for name in redone:
                self._score(name, geometry)
        return redone

    def statistics(self, name: str, geometry: Geometry) -> Floats:
        """Of all an object's views, at the estimated geometry."""
        return self._statistics(name, geometry, False, len(self.items[name].views))

    def _ordered(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self._objects.index.__getitem__)

    def _fold(self, name: str) -> None:
        if name not in self._folding:
            return
        own, (geometry, settled) = self.items[name], self._folding.pop(name)
        if len(old := np.flatnonzero(own.views.array[own.folded :, _KEYFRAME] < settled)):
            end, kinds = own.folded + int(old[-1]) + 1, {False, self._model.sampled}
            own.folded_sums = {k: self._statistics(name, geometry, k, end) for k in kinds}
            own.folded = end

    def _score(self, name: str, geometry: Geometry) -> None:
        self._fold(name)
        own = self.items[name]
        own.likelihood = self._likelihood(name, geometry)
        own.log_mean = log_norm(own.likelihood.log_psi, 0) - math.log(len(own.likelihood.log_psi))

    def _correct(self, name: str, geometry: Geometry, at_estimate: Floats) -> None:
        own, old = self.items[name], self.items[name].correction
        # Coming back to an object, the robot may be far less sure of its yaw than last time.
        returning = len(own.views) == own.folded + 1
        if (
            old
            and own.sightings <= old.until
            and not (returning and geometry.yaw_variance > 2 * old.yaw_variance)
        ):
            own.log_mean = at_estimate + old.log_ratio
            return
        self._score(name, geometry)
        log_ratio = own.log_mean - at_estimate
        size = float(np.ptp(log_ratio[own.log_mean > own.log_mean.max() - _PLAUSIBLE]))
        # The correction grows in proportion to the sightings.
        until = own.sightings * (1 + _TOLERANCE / max(size, _TOLERANCE))
        own.correction = _Correction(log_ratio, until, geometry.yaw_variance)

    def _at_estimate(self, objects: list[str], geometry: Geometry, model: PaperModel) -> Floats:
        """The likelihood `[object, class]` at the estimated geometry, for all at once."""
        items = [self.items[name] for name in objects]
        views = np.zeros(
            (len(items), max(len(t.views) - t.folded for t in items), VIEW_COLUMNS + self._classes)
        )
        for padded, own in zip(views, items, strict=True):
            padded[: len(own.views) - own.folded] = own.views.array[own.folded :]
        means = views / np.maximum(views[..., _COUNT, None], 1.0)
        seen = geometry.estimated_viewpoints(
            objects, views[..., _KEYFRAME].astype(np.intp), means[..., _OFFSET]
        )
        sums = model.statistics_of_each(means[..., _FEATURES], views[..., _COUNT], seen)
        for row, own in zip(sums[:, None], items, strict=True):
            row += own.folded_sums.get(False, 0.0)
        return log_integrals(
            model.harmonics(sums), [geometry.heading(name, False) for name in objects]
        )

    def _statistics(self, name: str, geometry: Geometry, sampled: bool, end: int) -> Floats:
        """Of the object's first `end` views."""
        own = self.items[name]
        total = own.folded_sums.get(sampled, np.zeros(()))
        for start in range(own.folded, end, _BATCH):
            views = own.views.array[start : min(start + _BATCH, end)]
            counts, means = views[:, _COUNT], views / views[:, _COUNT, None]
            seen = geometry.viewpoints(
                name, views[:, _KEYFRAME].astype(np.intp), means[:, _OFFSET], sampled
            )
            total = total + self._model.statistics(means[:, _FEATURES], counts, seen)
        return total

    def _likelihood(self, name: str, geometry: Geometry) -> Likelihood:
        sampled = self._model.sampled
        count, prior = len(self.items[name].views), geometry.heading(name, sampled)
        if count:
            harmonics = self._model.harmonics(self._statistics(name, geometry, sampled, count))
        else:
            harmonics = np.zeros((1 if prior is None else len(prior.centre), self._classes, 1))
        if self._config.estimator == "robust" or harmonics.shape[-1] == 1:
            return integrate(harmonics, prior)
        samples = self._config.samples
        rng = np.random.default_rng([self._config.seed, 2, self._objects.index[name]])
        if prior is None:
            headings = rng.uniform(-math.pi, math.pi, samples)
        else:
            headings = prior.centre + rng.standard_normal(samples) / math.sqrt(prior.concentration)
        return evaluate(np.broadcast_to(harmonics, (samples, *harmonics.shape[1:])), headings)
