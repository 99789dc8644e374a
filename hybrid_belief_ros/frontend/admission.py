"""The part of a frame that the estimator can use."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from operator import is_
from typing import TypeVar

from ..core import limits
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import ANYTHING, Bearing, Classification, Frame, Pair
from ..core.spelling import respelt
from . import checks
from .pending import REPEATED

_Sighting = TypeVar("_Sighting", Bearing, Classification)
_LABEL_SCORE = 0.8  # The score that is assumed for a class that is named with a score of zero.


def within_limit(frame: Frame, drops: Drops) -> Frame:
    """Drops all of a frame's sightings if there are too many, and keeps its odometry.

    The frame then carries an unplaced sighting of unknown class, so that safety queries allow for
    anything being near.
    """
    count = max(len(frame.bearings), len(frame.classifications))
    if (fault := checks.count_fault(count)) is None:
        return frame
    drops.add(fault, f"{count} at {frame.stamp:.3f}")
    return replace(frame, bearings=(), classifications=(), sensor=None, unplaced=(ANYTHING,))


def with_used_ranges(frame: Frame, config: Config) -> Frame:
    """Removes the ranges of a sensor whose `range.use` is off while another sensor's is on.

    If no sensor uses range the frame is left alone, because the estimator then ignores ranges.
    """
    name = frame.sensor.name if frame.sensor else ""
    own = (value for of, key, value in config.sensors if (of, key) == (name, "range.use"))
    if next(own, config.range_use) or not config.uses_any_range:
        return frame
    return replace(frame, bearings=tuple(each.without_range() for each in frame.bearings))


def with_spelling(frame: Frame, classes: tuple[str, ...]) -> Frame:
    """The frame with each class name spelt as the map has it."""

    def spelt(output: Classification) -> Classification:
        names = respelt(given := tuple(output.scores), classes)
        if names == given:
            return output
        scores = dict(zip(names, output.scores.values(), strict=True))
        return Classification(output.object_id, scores)

    outputs, unplaced = tuple(map(spelt, frame.classifications)), tuple(map(spelt, frame.unplaced))
    is_same = all(map(is_, outputs + unplaced, (*frame.classifications, *frame.unplaced)))
    return frame if is_same else replace(frame, classifications=outputs, unplaced=unplaced)


def with_labels(frame: Frame, classes: Sequence[str]) -> Frame:
    """Gives a default score to a class that a detector named but left with a score of zero."""

    def is_label(output: Classification) -> bool:
        return 0 < len(output.scores) < max(len(classes), 2) and not any(output.scores.values())

    def scored(output: Classification) -> Classification:
        scores = dict.fromkeys(output.scores, _LABEL_SCORE / len(output.scores))
        return Classification(output.object_id, scores)

    if not any(map(is_label, frame.classifications)):
        return frame
    outputs = (scored(each) if is_label(each) else each for each in frame.classifications)
    return replace(frame, classifications=tuple(outputs))


def admit(frame: Frame, objects: Collection[str], classes: Sequence[str], drops: Drops) -> Frame:
    """The frame without its faulty sightings, which are counted in `drops`."""
    new: set[str] = set()

    def usable(judged: Iterable[tuple[_Sighting, str | None]]) -> tuple[_Sighting, ...]:
        kept: dict[str, _Sighting] = {}
        for sighting, fault in judged:
            name = sighting.object_id
            fault = fault or checks.id_fault(name) or (REPEATED if name in kept else None)
            if fault is None and name not in objects and name not in new:
                fault = checks.room_fault(len(objects) + len(new), limits.OBJECTS)
            if fault is None:
                kept[name] = sighting
                if name not in objects:
                    new.add(name)
            else:
                drops.add(fault, f"object {name[:40]!r} at {frame.stamp:.3f}")
        return tuple(kept.values())

    return replace(
        frame,
        bearings=usable((each, checks.bearing_fault(each)) for each in frame.bearings),
        classifications=usable((c, checks.scores_fault(c, classes)) for c in frame.classifications),
    )


def admit_any_id(frame: Frame, classes: Sequence[str], drops: Drops) -> Frame:
    """As `admit`, where ids may be empty or repeat. Scores stay in step with their bearings."""
    bearings, outputs = [], []
    for bearing, output in frame.paired():
        name = (bearing or output or ANYTHING).object_id
        of_bearing = (bearing and checks.bearing_fault(bearing)) or (name and checks.id_fault(name))
        of_scores = output and output.scores and checks.scores_fault(output, classes)
        if fault := of_bearing or of_scores:
            drops.add(str(fault), f"object {name[:40]!r} at {frame.stamp:.3f}")
        if not of_bearing:
            bearings += [bearing] if bearing else []
            outputs.append(output if output and not of_scores else Classification(name, {}))
    return replace(frame, bearings=tuple(bearings), classifications=tuple(outputs))


def dropped(frame: Frame, admitted: Frame) -> list[Pair]:
    """The sightings of a frame that were not admitted, together with its unplaced ones."""
    lost: list[Pair] = [(None, each) for each in frame.unplaced]
    kept = set(map(id, admitted.sightings))
    if not kept.issuperset(map(id, frame.sightings)):
        lost += [pair for pair in frame.paired() if id(pair[0] or pair[1]) not in kept]
    return lost
