"""`association: tracks` and `none`: a new track is an object until it proves to be an old one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame, Sensor
from ..core.objects import Assigned, ObjectList
from ..core.outputs import Associations
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..geometry.thinning import Thinning
from ..semantics.confidence import Confidence
from . import saving
from .archive import Archive
from .catalogue import Catalogue
from .docket import Docket
from .edits import Discard, Edit, Forget
from .looking import Looking
from .measuring import Measuring
from .movers import Movers
from .recognition import Recognition
from .retrial import Retrial
from .standing import Standing
from .tracking import Tracking

_PERIOD, _SOONEST = 1.0, 0.5  # Seconds between reviews, and after a new track.
# While all that is in view is familiar: the least frames between reviews, and the most reviews
# between judgements.
_QUIET_FRAMES, _QUIET_REVIEWS = 8, 4
_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.25, 50, 1000  # Keyframes between retrials.
_FORGOTTEN = 0.03
_PATIENCE = 300.0  # Seconds for which a doubtful object waits to be seen again.
_LATELY = 1.0
_RECENT_MERGES = 256


class Association:
    def __init__(
        self, config: Config, objects: ObjectList, graph: Graph, confidence: Confidence
    ) -> None:
        self._config = config
        self._objects = objects
        self._graph = graph
        self._catalogue = catalogue = Catalogue(confidence)
        self._tracking = Tracking(config, graph, catalogue, Recognition(objects, graph, catalogue))
        self._archive = Archive(graph, catalogue)
        self._measuring = measuring = Measuring(config, graph, self._tracking)
        self._docket = Docket(graph, catalogue, measuring)
        self._retrial = Retrial(graph, catalogue, measuring)
        self._movers = Movers(config, graph, catalogue, measuring)
        self._looking = Looking(graph, catalogue)
        self._guessed: set[str] = set()  # The sensors whose mounting is a guess.
        self._stamp = self._reviewed = -math.inf
        self._is_due = False
        self._retried = 0
        self._classes = 1
        self._frames = 0
        self._rests = 0  # Reviews since the open objects were judged.

    def edits(self, sensor: Sensor | None) -> Iterator[Edit]:
        """What the last review has settled. The map applies each before it asks for the next."""
        if sensor and not sensor.assumed and sensor.name in self._guessed:
            yield self._discard_misplaced(sensor.name)
            yield from self._forget_emptied()
        if self._is_due:
            self._is_due = False
            yield from self._settled_edits(self._tracking.time)
            self._tracking.end_doubles()
        if self._retrial.is_sitting:
            yield from self._retrial.edits(self._tracking.live, self._classes, self._stamp)
            yield from self._forget_emptied()

    def assign(self, frame: Frame, classes: Sequence[str], drops: Drops) -> Assigned:
        seen = self._tracking.assign(frame, classes, drops)
        self._stamp = frame.stamp
        names = [each.object_id for each in seen.frame.bearings]
        self._classes = max(len(classes), 1)
        self._docket.add(name for name in names if self._catalogue.things[name].fix is None)
        if sensor := frame.sensor:
            pose = odom_T_sensor(frame, self._config)
            self._looking.note(sensor.name, pose, set(seen.sources.values()))
            if sensor.assumed:
                self._guessed.add(sensor.name)
        return seen._replace(moving=self._movers.greet(names, classes))

    def review(self, class_likelihoods: Callable[[], Floats]) -> None:
        """After the geometry and the classes have taken the frame."""
        self._docket.hold_poses()
        period = _SOONEST if self._docket.has_unjudged() else _PERIOD
        self._frames += 1
        if abs(self._tracking.time - self._reviewed) < period - 1e-6:
            return
        if (is_quiet := self._is_quiet()) and self._frames < _QUIET_FRAMES:
            return
        self._reviewed = self._tracking.time
        self._is_due = True
        self._frames = 0
        may_rest = is_quiet and not self._docket.has_news()
        self._rests = (self._rests + 1) % _QUIET_REVIEWS if may_rest else 0
        self._movers.review(self._tracking.followers)
        if not self._rests:
            self._docket.judge(dict(zip(self._objects.ids, class_likelihoods(), strict=True)))
        self._looking.count(self._tracking.fields, is_anchored=is_quiet)
        for each in self._catalogue.things.values():
            is_object = each.is_likeliest_itself and self._measuring.is_placed(each)
            each.is_listed = each.moves or is_object

    def thin(self, plan: Thinning) -> None:
        for each in self._catalogue.records():
            if each.fix and plan.kept[each.fix.keyframe]:
                each.fix = replace(each.fix, keyframe=int(plan.numbers[each.fix.keyframe]))
            else:
                each.fix = None

    def hidden(self) -> set[str]:
        """The objects that are not on the map yet: rays, and what is probably another object."""
        return {name for name, each in self._catalogue.things.items() if not each.is_listed}

    def resolve(self, name: str) -> str:
        """The id that an object has now, or "" if it is forgotten."""
        return self._catalogue.resolve(name)

    def standing(self, name: str) -> Standing:
        thing, time = self._catalogue.things[name], self._tracking.time
        others = {self.resolve(n): p[0] for n, p in thing.candidates.items() if n != name}
        displacement, velocity = self._movers.forecast(thing, time)
        lately = thing.existence.mean_confidence * (time - thing.seen <= _LATELY)
        motion = thing.moving, (float(velocity[0]), float(velocity[1])), displacement
        return Standing(thing.existence.is_there, thing.distinct, others, lately, *motion)

    def beliefs(self, everything: bool) -> Associations:
        catalogue = self._catalogue
        opened = {
            o.tracks[-1]: o for o in self._docket.things() if not o.is_listed or o.distinct < 0.99
        }
        recent = {*opened, *self._tracking.live}
        tracks = catalogue.tracks.values() if everything else sorted(recent, key=lambda t: t.source)
        points = {track: self._graph.point(each.name)[0].tolist() for track, each in opened.items()}
        beliefs = {
            t.source: catalogue.belief(t, (p[0], p[1]) if (p := points.get(t)) else None)
            for t in tracks
        }
        if everything:
            beliefs = dict(sorted((self._archive.beliefs() | beliefs).items()))
        merges = catalogue.merges if everything else catalogue.merges[-_RECENT_MERGES:]
        return Associations(tuple(beliefs.values()), self._docket.pruned_upper, tuple(merges))

    def export(self) -> tuple[Floats, dict[str, Any]]:
        """Each object's vote for a moving class, and the record of tracks."""
        votes = [self._catalogue.things[name].moving - 0.5 for name in self._objects.ids]
        record = saving.record_of(self._catalogue, self._tracking, self._classes)
        record |= {"open": list(self._docket.open), "moved": self._movers.counts}
        return np.array(votes), record

    def restore(
        self, arrays: Mapping[str, Floats], record: Any, order: list[int]
    ) -> Iterator[Edit]:
        """Before the graph is restored. `order` has the saved place of each class."""
        self._classes = max(len(order), 1)
        self._retried = len(arrays["keyframes"])
        if record is None:
            saving.adopt(self._catalogue, self._objects.ids, arrays, order)
        else:
            saving.restore(self._catalogue, self._tracking, record, order)
            self._docket.add(record["open"])
            self._movers.counts = {
                name: [float(a), float(b)] for name, (a, b) in record["moved"].items()
            }
        if set(self._catalogue.things) != set(self._objects.ids):
            raise ValueError("its tracks are not those of its objects")
        self._docket.hold_saved_poses(arrays["sightings"], self._objects.index)
        return iter(())

    def _is_quiet(self) -> bool:
        owners = [self._catalogue.things[each.owner] for each in self._tracking.live]
        return any(o.is_established for o in owners) and all(o.is_familiar for o in owners)

    def _settled_edits(self, time: float) -> Iterator[Edit]:
        live, count = self._tracking.live, self._graph.keyframe_count
        yield from self._movers.edits(time)
        if not self._rests:
            yield from self._docket.edits({each.owner for each in live}, time, self._stamp)
        yield from self._forget({each.owner for each in live}, time)
        self._archive.clear_out(live)
        wait = min(max(_GROWTH * self._retried, _LEAST_GROWTH), _MOST_GROWTH)
        if count >= self._retried + wait and not self._retrial.is_sitting:
            self._retried, opened = count, self._docket.open
            still = (each for each in self._catalogue.things.values() if not each.moves)
            self._retrial.summon([o for o in still if len(o.tracks) > 1 or o.name not in opened])

    def _discard_misplaced(self, sensor: str) -> Discard:
        self._guessed.discard(sensor)
        tracks = [
            t
            for t in self._catalogue.tracks.values()
            if t.misplaced and t.sensor == sensor and t.owner
        ]
        for each in tracks:
            self._catalogue.discard(each)
        self._tracking.end_doubles()
        return Discard([each.source for each in tracks])

    def _forget_emptied(self) -> Iterator[Edit]:
        """What once moved has tracks with no sightings, and may be left with those alone."""
        for name in list(self._catalogue.things):
            if name not in self._objects.index or not len(self._graph.sightings(name)):
                self._catalogue.forget(name)
                if name in self._objects.index:
                    yield Forget(name)
        self._tracking.end_doubles()

    def _forget(self, live: set[str], time: float) -> Iterator[Edit]:
        for name, thing in list(self._catalogue.things.items()):
            thing.seen = min(thing.seen, time) if math.isfinite(thing.seen) else time
            if name in live or (thing.is_established and time - thing.seen <= _PATIENCE):
                continue
            real, there = thing.existence.was_real, thing.existence.is_there
            # Forgetting is for good, so a real object that seems to have gone is given time.
            stays = thing.is_listed and real > 0.5 and there > _FORGOTTEN
            is_stale = time - thing.seen > _PATIENCE and not stays
            if real < _FORGOTTEN or is_stale:
                self._catalogue.forget(name)
                yield Forget(name)
