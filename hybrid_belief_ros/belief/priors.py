"""Class priors, stated by name so that they hold for whichever objects have been seen."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..core.arrays import Floats, Indices
from .forms import Factor, FactorGraph, Mixture, PriorForm
from .logmath import log_norm, log_normalise, peak

Links = tuple[tuple[int, int], ...]
Positions = Callable[[], Floats]
"""Gives `[object, (x, y)]`, with NaN where an object is not placed."""


class Part(NamedTuple):
    """A subset of the map's objects, with all that the other objects imply about their classes."""

    members: Indices
    links: Links = ()
    """The pairs of neighbours, as indices into `members`."""
    log_scenes: tuple[float, ...] = ()
    """The likelihood of each type of scene, from the other objects."""


class Prior(Protocol):
    """A prior over the classes of any list of objects. The default methods couple no objects."""

    @property
    def scene_count(self) -> int:
        return 0

    def links(self, positions: Positions) -> Links:
        """The pairs that count as neighbours."""
        return ()

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        """The prior over these objects."""

    def part(self, objects: Indices, index: Mapping[str, int], positions: Positions) -> Part:
        """These objects, and all that the prior couples to them.

        `index` maps every id to its index.
        """
        return Part(objects)

    def over_part(self, names: Sequence[str], part: Part) -> PriorForm:
        return self.over(names, part.links)

    def scene_terms(self, objects: Sequence[str], log_psi: Floats) -> Floats:
        """The log-likelihood `[object, scene]` of each scene, from `log_psi[object, class]`."""
        return np.zeros((len(objects), 0))


@dataclass(frozen=True, eq=False)
class Independent(Prior):
    """A prior under which the objects' classes are independent."""

    log_classes: Floats
    """`[class]`, for any object that is not named."""
    named: Mapping[str, Floats] = field(default_factory=dict)
    """The log weights `[class]` of the objects that have a prior of their own, by id."""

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

    @property
    def scene_count(self) -> int:
        return len(self.scenes)

    def over_part(self, names: Sequence[str], part: Part) -> PriorForm:
        return Scenes(self.log_weights + (part.log_scenes or 0.0), self.scenes).over(names, ())

    def scene_terms(self, objects: Sequence[str], log_psi: Floats) -> Floats:
        terms = np.column_stack([log_norm(o.log_rows(objects) + log_psi) for o in self.scenes])
        return terms - peak(terms, 1)


@dataclass(frozen=True, eq=False)
class Table(Prior):
    """A joint table. Named objects that are still unseen are summed out; others are uniform."""

    objects: Sequence[str]
    log_table: Floats

    def part(self, objects: Indices, index: Mapping[str, int], positions: Positions) -> Part:
        return Part(_with_named(objects, self.objects, index))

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

    def links(self, positions: Floats) -> Links:
        placed = np.flatnonzero(np.isfinite(positions).all(axis=1)).tolist()
        if len(placed) < 2:
            return ()
        reach = math.nextafter(self.radius, math.inf)
        _, nearest = KDTree(positions[placed]).query(
            positions[placed], self.most + 1, distance_upper_bound=reach
        )
        near = {(a, b) for a, row in enumerate(nearest.tolist()) for b in row}
        return tuple(sorted((placed[a], placed[b]) for a, b in near if a < b and (b, a) in near))

    def part(self, seeds: Indices, positions: Floats) -> Part:
        """The seeds, and every object that a chain of neighbour links joins to them.

        A box around the seeds grows until it holds all of those. Whether a link exists depends on
        the objects within two radii of it, so the box must have that much margin.
        """
        if not len(placed := seeds[np.isfinite(positions[seeds, 0])]):
            return Part(seeds)
        low, high = positions[placed].min(axis=0), positions[placed].max(axis=0)
        gaps, reach = np.maximum(*np.maximum(low - positions, positions - high).T), 4 * self.radius
        while True:
            near = np.flatnonzero(gaps <= reach)
            links = np.reshape(self.links(positions[near]), (-1, 2)).astype(np.intp)
            graph = coo_matrix((np.ones(len(links)), links.T), (len(near), len(near)))
            labels = connected_components(graph, directed=False)[1]
            is_tied = np.isin(labels, labels[np.searchsorted(near, placed)])
            if gaps[near[is_tied]].max() + 2 * self.radius <= reach:
                members = np.union1d(seeds, near[is_tied])
                own = np.searchsorted(members, near[links[is_tied[links[:, 0]]]])
                return Part(members, tuple(map(tuple, own.tolist())))
            reach *= 2


@dataclass(frozen=True, eq=False)
class Pairwise(Prior):
    """Independent weights, times a table for each named pair and each pair of neighbours."""

    base: Independent
    pairs: Sequence[tuple[str, str, Floats]] = ()
    neighbours: Neighbours | None = None

    def links(self, positions: Positions) -> Links:
        return self.neighbours.links(positions()) if self.neighbours else ()

    def part(self, objects: Indices, index: Mapping[str, int], positions: Positions) -> Part:
        seeds = _with_named(objects, (name for pair in self.pairs for name in pair[:2]), index)
        return self.neighbours.part(seeds, positions()) if self.neighbours else Part(seeds)

    def over(self, objects: Sequence[str], links: Links) -> PriorForm:
        index = {name: n for n, name in enumerate(objects)}
        tables = [((index[a], index[b]), t) for a, b, t in self.pairs if a in index and b in index]
        if self.neighbours is not None:
            tables += [(link, self.neighbours.log_table) for link in links]
        factors = tuple(Factor(pair, table - peak(table, None)) for pair, table in tables)
        return FactorGraph(self.base.log_rows(objects), factors)


def _with_named(objects: Indices, names: Iterable[str], index: Mapping[str, int]) -> Indices:
    return np.union1d(objects, np.array([index[n] for n in names if n in index], dtype=np.intp))
