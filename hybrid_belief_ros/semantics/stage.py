"""The semantic stage: from a frame's classifier output to `log_psi`."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ..core import se2
from ..core.arrays import Floats, labelled, unlabelled
from ..core.config import Config
from ..core.objects import Assigned, Move, ObjectList
from ..core.viewpoints import Geometry, Viewpoints
from ..geometry.graph import GeometryUpdate
from ..geometry.thinning import ThinningPlan
from . import view_rows
from .estimator import Estimator
from .evidence import Evidence
from .heading import CENTRES
from .information import paper_gains, pooled_gains
from .model import Model
from .paper_model import PaperModel
from .scores import score_vector
from .view_model import PooledModel


class Semantics:
    """Keeps each object's class evidence up to date with its sightings and with the geometry."""

    def __init__(
        self, config: Config, objects: ObjectList, model: Model, classes: Sequence[str]
    ) -> None:
        self._objects = objects
        self._classes = classes
        self._sampled = model.sampled
        self._evidence = Evidence(config, objects, model, len(classes))
        self._estimator = Estimator(
            config.estimator == "robust",
            config.samples,
            len(classes),
            lambda n: self._evidence.items[objects.ids[n]],
        )
        self._model = model
        self.grow = self._evidence.grow
        self.log_psi = self._estimator.log_psi
        self.effective_samples = self._estimator.effective_samples

    def update(self, seen: Assigned, geometry: GeometryUpdate) -> list[int] | None:
        """Returns the objects whose `log_psi` has changed, or None if all have."""
        self._evidence.grow()
        for each in seen.frame.classifications:
            name = each.object_id
            scores = score_vector(each.scores, self._classes)
            self._evidence.add(name, scores, seen.frame.stamp, seen.sources[name], geometry.place)
        return self.rescore(geometry)

    def discard(self, sources: Collection[int]) -> None:
        self._evidence.discard(sources)

    def merge(self, name: str, into: str) -> None:
        self._evidence.merge(name, into)

    def move(self, moves: Iterable[Move]) -> None:
        self._evidence.grow()
        self._evidence.move(moves)

    @property
    def is_behind(self) -> bool:
        """Whether some objects' evidence is still from before the last solve."""
        return bool(self._evidence.outdated)

    def thin(self, plan: ThinningPlan) -> None:
        self._evidence.thin(plan)

    def has_scored(self, name: str) -> bool:
        return self._objects.index[name] < len(self._estimator.likelihoods)

    def has_views(self, name: str) -> bool:
        """Whether the classifier, or a survey, has said anything of an object."""
        own = self._evidence.items.get(name)
        return own is not None and (own.sightings > 0 or own.stated is not None)

    def class_likelihoods(self, names: Iterable[str]) -> Floats:
        """`[object, class]`, averaged over the samples, and scaled to sum to one."""
        return self._estimator.likelihoods[self._objects.indices(names)]

    def class_counts(self) -> Floats:
        """The sum of `class_likelihoods` over all objects, `[class]`."""
        return self._estimator.counts.clip(0)

    @property
    def is_coupled(self) -> bool:
        """Whether the samples of the geometry tie the objects' classes together."""
        return bool(self._estimator.coupling)

    def remove(self, name: str) -> None:
        """Forgets an object. Call it while the object is still in the `ObjectList`."""
        self._evidence.remove(name)
        self._estimator.remove(self._objects.index[name])

    def export(self) -> tuple[Floats, Floats]:
        """A saved map's `views` and `stated`."""
        self._evidence.grow()
        items, classes = [self._evidence.items[n] for n in self._objects.ids], len(self._classes)
        stated = [[n, *each.stated] for n, each in enumerate(items) if each.stated is not None]
        views = labelled((each.views.array for each in items), view_rows.COLUMNS + classes)
        return views, np.reshape(stated, (-1, 1 + classes))

    def restore(self, views: Floats, stated: Floats, geometry: GeometryUpdate) -> None:
        self._evidence.grow()
        for row in stated:
            self._evidence.items[self._objects.ids[int(row[0])]].stated = row[1:]
        for each in zip(self._objects.ids, unlabelled(views, len(self._objects.ids)), strict=True):
            self._evidence.restore(*each)
        self.rescore(geometry)

    def heading(self, name: str, probabilities: Floats) -> tuple[float, float, Floats]:
        """An object's circular mean, variance and sectors, given its class probabilities."""
        evidence = self._evidence.items[name].likelihood
        cos, sin = probabilities @ evidence.resultant
        sectors = probabilities @ evidence.sectors
        length = np.hypot(cos, sin)
        mean = float(np.arctan2(sin, cos)) if length > 1e-6 else 0.0
        # The peak is too narrow for the sectors, so use the variance of a wrapped normal.
        if length > 0.95:
            return mean, max(-2 * float(np.log(length)), 0.0), sectors
        return mean, float(sectors @ se2.wrap(CENTRES - mean) ** 2), sectors

    def gains(
        self, name: str, probabilities: Floats, views: Viewpoints, geometry: Geometry
    ) -> Floats:
        """The expected fall in the entropy of an object's class, from each of some views."""
        joint = probabilities[:, None] * self._evidence.items[name].likelihood.sectors
        if isinstance(self._model, PaperModel):
            return paper_gains(self._model, joint, views)
        assert isinstance(self._model, PooledModel)
        return pooled_gains(self._model, joint, views, self._evidence.pooled(name, geometry))

    def rescore(self, geometry: GeometryUpdate) -> list[int] | None:
        evidence = self._evidence
        estimator = self._estimator
        ids = self._objects.ids
        evidence.invalidate(geometry.moved_objects, geometry.moved_keyframes)
        coupling = estimator.coupling
        mean_only = estimator.needs_mean_only(len(ids))
        if geometry.history:
            # Objects that are coupled through the samples must all have the same ones.
            may_wait = geometry.may_wait and (mean_only or not self._sampled)
            evidence.refold(geometry.history, geometry.settled, may_wait)
        if not self._sampled:  # Samples of old poses are gone, but their estimates are not.
            evidence.unfold(geometry.replaced_objects)
        redone = evidence.rescore(geometry.draw, geometry.settled, mean_only)
        changed = [self._objects.index[name] for name in redone]
        estimator.update(len(ids), changed)
        return changed if estimator.coupling == coupling else None
