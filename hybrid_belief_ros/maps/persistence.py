"""From the running map to a saved one, and back."""

import numpy as np

from ..core.errors import HybridBeliefError
from ..semantics import view_rows
from .hybrid_map import HybridMap
from .map_file import SavedMap

_FEATURES = 1 + view_rows.COLUMNS


def freeze(world: HybridMap) -> SavedMap:
    arrays = world.geometry.export() | world.hypotheses.export()
    votes, tracks = world.association.export()
    arrays["landmarks"] = np.column_stack([arrays["landmarks"], votes])
    arrays["views"] = world.semantics.export()[:, : _FEATURES + len(world.classes)]
    ids = list(world.objects.ids)
    features = world.model.feature_kind
    calibration = world.geometry.calibration.export() if world.config.noise_learn else None
    return SavedMap(ids, list(world.classes), features, arrays, tracks, calibration)


def thaw(saved: SavedMap, like: HybridMap) -> HybridMap:
    """A new map with the configuration of `like`. The saved measurements are solved afresh."""
    world, arrays = like.emptied(saved.classes), saved.arrays
    if saved.classes and sorted(saved.classes) != sorted(world.classes):
        raise HybridBeliefError(
            f"the map has the classes {saved.classes}, not {list(world.classes)}"
        )
    if len(arrays["views"]) and saved.features != like.model.feature_kind:
        raise HybridBeliefError(
            "a map made with semantic.model `paper` loads only with it, and the reverse"
        )
    if saved.features == "logits" and saved.classes and tuple(saved.classes) != world.classes:
        raise HybridBeliefError(f"the map has its classes in the order {saved.classes}")
    if saved.calibration and world.config.noise_learn and world.config.map_calibration:
        world.geometry.calibration = world.geometry.calibration.restored(saved.calibration)
    world.objects.add(saved.objects)
    order = [saved.classes.index(name) for name in world.classes if saved.classes]
    pending = world.association.restore(arrays, saved.tracks, order, world.classes)
    views = arrays["views"][:, [*range(_FEATURES), *(_FEATURES + c for c in order)]]
    if not order:  # A map with no classes has no views, and the running one has a column a class.
        views = np.zeros((0, _FEATURES + max(len(world.classes), 1)))
    world.semantics.restore(views, world.geometry.restore(arrays))
    if edits := list(pending):
        world.apply(edits)
        world.semantics.rescore(world.geometry.solve_all())
    world.score_hypotheses(None)
    world.stamp = float(arrays["latest"][0])
    if saved.classes:
        names = [saved.objects[int(n)] for n in arrays["scope"]]
        rows = ([saved.classes[int(c)] for c in row] for row in arrays["retained"])
        kept = [
            {n: c for n, c in zip(names, row, strict=True) if n in world.objects.index}
            for row in rows
        ]
        world.hypotheses.edit(kept, (), clear=True)
    return world
