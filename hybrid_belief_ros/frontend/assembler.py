"""Putting frames together, and deciding how long to wait for what is missing."""

import math
from collections import Counter, deque
from dataclasses import replace

from ..core import se2
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import (
    ANYTHING,
    Bearings,
    Classification,
    Classifications,
    Frame,
    Message,
    Odometry,
    Unplaced,
)
from . import checks
from .odometry import OdometryBuffer
from .pending import PartialFrame, Sightings, Synchroniser

_TICK = 2.0  # Seconds between frames when nothing is sighted.
# Stamps more seconds than this from the odometry's are taken to be on another clock.
_CLOCK_MISMATCH = 30.0
_MOST_UNPLACED = 1000
_CLOCK_HINT = "are the topics on one clock? Check use_sim_time, and that header.stamp is filled in"


def _is_replay(first: Odometry, reading: Odometry) -> bool:
    """Whether a reading repeats the run's first, as when a recording starts to play again."""
    return (
        abs(reading.stamp - first.stamp) < _TICK / 4 and se2.travel(first.pose, reading.pose) < 0.5
    )


class Assembler:
    """Synchronises odometry, bearings and classifications into frames.

    Frames leave in order of stamp once they are complete, or have waited for `input.window`.

    `now` is the time of arrival, in seconds on any clock. While no topic is late or out of order
    the frames depend on the stamps alone. A `patient` assembler makes every frame wait out the
    window, which puts shuffled messages back in order as well.
    """

    def __init__(self, config: Config, drops: Drops, patient: bool = False) -> None:
        self._config = config
        self._drops = drops
        self._patient = patient
        self.missing: Counter[str] = Counter()
        """How many frames went without each topic."""
        self.restarts = 0
        # The unplaced sightings, each with the odometry's newest stamp when it arrived. Each is
        # included in every frame up to that stamp.
        self._unplaced: deque[tuple[float, Classification]] = deque(maxlen=_MOST_UNPLACED)
        self._first: Odometry | None = None
        self._ready: list[Frame] = []
        self._start(restart=False)

    def add(self, message: Message, now: float) -> None:
        if isinstance(message, Odometry):
            self._add_odometry(message, now)
        elif isinstance(message, Unplaced):
            self._note_unplaced(message)
        else:
            message = self._at_capture_time(message)
            self._add_sightings(message, now, self._pending.nearest_partner(message))

    def add_paired(self, message: Sightings, now: float, partner: float | None) -> None:
        """Adds sightings that the caller has paired.

        `partner` is the other message's stamp, if any.
        """
        partner = None if partner is None else partner - self._config.input_delay
        self._add_sightings(self._at_capture_time(message), now, partner)

    def _at_capture_time(self, message: Sightings) -> Sightings:
        """The message with `input.delay` subtracted, so that its stamp is the time of capture."""
        delay = self._config.input_delay
        return replace(message, stamp=message.stamp - delay) if delay else message

    def _add_sightings(self, message: Sightings, now: float, partner: float | None) -> None:
        earliest = max(self._released - self._config.input_window, self._odometry.reset_at)
        if not math.isfinite(message.stamp):
            self._drops.add("stamp is not finite", "a sighting")
        elif fault := checks.count_fault(len(message.items)):
            self._drops.add(fault, f"{len(message.items)} at {message.stamp:.3f}")
            self._note_unplaced(Unplaced(message.stamp, (ANYTHING,)))
        elif message.stamp < earliest or message.stamp < self._first_odometry - _CLOCK_MISMATCH:
            far = message.stamp < self._odometry.newest - _CLOCK_MISMATCH
            cure = _CLOCK_HINT if far else "raise input.window"
            self._drop(f"sightings are far behind the odometry; {cure}", message.stamp)
            self._behind.append(message)
            self._note_unplaced(message)
        else:
            self._pending.add(message, now, partner)

    def poll(self, now: float) -> list[Frame]:
        """The frames that are ready. `math.inf` gives all that are left."""
        slots, gap = self._pending.slots, self._odometry.longest_gap
        due, blocked = 0, False
        for index, slot in enumerate(slots):
            # The gap is infinite until a second reading has confirmed the first.
            covered = slot.stamp <= self._odometry.newest and gap < math.inf
            patience = self._config.input_window if covered or gap == math.inf else gap
            if now - slot.arrived >= patience and (covered or not blocked):
                due, blocked = index + 1, False
            elif slot.is_tick():
                continue
            elif covered and not (blocked or self._patient) and self._pending.is_settled(slot):
                due = index + 1
            else:
                blocked = True
        released, slots[:due] = slots[:due], []
        for slot in released:
            self._release(slot)
        if now == math.inf and self._odometry.taken_until < self._odometry.newest:
            self._emit(PartialFrame(self._odometry.newest, now))
        ready, self._ready = self._ready, []
        return ready

    @property
    def newest_odometry(self) -> float:
        """The stamp of the newest reading that passed the checks."""
        return self._odometry.newest

    def warnings(self) -> list[str]:
        lines = [f"{count} frames had no {topic}" for topic, count in self.missing.items() if count]
        if self.restarts:
            count = "once" if self.restarts == 1 else f"{self.restarts} times"
            lines.append(f"time jumped back {count}; the map starts afresh each time")
        return lines

    def _start(self, restart: bool) -> None:
        self._odometry = OdometryBuffer(self._config, self._drops)
        self._pending = Synchroniser(self._config.input_slop, self._drops)
        self._released = self._ticked = self._first_odometry = self._odometry_arrived = -math.inf
        self._restart = restart
        self._clock_step = 0.0
        self._began_blind = False
        self._behind: deque[Sightings] = deque(maxlen=32)  # Kept in case time has jumped back.

    def _add_odometry(self, reading: Odometry, now: float) -> None:
        if not math.isfinite(reading.stamp):
            self._drops.add("stamp is not finite", "odometry")
            return
        self._odometry.add(reading, now)
        self._odometry_arrived = now
        if self._odometry.has_rewound():
            self._ready = self.poll(math.inf)
            readings, sightings = self._odometry.rewound, self._behind
            step = self._odometry.clock_step()
            self._unplaced.clear()
            # A recording that plays again may well start where it ended.
            if self._first is not None and _is_replay(self._first, readings[0]):
                step = 0.0
            self._start(restart=not step)
            self._clock_step = step
            if step:
                self._drops.stand("clock", f"the clock stepped back {step:.1f} s; the map is kept")
            else:
                self.restarts, self._first = self.restarts + 1, None
            for again in readings:
                self._add_odometry(again, now)
            for each in sightings:
                if abs(each.stamp - reading.stamp) < _TICK:
                    self._add_sightings(each, now, self._pending.nearest_partner(each))
        elif self._odometry.newest >= self._ticked + _TICK and self._odometry.readings:
            if self._ticked == -math.inf:
                self._first_odometry = self._odometry.newest
                self._first = self._first or self._odometry.readings[0]
            self._ticked = self._odometry.newest
            self._pending.open(self._ticked, now)

    def _release(self, slot: PartialFrame) -> None:
        sighted = any(part and part.items for part in (slot.bearings, slot.classifications))
        newest = self._odometry.newest
        heard = self._odometry_arrived >= slot.arrived
        if not sighted:
            is_due = slot.bearings is not None or slot.stamp >= self._released + _TICK
            if is_due and self._odometry.pose_at(slot.stamp)[1] == 0:
                self._emit(slot)
        elif heard and self._odometry.readings and slot.stamp > newest + _CLOCK_MISMATCH:
            self._drop_slot(f"sightings are far ahead of the odometry; {_CLOCK_HINT}", slot)
        elif slot.stamp < self._first_odometry - _CLOCK_MISMATCH:
            self._drop_slot(f"sightings are far behind the odometry; {_CLOCK_HINT}", slot)
        else:
            frame = self._emit(slot)
            self.missing["odometry"] += frame.odometry_age > 0
            self.missing["bearings"] += not frame.bearings
            self.missing["classifications"] += not frame.classifications

    def _emit(self, slot: PartialFrame) -> Frame:
        pose, age = self._odometry.pose_at(slot.stamp)
        untouched = self._odometry.taken_until == -math.inf
        via = self._odometry.take(slot.stamp)
        if untouched and via and self._began_blind:
            via = (replace(via[0], reset=True), *via[1:])
        self._began_blind = untouched and age > 0
        bearings, classifications = slot.bearings, slot.classifications
        frame = Frame(
            slot.stamp,
            pose,
            bearings.items if bearings else (),
            classifications.items if classifications else (),
            via=via,
            odometry_age=age,
            base_T_sensor=bearings.base_T_sensor if bearings else None,
            restart=self._restart,
            delay=self._config.input_delay,
            clock_step=self._clock_step,
            sensor=bearings.sensor if bearings else None,
            unplaced=tuple(each for _, each in self._unplaced),
        )
        while self._unplaced and self._unplaced[0][0] <= slot.stamp:
            self._unplaced.popleft()
        self._clock_step = 0.0
        self._restart = False
        self._released = max(self._released, slot.stamp)
        self._pending.forget_before(self._released - self._config.input_window)
        self._ready.append(frame)
        return frame

    def _drop_slot(self, cause: str, slot: PartialFrame) -> None:
        self._drop(cause, slot.stamp)
        if part := slot.classifications or slot.bearings:
            self._note_unplaced(part)

    def _note_unplaced(self, message: Bearings | Classifications | Unplaced) -> None:
        """Records dropped sightings. A bearing has no scores, so it may be of any class."""
        for each in message.items:
            output = each if isinstance(each, Classification) else ANYTHING
            self._unplaced.append((self._odometry.newest, output))

    def _drop(self, cause: str, stamp: float) -> None:
        self._drops.add(cause, f"stamp {stamp:.3f} with odometry at {self._odometry.newest:.3f}")
