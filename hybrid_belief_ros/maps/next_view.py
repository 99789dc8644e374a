"""Next best view: where to look from, to learn most about an object's class."""

import math

import numpy as np
from scipy.special import entr

from ..core import se2
from ..core.errors import HybridBeliefError, suggestion
from ..core.outputs import NextView
from ..core.viewpoints import Viewpoints
from .hybrid_map import HybridMap
from .queries import object_beliefs

_DIRECTIONS = np.arange(24) * math.tau / 24


def next_views(world: HybridMap, name: str | None, distance: float) -> list[NextView]:
    """Poses on a circle about an object, in order of expected information gain.

    With no name, the object is the static one whose class has the highest entropy.
    """
    own = world.objects.index.get(world.association.resolve(name or ""))
    asked = None if own is None else np.array([own])
    objects = [each for each in object_beliefs(world, asked) if each.placed]
    if name is None:
        objects = [each for each in objects if each.existence > 0.5 > each.moving]
        if not objects:
            raise HybridBeliefError("no object has been placed yet")
    elif own is None or not objects:
        ids = [each.object_id for each in objects]
        raise HybridBeliefError(f"no placed object is named {name!r}{suggestion(name, ids)}")
    chosen = max(objects, key=lambda each: entr(each.probabilities).sum())
    offsets = se2.polar(distance, _DIRECTIONS)
    yaws = se2.wrap(_DIRECTIONS + math.pi)
    views = Viewpoints(offsets[None, :, 0], offsets[None, :, 1], yaws[None])
    gains = world.semantics.gains(
        chosen.object_id, chosen.probabilities, views, world.geometry.estimate()
    )
    sensors = np.column_stack([chosen.pose[:2] + offsets, yaws])
    poses = se2.compose(sensors, se2.inverse(world.geometry.base_T_sensor))
    order = np.argsort(-gains, kind="stable")
    return [NextView(chosen.object_id, poses[n], max(float(gains[n]), 0.0)) for n in order]
