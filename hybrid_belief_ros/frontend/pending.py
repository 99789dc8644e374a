"""Sightings that wait for their partner on the other topic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..core.drops import Drops
from ..core.inputs import Bearings, Classifications

Sightings = Bearings | Classifications
REPEATED = "sighting repeats an object and a stamp"


def _sensor(message: Sightings) -> str:
    return message.sensor.name if isinstance(message, Bearings) else message.sensor_name


@dataclass(eq=False)
class PartialFrame:
    """A frame that is being assembled. A *tick* has no sightings, and only carries odometry."""

    stamp: float
    arrived: float
    bearings: Bearings | None = None
    classifications: Classifications | None = None

    def is_tick(self) -> bool:
        return self.bearings is None and self.classifications is None

    def part(self, of_bearings: bool) -> Sightings | None:
        return self.bearings if of_bearings else self.classifications

    def order(self) -> tuple[float, bool, str]:
        """A sort key that does not depend on which of two sensors with one stamp arrived first."""
        return self.stamp, self.is_tick(), self.bearings.sensor.name if self.bearings else ""


class Synchroniser:
    """Pairs bearings with classifications by approximate stamp, and drops duplicates.

    Throughout, `kind` is True for bearings and False for classifications.
    """

    def __init__(self, slop: float, drops: Drops) -> None:
        self._slop, self._drops = slop, drops
        self.slots: list[PartialFrame] = []
        """Sorted by stamp."""
        self._newest = {True: -math.inf, False: -math.inf}
        self._seen: dict[tuple[bool, str, float], list[Any]] = {}
        self._sensors: set[str] = set()

    def nearest_partner(self, message: Sightings) -> float | None:
        """The stamp of the nearest unpaired message of the other topic, if within the slop."""
        stamps = (other.stamp for _, other in self._partners(message))
        nearest = min(stamps, key=lambda stamp: abs(stamp - message.stamp), default=math.inf)
        return nearest if abs(nearest - message.stamp) < self._slop else None

    def add(self, message: Sightings, now: float, partner: float | None) -> None:
        kind, sensor = isinstance(message, Bearings), _sensor(message)
        self._newest[kind] = max(self._newest[kind], message.stamp)
        if kind:
            self._sensors.add(sensor)
        known = (kind, sensor, message.stamp) in self._seen
        seen = self._seen.setdefault((kind, sensor, message.stamp), [])
        items: Any = tuple(self._unseen(message, seen))
        seen += items
        if known and not items:
            return
        for slot in self.slots:
            twin = slot.part(kind)
            if twin is not None and (twin.stamp, _sensor(twin)) == (message.stamp, sensor):
                items = twin.items + items
                break
        else:
            partners = (each for each, other in self._partners(message) if other.stamp == partner)
            slot = next(partners, None) or self.open(message.stamp, now)
        if isinstance(message, Bearings):
            slot.bearings = replace(message, items=items)
            slot.stamp = message.stamp
        else:
            slot.classifications = replace(message, items=items)
        self.slots.sort(key=PartialFrame.order)

    def open(self, stamp: float, now: float) -> PartialFrame:
        self.slots.append(slot := PartialFrame(stamp, now))
        self.slots.sort(key=PartialFrame.order)
        return slot

    def is_settled(self, slot: PartialFrame) -> bool:
        """Whether each topic has either delivered its part, or moved on without one."""
        return all(
            slot.part(kind) is not None or newest >= slot.stamp + self._slop
            for kind, newest in self._newest.items()
        )

    def forget_before(self, stamp: float) -> None:
        self._seen = {key: items for key, items in self._seen.items() if key[2] >= stamp}

    def _partners(self, message: Sightings) -> Iterator[tuple[PartialFrame, Sightings]]:
        """The unpaired messages of the other topic that this one may pair with.

        Scores pair with the bearings of the same frame id, or with any bearings if their frame id
        is no sensor's.
        """
        kind = isinstance(message, Bearings)
        for slot in self.slots:
            if slot.part(kind) is None and (other := slot.part(not kind)) is not None:
                of_scores = _sensor(other if kind else message)
                if _sensor(other) == _sensor(message) or of_scores not in self._sensors:
                    yield slot, other

    def _unseen(self, message: Sightings, seen: list[Any]) -> Iterator[Any]:
        """The items that are not exact repeats. Another with the same id may be another object."""
        for item in message.items:
            if item in seen:
                self._drops.add(REPEATED, f"object {item.object_id[:40]!r} at {message.stamp:.3f}")
            else:
                yield item
