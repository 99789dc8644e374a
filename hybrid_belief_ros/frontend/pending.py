"""Sightings that wait for their partner on the other topic."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..core.drops import Drops
from ..core.inputs import Bearings, Classifications

Sightings = Bearings | Classifications


@dataclass(eq=False)
class Slot:
    """A frame in the making. A *tick* holds nothing, and only carries odometry forward."""

    stamp: float
    arrived: float
    bearings: Bearings | None = None
    classifications: Classifications | None = None

    def is_tick(self) -> bool:
        return self.bearings is None and self.classifications is None

    def part(self, of_bearings: bool) -> Sightings | None:
        return self.bearings if of_bearings else self.classifications


class Pending:
    def __init__(self, slop: float, drops: Drops) -> None:
        self._slop, self._drops = slop, drops
        self.slots: list[Slot] = []
        """Sorted by stamp."""
        self._newest = {True: -math.inf, False: -math.inf}
        self._seen: dict[tuple[bool, float], set[str]] = {}

    def nearest_partner(self, message: Sightings) -> float | None:
        """The stamp of the nearest unpaired message of the other topic, if within the slop."""
        stamps = (other.stamp for _, other in self._unpaired(not isinstance(message, Bearings)))
        nearest = min(stamps, key=lambda stamp: abs(stamp - message.stamp), default=math.inf)
        return nearest if abs(nearest - message.stamp) < self._slop else None

    def add(self, message: Sightings, now: float, partner: float | None) -> None:
        kind = isinstance(message, Bearings)
        self._newest[kind] = max(self._newest[kind], message.stamp)
        known = (kind, message.stamp) in self._seen
        items: Any = tuple(
            self._unseen(message, self._seen.setdefault((kind, message.stamp), set()))
        )
        if known and not items:
            return
        for slot in self._near(message.stamp):
            if (twin := slot.part(kind)) is not None and twin.stamp == message.stamp:
                items = twin.items + items
                break
        else:
            partners = (each for each, other in self._unpaired(not kind) if other.stamp == partner)
            slot = next(partners, None) or self.open(message.stamp, now)
        if isinstance(message, Bearings):
            slot.bearings, slot.stamp = replace(message, items=items), message.stamp
        else:
            slot.classifications = replace(message, items=items)
        self.slots.sort(key=lambda each: (each.stamp, each.is_tick()))

    def open(self, stamp: float, now: float) -> Slot:
        self.slots.append(slot := Slot(stamp, now))
        self.slots.sort(key=lambda each: (each.stamp, each.is_tick()))
        return slot

    def is_settled(self, slot: Slot) -> bool:
        """Whether each topic has either delivered its part, or moved on without one."""
        return all(
            slot.part(kind) is not None or newest >= slot.stamp + self._slop
            for kind, newest in self._newest.items()
        )

    def forget_before(self, stamp: float) -> None:
        self._seen = {key: ids for key, ids in self._seen.items() if key[1] >= stamp}

    def _near(self, stamp: float) -> Iterator[Slot]:
        return (slot for slot in self.slots if abs(slot.stamp - stamp) <= self._slop)

    def _unpaired(self, of_bearings: bool) -> Iterator[tuple[Slot, Sightings]]:
        for slot in self.slots:
            if slot.part(not of_bearings) is None and (part := slot.part(of_bearings)) is not None:
                yield slot, part

    def _unseen(self, message: Sightings, seen: set[str]) -> Iterator[Any]:
        for item in message.items:
            if item.object_id and item.object_id in seen:
                example = f"object {item.object_id[:40]!r} at {message.stamp:.3f}"
                self._drops.add("sighting repeats an object and a stamp", example)
            else:
                seen.add(item.object_id)
                yield item
