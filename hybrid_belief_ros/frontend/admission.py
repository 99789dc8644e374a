"""The part of a frame that the estimator can use."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from ..core import limits
from ..core.drops import Drops
from ..core.inputs import Bearing, Classification, Frame
from . import checks

_Sighting = TypeVar("_Sighting", Bearing, Classification)


def admit(frame: Frame, objects: Collection[str], classes: Sequence[str], drops: Drops) -> Frame:
    """The frame without its faulty sightings, which are counted in `drops`."""
    new: set[str] = set()

    def usable(judged: Iterable[tuple[_Sighting, str | None]]) -> tuple[_Sighting, ...]:
        kept = []
        for sighting, fault in judged:
            name = sighting.object_id
            if fault is None and name not in objects and name not in new:
                if len(objects) + len(new) < limits.OBJECTS:
                    new.add(name)
                else:
                    fault = f"the map is full at {limits.OBJECTS} objects"
            if fault is None:
                kept.append(sighting)
            else:
                drops.add(fault, f"object {name[:40]!r} at {frame.stamp:.3f}")
        return tuple(kept)

    return replace(
        frame,
        bearings=usable((each, checks.bearing_fault(each)) for each in frame.bearings),
        classifications=usable((c, checks.scores_fault(c, classes)) for c in frame.classifications),
    )
