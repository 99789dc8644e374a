"""Association's record in a saved map, as plain data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import require
from ..core.inputs import Sensor
from ..core.outputs import Candidate, Merge
from ..geometry.landmark import KEYFRAME, MOVES, SOURCE
from ..semantics import view_rows
from .catalogue import Catalogue
from .existence import Existence
from .records import Odds, Thing, Track
from .tracking import Tracking


def record_of(catalogue: Catalogue, tracking: Tracking, classes: int) -> dict[str, Any]:
    tracks = [
        {
            "span": [each.source, each.sensor, each.track_id, each.owner, each.start, each.end],
            "existence": each.existence.export(),
            "scores": (np.zeros(classes) + each.scores).tolist() if each.owner else [],
            "rivals": sorted(each.rivals),
            "candidates": each.candidates,
            "final": list(map(astuple, each.final)),
            "hint": each.hint,
        }
        for each in catalogue.tracks.values()
    ]
    things = {
        name: {
            "existence": each.existence.export(),
            "sectors": each.existence.sectors.tolist(),
            "candidates": each.candidates,
            "state": [each.is_listed, each.moving, each.moves],
        }
        for name, each in catalogue.things.items()
    }
    doubtful = [
        n for n, o in catalogue.things.items() if not o.is_listed or o.existence.is_there < 0.5
    ]
    return {
        "tracks": tracks,
        "objects": things,
        "doubtful": doubtful,
        "fates": catalogue.fates,
        "counts": [catalogue.next_source, catalogue.forgotten_ids],
        "merges": list(map(astuple, catalogue.merges)),
        "dropouts": astuple(catalogue.dropouts),
        "fields": {sensor: each.export() for sensor, each in tracking.fields.items()},
    }


def restore(catalogue: Catalogue, tracking: Tracking, record: Any, order: list[int]) -> None:
    dropouts = catalogue.dropouts
    dropouts.count, dropouts.nats, dropouts.hits = _finite(record["dropouts"], (3,)).tolist()
    for name, each in record["objects"].items():
        existence = Existence(dropouts).restore(_finite(each["existence"], (5,)))
        existence.sectors = _finite(each["sectors"], existence.sectors.shape)
        catalogue.things[name] = thing = Thing(name, [], existence, _odds(each["candidates"]))
        listed, thing.moving, moves = _finite(each["state"], (3,)).tolist()
        thing.is_listed, thing.moves = bool(listed), bool(moves)
    for each in record["tracks"]:
        source, sensor, track_id, owner, start, end = each["span"]
        existence = Existence(dropouts).restore(_finite(each["existence"], (5,)))
        span = int(source), str(sensor), str(track_id), owner, float(start), float(end)
        catalogue.tracks[span[0]] = track = Track(*span, existence)
        track.rivals = set(map(int, each["rivals"]))
        track.hint = int(each["hint"])
        track.candidates = _odds(each["candidates"])
        track.final = tuple(
            Candidate(str(n), *_finite(odds, (3,)).tolist()) for n, *odds in each["final"]
        )
        catalogue.last_of_id[track.sensor, track.track_id] = track.source
        if owner:
            track.scores = _finite(each["scores"], (len(each["scores"]),))[order] if order else 0.0
            catalogue.things[owner].tracks.append(track)
    sources_used, catalogue.forgotten_ids = map(int, record.get("counts", (0, 0)))
    catalogue.next_source = max(max(catalogue.tracks, default=-1) + 1, sources_used)
    catalogue.fates = {str(name): str(fate) for name, fate in record["fates"].items()}
    catalogue.merges = [
        Merge(float(t), str(a), str(b), bool(loop)) for t, a, b, loop in record["merges"]
    ]
    for sensor, each in record["fields"].items():
        tracking.field(sensor).restore(_finite(each, (9,)))
    sources = {-1, *catalogue.tracks}
    whole = all(
        each.rivals <= sources and each.hint in sources for each in catalogue.tracks.values()
    )
    require(
        whole and all(each.tracks for each in catalogue.things.values()), "its tracks are not whole"
    )
    # An id only ever passes to one that outlives it, so following them comes to an end.
    gone = {name: n for n, name in enumerate(catalogue.fates)}
    require(
        all(gone.get(b, len(gone)) > gone[a] for a, b in catalogue.fates.items()),
        "its ids form a loop",
    )


def adopt(
    catalogue: Catalogue, ids: Sequence[str], arrays: Mapping[str, Floats], order: list[int]
) -> None:
    """For a map made with known ids: each object gets one sure track. Relabels the arrays."""
    sightings = arrays["sightings"]
    views = arrays["views"]
    stamps = arrays["keyframes"][:, 0]
    sightings[:, 1 + SOURCE] = sightings[:, 0]
    views[:, 1 + view_rows.SOURCE] = views[:, 0]
    for n, name in enumerate(ids):
        keyframes = sightings[sightings[:, 0] == n, 1 + KEYFRAME].astype(int)
        own = stamps[keyframes].tolist() or [stamps[0]]
        track = catalogue.begin(Sensor(), name, own[0])
        for stamp in own:
            catalogue.add_sighting(track, stamp, -np.inf, 1.0)
        thing = catalogue.things[name]
        features = views[views[:, 0] == n, 1 + view_rows.COLUMNS :]
        thing.is_listed = True
        thing.candidates = {name: (1.0, 1.0, 1.0)}
        thing.moves = bool(arrays["landmarks"][n, MOVES])
        thing.moving = float(thing.moves)
        track.scores = features.sum(axis=0)[order] if order and (features >= 0).all() else 0.0
    together = defaultdict(set)
    for n, keyframe in sightings[:, [0, 1 + KEYFRAME]].astype(int).tolist():
        together[keyframe].add(n)
    for sources in together.values():
        catalogue.seen_together(sources)


def _finite(values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(values, dtype=float)
    require(array.shape == shape and np.isfinite(array).all(), "its tracks are not valid")
    return array


def _odds(candidates: Any) -> dict[str, Odds]:
    return {str(name): tuple(_finite(each, (3,)).tolist()) for name, each in candidates.items()}
