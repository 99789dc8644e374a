"""Bringing the arrays of an older saved map up to the present format."""

import numpy as np

from ..core.arrays import Floats
from ..geometry.landmark import BLANK


def from_version_1(arrays: dict[str, Floats]) -> dict[str, Floats]:
    """It has one source, no heights, boxes or learned noise, and no sighting of a moving object."""
    sightings = arrays["sightings"]
    return arrays | {
        "sightings": np.hstack([sightings, np.tile(BLANK[4:], (len(sightings), 1))]),
        "noise": np.zeros((0, 10)),
        "views": np.insert(arrays["views"], 2, 0.0, axis=1),
        "landmarks": np.insert(arrays["landmarks"], 6, 0.0, axis=1),
    }
