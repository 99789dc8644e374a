"""Track management: from a frame's sightings to tracks, and to the objects that own them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import limits, se2, tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import (
    ANYTHING,
    Bearing,
    Classification,
    Frame,
    Pair,
    Sensor,
    with_id_range_noise,
)
from ..core.objects import Assigned
from ..frontend.checks import room_fault
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..semantics.scores import given_existence
from ..tracking.field_of_view import FieldOfView
from ..tracking.motion import usual_speed
from ..tracking.sightings import Sightings, fuse_duplicates
from ..tracking.tracker import FramePose, LiveTrack, Match, Tracker
from .centre_error import CentreError
from .labels import Labels
from .records import Track, Velocity

_DEFAULTS = Config()
# Metres of travel charged for a frame with no odometry, as the robot may have gone anywhere.
_BLIND_TRAVEL = 100.0


class TrackManager:
    """Runs a `Tracker` for each sensor, and keeps a `Track` record of each of their tracks."""

    def __init__(self, config: Config, graph: Graph, labels: Labels) -> None:
        self._config, self._graph, self._labels = config, graph, labels
        self._trackers: dict[str, Tracker] = {}
        self.fields: dict[str, FieldOfView] = {}
        self.centre_error = CentreError(graph)
        self.time = 0.0
        """The newest stamp, on a clock that is never set back."""
        self.begun: list[LiveTrack] = []
        """The tracks that began a new object in the last frame."""
        self.is_repeat = False
        """Whether the last frame repeated a viewpoint, and so was skipped for ranged landmarks."""
        self._stepped = self._odometer = 0.0
        self._slip = np.zeros(2)
        self._odom_T_base: tuple[float, ...] | None = None
        self._classes = 0
        # By sensor: the travel at the last frame that was not skipped, and the frames since.
        self._used: dict[str, tuple[float, int]] = {}
        self._sighted: dict[LiveTrack, None] = {}
        self._ended: list[LiveTrack] = []
        self._pending_history: tuple[Frame, Sightings, list[Match]] | None = None

    @property
    def live(self) -> list[LiveTrack]:
        return [track for each in self._trackers.values() for track in each.tracks]

    def tracker(self, sensor: str) -> Tracker:
        if sensor not in self._trackers:
            self._trackers[sensor] = Tracker(self._config.of_sensor(sensor))
            self.fields[sensor] = self._trackers[sensor].field
        return self._trackers[sensor]

    def assign(self, frame: Frame, classes: Sequence[str], drops: Drops) -> Assigned:
        """Tracks the frame's sightings, and relabels each with the id of its track's object."""
        self._advance(frame, len(classes))
        sensor, pairs = frame.sensor or Sensor(), self._pairs(frame, drops)
        scores = [given_existence(output.scores if output else {}, classes) for _, output in pairs]
        matches = self._track(frame, sensor, pairs, np.reshape(scores, (-1, max(len(classes), 1))))
        self.is_repeat, together = self._repeats_viewpoint(sensor.name, len(matches)), set[int]()
        stamp = frame.stamp + frame.delay  # Users know a track by the stamps of its messages.
        bearings, outputs, sources, unused = [], [], dict[str, int](), list[Pair]()
        for n, (bearing, output) in enumerate(pairs):
            name = (bearing or output or ANYTHING).object_id
            if bearing is not None:
                track = self._record(matches[n], name, sensor, stamp)
            else:
                same = (each.source for each in self.live if name and each.track_id == name)
                track = self._labels.tracks.get(next(same, -1))
            if track is None or not track.owner or track.owner in sources:
                cause = self._no_room() if bearing and not track else None
                example = f"id {name[:40]!r} at {frame.stamp:.3f}"
                drops.add(cause or "sighting fits no track of its own", example)
                unused.append((bearing, output))
                continue
            sources[track.owner] = track.source
            if bearing is not None:
                together.add(track.source)
                confidence = (sum(output.scores.values()) if output else 0.0) or 1.0
                self._labels.add_sighting(track, stamp, self.time, confidence)
                if self.is_repeat and bearing.range and not self._graph.is_held_out(track.owner):
                    continue
                bearings.append(self._weighted(bearing, matches[n].track, track.owner))
            if output and output.scores:
                track.scores = track.scores + scores[n]
                named = dict(zip(classes, scores[n].tolist(), strict=True))
                outputs.append(Classification(track.owner, named))
        self._labels.seen_together(together)
        for each in matches:
            self.note_velocity(each.track)
        assigned = replace(frame, bearings=tuple(bearings), classifications=tuple(outputs))
        return Assigned(assigned, sources, (), unused, self.is_repeat)

    def extend_histories(self) -> None:
        """Adds the last frame's sightings to the histories that the test of motion reads.

        It is called after the graph has taken the frame, and has corrected the sensor's pose.
        """
        if self._pending_history is None:
            return
        (frame, seen, matches), self._pending_history = self._pending_history, None
        pose = se2.compose(self._graph.smooth_T_odom, odom_T_sensor(frame, self._config))
        drift = self.tracker((frame.sensor or Sensor()).name).drift
        rows = np.column_stack([seen.bearings, seen.ranges, seen.sigmas[:, :2], seen.sizes])
        for (track, _), row in zip(matches, rows.tolist(), strict=True):
            track.history.add(self.time, pose, drift, [*row, track.moving])
            self._sighted[track] = None

    def take_sighted(self) -> list[LiveTrack]:
        """The tracks that have had a sighting since this was last asked."""
        sighted, self._sighted = list(self._sighted), {}
        return sighted

    def take_ended(self) -> list[LiveTrack]:
        """The tracks that have ended since this was last asked."""
        ended, self._ended = self._ended, []
        return ended

    def note_velocity(self, track: LiveTrack) -> None:
        owner = self._labels.owner_of(track.source)
        if owner and owner.moves:
            tracker = self.tracker(self._labels.tracks[track.source].sensor)
            if track in tracker.tracks:
                speed = usual_speed(track.longest, 0.0)
                owner.velocity = Velocity(*tracker.velocity(track), speed)

    def restart(self, track: LiveTrack) -> None:
        """From its next sighting on, the track is that of a new object."""
        track.source = -1

    def end_duplicates(self) -> None:
        """Ends the tracks whose object is gone, and all but a sensor's newest of each object."""
        for tracker in self._trackers.values():
            owners = {t: self._labels.owner_of(t.source) for t in tracker.tracks if t.source >= 0}
            newest = {owners[t]: t for t in sorted(owners, key=lambda each: each.seen)}
            self._end(tracker, [t for t, o in owners.items() if not o or newest[o] is not t])

    def _end(self, tracker: Tracker, tracks: list[LiveTrack]) -> None:
        tracker.end(set(tracks))
        self._ended += tracks

    def _advance(self, frame: Frame, classes: int) -> None:
        """Brings the clock and the travel up to this frame, and ends the tracks that are lost."""
        self._stepped += frame.clock_step
        self.time, self.begun = frame.stamp + self._stepped, []
        for pose in *(each.pose for each in frame.via), frame.odom_T_base:
            self._odometer += float(se2.travel(self._odom_T_base or pose, pose))
            self._odom_T_base = pose
        self._odometer += _BLIND_TRAVEL * (frame.odometry_age > 0)
        self._slip = self._slip + np.square(frame.slip)
        is_reset = any(each.reset for each in frame.via)
        for tracker in self._trackers.values():
            self._end(
                tracker, [t for t in tracker.tracks if is_reset or tracker.has_ended(t, self.time)]
            )
        if classes != self._classes:  # The classes have only now been named.
            self._classes = classes
            for track in *self.live, *self._sighted, *self._ended:
                track.scores = np.full(classes, track.hits / classes)

    def _repeats_viewpoint(self, sensor: str, sightings: int) -> bool:
        """Whether a crowded frame is so like the last one used that the landmarks can skip it."""
        odometer, frames = self._used.get(sensor, (-math.inf, 0))
        is_repeat = sightings > tuning.CROWD and frames + 1 < tuning.STRIDE
        if is_repeat:
            usual = self.fields[sensor].usual_distance
            is_repeat = self._odometer - odometer < tuning.NEW_VIEWPOINT * usual
        self._used[sensor] = (odometer, frames + 1) if is_repeat else (self._odometer, 0)
        return is_repeat

    def _pairs(self, frame: Frame, drops: Drops) -> list[Pair]:
        pairs = [(b and self._usable(b, frame.stamp, drops), out) for b, out in frame.paired()]
        if self._config.association == "none":
            pairs = [
                (
                    b and with_id_range_noise(b, "", b.range, b.noise),
                    o and Classification("", o.scores),
                )
                for b, o in pairs
            ]
        return fuse_duplicates(pairs)

    def _usable(self, bearing: Bearing, stamp: float, drops: Drops) -> Bearing:
        """Drops a range that is unused, or so short that it would pin the path to the object."""
        if bearing.range and self._config.uses_any_range:
            if bearing.range > tuning.LEAST_RANGE * self._config.range_sigma * bearing.noise[1]:
                return bearing
            cause = "range that is far less than its own noise (is it in metres?)"
            drops.add(cause, f"{bearing.range:.2g} m at {stamp:.3f}")
            return replace(bearing, range=None, box=None)  # The box was scaled by that range.
        return bearing.without_range()

    def _track(
        self, frame: Frame, sensor: Sensor, pairs: list[Pair], scores: Floats
    ) -> list[Match]:
        """Runs the sensor's tracker. The pairs with a bearing come first, and each gets a match."""
        bearings, config = [bearing for bearing, _ in pairs if bearing], self._config
        if not (frame.sensor or bearings):
            return []
        sigmas = np.r_[config.bearing_sigma, config.range_sigma, self._graph.odometry_sigmas]
        if not self._graph.is_noise_known:
            # Noise that is set too low would break every track, and leave nothing to learn from.
            usual = _DEFAULTS.bearing_sigma, _DEFAULTS.range_sigma, *_DEFAULTS.odometry_sigmas
            sigmas = np.maximum(sigmas, np.divide(usual, 2))
        seen = Sightings.of(bearings, scores[: len(bearings)], *sigmas[:2])
        tracker = self.tracker(sensor.name)
        tracker.field.add(sensor, seen)
        now = FramePose(
            self.time, odom_T_sensor(frame, config), sensor.height, self._odometer, self._slip
        )
        matches = tracker.update(seen, now, sigmas[2:])
        self._pending_history = frame, seen, matches
        return matches

    def _record(self, match: Match, name: str, sensor: Sensor, stamp: float) -> Track | None:
        """The record that a matched sighting belongs to, or None if the map is full.

        When a live track's id changes, a new record is begun for the same object. That link can
        then be undone like any other join.
        """
        labels, live = self._labels, match.track
        record = labels.tracks.get(live.source)
        if record is None or not record.owner:
            if self._no_room():
                return None
            record = labels.begin(sensor, name, stamp)
            live.depth = self.centre_error.depth(live.scores)
            self.begun.append(live)
        elif name and name != record.track_id:
            record = labels.begin(sensor, name, stamp, record.owner)
            record.candidates = {record.owner: (match.probability, 0.0, 1.0)}
        live.source = record.source
        return record

    def _no_room(self) -> str | None:
        return room_fault(len(self._labels.objects), limits.OBJECTS)

    def _weighted(self, bearing: Bearing, track: LiveTrack, owner: str) -> Bearing:
        """The sighting as the graph should take it, allowing for the extent of its object.

        The noise is widened, and the range is extended from the object's surface to its centre.
        """
        slack = self.centre_error.sigma(track.scores)
        if track.shortest < tuning.PARTIAL_BOX * track.longest:
            slack = max(slack, track.longest / 2)  # The box may show any part of the object.
        if not (bearing.range and (slack or track.depth)):
            return with_id_range_noise(bearing, owner, bearing.range, bearing.noise)
        on_bearing, on_range, on_elevation = bearing.noise
        on_bearing = math.hypot(on_bearing, slack / bearing.range / self._config.bearing_sigma)
        on_range = math.hypot(on_range, slack / self._config.range_sigma)
        noise, distance = (on_bearing, on_range, on_elevation), bearing.range + track.depth
        return with_id_range_noise(bearing, owner, distance, noise)
