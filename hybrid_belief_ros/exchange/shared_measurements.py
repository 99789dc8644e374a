"""The measurements that two maps both have from one recording, which a merge must count once."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Indices, Mask, row_keys
from ..geometry.keyframes import ODOM_T_SENSOR, ODOMETER, SIGMAS, STAMP, is_station
from ..geometry.landmark import BEARING, KEYFRAME
from ..maps.map_file import SavedMap
from ..semantics import view_rows

_SAME_TRAVEL = 1e-6  # Two odometers that differ by less have measured the same drive.
_FEWEST_ROWS = 4  # Two surveys need this many rows in common to count as copies of one.


@dataclass(frozen=True, eq=False)
class SharedMeasurements:
    """Which keyframes, sightings and views of the second map the first map already has."""

    twins: Indices
    """For each keyframe, the number of the same keyframe in the first map, or -1."""
    keyframes: Mask
    """The keyframes with a twin, and those that the first map once had but has thinned out."""
    sightings: Mask
    views: Mask
    objects: dict[int, int]
    """For each object with shared sightings, the first map's object that has most of them."""


def shared_measurements(first: SavedMap, second: SavedMap) -> SharedMeasurements:
    """Finds them by their stamps, odometry and bearings, which must be equal to the last bit."""
    ours, theirs = (_fingerprints(each) for each in (first, second))
    rows, sightings = second.arrays["keyframes"], second.arrays["sightings"]
    twins, votes = np.full(len(rows), -1), Counter[tuple[int, int]]()
    known = dict(zip(_of_sightings(first), first.arrays["sightings"][:, :2].tolist(), strict=True))
    keys = _of_sightings(second)
    is_twin = _without_coincidences(np.array([key in known for key in keys], bool), first, second)
    for n in np.flatnonzero(is_twin).tolist():
        owner, keyframe = map(int, sightings[n, :2])
        twins[keyframe] = known[keys[n]][1]
        votes[owner, int(known[keys[n]][0])] += 1
    # Two robots may well start at one stamp with zeroed odometry. So a keyframe with no shared
    # sighting is a twin only if the maps share other sightings, and if at least one of the two maps
    # has no sighting from it.
    if votes:
        by_key = {key: n for n, key in enumerate(row_keys(ours))}
        have_sightings = [set(m.arrays["sightings"][:, 1 + KEYFRAME]) for m in (first, second)]
        for n, key in enumerate(row_keys(theirs)):
            twin = by_key.get(key, -1)
            if twins[n] < 0 and not (twin in have_sightings[0] and n in have_sightings[1]):
                twins[n] = twin

    is_shared = _with_thinned(twins, first.arrays["keyframes"], rows)
    is_shared |= bool(votes) & _is_on_path(first, second)
    views = second.arrays["views"][:, 1:]
    is_old = is_shared[views[:, view_rows.KEYFRAME].astype(np.intp)]
    # Thinning attaches a merged view to any keyframe nearby, so only its stamp tells its origin.
    if (is_merged := views[:, view_rows.SOURCE] == view_rows.MERGED).any():
        order = rows[:, STAMP].argsort(kind="stable")
        after = np.searchsorted(rows[order, STAMP], views[is_merged, view_rows.STAMP], "right")
        is_old[is_merged] = is_shared[order[(after - 1).clip(0)]]
    objects = {owner: twin for (owner, twin), _ in reversed(votes.most_common())}
    is_sighted = is_shared[sightings[:, 1 + KEYFRAME].astype(np.intp)]
    return SharedMeasurements(twins, is_shared, is_sighted, is_old, objects)


def _fingerprints(saved: SavedMap) -> Floats:
    """What identifies each keyframe. A survey station has no stamp, so its sigma is added."""
    rows = saved.arrays["keyframes"]
    accuracy = rows[:, SIGMAS.start] * is_station(rows)
    return np.column_stack([rows[:, STAMP], rows[:, ODOM_T_SENSOR], accuracy])


def _without_coincidences(is_twin: Mask, first: SavedMap, second: SavedMap) -> Mask:
    """`is_twin`, over the second map's sightings, without survey rows that match by chance.

    Unrelated surveys may well share a point, such as 0, 0.
    """
    ours, theirs = (
        is_station(each.arrays["keyframes"])[each.arrays["sightings"][:, 1 + KEYFRAME].astype(int)]
        for each in (first, second)
    )
    is_chance = (is_twin & theirs).sum() < min(_FEWEST_ROWS, ours.sum(), theirs.sum())
    return is_twin & ~theirs if is_chance else is_twin


def _of_sightings(saved: SavedMap) -> list[bytes]:
    rows = saved.arrays["sightings"][:, 1:]
    keyframes = _fingerprints(saved)[rows[:, KEYFRAME].astype(np.intp)]
    return row_keys(np.column_stack([keyframes, rows[:, BEARING]]))


def _is_on_path(first: SavedMap, second: SavedMap) -> Mask:
    """Which of the second map's keyframes lie on odometry readings that the first map has too.

    Readings are kept when keyframes are thinned out.
    """
    ours, theirs = (np.delete(each.arrays["odometry"], 1, axis=1) for each in (first, second))
    known, rows = set(row_keys(ours)), second.arrays["keyframes"]
    is_known = np.array([key in known for key in row_keys(theirs)] + [False])
    after = np.searchsorted(second.arrays["odometry"][:, 1], rows[:, ODOMETER])
    # A robot that has not moved since is on the same reading, but at a later stamp.
    has_stamp = np.append(theirs[:, 0], -np.inf)[after] >= rows[:, STAMP]
    return is_known[after] & has_stamp & ~is_station(rows)


def _with_thinned(twins: Indices, ours: Floats, theirs: Floats) -> Mask:
    """The twins, and the keyframes between them that the first map has thinned out.

    If two twins are equally far apart on both odometers, both maps have the same drive between
    them.
    """
    is_shared, (own,) = twins >= 0, np.nonzero(twins >= 0)
    travel = np.diff(theirs[own, ODOMETER])
    is_same = np.abs(travel - np.diff(ours[twins[own], ODOMETER])) < _SAME_TRAVEL
    for start, end in zip(
        own[:-1][is_same & (travel > 0)], own[1:][is_same & (travel > 0)], strict=True
    ):
        is_shared[start:end] = True
    return is_shared
