"""Several saved maps as one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..core import limits, se2, tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.spelling import united
from ..geometry.landmark import NOISE, RANGE
from ..localisation.constellation import Atlas
from ..maps.hybrid_map import HybridMap
from ..maps.map_file import SavedMap, read_map, write_map
from ..maps.persistence import blank_map, freeze, loading, own_config, thaw, with_beliefs
from ..tracking.appearance import class_frequencies, log_class_odds
from .inheritance import Inheritance, inheritance
from .overlap import Likeness, NoFit, Overlap, Pairs
from .stacking import stacked

_ROUNDS = 3  # Each bending may bring more objects together.
_BENT_TO_FIT = 2.0  # In usual distances from a shared object: how far the maps are known to agree.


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
    classes = reduce(united, (each.classes for each in maps), tuple[str, ...]())
    is_tracked = any(each.tracks for each in maps) or (given and given.association != "known")
    seen = [each for each in maps if len(each.arrays["views"])] or maps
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
    shared = inheritance(ours, theirs)
    pairs, transform, probability, by_ids = _paired(first, second, ours, theirs, shared)
    both, names = stacked(ours, theirs, transform, shared)
    world = first
    if names:
        if len(both.objects) - len(pairs) > limits.OBJECTS:
            raise HybridBeliefError(f"with {path}, there would be over {limits.OBJECTS} objects")
        world = thaw(both, first)
        pairs |= _joined(world, first.objects.ids, names, pairs, by_ids)
        world = thaw(freeze(world), first)  # As it will be loaded, with a kernel on every sighting.

    before = second.geometry.positions(second.objects.indices(pairs))
    after = world.geometry.positions(world.objects.indices(into for into, _ in pairs.values()))
    is_placed = np.isfinite(before + after).all(axis=1)
    before, after = before[is_placed], after[is_placed]
    bent, sigmas = 0.0, (0.0, 0.0)
    if len(before) > 1:
        transform = se2.align(after, before)
        bent = math.sqrt(((se2.transform(transform, before) - after) ** 2).sum(axis=1).mean())
        lever = math.sqrt(before.var(axis=0).sum())
        sigmas = (shift := bent / math.sqrt(len(before) - 1)), shift / max(lever, 1e-9)
    return world, MapFit(path, transform, sigmas, probability, len(pairs), bent)


def _reweighed(world: HybridMap, like: HybridMap) -> SavedMap:
    """Its sightings keep their weights under the other map's noise."""
    saved = freeze(world)
    rows = saved.arrays["sightings"][:, 1:]
    own, other = (each.geometry.noise for each in (world, like))
    ratios = own.sigmas(rows[:, RANGE]) / other.sigmas(rows[:, RANGE])
    rows[:, NOISE] *= (ratios * np.sqrt(own.repeats / other.repeats))[:, [0, 1, 0]]
    return saved


def _paired(
    first: HybridMap, second: HybridMap, ours: SavedMap, theirs: SavedMap, shared: Inheritance
) -> tuple[Pairs, Floats, float, bool]:
    """The objects in common, the transform, its probability, and whether ids name objects."""
    pairs = {theirs.objects[b]: (ours.objects[a], 1.0) for b, a in shared.objects.items()}
    atlas, names = Atlas(first.geometry, first.landmarks()), second.landmarks()
    if atlas.is_survey and names:
        atlas.fit_to(second.geometry, names)
    is_known = first.config.association == "known"
    by_classes = _by_classes(first, second)
    if pairs:
        (twins,) = np.nonzero(shared.twins >= 0)
        poses = ours.arrays["poses"][shared.twins[twins]], theirs.arrays["poses"][twins]
        # A point ahead of each pose gives its heading a say, for a robot that has hardly moved.
        transform = se2.align(*(np.vstack([o[:, :2], se2.transform(o, [1.0, 0.0])]) for o in poses))
        if not (is_known or pairs.keys() >= set(names)):
            overlap = Overlap(atlas, second, names, by_classes)
            found = overlap.pairs(overlap.spread([], transform), tuning.LIKELY)
            taken = {into for into, _ in pairs.values()}
            pairs = {name: each for name, each in found.items() if each[0] not in taken} | pairs
        return pairs, transform, 1.0, is_known

    # Two robots may each have ids of their own, so where the ids do not fit, the layout is tried.
    attempts = [_by_ids] * (is_known and bool(set(names) & set(atlas.names))) + [by_classes]
    for likeness in attempts:
        overlap = Overlap(atlas, second, names, likeness)
        try:
            fits, probability = overlap.find()
            fits = overlap.spread(fits)
            overlap.check(fits, pairs := overlap.pairs(fits, tuning.LIKELY))
            break
        except NoFit:
            if likeness is by_classes:
                raise
    transform = fits[0].first_T_second
    if len(pairs) > 1:
        after = first.geometry.positions(first.objects.indices(n for n, _ in pairs.values()))
        transform = se2.align(after, second.geometry.positions(second.objects.indices(pairs)))
    return pairs, transform, probability, likeness is _by_ids


def _joined(
    world: HybridMap, ours: Sequence[str], names: dict[str, str], pairs: Pairs, by_ids: bool
) -> Pairs:
    """Joins the pairs, and then whatever the bending has brought together. Returns all of them.

    The second map's objects have new `names` in this one.
    """
    if by_ids:
        pairs = {name: (name, 1.0) for name in names.keys() & set(ours)} | pairs
    old_names, result = {new: old for old, new in names.items()}, Pairs()
    for _ in range(_ROUNDS):
        result |= pairs
        joins = [(names[name], *each) for name, each in sorted(pairs.items()) if name in names]
        world.amend(world.association.join(*each, world.stamp) for each in joins)
        if by_ids or not (found := _coinciding(world, ours, list(old_names), result)):
            break
        pairs = {old_names[name]: each for name, each in found.items()}
    return result


def _coinciding(world: HybridMap, ours: Sequence[str], theirs: Sequence[str], done: Pairs) -> Pairs:
    """Among the objects that are still each map's own, and that lie near some that are shared."""
    taken, positions = {into for into, _ in done.values()}, world.geometry.positions()
    shared = positions[world.objects.indices(taken)]
    tree = KDTree(shared[np.isfinite(shared[:, 0])])

    def left(names: Sequence[str]) -> list[str]:
        index = world.objects.index
        own = [n for n in names if n in index and n not in taken]
        return [n for n in own if np.isfinite(positions[index[n], 0])]

    whole = Atlas(world.geometry, left(ours) + sorted(taken.intersection(world.landmarks())))
    names = left(theirs)
    gaps = tree.query(positions[world.objects.indices(names)])[0]
    names = [
        name for name, gap in zip(names, gaps, strict=True) if gap < _BENT_TO_FIT * whole.distance
    ]
    by_classes = _by_classes(world, world)

    def likeness(rows: Sequence[str], columns: Sequence[str]) -> Floats:
        return np.where([name in taken for name in columns], -np.inf, by_classes(rows, columns))

    overlap = Overlap(whole, world, names, likeness)
    return overlap.pairs(overlap.in_place(), 0.5)


def _by_classes(first: HybridMap, second: HybridMap) -> Likeness:
    frequencies = class_frequencies(first.semantics.class_counts()[None])

    def likeness(rows: Sequence[str], columns: Sequence[str]) -> Floats:
        own = second.semantics.class_likelihoods(rows)
        return log_class_odds(own, first.semantics.class_likelihoods(columns), frequencies)

    return likeness


def _by_ids(rows: Sequence[str], columns: Sequence[str]) -> Floats:
    return np.where(np.array(rows)[:, None] == columns, tuning.KNOWN_ID_LOG_ODDS, -np.inf)
