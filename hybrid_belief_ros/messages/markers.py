"""The belief as a visualization_msgs/MarkerArray."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.outputs import Associations, Belief, ObjectBelief
from . import style
from .fields import Fields

_LINE_LIST, _SPHERE_LIST, _TEXT, _DELETE = 5, 7, 9, 2
_BAR_LENGTH, _GAUGE_LENGTH = 1.0, 3.0
_BAR_OFFSET, _LABEL_OFFSET = np.array([0.0, -0.52]), np.array([0.0, -0.76])
_ARROW = np.array([[0, 0], [0.42, 0], [0.42, 0], [0.3, 0.09], [0.42, 0], [0.3, -0.09]])
_CORNERS = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
_EDGES = _CORNERS[[n for a in range(8) for b in (1, 2, 4) if not a & b for n in (a, a | b)]]
_CROWDED = 0.5
_MOST_LABELLED = 200  # Objects. Each label is a marker of its own, and rviz slows down with more.
_LARGEST_DOT = 0.4
Shapes = dict[tuple[str, int], Fields]
_INK, _TRACK = "#222222", "#d5d5d5"


def _colour(code: str, alpha: float = 1.0) -> Fields:
    red, green, blue = (value / 255 for value in bytes.fromhex(code[1:]))
    return {"r": red, "g": green, "b": blue, "a": alpha}


@dataclass
class _Batch:
    """Many shapes in one marker, which rviz draws far faster than a marker each."""

    kind: int
    size: float
    points: list[Fields] = field(default_factory=list)
    colours: list[Fields] = field(default_factory=list)

    def add(self, points: Floats, colour: str, alpha: float = 1.0, height: Any = 0.0) -> None:
        placed = np.column_stack([points, np.broadcast_to(height, len(points))])
        self.points += [{"x": x, "y": y, "z": z} for x, y, z in placed.tolist()]
        self.colours += [_colour(colour, alpha)] * len(points)

    def add_bar(
        self, centre: Floats, length: float, parts: Sequence[tuple[float, str]], z: float = 0.0
    ) -> None:
        """A bar along x, stacked from the left. What the parts leave over is grey."""
        start = 0.0
        for share, colour in *parts, (1.0, _TRACK):
            end = min(start + share, 1.0)
            if end - start > 0.005:
                self.add(
                    centre + np.outer([start - 0.5, end - 0.5], [length, 0]),
                    colour,
                    height=z + 0.05,
                )
            start = end

    def fields(self) -> Fields:
        size = self.size if self.kind == _SPHERE_LIST else 0.0
        scale = {"x": self.size, "y": size, "z": size}
        return {"type": self.kind, "scale": scale, "points": self.points, "colors": self.colours}


def _text(words: str, position: Floats, size: float, z: float = 0.3) -> Fields:
    where = {"position": {"x": position[0], "y": position[1], "z": z}, "orientation": {"w": 1.0}}
    # rviz2 takes x for the width of a space, and by default spreads the words a metre apart.
    return {"type": _TEXT, "text": words, "pose": where, "scale": {"x": 0.4 * size, "z": size}}


class Markers:
    """Remembers what it drew, so that what is gone can be deleted and the rest does not flicker."""

    def __init__(self) -> None:
        self._drawn: set[tuple[str, int]] = set()

    def draw(
        self,
        stamped: Fields,
        belief: Belief,
        objects: Sequence[ObjectBelief],
        classes: Sequence[str],
        associations: Associations | None = None,
        robot: Floats | None = None,
    ) -> Fields:
        """In a large map, only the objects near the robot are more than dots."""
        far: list[ObjectBelief] = []
        if len(objects) > _MOST_LABELLED:
            centre = objects[-1].pose if robot is None else robot
            gaps = np.hypot(*(np.array([each.pose for each in objects]) - centre)[:, :2].T)
            near, rest = np.split(gaps.argsort(kind="stable"), [_MOST_LABELLED])
            objects, far = ([objects[n] for n in np.sort(each)] for each in (near, rest))
        real = [each for each in objects if each.existence >= style.REAL]
        shapes = _objects(objects, classes, unit := _unit(real)) | _far_objects(far)
        shapes |= _links(objects, associations or Associations(), unit)
        shapes |= _gauge(belief, real, unit) if real and classes else {}
        # Stamp zero is "the latest transform", so a marker outlives a pause in tf.
        common = {
            "header": {"frame_id": stamped["frame_id"]},
            "pose": {"orientation": {"w": 1.0}},
            "color": _colour(_INK),
        }
        gone = {key: {"action": _DELETE} for key in self._drawn - shapes.keys()}
        self._drawn = set(shapes)
        return {
            "markers": [
                common | {"ns": ns, "id": i} | each for (ns, i), each in (gone | shapes).items()
            ]
        }


def _extent(objects: Sequence[ObjectBelief]) -> float:
    """Dots and the gauge grow with the map, to stay legible when all of it is in view."""
    return float(np.ptp([each.pose[:2] for each in objects], axis=0).max()) if objects else 0.0


def _unit(objects: Sequence[ObjectBelief]) -> float:
    """The scale of what is drawn beside an object: 1 in a room, and less on a desk."""
    return min(max(_extent(objects) / 7, 0.12), 1.0) if len(objects) > 5 else 1.0


def _objects(objects: Sequence[ObjectBelief], classes: Sequence[str], unit: float) -> Shapes:
    """One that is probably not real is a faint dot."""
    dots = _Batch(_SPHERE_LIST, min(max(0.14 * unit, _extent(objects) / 100), _LARGEST_DOT))
    bars, boxes, ellipses, headings = (
        _Batch(_LINE_LIST, w * unit) for w in (0.14, 0.02, 0.025, 0.05)
    )
    labels = {}
    for index, each in enumerate(objects):
        top = style.likeliest(each, 4)
        centre = each.pose[:2]
        z = each.z or 0.0
        colour = style.class_colour(top[0][0]) if top else style.NEUTRAL
        dots.add(centre[None], colour, max(each.existence, 0.2), z)
        if each.existence < style.REAL:
            continue
        if each.box is not None:
            edges = _EDGES * each.box[:3]
            boxes.add(se2.transform([*centre, each.box[3]], edges), colour, 0.8, z + edges[:, 2])
        outline = style.ellipse(centre, each.covariance)
        ellipses.add(outline.repeat(2, axis=0)[1:-1], colour, 0.9 if each.placed else 0.35, z)
        if speed := math.hypot(*each.velocity):  # The arrow ends where it will be in a second.
            pose = [*centre, math.atan2(each.velocity[1], each.velocity[0])]
            headings.add(se2.transform(pose, _ARROW * speed / _ARROW.max()), colour, height=z)
        elif style.has_heading(each):
            headings.add(se2.transform(each.pose, _ARROW * unit), colour, height=z)
        words = each.object_id
        top_z = z + (each.box[2] / 2 if each.box else 0.0)
        # On a desk there is no room for a bar under each object.
        if top and unit > _CROWDED:
            parts = [(p, style.class_colour(c)) for c, p in top]
            bars.add_bar(centre + _BAR_OFFSET * unit, _BAR_LENGTH * unit, parts, z)
        if top:
            named = f"{classes[top[0][0]]} {style.percent(top[0][1])}"
            words = f"{words}: {named}" if unit > _CROWDED else classes[top[0][0]]
        if each.existence < 0.9:
            words += f" (real: {style.percent(each.existence)})"
        offset = _LABEL_OFFSET * unit * (1.0 if unit > _CROWDED else 0.3)
        labels["labels", index] = _text(words, centre + offset, 0.26 * unit, top_z + 0.3 * unit)
    batches = {
        "objects": dots,
        "probabilities": bars,
        "ellipses": ellipses,
        "headings": headings,
        "boxes": boxes,
    }
    return {(ns, 0): each.fields() for ns, each in batches.items() if each.points} | labels


def _far_objects(objects: Sequence[ObjectBelief]) -> Shapes:
    """In batches, so that the live node can take frames between them."""
    shapes, colour = {}, cache(lambda c, alpha: _colour(style.class_colour(c), alpha))
    for start in range(0, len(objects), _MOST_LABELLED):
        dots = _Batch(_SPHERE_LIST, _LARGEST_DOT)
        for each in objects[start : start + _MOST_LABELLED]:
            x, y, _ = each.pose.tolist()
            top = int(each.probability_upper.argmax()) if each.probability_upper.size else 0
            dots.points.append({"x": x, "y": y, "z": each.z or 0.0})
            dots.colours.append(colour(top, max(round(each.existence, 1), 0.2)))
        shapes["objects", 1 + start] = dots.fields()
    return shapes


def _links(objects: Sequence[ObjectBelief], associations: Associations, unit: float) -> Shapes:
    """A line from each open track to each object that it may be, and a ring where a loop closed."""
    known = {each.object_id: each for each in objects}
    lines = _Batch(_LINE_LIST, 0.03 * unit)
    rings = _Batch(_LINE_LIST, 0.05 * unit)
    for start, end, probability in style.open_links(objects, associations):
        lines.add(np.array([start, end.pose[:2]]), style.OPEN, probability, end.z or 0.0)
    for name in style.closed_loops(associations) & known.keys():
        ring = style.ellipse(known[name].pose, (0.15 * unit) ** 2 * np.eye(2))
        rings.add(ring.repeat(2, axis=0)[1:-1], _INK, 0.8, known[name].z or 0.0)
    batches = {"open_associations": lines, "loop_closures": rings}
    return {(ns, 0): each.fields() for ns, each in batches.items() if each.points}


def _gauge(belief: Belief, objects: Sequence[ObjectBelief], unit: float) -> Shapes:
    points = np.array([each.pose[:2] for each in objects])
    scale = max(unit, _extent(objects) / 12)
    centre = np.array(
        [(points[:, 0].min() + points[:, 0].max()) / 2, points[:, 1].max() + 1.3 * scale]
    )
    bar = _Batch(_LINE_LIST, 0.25 * scale)
    lower = belief.pruned_mass_lower
    upper = belief.pruned_mass_upper
    bar.add_bar(centre, _GAUGE_LENGTH * scale, [(lower, style.PRUNED), (upper - lower, "#cc79a7")])
    words = f"pruned mass at most {math.ceil(upper * 1000) / 10:g}%"
    label = _text(words, centre + np.array([0.0, 0.4 * scale]), 0.35 * scale)
    return {("pruned_mass", 0): bar.fields(), ("pruned_mass", 1): label}
