"""Data association under `association: tracks` and `none`. docs/association.md explains it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import tuning
from ..core.arrays import Floats, Mask
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame, Sensor
from ..core.objects import Assigned, ObjectList
from ..core.outputs import Associations
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..geometry.landmark import RANGE
from ..semantics.confidence import Confidence
from . import saving
from .archive import Archive
from .assignment import JointAssociation
from .description import describe
from .edits import Admit, Discard, Edit, Forget, Join, Relabel
from .kidnapping import KidnapDetector
from .labels import Labels
from .likelihood import ClassEvidence, Likelihood
from .movers import Movers, is_worth_a_landmark
from .reassociation import Reassociation
from .records import MapObject
from .standing import ObjectStatus
from .track_manager import TrackManager
from .visibility import Visibility

_RECENT_MERGES = 256  # How many of the latest merges are published, as Associations.msg promises.
_RECENT_SECONDS = 1.0  # For this long, `probability_near` counts a sighting at its own confidence.
_REASSOCIATION_KEYFRAMES = 50, 1000  # The fewest and the most between two rounds.


class Association:
    """Labels each frame's sightings with objects, and every few frames reviews the labels.

    It changes no other stage itself. A review yields edits, and the map applies each before it
    asks for the next.
    """

    def __init__(
        self, config: Config, objects: ObjectList, graph: Graph, confidence: Confidence
    ) -> None:
        self._config, self._objects, self._graph = config, objects, graph
        self.labels = labels = Labels(confidence)
        self._track_manager = track_manager = TrackManager(config, graph, labels)
        self.likelihood = likelihood = Likelihood(config, graph, track_manager.fields)
        self._movers = Movers(config, graph, labels, track_manager)
        self._joint = JointAssociation(graph, labels, likelihood)
        self._visibility = Visibility(graph, labels, likelihood)
        self.kidnap_detector = KidnapDetector(config, graph, labels)
        self._reassociation = Reassociation(config, graph, labels, likelihood)
        self._archive = Archive(graph, labels)
        self._guessed: set[str] = set()  # The sensors whose mounting is a guess.
        self._classes: Sequence[str] = ()
        self._hidden = objects.column(True)
        self._has_listed = True  # Whether a hidden object may have been listed since `hidden` ran.
        self._stamp = self._reviewed = -math.inf
        self._frames = self._reassociated = self._loops = 0

    def corrections(self, sensor: Sensor | None) -> Iterator[Edit]:
        """Once a sensor's mounting is known, what it saw from a guessed one is discarded."""
        if not sensor or sensor.assumed or sensor.name not in self._guessed:
            return
        self._guessed.discard(sensor.name)
        own = (t for t in self.labels.tracks.values() if t.sensor == sensor.name and t.owner)
        tracks = [each for each in own if each.misplaced]
        for each in tracks:
            self.labels.discard(each)
        yield Discard([each.source for each in tracks])
        for name in list(self.labels.objects):
            if name not in self._objects.index:
                self.labels.forget(name)
        yield from (Forget(name) for name in self._objects.ids if name not in self.labels.objects)
        self._track_manager.end_duplicates()

    def assign(self, frame: Frame, classes: Sequence[str], drops: Drops) -> Assigned:
        seen = self._track_manager.assign(frame, classes, drops)
        self._stamp, self._classes = frame.stamp, classes
        self._frames += not self._track_manager.is_repeat
        for track in self._track_manager.begun:
            self._movers.give_prior(track, classes)
        if sensor := frame.sensor:
            pose = odom_T_sensor(frame, self._config)
            self._visibility.note(sensor.name, pose, set(seen.sources.values()))
            if sensor.assumed:
                self._guessed.add(sensor.name)
        return seen._replace(moving={n for n in seen.sources if self.labels.objects[n].moves})

    def conclude(self) -> None:
        """Finishes a frame. It is called after the graph has taken it."""
        self._track_manager.extend_histories()
        self._graph.hold(self.labels.open)
        if len(self.labels.open) == len(self._track_manager.begun) == len(self.labels.objects):
            # The very first objects have nothing to be confused with.
            for each in self.labels.objects.values():
                each.is_listed, self._has_listed = self._has_distance(each), True

    def force_reassociation(self) -> None:
        """Makes re-association run at the next review, however little the path has grown."""
        self._reassociated = -_REASSOCIATION_KEYFRAMES[1]

    def is_due(self, at_end: bool) -> bool:
        """Whether it is time for a review. None is held while the graph is being solved."""
        fewest, most = tuning.REVIEW_FRAMES
        has_waited = abs(self._track_manager.time - self._reviewed) > tuning.REVIEW_SECONDS - 1e-6
        enough = 0 if at_end else fewest if has_waited else most
        return self._frames >= enough and not self._graph.is_solving

    def review(self, classes: ClassEvidence, at_end: bool) -> Iterator[Edit]:
        """Runs the test of motion, joint association and the existence update, and yields edits."""
        labels, track_manager, time = self.labels, self._track_manager, self._track_manager.time
        self._frames, self._reviewed, self._has_listed = 0, time, True
        self.likelihood.set_classes(classes)
        yield from self._movers.review(self._classes)

        live = {owner.name for t in track_manager.live if (owner := labels.owner_of(t.source))}
        positions, placed = self.local_landmarks()
        if self._loops != labels.loops and placed:
            self._loops = labels.loops
            self._reassociation.reopen_duplicates(positions, placed)
        looks = self._visibility.looks(track_manager.fields, positions, placed)
        to_compare = self._joint.candidate_pairs(live, positions, placed)
        joint = self._graph.joint([*to_compare.names, *(each.target.name for each in looks)])
        self._joint.associate(to_compare, joint)
        self.kidnap_detector.note_looks(looks, self._may_be_false_triangulation)
        self._visibility.count(looks, joint)
        self._note_distances(to_compare.rows, live)
        yield from self._joint.joins(to_compare, live, self._stamp, at_end)

        # If the robot may have been kidnapped, the objects that a rollback would restore are kept.
        spared = (
            [each.name for each in pending.before]
            if (pending := self.kidnap_detector.pending)
            else []
        )
        yield from self._visibility.forget(looks, set(map(labels.resolve, [*live, *spared])), time)
        track_manager.end_duplicates()
        names = {*(each.name for each in to_compare.rows), *labels.open} & labels.objects.keys()
        names.update(self._objects.names(np.flatnonzero(self.hidden())))
        for each in map(labels.objects.__getitem__, names):
            each.is_listed = self._is_publishable(each)
            self._hidden.array[self._objects.index[each.name]] = not each.is_listed
        self._has_listed = True  # Closing a loop may yet list some.
        self._archive.clear_out({each.source for each in track_manager.live})
        self._graph.hold(labels.open)

    def reassociate(self) -> Iterator[Edit]:
        """Now and then, after a review, splits off the tracks that no longer fit their objects."""
        count = self._graph.keyframe_count
        wait = np.clip(tuning.REASSOCIATION_GROWTH * self._reassociated, *_REASSOCIATION_KEYFRAMES)
        if count < self._reassociated + wait or self._graph.is_solving:
            return
        if not self._graph.is_consistent:  # Every old track would seem to miss its object.
            return
        self._reassociated = count
        positions, placed = self.local_landmarks()
        if placed:
            self._reassociation.reopen_duplicates(positions, placed)
            doubtful = self._reassociation.doubtful_tracks(positions, placed)
            if moves := [self.labels.split([t]) for t in doubtful]:
                yield Relabel([move for each in moves for move in each])

    def local_landmarks(self) -> tuple[Floats, list[MapObject]]:
        """The positions and records of the placed objects whose covariance is at hand."""
        local = self._graph.local()
        objects = map(self.labels.objects.__getitem__, self._objects.names(local))
        return self._graph.positions(local), list(objects)

    def hidden(self) -> Mask:
        """Which objects are not on the map yet: rays, and what is probably another object."""
        flags, objects = self._hidden.array, self.labels.objects
        if self._has_listed:
            names = self._objects.names(own := np.flatnonzero(flags))
            flags[own], self._has_listed = [not objects[name].is_listed for name in names], False
        return flags.copy()

    def movers(self) -> list[str]:
        """The objects that may have left the place where they were last seen."""
        return [name for name in self.labels.open if self.labels.objects[name].moves]

    def resolve(self, name: str) -> str:
        """The id that an object has now, or "" if it is forgotten."""
        return self.labels.resolve(name)

    def forget(self, names: Iterable[str]) -> Iterator[Edit]:
        for name in names:
            self.labels.forget(name)
            yield Forget(name)

    def join(self, name: str, into: str, probability: float, stamp: float) -> Join:
        """Merges two objects that the constellation matcher has paired."""
        each, target = self.labels.objects[name], self.labels.objects[into]
        each.candidates = {into: (probability, 0.0, 1.0), name: (1 - probability, 0.0, 1.0)}
        merge = self.labels.join(each, target, stamp, closes_loop=True)
        return Join(merge.absorbed, merge.into, closes_loop=True)

    def standing(self, name: str) -> ObjectStatus:
        each, time = self.labels.objects[name], self._track_manager.time
        others = {self.resolve(n): p[0] for n, p in each.candidates.items() if n != name}
        displacement, velocity = self._movers.forecast(each, time)
        lately = each.confidence * (time - each.seen <= _RECENT_SECONDS)
        motion = each.moving, (float(velocity[0]), float(velocity[1])), displacement
        real = each.existence.is_there
        # An object from an older release's map keeps the probability that it was saved with.
        if not (each.moves or each.existence.inherited) and self._may_be_false_triangulation(each):
            real *= 1 - tuning.FALSE_TRIANGULATION_RATE
        return ObjectStatus(real, each.distinct, others, lately, *motion)

    def beliefs(self, everything: bool) -> Associations:
        labels = self.labels
        opened = [labels.objects[name] for name in labels.open]
        unsettled = [each for each in opened if not each.is_listed or each.distinct < tuning.SURE]
        points = {o.tracks[-1].source: self._graph.point(o.name)[0].tolist() for o in unsettled}
        recent = {
            *points,
            *(each.source for each in self._track_manager.live),
        } & labels.tracks.keys()
        beliefs = {
            source: labels.belief(labels.tracks[source], points.get(source))
            for source in (labels.tracks if everything else recent)
        }
        if everything:
            beliefs = self._archive.beliefs() | beliefs
        # The groups are independent, so an assignment is retained if each group's part of it is.
        retained = math.prod(1 - bound for bound in {each.pruned_upper for each in opened})
        merges = labels.merges if everything else labels.merges[-_RECENT_MERGES:]
        return Associations(
            tuple(map(beliefs.__getitem__, sorted(beliefs))), 1 - retained, tuple(merges)
        )

    def export(self) -> tuple[Floats, dict[str, Any]]:
        """Each object's vote for a moving class, and the record of tracks."""
        votes = [self.labels.objects[name].moving - 0.5 for name in self._objects.ids]
        parts = self.labels, self._track_manager, self._movers.prior
        return np.array(votes), saving.record_of(*parts, max(len(self._classes), 1))

    def restore(
        self, arrays: Mapping[str, Floats], record: Any, classes: Sequence[str]
    ) -> Iterator[Edit]:
        """Restores the records. Call it before the graph is restored, and apply its edits after."""
        self._classes, self._reassociated = classes, len(arrays["keyframes"])
        if record is None:
            saving.adopt(self.labels, self._objects.ids, arrays)
        else:
            saving.restore(self.labels, self._track_manager, self._movers.prior, record)
        if set(self.labels.objects) != set(self._objects.ids):
            raise ValueError("its tracks are not those of its objects")
        for track in self.labels.tracks.values():
            self._track_manager.tracker(track.sensor)
            if track.misplaced and track.owner:
                self._guessed.add(track.sensor)
        return self._resumed()

    def _resumed(self) -> Iterator[Edit]:
        """Admits the still objects that were held out, as saving the map ended their tracks."""
        for name, each in self.labels.objects.items():
            is_ripe = is_worth_a_landmark(each) and len(self._graph.sightings(name))
            if is_ripe and self._graph.is_held_out(name) and not each.moves:
                yield Admit(name, -math.inf)
        self._graph.hold(self.labels.open)

    def _may_be_false_triangulation(self, each: MapObject) -> bool:
        """Whether an object seen by bearing alone may be only rays that crossed by chance.

        It takes a second visit and good parallax to rule that out.
        """
        if np.isfinite(self._graph.sightings(each.name)[:1, RANGE]).all():
            return False
        # The cached description is bypassed. Refreshing it here would let a user's query change the
        # results of later reviews.
        return each.visits == 1 or (
            describe(self._config, self._graph, each.name).depth_error > tuning.FIRM_DEPTH_ERROR
        )

    def _is_publishable(self, each: MapObject) -> bool:
        """Whether to list the object on the map.

        A closed object that is not a landmark is left off. Nothing could be associated with it, so
        the next visit would duplicate it.
        """
        is_findable = each.name in self.labels.open or not self._graph.is_held_out(each.name)
        is_own = is_findable and each.is_likeliest_itself and self._has_distance(each)
        return each.moves or is_own

    def _has_distance(self, each: MapObject) -> bool:
        """Whether its distance is known well enough to publish. The graph places it sooner."""
        described = self.likelihood.description(each)
        has_parallax = described.depth_error < tuning.LISTED_DEPTH_ERROR
        return described.is_ranged or (has_parallax and self._graph.point(each.name)[1])

    def _note_distances(self, rows: list[MapObject], live: set[str]) -> None:
        """A sensor with no range learns how far it sees from the objects that it has placed."""
        for each in rows:
            described = self.likelihood.description(each)
            if each.name in live and not described.is_ranged and self._graph.point(each.name)[1]:
                field = self._track_manager.fields[each.tracks[-1].sensor]
                field.add_distances(np.array([described.distance]))
