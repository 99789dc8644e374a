"""Bringing the arrays of an older saved map up to the present format."""

import numpy as np

from ..core.arrays import Floats
from ..geometry.landmark import BLANK, ELEVATION, MOVES
from ..semantics import view_rows


def from_version_1(arrays: dict[str, Floats]) -> dict[str, Floats]:
    """Adds what version 1 lacks: sources, heights, boxes, learned noise and the flag for movers."""
    sightings = arrays["sightings"]
    return arrays | {
        "sightings": np.hstack([sightings, np.tile(BLANK[ELEVATION:], (len(sightings), 1))]),
        "noise": np.zeros((0, 10)),
        "views": np.insert(arrays["views"], 1 + view_rows.SOURCE, 0.0, axis=1),
        "landmarks": np.insert(arrays["landmarks"], MOVES, 0.0, axis=1),
    }
