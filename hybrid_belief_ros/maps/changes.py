"""What has appeared, gone or moved since a map was loaded."""

from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..core import tuning
from ..core.arrays import Floats, median
from ..core.outputs import Change
from .hybrid_map import HybridMap

# The median shift of this many nearest objects shows how the map itself has deformed.
_NEIGHBOURS = 5
# A new object is a change only within this distance of the old path. This and the next two are
# multiples of the distance at which objects are usually seen.
_WITHIN_VIEW = 1.5
_FARTHEST_MOVE = 4.0  # The farthest that an object is taken to have been moved.
_LEAST_MOVE = 0.1  # A smaller shift is not reported.


class ChangeDetector:
    """Remembers a map's landmarks and path as they were loaded, to compare later states with."""

    def __init__(self, world: HybridMap) -> None:
        self._names, self._all = world.landmarks(), set(world.objects.ids)
        self._points, self._classes = world.positions(self._names), _classes(world, self._names)
        self._path = world.geometry.poses(list(range(world.geometry.keyframe_count)))[:, :2]

    def changes(self, world: HybridMap) -> list[Change]:
        """The changes since the load. New objects in areas that were never mapped do not count."""
        resolve, standing = world.association.resolve, world.association.standing
        present = world.landmarks()
        graph = world.geometry
        # The usual viewing distance comes from objects that a sensor has seen, not only a survey.
        seen = (n for n in present[::-1] if not graph.surveyed_sigmas(graph.sightings(n)).all())
        if not self._names or not (depths := list(map(graph.depth_of, islice(seen, 50)))):
            return []
        usual = median(np.array(depths))
        new_ids = [resolve(name) for name in self._names]
        is_there = [name in world.objects.index and standing(name).real > 0.5 for name in new_ids]
        gone = [n for n, each in enumerate(is_there) if not each]
        known = set(map(resolve, self._all))
        new = [n for n in present if n not in known and standing(n).real > tuning.LIKELY]
        points, classes = world.positions(new), _classes(world, new)
        is_change = KDTree(self._path).query(points)[0] < _WITHIN_VIEW * usual

        # Nothing tells one chair from another. So one has moved only if it alone of its class has
        # gone near there, and one alone has appeared.
        gaps = np.linalg.norm(self._points[gone, None] - points, axis=-1)
        is_pair = (
            (gaps < _FARTHEST_MOVE * usual) & (self._classes[gone, None] == classes) & is_change
        )
        is_pair &= (is_pair.sum(axis=0) == 1) & (is_pair.sum(axis=1, keepdims=True) == 1)
        result = self._shifted(world, new_ids, set(present), usual)
        for n in np.flatnonzero(is_change):
            change = Change("appeared", new[n], str(classes[n]), _pair(points[n]))
            for old in np.flatnonzero(is_pair[:, n]):
                change = self._moved(gone[old], new[n], points[n])
            result.append(change)
        for n in np.array(gone, dtype=np.intp)[~is_pair.any(axis=1)]:
            name, point = self._names[n], _pair(self._points[n])
            result.append(Change("went", name, str(self._classes[n]), point))
        return result

    def _shifted(
        self, world: HybridMap, new_ids: list[str], present: set[str], usual: float
    ) -> list[Change]:
        """The objects that have kept their ids, but have moved relative to their neighbours."""
        kept = [n for n, name in enumerate(new_ids) if name in present]
        if len(kept) <= _NEIGHBOURS:
            return []
        before, after = self._points[kept], world.positions([new_ids[n] for n in kept])
        shifts = after - before
        common = np.median(shifts[KDTree(before).query(before, _NEIGHBOURS)[1]], axis=1)
        (moved,) = np.nonzero(np.hypot(*(shifts - common).T) > _LEAST_MOVE * usual)
        return [self._moved(kept[n], new_ids[kept[n]], after[n]) for n in moved]

    def _moved(self, old: int, name: str, point: Floats) -> Change:
        before = self._names[old], _pair(self._points[old])
        return Change("moved", name, str(self._classes[old]), _pair(point), *before)


def _classes(world: HybridMap, names: list[str]) -> NDArray[np.str_]:
    likeliest = world.semantics.class_likelihoods(names).argmax(axis=1)
    return np.array(world.classes or ("",))[likeliest]


def _pair(point: Floats) -> tuple[float, float]:
    return float(point[0]), float(point[1])
