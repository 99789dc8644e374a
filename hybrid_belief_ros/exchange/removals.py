"""Carrying over what one map has found to be gone, when it is merged into another."""

import numpy as np

from ..maps.hybrid_map import HybridMap
from ..maps.map_file import SavedMap
from ..maps.persistence import to_saved
from .shared_measurements import shared_measurements

_MISSED = 3  # In a saved object's `existence`.


def with_removals(first: HybridMap, second: HybridMap, theirs: SavedMap) -> SavedMap:
    """The first map in saved form, with the second's misses of the objects that both inherited.

    A removal leaves no sighting, so stacking the maps' measurements would not carry it over. It
    applies only to an object that the first map has not seen since the two maps parted. `theirs` is
    `second` in saved form. Objects that it has forgotten are forgotten in `first` too.
    """
    ours = to_saved(first)
    if not ours.tracks:
        return ours
    shared, owners = shared_measurements(theirs, ours), ours.arrays["sightings"][:, 0]
    inherited = np.setdiff1d(owners[shared.sightings], owners[~shared.sightings]).astype(int)
    twins = {ours.objects[n]: shared.objects.get(n) for n in inherited.tolist()}
    lone = (name for name, twin in twins.items() if twin is None)
    if forgotten := [name for name in lone if not second.association.resolve(name)]:
        first.amend(first.association.forget(forgotten))
        ours = to_saved(first)
    for name, twin in twins.items():
        if twin is not None:
            own, other = (
                ours.tracks["objects"][name],
                theirs.tracks["objects"][theirs.objects[twin]],
            )
            if other["existence"][_MISSED] > own["existence"][_MISSED]:
                own["existence"][_MISSED] = other["existence"][_MISSED]
    return ours
