"""Where to look next."""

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
    """With no name, for the object whose class is the least sure, of those that stand still."""
    objects = {each.object_id: each for each in object_beliefs(world) if each.placed}
    if name is None:
        still = [each for each in objects.values() if each.existence > 0.5 > each.moving]
        if not still:
            raise HybridBeliefError("no object has been placed yet")
        name = max(still, key=lambda each: entr(each.probabilities).sum()).object_id
    if (chosen := objects.get(world.association.resolve(name))) is None:
        raise HybridBeliefError(f"no placed object is named {name!r}{suggestion(name, objects)}")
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
