"""Merging several saved maps into one."""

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
from ..maps.persistence import blank_map, from_saved, loading, own_config, to_saved, with_beliefs
from .overlap import NoFit, Pairs
from .pairing import Pairing, by_ids, coinciding, pairing, same_id_pairs
from .removals import with_removals
from .shared_measurements import shared_measurements
from .stacking import stacked

_ROUNDS = 3  # Of joining objects and solving. Each solve may bring more objects together.


@dataclass(frozen=True, eq=False)
class MapFit:
    """Where one of the maps given to `merge_maps` lies in the first, and how well it fits there."""

    path: Path
    """The file that the map was read from."""
    first_T_map: Floats
    """The pose of the map's frame in the first map's: x and y in metres, and yaw in radians. It is
    the rigid transform that best fits the objects in common.
    """
    sigmas: tuple[float, float]
    """The standard deviations of that transform: of its translation at the centroid of those
    objects in metres, and of its yaw in radians. Both are zero if fewer than two are placed.
    """
    probability: float
    """The probability that the map lies there, and not elsewhere or nowhere on the other maps."""
    shared: int
    """How many objects it has in common with the maps that were merged before it."""
    disputed: int
    """How many of the shared objects have a different likeliest class in this map."""
    bent: float
    """How far the map had to deform: the root mean square distance, in metres, from where the
    transform puts the shared objects to where they are in the merged map.
    """


def merge_maps(
    paths: Sequence[str | PathLike[str]], out: str | PathLike[str], config: Config | None = None
) -> list[MapFit]:
    """Merges the saved maps at `paths` into one, in the frame of the first, and writes it to `out`.

    Returns a `MapFit` for each map after the first, in the order given. No initial alignment is
    needed: the maps are matched by their objects' ids, classes and layout. An object in common gets
    the sightings and the class evidence of both maps. Measurements that the maps share count once,
    and moving objects are left out.

    Each map is weighed by the noise parameters that it was made with, unless `config` gives others.

    Raises `HybridBeliefError` if there are fewer than two maps, if one cannot be loaded, if one
    overlaps none of the others or fits them in two ways, if the result would have too many objects,
    or if `out` cannot be written.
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
    write_map(Path(out), maps[0] if is_same else with_beliefs(to_saved(world), world))
    return [fits[n] for n in sorted(fits)]


def _opened(files: list[Path], maps: list[SavedMap], given: Config | None) -> list[HybridMap]:
    """Loads the maps with one set of classes, and without their moving objects.

    If any map was made with tracks, all are loaded with tracks.
    """
    is_tracked = any(each.tracks for each in maps) or (given and given.association != "known")
    seen = [each for each in maps if len(each.arrays["views"])] or maps
    # The paper's model binds a map to the order of its classes, whereas a survey takes any order.
    # So the maps with views come first.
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
            worlds.append(from_saved(saved, like, like.classes or classes))
    return worlds


def _merged(first: HybridMap, second: HybridMap, path: Path) -> tuple[HybridMap, MapFit]:
    theirs = _reweighed(second, first)
    ours = with_removals(first, second, theirs)
    found = pairing(first, second, shared := shared_measurements(ours, theirs))
    both, names = stacked(ours, theirs, found.first_T_second, shared)
    world, pairs = first, found.pairs
    if names:
        if len(both.objects) - len(pairs) > limits.OBJECTS:
            raise HybridBeliefError(f"with {path}, there would be over {limits.OBJECTS} objects")
        world = from_saved(both, first)
        pairs = _joined(world, first.objects.ids, names, found)
        # Saving and loading again gives the map as a user will load it, with a robust kernel on
        # every sighting.
        world = from_saved(to_saved(world), first)

    new_ids = [into for into, _ in pairs.values()]
    before, after = second.positions(list(pairs)), world.positions(new_ids)
    is_placed = np.isfinite(before + after).all(axis=1)
    before, after = before[is_placed], after[is_placed]
    transform, bent, sigmas = found.first_T_second, 0.0, (0.0, 0.0)
    if len(before) > 1:
        transform = se2.align(after, before)
        bent = math.sqrt(((se2.transform(transform, before) - after) ** 2).sum(axis=1).mean())
        # Each map has bent about half of the way, so they differed by twice as much.
        shift = 2 * bent / math.sqrt(len(before) - 1)
        sigmas = shift, shift / max(math.sqrt(before.var(axis=0).sum()), 1e-9)
    own, other = (
        first.semantics.class_likelihoods(new_ids),
        second.semantics.class_likelihoods(pairs),
    )
    has_opinion = (np.ptp(own, axis=1) > 1e-9) & (np.ptp(other, axis=1) > 1e-9)
    disputed = int(((own.argmax(axis=1) != other.argmax(axis=1)) & has_opinion).sum())
    return world, MapFit(path, transform, sigmas, found.probability, len(pairs), disputed, bent)


def _reweighed(world: HybridMap, like: HybridMap) -> SavedMap:
    """`world` in saved form, with its sightings rescaled to weigh the same under `like`'s noise."""
    saved = to_saved(world)
    rows = saved.arrays["sightings"][:, 1:]
    own, other = (each.geometry.noise for each in (world, like))
    ratios = own.sigmas(rows[:, RANGE]) / other.sigmas(rows[:, RANGE])
    rows[:, NOISE] *= (ratios * np.sqrt(own.repeats / other.repeats))[:, [0, 1, 0]]
    return saved


def _joined(world: HybridMap, ours: Sequence[str], names: dict[str, str], found: Pairing) -> Pairs:
    """Joins the pairs, and then any objects that the solve brings together. Returns all pairs.

    `names` gives the id in `world` of each of the second map's objects.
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
