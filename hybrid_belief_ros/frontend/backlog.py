"""The frames that wait for the estimator, and which of them to shed when it cannot keep up."""

import math
from collections import deque
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from ..core import limits
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame

SHED = "frame shed; the estimator cannot keep up"
# How long a frame may wait, as fractions of `input.max_age`: normally, and once shedding has begun.
# The first is long enough to ride out one slow update. The rest of `input.max_age` is left for the
# updates themselves.
_PATIENCE, _PATIENCE_OVERLOADED = 0.4, 0.1
_RECENT_SECONDS = 1.0  # Seconds after which a sighting is no longer recent.
# The most odometry readings that a frame carries before they are thinned by half.
_LONGEST_VIA = 10_000

_Subject = tuple[str | None, str | None]
"""A sensor and an object id. No id means the sensor itself, as an empty frame is informative
too."""


class _Waiting(NamedTuple):
    """A queued frame, and the time at which it arrived."""

    arrived: float
    frame: Frame


class Backlog:
    """The queue of frames for the estimator, which sheds load when the estimator falls behind.

    A frame that is shed passes its odometry on to the next. `now` is in seconds of real time.
    """

    def __init__(self, config: Config, drops: Drops) -> None:
        self._capacity, self._drops = config.input_queue, drops
        self._max_age = math.inf if config.input_reliable else config.input_max_age or math.inf
        self._waiting = deque[_Waiting]()
        self._shed_at = -math.inf
        self._used: dict[_Subject, float] = {}
        self._unused: dict[_Subject, Frame] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def patience(self, now: float) -> float:
        """How long input may wait before some is shed."""
        is_overloaded = now - self._shed_at < self._max_age
        return self._max_age * (_PATIENCE_OVERLOADED if is_overloaded else _PATIENCE)

    def put(self, frame: Frame, now: float) -> None:
        self._waiting.append(_Waiting(now, frame))
        if frame.restart or frame.clock_step:
            self._used, self._unused = {}, {}
        self._unused = {
            k: f for k, f in self._unused.items() if f.stamp > frame.stamp - _RECENT_SECONDS
        }
        self._unused |= dict.fromkeys(_subjects(frame), frame)
        if len(self._waiting) > self._capacity:
            self._shed(now)

    def take(self, now: float) -> Frame:
        """Pops the next frame to process, which is normally the oldest.

        If some frames are overdue, it is the one of those that shows most that the estimator has
        not seen lately. The frames before it are shed.
        """
        patience = self.patience(now)
        overdue = list(takewhile(lambda each: now - each.arrived > patience, self._waiting))
        fresh = [n for n, o in enumerate(overdue) if now - o.arrived < _PATIENCE * self._max_age]
        best = max(
            fresh, key=lambda n: (self._novelty(overdue[n].frame), n), default=len(overdue) - 1
        )
        for _ in range(best):
            self._shed(now)
        frame = self._waiting.popleft().frame
        self._used = {
            k: stamp for k, stamp in self._used.items() if stamp > frame.stamp - _RECENT_SECONDS
        }
        for subject in _subjects(frame):
            self._used[subject] = frame.stamp
            if self._unused.get(subject, frame).stamp <= frame.stamp:
                self._unused.pop(subject, None)
        return frame

    def unused(self) -> list[Frame]:
        """The frames, waiting or shed, with the newest unprocessed sighting of something."""
        return list({id(each): each for each in self._unused.values()}.values())

    def _novelty(self, frame: Frame) -> list[float]:
        """For how long the estimator has not seen each thing in the frame, the longest first."""
        gaps = (frame.stamp - self._used.get(each, -math.inf) for each in _subjects(frame))
        return sorted(gaps, reverse=True)

    def _shed(self, now: float) -> None:
        shed, heir = self._waiting.popleft().frame, self._waiting[0]
        self._waiting[0] = heir._replace(frame=with_shed_frame(heir.frame, shed))
        self._shed_at = now
        if shed.sightings:
            self._drops.add(SHED, f"at {shed.stamp:.3f}")


def _subjects(frame: Frame) -> set[_Subject]:
    sensor = frame.sensor.name if frame.sensor else None
    return {(sensor, None), *((sensor, each.object_id) for each in frame.sightings)}


def with_shed_frame(heir: Frame, earlier: Frame) -> Frame:
    """The frame `heir`, with the odometry and the unplaced sightings of a frame that was shed."""
    via = heir.via if heir.restart else earlier.via + heir.via
    if len(via) > _LONGEST_VIA:
        via = tuple(each for i, each in enumerate(via) if i % 2 or each.reset or each.map_T_odom)
    return replace(
        heir,
        via=via,
        restart=earlier.restart or heir.restart,
        clock_step=earlier.clock_step + heir.clock_step,
        unplaced=(*earlier.unplaced, *heir.unplaced)[-limits.SIGHTINGS :],
    )
