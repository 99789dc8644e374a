"""Each named object's class belief in words and as a bar, laid out so that no two overlap."""

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.outputs import ObjectBelief
from ..messages import style
from ..messages.fields import Fields
from . import shapes
from .rviz import PIXELS
from .shapes import LINES, Batch
from .view import View, positions, remarks, shortened

# All in pixels. A rectangle is its centre, and half its width and height.
_FIRST_LINE, _SECOND_LINE, _BAR, _GAP = 17, 15, 4, 4
_CLEARANCE = 8, 24  # The least and the most round an object that a label must not hide.
_HALF_VIEW = np.array([0.62, 0.5]) * PIXELS
_CAPTION = np.array([0, PIXELS / 2 - 30, 230, 30])
_DISTANCES = np.array([13, 21, 30, 45, 65, 90, 120, 155, 195, 240])
_ANGLES = np.radians([90, -90, 0, 180, 45, 135, -45, -135, 20, 160, -20, -160, 70, 110, -70, -110])
_LEAST_NAMED = 0.02  # A runner-up that is less probable than this is named only in the panel.


def draw_labels(view: View, height: float) -> dict[tuple[str, int], Fields]:
    """The markers of the labels. All are drawn at one `height`, above what could hide them."""
    if not view.named:
        return {}
    pixel, lines = view.pixel, [_lines(view, each) for each in view.named]
    sizes = np.array([_size(*each) for each in lines])
    centres = lay_out((positions(view.named) - view.centre) / pixel, sizes, _obstacles(view))
    bars, leaders = Batch(LINES, _BAR * pixel), Batch(LINES, 1.3 * pixel)
    backing, drawn = Batch(LINES, (_FIRST_LINE + _BAR) * pixel), {}
    for n, each in enumerate(view.named):
        if np.isnan(centres[n, 0]):
            continue
        (first, second), middle = lines[n], view.centre + centres[n] * pixel
        below_top = [_FIRST_LINE / 2, _FIRST_LINE + _BAR, _FIRST_LINE + 2 * _BAR + _SECOND_LINE / 2]
        rows = middle + np.outer(sizes[n, 1] / 2 - np.array(below_top), [0, pixel])
        left, right = across = np.outer([-0.5, 0.5], [sizes[n, 0] * pixel, 0])
        drawn["labels", n] = shapes.text(first, rows[0], height, _FIRST_LINE * pixel)
        backing.add(rows[0] + across, style.PAPER, height=height - 4 * pixel)
        if second:
            size = _SECOND_LINE * pixel
            drawn["runners_up", n] = shapes.text(second, rows[2], height, size, style.PALE_INK)
            backing.add(rows[2] + across, style.PAPER, height=height - 4 * pixel)
        bars.add_bar(rows[1] + left, 2 * right[0], view.shares(each), height)
        # The leader runs to the nearest point of the bar, and passes under the words.
        end = np.clip(each.pose[:2], rows[1] + left, rows[1] + right)
        heights = [each.z or 0.0, height - 8 * pixel]
        leaders.add(np.array([each.pose[:2], end]), view.colour_of(each), height=heights)
    batches = {"probabilities": bars, "leaders": leaders, "label_backing": backing}
    return drawn | {(ns, 0): each.fields() for ns, each in batches.items() if each.points}


def lay_out(anchors: Floats, sizes: Floats, obstacles: Floats) -> Floats:
    """The centre of each label, in pixels from the centre of the view. NaN if it has no room.

    Each in turn takes the nearest place round its anchor that is clear of the `obstacles`, which
    are rectangles. The order is the map's, so a new object does not displace older labels. A
    leader that passes under another label seems to end there, so such places come last.
    """
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    to_edge = directions / np.abs(directions).max(axis=1, keepdims=True)
    labels, leaders = np.empty((0, 4)), np.empty((0, 4))
    centres = np.full_like(anchors, np.nan)
    for n, (anchor, half) in enumerate(zip(anchors, sizes / 2, strict=True)):
        places = (anchor + _DISTANCES[:, None, None] * directions + to_edge * half).reshape(-1, 2)
        is_free = _is_clear(places, half + _GAP, np.vstack([obstacles, labels]))
        if (np.abs(anchor) < _HALF_VIEW).all():
            is_free &= (np.abs(places) + half <= _HALF_VIEW).all(axis=1)
        if not len(places := places[is_free]):
            continue
        ends = np.clip(anchor, places - [half[0], 0], places + np.array([half[0], 0]))
        along = anchor + np.linspace(0, 1, 10)[:, None] * (ends - anchor)[:, None]
        is_plain = _is_clear(places, half, leaders) & _is_clear(along, _GAP, labels).all(axis=1)
        centres[n] = places[best := is_plain.argmax()]
        labels = np.vstack([labels, [*centres[n], *half]])
        leaders = np.vstack([leaders, np.c_[along[best], 0 * along[best]]])
    return centres


def _is_clear(centres: Floats, half: Floats | float, rectangles: Floats) -> Mask:
    """Whether a rectangle about each of the centres overlaps none of the others."""
    x, y = (
        np.abs(centres[..., n, None] - rectangles[:, n]) >= (half + rectangles[:, 2:])[:, n]
        for n in (0, 1)
    )
    return np.asarray((x | y).all(axis=-1))


def _obstacles(view: View) -> Floats:
    """The caption, the robot, and the objects with their boxes and the tips of their arrows."""
    found = [] if view.robot is None else [(view.robot.pose[:2], np.inf)]
    for each in view.detailed:
        if each.existence >= style.REAL or each in view.named:
            found.append((each.pose[:2], max(each.box[:2]) / 2 if each.box else 0.0))
            found += [(tip, 0.0) for tip in view.arrow(each)[1:2]]
    points, halves = (np.array(each) for each in zip(*found, strict=True))
    halves = np.clip(halves / view.pixel, *_CLEARANCE)
    return np.vstack([_CAPTION, np.c_[(points - view.centre) / view.pixel, halves, halves]])


def _lines(view: View, belief: ObjectBelief) -> tuple[str, str]:
    likely = [each for each in view.likeliest(belief) if each[1] >= _LEAST_NAMED]
    named = [f"{shortened(name, 16)} {style.percent(p)}" for name, p in likely]
    first = ": ".join([shortened(belief.object_id, 12), *named[:1]])
    return first, ", ".join([*(f"or {each}" for each in named[1:]), *remarks(belief)])


def _size(first: str, second: str) -> tuple[float, float]:
    widths = shapes.text_width(first, _FIRST_LINE), shapes.text_width(second, _SECOND_LINE)
    return max(widths), _FIRST_LINE + 2 * _BAR + _SECOND_LINE * bool(second)
