"""Which objects two maps have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..core import se2, tuning
from ..core.arrays import Floats
from ..localisation.constellation import ReferenceMap
from ..maps.hybrid_map import HybridMap
from ..tracking.appearance import class_frequencies, log_class_odds
from .overlap import Likeness, NoOverlap, OverlapSearch, Pairs
from .shared_measurements import SharedMeasurements
from .survey import is_given

# Factors on how far apart one object may be in two maps, which are tried in turn. Maps that have
# averaged many visits agree far better than the usual tolerance, and only the tighter one can tell
# apart objects that stand in close groups.
_SHARPNESS = 1.0, tuning.UNSHARED_ERROR
# How far from a shared object two maps are known to agree, once they have been solved together.
# This and the next are multiples of the distance at which objects are usually seen.
_ALIGNED_REACH = 2.0

_SAME_ID_REACH = 0.5  # Farther apart than this, one id names two objects.
_IDS_AGREE = 0.75  # The fraction of the ids in common that must name the same object in both maps.

Cue = Callable[[HybridMap, HybridMap], Likeness]
"""What identifies objects across two maps besides their positions: ids, classes or nothing."""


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
    """Metres within which two objects with the same id are one, once the maps are aligned."""


def pairing(first: HybridMap, second: HybridMap, shared: SharedMeasurements) -> Pairing:
    """Finds the objects that two maps share, or raises `NoFit`.

    Two robots need not agree on ids, or even on classes. So it tries ids first, then classes, and
    then the layout alone.
    """
    atlas, names = ReferenceMap(first.geometry, first.landmarks()), second.landmarks()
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
            ours = first.positions([into for into, _ in pairs.values()])
            transform = se2.align(ours, second.positions(list(pairs)))
            found = Pairing(pairs, transform, probability, cue, _SAME_ID_REACH * atlas.distance)
            if cue is not by_ids or _ids_agree(first, second, common, found):
                return found
    raise refusals[0]


def same_id_pairs(world: HybridMap, names: Mapping[str, str], reach: float) -> Pairs:
    """Pairs the objects that had the same id in both maps, unless they are over `reach` apart.

    `names` gives the id in `world` of each of the second map's objects.
    """
    index = world.objects.index
    own = [n for n, new in names.items() if is_given(n) and n != new and {n, new} <= index.keys()]
    gaps = np.hypot(*(world.positions(own) - world.positions([names[n] for n in own])).T)
    return {name: (name, 1.0) for name, gap in zip(own, gaps, strict=True) if not gap > reach}


def coinciding(
    world: HybridMap, ours: Sequence[str], theirs: Sequence[str], taken: set[str], cue: Cue
) -> Pairs:
    """Further pairs near the objects already `taken`, once both maps are solved together."""
    index, points = world.objects.index, world.geometry.positions()

    def placed(names: Sequence[str]) -> list[str]:
        return [name for name in names if name in index and np.isfinite(points[index[name], 0])]

    atlas, names = ReferenceMap(world.geometry, placed(ours)), placed(theirs)
    gaps = KDTree(world.positions(placed(sorted(taken)))).query(world.positions(names))[0]
    near = [names[n] for n in np.flatnonzero(gaps < _ALIGNED_REACH * atlas.distance)]
    is_taken, alike = [name in taken for name in atlas.names], cue(world, world)
    overlap = OverlapSearch(
        atlas, world, near, lambda *both: np.where(is_taken, -np.inf, alike(*both))
    )
    return overlap.pairs(overlap.in_place(), 0.5)


def _ids_agree(first: HybridMap, second: HybridMap, common: list[str], found: Pairing) -> bool:
    """Whether the ids that both maps have mostly name the same objects.

    Two robots that number objects as they meet them agree only on those near their dock.
    """
    laid = se2.transform(found.first_T_second, second.positions(common))
    is_near = np.hypot(*(first.positions(common) - laid).T) < found.reach
    return bool((is_near | [name in found.pairs for name in common]).mean() > _IDS_AGREE)


def _from_shared_measurements(
    first: HybridMap, second: HybridMap, shared: SharedMeasurements, atlas: ReferenceMap, cue: Cue
) -> Pairing:
    """The pairing of maps that share measurements, which align them without a search."""
    pairs = {second.objects.ids[b]: (first.objects.ids[a], 1.0) for b, a in shared.objects.items()}
    (twins,) = np.nonzero(shared.twins >= 0)
    poses = (
        first.geometry.poses(shared.twins[twins].tolist()),
        second.geometry.poses(twins.tolist()),
    )
    # A point ahead of each pose makes headings count, which matters if the robot hardly moved.
    transform = se2.align(*(np.vstack([o[:, :2], se2.transform(o, [1.0, 0.0])]) for o in poses))
    if cue is not by_ids and not pairs.keys() >= set(names := second.landmarks()):
        overlap = OverlapSearch(atlas, second, names, cue(first, second))
        found = overlap.pairs(overlap.spread([], transform), tuning.LIKELY)
        taken = {into for into, _ in pairs.values()}
        pairs = {name: each for name, each in found.items() if each[0] not in taken} | pairs
    return Pairing(pairs, transform, 1.0, cue, _SAME_ID_REACH * atlas.distance)
