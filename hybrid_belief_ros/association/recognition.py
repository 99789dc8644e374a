"""The short way for a new track: among well-known objects, one sighting may leave no doubt."""

import math
from typing import NamedTuple

import numpy as np

from ..core import se2
from ..core.arrays import inverse_2x2
from ..core.objects import ObjectList
from ..geometry.graph import Graph
from .catalogue import Catalogue
from .field import Field
from .following import overlap
from .look import Look
from .motion import drift
from .records import SETTLED, Odds

_REACH = 7.0  # Standard deviations.
_ALIKE = 0.5
_NEIGHBOURLY = 3  # An object's last tracks, which say what it is seen with.
_UNFAMILIAR = 0.1


class Recognised(NamedTuple):
    owner: str
    """The object that a sighting surely is, if any."""
    candidates: dict[str, Odds]
    is_familiar: bool
    """Whether it is probably of some object on the map."""


class Recognition:
    """Two established objects in one frame *anchor* the robot.

    Against their neighbours its pose is then as good as a sighting, plus the odometry since.
    """

    def __init__(self, objects: ObjectList, graph: Graph, catalogue: Catalogue) -> None:
        self._objects = objects
        self._graph = graph
        self._catalogue = catalogue
        self._anchors: set[str] = set()
        self._anchored = 0.0  # By the odometer.
        self._taken: set[str] = set()

    def begin(self, continued: set[str]) -> None:
        """Of a frame, with the objects whose tracks go on in it."""
        self._taken = continued

    def end(self, look: Look, ranged: list[str]) -> None:
        things = self._catalogue.things
        if len(anchors := {name for name in ranged if things[name].is_established}) > 1:
            self._anchors, self._anchored = anchors, look.odometer

    def lose(self) -> None:
        self._anchors = set()

    def owner(self, look: Look, n: int, field: Field) -> Recognised:
        if not self._anchors or math.isnan(look.polar[n, 2]):
            return Recognised("", {}, False)
        weights = self._weights(look, n, field)
        best = max(weights, key=weights.__getitem__)
        total = sum(weights.values())
        if not best or weights[best] <= SETTLED * total:
            return Recognised("", {}, weights[""] < _UNFAMILIAR * total)
        thing, scores = self._catalogue.things[best], look.scores[n]
        if (
            not thing.is_established
            or self._anchors.isdisjoint(self._catalogue.rivals(thing.tracks[-_NEIGHBOURLY:]))
            or overlap(scores, thing.classes(len(scores))) < _ALIKE
        ):
            return Recognised("", {}, False)
        self._taken.add(best)
        return Recognised(best, {name: (w / total,) * 3 for name, w in weights.items()}, True)

    def _weights(self, look: Look, n: int, field: Field) -> dict[str, float]:
        """Of each object nearby by position alone, and under "" of a new one."""
        distance = look.polar.item(n, 2)
        map_T_odom = self._graph.map_T_odom()
        arm, noise = look.arm(n, distance, look.variances.item(n, 2))
        # The sighting errs, the pose by as much again, and the map by half of that.
        covariance = 2.5 * noise + drift(look.odometry_sigmas, look.odometer - self._anchored, arm)
        gaps = self._graph.positions() - se2.transform(map_T_odom, look.pose[:2] + arm)
        gaps = gaps @ se2.rotation(map_T_odom[2])
        chi2 = (gaps @ inverse_2x2(covariance) * gaps).sum(axis=1)
        peak = 1 / (math.tau * math.sqrt(np.linalg.det(covariance)))
        weights = {"": field.per_square_metre(distance)}
        for near in np.flatnonzero(chi2 < _REACH**2).tolist():
            if (name := self._objects.ids[near]) not in self._taken:
                thing = self._catalogue.things[name]
                # What is itself a second view of an object is no rival to that object.
                prior = thing.prior * thing.distinct * (not thing.can_wait)
                weights[name] = prior * peak * math.exp(-chi2[near] / 2)
        return weights
