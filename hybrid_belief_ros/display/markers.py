"""The view as a visualization_msgs/MarkerArray. Sizes are in the view's pixels."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..core import se2
from ..core.outputs import ObjectBelief
from ..messages import style
from ..messages.fields import Fields
from . import shapes
from .labels import draw_labels
from .rviz import PIXELS
from .shapes import DOTS, LINES, Batch
from .view import MOST_DETAILED, View

_DELETE_ALL = 3
_ROBOT = np.array([[16, 0], [-9, 9], [-4, 0], [-9, -9], [16, 0]])
_CORNERS = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
_EDGES = _CORNERS[[n for a in range(8) for b in (1, 2, 4) if not a & b for n in (a, a | b)]]
_DOT, _SCOPE_RING, _LOOP_RING = 10, 9, 14
Shapes = dict[tuple[str, int], Fields]


def draw_markers(view: View) -> Fields:
    """The MarkerArray of the scene.

    Each message clears the scene and draws all of it, so none relies on an earlier one.
    """
    near, near_ids = view.detailed, {each.object_id for each in view.detailed}
    far = [each for each in view.objects if each.object_id not in near_ids]
    top = max([0.0, *((o.z or 0.0) + (o.box[2] / 2 if o.box else 0.0) for o in view.named)])
    top += 3 * _DOT * view.pixel
    batches = _objects(view, near) | _rings(view, near) | _links(view, near) | _robot(view, top)
    drawn = {(ns, 0): each.fields() for ns, each in batches.items() if each.points}
    drawn |= _far_objects(view, far) | draw_labels(view, top) | _caption(view, top)
    # Stamp zero is "the latest transform", so a marker outlives a pause in tf.
    common = {
        "header": {"frame_id": view.config.frames_map},
        "pose": {"orientation": {"w": 1.0}},
        "color": shapes.colour(style.INK),
    }
    added = [common | {"ns": ns, "id": n} | each for (ns, n), each in drawn.items()]
    return {"markers": [common | {"action": _DELETE_ALL}, *added]}


def _objects(view: View, objects: Sequence[ObjectBelief]) -> dict[str, Batch]:
    """Draws these objects in detail. One that is probably not real is only a faint dot."""
    dots = Batch(DOTS, _DOT * view.pixel)
    boxes, ellipses, headings = (Batch(LINES, width * view.pixel) for width in (1.5, 1.5, 3))
    for each in objects:
        centre, z, colour = each.pose[:2], each.z or 0.0, view.colour_of(each)
        dots.add(centre[None], colour, max(each.existence, 0.2), z)
        if each.existence < style.REAL:
            continue
        if each.box is not None:
            edges = _EDGES * each.box[:3]
            boxes.add(se2.transform([*centre, each.box[3]], edges), colour, 0.3, z + edges[:, 2])
        outline = style.ellipse(centre, each.covariance)
        ellipses.add_strip(outline, colour, 0.6 if each.placed else 0.2, z)
        headings.add(view.arrow(each), colour, height=z)
    return {"objects": dots, "ellipses": ellipses, "headings": headings, "boxes": boxes}


def _far_objects(view: View, objects: Sequence[ObjectBelief]) -> Shapes:
    """Draws objects as dots, in batches so that the live node can take frames between them."""
    drawn = {}
    for start in range(0, len(objects), MOST_DETAILED):
        dots = Batch(DOTS, _DOT * view.pixel)
        for each in objects[start : start + MOST_DETAILED]:
            x, y, _ = each.pose.tolist()
            dots.points.append({"x": x, "y": y, "z": each.z or 0.0})
            alpha = max(round(each.existence, 1), 0.2)
            dots.colours.append(shapes.colour(view.colour_of(each), alpha))
        drawn["objects", 1 + start] = dots.fields()
    return drawn


def _rings(view: View, objects: Sequence[ObjectBelief]) -> dict[str, Batch]:
    """Bold where the best hypotheses differ. Thin round the others that they cover, if not all."""
    covered, differing = Batch(LINES, 1.2 * view.pixel), Batch(LINES, 3.5 * view.pixel)
    scope, disputed = set(view.belief.objects), {view.belief.objects[n] for n in view.disputed}
    for each in (each for each in objects if each.object_id in scope):
        ring, z = shapes.circle(each.pose, _SCOPE_RING * view.pixel), each.z or 0.0
        if each.object_id in disputed:
            differing.add_strip(ring, style.DISPUTED, height=z)
        elif not view.covers_all:
            covered.add_strip(ring, style.INK, max(each.existence, 0.2), z)
    return {"scope": covered, "hypotheses_differ": differing}


def _links(view: View, objects: Sequence[ObjectBelief]) -> dict[str, Batch]:
    """A line from each open track to each object that it may be, and a square at a closed loop."""
    lines, squares = Batch(LINES, view.pixel), Batch(LINES, view.pixel)
    for start, end, probability in style.open_links(objects, view.associations):
        lines.add(np.array([start, end.pose[:2]]), style.OPEN, probability / 2, end.z or 0.0)
    closed = style.closed_loops(view.associations)
    for each in (each for each in objects if each.object_id in closed):
        square = shapes.circle(each.pose, _LOOP_RING * math.sqrt(2) * view.pixel)[2::4]
        squares.add_strip(square[[0, 1, 2, 3, 0]], style.PALE_INK, height=each.z or 0.0)
    return {"open_associations": lines, "loop_closures": squares}


def _robot(view: View, top: float) -> dict[str, Batch]:
    """The robot and its path. While it is lost, each pose that it may have instead."""
    path, robot, advice = (Batch(LINES, width * view.pixel) for width in (2, 3, 3))
    outline = _ROBOT * view.pixel
    if view.robot is None:
        for pose, probability in view.location.rivals:
            robot.add_strip(se2.transform(pose, outline), style.ALARM, max(probability, 0.3), top)
    else:
        robot.add_strip(se2.transform(view.robot.pose, outline), style.INK, height=top)
        path.add_strip(style.ellipse(view.robot.pose, view.robot.covariance), style.NEUTRAL)
        path.add_strip(view.path[:, 1:3], style.PATH)
    if view.next_view is not None:
        advice.add_strip(se2.transform(view.next_view, outline), style.OK, height=top)
    return {"path": path, "robot": robot, "next_view": advice}


def _caption(view: View, top: float) -> Shapes:
    """At the top of the view, for a viewer that has no panel, such as one of a results bag."""
    pixel, (headline, colour) = view.pixel, view.headline
    first, second = (view.centre + np.array([0, (PIXELS / 2 - n) * pixel]) for n in (18, 44))
    words, backing = " ".join(view.bound), Batch(LINES, 24 * pixel)
    across = np.outer([-0.5, 0.5], [shapes.text_width(words, 18 * pixel), 0])
    backing.add(first + across, style.PAPER, height=top - 4 * pixel)
    drawn = {
        ("pruned_mass", 0): backing.fields(),
        ("pruned_mass", 1): shapes.text(words, first, top, 18 * pixel),
    }
    if colour == style.ALARM:
        drawn["status", 0] = shapes.text(headline, second, top, 30 * pixel, colour)
    return drawn
