"""The running map: the objects, and each stage's belief about them. A load replaces it whole."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..association.edits import Admit, Discard, Edit, Forget, HoldOut, Join, Relabel
from ..association.kidnapping import KidnapDetector
from ..association.known import KnownIds
from ..association.stage import Association
from ..belief.hypotheses import Hypotheses
from ..belief.prior_file import PriorFile
from ..core import limits
from ..core.arrays import Floats, Mask
from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError, suggestion
from ..core.inputs import Frame, Pair
from ..core.objects import ObjectList
from ..core.spelling import respelt
from ..frontend.admission import admit, admit_any_id, dropped
from ..geometry.graph import Graph
from ..localisation.loops import LoopClosing
from ..semantics.model import Model
from ..semantics.stage import Semantics
from .posteriors import Posteriors

# Reviews at the end of a run. One may close a loop or reopen objects, which the next then joins.
_LAST_REVIEWS = 3


class HybridMap:
    """The geometry, the class evidence and the hypotheses, over one list of objects."""

    def __init__(
        self, config: Config, model: Model, prior: PriorFile, classes: Sequence[str]
    ) -> None:
        self.config, self.model, self.prior = config, model, prior
        self.objects, self.stamp = ObjectList(), -math.inf
        self.can_resume = True
        """False for a survey or a merged map, until a robot has added to it."""
        self.geometry = Graph(config, self.objects, config.samples if model.sampled else 0)
        self.association: KnownIds | Association = (
            KnownIds(config, self.objects, self.geometry)
            if config.association == "known"
            else Association(config, self.objects, self.geometry, model.confidence)
        )
        self.kidnap_detector: KidnapDetector | None = None
        self._loops, self._must_look_back = None, False
        if isinstance(self.association, Association):
            self.kidnap_detector = self.association.kidnap_detector
            self._loops = LoopClosing(self.geometry, self.objects, self.association)
        self.name_classes(classes)

    def emptied(self, classes: Sequence[str] = ()) -> "HybridMap":
        """A new, empty map with the same configuration, model and prior."""
        return HybridMap(self.config, self.model, self.prior, classes or self.classes)

    def name_classes(self, classes: Sequence[str]) -> None:
        """Sets the classes. Until there are some, every object is of one nameless class."""
        if len(classes) > limits.CLASSES or not all(0 < len(c) <= limits.NAME for c in classes):
            raise HybridBeliefError(
                f"there may be {limits.CLASSES} classes, named by 1 to {limits.NAME} characters"
            )
        config, columns = self.config, tuple(classes) or ("",)
        for name in set(respelt(config.objects_moving, columns)) - set(classes) if classes else ():
            raise HybridBeliefError(
                f"objects.moving has the unknown class {name!r}{suggestion(name, classes)}"
            )
        prior = (self.prior if classes else PriorFile("")).for_classes(columns)
        self.classes = tuple(classes)
        self.hypotheses = Hypotheses(
            prior, columns, config.holder_exponent if config.bound == "holder" else None
        )
        self.semantics = Semantics(config, self.objects, self.model, columns)
        self.posteriors = Posteriors(prior, self.objects, self.geometry, self.semantics)

    @property
    def hidden(self) -> Mask:
        """By object, whether it is still an unconfirmed track, which is not reported."""
        return self.posteriors.hidden

    def landmarks(self) -> list[str]:
        """The objects that are placed, and probably real and still."""
        placed = np.flatnonzero(np.isfinite(self.posteriors.positions()[:, 0]))
        standings = {name: self.association.standing(name) for name in self.objects.names(placed)}
        return [n for n, s in standings.items() if s.real * s.distinct > 0.5 > s.moving]

    def positions(self, names: Iterable[str]) -> Floats:
        """`[object, (x, y)]`, with NaN for those of these objects that are not placed."""
        return self.geometry.positions(self.objects.indices(names))

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Runs every stage on one frame.

        Returns the frame as it was used, with the map's ids, and the sightings that were not used.
        """
        if self.config.association == "known":
            usable = admit(frame, self.objects.index, self.classes, drops)
        else:
            usable = admit_any_id(frame, self.classes, drops)
        self.stamp, self.can_resume = max(self.stamp - frame.clock_step, frame.stamp), True
        self._thin()
        self._review(at_end=False)
        if not self.classes and (classes := usable.named_classes()):
            self.name_classes(classes)
        self.apply(self.association.corrections(frame.sensor))
        drops.stand("noise", self.geometry.noise_warning)
        seen = self.association.assign(
            self.geometry.with_learned_noise(usable), self.classes, drops
        )
        keyframes = self.geometry.keyframe_count
        changed = self.semantics.update(seen, self.geometry.update(seen))
        self.association.conclude()
        if self.kidnap_detector:
            self.kidnap_detector.note_frame(seen, keyframes)
        self.score_hypotheses(changed)
        return seen.frame, [*dropped(frame, usable), *seen.unused]

    def settle(self) -> None:
        """Finishes a large correction that is being spread over updates.

        Unless ids are known, it also reviews the association of the newest tracks, and brings
        dormant objects up to date.
        """
        if self._loops or not self.geometry.was_routine:
            self._finish_solving()
        if self._loops and self.objects.ids:
            if not self.geometry.is_consistent:
                self.score_hypotheses(self.semantics.rescore(self.geometry.solve_all()))
            self._loops.association.force_reassociation()
            for _ in range(_LAST_REVIEWS):
                self._review(at_end=True)
                self.score_hypotheses(self.semantics.rescore(self.geometry.settle()))
                self._finish_solving()
        if (self._loops and self.objects.ids) or self.geometry.has_old_weights:
            self.score_hypotheses(self.semantics.rescore(self.geometry.solve_all()))

    def apply(self, edits: Iterable[Edit]) -> None:
        """Carries out the edits of data association or loop closing, in every stage."""
        for edit in edits:
            self.semantics.grow()
            match edit:
                case Join(name, into, closes_loop):
                    self.geometry.merge(name, into, closes_loop)
                    self.semantics.merge(name, into)
                    self._remove([name])
                case Relabel(moves):
                    self.objects.add(each.new_owner for each in moves)
                    self.geometry.move(moves)
                    self.semantics.move(moves)
                case Forget(name):
                    self._remove([name])
                case Admit(name, since):
                    self.geometry.admit(name, since)
                case HoldOut(name):
                    self.geometry.hold_out(name)
                case Discard(sources):
                    self.semantics.discard(sources)
                    self._remove(self.geometry.discard(sources))

    def amend(self, edits: Iterable[Edit]) -> None:
        """Applies some edits outside an update, and then solves the graph at once."""
        if edits := list(edits):
            self.apply(edits)
            self.semantics.rescore(self.geometry.solve_all())
        self.score_hypotheses(None)

    def score_hypotheses(self, changed: Sequence[int] | None, robot: Floats | None = None) -> None:
        """Rescores them for the geometry and the `changed` objects' evidence. None means all."""
        posteriors, radius = self.posteriors, self.config.hypotheses_scope
        before, posteriors.hidden = posteriors.hidden, self.association.hidden()
        posteriors.note(changed)
        shown = ~posteriors.hidden
        scope = self.geometry.within(radius, shown, robot) if radius else np.flatnonzero(shown)
        # The paper's bound takes in every object, whether in scope or not.
        part = posteriors.whole() if self.config.bound == "holder" else posteriors.part(scope)
        changed = changed if np.array_equal(posteriors.hidden, before) else None
        self.hypotheses.update(self.objects.ids, part, scope, posteriors.log_psi, changed)

    def _thin(self) -> None:
        if not self.semantics.is_behind and (plan := self.geometry.thinning()):
            self.semantics.thin(plan)
            self.geometry.thin(plan)

    def _review(self, at_end: bool) -> None:
        """Lets data association and loop closing revise which object each track is, if that is due.

        In a large map, re-association and loop closing cost as much as the review of the newest
        tracks does. So there they wait for the next update.
        """
        if not (self._loops and self.objects.ids):
            return
        if self._loops.association.is_due(at_end):
            self.apply(self._loops.association.review(self.semantics, at_end))
            self._must_look_back = True
            if self.geometry.has_dormant and not at_end:
                return
        if self._must_look_back:
            self._must_look_back = False
            self.apply(self._loops.association.reassociate())
            self.apply(self._loops.review(self.stamp))

    def _finish_solving(self) -> None:
        while self.geometry.is_solving or self.semantics.is_behind:
            self.score_hypotheses(self.semantics.rescore(self.geometry.settle()))

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            for stage in self.geometry, self.semantics, self.objects:
                stage.remove(name)
