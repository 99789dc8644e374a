"""What markers, pictures and the report draw alike."""

import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from ..core.arrays import Floats
from ..core.outputs import Associations, ObjectBelief

# Okabe and Ito's palette, then three of Paul Tol's, which are told apart with any common colour
# blindness. The rest are for scenes of more than ten classes.
PALETTE = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#f0e442",
    "#882255",
    "#332288",
    "#999933",
    "#7f3f00",
    "#8dd35f",
    "#aa00ff",
    "#ff9d9a",
    "#004d40",
    "#e6003c",
    "#00d5c8",
    "#b5a6f0",
    "#c9a66b",
    "#2f4b6e",
)
BOUND, NAIVE, PRUNED, NEUTRAL = "#0072b2", "#d55e00", "#882255", "#777777"
OPEN, DISPUTED, PERHAPS_PRUNED = "#e69f00", "#c2007a", "#cc79a7"
INK, PALE_INK, PATH, TRACK, PAPER = "#222222", "#555555", "#aaaaaa", "#d5d5d5", "#ffffff"
OK, CAUTION, ALARM = "#00795a", "#a86400", "#c81e1e"
REAL = 0.5
"""The existence from which an object is drawn in full."""
SIGMAS_95 = 2.4477
_KNOWN_HEADING = 0.7  # The largest standard deviation at which a heading is drawn.


def class_colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def ellipse(centre: Floats, covariance: Floats, corners: int = 24) -> Floats:
    """The closed outline `[corner, (x, y)]` that holds 95% of a position."""
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    angles = np.linspace(0, 2 * np.pi, corners + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return centre[:2] + SIGMAS_95 * (circle * np.sqrt(np.maximum(variances, 0))) @ axes.T


def has_heading(belief: ObjectBelief) -> bool:
    return bool(belief.covariance[2, 2] < _KNOWN_HEADING**2)


def likeliest(belief: ObjectBelief, count: int) -> list[tuple[int, float]]:
    """Class indices with their probabilities, most probable first."""
    probabilities = belief.probabilities
    return [
        (c, probabilities[c]) for c in np.argsort(-probabilities, kind="stable")[:count].tolist()
    ]


def open_links(
    objects: Sequence[ObjectBelief], associations: Associations
) -> list[tuple[tuple[float, float], ObjectBelief, float]]:
    """Where each open track is, an object that it may be, and the probability of that."""
    known = {each.object_id: each for each in objects}
    return [
        (track.position, known[each.object_id], each.probability)
        for track in associations.tracks
        for each in track.candidates
        if track.position and each.object_id in known and each.probability > 0.1
    ]


def closed_loops(associations: Associations) -> set[str]:
    """The objects at which the path has been corrected."""
    return {each.into for each in associations.merges if each.closes_loop}


def stacked(parts: Sequence[tuple[float, str]]) -> Iterator[tuple[float, float, str]]:
    """The start, end and colour of each visible part of a bar. What is left over is grey."""
    start = 0.0
    for share, colour in *parts, (1.0, TRACK):
        if (end := min(start + share, 1.0)) - start > 0.005:
            yield start, end, colour
        start = end


def at_least(lower: float) -> str:
    """Rounded outward, so that it is still a bound."""
    return f"at least {float(Context(3, ROUND_FLOOR).create_decimal(repr(lower))):.3g}"


def at_most(upper: float) -> str:
    return f"at most {float(Context(3, ROUND_CEILING).create_decimal(repr(upper))):.3g}"


def percent(probability: float) -> str:
    """Never rounds a doubt away."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def percent_above(upper: float) -> str:
    """Rounded up to a tenth of a percent, so that it is still a bound."""
    return f"{math.ceil(upper * 1000) / 10:g}%"


def percent_between(lower: float, upper: float) -> str:
    """One figure if the bounds agree to a percent, and otherwise both, rounded outward."""
    if percent(lower) == percent(upper):
        return percent(lower)
    return f"{math.floor(100 * lower)}-{math.ceil(100 * upper)}%"
