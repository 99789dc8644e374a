"""From the running map to a saved one, and back."""

import numpy as np

from ..core.errors import HybridBeliefError
from ..geometry.landmark import SOURCE
from ..semantics.evidence import VIEW_COLUMNS
from .hybrid_map import HybridMap
from .map_file import SavedMap

_FEATURES = 1 + VIEW_COLUMNS


def freeze(world: HybridMap) -> SavedMap:
    arrays = world.geometry.export() | world.hypotheses.export()
    votes = [world.mobility.votes[name] for name in world.objects.ids]
    arrays["landmarks"] = np.column_stack([arrays["landmarks"], votes])
    arrays["views"] = world.semantics.export()[:, : _FEATURES + len(world.classes)]
    return SavedMap(list(world.objects.ids), list(world.classes), world.model.feature_kind, arrays)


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
    world.objects.add(saved.objects)
    sources = np.r_[arrays["sightings"][:, 1 + SOURCE], arrays["views"][:, 2]]
    world.association.next_source = int(sources.max(initial=-1)) + 1
    world.mobility.votes.update(zip(saved.objects, arrays["landmarks"][:, 7].tolist(), strict=True))
    order = [_FEATURES + saved.classes.index(name) for name in world.classes if saved.classes]
    world.semantics.restore(
        arrays["views"][:, [*range(_FEATURES), *order]], world.geometry.restore(arrays)
    )
    world.score_hypotheses(None)
    world.stamp = float(arrays["latest"][0])
    if saved.classes:
        names = [saved.objects[int(n)] for n in arrays["scope"]]
        rows = ([saved.classes[int(c)] for c in row] for row in arrays["retained"])
        world.hypotheses.edit([dict(zip(names, row, strict=True)) for row in rows], (), clear=True)
    return world
