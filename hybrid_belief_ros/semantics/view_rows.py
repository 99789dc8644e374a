"""How an object's views are stored, and how those from one viewpoint become one."""

import math

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..geometry.thinning import ThinningPlan

# A view's row: its keyframe, source and first stamp, then the count and other sums over sightings.
KEYFRAME, SOURCE, STAMP, COUNT, OFFSET, FEATURES = 0, 1, 2, 3, slice(4, 7), slice(7, None)
COLUMNS = 7  # Before the features.
MERGED = -1  # The source of a view that was made of others.
# The size of a cell in which views are merged: in radians, and in the log of the distance.
_SECTOR, _BAND = math.tau / 36, math.log(2) / 3


def weights(views: Floats, dwell: float) -> Floats:
    """How many sightings each view counts as.

    A model with a finite `dwell` counts each keyframe once, and a merged view in full.
    """
    return np.where((dwell == math.inf) | (views[:, SOURCE] == MERGED), views[:, COUNT], 1.0)


def thinned(views: Floats, plan: ThinningPlan, point: Floats, by_yaw: bool) -> Floats:
    """Merges by viewpoint the views whose keyframes are thinned out. No scores are lost."""
    keyframes = views[:, KEYFRAME].astype(int)
    is_loose = ~plan.kept[keyframes] | (views[:, SOURCE] == MERGED)
    kept = views[~is_loose]
    loose = views[is_loose]
    keyframes = keyframes[is_loose]
    kept[:, KEYFRAME] = plan.numbers[kept[:, KEYFRAME].astype(int)]
    if not len(loose):
        return kept
    counts = loose[:, COUNT, None]
    poses = se2.compose(plan.poses[keyframes], loose[:, OFFSET] / counts)
    x, y = (poses[:, :2] - point).T
    # No cell straddles an edge of the bins in which a model pools its views.
    cells = [np.arctan2(y, x) / _SECTOR, np.log(np.maximum(np.hypot(x, y), 0.1)) / _BAND - 0.5]
    cells.append(poses[:, 2] / _SECTOR * by_yaw)
    _, first, cell = np.unique(np.round(cells), axis=1, return_index=True, return_inverse=True)
    cell, hosts = cell.ravel(), plan.hosts[keyframes[first]]
    loose[:, OFFSET] = counts * se2.between(poses[first][cell], poses)
    merged = np.zeros((len(first), views.shape[1]))
    np.add.at(merged, cell, loose)
    mean = se2.compose(poses[first], merged[:, OFFSET] / merged[:, COUNT, None])
    merged[:, OFFSET] = merged[:, COUNT, None] * se2.between(plan.poses[hosts], mean)
    merged[:, KEYFRAME] = plan.numbers[hosts]
    merged[:, SOURCE] = MERGED
    merged[:, STAMP] = loose[first, STAMP]
    result = np.vstack([kept, merged])
    return result[result[:, KEYFRAME].argsort(kind="stable")]
