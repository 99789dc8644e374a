"""Applying the rules of thinning to the graph as it stands."""

import numpy as np

from ..core.arrays import labelled
from ..core.config import Config
from .keyframes import Keyframes
from .landmark import KEYFRAME
from .landmarks import Landmarks
from .solver.smoother import Smoother
from .solver.variables import Variables
from .thinning import ThinningPlan, novel, with_anchors


def plan_thinning(
    config: Config,
    smoother: Smoother,
    keyframes: Keyframes,
    landmarks: Landmarks,
    ids: list[str],
    optimum: Variables,
    horizon: int,
) -> ThinningPlan:
    """Which keyframes before the `horizon` can go, judged at the `optimum` of the whole graph."""
    items = list(map(landmarks.items.__getitem__, ids))
    keys = smoother.pose_keys
    poses = smoother.poses(list(range(len(keys))))
    poses[:horizon] = optimum.vector[np.add.outer(keys[:horizon], np.arange(3))]
    points = np.reshape([landmarks.position(each) for each in items], (-1, 2))
    tables = [each.sightings.array[:, KEYFRAME, None] for each in items]
    sightings = labelled(tables, 1).astype(np.intp)
    needed = novel(poses, sightings, points, config.keyframe_repeats)
    needed |= keyframes.irregular() | list(map(smoother.knows, keys))
    needed[[each.ray.keyframe for each in items]] = True
    needed[[int(each[-1, 0]) for each in tables if len(each)]] = True
    needed[max(horizon - 1, 0) :] = True
    placed = np.array([each.key is not None for each in items], dtype=bool)
    kept = keyframes.with_parents(with_anchors(needed, sightings[placed[sightings[:, 0]]]))
    return ThinningPlan.of(kept, horizon, poses, dict(zip(ids, points, strict=True)))
