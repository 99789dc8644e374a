"""Concatenating two saved maps, before the objects that they share are joined."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices, Mask
from ..geometry import landmark
from ..geometry.keyframes import (
    BASE_T_SENSOR,
    ODOM_T_SENSOR,
    ODOMETER,
    ON_CHAIN,
    PARENT,
    SIGMAS,
    STAMP,
    STEP,
    is_station,
    knots_of,
)
from ..maps.map_file import SavedMap
from ..semantics import view_rows
from .shared_measurements import SharedMeasurements

# Metres and radians. A prior this wide on a path's start leaves it to the shared objects to place
# it.
_FREE_SIGMAS = 300.0, 300.0, 3.0
# Travel put between the two paths on the odometer, so that nothing takes them for one drive.
_ODOMETER_GAP = 1e3
_SOURCE, _OWNER = 0, 3  # In a saved track's `span`.
_NEXT_SOURCE = 0  # In the `counts` of association's record.


def stacked(
    first: SavedMap, second: SavedMap, first_T_second: Floats, shared: SharedMeasurements
) -> tuple[SavedMap, dict[str, str]]:
    """The two maps as one, and the new id of each object of the second map that has new data.

    The two must have the same classes, and either both have tracks or neither has.
    """
    ours, theirs = first.arrays, second.arrays
    is_new = {"sightings": ~shared.sightings, "views": ~shared.views}
    has_new_data = np.zeros(len(second.objects), dtype=bool)
    for name, own in is_new.items():
        has_new_data[theirs[name][own, 0].astype(np.intp)] = True
    stated = theirs["stated"]
    is_new["stated"] = _is_new_statement(stated, ours["stated"], shared)
    has_new_data[stated[is_new["stated"], 0].astype(np.intp)] = True
    objects = len(first.objects) + np.cumsum(has_new_data) - 1
    names = _free_names([second.objects[n] for n in np.flatnonzero(has_new_data)], first)

    arrays, keyframes = _paths(ours, theirs, first_T_second, shared)
    sources = 1 + max(
        ours["sightings"][:, 1 + landmark.SOURCE].max(initial=0),
        ours["views"][:, 1 + view_rows.SOURCE].max(initial=0),
        first.tracks["counts"][_NEXT_SOURCE] if first.tracks else 0,
    )
    source_columns = {"sightings": 1 + landmark.SOURCE, "views": 1 + view_rows.SOURCE}
    for name, own in is_new.items():
        rows = theirs[name][own]
        rows[:, 0] = objects[rows[:, 0].astype(np.intp)]
        if column := source_columns.get(name):
            rows[:, 1] = keyframes[rows[:, 1].astype(np.intp)]
            rows[:, column] += sources * (rows[:, column] != view_rows.MERGED)
        arrays[name] = np.vstack([ours[name], rows])
    rows = theirs["landmarks"][has_new_data]
    rows[:, landmark.POINT] = se2.transform(first_T_second, rows[:, landmark.POINT])
    rows[:, landmark.RAY.start] = keyframes[rows[:, landmark.RAY.start].astype(np.intp)]
    arrays["landmarks"] = np.vstack([ours["landmarks"], rows])
    arrays |= {name: ours[name] for name in ("fixes", "noise", "scope", "retained")}

    tracks = first.tracks and _tracks(first.tracks, second, names, int(sources), shared.sightings)
    ids = [*first.objects, *names.values()]
    return replace(first, objects=ids, arrays=arrays, tracks=tracks, can_resume=False), names


def _is_new_statement(stated: Floats, known: Floats, shared: SharedMeasurements) -> Mask:
    """Which rows of the second map's `stated` likelihoods the first map does not already have.

    A shared object's row is new only if it names another class, as after a survey was corrected.
    """
    believed = {int(row[0]): row[1:] == row[1:].max() for row in known}
    return np.array(
        [
            (own := believed.get(shared.objects.get(int(row[0]), -1))) is None
            or not own[row[1:].argmax()]
            for row in stated
        ],
        dtype=bool,
    )


def _free_names(names: list[str], first: SavedMap) -> dict[str, str]:
    """New ids for the second map's objects. An id that the first has ever had gets a number."""
    taken = {*first.objects, *(first.tracks["fates"] if first.tracks else ())}
    result, reserved = dict[str, str](), set(names)
    for name in names:
        new, count = name, 1
        while new in taken or (count > 1 and new in reserved):
            new = f"{name[:240]}#{(count := count + 1)}"
        taken.add(result.setdefault(name, new))
    return result


def _paths(
    ours: Mapping[str, Floats],
    theirs: Mapping[str, Floats],
    first_T_second: Floats,
    shared: SharedMeasurements,
) -> tuple[dict[str, Floats], Indices]:
    """The keyframes and the odometry of both, and the new number of each of the second's."""
    own, rows, is_new = ours["keyframes"].copy(), theirs["keyframes"].copy(), ~shared.keyframes
    poses = se2.compose(first_T_second, theirs["poses"])
    numbers = np.where(is_new, len(own) + np.cumsum(is_new) - 1, shared.twins)
    is_kept = numbers >= 0
    # Whatever referred to a keyframe that the first map has thinned out moves to the one before.
    hosts = np.maximum.accumulate(np.arange(len(rows)) * is_kept)
    numbers = numbers[hosts].clip(0)

    stations, parents = is_station(rows), rows[:, PARENT].astype(np.intp)
    is_loose = is_new & ~stations & ((parents < 0) | ~is_kept[parents])
    for keyframe in np.flatnonzero(is_loose).tolist():
        _reparent(rows, poses, keyframe, is_kept)
    rows[stations, STEP] = se2.compose(first_T_second, rows[stations, STEP])
    if stations[is_new].any() and not is_station(own).any():  # Only one of them can fix the frame.
        for keyframe in np.flatnonzero(own[:, PARENT] < 0).tolist():
            _reparent(own, ours["poses"], keyframe, np.ones(len(own), dtype=bool))
    rows[:, PARENT] = np.where(rows[:, PARENT] < 0, -1, numbers[rows[:, PARENT].astype(np.intp)])

    offset = own[:, ODOMETER].max() + _ODOMETER_GAP
    chain = knots_of(theirs["keyframes"])
    readings, knots = theirs["odometry"].copy(), theirs["knots"].copy()

    def is_on_new_path(odometer: Floats) -> Mask:
        before = np.searchsorted(chain[:, 0], odometer, "right") - 1
        return is_new[chain[before.clip(0), 1].astype(np.intp)] & (odometer <= chain[-1, 0])

    readings = readings[is_on_new_path(readings[:, 1])] + [0, offset, 0, 0, 0]
    knots = knots[is_on_new_path(knots[:, 0]) & is_kept[knots[:, 1].astype(np.intp)]]
    knots[:, 0], knots[:, 1] = knots[:, 0] + offset, numbers[knots[:, 1].astype(np.intp)]
    rows[:, ODOMETER] += offset
    # A path reads its stored knots before those of its keyframes. The second path's stored knots
    # follow the first path, so all of the first's must be stored too.
    chain = knots_of(own)
    unstored = chain[chain[:, 0] > ours["knots"][:, 0].max(initial=-np.inf)]
    earlier = ours["odometry"][ours["odometry"][:, 1] <= chain[-1, 0]]
    both = np.vstack([own, rows[is_new]])
    head = both[both[:, ON_CHAIN] > 0][-1]
    base = se2.compose(head[ODOM_T_SENSOR], se2.inverse(head[BASE_T_SENSOR]))
    arrays = {
        "keyframes": both,
        "poses": np.vstack([ours["poses"], poses[is_new]]),
        "odometry": np.vstack([earlier, readings]),
        "knots": np.vstack([ours["knots"], unstored, knots]),
        "latest": np.r_[head[STAMP], head[ODOMETER], base],
    }
    return arrays, numbers


def _reparent(rows: Floats, poses: Floats, keyframe: int, may_host: Mask) -> None:
    """Replaces a keyframe's link by a step from the nearest earlier keyframe that `may_host` it.

    A prior on its pose would hold the map rigid. With no such keyframe, the prior is made very
    wide.
    """
    if len(hosts := np.flatnonzero(may_host[:keyframe])):
        host = hosts[np.hypot(*(poses[hosts, :2] - poses[keyframe, :2]).T).argmin()]
        rows[keyframe, PARENT], rows[keyframe, STEP] = (
            host,
            se2.between(poses[host], poses[keyframe]),
        )
    else:
        rows[keyframe, STEP], rows[keyframe, SIGMAS] = poses[keyframe], _FREE_SIGMAS


def _tracks(
    ours: dict[str, Any], second: SavedMap, names: dict[str, str], offset: int, is_old: Mask
) -> dict[str, Any]:
    """The two records of data association as one.

    The second map's evidence of existence is scaled by the fraction of its sightings that is new.
    """
    theirs, sightings = second.tracks, second.arrays["sightings"]
    sources = sightings[:, 1 + landmark.SOURCE].astype(np.intp)
    size = max(theirs["counts"][_NEXT_SOURCE], sources.max(initial=0) + 1)
    of_track, of_object = (
        1 - np.bincount(each, is_old, count) / np.bincount(each, None, count).clip(1)
        for each, count in ((sources, size), (sightings[:, 0].astype(np.intp), len(second.objects)))
    )
    shares = dict(zip(second.objects, of_object.tolist(), strict=True))
    owned = [each for each in theirs["tracks"] if each["span"][_OWNER] in names]
    last = {o["span"][_OWNER]: o["span"][_SOURCE] for o in owned}  # Each object keeps a track.
    kept = {o["span"][_SOURCE] for o in owned if of_track[o["span"][_SOURCE]] > 0}
    kept.update(last.values())

    def renamed(candidates: Mapping[str, Any]) -> dict[str, Any]:
        return {names[name]: odds for name, odds in candidates.items() if name in names}

    def moved(each: Collection[int]) -> list[int]:
        return [source + offset for source in each if source in kept]

    tracks = []
    for each in owned:
        source, sensor, track_id, owner, *span = each["span"]
        if source in kept:
            changes = {
                "span": [source + offset, sensor, track_id, names[owner], *span],
                "existence": _scaled(each["existence"], float(of_track[source])),
                "rivals": moved(each["rivals"]),
                "candidates": renamed(each["candidates"]),
                "hint": -1,
            }
            tracks.append(each | changes)
    objects = {}
    for old, new in names.items():
        each = theirs["objects"][old]
        sectors = np.array(each["sectors"])
        sectors[:2] *= shares[old]  # The hits and the misses.
        objects[new] = each | {
            "existence": _scaled(each["existence"], shares[old]),
            "sectors": sectors.tolist(),
            "inherited": each["inherited"] * shares[old],
            "candidates": renamed(each["candidates"]),
        }
    lists = {
        key: [*ours[key], *(names[name] for name in theirs[key] if name in names)]
        for key in ("doubtful", "open")
    }
    return (
        ours
        | lists
        | {
            "tracks": [*ours["tracks"], *tracks],
            "objects": ours["objects"] | objects,
            "counts": [offset + int(size), ours["counts"][1]],
            "fields": theirs["fields"] | ours["fields"],
        }
    )


def _scaled(existence: list[float], share: float) -> list[float]:
    sightings, confidence, support, *misses = existence
    return [round(share * sightings), share * confidence, share * support, *misses]
