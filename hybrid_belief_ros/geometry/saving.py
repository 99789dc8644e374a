"""The graph's arrays in a saved map."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.arrays import Floats, labelled, unlabelled
from ..core.config import Config
from .keyframes import SIGMAS, STATION_RANGE, Keyframes
from .landmark import COLUMNS, KEYFRAME, NOISE, RANGE, VOTE
from .landmarks import Landmarks
from .learning import ErrorModelLearner
from .noise import Noise

_NOISE = slice(1 + NOISE.start, 1 + NOISE.stop)  # In a saved row, which starts with its object.


def export(
    config: Config,
    keyframes: Keyframes,
    landmarks: Landmarks,
    learning: ErrorModelLearner,
    ids: Sequence[str],
    estimate: Floats,
) -> dict[str, Floats]:
    """The graph's arrays. Sightings keep their sensor's noise, and learned noise is saved apart."""
    items, rows = [landmarks.items[name] for name in ids], []
    for each in items:
        ray = each.ray
        point = [math.nan] * 2 if each.key is None else estimate[each.key : each.key + 2]
        line = ray.keyframe, ray.bearing, ray.measured_range, ray.bearing_sigma
        rows.append([*point, *line, each.moves])
    sightings = labelled((each.sightings.array for each in items), COLUMNS)
    sightings[:, _NOISE] /= learning.factors(sightings[:, 1 + RANGE])
    learned = [learning.noise.as_array()] if config.noise_learn else []
    return keyframes.export(estimate) | {
        "landmarks": np.reshape(rows, (-1, VOTE)),
        "sightings": sightings,
        "noise": np.reshape(learned, (-1, 10)),
    }


def restore(
    config: Config,
    keyframes: Keyframes,
    landmarks: Landmarks,
    learning: ErrorModelLearner,
    ids: Sequence[str],
    arrays: Mapping[str, Floats],
) -> None:
    """Makes the variables and factors. They are still to be solved."""
    sightings = arrays["sightings"].copy()
    if config.noise_learn and len(arrays["noise"]):
        learning.adopt(Noise.from_array(arrays["noise"][0]))
        sightings[:, _NOISE] *= learning.factors(sightings[:, 1 + RANGE])
    keyframes.restore(arrays)
    # A survey station's sighting is not used as a factor, but it is tested like any other. Its
    # noise is widened so that an object within the survey's accuracy does not make it an outlier.
    is_surveyed = keyframes.are_stations(owners := sightings[:, 1 + KEYFRAME])
    sigmas = keyframes.rows.array[owners[is_surveyed].astype(np.intp), SIGMAS]
    across = config.bearing_sigma * STATION_RANGE
    sightings[is_surveyed, _NOISE] = np.maximum(sigmas / [across, config.range_sigma, across], 1.0)
    landmarks.in_view = len(sightings) / max(len(set(owners)), 1)
    for each in zip(ids, arrays["landmarks"], unlabelled(sightings, len(ids)), strict=True):
        landmarks.restore(*each)
