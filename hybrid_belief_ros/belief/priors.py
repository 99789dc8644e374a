"""Class priors, stated by name so that they hold for whichever objects have been seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats
from .forms import Factor, FactorGraph, Mixture, PriorForm
from .logmath import log_norm, log_normalise, peak

Links = tuple[tuple[int, int], ...]


class Prior(Protocol):
    def links(self, positions: Floats) -> Links:
        """The pairs that count as neighbours, given `[object, (x, y)]` with NaN where unplaced."""
        return ()

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        """The prior over these objects."""


@dataclass(frozen=True, eq=False)
class Independent(Prior):
    log_classes: Floats
    """`[class]`, for any object that is not named."""
    named: Mapping[str, Floats] = field(default_factory=dict)

    def log_rows(self, objects: Sequence[str]) -> Floats:
        if not self.named:
            return np.tile(log_normalise(self.log_classes), (len(objects), 1))
        rows = [self.named.get(name, self.log_classes) for name in objects]
        return log_normalise(np.reshape(rows, (len(objects), len(self.log_classes))))

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        return Mixture(np.zeros(1), self.log_rows(objects)[None])


@dataclass(frozen=True, eq=False)
class Scenes(Prior):
    """The whole map is of one scene type, and classes are independent given that type."""

    log_weights: Floats
    scenes: Sequence[Independent]

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        rows = np.stack([scene.log_rows(objects) for scene in self.scenes])
        return Mixture(log_normalise(self.log_weights), rows)


@dataclass(frozen=True, eq=False)
class Table(Prior):
    """A joint table. Named objects that are still unseen are summed out; others are uniform."""

    objects: Sequence[str]
    log_table: Floats

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        table = self.log_table
        for axis in reversed(range(len(self.objects))):
            if self.objects[axis] not in objects:
                table = log_norm(table, axis)
        seen = tuple(objects.index(name) for name in self.objects if name in objects)
        factors = (Factor(seen, table - peak(table, None)),) if seen else ()
        return FactorGraph(np.zeros((len(objects), len(self.log_table))), factors)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Two objects are neighbours if each is among the other's `most` nearest within `radius`."""

    radius: float
    most: int
    log_table: Floats


@dataclass(frozen=True, eq=False)
class Pairwise(Prior):
    """Independent weights, times a table for each named pair and each pair of neighbours."""

    base: Independent
    pairs: Sequence[tuple[str, str, Floats]] = ()
    neighbours: Neighbours | None = None

    def links(self, positions: Floats) -> Links:
        placed = np.flatnonzero(np.isfinite(positions).all(axis=1)).tolist()
        if self.neighbours is None or len(placed) < 2:
            return ()
        reach = math.nextafter(self.neighbours.radius, math.inf)
        _, nearest = KDTree(positions[placed]).query(
            positions[placed], self.neighbours.most + 1, distance_upper_bound=reach
        )
        near = {(a, b) for a, row in enumerate(nearest.tolist()) for b in row}
        return tuple(sorted((placed[a], placed[b]) for a, b in near if a < b and (b, a) in near))

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        index = {name: n for n, name in enumerate(objects)}
        tables = [((index[a], index[b]), t) for a, b, t in self.pairs if a in index and b in index]
        if self.neighbours is not None:
            tables += [(link, self.neighbours.log_table) for link in links]
        factors = tuple(Factor(pair, table - peak(table, None)) for pair, table in tables)
        return FactorGraph(self.base.log_rows(objects), factors)
