"""Each object's views, and their likelihood under the current samples."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..belief.logmath import log_norm
from ..core.arrays import Floats, Rows, unlabelled
from ..core.config import Config
from ..core.objects import Move, ObjectList, relabelled
from ..core.viewpoints import Geometry, HeadingPrior
from ..geometry.keyframes import KeyframeOffset
from ..geometry.thinning import ThinningPlan
from .heading import Likelihood, evaluate, integrate, log_integrals
from .model import Model
from .paper_model import PaperModel
from .view_model import BINS, PooledModel, pooled, views_of
from .view_rows import COLUMNS, COUNT, FEATURES, KEYFRAME, OFFSET, SOURCE, STAMP, thinned, weights

_MOST_SOURCES = 8  # The most sources that are expected to see one object at once.
_BATCH, _NOTHING = 256, np.zeros(())
# The fraction of the waiting objects that one update folds, under a sampled model.
_FOLDING_SHARE = 0.1
_OBJECTS_AT_ONCE, _VIEWS_AT_ONCE = 16, 2000  # The most that one update rescores after a solve.
_TOLERANCE = 0.02  # Nats by which the samples' correction may be out of date.
# Classes more nats than this below the best are ignored in sizing the correction.
_PLAUSIBLE = 15.0


@dataclass(frozen=True, eq=False)
class _Correction:
    """A cached correction from an object's likelihood at the estimate to its mean over samples."""

    log_ratio: Floats
    """The log of the mean over the samples divided by the value at the estimate, `[class]`."""
    until: float
    """The number of sightings up to which the correction may be reused."""
    yaw_variance: float


@dataclass(eq=False)
class ObjectEvidence:
    """One object's views, and the class likelihood that they give."""

    views: Rows
    likelihood: Likelihood
    """The likelihood as it was when it was last computed over the samples."""
    log_mean: Floats
    """The likelihood averaged over the samples, `[class]`."""
    sightings: int = 0
    folded: int = 0
    """How many of the oldest views have been summed into `folded_sums`."""
    folded_sums: dict[bool, Floats] = field(default_factory=dict)
    """Their sufficient statistics: under the key True for each sample, and False at the
    estimate."""
    correction: _Correction | None = None
    stated: Floats | None = None
    """A log-likelihood `[class]` that comes from no view, such as the class given in a survey."""


class Evidence:
    """Keeps every object's views, and recomputes its class likelihood when the geometry changes.

    A view whose keyframe leaves the smoother's window is *folded*: it is added to sufficient
    statistics, and not evaluated again. The views still in the window are evaluated again whenever
    their poses move.

    Where only the mean over samples is needed, the samples serve as a correction to the likelihood
    at the estimate. The smaller that correction is, the longer it is reused.
    """

    def __init__(self, config: Config, objects: ObjectList, model: Model, classes: int) -> None:
        self._config = config
        self._model = model
        self._classes = classes
        self._objects = objects
        self._flat = integrate(np.zeros((1, classes, 1)), None)
        self.items: dict[str, ObjectEvidence] = {}
        # The objects seen from each keyframe of the window.
        self._seen_from: dict[int, set[str]] = {}
        self._settled = 0  # The first keyframe of the window.
        self._due: set[str] = set()  # The objects that the next `rescore` must redo.
        self._unfolded: set[str] = set()
        self.outdated: dict[str, None] = {}
        """The objects that wait to be redone after a solve."""
        self._waiting: dict[str, None] = {}  # The objects in `_folding` that are not outdated.
        # By object: the last draw that covered its oldest views, and the keyframe where they end.
        self._folding: dict[str, tuple[Geometry, int]] = {}

    def grow(self) -> None:
        for name in self._objects.ids[len(self.items) :]:
            self._due.add(name)
            flat = self._flat
            self.items[name] = ObjectEvidence(Rows(COLUMNS + self._classes), flat, flat.log_psi[0])

    def add(
        self, name: str, scores: Floats, stamp: float, source: int, place: KeyframeOffset
    ) -> None:
        own, keyframe = self.items[name], place.keyframe
        start = [keyframe, source, stamp, 1.0]
        row = np.concatenate([start, place.offset, self._model.features(scores)])
        recent = own.views.array[own.folded :][-_MOST_SOURCES:]
        last = next((each for each in recent[::-1] if each[SOURCE] == source), None)
        if last is None or last[KEYFRAME] != keyframe:
            own.views.append(row)
        elif abs(stamp - last[STAMP]) < self._model.dwell:
            last[COUNT:] += row[COUNT:]
        else:
            return
        own.sightings += 1
        self._seen_from.setdefault(keyframe, set()).add(name)
        self._due.add(name)

    def discard(self, sources: Collection[int]) -> None:
        for name, own in self.items.items():
            if (gone := np.isin(own.views.array[:, SOURCE], list(sources))).any():
                self.restore(name, own.views.array[~gone])

    def merge(self, name: str, into: str) -> None:
        views = np.vstack([self.items[each].views.array for each in (into, name)])
        stated = [each for n in (into, name) if (each := self.items[n].stated) is not None]
        self.items[into].stated = np.sum(stated, axis=0) if stated else None
        self.restore(into, views[views[:, KEYFRAME].argsort(kind="stable")])

    def move(self, moves: Iterable[Move]) -> None:
        tables = relabelled(moves, lambda name: self.items[name].views.array, SOURCE, KEYFRAME)
        for name, views in tables.items():
            self.restore(name, views)

    def remove(self, name: str) -> None:
        del self.items[name]
        for table in self._folding, self._waiting, self.outdated:
            table.pop(name, None)
        for names in self._due, self._unfolded, *self._seen_from.values():
            names.discard(name)

    def restore(self, name: str, views: Floats) -> None:
        """Replaces an object's views."""
        own = self.items[name]
        own.views = Rows.of(views)
        own.sightings = int(views[:, COUNT].sum())
        self.unfold([name])
        for keyframe in views[views[:, KEYFRAME] >= self._settled, KEYFRAME].tolist():
            self._seen_from.setdefault(int(keyframe), set()).add(name)

    def invalidate(self, objects: Iterable[str], keyframes: Iterable[int]) -> None:
        self._due.update(objects, *(self._seen_from.get(k, ()) for k in keyframes))

    def unfold(self, objects: Iterable[str]) -> None:
        """Forgets these objects' sums. The next geometry must cover their whole history."""
        for name in objects:
            own = self.items[name]
            own.folded, own.folded_sums, own.correction = 0, {}, None
            self._folding.pop(name, None)
            self._waiting.pop(name, None)
            self._unfolded.add(name)
            self._due.add(name)

    def refold(self, history: Geometry, settled: int, may_wait: bool) -> None:
        """Has every object's views folded again, after the whole graph has been solved.

        With `may_wait`, the work is spread over updates, and an object keeps its old likelihood
        until its turn.
        """
        for name, own in self.items.items():
            own.folded, own.folded_sums, own.correction = 0, {}, None
            self._folding[name] = history, settled
        self.outdated = dict.fromkeys(self.items if may_wait else ())
        self._waiting = {} if may_wait else dict.fromkeys(self._folding)
        self._due.update(() if may_wait else self.items)

    def thin(self, plan: ThinningPlan) -> None:
        """Merges the views whose keyframes are being thinned out.

        Call it before thinning the graph. The folded sums stay as they are, and so does every
        likelihood.
        """
        self._fold(list(self._folding))
        self._settled = int(plan.numbers[self._settled])
        for name, own in self.items.items():
            views = own.views.array
            old = thinned(views[: own.folded], plan, plan.points[name], self._model.sampled)
            new = views[own.folded :]
            new[:, KEYFRAME] = plan.numbers[new[:, KEYFRAME].astype(int)]
            own.views, own.folded = Rows.of(np.vstack([old, new])), len(old)
        self._seen_from = {int(plan.numbers[k]): each for k, each in self._seen_from.items()}

    def rescore(self, geometry: Geometry, settled: int, mean_only: bool) -> list[str]:
        """Folds the views before keyframe `settled`. Returns the objects that were redone."""
        leaving = [self._seen_from.pop(k) for k in list(self._seen_from) if k < settled]
        self._settled = settled
        self._fold(names := self._ordered(set().union(*leaving, self._unfolded)))
        self._folding |= dict.fromkeys(names, (geometry, settled))
        self._waiting |= dict.fromkeys(name for name in names if name not in self.outdated)
        self._due.update(self._next_outdated())
        share = _FOLDING_SHARE if self._model.sampled and not self._unfolded else 1
        self._fold(list(islice(self._waiting, math.ceil(share * len(self._waiting)))))
        redone, self._due, self._unfolded = self._ordered(self._due), set(), set()
        if isinstance(self._model, PooledModel):
            self._fold(redone)
            for start in range(0, len(redone), _BATCH):
                self._score_pooled(redone[start : start + _BATCH], geometry, self._model)
        elif mean_only and redone:
            self._fold([name for name in redone if self.items[name].correction is None])
            for name, log_psi in zip(redone, self._at_estimate(redone, geometry), strict=True):
                self._correct(name, geometry, log_psi)
        else:
            for name in redone:
                self._score(name, geometry)
        return redone

    def pooled(self, name: str, geometry: Geometry) -> Floats:
        """All of an object's views under a `PooledModel` model, as `binned` rows."""
        return self._binned({name: len(self.items[name].views)}, geometry)

    def _next_outdated(self) -> list[str]:
        chosen, views = list[str](), 0
        while self.outdated and len(chosen) < _OBJECTS_AT_ONCE and views < _VIEWS_AT_ONCE:
            chosen.append(name := self.outdated.popitem()[0])
            views += len(self.items[name].views) * self._model.sampled
            if name in self._folding:
                self._waiting[name] = None
        return chosen

    def _ordered(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self._objects.index.__getitem__)

    def _fold(self, names: Iterable[str]) -> None:
        ends: dict[str, int] = {}
        for name in filter(self._folding.__contains__, names):
            own, (geometry, settled) = self.items[name], self._folding.pop(name)
            self._waiting.pop(name, None)
            if not len(old := (own.views.array[own.folded :, KEYFRAME] < settled).nonzero()[0]):
                continue
            end = own.folded + int(old[-1]) + 1
            if isinstance(self._model, PooledModel):
                ends[name] = end
            else:
                sums = {k: self._statistics(name, geometry, k, end) for k in (False, True)}
                own.folded_sums, own.folded = sums, end
        # A pooled model goes by the running estimate, so any of the draws will do for all objects.
        while batch := {name: ends.pop(name) for name in list(islice(ends, _BATCH))}:
            rows = pooled(self._binned(batch, geometry))
            owners, rows[:, 0] = np.divmod(rows[:, 0], BINS)
            tables = unlabelled(np.column_stack([owners, rows]), len(batch))
            for (name, end), table in zip(batch.items(), tables, strict=True):
                self.items[name].folded_sums, self.items[name].folded = {False: table.copy()}, end

    def _binned(self, ends: dict[str, int], geometry: Geometry) -> Floats:
        """Some objects' views, each up to its end, as the `binned` rows of all of them."""
        assert isinstance(self._model, PooledModel)
        items = [self.items[name] for name in ends]
        tables = [o.views.array[o.folded : n] for o, n in zip(items, ends.values(), strict=True)]
        views, sizes = np.concatenate(tables), list(map(len, tables))
        means, keyframes = views / views[:, COUNT, None], views[:, KEYFRAME].astype(np.intp)
        seen = geometry.viewpoints_of_all(list(ends), sizes, keyframes, means[:, OFFSET])
        new = self._model.binned(means[:, FEATURES], weights(views, self._model.dwell), seen)
        old = [each.folded_sums.get(False, new[:0]) for each in items]
        rows, numbers = np.concatenate([*old, new]), [*range(len(items))] * 2
        rows[:, 0] += BINS * np.repeat(numbers, [*map(len, old), *sizes])
        return rows

    def _score_pooled(self, names: list[str], geometry: Geometry, model: PooledModel) -> None:
        """Scores these objects in one batch, which is faster because each has only a few views."""
        ends = {name: count for name in names if (count := len(self.items[name].views))}
        views = dict(zip(ends, views_of(self._binned(ends, geometry)), strict=True)) if ends else {}
        for name in names:
            self._integrate(name, geometry, model.harmonics(views[name]) if name in ends else None)

    def _score(self, name: str, geometry: Geometry) -> None:
        self._fold([name])
        count = len(self.items[name].views)
        sums = self._statistics(name, geometry, True, count)
        self._integrate(name, geometry, self._paper.harmonics(sums) if count else None)

    @property
    def _paper(self) -> PaperModel:
        assert isinstance(self._model, PaperModel)
        return self._model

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

    def _at_estimate(self, objects: list[str], geometry: Geometry) -> Floats:
        """The likelihood `[object, class]` at the estimated geometry, for all at once."""
        items, model = [self.items[name] for name in objects], self._paper
        views = np.zeros(
            (len(items), max(1, *(len(t.views) - t.folded for t in items)), COLUMNS + self._classes)
        )
        for padded, own in zip(views, items, strict=True):
            padded[: len(own.views) - own.folded] = own.views.array[own.folded :]
        means = views / np.maximum(views[..., COUNT, None], 1.0)
        seen = geometry.estimated_viewpoints(
            objects, views[..., KEYFRAME].astype(np.intp), means[..., OFFSET]
        )
        sums = model.statistics_of_each(means[..., FEATURES], views[..., COUNT], seen)
        for row, own in zip(sums[:, None], items, strict=True):
            row += own.folded_sums.get(False, 0.0)
        return log_integrals(
            model.harmonics(sums), [geometry.heading(name, False) for name in objects]
        )

    def _statistics(self, name: str, geometry: Geometry, sampled: bool, end: int) -> Floats:
        """The sufficient statistics of the object's first `end` views."""
        own = self.items[name]
        total = own.folded_sums.get(sampled, _NOTHING)
        for start in range(own.folded, end, _BATCH):
            views = own.views.array[start : min(start + _BATCH, end)]
            counts, means = weights(views, self._model.dwell), views / views[:, COUNT, None]
            seen = geometry.viewpoints(
                name, views[:, KEYFRAME].astype(np.intp), means[:, OFFSET], sampled
            )
            part = self._paper.statistics(means[:, FEATURES], counts, seen)
            total = np.add(part, total, out=part)
        return total

    def _integrate(self, name: str, geometry: Geometry, harmonics: Floats | None) -> None:
        """Sets an object's likelihood from its series in the heading, or None if it has no view."""
        own, prior = self.items[name], geometry.heading(name, self._model.sampled)
        if harmonics is None:
            harmonics = np.zeros((1 if prior is None else len(prior.centre), self._classes, 1))
        if own.stated is not None:
            harmonics = harmonics + np.outer(own.stated, np.arange(harmonics.shape[-1]) == 0)
        own.likelihood = self._likelihood(name, harmonics, prior)
        count = len(log_psi := own.likelihood.log_psi)
        own.log_mean = log_psi[0] if count == 1 else log_norm(log_psi, 0) - math.log(count)

    def _likelihood(self, name: str, harmonics: Floats, prior: HeadingPrior | None) -> Likelihood:
        if self._config.estimator == "robust" or harmonics.shape[-1] == 1:
            return integrate(harmonics, prior)
        samples = self._config.samples
        rng = np.random.default_rng([self._config.seed, 2, self._objects.index[name]])
        if prior is None:
            headings = rng.uniform(-math.pi, math.pi, samples)
        else:
            headings = prior.centre + rng.standard_normal(samples) / math.sqrt(prior.concentration)
        return evaluate(np.broadcast_to(harmonics, (samples, *harmonics.shape[1:])), headings)
