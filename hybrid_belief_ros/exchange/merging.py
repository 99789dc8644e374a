"""Several saved maps as one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from os import PathLike
from pathlib import Path

import numpy as np

from ..core import limits, se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.spelling import united
from ..geometry.landmark import NOISE, RANGE
from ..maps.hybrid_map import HybridMap
from ..maps.map_file import SavedMap, read_map, write_map
from ..maps.persistence import blank_map, freeze, loading, own_config, thaw, with_beliefs
from .overlap import NoFit, Pairs
from .pairing import Pairing, by_ids, coinciding, pairing, positions, same_id_pairs
from .shared_measurements import shared_measurements
from .stacking import stacked

_ROUNDS = 3  # Each bending may bring more objects together.


@dataclass(frozen=True, eq=False)
class MapFit:
    """Where one of the merged maps lies in the first."""

    path: Path
    first_T_map: Floats
    """x, y and yaw. It is the rigid transform that best fits the objects in common."""
    sigmas: tuple[float, float]
    """Of its shift at the middle of those objects, and of its yaw."""
    probability: float
    """That the map lies there, and not elsewhere or nowhere on the others."""
    shared: int
    """How many objects it has in common with them."""
    disputed: int
    """Of those, how many have another likeliest class in it."""
    bent: float
    """By how far those had to move from where the transform puts them, as a root mean square."""


def merge_maps(
    paths: Sequence[str | PathLike[str]], out: str | PathLike[str], config: Config | None = None
) -> list[MapFit]:
    """Writes one map in the frame of the first, and returns where each of the others lies in it.

    With no `config`, each map is weighed by the parameters that it was made with.
    """
    if len(files := list(map(Path, paths))) < 2:
        raise HybridBeliefError("give at least two maps to merge")
    maps = list(map(read_map, files))
    (_, _, world), *waiting = zip(
        range(len(files)), files, _opened(files, maps, config), strict=True
    )
    fits, unchanged = {}, world
    while waiting:
        refusals = []
        for entry in waiting:  # A map may overlap only with one that comes later in the list.
            try:
                world, fits[entry[0]] = _merged(world, entry[2], entry[1])
            except NoFit as error:
                others = files[0] if not fits else f"{files[0]} and the maps that fit it"
                refusals.append(f"{entry[1]} cannot be merged with {others}: {error}")
            else:
                waiting.remove(entry)
                break
        else:
            raise HybridBeliefError(refusals[0])
    is_same = world is unchanged and tuple(maps[0].classes) == world.classes
    write_map(Path(out), maps[0] if is_same else with_beliefs(freeze(world), world))
    return [fits[n] for n in sorted(fits)]


def _opened(files: list[Path], maps: list[SavedMap], given: Config | None) -> list[HybridMap]:
    """All with the same classes, and all behind a tracker if any is. Movers are left out."""
    is_tracked = any(each.tracks for each in maps) or (given and given.association != "known")
    seen = [each for each in maps if len(each.arrays["views"])] or maps
    # The paper's model binds a map to the order of its classes, whereas a survey takes any.
    classes = reduce(united, (each.classes for each in [*seen, *maps]), tuple[str, ...]())
    worlds = []
    for file, saved in zip(files, maps, strict=True):
        with loading(file):
            # A survey has no sensor, and so takes the parameters of a map that has.
            config = given or own_config(saved if saved in seen else seen[0])
            config = replace(
                config,
                association="tracks" if is_tracked else "known",
                mode="localization",
                semantic_model=(given or own_config(seen[0])).semantic_model,
            )
            like = blank_map(config)
            worlds.append(thaw(saved, like, like.classes or classes))
    return worlds


def _merged(first: HybridMap, second: HybridMap, path: Path) -> tuple[HybridMap, MapFit]:
    ours, theirs = freeze(first), _reweighed(second, first)
    found = pairing(first, second, shared := shared_measurements(ours, theirs))
    both, names = stacked(ours, theirs, found.first_T_second, shared)
    world, pairs = first, found.pairs
    if names:
        if len(both.objects) - len(pairs) > limits.OBJECTS:
            raise HybridBeliefError(f"with {path}, there would be over {limits.OBJECTS} objects")
        world = thaw(both, first)
        pairs = _joined(world, first.objects.ids, names, found)
        world = thaw(freeze(world), first)  # As it will be loaded, with a kernel on every sighting.

    heirs = [into for into, _ in pairs.values()]
    before, after = positions(second, list(pairs)), positions(world, heirs)
    is_placed = np.isfinite(before + after).all(axis=1)
    before, after = before[is_placed], after[is_placed]
    transform, bent, sigmas = found.first_T_second, 0.0, (0.0, 0.0)
    if len(before) > 1:
        transform = se2.align(after, before)
        bent = math.sqrt(((se2.transform(transform, before) - after) ** 2).sum(axis=1).mean())
        # Each map has bent about half of the way, so they differed by twice as much.
        shift = 2 * bent / math.sqrt(len(before) - 1)
        sigmas = shift, shift / max(math.sqrt(before.var(axis=0).sum()), 1e-9)
    own, other = first.semantics.class_likelihoods(heirs), second.semantics.class_likelihoods(pairs)
    has_opinion = (np.ptp(own, axis=1) > 1e-9) & (np.ptp(other, axis=1) > 1e-9)
    disputed = int(((own.argmax(axis=1) != other.argmax(axis=1)) & has_opinion).sum())
    return world, MapFit(path, transform, sigmas, found.probability, len(pairs), disputed, bent)


def _reweighed(world: HybridMap, like: HybridMap) -> SavedMap:
    """Its sightings keep their weights under the other map's noise."""
    saved = freeze(world)
    rows = saved.arrays["sightings"][:, 1:]
    own, other = (each.geometry.noise for each in (world, like))
    ratios = own.sigmas(rows[:, RANGE]) / other.sigmas(rows[:, RANGE])
    rows[:, NOISE] *= (ratios * np.sqrt(own.repeats / other.repeats))[:, [0, 1, 0]]
    return saved


def _joined(world: HybridMap, ours: Sequence[str], names: dict[str, str], found: Pairing) -> Pairs:
    """Joins the pairs, and then whatever the bending has brought together. Returns all of them.

    The second map's objects have new `names` in this one.
    """
    pairs, result = found.pairs, Pairs()
    old_names = {new: old for old, new in names.items()}
    for remaining in reversed(range(_ROUNDS)):
        result |= pairs
        joins = [(names[name], *each) for name, each in sorted(pairs.items()) if name in names]
        world.amend(world.association.join(*each, world.stamp) for each in joins)
        if not remaining:
            break
        if found.cue is by_ids:
            pairs = same_id_pairs(world, names, found.reach)
        else:
            taken = {into for into, _ in result.values()}
            more = coinciding(world, ours, list(old_names), taken, found.cue)
            pairs = {old_names[name]: each for name, each in more.items()}
        if not pairs:
            break
    return result
