"""Association's record in a saved map, as plain data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from ..core.arrays import Floats, unlabelled
from ..core.errors import require
from ..core.inputs import Sensor
from ..core.outputs import Candidate, Merge
from ..geometry.keyframes import is_station
from ..geometry.landmark import KEYFRAME, MOVES, SOURCE
from ..semantics import view_rows
from ..tracking.existence import Existence
from ..tracking.motion import SHARES, MotionPrior
from .labels import Labels
from .records import CERTAIN, MapObject, Odds, Track
from .track_manager import TrackManager

# Earlier releases saved counts of the tracks whose log odds of motion exceeded this, either way.
_LEGACY_MOTION_LOG_ODDS = 2.5
_SURVEYED_SUPPORT = 1000.0  # How many sightings a surveyed object counts as, for its existence.


def record_of(
    labels: Labels, track_manager: TrackManager, prior: MotionPrior, classes: int
) -> dict[str, Any]:
    tracks = [
        {
            "span": [each.source, each.sensor, each.track_id, each.owner, each.start, each.end],
            "existence": each.existence.export(),
            "scores": (np.zeros(classes) + each.scores).tolist() if each.owner else [],
            "rivals": sorted(each.rivals),
            "candidates": each.candidates,
            "final": list(map(astuple, each.final)),
            "hint": each.hint,
            "visit": each.is_visit,
            "misplaced": each.misplaced,
        }
        for each in labels.tracks.values()
    ]
    objects = {
        name: {
            "existence": each.existence.export(),
            "sectors": each.existence.sectors.tolist(),
            "inherited": each.existence.inherited,
            "candidates": each.candidates,
            "state": [each.is_listed, each.moving, each.moves],
        }
        for name, each in labels.objects.items()
    }
    doubtful = [
        n for n, o in labels.objects.items() if not o.is_listed or o.existence.is_there < 0.5
    ]
    return {
        "tracks": tracks,
        "objects": objects,
        "doubtful": doubtful,
        "passing": [name for name, each in labels.objects.items() if each.moves],
        "open": list(labels.open),
        "motion": {name: each.tolist() for name, each in prior.log_likelihoods.items()},
        "fates": labels.fates,
        "counts": [labels.next_source, labels.forgotten_ids],
        "merges": list(map(astuple, labels.merges)),
        "dropouts": astuple(labels.dropouts),
        "fields": {sensor: each.export() for sensor, each in track_manager.fields.items()},
    }


def restore(labels: Labels, track_manager: TrackManager, prior: MotionPrior, record: Any) -> None:
    dropouts = labels.dropouts
    dropouts.count, dropouts.nats, dropouts.hits = _finite(record["dropouts"], (3,)).tolist()
    for name, each in record["objects"].items():
        existence = Existence(dropouts).restore(_finite(each["existence"], (5,)))
        existence.inherited = float(_finite(each.get("inherited", existence.support), ()))
        existence.sectors = _finite(each["sectors"], existence.sectors.shape)
        labels.objects[name] = target = MapObject(
            name, next(labels.numbers), [], existence, _odds(each["candidates"])
        )
        listed, target.moving, moves = _finite(each["state"], (3,)).tolist()
        target.is_listed, target.moves = bool(listed), bool(moves)
    for each in record["tracks"]:
        source, sensor, track_id, owner, start, end = each["span"]
        existence = Existence(dropouts).restore(_finite(each["existence"], (5,)))
        span = int(source), str(sensor), str(track_id), owner, float(start), float(end)
        labels.tracks[span[0]] = track = Track(*span, existence)
        track.rivals = set(map(int, each["rivals"]))
        track.hint, track.is_visit = int(each["hint"]), bool(each.get("visit", True))
        track.misplaced = bool(each.get("misplaced", False))
        track.candidates = _odds(each["candidates"])
        track.final = tuple(
            Candidate(str(n), *_finite(odds, (3,)).tolist()) for n, *odds in each["final"]
        )
        labels.last_of_id[track.sensor, track.track_id] = track.source
        if owner:
            scores = each["scores"]
            track.scores = _finite(scores, (len(scores),)) if scores else 0.0
            labels.objects[owner].tracks.append(track)
    sources_used, labels.forgotten_ids = map(int, record.get("counts", (0, 0)))
    labels.next_source = max(max(labels.tracks, default=-1) + 1, sources_used)
    labels.fates = {str(name): str(fate) for name, fate in record["fates"].items()}
    labels.merges = [
        Merge(float(t), str(a), str(b), bool(loop)) for t, a, b, loop in record["merges"]
    ]
    for sensor, each in record["fields"].items():
        track_manager.tracker(sensor).field.restore(_finite(each, (9,)))
    labels.open = dict.fromkeys(name for name in record["open"] if name in labels.objects)
    for target in labels.objects.values():
        if target.name not in labels.open:
            labels.close(target)
    for name, each in record.get("motion", {}).items():
        prior.log_likelihoods[str(name)] = _finite(each, SHARES.shape)
    for name, counts in record.get("moved", {}).items():  # The format of earlier releases.
        for log_odds, count in zip(
            (-_LEGACY_MOTION_LOG_ODDS, _LEGACY_MOTION_LOG_ODDS), _finite(counts, (2,)), strict=True
        ):
            prior.add(str(name), log_odds, count)
    sources = {-1, *labels.tracks}
    whole = all(each.rivals <= sources and each.hint in sources for each in labels.tracks.values())
    require(
        whole and all(each.tracks for each in labels.objects.values()), "its tracks are not whole"
    )
    # An id is only merged into one that is retired later, if at all. Anything else could be a
    # cycle, on which `Labels.resolve` would never return.
    gone = {name: n for n, name in enumerate(labels.fates)}
    require(
        all(gone.get(b, len(gone)) > gone[a] for a, b in labels.fates.items()),
        "its ids form a loop",
    )


def adopt(labels: Labels, ids: Sequence[str], arrays: Mapping[str, Floats]) -> None:
    """Gives each object of a map that was made with known ids one certain track.

    The source columns of `arrays` are changed in place to those tracks.
    """
    sightings = arrays["sightings"]
    views = arrays["views"]
    stamps = arrays["keyframes"][:, 0]
    sightings[:, 1 + SOURCE] = sightings[:, 0]
    views[:, 1 + view_rows.SOURCE] = views[:, 0]
    own_sightings, own_views = unlabelled(sightings, len(ids)), unlabelled(views, len(ids))
    for n, name in enumerate(ids):
        keyframes = own_sightings[n][:, KEYFRAME].astype(int)
        own = stamps[keyframes].tolist() or [stamps[0]]
        track = labels.begin(Sensor(), name, own[0])
        target = labels.objects[name]
        if is_station(arrays["keyframes"][keyframes]).any():
            for each in track.existence, target.existence:
                each.sightings, each.support = len(own), _SURVEYED_SUPPORT
        else:
            for stamp in own:
                labels.add_sighting(track, stamp, -np.inf, 1.0)
        features = own_views[n][:, view_rows.COLUMNS :]
        target.is_listed = True
        target.candidates = {name: CERTAIN}
        target.moves = bool(arrays["landmarks"][n, MOVES])
        target.moving = float(target.moves)
        track.scores = features.sum(axis=0) if features.size and (features >= 0).all() else 0.0
    labels.open.clear()
    together = defaultdict(set)
    for n, keyframe in sightings[:, [0, 1 + KEYFRAME]].astype(int).tolist():
        together[keyframe].add(n)
    for sources in together.values():
        labels.seen_together(sources)


def _finite(values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(values, dtype=float)
    require(array.shape == shape and np.isfinite(array).all(), "its tracks are not valid")
    return array


def _odds(candidates: Any) -> dict[str, Odds]:
    return {str(name): tuple(_finite(each, (3,)).tolist()) for name, each in candidates.items()}
