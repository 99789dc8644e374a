"""Giving each sighting to a track, and so to that track's object."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import ANYTHING, Classification, Frame, Pair, Sensor
from ..core.objects import Assigned
from ..frontend.checks import room_fault
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..semantics.scores import given_existence
from .catalogue import Catalogue
from .field import Field
from .following import Follower, continue_tracks
from .look import Look, measurements, without_doubles
from .recognition import Recognition
from .records import Thing, Track


class Tracking:
    def __init__(
        self, config: Config, graph: Graph, catalogue: Catalogue, recognition: Recognition
    ) -> None:
        self._config = config
        self._graph = graph
        self._catalogue = catalogue
        self._recognition = recognition
        self.fields: dict[str, Field] = {}
        self.followers: list[Follower] = []
        self.time = 0.0
        """The newest stamp, on a clock that is never set back."""
        self._stepped = self._odometer = 0.0
        self._odom_T_base: tuple[float, ...] | None = None

    @property
    def live(self) -> set[Track]:
        return {each.track for each in self.followers}

    def field(self, sensor: str) -> Field:
        if sensor not in self.fields:
            self.fields[sensor] = Field(self._config.of_sensor(sensor))
        return self.fields[sensor]

    def assign(self, frame: Frame, classes: Sequence[str], drops: Drops) -> Assigned:
        self._advance(frame)
        sensor = frame.sensor or Sensor()
        pairs = self._pairs(frame)
        things = self._catalogue.things
        look = self._look(frame, pairs, classes)
        if frame.sensor:
            self.field(sensor.name).add(sensor, frame.bearings)
        own = [each for each in self.followers if each.track.sensor == sensor.name]
        for each in own:
            each.moves = things[each.track.owner].moves
        continued = continue_tracks(own, look, [b.object_id for b, _ in pairs if b])

        self._recognition.begin({each.track.owner for each in continued.values()})
        bearings = []
        outputs = []
        sources = dict[str, int]()
        unused = list[Pair]()
        for n, (bearing, output) in enumerate(pairs):
            name = (bearing or output or ANYTHING).object_id
            if bearing is None:
                track = next((f.track for f in self.followers if f.track.track_id == name), None)
            else:
                track = self._follow(continued.get(n), name, sensor, frame.stamp, look, n)
            if track is None or track.owner in sources:
                no_room = bearing and not track and room_fault(len(things))
                cause = no_room or "sighting fits no track of its own"
                drops.add(cause, f"id {name[:40]!r} at {frame.stamp:.3f}")
                unused.append((bearing, output))
                continue
            sources[track.owner] = track.source
            scores = output.scores if output else {}
            if bearing is not None:
                bearings.append(replace(bearing, object_id=track.owner))
                self._catalogue.add_sighting(
                    track, frame.stamp, self.time, sum(scores.values()) or 1.0
                )
            if scores:
                track.scores = track.scores + look.scores[n]
                named = dict(zip(classes, look.scores[n].tolist(), strict=True))
                outputs.append(Classification(track.owner, named))
        self._catalogue.seen_together({sources[each.object_id] for each in bearings})
        self._recognition.end(look, [each.object_id for each in bearings if each.range])
        assigned = replace(frame, bearings=tuple(bearings), classifications=tuple(outputs))
        return Assigned(assigned, sources, (), unused)

    def note_distance(self, thing: Thing, distance: float) -> None:
        self.field(thing.tracks[-1].sensor).add_distance(distance)
        for each in self.followers:
            if each.track.owner == thing.name:
                each.depth = distance

    def end_doubles(self) -> None:
        """After a join, a sensor goes on with the newest of its tracks of that object."""
        by_time = sorted(self.followers, key=lambda each: each.time)
        newest = set({(f.track.sensor, f.track.owner): f for f in by_time}.values())
        self.followers = [each for each in self.followers if each.track.owner and each in newest]

    def _advance(self, frame: Frame) -> None:
        self._stepped += frame.clock_step
        self.time = frame.stamp + self._stepped
        for pose in *(each.pose for each in frame.via), frame.odom_T_base:
            self._odometer += float(se2.travel(self._odom_T_base or pose, pose))
            self._odom_T_base = pose
        # Without odometry the robot may have gone anywhere.
        self._odometer += 100.0 * (frame.odometry_age > 0)
        if any(each.reset for each in frame.via):
            self.followers = []
            self._recognition.lose()
        self.followers = [each for each in self.followers if not each.has_ended(self.time)]

    def _pairs(self, frame: Frame) -> list[Pair]:
        pairs = frame.paired()
        if not self._config.range_use:
            pairs = [(b and b.without_range(), output) for b, output in pairs]
        if self._config.association == "none":
            pairs = [
                (b and replace(b, object_id=""), o and replace(o, object_id="")) for b, o in pairs
            ]
        return without_doubles(pairs)

    def _look(self, frame: Frame, pairs: list[Pair], classes: Sequence[str]) -> Look:
        pose = odom_T_sensor(frame, self._config)
        scores = np.array([given_existence(o.scores if o else {}, classes) for _, o in pairs])
        height = frame.sensor.height if frame.sensor else 0.0
        sigmas = self._graph.odometry_sigmas
        measured = measurements(self._config, [bearing for bearing, _ in pairs if bearing])
        return Look(self.time, self._odometer, sigmas, pose, height, scores, *measured)

    def _follow(
        self, follower: Follower | None, name: str, sensor: Sensor, stamp: float, look: Look, n: int
    ) -> Track | None:
        catalogue = self._catalogue
        if follower is not None:
            if name != follower.track.track_id and (name or follower.has_id):
                follower.track = catalogue.begin(sensor, name, stamp, follower.track.owner)
                follower.has_id = bool(name)
            follower.update(look, n)
            return follower.track
        field = self.field(sensor.name)
        owner, candidates, is_familiar = self._recognition.owner(look, n, field)
        if not owner and room_fault(len(catalogue.things)):
            return None
        track = catalogue.begin(sensor, name, stamp, owner)
        track.candidates, track.is_confirmed = candidates, bool(owner)
        catalogue.things[track.owner].can_wait = is_familiar and not owner
        self.followers = [
            f for f in self.followers if f.track.owner != owner or f.track.sensor != sensor.name
        ]
        self.followers.append(Follower(track, bool(name), look, n, field.usual_distance))
        return track
