"""Which objects two maps have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..core import se2, tuning
from ..core.arrays import Floats
from ..localisation.constellation import Atlas
from ..maps.hybrid_map import HybridMap
from ..tracking.appearance import class_frequencies, log_class_odds
from .overlap import Likeness, NoOverlap, OverlapSearch, Pairs
from .shared_measurements import SharedMeasurements
from .survey import is_given

# Factors on how far apart one object may be in two maps. Maps that have averaged many visits agree
# far better than that, and where objects stand in close groups it is only this that tells.
_SHARPNESS = 1.0, tuning.UNSHARED_ERROR
_BENT_TO_FIT = 2.0  # In usual distances from a shared object: how far the maps are known to agree.

_SAME_ID_REACH = 0.5  # In usual distances. Farther apart than this, one id names two objects.
_IDS_AGREE = 0.75  # Of the ids that both maps have: the share that must name one object.

Cue = Callable[[HybridMap, HybridMap], Likeness]
"""What, besides its place, tells which object of the first map one of the second is."""


def by_ids(first: HybridMap, second: HybridMap) -> Likeness:
    def likeness(rows: Sequence[str], columns: Sequence[str]) -> Floats:
        is_same = (np.array(rows)[:, None] == columns) & np.array(list(map(is_given, columns)))
        return np.where(is_same, tuning.KNOWN_ID_LOG_ODDS, -np.inf)

    return likeness


def by_classes(first: HybridMap, second: HybridMap) -> Likeness:
    frequencies = class_frequencies(first.semantics.class_counts()[None])

    def likeness(rows: Sequence[str], columns: Sequence[str]) -> Floats:
        own = second.semantics.class_likelihoods(rows)
        return log_class_odds(own, first.semantics.class_likelihoods(columns), frequencies)

    return likeness


def by_layout(first: HybridMap, second: HybridMap) -> Likeness:
    return lambda rows, columns: np.zeros((len(rows), len(columns)))


@dataclass(frozen=True, eq=False)
class Pairing:
    """The objects in common, and how they were found."""

    pairs: Pairs
    first_T_second: Floats
    probability: float
    cue: Cue
    reach: float
    """Within which two objects with one id are one object, once the maps lie on each other."""


def pairing(first: HybridMap, second: HybridMap, shared: SharedMeasurements) -> Pairing:
    """Two robots need not agree on ids, or even on classes. So each is tried, and then left out."""
    atlas, names = Atlas(first.geometry, first.landmarks()), second.landmarks()
    if atlas.is_survey and names:
        atlas.fit_to(second.geometry, names)
    is_known = first.config.association == "known"
    common = sorted(filter(is_given, set(names) & set(atlas.names))) if is_known else []
    if shared.objects:
        return _from_shared_measurements(
            first, second, shared, atlas, by_ids if common else by_classes
        )
    cues: list[Cue] = [by_ids] if common else []
    cues += [by_classes, by_layout] if len(first.classes) > 1 else [by_layout]
    attempts, refusals = list(product(cues, _SHARPNESS)), []
    for cue, sharpness in attempts:
        overlap = OverlapSearch(atlas, second, names, cue(first, second), sharpness)
        try:
            fits, probability = overlap.find(len(attempts))
            fits = overlap.spread(fits)
            overlap.check(fits, pairs := overlap.pairs(fits, tuning.LIKELY))
        except NoOverlap as error:
            refusals.append(error)
        else:
            ours = positions(first, [into for into, _ in pairs.values()])
            transform = se2.align(ours, positions(second, list(pairs)))
            found = Pairing(pairs, transform, probability, cue, _SAME_ID_REACH * atlas.distance)
            if cue is not by_ids or _ids_agree(first, second, common, found):
                return found
    raise refusals[0]


def same_id_pairs(world: HybridMap, names: Mapping[str, str], reach: float) -> Pairs:
    """Among two maps' objects, those with one id, unless they are seen to stand apart.

    `names` has the new id of each of the second map's objects, by its own.
    """
    index = world.objects.index
    own = [n for n, new in names.items() if is_given(n) and n != new and {n, new} <= index.keys()]
    gaps = np.hypot(*(positions(world, own) - positions(world, [names[n] for n in own])).T)
    return {name: (name, 1.0) for name, gap in zip(own, gaps, strict=True) if not gap > reach}


def coinciding(
    world: HybridMap, ours: Sequence[str], theirs: Sequence[str], taken: set[str], cue: Cue
) -> Pairs:
    """In two maps that have been bent to fit: more pairs, near the objects that are `taken`."""
    index, points = world.objects.index, world.geometry.positions()

    def placed(names: Sequence[str]) -> list[str]:
        return [name for name in names if name in index and np.isfinite(points[index[name], 0])]

    atlas, names = Atlas(world.geometry, placed(ours)), placed(theirs)
    gaps = KDTree(positions(world, placed(sorted(taken)))).query(positions(world, names))[0]
    near = [names[n] for n in np.flatnonzero(gaps < _BENT_TO_FIT * atlas.distance)]
    is_taken, alike = [name in taken for name in atlas.names], cue(world, world)
    overlap = OverlapSearch(
        atlas, world, near, lambda *both: np.where(is_taken, -np.inf, alike(*both))
    )
    return overlap.pairs(overlap.in_place(), 0.5)


def positions(world: HybridMap, names: Sequence[str]) -> Floats:
    return world.geometry.positions(world.objects.indices(names))


def _ids_agree(first: HybridMap, second: HybridMap, common: list[str], found: Pairing) -> bool:
    """Two robots that number objects as they meet them agree only on those near their dock."""
    laid = se2.transform(found.first_T_second, positions(second, common))
    is_near = np.hypot(*(positions(first, common) - laid).T) < found.reach
    return bool((is_near | [name in found.pairs for name in common]).mean() > _IDS_AGREE)


def _from_shared_measurements(
    first: HybridMap, second: HybridMap, shared: SharedMeasurements, atlas: Atlas, cue: Cue
) -> Pairing:
    """For maps that hold some of the same measurements, which show where one lies in the other."""
    pairs = {second.objects.ids[b]: (first.objects.ids[a], 1.0) for b, a in shared.objects.items()}
    (twins,) = np.nonzero(shared.twins >= 0)
    poses = (
        first.geometry.poses(shared.twins[twins].tolist()),
        second.geometry.poses(twins.tolist()),
    )
    # A point ahead of each pose gives its heading a say, for a robot that has hardly moved.
    transform = se2.align(*(np.vstack([o[:, :2], se2.transform(o, [1.0, 0.0])]) for o in poses))
    if cue is not by_ids and not pairs.keys() >= set(names := second.landmarks()):
        overlap = OverlapSearch(atlas, second, names, cue(first, second))
        found = overlap.pairs(overlap.spread([], transform), tuning.LIKELY)
        taken = {into for into, _ in pairs.values()}
        pairs = {name: each for name, each in found.items() if each[0] not in taken} | pairs
    return Pairing(pairs, transform, 1.0, cue, _SAME_ID_REACH * atlas.distance)
